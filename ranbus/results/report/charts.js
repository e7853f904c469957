// Line charts, and zooming them together.

const [LEFT, RIGHT, TOP, PLOT, BOTTOM] = [70, 16, 10, 200, 36];
const MOST_NAMED = 14;

/** A range of rounds that some charts share. It outlives them, as when the window is resized. */
class Zoom {
  static #kept = new WeakMap();

  /** That of some part of the data, for charts that are about to be drawn. */
  static of(data, last) {
    if (!Zoom.#kept.has(data)) Zoom.#kept.set(data, new Zoom(last));
    return Object.assign(Zoom.#kept.get(data), { charts: [] });
  }

  constructor(last) {
    [this.last, this.range] = [last, [0, last]];
    const changed = () => this.set(...this.fields.map((field) => Number(field.value)));
    this.fields = ["from", "to"].map((end, at) =>
      html("input", { type: "number", class: end, min: 0, max: last, value: this.range[at], "aria-label": `${end} round`, change: changed }));
  }

  set(...ends) {
    const [low, high] = extent(ends.map((end) => Math.min(Math.max(Math.round(end), 0), this.last)));
    if (low < high) this.range = [low, high];
    this.fields.forEach((field, at) => (field.value = this.range[at]));
    this.charts.forEach((draw) => draw());
  }

  controls() {
    return html("div", { class: "controls" }, html("span", {}, "Rounds ", this.fields[0], " to ", this.fields[1]),
      button("All rounds", () => this.set(0, this.last)), quiet("Or drag across a chart to zoom."));
  }
}

/** Where lines are `layered`, later ones are thinner, so that one which equals another leaves it in sight. */
function lineStyle(at, total, layered) {
  if (total > MOST_NAMED) return { stroke: COLOURS[0], "stroke-opacity": 0.45, "stroke-width": 1 };
  const dashes = ["none", "6 4", "2 4"][(layered ? at : Math.floor(at / 7)) % 3];
  return { stroke: COLOURS[at % 7], "stroke-dasharray": dashes, "stroke-width": layered ? 1.5 + (2.5 * (total - 1 - at)) / (total - 1 || 1) : 1.5 };
}

/** Keys in rows from `top` down, and where they end. A line whose `places` are another's says so. */
function legend(series, places, top, width) {
  if (!series[0].named) return { keys: [], bottom: top };
  const near = (p, q) => (p && q ? Math.hypot(p[0] - q[0], p[1] - q[1]) < 1 : !p && !q);
  const alike = (one, other) => one.length === other.length && one.every((p, i) => near(p, other[i]));
  let [x, y] = [0, top + 14];
  const keys = series.map((line, at) => {
    const first = places.findIndex((other) => alike(places[at], other));
    const text = shortened(line.name, 30) + (first < at ? ` (lies on ${shortened(series[first].name, 20)})` : "");
    const size = 42 + textWidth(text);
    if (x && x + size > width) [x, y] = [0, y + 16];
    x += size;
    return [svg("line", { x1: x - size, x2: x - size + 24, y1: y - 4, y2: y - 4, ...line.style }), label(x - size + 28, y, text)];
  });
  return { keys, bottom: y + 6 };
}

/** A line for each place where something happened, with as many of their names as fit above the plot. */
function eventMarks(events, x, width) {
  const byPlace = new Map();
  for (const event of events) byPlace.set(event.at, [...(byPlace.get(event.at) ?? []), event]);
  const freeFrom = [0, 0, 0];
  const marks = [...byPlace].sort(([a], [b]) => a - b).map(([at, here]) => {
    const [place, text] = [x.place(at), shortened([...new Set(here.map(({ kind }) => kind))].join(", "), 32)];
    const start = Math.min(place - 2, width - textWidth(text));
    const row = freeFrom.findIndex((free) => free <= start);
    if (row >= 0) freeFrom[row] = start + textWidth(text) + 6;
    const y = TOP - 4 - 12 * Math.max(row, 0);
    return svg("g", { class: "event" }, svg("title", {}, here.map(({ kind, subject }) => `${kind}: ${subject}`).join("\n")),
      svg("line", { x1: place, x2: place, y1: y + 2, y2: TOP + PLOT, stroke: ALARM, "stroke-opacity": 0.5 }),
      row >= 0 && label(start, y, text, "start", { fill: ALARM }));
  });
  return { marks, height: 12 * freeFrom.filter(Boolean).length };
}

/** One drawing of a chart over a range of x. Its `points` are [x, y, line, index], for the pointer. */
function plot(series, [xLabel, yLabel], range, width, { log, fromZero, edges = [], events = [] }) {
  const inside = (at) => at >= range[0] && at <= range[1];
  const drawn = (line, i) => line.y[i] !== null && (!log || line.y[i] > 0) && inside(line.x[i]);
  const values = series.flatMap((line) => line.y.filter((_, i) => drawn(line, i)));
  if (!values.length) return { node: quiet("Nothing was recorded here."), points: [] };
  const x = countingAxis(range, LEFT, width - RIGHT);
  const y = (log ? logAxis : linearAxis)(extent(fromZero ? [0, ...values] : values), TOP + PLOT, TOP);
  const own = series.map((line) => line.y.map((value, i) => drawn(line, i) && [x.place(line.x[i]), y.place(value), line, i]));
  const lines = own.map((places, at) => {
    const path = places.map((p, i) => (p ? `${places[i - 1] ? "L" : "M"}${p[0].toFixed(1)} ${p[1].toFixed(1)}` : ""));
    const { style } = series[at];
    const few = places.filter(Boolean).length <= 30;
    const dots = places.filter((p, i) => p && (few || !(places[i - 1] || places[i + 1])));
    return svg("g", { class: "line" }, svg("path", { d: path.join(""), fill: "none", ...style }),
      dots.map(([cx, cy]) => svg("circle", { cx, cy, r: 1 + style["stroke-width"], fill: style.stroke })));
  });
  const [floor, shownEdges] = [TOP + PLOT, edges.filter(inside)];
  const { keys, bottom } = legend(series, own, floor + BOTTOM, width);
  const { marks, height: above } = eventMarks(events.filter(({ at }) => inside(at)), x, width);
  const layer = svg("g", { transform: `translate(0 ${above})` },
    y.ticks.map((tick) => [
      svg("line", { x1: LEFT, x2: width - RIGHT, y1: y.place(tick), y2: y.place(tick), stroke: "#e8ebef" }),
      label(LEFT - 6, y.place(tick) + 4, precise(tick), "end", { class: "y" }),
    ]),
    label(0, 0, yLabel, "middle", { transform: `translate(10 ${TOP + PLOT / 2}) rotate(-90)` }),
    x.ticks.map((tick) => label(x.place(tick), floor + 15, number(tick), "middle", { class: "x" })),
    label((LEFT + width - RIGHT) / 2, floor + 31, xLabel, "middle"),
    shownEdges.length <= 60 && shownEdges.map((edge) =>
      svg("line", { x1: x.place(edge), x2: x.place(edge), y1: TOP, y2: floor, stroke: "#98a2b0", "stroke-dasharray": "2 3" })),
    marks, lines, keys);
  return { node: filled(picture(width, above + bottom, `${yLabel} by ${xLabel}`), {}, [layer]), layer, points: own.flat().filter(Boolean) };
}

/** Pointing reads off the nearest point, and dragging sets the `zoom`, if there is one. */
function followPointer({ node, layer, points }, width, range, zoom, tell) {
  const [cursor, band] = [svg("circle", { fill: "none", stroke: "black" }), svg("rect", { y: TOP, height: PLOT, fill: COLOURS[0], opacity: 0.15 })];
  const placeOf = (event) => new DOMPoint(event.clientX, event.clientY).matrixTransform(layer.getScreenCTM().inverse());
  const valueAt = (place) => range[0] + (range[1] - range[0]) * Math.min(Math.max((place - LEFT) / (width - RIGHT - LEFT), 0), 1);
  let start = null;
  function finish(event) {
    const [from, to] = [start, placeOf(event).x];
    start = null;
    [cursor, band].forEach((mark) => mark.remove());
    if (from !== null && Math.abs(to - from) > 4) zoom.set(valueAt(from), valueAt(to));
  }
  filled(node, {
    pointerdown: (event) => (start = zoom ? placeOf(event).x : null),
    pointerup: finish,
    pointerleave: finish,
    pointercancel: () => (start = null),
    pointermove(event) {
      const { x, y } = placeOf(event);
      const distance = (p) => Math.hypot(3 * (p[0] - x), p[1] - y);
      const [cx, cy, line, i] = points.reduce((a, b) => (distance(b) < distance(a) ? b : a));
      layer.append(filled(cursor, { cx, cy, r: 4 }, []));
      if (start !== null) layer.append(filled(band, { x: Math.min(start, x), width: Math.abs(x - start) }, []));
      tell(line, i);
    },
  }, []);
}

/** A card with a chart of `series`, which are {name, x, y}; or nothing, if they have no values.
 *  Options: `isWide`, `log`, `fromZero`, `layered`, a `zoom`, the `edges` of slots, and `events` as {at, kind, subject}. */
function chartCard(title, allSeries, labels, options = {}) {
  const named = allSeries.length > 1 && allSeries.length <= MOST_NAMED;
  const styled = allSeries.map((line, at) => ({ ...line, style: lineStyle(at, allSeries.length, options.layered), named }));
  const series = styled.filter(({ y }) => y.some((value) => value !== null));
  if (!series.length) return null;
  const { isWide, zoom } = options;
  const [width, holder, readout] = [room(isWide), html("div"), html("span", { class: "quiet readout" })];
  const range = () => zoom?.range ?? extent(series.flatMap((line) => line.x));
  const tell = (line, i) => (readout.textContent = `${line.name}, ${labels[0].toLowerCase()} ${number(line.x[i])}: ${precise(line.y[i])}`);
  function draw() {
    const drawing = plot(series, labels, range(), width, options);
    if (drawing.layer) followPointer(drawing, width, range(), zoom, tell);
    refill(holder, drawing.node);
  }
  function rows() {
    const [low, high] = range();
    const all = series.flatMap(({ name, x, y }) => x.map((at, i) => [name, at, y[i]]));
    return [["line", ...labels], ...all.filter(([, at]) => at >= low && at <= high)];
  }
  zoom?.charts.push(draw);
  draw();
  const section = card(title, holder, html("div", { class: "foot" }, readout, savers(title, holder, rows)));
  return isWide ? wide(section) : section;
}
