"""A sweep in one call, for programs and notebooks."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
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
    with folder_or_scratch(out) as folder, Pool(scheduler, workers) as pool:
        outcome = run_sweep(study, folder, pool, lambda *_: None, overwrite=overwrite)
    note(outcome.failure_notes())
    return outcome


@contextmanager
def folder_or_scratch(out: str | Path | None) -> Iterator[Path]:
    """Yield the folder `out`, or else a temporary one that is deleted after the `with` block."""
    if out:
        yield Path(out).expanduser()
    else:
        with tempfile.TemporaryDirectory(prefix="ranbus-") as scratch:
            yield Path(scratch)
