"""Where an agent gets the zones of its own users from, if it does not play on the public zones.

Like private values, these zones never pass through the broker.
"""

import pickle
from pathlib import Path
from typing import Protocol

from ranbus.model.arrays import Flags
from ranbus.model.coverage import Coverage
from ranbus.model.radio.sites import PublicSites


class ZoneSource(Protocol):
    """Gives one MVNO's zones as each slot opens.

    If it `has_own_places`, the public zones cannot stand in for these.
    """

    @property
    def has_own_places(self) -> bool: ...

    def begin(self, sites: PublicSites | None, slots: int | None) -> bool:
        """Get ready for a run of so many slots, and return whether this source gives its zones.

        `sites` are the broker's, or None if it tells none. Raise `InputError` if they do not fit.
        `slots` is None in a service, which has no end.
        """

    def of(self, slot: int, up: Flags) -> Coverage | None:
        """Return a slot's zones while these RRHs are `up`, or None if that slot is over."""


class PostedZones:
    """The zones that a session has found for one of its own agents, which need not find them again.

    They can reach another process through a `file`, to which only the user may have access.
    """

    has_own_places = True

    def __init__(self, file: Path | None = None) -> None:
        self._file = file
        self._posted: tuple[int, Coverage] | None = None

    def post(self, slot: int, coverage: Coverage) -> None:
        """Replace the zones with those of a new slot."""
        if self._file:
            draft = self._file.with_suffix(".draft")
            draft.write_bytes(pickle.dumps((slot, coverage)))
            draft.replace(self._file)
        else:
            self._posted = slot, coverage

    def begin(self, sites: PublicSites | None, slots: int | None) -> bool:
        return True

    def of(self, slot: int, up: Flags) -> Coverage | None:
        posted = pickle.loads(self._file.read_bytes()) if self._file else self._posted
        return posted[1] if posted and posted[0] == slot else None
