"""Where an agent gets its private values from, slot by slot. They never pass through the broker."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ranbus.errors import InputError
from ranbus.model.arrays import Floats
from ranbus.private_values import PrivateValues

_NO_SLOT = -1


class PrivateSource(Protocol):
    """Gives one MVNO's private values as each slot opens."""

    def check(self, slots: int) -> None:
        """Raise `InputError` if this source cannot serve a run of so many slots."""

    def of(self, slot: int) -> PrivateValues[float] | None:
        """Return the values for a slot, or None if that slot is already over."""


@dataclass(frozen=True)
class Listed:
    """Values that are known beforehand: by field, either one value, or one for each slot."""

    values: dict[str, Sequence[float]]

    def check(self, slots: int) -> None:
        for key, series in self.values.items():
            if len(series) not in (1, slots):
                raise InputError(f"{key} has {len(series)} values, but the run has {slots} slots")

    def of(self, slot: int) -> PrivateValues[float]:
        return PrivateValues(**{key: one[slot % len(one)] for key, one in self.values.items()})


class Board:
    """The table on which a session posts each slot's private values for its own agents.

    Each MVNO has a row with the slot's number and then the record's fields, in the shapes that they
    have in `sample`. With a `file`, other processes map the table into their memory, so posting
    sends no message and waits for nobody.
    """

    def __init__(self, sample: PrivateValues[Floats], file: Path | None = None) -> None:
        columns = [(name, np.float64, values.shape[1:]) for name, values in vars(sample).items()]
        self.rows = np.zeros(len(sample.users), [("slot", np.int64), *columns])
        self.rows["slot"] = _NO_SLOT
        self._kind, self._file = type(sample), file
        if file:
            file.write_bytes(self.rows.tobytes())
            self.rows = np.asarray(np.memmap(file, self.rows.dtype, "r+"))

    def post(self, slot: int, values: PrivateValues[Floats]) -> None:
        """Write all MVNOs' values for a slot. The slot's number goes last, and marks them whole."""
        self.rows["slot"] = _NO_SLOT
        for name, column in vars(values).items():
            self.rows[name] = column
        self.rows["slot"] = slot

    def row(self, seat: int) -> "Posted":
        """Return the source from which one agent reads its row, in this process or in another."""
        return Posted(self._file or self, seat, self.rows.dtype, self._kind)

    def close(self) -> None:
        """Unmap the file, which Windows cannot delete while it is mapped."""
        self.rows = self.rows.copy()


class Posted:
    """One MVNO's row of a `Board`. Of a board in a file, it maps no other row."""

    def __init__(
        self, board: Board | Path, seat: int, layout: np.dtype[Any], kind: type[PrivateValues[Any]]
    ) -> None:
        self._board, self._seat, self._layout, self._kind = board, seat, layout, kind
        self._mapped: NDArray[Any] | None = None

    def check(self, slots: int) -> None:
        pass

    def of(self, slot: int) -> PrivateValues[float] | None:
        row = self._row()
        posted, *values = row.copy().item()
        # The next slot may be posted while a late agent reads, so look at the number again.
        return self._kind(*values) if posted == slot == row["slot"][0] else None

    def _row(self) -> NDArray[Any]:
        if isinstance(self._board, Board):
            return self._board.rows[self._seat : self._seat + 1]
        if self._mapped is None:
            offset = self._seat * self._layout.itemsize
            self._mapped = np.asarray(np.memmap(self._board, self._layout, "r", offset, 1))
        return self._mapped
