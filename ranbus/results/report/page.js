// The page: a comparison if there are several runs, then one run in full.

const { runs: RUNS, comparison: COMPARISON } = JSON.parse(document.getElementById("data").textContent);
// `edges` has the round at which each slot begins. A service's report may start after slot 0.
for (const cluster of RUNS.flatMap((run) => run.clusters)) if (cluster) cluster.edges.firstSlot = cluster.first_slot;

const RUN_COLUMNS = [
  ["run", "label", String], ["status", "status", String], ["slots", "finished"], ["at the equilibrium", "settled"],
  ["rounds needed, median", "median_needed"], ["most", "most_needed"],
  ["rounds to a gap of 1e-6, median", "median_to_gap"], ["rounds played", "rounds"],
  ["worst gap", "worst_gap"], ["median round (ms)", "round_p50_s", milliseconds],
];

function comparison() {
  const played = RUNS.filter((run) => run.clusters[0]?.played);
  const first = RUNS.some((run) => run.clusters.length > 1) ? " (cluster 0)" : "";
  const zoom = Zoom.of(RUNS, extent(played.map((run) => run.clusters[0].rounds.at(-1)))[1]);
  const caption = `${[...new Set(RUNS.map((run) => run.name))].join(", ")} · ${RUNS.length} runs compared`;
  // Every run has a line, even an empty one, so that it keeps its colour from chart to chart.
  const lineOf = (run, key) => (played.includes(run) ? byRound(run.label, run.clusters[0], key) : { y: [] });
  const ofRounds = (title, key, unit) =>
    chartCard(title + first, RUNS.map((run) => lineOf(run, key)), [ROUND, unit], { caption, noun: "run", zoom, log: true, layered: true });
  const units = unitsOf(...RUNS.filter((run) => run.finished));
  const slotChart = (title, lines, unit) => chartCard(title, lines, ["Slot", unit], { caption, noun: "run", layered: true, fromZero: true });
  const ofSlots = (title, key, unit, nameOf = (run) => run.label) => slotChart(title, RUNS.map((run) => bySlot(nameOf(run), run.whole, key)), unit);
  const withUnit = (run) => run.label + (units === IN_EITHER ? ` (${run.in_blocks ? "blocks" : "users"})` : "");
  const satisfied = RUNS.map((run) => bySlot(run.label, run.whole, "satisfied")).map((line) => ({ ...line, y: inPercent(line.y) }));
  const noTotals = RUNS.some((run) => run.clusters.length > 1 && run.clusters[0]?.has_rates);
  const settings = [["setting", 0, String], ...RUNS.map((run, at) => [run.label, at + 1, String])];
  return html("div", { id: "comparison" }, html("h1", {}, `${RUNS.length} runs compared`), story(COMPARISON.story),
    grid(
      wide(card("Settings that differ", COMPARISON.settings.length ? table(settings, COMPARISON.settings) : quiet("None do."))),
      wide(card("Runs", table(RUN_COLUMNS, RUNS))),
    ),
    played.length > 0 && section("Round by round", zoom.controls(), grid(
      ofRounds(units.misplaced.replace("m", "M"), "misplaced", "Share"), ofRounds("Nash gap", "gap", "Nash gap"), ofRounds("Round time", "duration_ms", "Time (ms)"),
    )),
    RUNS.some((run) => run.whole.length > 1) && section("Slot by slot", noTotals && quiet("A run with several clusters has percentiles of rate only for each cluster."), grid(
      slotChart("Users who get their rate", satisfied, SATISFIED), ofSlots("Median rate", "rate_p50_mbps", RATE), ofSlots("5th percentile of rate", "rate_p5_mbps", RATE),
      ofSlots("Rounds needed, where a slot ended at the equilibrium", "needed", "Rounds"), ofSlots("Mean congestion", "mean_congestion", units.congestion, withUnit),
      ofSlots("Profit", "profit", "Profit", withUnit), ofSlots("Mean price paid", "mean_price_paid", units.price, withUnit),
    )));
}

const [main, single] = [document.querySelector("main"), html("div")];
const firstShown = RUNS[0].planned ? 0 : (RUNS[0].whole.at(-1)?.slot ?? 0); // a service's newest slot
const choice = { run: 0, cluster: 0, slot: firstShown, colour: "", users: "", page: { at: 0 }, search: { RRH: "", MVNO: "" } };

function showRun(changes = {}) {
  Object.assign(choice, changes);
  const labels = RUNS.map((run) => run.label);
  document.title = `${RUNS.length > 1 ? "Comparison" : RUNS[0].name} · ranbus`;
  refill(single,
    RUNS.length > 1 && html("div", { class: "controls apart" }, chooser("Run", labels, choice.run, (run) => showRun({ run, cluster: 0 }))),
    runSections(RUNS[choice.run], choice, (cluster) => showRun({ cluster })));
}

let drawnFor = 0;
function showPage() {
  if (drawnFor === main.clientWidth) return;
  drawnFor = main.clientWidth;
  refill(main, RUNS.length > 1 && comparison(), single,
    html("footer", {}, quiet(`The equilibrium counts as reached when at most 0.01% of any MVNO's ${RUNS.some((run) => run.in_blocks) ? "load is" : "users are"} misplaced, or, where that is not known, ` +
      "at a Nash gap of 1e-9. A saved CSV file has the rounded values that are drawn, and a gap or share of 0 stands as 1e-16; the command ranbus export gives every value in full.")));
  showRun();
}

showPage();
let waiting = 0;
addEventListener("resize", () => (clearTimeout(waiting), (waiting = setTimeout(showPage, 200))));
