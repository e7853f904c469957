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
const quiet = (text) => html("p", { class: "quiet" }, text);
const button = (text, click) => html("button", { type: "button", click }, text);
const card = (title, ...content) => html("section", { class: "card" }, html("h3", {}, title), content);
const wide = (section) => (section.classList.add("wide"), section);
const grid = (...cards) => html("div", { class: "grid" }, cards);
const label = (x, y, text, anchor = "start", more = {}) => svg("text", { x, y, "text-anchor": anchor, ...more }, text);

/** Replace a node's children. If a control with an id had the focus, its successor gets it. */
function refill(node, ...children) {
  const focused = document.activeElement?.id;
  node.replaceChildren();
  filled(node, {}, children);
  if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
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

/** Columns are [heading, key, format]; a format of String marks text. One with no values is left out.
 *  A click on a row calls its `show`, if it has one. */
function table(allColumns, rows) {
  const columns = allColumns.filter(([, key]) => rows.some((row) => (row[key] ?? "") !== ""));
  const cell = (tag, format, content) => html(tag, format === String ? { class: content.length > 40 ? "text long" : "text" } : {}, content);
  const line = (row) =>
    html("tr", row.show ? { class: "event", click: row.show } : {}, columns.map(([, key, format = number]) => cell("td", format, format(row[key] ?? (format === String ? "" : null)))));
  const [body, told, isLong] = [html("tbody"), html("span"), rows.length > 2 * FIRST_ROWS];
  const toggle = button("", () => show(body.children.length < rows.length));
  function show(all) {
    refill(body, (all ? rows : rows.slice(0, FIRST_ROWS)).map(line));
    told.textContent = all ? "" : `${FIRST_ROWS} of ${number(rows.length)} rows. `;
    toggle.textContent = all ? "Show fewer" : "Show all";
  }
  show(!isLong);
  const rest = isLong && html("p", { class: "quiet" }, told, toggle);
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
