"""Loading a learner's kernels before it plays, so that no round has to wait for that."""

from itertools import product

import numpy as np

from ranbus.model.checks import within
from ranbus.private_values import PrivateValues
from ranbus_agents.learners import BUILT_IN
from ranbus_agents.learners.best_response import BestResponse
from ranbus_agents.slot_state import Carried, Opening, SlotState


class _StandIn(BestResponse):
    """Takes the place of a user's learner in the warm-up, and loads the same kernels."""


def warm_up(learner: str, *, extended: bool) -> None:
    """Play one round of some tiny games with a learner, and with `extended` of the extensions.

    A stand-in plays for a user's learner, which must not be loaded yet, as it may start threads.
    """
    ones = np.frombuffer(np.ones(2).tobytes())
    within(ones, 0.0, 1.0)
    # An outage can call for other kernels.
    for user_value, capacity in product([np.inf, *[1.0] * extended], [(1.0, 1.0), (1.0, 0.0)]):
        state = SlotState(
            BUILT_IN.get(learner, _StandIn)(),
            Opening(0, np.array(capacity), ones, ones),
            PrivateValues(users=1.0, price_weight=1.0, user_value=user_value),
            Carried(ones.tobytes()),
            name="",
            seed=0,
            synchronous=True,
        )
        state.answer(ones.tobytes(), ones, 1, True)
