// One run, and one of its clusters in full.

const SLOT_COLUMNS = [
  ["slot", "slot"], ["MVNOs", "mvnos"], ["RRHs", "rrhs"], ["users", "users"], ["unserved", "unserved"], ["rounds", "rounds"],
  ["needed", "needed"], ["gap", "gap"], ["misplaced", "misplaced"], ["congestion", "mean_congestion"],
  ["price of anarchy", "price_of_anarchy", precise], ["profit", "profit"], ["price paid", "mean_price_paid"],
  ["messages in", "messages_in"], ["status", "status", String],
];
const EVENT_COLUMNS = [
  ["slot", "slot"], ["round", "round"], ["event", "kind", String], ["who", "subject", String],
  ["detail", "detail", String], ["rounds until 0.01% are misplaced", "rounds_to_settle"], ["to a gap of 1e-9", "rounds_to_1e-9"],
];

const bySlot = (name, rows, key) => ({ name, x: rows.map((row) => row.slot), y: rows.map((row) => row[key]) });
const byRound = (name, cluster, key) => ({ name, x: cluster.rounds, y: cluster[key] });
const learnerOf = ({ learner }) => (learner === "exponential" ? "exponential (our variant)" : learner);
const story = (sentences) => html("section", { class: "card story" }, sentences.map((text) => html("p", {}, text)));
const section = (heading, ...content) => [html("h2", {}, heading), content];
const partOf = (shown, total, noun) => (shown < total ? `: ${number(shown)} of ${count(total, noun)}` : "");

function demandAndProfit({ slots, details, demand, events, mvno_count: mvnos }) {
  const options = { events: events.map((event) => ({ ...event, at: event.slot })) };
  const users = demand.map(({ name, users: y }) => ({ name, x: slots.map((row) => row.slot), y }));
  const ends = details.map(({ slot, price }) => ({ slot, low: extent(price)[0], high: extent(price)[1] }));
  const prices = [bySlot("mean price paid", slots, "mean_price_paid"), bySlot("dearest RRH", ends, "high"), bySlot("cheapest RRH", ends, "low")];
  const congestion = [bySlot("mean", slots, "mean_congestion"), bySlot("most congested RRH", slots, "max_congestion")];
  const fromZero = { ...options, fromZero: true };
  return grid(
    chartCard(`Each MVNO's users${partOf(users.length, mvnos, "MVNO")}`, users, ["Slot", "Users"], fromZero),
    chartCard("Congestion", congestion, ["Slot", "Users / capacity"], { ...fromZero, layered: true }),
    chartCard("Prices", prices, ["Slot", "Price"], { ...options, layered: true }),
    chartCard("The owner's profit", [bySlot("profit", slots, "profit")], ["Slot", "Profit"], fromZero),
    slots.some((row) => row.unserved) &&
      chartCard("Unserved users", [bySlot("all", slots, "users"), bySlot("unserved", slots, "unserved")], ["Slot", "Users"], fromZero),
  );
}

function convergence(run, cluster) {
  const { edges, rounds, congestion } = cluster;
  const zoom = Zoom.of(cluster, rounds.at(-1));
  const events = cluster.events.map((event) => ({ ...event, at: Math.min(edges[event.slot] + event.round, zoom.last) }));
  const options = { zoom, events, edges: edges.slice(1, -1).map((edge) => edge - 0.5) };
  const lines = congestion.names.map((name, r) => ({ name, x: rounds, y: congestion.lines[r] }));
  const distances = [byRound("Nash gap", cluster, "gap"), byRound("misplaced", cluster, "misplaced")];
  const clock = run.engine === "sim" ? " on the virtual clock" : "";
  const thinned = `${number(rounds.length)} of ${count(edges.at(-1), "round")} are included. Gaps and times are the highest since the round before.`;
  return [zoom.controls(), rounds.length < edges.at(-1) && quiet(thinned), grid(
    chartCard(`Congestion per RRH${partOf(lines.length, cluster.rrhs.rrh.length, "RRH")}`, lines, ["Round", "Users / capacity"], { ...options, isWide: true }),
    chartCard("Nash gap and misplaced users", distances, ["Round", "Share"], { ...options, log: true }),
    new Set(cluster.duration_ms).size > 1 && // it never varies on clean, simulated links
      chartCard(`Round time${clock}`, [byRound("time", cluster, "duration_ms")], ["Round", "Time (ms)"], { ...options, log: true }),
  )];
}

function clusterSections(run, cluster, choice) {
  const { slots, events, event_count: eventCount, edges } = cluster;
  return [
    slots.length > 1 && section("Slot by slot", demandAndProfit(cluster)),
    section("Where the users are served", slotSection(cluster, choice)),
    cluster.played && section("Round by round", convergence(run, cluster)),
    section("Tables", grid(
      eventCount > 0 && wide(card(`Events and faults${partOf(events.length, eventCount, "event")}`, table(EVENT_COLUMNS, events))),
      wide(card(`As each slot ended${partOf(slots.length, edges.length - 1, "slot")}`, table(SLOT_COLUMNS, slots))),
    )),
  ];
}

/** `choose` takes another cluster's number. */
function runSections(run, choice, choose) {
  const [cluster, several] = [run.clusters[choice.cluster], run.clusters.length > 1];
  const slots = `${number(run.finished)} of ${count(run.planned, "slot")}${several ? ` in each of ${run.clusters.length} clusters` : ""}`;
  const play = run.engine === "solve" ? [] : [learnerOf(run), `${run.mode} mode`, count(run.rounds, "round")];
  return [
    html("h1", {}, run.name, html("span", { class: `status ${run.status}` }, run.status)),
    quiet([slots, ...play, `${run.engine} engine`, `seed ${run.seed}`, `ranbus ${run.version}`].join(" · ")),
    story(run.story), run.notes.map((text) => quiet(`Note: ${text}`)),
    several && section(`All ${run.clusters.length} clusters`,
      grid(wide(card(`Together${partOf(run.whole.length, run.finished, "slot")}`, table(SLOT_COLUMNS, run.whole)))),
      html("div", { class: "controls" }, chooser("Cluster", run.clusters.map((_, at) => String(at)), choice.cluster, choose))),
    cluster ? clusterSections(run, cluster, choice) : several && html("p", {}, "This cluster finished no slot."),
  ];
}
