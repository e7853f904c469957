"""What is set now wins over an earlier run's steering of that value, and over no other."""

import pytest

import ranbus
from support import worked_scenario

STEERED = {"price": 7, "users": 9, "capacity": 40}
AS_STEERED = {"price": [7] * 3, "users": [9] * 3, "capacity": [40] * 3}


def last_slot(run):
    rrhs, mvnos = (run.table(name, slot=3).to_pydict() for name in ("rrhs", "mvnos"))
    return {"price": rrhs["price"], "users": mvnos["users"], "capacity": rrhs["capacity"]}


@pytest.mark.parametrize(
    ("values", "changed"),
    [
        ({}, {}),
        ({"seed": 5, "pricing.unit_cost": 1, "mvno.m0.price_weight": 0.5}, {}),
        ({"rrh.r1.price": 3}, {"price": [7, 3, 7]}),
        ({"rrh.0.capacity": 100}, {"capacity": [100, 40, 40]}),  # the scenario's own value
        ({"mvno.m1.users": 5}, {"users": [9, 5, 9]}),
        ({"mvnos": {"count": 1, "users": 4}}, {"users": [9, 9, 4]}),
        ({"pricing.policy": "uniform", "pricing.mean_price": 2}, {"price": [2] * 3}),
    ],
)
def test_going_on_from_a_steered_run(values, changed):
    with ranbus.Session(
        worked_scenario(4, mvnos={"count": 1, "users": 30}), engine="solve", out="old"
    ) as old:
        [old.step(**STEERED) for _ in range(4)]
    with ranbus.Session.from_run("old", 2, engine="solve", set=values, out="new") as new:
        new.step()
    assert ("takes the place" in " ".join(new.run.summary["notes"])) == bool(changed)
    resumed = ranbus.resume("new")
    assert last_slot(resumed) == AS_STEERED | changed
    assert resumed.table("rrhs", slot=range(2)) == old.run.table("rrhs", slot=range(2))
    replayed = ranbus.simulate("old/scenario.toml", engine="solve", set=values)
    assert last_slot(replayed) == AS_STEERED | changed


def test_a_price_for_all_sites(capsys):
    session = ranbus.Session("fig14", engine="solve")
    [session.step(price=7) for _ in range(4)]
    slot = ranbus.Session.from_run(session.run, 2, set={"sites.price": 3}).step()
    assert slot.price.tolist() == [3] * 10
    assert "what is set now takes the place of the price in" in capsys.readouterr().err
