"""MVNOs with zones of their own, with and without loads, through the whole product."""

from pathlib import Path

import numpy as np
import pytest
from scipy.special import softmax

import ranbus
from ranbus.model.qp import FlowProgramme
from ranbus.run.engines import sim
from ranbus.run.plan import prepare
from ranbus.run.referee import Solved
from ranbus.run.remote import own_agent
from ranbus.scenario import world
from ranbus.wire import messages as wire
from ranbus.wire.codec import encode
from ranbus_agents import Learner
from support import rewind, slots_of, write_scenario

# Four RRHs, each with a reach of 855 m. One MVNO keeps to the west, and one to the east.
SITES = [("west", 0, 0, 10), ("mid", 700, 300, 12), ("town", 1300, 0, 4), ("east", 2300, 400, 7)]
TOWN = {
    "slots": 2,
    "rounds_per_slot": 8000,
    "rrh": [{"name": name, "x_m": x, "y_m": y, "price": price} for name, x, y, price in SITES],
    "mvno": [
        {
            "name": "a",
            "users": [6000, 4000],
            "price_weight": 0.02,
            "positions": {"near": "west", "hotspot_share": 1, "hotspot_radius_m": 130},
        },
        {"name": "b", "users": 3000, "price_weight": 0.1, "positions": {"near": ["town", "east"]}},
        {"name": "c", "users": 2000, "price_weight": 0.05},
    ],
    "radio": {"coverage": True, "power_dbm": 24, "zone_m": 50},
    "positions": {"sample": 1000},
}
VALUED = {"mvno.a.user_value": 2, "mvno.b.user_value": [3, 1.1]}


@pytest.fixture(params=["reach", "loads"])
def town(request, monkeypatch):
    """`TOWN`, as it is or with a load of 0.5, 1 or 2 for each zone and RRH in its reach."""
    if request.param == "reach":
        return TOWN
    survey = world.survey

    def with_loads(*arguments):
        sample, *rest = survey(*arguments)
        load = sample.coverage.load
        load = load._replace(values=2.0 ** ((load.rows + 2 * load.columns) % 3 - 1))
        return sample._replace(coverage=sample.coverage._replace(load=load)), *rest

    monkeypatch.setattr(world, "survey", with_loads)
    return {**TOWN, "mvno": [{"positions": {"kind": "uniform"}} | one for one in TOWN["mvno"]]}


class Halfway(Learner):
    def step(self, view):
        return (view.allocation + view.best_response()) / 2


class Quoted(Learner):
    schedule = "quote"

    def step(self, view):
        return view.quote_response()

    open = step


def assert_at_the_equilibrium(slot):
    assert slot.status == "completed"
    assert slot.allocation == pytest.approx(FlowProgramme(slot.game).clarabel(1e-11)(), abs=0.5)
    assert slot.gap == pytest.approx(slot.game.nash_gap(slot.allocation), abs=1e-10)
    assert slot.placed.sum(axis=1) + slot.unserved == pytest.approx(slot.game.users)


@pytest.mark.parametrize("values", [{}, VALUED], ids=["all served", "valued"])
@pytest.mark.parametrize(
    "keys",
    [
        {"learner": "exponential"},
        {"learner": "exponential", "step": 0.5},
        {"learner": "algorithm-2", "step": 0.5},
        {"learner": "best-response"},
        {"learner": "newton", "rounds_per_slot": 10},
        {"learner": Quoted, "rounds_per_slot": 10},
        {"learner": Halfway},
    ],
    ids=str,
)
def test_every_learner_reaches_the_equilibrium_by_possible_moves(town, values, keys):
    with ranbus.Session(town, set=values | keys | {"stop_at_misplaced": 1e-5}) as session:
        for _ in range(2):
            state = session.open_slot()
            while not state.slot:
                if state.number < 20:
                    state.game.costs(state.allocation)  # which refuses what no flow can serve
                state = session.step_round()
            assert_at_the_equilibrium(state.slot)


@pytest.mark.parametrize("learner", ["newton", "best-response", "exponential"])
def test_real_processes_reach_the_equilibrium(town, learner):
    keys = {"mvno.a.user_value": 2, "learner": learner, "stop_at_misplaced": 1e-6}
    with ranbus.Session(town, engine="bus", set=keys) as session:
        for slot in session:
            assert_at_the_equilibrium(slot)


