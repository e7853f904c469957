"""MVNOs that deviate or see little, and the figures that say what came of it."""

import numpy as np
import pytest
from scipy.optimize import minimize

import ranbus
from ranbus.results.report.happenings import Happenings
from ranbus.results.report.story import story_of, with_rounds_needed
from ranbus_agents import Learner, View
from support import ROOT, WORKED, WORKED_EQUILIBRIUM, session_of, slots_of, worked_scenario

EXAMPLES = {"import_path": str(ROOT / "agents/examples")}
GAME = ranbus.Game(**WORKED)


def with_first(keys, slots=1, **rest):
    scenario = worked_scenario(slots, **EXAMPLES, **rest)
    scenario["mvno"][0] |= keys
    return scenario


def rounds_of(scenario):
    """Return every round's allocation, and the table of MVNOs."""
    with ranbus.Session(scenario) as session:
        states = [session.open_slot()]
        while states[-1].slot is None:
            states.append(session.step_round())
    return np.array([state.allocation for state in states[:-1]]), session.run.mvnos.to_pydict()


def direct_regret(rounds, seat, value=None):
    """The definition, with a general optimiser."""
    users, others = GAME.users[seat], rounds.sum(axis=1) - rounds[:, seat]

    def cost(own):
        unit = (others + own) / GAME.capacity + GAME.price_weight[seat] * GAME.price
        unserved = users - np.broadcast_to(own, others.shape).sum(axis=1)
        lost = (value or 0) * unserved**2 / (2 * users)
        return ((own * unit).sum(axis=1) + lost).mean()

    total = {"type": "ineq" if value else "eq", "fun": lambda own: users - own.sum()}
    best = minimize(cost, rounds[0, seat], bounds=[(0, None)] * 3, constraints=total, tol=1e-13)
    return 1 - best.fun / cost(rounds[:, seat])


@pytest.mark.parametrize("value", [None, 1.2])
@pytest.mark.parametrize("learner", ["newton", "best-response", "exponential", "bandit:Probing"])
def test_regret_is_what_the_best_fixed_allocation_would_have_saved(learner, value):
    keys = {"user_value": value} if value else {}
    rounds, mvnos = rounds_of(with_first(keys, learner=learner, rounds_per_slot=8))
    expected = [direct_regret(rounds, 0, value), direct_regret(rounds, 1)]
    assert mvnos["regret"] == pytest.approx(expected, abs=1e-8)
    assert max(np.abs(expected)) > 1e-4


def test_regret_under_coverage_is_the_nash_gap_if_nobody_moves():
    still = {"learner": "bandit:Still", "slots": 1, "event": [], "rounds_per_slot": 4, **EXAMPLES}
    for name in "neighbourhoods", "city":
        run = ranbus.simulate(name, set=still)
        assert max(run.mvnos["regret"].to_pylist()) == pytest.approx(run.slots["gap"][0].as_py())


class AtTheEquilibrium(Learner):
    def step(self, view):
        return ranbus.equilibrium(GAME).allocation[int(view.name[1])]

    open = step


def test_nobody_regrets_holding_the_equilibrium():
    mvnos = ranbus.simulate(worked_scenario(learner=AtTheEquilibrium, rounds_per_slot=9)).mvnos
    assert mvnos["regret"].to_pylist() == [0, 0]
    assert ranbus.simulate(worked_scenario(), engine="solve").mvnos["regret"].null_count == 2


LIAR = {"learner": "liar:AmongNewton", "learner_options": {"factor": 1.2}, "price_weight": 0.1}


@pytest.mark.parametrize("engine", ["sim", "bus"])
def test_a_lie_is_a_result_and_the_report_says_who_gained(engine):
    scenario = with_first(LIAR, 2, learner="newton", stop_at_move=1e-9)
    run = ranbus.simulate(scenario, engine=engine)
    assert (run.status, max(run.slots["rounds"].to_pylist()) < 12) == ("completed", True)
    true, pretended = (ranbus.Game(**WORKED | {"price_weight": [one, 0.1]}) for one in (0.1, 0.12))
    paid, fair = (true.costs(ranbus.equilibrium(game).allocation) for game in (pretended, true))
    mvnos = run.table("mvnos", slot=1)
    assert mvnos["cost"].to_numpy() == pytest.approx(paid, rel=1e-9)
    assert mvnos["equilibrium_cost"].to_numpy() == pytest.approx(fair, rel=1e-12)
    gain, loss = 100 * abs(paid / fair - 1)
    opening = " ".join(story_of(run, with_rounds_needed(run), Happenings(run)))
    assert f"m0 ({gain:.3g}%) gained, and m1 ({loss:.3g}%) paid more." in opening


