"""Sequential best response, the paper's Algorithm 1."""

from ranbus.model.arrays import Floats
from ranbus_agents.learner import Learner, View


class BestResponse(Learner):
    """A learner that waits for its turn, and then moves to its allocation of least cost."""

    schedule = "turns"

    def step(self, view: View) -> Floats:
        return view.best_response()
