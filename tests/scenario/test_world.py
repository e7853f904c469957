from pathlib import Path

import numpy as np
import pytest

import ranbus
from ranbus.run.plan import prepare
from support import worked_scenario, write_scenario


def world_of(scenario, values=None):
    return prepare(scenario, values).worlds[0]


def one_rrh(**keys):
    return {"rrh": [{"name": "a", "x_m": 0, "y_m": 0}], "mvnos": {"count": 1, "users": 10}, **keys}


def test_each_purpose_has_its_own_random_stream():
    base = world_of("fig14")
    other = world_of(
        "fig14", {"learner": "newton", "network.loss": 0.3, "slots": 9, "sites.price": 3}
    )
    assert np.array_equal(base.private.users, other.private.users[:6])
    assert np.array_equal(base.capacity(4), other.capacity(4))
    assert not np.array_equal(base.private.users, world_of("fig14", {"seed": 2}).private.users)
    assert len(np.unique(base.private.users)) == 18
    assert not np.array_equal(base.capacity(0), base.capacity(1))


def test_defaults_are_the_papers():
    world = world_of("boston", {"sites.count": 2000})
    assert world.private.users.sum() == pytest.approx(5000 * 2000 / 5.15)
    assert (
        world.list_price.min(),
        world.list_price.mean(),
        world.list_price.std(),
    ) == pytest.approx((0, 10, 4), abs=0.3)
    assert 0 < world.private.price_weight.min() < world.private.price_weight.max() < 5e-4
    assert set(world.resources) == {8400}


def test_capacity_follows_positions_from_a_file_and_the_access_rate():
    Path("users.csv").write_text("slot,x_m,y_m\n0,500,0\n2,0,1000\n2,0,2000\n")
    world = world_of(
        one_rrh(slots=3, positions={"file": "users.csv"}, radio={"access_rate": [0.8, 0.4, 0.8]})
    )
    assert [world.capacity(slot)[0] for slot in range(3)] == pytest.approx(
        [6878.519, 2 * 6878.519, 5716.248 / 2]
    )


def test_users_out_of_every_rrhs_reach_are_an_error_that_names_the_slot():
    Path("users.csv").write_text("slot,x_m,y_m\n0,500,0\n1,5000,0\n")
    with pytest.raises(ranbus.InputError, match="slot 1 has users, but no RRH has any capacity"):
        ranbus.simulate(
            one_rrh(slots=2, rounds_per_slot=2, positions={"file": "users.csv"}),
            engine="sim",
            out="out",
        )
    assert len(ranbus.load("out").summary["slots"]) == 1


def test_classes_have_their_own_power_and_bandwidth():
    Path("users.csv").write_text("x_m,y_m\n500,0\n")
    rrhs = [
        {"name": name, "class": name, "x_m": 0, "y_m": 0}
        for name in ("macro", "micro", "pico", "femto", "mine")
    ]
    world = world_of(
        one_rrh(rrh=rrhs, positions={"file": "users.csv"}, classes={"mine": {"resources": 84}})
    )
    a = 2 - 10**-20.4 * 10e6 / (9.89e-5 * 10**-0.6 / 500**3)  # pico: 24 dBm over 10 MHz
    assert world.capacity(0)[[1, 2, 4]] == pytest.approx(
        [6878.519, 4200 / 0.8 * a / (1 + a), 68.78519]
    )
    assert np.all(np.diff(world.capacity(0)) < 0)


def test_a_daily_curve():
    users = world_of("day").private.users[:, 0]
    assert (users[13], users[1], users[7]) == pytest.approx((14000, 1000, 7500))


def test_hotspots_move_at_their_speed():
    spot = {
        "kind": "hotspots",
        "hotspots": 1,
        "hotspot_share": 1,
        "hotspot_radius_m": 0,
        "speed_m_per_slot": 7,
    }
    world = world_of("boston", {"slots": 2, "positions": spot})
    assert np.linalg.norm(world.positions(1) - world.positions(0), axis=1) == pytest.approx(7)


def test_a_slots_capacities_are_the_callers_own():
    world = world_of(worked_scenario())
    world.capacity(0)[:] = 0
    assert world.capacity(0).tolist() == [100, 200, 50]


def test_outage_events():
    world = world_of("outage")
    assert [world.capacity(slot)[0] > 0 for slot in range(6)] == [
        True,
        False,
        False,
        True,
        True,
        True,
    ]
    assert world.private.users[:, 0].tolist() == [4000, 4000, 4000, 4000, 8000, 4000]
    near = [
        (np.linalg.norm(world.positions(slot) - [1100, 1200], axis=1) < 450).mean()
        for slot in (3, 4)
    ]
    assert near[1] == pytest.approx(0.5 + near[0] / 2, abs=0.03)


def test_market_events():
    world = world_of("market")
    assert world.private.users[:, 1:].T.tolist() == [[3000] * 4 + [0], [0] + [2500] * 4]
    assert (world.list_price[4] / world.list_price[1])[:3] == pytest.approx([0.3, 0.3, 1])


