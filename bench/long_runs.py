"""What a recorded slot costs, and that this does not grow with the slots before it."""

import shutil
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import psutil

import ranbus
from common import finish, interleave, judge, ratio, seconds_and_mb

SLOTS, DAY = 2000, 86_400


def scenario(slots: int, rounds: int = 2, *, placed: bool = True) -> dict[str, Any]:
    """3 MVNOs on 10 RRHs. If `placed`, each slot's capacities follow from 10,000 new positions."""
    given = [{"name": f"r{at}", "capacity": 1000 + 100 * at} for at in range(10)]
    return {
        "slots": slots,
        "rounds_per_slot": rounds,
        "mvnos": {"count": 3, "users": {"draw": "uniform", "low": 1000, "high": 9000}},
        **({"sites": {"count": 10}} if placed else {"rrh": given}),
    }


def cpu_us(keys: dict[str, Any], each: int) -> float:
    """That of a whole recorded run, from loading to the summary, over its slots or rounds."""
    with tempfile.TemporaryDirectory() as folder:
        started = time.process_time()
        ranbus.simulate(keys, engine="sim", out=folder)
        return (time.process_time() - started) / each * 1e6


def stop_after(slots: int, folder: Path) -> None:
    """Leave a run one slot short: interrupted in `folder`, and as if killed beside it."""
    with ranbus.Session(scenario(slots + 1), out=folder) as session:
        for _ in range(slots):
            session.step()
        shutil.copytree(folder, f"{folder}-killed", ignore=shutil.ignore_patterns(".lock"))


def resume_s(folder: str) -> float:
    """The whole command, on a copy."""
    with tempfile.TemporaryDirectory() as copy:
        return seconds_and_mb("run", "--resume", shutil.copytree(folder, Path(copy, "run")))[0]


def a_day(folder: Path) -> None:
    sizes = []
    with ranbus.Session(scenario(DAY), out=folder) as session:
        for slot in session:
            if (slot.number + 2) % (DAY // 10) == 0:
                sizes.append(psutil.Process().memory_info().rss / 1e6)
    files = [path.stat().st_size for path in folder.rglob("*") if path.is_file()]
    wall_s = session.run.about["timing"]["wall_s"]
    print(f"{DAY:,} slots in {wall_s:.0f} s: {len(files)} files of {sum(files) / 1e6:.0f} MB")
    print(f"MB after each tenth: {', '.join(f'{size:.0f}' for size in sizes)}")
    judge("memory, the last tenth over the second", sizes[-1] / sizes[1], at_most=1.1)
    seconds = seconds_and_mb("report", folder)[0]
    size_mb = (folder / "report.html").stat().st_size / 1e6
    print(f"its report: {size_mb:.1f} MB, in {seconds:.1f} s")


def main(root: Path) -> None:
    cpu_us(scenario(2), 1)
    costs = {
        "a round": partial(cpu_us, scenario(1, 20_000), 20_000),
        "a slot, capacities given": partial(cpu_us, scenario(SLOTS, placed=False), SLOTS),
        "a slot, with positions": partial(cpu_us, scenario(SLOTS), SLOTS),
    }
    results = interleave(costs, 5, "µs")
    for name in list(costs)[1:]:
        judge(f"{name}, in rounds", ratio(results, name, "a round"), at_most=30)

    for slots in 20, SLOTS:
        stop_after(slots, root / str(slots))
    files = sum(path.is_file() for path in (root / str(SLOTS)).rglob("*"))
    judge(f"files after {SLOTS:,} slots", files, at_most=300)
    for how in "", "-killed":
        cases = {
            f"resume {n}{how}": partial(resume_s, f"{root / str(n)}{how}") for n in (SLOTS, 20)
        }
        judge(" over ".join(cases), ratio(interleave(cases, 3, "s"), *cases), at_most=2)
    a_day(root / "day")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
    finish()
