"""Two learners that act as if their MVNO minded the price `factor` times as much as it does.

Costs, gaps and regrets are still reckoned with the true price weight. See docs/lying.md.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ranbus_agents import Learner, View

Floats = NDArray[np.float64]


class Liar(Learner):
    """The base of both, which holds the lie."""

    def __init__(self, factor: float = 1.5) -> None:
        self.factor = factor

    def pretended(self, view: View) -> View:
        return replace(view, charge=self.factor * view.charge)


class AmongNewton(Liar):
    """Answers each quote as `newton` would with the overstated weight."""

    schedule = "quote"

    def step(self, view: View) -> Floats:
        return self.pretended(view).quote_response()

    open = step


class AmongAlgorithm2(Liar):
    """Plays the paper's Algorithm 2 with the overstated weight. It starts anew in each slot."""

    def open(self, view: View) -> Floats:
        self.scores = np.zeros(len(view.rrhs))
        return self._shared(view)

    def step(self, view: View) -> Floats:
        self.scores -= self.pretended(view).marginal_cost()
        return self._shared(view)

    def _shared(self, view: View) -> Floats:
        weights = np.exp(self.scores - self.scores.max())
        return view.feasible(view.users * weights / weights.sum())
