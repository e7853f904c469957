// One run, and one of its clusters in full.

const SLOT_COLUMNS = [
  ["slot", "slot"], ["MVNOs", "mvnos"], ["RRHs", "rrhs"], ["users", "users"], ["unserved", "unserved"], ["rounds", "rounds"],
  ["needed", "needed"], ["gap", "gap"], ["misplaced", "misplaced"], ["congestion", "mean_congestion"],
  ["price of anarchy", "price_of_anarchy", precise], ["profit", "profit"], ["price paid", "mean_price_paid"],
  ["slices on guarantee", "on_guarantee"], ["messages in", "messages_in"], ["status", "status", String],
];
const SLOT_RATE_COLUMNS = [["slot", "slot"], ["users", "users"], ["unserved", "unserved"], ["blocks needed", "need"], ...RATE_COLUMNS];
const EVENT_COLUMNS = [
  ["", "show", () => html("button", { type: "button" }, "Show")], ["event", "kind", String], ["who", "subject", String],
  ["slot", "slot"], ["round in the slot", "round"], ["round of the run", "at"],
  ["detail", "detail", String], ["rounds until 0.01% are misplaced", "rounds_to_settle"], ["to a gap of 1e-9", "rounds_to_1e-9"],
];

const ROUND = "Round of the run";

const bySlot = (name, rows, key) => ({ name, x: rows.map((row) => row.slot), y: rows.map((row) => row[key]) });
const byRound = (name, cluster, key) => ({ name, x: cluster.rounds, y: cluster[key], edges: cluster.edges });
const learnerOf = ({ learner }) => (learner === "exponential" ? "exponential (our variant)" : learner);
const story = (sentences) => html("section", { class: "card story" }, sentences.map((text) => html("p", {}, text)));
const section = (heading, ...content) => [html("h2", { tabindex: -1 }, heading), content];
const partOf = (shown, total, noun) => (shown < total ? `: ${number(shown)} of ${count(total, noun)}` : "");

/** Return charts of each owner's price, profit and users, beside a monopoly's where that is known. */
function ownersBySlot(cluster, x, options) {
  const { owners, slots } = cluster;
  const each = (key) => owners.map(({ name, [key]: y }) => ({ name, x, y }));
  const monopoly = (key) => (slots.some((row) => row[key] !== null) ? [bySlot("a monopoly", slots, key)] : []);
  return [
    chartCard("Each owner's mean price", [...each("price"), ...monopoly("monopoly_price")], ["Slot", unitsOf(cluster).price], options),
    chartCard("Each owner's profit", [...each("profit"), ...monopoly("monopoly_profit"), bySlot("all owners", slots, "profit")], ["Slot", "Profit"], options),
    chartCard("Each owner's users", each("users"), ["Slot", "Users"], options),
  ];
}

function demandAndProfit(cluster, events) {
  const [{ slots, prices: { low, high }, demand, caption, mvno_count: mvnos }, units] = [cluster, unitsOf(cluster)];
  const options = { caption, events: events.map((event) => ({ ...event, at: event.slot })) };
  const x = slots.map((row) => row.slot);
  const users = demand.map(({ name, users: y }) => ({ name, x, y }));
  const needs = demand.map(({ name, need: y = [] }) => ({ name, x, y }));
  const prices = [bySlot("mean price paid", slots, "mean_price_paid"), { name: "dearest RRH", x, y: high }, { name: "cheapest RRH", x, y: low }];
  const congestion = [bySlot("mean", slots, "mean_congestion"), bySlot("most congested RRH", slots, "max_congestion")];
  const fromZero = { ...options, fromZero: true };
  return grid(
    cluster.has_rates && ratesBySlot(cluster, options),
    chartCard(`Blocks that each MVNO needs${partOf(needs.length, mvnos, "MVNO")}`, needs, ["Slot", "Blocks"], fromZero),
    chartCard(`Each MVNO's users${partOf(users.length, mvnos, "MVNO")}`, users, ["Slot", "Users"], fromZero),
    chartCard("Congestion", congestion, ["Slot", units.congestion], { ...fromZero, layered: true }),
    chartCard("Prices", prices, ["Slot", units.price], { ...options, layered: true }),
    ...(cluster.owners.length ? ownersBySlot(cluster, x, fromZero)
      : [chartCard("The owner's profit", [bySlot("profit", slots, "profit")], ["Slot", "Profit"], fromZero)]),
    slots.some((row) => row.unserved) &&
      chartCard("Unserved users", [bySlot("all", slots, "users"), bySlot("unserved", slots, "unserved")], ["Slot", "Users"], fromZero),
  );
}

