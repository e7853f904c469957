"""The kernels that find what each place receives from each RRH, and which RRHs can serve it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ranbus.model.arrays import Flags, Floats, Places
from ranbus.model.jit import flattened, unlocked_kernel
from ranbus.model.radio import propagation as formulas
from ranbus.model.radio.draws import following, key_at
from ranbus.model.radio.links import Channel, Kind, Links, Mast, Place, draw_place, find_links
from ranbus.model.radio.series import angle_deg, ratio_of
from ranbus.model.sums import total

MOST_SERVERS = 16  # the most RRHs that can serve one place; the strongest are kept
_DROWNED = 0.09  # with under this share of all that interferes, an SINR is under −10 dB


class Heard(NamedTuple):
    """What P places receive, in milliwatts, as `listen` fills it in kind by kind.

    Attributes:
        in_all: the power of all RRHs that are up, by band; shape (P, bands).
        rrh: the strongest RRHs that may serve, in no order, or −1; shape (P, `MOST_SERVERS`).
        power: the power from each of those, in the same shape.
        serving: how many of the RRHs, from the first, may serve. The rest only interfere.
    """

    in_all: Floats
    rrh: NDArray[np.int32]
    power: Floats
    serving: int


@unlocked_kernel
def listen(
    places_m: Floats, nearest: Places, kind: Kind, channel: Channel, up: Flags, heard: Heard
) -> None:
    """Add what each place receives from the RRHs of one kind to `heard`.

    `places_m` has shape (P, 2), and `nearest` gives each place's nearest site. `up`, over all RRHs,
    says which transmit. Only `heard` is overwritten.

    Each step has a loop of its own, so that those with the most arithmetic are vectorised.
    """
    site_m, start, rrhs, azimuth_deg = kind.site_m, kind.start, kind.rrhs, kind.azimuth_deg
    family, site_keys = following(np.uint64(channel.seed)), np.empty(len(site_m), np.uint64)
    for site in range(len(site_m)):
        site_keys[site] = key_at(following(family), site_m[site, 0], site_m[site, 1])
    room = np.empty((11, 2 * len(rrhs)))
    links = Links(np.empty(2 * len(rrhs), np.int64), room[0], room[1], room[2], room[3], room[4])
    link_mw, zenith_deg, bearing_deg = room[5], room[6], room[7]
    # A link has a beam from each sector of its site that is up.
    beam_mw, beam_zenith_deg, off_axis_deg = room[8], room[9], room[10]
    server = np.empty(2 * len(rrhs), np.int64)
    for at in range(len(places_m)):
        place = draw_place(family, places_m[at, 0], places_m[at, 1], kind.mast, channel.indoor)
        count, beams = find_links(place, nearest[at], kind, channel, site_keys, links), 0
        _propagate(kind.mast, place, links, count, link_mw, zenith_deg, bearing_deg)
        for link in range(count):
            site, stands_for = links.site[link], links.stands_for[link]
            power, zenith, bearing = link_mw[link], zenith_deg[link], bearing_deg[link]
            for sector in range(start[site], start[site + 1]):
                beam_mw[beams], beam_zenith_deg[beams] = power * (stands_for or 1.0), zenith
                off_axis_deg[beams] = bearing - azimuth_deg[sector]
                server[beams] = heard.serving if stands_for else rrhs[sector]
                beams += up[rrhs[sector]]
        if kind.mast.has_sectors:
            for beam in range(beams):
                angle = off_axis_deg[beam] - 360 * np.rint(off_axis_deg[beam] * (1 / 360))
                beam_mw[beam] *= ratio_of(formulas.element_gain_db(angle, beam_zenith_deg[beam]))
        in_all = total(beam_mw[:beams])
        heard.in_all[at, kind.band] += in_all
        drowned = _DROWNED * channel.activity * in_all
        _keep_strongest(server[:beams], beam_mw, drowned, heard, at)


@unlocked_kernel
def find_sinr(
    heard: Heard, band_of: Places, noise_mw: Floats, activity: float, out: Floats
) -> None:
    """Overwrite `out` with the SINR, as a ratio, of each RRH that is `heard`, and else with 0.

    `band_of` and `noise_mw` have an entry for each RRH, and `out` the shape of ``heard.rrh``.
    """
    rrhs, powers, in_all = heard.rrh, heard.power, heard.in_all
    for at in range(len(out)):
        for column in range(MOST_SERVERS):
            rrh, power = max(rrhs[at, column], 0), powers[at, column]
            others = max(in_all[at, band_of[rrh]] - power, 0.0)
            out[at, column] = power / (noise_mw[rrh] + activity * others)


@flattened
def _propagate(
    mast: Mast,
    place: Place,
    links: Links,
    count: int,
    power_mw: Floats,
    zenith_deg: Floats,
    bearing_deg: Floats,
) -> None:
    """Overwrite the three arrays for `count` links. The power is before an element's gain."""
    east_m, north_m, in_sight, luck_db = links.east_m, links.north_m, links.in_sight, links.luck_db
    sent_dbm, rise_m = mast.power_dbm - place.wall_db, place.height_m - mast.height_m
    for at in range(count):
        ground_m = math.sqrt(east_m[at] * east_m[at] + north_m[at] * north_m[at])
        loss_db = formulas.loss_db(place.path, ground_m, in_sight[at] > 0)
        power_mw[at] = ratio_of(sent_dbm + luck_db[at] - loss_db)
    for at in range(count * mast.has_sectors):
        ground_m = math.sqrt(east_m[at] * east_m[at] + north_m[at] * north_m[at])
        bearing_deg[at] = angle_deg(east_m[at], north_m[at], ground_m)
        ground_m = max(ground_m, formulas.LEAST_DISTANCE_M)
        straight_m = math.sqrt(ground_m * ground_m + rise_m * rise_m)
        zenith_deg[at] = 90 - angle_deg(rise_m, ground_m, straight_m)
        power_mw[at] *= formulas.column_gain(rise_m / straight_m, mast.sin_tilt)


@flattened
def _keep_strongest(rrhs: Places, power_mw: Floats, drowned: float, heard: Heard, at: int) -> None:
    """Put those of the `rrhs` that may serve in the place of weaker ones that place `at` has heard.

    An RRH whose power is under `drowned` cannot serve, and matters only if it is the strongest.
    """
    kept, kept_mw = heard.rrh[at], heard.power[at]
    weakest, enough = kept_mw.argmin(), 0.0
    for beam in range(len(rrhs)):
        power = power_mw[beam]
        if power > enough and power > kept_mw[weakest] and rrhs[beam] < heard.serving:
            kept[weakest], kept_mw[weakest] = rrhs[beam], power
            weakest, enough = kept_mw.argmin(), max(enough, min(power, drowned))
