// The map of a cluster's RRHs and users.

const DOWN_STYLE = { fill: "white", stroke: ALARM, "stroke-dasharray": "3 2" };

const ANYONE = "#b8c0cc";

/** One of the sample of users, by the share of those at its place who are unserved, and in its MVNO's `colour` if it has one. */
function userMark(x, y, unserved, colour) {
  if (unserved >= 1) return svg("path", { class: "stranded", d: `M${x - 2.5} ${y - 2.5}l5 5m0 -5l-5 5`, stroke: colour ?? ALARM, "stroke-width": 1.3 });
  if (!colour) return svg("circle", { cx: x, cy: y, r: 1.4 + 1.6 * unserved, fill: unserved ? COLOURS[4] : ANYONE });
  return svg("circle", { class: "user", cx: x, cy: y, r: 1.7 + 1.6 * unserved, fill: unserved ? "white" : colour, stroke: colour, "stroke-width": unserved ? 1 : 0 });
}

/** Return the sample of a slot's users. `mvno` is undefined unless MVNOs have places of their own. */
function usersOf({ users: [east, north], unserved, whose }) {
  return unserved.map((share, u) => ({ x_m: east[u], y_m: north[u], unserved: share, mvno: whose.names[whose.of_user[u]] }));
}

/** Return the colour of each MVNO whose users stand out: the one whose slice is shown, or else all, as far as the colours go.
 *  Colours follow the chart of each MVNO's users. */
function userColours({ demand }, slot, colouring) {
  const charted = demand.map(({ name }) => name);
  const names = colouring.mvno ? [colouring.mvno] : charted.slice(0, COLOURS.length);
  const colourOf = (name) => COLOURS[Math.max(charted.indexOf(name), 0) % COLOURS.length];
  return new Map(names.filter((name) => slot.whose.names.includes(name)).map((name) => [name, colourOf(name)]));
}

/** Return an RRH's figures in a slot. One that is down has no congestion and no price. */
function rrhRow(rrhs, slot, r) {
  const up = slot.capacity[r] > 0;
  return {
    rrh: rrhs.rrh[r], state: up ? "up" : "down", x_m: rrhs.x_m[r], y_m: rrhs.y_m[r],
    congestion: up ? slot.congestion[r] : null, users: slot.load[r], capacity: slot.capacity[r], price: up ? slot.price[r] : null,
    need: slot.need?.[r], azimuth_deg: rrhs.azimuth_deg[r],
  };
}

/** Return the rows of the map's CSV file: each RRH, with the slice that colours it if one does, then each user that is drawn. */
function mapRows(rrhs, slot, { placed }, colouring) {
  const [values, keys] = [colouring.values(slot), ["rrh", "state", "x_m", "y_m", "congestion", "users", "capacity", "price", ...(slot.need ? ["need", "azimuth_deg"] : [])]];
  const columns = [...new Set(["slot", "kind", ...keys, colouring.title, "unserved", ...(slot.whose.names.length ? ["mvno"] : [])])];
  const sites = rrhs.rrh.map((_, r) => ({ kind: "rrh", [colouring.title]: values[r], ...rrhRow(rrhs, slot, r) }));
  const users = placed ? usersOf(slot).map((user) => ({ kind: "user", ...user })) : [];
  return [columns, ...[...sites, ...users].map((row) => columns.map((key) => (key === "slot" ? slot.slot : row[key])))];
}

