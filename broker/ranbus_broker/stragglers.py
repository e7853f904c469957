"""Where rounds do not wait: asking a slow agent only when its answer is worth its time.

An agent that thinks for longer than a round lasts would otherwise spend that time on a broadcast
which does not yet count its last move, or on a quote that the others are about to overturn. So it
*rests*: a broadcast names it, it may let that one pass, and the round does not wait for it.

Resting a quick agent by mistake stalls the search, and one long answer may only mean that it waited
for a core. So it takes two in a row to count as slow, or an opening far longer than the others'.
"""

import math
import statistics

from ranbus_broker.roster import Roster

_MOST_IDLE_ROUNDS = 12


class Stragglers:
    """Those of one slot. They are the seats that take longer than `pace_s`, if most do not."""

    def __init__(self, pace_s: float, lag: int) -> None:
        self._pace_s, self._lag = pace_s, lag
        self._takes_s: dict[int, float] = {}  # from a broadcast to the answer
        self._due_at: dict[int, float] = {}  # for those that have been asked
        self._idle_rounds: dict[int, int] = {}
        self._suspects: set[int] = set()  # whose last answer was a long one

    def note_answer(self, seat: int, compute_s: float, reply_s: float) -> None:
        """Learn from each answer whether its agent is slow."""
        if compute_s <= self._pace_s:
            self._suspects.discard(seat)
            self._takes_s.pop(seat, None)
        elif seat in self._suspects:
            self._takes_s[seat], self._due_at[seat], self._idle_rounds[seat] = reply_s, -math.inf, 0
        else:
            self._suspects.add(seat)

    def judge_opening(self, replies: list[float]) -> None:
        """Count each opening answer once more, less the time that the others may have held it up.

        `replies` are as in a `RoundRecord`.
        """
        seats, replies_s, computes_s = replies[::3], replies[1::3], replies[2::3]
        usual_s = statistics.median(replies_s or [0.0])
        for seat, reply_s, compute_s in zip(seats, replies_s, computes_s, strict=True):
            self.note_answer(int(seat), compute_s - usual_s, reply_s)

    @property
    def just_answered(self) -> bool:
        """Whether the others have yet to react to a slow one's move."""
        return any(not self._idle_rounds[seat] for seat in self._takes_s)

    def resting(self, roster: Roster, number: int, now: float, *, unsettled: bool) -> list[int]:
        """The seats that may let round `number` pass. The other slow ones are asked by it."""
        for seat in self._takes_s.keys() - roster.present:
            del self._takes_s[seat]
        slow, seats = sorted(self._takes_s), []
        for seat in slow if 2 * len(slow) <= len(roster.present) else ():
            self._idle_rounds[seat] += 1
            too_soon = unsettled and self._idle_rounds[seat] <= _MOST_IDLE_ROUNDS
            may_lag = number - roster.seats[seat].answered < self._lag
            if may_lag and (too_soon or now < self._due_at[seat]):
                seats.append(seat)
            else:  # and again if that brings no answer in good time, as it may have been lost
                self._due_at[seat] = now + 1.25 * self._takes_s[seat]
        return seats
