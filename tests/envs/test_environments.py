"""The three environments: their libraries' conventions, and rewards against the game itself."""

import pickle
import warnings
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from pettingzoo.test import parallel_api_test, parallel_seed_test

import ranbus
from ranbus.envs import MvnoEnv, PricingEnv, parallel_env
from ranbus.errors import InputError
from support import WORKED, qp_equilibrium, worked_scenario

SHORT = {"rounds_per_slot": 4, "positions.sample": 300}
COVERED = {**SHORT, "sites.count": 12, "radio.coverage": True, "radio.power_dbm": 12}
VALUED = {"mvnos.user_value": 1.5, "mvnos.price_weight": 0.05}
WORLDS = {
    "plain": ("fig14", SHORT),
    "covered": ("fig14", COVERED),
    "valued": ("fig14", SHORT | VALUED),
    "both": ("fig14", COVERED | VALUED),
    "outage": ("outage", SHORT),
    "market": ("market", SHORT),
    "newton": ("peak", SHORT),
}
each_world = pytest.mark.parametrize(("scenario", "keys"), WORLDS.values(), ids=WORLDS)


def episode(env, act, seed=0):
    """Each step's observation before it, reward and info."""
    (observation, _), steps, truncated = env.reset(seed=seed), [], False
    while not truncated:
        before = observation
        observation, reward, terminated, truncated, info = env.step(act(observation))
        assert observation in env.observation_space
        assert terminated is False
        steps.append((before, reward, info))
    return steps


def least_cost(game, allocation, seat):
    """By the equilibrium of a game of one MVNO, to whom the others' congestion is a price."""
    others = np.delete(allocation, seat, axis=0).sum(axis=0) / np.maximum(game.capacity, 1e-300)
    price = others + game.price_weight[seat] * game.price
    zones = game.reach, game.zone_share
    alone = ranbus.Game(game.capacity, price, game.users[seat], 1, *zones, game.values[seat])
    return ranbus.equilibrium(alone).cost


@pytest.mark.parametrize("name", ["ranbus/Mvno-v0", "ranbus/Pricing-v0"])
@pytest.mark.parametrize("keys", [{}, {"scenario": "fig14", "set": COVERED | VALUED}])
def test_gymnasiums_checker_has_nothing_to_say(name, keys):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # pyparsing's, to an old matplotlib
        check_env(gymnasium.make(name, **keys).unwrapped)


@each_world
def test_pettingzoos_checks_pass(scenario, keys):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        parallel_api_test(parallel_env(scenario, keys), num_cycles=40)
        parallel_seed_test(lambda: parallel_env(scenario, keys), num_cycles=10)


@each_world
def test_an_mvno_has_no_regret_for_its_best_response_and_some_for_chance(scenario, keys):
    env = MvnoEnv(scenario, keys)
    assert {info["regret"] for _, _, info in episode(env, lambda _: env.best_action())} == {0}
    env.action_space.seed(1)
    steps = episode(env, lambda _: env.action_space.sample())
    assert all(info["regret"] > 1e-6 * -reward for _, reward, info in steps if reward)
    assert sum(reward for _, reward, _ in steps) < 0


@each_world
def test_joint_rewards_and_regrets_are_those_of_the_game(scenario, keys):
    env, random = parallel_env(scenario, keys), np.random.default_rng(0)
    env.reset(seed=3)
    for _ in range(7):
        actions = {name: random.random(env.action_space(name).shape) / 9 for name in env.agents}
        _, rewards, _, _, infos = env.step(actions)
        played = env._actors.round
        if played.number:  # a slot's last moves are let go, as on the bus
            costs = played.game.costs(played.allocation)
            best = [least_cost(played.game, played.allocation, at) for at in range(len(costs))]
            assert list(rewards.values()) == pytest.approx(-costs, rel=1e-9)
            regrets = [info["regret"] for info in infos.values()]
            assert regrets == pytest.approx(costs - best, rel=1e-6, abs=1e-6)


def test_one_mvnos_action_is_judged_against_the_broadcast_that_it_answers():
    env = MvnoEnv(worked_scenario(), mvno="m1")
    observation, _ = env.reset()
    congestion, shares = 180 / 350, [100 / 350, 200 / 350, 50 / 350]
    charges = [1 / 2, 1.2 / 2.2, 0.4 / 1.4]
    assert observation == pytest.approx(
        [*[congestion / (1 + congestion)] * 3, *shares, *shares, *charges, 1, 1, 1, 60 / 410, 1]
    )
    observation, reward, _, _, _ = env.step([0, 0, 0.3])
    assert reward == pytest.approx(-60 * (120 / 350 + 60 / 50 + 0.4))
    assert observation[3:6].tolist() == [0, 0, 1]


