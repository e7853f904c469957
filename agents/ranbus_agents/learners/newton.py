"""The agent's half of the Newton method; the broker's half is `ranbus.model.newton`."""

from ranbus.model.arrays import Floats
from ranbus_agents.learner import Learner, View


class Newton(Learner):
    """A learner that takes the broker's quote for the coming congestion, and answers it."""

    schedule = "quote"

    def step(self, view: View) -> Floats:
        return view.quote_response()

    open = step
