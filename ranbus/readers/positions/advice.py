"""Trying keys on a file of positions, before a note or a question suggests them."""

import tomllib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Protocol

import numpy as np

from ranbus import limits
from ranbus.errors import InputError
from ranbus.model.arrays import Floats
from ranbus.readers.choice import Reading
from ranbus.readers.formats.parts import Part
from ranbus.readers.keys import PointFile
from ranbus.readers.positions.feature import Feature, Position
from ranbus.readers.positions.point_table import SAME_DEGREES

_TRIAL_ROWS = 20_000  # enough to tell that keys read a long file, without reading it all
_SAME_METRES = 30.0  # about `SAME_DEGREES`
_MOST_RIVALS = 4


class _Pass(Protocol):
    """One pass over the usable points of a part."""

    planar: bool

    def __iter__(self) -> Iterator[Feature]: ...


class Trials:
    """Reads a part again with further keys, and leaves its notes and its account alone.

    `start` begins a pass over a part. If it is None, every trial fails.
    """

    def __init__(
        self, part: Part, keys: PointFile, start: Callable[[Part, PointFile], _Pass] | None
    ) -> None:
        self._part, self._keys, self._start = part, keys, start

    def first(self, advice: str) -> Position | None:
        """Return the first position under the keys in `advice`, or None if the reading fails."""
        rows, _ = self._read(advice, _TRIAL_ROWS)
        return (rows[0, 1], rows[0, 2]) if len(rows) else None

    def note_rivals(self, rivals: Sequence[Reading[None]]) -> None:
        """Note each of the less likely readings that reads the file, and puts a row elsewhere.

        Metres can't be compared with degrees, so a rival in the other units gets no note.
        """
        if not rivals:
            return
        taken, planar = self._read("", limits.KEPT_ROWS)
        for rival in rivals[:_MOST_RIVALS]:
            rows, also_planar = self._read(rival.keys, limits.KEPT_ROWS)
            _, here, there = np.intersect1d(taken[:, 0], rows[:, 0], return_indices=True)
            apart = np.linalg.norm(taken[here] - rows[there], axis=1)
            differ = np.flatnonzero(apart > (_SAME_METRES if planar else SAME_DEGREES))
            if planar == also_planar and len(differ):
                one, other = taken[here[differ[0]]], rows[there[differ[0]]]
                self._part.source.note(
                    f"its positions can be read in another way, which moves {len(differ):,}, first "
                    f"({one[1]:.7g}, {one[2]:.7g}) to ({other[1]:.7g}, {other[2]:.7g}); "
                    f"set `{rival.keys}` for {rival.meaning}"
                )

    def _read(self, advice: str, most: int) -> tuple[Floats, bool]:
        """Return up to `most` rows of (place, lat, lon) under `advice`, and whether in metres.

        There are no rows if the reading fails.
        """
        failed = np.empty((0, 3)), False
        if self._start is None:
            return failed
        try:
            keys = self._keys.model_copy(update=tomllib.loads(f"keys = {{{advice}}}")["keys"])
            points = self._start(replace(self._part, source=self._part.source.inner()), keys)
            rows = (point[:3] for point in islice(points, most))
            return np.fromiter(rows, np.dtype((float, 3))), points.planar
        except (InputError, tomllib.TOMLDecodeError):
            return failed
