"""The built-in learners, and finding a learner by name."""

from dataclasses import dataclass, field
from typing import Any

from ranbus.errors import InputError
from ranbus.plugins import load_class
from ranbus.text import suggestion
from ranbus_agents.learner import Learner
from ranbus_agents.learners.best_response import BestResponse
from ranbus_agents.learners.exponential import Exponential
from ranbus_agents.learners.newton import Newton

BUILT_IN: dict[str, type[Learner]] = {
    "exponential": Exponential,
    "best-response": BestResponse,
    "newton": Newton,
}


@dataclass(frozen=True)
class Recipe:
    """How to make a learner: its name or ``module:Class``, its options, and where to look."""

    name: str
    options: dict[str, Any] = field(default_factory=dict)
    folder: str | None = None

    @classmethod
    def built_in(cls, name: str, step: float, step_decay: float) -> "Recipe":
        """A built-in learner under a run's step rule, which only exponential learning has."""
        return cls(name, {"step": step, "decay": step_decay} if name == "exponential" else {})

    def make(self) -> Learner:
        """A new learner; `InputError` if there is none by that name, or it rejects its options."""
        if self.name in BUILT_IN:
            kind: type = BUILT_IN[self.name]
        elif ":" in self.name:
            kind = load_class(self.name, "learner", "step", self.folder)
        else:
            hint = suggestion(self.name, [*BUILT_IN, "module:Class"])
            raise InputError(f"unknown learner {self.name!r}; {hint}")
        if not issubclass(kind, Learner):
            raise InputError(f"the learner {self.name!r} must subclass ranbus_agents.Learner")
        if kind.schedule not in (schedules := [known.schedule for known in BUILT_IN.values()]):
            raise InputError(
                f"the learner {self.name!r} has an unknown schedule; "
                + suggestion(str(kind.schedule), schedules)
            )
        try:
            return kind(**self.options)
        except Exception as error:  # the class is the user's, and may raise anything
            raise InputError(f"cannot make the learner {self.name!r}: {error}") from error
