"""3GPP's radio model for a set of RRHs: who can serve each place, and at what SINR."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from ranbus.model.arrays import Flags, Floats, Places
from ranbus.model.radio.links import ALWAYS, Channel, Kind, Mast
from ranbus.model.radio.nr import LEAST_SINR_DB, blocks_per_mbps
from ranbus.model.radio.signals import MOST_SERVERS, Heard, find_sinr, listen
from ranbus.model.sparse import Sparse

# Of each kind, a place gets so many sites exactly; knows of so many whether they are in sight; and
# samples so many of each further doubling of their number.
EXACT_SITES, _NEIGHBOURS, _SAMPLED = 40, 2048, 8
_MORE_IN_SIGHT = 25  # so many times as many are exact if all are in sight, as far ones then matter
_BLOCK = 512  # the places that a thread takes at a time


class Transmitters(NamedTuple):
    """The settings of R RRHs, as vectors of shape (R,).

    Attributes:
        is_macro: 1 under the model UMa, and 0 under UMi.
        azimuth_deg: a sector's bearing, from 0 to 360 clockwise from north; or −1 for an antenna
            that has the same gain all round.
        power_dbm, gain_db: the power that is sent, and any gain beyond the antenna's own.
        noise_dbm: the noise at a user, over the RRH's whole channel.
    """

    is_macro: Floats
    azimuth_deg: Floats
    height_m: Floats
    tilt_deg: Floats
    frequency_ghz: Floats
    spacing_khz: Floats
    power_dbm: Floats
    gain_db: Floats
    noise_dbm: Floats


class Reception(NamedTuple):
    """The RRHs that matter at each of P places, in no order. All arrays have shape (P, 16).

    They include the strongest, and up to 16 that can serve. Where a place has fewer, `rrh` is −1
    and the others are 0. `sinr` is a ratio.
    """

    rrh: NDArray[np.int32]
    power_mw: Floats
    sinr: Floats

    def best_sinr_db(self) -> Floats:
        """Return each place's highest SINR, shape (P,); −∞ where no RRH is up."""
        return in_decibels(self.sinr.max(axis=1))


