// One slot: the map, each MVNO's slice, and the tables behind them.

const RRH_COLUMNS = [["RRH", "rrh", String], ["congestion", "congestion"], ["users", "users"], ["capacity", "capacity"], ["price", "price"]];
const MVNO_COLUMNS = [
  ["MVNO", "mvno", String], ["state", "state", String], ["users", "users"], ["unserved", "unserved"], ["resources", "resources"],
  ["cost", "cost"], ["price weight", "price_weight"],
  ["reply p50 (ms)", "reply_p50_s", milliseconds], ["p99", "reply_p99_s", milliseconds], ["max", "reply_max_s", milliseconds],
  ["computing p50 (ms)", "compute_p50_s", milliseconds], ["waiting p50 (ms)", "wait_p50_s", milliseconds],
];
const [SHADES, LEAST_COLUMN] = [21, 10];

/** A row for each MVNO and a column for each RRH. Colour shows where a slice is more or less than that MVNO's usual one. */
function slicesCard(rrhs, slot, page) {
  const { mvnos } = slot;
  const used = [...rrhs.rrh.keys()].filter((r) => slot.congestion[r] > 0);
  const title = "Each MVNO's slice of each RRH";
  if (!used.length) return wide(card(title, quiet("Nobody is served in this slot.")));
  const usual = mvnos.map(({ shares }) => used.reduce((sum, r) => sum + shares[r], 0) / used.length);
  const excess = (m, r) => (usual[m] ? mvnos[m].shares[r] / usual[m] - 1 : 0);
  let [mostM, mostR] = [0, used[0]];
  for (const m of mvnos.keys()) for (const r of used) if (Math.abs(excess(m, r)) > Math.abs(excess(mostM, mostR))) [mostM, mostR] = [m, r];
  const span = Math.min(Math.max(Math.ceil(10 * Math.abs(excess(mostM, mostR))) / 10, 0.2), 1);

  const [width, left] = [room(true), 8 + extent(mvnos.map(({ mvno }) => textWidth(shortened(mvno, 16))))[1]];
  const perPage = Math.floor((width - left) / LEAST_COLUMN);
  const pages = Array.from({ length: Math.ceil(rrhs.rrh.length / perPage) }, (_, at) => [...rrhs.rrh.keys()].slice(at * perPage, (at + 1) * perPage));
  const [holder, readout] = [html("div"), html("span", { class: "quiet readout" }, "Point at a cell to read it.")];
  const holds = (m, r) => `${mvnos[m].mvno} holds ${percent(mvnos[m].shares[r])} of ${rrhs.rrh[r]}`;

  function draw(at) {
    const shown = pages[(page.at = Math.min(at, pages.length - 1))];
    const [column, row] = [Math.min((width - left) / pages[0].length, 110), mvnos.length > 12 ? 15 : 26];
    const [floor, names] = [row * mvnos.length, shown.map((r) => shortened(rrhs.rrh[r], 20))];
    const longest = extent(names.map(textWidth))[1];
    const upright = longest < column - 4;
    const paths = Array(SHADES).fill(""); // one for each colour, as an element for each cell would be slow
    const figures = mvnos.map(({ shares }, m) => shown.map((r, c) => {
      const [x, y, level] = [left + c * column, m * row, Math.min(Math.max(excess(m, r) / span, -1), 1)];
      if (!slot.congestion[r]) return null;
      paths[Math.round(((level + 1) * (SHADES - 1)) / 2)] += `M${x} ${y}h${column - 1}v${row - 1}h${1 - column}z`;
      return column > 42 && label(x + column / 2, y + row / 2 + 3, percent(shares[r]), "middle", { fill: Math.abs(level) > 0.7 ? "white" : "black" });
    }));
    const top = floor + (upright ? 20 : longest + 10);
    function hover(event) {
      const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(node.getScreenCTM().inverse());
      const [m, r] = [Math.floor(y / row), shown[Math.floor((x - left) / column)]];
      if (mvnos[m] && r >= 0) readout.textContent = holds(m, r);
    }
    const node = filled(picture(width, top + 46, "Slices by MVNO and RRH", { pointermove: hover }), {}, [
      paths.map((d, level) => d && svg("path", { class: "cells", d, fill: shade(BLUE_TO_RED, level / (SHADES - 1)) })), figures,
      mvnos.map(({ mvno }, m) => label(left - 6, (m + 0.5) * row + 3, shortened(mvno, 16), "end")),
      names.map((name, c) => label(0, 0, name, upright ? "middle" : "end", {
        class: "column", "font-size": Math.min(column - 1, 11),
        transform: `translate(${left + (c + 0.5) * column + 3 * !upright} ${floor + (upright ? 13 : 4)}) rotate(${upright ? 0 : -90})`,
      })),
      colourBar(BLUE_TO_RED, top, "Beside that MVNO's mean slice", [`${percent(span)} less`, "the same", span < 1 ? `${percent(span)} more` : "twice or more"]),
    ]);
    refill(holder, node);
  }
  draw(page.at);
  const finding = Math.abs(excess(mostM, mostR)) < 0.01
    ? "Each MVNO holds the same share of every RRH in use, to within 1% of that share."
    : `The most unusual slice: ${holds(mostM, mostR)}, against ${percent(usual[mostM])} on average.`;
  const ranges = pages.map((shown) => `${number(shown[0] + 1)} to ${number(shown.at(-1) + 1)} of ${number(rrhs.rrh.length)}`);
  const rows = () => [["mvno", "rrh", "share"], ...mvnos.flatMap(({ mvno, shares }) => shares.map((share, r) => [mvno, rrhs.rrh[r], share]))];
  return wide(card(title, quiet(finding + (used.length < rrhs.rrh.length ? " An empty column has no users." : "")),
    pages.length > 1 && html("div", { class: "controls" }, chooser("RRHs", ranges, page.at, draw)),
    holder, html("div", { class: "foot" }, readout, savers(title, holder, rows))));
}

