"""What the wrappers around an environment do to a policy, which an adapter must do too.

Gymnasium's action wrappers are repeated on the bus. A trial of a few steps then shows whether any
wrapper does more than that to observations or actions, and such a wrapper is refused.
"""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium.wrappers import ClipAction, OrderEnforcing, PassiveEnvChecker

from ranbus.errors import InputError
from ranbus.text import listed

Conversion = Callable[[Any], Any]

_CHECKERS = OrderEnforcing, PassiveEnvChecker  # `gymnasium.make` adds these, which change nothing
_TRIAL_STEPS = 8


def conversions_of(env: Any) -> list[Conversion]:
    """Return the functions that turn a policy's action into the inner environment's, in order.

    Raise `InputError` if the wrappers do anything else that a policy would notice.
    """
    if not (wrappers := [one for one in _wrappers(env) if type(one) not in _CHECKERS]):
        return []
    conversions = [_detached(one) for one in wrappers if isinstance(one, gymnasium.ActionWrapper)]
    try:
        fault = _trial(_copy_of(env), conversions)
    except Exception as error:  # a user's wrapper may raise anything
        fault = f"cannot be tried apart from their environment ({type(error).__name__}: {error})"
    if fault:
        raise InputError(
            f"the wrappers around this environment ({listed(type(w).__name__ for w in wrappers)}) "
            f"{fault}, so the policy would not play as it was trained; give a function that does "
            "the wrappers' work around the policy, and `env.unwrapped`"
        )
    return conversions


def converted(action: Any, conversions: Sequence[Conversion]) -> Any:
    """Return a policy's action as the inner environment would get it."""
    for conversion in conversions:
        action = conversion(action)
    return action


class _Constants(gymnasium.Env[Any, Any]):
    """Stands in for a wrapped environment, with only what is the same in every step."""

    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        self.action_space, self.observation_space = env.action_space, env.observation_space
        inner = vars(env.unwrapped)
        vars(self).update({key: inner[key] for key in ("max_price", "rrhs") if key in inner})


def _wrappers(env: Any) -> Iterator[Any]:
    """Yield the wrappers around an environment, from the outermost."""
    while env is not None and env is not env.unwrapped:
        yield env
        env = vars(env).get("env")


def _detached(wrapper: Any) -> Conversion:
    """Return an action wrapper's function without its environment, which knows private values."""
    if type(wrapper) is ClipAction:  # its own function holds on to the environment
        space: Any = wrapper.env.action_space
        return partial(np.clip, a_min=space.low, a_max=space.high)
    alone = copy.copy(wrapper)
    alone.env = _Constants(wrapper.env)
    conversion: Conversion = alone.action
    return conversion


def _copy_of(env: Any) -> Any:
    """Return a deep copy of a wrapped environment. What has no copy, such as a log, is shared."""
    shared = {}
    for wrapper in _wrappers(env):
        for value in (value for key, value in vars(wrapper).items() if key != "env"):
            try:
                copy.deepcopy(value)
            except TypeError:
                shared[id(value)] = value
    return copy.deepcopy(env, shared)


class _Tap:
    """Records the actions that an inner environment is given, and its last observation.

    It hides the end of the episode from the wrappers, which might log it, and sets `over` instead.
    """

    def __init__(self, inner: Any) -> None:
        self.actions: list[Any] = []
        self.over = False
        self._reset, self._step = inner.reset, inner.step
        inner.reset, inner.step = self.reset, self.step

    def reset(self, seed: int | None = None, options: Any = None) -> Any:
        """Reset the inner environment."""
        observation, info = self._reset(seed=seed, options=options)
        self.observation = copy.deepcopy(observation)
        return observation, info

    def step(self, action: Any) -> Any:
        """Step the inner environment."""
        self.actions.append(copy.deepcopy(action))
        observation, reward, terminated, truncated, info = self._step(action)
        self.observation = copy.deepcopy(observation)
        self.over = any(_by_agent(truncated).values())
        return observation, reward, terminated, copy.copy(terminated), info


def _trial(env: Any, conversions: Sequence[Conversion]) -> str | None:
    """Play a few random steps, and return what the wrappers did beyond `conversions`, or None."""
    for wrapper in _wrappers(env):
        acts = isinstance(wrapper, gymnasium.ActionWrapper)
        if acts and type(wrapper).reset is not gymnasium.ActionWrapper.reset:
            return "make an action depend on earlier steps"
    tap, parallel = _Tap(env.unwrapped), not isinstance(env, gymnasium.Env)
    observation, sent = env.reset(seed=0)[0], list[Any]()
    spaces = {name: env.action_space(name) for name in env.agents} if parallel else {}
    for seed, space in enumerate(spaces.values() or [env.action_space]):
        space.seed(seed)
    while _same(observation, tap.observation):
        if tap.over or len(sent) == _TRIAL_STEPS:
            break
        sent.append(
            {name: one.sample() for name, one in spaces.items()} or env.action_space.sample()
        )
        observation, _, terminated, truncated, _ = env.step(copy.deepcopy(sent[-1]))
        tap.over |= any([*_by_agent(terminated).values(), *_by_agent(truncated).values()])
    else:
        return "change observations"
    # Convert the last action first, so that a conversion with a memory gives itself away.
    expected = [converted(action, conversions) for action in reversed(sent)][::-1]
    if len(expected) != len(tap.actions) or not all(map(_same, expected, tap.actions)):
        return "change actions in a way that only the environment can repeat"
    return None


def _by_agent(value: Any) -> Mapping[Any, Any]:
    """Return a PettingZoo value as it is, and a Gymnasium value as that of a nameless agent."""
    return value if isinstance(value, Mapping) else {None: value}


def _same(first: Any, second: Any) -> bool:
    """Return whether two observations, or two actions, differ by no more than float32 rounds."""
    first, second = _by_agent(first), _by_agent(second)
    return first.keys() == second.keys() and all(
        np.shape(one) == np.shape(second[name]) and np.allclose(one, second[name], 1e-6, 1e-9)
        for name, one in first.items()
    )
