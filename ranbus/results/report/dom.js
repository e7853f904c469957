"use strict";
// Building blocks. Strings only ever become text nodes, so users' names cannot become markup.

const COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"];
const [INK, ALARM] = ["#4a5565", "#c1121f"];
const FIRST_ROWS = 12;

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else node.setAttribute(name, value);
  }
  for (const child of children.flat(Infinity)) if (child) node.append(child);
  return node;
}

const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const refill = (node, ...children) => (node.replaceChildren(), filled(node, {}, children));
const quiet = (text) => html("p", { class: "quiet" }, text);
const button = (text, click) => html("button", { type: "button", click }, text);
const card = (title, ...content) => html("section", { class: "card" }, html("h3", {}, title), content);
const wide = (section) => (section.classList.add("wide"), section);
const grid = (...cards) => html("div", { class: "grid" }, cards);
const label = (x, y, text, anchor = "start", more = {}) => svg("text", { x, y, "text-anchor": anchor, ...more }, text);

/** Cut in the middle, as cells' names often differ only at their ends. */
function shortened(text, length) {
  const [letters, half] = [[...text], Math.floor(length / 2)];
  return letters.length > length ? [...letters.slice(0, half - 1), "…", ...letters.slice(-half)].join("") : text;
}

/** The pixels within a card. Pictures are drawn at this size, so that their text never shrinks. */
function room(isWide) {
  const all = document.querySelector("main").clientWidth;
  return Math.floor((isWide || all < 892 ? all : (all - 12) / 2) - 26);
}

/** Its looks are all attributes, so that a saved copy needs no style sheet. */
const picture = (width, height, description, attributes = {}) =>
  svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": description, fill: INK, "font-size": 11, "font-family": "sans-serif", ...attributes },
    svg("rect", { width, height, fill: "white" }));

const pen = document.createElement("canvas").getContext("2d");
pen.font = "11px sans-serif";
const textWidth = (text) => pen.measureText(text).width;

function number(value, digits = 4) {
  if (value === null || value === undefined) return "–";
  const size = Math.abs(value);
  if (!size) return "0";
  if (size < 1e-3 || size >= 1e12) return value.toExponential(Math.max(digits - 3, 1)).replace(/\.?0+e/, "e");
  if (size >= 10 ** (digits - 1)) return Math.round(value).toLocaleString("en");
  return value.toLocaleString("en", { maximumSignificantDigits: digits });
}

const precise = (value) => number(value, 6);
const percent = (share) => (share > 0 && share < 1e-4 ? "<0.01%" : `${number(100 * share, 3)}%`);
const milliseconds = (seconds) => number(seconds === null ? null : 1e3 * seconds, 3);
const count = (amount, noun) => `${number(amount)} ${noun}${amount === 1 ? "" : "s"}`;

/** Columns are [heading, key, format]; a format of String marks text. One with no values is left out. */
function table(allColumns, rows) {
  const columns = allColumns.filter(([, key]) => rows.some((row) => (row[key] ?? "") !== ""));
  const cell = (tag, format, text) => html(tag, format === String ? { class: "text", title: text } : {}, text);
  const line = (row) =>
    html("tr", {}, columns.map(([, key, format = number]) => cell("td", format, format(row[key] ?? (format === String ? "" : null)))));
  const [body, rest] = [html("tbody"), html("p", { class: "quiet" })];
  function show(shown) {
    refill(body, rows.slice(0, shown).map(line));
    if (rows.length <= 2 * FIRST_ROWS) return;
    if (shown < rows.length) refill(rest, `${shown} of ${number(rows.length)} rows. `, button("Show all", () => show(rows.length)));
    else refill(rest, button("Show fewer", () => show(FIRST_ROWS)));
  }
  show(rows.length <= 2 * FIRST_ROWS ? rows.length : FIRST_ROWS);
  const head = html("tr", {}, columns.map(([heading, , format]) => cell("th", format, heading)));
  return [html("div", { class: "scroll", tabindex: 0 }, html("table", {}, html("thead", {}, head), body)), rest];
}

function chooser(name, options, chosen, onChange) {
  const select = html("select", { id: name.toLowerCase(), change: () => onChange(select.selectedIndex) },
    options.map((text) => html("option", {}, text)));
  select.selectedIndex = chosen;
  return html("label", {}, `${name} `, select);
}

function extent(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) if (value !== null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  return low <= high ? [low, high] : [0, 1];
}
