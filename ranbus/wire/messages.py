"""The protocol's messages. Most `bytes` fields are vectors of little-endian float64.

A field with a default may be left off, as peers from before it was added do.
"""

from typing import NamedTuple

VERSION = 1

SILENT_CONNECTION_S = 2.5  # with no answer to a ping for this long, a client connects anew

OPENING = -1  # the round number of an answer to `Open`
EVERYONE = -1  # the turn in a round where all may move
AS_ADVISED = "*"  # in `Hello`: the learner will be the one that `Welcome` names

# Features, which an agent announces in `Hello`. It is refused a run that needs one it lacks.
MIXED = "mixed"  # under the schedule "simultaneous" it moves whoever has the turn
EVERY_QUOTE = "every-quote"  # without a barrier it answers each quote, held or not
COVERAGE = "coverage"  # it serves users only through RRHs in their reach
FEATURES = [MIXED, EVERY_QUOTE, COVERAGE]


class Hello(NamedTuple):
    """Agent to broker: seat me, or tell me again where things stand."""

    mvno: str
    session: str
    learner: str = ""
    run: str = ""
    features: list[str] = []


class Welcome(NamedTuple):
    """Broker to one agent: its seat and the rules of the run."""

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


class Refuse(NamedTuple):
    """Broker to one agent: no seat, for now (`retry`) or for good."""

    mvno: str
    session: str
    reason: str
    retry: bool


class Open(NamedTuple):
    """Broker to all: a slot begins. `waiting` lists the seats that a repeat is meant for."""

    run: str
    slot: int
    capacity: bytes
    price: bytes
    quote: bytes
    waiting: list[int]
    reach: bytes = b""  # a bit for each zone and RRH
    zone_share: bytes = b""


class Round(NamedTuple):
    """Broker to all: the congestion, and as uint32 which move of each seat it counts (0: none).

    The seats that are `resting` may let it pass.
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
    """Agent to broker: its newest allocation, and its gap term at the round that it answers."""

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


class Alive(NamedTuple):
    """Agent to broker: I have nothing to say, or am still thinking."""

    mvno: str
    session: str


class Leave(NamedTuple):
    """Agent to broker: release my load. Also the answer to `Stop`."""

    mvno: str
    session: str
    reason: str
    failed: bool


class Stop(NamedTuple):
    """Broker to all: the run is over."""

    run: str
    failed: bool
    reason: str


class Watch(NamedTuple):
    """Observer to broker: send me a `Status`."""


class Status(NamedTuple):
    """Broker to an observer. `states` and `lags` (in rounds) go with `mvnos`."""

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


Message = Hello | Welcome | Refuse | Open | Round | Update | Alive | Leave | Stop | Watch | Status
