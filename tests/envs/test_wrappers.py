"""A policy that was trained inside wrappers plays the same on the bus, or is refused."""

import pickle
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.spaces import Box
from pettingzoo.utils import BaseParallelWrapper

import ranbus
from ranbus.envs import as_learner, as_pricing, parallel_env
from ranbus.errors import InputError
from ranbus.process.shipping import packed

MVNO, OWNER = "ranbus/Mvno-v0", "ranbus/Pricing-v0"


def rescaled(env):
    return wrappers.RescaleAction(env, np.float32(-1), np.float32(1))


class InMoney(gymnasium.ActionWrapper):
    def action(self, action):
        return (10 + action) / self.unwrapped.max_price


class Logged(gymnasium.Wrapper):
    """Writes to an open file as an episode ends, like Stable-Baselines3's Monitor."""

    def __init__(self, env, file):
        super().__init__(env)
        self.file = file

    def step(self, action):
        observation, _, terminated, truncated, info = self.env.step(action)
        self.file.write("ended" * truncated)
        return observation, -info["regret"], terminated, truncated, info


class Halved(gymnasium.Wrapper):
    def step(self, action):
        return self.env.step(action / 2)


class Twice(gymnasium.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


class Smoothed(gymnasium.ActionWrapper):
    last = 0.5

    def action(self, action):
        self.last = (self.last + action) / 2
        return self.last


class Prying(gymnasium.ActionWrapper):
    def action(self, action):
        return action * self.unwrapped.best_action()


class AllHalved(BaseParallelWrapper):
    def step(self, actions):
        return self.env.step({name: action / 2 for name, action in actions.items()})


@pytest.mark.parametrize(
    "wrap",
    [
        rescaled,
        InMoney,
        lambda env: wrappers.ClipAction(rescaled(env)),
        lambda env: wrappers.RecordEpisodeStatistics(rescaled(wrappers.ClipReward(env, 0, 1))),
    ],
)
def test_an_action_means_the_same_price_in_training_and_in_a_run(wrap):
    env, action = wrap(gymnasium.make(OWNER)), np.linspace(-0.9, 0.5, 6, dtype=np.float32)
    env.reset(seed=1)
    env.step(action)
    policy = as_pricing(lambda _: action, env)
    with ranbus.Session("peak", engine="solve", seed=1, set={"pricing.policy": policy}) as session:
        assert session.step().price == pytest.approx(env.unwrapped.slot.price)
    assert env.step(action)[4]["slot"] == 1  # the trial left the episode alone


def test_a_rescaled_learner_plays_in_its_own_process_as_it_was_trained():
    keys = {"slots": 1, "rounds_per_slot": 3, "mvnos.count": 2}
    env = gymnasium.make(MVNO, set={**keys, "mvno": [{"name": "ours"}]})
    env, action = wrappers.ClipAction(rescaled(env)), np.linspace(-1.5, 1.5, 10)
    env.reset(seed=6)
    shares = env.step(action)[0][10:20]
    learner = as_learner(lambda _: action, env)
    run = ranbus.simulate(
        "fig14", seed=6, set={**keys, "mvno": [{"name": "ours", "learner": learner}]}
    )
    assert run.allocation(0)[0] / run.allocation(0)[0].sum() == pytest.approx(shares, rel=1e-5)
    # The environment, with the other MVNOs' private values, stays behind.
    assert len(packed(learner, [learner])) < len(pickle.dumps(env.unwrapped))


@pytest.mark.parametrize(("name", "adapt"), [(MVNO, as_learner), (OWNER, as_pricing)])
@pytest.mark.parametrize(
    ("wrap", "cause"),
    [
        (wrappers.NormalizeObservation, "change observations"),
        (lambda env: wrappers.FrameStackObservation(env, 2), "change observations"),
        (lambda env: wrappers.StickyAction(env, 0.01), "depend on earlier steps"),
        (Halved, "change actions"),
        (Twice, "change actions"),
        (Smoothed, "change actions"),
        (Prying, "best_action"),
    ],
)
def test_wrappers_that_a_run_cannot_repeat_are_refused(name, adapt, wrap, cause):
    env = wrap(gymnasium.make(name))
    with pytest.raises(InputError, match=f"{type(env).__name__}.*{cause}"):
        adapt(abs, env)
    assert adapt(abs, env.unwrapped)


def test_pettingzoos_wrappers_are_tried_too():
    assert as_learner(abs, BaseParallelWrapper(parallel_env()))
    with pytest.raises(InputError, match="change actions"):
        as_learner(abs, AllHalved(parallel_env()))


def test_a_wrapper_that_only_logs_is_let_through_and_logs_no_trial():
    with Path("log").open("w") as file:
        assert as_pricing(abs, Logged(gymnasium.make(OWNER), file))
    assert not Path("log").read_text()


def test_a_model_that_was_trained_in_other_wrappers_is_refused():
    class Model:
        action_space, norm_obs = Box(-1, 1, (6,)), False

        def predict(self, observation, deterministic): ...

        def get_vec_normalize_env(self):
            return self

    env = gymnasium.make(OWNER)
    assert as_pricing(Model(), rescaled(env))
    with pytest.raises(InputError, match=r"action_space is Box\(-1"):
        as_pricing(Model(), env)
    Model.norm_obs = True
    with pytest.raises(InputError, match="VecNormalize"):
        as_pricing(Model(), rescaled(env))
