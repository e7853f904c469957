"""From a sweep's runs to its tidy table of means and intervals."""

import json
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
from scipy.special import stdtrit

from ranbus.run.sweep.spec import METRICS, Sweep

RUNS = pa.schema(
    [(name, pa.int64()) for name in ("point", "repeat", "run_seed", "slot")]
    + [(name, pa.float64()) for name in METRICS]
    + [("error", pa.string())]
)


def labelled(sweep: Sweep, table: pa.Table) -> pa.Table:
    """A table with a `point` column, and before it a column for each key of the grid."""
    for at, key in enumerate(sweep.keys):
        labels = _column([point.labels.get(key) for point in sweep.points])
        table = table.add_column(at, key, labels.take(table["point"]))
    return table


def summarise(sweep: Sweep, runs: pa.Table) -> pa.Table:
    """A row for each point and metric: the mean, its 95% Student interval, and the counts.

    `runs` is sorted by point. A point whose runs all failed has one row, with no metric.
    """
    edges = np.searchsorted(runs["point"].to_numpy(), np.arange(len(sweep.points) + 1))
    columns = {name: runs[name].to_numpy() for name in METRICS}
    rows: list[dict[str, Any]] = []
    for point, (start, stop) in enumerate(pairwise(edges)):
        errors = runs["error"][start:stop].drop_null()
        common = {
            "point": point,
            "failed": len(errors),
            "error": errors[0].as_py() if len(errors) else None,
        }
        samples = {
            name: values[start:stop][~np.isnan(values[start:stop])]
            for name, values in columns.items()
        }
        figures = [
            {"metric": name, **_interval(values)} for name, values in samples.items() if len(values)
        ]
        rows += [{**common, **row} for row in figures or [{"n": 0}]]
    floats = [(name, pa.float64()) for name in ("mean", "ci_low", "ci_high")]
    counts = [(name, pa.int64()) for name in ("n", "failed")]
    schema = pa.schema(
        [("point", pa.int64()), ("metric", pa.string()), *floats, *counts, ("error", pa.string())]
    )
    return labelled(sweep, pa.Table.from_pylist(rows, schema))


def _interval(values: np.ndarray) -> dict[str, Any]:
    mean, count = float(values.mean()), len(values)
    if count < 2:
        return {"mean": mean, "n": count}
    half = float(stdtrit(count - 1, 0.975) * values.std(ddof=1) / np.sqrt(count))
    return {"mean": mean, "ci_low": mean - half, "ci_high": mean + half, "n": count}


def _column(values: Sequence[Any]) -> pa.Array:
    """Numbers or text as they are; anything mixed or nested as JSON text."""
    kinds = {type(value) for value in values if value is not None}
    if kinds <= {int, float} or kinds in ({str}, {bool}):
        return pa.array(values)
    return pa.array(
        [v if v is None or isinstance(v, str) else json.dumps(v, default=str) for v in values],
        pa.string(),
    )
