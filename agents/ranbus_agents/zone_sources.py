"""Where an agent gets the zones of its own users from, if it does not play on the public zones.

Like private values, these zones never pass through the broker.
"""

import pickle
from pathlib import Path
from typing import Protocol

from ranbus.model.coverage import Coverage
from ranbus.model.radio.sites import PublicSites


class ZoneSource(Protocol):
    """Gives one MVNO's own zones as each slot opens."""

    def of(self, slot: int, sites: PublicSites) -> Coverage | None:
        """Return the zones for a slot on the broker's `sites`, or None if that slot is over."""


class PostedZones:
    """The zones that a session has found for one of its own agents, which need not find them again.

    They can reach another process through a `file`, to which only the user may have access.
    """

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

    def of(self, slot: int, sites: PublicSites) -> Coverage | None:
        posted = pickle.loads(self._file.read_bytes()) if self._file else self._posted
        return posted[1] if posted and posted[0] == slot else None