function convergence(run, cluster, events, zoom) {
  const { edges, rounds, congestion, caption } = cluster;
  const options = { caption, zoom, events, edges };
  const lines = congestion.names.map((name, r) => ({ name, x: rounds, y: congestion.lines[r] }));
  const distances = [byRound("Nash gap", cluster, "gap"), byRound("misplaced", cluster, "misplaced")];
  const clock = run.engine === "sim" ? " on the virtual clock" : "";
  const thinned = `${number(rounds.length)} of ${count(edges.at(-1), "round")} are included. Gaps and times are the highest since the round before.`;
  const unknown = cluster.gap.includes(null) && quiet("The Nash gap is left out while an MVNO has yet to report.");
  return [zoom.controls(), rounds.length < edges.at(-1) && quiet(thinned), unknown, grid(
    chartCard(`Congestion per RRH${partOf(lines.length, cluster.rrhs.rrh.length, "RRH")}`, lines, [ROUND, unitsOf(cluster).congestion], { ...options, isWide: true, noun: "RRH" }),
    chartCard(`Nash gap and ${unitsOf(cluster).misplaced}`, distances, [ROUND, "Share"], { ...options, log: true }),
    new Set(cluster.duration_ms).size > 1 && // it never varies on clean, simulated links
      chartCard(`Round time${clock}`, [byRound("time", cluster, "duration_ms")], [ROUND, "Time (ms)"], { ...options, log: true }),
  )];
}

/** Return the rounds to show for an event: a few before it, and those until play has settled or its slot ends. */
function aroundEvent({ at, slot, rounds_to_settle: settling }, { edges }) {
  const after = Math.max(settling ?? edges[slot - edges.firstSlot + 1] - at, 20);
  return [at - Math.ceil(after / 5), at + Math.ceil(1.2 * after)];
}

function clusterSections(run, cluster, choice) {
  const { slots, event_count: eventCount, edges, played } = cluster;
  const zoom = Zoom.of(cluster, cluster.rounds.at(-1));
  const events = cluster.events.map((row) => {
    const event = { ...row, at: played ? Math.min(edges[row.slot - edges.firstSlot] + row.round, zoom.last) : null, show: () => show(event) };
    return event;
  });
  const { views, turnTo } = slotSection(run, cluster, choice);
  const served = section("Where the users are served", views);
  const byRounds = played && section("Round by round", convergence(run, cluster, events, zoom));
  function show(event) {
    const [heading] = byRounds || served;
    turnTo(event.slot);
    if (played) zoom.set(...aroundEvent(event, cluster));
    heading.focus({ preventScroll: true });
    heading.scrollIntoView();
  }
  return [
    slots.length > 1 && section("Slot by slot", demandAndProfit(cluster, events)), served, byRounds,
    section("Tables", grid(
      eventCount > 0 && wide(card(`Events and faults${partOf(events.length, eventCount, "event")}`, table(EVENT_COLUMNS, events))),
      wide(card(`As each slot ended${partOf(slots.length, edges.length - 1, "slot")}`, table(SLOT_COLUMNS, slots))),
      cluster.has_rates && wide(card(`What users got in each slot${partOf(slots.length, edges.length - 1, "slot")}`, table(SLOT_RATE_COLUMNS, slots))),
    )),
  ];
}

/** `choose` takes another cluster's number. */
function runSections(run, choice, choose) {
  const [cluster, several] = [run.clusters[choice.cluster], run.clusters.length > 1];
  const slots = `${run.planned ? `${number(run.finished)} of ` : ""}${count(run.planned ?? run.finished, "slot")}${several ? ` in each of ${run.clusters.length} clusters` : ""}`;
  const play = run.engine === "solve" ? [] : [learnerOf(run), `${run.mode} mode`, count(run.rounds, "round")];
  const played = [run.engine !== "solve" && learnerOf(run), run.scheme].filter(Boolean).join(" · ") || "solved exactly";
  if (cluster) cluster.caption = [run.name, RUNS.length > 1 && `run ${run.label}`, several && `cluster ${choice.cluster}`, played, `seed ${run.seed}`].filter(Boolean).join(" · ");
  return [
    html("h1", {}, run.name, html("span", { class: `status ${run.status}` }, run.status)),
    quiet([slots, ...play, `${run.engine} engine`, `seed ${run.seed}`, `ranbus ${run.version}`].join(" · ")),
    story(run.story), run.notes.map((text) => quiet(`Note: ${text}`)),
    several && section(`All ${run.clusters.length} clusters`,
      grid(wide(card(`Together${partOf(run.whole.length, run.finished, "slot")}`, table([...SLOT_COLUMNS.slice(0, 5), RATE_COLUMNS[0], ...SLOT_COLUMNS.slice(5)], run.whole)))),
      html("div", { class: "controls" }, chooser("Cluster", run.clusters.map((_, at) => String(at)), choice.cluster, choose))),
    cluster ? clusterSections(run, cluster, choice) : several && html("p", {}, "This cluster finished no slot."),
  ];
}
