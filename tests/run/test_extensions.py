"""Coverage and `user_value` through the whole product."""

import json

import numpy as np
import pytest
from scipy.special import softmax

import ranbus
from ranbus.model.qp import FlowProgramme
from ranbus.run.plan import prepare
from ranbus_agents import Learner
from support import WORKED, rewind, slots_of, worked_scenario, write_scenario

# Three RRHs in a row, each with a reach of 629 m, and users in the box around them.
STREET = {
    "slots": 2,
    "rounds_per_slot": 6000,
    "rrh": [
        {"name": name, "x_m": x, "y_m": y, "price": price}
        for name, x, y, price in [("west", 0, 0, 10), ("mid", 700, 300, 12), ("east", 1900, 0, 4)]
    ],
    "mvno": [
        {"name": "a", "users": [6000, 4000], "price_weight": 0.02},
        {"name": "b", "users": 3000, "price_weight": 0.1},
    ],
    "radio": {"power_dbm": 20, "zone_m": 50},
    "positions": {"sample": 1000},
}
COVERED, VALUED = {"radio.coverage": True}, {"mvno.a.user_value": 2, "mvno.b.user_value": [3, 1.1]}
EXTENSIONS = [COVERED, VALUED, COVERED | VALUED, COVERED | {"mvno.b.user_value": 0.1}]


class Halfway(Learner):
    def step(self, view):
        assert (view.reach is None) or view.reach.shape == (len(view.zone_share), len(view.rrhs))
        return (view.allocation + view.best_response()) / 2


class Quoted(Learner):
    schedule = "quote"

    def step(self, view):
        return view.quote_response()

    open = step


@pytest.mark.parametrize("extension", EXTENSIONS)
@pytest.mark.parametrize(
    "keys",
    [
        {"learner": "exponential"},
        {"learner": "exponential", "step": 0.5},
        {"learner": "algorithm-2", "step": 0.5},
        {"learner": "best-response"},
        {"learner": "newton", "rounds_per_slot": 8},
        {"learner": Quoted, "rounds_per_slot": 8},
        {"learner": Halfway},
    ],
    ids=str,
)
def test_every_learner_reaches_the_equilibrium_by_possible_moves(extension, keys):
    values = {**extension, **keys, "stop_at_misplaced": 1e-5}
    with ranbus.Session(STREET, set=values, record=False) as session:
        for _ in range(2):
            state = session.open_slot()
            while not state.slot:
                if state.number < 20:
                    state.game.costs(state.allocation)  # which refuses what no flow can serve
                state = session.step_round()
            slot = state.slot
            assert slot.allocation == pytest.approx(FlowProgramme(slot.game).clarabel()(), abs=0.5)
            assert slot.gap == pytest.approx(slot.game.nash_gap(slot.allocation), abs=1e-11)


@pytest.mark.parametrize("mode", ["deadline", "free"])
@pytest.mark.parametrize("learner", ["exponential", "algorithm-2", "best-response", "newton"])
def test_every_mode_on_bad_links_with_an_outage(mode, learner):
    keys = {
        "learner": learner,
        "bus.mode": mode,
        "network": {"loss": 0.2, "delay_ms": 5, "jitter_ms": 5},
        "stop_at_misplaced": 1e-4,
        "step": 0.5 if learner == "algorithm-2" else "auto",
        "event": [{"slot": 1, "kind": "rrh-fails", "rrh": "west"}],
    }
    assert [slot.status for slot in slots_of(STREET, COVERED | VALUED | keys)] == ["completed"] * 2


@pytest.mark.parametrize("learner", ["exponential", "algorithm-2", "newton"])
def test_the_bus_and_a_resumed_run_give_the_slices_of_sim(learner):
    keys = {"learner": learner, "set": COVERED | VALUED | {"rounds_per_slot": 12}}
    sim, bus = (ranbus.simulate(STREET, engine=engine, **keys) for engine in ("sim", "bus"))
    slices = sim.slices
    rewind(sim.path, 1)
    assert slices == bus.slices == ranbus.resume(sim.path).slices


