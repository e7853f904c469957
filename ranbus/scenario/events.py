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


class Crowd(NamedTuple):
    """A flash crowd that gathers at some RRHs, and multiplies the users of `mvnos` by `factor`.

    Attributes:
        during: the slots that it lasts.
        parts: each cluster's part of the added users, shape (clusters,).
        centres_m: for each cluster, the points around which they gather.
        radius_m: the standard deviation of their positions along each axis.
    """

    mvnos: frozenset[int]
    factor: float
    during: slice
    parts: Floats
    centres_m: list[Floats]
    radius_m: float


class Events:
    """The users, prices and working RRHs of every slot, with a scenario's events applied.

    Events apply in order of slot, and within a slot in the order in which they are written.

    Attributes:
        users: shape (clusters, slots, M).
        in_market: shape (slots, M).
        price, working: shape (slots, the area's RRHs).
        crowds: the flash crowds that gather somewhere.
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

        `users` (slots, M) are those of the whole area, and `shares` divides them among the
        clusters. It has shape (clusters, slots, M), or 1 in place of M if all are divided alike.
        """
        self._scenario, self._area, self._clusters = scenario, area, clusters
        self.users, self.price = shares * users, price.copy()
        self.in_market = np.ones(users.shape, dtype=bool)
        self.working = np.ones(price.shape, dtype=bool)
        self.crowds: list[Crowd] = []
        self.happenings: list[list[tuple[int, str, str]]] = [[] for _ in clusters]
        self._mentioned: set[int] = set()
        for at, event in sorted(enumerate(scenario.event), key=lambda pair: pair[1].slot):
            self._apply(event, ("event", at))
        self.users *= self.in_market

    def _apply(self, event: Event, place: Place) -> None:
        """Apply one event to the arrays, and list it in each cluster that it touches."""
        names, everywhere = self._scenario.mvno_names, self._area.names
        mvnos = resolve(event.mvno or range(len(names)), names, (*place, "mvno"))
        mvnos = list(dict.fromkeys(mvnos))
        rrhs = sorted(set(self._area.find(event.rrh or range(len(everywhere)), (*place, "rrh"))))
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
        """Apply a flash crowd: multiply the users of its MVNOs by the event's factor.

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
        centres_m = [one.position_m[rrhs] for one, rrhs in zip(self._clusters, local, strict=True)]
        if np.isnan(np.vstack(centres_m)).any():
            raise Mistake((*place, "rrh"), "a crowd can gather only at an RRH that has a position")
        radius_m = _CROWD_RADIUS_M if event.radius_m is None else event.radius_m
        self.crowds.append(Crowd(frozenset(mvnos), factor, during, parts, centres_m, radius_m))
