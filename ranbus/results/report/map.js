// The map of a cluster's RRHs and users.

const [MAP_HEIGHT, MAP_MARGIN, MOST_LABELS] = [440, 22, 40];

/** Push discs apart until none covers another. Each is {x, y}, and stays within the picture. */
function spreadOut(discs, radius, width, height) {
  const apart = 2 * radius + 1;
  const cellOf = ({ x, y }) => Math.floor(x / apart) * 4096 + Math.floor(y / apart);
  const within = (value, size) => Math.min(Math.max(value, radius), size - radius);
  // Many at one place would take long to part, so all but the first begin on a spiral around it.
  const crowds = new Map();
  for (const disc of discs) {
    const place = `${Math.round(disc.x)} ${Math.round(disc.y)}`;
    const rank = crowds.get(place) ?? 0;
    crowds.set(place, rank + 1);
    disc.x += 0.6 * apart * Math.sqrt(rank) * Math.cos(2.4 * rank);
    disc.y += 0.6 * apart * Math.sqrt(rank) * Math.sin(2.4 * rank);
  }
  for (let pass = 0, moved = true; moved && pass < 1e6 / discs.length; pass++) {
    const cells = new Map();
    moved = false;
    discs.forEach((disc, at) => {
      const cell = cellOf(disc);
      for (const offset of [-4097, -4096, -4095, -1, 0, 1, 4095, 4096, 4097]) {
        for (const other of cells.get(cell + offset) ?? []) {
          const distance = Math.hypot(disc.x - other.x, disc.y - other.y);
          if (distance >= apart - 0.5) continue;
          const [angle, push] = [distance ? Math.atan2(disc.y - other.y, disc.x - other.x) : at, (apart - distance) / 2];
          for (const [one, sign] of [[disc, push], [other, -push]]) {
            [one.x, one.y] = [within(one.x + sign * Math.cos(angle), width), within(one.y + sign * Math.sin(angle), height)];
          }
          moved = true;
        }
      }
      if (!cells.get(cell)?.push(disc)) cells.set(cell, [disc]);
    });
  }
}

/** Where everything stands, which is the same in every slot. RRHs with no positions stand in rows. */
function mapLayout({ rrhs, details }, width) {
  const [size, placed] = [rrhs.rrh.length, rrhs.x_m.every((x) => x !== null)];
  const columns = Math.ceil(Math.sqrt(1.5 * size));
  const height = placed ? Math.min(MAP_HEIGHT, width) : Math.min(MAP_HEIGHT, 70 * Math.ceil(size / columns) + 2 * MAP_MARGIN);
  const east = placed ? rrhs.x_m : rrhs.rrh.map((_, r) => r % columns);
  const north = placed ? rrhs.y_m : rrhs.rrh.map((_, r) => -Math.floor(r / columns));
  const [across, up] = [east, north].map((sites, axis) => extent([...sites, ...(placed ? details.flatMap(({ users }) => users[axis]) : [])]));
  const scaleFor = ([low, high], pixels) => (pixels - 2 * MAP_MARGIN) / (high - low + !placed || 1);
  const scale = Math.min(scaleFor(across, width), scaleFor(up, height));
  const x = (value) => width / 2 + scale * (value - (across[0] + across[1]) / 2);
  const y = (value) => height / 2 - scale * (value - (up[0] + up[1]) / 2);
  const radius = Math.min(Math.max(0.17 * Math.sqrt((width * height) / size), 0.6), 10);
  const discs = east.map((_, r) => ({ x: x(east[r]), y: y(north[r]), site: [x(east[r]), y(north[r])] }));
  spreadOut(discs, radius, width, height);
  return { width, height, placed, scale, x, y, radius, discs };
}

/** Names beside their discs, in the order `wanted`, wherever one covers no disc and no other name. */
function siteNames(names, wanted, { discs, radius, width, height }) {
  const taken = discs.map(({ x, y }) => [x - radius, y - radius, 2 * radius, 2 * radius]);
  const free = ([x, y, w, h]) =>
    x >= 0 && y >= 0 && x + w <= width && y + h <= height && !taken.some(([a, b, c, d]) => x < a + c && a < x + w && y < b + d && b < y + h);
  return wanted.flatMap((r) => {
    const [text, { x, y }, gap] = [shortened(names[r], 20), discs[r], radius + 2];
    const w = textWidth(text);
    const places = [[x - w / 2, y + gap], [x + gap, y - 7], [x - gap - w, y - 7], [x - w / 2, y - gap - 14]];
    const box = places.map((corner) => [...corner, w, 14]).find(free);
    if (!box) return [];
    taken.push(box);
    return label(box[0], box[1] + 11, text, "start", { class: "name", stroke: "white", "stroke-width": 3, "paint-order": "stroke" });
  });
}

