"""The schedules, which decide who moves in each round, and which quote the agents answer."""

import math
from collections import deque

import numpy as np

from ranbus.model.arrays import Floats, Places
from ranbus.model.newton import Slopes, advance, foresee, gap_bound, has_stalled, new_search
from ranbus.wire.messages import EVERYONE, OPENING
from ranbus_broker.ledger import Ledger
from ranbus_broker.rules import Offer, Rules

_IDLE_SWEEPS = 6  # after this many sweeps without progress, rounds wait for everyone
_PROGRESS = 0.7  # a sweep makes progress if the gap bound falls under this share of its least value
_SWINGING = 1e-2  # the quote is still swinging while the foreseen gap bound is above this
_UPSET = 1e3  # if the bound rises by this factor, the cause is a late answer and not a long step
_FAR = 2.0  # two quotes are far apart if the change could move this multiple of an MVNO's users
_SOLVED = 1e-20  # a gap bound this small differs from 0 only by rounding


class Simultaneous:
    """The schedule in which everyone moves in every round, and the base of the other schedules.

    A schedule lasts one slot.

    Attributes:
        turn: the seat that may move in the next round, or `EVERYONE`.
        quote: the quote for the next round, as R float64, or empty.
        waits: whether the next round must wait for everyone, whatever the mode.
        gap_bound: the most that the held allocations' gap can be, as far as the broker can tell.
        swinging: whether the quote is still far from where the answers so far will take it.
    """

    def __init__(self, rules: Rules, offer: Offer, last_congestion: Floats) -> None:
        self.turn, self.quote = EVERYONE, b""
        self.waits, self.gap_bound, self.swinging = False, math.inf, False

    def advance(self, ledger: Ledger, *, reshuffled: bool) -> None:
        """Prepare the next round after a commit. `reshuffled` says that MVNOs came or went."""


class Turns(Simultaneous):
    """The schedule in which one MVNO moves at a time.

    An MVNO keeps the turn until its move is held, so moves never overlap.
    """

    def __init__(self, rules: Rules, offer: Offer, last_congestion: Floats) -> None:
        super().__init__(rules, offer, last_congestion)
        self._takers = np.array([seat.schedule == "turns" for seat in rules.seats])
        self._move = 0  # the held move of the seat that has the turn, as its turn began

    def advance(self, ledger: Ledger, *, reshuffled: bool) -> None:
        held = ledger.held
        if self._move and held[self.turn] == self._move:
            return
        # Skip MVNOs that have no users, and MVNOs that move in every round. An MVNO that serves
        # nobody but reports that it could gain does have users: they were priced out.
        could_gain = np.array([0.0 < gap < 1.0 for gap in ledger.gaps])
        playing = np.flatnonzero((ledger.allocation.any(axis=1) | could_gain) & self._takers)
        if len(playing):
            self.turn = int(playing[playing.searchsorted(self.turn, "right") % len(playing)])
            self._move = held[self.turn]


class Quotes(Simultaneous):
    """The schedule in which everyone answers a quote, which is a trial congestion.

    The quote starts at the last slot's congestion, and Newton's method updates it in each round.
    """

    def __init__(self, rules: Rules, offer: Offer, last_congestion: Floats) -> None:
        super().__init__(rules, offer, last_congestion)
        self._usable = offer.capacity > 0
        self._capacity = offer.capacity[self._usable]
        self._start_at(last_congestion[self._usable])
        self._publish()

    def advance(self, ledger: Ledger, *, reshuffled: bool) -> None:
        if reshuffled:  # not all answers are to this quote, and the equilibrium has moved
            self._start_at(self._search.line.quote)
            return
        advance(self._capacity, self._answers(ledger), self._slopes(ledger), *self._search)
        self._publish()

    def _start_at(self, quote: Floats) -> None:
        """Start a new Newton search from `quote`, which has an entry for each usable RRH."""
        self._search = new_search(quote)

    def _answers(self, ledger: Ledger) -> Floats:
        """Return the held allocations on the usable RRHs, of shape (M, usable RRHs)."""
        answers = ledger.allocation
        all_usable = len(self._capacity) == len(self._usable)
        return answers if all_usable else answers.compress(self._usable, 1)

    def _slopes(self, ledger: Ledger) -> Slopes | None:
        """Return the seats' slopes on the usable RRHs, or None if no seat has sent one.

        No seat sends a slope in the paper's game. A seat without one is taken to have a single
        group of RRHs, and to serve all its users. A seat without gains has gains of 1.
        """
        if not any(ledger.slopes):
            return None
        none = bytes(16 * len(self._usable))
        both = np.frombuffer(b"".join(slope or none for slope in ledger.slopes))
        by_seat = both.reshape(-1, 2, len(self._usable))
        group, elasticity = by_seat.compress(self._usable, 2).swapaxes(0, 1)
        # Agents number groups among all RRHs, but the kernels see only the usable RRHs.
        named = np.maximum(self._usable.cumsum() - 1, 0)[group.astype(np.int64)]
        ones = np.ones(len(self._usable)).tobytes()
        gains = np.frombuffer(b"".join(one or ones for one in ledger.gains))
        gain = gains.reshape(len(group), -1).compress(self._usable, 1)
        return Slopes(np.ascontiguousarray(named), gain, elasticity.copy(), any(ledger.gains))

    def _publish(self) -> None:
        """Set `quote` to the search's current trial, with 0 for each RRH that is not usable."""
        quote = np.zeros(len(self._usable))
        quote[self._usable] = self._search.line.quote
        self.quote = quote.tobytes()