def test_algorithm_2_shares_each_zone_by_its_own_softmax_however_far_the_scores_drift():
    keys = COVERED | VALUED | {"learner": "algorithm-2", "rounds_per_slot": 4000, "slots": 1}
    (slot,) = slots_of(STREET, keys | {"mvno.a.users": 6000, "mvno.b.user_value": 3, "step": 0.8})
    game = slot.game
    reach = game.reach[(served := game.reach.any(axis=1))]
    present = np.outer(game.users, game.zone_share[served])[..., None]
    scores, outside = np.zeros((2, 1, 3)), np.zeros((2, len(reach), 1))
    for _ in range(4000):
        shares = softmax(np.concatenate([np.where(reach, scores, -np.inf), outside], 2), axis=2)
        allocation = (present * shares[..., :3]).sum(axis=1)
        scores -= 0.8 * game.marginal_costs(allocation)[:, None]
        outside -= 0.8 * game.user_value[:, None, None] * shares[..., 3:]
    assert np.ptp(scores[1]) > 800
    assert slot.allocation == pytest.approx(allocation, rel=1e-9, abs=1e-9)


def test_an_outage_moves_users_to_the_neighbours_or_strands_them():
    events = [
        {"slot": 1, "kind": "rrh-fails", "rrh": "west"},
        {"slot": 2, "kind": "rrh-fails", "rrh": [1, 2]},
    ]
    keys = COVERED | {"slots": 3, "mvno.a.users": 6000, "event": events, "learner": "newton"}
    run = ranbus.simulate(
        STREET, engine="sim", set=keys | {"radio.zone_m": 0, "positions.sample": 500}
    )
    reach_m = prepare(STREET).worlds[0]._radios.reach_m()[0]
    assert reach_m == pytest.approx(627, abs=3)
    places = np.array([[rrh["x_m"], rrh["y_m"]] for rrh in STREET["rrh"]])
    for slot, up in enumerate([[0, 1, 2], [1, 2], []]):
        users = run.table("positions", slot=slot).to_pandas()
        near = np.hypot(*(users[["x_m", "y_m"]].to_numpy() - places[up, None]).T) < reach_m
        assert users.unserved.tolist() == (1.0 - near.any(axis=1)).tolist()
        assert run.slots["unserved"][slot].as_py() == pytest.approx(9000 * users.unserved.mean())
        assert (run.allocation(slot).sum(axis=0)[up] <= 9000 * near.mean(axis=0) + 1e-6).all()
    assert run.allocation(1)[:, 1].sum() > run.allocation(0)[:, 1].sum()
    assert run.slots["users"].to_pylist() == pytest.approx([9000] * 3)
    assert run.mvnos["unserved"].to_pylist()[-2:] == [6000, 3000]


def test_a_grid_that_is_coarse_beside_the_reach_is_pointed_out():
    assert not prepare(STREET, COVERED).notes()
    assert "reach of 629 m" in prepare(STREET, COVERED | {"radio.zone_m": 400}).notes()[0]


def test_capacity_is_the_mean_over_those_in_reach():
    world = prepare(STREET, COVERED | {"radio.zone_m": 0}).worlds[0]
    ground, plain = world.ground(0), prepare(STREET).worlds[0].capacity(0)
    in_reach = ground.coverage.zone_share @ ground.coverage.load.dense()
    assert ground.capacity * in_reach == pytest.approx(plain)


def test_with_coverage_congestion_does_not_grow_with_the_number_of_sites():
    def congestion(count, **radio):
        scenario = {"sites": {"count": count}, "mvnos": {"count": 2}, "radio": radio}
        return ranbus.Session(scenario, engine="solve", record=False).step().congestion.mean()

    assert congestion(400, coverage=True) == pytest.approx(congestion(25, coverage=True), rel=0.15)
    assert congestion(400) > 5 * congestion(25)


@pytest.mark.parametrize("weight", [5e-4, 5e-2])
def test_central_boston_over_real_processes(data, weight):
    keys = {
        "sites.centre": [42.3601, -71.0589],
        "stop_at_gap": 1e-9,
        "mvnos.price_weight.high": weight,
    }
    with ranbus.Session(
        "boston",
        engine="bus",
        learner="newton",
        sites=data / "boston.kml",
        set=COVERED | keys,
        record=False,
    ) as session:
        slot = session.step()
    assert slot.rounds + 1 <= 15
    assert max(slot.gap, slot.game.nash_gap(slot.allocation)) <= 1e-9


