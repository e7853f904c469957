"""Running a sweep into a folder. Each chunk is saved as it comes, so a stopped sweep resumes."""

import json
import shutil
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import pyarrow as pa

from ranbus.errors import InputError, RunError
from ranbus.lock import LOCK
from ranbus.results.store.claiming import claim
from ranbus.results.store.files import put_in_place, read_parquet, write_parquet
from ranbus.studies.sweep.isolation import Chunk, Row
from ranbus.studies.sweep.pool import Pool
from ranbus.studies.sweep.spec import Sweep
from ranbus.studies.sweep.statistics import RUNS, labelled, summarise
from ranbus.text import listed, note
from ranbus.version import VERSION

if TYPE_CHECKING:
    from matplotlib.figure import Figure

T = TypeVar("T")
Progress = Callable[[float, float, str], None]  # takes the runs made, the runs in all, and a text

_OUTPUTS = ("results.parquet", "runs.parquet", "results.csv", "runs.csv", "plot.png", "plot.pdf")
# The number of chunks to aim for. It does not depend on the number of workers, because a resumed
# sweep must be cut into the same chunks.
_CHUNKS = 64
_MOST_IN_A_CHUNK = {"solve": 250, "optimum": 250, "qp": 250, "learn": 10, "bus": 1}


@dataclass(frozen=True)
class Outcome:
    """The tables of a finished sweep, which can also plot themselves.

    `results` has a row for each point and metric, and `runs` a row for each run.
    """

    results: pa.Table
    runs: pa.Table
    _sweep: Sweep = field(repr=False)

    def __repr__(self) -> str:
        sweep = self._sweep
        return f"<Sweep {sweep.name!r}: {len(sweep.points)} points, {len(self.runs):,} runs>"

    def plot(self) -> "Figure":
        """Return a matplotlib figure of the means and their intervals, which a notebook shows."""
        from ranbus.results.style import own_style
        from ranbus.studies.sweep.plot import sweep_figure

        with own_style():
            return sweep_figure(self._sweep, self.results)

    def failure_notes(self) -> list[str]:
        """Return a line of text for each point with failed runs."""
        return [
            f"{count} runs failed at {json.dumps(self._sweep.points[point].labels, default=str)}: "
            f"{error}"
            for point, (count, error) in self.failures().items()
        ]

    def failures(self) -> dict[int, tuple[int, str]]:
        """Return, by point, the number of failed runs and the first error, if any run failed."""
        return {
            row["point"]: (row["failed"], row["error"])
            for row in self.results.to_pylist()
            if row["failed"]
        }


class Study(NamedTuple, Generic[T]):
    """What a sweep's runs are for.

    Attributes:
        columns: those of the rows that its trials return.
        conclude: takes all runs in order, writes the results into the folder, and returns them.
        outputs: the files that `conclude`, or its caller, writes.
    """

    columns: pa.Schema
    conclude: Callable[[Sweep, pa.Table, Path], T]
    outputs: tuple[str, ...]


def run_sweep(
    sweep: Sweep, out: Path, pool: Pool, progress: Progress, *, overwrite: bool = False
) -> Outcome:
    """Make those of a sweep's runs that the folder `out` lacks, and write and return its tables."""
    study = Study(RUNS, _summed_up, _OUTPUTS)
    return run_study(study, sweep, out, pool, progress, overwrite=overwrite)


def run_study(
    study: Study[T], sweep: Sweep, out: Path, pool: Pool, progress: Progress, *, overwrite: bool
) -> T:
    """Make those of a sweep's runs that the folder `out` lacks, and return the study's results."""
    if (
        out.is_dir()
        and not (out / "sweep.json").exists()
        and any(p.name != LOCK for p in out.iterdir())
    ):
        raise InputError(f"{out}: this folder is not empty, and holds no sweep; choose another")
    with claim(out), _resumable(out):
        _adopt(sweep, out, study.outputs, overwrite=overwrite)
        chunks = _chunks(sweep)
        missing = [chunk for chunk in chunks if not _is_whole(_part(out, chunk))]
        total = len(sweep.points) * sweep.spec.repeats
        done = total - sum(len(repeats) for _, repeats in missing)
        unsaved: dict[Chunk, pa.Table] = {}
        try:
            for chunk, outcome in pool.run(sweep, missing):
                table = _table(sweep, chunk, outcome, study.columns)
                if table["error"].null_count == len(table):
                    write_table(table, out, _part(out, chunk))
                else:  # tried again next time, as the cause may have been mended by then
                    unsaved[chunk] = table
                done += len(chunk[1])
                progress(done, total, f"{sweep.name}: {done:,} of {total:,} runs")
        except RunError as error:  # the workers are gone, but what they finished still counts
            for chunk in missing:
                if chunk not in unsaved and not _part(out, chunk).exists():
                    unsaved[chunk] = _table(sweep, chunk, f"not run: {error}", study.columns)
            study.conclude(sweep, _joined(out, chunks, unsaved), out)
            raise
        return study.conclude(sweep, _joined(out, chunks, unsaved), out)


