// Fitting names, sentences and keys into a picture.

const pen = document.createElement("canvas").getContext("2d");
pen.font = "11px sans-serif";
const textWidth = (text) => pen.measureText(text).width;

/** Cut in the middle, as cells' names often differ only at their ends. */
function shortened(text, length) {
  const [letters, half] = [[...text], Math.floor(length / 2)];
  return letters.length > length ? [...letters.slice(0, half - 1), "…", ...letters.slice(-half)].join("") : text;
}

/** Return the indices of each set of equal texts. */
function clashes(texts) {
  const groups = new Map();
  texts.forEach((text, at) => groups.get(text)?.push(at) ?? groups.set(text, [at]));
  return [...groups.values()].filter((group) => group.length > 1);
}

/** Shorten names so that no two look alike. Those that would show where they differ, or else get a number. */
function distinctLabels(names, length) {
  const labels = names.map((name) => shortened(name, length));
  for (const group of clashes(labels)) {
    const words = group.map((at) => [...names[at]]);
    const common = words[0].findIndex((letter, i) => words.some((word) => word[i] !== letter));
    const [from, size] = [Math.max(common - 4, 4), length - 6];
    words.forEach((word, i) => {
      if (word.length <= length) return;
      labels[group[i]] = [...word.slice(0, 4), "…", ...word.slice(from, from + size), from + size < word.length ? "…" : ""].join("");
    });
  }
  for (const at of clashes(labels).flat()) labels[at] += ` #${at + 1}`;
  return labels;
}

/** Break a text into lines that fit `width`, between words where that is possible. */
function wrapped(text, width) {
  const lines = [""];
  for (const part of text.split(/(?<= )/).flatMap((word) => (textWidth(word) > width ? [...word] : [word]))) {
    if (lines.at(-1) && textWidth(lines.at(-1) + part) > width) lines.push("");
    lines[lines.length - 1] += part;
  }
  return lines;
}

/** Lay out a key in rows from `top` down. An entry is its symbol, drawn about the origin, and its text. */
function keyRows(entries, top, width) {
  let [x, y] = [0, top + 14];
  const keys = entries.filter(Boolean).map(([symbol, text]) => {
    const [lines, size] = [wrapped(text, width - 30), 42 + textWidth(text)];
    if (x && x + size > width) [x, y] = [0, y + 16];
    const key = svg("g", { class: "key", transform: `translate(${x + 12} ${y - 4})` }, symbol, lines.map((line, at) => label(16, 4 + 13 * at, line)));
    [x, y] = [x + size, y + 13 * (lines.length - 1)];
    return key;
  });
  return { keys, bottom: keys.length ? y + 6 : top };
}