/** One of the sample of users, by the share of those at its place who are unserved. */
function userMark(x, y, unserved) {
  const title = unserved > 0 && svg("title", {}, `${percent(unserved)} unserved`);
  if (unserved >= 1) return svg("path", { class: "stranded", d: `M${x - 2.5} ${y - 2.5}l5 5m0 -5l-5 5`, stroke: ALARM, "stroke-width": 1.3 }, title);
  return svg("circle", { cx: x, cy: y, r: 1.4 + 1.6 * unserved, fill: unserved ? COLOURS[4] : "#b8c0cc" }, title);
}

/** RRHs over the users, coloured by `colouring`: its `values(slot)`, from 0 to its `top`. */
function mapCard(rrhs, slot, layout, colouring) {
  const { width, height, placed, scale, x, y, radius, discs } = layout;
  const values = colouring.values(slot);
  const sites = rrhs.rrh.map((name, r) => {
    const up = slot.capacity[r] > 0;
    const facts = up ? `congestion ${precise(slot.congestion[r])}, capacity ${number(slot.capacity[r])}, price ${number(slot.price[r])}` : "unavailable";
    const look = up
      ? { fill: shade(VIRIDIS, values[r] / colouring.top), stroke: "#1c2430", "stroke-width": Math.max(radius / 16, 0.4) }
      : { fill: "white", stroke: ALARM, "stroke-width": radius / 5, "stroke-dasharray": "3 2" };
    return svg("circle", { class: "rrh", cx: discs[r].x, cy: discs[r].y, r: radius, ...look },
      svg("title", {}, `${name}${rrhs.class[r] && ` (${rrhs.class[r]})`}: ${facts}`));
  });
  const moved = discs.filter(({ x: cx, y: cy, site }) => Math.hypot(cx - site[0], cy - site[1]) > radius);
  const ties = svg("path", { d: moved.map((disc) => `M${disc.site}L${disc.x},${disc.y}`).join(""), stroke: INK, "stroke-width": 0.6 });
  const rank = (r) => (slot.capacity[r] > 0 ? values[r] : Number.MAX_VALUE);
  const wanted = [...rrhs.rrh.keys()].sort((a, b) => rank(b) - rank(a)).slice(0, discs.length <= MOST_LABELS ? MOST_LABELS : 5);
  const names = siteNames(rrhs.rrh, wanted, layout);
  const ruler = 10 ** Math.floor(Math.log10(width / 3 / scale));
  const holder = html("div", {}, filled(picture(width, height + 60, "Map of the RRHs and users"), {}, [
    placed && slot.users[0].map((east, u) => userMark(x(east), y(slot.users[1][u]), slot.unserved[u])), ties, sites, names,
    placed && [
      svg("line", { x1: 0, x2: ruler * scale, y1: height + 6, y2: height + 6, stroke: "#1c2430", "stroke-width": 2 }),
      label(6 + ruler * scale, height + 10, `${number(ruler)} m`),
    ],
    colourBar(VIRIDIS, height + 14, colouring.title, [0, 0.5, 1].map((share) => number(share * colouring.top, 3))),
  ]));
  const [low, high] = extent(values.filter((_, r) => slot.capacity[r] > 0));
  const hints = [
    slot.capacity.some(Boolean) && `Values run from ${number(low)} to ${number(high)}.`,
    placed ? "Grey dots are a sample of the users." : "These RRHs have no positions.",
    slot.capacity.includes(0) && "A dashed ring is unavailable.",
    moved.length && "A disc that would cover another is moved aside, with a line to its place.",
    names.length < discs.length && "Point at a disc for its name.",
    slot.unserved.some(Boolean) && "Red crosses are where nobody is served, and orange dots where some are not.",
  ];
  const keys = ["capacity", "price", "congestion"];
  const rows = () => [["rrh", "x_m", "y_m", ...keys], ...rrhs.rrh.map((name, r) => [name, rrhs.x_m[r], rrhs.y_m[r], ...keys.map((key) => slot[key][r])])];
  const title = `RRHs and users in slot ${slot.slot}`;
  return card(title, holder, quiet(hints.filter(Boolean).join(" ")), html("div", { class: "foot" }, savers(title, holder, rows)));
}
