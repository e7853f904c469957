// Sectors on a map. Those of one site share a disc, of which each is a wedge that points toward its azimuth.

const [WIDEST_WEDGE, NARROWEST_WEDGE] = [100, 30]; // in degrees

const angleBetween = (one, other) => Math.abs(((((one - other) % 360) + 540) % 360) - 180);

/** Return the point at some distance from {x, y}, on a bearing in degrees clockwise from north. */
function toward({ x, y }, azimuth, distance) {
  const angle = (azimuth * Math.PI) / 180;
  return { x: x + distance * Math.sin(angle), y: y - distance * Math.cos(angle) };
}

/** Return the indices of the RRHs that share each disc. An RRH with no azimuth has a disc of its own,
 *  and sectors that point nearly the same way, as on two frequencies, get different discs. */
function sharedDiscs({ rrh, x_m: east, y_m: north, azimuth_deg: azimuths }, placed) {
  const [groups, byPlace] = [[], new Map()];
  for (const r of rrh.keys()) {
    const place = placed && (azimuths[r] ?? null) !== null ? `${east[r]} ${north[r]}` : r;
    if (!byPlace.has(place)) byPlace.set(place, []);
    const group = byPlace.get(place).find((others) => others.every((other) => angleBetween(azimuths[r], azimuths[other]) >= NARROWEST_WEDGE));
    if (group) group.push(r);
    else byPlace.get(place).push(groups[groups.push([r]) - 1]);
  }
  return groups;
}

/** Return the `azimuth` and the `opening` of an RRH's wedge among the `group` on its disc, or nothing if it is no sector. */
function wedgeOf(r, group, azimuths) {
  if ((azimuths[r] ?? null) === null) return undefined;
  const gaps = group.filter((other) => other !== r).map((other) => angleBetween(azimuths[r], azimuths[other]));
  return { azimuth: azimuths[r], opening: Math.min(WIDEST_WEDGE, ...gaps.map((gap) => 0.85 * gap)) };
}

/** Return an RRH's shape about {x, y}: its `wedge` if it has one, or else a circle. */
function rrhShape({ x, y, wedge }, radius, attributes) {
  if (!wedge) return svg("circle", { cx: x, cy: y, r: radius, ...attributes });
  const [from, to] = [-0.5, 0.5].map((side) => toward({ x, y }, wedge.azimuth + side * wedge.opening, radius));
  const point = (at) => `${at.x.toFixed(2)} ${at.y.toFixed(2)}`;
  return svg("path", { d: `M${point({ x, y })}L${point(from)}A${radius} ${radius} 0 0 1 ${point(to)}z`, "stroke-linejoin": "round", ...attributes });
}

/** Return the middle of an RRH's shape, where a reader points at it. */
const middleOf = (disc, radius) => (disc.wedge ? toward(disc, disc.wedge.azimuth, 0.6 * radius) : { x: disc.x, y: disc.y });

/** Return a wedge for a map's key. */
const wedgeSymbol = (style) => rrhShape({ x: -5, y: 0, wedge: { azimuth: 90, opening: 80 } }, 10, style);
