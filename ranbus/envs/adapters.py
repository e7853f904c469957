"""Adapters that let a policy trained in an environment play as a learner or a pricing policy."""

import inspect
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space
from gymnasium.wrappers import TransformAction

from ranbus.envs.mvnos import MvnoEnv, ParallelMvnosEnv
from ranbus.envs.pricing import PricingEnv
from ranbus.envs.spaces import MvnoSpaces, Vector
from ranbus.envs.wrappers import conversions_of, converted
from ranbus.errors import InputError
from ranbus.model.arrays import Floats
from ranbus.model.pricing import Market, Pricing
from ranbus.process.shipping import packed, unpacked
from ranbus_agents.learner import Learner, View


def as_learner(policy: Any, env: Any) -> type[Learner]:
    """Return a learner class that plays a policy which was trained in `env`.

    Give the class as a scenario's `learner`. `policy` is a function from an observation to an
    action, or has Stable-Baselines3's `predict`. The action wrappers around `env` are applied, and
    a wrapper that changes observations is refused.
    """
    inner = getattr(env, "unwrapped", env)
    if not isinstance(inner, MvnoEnv | ParallelMvnosEnv):
        raise InputError("as_learner needs ranbus/Mvno-v0 or a parallel_env, as it was trained in")
    act, rrhs = _Actor(policy, env), len(inner.rrhs)

    class Trained(Learner):
        """A learner that takes each move from the trained policy."""

        __qualname__ = "TrainedLearner"

        def step(self, view: View) -> Floats:
            spaces = MvnoSpaces(view, rrhs)
            return spaces.allocation(view, act(spaces.observation(view)))[spaces.up]

    return Trained


def as_pricing(policy: Any, env: Any) -> type[Pricing]:
    """Return a pricing class that plays a policy which was trained in `env`.

    Give the class as ``pricing.policy``. `policy` is a function from an observation to an action,
    or has Stable-Baselines3's `predict`. Wrappers around `env` are treated as in `as_learner`.
    """
    inner = getattr(env, "unwrapped", env)
    if not isinstance(inner, PricingEnv):
        raise InputError("as_pricing needs ranbus/Pricing-v0, as it was trained in")
    act, spaces = _Actor(policy, env), inner.spaces

    class Trained(Pricing):
        """A pricing policy that takes each slot's prices from the trained policy."""

        __qualname__ = "TrainedPricing"

        def prices(self, market: Market) -> Floats:
            return spaces.prices(act(spaces.observation(market)))

    return Trained


class _Actor:
    """Wraps a trained policy as a function from an observation to the inner environment's action.

    It is pickled with the policy's and the wrappers' code if an agent's process could not import
    that.
    """

    def __init__(self, policy: Any, env: Any) -> None:
        if not (callable(policy) or hasattr(policy, "predict")):
            raise InputError("a policy must be a function of the observation, or have predict()")
        self._policy, self._conversions = policy, conversions_of(env)
        _check_trained_in(policy, env)

    def __call__(self, observation: Vector) -> Any:
        if hasattr(self._policy, "predict"):
            action = self._policy.predict(observation, deterministic=True)[0]
        else:
            action = self._policy(observation)
        return converted(action, self._conversions)

    def __getstate__(self) -> str:
        parts = [self._policy, *self._conversions]
        owners = [part.__self__ if inspect.ismethod(part) else part for part in parts]
        owners += [one.func for one in owners if isinstance(one, TransformAction)]
        return packed(parts, [one if inspect.isroutine(one) else type(one) for one in owners])

    def __setstate__(self, state: str) -> None:
        self._policy, *self._conversions = unpacked(state)


def _check_trained_in(policy: Any, env: Any) -> None:
    """Raise `InputError` if a policy shows that it was trained with other wrappers than `env` has.

    Stable-Baselines3's models know their spaces, and the `VecNormalize` that they were trained in.
    """
    for name in "action_space", "observation_space":
        own, given = getattr(policy, name, None), getattr(env, name)
        given = given if isinstance(given, Space) else given(env.possible_agents[0])
        if isinstance(own, Space) and not _same_space(own, given):
            raise InputError(
                f"the policy's {name} is {own}, but this environment's is {given}; "
                "give the environment with the wrappers that the policy was trained in"
            )
    if getattr(getattr(policy, "get_vec_normalize_env", lambda: None)(), "norm_obs", False):
        raise InputError(
            "this model was trained on observations that VecNormalize changed; give the function "
            "lambda seen: model.predict(normalizer.normalize_obs(seen), deterministic=True)[0]"
        )


def _same_space(first: Space[Any], second: Space[Any]) -> bool:
    """Return whether two spaces hold the same values, whatever the precision of their floats."""
    if isinstance(first, Box) and isinstance(second, Box):
        bounds = [first.low, first.high], [second.low, second.high]
        return first.shape == second.shape and np.allclose(*bounds)
    return first == second
