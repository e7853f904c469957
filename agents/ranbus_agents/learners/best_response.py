"""Sequential best response, the paper's Algorithm 1."""

from ranbus.model.arrays import Floats
from ranbus_agents.learner import Learner, View


class BestResponse(Learner):
    """In its turn, an MVNO moves straight to its allocation of least cost."""

    schedule = "turns"

    def step(self, view: View) -> Floats:
        return view.best_response()
