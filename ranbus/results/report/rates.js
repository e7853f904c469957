// Charts of what users get: slot by slot, and as a distribution in one slot.

const [SATISFIED, RATE] = ["Users who get their rate (%)", "Rate (Mbit/s)"];
const WISH_STYLE = { "stroke-dasharray": "3 3", "stroke-width": 1 };

/** Return the options for a chart of rates. Its axis is logarithmic, unless that would hide a rate of 0. */
const rateAxis = (series) => (series.some(({ y }) => y.includes(0)) ? { fromZero: true } : { log: true });

function ratesBySlot({ slots, demand, mvno_count: mvnos }, options) {
  const x = slots.map((row) => row.slot);
  const shares = demand.slice(0, MOST_NAMED - 1).map(({ name, satisfied }) => ({ name, x, y: inPercent(satisfied) }));
  const everyone = { name: "all users", x, y: inPercent(slots.map((row) => row.satisfied)), style: { stroke: INK, "stroke-width": 2.5, "stroke-dasharray": "1 5", "stroke-linecap": "round" } };
  const medians = demand.map(({ name, rate_p50_mbps: y }) => ({ name, x, y }));
  const spread = [["mean", "rate_mean_mbps"], ["median", "rate_p50_mbps"], ["5th percentile", "rate_p5_mbps"]].map(([name, key]) => bySlot(name, slots, key));
  return [
    chartCard(`Users who get their rate${partOf(shares.length, mvnos, "MVNO")}`, [...shares, everyone], ["Slot", SATISFIED], { ...options, fromZero: true }),
    chartCard(`Each MVNO's median rate${partOf(medians.length, mvnos, "MVNO")}`, medians, ["Slot", RATE], { ...options, ...rateAxis(medians) }),
    chartCard("Rates of all users in reach", spread, ["Slot", RATE], { ...options, fromZero: true }),
  ];
}

/** Return a line's name and style for each MVNO that has rates in a slot. Colours follow the chart of each MVNO's users if it has them all. */
function distributions({ demand, mvno_count: total }, { mvnos }) {
  const names = demand.length === total ? demand.map(({ name }) => name) : mvnos.map(({ mvno }) => mvno);
  return mvnos.filter(({ rates }) => rates.length).map(({ mvno, rates, rate_mbps: wish }) =>
    ({ name: mvno, rates, wish, named: names.length <= MOST_NAMED, style: lineStyle(names.indexOf(mvno), names.length) }));
}

/** Each MVNO's share of users at or below each rate, with its wish marked. A rate of 0 stands left of a break in the axis. */
function distributionCard(cluster, slot) {
  const series = distributions(cluster, slot);
  const title = `Distribution of rates in slot ${slot.slot}${partOf(slot.mvnos.length, cluster.mvno_count, "MVNO")}`;
  if (!series.length) return wide(card(title, quiet("No user is in reach of an RRH in this slot.")));
  const [width, top, floor] = [room(true), TOP + 8, TOP + 248];
  const [low, high] = extent(series.flatMap(({ rates, wish }) => [wish, ...rates.map(([, rate]) => rate).filter(Boolean)]));
  const anyZero = series.some(({ rates }) => !rates[0][1]);
  const start = LEFT + (anyZero ? 36 : 0);
  const [x, y] = [logAxis([low / 1.02, high * 1.02], start, width - RIGHT), linearAxis([0, 100], floor, top)];
  const spots = series.map(({ name, rates, wish }) => rates.map(([percentile, rate]) => ({
    x: rate ? x.place(rate) : LEFT, y: y.place(percentile),
    text: () => `${name}, percentile ${percentile}: ${number(rate, 5)} Mbit/s; its users want ${precise(wish)}`,
  })));
  const lines = series.map(({ rates, style }, at) => {
    // The curve rises at 0 through the users who get nothing, and runs level from there to the least rate.
    const path = spots[at].map((p, i) => (!i ? `M${p.x} ${p.y}` : rates[i - 1][1] ? `L${p.x} ${p.y}` : `H${p.x}V${p.y}`));
    return svg("path", { class: "distribution", d: path.join(""), fill: "none", ...style, "stroke-width": style["stroke-width"] + 0.5 });
  });
  const pointer = (at, level, fill) => svg("path", { d: `M${at} ${level}l-4.5 -8h9z`, fill });
  // MVNOs that want the same rate share a line, down which their pointers are stacked.
  const wishes = series.map(({ wish, style, named }, at) => {
    const [place, before] = [x.place(wish), named ? series.slice(0, at).filter((other) => other.wish === wish).length : 0];
    return svg("g", { class: "wish" },
      svg("line", { x1: place, x2: place, y1: top, y2: floor, stroke: style.stroke, ...WISH_STYLE }), pointer(place, top + 9 * before, style.stroke));
  });
  const { keys, bottom } = keyRows([...lineKeys(series, spots, "MVNO"), [pointer(0, 4, INK), "the rate that an MVNO's users want"]], floor + BOTTOM, width);
  const ticks = x.ticks.filter((_, at) => at % Math.ceil((34 * x.ticks.length) / (width - start)) === 0);
  const node = filled(picture(width, bottom, "Each MVNO's distribution of rates"), {}, [
    y.ticks.map((tick) => [
      svg("line", { x1: LEFT, x2: width - RIGHT, y1: y.place(tick), y2: y.place(tick), stroke: "#e8ebef" }),
      label(LEFT - 6, y.place(tick) + 4, number(tick), "end", { class: "y" }),
    ]),
    x.ticks.map((tick) => svg("line", { x1: x.place(tick), x2: x.place(tick), y1: top, y2: floor, stroke: "#e8ebef" })),
    ticks.map((tick) => label(x.place(tick), floor + 15, number(tick), "middle", { class: "x" })),
    label(0, 0, "Users at or below that rate (%)", "middle", { transform: `translate(10 ${(top + floor) / 2}) rotate(-90)` }),
    label((LEFT + width - RIGHT) / 2, floor + 31, RATE, "middle"), wishes, lines, keys,
    anyZero && [
      label(LEFT, floor + 15, "0", "middle", { class: "x" }),
      svg("rect", { x: LEFT + 15, y: top - 1, width: 6, height: floor - top + 3, fill: "white" }),
      svg("path", { d: `M${LEFT + 13} ${floor + 4}l4 -8m2 8l4 -8`, stroke: INK }),
    ],
  ]);
  const rows = () => [
    ["slot", "mvno", "percentile", "rate_mbps", "wanted_mbps"],
    ...series.flatMap(({ name, rates, wish }) => rates.map((pair) => [slot.slot, name, ...pair, wish])),
  ];
  const hint = `Users out of every RRH's reach are left out.${anyZero ? " Those who are priced out get 0." : ""}`;
  const viewer = new Viewer(title, () => `${cluster.caption} · ${hint}`, rows);
  viewer.show(node, spots);
  return wide(card(title, quiet(hint), viewer.parts));
}
