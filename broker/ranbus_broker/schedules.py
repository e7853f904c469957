"""Who moves in a round, and in answer to what."""

import math
from collections import deque

import numpy as np

from ranbus.model.arrays import Floats
from ranbus.model.newton import QUOTE, Slopes, advance, foresee, gap_bound, has_stalled, new_search
from ranbus.model.zones import Places, usable_rrhs
from ranbus.wire.messages import EVERYONE, OPENING
from ranbus_broker.ledger import Ledger
from ranbus_broker.rules import Offer, Rules

_IDLE_SWEEPS = 6  # of answers from everyone, with no progress, before rounds wait
_PROGRESS = 0.7  # of the least bound so far
_SWINGING = 1e-2  # of the bound
_UPSET = 1e3  # a rise in the bound that comes from a late answer, and not from too long a step
_FAR = 2.0  # a change in the quote that could move so many times an MVNO's users
_SOLVED = 1e-20  # a bound that only rounding keeps from 0


class Simultaneous:
    """Everyone moves in every round. A schedule lasts one slot.

    Attributes:
        waits: whether the next round must wait for everyone, whatever the mode.
        gap_bound: the most that the held allocations' gap can be, as far as the broker can tell.
        swinging: whether the quote is still far from where the answers so far will take it.
    """

    def __init__(self, rules: Rules, offer: Offer, last_congestion: Floats) -> None:
        self.turn, self.quote = EVERYONE, b""
        self.waits, self.gap_bound, self.swinging = False, math.inf, False

    def advance(self, ledger: Ledger, *, reshuffled: bool) -> None:
        """Prepare the round after a commit; `reshuffled` if MVNOs came or went."""


class Turns(Simultaneous):
    """One MVNO moves at a time. It keeps the turn until its move is in, so moves never overlap."""

    def __init__(self, rules: Rules, offer: Offer, last_congestion: Floats) -> None:
        super().__init__(rules, offer, last_congestion)
        self._takers = np.array([seat.schedule == "turns" for seat in rules.seats])
        self._move = 0

    def advance(self, ledger: Ledger, *, reshuffled: bool) -> None:
        held = ledger.held
        if self._move and held[self.turn] == self._move:
            return
        # A turn is wasted on an MVNO with no users, or on one that moves in every round. One that
        # serves nobody, but has reported that it could gain, has users who were priced out.
        could_gain = np.array([0.0 < gap < 1.0 for gap in ledger.gaps])
        playing = np.flatnonzero((ledger.allocation.any(axis=1) | could_gain) & self._takers)
        if len(playing):
            self.turn = int(playing[playing.searchsorted(self.turn, "right") % len(playing)])
            self._move = held[self.turn]


class Quotes(Simultaneous):
    """Everyone answers a quote, which starts at the last slot's congestion and follows Newton."""

    def __init__(self, rules: Rules, offer: Offer, last_congestion: Floats) -> None:
        super().__init__(rules, offer, last_congestion)
        self._up = usable_rrhs(offer.capacity, offer.coverage)
        self._capacity = offer.capacity[self._up]
        self._start_at(last_congestion[self._up])
        self._publish()

    def advance(self, ledger: Ledger, *, reshuffled: bool) -> None:
        if reshuffled:  # the answers are not all to this quote, and the function is a new one
            self._start_at(self._search[0][QUOTE])
            return
        advance(self._capacity, self._answers(ledger), self._slopes(ledger), *self._search)
        self._publish()

    def _start_at(self, quote: Floats) -> None:
        self._search = new_search(quote)

    def _answers(self, ledger: Ledger) -> Floats:
        answers = ledger.allocation
        return answers if len(self._capacity) == len(self._up) else answers.compress(self._up, 1)

    def _slopes(self, ledger: Ledger) -> Slopes | None:
        """None in the paper's game. An answer with no slope has one group, and serves everyone."""
        if not any(ledger.slopes):
            return None
        none = bytes(16 * len(self._up))
        both = np.frombuffer(b"".join(slope or none for slope in ledger.slopes))
        group, elasticity = both.reshape(-1, 2, len(self._up)).compress(self._up, 2).swapaxes(0, 1)
        # Groups are numbered among all RRHs, and kernels count only those in use.
        named = np.maximum(self._up.cumsum() - 1, 0)[group.astype(np.int64)]
        return Slopes(np.ascontiguousarray(named), elasticity.copy())

    def _publish(self) -> None:
        quote = np.zeros(len(self._up))
        quote[self._up] = self._search[0][QUOTE]
        self.quote = quote.tobytes()


