"""Adapters that let a policy trained in an environment play as a learner or a pricing policy."""

import inspect
from typing import Any

from ranbus.envs.mvnos import MvnoEnv, ParallelMvnosEnv
from ranbus.envs.pricing import PricingEnv
from ranbus.envs.spaces import MvnoSpaces, Vector
from ranbus.errors import InputError
from ranbus.model.arrays import Floats
from ranbus.model.pricing import Market, Pricing
from ranbus.process.shipping import packed, unpacked
from ranbus_agents.learner import Learner, View


def as_learner(policy: Any, env: Any) -> type[Learner]:
    """Return a learner class that plays a policy which was trained in `env`.

    Give the class as a scenario's `learner`. `policy` is a function from an observation to an
    action, or has Stable-Baselines3's `predict`.
    """
    act, inner = _Actor(policy), getattr(env, "unwrapped", env)
    if not isinstance(inner, MvnoEnv | ParallelMvnosEnv):
        raise InputError("as_learner needs ranbus/Mvno-v0 or a parallel_env, as it was trained in")
    rrhs = len(inner.rrhs)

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
    or has Stable-Baselines3's `predict`.
    """
    act, inner = _Actor(policy), getattr(env, "unwrapped", env)
    if not isinstance(inner, PricingEnv):
        raise InputError("as_pricing needs ranbus/Pricing-v0, as it was trained in")
    spaces = inner.spaces

    class Trained(Pricing):
        """A pricing policy that takes each slot's prices from the trained policy."""

        __qualname__ = "TrainedPricing"

        def prices(self, market: Market) -> Floats:
            return spaces.prices(act(spaces.observation(market)))

    return Trained


class _Actor:
    """Wraps a trained policy as a function from an observation to an action.

    It is pickled with the policy's code if an agent's process could not import that.
    """

    def __init__(self, policy: Any) -> None:
        if not (callable(policy) or hasattr(policy, "predict")):
            raise InputError("a policy must be a function of the observation, or have predict()")
        self._policy = policy

    def __call__(self, observation: Vector) -> Any:
        if hasattr(self._policy, "predict"):
            return self._policy.predict(observation, deterministic=True)[0]
        return self._policy(observation)

    def __getstate__(self) -> str:
        owner = self._policy.__self__ if inspect.ismethod(self._policy) else self._policy
        return packed(self._policy, [owner if inspect.isroutine(owner) else type(owner)])

    def __setstate__(self, state: str) -> None:
        self._policy = unpacked(state)
