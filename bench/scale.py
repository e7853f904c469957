"""Many agents: start-up, memory for each, the largest runs, and how a round's time grows."""

import tempfile
import time
from functools import partial
from pathlib import Path

import psutil

from common import finish, interleave, judge, ranbus_command, ratio
from peers import bare_round_ms
from ranbus.run.options import RunOptions
from ranbus.studies.bench.latency import paper_setting, round_time, scratch_run
from ranbus_broker.outputs import RoundRecord


def seconds_to_first_round(mvnos: int) -> float:
    """From starting the command until a slot of one round is on disk."""
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        keys = "--set", f"mvnos.count={mvnos}", "--set", "rounds_per_slot=1"
        with ranbus_command("run", "boston", "--out", folder, *keys) as process:
            while not any(Path(folder).glob("[js]*/c*")):
                assert process.poll() is None
                time.sleep(0.005)
            return time.perf_counter() - started


def private_mb(mvnos: int, start_method: str) -> float:
    """The unique set size of all the launcher's descendants, 500 rounds in."""
    sizes: list[float] = []

    def sample(_done: int, _total: int, newest: RoundRecord | None) -> None:
        if newest and newest.round == 500:
            sizes.extend(child.memory_full_info().uss for child in psutil.Process().children(True))

    scenario = paper_setting(mvnos, 100, rounds_per_slot=510)
    with scratch_run(scenario, RunOptions(start_method=start_method), sample):
        return sum(sizes) / 1e6


def large_run(mvnos: int, rrhs: int, setup: RunOptions) -> None:
    with scratch_run(paper_setting(mvnos, rrhs, learner="newton", stop_at_gap=1e-6), setup) as run:
        (slot,), wall_s = run.summary["slots"], run.summary["timing"]["wall_s"]
        print(
            f"{mvnos} × {rrhs}: {slot['rounds']} rounds "
            f"of {slot['round_p50_s'] * 1e3:.0f} ms, {wall_s:.1f} s in all"
        )
        judge(f"its gap, with {slot['mvnos']} MVNOs playing", slot["gap"], at_most=1e-6)


def round_ms(mvnos: int, rrhs: int, processes: int | None) -> float:
    return round_time(mvnos, rrhs, 150, RunOptions(processes=processes))["p50_ms"]


def main() -> None:
    starts = interleave(
        {f"{n} agents": partial(seconds_to_first_round, n) for n in (3, 40)}, 5, "s"
    )
    judge(
        "time to the first round, 40 agents over 3",
        ratio(starts, "40 agents", "3 agents"),
        at_most=2,
    )
    judge(
        "MB for each further forked agent",
        (private_mb(40, "fork") - private_mb(3, "fork")) / 37,
        at_most=15,
    )
    spawned = (private_mb(7, "spawn") - private_mb(3, "spawn")) / 4
    print(f"MB for each further spawned agent: {spawned:.0f}")
    large_run(200, 100, RunOptions())
    large_run(1000, 1000, RunOptions(processes=2))

    crowd = {
        "ranbus, 200 processes": partial(round_ms, 200, 100, None),
        "bare echo, 200 processes": partial(bare_round_ms, 200, 100, 150),
    }
    judge("the first over the second", ratio(interleave(crowd, 5, "ms"), *crowd), at_most=2.5)
    for processes in None, 2:
        print(f"\nprocesses: {processes or 'one for each MVNO'}")
        sizes = {
            "20 × 100": (20, 100),
            "200 × 100": (200, 100),
            "20 × 1,000": (20, 1000),
            "200 × 1,000": (200, 1000),
        }
        times = interleave(
            {name: partial(round_ms, *size, processes) for name, size in sizes.items()}, 3, "ms"
        )
        for name, (mvnos, rrhs) in list(sizes.items())[1:]:
            what, growth = f"a round at {name} over 20 × 100", ratio(times, name, "20 × 100")
            if processes or mvnos == 20:
                judge(what, growth, at_most=mvnos * rrhs / 2000)
            else:  # mostly the cost of so many processes, which is judged beside the echo
                print(f"{what}: {growth:.3g}")
    finish()


if __name__ == "__main__":
    main()
