"""A custom learner. From this folder: ranbus run fig14 --learner cautious:Cautious"""

import numpy as np
from numpy.typing import NDArray

from ranbus_agents import Learner, View


class Cautious(Learner):
    """Move part of the way to the best response.

    Everyone moves at once, so full steps would overshoot. An MVNO does not know how many others
    there are, but its share of the load tells it how much of the move is its own to make.
    """

    def __init__(self, boldness: float = 1.0) -> None:
        self.boldness = boldness  # from the scenario's [learner_options]

    def step(self, view: View) -> NDArray[np.float64]:
        share = view.users / float(view.congestion @ view.capacity)
        pace = min(self.boldness * 2 * share / (1 + share), 1.0)
        return (1 - pace) * view.allocation + pace * view.best_response()
