"""Reading wide traces: the memory for one column, the time for many, and how both grow."""

import random
import tempfile
import time
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import tomli_w

from common import finish, interleave, judge, ratio, seconds_and_mb
from ranbus.run.plan import prepare


def generate(path: Path, columns: int, megabytes: float) -> None:
    draw, start = random.Random(1), datetime(2026, 1, 1)
    rows = [",".join(f"{draw.uniform(0, 999):.2f}" for _ in range(columns)) for _ in range(997)]
    with path.open("w") as file:
        print("time", *(f"c{at}" for at in range(columns)), sep=",", file=file)
        for at in range(round(1e6 * megabytes / (len(rows[0]) + 21))):
            print(start + timedelta(minutes=at), rows[at % len(rows)], sep=",", file=file)


def scenario(path: Path, mvnos: int) -> dict[str, Any]:
    traces = [{"trace": str(path), "column": f"c{at}"} for at in range(mvnos)]
    return {
        "slots": 24,
        "rrh": [{"name": "a", "capacity": 1000}],
        "mvno": [{"name": trace["column"], "users": trace} for trace in traces],
    }


def reading_s(path: Path, mvnos: int) -> float:
    """Loading the scenario, in this process, so that no start-up hides the difference."""
    started = time.perf_counter()
    prepare(scenario(path, mvnos))
    return time.perf_counter() - started


def solving(path: Path, megabytes: float) -> tuple[float, float]:
    generate(path, 200, megabytes)
    path.with_suffix(".toml").write_text(tomli_w.dumps(scenario(path, 1)))
    seconds, peak_mb = seconds_and_mb("solve", path.with_suffix(".toml"))
    print(f"ranbus solve, one column of {megabytes:g} MB: {seconds:.2f} s, {peak_mb:.0f} MB")
    return seconds, peak_mb


def main(path: Path) -> None:
    # A child's peak starts from its parent's size, so these come first.
    solving(path, 2.1)
    (usual_s, usual_mb), (large_s, large_mb) = solving(path, 130), solving(path, 1300)
    judge("peak MB for one column of 130 MB", usual_mb, at_most=400)
    judge("time at ten times the size", large_s / usual_s, at_most=11)
    judge("memory at ten times the size", large_mb / usual_mb, at_most=11)
    generate(path, 300, 8)
    cases = {f"{count} of 300 columns": partial(reading_s, path, count) for count in (1, 300)}
    times = interleave(cases, 7, "s")
    judge("300 columns over one", ratio(times, *reversed(cases)), at_most=3)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder, "trace.csv"))
    finish()
