// One slot: the controls that choose it, its pictures, and the tables behind them.

const RRH_COLUMNS = [["RRH", "rrh", String], ["state", "state", String], ["congestion", "congestion"], ["users", "users"], ["capacity", "capacity"], ["price", "price"], ["owner", "owner", String]];
const RRH_COLUMNS_IN_BLOCKS = [...RRH_COLUMNS.slice(0, 4), ["blocks needed", "need"], ["capacity (blocks)", "capacity"], ["price of a block", "price"], RRH_COLUMNS.at(-1)];
const OWNER_COLUMNS = [["owner", "owner", String], ["users", "users"], ["blocks needed", "need"], ["mean price", "price"], ["mean price paid", "mean_price_paid"], ["profit", "profit"]];
const RATE_COLUMNS = [
  ["satisfied", "satisfied", shareOfUsers], ["5th percentile (Mbit/s)", "rate_p5_mbps"], ["median (Mbit/s)", "rate_p50_mbps"],
  ["mean (Mbit/s)", "rate_mean_mbps"], ["fairness", "fairness"],
];
const MVNO_RATE_COLUMNS = [["MVNO", "mvno", String], ["users", "users"], ["unserved", "unserved"], ["wanted (Mbit/s)", "rate_mbps"], ...RATE_COLUMNS];
const mvnoColumns = ({ in_blocks: inBlocks }) => [
  ["MVNO", "mvno", String], ["state", "state", String], ["users", "users"], ["unserved", "unserved"],
  ...(inBlocks ? [["blocks needed", "need"], ["blocks held", "blocks"]] : [["resources", "resources"]]),
  ["slices on guarantee", "on_guarantee"], ["cost", "cost"], ["at the equilibrium", "equilibrium_cost"], ["regret", "regret"], ["price weight", "price_weight"],
  ["reply p50 (ms)", "reply_p50_s", milliseconds], ["p99", "reply_p99_s", milliseconds], ["max", "reply_max_s", milliseconds],
  ["computing p50 (ms)", "compute_p50_s", milliseconds], ["waiting p50 (ms)", "wait_p50_s", milliseconds],
];

/** What the map can be coloured by. Each scale starts at 0, so that what is even looks even.
 *  A slice's scale ends at its largest in this slot, and the other scales hold for all slots. */
function colourings(cluster, slot) {
  const [{ details }, units] = [cluster, unitsOf(cluster)];
  function bySlots(title, key, label, least = 0) {
    const values = (one) => one[key].map((value, r) => (one.capacity[r] > 0 ? value : null));
    return { title, label, values, format: number, top: Math.max(extent(details.flatMap(values))[1], least) || 1 };
  }
  const names = distinctLabels(slot.mvnos.map(({ mvno }) => mvno), 30);
  return [
    bySlots("congestion", "congestion", `Congestion (${units.congestion.toLowerCase()})`, 1),
    ...(slot.load.includes(null) ? [] : [bySlots("users", "load", "Users")]),
    ...(slot.need ? [bySlots("need", "need", "Blocks needed")] : []),
    bySlots("capacity", "capacity", units.capacity),
    bySlots("price", "price", units.price),
    ...slot.mvnos.map(({ mvno, shares }, m) =>
      ({ mvno, title: `slice of ${mvno}`, label: `Slice of ${names[m]}`, values: () => shares, format: percent, top: extent(shares)[1] || 1 })),
  ];
}

/** Return the cards on what users get in a slot. The maps show the users of `mvno`, or of all if it has none there. */
function whatUsersGet(cluster, slot, layout, mvno) {
  return [
    layout.placed && USER_MAPS.map((map) => userMapCard(cluster, slot, layout, map, slot.whose.names.find((name) => name === mvno))),
    distributionCard(cluster, slot),
    wide(card(`MVNOs and their rates${partOf(slot.mvnos.length, cluster.mvno_count, "MVNO")}`, table(MVNO_RATE_COLUMNS, slot.mvnos))),
  ];
}

/** Return the slider and the `views` that it drives, and `turnTo`, which shows a slot if the report has it.
 *  `choice` keeps what the reader chose, for when the page is drawn anew. */
function slotSection(run, cluster, choice) {
  const { details, rrhs } = cluster;
  const byName = new Intl.Collator("en", { numeric: true });
  rrhs.order ??= [...rrhs.rrh.keys()].sort((a, b) => byName.compare(rrhs.rrh[a], rrhs.rrh[b]));
  rrhs.labels ??= distinctLabels(rrhs.rrh, 20);
  const [views, shown, colours, layout] = [html("div"), html("output"), html("span"), mapLayout(cluster, room(false))];
  const whose = cluster.has_rates && html("span");
  const result = html("p", { id: "result", "aria-live": "polite" });
  const placeOf = (number) => details.indexOf(leastBy(details, ({ slot }) => Math.abs(slot - number)));
  const slider = html("input", { id: "slot", type: "range", max: details.length - 1, value: placeOf(choice.slot), input: draw });
  function draw() {
    const slot = details[Number(slider.value)];
    const [options, found] = [colourings(cluster, slot), searched(run, cluster, slot, choice.search)];
    const titles = options.map(({ title }) => title);
    const chosen = Math.max(titles.indexOf(choice.colour), 0);
    const listed = [...(found.rrhs.size ? found.rrhs : rrhs.rrh.keys())].map((r) => ({ ...rrhRow(rrhs, slot, r), owner: slot.owners.length ? rrhs.owner[r] : null }));
    listed.sort((a, b) => (b.congestion ?? Number.MAX_VALUE) - (a.congestion ?? Number.MAX_VALUE));
    const order = listed.some(({ state }) => state === "down") ? "those that are down, then the most congested" : "the most congested first";
    choice.slot = slot.slot;
    shown.textContent = ` ${slot.slot}`;
    slider.setAttribute("aria-valuetext", `slot ${slot.slot}`);
    result.textContent = found.text;
    refill(colours, chooser("Colour", titles, chosen, (at) => ((choice.colour = titles[at]), draw())));
    const { names } = slot.whose;
    const owners = ["of all MVNOs", ...names.map((name) => `of ${name}`)];
    if (whose) refill(whose, chooser("Rates", owners, names.indexOf(choice.users) + 1, (at) => ((choice.users = names[at - 1]), draw())));
    refill(views, grid(
      mapCard(cluster, slot, layout, options[chosen], found.rrhs),
      card(`RRHs${found.rrhs.size ? " found" : ""}, ${order}`, table(cluster.in_blocks ? RRH_COLUMNS_IN_BLOCKS : RRH_COLUMNS, listed)),
      slot.owners.length > 0 && wide(card("Owners", table(OWNER_COLUMNS, slot.owners))),
      cluster.has_rates && whatUsersGet(cluster, slot, layout, choice.users),
      slicesCard(cluster, slot, choice.page, found),
      wide(card(`MVNOs and their latency${partOf(slot.mvnos.length, cluster.mvno_count, "MVNO")}`, table(mvnoColumns(cluster), slot.mvnos))),
    ));
  }
  function turnTo(number) {
    if (details[placeOf(number)].slot !== number) return;
    slider.value = placeOf(number);
    draw();
  }
  draw();
  const total = cluster.edges.length - 1;
  const thinned = details.length < total && quiet(`${details.length} of ${number(total)} slots are included.`);
  const controls = html("div", { class: "controls" }, details.length > 1 && html("label", {}, "Slot ", slider, shown), colours, whose,
    ["RRH", "MVNO"].map((noun) => searchField(noun, choice.search, draw)), thinned);
  return { views: [controls, result, views], turnTo };
}
