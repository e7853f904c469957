"""Advice on a table in long form: which keys add up its cells, and which pick one of them."""

from itertools import combinations

import numpy as np

from ranbus.model.arrays import Floats, Indices
from ranbus.readers.formats.margins import TOTAL
from ranbus.readers.headers import vocabulary, words_of
from ranbus.readers.keys import Trace
from ranbus.readers.times.trace_table import TraceTable
from ranbus.text import toml_text


def repeats(*columns: np.ndarray) -> int:
    """Return how many rows equal an earlier row in all of these columns."""
    order = np.lexsort(columns)
    return int(np.logical_and.reduce([np.diff(column[order]) == 0 for column in columns]).sum())


_OF_QUANTITIES = vocabulary("kpi metric counter measure variable indicator quantity parameter unit")


def advice(kept: TraceTable, trace: Trace, rows: Indices, times: Floats, summable: bool) -> str:
    """Return the keys that pick one cell or add up all, for `rows` whose `times` repeat.

    Only a column or a pair that tells apart all the rows of each time is offered; with none, the
    result is empty. If the rows are `summable`, each slot has one time and no value is blank.
    """
    labels = {at: column.of_row[rows] for at, column in kept.labels.items()}
    counts = {at: len(np.unique(index)) for at, index in labels.items()}
    moments = len(np.unique(times))
    likely = sorted(
        (at for at in labels if counts[at] > 1),
        key=lambda at: (not kept.names_cells(at), kept.holds_numbers(at), counts[at]),
    )
    for columns in *combinations(likely, 1), *combinations(likely, 2):
        indices = [labels[at] for at in columns]
        cells = len(rows) - repeats(*indices)
        # Numbers with no telling header may be a counter's, unless all occur at every time.
        vague = any(kept.holds_numbers(at) and not kept.names_cells(at) for at in columns)
        complete = cells * moments == len(rows)
        lasting = complete or (not vague and cells <= len(rows) / 2 + 1)
        if lasting and not repeats(times, *indices):
            return _offers(kept, trace, {at: labels[at] for at in columns}, summable and complete)
    return ""


def _offers(kept: TraceTable, trace: Trace, labels: dict[int, Indices], summable: bool) -> str:
    """Word the advice for the columns that tell cells apart, given each one's label in each row.

    No sum is offered if a label is a word such as "Total", which would count the others twice, or
    if the labels name different quantities.
    """
    picked: dict[str, object] = dict(trace.where or {})
    unsummable = False
    for at, index in labels.items():
        names = kept.labels[at].names
        picked[str(kept.table.name(at))] = names[index[0]] or next(filter(None, names))
        unsummable |= any(TOTAL.match(names[one]) for one in np.unique(index))
        unsummable |= bool(_OF_QUANTITIES & set(words_of(str(kept.table.name(at)))))
    pairs = ", ".join(f"{toml_text(name)} = {toml_text(label)}" for name, label in picked.items())
    offers = f"; `where = {{ {pairs} }}` picks one"
    if len(labels) == 1 and not unsummable:
        return f"{offers}, `sum_over = {kept.table.spelled(list(labels))}` adds all"
    if summable and not unsummable and not trace.sum_over:
        return f'{offers}, `resample = "sum"` adds all'
    return offers