@pytest.mark.parametrize("keys", [{}, {"radio.coverage": True, "slots": 8, "radio.power_dbm": 12}])
def test_the_owner_has_no_regret_for_the_best_uniform_price(keys):
    env, keys = PricingEnv(set=keys), {**keys, "pricing.policy": "best-uniform"}
    steps = episode(env, lambda _: env.best_action(), seed=4)
    profits = [slot.profit for slot in ranbus.Session("peak", engine="solve", seed=4, set=keys)]
    assert [reward for _, reward, _ in steps] == pytest.approx(profits, rel=1e-8)
    assert {info["regret"] for _, _, info in steps} == {0}
    env.action_space.seed(0)
    for act in lambda _: env.action_space.sample(), lambda _: env.action_space.high:
        steps = episode(env, act, seed=4)
        assert [reward + info["regret"] for _, reward, info in steps] == pytest.approx(profits)
        assert min(info["regret"] for _, _, info in steps) > 0


def test_what_the_owner_observes_and_earns_in_a_slot_that_a_file_steers():
    Path("steer.jsonl").write_text('{"slot": 0, "users": [100, 40], "capacity": 70, "price": 1}')
    keys = {"steering": "steer.jsonl", "pricing.max_price": 12, "pricing.unit_cost": 3}
    env = PricingEnv(worked_scenario(4), keys)
    observation, _ = env.reset(seed=0)
    listed = np.minimum(np.array(WORKED["price"]) / 12, 1)
    assert observation == pytest.approx([*[1 / 3] * 3, *listed, *[0] * 6, 0, 3 / 12, 0])
    env.market.capacity[0] = 1  # the caller's own copy
    observation, reward, *_ = env.step([0.25, 0.5, 1])
    game = ranbus.Game([70] * 3, [3, 6, 12], [100, 40], WORKED["price_weight"])
    load, shares = qp_equilibrium(game).sum(axis=0), np.array(WORKED["capacity"]) / 350
    assert reward == pytest.approx(load @ [0, 3, 9])
    assert observation == pytest.approx(
        [*shares, *listed, 0.25, 0.5, 1, *load / 140, 140 / 490, 3 / 12, 1 / 4]
    )


def test_observations_are_the_same_whatever_others_keep_private():
    def seen(kind, act, **private):
        mvnos = [{"name": "a", "users": 120, "price_weight": 0.02}]
        mvnos += [
            {"name": name, **{key: values[at] for key, values in private.items()}}
            for at, name in enumerate("bc")
        ]
        env = kind(worked_scenario(2, mvno=mvnos, rounds_per_slot=1))
        return np.array([observation for observation, _, _ in episode(env, lambda _: act)])

    # With one round a slot, the broadcasts tell only the sum of all users; so do uniform prices.
    for kind in MvnoEnv, PricingEnv:
        one = seen(kind, [0.5] * 3, users=[10, 50], price_weight=[0.1, 0])
        assert one == pytest.approx(seen(kind, [0.5] * 3, users=[35, 25], price_weight=[3, 7]))
        assert one != pytest.approx(seen(kind, [0.5] * 3, users=[35, 45], price_weight=[3, 7]))
    first = [PricingEnv(set={"mvno.budget.user_value": one}).reset(seed=0)[0] for one in (1, 9)]
    assert np.array_equal(*first)


@pytest.mark.parametrize("kind", [MvnoEnv, PricingEnv])
def test_a_bad_action_is_refused_and_changes_nothing(kind):
    env, twin = kind("peak"), kind("peak")
    with pytest.raises(InputError, match="call reset"):
        env.step(np.ones(6))
    env.reset(seed=1), twin.reset(seed=1)
    for action, cause in (
        ([0, np.nan, 0, 0, 0, 0], "has nan at 1"),
        ([0, 0, 0, 0, 0, 40], "has 40.0 at 5, but must be from 0 to 1"),
        (np.ones(5), r"has shape \(5,\), but needs \(6,\)"),
        (np.ones((1, 6)), "has shape"),
        ("high", "must be numbers"),
    ):
        with pytest.raises(InputError, match=cause):
            env.step(action)
    assert data_equivalence(env.step([0.1] * 6), twin.step([0.1] * 6), exact=True)


