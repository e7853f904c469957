"""An RRH's capacity from where the users are, (1) to (5)."""

from dataclasses import dataclass

import numpy as np

from ranbus.model.arrays import Flags, Floats
from ranbus.model.jit import kernel
from ranbus.model.sums import dot, total

PAPER_K_W = 9.89e-5  # received at the reference distance from a 30 dBm transmitter
RESOURCES_PER_MHZ = 420.0  # 5 resource blocks of 7 symbols on 12 subcarriers


def reference_power_w(power_dbm: float, gain_db: float = 0.0) -> float:
    """``k`` of (1) for a transmit power and an antenna gain."""
    return float(PAPER_K_W * 10 ** ((power_dbm - 30 + gain_db) / 10))


def noise_power_w(bandwidth_mhz: float, noise_dbm_per_hz: float = -174.0) -> float:
    """``N`` of (2) over a whole channel."""
    return float(10 ** ((noise_dbm_per_hz - 30) / 10) * bandwidth_mhz * 1e6)


@dataclass(frozen=True)
class Radios:
    """R radio heads: positions (R, 2), and ``k``, ``N`` and ``Λ`` of shape (R,)."""

    position_m: Floats
    reference_power_w: Floats
    noise_w: Floats
    resources: Floats
    sinr_db: float = 0.0
    path_loss_exponent: float = 3.0
    reference_distance_m: float = 1.0

    def reach_m(self) -> Floats:
        """For each RRH, the distance from which (4) is 0."""
        loss = (1 + 10 ** (-self.sinr_db / 10)) * self.reference_power_w / self.noise_w
        with np.errstate(over="ignore"):
            return np.where(
                loss > 1, self.reference_distance_m * loss ** (1 / self.path_loss_exponent), 0.0
            )

    def capacity(self, users_m: Floats, access_rate: float = 0.8) -> Floats:
        """``N_r`` (5): the mean of (4) over users at the positions `users_m`, shape (U, 2)."""
        served = _mean_share(
            self.position_m / self.reference_distance_m,
            self.noise_w / self.reference_power_w,
            users_m[:, 0] / self.reference_distance_m,
            users_m[:, 1] / self.reference_distance_m,
            1 + 10 ** (-self.sinr_db / 10),
            float(self.path_loss_exponent),
        )
        return self.resources / access_rate * served

    def cover(self, places_m: Floats, weights: Floats, access_rate: float) -> tuple[Floats, Flags]:
        """For users at these places, in these proportions: ``N_r``, and each place's reach.

        Here ``N_r`` is the mean of (4) over only the users in the RRH's reach.
        """
        served, reach = _mean_share_in_reach(
            self.position_m / self.reference_distance_m,
            self.noise_w / self.reference_power_w,
            places_m / self.reference_distance_m,
            weights,
            1 + 10 ** (-self.sinr_db / 10),
            float(self.path_loss_exponent),
        )
        return self.resources / access_rate * served, reach


@kernel
def _mean_share_in_reach(
    rrhs: Floats,
    noise_ratio: Floats,
    places: Floats,
    weights: Floats,
    headroom: float,
    exponent: float,
) -> tuple[Floats, Flags]:
    out, reach = np.zeros(len(rrhs)), np.zeros((len(places), len(rrhs)), np.bool_)
    x, y, shares = places[:, 0].copy(), places[:, 1].copy(), np.empty(len(places))
    for r in range(len(rrhs)):
        _shares(rrhs[r], noise_ratio[r], x, y, headroom, exponent, shares)
        near = 0.0
        for u in range(len(places)):
            reach[u, r] = shares[u] > 0.0
            near += weights[u] * reach[u, r]
        out[r] = dot(shares, weights) / near if near else 0.0
    return out, reach


@kernel
def _mean_share(
    rrhs: Floats, noise_ratio: Floats, x: Floats, y: Floats, headroom: float, exponent: float
) -> Floats:
    out, shares = np.empty(len(rrhs)), np.empty(len(x))
    for r in range(len(rrhs)):
        _shares(rrhs[r], noise_ratio[r], x, y, headroom, exponent, shares)
        out[r] = total(shares) / len(x)
    return out


@kernel
def _shares(
    rrh: Floats,
    noise_ratio: float,
    x: Floats,
    y: Floats,
    headroom: float,
    exponent: float,
    out: Floats,
) -> None:
    """For each user ``a / (1 + a)``, where ``a = 1 + 1/S − N/P(d)``, cut at 0."""
    east, north, power = rrh[0], rrh[1], exponent / 2
    for u in range(len(x)):
        squared = (x[u] - east) ** 2 + (y[u] - north) ** 2
        squared = squared if squared > 1.0 else 1.0
        # In the usual case a square root will do, which vectorises as a power does not.
        loss = squared * np.sqrt(squared) if exponent == 3.0 else squared**power
        a = headroom - noise_ratio * loss
        a = a if a > 0.0 else 0.0
        out[u] = a / (1.0 + a)
