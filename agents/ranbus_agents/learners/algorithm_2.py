"""The paper's Algorithm 2, as equation (24) prints it: ``z −= γ v`` and ``ξ = n · softmax(z)``."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ranbus.model.arrays import Floats
from ranbus.model.jit import kernel
from ranbus.model.service import Service
from ranbus.model.sums import most, total
from ranbus_agents.learner import Learner, View


class _Unserved(NamedTuple):
    """Algorithm 2's state for the option of leaving users unserved. Both arrays have shape (Z,).

    `score` is each zone's score for that option, and `share` is the share of its users unserved.
    """

    score: Floats
    share: Floats


class Algorithm2(Learner):
    """A learner that scores each RRH by its past marginal costs, and shares users by a softmax.

    A slot's n-th step has the size ``γ_n = step / n^decay``. `scores` has an entry for every RRH,
    which stays as it is while that RRH is unavailable. Scores are never bounded, lifted or reset,
    and the `SlotState` hands them on from slot to slot.

    Under coverage each zone's users are shared by the softmax over the RRHs in its reach. With
    loads, each score is first multiplied by the zone's load there over its least load. With a
    `user_value`, each zone has one more score, for going unserved. Zones last one slot, and so do
    those scores.
    """

    scores: Floats

    def __init__(self, step: float = 0.0, decay: float = 0.0) -> None:
        self._size, self._decay = step or 1.0, decay
        self._unserved: _Unserved | None = None

    def open(self, view: View) -> Floats:
        out = np.empty(len(view.rrhs))
        if service := view.service:
            scores = self._scores_of_unserved(view, service)
            self._unserved = _Unserved(scores, np.zeros(len(scores)))
            _share_by_zone(view.users, view.rrhs, self.scores, self._unserved, 0.0, service, out)
        else:
            _share(view.users, view.rrhs, self.scores, out)
        return out

    def step(self, view: View) -> Floats:
        size, out = self._size / (view.steps + 1) ** self._decay, view.allocation.copy()
        _learn(
            view.capacity,
            view.charge,
            view.users,
            view.congestion,
            size,
            view.rrhs,
            self.scores,
            out,
            self._unserved,
            view.service,
        )
        return out

    def _scores_of_unserved(self, view: View, service: Service) -> Floats:
        """Return each zone's score for going unserved, as a slot opens.

        Without a `user_value` the scores are −∞, and before any learning they are 0. Otherwise they
        leave the share unserved that the last slot's allocation would, kept within 1% to 99%.
        """
        zones, share, first = service.zones, service.zones.share, service.zones.start[:-1]
        if service.value == np.inf or not self.scores.any():
            return np.full(len(share), -np.inf if service.value == np.inf else 0.0)
        demand = view.users * share.sum() * zones.mean_load
        served = np.clip(view.allocation.sum() / demand, 0.01, 0.99)
        lightest = np.minimum.reduceat(zones.load, first).repeat(np.diff(zones.start))
        exponents = zones.load / lightest * self.scores[view.rrhs[zones.rrhs]]
        return np.asarray(np.logaddexp.reduceat(exponents, first) + np.log((1 - served) / served))


@kernel
def _learn(
    capacity: Floats,
    charge: Floats,
    users: float,
    congestion: Floats,
    size: float,
    rrhs: NDArray[np.intp],
    scores: Floats,
    own: Floats,
    unserved: Any,
    service: Service | None,
) -> None:
    """Take one step of Algorithm 2, which overwrites `scores`, the allocation `own` and `unserved`.

    `scores` has an entry for every RRH. The other vectors have shape (R,), over the available RRHs,
    whose places in `scores` are `rrhs`. `unserved` is an `_Unserved`, and is not used in the
    paper's game.
    """
    for r in range(len(rrhs)):
        scores[rrhs[r]] -= size * (congestion[r] + charge[r] + own[r] / capacity[r])
    if service is None:
        _share(users, rrhs, scores, own)
    else:
        _share_by_zone(users, rrhs, scores, unserved, size, service, own)


@kernel
def _share(users: float, rrhs: NDArray[np.intp], scores: Floats, out: Floats) -> None:
    """Overwrite `out` with the `users` shared among the `rrhs` by the softmax of their scores.

    The highest score is subtracted first, as the scores sink without end. `rrhs` and `out` have
    shape (R,), and `scores` has an entry for every RRH, available or not.
    """
    highest = -np.inf
    for rrh in rrhs:
        highest = max(highest, scores[rrh])
    for r in range(len(rrhs)):
        out[r] = np.exp(scores[rrhs[r]] - highest)
    scale = users / total(out)
    for r in range(len(rrhs)):
        out[r] *= scale


@kernel
def _share_by_zone(
    users: float,
    rrhs: NDArray[np.intp],
    scores: Floats,
    unserved: _Unserved,
    size: float,
    service: Service,
    out: Floats,
) -> None:
    """Share each zone's users by its softmax, and overwrite `out` with what they take of each RRH.

    Going unserved is one more option in each softmax. Its scores first take a step of `size`, so
    both arrays of `unserved` are overwritten too. `rrhs` and `out` have shape (R,), and `scores`
    has an entry for every RRH, available or not.
    """
    zones, value = service.zones, service.value
    start, reach, load, own = zones.start, zones.rrhs, zones.load, np.empty(len(out))
    for r in range(len(out)):
        own[r], out[r] = scores[rrhs[r]], 0.0
    overall = most(own)
    usual, apart = np.exp(own - overall), np.empty(len(out))
    for z in range(len(zones.share)):
        pairs, lightest = range(start[z], start[z + 1]), np.inf
        highest, weights, whole = overall, usual, 0.0
        for at in pairs:
            lightest, whole = min(lightest, load[at]), whole + usual[reach[at]]
        if value < np.inf:
            unserved.score[z] -= size * value * unserved.share[z] / lightest
        if not zones.even or whole < 1e-200 or unserved.score[z] > overall + 400:
            # This zone needs weights of its own, for its loads or lest they underflow or overflow.
            highest, weights, whole = unserved.score[z], apart, 0.0
            for at in pairs:
                highest = max(highest, load[at] / lightest * own[reach[at]])
            for at in pairs:
                weights[reach[at]] = np.exp(load[at] / lightest * own[reach[at]] - highest)
                whole += weights[reach[at]]
        left = np.exp(unserved.score[z] - highest)
        unserved.share[z], scale = left / (whole + left), users * zones.share[z] / (whole + left)
        for at in pairs:
            out[reach[at]] += scale * weights[reach[at]] * load[at]
