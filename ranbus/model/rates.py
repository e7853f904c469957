"""What users get, in Mbit/s, in a game whose capacities are blocks and whose rates are wishes.

An MVNO's slice of an RRH is in proportion to what it needs there, and its users there all get the
same rate. That comes to each user's wish over the RRH's congestion, up to the cell's peak rate.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ranbus.model.arrays import Floats
from ranbus.model.game import Game
from ranbus.model.placement import Placement

PERCENTILES = np.arange(101.0)

_DUST = 1e-10  # a share of an MVNO's users, or of their wish, that is only rounding


class Figures(NamedTuple):
    """What some users get. A figure is NaN if there are no users for it to describe.

    Attributes:
        satisfied: the share of all the users who get the rate that they want.
        rate_p5_mbps, rate_p50_mbps, rate_mean_mbps: the rates of the users in some RRH's reach,
            with 0 for those who are priced out.
        fairness: Jain's index of those users' rates over their wishes.
    """

    satisfied: float
    rate_p5_mbps: float
    rate_p50_mbps: float
    rate_mean_mbps: float
    fairness: float


class _Users(NamedTuple):
    """Groups of users in reach, in order of rate: each group's rate, its wish and its size."""

    rate_mbps: Floats
    wish_mbps: Floats
    users: Floats

    @classmethod
    def sorted(cls, rate_mbps: Floats, wish_mbps: Floats, users: Floats) -> "_Users":
        order = rate_mbps.argsort(kind="stable")
        return cls(rate_mbps[order], wish_mbps[order], users[order])

    def percentiles(self, percent: Floats) -> Floats:
        """Return the least rates that so many percent of the users do not exceed."""
        if not len(self.users):
            return np.full(len(percent), np.nan)
        below = self.users.cumsum()
        at = below.searchsorted(percent / 100 * below[-1] * (1 - _DUST))
        return np.asarray(self.rate_mbps[at])

    def figures(self, everyone: float) -> Figures:
        """Return the figures of these users, who are among `everyone`."""
        rate, wish, users = self
        got, in_reach = rate / wish, users.sum()
        with np.errstate(invalid="ignore"):
            satisfied = np.minimum(users[got >= 1 - _DUST].sum() / everyone, 1.0)
            mean = (users * rate).sum() / in_reach
            fairness = np.minimum((users * got).sum() ** 2 / (in_reach * (users * got**2).sum()), 1)
        low, median = self.percentiles(np.array([5.0, 50.0]))
        return Figures(*map(float, (satisfied, low, median, mean, fairness)))


class Rates:
    """The rates that an allocation gives, from its `congestion` and each MVNO's placement.

    Attributes:
        by_pair: for each MVNO, the rate of a user in each pair of its placement.
        by_mvno: each MVNO's figures.
        overall: the figures of all MVNOs' users together.
    """

    def __init__(self, game: Game, congestion: Floats, placements: Sequence[Placement]) -> None:
        self.by_pair, self._users = list[Floats](), list[_Users]()
        for placement, wish, everyone in zip(placements, game.rates, game.users, strict=True):
            peak = game.capacity[placement.rrh] / placement.load
            rate = wish / np.maximum(congestion[placement.rrh], 1 / peak)
            users = np.r_[placement.users, placement.in_reach - placement.users.sum()]
            some = users > _DUST * everyone
            self.by_pair.append(rate)
            self._users.append(
                _Users.sorted(np.r_[rate, 0.0][some], np.full(some.sum(), wish), users[some])
            )
        self.by_mvno = [one.figures(n) for one, n in zip(self._users, game.users, strict=True)]
        together = _Users.sorted(*map(np.concatenate, zip(*self._users, strict=True)))
        self.overall = together.figures(game.users.sum())

    def figure(self, name: str) -> Floats:
        """Return one of the `Figures` for every MVNO, shape (M,)."""
        return np.array([getattr(one, name) for one in self.by_mvno])

    def percentiles(self) -> Floats:
        """Return each MVNO's rate at each of the `PERCENTILES`, shape (M, 101)."""
        return np.array([one.percentiles(PERCENTILES) for one in self._users])
