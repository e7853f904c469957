// The page: a comparison if there are several runs, then one run and cluster in full.

const RUNS = JSON.parse(document.getElementById("data").textContent);

const SLOT_COLUMNS = [
  ["slot", "slot"], ["MVNOs", "mvnos"], ["RRHs", "rrhs"], ["users", "users"], ["unserved", "unserved"], ["rounds", "rounds"], ["gap", "gap"],
  ["misplaced", "misplaced"], ["congestion", "mean_congestion"], ["price of anarchy", "price_of_anarchy", precise], ["profit", "profit"],
  ["price paid", "mean_price_paid"],
];
const EVENT_COLUMNS = [
  ["slot", "slot"], ["round", "round"], ["event", "kind", String], ["who", "subject", String],
  ["detail", "detail", String], ["rounds until 0.01% are misplaced", "rounds_to_settle"],
  ["to a gap of 1e-9", "rounds_to_1e-9"],
];

const bySlot = (name, rows, key) => ({ name, x: rows.map((row) => row.slot), y: rows.map((row) => row[key]) });
const gaps = (name, cluster) => ({ name, x: cluster.rounds, y: cluster.gap });
const misplaced = (name, cluster) => ({ name, x: cluster.rounds, y: cluster.misplaced });
const learnerOf = ({ learner }) => (learner === "exponential" ? "exponential (our variant)" : learner);
const times = (name, cluster) => ({ name, x: cluster.rounds, y: cluster.duration_s.map((s) => 1e3 * s) });

function comparison() {
  const played = RUNS.filter((run) => run.clusters[0]);
  const overlay = (key, label) => lineChart(played.map((run) => bySlot(run.label, run.whole, key)), "Slot", label);
  const first = RUNS.some((run) => run.clusters.length > 1) ? " (cluster 0)" : "";
  const rows = RUNS.map((run) => ({ ...run, learner: learnerOf(run), gap: run.whole.length ? extent(run.whole.map((row) => row.gap))[1] : null }));
  const columns = [
    ...["label", "name", "learner", "mode", "engine", "status"].map((key) => [{ label: "run", name: "scenario" }[key] ?? key, key, String]),
    ["seed", "seed"], ["slots", "finished"], ["rounds", "rounds"], ["worst gap", "gap"], ["median round (ms)", "round_p50_s", milliseconds],
  ];
  return html("div", { id: "comparison" }, html("h1", {}, `${RUNS.length} runs compared`), grid(
    wide(card("Runs", table(columns, rows))),
    card(`Nash gap${first}`, lineChart(played.map((run) => gaps(run.label, run.clusters[0])), "Round", "Nash gap", { log: true })),
    card(`Misplaced users${first}`, lineChart(played.map((run) => misplaced(run.label, run.clusters[0])), "Round", "Share", { log: true })),
    card(`Round time${first}`, lineChart(played.map((run) => times(run.label, run.clusters[0])), "Round", "Time (ms)", { log: true })),
    card("Mean congestion", overlay("mean_congestion", "Users / capacity")),
    card("Rounds played", overlay("rounds", "Rounds")),
    card("Profit", overlay("profit", "Price units")),
    card("Mean price paid", overlay("mean_price_paid", "Price units")),
  ));
}

function convergence(run, cluster) {
  const { names, lines } = cluster.congestion;
  const marks = cluster.edges.slice(1, -1).map((edge) => edge - 0.5);
  const series = names.map((name, r) => ({ name, x: cluster.rounds, y: lines[r] }));
  const distances = [gaps("Nash gap", cluster), misplaced("misplaced", cluster)].filter(({ y }) => y.some(Boolean));
  const total = cluster.rrhs.rrh.length;
  const thinned = cluster.rounds.length < cluster.edges.at(-1) ? "; the highest over each stretch of rounds" : "";
  return grid(
    wide(card(`Congestion per RRH${names.length < total ? `: ${names.length} of ${number(total)}` : ""}`,
      lineChart(series, "Round", "Users / capacity", { marks, width: 1120, height: 280 }))),
    card(`Nash gap and misplaced users${thinned}`, lineChart(distances, "Round", "Share", { log: true, marks })),
    card(`Round time${run.engine === "sim" ? " on the virtual clock" : ""}${thinned}`,
      lineChart([times("ms", cluster)], "Round", "Time (ms)", { log: true, marks })),
  );
}

function economy({ slots, details }) {
  const listed = details.map(({ slot, price }) => ({ slot, low: extent(price)[0], high: extent(price)[1] }));
  const prices = [bySlot("mean price paid", slots, "mean_price_paid"), bySlot("dearest RRH", listed, "high"), bySlot("cheapest RRH", listed, "low")];
  return grid(
    card("Prices", lineChart(prices, "Slot", "Price units")),
    card("The owner's profit", lineChart([bySlot("profit", slots, "profit")], "Slot", "Price units")),
    slots.some((row) => row.unserved) &&
      card("Users", lineChart([bySlot("all", slots, "users"), bySlot("unserved", slots, "unserved")], "Slot", "Users")),
  );
}

function events(cluster) {
  const { events: rows, event_count: count } = cluster;
  const title = rows.length < count ? `The first ${number(rows.length)} of ${number(count)}` : "Timeline";
  return grid(wide(card(title, count ? [timeline(cluster), table(EVENT_COLUMNS, rows)] : quiet("There were none."))));
}

function showRun(runAt, clusterAt) {
  const run = RUNS[runAt];
  const cluster = run.clusters[clusterAt];
  const several = run.clusters.length > 1;
  const facts = `${learnerOf(run)} · ${run.mode} rounds · ${run.engine} engine · seed ${run.seed} · ` +
    `${number(run.finished)} of ${number(run.planned)} slot${run.planned > 1 ? "s" : ""}` +
    `${several ? ` in each of ${run.clusters.length} clusters` : ""} · ${number(run.rounds)} rounds · ranbus ${run.version}`;
  const heading = (text) => html("h2", {}, text);
  const slotColumns = [...SLOT_COLUMNS, ["messages in", "messages_in"], ["bytes in", "bytes_in"], ["status", "status", String]];
  document.title = `${RUNS.length > 1 ? "Comparison" : run.name} · ranbus`;
  single.replaceChildren(html("div", {},
    html("div", { class: "controls" },
      RUNS.length > 1 && chooser("Run", RUNS.map(({ label }) => label), runAt, (at) => showRun(at, 0))),
    html("h1", {}, run.name, html("span", { class: `status ${run.status}` }, run.status)),
    quiet(facts), [run.message, ...run.notes].map((text) => text && html("p", {}, text)),
    several && [
      heading(`All ${run.clusters.length} clusters`), grid(wide(card("Together", table(SLOT_COLUMNS, run.whole)))),
      html("div", { class: "controls" }, chooser("Cluster", run.clusters.map((_, at) => String(at)), clusterAt, (at) => showRun(runAt, at))),
    ],
    cluster ? [
      heading("Slices"), slotSection(cluster),
      heading("Convergence and latency"), convergence(run, cluster),
      heading("Prices and profit"), economy(cluster),
      heading("Events and faults"), events(cluster),
      heading("Slots"), grid(wide(card("As each slot ended", table(slotColumns, cluster.slots)))),
    ] : html("p", {}, "No slot was finished."),
  ));
}

const single = html("div");
filled(document.querySelector("main"), {}, [RUNS.length > 1 && comparison(), single]);
showRun(0, 0);
