"""The agent's half of the Newton method; the broker's half is `ranbus.model.newton`."""

from ranbus.model.arrays import Floats
from ranbus_agents.learner import Learner, View


class Newton(Learner):
    """An MVNO takes the broker's quote for the congestion to come, and answers it."""

    schedule = "quote"

    def step(self, view: View) -> Floats:
        return view.quote_response()

    open = step
