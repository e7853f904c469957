"""Draws a place's surroundings, and its links to the sites: sight, shadowing and walls.

RRHs are taken in *kinds*, whose members differ only in position and azimuth. A place gets the
nearest sites of each kind exactly. Of the others, those in line of sight are exact too, and the
rest are estimated from a sample. So a place's cost hardly grows with the size of the city.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ranbus.model.arrays import Floats, Places
from ranbus.model.jit import flattened
from ranbus.model.radio import propagation as formulas
from ranbus.model.radio.draws import Key, following, key_at, normal, nth, uniform

DRAWN, NEVER, ALWAYS = range(3)  # whether there is a line of sight

_PER_DB = math.log(10) / 10
# Beyond the first distance, the chance of a line of sight is under the second over the distance.
_FAR_M, _MOST_CHANCE_M = 500.0, 120.0


class Channel(NamedTuple):
    """The settings that all RRHs share.

    Attributes:
        seed: the seed of all draws, under 2⁵³.
        activity: the share of time in which other RRHs transmit.
        los: `DRAWN`, `NEVER` or `ALWAYS`.
        shadowing: whether shadowing is drawn.
        indoor: the share of places that are indoors.
    """

    seed: int
    activity: float
    los: int
    shadowing: bool
    indoor: float


class Mast(NamedTuple):
    """What the RRHs of one kind have in common. `power_dbm` includes any further gain."""

    is_macro: bool
    has_sectors: bool
    frequency_ghz: float
    height_m: float
    sin_tilt: float
    power_dbm: float


class Kind(NamedTuple):
    """The RRHs of one kind, at S sites.

    Attributes:
        band: the number of their frequency among all frequencies.
        site_m: each site's position, shape (S, 2).
        start: site s has the RRHs ``rrhs[start[s]:start[s + 1]]``; shape (S + 1,).
        rrhs, azimuth_deg: those RRHs' numbers among all RRHs, and their bearings from 0 to 360.
        neighbours: for each site, the sites nearest to it in order, shape (S, at most S).
        stands_for: for each rank in that order, how many sites out of sight its mean power stands
            for. It is 0 for the `exact` first ranks, and for those that are not sampled.
        beyond: a sample of all sites, which stands for those that are not neighbours.
    """

    mast: Mast
    band: int
    site_m: Floats
    start: Places
    rrhs: Places
    azimuth_deg: Floats
    neighbours: NDArray[np.int32]
    exact: int
    stands_for: Floats
    beyond: Places


class Place(NamedTuple):
    """One user's place. `depth_m` is how far indoors it is, and `wall_db` all that this loses.

    `path` is its path loss from the sites of one kind, unless their surroundings are drawn high.
    """

    key: Key
    east_m: float
    north_m: float
    is_indoors: bool
    height_m: float
    depth_m: float
    wall_db: float
    path: formulas.PathLoss


class Links(NamedTuple):
    """Room for the links from sites to one place. A site may have two.

    Attributes:
        site, east_m, north_m: a link's site, and where the place lies from there.
        in_sight: 1 for a line of sight, and else 0.
        luck_db: what the link gains beyond its path loss, such as by shadowing.
        stands_for: 0 for the site's own signal, or else for how many sites' mean signal it stands.
    """

    site: Places
    east_m: Floats
    north_m: Floats
    in_sight: Floats
    luck_db: Floats
    stands_for: Floats


@flattened
def draw_place(family: Key, east_m: float, north_m: float, mast: Mast, indoor: float) -> Place:
    """Draw whether a place is indoors, and if so its floor, its depth and its walls."""
    key, height_m = key_at(family, east_m, north_m), formulas.OUTDOOR_HEIGHT_M
    if uniform(nth(key, 1)) >= indoor:
        return Place(key, east_m, north_m, False, height_m, 0.0, 0.0, _path(mast, height_m, 1.0))
    floors = 4 + math.floor(5 * uniform(nth(key, 2)))
    height_m += formulas.FLOOR_M * math.floor(floors * uniform(nth(key, 3)))
    depth_m = 25 * min(uniform(nth(key, 4)), uniform(nth(key, 5)))
    wall_db, sigma_db = formulas.wall_loss_db(uniform(nth(key, 6)) < 0.5, mast.frequency_ghz)
    wall_db += 0.5 * depth_m + sigma_db * normal(nth(key, 7))
    return Place(key, east_m, north_m, True, height_m, depth_m, wall_db, _path(mast, height_m, 1.0))


@flattened
def find_links(
    place: Place,
    nearest: int,
    kind: Kind,
    channel: Channel,
    site_keys: NDArray[np.uint64],
    links: Links,
) -> int:
    """Draw the links to a place whose `nearest` site is given into `links`, and count them."""
    mast, site_m, near, beyond = kind.mast, kind.site_m, kind.neighbours[nearest], kind.beyond
    count = 0
    for rank in range(len(near) + len(beyond)):
        is_near = rank < len(near)
        site = near[rank] if is_near else beyond[rank - len(near)]
        stands_for = kind.stands_for[rank] if is_near else len(site_m) / len(beyond)
        if rank >= kind.exact and channel.los != DRAWN and not stands_for:
            continue
        if not is_near and _apart_m(site_m, site, nearest) <= _apart_m(site_m, near[-1], nearest):
            continue
        east, north = place.east_m - site_m[site, 0], place.north_m - site_m[site, 1]
        key, ground_m = following(place.key ^ site_keys[site]), math.sqrt(east**2 + north**2)
        in_sight = is_near and _is_in_sight(mast, channel, place, ground_m, key)
        if rank < kind.exact or (in_sight and channel.los == DRAWN):
            luck_db = _drawn_db(mast, channel, place, ground_m, in_sight, following(key))
            _set(links, count, site, east, north, in_sight, luck_db, 0.0)
            count += 1
        if not stands_for:
            continue
        chance = 1.0 if channel.los == ALWAYS else 0.0
        if channel.los == DRAWN:
            outdoor_m = ground_m - place.depth_m
            chance = formulas.chance_of_sight(mast.is_macro, outdoor_m, place.height_m)
        are_exact = is_near and channel.los == DRAWN  # those in sight have links of their own
        for seen, share in ((True, 0.0 if are_exact else chance), (False, 1 - chance)):
            if share:
                luck_db = _mean_shadowing_db(mast, channel, place, seen)
                _set(links, count, site, east, north, seen, luck_db, share * stands_for)
                count += 1
    return count


@flattened
def _apart_m(site_m: Floats, one: int, other: int) -> float:
    """Return the distance between two sites."""
    return math.hypot(site_m[one, 0] - site_m[other, 0], site_m[one, 1] - site_m[other, 1])


@flattened
def _path(mast: Mast, user_m: float, clutter_m: float) -> formulas.PathLoss:
    """Return the path loss from a mast to a user at one height, over surroundings of another."""
    return formulas.path_loss(mast.is_macro, mast.frequency_ghz, mast.height_m, user_m, clutter_m)


@flattened
def _is_in_sight(mast: Mast, channel: Channel, place: Place, ground_m: float, key: Key) -> bool:
    """Draw whether a place has a line of sight to a site."""
    if channel.los != DRAWN:
        return channel.los == ALWAYS
    outdoor_m, drawn = ground_m - place.depth_m, uniform(key)
    if outdoor_m > _FAR_M and drawn * outdoor_m > _MOST_CHANCE_M:
        return False  # as most far sites are, and this spares working out the chance
    return drawn < formulas.chance_of_sight(mast.is_macro, outdoor_m, place.height_m)


@flattened
def _set(
    links: Links,
    at: int,
    site: int,
    east_m: float,
    north_m: float,
    in_sight: bool,
    luck_db: float,
    stands_for: float,
) -> None:
    """Overwrite one of the `links`."""
    links.site[at], links.east_m[at], links.north_m[at] = site, east_m, north_m
    links.in_sight[at], links.luck_db[at], links.stands_for[at] = in_sight, luck_db, stands_for


@flattened
def _drawn_db(
    mast: Mast, channel: Channel, place: Place, ground_m: float, in_sight: bool, key: Key
) -> float:
    """Draw what a link gains by shadowing, and by surroundings that are as high as its user."""
    user_m, luck_db = place.height_m, 0.0
    bonus = formulas.height_bonus(ground_m, user_m) if mast.is_macro else 0.0
    if bonus and uniform(nth(key, 1)) < bonus / (1 + bonus):
        choices = round((user_m - formulas.OUTDOOR_HEIGHT_M - 12) / formulas.FLOOR_M) + 1
        clutter_m = 12 + formulas.FLOOR_M * math.floor(choices * uniform(nth(key, 2)))
        luck_db = formulas.loss_db(place.path, ground_m, in_sight)
        luck_db -= formulas.loss_db(_path(mast, user_m, clutter_m), ground_m, in_sight)
    if channel.shadowing:
        sigma_db = formulas.shadowing_sigma_db(mast.is_macro, in_sight, place.is_indoors)
        luck_db -= sigma_db * normal(key)
    return luck_db


@flattened
def _mean_shadowing_db(mast: Mast, channel: Channel, place: Place, in_sight: bool) -> float:
    """Return by how much shadowing raises a link's mean power."""
    sigma_db = formulas.shadowing_sigma_db(mast.is_macro, in_sight, place.is_indoors)
    return _PER_DB * sigma_db**2 / 2 if channel.shadowing else 0.0
