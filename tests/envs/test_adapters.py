"""A policy sees on the bus what it saw in training, and does the same there."""

import runpy

import gymnasium
import numpy as np
import pytest

import ranbus
from ranbus.envs import as_learner, as_pricing
from ranbus.errors import InputError, RunError
from support import ROOT

EXTENDED = {
    "radio.coverage": True,
    "radio.power_dbm": 12,
    "mvnos.user_value": 1.5,
    "event": [{"slot": 1, "kind": "rrh-fails", "rrh": 2}],
}


class Mixer:
    """Has Stable-Baselines3's `predict`. Every entry of an observation moves its action."""

    def __init__(self, env):
        shape = *env.action_space.shape, *env.observation_space.shape
        self.weights = np.random.default_rng(0).normal(size=shape)

    def predict(self, observation, deterministic):
        return (1 + np.sin(self.weights @ observation)) / 8, None


@pytest.mark.parametrize(("engine", "more"), [("bus", {}), ("sim", EXTENDED)])
def test_a_learner_plays_as_in_its_environment(engine, more):
    keys = {"slots": 2, "rounds_per_slot": 4, "mvnos.count": 2, **more}
    env = gymnasium.make("ranbus/Mvno-v0", set={**keys, "mvno": [{"name": "ours"}]})
    policy, (observation, _), seen = Mixer(env), env.reset(seed=6), []
    for _ in range(8):
        seen.append(observation[:10] / (1 - observation[:10]))
        observation = env.step(policy.predict(observation, True)[0])[0]
    keys["mvno"] = [{"name": "ours", "learner": as_learner(policy, env)}]
    run = ranbus.simulate("fig14", engine=engine, seed=6, set=keys)
    assert run.congestion() == pytest.approx(np.array(seen), rel=1e-5)


def test_a_pricing_policy_earns_on_the_bus_what_it_did_in_its_environment():
    env = gymnasium.make("ranbus/Pricing-v0", set={"pricing.unit_cost": 2})
    policy, (observation, _), rewards = Mixer(env), env.reset(seed=6), []
    for _ in range(8):
        observation, reward, *_ = env.step(policy.predict(observation, True)[0])
        rewards.append(reward)
    keys = {"pricing": {"unit_cost": 2, "policy": as_pricing(policy, env)}, "stop_at_gap": 1e-13}
    run = ranbus.simulate("peak", seed=6, set=keys)
    assert run.slots["profit"].to_pylist() == pytest.approx(rewards, rel=1e-4)


def test_a_policy_that_does_not_fit_says_so():
    mvno, owner = gymnasium.make("ranbus/Mvno-v0"), gymnasium.make("ranbus/Pricing-v0")
    for adapt, policy, env in (
        (as_learner, abs, owner),
        (as_pricing, abs, mvno),
        (as_learner, 1, mvno),
    ):
        with pytest.raises(InputError, match=r"needs ranbus/|must be a function"):
            adapt(policy, env)
    with pytest.raises(RunError, match="trained on 6 RRHs, but the run has 10"):
        ranbus.simulate("fig14", engine="sim", set={"pricing.policy": as_pricing(abs, owner)})
    with pytest.raises(RunError, match="trained on 10 RRHs, but the run has more"):
        ranbus.simulate("boston", engine="sim", learner=as_learner(abs, mvno))


def test_the_examples_measure_of_regret_tells_chance_from_learning():
    example = runpy.run_path(str(ROOT / "agents" / "examples" / "train.py"))
    env = gymnasium.make("ranbus/Mvno-v0")
    chance = as_learner(example["at_random"](env), env)
    assert example["mvno_regret"](chance, 1) > 0.01
    assert abs(example["mvno_regret"]("exponential", 1)) < 1e-9
