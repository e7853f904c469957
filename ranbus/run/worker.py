"""A process that plays some of a run's clusters: ``python -m ranbus.run.worker``."""

import json
import os
import sys
import threading
from pathlib import Path

from ranbus.errors import InputError, RunError
from ranbus.results.reader import Run
from ranbus.results.writer import Writer
from ranbus.run.conductor import Conductor
from ranbus.run.launch import listening
from ranbus.run.plan import prepare
from ranbus.run.setup import Setup


def main() -> None:
    orders = json.loads(sys.stdin.buffer.readline())
    threading.Thread(target=_exit_with_launcher, daemon=True).start()
    report = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # what a learner prints must not pass for a report
    folder = Path(orders["folder"])
    try:
        summary, plan = Run(folder).summary, prepare(folder / "scenario.toml")
        setup = Setup(**summary["setup"])
        with listening(plan, setup) as listener:
            conductor = Conductor(plan, setup, Writer(folder), summary, listener)
            for cluster in orders["clusters"]:
                conductor.play(
                    plan.worlds[cluster], lambda row: print(json.dumps(row), file=report)
                )
    except (InputError, RunError) as error:
        print(
            json.dumps({"error": str(error), "input": isinstance(error, InputError)}), file=report
        )


def _exit_with_launcher() -> None:
    while os.read(0, 1):
        pass
    os._exit(1)


if __name__ == "__main__":
    main()
