"""Lets slow agents skip rounds, in the modes that have no barrier.

An agent that computes for longer than a round lasts could waste that time on a broadcast that does
not yet count its last move, or on a quote that the others are about to overturn. So it *rests*: a
broadcast names it, it may skip that round, and the round does not wait for it.

Resting a quick agent by mistake stalls the search, and one long answer may only mean that the agent
waited for a core. So an agent counts as slow after two long answers in a row, or after an answer to
the opening that took far longer than the others'.
"""

import math
import statistics

from ranbus_broker.roster import Roster

_MOST_IDLE_ROUNDS = 12


class Stragglers:
    """Finds the slow seats of one slot, and decides in which rounds they rest.

    A seat is slow if its agent computes for longer than `pace_s`. Nobody rests if more than half of
    the present seats are slow.
    """

    def __init__(self, pace_s: float, lag: int) -> None:
        self._pace_s, self._lag = pace_s, lag
        self._takes_s: dict[int, float] = {}  # each slow seat's last reply time
        self._due_at: dict[int, float] = {}  # when each slow seat's answer is overdue
        self._idle_rounds: dict[int, int] = {}  # the rounds since each slow seat last answered
        self._suspects: set[int] = set()  # the seats whose last answer took long

    def note_answer(self, seat: int, compute_s: float, reply_s: float) -> None:
        """Mark a seat as slow, suspected or quick, by the compute time of its newest answer."""
        if compute_s <= self._pace_s:
            self._suspects.discard(seat)
            self._takes_s.pop(seat, None)
        elif seat in self._suspects:
            self._takes_s[seat], self._due_at[seat], self._idle_rounds[seat] = reply_s, -math.inf, 0
        else:
            self._suspects.add(seat)

    def judge_opening(self, replies: list[float]) -> None:
        """Count each answer to the opening a second time, so that a very slow one marks its seat.

        The median reply time is taken off each compute time, because agents may have held each
        other up. `replies` are as in a `RoundRecord`.
        """
        seats, replies_s, computes_s = replies[::3], replies[1::3], replies[2::3]
        usual_s = statistics.median(replies_s or [0.0])
        for seat, reply_s, compute_s in zip(seats, replies_s, computes_s, strict=True):
            self.note_answer(int(seat), compute_s - usual_s, reply_s)

    @property
    def just_answered(self) -> bool:
        """Whether a slow seat has just answered, and the others have yet to react to its move."""
        return any(not self._idle_rounds[seat] for seat in self._takes_s)

    def resting(self, roster: Roster, number: int, now: float, *, unsettled: bool) -> list[int]:
        """Return the slow seats that may skip round `number`, and note that the rest are asked.

        A slow seat rests while it is still working on its last request, or for a limited number of
        rounds while the quote is `unsettled`. It never rests beyond the bound on staleness.
        """
        for seat in self._takes_s.keys() - roster.present:
            del self._takes_s[seat]
        slow, seats = sorted(self._takes_s), []
        for seat in slow if 2 * len(slow) <= len(roster.present) else ():
            self._idle_rounds[seat] += 1
            too_soon = unsettled and self._idle_rounds[seat] <= _MOST_IDLE_ROUNDS
            may_lag = number - roster.seats[seat].answered < self._lag
            if may_lag and (too_soon or now < self._due_at[seat]):
                seats.append(seat)
            else:  # ask the seat; if no answer comes in time, it is asked again in case of loss
                self._due_at[seat] = now + 1.25 * self._takes_s[seat]
        return seats
