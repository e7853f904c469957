"""Time to the equilibrium on the bus in each mode, when one of 20 agents is ten times slower."""

from functools import partial

from common import interleave, ratio
from ranbus.results.tables import SETTLED
from ranbus.run.options import RunOptions
from ranbus.studies.bench.latency import paper_setting, scratch_run

USUAL_MS, SLOW_MS = 5, 50


def seconds(mode: str, slowest_ms: float) -> float:
    scenario = paper_setting(
        20,
        100,
        stop_at_misplaced=SETTLED,
        rounds_per_slot=20_000,
        bus={"mode": mode, "deadline_ms": 2 * USUAL_MS, "period_ms": 2 * USUAL_MS},
        network={"compute_ms": USUAL_MS, "link": [{"mvno": 0, "compute_ms": slowest_ms}]},
    )
    scenario["mvnos"]["price_weight"] = {"draw": "uniform", "high": 5e-2}
    with scratch_run(scenario, RunOptions()) as run:
        assert run.status == "completed"
        return float(run.summary["slots"][0]["duration_s"])


if __name__ == "__main__":
    modes, speeds = ("barrier", "deadline", "free"), {"all alike": USUAL_MS, "one slow": SLOW_MS}
    cases = {
        f"{mode}, {name}": partial(seconds, mode, ms)
        for name, ms in speeds.items()
        for mode in modes
    }
    results = interleave(cases, 3, "s")
    for mode in modes[1:]:
        share = ratio(results, f"{mode}, one slow", "barrier, one slow")
        print(f"with one slow, {mode} over barrier: {share:.2f}")
