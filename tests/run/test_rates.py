"""What users get under 3GPP's radio, through the whole product."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

import ranbus
from ranbus.model.qp import FlowProgramme
from ranbus.run.engines import sim
from ranbus.run.plan import prepare
from ranbus.scenario.loading import to_toml
from ranbus.wire import messages as wire
from ranbus.wire.codec import encode
from support import rewind, write_scenario

SITES = {"west": (0, 0), "east": (500, 0), "north": (250, 433)}
TOWN = {
    "slots": 2,
    "learner": "newton",
    "stop_at_gap": 1e-12,
    "rrh": [{"name": name, "x_m": x, "y_m": y} for name, (x, y) in SITES.items()],
    "radio": {"model": "uma"},
    "positions": {"sample": 300},
    "mvno": [
        {"name": "a", "users": [150, 40], "positions": {"near": "west", "hotspot_radius_m": 150}},
        {"name": "b", "users": 30, "rate_mbps": [4, 2], "user_value": 40},
    ],
}
FIGURES = ["satisfied", "rate_p5_mbps", "rate_p50_mbps", "rate_mean_mbps", "fairness"]


def mbps_a_block(sinr_db):
    return np.minimum(0.6 * np.log2(1 + 10 ** (sinr_db / 10)), 4.4) * 0.36


def frames(run, slot, *names):
    return [run.table(name, slot=slot).to_pandas() for name in names]


@pytest.mark.parametrize(("users", "wish"), [(1, 1), (1, 500), (0.2, 3)])
def test_one_user_alone_gets_the_cells_peak_rate(users, wish):
    Path("one.csv").write_text("x_m,y_m\n900,10\n")
    scenario = {**TOWN, "rrh": TOWN["rrh"][:1], "positions": {"file": "one.csv"}}
    keys = {"mvno": [{"name": "a", "users": users, "rate_mbps": wish}], "radio.sectors": 1}
    keys |= {"radio.indoor": 0, "radio.zone_m": 0}
    slot = ranbus.Session(scenario, set=keys).step()
    (sinr_db,) = ranbus.survey(scenario, [(900, 10)], keys).sinr_db
    assert -10 < sinr_db < 20
    assert [slot.rate_p5_mbps[0], slot.rate_mean_mbps[0]] == pytest.approx(
        [51 * mbps_a_block(sinr_db)] * 2
    )
    assert (slot.satisfied[0], slot.blocks.tolist()) == (wish < 10, [[51]])
    assert slot.allocation[0, 0] == pytest.approx(users * wish / mbps_a_block(sinr_db))


def by_hand(rate, wish, count, everyone):
    order, ratio = np.argsort(rate), rate / wish
    low, median = (
        rate[order][np.argmax(count[order].cumsum() >= q * count.sum() - 1e-9)] for q in (0.05, 0.5)
    )
    jain = (count @ ratio) ** 2 / (count.sum() * (count @ ratio**2))
    return [count[ratio >= 1].sum() / everyone, low, median, count @ rate / count.sum(), jain]


@pytest.mark.parametrize("learner", ["newton", "algorithm-2"])
def test_rates_summed_by_hand_from_the_tables_equal_the_columns(learner):
    keys = {"learner": learner, "rounds_per_slot": 40, "stop_at_gap": None, "step": 0.3}
    keys |= {"mvno.b.users": 90}  # so that every cell is too busy for anyone to get its peak rate
    run = ranbus.simulate(TOWN, engine="sim", set=keys)
    slices, rrhs, mvnos, slots, rates = frames(run, 0, "slices", "rrhs", "mvnos", "slots", "rates")
    users, groups = frames(run, 0, "positions")[0], []
    assert slices.groupby("rrh").need.sum()[rrhs.rrh].tolist() == pytest.approx(
        rrhs.congestion * 51
    )
    assert slices.groupby("rrh").users.sum()[rrhs.rrh].tolist() == pytest.approx(rrhs.users)
    assert slots.profit[0] == pytest.approx(rrhs.price @ rrhs.need)
    for mvno in mvnos.itertuples():
        own, places = slices[slices.mvno == mvno.mvno], users[users.mvno == mvno.mvno]
        assert own.users.sum() + mvno.unserved == pytest.approx(mvno.users)
        blocks = 51 * own.need / rrhs.set_index("rrh").need[own.rrh].to_numpy()
        served = dict(zip(own.rrh, mvno.rate_mbps * blocks / own.need, strict=True))
        nowhere = ~ranbus.survey(TOWN, places[["x_m", "y_m"]]).can_be_served
        priced_out = mvno.unserved - mvno.users * nowhere.mean()
        groups.append(
            np.array(
                [[*served.values(), 0], [mvno.rate_mbps] * (len(own) + 1), [*own.users, priced_out]]
            )
        )
        expected = by_hand(*groups[-1], mvno.users)
        assert [getattr(mvno, name) for name in FIGURES] == pytest.approx(expected)
        percentiles = rates[rates.mvno == mvno.mvno].set_index("percentile").rate_mbps
        assert percentiles[[5, 50]].tolist() == pytest.approx(expected[1:3])
        assert (len(percentiles), percentiles.is_monotonic_increasing) == (101, True)
        on = places.dropna()
        assert on.rate_mbps.tolist() == pytest.approx([served[name] for name in on.rrh])
    assert slots[FIGURES].iloc[0].tolist() == pytest.approx(by_hand(*np.hstack(groups), 240))
    assert 0.1 < slots.satisfied[0] < 0.9
    assert priced_out > 1


def test_the_game_has_the_loads_of_the_survey_and_its_equilibrium_is_a_qps():
    with ranbus.Session(TOWN) as session:
        slot = session.step()
    game, places = slot.game, slot.terms.ground.samples[0]
    assert slot.allocation == pytest.approx(FlowProgramme(game).piqp(1e-11)(), abs=1e-4)
    assert (slot.capacity.tolist(), game.rates.tolist()) == ([51] * 9, [1, 4])
    found = ranbus.survey(TOWN, places.positions)
    best = game.load[places.zone_of, found.rrh_number]
    assert best == pytest.approx(np.where(found.sinr_db >= -10, 1 / mbps_a_block(found.sinr_db), 0))
    users = session.run.table("positions").to_pandas().dropna()
    found = ranbus.survey(TOWN, users[["x_m", "y_m"]])
    on_the_strongest = (found.rrh == users.rrh).to_numpy()
    assert 0.5 < on_the_strongest.mean() < 1
    assert users.sinr_db[on_the_strongest].tolist() == pytest.approx(
        found.sinr_db[on_the_strongest]
    )
    assert (users.sinr_db[~on_the_strongest] < found.sinr_db[~on_the_strongest]).all()


def test_an_rrh_that_is_down_stops_interfering_whether_it_fails_or_is_steered():
    def loads(scenario, **steered):
        return ranbus.Session(scenario, engine="solve").step(**steered).game.load

    plain = {**TOWN, "positions": {"sample": 200, "kind": "uniform"}}
    failed = loads(plain | {"event": [{"slot": 0, "kind": "rrh-fails", "rrh": "north"}]})
    assert np.array_equal(failed, loads(plain, capacity={f"north/{at}": 0 for at in range(3)}))
    assert not failed[:, 6:].any()
    before = loads(plain)[:, :6]
    assert (failed[:, :6] <= before)[before > 0].all()
    assert (failed[:, :6] < before)[before > 0].mean() > 0.5


def test_other_clusters_rrhs_interfere_but_do_not_serve():
    scenario = {"sites": {"count": 12}, "mvnos": {"count": 1}, "radio": {"model": "uma"}}
    world = prepare(scenario, {"clusters.count": 2, "positions.sample": 400}).worlds[1]
    sample = world.ground(0).samples[0]
    found, load = ranbus.survey(scenario, sample.positions), sample.coverage.load.dense()
    ours = np.isin(found.rrh, world.rrhs) & found.can_be_served
    assert 0.5 < ours.mean() < 1
    columns = [world.rrhs.index(name) for name in found.rrh[ours]]
    assert load[sample.zone_of[ours], columns] == pytest.approx(
        1 / mbps_a_block(found.sinr_db[ours])
    )


def test_agents_of_each_cluster_reach_the_rates_that_the_solver_finds():
    played, solved = (
        ranbus.simulate("city", engine=engine, set={"clusters.count": 2}).mvnos.to_pandas()
        for engine in ("sim", "solve")
    )
    assert set(played["cluster"]) == {0, 1}
    assert played["rate_mean_mbps"].to_numpy() == pytest.approx(solved["rate_mean_mbps"], rel=1e-4)


def test_slices_hold_only_the_resources_of_the_blocks_on_offer():
    with ranbus.Session(TOWN) as session:
        slot = session.step(capacity={"west/0": 10})
    assert slot.resources.sum(axis=0)[:2] == pytest.approx([84 * 10, 84 * 51])


def test_the_defaults_under_3gpp_survive_saving():
    scenario = {"sites": {"count": 7}, "mvnos": {"count": 2}, "radio": {"model": "umi"}}
    plan = prepare(scenario)
    for world in plan.worlds[0], prepare(tomllib.loads(to_toml(plan.scenario))).worlds[0]:
        assert world.private.users.sum() == 210
        assert world.rrhs[:4] == ["rrh-0/0", "rrh-0/1", "rrh-0/2", "rrh-1/0"]
        assert len(set(world.list_price[0])) == 7
        away = np.linalg.norm(world.positions(0)[:, None] - world.layout.position_m, axis=2)
        assert 190 < away.min(axis=1).max() <= 200
        assert (world.sites.zone_m, set(world.sites.cells.transmitters.power_dbm)) == (25, {44})
    assert not plan.notes()
    assert prepare(scenario, {"positions.users_per_km2": 100}).worlds[
        0
    ].private.users.sum() == pytest.approx(700 / 5.15)


@pytest.mark.parametrize(("heading", "keys"), [("Azimuth", {}), ("dir", {"azimuth_column": "dir"})])
def test_a_file_of_sectors(heading, keys):
    rows = ["a1,42.36,-71.1,0", "a2,42.36,-71.1,120°", "a3,42.36,-71.1,120", "b,42.37,-71.1,"]
    Path("sites.csv").write_text("\n".join([f"name,lat,lon,{heading}", *rows]), "utf-8")
    scenario = {"sites": {"file": "sites.csv", **keys}, "mvnos": {"count": 1}}
    layout = prepare(scenario, {"radio.model": "uma"}).worlds[0].layout
    found = dict(zip(layout.names, layout.azimuth_deg, strict=True))
    assert found == {"a1": 0, "a2": 120, "b/0": 60, "b/1": 180, "b/2": 300}
    assert sorted(prepare(scenario).worlds[0].rrhs) == ["a1", "b"]
    Path("sites.csv").write_text("\n".join([f"name,lat,lon,{heading}", rows[0], rows[3] + "omni"]))
    with pytest.raises(ranbus.InputError, match=r"3: the azimuth 'omni' is not a number"):
        prepare(scenario, {"radio.model": "uma"})


@pytest.mark.parametrize("learner", ["newton", "exponential", "best-response", "algorithm-2"])
def test_the_bus_and_a_resumed_run_give_the_slices_of_sim(learner):
    keys = {"rounds_per_slot": 15, "stop_at_gap": None, "pricing.policy": "adaptive"}
    on_sim, bus = (
        ranbus.simulate(TOWN, engine=one, learner=learner, set=keys) for one in ("sim", "bus")
    )
    slices, rates = on_sim.slices, on_sim.table("rates")
    assert on_sim.allocation().sum() == pytest.approx(on_sim.slots["need"][1].as_py())
    rewind(on_sim.path, 1)
    resumed = ranbus.resume(on_sim.path)
    assert slices == bus.slices == resumed.slices
    assert rates == bus.table("rates") == resumed.table("rates")


@pytest.mark.parametrize("learner", ["exponential", "best-response"])
def test_other_learners_reach_the_equilibrium(learner):
    keys = {"stop_at_gap": None, "stop_at_misplaced": 1e-4, "rounds_per_slot": 3000}
    assert [one.status for one in ranbus.Session(TOWN, learner=learner, set=keys)] == [
        "completed"
    ] * 2


def test_central_boston_with_20_processes(data):
    keys = {"sites.centre": [42.3601, -71.0589], "stop_at_gap": 1e-9, "radio": {"model": "uma"}}
    keys |= {"positions": {}, "optimum": False}
    with ranbus.Session(
        "boston", engine="bus", learner="newton", sites=data / "boston.kml", set=keys
    ) as session:
        slot = session.step()
    assert (len(slot.mvnos), len(slot.rrhs)) == (20, 300)
    assert slot.rounds + 1 <= 20
    assert max(slot.gap, slot.game.nash_gap(slot.allocation)) <= 1e-9
    assert max(one.load[one.users > 0].max() for one in slot.placements) <= 1 / mbps_a_block(-10)
    assert slot.blocks.sum(axis=0).max() == 51


def test_no_position_crosses_the_bus(monkeypatch):
    sent = []
    monkeypatch.setattr(sim, "encode", lambda message: sent.append(message) or encode(message))
    ground = ranbus.Session(TOWN).step().terms.ground
    traffic = b"".join(map(encode, sent))
    numbers = np.concatenate([np.r_[one.positions.ravel(), one.sinr_db] for one in ground.samples])
    assert not any(one.tobytes() in traffic for one in numbers)
    assert [one.reach + one.zone_share for one in sent if type(one) is wire.Open] == [b""]


def test_remote_agents_work_out_their_own_loads(commands, address):
    places = np.random.default_rng(0).uniform(-100, 600, (200, 2)).round(1)
    np.savetxt("users.csv", places, "%.1f", ",", header="x_m,y_m", comments="")
    scenario = TOWN | {"event": [{"slot": 1, "kind": "rrh-fails", "rrh": "east/1"}]}
    write_scenario(scenario | {"mvno": [{"name": "a"}, {"name": "b"}]}, "broker.toml")
    write_scenario(scenario | {"radio": {"model": "umi"}}, "own.toml")  # the broker's radio counts
    own = "--users", 30, "--rate-mbps", "4,2", "--user-value", 40, "--positions", "users.csv"
    processes = [
        commands.start("broker", "broker.toml", "--bind", address, "--out", "out"),
        commands.start("agent", address, "--name", "a", "--scenario", "own.toml"),
        commands.start("agent", address, "--name", "b", *own),
    ]
    for process in processes:
        commands.finish(process)
    run, keys = ranbus.load("out"), {"mvno.b.positions.file": "users.csv", "mvno.b.price_weight": 0}
    for slot in ranbus.Session(scenario, engine="solve", set=keys):
        assert run.allocation(slot.number) == pytest.approx(slot.allocation, abs=1e-3)
    for table in run.slices, run.rrhs, run.mvnos, run.slots:
        assert table["users"].null_count == len(table)
    assert run.mvnos["satisfied"].null_count == 4
    assert len(run.table("positions")) == len(run.table("rates")) == 0


def test_an_agent_with_no_positions_draws_some_and_says_so(commands, address):
    write_scenario(TOWN | {"mvno": [{"name": "a"}]})
    broker = commands.start("broker", "scenario.toml", "--bind", address, "--out", "out")
    _, err = commands.run("agent", address, "--name", "a", "--users", 90)
    commands.finish(broker)
    assert "drawn around the sites" in err
    assert (ranbus.load("out").allocation() > 1).all()


@pytest.mark.parametrize("far", [False, True])
def test_an_agent_says_once_that_its_users_are_out_of_reach(commands, address, far):
    Path("users.csv").write_text(f"x_m,y_m\n50,0\n60,0\n70,0\n{30_000 if far else 80},0\n")
    write_scenario(TOWN | {"mvno": [{"name": "a"}], "radio": {"model": "uma", "indoor": 0}})
    broker = commands.start("broker", "scenario.toml", "--bind", address, "--out", "out")
    own = "--users", 90, "--rate-mbps", 2, "--positions", "users.csv"
    _, err = commands.run("agent", address, "--name", "a", *own)
    commands.finish(broker)
    assert err.count("no RRH can serve") == err.count("serve 25% of this MVNO's users") == far
    assert "no effect" not in err


@pytest.mark.slow
def test_an_agent_says_that_its_rate_has_no_effect_under_the_papers_radio(commands, address):
    write_scenario(TOWN | {"mvno": [{"name": "a"}, {"name": "b"}], "radio": {}})
    broker = commands.start("broker", "scenario.toml", "--bind", address, "--out", "out")
    plain = commands.start("agent", address, "--name", "b", "--users", 90)
    _, err = commands.run("agent", address, "--name", "a", "--users", 90, "--rate-mbps", 4)
    assert "`rate_mbps` has no effect" in err
    assert "rate_mbps" not in commands.finish(plain)[1]
    commands.finish(broker)


@pytest.mark.slow
def test_the_terminal_live_control_and_sweeps_say_what_users_get(commands):
    write_scenario(TOWN)
    first = ranbus.Session(TOWN).step(rate_mbps={"a": 0.2})
    for command in ("run", "scenario.toml", "--engine", "sim"), ("solve", "scenario.toml"):
        out, _ = commands.run(*command, "--set", "mvno.a.rate_mbps=0.2")
        assert f"{first.rates.overall.satisfied:.1%}" in out
        assert "median Mbit/s" in out
    Path("lines").write_text(
        '{"rate_mbps": 0}\n{"capacity": 52}\n{"rate_mbps": {"a": 0.2}}\n{"users": 0}\n'
    )
    with Path("lines").open() as lines:
        out, _ = commands.run("run", "scenario.toml", "--live", "--engine", "sim", stdin=lines)
    zero, large, played, empty = map(json.loads, out.splitlines())
    assert "must be from 1e-06" in zero["error"]
    assert "has 51, not 52" in large["error"]
    assert (played["users"], played["need"]) == (first.placed.tolist(), first.allocation.tolist())
    for name in FIGURES:
        assert (played[name], empty[name]) == (getattr(first, name).tolist(), [None, None])
    study = {"scenario": TOWN, "grid": {"radio.bandwidth_mhz": [10, 100]}}
    narrow, wide = ranbus.sweep(study, workers=1).runs.to_pylist()
    assert wide["rate_p50_mbps"] > 4 * narrow["rate_p50_mbps"]
    assert wide["satisfied"] > narrow["satisfied"]


def test_the_papers_radio_has_no_rates():
    with ranbus.Session("fig14") as session:
        with pytest.raises(ranbus.InputError, match=r"rate_mbps needs a `radio\.model`"):
            session.step(rate_mbps=2)
        assert session.step().satisfied is None
    assert session.run.slices["need"].null_count == len(session.run.slices)
    with pytest.raises(ranbus.InputError, match="the paper's has no SINR"):
        ranbus.survey("fig14", [(0, 0)])


def test_the_survey_counts_the_users_whom_the_run_cannot_serve(commands):
    keys = {"positions": {"kind": "uniform"}, "radio": {"model": "uma", "power_dbm": 20}}
    write_scenario(TOWN | keys | {"mvno": [TOWN["mvno"][0], {"name": "b", "users": 70}]})
    found = json.loads(commands.run("survey", "scenario.toml", "--slot", 1, "--json")[0])
    *_, slot = ranbus.Session("scenario.toml", engine="solve")
    assert found["unservable"] == pytest.approx(slot.unserved.sum() / 110)
    assert 0.05 < found["unservable"] < 0.9
    assert Path(found["figure"]).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"radio.frequency_ghz": 0.4}, r"radio\.frequency_ghz.*0\.5"),
        ({"radio.frequency_ghz": 3500}, r"radio\.frequency_ghz.*100"),
        ({"radio.height_m": 5}, r"radio\.height_m.*10"),
        ({"classes.mast.height_m": 200}, r"classes\.mast\.height_m.*150"),
        ({"radio.bandwidth_mhz": 33}, r"radio\.bandwidth_mhz: NR has no channel of 33 MHz.*30, 35"),
        ({"radio.spacing_khz": 60, "rrh.0.class": "femto"}, r"classes\.femto.*no channel of 5 MHz"),
        ({"radio.blocks": 106}, r"radio\.blocks: 106 blocks .* take 38.16 MHz, but .* is 20"),
        ({"rrh.0.class": "x", "classes.x.blocks": 56}, r"classes\.x\.blocks: 56 blocks"),
        ({"radio.spacing_khz": 120}, "15, 30 or 60"),
        ({"radio.sectors": 2}, "1 or 3"),
        ({"radio.model": "rma"}, "uma"),
        ({"mvno.a.rate_mbps": [1, 0]}, "some `rate_mbps` is 0, but must be from 1e-06"),
        ({"rrh.0.capacity": 7000}, r"rrh\[0\]\.capacity.*in blocks, and 'west/0' has 51, not 7000"),
        ({"rrh.0": {"name": "west", "capacity": 9}}, "needs its position"),
        ({"rrh.1": {"name": "west/1", "x_m": 9, "y_m": 9, "azimuth_deg": 0}}, "names both"),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(ranbus.InputError, match=message):
        prepare(TOWN, keys)


@pytest.mark.parametrize("places", [[1, 2], [[1, 2, 3]], [[0, np.nan]], [["a", "b"]]])
def test_bad_places(places):
    with pytest.raises(ranbus.InputError, match="places_m"):
        ranbus.survey(TOWN, places)


@pytest.mark.parametrize(
    ("scenario", "key", "value"),
    [
        (TOWN, "radio.path_loss_exponent", 4),
        (TOWN, "radio.coverage", True),
        (TOWN, "radio.access_rate", 0.5),
        ("outage", "radio.frequency_ghz", 2),
        ("outage", "radio.los", "never"),
        ("outage", "rrh.0.azimuth_deg", 90),
        ("outage", "classes.macro.tilt_deg", 6),
        ("fig14", "mvnos.rate_mbps", 2),
    ],
)
def test_a_key_of_one_model_under_the_other_gets_a_note(scenario, key, value):
    (found,) = prepare(scenario, {key: value}).notes()
    assert found.startswith(f"`{key}` has no effect: `radio.model` is")
