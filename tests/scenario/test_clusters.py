"""Clusters divide a world, and do not change it."""

from pathlib import Path

import numpy as np
import pytest

import ranbus
from ranbus.run.plan import prepare

CITY = {"slots": 3, "sites": {"count": 400}, "mvnos": {"count": 3}, "positions": {"sample": 4000}}
SIZES = [{}, {"clusters.size": 400}, {"clusters.size": 20}, {"clusters.size": 5}]


def worlds_of(scenario, *values):
    return prepare(scenario, {key: value for some in values for key, value in some.items()}).worlds


def total_users(worlds):
    return sum(world.private.users for world in worlds)


def by_rrh(worlds, values):
    return {name: one for w in worlds for name, one in zip(w.rrhs, values(w), strict=True)}


def two_towns(**keys):
    Path("towns.csv").write_text("name,x_m,y_m\nw1,0,0\nw2,0,300\ne1,4000,0\ne2,4000,300\n")
    sites = {"file": "towns.csv"}
    return {"slots": 3, "sites": sites, "mvnos": {"count": 2, "users": 500}, **keys}


def west_and_east(scenario):
    return sorted(worlds_of(scenario, {"clusters.size": 2}), key=lambda w: w.rrhs[0][0] != "w")


@pytest.mark.parametrize("kind", ["uniform", "hotspots"])
@pytest.mark.parametrize("users", [None, 9000, {"draw": "uniform", "high": 9000}])
def test_users_weights_and_prices_are_those_of_the_whole_area(users, kind):
    values = {
        "positions.kind": kind,
        "radio.access_rate": {"draw": "uniform", "low": 0.1, "high": 1},
    }
    values |= {"mvnos.users": users} if users else {}
    whole, *split = (worlds_of(CITY, values, size) for size in SIZES)
    if not users:
        assert whole[0].private.users[0].sum() == pytest.approx(388_350, abs=1)
    assert np.array_equal(split[0][0].capacity(1), whole[0].capacity(1))
    for worlds in split:
        assert total_users(worlds) == pytest.approx(whole[0].private.users)
        assert all(
            np.array_equal(world.private.price_weight, whole[0].private.price_weight)
            for world in worlds
        )
        prices = [by_rrh(some, lambda w: w.list_price[0]) for some in (worlds, whole)]
        assert prices[0] == prices[1]


@pytest.mark.parametrize("rrh", [[7], [7, 300], None])
def test_a_flash_crowd_adds_the_same_number(rrh):
    crowd = {"slot": 1, "kind": "flash-crowd", "factor": 2, **({"rrh": rrh} if rrh else {})}
    second = {"slot": 1, "kind": "flash-crowd", "factor": 1.5, "mvno": [0, 0], "rrh": 9}
    values = {"mvnos": {"count": 2, "users": 20_000}, "event": [crowd, second]}
    for size in SIZES:
        users = total_users(worlds_of(CITY, values, size))
        assert users == pytest.approx(np.array([[2e4, 2e4], [6e4, 4e4], [2e4, 2e4]]))


def near(points, centre):
    return (np.linalg.norm(points - centre, axis=1) < 30).mean()


def test_a_flash_crowd_gathers_at_each_of_its_rrhs():
    crowd = {"slot": 1, "kind": "flash-crowd", "factor": 3, "rrh": ["w1", "e1"], "radius_m": 1}
    (world,) = worlds_of(two_towns(event=[crowd]))
    shares = [near(world.positions(1), [x, 0]) for x in (0, 2000, 4000)]
    assert shares == pytest.approx([1 / 3, 0, 1 / 3], abs=0.02)
    assert near(world.positions(2), [0, 0]) < 0.01

    west, east = west_and_east(two_towns(event=[{**crowd, "rrh": "e1"}]))
    assert (west.private.users[1].sum(), east.private.users[1].sum()) == (500, 2500)
    assert near(east.positions(1), [4000, 0]) == pytest.approx(0.8, abs=0.02)
    assert (west.happenings, east.happenings) == ({}, {1: [("flash-crowd", "e1")]})


def test_users_go_where_a_file_puts_them():
    Path("users.csv").write_text("slot,x_m,y_m\n0,10,0\n0,20,0\n0,30,0\n0,3990,0\n1,40,0\n")
    scenario = two_towns(positions={"file": "users.csv"}, learner="newton", stop_at_gap=1e-9)
    west, east = west_and_east(scenario)
    assert [w.private.users.sum(axis=1).tolist() for w in (west, east)] == [
        [750, 1000, 1000],
        [250, 0, 0],
    ]
    assert (west.positions(2).tolist(), len(east.positions(2))) == ([[40, 0]], 0)
    run = ranbus.simulate(scenario, engine="sim", set={"clusters.size": 2})
    assert run.status == "completed"
    assert sum(row["users"] for row in run.summary["slots"]) == pytest.approx(3000)

    crowd = {"slot": 2, "kind": "flash-crowd", "factor": 2, "rrh": "e2", "radius_m": 1}
    _, east = west_and_east({**scenario, "event": [crowd]})
    assert (east.private.users[2].sum(), near(east.positions(2), [4000, 300])) == (1000, 1)


def test_hotspots_are_the_areas_and_take_their_users_with_them():
    spot = {"kind": "hotspots", "hotspots": 1, "hotspot_radius_m": 1, "hotspot_share": 0.6}
    scenario = two_towns(slots=6, positions=spot)
    (whole,), towns = worlds_of(scenario), west_and_east(scenario)
    for slot in range(6):
        centre = np.median(whole.positions(slot), axis=0)
        host, other = towns if centre[0] < 2000 else towns[::-1]
        assert [w.private.users[slot].sum() for w in (host, other)] == pytest.approx([800, 200])
        assert near(host.positions(slot), centre) == pytest.approx(0.75, abs=0.04)


def test_an_rrhs_number_counts_through_all_clusters():
    events = [
        {"slot": 1, "kind": "rrh-fails", "rrh": 3},
        {"slot": 1, "kind": "price", "rrh": 2, "price": 77},
    ]
    worlds = worlds_of(CITY, {"sites.count": 40, "event": events, "clusters.size": 8})
    assert [name for name, n in by_rrh(worlds, lambda w: w.capacity(1)).items() if not n] == [
        "rrh-3"
    ]
    prices = by_rrh(worlds, lambda w: w.list_price[1])
    assert [name for name, price in prices.items() if price == 77] == ["rrh-2"]


def test_policies_that_look_at_one_cluster_say_so():
    plan = prepare(two_towns(clusters={"size": 2}, pricing={"policy": "weighted"}))
    assert plan.notes() == ["each cluster sets its weighted prices from its own RRHs alone"]
