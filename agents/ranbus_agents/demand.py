"""Where an agent gets its private values from, slot by slot. They never pass through the broker."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from ranbus.errors import InputError
from ranbus.model.arrays import Floats


class Demand(NamedTuple):
    """One MVNO's private values in one slot."""

    users: float
    price_weight: float
    user_value: float = math.inf  # so all are served


class DemandSource(Protocol):
    """Gives one MVNO's values as each slot opens."""

    def check(self, slots: int) -> None:
        """Raise `InputError` if it cannot serve a run of so many slots."""

    def of(self, slot: int) -> Demand | None:
        """None if that slot is over."""


@dataclass(frozen=True)
class Listed:
    """Values known beforehand. Each field of `Demand` has one, or one for each slot."""

    values: dict[str, Sequence[float]]

    def check(self, slots: int) -> None:
        for key, series in self.values.items():
            if len(series) not in (1, slots):
                raise InputError(f"{key} has {len(series)} values, but the run has {slots} slots")

    def of(self, slot: int) -> Demand:
        return Demand(**{key: float(one[slot % len(one)]) for key, one in self.values.items()})


class Board:
    """Where a session posts a slot's values for its agents: a row for each, with the slot first.

    With a `file`, processes share it as memory. So posting wakes nobody, and waits for nobody.
    """

    def __init__(self, seats: int, file: Path | None = None) -> None:
        self.rows: Floats = np.full((seats, 1 + len(Demand._fields)), -1.0)
        self._file = file
        if file:
            file.write_bytes(self.rows.tobytes())
            self.rows = np.asarray(np.memmap(file, np.float64, "r+", shape=self.rows.shape))

    def post(self, slot: int, *values: Floats) -> None:
        """Show a slot's values: a vector for each field of `Demand`."""
        self.rows[:, 0] = -1.0
        for column, vector in enumerate(values, 1):
            self.rows[:, column] = vector
        self.rows[:, 0] = slot

    def row(self, seat: int) -> "Posted":
        """What one agent is given, in this process or another."""
        return Posted(self._file or self, seat)


class Posted:
    """One row of a `Board`, or of its file."""

    def __init__(self, board: Board | Path, seat: int) -> None:
        self._board, self._seat = board, seat
        self._mapped: Floats | None = None

    def check(self, slots: int) -> None:
        pass

    def of(self, slot: int) -> Demand | None:
        row = (
            self._board.rows[self._seat]
            if isinstance(self._board, Board)
            else self._map(self._board)
        )
        posted, *values = row.tolist()
        # An agent that lags may read just as the next slot is posted.
        return Demand(*values) if posted == slot == row[0] else None

    def _map(self, file: Path) -> Floats:
        if self._mapped is None:
            width = 1 + len(Demand._fields)
            self._mapped = np.asarray(
                np.memmap(file, np.float64, "r", 8 * width * self._seat, width)
            )
        return self._mapped
