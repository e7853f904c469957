// Line charts.

const [LEFT, RIGHT, TOP, PLOT, BOTTOM] = [70, 16, 10, 200, 36];
const MOST_NAMED = 14;

/** Where lines are `layered`, later ones are thinner, so that one which equals another leaves it in sight. */
function lineStyle(at, total, layered) {
  if (total > MOST_NAMED) return { stroke: COLOURS[0], "stroke-opacity": 0.45, "stroke-width": 1 };
  const dashes = ["none", "6 4", "2 4"][(layered ? at : Math.floor(at / 7)) % 3];
  return { stroke: COLOURS[at % 7], "stroke-dasharray": dashes, "stroke-width": layered ? 1.5 + (2.5 * (total - 1 - at)) / (total - 1 || 1) : 1.5 };
}

const stroke = (style) => svg("line", { x1: -12, x2: 12, ...style });
const upright = (style) => svg("line", { y1: -6, y2: 6, ...style });
const [EDGE_STYLE, EVENT_STYLE] = [{ stroke: "#98a2b0", "stroke-dasharray": "2 3" }, { stroke: ALARM, "stroke-opacity": 0.5 }];

/** Return the key's entries for the lines. A line whose `places` are another's says so. */
function lineKeys(series, places, noun) {
  if (!series[0].named) return [[stroke(series[0].style), `each of ${count(series.length, noun)}`]];
  const near = (p, q) => (p && q ? Math.hypot(p.x - q.x, p.y - q.y) < 1 : !p && !q);
  const alike = (one, other) => one.length === other.length && one.every((p, i) => near(p, other[i]));
  const names = distinctLabels(series.map(({ name }) => name), 30);
  return series.map((line, at) => {
    const first = places[at].some(Boolean) ? places.findIndex((other) => alike(places[at], other)) : at;
    return [stroke(line.style), names[at] + (first < at ? ` (drawn over ${names[first]})` : "")];
  });
}

/** Return the slot that holds a round of the run, and that round's number within the slot. */
function slotAndRound(edges, round) {
  const at = edges.findLastIndex((edge) => edge <= round);
  return [edges.firstSlot + at, round - edges[at]];
}

/** Return a dotted line between slots, and the number of each slot that has room for it. */
function slotMarks(edges, range, x) {
  const inside = edges.slice(1, -1).map((edge) => edge - 0.5).filter((at) => at >= range[0] && at <= range[1]);
  if (inside.length > 60 || edges.length < 3) return { lines: [], names: [] };
  const [first, places] = [slotAndRound(edges, range[0])[0], [range[0], ...inside, range[1]].map(x.place)];
  return {
    lines: places.slice(1, -1).map((place) => svg("line", { x1: place, x2: place, y1: TOP, y2: TOP + PLOT + 14, ...EDGE_STYLE })),
    names: places.slice(1).map((end, at) => {
      const text = `slot ${first + at}`;
      return end - places[at] > textWidth(text) + 2 && label((places[at] + end) / 2, TOP + PLOT + 12, text, "middle", { class: "slot", "font-size": 10 });
    }),
  };
}

/** Return the kinds of some events and whom they concern, naming each subject once. */
function eventNames(events) {
  const kinds = new Map();
  for (const { kind, subject } of events) kinds.set(subject, (kinds.get(subject) ?? new Set()).add(kind));
  return [...kinds].map(([subject, its]) => `${[...its].join(", ")}: ${subject}`).join("; ");
}

/** A line for each place where something happened, with as many of their names as fit above the plot. A click shows the event. */
function eventMarks(events, x, width) {
  const byPlace = new Map();
  for (const event of events) byPlace.set(event.at, [...(byPlace.get(event.at) ?? []), event]);
  const freeFrom = Array(6).fill(0);
  const groups = [...byPlace].sort(([a], [b]) => a - b);
  const wholes = groups.map(([, here]) => eventNames(here));
  const different = [...new Set(wholes)];
  const short = distinctLabels(different, 44);
  const marks = groups.map(([at, here], i) => {
    const [place, text] = [x.place(at), short[different.indexOf(wholes[i])]];
    const start = Math.min(place - 2, width - textWidth(text) - 2);
    const row = freeFrom.findIndex((free) => free <= start);
    if (row >= 0) freeFrom[row] = start + textWidth(text) + 6;
    const y = TOP - 4 - 12 * Math.max(row, 0);
    const ends = { x1: place, x2: place, y1: y + 2, y2: TOP + PLOT };
    return {
      line: svg("line", { ...ends, ...EVENT_STYLE }),
      name: svg("g", { class: "event", click: here[0].show }, svg("title", {}, wholes[i]),
        svg("line", { ...ends, class: "passing", stroke: "transparent", "stroke-width": 6 }),
        row >= 0 && [svg("rect", { x: start, y: y - 9, width: textWidth(text), height: 11, fill: "white" }), label(start, y, text, "start", { fill: ALARM })]),
    };
  });
  return { marks: [marks.map(({ line }) => line), marks.map(({ name }) => name)], height: 12 * freeFrom.filter(Boolean).length + 2 };
}

const isDrawn = (line, i, [low, high], log) => line.y[i] !== null && (!log || line.y[i] > 0) && line.x[i] >= low && line.x[i] <= high;

/** Return a picture that says why a range has no values: thinning left it out, or nothing was measured there. */
function emptyPlot(series, [low, high], width) {
  const held = series.flatMap((line) => line.x);
  const span = low < high ? `${number(low)} to ${number(high)}` : number(low);
  const isLeftOut = !held.some((at) => at >= low && at <= high) && held.some((at) => at > high);
  const text = isLeftOut
    ? `To stay small, this report leaves out rounds ${span}. The next that it holds is ${number(extent(held.filter((at) => at > high))[0])}. The run's tables have them all.`
    : `No value is known for ${span}.`;
  const lines = wrapped(text, width - 20).map((line, at) => label(width / 2, PLOT / 2 + 14 * at, line, "middle"));
  return { node: filled(picture(width, PLOT, text), {}, lines), spots: [] };
}