class QuotesWithoutWaiting(Quotes):
    """A quote stands until half of the MVNOs have answered it. The others' answers are foreseen.

    The function whose root is sought then changes on the way, so steps can cycle. When they stop
    making progress, rounds wait for everyone until the game is solved.
    """

    def __init__(self, rules: Rules, offer: Offer, last_congestion: Floats) -> None:
        super().__init__(rules, offer, last_congestion)
        self._round = self._quoted_since = OPENING
        self._quotes = deque([self._search[0][QUOTE].copy()], rules.max_staleness + 1)
        self._sweep_from, self._least_bound, self._idle_sweeps = 0, math.inf, 0
        self._foreseen_bound = math.inf

    def advance(self, ledger: Ledger, *, reshuffled: bool) -> None:
        answers, quote, counted = self._answers(ledger), self._quotes[0], np.array(ledger.held) > 0
        answered = np.where(counted, ledger.answered, self._round)
        quoted = np.array([self._quotes[age] for age in self._round - answered])
        late = np.flatnonzero(answered < self._quoted_since)
        self.gap_bound = gap_bound(self._capacity, answers, quoted)
        self._follow_progress(answered.min(), reshuffled=reshuffled)
        if reshuffled or (len(late) and has_stalled(self._search[1])):
            self._start_at(quote)
        self._round += 1
        if 2 * len(late) <= counted.sum():
            slopes = self._slopes(ledger)
            answers = self._foreseen(answers, slopes, late, quote - quoted)
            bound = gap_bound(self._capacity, answers, np.tile(quote, (len(answers), 1)))
            if bound > _UPSET * self._foreseen_bound and not self.waits:
                self._start_at(quote)
            self._foreseen_bound, self.swinging = bound, bound > _SWINGING
            advance(self._capacity, answers, slopes, *self._search)
            quote, self._quoted_since = self._search[0][QUOTE].copy(), self._round
            self._publish()
        self._quotes.appendleft(quote)

    def _foreseen(
        self, answers: Floats, slopes: Slopes | None, late: Places, change: Floats
    ) -> Floats:
        """The answers to the current quote. One to a far other quote says less than the rest do."""
        answers, capacity, size = answers.copy(), self._capacity, len(self._capacity)
        others = np.delete(answers, late, axis=0).sum(axis=0)
        alike = np.zeros(size, np.int64), np.zeros(size)
        for seat in late:
            shift = np.abs(change[seat] - change[seat] @ capacity / capacity.sum()) @ capacity
            if shift > _FAR * (users := answers[seat].sum()) and others.any():
                answers[seat] = others * (users / others.sum())
            else:
                slope = (slopes.group[seat], slopes.elasticity[seat]) if slopes else alike
                foresee(capacity, answers[seat], change[seat], *slope)
        return answers

    def _follow_progress(self, oldest: int, *, reshuffled: bool) -> None:
        """A sweep ends once everyone has answered a quote that was made during it."""
        if reshuffled or self.gap_bound <= _SOLVED:
            self._least_bound, self._idle_sweeps, self.waits = math.inf, 0, False
        if oldest >= self._sweep_from:
            self._sweep_from, self._idle_sweeps = self._round + 1, self._idle_sweeps + 1
            if self.gap_bound < _PROGRESS * self._least_bound:
                self._least_bound, self._idle_sweeps = self.gap_bound, 0
            if self._idle_sweeps == _IDLE_SWEEPS and not self.waits:
                self.waits = True
                self._start_at(self._quotes[0])


def schedule_of(rules: Rules, offer: Offer, last_congestion: Floats) -> Simultaneous:
    """The one that a slot's learners and mode call for."""
    quotes = Quotes if rules.mode == "barrier" else QuotesWithoutWaiting
    kind = {"simultaneous": Simultaneous, "turns": Turns, "quote": quotes}[rules.schedule]
    return kind(rules, offer, last_congestion)
