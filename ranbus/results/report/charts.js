// Line charts and the timeline.

const [LEFT, RIGHT, TOP, BOTTOM] = [74, 22, 8, 36];

/** Round tick values, and the function from a value to a place between `from` and `to`. */
function axis([low, high], from, to, { log = false, whole = false, tight = false } = {}) {
  if (log) [low, high] = [Math.log10(low), Math.log10(high)];
  if (high - low <= 1e-9 * Math.abs(high)) {
    const margin = whole || log ? 0.5 : Math.abs(high) / 20 || 1;
    [low, high] = [low - margin, high + margin];
  }
  const rough = (high - low) / 5;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(unit * [1, 2, 5, 10].find((size) => size * unit >= rough), whole || log ? 1 : 0);
  if (!tight) [low, high] = [Math.floor(low / step) * step, Math.ceil(high / step) * step];
  const ticks = [];
  for (let at = Math.ceil(low / step - 1e-9); at * step <= high + 1e-9 * step; at++) {
    ticks.push(log ? 10 ** (at * step) : at * step + 0); // or −0 would show as such
  }
  return { ticks, place: (value) => from + ((to - from) * ((log ? Math.log10(value) : value) - low)) / (high - low) };
}

const stroke = (at) => ({ stroke: COLOURS[at % 7], "stroke-dasharray": ["none", "5 3", "1 3"][Math.floor(at / 7) % 3] });

function frame(width, height, x, xLabel, marks) {
  const floor = height - BOTTOM;
  return [
    x.ticks.map((tick) => svg("text", { x: x.place(tick), y: floor + 15, "text-anchor": "middle" }, number(tick))),
    svg("text", { x: (LEFT + width - RIGHT) / 2, y: height - 4, "text-anchor": "middle" }, xLabel),
    marks.length > 60 ? [] : marks.map((mark) =>
      svg("line", { x1: x.place(mark), x2: x.place(mark), y1: TOP, y2: floor, stroke: "#98a2b0", "stroke-dasharray": "2 3" })),
  ].flat();
}

/** `series` are {name, x, y}; `marks` are where slots change. Hovering reads off the nearest point. */
function lineChart(series, xLabel, yLabel, { log = false, marks = [], width = 540, height = 250 } = {}) {
  const usable = (value) => value !== null && (!log || value > 0);
  const values = series.flatMap((line) => line.y.filter(usable));
  if (!values.length) return quiet("Nothing was recorded.");
  const x = axis(extent(series.flatMap((line) => line.x)), LEFT, width - RIGHT, { whole: true, tight: true });
  const y = axis(extent(values), height - BOTTOM, TOP, { log });
  const many = series.length > 14;
  const style = (at) => (many ? { stroke: COLOURS[0], "stroke-opacity": 0.45 } : stroke(at));

  const points = [];
  const lines = series.map((line, at) => {
    const own = line.y.map((value, i) => usable(value) && [x.place(line.x[i]), y.place(value), line, i]);
    const path = own.map((p, i) => (p ? `${own[i - 1] ? "L" : "M"}${p[0].toFixed(1)} ${p[1].toFixed(1)}` : ""));
    const drawn = own.filter(Boolean);
    points.push(...drawn);
    const dots = own.length > 30 ? [] : drawn.map(([cx, cy]) => svg("circle", { cx, cy, r: 2.5, fill: style(at).stroke }));
    return svg("g", {}, svg("path", { d: path.join(""), fill: "none", "stroke-width": many ? 1 : 1.5, ...style(at) }), dots);
  });
  const readout = html("p", { class: "quiet readout" });
  const cursor = svg("circle", { r: 0, fill: "none", stroke: "black" });
  function hover(event) {
    const box = chart.getBoundingClientRect();
    const [px, py] = [event.clientX - box.left, event.clientY - box.top].map((p) => (p * width) / box.width);
    const distance = (p) => Math.hypot(3 * (p[0] - px), p[1] - py);
    const [cx, cy, line, i] = points.reduce((a, b) => (distance(b) < distance(a) ? b : a));
    filled(cursor, { cx, cy, r: 4 }, []);
    readout.textContent = `${line.name}, ${xLabel.toLowerCase()} ${number(line.x[i])}: ${precise(line.y[i])}`;
  }
  const chart = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `${yLabel} by ${xLabel}`, pointermove: hover },
    y.ticks.map((tick) => [
      svg("line", { x1: LEFT, x2: width - RIGHT, y1: y.place(tick), y2: y.place(tick), stroke: "#e8ebef" }),
      svg("text", { x: LEFT - 6, y: y.place(tick) + 4, "text-anchor": "end" }, precise(tick)),
    ]),
    svg("text", { transform: `translate(11 ${(height - BOTTOM) / 2}) rotate(-90)`, "text-anchor": "middle" }, yLabel),
    frame(width, height, x, xLabel, marks), lines, cursor);
  const key = (line, at) =>
    html("span", {}, svg("svg", {}, svg("line", { x2: 22, y1: 4, y2: 4, "stroke-width": 2, ...style(at) })), line.name);
  return [chart, series.length > 1 && !many && html("div", { class: "legend" }, series.map(key)), readout];
}

/** A lane for each kind of event, along the rounds. */
function timeline({ events, edges }) {
  const kinds = [...new Set(events.map((event) => event.kind))];
  const [width, height] = [1120, BOTTOM + TOP + 22 * kinds.length];
  const x = axis([0, edges.at(-1)], LEFT + 8, width - RIGHT, { whole: true, tight: true });
  const lane = (kind) => TOP + 11 + 22 * kinds.indexOf(kind);
  return svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "Events by round" },
    kinds.map((kind) => [
      svg("line", { x1: LEFT, x2: width - RIGHT, y1: lane(kind), y2: lane(kind), stroke: "#e8ebef" }),
      svg("text", { x: LEFT - 2, y: lane(kind) + 4, "text-anchor": "end" }, kind),
    ]),
    frame(width, height, x, "Round", edges.slice(1, -1)),
    events.map(({ kind, slot, round, subject }) =>
      svg("circle", { cx: x.place(edges[slot] + round), cy: lane(kind), r: 5, fill: COLOURS[kinds.indexOf(kind) % 7] },
        svg("title", {}, `${subject}: slot ${slot}, round ${round}`))));
}
