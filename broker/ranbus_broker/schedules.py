"""Who moves in a round, and in answer to what."""

import numpy as np

from ranbus.model.arrays import Floats
from ranbus.model.newton import QUOTE, advance, new_search
from ranbus.wire.messages import EVERYONE
from ranbus_broker.ledger import Ledger
from ranbus_broker.rules import Rules


class Simultaneous:
    """Everyone moves in every round. A schedule lasts one slot."""

    def __init__(self, rules: Rules, capacity: Floats, last_congestion: Floats) -> None:
        self.turn = EVERYONE
        self.quote = b""

    def advance(self, ledger: Ledger, *, reshuffled: bool) -> None:
        """Prepare the round after a commit; `reshuffled` if MVNOs came or went."""


class Turns(Simultaneous):
    """One MVNO moves at a time. It keeps the turn until its move is in, so moves never overlap."""

    def __init__(self, rules: Rules, capacity: Floats, last_congestion: Floats) -> None:
        super().__init__(rules, capacity, last_congestion)
        self._takers = np.array([seat.schedule == "turns" for seat in rules.seats])
        self._move = 0

    def advance(self, ledger: Ledger, *, reshuffled: bool) -> None:
        held = ledger.held
        if self._move and held[self.turn] == self._move:
            return
        # A turn is wasted on an MVNO with no users, or on one that moves in every round.
        playing = np.flatnonzero(ledger.allocation.any(axis=1) & self._takers)
        if len(playing):
            self.turn = int(playing[playing.searchsorted(self.turn, "right") % len(playing)])
            self._move = held[self.turn]


class Quotes(Simultaneous):
    """Everyone answers a quote, which starts at the last slot's congestion and follows Newton."""

    def __init__(self, rules: Rules, capacity: Floats, last_congestion: Floats) -> None:
        super().__init__(rules, capacity, last_congestion)
        self._up = capacity > 0
        self._capacity = capacity[self._up]
        self._search = new_search(last_congestion[self._up])
        self._publish()

    def advance(self, ledger: Ledger, *, reshuffled: bool) -> None:
        if reshuffled:  # the answers are not all to this quote, and the function is a new one
            self._search = new_search(self._search[0][QUOTE])
            return
        answers = ledger.allocation
        if len(self._capacity) < len(self._up):
            answers = answers.compress(self._up, axis=1)
        advance(self._capacity, answers, *self._search)
        self._publish()

    def _publish(self) -> None:
        quote = np.zeros(len(self._up))
        quote[self._up] = self._search[0][QUOTE]
        self.quote = quote.tobytes()


SCHEDULES: dict[str, type[Simultaneous]] = {
    "simultaneous": Simultaneous,
    "turns": Turns,
    "quote": Quotes,
}
