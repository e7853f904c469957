"""What a learner may see of a round: all of it, all of it with noise, or only its own cost."""

from typing import NamedTuple, NoReturn

import numpy as np

from ranbus.errors import InputError
from ranbus.model.arrays import Floats
from ranbus_agents.learner import View


class Feedback(NamedTuple):
    """The keys `feedback` and `feedback_noise` of one MVNO."""

    kind: str = "full"
    noise: float = 0.0


def with_noise(values: Floats, noise: float, random: np.random.Generator) -> Floats:
    """Return the values, each times its own normal draw around 1, which is never under 0."""
    return values * np.maximum(random.normal(1.0, noise, len(values)), 0.0)


class BanditView(View):
    """A `View` that holds nothing which depends on the other MVNOs' moves, but for `cost`."""

    __slots__ = ()

    def __repr__(self) -> str:
        return f"<View of {self.name!r} as a bandit: slot {self.slot}, step {self.steps}>"

    @property
    def congestion(self) -> Floats:
        self._refuse("congestion")

    @congestion.setter
    def congestion(self, _: Floats) -> None:
        pass

    @property
    def quote(self) -> Floats:
        self._refuse("quote")

    @quote.setter
    def quote(self, _: Floats) -> None:
        pass

    def marginal_cost(self) -> Floats:
        self._refuse("marginal_cost()")

    def best_response(self) -> Floats:
        self._refuse("best_response()")

    def quote_response(self) -> Floats:
        self._refuse("quote_response()")

    def _refuse(self, member: str) -> NoReturn:
        raise InputError(
            f'{self.name!r} has the feedback "bandit", so its learner cannot use `view.{member}`, '
            "which depends on the others' moves; it may use `view.cost`"
        )
