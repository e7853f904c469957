"""Gymnasium and PettingZoo environments over `ranbus.Session`. Importing this registers them."""

try:
    import gymnasium
    import pettingzoo  # noqa: F401
except ImportError as error:
    raise ImportError(
        f'{error}; the environments need ranbus\'s extra `rl`: pip install ".[rl]" in its clone'
    ) from error

from ranbus.envs.adapters import as_learner, as_pricing
from ranbus.envs.mvnos import MvnoEnv, ParallelMvnosEnv, parallel_env
from ranbus.envs.pricing import PricingEnv

__all__ = ["MvnoEnv", "ParallelMvnosEnv", "PricingEnv", "as_learner", "as_pricing", "parallel_env"]

gymnasium.register("ranbus/Pricing-v0", "ranbus.envs:PricingEnv")
gymnasium.register("ranbus/Mvno-v0", "ranbus.envs:MvnoEnv")