/** What the map can be coloured by. Each scale starts at 0 and holds for all slots, so that what is even looks even. */
function colourings({ details }, slot) {
  const bySlots = (title, values, least = 0) => ({ title, values, top: Math.max(extent(details.flatMap(values))[1], least) || 1 });
  return [
    bySlots("congestion", (one) => one.congestion, 1),
    bySlots("users", (one) => one.congestion.map((value, r) => value * one.capacity[r])),
    bySlots("capacity", (one) => one.capacity),
    bySlots("price", (one) => one.price),
    ...slot.mvnos.map(({ mvno, shares }) => ({ title: `slice of ${mvno}`, values: () => shares, top: extent(shares)[1] || 1 })),
  ];
}

/** The slider and the views that it drives. `choice` keeps what the reader chose, for when the page is drawn anew. */
function slotSection(cluster, choice) {
  const { details, rrhs } = cluster;
  const [views, shown, colours, layout] = [html("div"), html("output"), html("span"), mapLayout(cluster, room(false))];
  const slider = html("input", { id: "slot", type: "range", max: details.length - 1, value: choice.slot, input: draw });
  function draw() {
    const slot = details[(choice.slot = Number(slider.value))];
    const options = colourings(cluster, slot);
    const titles = options.map(({ title }) => title);
    const chosen = Math.max(titles.indexOf(choice.colour), 0);
    const some = slot.mvnos.length < cluster.mvno_count ? `: the largest ${slot.mvnos.length} of ${number(cluster.mvno_count)}` : "";
    const busiest = rrhs.rrh
      .map((rrh, r) => ({ rrh, congestion: slot.congestion[r], users: slot.congestion[r] * slot.capacity[r], capacity: slot.capacity[r], price: slot.price[r] }))
      .sort((a, b) => b.congestion - a.congestion);
    shown.textContent = ` ${slot.slot}`;
    refill(colours, chooser("Colour", titles, chosen, (at) => ((choice.colour = titles[at]), draw())));
    refill(views, grid(
      mapCard(rrhs, slot, layout, options[chosen]),
      card("RRHs, the most congested first", table(RRH_COLUMNS, busiest)),
      slicesCard(rrhs, slot, choice.page),
      wide(card(`MVNOs and their latency${some}`, table(MVNO_COLUMNS, slot.mvnos))),
    ));
  }
  draw();
  const total = cluster.edges.length - 1;
  const thinned = details.length < total && quiet(`${details.length} of ${number(total)} slots are included.`);
  return [html("div", { class: "controls" }, details.length > 1 && html("label", {}, "Slot ", slider, shown), colours, thinned), views];
}
