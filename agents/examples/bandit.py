"""A learner that sees only its own cost, and a control. From this folder:

ranbus bench --learner bandit:Probing --against bandit:Still --set mvnos.feedback=bandit
"""

import numpy as np
from numpy.typing import NDArray

from ranbus_agents import Learner, View

Floats = NDArray[np.float64]


class Still(Learner):
    """The control: it splits its users by capacity, and never learns."""

    def step(self, view: View) -> Floats:
        return view.allocation


class Probing(Learner):
    """Try a random change and its opposite, and go toward whichever cost less.

    This is simultaneous perturbation, on the logarithms of the MVNO's shares. The others' probes
    disturb its cost too, so `probe` and `pace` shrink as the slot goes on.
    """

    def __init__(self, probe: float = 0.2, pace: float = 0.15) -> None:
        self.probe, self.pace = probe, pace

    def open(self, view: View) -> Floats:
        first = np.asarray(super().open(view))
        self.scores = np.log(np.maximum(first, 1e-6 * first.max()))
        self.total, self.usual = float(first.sum()), 0.0
        self.change: Floats = np.zeros(len(first))
        return first

    def step(self, view: View) -> Floats:
        slowing = 1 + view.steps / 100
        if view.steps % 2:
            self.first_cost = view.cost
            return self._shared(view, self.scores - self.change)
        if view.steps:
            dearer = self.first_cost - view.cost
            self.usual += (abs(dearer) - self.usual) / min(view.steps / 2, 20)
            pull = np.clip(dearer / (self.usual or 1.0), -2, 2)
            self.scores -= self.pace / slowing**0.6 * pull * np.sign(self.change)
        self.change = self.probe / slowing**0.3 * view.rng.choice([-1.0, 1.0], len(self.scores))
        return self._shared(view, self.scores + self.change)

    def _shared(self, view: View, scores: Floats) -> Floats:
        weights = np.exp(scores - scores.max())
        return view.feasible(self.total * weights / weights.sum())
