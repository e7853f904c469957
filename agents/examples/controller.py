"""Steer a run through its stdin and stdout, as a controller in any language could.

It raises the price of each RRH that was more congested than the mean, and lowers the others'.
"""

import json
import subprocess
import sys

GAIN = 20.0  # price for each unit of congestion

command = [sys.executable, "-m", "ranbus", "run", "fig14", "--learner", "newton", "--live"]
with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as run:
    assert run.stdin
    assert run.stdout
    request: dict[str, list[float]] = {}  # the first slot is played as the scenario has it
    for _ in range(4):
        print(json.dumps(request), file=run.stdin, flush=True)
        slot = json.loads(run.stdout.readline())
        if "error" in slot:
            sys.exit(slot["error"])
        congestion = slot["congestion"]
        print(
            f"slot {slot['slot']}: congestion from {min(congestion):.4f} to {max(congestion):.4f}"
        )
        mean = sum(congestion) / len(congestion)
        pairs = zip(slot["price"], congestion, strict=True)
        request = {"price": [max(price + GAIN * (one - mean), 0.0) for price, one in pairs]}
sys.exit(run.returncode)
