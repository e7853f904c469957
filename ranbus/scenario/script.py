"""Applying a scenario's events to one cluster's values."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ranbus.model.arrays import Floats
from ranbus.scenario.consistency import resolve
from ranbus.scenario.crowd import Gathering
from ranbus.scenario.document import Mistake, Place
from ranbus.scenario.layout import Layout
from ranbus.scenario.schema import Event, Scenario
from ranbus.text import listed

_CROWD_RADIUS_M = 150.0


@dataclass
class Script:
    """Values by slot (rows) and by MVNO or RRH (columns), after the events."""

    users: Floats
    price: Floats
    in_market: NDArray[np.bool_]
    working: NDArray[np.bool_]
    gatherings: list[Gathering] = field(default_factory=list)
    happenings: list[tuple[int, str, str]] = field(default_factory=list)  # slot, kind, to whom


def play_events(
    scenario: Scenario, layout: Layout, all_rrhs: list[str], users: Floats, price: Floats
) -> Script:
    """Events apply in order of slot, then as written. `all_rrhs` names every cluster's RRHs."""
    script = Script(
        users.copy(),
        price.copy(),
        np.ones(users.shape, dtype=bool),
        np.ones(price.shape, dtype=bool),
    )
    names, mentioned = scenario.mvno_names, set[int]()
    for at, event in sorted(enumerate(scenario.event), key=lambda pair: pair[1].slot):
        mvnos = resolve(event.mvno or range(len(names)), names, ("event", at, "mvno"))
        named = resolve(event.rrh or range(len(all_rrhs)), all_rrhs, ("event", at, "rrh"))
        rrhs = np.flatnonzero(np.isin(layout.index, named)).tolist()
        if not rrhs:  # it happens in another cluster
            continue
        length = event.slots or (1 if event.kind == "flash-crowd" else scenario.slots)
        during = slice(event.slot, event.slot + length)
        if event.kind in ("rrh-fails", "rrh-returns"):
            script.working[during, rrhs] = event.kind == "rrh-returns"
        elif event.kind in ("mvno-enters", "mvno-leaves"):
            if event.kind == "mvno-enters":  # as its first event, it was not there before
                script.in_market[: event.slot, [m for m in mvnos if m not in mentioned]] = False
            script.in_market[during, mvnos] = event.kind == "mvno-enters"
            mentioned.update(mvnos)
        elif event.kind == "flash-crowd":
            script.users[during, mvnos] *= event.factor or 0.0
            if event.rrh:
                share = len(mvnos) / len(names)
                script.gatherings.append(_gathering(event, ("event", at), layout, rrhs, share))
        elif event.price is not None:
            script.price[during, rrhs] = event.price
        else:
            script.price[during, rrhs] *= event.factor or 0.0
        subjects = [layout.names[r] for r in rrhs if event.rrh] + [
            names[m] for m in mvnos if event.mvno
        ]
        script.happenings.append((event.slot, event.kind, listed(subjects) or "all"))
    script.users *= script.in_market
    return script


def _gathering(
    event: Event, place: Place, layout: Layout, rrhs: list[int], mvnos: float
) -> Gathering:
    """The added users gather at the RRHs. `mvnos` is the share of MVNOs that gain them."""
    centre_m = layout.position_m[rrhs].mean(axis=0)
    if np.isnan(centre_m).any():
        raise Mistake((*place, "rrh"), "a crowd can gather only at an RRH that has a position")
    added = max((event.factor or 0.0) - 1, 0.0) * mvnos
    radius_m = _CROWD_RADIUS_M if event.radius_m is None else event.radius_m
    slots = range(event.slot, event.slot + (event.slots or 1))
    return Gathering(slots, centre_m, radius_m, added / (1 + added))