/** One drawing of a chart over a range of x, with a row of `spots` for each line. `tell` puts a point into words. */
function plot(series, [xLabel, yLabel], range, width, tell, { log, fromZero, noun = "line", edges = [], events = [] }) {
  const values = series.flatMap((line) => line.y.filter((_, i) => isDrawn(line, i, range, log)));
  if (!values.length) return emptyPlot(series, range, width);
  const x = countingAxis(range, LEFT, width - RIGHT);
  const y = (log ? logAxis : linearAxis)(extent(fromZero ? [0, ...values] : values), TOP + PLOT, TOP);
  const own = series.map((line) =>
    line.y.map((value, i) => isDrawn(line, i, range, log) && { x: x.place(line.x[i]), y: y.place(value), text: () => tell(line, i) }));
  const lines = own.map((places, at) => {
    const path = places.map((p, i) => (p ? `${places[i - 1] ? "L" : "M"}${p.x.toFixed(1)} ${p.y.toFixed(1)}` : ""));
    const { style } = series[at];
    const few = places.filter(Boolean).length <= 30;
    const dots = places.filter((p, i) => p && (few || !(places[i - 1] || places[i + 1])));
    return svg("g", { class: "line" }, svg("path", { d: path.join(""), fill: "none", ...style }),
      dots.map((p) => svg("circle", { cx: p.x, cy: p.y, r: 1 + style["stroke-width"], fill: style.stroke })));
  });
  const slots = slotMarks(edges, range, x);
  const floor = TOP + PLOT + (slots.names.length ? 12 : 0);
  const shownEvents = events.filter(({ at }) => at >= range[0] && at <= range[1]);
  const { marks, height: above } = eventMarks(shownEvents, x, width);
  const { keys, bottom } = keyRows([
    ...lineKeys(series, own, noun), slots.lines.length && [upright(EDGE_STYLE), "a slot begins"], shownEvents.length && [upright(EVENT_STYLE), "an event"],
  ], floor + BOTTOM, width);
  const layer = svg("g", { transform: `translate(0 ${above})` },
    y.ticks.map((tick) => [
      svg("line", { x1: LEFT, x2: width - RIGHT, y1: y.place(tick), y2: y.place(tick), stroke: "#e8ebef" }),
      label(LEFT - 6, y.place(tick) + 4, precise(tick), "end", { class: "y" }),
    ]),
    label(0, 0, yLabel, "middle", { transform: `translate(10 ${TOP + PLOT / 2}) rotate(-90)` }),
    x.ticks.map((tick) => label(x.place(tick), floor + 15, number(tick), "middle", { class: "x" })),
    label((LEFT + width - RIGHT) / 2, floor + 31, xLabel, "middle"),
    slots.lines, slots.names, marks, svg("g", { "pointer-events": "none" }, lines), keys);
  const node = filled(picture(width, above + bottom, `${yLabel} by ${xLabel}`), {}, [layer]);
  return { node, layer, spots: own.map((places) => places.filter(Boolean)) };
}

/** A card with a chart of `series`, which are {name, x, y}; or nothing, if they have no values.
 *  Options: a `caption` for saving, `isWide`, `log`, `fromZero`, `layered`, the `noun` for what a line is, a `zoom`,
 *  the `edges` of slots, and `events` as {at, kind, subject, show}. A line may have `edges` and a `style` of its own. */
function chartCard(title, allSeries, labels, options) {
  const named = allSeries.length <= MOST_NAMED;
  const styled = allSeries.map((line, at) => ({ edges: options.edges, style: lineStyle(at, allSeries.length, options.layered), ...line, named }));
  const series = styled.filter(({ y }) => y.some((value) => value !== null));
  if (!series.length) return null;
  const { isWide, zoom, log } = options;
  const width = room(isWide);
  const range = () => zoom?.range ?? extent(series.flatMap((line) => line.x));
  const within = (line, i) => (zoom ? slotAndRound(line.edges, line.x[i]) : []);
  function tell(line, i) {
    const [slot, round] = within(line, i);
    const place = zoom ? `round ${number(line.x[i])} (slot ${slot}, round ${number(round)})` : `slot ${line.x[i]}`;
    return `${line.name}, ${place}: ${precise(line.y[i])}`;
  }
  const rows = () => [
    ["line", ...labels, ...(zoom ? ["Slot", "Round in the slot"] : [])],
    ...series.flatMap((line) => line.x.flatMap((at, i) => (isDrawn(line, i, range(), log) ? [[line.name, at, line.y[i], ...within(line, i)]] : []))),
  ];
  const caption = () => `${options.caption} · ${zoom ? "rounds" : "slots"} ${range().map((end) => number(end)).join(" to ")}`;
  const viewer = new Viewer(title, caption, rows, 3);
  function draw() {
    const [low, high] = range();
    const drawing = plot(series, labels, range(), width, tell, options);
    const valueAt = (place) => low + (high - low) * Math.min(Math.max((place - LEFT) / (width - RIGHT - LEFT), 0), 1);
    if (zoom && drawing.layer) zoomByDragging(drawing, zoom, valueAt);
    viewer.show(drawing.node, drawing.spots, drawing.layer);
  }
  zoom?.charts.push(draw);
  draw();
  const section = card(title, viewer.parts);
  return isWide ? wide(section) : section;
}
