"""The built-in learners, and finding a learner by name."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

from ranbus.errors import USER_FAULTS, InputError
from ranbus.plugins import load_class
from ranbus.randomness import OwnGlobals
from ranbus.text import suggestion
from ranbus_agents.learner import Learner
from ranbus_agents.learners.algorithm_2 import Algorithm2
from ranbus_agents.learners.best_response import BestResponse
from ranbus_agents.learners.exponential import Exponential
from ranbus_agents.learners.newton import Newton

BUILT_IN: dict[str, type[Learner]] = {
    "exponential": Exponential,
    "algorithm-2": Algorithm2,
    "best-response": BestResponse,
    "newton": Newton,
}
WITH_A_STEP = ("exponential", "algorithm-2")
_SCHEDULES = ("simultaneous", "turns", "quote")


@dataclass(frozen=True)
class Recipe:
    """How to make a learner: its name or ``module:Class``, its options, and where to look."""

    name: str
    options: dict[str, Any] = field(default_factory=dict)
    folder: str | None = None

    @classmethod
    def built_in(cls, name: str, step: float, step_decay: float) -> "Recipe":
        """A built-in learner under a run's step rule, if it is one that takes steps."""
        return cls(name, {"step": step, "decay": step_decay} if name in WITH_A_STEP else {})

    def make(self, seed: int = 0, mvno: str = "") -> Learner:
        """A new learner; `InputError` if there is none by that name, or it rejects its options.

        What a user's class draws as it is made follows from the `seed` and the `mvno`.
        """
        if self.name in BUILT_IN:
            kind: type = BUILT_IN[self.name]
        elif ":" in self.name:
            kind = load_class(self.name, "learner", "step", self.folder)
        else:
            hint = suggestion(self.name, [*BUILT_IN, "module:Class"])
            raise InputError(f"unknown learner {self.name!r}; {hint}")
        if not issubclass(kind, Learner):
            raise InputError(f"the learner {self.name!r} must subclass ranbus_agents.Learner")
        if kind.schedule not in _SCHEDULES:
            raise InputError(
                f"the learner {self.name!r} has an unknown schedule; "
                + suggestion(str(kind.schedule), _SCHEDULES)
            )
        try:
            if self.name in BUILT_IN:
                return kind(**self.options)
            return OwnGlobals(seed, mvno).around(partial(kind, **self.options))()
        except USER_FAULTS as error:
            raise InputError(f"cannot make the learner {self.name!r}: {error}") from error