def test_paths_count_from_the_scenarios_folder():
    Path("study").mkdir()
    Path("study/demand.csv").write_text("load\n5\n7\n")
    mvno = [{"name": "a", "users": {"trace": "demand.csv", "column": "load", "scale": 10}}]
    assert world_of(
        write_scenario({**worked_scenario(2), "mvno": mvno}, "study/s.toml")
    ).private.users.tolist() == [[50], [70]]


def three_towns():
    random = np.random.default_rng(0)
    towns = [
        random.normal(centre, 0.004, (count, 2))
        for centre, count in [((48, 2), 30), ((48, 3), 20), ((49, 2), 10)]
    ]
    np.savetxt("towns.csv", np.vstack(towns), delimiter=",", header="lat,lon", comments="")
    return {
        "sites": {"file": "towns.csv"},
        "mvnos": {"count": 2, "users": 600},
        "learner": "newton",
        "stop_at_gap": 1e-9,
    }


def test_an_area_too_wide_says_so():
    with pytest.raises(
        ranbus.InputError, match=r"60 sites span 13\d km, too wide to be one cluster.*\[clusters\]"
    ):
        prepare(three_towns())


@pytest.mark.slow
def test_clusters_are_independent_games_on_any_engine_and_in_parallel():
    scenario = {**three_towns(), "clusters": {}}
    worlds = prepare(scenario).worlds
    assert sorted((len(world.rrhs), world.private.users.sum()) for world in worlds) == [
        (10, 200),
        (20, 400),
        (30, 600),
    ]
    assert max(len(world.rrhs) for world in prepare(scenario, {"clusters.size": 8}).worlds) <= 8
    assert len(prepare(scenario, {"clusters.count": 7}).worlds) == 7
    bus, parallel = ranbus.simulate(scenario), ranbus.simulate(scenario, engine="sim", jobs=2)
    assert bus.slices.equals(parallel.slices)
    assert [(row["cluster"], row["status"]) for row in parallel.summary["slots"]] == [
        (at, "completed") for at in range(3)
    ]


def test_the_papers_setting_on_real_cells(data):
    world = world_of(
        "boston",
        {
            "sites.file": data / "boston.kml",
            "sites.centre": [42.3601, -71.0589],
            "positions.sample": 97_000,
        },
    )
    capacity = world.capacity(0)
    assert np.ptp(world.layout.position_m, axis=0) == pytest.approx([4650, 4170], rel=0.01)
    assert (
        capacity.min(),
        capacity.max(),
        world.private.users.sum() / capacity.sum(),
    ) == pytest.approx((620, 1610, 0.79), rel=0.06)


def test_luxembourg_in_clusters(data):
    values = {
        "sites": {"file": data / "luxembourg_270.csv", "radio": "LTE", "merge": False},
        "clusters.size": 100,
    }
    sizes = [len(world.rrhs) for world in prepare("boston", values).worlds]
    assert (sum(sizes), max(sizes) <= 100) == (4165, True)


@pytest.mark.parametrize("gain_db", [-6, 6])
def test_antenna_gain_adds_to_the_power(gain_db):
    gained, powered = (
        world_of("boston", {key: value}).capacity(0)
        for key, value in (("radio.gain_db", gain_db), ("radio.power_dbm", 30 + gain_db))
    )
    assert gained == pytest.approx(powered)
    assert np.all(np.sign(gained - world_of("boston").capacity(0)) == np.sign(gain_db))


def test_events_last_their_slots_and_apply_in_order_of_slot():
    events = [
        {"slot": 2, "kind": "price", "rrh": "r0", "factor": 2, "slots": 1},
        {"slot": 1, "kind": "price", "rrh": "r0", "price": 7, "slots": 3},
        {"slot": 1, "kind": "rrh-fails", "rrh": "r1", "slots": 2},
        {"slot": 1, "kind": "mvno-leaves", "mvno": "m1", "slots": 1},
        {"slot": 2, "kind": "flash-crowd", "mvno": "m0", "factor": 3, "slots": 2},
    ]
    world = world_of(worked_scenario(5, event=events))
    assert world.list_price[:, 0].tolist() == [10, 7, 14, 7, 10]
    assert [world.capacity(slot)[1] for slot in range(5)] == [200, 0, 0, 200, 200]
    assert world.private.users.T.tolist() == [[120, 120, 360, 360, 120], [60, 0, 60, 60, 60]]


@pytest.mark.parametrize(
    "event",
    [
        {"kind": "mvno-leaves", "mvno": []},
        {"kind": "rrh-fails", "rrh": []},
        {"kind": "price", "rrh": [], "price": 1},
    ],
)
def test_an_empty_list_in_an_event_does_not_mean_all(event):
    with pytest.raises(ranbus.InputError, match=r"event\[0\]\.(mvno|rrh): the list is empty"):
        prepare(worked_scenario(event=[{"slot": 0, **event}]))
