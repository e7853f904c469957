"""What the environments share: a scenario that gives a plan for each episode, and its picture."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ranbus.errors import InputError
from ranbus.model.arrays import Floats
from ranbus.run.plan import Plan, overrides, prepare
from ranbus.scenario.loading import ScenarioLike, read_document
from ranbus.text import note, quoted

METADATA = {"render_modes": ["rgb_array"], "render_fps": 4}

_ARGUMENTS = {"scenario", "set", "mvno", "render_mode"}

Frame = NDArray[np.uint8]


class Episodes:
    """Makes a plan for each episode from one scenario, whose files it reads only once.

    `env` is the environment, for messages. `given` holds the keys that its argument `set` replaced.
    """

    def __init__(
        self,
        env: object,
        scenario: ScenarioLike,
        values: Mapping[str, Any] | None,
        render_mode: str | None,
    ) -> None:
        if _holds_arguments(scenario):
            raise InputError(
                "the first argument is the scenario, but this is a dictionary of the environment's "
                "arguments, as RLlib passes its config; unpack it, as in "
                f"lambda config: {type(env).__name__}(**config)"
            )
        if render_mode not in (None, "rgb_array"):
            raise InputError(f'render_mode must be "rgb_array" or None, not {quoted(render_mode)}')
        if "seed" in (values := overrides(values)):
            raise InputError("each episode has its own seed, so give it to reset(), not to `set`")
        self._drawn, self._document = bool(render_mode), read_document(scenario).with_values(values)
        self.given, self.plan = set(values), prepare(self._document)
        if len(self.plan.worlds) > 1:
            raise InputError("an environment plays one cluster; choose sites with `box` or `count`")
        note(self.plan.inputs.notes)
        self.mvnos, self.rrhs = self.plan.worlds[0].mvnos, self.plan.worlds[0].rrhs

    def overrule(self, values: Mapping[str, Any], why: str) -> None:
        """Replace scenario keys that an environment cannot honour, and print `why` as a note."""
        note([why])
        self._document = self._document.with_values(values)
        self.plan = prepare(self._document, inputs=self.plan.inputs)

    def next_plan(self, seed: int | None, random: np.random.Generator) -> Plan:
        """Return an episode's plan, under `seed`, or else under a seed drawn from `random`."""
        seed = int(seed) % 2**63 if isinstance(seed, Integral) else int(random.integers(2**63))
        return self.plan.with_seed(seed)

    def frame(self, title: str, allocation: Floats, capacity: Floats) -> Frame | None:
        """Return a picture of an allocation for `render`, or None without a `render_mode`."""
        if not self._drawn:
            return None
        from ranbus.results.frames import congestion_frame

        return congestion_frame(title, self.mvnos, self.rrhs, allocation, capacity)


def _holds_arguments(scenario: object) -> bool:
    """Return whether what was given as a scenario is a dictionary of an environment's arguments.

    RLlib's config has the attribute `worker_index`, and may be empty or have keys of its own.
    `mvno` is also a scenario's key, but there it holds tables.
    """
    if not isinstance(scenario, Mapping):
        return False
    named = scenario.keys() & _ARGUMENTS
    if not isinstance(scenario.get("mvno"), str | Integral):
        named.discard("mvno")
    if hasattr(scenario, "worker_index"):
        return bool(named) or not scenario
    return bool(named) and named == scenario.keys()


def shortfall(reward: float, best: float, *, covered: bool = False) -> float:
    """Return the regret ``best - reward``, or 0 if rounding a float32 action could explain it.

    The effect of that rounding is of second order, except under coverage (`covered`), where it can
    move users to a dearer group.
    """
    rounding = (1e-7 if covered else 1e-11) * abs(best)
    return best - reward if abs(best - reward) > rounding else 0.0


def no_episode() -> InputError:
    """Return the error for a call before the first `reset`, or after an episode's last step."""
    return InputError("no episode is under way; call reset() first")