def _table(sweep: Sweep, chunk: Chunk, outcome: list[Row] | str, columns: pa.Schema) -> pa.Table:
    """Return a chunk's rows as a table. If `outcome` is an error, each repeat gets that error."""
    number, repeats = chunk
    if isinstance(outcome, str):
        outcome = [{"point": number, "repeat": repeat, "error": outcome} for repeat in repeats]
    for row in outcome:
        if "run_seed" not in row:  # so that `ranbus run --seed` can replay a crash too
            row["run_seed"] = sweep.seed(sweep.points[number], row["repeat"])
    return pa.Table.from_pylist(outcome, columns)


def _joined(out: Path, chunks: list[Chunk], unsaved: dict[Chunk, pa.Table]) -> pa.Table:
    """Return the rows of all chunks, saved or not, in the order of their points and repeats."""
    tables = [unsaved[c] if c in unsaved else read_parquet(_part(out, c)) for c in chunks]
    return pa.concat_tables(tables).sort_by([("point", "ascending"), ("repeat", "ascending")])


def measured(runs: pa.Table) -> pa.Table:
    """Return the runs without the columns that are null throughout, except for `error`."""
    names = runs.column_names
    return runs.select([one for one in names if one == "error" or runs[one].null_count < len(runs)])


def _summed_up(sweep: Sweep, runs: pa.Table, out: Path) -> Outcome:
    """Write runs.parquet and results.parquet, and return both."""
    finished = Outcome(summarise(sweep, runs), labelled(sweep, measured(runs)), sweep)
    write_table(finished.runs, out, out / "runs.parquet")
    write_table(finished.results, out, out / "results.parquet")
    return finished


@contextmanager
def _resumable(out: Path) -> Iterator[None]:
    """Add a note on how to resume to an interruption or a system error within a `with` block."""
    kept = f"finished runs are in {out}, and the same command goes on"
    try:
        yield
    except KeyboardInterrupt as stop:
        stop.add_note(f"interrupted; {kept}")
        raise
    except (OSError, MemoryError) as error:
        error.add_note(kept)
        raise


def _is_whole(part: Path) -> bool:
    """Return whether a chunk's file can be read. If not, delete it, so its runs are made again.

    A power cut can leave such a file empty.
    """
    try:
        read_parquet(part)
    except (OSError, pa.ArrowException):
        part.unlink(missing_ok=True)
        return False
    return True


def _adopt(sweep: Sweep, out: Path, outputs: tuple[str, ...], *, overwrite: bool) -> None:
    """Prepare `out` for this sweep, and keep only saved chunks whose results are still valid.

    Chunks from another release, or from edited code, are deleted. Chunks of other settings or files
    raise `InputError`, unless `overwrite` is set.
    """
    stamp = {
        "format": 1,
        "fingerprint": sweep.fingerprint(),
        "version": VERSION,
        "files": sweep.inputs.digest()
        + "".join(f" {zlib.crc32(text.encode())}" for text in sweep.inputs.steering_texts.values()),
        "code": sweep.code,
    }
    marker = out / "sweep.json"
    if not overwrite and any(out.glob("parts/*.parquet")):
        # These defaults stand in for the keys that a stamp of release 0.1.0 lacks.
        before: dict[str, Any] = {"version": "0.1.0", "files": stamp["files"], "code": {}}
        before |= _read_stamp(marker)
        if any(before.get(key) != stamp[key] for key in ("format", "fingerprint", "files")):
            raise InputError(
                f"{out}: this holds a sweep with other settings or files; "
                "choose another folder, or --overwrite"
            )
        edited = [name for name, digest in sweep.code.items() if before["code"].get(name) != digest]
        if before["version"] != VERSION:
            note([f"the runs in {out} are from ranbus {before['version']}, so they are made again"])
            overwrite = True
        elif edited:
            note(
                [
                    f"the code of {listed(edited)} may have changed, so the runs in {out} are "
                    "made again"
                ]
            )
            overwrite = True
    if overwrite:
        shutil.rmtree(out / "parts", ignore_errors=True)
        for name in outputs:
            (out / name).unlink(missing_ok=True)
    marker.write_text(json.dumps(stamp), "utf-8")
    (out / "parts").mkdir(exist_ok=True)


def _read_stamp(marker: Path) -> dict[str, Any]:
    """Return the contents of sweep.json, or an empty dictionary if it is missing or damaged."""
    try:
        return dict(json.loads(marker.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _chunks(sweep: Sweep) -> list[Chunk]:
    """Cut a sweep's runs into chunks, ordered by repeat so that timed points are interleaved."""
    repeats, chunks = sweep.spec.repeats, []
    even = 1 if sweep.spec.timed else max(len(sweep.points) * repeats // _CHUNKS, 1)
    for number, point in enumerate(sweep.points):
        size = min(even, _MOST_IN_A_CHUNK[point.method])
        chunks += [(number, range(at, min(at + size, repeats))) for at in range(0, repeats, size)]
    return sorted(chunks, key=lambda chunk: chunk[1].start)


def _part(out: Path, chunk: Chunk) -> Path:
    """Return the path of the file that holds a chunk's runs."""
    return out / "parts" / f"{chunk[0]:06}-{chunk[1].start:08}-{len(chunk[1])}.parquet"


def write_table(table: pa.Table, out: Path, path: Path) -> None:
    """Write a Parquet file by way of a draft in `out`, so that it never appears half written."""
    write_parquet(table, out / ".draft")
    put_in_place(out / ".draft", path)
