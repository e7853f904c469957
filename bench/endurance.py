"""A million recorded rounds on the bus, with the memory of the broker and its agents on the way."""

import psutil

from common import finish, judge
from ranbus.run.options import RunOptions
from ranbus.studies.bench.latency import paper_setting, scratch_run
from ranbus_broker.outputs import RoundRecord


def endure(mvnos: int, rrhs: int, rounds: int, setup: RunOptions) -> None:
    samples: list[tuple[float, float]] = []

    def sample(_done: int, _total: int, newest: RoundRecord | None) -> None:
        if newest and (newest.round + 2) % (rounds // 10) == 0:
            agents = sum(child.memory_full_info().uss for child in psutil.Process().children(True))
            samples.append((psutil.Process().memory_info().rss / 1e6, agents / 1e6))

    with scratch_run(paper_setting(mvnos, rrhs, rounds_per_slot=rounds), setup, sample) as run:
        recorded = sum(len(chunk) for chunk in run.chunks("rounds"))
        wall_s = run.summary["timing"]["wall_s"]
        print(f"\n{mvnos} × {rrhs}: {recorded:,} rounds recorded in {wall_s:.0f} s")
    for name, sizes in zip(("broker", "agents"), zip(*samples, strict=True), strict=True):
        print(f"{name}, MB after each tenth: {', '.join(f'{size:.0f}' for size in sizes)}")
        judge(f"{name}: last tenth over the second", sizes[-1] / sizes[1], at_most=1.1)


if __name__ == "__main__":
    endure(3, 10, 1_000_000, RunOptions())
    endure(200, 1000, 5000, RunOptions(processes=2))
    finish()
