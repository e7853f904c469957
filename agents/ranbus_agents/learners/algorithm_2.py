"""The paper's Algorithm 2, as (24) prints it: ``z −= γ v`` and ``ξ = n · softmax(z)``."""

import numpy as np
from numpy.typing import NDArray

from ranbus.model.arrays import Floats
from ranbus.model.jit import kernel
from ranbus.model.sums import total
from ranbus_agents.learner import Learner, View


class Algorithm2(Learner):
    """A slot's n-th step is ``γ_n = step / n^decay``.

    `scores` has an entry for every RRH, and that of an unavailable one rests. They are never
    bounded, lifted or reset; the `SlotState` hands them on from slot to slot.
    """

    scores: Floats

    def __init__(self, step: float = 0.0, decay: float = 0.0) -> None:
        self._size, self._decay = step or 1.0, decay

    def open(self, view: View) -> Floats:
        out = np.empty(len(view.rrhs))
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
        )
        return out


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
) -> None:
    """One step, which changes `scores` and `own` in place."""
    for r in range(len(rrhs)):
        scores[rrhs[r]] -= size * (congestion[r] + charge[r] + own[r] / capacity[r])
    _share(users, rrhs, scores, own)


@kernel
def _share(users: float, rrhs: NDArray[np.intp], scores: Floats, out: Floats) -> None:
    """The softmax, taken about the highest score, as the scores sink without end."""
    highest = -np.inf
    for rrh in rrhs:
        highest = max(highest, scores[rrh])
    for r in range(len(rrhs)):
        out[r] = np.exp(scores[rrhs[r]] - highest)
    scale = users / total(out)
    for r in range(len(rrhs)):
        out[r] *= scale
