"use strict";

// Makes an element. Strings among the children become text, never markup.
function make(tag, attributes, ...children) {
  const svg = ["svg", "path", "text", "line", "circle", "title"].includes(tag);
  const node = svg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  for (const child of children.flat()) if (child !== null) node.append(child);
  return node;
}

function choice(label, options, changed) {
  const select = make("select", { "aria-label": label }, options.map((option) => make("option", {}, option)));
  select.addEventListener("change", changed);
  return select;
}

function legend(entries) {
  const key = ([name, colour]) => make("span", {}, make("i", { style: `background:${colour}` }), name);
  return make("div", { class: "legend" }, entries.map(key));
}

// Okabe and Ito's colours for categories and viridis for quantities: both can be told apart with colour blindness.
const categories = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"];
const viridis = [[68, 1, 84], [71, 45, 123], [59, 82, 139], [44, 114, 142], [33, 145, 140],
  [40, 174, 128], [94, 201, 98], [173, 220, 48], [253, 231, 37]];

function shade(share) {
  const position = share * (viridis.length - 1);
  const k = Math.min(viridis.length - 2, Math.floor(position));
  return viridis[k].map((value, c) => Math.round(value + (position - k) * (viridis[k + 1][c] - value)));
}

const rgb = (colour) => `rgb(${colour.join(",")})`;

function short(value, digits = 4) {
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  return size !== 0 && (size < 1e-3 || size >= 1e6) ? rounded.toExponential() : String(rounded);
}

// About so many round values between two ends.
function ticks(low, high, count) {
  const rough = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, k) => (first + k) * step);
}
