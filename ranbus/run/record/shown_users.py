"""The few users of a slot whose positions are recorded, for maps."""

from typing import Any

import numpy as np

from ranbus.model.arrays import Floats, Places
from ranbus.run.slot import Slot
from ranbus.scenario.ground import Sample
from ranbus.scenario.world import World

# The rows of `positions`: for one MVNO in a slot, for all MVNOs in a slot, and in a whole run.
_OF_ONE, _OF_ALL, _OF_A_RUN = 500, 2000, 1_000_000


def shown_users(slot: Slot, world: World, slots: int) -> dict[str, Any]:
    """Return a slot's rows of `positions` by column, in a run of so many `slots`.

    If MVNOs' users differ in their places or their rates, each MVNO with users has rows under its
    name. Otherwise one sample stands for all, and names nobody.
    """
    most = max(_OF_A_RUN // slots, 10)
    if by_mvno := slot.rates or any(world.has_own_places):
        seats = np.flatnonzero(slot.game.users).tolist()
        each = min(max(min(most, _OF_ALL) // max(len(seats), 1), 1), _OF_ONE)
        parts = {seat: _rows(slot, seat, each) for seat in seats}
    else:
        parts = {0: _rows(slot, None, min(most, _OF_ONE))}
    x_m, y_m, unserved, rrh, sinr_db, rate_mbps = np.vstack([np.empty((0, 6)), *parts.values()]).T
    radio = {
        "rrh": [world.rrhs[int(at)] if at >= 0 else None for at in rrh],
        "sinr_db": sinr_db,
        "rate_mbps": rate_mbps,
    }
    names = [world.mvnos[seat] for seat, part in parts.items() for _ in part] if by_mvno else None
    places = {"x_m": x_m, "y_m": y_m, "unserved": unserved, "mvno": names}
    return places | (radio if slot.rates else dict.fromkeys(radio))


def _rows(slot: Slot, seat: int | None, most: int) -> Floats:
    """Return up to `most` users of one MVNO, or of all if `seat` is None.

    A row has the user's position, the share of its zone that is unserved, and what `_served` gives.
    """
    sample = slot.terms.ground.samples[seat or 0]
    chosen = slice(None, None, (len(sample.positions) - 1) // most + 1 or 1)
    users = sample.positions[chosen]
    rows = np.column_stack([users, np.full((len(users), 4), np.nan)])
    if slot.solved and len(users):
        zones = np.zeros(len(users), np.int64) if sample.zone_of is None else sample.zone_of[chosen]
        is_extended = slot.game.is_extended
        rows[:, 2] = slot.game.unserved_in(slot.placements, seat)[zones] if is_extended else 0.0
        if slot.rates and seat is not None:
            rows[:, 3:] = _served(slot, seat, sample, zones)
    return rows


def _served(slot: Slot, seat: int, sample: Sample, zones: Places) -> Floats:
    """Return the RRH, the SINR and the rate of a user in each of these zones of an MVNO's sample.

    The RRH is the one that serves most of the zone's users. If none does, all three are NaN.
    """
    assert slot.rates
    assert slot.game.coverage
    assert sample.coverage
    assert sample.sinr_db is not None
    placement, load, found = (
        slot.placements[seat],
        sample.coverage.load,
        np.full((len(zones), 3), np.nan),
    )
    in_game = slot.game.coverage.zones_of(seat)[zones]
    firsts, ends = (placement.zone.searchsorted(in_game, side) for side in ("left", "right"))
    for at, (zone, first, end) in enumerate(zip(zones, firsts, ends, strict=True)):
        if placement.users[first:end].any():
            pair = first + placement.users[first:end].argmax()
            entry = load.start[zone] + load.row(zone)[0].searchsorted(placement.rrh[pair])
            found[at] = placement.rrh[pair], sample.sinr_db[entry], slot.rates.by_pair[seat][pair]
    return found
