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

/** Names beside their discs, in the order `wanted`, wherever one covers no disc and no other name.
 *  A few that a search has `found` are named even where there is no room. */
function siteNames(names, wanted, found, { discs, radius, width, height }) {
  const taken = discs.map(({ x, y }) => [x - radius, y - radius, 2 * radius, 2 * radius]);
  const free = ([x, y, w, h]) =>
    x >= 0 && y >= 0 && x + w <= width && y + h <= height && !taken.some(([a, b, c, d]) => x < a + c && a < x + w && y < b + d && b < y + h);
  return wanted.flatMap((r) => {
    const [text, { x, y }, gap] = [names[r], discs[r], radius + (found.has(r) ? 6 : 2)];
    const w = textWidth(text);
    const places = [[x - w / 2, y + gap], [x + gap, y - 7], [x - gap - w, y - 7], [x - w / 2, y - gap - 14]];
    const box = places.map((corner) => [...corner, w, 14]).find(free) ?? (found.has(r) && found.size <= 3 && [Math.min(Math.max(x - w / 2, 0), width - w), y + gap, w, 14]);
    if (!box) return [];
    taken.push(box);
    return label(box[0], box[1] + 11, text, "start", { class: "name", stroke: "white", "stroke-width": 3, "paint-order": "stroke" });
  });
}
