"""What a column may take its values from.

The classes that play a run sit above the results, so these protocols describe them from below.
"""

from collections.abc import Sequence
from typing import Protocol

from ranbus.model.arrays import Flags, Floats, Indices
from ranbus.model.blocks import Counts
from ranbus.model.competition import Takings
from ranbus.model.game import Game
from ranbus.model.rates import Rates
from ranbus.private_values import PrivateValues


class PlayedSlot(Protocol):
    """A finished slot. `ranbus.Slot` is one, and explains each member."""

    allocation: Floats
    congestion: Floats
    load: Floats
    rounds: int
    profit: float
    mean_price_paid: float | None
    in_blocks: bool
    sharing: str
    owners: list[str]
    owner_of: Indices
    takings: Sequence[Takings]

    @property
    def placement(self) -> str: ...
    @property
    def scheduler(self) -> str: ...
    @property
    def gap(self) -> float: ...
    @property
    def share(self) -> Floats: ...
    @property
    def guarantee(self) -> Floats: ...
    @property
    def parts(self) -> Floats: ...
    @property
    def on_guarantee(self) -> Flags: ...
    @property
    def capacity(self) -> Floats: ...
    @property
    def price(self) -> Floats: ...
    @property
    def private(self) -> PrivateValues[Floats] | None: ...
    @property
    def game(self) -> Game: ...
    @property
    def placed(self) -> Floats: ...
    @property
    def rates(self) -> Rates | None: ...
    @property
    def costs(self) -> Floats: ...
    @property
    def equilibrium_costs(self) -> Floats: ...
    @property
    def monopoly(self) -> tuple[float, float] | None: ...
    @property
    def unserved(self) -> Floats: ...
    @property
    def resources(self) -> Floats: ...
    @property
    def blocks(self) -> Counts: ...
    @property
    def states(self) -> list[str]: ...
    @property
    def misplaced(self) -> float | None: ...
    @property
    def price_of_anarchy(self) -> float | None: ...


class Sites(Protocol):
    """Where a cluster's RRHs stand, and of what class each is. A scenario's `Layout` is one."""

    @property
    def classes(self) -> list[str]: ...
    @property
    def position_m(self) -> Floats: ...
    @property
    def lat_lon(self) -> Floats: ...
    @property
    def azimuth_deg(self) -> Floats: ...


class PlayedCluster(Protocol):
    """What holds for a cluster in every slot. A scenario's `World` is one."""

    mvnos: list[str]
    rrhs: list[str]
    owners: list[str]
    owner_of: Indices
    resources: Floats
    blocks: Floats

    @property
    def layout(self) -> Sites: ...