class QuotesWithoutWaiting(Quotes):
    """The schedule of quotes for the modes without a barrier.

    A quote stands until half of the MVNOs have answered it, and the broker predicts the answers of
    the rest. The function whose root is sought then changes during the search, so steps can cycle.
    When they stop making progress, rounds wait for everyone until the game is solved.
    """

    def __init__(self, rules: Rules, offer: Offer, last_congestion: Floats) -> None:
        super().__init__(rules, offer, last_congestion)
        self._round = self._quoted_since = OPENING
        self._quotes = deque([self._search.line.quote.copy()], rules.max_staleness + 1)
        self._sweep_from, self._least_bound, self._idle_sweeps = 0, math.inf, 0
        self._foreseen_bound = math.inf

    def advance(self, ledger: Ledger, *, reshuffled: bool) -> None:
        answers, quote, counted = self._answers(ledger), self._quotes[0], np.array(ledger.held) > 0
        answered = np.where(counted, ledger.answered, self._round)
        quoted = np.array([self._quotes[age] for age in self._round - answered])
        late = np.flatnonzero(answered < self._quoted_since)
        self.gap_bound = gap_bound(self._capacity, answers, quoted)
        self._follow_progress(answered.min(), reshuffled=reshuffled)
        if reshuffled or (len(late) and has_stalled(self._search.progress)):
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
            quote, self._quoted_since = self._search.line.quote.copy(), self._round
            self._publish()
        self._quotes.appendleft(quote)

    def _foreseen(
        self, answers: Floats, slopes: Slopes | None, late: Places, change: Floats
    ) -> Floats:
        """Return a copy of `answers`, with the `late` seats' rows predicted for the current quote.

        `change` is the current quote less the quote that each seat answered, with the shape of
        `answers`. An answer to a very different quote says little, so that seat's users are spread
        like the users of the seats that are not late.
        """
        answers, capacity, size = answers.copy(), self._capacity, len(self._capacity)
        others = np.delete(answers, late, axis=0).sum(axis=0)
        alike = np.zeros(size, np.int64), np.ones(size), np.zeros(size)
        for seat in late:
            shift = np.abs(change[seat] - change[seat] @ capacity / capacity.sum()) @ capacity
            if shift > _FAR * (users := answers[seat].sum()) and others.any():
                answers[seat] = others * (users / others.sum())
            else:
                slope = (
                    (slopes.group[seat], slopes.gain[seat], slopes.elasticity[seat])
                    if slopes
                    else alike
                )
                foresee(capacity, answers[seat], change[seat], *slope)
        return answers

    def _follow_progress(self, oldest: int, *, reshuffled: bool) -> None:
        """Count the sweeps without progress, and set `waits` once there are too many.

        A sweep ends once every seat has answered a quote that was made during that sweep. `oldest`
        is the earliest round that a held allocation answers.
        """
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
    """Return a new schedule for one slot, of the kind that the rules call for."""
    quotes = Quotes if rules.mode == "barrier" else QuotesWithoutWaiting
    kind = {"simultaneous": Simultaneous, "turns": Turns, "quote": quotes}[rules.schedule]
    return kind(rules, offer, last_congestion)
