"""A process that plays some of a run's clusters: ``python -m ranbus.run.worker``."""

import os
import sys
from pathlib import Path

from ranbus.errors import InputError, RunError, cause_of
from ranbus.model.game import Game
from ranbus.model.solvers import price_of_anarchy
from ranbus.process.child import first_orders, follow_launcher, reporter
from ranbus.results.reader import Run
from ranbus.results.writer import Writer
from ranbus.run.batch import listening
from ranbus.run.conductor import Conductor
from ranbus.run.options import RunOptions
from ranbus.run.plan import prepare


def main() -> None:
    orders, report = first_orders(), reporter()
    price_of_anarchy(Game(1, 0, 1, 0))  # loads the first kernels
    follow_launcher()
    folder = Path(orders["folder"])
    try:
        summary, plan = Run(folder).summary, prepare(folder / "scenario.toml")
        setup = RunOptions(**summary["setup"])
        with listening(plan, setup) as listener:
            conductor = Conductor(plan, setup, Writer(folder), summary, listener)
            for cluster in orders["clusters"]:
                conductor.play(plan.worlds[cluster], report)
    except (InputError, RunError, OSError, MemoryError) as error:
        report({"error": cause_of(error), "input": isinstance(error, InputError)})
    sys.stdout.flush()
    os._exit(0)  # a thread still reads the input, which a normal exit would have to wait for


if __name__ == "__main__":
    main()
