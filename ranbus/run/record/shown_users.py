"""The few users of a slot whose positions are recorded, for maps."""

from typing import Any

import numpy as np

from ranbus.model.arrays import Floats
from ranbus.run.slot import Slot
from ranbus.scenario.ground import Sample
from ranbus.scenario.world import World

# The rows of `positions`: for one MVNO in a slot, for all MVNOs in a slot, and in a whole run.
_OF_ONE, _OF_ALL, _OF_A_RUN = 500, 2000, 1_000_000


def shown_users(slot: Slot, world: World) -> dict[str, Any]:
    """Return a slot's rows of `positions`, by column.

    If any MVNO has places of its own, each MVNO with users has rows under its name. Otherwise one
    sample stands for all, and names nobody.
    """
    samples, most = slot.terms.ground.samples, max(_OF_A_RUN // world.scenario.slots, 10)
    if not any(world.has_own_places):
        rows, names = _rows(slot, samples[0], None, min(most, _OF_ONE)), None
    else:
        seats = np.flatnonzero(slot.game.users).tolist()
        each = min(max(min(most, _OF_ALL) // max(len(seats), 1), 1), _OF_ONE)
        parts = {seat: _rows(slot, samples[seat], seat, each) for seat in seats}
        rows = np.vstack([np.empty((0, 3)), *parts.values()])
        names = [world.mvnos[seat] for seat, part in parts.items() for _ in part]
    return {"x_m": rows[:, 0], "y_m": rows[:, 1], "unserved": rows[:, 2], "mvno": names}


def _rows(slot: Slot, sample: Sample, seat: int | None, most: int) -> Floats:
    """Return up to `most` users' positions, each with the share of its zone that is unserved.

    That share is of one MVNO's users, or of everyone's if `seat` is None.
    """
    chosen = slice(None, None, (len(sample.positions) - 1) // most + 1 or 1)
    users = sample.positions[chosen]
    unserved = np.full(len(users), 0.0 if slot.solved else np.nan)
    if slot.solved and slot.game.is_extended and len(users):
        by_zone = slot.game.unserved_in(slot.placements, seat)
        unserved[:] = by_zone[0 if sample.zone_of is None else sample.zone_of[chosen]]
    return np.column_stack([users, unserved])
