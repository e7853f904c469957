// The frame of every picture, which reads off its values by mouse, by touch and by keyboard.

const placeIn = (layer, event) => new DOMPoint(event.clientX, event.clientY).matrixTransform(layer.getScreenCTM().inverse());
const leastBy = (items, measure) => items.reduce((a, b) => (measure(b) < measure(a) ? b : a));

class Viewer {
  #cursor = svg("circle", { class: "passing", r: 5, fill: "none", stroke: "black", "stroke-width": 1.5, "pointer-events": "none" });
  #readout = html("span", { class: "quiet readout", "aria-live": "polite" });

  /** `caption()` and `rows()` are for saving. With a `stretch`, distance along x counts that many times. */
  constructor(title, caption, rows, stretch = 1) {
    const point = (event) => {
      if (!this.rows.length) return;
      const { x, y } = placeIn(this.layer, event);
      this.#read(leastBy(this.rows.flat(), (spot) => Math.hypot(stretch * (spot.x - x), spot.y - y)));
    };
    this.holder = html("div", {
      class: "viewer", tabindex: 0, role: "application", "aria-label": `${title}. The arrow keys read its values.`,
      pointerdown: point, pointermove: point, keydown: (event) => this.#step(event),
      focus: () => this.rows.length && this.#read(this.current ?? this.rows[0][0]),
      blur: () => this.#cursor.remove(),
      pointerleave: () => document.activeElement !== this.holder && this.#cursor.remove(),
    });
    this.parts = [this.holder, html("div", { class: "foot" }, this.#readout, savers(title, this.holder, caption, rows))];
  }

  /** Show a picture. `rows` hold its spots, which are {x, y, text()} in the coordinates of `layer`. */
  show(node, rows, layer = node) {
    Object.assign(this, { rows: rows.filter((row) => row.length), layer, current: null });
    this.#readout.textContent = this.rows.length ? "Point, tap or use the arrow keys to read it." : "";
    refill(this.holder, node);
  }

  #read(spot) {
    this.current = spot;
    this.layer.append(filled(this.#cursor, { cx: spot.x, cy: spot.y }, []));
    this.#readout.textContent = spot.text();
  }

  /** Left and Right move along a row, and Up and Down to the nearest spot of another. */
  #step(event) {
    const along = { ArrowLeft: -1, ArrowRight: 1, PageUp: -10, PageDown: 10, Home: -Infinity, End: Infinity }[event.key];
    const across = { ArrowUp: -1, ArrowDown: 1 }[event.key];
    if (!(along || across) || !this.rows.length || event.altKey || event.metaKey) return;
    event.preventDefault();
    const from = this.current ?? this.rows[0][0];
    const row = this.rows.find((spots) => spots.includes(from));
    const moved = (items, item, by) => items[Math.min(Math.max(items.indexOf(item) + by, 0), items.length - 1)];
    if (along || this.rows.length === 1) this.#read(moved(row, from, along ?? across));
    else this.#read(leastBy(moved(this.rows, row, across), (spot) => Math.abs(spot.x - from.x)));
  }
}
