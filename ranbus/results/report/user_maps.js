// Maps of what the sampled users get: their SINR, and their rate.

const USER_MAPS = [
  { key: "sinr_db", title: "SINR", label: "SINR at the serving RRH (dB)", axis: linearAxis },
  { key: "rate_mbps", title: "Rate", label: "Rate (Mbit/s)", axis: logAxis },
];
const USER_KEYS = ["mvno", "x_m", "y_m", "rrh", "sinr_db", "rate_mbps", "unserved"];
const SITE_STYLE = { fill: "white", "fill-opacity": 0.75, stroke: "#1c2430", "stroke-width": 0.8 };

/** Return the sample of a slot's users, each with its RRH, its SINR and its rate. These are null if nobody is served at its place. */
function servedUsers(rrhs, slot) {
  const { rrh, sinr_db: sinr, rate_mbps: rate } = slot.served;
  return usersOf(slot).map((user, u) => ({ ...user, rrh: rrhs.rrh[rrh[u]] ?? null, sinr_db: sinr[u], rate_mbps: rate[u] }));
}

function userSentence({ mvno, rrh, sinr_db: sinr, rate_mbps: rate, unserved }) {
  if (rrh === null) return `A user of ${mvno}: unserved`;
  const rest = unserved ? `; ${shareOfUsers(unserved)} of its users here are unserved` : "";
  return `A user of ${mvno} on ${rrh}: SINR ${number(sinr)} dB, ${number(rate)} Mbit/s${rest}`;
}

/** A dot of radius `r` for a user who is served, with a ring if most at its place are not. */
const servedMark = ({ x, y, unserved }, r, fill) => svg("circle", { class: "served", cx: x, cy: y, r, fill, ...(unserved >= 0.5 && { stroke: ALARM }) });

/** One of the `USER_MAPS`, for the users of `mvno` or else of all. Its scale holds for all slots and MVNOs. */
function userMapCard({ rrhs, details, caption }, slot, layout, { key, title: name, label: unit, axis }, mvno) {
  const { width, height, radius, discs } = layout;
  const scale = axis(extent(details.flatMap(({ served }) => served[key])), 0, 1);
  const users = fannedOut(servedUsers(rrhs, slot).filter((user) => !mvno || user.mvno === mvno), layout);
  const served = users.filter(({ rrh }) => rrh !== null);
  const stranded = users.filter(({ rrh }) => rrh === null);
  const sites = discs.map(({ site, wedge }, r) =>
    rrhShape({ x: site[0], y: site[1], wedge }, Math.min(radius, (wedge ? 3.2 : 1.6) * dotRadius(layout)), { class: "site", ...(slot.capacity[r] ? SITE_STYLE : DOWN_STYLE) }));
  const { keys, bottom } = keyRows([
    discs.some(({ wedge }) => wedge) && [wedgeSymbol(SITE_STYLE), "a sector"],
    discs.some(({ wedge }) => !wedge) && [svg("circle", { r: 3.5, ...SITE_STYLE }), "an RRH"],
    slot.capacity.includes(0) && [svg("circle", { r: 6, ...DOWN_STYLE }), "an RRH that is down"],
    served.some(({ unserved }) => unserved >= 0.5) && [servedMark({ x: 0, y: 0, unserved: 1 }, 2.5, ANYONE), "most are unserved here"],
    stranded.length && [userMark(0, 0, 1), "unserved"],
  ], height + 58, width);
  const ticks = scale.ticks.filter((_, at) => scale.ticks.length <= 8 || at % 2 === 0);
  const node = filled(picture(width, bottom + 2, `Map of the users: ${unit}`), {}, [
    served.map((user) => servedMark(user, dotRadius(layout) * (mvno ? 1.3 : 1), shade(VIRIDIS, scale.place(user[key])))),
    sites, stranded.map((user) => userMark(user.x, user.y, 1)), rulerOf(layout),
    colourBar(VIRIDIS, height + 14, unit, ticks.map((tick) => number(tick)), ticks.map(scale.place)), keys,
  ]);
  const title = `${name} of the users in slot ${slot.slot}`;
  const rows = () => [["slot", ...USER_KEYS], ...users.map((user) => [slot.slot, ...USER_KEYS.map((column) => user[column])])];
  const viewer = new Viewer(title, () => `${caption} · a sample of the users of ${mvno || "each MVNO"}`, rows);
  const spots = (some) => some.map((user) => ({ x: user.x, y: user.y, text: () => userSentence(user) }));
  viewer.show(node, [spots([...served].sort((a, b) => a[key] - b[key])), spots(stranded)]);
  const hint = mvno ? `A sample of the users of ${mvno}.` : "Each MVNO has its own sample, so dots do not count its users.";
  return card(title, quiet(users.length ? hint : "There are no users in this slot."), viewer.parts);
}