def test_algorithm_2_over_real_processes_is_a_short_loop(town):
    keys = {"learner": "algorithm-2", "rounds_per_slot": 300, "step": 0.5, "mvno.b.user_value": 3}
    with ranbus.Session(town, engine="bus", set=keys) as session:
        slot = session.step()
    game = slot.game
    load = game.load[(served := game.reach.any(axis=1))]
    lightest = np.where(load > 0, load, np.inf).min(axis=1, keepdims=True)
    present = (game.users[:, None] * game.zone_share[:, served])[..., None]
    scores, outside = np.zeros((3, 1, 4)), np.full((3, len(load), 1), -np.inf)
    outside[1] = 0
    for _ in range(300):
        exponents = np.where(load > 0, scores * load / lightest, -np.inf)
        shares = softmax(np.concatenate([exponents, outside], 2), axis=2)
        allocation = (present * shares[..., :4] * load).sum(axis=1)
        scores -= 0.5 * game.marginal_costs(allocation)[:, None]
        outside[1] -= 0.5 * 3 * shares[1, :, 4:] / lightest
    assert slot.allocation == pytest.approx(allocation, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("mode", ["deadline", "free"])
@pytest.mark.parametrize("learner", ["exponential", "algorithm-2", "best-response", "newton"])
def test_every_mode_on_bad_links_with_an_outage(town, mode, learner):
    keys = {
        "learner": learner,
        "bus.mode": mode,
        "network": {"loss": 0.2, "delay_ms": 5, "jitter_ms": 5},
        "stop_at_misplaced": 1e-4,
        "rounds_per_slot": 300 if learner == "newton" else 30_000,
        "step": 0.5 if learner == "algorithm-2" else "auto",
        "event": [{"slot": 1, "kind": "rrh-fails", "rrh": "mid"}],
    }
    assert [slot.status for slot in slots_of(town, VALUED | keys)] == ["completed"] * 2


@pytest.mark.parametrize("learner", ["exponential", "algorithm-2", "newton"])
def test_the_bus_a_fork_and_a_resumed_run_give_the_slices_of_sim(town, learner):
    keys = {"learner": learner, "set": VALUED | {"rounds_per_slot": 12}}
    on_sim, bus = (ranbus.simulate(town, engine=engine, **keys) for engine in ("sim", "bus"))
    slices = on_sim.slices
    rewind(on_sim.path, 1)
    assert slices == bus.slices == ranbus.resume(on_sim.path).slices
    with ranbus.Session(town, **keys) as session:
        session.step()
        with session.fork() as fork:
            fork.step()
    assert fork.run.slices == slices


def test_a_learner_sees_its_own_zones_and_nobody_elses(town):
    views = {}

    class Looking(Halfway):
        def open(self, view):
            views[view.name] = view.rrhs, view.zone_share, view.reach, view.load
            return super().open(view)

    game = ranbus.Session(town, learner=Looking, interruptible=False).open_slot().game
    assert views["a"][0].tolist() == [0, 1]
    for name, shares in zip("abc", game.zone_share, strict=True):
        rrhs, share, reach, load = views[name]
        assert share == pytest.approx(shares[shares > 0])
        assert np.array_equal(load, game.load[shares > 0][:, rrhs])
        assert np.array_equal(reach, load > 0)


def test_an_allocation_that_leaves_users_out_is_refused(town):
    class Stingy(Learner):
        def step(self, view):
            return view.best_response() * 0.99

    with pytest.raises(ranbus.RunError, match=r"not possible: (it serves|.*too little of RRH)"):
        ranbus.simulate(town, engine="sim", learner=Stingy)
    with ranbus.Session(town) as session:
        move = session.open_slot().allocation[0]
        with pytest.raises(ranbus.InputError, match="RRH 2, which reaches nobody"):
            session.step_round({"a": move[::-1]})


def test_no_position_zone_or_share_of_an_mvnos_own_crosses_the_bus(monkeypatch):
    sent = []
    monkeypatch.setattr(sim, "encode", lambda message: sent.append(message) or encode(message))
    with ranbus.Session(TOWN, learner="newton", set={"rounds_per_slot": 5}) as session:
        ground = session.step().terms.ground
    traffic = b"".join(map(encode, sent))
    for own in ground.samples[:2]:
        numbers = np.r_[own.positions.ravel(), own.coverage.zone_share]
        assert not any(
            one.tobytes() in traffic or one.byteswap().tobytes() in traffic for one in numbers
        )
    (opening,) = (message for message in sent if type(message) is wire.Open)
    assert (opening.reach, opening.zone_share) == ground.samples[2].coverage.as_bytes()

    sent.clear()
    ranbus.Session(TOWN, set={"mvno.c.positions": {"sample": 50}, "rounds_per_slot": 2}).step()
    assert [one.reach + one.zone_share for one in sent if type(one) is wire.Open] == [b""]


@pytest.mark.slow
def test_remote_agents_find_their_zones_from_the_brokers_sites(commands, address):
    scenario = TOWN | {"learner": "newton", "stop_at_gap": 1e-12}
    public = [{"name": one["name"]} for one in TOWN["mvno"]]
    write_scenario(scenario | {"mvno": public}, "broker.toml")
    write_scenario(scenario | {"radio": {"power_dbm": 0}}, "own.toml")  # the broker's radio counts
    broker = commands.start("broker", "broker.toml", "--bind", address, "--out", "out")
    agents = [
        commands.start("agent", address, "--name", name, "--scenario", "own.toml") for name in "abc"
    ]
    for process in broker, *agents:
        commands.finish(process)
    run = ranbus.load("out")
    with ranbus.Session(scenario, engine="solve") as session:
        for slot in range(2):
            capacity = run.table("rrhs", slot=slot)["capacity"].to_numpy()
            expected = session.step(capacity=capacity).allocation
            assert run.allocation(slot) == pytest.approx(expected, abs=0.05)
    assert not run.allocation()[0, 2:].any()


def test_an_agent_whose_own_sites_lie_elsewhere_finds_the_brokers_rrh_beside_its_users():
    Path("all.csv").write_text("lat,lon\n42.36,-71.1\n42.36,-71.05\n42.36,-71\n42.39,-71\n")
    Path("few.csv").write_text("lat,lon\n42.38,-71.02\n42.39,-71.03\n")
    own = {"near": [42.36, -71.0], "hotspot_share": 1, "hotspot_radius_m": 10}
    scenario = {"mvno": [{"name": "a", "positions": own}], "radio": {"coverage": True}}
    write_scenario(scenario | {"sites": {"file": "few.csv"}}, "own.toml")
    brokers = prepare(scenario | {"sites": {"file": "all.csv"}}, private=False).worlds[0]
    source = own_agent("a", {}, "own.toml", {}, 1.0).profile.zones
    assert source.begin(brokers.sites, 1)
    (reach,) = source.of(0, np.ones(4, bool)).load.pattern()
    assert brokers.layout.lat_lon[reach].tolist() == [[42.36, -71.0]]


def test_misplaced_counts_each_user_by_what_it_takes():
    game = ranbus.Game([50, 50], 0, [10], 0, zone_share=[1], load=[[4, 4]])
    assert Solved(game).misplaced(np.array([[30.0, 10.0]])) == pytest.approx(0.25)


def test_newton_tells_the_broker_the_gains_of_a_zone_that_is_split(town, monkeypatch):
    sent = []
    monkeypatch.setattr(sim, "encode", lambda message: sent.append(message) or encode(message))
    with ranbus.Session(town, learner="newton", set={"rounds_per_slot": 10}) as session:
        slot = session.step()
    last = {one.mvno: one.gains for one in sent if type(one) is wire.Update}
    costs, ratios = slot.game.marginal_costs(slot.allocation), []
    for name, cost, (zone, rrh, users, *_) in zip("abc", costs, slot.placements, strict=True):
        gains = np.frombuffer(last[name]) if last[name] else np.ones(4)
        for split in np.flatnonzero(np.bincount(zone, users > 1e-3) > 1):
            first, *_, other = rrh[(zone == split) & (users > 1e-3)]
            ratios.append(gains[first] / gains[other])
            assert ratios[-1] == pytest.approx(cost[first] / cost[other], rel=1e-4)
    assert ratios
    assert (set(ratios) != {1}) == slot.game.has_loads


def test_the_table_of_positions_says_whose_user_each_is_and_who_is_unserved():
    outage = [{"slot": 1, "kind": "rrh-fails", "rrh": "east"}]
    keys = {"event": outage, "mvno.a.user_value": 1, "positions.sample": 400}
    run = ranbus.simulate(TOWN, engine="solve", set=keys)
    users = run.table("positions", slot=1).to_pandas().groupby("mvno")
    mvnos = run.table("mvnos", slot=1).to_pandas()
    assert users.size().to_dict() == {"a": 400, "b": 400, "c": 400}
    assert users.x_m.mean()["a"] == pytest.approx(0, abs=30)
    assert users.unserved.mean().tolist() == pytest.approx((mvnos.unserved / mvnos.users).tolist())
    assert mvnos.unserved.min() > 100
    plain = ranbus.simulate("downtown", engine="solve", set={"slots": 3, "optimum": False})
    assert set(plain.table("positions")["mvno"].to_pylist()) == {None}


def test_a_sweep_over_where_an_mvno_is():
    study = {"scenario": TOWN, "grid": {"mvno.a.positions.near": ["east", "mid"]}}
    east, mid = ranbus.sweep(study, workers=1).runs.to_pylist()
    assert east["max_congestion"] > 1.3 * mid["max_congestion"]


@pytest.mark.parametrize("values", [{}, VALUED], ids=["all served", "valued"])
def test_an_environment_keeps_to_its_spaces_and_its_best_action_has_no_regret(town, values):
    import gymnasium

    import ranbus.envs

    keys = values | {"rounds_per_slot": 6}
    env = gymnasium.make("ranbus/Mvno-v0", scenario=town, mvno="b", set=keys).unwrapped
    observation, _ = env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(4):
        assert observation in env.observation_space
        assert env.step(env.action_space.sample())[4]["regret"] > 1e-4
        best = env.best_action()
        assert best in env.action_space
        observation, *_, info = env.step(best)
        assert info["regret"] < 1e-5
    parallel = ranbus.envs.parallel_env(scenario=town, set=keys)
    assert parallel.reset(seed=0)[0]["a"][16:20].nonzero()[0].tolist() == [0, 1]
