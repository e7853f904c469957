"""Train an MVNO and an owner with Stable-Baselines3, and play both over real processes.

pip install ".[rl]" stable-baselines3
python agents/examples/train.py [STEPS]
"""

import sys
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

import ranbus
from ranbus.envs import PricingEnv, as_learner, as_pricing

SEEDS = range(1000, 1005)  # the worlds in which all are judged
MVNO, OWNER = "ranbus/Mvno-v0", "ranbus/Pricing-v0"


def trained(name: str, steps: int) -> Any:
    """PPO's policy. An action changes little of what follows, so later rewards do not count."""
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import VecNormalize

    def make() -> gymnasium.Env[Any, Any]:
        # Regret tells a good action from a lucky slot far better than cost or profit does.
        return AgainstRegret(gymnasium.make(name))

    envs = VecNormalize(make_vec_env(make, n_envs=8, seed=0), norm_obs=False, gamma=0.0)
    model = PPO(
        "MlpPolicy",
        envs,
        gamma=0.0,
        n_steps=256,
        batch_size=256,
        policy_kwargs={"log_std_init": -2},
    )
    model.set_random_seed(0)
    return model.learn(steps).policy


class AgainstRegret(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Rewards an action with minus its regret."""

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, _, terminated, truncated, info = self.env.step(action)
        return observation, -info["regret"], terminated, truncated, info


def at_random(env: gymnasium.Env[Any, Any]) -> Callable[[Any], Any]:
    """A policy that draws each action. ranbus seeds `np.random` while a policy runs."""
    (size,) = env.action_space.shape or ()
    return lambda _: np.random.random(size)  # noqa: NPY002


def mvno_regret(learner: str | type, seed: int) -> float:
    """The share of its cost that the first MVNO could still save as a slot ends, on average."""
    mvno = {"name": "ours", "users": {"draw": "uniform", "low": 1000, "high": 8000}}
    keys = {"mvno": [{**mvno, "learner": learner}], "mvnos.count": 2}
    shares = []
    with ranbus.Session("fig14", engine="bus", seed=seed, set=keys) as session:
        for slot in session:
            game, moved = slot.game, slot.allocation.copy()
            others = np.maximum(slot.congestion - moved[0] / game.capacity, 0.0)
            # Alone, with the others' congestion as a price, its equilibrium is its best response.
            price = others + game.price_weight[0] * game.price
            best = ranbus.equilibrium(ranbus.Game(game.capacity, price, game.users[0], 1))
            shares.append(1 - best.cost / slot.costs[0])
    return float(np.mean(shares))


def owner_regret(policy: str | type, seed: int) -> float:
    """The share of the best uniform price's profit that a policy misses."""
    env, best, over = PricingEnv(), 0.0, False
    env.reset(seed=seed)
    while not over:
        _, profit, _, over, _ = env.step(env.best_action())
        best += profit
    with ranbus.Session("peak", engine="bus", seed=seed, set={"pricing.policy": policy}) as session:
        return 1 - sum(slot.profit for slot in session) / best


def compare(title: str, regret: Callable[[Any, int], float], players: dict[str, Any]) -> None:
    print(f"{title:<16}{'mean regret':>12}{'worst':>10}")
    for name, player in players.items():
        regrets = [regret(player, seed) for seed in SEEDS]
        print(f"{name:<16}{np.mean(regrets):>12.2g}{max(regrets):>10.2g}", flush=True)


def main(steps: int) -> None:
    mvno, owner = gymnasium.make(MVNO), gymnasium.make(OWNER)
    learners = {
        "PPO": as_learner(trained(MVNO, steps), mvno),
        "random": as_learner(at_random(mvno), mvno),
        **{name: name for name in ("algorithm-2", "exponential", "best-response")},
    }
    compare("MVNO", mvno_regret, learners)
    policies = {
        "PPO": as_pricing(trained(OWNER, steps), owner),
        "random": as_pricing(at_random(owner), owner),
        **{name: name for name in ("listed", "weighted", "adaptive")},
    }
    compare("owner", owner_regret, policies)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100_000)
