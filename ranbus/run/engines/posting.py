"""How a session hands each of its own agents what is private to that agent's MVNO."""

from pathlib import Path

from ranbus.run.referee import Terms
from ranbus.scenario.world import World
from ranbus_agents.private_sources import Board, Posted
from ranbus_agents.zone_sources import PostedZones


class Pigeonholes:
    """Holds each MVNO's private values and own zones for the slot that is being played.

    With a `folder`, which only this user may be able to read, they are kept in files there, so that
    agents in other processes can read them.
    """

    def __init__(self, world: World, folder: Path | None = None) -> None:
        self._board = Board(world.private.at(0), folder and folder / "board")
        self._zones = {
            seat: PostedZones(folder and folder / f"zones-{seat}")
            for seat, has_own in enumerate(world.has_own_places)
            if (has_own and world.sites) or world.in_blocks
        }

    def of(self, seat: int) -> tuple[Posted, PostedZones | None]:
        """Return the sources from which one agent reads its values, and any zones of its own."""
        return self._board.row(seat), self._zones.get(seat)

    def post(self, terms: Terms) -> None:
        """Put in what each MVNO plays a slot with, in place of the last slot's."""
        for seat, zones in self._zones.items():
            coverage = terms.ground.samples[seat].coverage
            assert coverage
            zones.post(terms.slot, coverage)
        self._board.post(terms.slot, terms.private)

    def close(self) -> None:
        """Let go of the files, so that they can be deleted."""
        self._board.close()
