"""How a table's columns are declared, and how their values are gathered for the journal."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from ranbus.errors import UncertifiedError
from ranbus.results.store.sources import PlayedCluster, PlayedSlot

Row = Mapping[str, Any]
Total = Callable[[Sequence[Row], str], Any]  # takes the clusters' rows and a column's name

INTEGER, TEXT, FLAG, VECTOR = pa.int64(), pa.string(), pa.bool_(), pa.list_(pa.float64())


@dataclass(frozen=True)
class Column:
    """All that there is to say about one column of a run's tables.

    A column has at most one of `of_slot`, `of_cluster` and `implied`. With none of them it is
    *measured*: the recording gathers it while a slot is played, and passes it in by name.

    Attributes:
        of_slot: works the values out from a finished slot. It returns None if they are not known.
        of_cluster: gives values that are the same in every slot, and so are stored once.
        implied: whether the values follow from a row's place in the journal, and are not stored.
        total: combines the clusters' values into one for the whole area.
        label: what a figure's axis calls the column.
        heading, format: how a terminal or a notebook heads the column, and prints its values.
    """

    name: str
    type: pa.DataType = field(default_factory=pa.float64)
    _: KW_ONLY
    of_slot: Callable[[PlayedSlot], Any] | None = None
    of_cluster: Callable[[PlayedCluster], Any] | None = None
    implied: bool = False
    total: Total | None = None
    label: str = ""
    heading: str = ""
    format: str = ""

    @property
    def is_measured(self) -> bool:
        """Whether the recording must pass this column's values in by name."""
        return not (self.of_slot or self.of_cluster or self.implied)


class Table:
    """A table's columns in order, after `cluster` and `slot`, which every table has.

    `index` names a value that the journal stores first, to imply some columns, but that is not a
    column itself.
    """

    def __init__(self, name: str, *columns: Column, index: str | None = None) -> None:
        keys = [
            Column(key, INTEGER, implied=True, heading=key, format="d")
            for key in ("cluster", "slot")
        ]
        self.name, self._columns = name, {column.name: column for column in (*keys, *columns)}
        if len(self._columns) != len(keys) + len(columns):
            raise ValueError(f"the table {name} declares a column twice")
        self.schema = pa.schema([(column.name, column.type) for column in self])
        self._measured = [index] if index else []
        self._measured += [column.name for column in self if column.is_measured]
        self._of_slot = {column.name: column.of_slot for column in self if column.of_slot}

    def __iter__(self) -> Iterator[Column]:
        return iter(self._columns.values())

    def __getitem__(self, name: str) -> Column:
        return self._columns[name]

    def of_slot(self, slot: PlayedSlot) -> dict[str, Any]:
        """Return the columns that follow from a finished slot alone.

        Raises:
            UncertifiedError: one needs an exact solution of the game, and none was found.
        """
        return {name: value_of(slot) for name, value_of in self._of_slot.items()}

    def values(self, slot: PlayedSlot | None, measured: Row) -> dict[str, Any]:
        """Return all that the journal stores of this table for one slot, by column.

        A value is None if it needs an exact solution of the game, and none was found.

        Raises:
            KeyError: `measured` lacks a measured column, or has a key that is not one.
        """
        if wrong := measured.keys() ^ self._measured:
            causes = (f"{key} is {'unknown' if key in measured else 'missing'}" for key in wrong)
            raise KeyError(f"in the table {self.name}, {' and '.join(sorted(causes))}")
        values = {name: measured[name] for name in self._measured}
        for name, value_of in self._of_slot.items():
            assert slot
            try:
                values[name] = value_of(slot)
            except UncertifiedError:
                values[name] = None
        return values

    def stored(self, slot: PlayedSlot | None, measured: Row) -> dict[str, Any]:
        """Return `values` in the journal's form, for a table that has several rows to a slot."""
        return _as_stored(self.values(slot, measured))

    def stored_once(self, cluster: PlayedCluster) -> dict[str, Any]:
        """Return the columns that never change within a cluster, in the journal's form."""
        return _as_stored({one.name: one.of_cluster(cluster) for one in self if one.of_cluster})


def _as_stored(values: Row) -> dict[str, Any]:
    """Turn arrays into the bytes of their float64 values, and leave out unknown columns."""
    return {
        name: np.asarray(column, np.float64).tobytes() if type(column) is np.ndarray else column
        for name, column in values.items()
        if column is not None
    }
