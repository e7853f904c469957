"""A process that plays some of a run's clusters: ``python -m ranbus.run.worker``."""

import os
import sys
from pathlib import Path

from ranbus.errors import InputError, RunError, cause_of
from ranbus.plugins import remember
from ranbus.process.child import first_orders, follow_parent, reporter
from ranbus.process.shipping import unpacked
from ranbus.results.run import Run
from ranbus.results.store.names import SCENARIO
from ranbus.run.options import RunOptions
from ranbus.run.plan import prepare
from ranbus.run.record.continued import Shared
from ranbus.run.referee import load_kernels
from ranbus.run.session import Session


def main() -> None:
    """Play the clusters that the parent orders, and report each finished slot or the error."""
    orders, report = first_orders(), reporter()
    load_kernels()
    follow_parent()
    folder, classes = Path(orders["folder"]), unpacked(orders["classes"])
    remember(classes)
    try:
        plan, options = prepare(folder / SCENARIO), RunOptions(**Run(folder).about["setup"])
        with Session.over(Shared(plan, options, folder), orders["clusters"]) as session:
            for slot in session:
                report({"cluster": slot.cluster, "slot": slot.number})
    except (InputError, RunError, OSError, MemoryError) as error:
        report({"error": cause_of(error), "input": isinstance(error, InputError)})
    sys.stdout.flush()
    os._exit(0)  # a thread still reads the input, which a normal exit would have to wait for


if __name__ == "__main__":
    main()
