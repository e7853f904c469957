"""Applying a scenario's events to the whole area's values."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ranbus.model.arrays import Floats
from ranbus.scenario.consistency import resolve
from ranbus.scenario.document import Mistake, Place
from ranbus.scenario.layout import Layout
from ranbus.scenario.schema import Event, Scenario
from ranbus.text import listed

_CROWD_RADIUS_M = 150.0


class Gathering(NamedTuple):
    """The part of a flash crowd that gathers in one cluster, around the points `centres_m`.

    `shares` gives the crowd's share of the cluster's users in each slot from `first` on. `radius_m`
    is the standard deviation of its positions along each axis.
    """

    first: int
    shares: Floats
    centres_m: Floats
    radius_m: float


class Events:
    """The users, prices and working RRHs of every slot, with a scenario's events applied.

    Events apply in order of slot, and within a slot in the order in which they are written.

    Attributes:
        users: shape (clusters, slots, M).
        in_market: shape (slots, M).
        price, working: shape (slots, the area's RRHs).
        gatherings: for each cluster, its flash crowds.
        happenings: for each cluster, each event's slot, kind and subjects.
    """

    def __init__(
        self,
        scenario: Scenario,
        area: Layout,
        clusters: Sequence[Layout],
        shares: Floats,
        users: Floats,
        price: Floats,
    ) -> None:
        """Apply all of the scenario's events.

        `users` (slots, M) are those of the whole area, and `shares` (clusters, slots) divides them
        among the clusters.
        """
        self._scenario, self._area, self._clusters = scenario, area, clusters
        self.users, self.price = shares[:, :, None] * users, price.copy()
        self.in_market = np.ones(users.shape, dtype=bool)
        self.working = np.ones(price.shape, dtype=bool)
        self.gatherings: list[list[Gathering]] = [[] for _ in clusters]
        self.happenings: list[list[tuple[int, str, str]]] = [[] for _ in clusters]
        # Crowds are placed by this count, which treats all MVNOs as equal in size, because their
        # true numbers of users are private.
        self._headcount = shares.copy()
        self._mentioned: set[int] = set()
        for at, event in sorted(enumerate(scenario.event), key=lambda pair: pair[1].slot):
            self._apply(event, ("event", at))
        self.users *= self.in_market

    def _apply(self, event: Event, place: Place) -> None:
        """Apply one event to the arrays, and list it in each cluster that it touches."""
        names, everywhere = self._scenario.mvno_names, self._area.names
        mvnos = resolve(event.mvno or range(len(names)), names, (*place, "mvno"))
        mvnos = list(dict.fromkeys(mvnos))
        rrhs = sorted(
            set(resolve(event.rrh or range(len(everywhere)), everywhere, (*place, "rrh")))
        )
        length = event.slots or (1 if event.kind == "flash-crowd" else self._scenario.slots)
        during = slice(event.slot, event.slot + length)
        local = [
            np.flatnonzero(np.isin(cluster.index, rrhs)).tolist() for cluster in self._clusters
        ]
        if event.kind in ("rrh-fails", "rrh-returns"):
            self.working[during, rrhs] = event.kind == "rrh-returns"
        elif event.kind in ("mvno-enters", "mvno-leaves"):
            if event.kind == "mvno-enters":  # an MVNO whose first event is to enter was absent
                self.in_market[: event.slot, [m for m in mvnos if m not in self._mentioned]] = False
            self.in_market[during, mvnos] = event.kind == "mvno-enters"
            self._mentioned.update(mvnos)
        elif event.kind == "flash-crowd":
            self._crowd(event, place, during, mvnos, local)
        elif event.price is not None:
            self.price[during, rrhs] = event.price
        else:
            self.price[during, rrhs] *= event.factor or 0.0
        for cluster, its_rrhs, happenings in zip(
            self._clusters, local, self.happenings, strict=True
        ):
            if its_rrhs:
                subjects = [cluster.names[r] for r in its_rrhs if event.rrh]
                subjects += [names[m] for m in mvnos if event.mvno]
                happenings.append((event.slot, event.kind, listed(subjects) or "all"))

    def _crowd(
        self, event: Event, place: Place, during: slice, mvnos: list[int], local: list[list[int]]
    ) -> None:
        """Apply a flash crowd: multiply the area's users by the event's factor.

        If the event names RRHs, the added users gather at those in equal parts. `local` lists, for
        each cluster, the indices of its RRHs that the event covers.
        """
        factor = event.factor or 0.0
        gathers = bool(event.rrh) and factor > 1
        parts = np.array([len(rrhs) for rrhs in local]) / sum(map(len, local))
        if gathers and len(local) > 1:
            added = (factor - 1) * self.users[:, during, mvnos].sum(axis=0)
            self.users[:, during, mvnos] += parts[:, None, None] * added
        else:
            self.users[:, during, mvnos] *= factor
        if not gathers:
            return
        growth = (factor - 1) * len(mvnos) / self.users.shape[2]
        newcomers = parts[:, None] * growth * self._headcount[:, during].sum(axis=0)
        self._headcount[:, during] += newcomers
        radius_m = _CROWD_RADIUS_M if event.radius_m is None else event.radius_m
        for number in np.flatnonzero(parts).tolist():
            centres_m = self._clusters[number].position_m[local[number]]
            if np.isnan(centres_m).any():
                cause = "a crowd can gather only at an RRH that has a position"
                raise Mistake((*place, "rrh"), cause)
            shares = newcomers[number] / self._headcount[number, during]
            self.gatherings[number].append(Gathering(event.slot, shares, centres_m, radius_m))
