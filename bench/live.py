"""A step of ``ranbus run --live`` on the bus, from a line in to its answer, beside its rounds."""

import json
import statistics
import subprocess
import sys
import tempfile
import time

import numpy as np

import ranbus
from common import finish, judge

STEPS, WARM_UP = 300, 20
SETTINGS = {
    "slots": STEPS,
    "learner": "newton",
    "stop_at_gap": 1e-9,
    "mvnos.price_weight.high": 5e-2,
}


def steps_s(folder: str) -> list[float]:
    """Each line gives all 20 MVNOs new users."""
    keys = [word for key, value in SETTINGS.items() for word in ("--set", f"{key}={value}")]
    command = [sys.executable, "-m", "ranbus", "run", "boston", "--live", "--out", folder, *keys]
    random, times = np.random.default_rng(0), []
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as run:
        assert run.stdin
        assert run.stdout
        for _ in range(STEPS):
            line = json.dumps({"users": random.uniform(1000, 9000, 20).tolist()}).encode()
            started = time.perf_counter()
            run.stdin.write(line + b"\n")
            run.stdin.flush()
            answer = run.stdout.readline()
            times.append(time.perf_counter() - started)
            assert json.loads(answer)["gap"] <= 1e-9
    return times


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as out:
        whole_s, slots = np.array(steps_s(out))[WARM_UP:], ranbus.load(out).slots.slice(WARM_UP)
    rounds_s = slots["duration_s"].to_numpy()
    print(
        f"a step takes {np.median(whole_s) * 1e3:.1f} ms, of which the opening and "
        f"{statistics.median(slots['rounds'].to_pylist()):g} rounds {np.median(rounds_s) * 1e3:.1f}"
    )
    judge("a live step over its own rounds", float(np.median(whole_s / rounds_s)), at_most=2)
    finish()
