"""The protocol's messages. Most `bytes` fields are vectors of little-endian float64.

A field with a default may be left off a frame. Peers older than that field do not send it.
"""

from typing import NamedTuple

VERSION = 1

SILENT_CONNECTION_S = 2.5  # a client reconnects if a ping gets no answer for this long

OPENING = -1  # the round number of an answer to `Open`
EVERYONE = -1  # the turn in a round where all may move
AS_ADVISED = "*"  # in `Hello`: the learner will be the one that `Welcome` names

# Features, which an agent announces in `Hello`. The broker refuses an agent that lacks a
# feature that the run needs.
MIXED = "mixed"  # under the schedule "simultaneous", the agent moves even if it is not its turn
EVERY_QUOTE = "every-quote"  # the agent answers each quote, even before its last move is held
COVERAGE = "coverage"  # the agent serves users only through RRHs in their reach
FEATURES = [MIXED, EVERY_QUOTE, COVERAGE]
# An agent that announces this one is sent the sites, and may use any RRH.
OWN_ZONES = "own-zones"
# No broker needs these two. With the first, a service tells the agent its period, and waits for a
# second hello by which the agent says that it is ready. With the second, it sends the agent grants.
SERVICE, GRANTS = "service", "grants"


class Hello(NamedTuple):
    """An agent's request for a seat, or for the run's current state if it already has its seat."""

    mvno: str
    session: str
    learner: str = ""
    run: str = ""
    features: list[str] = []


class Welcome(NamedTuple):
    """The broker's answer to an accepted `Hello`: the agent's seat, and the rules of the run."""

    run: str
    mvno: str
    session: str
    seat: int
    seats: int
    rrhs: int
    slots: int
    feed_port: int
    mode: str
    schedule: str
    learner: str
    step: float
    step_decay: float
    heartbeat_s: float
    allocation: bytes
    scores: bytes = b""
    seed: int = 0
    sites: bytes = b""  # three vectors: each RRH's metres east and north, and its reach
    origin: bytes = b""  # the latitude and longitude from which those metres count
    zone_m: float = 0.0
    radios: bytes = b""  # under 3GPP's radio, nine vectors with each RRH's settings
    channel: bytes = b""  # five numbers with the settings that they share
    every_s: float = 0.0  # the period of a service
    names: str = ""  # for an agent that gets grants, the RRHs' names as an array in JSON

    @property
    def told(self) -> tuple[bytes, bytes, float, bytes, bytes]:
        """The fields that tell an agent with its own zones about the sites."""
        return self.sites, self.origin, self.zone_m, self.radios, self.channel


class Refuse(NamedTuple):
    """The broker's notice to one agent that it gets no seat, or that its messages are dropped.

    With `retry` the agent may go on trying. Otherwise the refusal is final.
    """

    mvno: str
    session: str
    reason: str
    retry: bool


class Open(NamedTuple):
    """The broadcast that begins a slot. In a repeat, `waiting` lists the seats yet to answer."""

    run: str
    slot: int
    capacity: bytes
    price: bytes
    quote: bytes
    waiting: list[int]
    reach: bytes = b""  # a bit for each zone and RRH
    zone_share: bytes = b""


class Round(NamedTuple):
    """The broadcast that begins a round, with the congestion of the held allocations.

    `held` has a uint32 for each seat: the move that the congestion counts, or 0 for none. The seats
    in `resting` may skip this round.
    """

    run: str
    slot: int
    round: int
    congestion: bytes
    quote: bytes
    held: bytes
    turn: int
    waiting: list[int]
    resting: list[int] = []


class Update(NamedTuple):
    """An agent's answer to a broadcast: its newest allocation, and its gap term at that round."""

    run: str
    mvno: str
    session: str
    slot: int
    round: int
    move: int
    allocation: bytes
    gap: float
    compute_s: float
    repeat: bool
    scores: bytes = b""
    slope: bytes = b""  # two vectors: each RRH's group, and that group's elasticity
    gains: bytes = b""  # with a slope under loads: each RRH's level over that of its group


class Grant(NamedTuple):
    """A service's notice to one agent of the slices that its MVNO got in a finished slot."""

    run: str
    mvno: str
    session: str
    slot: int
    status: str
    allocation: bytes
    blocks: bytes
    congestion: bytes
    bill: float


class Alive(NamedTuple):
    """An agent's heartbeat, which it sends while it is idle or still computing."""

    mvno: str
    session: str


class Leave(NamedTuple):
    """An agent's request that the broker release its load. It is also the answer to `Stop`."""

    mvno: str
    session: str
    reason: str
    failed: bool


class Stop(NamedTuple):
    """The broadcast that tells the agents that the run is over."""

    run: str
    failed: bool
    reason: str


class Watch(NamedTuple):
    """An observer's request for a `Status`."""


class Status(NamedTuple):
    """The broker's report to an observer of where the run stands.

    `states` and `lags` have an entry for each of `mvnos`. Lags are in rounds. If `finished` has a
    slot's status, then `slot`, `round`, `gap` and `congestion` say how that slot ended.
    """

    run: str
    phase: str
    mode: str
    slot: int
    slots: int
    round: int
    gap: float
    congestion: bytes
    mvnos: list[str]
    states: list[str]
    lags: list[int]
    finished: str = ""


Message = (
    Hello | Welcome | Refuse | Open | Round | Update | Grant | Alive | Leave | Stop | Watch | Status
)
