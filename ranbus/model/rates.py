"""What users get, in Mbit/s, in a game whose capacities are blocks and whose rates are wishes.

A sharing rule gives each MVNO its slice of each RRH, and a scheduler shares the slice among that
MVNO's users there.
"""

from collections.abc import Sequence
from functools import cached_property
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

    @classmethod
    def together(cls, parts: Sequence["_Users"]) -> "_Users":
        return cls.sorted(*map(np.concatenate, zip(*parts, strict=True)))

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


def scheduled(
    placement: Placement, need: Floats, held: Floats, most: Floats, scheduler: str
) -> Floats:
    """Return the rate over the wish of a user in each pair of one MVNO's placement.

    The MVNO has `held` blocks on each RRH, and its users `need` so many. One user gets at `most`
    so many. All three have shape (R,). Under "equal-rate" a slice's users all get the same rate,
    and under "equal-time" the same number of blocks.
    """
    rrh, load = placement.rrh, placement.load
    if scheduler == "equal-time":
        wanted = np.bincount(rrh, placement.users, len(need))[rrh] * load
    else:
        wanted = need[rrh]
    got = np.divide(held[rrh], wanted, out=np.zeros(len(rrh)), where=wanted > 1e-200)
    return np.minimum(got, most[rrh] / load)


class Rates:
    """The rates of each MVNO's users. `Rates.of` works them out for a slot.

    Attributes:
        by_pair: for each MVNO, the rate of a user in each pair of its placement.
    """

    def __init__(self, users: list[_Users], everyone: Floats, by_pair: list[Floats]) -> None:
        self._users, self._everyone, self.by_pair = users, everyone, by_pair

    @classmethod
    def of(cls, game: Game, placements: Sequence[Placement], got: Sequence[Floats]) -> "Rates":
        """Return the rates in a game, given what `scheduled` returns for each MVNO's placement."""
        by_pair, groups = [wish * one for wish, one in zip(game.rates, got, strict=True)], []
        for seat, placement in enumerate(placements):
            users = np.append(placement.users, placement.in_reach - placement.users.sum())
            some, rates = users > _DUST * game.users[seat], np.append(by_pair[seat], 0.0)
            wishes = np.full(some.sum(), game.rates[seat])
            groups.append(_Users.sorted(rates[some], wishes, users[some]))
        return cls(groups, game.users, by_pair)

    @classmethod
    def pooled(cls, clusters: Sequence["Rates"]) -> "Rates":
        """Return the rates of several clusters' users together, with no `by_pair`."""
        if len(clusters) == 1:
            return clusters[0]
        by_mvno = zip(*(one._users for one in clusters), strict=True)
        everyone = np.sum([one._everyone for one in clusters], axis=0)
        return cls([_Users.together(parts) for parts in by_mvno], everyone, [])

    @cached_property
    def by_mvno(self) -> list[Figures]:
        """Each MVNO's figures."""
        return [one.figures(n) for one, n in zip(self._users, self._everyone, strict=True)]

    @cached_property
    def overall(self) -> Figures:
        """The figures of all MVNOs' users together."""
        return self._all_users.figures(self._everyone.sum())

    def figure(self, name: str) -> Floats:
        """Return one of the `Figures` for every MVNO, shape (M,)."""
        return np.array([getattr(one, name) for one in self.by_mvno])

    def percentiles(self) -> Floats:
        """Return each MVNO's rate at each of the `PERCENTILES`, shape (M, 101)."""
        return np.array([one.percentiles(PERCENTILES) for one in self._users])

    def overall_percentiles(self) -> Floats:
        """Return the rate at each of the `PERCENTILES` of all users together, shape (101,)."""
        return self._all_users.percentiles(PERCENTILES)

    @cached_property
    def _all_users(self) -> _Users:
        return _Users.together(self._users)
