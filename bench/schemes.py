"""What four baselines add to the cost of the game in `ranbus compare`, in one process."""

import time
from collections.abc import Callable
from typing import Any

from common import finish, interleave, judge, ratio
from ranbus.studies.compare.study import load_comparison
from ranbus.studies.sweep.trials import run_trials

FIVE = "game,static,gps,scpf,bidding"


def timer(schemes: str, values: dict[str, Any], repeats: int) -> Callable[[], float]:
    """Return a function that plays some repeats of `city`, and returns the ms for each."""
    sweep = load_comparison("city", schemes, repeats, values)

    def milliseconds() -> float:
        started = time.perf_counter()
        rows = run_trials(sweep, 0, range(repeats))
        assert not any(row.get("error") for row in rows)
        return 1e3 * (time.perf_counter() - started) / repeats

    milliseconds()
    return milliseconds


def main() -> None:
    larger = {"sites.count": 300, "positions.sample": 20_000, "slots": 2}
    for name, values, repeats in ("90 sectors", {}, 3), ("900 sectors", larger, 1):
        cases = {f"{name}, {one}": timer(one, values, repeats) for one in ("game", FIVE)}
        results = interleave(cases, 5, "ms")
        cost = ratio(results, f"{name}, {FIVE}", f"{name}, game")
        judge(f"five schemes over the game alone, {name}", cost, at_most=2)
    finish()


if __name__ == "__main__":
    main()
