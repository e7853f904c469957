"""Where each MVNO's users are: their population, with the flash crowds that name the MVNO."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ranbus.model.arrays import Floats
from ranbus.scenario.events import Crowd
from ranbus.scenario.populations import Population

_LEAST_SAMPLE = 10_000  # the rows of a smaller file are repeated before a crowd moves some of them


class _Gathering(NamedTuple):
    """A flash crowd, with its share of a population's users; of shape (clusters, its slots)."""

    crowd: Crowd
    shares: Floats


class Whereabouts:
    """Places the users of the MVNOs that have the same population and the same flash crowds.

    `shares`, of shape (clusters, slots), is each cluster's share of those users, crowds included.
    A crowd moves a random part of a sample, which for a few rows of a file is far from its true
    share. With `repeats_rows`, such rows are first repeated.
    """

    def __init__(
        self, population: Population, crowds: Sequence[Crowd], *, repeats_rows: bool
    ) -> None:
        self._repeats_rows = repeats_rows
        self._population, self._gatherings = population, list[_Gathering]()
        self.shares = population.shares.copy() if crowds else population.shares
        for crowd in crowds:
            present = self.shares[:, crowd.during]
            newcomers = crowd.parts[:, None] * (crowd.factor - 1) * present.sum(axis=0)
            present += newcomers
            self._gatherings.append(_Gathering(crowd, newcomers / np.where(present, present, 1.0)))

    def positions(self, cluster: int, slot: int) -> Floats:
        """Return the positions of a cluster's users in a slot, in its metres, shape (users, 2)."""
        random = self._population.random(cluster, slot)
        points = self._population.positions(cluster, slot, random)
        for crowd, shares in self._gatherings:
            centres_m, since = crowd.centres_m[cluster], slot - crowd.during.start
            if len(centres_m) and 0 <= since < shares.shape[1]:
                if not len(points):  # the crowd is all that there is, so its share is 1
                    points = np.zeros((self._population.keys.sample, 2))
                elif self._repeats_rows:
                    points = np.tile(points, (math.ceil(_LEAST_SAMPLE / len(points)), 1))
                drawn = random.random(len(points)) < shares[cluster, since]
                around = random.choice(centres_m, drawn.sum()) if len(centres_m) > 1 else centres_m
                points[drawn] = random.normal(around, crowd.radius_m, (drawn.sum(), 2))
        return points


def whereabouts_of(
    public: Population, by_seat: Sequence[Population], crowds: Sequence[Crowd]
) -> tuple[Whereabouts, list[Whereabouts]]:
    """Return the public whereabouts, and those of each MVNO. MVNOs that are alike share one.

    The public ones are the scenario's population with the crowds that name every MVNO.
    """
    known: dict[tuple[int, ...], Whereabouts] = {}

    def of(population: Population, joined: list[Crowd]) -> Whereabouts:
        key = id(population), *map(id, joined)
        if key not in known:
            # The public whereabouts come first, and keep their rows, so that seeds keep worlds.
            repeats_rows = bool(known and population.keys.file)
            known[key] = Whereabouts(population, joined, repeats_rows=repeats_rows)
        return known[key]

    everyones = of(public, [crowd for crowd in crowds if len(crowd.mvnos) == len(by_seat)])
    return everyones, [
        of(population, [crowd for crowd in crowds if seat in crowd.mvnos])
        for seat, population in enumerate(by_seat)
    ]
