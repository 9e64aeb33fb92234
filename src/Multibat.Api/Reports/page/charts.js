
function extent(arrays, padding) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of arrays.flat().filter(Number.isFinite)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  if (low > high) return [0, 1];
  const spread = high - low > 1e-6 * Math.abs(high) ? padding * (high - low) : 0.01 * Math.abs(high) || 1;
  return [low - spread, high + spread];
}

const colourOf = (curve, k) => (curve.shade === undefined ? categories[(curve.colour ?? k) % categories.length] : rgb(shade(0.88 * curve.shade)));

// The borders of a map's cells, halfway between its values.
function edges(values) {
  const inner = values.slice(1).map((value, k) => (value + values[k]) / 2);
  return [2 * values[0] - inner[0], ...inner, 2 * values.at(-1) - inner.at(-1)];
}

// A map's cells and its colour bar. A cell without a value is grey.
function mapShapes(map, px, py, [left, top, bottom]) {
  const [xs, ys, [low, high]] = [edges(map.x), edges(map.y), extent([map.values], 0)];
  const box = (x0, y0, x1, y1, fill, ...children) => make("path", { d: `M${x0} ${y0}H${x1}V${y1}H${x0}Z`, fill, "shape-rendering": "crispEdges" }, ...children);
  const cells = map.values.map((value, k) => {
    const [i, j] = [k % map.x.length, Math.floor(k / map.x.length)];
    return box(px(xs[i]), py(ys[j]), px(xs[i + 1]), py(ys[j + 1]), value === null ? "#dde1e7" : rgb(shade((value - low) / (high - low))),
      make("title", {}, `${short(map.x[i])}, ${short(map.y[j])}: ${value === null ? "none" : `${short(value, 3)} ${map.unit}`}`));
  });
  const level = (share) => bottom - share * (bottom - top);
  return [...cells, ...Array.from({ length: 64 }, (_, k) => box(left + 12, level(k / 64), left + 26, level((k + 1) / 64), rgb(shade(k / 63)))),
    ...ticks(low, high, 5).map((value) => make("text", { x: left + 31, y: level((value - low) / (high - low)), dy: 4 }, short(value, 7))),
    make("text", { x: left + 12, y: top - 8 }, map.unit)];
}

function plot(chart, axis) {
  const [width, height, left, right, top, bottom] = chart.map ? [560, 430, 70, 84, 24, 42] : [560, 310, 70, 16, 10, 42];
  const lift = (value) => (value === null ? NaN : chart.logY ? Math.log10(value) : value);
  const [x0, x1] = chart.map ? extent([edges(chart.map.x)], 0)
    : extent(chart.curves.map((curve) => curve.x[axis]), chart.curves.some((curve) => ["dots", "marked"].includes(curve.style)) ? 0.03 : 0);
  let [y0, y1] = chart.map ? extent([edges(chart.map.y)], 0) : extent(chart.curves.map((curve) => curve.y.concat(curve.top ?? []).map(lift)), 0.05);
  if (chart.logY) [y0, y1] = [Math.floor(y0), Math.ceil(y1)];
  const px = (x) => (left + ((x - x0) / (x1 - x0)) * (width - left - right)).toFixed(1);
  const py = (y) => (height - bottom - ((y - y0) / (y1 - y0)) * (height - top - bottom)).toFixed(1);
  const svg = make("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": chart.title });
  for (const x of ticks(x0, x1, 6)) {
    svg.append(make("line", { x1: px(x), x2: px(x), y1: top, y2: height - bottom, stroke: "#eceef2" }),
      make("text", { x: px(x), y: height - bottom + 16, "text-anchor": "middle" }, short(x, 7)));
  }
  for (const y of ticks(y0, y1, 6).filter((y) => !chart.logY || Math.abs(y - Math.round(y)) < 1e-9)) {
    svg.append(make("line", { x1: left, x2: width - right, y1: py(y), y2: py(y), stroke: y === 0 && !chart.logY ? "#9aa3af" : "#eceef2" }),
      make("text", { x: left - 6, y: py(y), dy: 4, "text-anchor": "end" }, chart.logY ? `1e${Math.round(y)}` : short(y, 7)));
  }
  svg.append(make("text", { x: (left + width - right) / 2, y: height - 6, "text-anchor": "middle" }, chart.x[axis]),
    make("text", { transform: `translate(12 ${(height - bottom + top) / 2}) rotate(-90)`, "text-anchor": "middle" }, chart.y));

  if (chart.map) svg.append(...mapShapes(chart.map, px, py, [width - right, top, height - bottom]));
  chart.curves.forEach((curve, k) => {
    const points = (ys) => ys.map((y, i) => (Number.isFinite(lift(y)) && curve.x[axis][i] !== null ? `${px(curve.x[axis][i])} ${py(lift(y))}` : null));
    const [line, colour] = [points(curve.y), colourOf(curve, k)];
    const known = line.filter(Boolean);
    if (known.length === 0) return;
    const attributes = { fill: "none", stroke: colour, "stroke-width": 1.8, "stroke-linecap": "round", "stroke-linejoin": "round" };
    if (curve.style === "band") {
      Object.assign(attributes, { d: `M${known.concat(points(curve.top).filter(Boolean).reverse()).join("L")}Z`, fill: colour, stroke: "none", opacity: 0.25 });
    } else if (curve.style === "rings") {
      const every = Math.ceil(known.length / 80);
      Object.assign(attributes, { d: known.filter((_, i) => i % every === 0).map((point) => `M${point}m-3 0a3 3 0 1 0 6 0a3 3 0 1 0 -6 0`).join(""), "stroke-width": 1 });
    } else if (curve.style === "dots" || known.length === 1) {
      Object.assign(attributes, { d: known.map((point) => `M${point}h0`).join(""), "stroke-width": known.length > 300 ? 3 : 6 });
    } else {
      attributes.d = line.map((point, i) => (point ? (line[i - 1] ? "L" : "M") + point : "")).join("");
      if (curve.style === "marked" && known.length <= 60) svg.append(make("path", { ...attributes, d: known.map((point) => `M${point}h0`).join(""), "stroke-width": 6 }));
    }
    svg.append(make("path", attributes, make("title", {}, curve.name)));
  });
  return svg;
}

function chartFigure(chart) {
  let drawn = plot(chart, 0);
  const axis = choice("Horizontal axis", chart.x, () => {
    const next = plot(chart, axis.selectedIndex);
    drawn.replaceWith(next);
    drawn = next;
  });
  return make("figure", {},
    make("div", { class: "bar" }, make("h3", {}, chart.title), chart.x.length > 1 ? axis : null),
    drawn,
    chart.map?.values.includes(null) ? legend([["None in this run", "#dde1e7"]]) : null,
    chart.curves.length > 1 ? legend(chart.curves.map((curve, k) => [curve.name, colourOf(curve, k) + (curve.style === "band" ? "55" : "")])) : null);
}
