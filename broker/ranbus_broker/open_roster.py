"""The roster of a service, to which MVNOs come and from which they go.

An agent is told its seat's number once, so an MVNO keeps that number for as long as possible. But a
slot's arrays have rows only for the MVNOs that take part in it, so idle seats cost nothing.
"""

from array import array

from ranbus.wire.messages import EVERYONE, Open, Round
from ranbus_broker.roster import NO_ROW, Roster, Seat


class OpenRoster(Roster):
    """Has at most `size` seats in `by_name`, and in `seats` those that take part in the slot.

    The `listed` MVNOs take part in every slot, whether or not their agents are present.
    """

    def __init__(self, listed: tuple[str, ...], size: int) -> None:
        super().__init__(listed)
        self._listed, self._size = len(listed), size

    def reserve(self, name: str, idle_since: float) -> Seat | None:
        """Return an MVNO's seat, or give it one. Return None if the market is full.

        Once no seat is new, it gets the one that has been vacant for longest.
        """
        if name in self.by_name:
            return self.by_name[name]
        number = len(self.by_name)
        if number == self._size:
            outside = (seat for seat in self.by_name.values() if seat.index == NO_ROW)
            vacant = [seat for seat in outside if not _is_alive(seat, idle_since)]
            if not vacant:
                return None
            number = self.by_name.pop(min(vacant, key=lambda seat: seat.heard_at).name).number
        return self.by_name.setdefault(name, Seat(NO_ROW, name, number))

    def line_up(self, idle_since: float) -> None:
        """Give a row in the next slot to each listed MVNO, and each guest that is still there."""
        for seat in self.seats:
            seat.index = NO_ROW
        self.seats = [
            seat
            for seat in self.by_name.values()
            if seat.number < self._listed or (seat.known and _is_alive(seat, idle_since))
        ]
        for index, seat in enumerate(self.seats):
            seat.index = index
        self.present = {seat.index for seat in self.seats if seat.present}

    def addressed(self, broadcast: Open | Round) -> Open | Round:
        numbers = [seat.number for seat in self.seats]
        waiting = [numbers[row] for row in broadcast.waiting]
        if isinstance(broadcast, Open):
            return broadcast._replace(waiting=waiting)
        held = array("I", bytes(4 * self._size))
        for number, move in zip(numbers, array("I", broadcast.held), strict=True):
            held[number] = move
        return broadcast._replace(
            held=held.tobytes(),
            turn=EVERYONE if broadcast.turn == EVERYONE else numbers[broadcast.turn],
            waiting=waiting,
            resting=[numbers[row] for row in broadcast.resting],
        )


def _is_alive(seat: Seat, idle_since: float) -> bool:
    """Return whether a seat has an agent that is present, or that has spoken since `idle_since`."""
    return seat.present or (bool(seat.session) and seat.heard_at >= idle_since)
