"""The paper's radio model, equations (1) to (5): an RRH's capacity from where the users are."""

from dataclasses import dataclass

import numpy as np

from ranbus.model.arrays import Flags, Floats, Places
from ranbus.model.jit import kernel
from ranbus.model.sums import dot, total

PAPER_K_W = 9.89e-5  # received at the reference distance from a 30 dBm transmitter
RESOURCES_PER_MHZ = 420.0  # 5 resource blocks of 7 symbols on 12 subcarriers


_CELLS_AT_ONCE = 1_000_000  # users × RRHs


def reference_power_w(power_dbm: float, gain_db: float = 0.0) -> float:
    """Return the power in watts received at the reference distance, ``k`` of equation (1)."""
    return float(PAPER_K_W * 10 ** ((power_dbm - 30 + gain_db) / 10))


def noise_power_w(bandwidth_mhz: float, noise_dbm_per_hz: float = -174.0) -> float:
    """Return the noise power in watts over a whole channel, ``N`` of equation (2)."""
    return float(10 ** ((noise_dbm_per_hz - 30) / 10) * bandwidth_mhz * 1e6)


@dataclass(frozen=True)
class Radios:
    """The radio parameters of R radio heads, from which their capacity and reach follow.

    `position_m` has shape (R, 2). `reference_power_w`, `noise_w` and `resources` are the paper's
    ``k``, ``N`` and ``Λ``, each of shape (R,).
    """

    position_m: Floats
    reference_power_w: Floats
    noise_w: Floats
    resources: Floats
    sinr_db: float = 0.0
    path_loss_exponent: float = 3.0
    reference_distance_m: float = 1.0

    def reach_m(self) -> Floats:
        """Return each RRH's range in metres, beyond which equation (4) gives it no capacity."""
        loss = (1 + 10 ** (-self.sinr_db / 10)) * self.reference_power_w / self.noise_w
        with np.errstate(over="ignore"):
            return np.where(
                loss > 1, self.reference_distance_m * loss ** (1 / self.path_loss_exponent), 0.0
            )

    def capacity(self, users_m: Floats, access_rate: float = 0.8) -> Floats:
        """Return each RRH's capacity ``N_r`` for users at the positions `users_m`, shape (U, 2).

        This is equation (5), the mean of equation (4) over all the users.
        """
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
        """Return each RRH's capacity ``N_r`` under coverage, and which places are in its reach.

        Users are at the P `places_m`, shape (P, 2), in proportion to `weights`. The capacity is the
        mean of equation (4) over only the users in the RRH's reach. The reach has shape (P, R).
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

    def strongest(self, users_m: Floats, up: Flags) -> tuple[Places, Places]:
        """Return pairs of a user and the RRH whose signal has the highest ratio to noise there.

        Only RRHs that are `up` count. A user for whom several are equal has a pair with each.
        """
        rrhs, pairs = np.flatnonzero(up), [np.empty((2, 0), np.int64)]
        weakness = (self.noise_w / self.reference_power_w)[rrhs] ** (2 / self.path_loss_exponent)
        (east, north), some = self.position_m[rrhs].T, _CELLS_AT_ONCE // len(up) + 1
        for first in range(0, len(users_m) * bool(len(rrhs)), some):
            x, y = users_m[first : first + some].T[:, :, None]
            squared = np.maximum((x - east) ** 2 + (y - north) ** 2, self.reference_distance_m**2)
            loss = weakness * squared
            user, best = np.nonzero(loss == loss.min(axis=1, keepdims=True))
            pairs.append(np.array([first + user, rrhs[best]]))
        user, rrh = np.hstack(pairs)
        return user, rrh


@kernel
def _mean_share_in_reach(
    rrhs: Floats,
    noise_ratio: Floats,
    places: Floats,
    weights: Floats,
    headroom: float,
    exponent: float,
) -> tuple[Floats, Flags]:
    """Return each RRH's weighted mean of `_shares` over the places in its reach, and that reach.

    `rrhs` has shape (R, 2), `noise_ratio` (R,), `places` (P, 2) and `weights` (P,). The results
    have shapes (R,) and (P, R). No argument is overwritten.
    """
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
    """Return each RRH's mean of `_shares` over all users, who are at the coordinates `x` and `y`.

    `rrhs` has shape (R, 2), `noise_ratio` and the result (R,), and `x` and `y` (U,). No argument is
    overwritten.
    """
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
    """Overwrite `out` with the factor of one RRH's capacity that depends on each user's distance.

    The factor is ``a / (1 + a)`` of equation (4), where ``a = max(1 + 1/S − N/P(d), 0)``.
    `headroom` is ``1 + 1/S``, and `noise_ratio` is ``N/k``. `rrh` is a position of shape (2,), and
    `x`, `y` and `out` have shape (U,). Positions are in units of the reference distance.
    """
    east, north, power = rrh[0], rrh[1], exponent / 2
    for u in range(len(x)):
        squared = (x[u] - east) ** 2 + (y[u] - north) ** 2
        squared = squared if squared > 1.0 else 1.0
        # The usual exponent needs only a square root, which vectorises. A general power does not.
        loss = squared * np.sqrt(squared) if exponent == 3.0 else squared**power
        a = headroom - noise_ratio * loss
        a = a if a > 0.0 else 0.0
        out[u] = a / (1.0 + a)
