"""An RRH's capacity from where the users are, (1) to (5)."""

from dataclasses import dataclass

import numpy as np

from ranbus.model.arrays import Floats
from ranbus.model.jit import kernel
from ranbus.model.sums import total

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


@kernel
def _mean_share(
    rrhs: Floats, noise_ratio: Floats, x: Floats, y: Floats, headroom: float, exponent: float
) -> Floats:
    """The mean of ``a / (1 + a)``, where ``a = 1 + 1/S − N/P(d)``, cut at 0."""
    out, loss = np.empty(len(rrhs)), np.empty(len(x))
    for r in range(len(rrhs)):
        east, north, ratio = rrhs[r, 0], rrhs[r, 1], noise_ratio[r]
        for u in range(len(x)):
            squared = (x[u] - east) ** 2 + (y[u] - north) ** 2
            loss[u] = squared if squared > 1.0 else 1.0
        if exponent == 3.0:  # the usual case: a square root vectorises, a power does not
            for u in range(len(x)):
                loss[u] *= np.sqrt(loss[u])
        else:
            for u in range(len(x)):
                loss[u] **= exponent / 2
        for u in range(len(x)):
            a = headroom - ratio * loss[u]
            a = a if a > 0.0 else 0.0
            loss[u] = a / (1.0 + a)
        out[r] = total(loss) / len(x)
    return out