@dataclass(frozen=True, eq=False)
class Cells:
    """RRHs at `position_m`, of shape (R, 2). The first `serving` can serve, and all interfere.

    `exact_sites` is how many sites of each kind a place gets exactly.
    """

    position_m: Floats
    transmitters: Transmitters
    channel: Channel
    serving: int
    exact_sites: int = EXACT_SITES

    def reception(self, places_m: Floats, up: Flags | None = None) -> Reception:
        """Return what each place, of shape (P, 2), receives while the RRHs that are `up` transmit.

        The places are shared among all cores, which does not change a bit of the result.
        """
        places_m, shape = np.ascontiguousarray(places_m, np.float64), (len(places_m), MOST_SERVERS)
        up = np.ones(len(self.position_m), bool) if up is None else up
        bands, band_of = np.unique(self.transmitters.frequency_ghz, return_inverse=True)
        in_all = np.zeros((len(places_m), len(bands)))
        rrh, power, sinr = np.full(shape, -1, np.int32), np.zeros(shape), np.empty(shape)
        noise_mw = 10 ** (self.transmitters.noise_dbm / 10)
        kinds = [(kind, _nearest(kind.site_m, places_m)) for kind in self._kinds]

        def hear(first: int) -> None:
            some = slice(first, first + _BLOCK)
            heard = Heard(in_all[some], rrh[some], power[some], self.serving)
            for kind, nearest in kinds:
                listen(places_m[some], nearest[some], kind, self.channel, up, heard)
            find_sinr(heard, band_of, noise_mw, self.channel.activity, sinr[some])

        # Numba's own threads would outlive the call, and a process that has them cannot be forked.
        with ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS) as threads:
            list(threads.map(hear, range(0, len(places_m), _BLOCK)))
        return Reception(rrh, power, sinr)

    def loads(self, places_m: Floats, up: Flags) -> tuple[Sparse, Floats]:
        """Return the blocks that 1 Mbit/s takes at each place from each RRH that can serve it.

        The second result has the SINR in dB of each entry of that matrix.
        """
        rrh, _, sinr = self.reception(places_m, up)
        place, column = np.nonzero(sinr >= 10 ** (LEAST_SINR_DB / 10))
        order = np.argsort(place * self.serving + rrh[place, column])
        rrhs, sinr_db = rrh[place, column][order], in_decibels(sinr[place, column][order])
        load = blocks_per_mbps(sinr_db, self.transmitters.spacing_khz[rrhs])
        counts = np.bincount(place, minlength=len(places_m))
        return Sparse.from_counts(counts, rrhs, load, self.serving), sinr_db

    @cached_property
    def _kinds(self) -> list[Kind]:
        """The RRHs, sorted into kinds whose members differ only in position and azimuth."""
        own, bands = self.transmitters, np.unique(self.transmitters.frequency_ghz)
        sin_tilt, power_dbm = np.sin(np.radians(own.tilt_deg)), own.power_dbm + own.gain_db
        settings = own.is_macro, own.azimuth_deg >= 0, own.frequency_ghz, own.height_m, sin_tilt
        masts, kind_of = np.unique(np.c_[*settings, power_dbm], axis=0, return_inverse=True)
        kinds = []
        for number, (is_macro, has_sectors, *numbers) in enumerate(masts.tolist()):
            mast = Mast(bool(is_macro), bool(has_sectors), *numbers)
            band = int(bands.searchsorted(mast.frequency_ghz))
            kinds.append(self._kind(mast, band, np.flatnonzero(kind_of == number)))
        return kinds

    def _kind(self, mast: Mast, band: int, rrhs: Places) -> Kind:
        """Group the RRHs of one kind by site, and find each site's neighbours."""
        site_m, site_of = np.unique(self.position_m[rrhs], axis=0, return_inverse=True)
        rrhs, count = rrhs[np.argsort(site_of, kind="stable")], len(site_m)
        start = np.r_[0, np.bincount(site_of).cumsum()]
        exact = self.exact_sites * (_MORE_IN_SIGHT if self.channel.los == ALWAYS else 1)
        exact = count if count <= 1.5 * exact else exact  # a sample would save next to nothing
        known = min(count, max(_NEIGHBOURS, exact))
        neighbours = _neighbours(site_m, known)
        stands_for, first = np.zeros(known), exact
        while first < known:
            for ranks in np.array_split(np.arange(first, min(2 * first, known)), _SAMPLED):
                stands_for[ranks[len(ranks) // 2 :][:1]] = len(ranks)
            first *= 2
        beyond = np.linspace(0, count - 1, 6 * _SAMPLED * (known < count)).astype(np.int64)
        azimuth_deg = self.transmitters.azimuth_deg[rrhs]
        sites = site_m, start, rrhs, azimuth_deg, neighbours
        return Kind(mast, band, *sites, exact, stands_for, beyond)


def in_decibels(ratio: Floats) -> Floats:
    """Return ratios in dB, with −∞ for 0."""
    with np.errstate(divide="ignore"):
        return np.asarray(10 * np.log10(ratio))


def _nearest(site_m: Floats, places_m: Floats) -> Places:
    """Return each place's nearest site, shape (P,)."""
    from pykdtree.kdtree import KDTree

    if not len(places_m):
        return np.zeros(0, np.int64)
    return np.asarray(KDTree(site_m).query(places_m)[1], np.int64)


def _neighbours(site_m: Floats, count: int) -> NDArray[np.int32]:
    """Return the `count` sites nearest to each of S sites, in order and with shape (S, count).

    A k-d tree would be several times slower here, as its time grows with the square of `count`.
    """
    (east, north), found = site_m.T.copy(), np.empty((len(site_m), count), np.int32)
    for at in range(len(site_m)):
        squared = (east - east[at]) ** 2 + (north - north[at]) ** 2
        near = np.flatnonzero(squared <= np.partition(squared, count - 1)[count - 1])
        found[at] = near[np.argsort(squared[near], kind="stable")[:count]]
    return found