def test_an_episode_is_the_scenario_and_ends_by_truncation():
    env = parallel_env(set=SHORT)
    env.reset()
    good = dict.fromkeys(env.agents, np.ones(10))
    for actions, cause in ({}, "no action for 'mvno-0'"), (good | {"x": 1}, "no MVNO is named"):
        with pytest.raises(InputError, match=cause):
            env.step(actions)
    ends = [[any(flags.values()) for flags in env.step(good)[2:4]] for _ in range(24)]
    assert (ends, env.agents) == ([[False, False]] * 23 + [[False, True]], [])
    with pytest.raises(InputError, match="call reset"):
        env.step(good)


@pytest.mark.parametrize("kind", [MvnoEnv, PricingEnv, parallel_env])
def test_seeds_repeat_and_a_pickled_copy_goes_on_alike(kind):
    env = kind("fig14", COVERED | VALUED, render_mode="rgb_array")
    resets = [env.reset(seed=seed)[0] for seed in (5, None, 5, None)]
    assert data_equivalence(resets[:2], resets[2:], exact=True)
    assert not data_equivalence(*resets[:2])
    action = np.linspace(0, 0.1, 12)
    action = dict.fromkeys(env.agents, action) if kind is parallel_env else action
    before = env.render()
    env.step(action)
    copy = pickle.loads(pickle.dumps(env))
    for _ in range(5):
        assert data_equivalence(env.step(action), copy.step(action), exact=True)
    assert (before.shape, before.dtype) == ((400, 640, 3), np.uint8)
    assert not np.array_equal(before, env.render())


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_vector_environments_reset_by_themselves(mode):
    options = {"context": "spawn"} if mode == "async" else {}
    envs = gymnasium.make_vec("ranbus/Pricing-v0", 2, mode, vector_kwargs=options)
    try:
        envs.reset(seed=7)
        steps = [envs.step(np.full((2, 6), 0.25, np.float32)) for _ in range(10)]
    finally:
        envs.close()
    alone = episode(PricingEnv(), lambda _: [0.25] * 6, seed=8)
    assert [step[1][1] for step in steps[:8]] == [reward for _, reward, _ in alone]
    assert [step[3].all() for step in steps] == [False] * 7 + [True, False, False]


def test_pickled_copies_play_worlds_of_their_own_unless_they_are_seeded():
    original = pickle.dumps(parallel_env())

    def worlds(seed):
        copies = [pickle.loads(original) for _ in range(4)]
        for copy in copies if seed else ():
            copy.reset(seed=seed)
        return {np.array(list(copy.reset()[0].values())).tobytes() for copy in copies}

    assert (len(worlds(None)), len(worlds(3))) == (4, 1)


class EnvContext(dict):
    """RLlib's config is a dictionary with attributes."""

    worker_index = 0


@pytest.mark.parametrize("kind", [MvnoEnv, PricingEnv, parallel_env])
def test_rllibs_config_as_the_first_argument_gets_advice_that_works(kind):
    for config in EnvContext(), EnvContext(scenario="peak"), {"set": {"rounds_per_slot": 2}}:
        with pytest.raises(InputError, match="RLlib") as refusal:
            kind(config)
        advice = str(refusal.value).partition("as in ")[2]
        assert type(eval(advice, vars(ranbus.envs))(config)) is kind
    with pytest.raises(InputError, match="RLlib"):
        kind({"mvno": 1})
    scenario = {"mvno": [{"name": "a", "users": 5}], "sites": {"count": 3}}
    assert kind(EnvContext(scenario)).reset()


def test_an_episodes_length_does_not_depend_on_the_policy():
    for keys, steps in ({}, 50), ({"rounds_per_slot": 70}, 70):
        env = MvnoEnv(worked_scenario(stop_at_gap=1e-3), keys)
        assert len(episode(env, lambda _, env=env: env.best_action())) == steps


def test_settings_that_cannot_be_honoured_are_refused_or_pointed_out(capsys):
    for keys, cause in (
        ({"set": {"seed": 1}}, "give it to reset"),
        ({"set": {"clusters.count": 2}}, "one cluster"),
        ({"mvno": "mvno0"}, "did you mean 'mvno-0'"),
        ({"mvno": -1}, "too low"),
        ({"render_mode": "human"}, "rgb_array"),
    ):
        with pytest.raises(InputError, match=cause):
            MvnoEnv(**keys)
    MvnoEnv("faulty"), MvnoEnv("peak"), PricingEnv("fig14", {"pricing.policy": "adaptive"})
    notes = capsys.readouterr().err
    for part in "clean links", "not newton", "adaptive is not played", "highest price always":
        assert part in notes
