"use strict";
// Building blocks. Strings only ever become text nodes, so users' names cannot become markup.

const COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"];
const VIRIDIS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else node.setAttribute(name, value);
  }
  for (const child of children.flat(2)) if (child || child === 0) node.append(child);
  return node;
}

const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const quiet = (text) => html("p", { class: "quiet" }, text);
const card = (title, ...content) => html("section", { class: "card" }, html("h3", {}, title), ...content);
const wide = (section) => (section.classList.add("wide"), section);
const grid = (...cards) => html("div", { class: "grid" }, ...cards);

function number(value, digits = 4) {
  if (value === null || value === undefined) return "–";
  const size = Math.abs(value);
  if (size && (size < 1e-3 || size >= 1e12)) return value.toExponential(1).replace(".0e", "e");
  if (size >= 10 ** (digits - 1)) return Math.round(value).toLocaleString("en");
  return value.toLocaleString("en", { maximumSignificantDigits: digits });
}

const precise = (value) => number(value, 6);
const milliseconds = (seconds) => number(seconds === null ? null : 1e3 * seconds, 3);

/** Columns are [heading, key, format]; a format of String marks text. */
function table(columns, rows) {
  const cell = (tag, format, text) => html(tag, format === String ? { class: "text", title: text } : {}, text);
  const head = html("tr", {}, columns.map(([heading, , format]) => cell("th", format, heading)));
  const body = rows.map((row) =>
    html("tr", {}, columns.map(([, key, format = number]) => cell("td", format, format(row[key] ?? (format === String ? "" : null))))),
  );
  return html("div", { class: "scroll", tabindex: 0 }, html("table", {}, html("thead", {}, head), html("tbody", {}, body)));
}

function chooser(label, options, chosen, onChange) {
  const select = html("select", { id: label.toLowerCase(), change: () => onChange(select.selectedIndex) },
    options.map((text) => html("option", {}, text)));
  select.selectedIndex = chosen;
  return html("label", {}, `${label} `, select);
}

function extent(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) if (value !== null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  return low <= high ? [low, high] : [0, 1];
}

/** A colour for a value from 0 to 1. */
function shade(share) {
  const place = Math.min(Math.max(share || 0, 0), 0.9999) * (VIRIDIS.length - 1);
  const [from, to] = [VIRIDIS[Math.floor(place)], VIRIDIS[Math.floor(place) + 1]];
  return `rgb(${from.map((part, at) => Math.round(part + (to[at] - part) * (place % 1)))})`;
}

function colourBar(label, [low, high]) {
  const steps = Array.from({ length: 40 }, (_, at) =>
    svg("rect", { x: 200 + 5 * at, y: 6, width: 5.5, height: 10, fill: shade(at / 39) }));
  return svg("svg", { viewBox: "0 0 540 22" }, svg("text", { y: 15 }, label), steps,
    svg("text", { x: 194, y: 15, "text-anchor": "end" }, number(low, 5)), svg("text", { x: 407, y: 15 }, number(high, 5)));
}
