"""Which rows of a site file are sectors of one site, and what the sites and sectors are called."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ranbus.model.arrays import Floats, Indices

_ONE_ROOF_M = 200.0  # sectors with one name are of one site if they stand this near


def first_rows(
    names: Sequence[str], space_m: Floats, azimuth_deg: Floats, owner: Indices
) -> Indices:
    """Return, for each row, the first row of its site.

    Rows with azimuths and the same `owner` are of one site if they have one position, or one name
    and nearly one position. A row with no azimuth is a site of its own.
    """
    first = np.arange(len(names))
    at_place: dict[tuple[float, ...], int] = {}
    of_name: dict[tuple[int, str], int] = {}
    for row in np.flatnonzero(~np.isnan(azimuth_deg)).tolist():
        place, name = (owner[row], *space_m[row].round(1)), (owner[row], names[row])
        namesake = of_name.get(name, row) if names[row] else row
        is_near = np.linalg.norm(space_m[namesake] - space_m[row]) <= _ONE_ROOF_M
        first[row] = at_place.setdefault(place, first[namesake] if is_near else row)
        of_name[name] = row
    return first


def rows_of(site_number: Indices, sites: Indices) -> tuple[Indices, Indices]:
    """Return the rows of some `sites`, in their order, and each row's place among those sites.

    `site_number` has each row's site, and must be sorted.
    """
    starts = np.searchsorted(site_number, sites)
    counts = np.searchsorted(site_number, sites, "right") - starts
    place = np.arange(len(sites)).repeat(counts)
    return np.arange(len(place)) + (starts + counts - counts.cumsum())[place], place


def named(labels: Sequence[str], site_number: Indices) -> tuple[list[str], list[str]]:
    """Return a unique name for each row, and the name by which events may also address it.

    A blank label is filled in, and one that another site has gets a suffix. Sectors that share a
    label become ``LABEL/0``, ``LABEL/1`` and so on, and that label addresses them all.
    """
    keys: list[tuple[int, str]] = []
    for site, label in zip(site_number.tolist(), labels, strict=True):
        is_as_above = not label and keys and keys[-1][0] == site  # as merged cells are saved
        keys.append(keys[-1] if is_as_above else (site, label))
    sectors, so_far = Counter(keys), Counter[tuple[int, str]]()
    taken: set[str] = set()
    unique = {}
    for site, label in sectors:
        name = label or f"rrh-{site}"
        while name in taken:
            name = f"{name}#{site}"
        taken.add(name)
        unique[site, label] = name
    names = []
    for key in keys:
        names.append(f"{unique[key]}/{so_far[key]}" if sectors[key] > 1 else unique[key])
        so_far[key] += 1
    return names, [unique[key] for key in keys]
