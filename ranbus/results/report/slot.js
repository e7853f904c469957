// One slot: the controls that choose it, its pictures, and the tables behind them.

const RRH_COLUMNS = [["RRH", "rrh", String], ["state", "state", String], ["congestion", "congestion"], ["users", "users"], ["capacity", "capacity"], ["price", "price"]];
const MVNO_COLUMNS = [
  ["MVNO", "mvno", String], ["state", "state", String], ["users", "users"], ["unserved", "unserved"], ["resources", "resources"],
  ["cost", "cost"], ["price weight", "price_weight"],
  ["reply p50 (ms)", "reply_p50_s", milliseconds], ["p99", "reply_p99_s", milliseconds], ["max", "reply_max_s", milliseconds],
  ["computing p50 (ms)", "compute_p50_s", milliseconds], ["waiting p50 (ms)", "wait_p50_s", milliseconds],
];

/** What the map can be coloured by. Each scale starts at 0, so that what is even looks even.
 *  A slice's scale ends at its largest in this slot, and the other scales hold for all slots. */
function colourings({ details }, slot) {
  function bySlots(title, key, label, least = 0) {
    const values = (one) => one[key].map((value, r) => (one.capacity[r] > 0 ? value : null));
    return { title, label, values, format: number, top: Math.max(extent(details.flatMap(values))[1], least) || 1 };
  }
  const names = distinctLabels(slot.mvnos.map(({ mvno }) => mvno), 30);
  return [
    bySlots("congestion", "congestion", "Congestion (users / capacity)", 1),
    bySlots("users", "load", "Users"),
    bySlots("capacity", "capacity", "Capacity (users)"),
    bySlots("price", "price", "Price"),
    ...slot.mvnos.map(({ mvno, shares }, m) =>
      ({ mvno, title: `slice of ${mvno}`, label: `Slice of ${names[m]}`, values: () => shares, format: percent, top: extent(shares)[1] || 1 })),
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
  const result = html("p", { id: "result", "aria-live": "polite" });
  const placeOf = (number) => details.indexOf(leastBy(details, ({ slot }) => Math.abs(slot - number)));
  const slider = html("input", { id: "slot", type: "range", max: details.length - 1, value: placeOf(choice.slot), input: draw });
  function draw() {
    const slot = details[Number(slider.value)];
    const [options, found] = [colourings(cluster, slot), searched(run, cluster, slot, choice.search)];
    const titles = options.map(({ title }) => title);
    const chosen = Math.max(titles.indexOf(choice.colour), 0);
    const listed = [...(found.rrhs.size ? found.rrhs : rrhs.rrh.keys())].map((r) => rrhRow(rrhs, slot, r));
    listed.sort((a, b) => (b.congestion ?? Number.MAX_VALUE) - (a.congestion ?? Number.MAX_VALUE));
    const order = listed.some(({ state }) => state === "down") ? "those that are down, then the most congested" : "the most congested first";
    choice.slot = slot.slot;
    shown.textContent = ` ${slot.slot}`;
    slider.setAttribute("aria-valuetext", `slot ${slot.slot}`);
    result.textContent = found.text;
    refill(colours, chooser("Colour", titles, chosen, (at) => ((choice.colour = titles[at]), draw())));
    refill(views, grid(
      mapCard(cluster, slot, layout, options[chosen], found.rrhs),
      card(`RRHs${found.rrhs.size ? " found" : ""}, ${order}`, table(RRH_COLUMNS, listed)),
      slicesCard(cluster, slot, choice.page, found),
      wide(card(`MVNOs and their latency${partOf(slot.mvnos.length, cluster.mvno_count, "MVNO")}`, table(MVNO_COLUMNS, slot.mvnos))),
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
  const controls = html("div", { class: "controls" }, details.length > 1 && html("label", {}, "Slot ", slider, shown), colours,
    ["RRH", "MVNO"].map((noun) => searchField(noun, choice.search, draw)), thinned);
  return { views: [controls, result, views], turnTo };
}
