
const phases = [["Pore", [244, 247, 250]], ["Active", [104, 128, 156]], ["Plated lithium", [240, 170, 20]], ["Binder", [0, 158, 115]],
  ["Foil", [240, 228, 66]], ["Collector", [60, 60, 60]], ["Separator", [205, 228, 244]]];

const phaseKeys = (voxels, first) => phases.filter((_, k) => k >= first && voxels.includes(k)).map(([name, colour]) => [name, rgb(colour)]);

async function unzip(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

// Casts parallel rays through the voxels. A hit is lit by the gradient of the solid around it, and darkened with depth.
function render(canvas, voxels, view, marker, turn, tilt, pixel) {
  const [nx, ny, nz] = view.shape;
  const [width, height] = [Math.ceil(canvas.width / pixel), Math.ceil(canvas.height / pixel)];
  const image = new ImageData(width, height);
  const [c, s, ct, st] = [Math.cos(turn), Math.sin(turn), Math.cos(tilt), Math.sin(tilt)];
  const [across, up, ray] = [[c, s, 0], [-s * st, c * st, ct], [-s * ct, c * ct, -st]];
  const scale = Math.hypot(nx, ny, nz) / height;
  const solid = (x, y, z) => (x >= 0 && y >= 0 && z >= 0 && x < nx && y < ny && z < nz && voxels[x + nx * (y + ny * z)] ? 1 : 0);
  const light = ray.map((value, k) => -0.55 * value + 0.65 * up[k] - 0.5 * across[k]);
  const normals = new Map();
  const lit = (x, y, z) => {
    let [gx, gy, gz] = [0, 0, 0];
    for (let k = -2; k <= 2; k++) for (let j = -2; j <= 2; j++) for (let i = -2; i <= 2; i++) {
      if (solid(x + i, y + j, z + k)) [gx, gy, gz] = [gx - i, gy - j, gz - k];
    }
    return 0.62 + (0.62 * Math.max(-0.3, (gx * light[0] + gy * light[1] + gz * light[2]) / (Math.hypot(gx, gy, gz) || 1)));
  };
  for (let row = 0; row < height; row++) for (let column = 0; column < width; column++) {
    const origin = view.shape.map((n, k) => n / 2 + scale * ((column - width / 2) * across[k] + (height / 2 - row) * up[k]));
    let [near, far] = [-Infinity, Infinity];
    for (let k = 0; k < 3; k++) {
      const [a, b] = [-origin[k] / ray[k], (view.shape[k] - origin[k]) / ray[k]];
      [near, far] = [Math.max(near, Math.min(a, b)), Math.min(far, Math.max(a, b))];
    }
    for (let t = near + 0.01; t < far; t += 0.4) {
      const [x, y, z] = [Math.floor(origin[0] + t * ray[0]), Math.floor(origin[1] + t * ray[1]), Math.floor(origin[2] + t * ray[2])];
      if (!solid(x, y, z)) continue;
      const voxel = x + nx * (y + ny * z);
      if (!normals.has(voxel)) normals.set(voxel, lit(x, y, z));
      const brightness = normals.get(voxel) * (0.45 + 0.55 * Math.exp((-12 * (t - near)) / (nx + ny + nz) * 3));
      image.data.set([...phases[voxels[voxel]][1].map((value) => value * brightness), 255], 4 * (column + width * row));
      break;
    }
  }
  const small = make("canvas", { width, height });
  small.getContext("2d").putImageData(image, 0, 0);
  const context = canvas.getContext("2d");
  context.clearRect(0, 0, canvas.width, canvas.height);
  context.drawImage(small, 0, 0, canvas.width, canvas.height);
  if (marker) {
    const along = (axis) => marker.reduce((sum, value, k) => sum + (value / view.size[k] - 0.5) * view.shape[k] * axis[k], 0) * pixel / scale;
    for (const [colour, lineWidth] of [["#fff", 7], [categories[1], 4]]) {
      Object.assign(context, { strokeStyle: colour, lineWidth });
      context.beginPath();
      context.arc(canvas.width / 2 + along(across), canvas.height / 2 - along(up), 11, 0, 2 * Math.PI);
      context.stroke();
    }
  }
}

async function solidFigure(view, marker) {
  const voxels = await unzip(view.cubes[0].frames[0]);
  const canvas = make("canvas", { class: "solid", width: 640, height: 540, role: "img", "aria-label": "The electrode in 3D" });
  let [turn, tilt] = [0.6, 0.55];
  const draw = (pixel) => render(canvas, voxels, view, marker, turn, tilt, pixel);
  canvas.addEventListener("pointerdown", (event) => canvas.setPointerCapture(event.pointerId));
  canvas.addEventListener("pointerup", () => draw(1));
  canvas.addEventListener("pointermove", (event) => {
    if (!event.buttons) return;
    [turn, tilt] = [turn - event.movementX / 100, Math.max(-1.5, Math.min(1.5, tilt + event.movementY / 100))];
    draw(4);
  });
  draw(1);
  const size = `${view.size.map((side) => short(side, 3)).join(" × ")} µm; drag to turn`;
  return make("figure", {}, make("div", { class: "bar" }, make("h3", {}, "Structure"), size), canvas,
    legend(phaseKeys(voxels, 1).concat(marker ? [["Plating starts in the ring", categories[1]]] : [])));
}

// Draws one slice with its axes, and for a field its colour bar.
function drawSlice(canvas, view, cube, values, normal, depth) {
  const [u, v] = [[2, 1], [2, 0], [0, 1]][normal];
  const strides = [1, view.shape[0], view.shape[0] * view.shape[1]];
  const image = new ImageData(view.shape[u], view.shape[v]);
  if (view.planes) {
    const area = (axis) => (view.shape[0] * view.shape[1] * view.shape[2]) / view.shape[axis];
    values = values.subarray(view.planes.slice(0, normal).reduce((sum, own, axis) => sum + own.length * area(axis), 0));
    [strides[u], strides[v], strides[normal]] = [1, image.width, area(normal)];
  }
  for (let j = 0; j < image.height; j++) for (let i = 0; i < image.width; i++) {
    const value = values[i * strides[u] + j * strides[v] + depth * strides[normal]];
    const colour = cube === view.cubes[0] ? phases[value][1] : value ? shade((value - 1) / 254) : [236, 238, 242];
    image.data.set([...colour, 255], 4 * (i + image.width * (image.height - 1 - j)));
  }
  const small = make("canvas", { width: image.width, height: image.height });
  small.getContext("2d").putImageData(image, 0, 0);
  const context = canvas.getContext("2d");
  const [left, top, zoom] = [56, 30, Math.min((canvas.width - 170) / view.size[u], 400 / view.size[v])];
  const [width, height] = [zoom * view.size[u], zoom * view.size[v]];
  const write = (text, x, y, align) => Object.assign(context, { textAlign: align, fillStyle: "#47515e" }).fillText(text, x, y);
  canvas.height = Math.max(height, 160) + 80;
  Object.assign(context, { imageSmoothingEnabled: false, font: "14px system-ui, sans-serif", textBaseline: "middle" });
  context.drawImage(small, left, top, width, height);
  for (const x of ticks(0, view.size[u], Math.max(2, width / 80))) write(short(x), left + zoom * x, top + height + 13, "center");
  for (const y of ticks(0, view.size[v], Math.max(2, height / 60))) write(short(y), left - 6, top + height - zoom * y, "right");
  write(`${"xyz"[u]} (µm)`, left + width / 2, top + height + 34, "center");
  write(`${"xyz"[v]} (µm)`, 4, 11, "left");
  if (cube === view.cubes[0]) return;
  const bar = Math.max(height, 160);
  for (let k = 0; k < bar; k++) Object.assign(context, { fillStyle: rgb(shade(1 - k / bar)) }).fillRect(left + width + 18, top + k, 16, 1.5);
  for (const share of [0, 0.5, 1]) write(short(cube.low + share * (cube.high - cube.low), Math.min(7, 3 + Math.max(0, Math.floor(Math.log10(Math.abs(cube.high) / (cube.high - cube.low || 1)))))), left + width + 40, top + (1 - share) * bar, "left");
  write(cube.unit, left + width + 18, 11, "left");
}

async function sliceFigure(views) {
  const canvas = make("canvas", { width: 640, height: 480, role: "img", "aria-label": "A slice through the cell" });
  const slider = (label) => make("input", { type: "range", min: 0, max: 100, value: 100, "aria-label": label });
  const [time, depth, timeText, depthText, keys] = [slider("Time"), slider("Depth"), make("output", {}), make("output", {}), make("div", {})];
  const run = choice("Run", views.map((view) => view.name), () => {
    const [names, kept] = [views[run.selectedIndex].cubes.map((cube) => cube.name), field.value];
    field.replaceChildren(...names.map((name) => make("option", {}, name)));
    field.selectedIndex = names.includes(kept) ? names.indexOf(kept) : Math.min(1, names.length - 1);
    draw();
  });
  const field = choice("Field", views[0].cubes.map((cube) => cube.name), draw);
  const plane = choice("Plane", ["Side, across x", "Side, across y", "From the top, across z"], draw);
  const frames = new Map();
  async function draw() {
    const [view, normal] = [views[run.selectedIndex], plane.selectedIndex];
    const cube = view.cubes.find((other) => other.name === field.value) ?? view.cubes[0];
    [time.max, depth.max] = [Math.max(0, view.times.length - 1), (view.planes?.[normal].length ?? view.shape[normal]) - 1];
    const frame = cube.frames[Math.min(time.value, cube.frames.length - 1)];
    if (!frames.has(frame)) frames.set(frame, unzip(frame));
    const values = await frames.get(frame);
    time.disabled = view.times.length < 2;
    timeText.textContent = view.times.length ? `${short(view.times[time.value])} s` : "no fields";
    depthText.textContent = `${"xyz"[normal]} = ${short((((view.planes?.[normal][depth.value] ?? Number(depth.value)) + 0.5) * view.size[normal]) / view.shape[normal], 3)} µm`;
    keys.replaceChildren(cube === view.cubes[0] ? legend(phaseKeys(values, 0)) : "");
    drawSlice(canvas, view, cube, values, normal, Number(depth.value));
  }
  depth.max = views[0].planes?.[1].length ?? views[0].shape[1];
  [field.selectedIndex, plane.selectedIndex, depth.value] = [Math.min(1, field.length - 1), 1, depth.max >> 1];
  for (const input of [time, depth]) input.addEventListener("input", draw);
  await draw();
  return make("figure", {}, make("div", { class: "bar" }, make("h3", {}, "Slices"), views.length > 1 ? run : null, field, plane),
    make("div", { class: "bar" }, make("label", {}, "Time", time, timeText), make("label", {}, "Depth", depth, depthText)), canvas, keys);
}