def test_honest_play_that_nearly_settles_has_no_winners():
    run = ranbus.simulate(worked_scenario(learner="algorithm-2", stop_at_gap=1e-6), engine="sim")
    assert abs(run.mvnos["cost"][0].as_py() / run.mvnos["equilibrium_cost"][0].as_py() - 1) > 1e-5
    assert "gained" not in " ".join(story_of(run, with_rounds_needed(run), Happenings(run)))


@pytest.mark.parametrize("mode", ["barrier", "deadline", "free"])
@pytest.mark.parametrize("learner", ["best-response", "newton", "exponential"])
def test_a_slot_is_at_rest_only_once_everyone_has_had_a_turn(learner, mode):
    scenario = worked_scenario(learner=learner, stop_at_move=1e-9, bus={"mode": mode})
    scenario["mvno"].append({"name": "idle", "users": 0})
    (slot,) = slots_of(scenario)
    assert (slot.status, slot.rounds < 2000) == ("completed", True)
    assert slot.allocation[:2] == pytest.approx(np.array(WORKED_EQUILIBRIUM), abs=1e-4)


def test_the_turn_of_an_mvno_that_never_moves_does_not_end_the_slot():
    scenario = worked_scenario(learner="best-response", stop_at_move=1e-9)
    scenario["mvno"].append({"name": "indifferent", "users": 1e-3, "price_weight": 1e3})
    (slot,) = slots_of(scenario)
    assert slot.misplaced < 1e-6


def test_equal_answers_to_quotes_that_are_far_off_are_not_rest():
    rrhs = [{"name": f"r{at}", "capacity": 100, "price": 5 + at} for at in range(10)]
    many = {"count": 40, "users": 12, "price_weight": 0.05}
    (slot,) = slots_of({"learner": "newton", "stop_at_move": 1e-6, "rrh": rrhs, "mvnos": many})
    assert (slot.status, slot.misplaced < 1e-5) == ("completed", True)


def test_resting_far_from_the_equilibrium_gets_a_warning():
    run = ranbus.simulate(with_first({}, learner="bandit:Still", stop_at_move=1e-6))
    assert run.status == "completed"
    assert "an MVNO deviates, or `stop_at_move` is too loose" in run.summary["warnings"][0]


def test_a_slot_ends_in_the_first_round_in_which_no_move_passes_the_share():
    rounds, _ = rounds_of(worked_scenario(learner="exponential", stop_at_move=1e-3))
    moved = (np.abs(np.diff(rounds, axis=0)).sum(axis=2) / 2 / GAME.users).max(axis=1)
    assert moved[-1] <= 1e-3 < moved[:-1].min()


def test_a_slot_that_never_comes_to_rest_fails_the_run():
    keys = {"learner": "exponential", "stop_at_move": 1e-6, "rounds_per_slot": 5}
    run = ranbus.simulate(with_first({}, **keys))
    assert run.status == "missed-gap"
    assert "missed stop_at_move = 1e-06" in run.about["message"]


def members_of(view):
    """Every public member's value, called if it is a method; or the reason that it is hidden."""
    found = {}
    for name in (name for name in dir(View) if not name.startswith("_")):
        try:
            value = getattr(view, name)
            if callable(value):
                value = value(*[view.capacity] * (name == "feasible"))
            found[name] = value.random() if name == "rng" else repr(value)
        except ranbus.InputError as error:
            found[name] = str(error)
    return found


