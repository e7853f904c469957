// Zooming several charts together.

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
    this.fields = ["from", "to"].map((end, at) =>
      html("input", { type: "number", class: end, min: 0, max: last, value: this.range[at], "aria-label": `${end} round`, change: () => this.#typed(at) }));
  }

  /** Take the end that was typed. If it passes the other end, that one moves, so the two can be typed in any order. */
  #typed(at) {
    const [ends, span] = [[...this.range], this.range[1] - this.range[0]];
    if (this.fields[at].value !== "") ends[at] = Math.min(Math.max(Number(this.fields[at].value), 0), this.last);
    if (ends[0] > ends[1]) ends[1 - at] = ends[at] + (at ? -span : span);
    this.set(...ends);
  }

  set(...ends) {
    this.range = extent(ends.map((end) => Math.min(Math.max(Math.round(end), 0), this.last)));
    this.fields.forEach((field, at) => (field.value = this.range[at]));
    this.charts.forEach((draw) => draw());
  }

  controls() {
    return html("div", { class: "controls" }, html("span", {}, "Rounds of the run ", this.fields[0], " to ", this.fields[1]),
      button("All rounds", () => this.set(0, this.last)), quiet("Or drag across a chart to zoom."));
  }
}

/** Make a drag across a drawn chart set the zoom. `valueAt` gives the round at a place along x. */
function zoomByDragging({ node, layer }, zoom, valueAt) {
  const band = svg("rect", { class: "passing", y: TOP, height: PLOT, fill: COLOURS[0], opacity: 0.15, "pointer-events": "none" });
  let start = null;
  const cancel = () => ((start = null), band.remove());
  function finish(event) {
    const [from, to] = [start, placeIn(layer, event).x];
    cancel();
    if (from !== null && Math.abs(to - from) > (event.pointerType === "touch" ? 16 : 4)) zoom.set(valueAt(from), valueAt(to));
  }
  filled(node, {
    pointerdown: (event) => (start = placeIn(layer, event).x),
    pointerup: finish,
    pointerleave: (event) => start !== null && finish(event),
    pointercancel: cancel,
    pointermove(event) {
      const { x } = placeIn(layer, event);
      if (start !== null) layer.append(filled(band, { x: Math.min(start, x), width: Math.abs(x - start) }, []));
    },
  }, []);
}
