"""What every engine does."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from ranbus.model.arrays import Floats
from ranbus.run.referee import Referee
from ranbus_broker.outputs import Listener, Traffic


class Engine(ABC):
    """Plays one cluster, a slot at a time, and counts the broker's messages in `traffic`.

    Attributes:
        can_be_copied: whether a deep copy of the engine plays on just as the engine would.
        remembers: whether it must be copied to play a slot again, because it carries more from
            slot to slot than a new engine could take from the broker's `Start` and `learners`.
    """

    can_be_copied = remembers = False

    def __init__(self) -> None:
        self.traffic, self._taken = Traffic(), Traffic()

    @abstractmethod
    def open(self, referee: Referee) -> None:
        """Begin the slot whose terms the referee has."""

    @abstractmethod
    def play(self, record: Listener) -> None:
        """Play the open slot to its end, and pass each of the broker's records to `record`."""

    def play_round(self, record: Listener, moves: dict[int, Floats]) -> tuple[int, Floats, Floats]:
        """Play until the next broadcast, and return its round's number, allocation and congestion.

        The seats in `moves` answer with those allocations in place of their learners' moves.
        """
        raise NotImplementedError

    def await_tick(self, record: Listener, gives_up: Callable[[], bool]) -> Sequence[str] | None:
        """Wait for a service's next tick, and return that slot's MVNOs; None if it `gives_up`."""
        raise NotImplementedError

    def grant(self, status: str, blocks: Floats, bills: Floats) -> None:
        """Tell a service's agents what they got in the slot that has just ended."""
        raise NotImplementedError

    def dismiss(self) -> None:
        """Tell a service's agents that the market has ended. Otherwise they outlast the engine."""
        raise NotImplementedError

    def take_traffic(self) -> dict[str, int]:
        """Return the messages and bytes that were counted since the last call, by column."""
        counts, self._taken = self.traffic.since(self._taken), self.traffic.copy()
        return counts

    def learners(self, slot: int) -> dict[str, str]:
        """Return the users' own learners in other processes, by MVNO, packed as `slot` began."""
        return {}

    def close(self, failure: str = "") -> None:  # noqa: B027
        """Tell any agent processes that the run is over, and leave none of them behind."""

    def kill(self) -> None:  # noqa: B027
        """End any agent processes at once, without relying on the broker's state."""
