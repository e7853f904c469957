"""How learners converge, on the sim engine with nothing recorded."""

import numpy as np
import pytest

import ranbus
from support import WORKED, WORKED_EQUILIBRIUM, random_game, scenario_of, slots_of, worked_scenario


def test_fig14_is_within_its_gap_for_any_seed():
    for seed in range(100):
        slots = slots_of("fig14", {"seed": seed, "positions.sample": 1000})
        assert [slot.rounds for slot in slots] == [50] * 6
        assert max(slot.gap for slot in slots) <= 1e-9


@pytest.mark.parametrize("seed", range(40))
def test_exponential_learning_needs_no_tuning(seed):
    (slot,) = slots_of(scenario_of(random_game(seed, 20, 100), stop_at_gap=1e-6))
    assert slot.gap <= 1e-6
    assert slot.rounds < 2000


@pytest.mark.parametrize(
    "keys", [{}, {"step": 0.5}, {"learner": "newton"}, {"learner": "best-response"}]
)
def test_an_rrh_that_was_poor_or_down_comes_back(keys):
    dear, down = (
        {**WORKED, **change} for change in ({"price": [10, 1e4, 4]}, {"capacity": [100, 0, 50]})
    )
    games = [ranbus.Game(**values) for values in (dear, WORKED, down, WORKED)]
    for slot in slots_of(scenario_of(*games, rounds_per_slot=1000, **keys))[1::2]:
        assert slot.allocation == pytest.approx(np.array(WORKED_EQUILIBRIUM), abs=1e-3)


@pytest.mark.parametrize(
    ("keys", "sizes"), [({"step": 0.3}, [0.3] * 3), ({"step_decay": 0.6}, [1, 2**-0.6, 3**-0.6])]
)
def test_within_a_slot_our_variants_given_steps_are_those_of_equation_24(keys, sizes):
    game, scores = ranbus.Game(**WORKED), np.zeros((2, 3))

    def softmax():
        return game.users[:, None] * np.exp(scores) / np.exp(scores).sum(axis=1, keepdims=True)

    for size in sizes:
        scores -= size * game.marginal_costs(softmax())
    (slot,) = slots_of(worked_scenario(rounds_per_slot=4, **keys))
    assert slot.allocation == pytest.approx(softmax(), rel=1e-12)


def test_best_response_moves_one_mvno_a_round():
    first, second = (
        slots_of(worked_scenario(learner="best-response", rounds_per_slot=n))[0] for n in (2, 3)
    )
    assert (first.allocation == second.allocation).all(axis=1).tolist() == [True, False]


@pytest.mark.parametrize(
    ("step", "status"),
    [(1e-4, "completed"), (1, "completed"), (5, "diverged"), (1e3, "diverged"), (1e15, "diverged")],
)
def test_a_step_that_diverges_is_told_from_one_that_is_slow(step, status):
    scenario = worked_scenario(step=step, rounds_per_slot=200)
    (slot,) = slots_of(scenario)
    assert slot.status == status
    assert slot.allocation.sum(axis=1) == pytest.approx(WORKED["users"])


def test_newton_takes_few_rounds_however_badly_a_game_is_scaled():
    for seed in range(60):
        game = random_game(seed, 60, 120, decades=4, weight=10.0 ** (seed % 5 - 4))
        (slot,) = slots_of(scenario_of(game, learner="newton", stop_at_gap=1e-9))
        assert slot.gap <= 1e-9
        assert slot.rounds <= 20


def test_newton_is_quick_in_the_papers_setting_and_starts_warm():
    cold, warm = slots_of("boston", {"learner": "newton", "stop_at_gap": 1e-9, "slots": 2})
    assert max(cold.rounds, warm.rounds) <= 3
    cold, warm = slots_of(worked_scenario(2, learner="newton", stop_at_gap=1e-9))
    assert warm.rounds == 1 < cold.rounds


def test_every_newton_round_is_feasible():
    game = random_game(3, 20, 30, decades=4, weight=1)
    for rounds in range(1, 10):
        (slot,) = slots_of(scenario_of(game, learner="newton", rounds_per_slot=rounds))
        assert slot.allocation.min() >= 0
        assert slot.allocation.sum(axis=1) == pytest.approx(game.users, rel=1e-12)


def test_best_response_gives_no_turn_to_an_mvno_with_no_users():
    keys = {"learner": "best-response", "stop_at_gap": 1e-9}
    (alone,) = slots_of(worked_scenario(**keys))
    (among,) = slots_of(worked_scenario(mvnos={"count": 200, "users": 0}, **keys))
    assert among.rounds == alone.rounds == 15