def test_a_learner_that_ignores_reach_is_refused_with_the_cause():
    class Nearsighted(Learner):
        def step(self, view):
            return view.allocation.sum() * (view.rrhs == 2)

    with pytest.raises(ranbus.RunError, match=r"no flow can serve it.*RRH 2, but only .* in reach"):
        ranbus.simulate(STREET, engine="sim", learner=Nearsighted, set=COVERED)


@pytest.mark.slow
def test_remote_agents_keep_their_values_to_themselves(commands, address):
    write_scenario(worked_scenario(learner="newton", stop_at_gap=1e-12))
    broker = commands.start("broker", "scenario.toml", "--bind", address, "--out", "out")
    agents = [commands.worked_agent(address, seat, "--user-value", 2 + seat) for seat in (0, 1)]
    for process in broker, *agents:
        commands.finish(process)
    run, game = ranbus.load("out"), ranbus.Game(**WORKED, user_value=[2, 3])
    assert run.allocation() == pytest.approx(ranbus.equilibrium(game).allocation, abs=1e-6)
    assert run.slots["rounds"][0].as_py() < 6
    assert run.mvnos["user_value"].to_pylist() == run.mvnos["unserved"].to_pylist() == [None] * 2


@pytest.mark.slow
def test_a_steered_value_clusters_and_a_sweep():
    with ranbus.Session(STREET, learner="newton", out="out") as session:
        assert session.step(user_value={"b": 0.1}).unserved.tolist() == [0, 3000]
        assert not session.step().unserved.any()
    assert ranbus.simulate("out/scenario.toml", engine="sim").slices == session.run.slices
    split = ranbus.simulate(
        "downtown", engine="sim", set={"clusters.count": 2, "mvnos.user_value": 1}
    )
    assert (split.status, len(split.slots)) == ("completed", 8)
    study = {"scenario": STREET, "set": COVERED, "grid": {"mvno.a.user_value": [0.01, 5]}}
    none, most = ranbus.sweep(study, workers=1).runs.to_pylist()
    assert none["unserved"] >= 4000 > most["unserved"]
    assert none["deployment_cost"] == pytest.approx(none["profit"])


@pytest.mark.slow
def test_the_market_has_a_peak_which_the_reference_finds(commands):
    listed = [slot.profit for slot in ranbus.Session("peak", engine="solve")]
    assert 0 < np.argmax(listed) < len(listed) - 1
    words = "run", "peak", "--engine", "sim", "--set", "pricing.policy=best-uniform"
    out, _ = commands.run(*words, "--out", "out")
    best = json.loads(commands.run(*words, "--json")[0])["slots"]
    assert all(row["profit"] >= profit for row, profit in zip(best, listed, strict=True))
    assert "unserved" in out
    slices = ranbus.load("out").slices
    rewind("out", 3)
    assert ranbus.resume("out").slices == slices
    assert "private values" in commands.run("broker", "peak", *words[-2:], status=2)[1]


@pytest.mark.parametrize(
    ("scenario", "keys", "message"),
    [
        (STREET, {"radio.zone_m": -1}, r"radio\.zone_m"),
        (STREET, {"mvno.a.user_value": -1}, "user_value"),
        (worked_scenario(), COVERED, "needs its position"),
        (STREET, {"pricing.policy": "best-uniform"}, "'a' would pay any.*max_price"),
        (
            "peak",
            {"pricing.policy": "best-uniform", "mvno.budget.price_weight": 0},
            "'budget' would pay any",
        ),
        ("boston", COVERED | {"radio.zone_m": 0, "sites.count": 2500}, "past the limit.*zone_m"),
    ],
)
def test_bad_input(scenario, keys, message):
    with pytest.raises(ranbus.InputError, match=message):
        ranbus.Session(scenario, set=keys)


def test_an_mvno_that_gave_up_in_a_crowd_gets_its_turn_again_when_that_thins():
    keys = {"mvno.m0.user_value": 0.6, "mvno.m1.user_value": 1, "mvno.m1.users": 2000}
    keys |= {"learner": "best-response", "rounds_per_slot": 60}
    (slot,) = slots_of(worked_scenario(), keys)
    assert slot.allocation[0].any()
    assert slot.misplaced < 1e-6
