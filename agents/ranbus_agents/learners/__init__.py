"""The built-in learners, and the `Recipe` that makes any learner from its name."""

from dataclasses import dataclass, field
from typing import Any, cast

from ranbus.errors import USER_FAULTS, InputError
from ranbus.plugins import load_class
from ranbus.process.shipping import unpacked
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
    """A description of a learner, from which `make` builds one.

    Attributes:
        name: the name of a built-in learner, or ``module:Class``.
        options: the keyword arguments of the learner's class.
        folder: the folder in which to look for the module.
        kind: the class itself, if the user gave a class in place of a name.
        snapshot: a packed learner to go on with, in place of a new one.
    """

    name: str
    options: dict[str, Any] = field(default_factory=dict)
    folder: str | None = None
    kind: type | None = None
    snapshot: str | None = None

    @classmethod
    def built_in(cls, name: str, step: float, step_decay: float) -> "Recipe":
        """Return the recipe of a built-in learner, with the step and its decay if it takes them."""
        return cls(name, {"step": step, "decay": step_decay} if name in WITH_A_STEP else {})

    @property
    def step_rule(self) -> tuple[float, float]:
        """A built-in learner's step and that step's decay. Each is 0 if the default applies."""
        options = self.options if self.name in WITH_A_STEP else {}
        return options.get("step", 0.0), options.get("decay", 0.0)

    @property
    def has_a_given_step(self) -> bool:
        """Whether the learner's steps do not tune themselves, and so may be too large."""
        return self.name == "algorithm-2" or any(self.step_rule)

    def make(self, seed: int = 0, mvno: str = "") -> Learner:
        """Return a new learner, or the one in `snapshot`.

        Raise `InputError` if the name is not that of a valid learner, or the class rejects its
        options. Any random numbers that a user's class draws while it is made follow from `seed`
        and `mvno`.
        """
        if self.name in BUILT_IN:
            kind: type = BUILT_IN[self.name]
        elif ":" in self.name:
            kind = load_class(self.name, "learner", "step", self.folder, self.kind)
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
            if self.name in BUILT_IN or kind is Learner:
                return kind(**self.options)
            if self.snapshot:
                return cast(Learner, unpacked(self.snapshot))
            return OwnGlobals(seed, mvno).call(kind, **self.options)
        except USER_FAULTS as error:
            raise InputError(f"cannot make the learner {self.name!r}: {error}") from error
