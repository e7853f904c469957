"""A sweep in one call, for programs and notebooks."""

import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ranbus.run.plan import overrides
from ranbus.scenario.loading import ScenarioLike
from ranbus.studies.sweep.pool import Pool
from ranbus.studies.sweep.runner import Outcome, run_sweep
from ranbus.studies.sweep.spec import load_sweep
from ranbus.text import note


def sweep(
    file_or_dictionary: ScenarioLike,
    out: str | Path | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    repeats: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
) -> Outcome:
    """Run a grid of scenarios, as ``ranbus sweep`` does, and return its outcome.

    The outcome has the tables `results` and `runs`, and `plot()`. With no `out`, nothing stays on
    the disk. Runs that failed are named on stderr and in the tables.
    """
    study = load_sweep(file_or_dictionary, overrides(set), repeats)
    note(study.inputs.notes)
    with ExitStack() as stack:
        folder = out or stack.enter_context(tempfile.TemporaryDirectory(prefix="ranbus-"))
        pool = stack.enter_context(Pool(scheduler, workers))
        outcome = run_sweep(
            study, Path(folder).expanduser(), pool, lambda *_: None, overwrite=overwrite
        )
    note(outcome.failure_notes())
    return outcome
