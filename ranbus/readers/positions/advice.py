"""Trying keys on a file of positions, before a note or a question suggests them."""

import tomllib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ranbus import limits
from ranbus.errors import InputError
from ranbus.model.arrays import Floats
from ranbus.readers.choice import Question, Reading, question, the_one
from ranbus.readers.positions.feature import Feature
from ranbus.readers.source import Source

DOUBT = "its positions can be read in more than one way"
# Two columns may give one place, rounded to seconds in one of them. Both limits are about 30 m.
SAME_PLACE = {"degrees": 3e-4, "m": 30.0}
_TRIAL_ROWS = 20_000  # enough to tell that keys read a long file, without reading it all
_MOST_RIVALS = 4


@dataclass(frozen=True)
class Trials:
    """Reads a part again with further keys, and leaves its notes and its account alone.

    `start` begins a pass under some keys, and returns its points and their units. `tried` holds
    the keys of the trials that this one is nested in. No key is tried twice, so the nesting ends.
    """

    source: Source
    start: Callable[[dict[str, object]], tuple[Iterable[Feature], str]]
    tried: dict[str, object]

    def reads(self, keys: str) -> bool:
        """Return whether the file reads under these further keys, with no further question."""
        offer = Reading("", keys, None)
        return offer in self.working([offer])

    def working(self, offers: Iterable[Reading[None]]) -> list[Reading[None]]:
        """Return the offers that read the file.

        An offer that leads to a further question is joined with each answer to that question.
        """
        found = []
        for offer in offers:
            try:
                self._read(offer.keys, _TRIAL_ROWS)
            except Question as asked:
                found += [
                    Reading(f"{offer.meaning}, {one.meaning}", f"{offer.keys}, {one.keys}", None)
                    for one in asked.offers
                ]
            except InputError:
                continue
            else:
                found.append(offer)
        return found

    def question(self, offers: Sequence[Reading[None]], doubt: str, line: int | None) -> InputError:
        """Return an error that states the `doubt`, and makes only the offers that read the file."""
        if working := self.working(offers):
            return question(self.source, working, doubt, line)
        key = offers[0].keys.partition(" ")[0]
        return self.source.error(f"{doubt}. Setting `{key}` is not enough to read it", line)

    def note_rivals(self, rivals: Sequence[Reading[None]]) -> None:
        """Note the less likely readings that read the file, and put a row elsewhere.

        Metres can't be compared with degrees, so a rival in the other units gets no note.
        """
        try:
            taken, units = self._read("", limits.KEPT_ROWS)
        except InputError:  # the pass that is not a trial will report this
            return
        readings = [Reading("the likeliest columns and axes", "", 0)]
        for rival in rivals[:_MOST_RIVALS]:
            try:
                rows, rival_units = self._read(rival.keys, limits.KEPT_ROWS)
            except InputError:
                continue
            _, here, there = np.intersect1d(taken[:, 0], rows[:, 0], return_indices=True)
            apart = np.linalg.norm(taken[here] - rows[there], axis=1)
            if rival_units == units and len(moved := np.flatnonzero(apart > SAME_PLACE[units])):
                old, new = shown(taken[here[moved[0]], 1:]), shown(rows[there[moved[0]], 1:])
                meaning = f"{rival.meaning}, which moves {len(moved):,}, first {old} to {new}"
                readings.append(Reading(meaning, rival.keys, len(moved), rank=1))
        the_one(self.source, readings, DOUBT, None)

    def _read(self, advice: str, most: int) -> tuple[Floats, str]:
        """Return up to `most` rows of (place, lat, lon) under `advice`, and their units."""
        keys = tomllib.loads(f"keys = {{{advice}}}")["keys"]
        if keys.keys() & self.tried.keys():
            raise InputError("this key has been tried already")
        points, units = self.start(self.tried | keys)
        rows = (point[:3] for point in islice(points, most))
        return np.fromiter(rows, np.dtype((float, 3))), units


def shown(position: Iterable[float]) -> str:
    """Return a position as a message shows it."""
    return "({:.7g}, {:.7g})".format(*position)
