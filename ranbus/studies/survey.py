"""What the radio alone gives a place: its strongest RRH, and the loss and the SINR from there."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ranbus import limits
from ranbus.errors import InputError
from ranbus.model.arrays import Flags, Floats, Places
from ranbus.model.radio.cells import in_decibels
from ranbus.model.radio.nr import LEAST_SINR_DB
from ranbus.run.plan import Plan, overrides, prepare
from ranbus.scenario.cells import cells_of
from ranbus.scenario.loading import ScenarioLike
from ranbus.scenario.world import World
from ranbus.text import note


@dataclass(frozen=True)
class Survey:
    """The strongest RRH at each of P places, while all RRHs transmit. Each array has shape (P,).

    Attributes:
        rrh, rrh_number: that RRH's name, and its place among the scenario's RRHs.
        coupling_loss_db: the loss from it by path, walls and shadowing, less the antenna's gain.
        sinr_db: its SINR.
        can_be_served: whether any RRH has an SINR of −10 dB or more.
    """

    rrh: NDArray[np.str_]
    rrh_number: Places
    coupling_loss_db: Floats
    sinr_db: Floats
    can_be_served: Flags


def survey(
    scenario: ScenarioLike, places_m: ArrayLike, set: Mapping[str, Any] | None = None
) -> Survey:
    """Return what each place receives under a scenario's radio, which must be "uma" or "umi".

    `places_m` has a row for each place, with its metres east and north as in the table `rrhs`. The
    places are taken as they are, and do not snap to the grid. `set` has keys to replace.
    """
    plan = plan_to_survey(scenario, overrides(set))
    note(plan.notes())
    return survey_of(plan, _checked(places_m))


def plan_to_survey(scenario: ScenarioLike, values: Mapping[str, Any]) -> Plan:
    """Return a scenario's plan, or raise `InputError` if its radio gives no SINR."""
    plan = prepare(scenario, values)
    if not plan.scenario.radio.is_3gpp:
        raise InputError(
            'a survey needs a `radio.model` of "uma" or "umi"; the paper\'s has no SINR'
        )
    return plan


def survey_of(plan: Plan, places_m: Floats) -> Survey:
    """Return the survey of some places in the whole area's metres, whatever its clusters."""
    layout = plan.worlds[0].area.layout
    cells, _ = cells_of(plan.scenario, layout, layout)
    heard = cells.reception(places_m)
    strongest = np.arange(len(places_m)), heard.power_mw.argmax(axis=1)
    rrh = heard.rrh[strongest].astype(np.int64)
    return Survey(
        np.array(layout.names)[rrh],
        rrh,
        cells.transmitters.power_dbm[rrh] - in_decibels(heard.power_mw[strongest]),
        in_decibels(heard.sinr[strongest]),
        heard.best_sinr_db() >= LEAST_SINR_DB,
    )


def users_sinr(plan: Plan, slot: int) -> tuple[Floats, Floats]:
    """Return the best SINR at each place with users in a slot, and how many users are there.

    These are the places and the signals that a run plays with. The SINR is −∞ where no RRH is up.
    """
    if not 0 <= slot < plan.scenario.slots:
        raise InputError(f"there is no slot {slot}: slots run from 0 to {plan.scenario.slots - 1}")
    parts = [part for world in plan.worlds for part in _of_each_mvno(world, slot)]
    sinr_db, users = map(np.concatenate, zip(*parts, strict=True))
    return sinr_db, users


def _of_each_mvno(world: World, slot: int) -> list[tuple[Floats, Floats]]:
    """Return `users_sinr` for each MVNO of one cluster."""
    cells = world.sites and world.sites.cells
    assert cells
    ground, parts = world.ground(slot), []
    for sample, users in zip(ground.samples, world.private.users[slot], strict=True):
        heard = cells.reception(sample.positions, world.up(slot, ground.capacity))
        count = len(sample.positions)
        parts.append((heard.best_sinr_db(), np.full(count, users / max(count, 1))))
    return parts


def _checked(places_m: ArrayLike) -> Floats:
    """Return a user's places as an array of shape (P, 2), or raise `InputError`."""
    try:
        places = np.array(places_m, np.float64)
    except (TypeError, ValueError):
        raise InputError("places_m must be pairs of numbers: metres east and north") from None
    if places.ndim != 2 or places.shape[1] != 2:
        raise InputError(
            f"places_m has shape {places.shape}, but needs a row of two for each place"
        )
    if len(places) > limits.KEPT_ROWS:
        raise InputError(f"{len(places):,} places are past the limit of {limits.KEPT_ROWS:,}")
    for at in np.flatnonzero(~(np.abs(places) <= 1e8).all(axis=1))[:1]:
        raise InputError(f"places_m[{at}] is {places[at].tolist()}, but must be within ±1e8 m")
    return places
