"""What a service grants one MVNO in a slot, as the MVNO's own programs get it."""

import json
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ranbus import limits
from ranbus.model.arrays import Floats
from ranbus.model.blocks import Counts
from ranbus.model.checks import within
from ranbus.wire import messages as wire


@dataclass(frozen=True)
class Grant:
    """One MVNO's slices in one finished slot. Vectors have an entry for each of the `rrhs`.

    Attributes:
        slot: the slot's number, from 0.
        status: the slot's status, or "missing" if it ended without this MVNO's allocation.
        rrhs: the RRHs' names.
        allocation: the MVNO's users on each RRH or, under 3GPP's radio, the blocks that they need.
        blocks: the whole blocks that it is granted.
        congestion: each RRH's load over its capacity.
        bill: what it owes for the slot, which is its allocation times the prices.
    """

    slot: int
    status: str
    rrhs: list[str]
    allocation: Floats
    blocks: Counts
    congestion: Floats
    bill: float


def grant_in(message: wire.Grant, welcome: wire.Welcome) -> Grant | None:
    """Return the grant in a message, or None if it does not fit the run of the `welcome`."""
    vectors, rrhs = (message.allocation, message.blocks, message.congestion), _names(welcome.names)
    if len(rrhs) != welcome.rrhs or any(len(one) != 8 * len(rrhs) for one in vectors):
        return None
    allocation, blocks, congestion = (np.frombuffer(one) for one in vectors)
    if not (
        within(allocation, 0.0, limits.MOST_USERS)
        and within(blocks, 0.0, limits.QUANTITY)
        and within(congestion, 0.0, limits.CONGESTION)
        and 0 <= message.bill < math.inf
    ):
        return None
    own = allocation.copy(), blocks.astype(np.int64), congestion.copy()
    return Grant(message.slot, message.status, list(rrhs), *own, message.bill)


@lru_cache(4)
def _names(text: str) -> tuple[str, ...]:
    """Return the names in a JSON array, or none if the text holds anything else."""
    try:
        names = json.loads(text)
    except (ValueError, RecursionError):
        return ()
    return tuple(names) if type(names) is list and set(map(type, names)) == {str} else ()
