"""From a comparison's runs to its tables of means, paired differences and rates."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from ranbus.model.arrays import Floats
from ranbus.model.rates import PERCENTILES
from ranbus.studies.compare.trial import METRICS
from ranbus.studies.sweep.statistics import ANY, POSITIVE, RANGES, interval

_INTERVAL = [(name, pa.float64()) for name in ("mean", "ci_low", "ci_high")]
_NAMES = [("scheme", pa.string()), ("mvno", pa.string())]
DIFFERENCE = {"mean": "difference", "ci_low": "difference_low", "ci_high": "difference_high"}

_RESULTS = pa.schema(
    [*_NAMES, ("metric", pa.string()), *_INTERVAL, ("n", pa.int64()), ("against", pa.string())]
    + [(name, pa.float64()) for name in DIFFERENCE.values()]
)
_RATES = pa.schema([*_NAMES, ("percentile", pa.int64()), *_INTERVAL, ("n", pa.int64())])


def results_of(runs: pa.Table) -> pa.Table:
    """Return a row for each scheme, MVNO and metric, from runs of which none has failed.

    A difference is the scheme's value less the first scheme's in the same repeat.
    """
    columns, rows = {name: runs[name].to_numpy() for name in METRICS}, []
    firsts: dict[str, tuple[str, Any]] = {}
    for names, own in _groups(runs):
        against, theirs = firsts.setdefault(names["mvno"], (names["scheme"], own))
        for metric, values in columns.items():
            if len(known := _known(values[own])):
                row = {**names, "metric": metric, **interval(known, RANGES.get(metric, POSITIVE))}
                if len(paired := _known(values[own] - values[theirs])):
                    found = interval(paired, ANY)
                    row |= {name: found.get(key) for key, name in DIFFERENCE.items()}
                rows.append(row | {"against": against})
    return pa.Table.from_pylist(rows, _RESULTS)


def rates_of(runs: pa.Table) -> pa.Table:
    """Return a row for each scheme, MVNO and percentile of rate; none under the paper's radio."""
    rows = []
    for names, own in _groups(runs):
        repeats = runs["percentiles"].take(own).drop_null().combine_chunks()
        by_percentile = repeats.flatten().to_numpy().reshape(-1, len(PERCENTILES)).T
        for percentile, values in enumerate(by_percentile if len(repeats) else ()):
            rows.append({**names, "percentile": percentile, **interval(values, POSITIVE)})
    return pa.Table.from_pylist(rows, _RATES)


def _groups(runs: pa.Table) -> Iterator[tuple[dict[str, str], list[int]]]:
    """Yield each scheme and MVNO, with the numbers of its rows, one for each repeat."""
    rows: dict[tuple[str, str], list[int]] = {}
    for at, key in enumerate(
        zip(runs["scheme"].to_pylist(), runs["mvno"].to_pylist(), strict=True)
    ):
        rows.setdefault(key, []).append(at)
    for (scheme, mvno), own in rows.items():
        yield {"scheme": scheme, "mvno": mvno}, own


def _known(values: Floats) -> Floats:
    return values[~np.isnan(values)]
