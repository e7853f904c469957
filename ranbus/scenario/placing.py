"""Giving each MVNO its population: the scenario's, its rows of a file, or one of its own."""

from collections.abc import Sequence

import numpy as np

from ranbus import limits
from ranbus.model.arrays import Flags
from ranbus.readers.positions.users import UserFile
from ranbus.scenario.document import Mistake
from ranbus.scenario.file_population import FromFile, far_users
from ranbus.scenario.inputs import Inputs
from ranbus.scenario.layout import Layout
from ranbus.scenario.populations import InHotspots, Placing, Population
from ranbus.scenario.schema import Scenario
from ranbus.text import listed, quoted, suggestion


def populations_of(
    scenario: Scenario, inputs: Inputs, area: Layout, clusters: Sequence[Layout]
) -> tuple[Population, list[Population]]:
    """Return the public population, and that of each MVNO.

    An MVNO has the public one unless it has `positions` of its own, or the scenario's file of
    positions says which rows are whose.
    """
    shared = Placing(scenario, scenario.positions, ("positions",), area, clusters)
    if scenario.positions.file:
        heirs = [
            name for keys, _, names in scenario.mvno_tables for name in names if not keys.positions
        ]
        public, *of_heirs = _from_file(shared, inputs, ["", *heirs])
        by_name = dict(zip(heirs, of_heirs, strict=True))
    else:
        public, by_name = _drawn(shared), {}
    drawn = 0
    for keys, place, names in scenario.mvno_tables:
        if not keys.positions:
            continue
        own = shared._replace(keys=keys.positions.within(shared.keys), place=(*place, "positions"))
        if own.keys.file:
            by_name |= zip(names, _from_file(own, inputs, names), strict=True)
            continue
        if (drawn := drawn + own.keys.sample * len(names)) > limits.DRAWN_USERS:
            cause = f"the MVNOs' samples pass the limit of {limits.DRAWN_USERS:,} positions in all"
            raise Mistake((*own.place, "sample"), cause)
        by_name |= {name: _drawn(own._replace(owner=name)) for name in names}
    return public, [by_name.get(name, public) for name in scenario.mvno_names]


def _drawn(placing: Placing) -> Population:
    """Return a population whose positions are drawn: evenly, or in hotspots."""
    return InHotspots(placing) if placing.keys.way == "hotspots" else Population(placing)


def _from_file(placing: Placing, inputs: Inputs, names: Sequence[str]) -> list[Population]:
    """Return a population from a file for each MVNO in `names`, where "" stands for the public.

    An MVNO has the rows that name it, or else those that name nobody. If there are neither, it has
    all the rows, and a note says so.
    """
    scenario, keys, place, area = placing[:4]
    if area.box_m is None:
        raise Mistake((*place, "file"), "no RRH has a position, so this has no effect")
    users = inputs.users(keys, scenario, "m" if area.origin is None else "degrees")
    rows = _rows_by_mvno(placing, users)
    unnamed = FromFile(placing, users, rows.get("", np.ones(len(users.lat_lon), bool)))
    notes, rowless = list(far_users(placing, users)), [one for one in names if one not in rows]
    stand_in = unnamed
    if "" not in rows and any(rowless):
        # This is not the public population, or the other MVNOs' places would cross the bus.
        stand_in = FromFile(placing, users, np.ones(len(users.lat_lon), bool))
        notes.append(
            f"{keys.file}: no row is of {listed(filter(None, rowless))}, so those users are spread "
            "like all the rows together"
        )
    inputs.notes += [text for text in notes if text not in inputs.notes]
    return [
        unnamed if not name else FromFile(placing, users, rows[name]) if name in rows else stand_in
        for name in names
    ]


def _rows_by_mvno(placing: Placing, users: UserFile) -> dict[str, Flags]:
    """Return a mask of the rows of each MVNO that has any, with those of nobody under ""."""
    if not users.mvnos:
        return {"": np.ones(len(users.lat_lon), bool)}
    known = placing.scenario.mvno_names
    for name, line in users.mvnos.lines.items():
        if name and name not in known:
            raise Mistake(
                (*placing.place, "file"),
                f"{placing.keys.file}, line {line}: no MVNO is named {quoted(name)}; "
                f"{suggestion(name, known)}. To ignore that column, set `mvno_column = false`",
            )
    masks = {name: users.mvnos.of_row == at for at, name in enumerate(users.mvnos.lines)}
    return {name: mask for name, mask in masks.items() if mask.any()}