@pytest.mark.parametrize(
    "name", ["fig14", "neighbourhoods", pytest.param("city", marks=pytest.mark.slow)]
)
def test_nothing_in_a_bandits_view_depends_on_the_others_but_its_cost(name):
    def seen_among(others, feedback="bandit"):
        seen = []

        class Spy(Learner):
            def step(self, view):
                seen.append(members_of(view))
                return view.allocation

        values = {"slots": 1, "event": [], "rounds_per_slot": 4, "learner": others, **EXAMPLES}
        spy = {"name": "spy", "users": 50, "learner": Spy, "feedback": feedback}
        slots_of(name, values | {"mvno": [spy, {"name": "other", "users": 900}]})
        return seen

    def differing(feedback):
        pairs = zip(
            *(seen_among(one, feedback) for one in ("exponential", "bandit:Still")), strict=True
        )
        return {key for one, other in pairs for key in one if one[key] != other[key]}

    with np.printoptions(threshold=10**6, precision=17):
        assert differing("bandit") == {"cost", "known_cost"}
        assert differing("full") >= {"cost", "congestion", "marginal_cost", "best_response"}
    assert (
        "cannot use `view.congestion`, which depends on"
        in seen_among("exponential")[0]["congestion"]
    )


@pytest.mark.parametrize(
    "feedback", [{}, {"feedback": "bandit"}, {"feedback": "noisy", "feedback_noise": 0.3}]
)
def test_the_cost_is_the_true_one_under_every_feedback(feedback):
    costs = []

    class Noting(Learner):
        def step(self, view):
            costs.append(view.cost)
            return view.feasible(view.allocation + np.array([5, 0, 0]))

    rounds, _ = rounds_of(with_first({"learner": Noting, **feedback}, rounds_per_slot=5))
    assert costs[:4] == pytest.approx([GAME.costs(one)[0] for one in rounds[:4]])


def test_a_bandit_that_peeks_or_needs_the_congestion_is_told_why_not():
    class Peeking(Learner):
        def step(self, view):
            return view.best_response()

    with pytest.raises(ranbus.RunError, match=r"cannot use `view.best_response\(\)`"):
        slots_of(with_first({"learner": Peeking, "feedback": "bandit"}))
    with pytest.raises(ranbus.InputError, match="exponential needs the congestion or a quote"):
        slots_of(with_first({"learner": "exponential", "feedback": "bandit"}))
    with pytest.raises(ranbus.InputError, match="needs a `feedback_noise`"):
        slots_of(with_first({"feedback": "noisy"}))


def test_noise_has_the_stated_size_and_leaves_the_reported_gap_true():
    seen = []

    class Noting(Learner):
        def step(self, view):
            seen.append(view.congestion)
            return view.allocation

    noisy = {"learner": Noting, "feedback": "noisy", "feedback_noise": 0.1}
    (slot,) = slots_of(with_first(noisy, learner="bandit:Still", rounds_per_slot=1000))
    errors = np.array(seen) / slot.congestion - 1
    assert errors.std(axis=0) == pytest.approx([0.1] * 3, rel=0.1)
    assert abs(errors.mean()) < 0.01
    assert slot.gap == pytest.approx(GAME.nash_gap(slot.allocation))


@pytest.mark.parametrize("learner", ["newton", "exponential"])
def test_noise_follows_from_the_seed(learner):
    def ending(seed, engine="sim"):
        noisy = {"feedback": "noisy", "feedback_noise": 0.05}
        scenario = with_first(noisy, 2, learner=learner, seed=seed, rounds_per_slot=30)
        with session_of(scenario, engine=engine) as session:
            return list(session)[-1].allocation.tolist()

    assert ending(1) == ending(1, "bus") != ending(2)
    assert np.array(ending(1)) == pytest.approx(np.array(WORKED_EQUILIBRIUM), abs=15)


def test_an_environment_refuses_to_show_a_bandit_the_congestion():
    envs = pytest.importorskip("ranbus.envs")
    noisy = with_first({"feedback": "noisy", "feedback_noise": 0.1})
    with pytest.raises(ranbus.InputError, match="the `feedback` of 'm0' forbids"):
        envs.MvnoEnv(noisy, mvno="m0")


def test_the_example_bandit_learns_and_its_control_does_not():
    def misplaced(learner):
        scenario = worked_scenario(learner=learner, rounds_per_slot=1500, **EXAMPLES)
        return slots_of(scenario, {"mvno.0.feedback": "bandit", "mvno.1.feedback": "bandit"})[
            0
        ].misplaced

    assert misplaced("bandit:Probing") < misplaced("bandit:Still") / 3
