// One slot: the map, and each MVNO's slice.

/** RRHs coloured by congestion or by one MVNO's share, over the users. With no positions, in rows. */
function map(rrhs, slot, mvno) {
  const [width, height, margin] = [540, 400, 22];
  const placed = rrhs.x_m.every((x) => x !== null);
  const columns = Math.ceil(Math.sqrt(1.5 * rrhs.rrh.length));
  const east = placed ? rrhs.x_m : rrhs.rrh.map((_, r) => r % columns);
  const north = placed ? rrhs.y_m : rrhs.rrh.map((_, r) => -Math.floor(r / columns));
  const [usersEast, usersNorth] = placed ? slot.users : [[], []];
  const room = placed ? 0 : 0.5;
  const [[west, eastmost], [south, northmost]] = [extent([...east, ...usersEast]), extent([...north, ...usersNorth])];
  const scale = Math.min(
    (width - 2 * margin) / (eastmost - west + 2 * room || 1),
    (height - 2 * margin - 14) / (northmost - south + 2 * room || 1),
  );
  const x = (value) => width / 2 + scale * (value - (west + eastmost) / 2);
  const y = (value) => (height - 14) / 2 - scale * (value - (south + northmost) / 2);

  const values = mvno ? mvno.shares : slot.congestion;
  const range = extent(values.filter((_, r) => slot.capacity[r] > 0));
  const radius = Math.min(Math.max(70 / Math.sqrt(east.length), 2.5), 11);
  const sites = rrhs.rrh.map((name, r) => {
    const up = slot.capacity[r] > 0;
    const facts = up
      ? `congestion ${precise(slot.congestion[r])}, capacity ${number(slot.capacity[r])}, price ${number(slot.price[r])}`
      : "unavailable";
    const look = up
      ? { fill: shade((values[r] - range[0]) / (range[1] - range[0])), stroke: "#1c2430", "stroke-width": 0.6 }
      : { fill: "white", stroke: COLOURS[1], "stroke-width": 2, "stroke-dasharray": "3 2" };
    return [
      svg("circle", { class: "rrh", cx: x(east[r]), cy: y(north[r]), r: radius, ...look },
        svg("title", {}, `${name}${rrhs.class[r] && ` (${rrhs.class[r]})`}: ${facts}`)),
      east.length <= 20 && svg("text", { x: x(east[r]), y: y(north[r]) + radius + 11, "text-anchor": "middle" }, name.slice(0, 20)),
    ];
  });
  const users = usersEast.map((value, u) => userMark(x(value), y(usersNorth[u]), slot.unserved[u]));
  const unserved = slot.unserved.some(Boolean) ? " Red crosses are where nobody is served, and orange dots where some are not." : "";
  const ruler = 10 ** Math.floor(Math.log10(200 / scale));
  return [
    svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "Map of the RRHs and users" }, users, sites,
      placed && [
        svg("line", { x1: 4, x2: 4 + ruler * scale, y1: height - 5, y2: height - 5, stroke: "#1c2430", "stroke-width": 2 }),
        svg("text", { x: 10 + ruler * scale, y: height - 2 }, `${number(ruler)} m`),
      ]),
    colourBar(mvno ? "Share of resources" : "Congestion", range),
    quiet(`${placed ? "Grey dots are a sample of the users." : "These RRHs have no positions."} A dashed ring is unavailable.${unserved}`),
  ];
}

/** One of the sample of users, by the share of those at its place who are unserved. */
function userMark(x, y, unserved) {
  const title = unserved > 0 && svg("title", {}, `${number(100 * unserved)}% unserved`);
  if (unserved >= 1) return svg("path", { class: "stranded", d: `M${x - 2.5} ${y - 2.5}l5 5m0 -5l-5 5`, stroke: "#c1121f", "stroke-width": 1.3 }, title);
  return svg("circle", { cx: x, cy: y, r: 1.4 + 1.6 * unserved, fill: unserved ? COLOURS[4] : "#98a2b0" }, title);
}

/** A row for each MVNO and a column for each RRH. */
function slices(rrhs, { mvnos }) {
  const [columns, rowHeight] = [rrhs.rrh.length, Math.min(Math.max(Math.floor(390 / mvnos.length), 17), 80)];
  const top = extent(mvnos.flatMap((mvno) => mvno.shares))[1] || 1;
  const readout = html("p", { class: "quiet readout" }, "A column for each RRH; point at a cell to read it.");
  function hover(event) {
    const mvno = mvnos[Math.min(Math.floor(event.offsetY / rowHeight), mvnos.length - 1)];
    const r = Math.min(Math.floor((event.offsetX / canvas.clientWidth) * columns), columns - 1);
    readout.textContent = `${mvno.mvno} holds ${number(100 * mvno.shares[r], 3)}% of ${rrhs.rrh[r]}`;
  }
  const size = { width: Math.min(columns, 4000), height: mvnos.length, style: `height: ${rowHeight * mvnos.length}px` };
  const canvas = html("canvas", { ...size, role: "img", "aria-label": "Slices by MVNO and RRH", pointermove: hover });
  const pen = canvas.getContext("2d");
  mvnos.forEach((mvno, m) => mvno.shares.forEach((share, r) => {
    pen.fillStyle = shade(share / top);
    pen.fillRect(Math.floor((r * size.width) / columns), m, 1, 1);
  }));
  const names = mvnos.map((mvno) => html("div", { style: `line-height: ${rowHeight}px` }, mvno.mvno));
  return [html("div", { class: "heat" }, html("div", {}, names), canvas), colourBar("Share of resources", [0, top]), readout];
}

const MVNO_COLUMNS = [
  ["MVNO", "mvno", String], ["state", "state", String], ["users", "users"], ["unserved", "unserved"], ["resources", "resources"],
  ["cost", "cost"], ["price weight", "price_weight"],
  ["reply p50 (ms)", "reply_p50_s", milliseconds], ["p99", "reply_p99_s", milliseconds], ["max", "reply_max_s", milliseconds],
  ["computing p50 (ms)", "compute_p50_s", milliseconds], ["waiting p50 (ms)", "wait_p50_s", milliseconds],
];

/** The slider and the views that it drives. */
function slotSection(cluster) {
  const { details, rrhs } = cluster;
  const [views, shown, colouring] = [html("div"), html("output"), html("span")];
  const slider = html("input", { id: "slot", type: "range", max: details.length - 1, value: 0, input: draw });
  let name = null;
  function draw() {
    const slot = details[slider.value];
    const names = slot.mvnos.map((mvno) => mvno.mvno);
    const options = ["congestion", ...names.map((mvno) => `slice of ${mvno}`)];
    const some = names.length < cluster.mvno_count ? `: the largest ${names.length} of ${number(cluster.mvno_count)}` : "";
    shown.textContent = ` ${slot.slot}`;
    colouring.replaceChildren(chooser("Colour", options, names.indexOf(name) + 1, (at) => ((name = names[at - 1]), draw())));
    views.replaceChildren(grid(
      card(`RRHs and users in slot ${slot.slot}`, map(rrhs, slot, slot.mvnos[names.indexOf(name)])),
      card("Each MVNO's slice", slices(rrhs, slot)),
      wide(card(`MVNOs and their latency${some}`, table(MVNO_COLUMNS, slot.mvnos))),
    ));
  }
  draw();
  const total = cluster.edges.length - 1;
  const thinned = details.length < total && quiet(`${details.length} of ${number(total)} slots are included.`);
  return [html("div", { class: "controls" }, html("label", {}, "Slot ", slider, shown), colouring, thinned), views];
}
