// Axes and colour scales.

const VIRIDIS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const BLUE_TO_RED = [[33, 102, 172], [146, 197, 222], [240, 240, 240], [244, 165, 130], [178, 24, 43]];

/** Round values from `low` to `high`, at most about `most` of them, and their distance. */
function roundValues(low, high, most, leastStep = 0) {
  const rough = (high - low) / most;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(unit * [1, 2, 5, 10].find((size) => size * unit >= rough), leastStep);
  const values = [];
  for (let at = Math.ceil(low / step - 1e-9); at * step <= high + 1e-9 * step; at++) values.push(at * step);
  return { values, step };
}

/** An axis is its ticks, and the function from a value to a place between `from` and `to`. */
function countingAxis([low, high], from, to) {
  if (low === high) [low, high] = [low - 0.5, high + 0.5];
  const ticks = roundValues(low, high, Math.max((to - from) / 70, 2), 1).values;
  return { ticks, place: (value) => from + ((to - from) * (value - low)) / (high - low) };
}

/** It spans at least a fiftieth of its values, so that what is flat looks flat. */
function linearAxis([low, high], from, to) {
  const missing = Math.max((Math.max(-low, high) / 50 || 1) - (high - low), 0);
  [low, high] = [low >= 0 ? Math.max(low - missing / 2, 0) : low - missing / 2, high + missing / 2];
  const { step } = roundValues(low, high, 5);
  [low, high] = [Math.floor(low / step) * step, Math.ceil(high / step) * step];
  const ticks = Array.from({ length: Math.round((high - low) / step) + 1 }, (_, at) => (Math.round(low / step) + at) * step);
  return { ticks, place: (value) => from + ((to - from) * (value - low)) / (high - low) };
}

/** Over a few powers of ten it has ticks at 1, 2 and 5, and within one it is linear. */
function logAxis([low, high], from, to) {
  if (high < 10 * low) return linearAxis([low, high], from, to);
  const [first, last] = [Math.floor(Math.log10(low)), Math.ceil(Math.log10(high))];
  const [stride, leading] = [Math.ceil((last - first) / 6), last - first <= 3 ? [1, 2, 5] : [1]];
  const all = [];
  for (let power = last + 1; power >= first - stride; power--) {
    if ((last - power) % stride === 0) all.unshift(...leading.map((digit) => Number(`${digit}e${power}`)));
  }
  const ticks = all.slice(all.findLastIndex((tick) => tick <= low), all.findIndex((tick) => tick >= high) + 1);
  return { ticks, place: (value) => from + ((to - from) * Math.log(value / ticks[0])) / Math.log(ticks.at(-1) / ticks[0]) };
}

/** The colour of a palette at a share from 0 to 1. */
function shade(palette, share) {
  const place = Math.min(Math.max(share || 0, 0), 0.9999) * (palette.length - 1);
  const [from, to] = [palette[Math.floor(place)], palette[Math.floor(place) + 1]];
  return `rgb(${from.map((part, at) => Math.round(part + (to[at] - part) * (place % 1)))})`;
}

/** It takes 44 pixels from `y` down. `words` stand under it at their `places`, from 0 to 1. */
function colourBar(palette, y, title, words, places = [0, 0.5, 1]) {
  const steps = Array.from({ length: 50 }, (_, at) =>
    svg("rect", { x: 5 * at, y: y + 17, width: 5.5, height: 10, fill: shade(palette, at / 49) }));
  return svg("g", { class: "scale" }, label(0, y + 12, title), steps,
    places.map((place, at) => label(250 * place, y + 40, words[at], place < 0.01 ? "start" : place > 0.99 ? "end" : "middle")));
}
