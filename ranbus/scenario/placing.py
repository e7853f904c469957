"""Giving each MVNO its population: the scenario's, its rows of a file, or one of its own."""

import unicodedata
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ranbus import limits
from ranbus.errors import InputError
from ranbus.model.arrays import Flags
from ranbus.readers.positions.users import UserFile
from ranbus.scenario.document import Mistake
from ranbus.scenario.file_population import FromFile, far_users
from ranbus.scenario.inputs import Inputs
from ranbus.scenario.layout import Layout
from ranbus.scenario.populations import AroundSites, InHotspots, Placing, Population
from ranbus.scenario.schema import Scenario
from ranbus.text import listed, quoted, suggestion

_DRAWN = {"uniform": Population, "hotspots": InHotspots, "around-sites": AroundSites}


def populations_of(
    scenario: Scenario, inputs: Inputs, area: Layout, clusters: Sequence[Layout]
) -> tuple[Population, list[Population]]:
    """Return the public population, and that of each MVNO.

    An MVNO has the public one unless it has `positions` of its own, or the scenario's file of
    positions says which rows are whose.
    """
    shared = Placing(scenario, scenario.positions, ("positions",), area, clusters)
    from_files = [shared] if scenario.positions.file else []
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
            from_files.append(own)
            continue
        if (drawn := drawn + own.keys.sample * len(names)) > limits.DRAWN_USERS:
            cause = f"the MVNOs' samples pass the limit of {limits.DRAWN_USERS:,} positions in all"
            raise Mistake((*own.place, "sample"), cause)
        by_name |= {name: _drawn(own._replace(owner=name)) for name in names}
    _note(inputs, _starts_that_differ(from_files, inputs))
    return public, [by_name.get(name, public) for name in scenario.mvno_names]


def population_alone(scenario: Scenario, inputs: Inputs, layout: Layout, name: str) -> Population:
    """Return the population that [positions] gives one MVNO, which knows of no other MVNO."""
    placing = Placing(scenario, scenario.positions, ("positions",), layout, [layout], name)
    if not placing.keys.file:
        return _drawn(placing)
    users = _read(placing, inputs)
    rows = _rows_by_mvno(placing, users, list(users.mvnos.lines) if users.mvnos else [])
    if not rows.keys() & {name, ""}:
        raise InputError(f"{placing.keys.file}: no row is of {name!r}; it has {listed(rows)}")
    return FromFile(placing, users, rows[name if name in rows else ""])


def _drawn(placing: Placing) -> Population:
    """Return a population whose positions are drawn."""
    return _DRAWN[placing.keys.way](placing)


def _from_file(placing: Placing, inputs: Inputs, names: Sequence[str]) -> list[Population]:
    """Return a population from a file for each MVNO in `names`, where "" stands for the public.

    An MVNO has the rows that name it, or else those that name nobody. If there are neither, it has
    all the rows, and a note says so.
    """
    keys, users = placing.keys, _read(placing, inputs)
    rows = _rows_by_mvno(placing, users, placing.scenario.mvno_names)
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
    _note(inputs, [*notes, *_idle_rows(placing, rows, names), *_gaps(placing, users, rows, names)])
    return [
        unnamed if not name else FromFile(placing, users, rows[name]) if name in rows else stand_in
        for name in names
    ]


def _read(placing: Placing, inputs: Inputs) -> UserFile:
    """Return the contents of a table's file, which is read only once."""
    if placing.area.box_m is None:
        raise Mistake((*placing.place, "file"), "no RRH has a position, so this has no effect")
    units = "m" if placing.area.origin is None else "degrees"
    return inputs.users(placing.keys, placing.scenario, units)


def _rows_by_mvno(placing: Placing, users: UserFile, known: list[str]) -> dict[str, Flags]:
    """Return a mask of the rows of each `known` MVNO that has any, and of nobody under ""."""
    if not users.mvnos:
        return {"": np.ones(len(users.lat_lon), bool)}
    masks = dict[str, Flags]()
    by_letters = {unicodedata.normalize("NFC", name): name for name in ("", *known)}
    for at, (text, line) in enumerate(users.mvnos.lines.items()):
        name = text if text in known else by_letters.get(unicodedata.normalize("NFC", text))
        if name is None:
            hint = suggestion(text, known)
            raise Mistake(
                (*placing.place, "file"),
                f"{placing.keys.file}, {users.mvnos.unit} {line}: no MVNO is named {quoted(text)}; "
                f"{hint}{'.' * (hint[-1] != '?')} To ignore that column, set `mvno_column = false`",
            )
        masks[name] = (users.mvnos.of_row == at) | masks.get(name, False)
    return {name: mask for name, mask in masks.items() if mask.any()}


def _note(inputs: Inputs, notes: Iterable[str]) -> None:
    """Add those of the notes that are new."""
    inputs.notes += [text for text in notes if text not in inputs.notes]


def _idle_rows(placing: Placing, rows: dict[str, Flags], names: Sequence[str]) -> Iterator[str]:
    """Yield notes of rows that place none of the MVNOs that read a file, though they seem to."""
    shared, file = placing.scenario.positions, placing.keys.file
    readers, elsewhere = set(names) - {""}, list[str]()
    for keys, _, of_table in placing.scenario.mvno_tables:
        if (keys.positions.within(shared) if keys.positions else shared).file == file:
            readers.update(of_table)
        else:
            elsewhere += [name for name in of_table if name in rows]
    if elsewhere and file == shared.file:
        yield f"{file}: the rows of {listed(elsewhere)} give way to `positions` of their own"
    if "" in rows and readers and readers <= rows.keys():
        yield (
            f"{file}: {rows[''].sum():,} rows name no MVNO. They place nobody, because each MVNO "
            "that reads this file has rows of its own"
        )


def _gaps(
    placing: Placing, users: UserFile, rows: dict[str, Flags], names: Sequence[str]
) -> Iterator[str]:
    """Yield a note of the MVNOs that have no rows in a slot in which the file has some."""
    if users.slots is None:
        return
    filled = np.intersect1d(users.slots, np.arange(placing.scenario.slots))
    own = {name: users.slots[rows[name]] for name in names if name and name in rows}
    missing = {name: np.setdiff1d(filled, slots) for name, slots in own.items()}
    if gaps := [f"{name} (first slot {one[0]:.0f})" for name, one in missing.items() if len(one)]:
        yield (
            f"{placing.keys.file}: some slots have no rows of {listed(gaps)}; there an MVNO keeps "
            "its last positions, or before those its first"
        )


def _starts_that_differ(placings: Sequence[Placing], inputs: Inputs) -> Iterator[str]:
    """Yield a note if several files have times, and do not all start at the same one."""
    starts = {one.keys.file: _read(one, inputs).account.get("start") for one in placings}
    if len(set(filter(None, starts.values()))) > 1:
        each = listed(f"{file} at {start}" for file, start in starts.items() if start)
        yield (
            f"each file's slot 0 starts at its own earliest time: {each}. To keep one clock, give "
            "the files a `slot` column, or join them with an `mvno` column"
        )
