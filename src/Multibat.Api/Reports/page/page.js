
function table(rows) {
  const line = (cells, k) => make("tr", {}, cells.map((cell) => make(k === 0 ? "th" : "td", {}, cell)));
  return make("div", { class: "scroll" }, make("table", {}, rows.map(line)));
}

(async () => {
  for (const section of JSON.parse(document.getElementById("data").textContent)) {
    const figures = (section.charts ?? []).map(chartFigure);
    if (section.solid) figures.push(await solidFigure(section.solid, section.marker));
    if (section.slices) figures.push(await sliceFigure(section.slices));
    document.querySelector("main").append(make("section", {},
      make("h2", {}, section.title),
      section.answer ? make("p", { class: "answer" }, section.answer) : null,
      section.text ? make("p", {}, section.text) : null,
      figures.length ? make("div", { class: "grid" }, figures) : null,
      section.table ? table(section.table) : null,
      section.code ? make("div", { class: "scroll" }, make("pre", {}, section.code)) : null));
  }
  document.body.dataset.ready = "true";
})();
