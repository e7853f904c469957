// Each MVNO's slice of each RRH, as a grid.

const [SHADES, LEAST_COLUMN] = [21, 10];

/** Return what MVNO `m` holds of RRH `r`, in words. */
function sliceSentence(rrhs, { mvnos, capacity }, m, r) {
  return capacity[r] ? `${mvnos[m].mvno} holds ${percent(mvnos[m].shares[r])} of ${rrhs.rrh[r]}` : `${rrhs.rrh[r]} is down`;
}

/** A row for each MVNO and a column for each RRH. Colour shows where a slice is more or less than that MVNO's usual one.
 *  The RRHs stand in order of name, a `page` at a time. The rows and columns that a search has `found` are framed. */
function slicesCard({ rrhs, caption }, slot, page, found) {
  const { mvnos } = slot;
  const isShared = rrhs.rrh.map((_, r) => slot.congestion[r] > 0 || mvnos.some(({ shares }) => shares[r] > 0));
  const used = [...rrhs.rrh.keys()].filter((r) => isShared[r]);
  const title = `Each MVNO's slice of each RRH in slot ${slot.slot}`;
  if (!used.length) return wide(card(title, quiet("Nobody is served in this slot.")));
  const usual = mvnos.map(({ shares }) => used.reduce((sum, r) => sum + shares[r], 0) / used.length);
  const excess = (m, r) => (usual[m] ? mvnos[m].shares[r] / usual[m] - 1 : 0);
  let [mostM, mostR] = [0, used[0]];
  for (const m of mvnos.keys()) for (const r of used) if (Math.abs(excess(m, r)) > Math.abs(excess(mostM, mostR))) [mostM, mostR] = [m, r];
  const span = Math.min(Math.max(Math.ceil(10 * Math.abs(excess(mostM, mostR))) / 10, 0.2), 1);

  const rowNames = distinctLabels(mvnos.map(({ mvno }) => mvno), 16);
  const [width, left] = [room(true), 8 + extent(rowNames.map(textWidth))[1]];
  const perPage = Math.floor((width - left - 2) / LEAST_COLUMN);
  const pages = Array.from({ length: Math.ceil(rrhs.rrh.length / perPage) }, (_, at) => rrhs.order.slice(at * perPage, (at + 1) * perPage));
  if (found.rrhs.size && !pages[page.at]?.some((r) => found.rrhs.has(r))) page.at = pages.findIndex((shown) => shown.some((r) => found.rrhs.has(r)));
  const holds = (m, r) => sliceSentence(rrhs, slot, m, r);
  const rows = () => [
    ["slot", "mvno", "rrh", "state", "share", "excess over the MVNO's mean share"],
    ...mvnos.flatMap(({ mvno, shares }, m) => rrhs.order.map((r) =>
      [slot.slot, mvno, rrhs.rrh[r], rrhRow(rrhs, slot, r).state, shares[r], isShared[r] ? Number(excess(m, r).toFixed(4)) : null])),
  ];
  const ranges = pages.map((shown) => `${rrhs.labels[shown[0]]} to ${rrhs.labels[shown.at(-1)]}`);
  const viewer = new Viewer(title, () => caption + (pages.length > 1 ? ` · ${ranges[page.at]}, of ${count(rrhs.rrh.length, "RRH")}` : ""), rows);

  function draw(at) {
    const shown = pages[(page.at = Math.min(at, pages.length - 1))];
    const [column, row] = [Math.min((width - left - 2) / pages[0].length, 110), mvnos.length > 12 ? 15 : 26];
    const [floor, names] = [row * mvnos.length, shown.map((r) => rrhs.labels[r] + (slot.capacity[r] ? "" : " (down)"))];
    const longest = extent(names.map(textWidth))[1];
    const isLevel = longest < column - 4;
    const paths = Array(SHADES).fill(""); // one for each colour, as an element for each cell would be slow
    const figures = mvnos.map(({ shares }, m) => shown.map((r, c) => {
      const [x, y, level] = [left + c * column, m * row, Math.min(Math.max(excess(m, r) / span, -1), 1)];
      if (!isShared[r]) return null;
      paths[Math.round(((level + 1) * (SHADES - 1)) / 2)] += `M${x} ${y}h${column - 1}v${row - 1}h${1 - column}z`;
      return column > 42 && label(x + column / 2, y + row / 2 + 3, percent(shares[r]), "middle", { fill: Math.abs(level) > 0.7 ? "white" : "black" });
    }));
    const top = floor + (isLevel ? 20 : longest + 10);
    const frame = (x, y, w, h) => svg("rect", { class: "found", x: x - 0.5, y: Math.max(y - 0.5, 1), width: w, height: h, ...FOUND_STYLE });
    const { keys, bottom } = keyRows([
      shown.some((r) => !isShared[r]) && [svg("rect", { x: -5, y: -5, width: 10, height: 10, fill: "white", stroke: "#98a2b0" }), "an RRH with no users"],
    ], top + 44, width);
    const node = filled(picture(width, bottom + 2, "Slices by MVNO and RRH"), {}, [
      paths.map((d, level) => d && svg("path", { class: "cells", d, fill: shade(BLUE_TO_RED, level / (SHADES - 1)) })), figures,
      rowNames.map((name, m) => label(left - 6, (m + 0.5) * row + 3, name, "end", { class: "row" })),
      shown.map((r, c) => found.rrhs.has(r) && frame(left + c * column, 0, column, floor - 1)),
      [...found.mvnos].map((m) => frame(left, m * row, column * shown.length, row)), keys,
      names.map((name, c) => label(0, 0, name, isLevel ? "middle" : "end", {
        class: "column", ...(found.rrhs.has(shown[c]) && { fill: FOUND_STYLE.stroke }), "font-size": Math.min(column - 1, 11),
        transform: `translate(${left + (c + 0.5) * column + 3 * !isLevel} ${floor + (isLevel ? 13 : 4)}) rotate(${isLevel ? 0 : -90})`,
      })),
      colourBar(BLUE_TO_RED, top, "Beside that MVNO's mean slice", [`${percent(span)} less`, "the same", span < 1 ? `${percent(span)} more` : "twice or more"]),
    ]);
    viewer.show(node, mvnos.map((_, m) => shown.map((r, c) => ({ x: left + (c + 0.5) * column, y: (m + 0.5) * row, text: () => holds(m, r) }))));
  }
  draw(page.at);
  const finding = Math.abs(excess(mostM, mostR)) < 0.01
    ? "Each MVNO holds the same share of every RRH in use, to within 1% of that share."
    : `The most unusual slice: ${holds(mostM, mostR)}, against ${percent(usual[mostM])} on average.`;
  return wide(card(title, quiet(finding), pages.length > 1 && html("div", { class: "controls" }, chooser("RRHs", ranges, page.at, draw)), viewer.parts));
}
