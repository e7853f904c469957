"""From a sweep's runs to its tidy table of means and intervals."""

import json
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ranbus.model.arrays import Floats
from ranbus.studies.student import NORMAL_95, student_95
from ranbus.studies.sweep.schema import METRICS
from ranbus.studies.sweep.spec import Sweep

RUNS = pa.schema(
    [(name, pa.int64()) for name in ("point", "repeat", "run_seed", "slot")]
    + [(name, pa.float64()) for name in METRICS]
    + [("error", pa.string())]
)

POSITIVE, ANY = (0.0, np.inf), (-np.inf, np.inf)

# What a metric's mean can be, where that is not anything from 0 up.
# Theorem 5's bound, which is for the paper's game only, tends to 1.5.
RANGES = {
    "price_of_anarchy": (1.0, 1.5),
    "gap": (0.0, 1.0),
    "misplaced": (0.0, 1.0),
    "converged": (0.0, 1.0),
    "rounds": (1.0, np.inf),
    "profit": ANY,
    "satisfied": (0.0, 1.0),
    "within_capacity": (0.0, 1.0),
    "fairness": (0.0, 1.0),
}


def labelled(sweep: Sweep, table: pa.Table) -> pa.Table:
    """Return the table with a column in front for each key of the grid, looked up by `point`."""
    for at, key in enumerate(sweep.keys):
        labels = _column([point.labels.get(key) for point in sweep.points])
        table = table.add_column(at, key, labels.take(table["point"]))
    return table


def summarise(sweep: Sweep, runs: pa.Table) -> pa.Table:
    """Return a table with a row for each point and metric: mean, 95% interval and counts.

    `runs` must be sorted by point. A point whose runs all failed has one row, with no metric.
    """
    edges = np.searchsorted(runs["point"].to_numpy(), np.arange(len(sweep.points) + 1))
    columns = {name: runs[name].to_numpy() for name in METRICS}
    repeats = runs["repeat"].to_numpy()
    rows: list[dict[str, Any]] = []
    for point, (start, stop) in enumerate(pairwise(edges)):
        errors = runs["error"][start:stop].drop_null()
        common = {
            "point": point,
            "failed": len(errors),
            "error": errors[0].as_py() if len(errors) else None,
        }
        samples = {
            name: _by_repeat(values[start:stop], repeats[start:stop])
            for name, values in columns.items()
        }
        ranges = RANGES
        if any(map(len, samples.values())) and sweep.extends_the_game(sweep.points[point]):
            ranges = RANGES | {"price_of_anarchy": (1.0, np.inf)}
        figures = [
            {
                "metric": name,
                **interval(values, ranges.get(name, POSITIVE), of_trials=name == "converged"),
            }
            for name, values in samples.items()
            if len(values)
        ]
        rows += [{**common, **row} for row in figures or [{"n": 0}]]
    floats = [(name, pa.float64()) for name in ("mean", "ci_low", "ci_high")]
    counts = [(name, pa.int64()) for name in ("n", "failed")]
    schema = pa.schema(
        [("point", pa.int64()), ("metric", pa.string()), *floats, *counts, ("error", pa.string())]
    )
    return labelled(sweep, pa.Table.from_pylist(rows, schema))


def _by_repeat(values: Floats, repeats: NDArray[np.int64]) -> Floats:
    """Return the mean of each repeat's values, leaving out NaN.

    The slots of one repeat share a world, so they are not independent samples.
    """
    known = ~np.isnan(values)
    _, repeat = np.unique(repeats[known], return_inverse=True)
    return np.bincount(repeat, values[known]) / np.bincount(repeat)


def interval(
    values: Floats, possible: tuple[float, float], *, of_trials: bool = False
) -> dict[str, Any]:
    """Return a metric's mean, its count and, for two or more values, its 95% interval.

    The interval is Student's, cut to the range that is `possible`. For a share `of_trials` it is
    Wilson's, which is never empty.
    """
    mean, count = float(values.mean()), len(values)
    if count < 2:
        return {"mean": mean, "n": count}
    if of_trials:
        weight = NORMAL_95**2 / count
        centre = (mean + weight / 2) / (1 + weight)
        half = np.sqrt(weight * mean * (1 - mean) + weight**2 / 4) / (1 + weight)
    else:
        centre, half = mean, student_95(count - 1) * values.std(ddof=1) / np.sqrt(count)
    low, high = np.clip([centre - half, centre + half], *possible).tolist()
    return {"mean": mean, "ci_low": min(low, mean), "ci_high": max(high, mean), "n": count}


def _column(values: Sequence[Any]) -> pa.Array:
    """Return labels as an Arrow array. Mixed or nested values become JSON text."""
    kinds = {type(value) for value in values if value is not None}
    if kinds <= {int, float} or kinds in ({str}, {bool}):
        return pa.array(values)
    return pa.array(
        [v if v is None or isinstance(v, str) else json.dumps(v, default=str) for v in values],
        pa.string(),
    )
