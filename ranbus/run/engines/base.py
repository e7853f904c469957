"""What every engine does."""

from ranbus.model.arrays import Floats
from ranbus.run.referee import Referee
from ranbus_broker.outputs import Listener, Traffic


class Engine:
    """Plays one cluster, a slot at a time. It counts the broker's messages in `traffic`."""

    def __init__(self) -> None:
        self.traffic = Traffic()

    def open(self, referee: Referee) -> None:
        """Begin the slot of the referee's terms."""
        raise NotImplementedError

    def play(self, record: Listener) -> None:
        """Play to the slot's end, and pass on each record; the last is the slot's own."""
        raise NotImplementedError

    def play_round(self, record: Listener, moves: dict[int, Floats]) -> tuple[int, Floats, Floats]:
        """Play until the next broadcast, and return its round, allocation and congestion.

        The seats in `moves` answer with those in place of their learners'.
        """
        raise NotImplementedError

    def close(self, failure: str = "") -> None:
        """Tell the agents that the run is over, and leave none behind."""
