"""How far each MVNO moved in its last turn, by which `stop_at_move` ends a slot."""

import numpy as np

from ranbus_broker.ledger import Ledger


class Movement:
    """Follows the held allocations of one slot.

    An MVNO has had a turn when its move's number grows. A move is measured as the share of the
    MVNO's load that changed its RRH. The broker needs no private value for that.
    """

    def __init__(self, ledger: Ledger, most: float) -> None:
        self._ledger, self._most = ledger, most
        self._allocation, self._held = ledger.allocation, np.array(ledger.held)
        self._is_small = np.zeros(len(ledger.held), bool)

    def note_commit(self, *, reshuffled: bool) -> None:
        """Measure the moves that the ledger has just committed.

        If MVNOs came or went, everyone has yet to react, so the moves so far do not count.
        """
        allocation, held = self._ledger.allocation, np.array(self._ledger.held)
        load = np.maximum(allocation.sum(axis=1), self._allocation.sum(axis=1))
        is_small = np.abs(allocation - self._allocation).sum(axis=1) / 2 <= self._most * load
        had_a_turn = (held > self._held) & (self._held > 0)
        self._is_small = np.where(had_a_turn, is_small, self._is_small) & (not reshuffled)
        self._allocation, self._held = allocation, held

    def is_at_rest(self, quote: bytes) -> bool:
        """Return whether every MVNO's last move was small. One with nobody to serve needs none.

        Any `quote` must also be as near to the congestion. While it is far off, the answers to
        several quotes in a row can be the same, such as all users on the cheapest RRH.
        """
        ledger = self._ledger
        if quote:
            off = np.abs(np.frombuffer(quote) - ledger.congestion) @ ledger.capacity / 2
            if off > self._most * self._allocation.sum():
                return False
        is_idle = ~self._allocation.any(axis=1) & (np.array(ledger.gaps) == 0)
        return bool((self._is_small | is_idle).all())