/** RRHs over the users, coloured by `colouring`: its `values(slot)`, from 0 to its `top`. Those `found` get a ring. */
function mapCard(cluster, slot, layout, colouring, found) {
  const { rrhs, caption } = cluster;
  const { width, height, placed, x, y, radius, discs } = layout;
  const [values, isUp] = [colouring.values(slot), (r) => slot.capacity[r] > 0];
  function facts(r) {
    const [row, name] = [rrhRow(rrhs, slot, r), rrhs.rrh[r] + (rrhs.class[r] ? ` (${rrhs.class[r]})` : "")];
    if (!isUp(r)) return `${name}: down`;
    const slice = colouring.title in row ? "" : `${colouring.title} ${percent(values[r])}, `;
    const start = `${name}: ${slice}congestion ${precise(row.congestion)}`;
    if (!cluster.in_blocks) return `${start}, users ${number(row.users)}, capacity ${number(row.capacity)}, price ${number(row.price)}`;
    return [
      start, `${number(row.need)} of ${number(row.capacity)} blocks needed`, row.users !== null && `users ${number(row.users)}`,
      `price ${number(row.price)} a block`, row.azimuth_deg !== null && `azimuth ${number(row.azimuth_deg)}°`,
    ].filter(Boolean).join(", ");
  }
  const sites = discs.map((disc, r) => rrhShape(disc, radius, {
    class: "rrh",
    ...(isUp(r)
      ? { fill: shade(VIRIDIS, values[r] / colouring.top), stroke: "#1c2430", "stroke-width": Math.max(radius / 16, 0.4) }
      : { ...DOWN_STYLE, "stroke-width": radius / (disc.wedge ? 10 : 5) }),
  }));
  const rings = [...found].map((r) => rrhShape(discs[r], radius + 4, { class: "found", ...FOUND_STYLE }));
  const moved = discs.filter(({ x: cx, y: cy, site }) => Math.hypot(cx - site[0], cy - site[1]) > radius);
  const tieStyle = { stroke: INK, "stroke-width": 0.6 };
  const ties = svg("path", { d: moved.map((disc) => `M${disc.site}L${disc.x},${disc.y}`).join(""), ...tieStyle });
  const rank = (r) => (isUp(r) ? values[r] : Number.MAX_VALUE);
  const highest = [...rrhs.rrh.keys()].sort((a, b) => rank(b) - rank(a)).slice(0, discs.length <= MOST_LABELS ? MOST_LABELS : 5);
  const names = siteNames(rrhs.labels, [...new Set([...[...found].slice(0, MOST_LABELS), ...highest])], found, layout);
  const colours = userColours(cluster, slot, colouring);
  const others = slot.whose.names.length ? ANYONE : undefined;
  const sample = (placed ? usersOf(slot) : []).map((user) => ({ ...user, x: x(user.x_m), y: y(user.y_m), colour: colours.get(user.mvno) ?? others }));
  const users = cluster.in_blocks ? fannedOut(sample, layout) : sample;
  users.sort((a, b) => colours.has(a.mvno) - colours.has(b.mvno));
  const [owners, neutral] = [distinctLabels([...colours.keys()], 30), others && INK];
  const { keys, bottom } = keyRows([
    ...[...colours.values()].map((colour, at) => [svg("circle", { r: 3.5, fill: colour }), `users of ${owners[at]}`]),
    users.some(({ unserved, mvno }) => !unserved && !colours.has(mvno)) && [userMark(0, 0, 0), others ? "users of other MVNOs" : "a sample of the users"],
    users.some(({ unserved }) => unserved > 0 && unserved < 1) && [userMark(0, 0, 0.6, neutral), "some are unserved here"],
    users.some(({ unserved }) => unserved >= 1) && [userMark(0, 0, 1, neutral), "nobody is served here"],
    discs.some(({ wedge }) => wedge) && [wedgeSymbol(SITE_STYLE), "a sector, toward its azimuth"],
    slot.capacity.includes(0) && [svg("circle", { r: 6, ...DOWN_STYLE }), "an RRH that is down"],
    moved.length && [stroke(tieStyle), "from a moved disc to its place"],
    found.size && [svg("circle", { r: 6, ...FOUND_STYLE }), "found by the search"],
  ], height + 58, width);
  const node = filled(picture(width, bottom + 2, "Map of the RRHs and users"), {}, [
    users.map((user) => userMark(user.x, user.y, user.unserved, user.colour)), ties, sites, rings, names,
    placed && rulerOf(layout),
    colourBar(VIRIDIS, height + 14, colouring.label, [0, 0.5, 1].map((share) => colouring.format(share * colouring.top, 3))), keys,
  ]);
  const title = `RRHs and users in slot ${slot.slot}`;
  const viewer = new Viewer(title, () => `${caption} · coloured by ${colouring.title}`, () => mapRows(rrhs, slot, layout, colouring));
  viewer.show(node, [
    rrhs.order.map((r) => ({ ...middleOf(discs[r], radius), text: () => facts(r) })),
    users.filter(({ unserved }) => unserved).map((user) => ({ ...user, text: () => `${percent(user.unserved)} of the users${user.mvno ? ` of ${user.mvno}` : ""} here are unserved` })),
  ]);
  const [low, high] = extent(values.filter((_, r) => isUp(r))).map((value) => colouring.format(value));
  const hints = [slot.capacity.some(Boolean) && `Values run from ${low} to ${high}.`, !placed && "These RRHs have no positions."];
  return card(title, quiet(hints.filter(Boolean).join(" ")), viewer.parts);
}
