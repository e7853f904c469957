// Where the RRHs and their names stand on the map.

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

/** Where everything stands, which is the same in every slot. RRHs with no positions stand in rows.
 *  `discs` has each RRH's {x, y}, the `site` from which it may have been moved, and its `wedge` if it is a sector. */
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
  const groups = sharedDiscs(rrhs, placed);
  const radius = Math.min(Math.max(0.17 * Math.sqrt((width * height) / groups.length), 0.6), groups.length < size ? 13 : 10);
  const shared = groups.map(([r]) => ({ x: x(east[r]), y: y(north[r]), site: [x(east[r]), y(north[r])] }));
  spreadOut(shared, radius, width, height);
  const discs = [];
  groups.forEach((group, at) => group.forEach((r) => (discs[r] = { ...shared[at], wedge: wedgeOf(r, group, rrhs.azimuth_deg) })));
  return { width, height, placed, scale, x, y, radius, discs };
}

/** Return the radius of a user's dot, which is smaller on a small map. */
const dotRadius = ({ height }) => (height < MAP_HEIGHT ? 1.5 : 2.1);

/** Return users with their {x, y} on the map. MVNOs may share a sample of places, so those at one place stand in a small ring. */
function fannedOut(users, layout) {
  const [{ x, y }, crowds] = [layout, new Map()];
  const placed = users.map((user) => ({ ...user, x: x(user.x_m), y: y(user.y_m) }));
  for (const user of placed) crowds.get(`${user.x} ${user.y}`)?.push(user) ?? crowds.set(`${user.x} ${user.y}`, [user]);
  for (const crowd of crowds.values()) {
    if (crowd.length > 1) crowd.forEach((user, at) => Object.assign(user, toward(user, (360 * at) / crowd.length, dotRadius(layout))));
  }
  return placed;
}

/** Return a bar under the map that is a round number of metres long. */
function rulerOf({ width, height, scale }) {
  const metres = 10 ** Math.floor(Math.log10(width / 3 / scale));
  return [
    svg("line", { x1: 0, x2: metres * scale, y1: height + 6, y2: height + 6, stroke: "#1c2430", "stroke-width": 2 }),
    label(6 + metres * scale, height + 10, `${number(metres)} m`),
  ];
}

/** Names beside their discs, in the order `wanted`, wherever one covers no disc and no other name.
 *  A few that a search has `found` are named even where there is no room. */
function siteNames(names, wanted, found, { discs, radius, width, height }) {
  const taken = discs.map(({ x, y }) => [x - radius, y - radius, 2 * radius, 2 * radius]);
  const free = ([x, y, w, h]) =>
    x >= 0 && y >= 0 && x + w <= width && y + h <= height && !taken.some(([a, b, c, d]) => x < a + c && a < x + w && y < b + d && b < y + h);
  return wanted.flatMap((r) => {
    const [text, { x, y }, gap] = [names[r], discs[r], radius + (found.has(r) ? 6 : 2)];
    const w = textWidth(text);
    const sides = [[180, x - w / 2, y + gap], [90, x + gap, y - 7], [270, x - gap - w, y - 7], [0, x - w / 2, y - gap - 14]];
    const { wedge } = discs[r]; // a sector's name stands only on a side that it faces
    const places = sides.filter(([bearing]) => !wedge || angleBetween(bearing, wedge.azimuth) <= 45).map(([, ...corner]) => corner);
    const box = places.map((corner) => [...corner, w, 14]).find(free) ?? (found.has(r) && found.size <= 3 && [Math.min(Math.max(x - w / 2, 0), width - w), y + gap, w, 14]);
    if (!box) return [];
    taken.push(box);
    return label(box[0], box[1] + 11, text, "start", { class: "name", stroke: "white", "stroke-width": 3, "paint-order": "stroke" });
  });
}
