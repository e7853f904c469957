"""Several owners behind one broker."""

from pathlib import Path

import numpy as np
import pytest

import ranbus
from ranbus.model.qp import FlowProgramme
from ranbus.run.live import described
from ranbus.run.plan import prepare
from ranbus_broker import Pricing
from support import Creeping, rewind, slots_of, worked_scenario, write_scenario


def duopoly(mvnos=2, price=10, slots=25, **keys):
    return {
        "slots": slots,
        "pricing": {"policy": "best-reply"},
        "owner": [{"name": "a"}, {"name": "b"}],
        "rrh": [{"name": name, "owner": name, "capacity": 100, "price": price} for name in "ab"],
        "mvnos": {"count": mvnos, "users": 120 / mvnos, "price_weight": 0.05},
        **keys,
    }


def divided(first, second, slots=4, **keys):
    """The worked game, in which one owner has the first and last RRH."""
    scenario = worked_scenario(slots, **keys)
    for rrh, owner in zip(scenario["rrh"], "aba", strict=True):
        rrh["owner"] = owner
    owners = [{"name": "a", "pricing": first}, {"name": "b", "pricing": second}]
    return scenario | {"owner": owners}


def solved(scenario, **keys):
    return ranbus.simulate(scenario, engine="solve", **keys)


@pytest.mark.parametrize("start", [1, 200])
@pytest.mark.parametrize(("mvnos", "price"), [(1, 48), (2, 36), (3, 32), (10, 26.4)])
def test_best_replies_settle_at_the_duopolys_price(mvnos, price, start):
    run = solved(duopoly(mvnos, start))
    prices = run.owners["price"].to_numpy()
    assert (prices[0] > price) == (start > price)
    assert prices[-2:] == pytest.approx([price, price], rel=1e-5)
    assert run.summary["warnings"] == []
    assert run.slots["monopoly_price"].null_count == 25  # it could charge anything


@pytest.mark.parametrize("coverage", [False, True])
def test_no_price_on_a_grid_is_a_better_reply(coverage):
    values = {"slots": 2, "mvnos.price_weight": 0.04, "owner.1.pricing.unit_cost": 6}
    if coverage:
        values |= {"radio.coverage": True, "radio.zone_m": 100}
        values |= {"rrh.0.x_m": 0, "rrh.0.y_m": 0, "rrh.1.x_m": 1000, "rrh.1.y_m": 0}
    before, now = slots_of("duopoly", values)
    game = now.game

    def profit(price):
        game.price = np.array([before.price[0], price])
        allocation = FlowProgramme(game).clarabel(1e-12)()
        return (price - 6) * allocation[:, 1].sum()

    best = profit(now.price[1])
    assert best > 100
    assert max(map(profit, np.linspace(6, 200, 60))) <= best * (1 + 1e-7)


def test_the_bundled_duopoly_undercuts_the_monopoly_that_it_is_set_beside():
    last = solved("duopoly").slots.to_pylist()[-1]
    merged = {"owner": [{"name": "x"}], "rrh.0.owner": "x", "rrh.1.owner": "x", "slots": 1}
    (alone,) = solved("duopoly", set=merged | {"pricing.policy": "best-uniform"}).slots.to_pylist()
    assert last["monopoly_price"] == pytest.approx(alone["mean_price_paid"])
    assert last["monopoly_profit"] == pytest.approx(alone["profit"])
    assert last["mean_price_paid"] < last["monopoly_price"] / 3
    assert last["profit"] < last["monopoly_profit"]


@pytest.mark.parametrize("policy", ["listed", "adaptive", "best-uniform", "support:Creeping"])
def test_one_owner_gives_the_same_bits_as_none(policy):
    pricing = {"policy": policy, "unit_cost": 1, "max_price": 30}
    own = pricing | {"policy": policy.replace("uniform", "reply")}
    plain, owned = (
        ranbus.simulate(worked_scenario(3, learner="newton", stop_at_gap=1e-9, **keys))
        for keys in ({"pricing": pricing}, {"owner": [{"name": "x", "pricing": own}]})
    )
    assert plain.slices.equals(owned.slices)
    assert plain.slots["profit"] == owned.slots["profit"] == owned.owners["profit"]
    assert owned.owners["owner"].to_pylist() == ["x"] * 3


def test_each_owner_earns_from_its_own_rrhs_at_its_own_cost_and_the_profits_add_up():
    run = solved(divided({"policy": "adaptive", "unit_cost": 2}, {"unit_cost": 5}))
    rrhs, owners = run.rrhs.to_pandas(), run.owners.to_pandas().set_index(["slot", "owner"])
    rrhs["paid"] = rrhs.users * rrhs.price
    rrhs["profit"] = rrhs.paid - rrhs.users * rrhs.owner.map({"a": 2, "b": 5})
    sums = rrhs.groupby(["slot", "owner"])[["users", "paid", "profit"]].sum()
    sums["mean_price_paid"] = sums.paid / sums.users
    for key in "users", "profit", "mean_price_paid":
        assert owners[key].tolist() == pytest.approx(sums[key].tolist())
    by_slot = sums.groupby("slot").sum()
    assert run.slots["profit"].to_numpy() == pytest.approx(by_slot.profit)
    assert run.slots["mean_price_paid"].to_numpy() == pytest.approx(by_slot.paid / by_slot.users)
    assert set(rrhs.price[rrhs.owner == "b"]) == {12}
    assert rrhs.price[rrhs.owner == "a"].nunique() > 2


def test_a_policy_sees_its_own_loads_and_its_rivals_last_prices():
    seen = []

    class Watching(Pricing):
        def prices(self, market):
            seen.append(market)
            return [7 + market.slot, 3]

    before, now = slots_of(divided({"policy": Watching}, {"policy": Creeping}, slots=2))
    assert now.price.tolist() == [8, 12, 3]
    assert seen[1].capacity.tolist() == [100, 50]
    assert seen[1].last_load.tolist() == before.load[[0, 2]].tolist()
    assert seen[1].others_price.tolist() == [12]
    assert described(now)["owners"]["b"]["profit"] == pytest.approx(12 * now.load[1])


def test_a_policy_cannot_price_a_rivals_rrh():
    class Greedy(Pricing):
        def prices(self, market):
            return [1, 1, 1]

    with pytest.raises(ranbus.RunError, match="the owner 'a': slot 0"):
        slots_of(divided({"policy": Greedy}, {}))


@pytest.mark.parametrize("rival", ["support:Creeping", "best-reply", "adaptive"])
def test_a_resumed_run_goes_on_with_every_owners_policy(rival):
    scenario = divided({"policy": rival}, {"policy": "best-reply"}, slots=6)
    whole = solved(scenario, out="whole")
    solved(scenario, out="cut")
    rewind("cut", 3)
    assert ranbus.resume("cut").owners.equals(whole.owners)


def test_best_replies_that_cycle_get_a_warning_or_from_a_sweep_a_note(capsys):
    unlike = [
        {"name": "x", "users": 20, "price_weight": 0.002, "user_value": 3},
        {"name": "y", "users": 100, "price_weight": 0.1, "user_value": 30},
    ]
    scenario = duopoly(price=70, slots=30, mvno=unlike)
    del scenario["mvnos"]
    run = solved(scenario)
    late = run.owners["price"].to_numpy()[30::2]
    (warning,) = run.summary["warnings"]
    assert f"from slot 15 on, 'a' between {late.min():.4g} and {late.max():.4g}" in warning
    ranbus.sweep({"scenario": "duopoly", "repeats": 1, "grid": {"slots": [1, 2]}}, workers=1)
    assert capsys.readouterr().err.count("prices may cycle") == 1


@pytest.mark.parametrize(
    "values",
    [
        {"mvnos.users": [60, 20] * 12 + [60]},
        {"owner.1.pricing.policy": "listed", "rrh.1.price": [20, 60] * 12 + [20]},
        {"rrh.0.capacity": [100] * 20 + [50] + [100] * 4, "rrh.1.capacity": [100] * 20 + [150] * 5},
        *(
            {
                "pricing.max_price": 168,
                "event": [{"kind": "rrh-fails", "rrh": 0, "slots": 1, "slot": at}],
            }
            for at in (2, 11, 15)
        ),
    ],
)
def test_prices_that_follow_the_world_or_calm_down_do_not_cycle(values):
    assert solved(duopoly(), set=values).summary["warnings"] == []


@pytest.mark.parametrize("key", ["max_price", "unit_cost"])
def test_owners_with_different_terms_have_no_monopoly_to_compare_with(key):
    (slot,) = slots_of("duopoly", {"slots": 1, f"owner.0.pricing.{key}": 10})
    assert slot.monopoly is None


SITES = """site,x_m,y_m,operator
s1,0,0,Orange
s2,400,0,SFR
s3,0,400,ORANGE
s4,0,0,SFR
s5,300,300,Free
"""


def from_a_file(text=SITES, **keys):
    Path("sites.csv").write_text(text)
    sites = {"file": "sites.csv", "owners": "operator", "price": 10}
    return {"sites": sites, "mvnos": {"count": 2, "users": 50}, **keys}


def test_owners_come_from_a_site_files_operators_even_on_a_shared_mast():
    owner = {"name": "sfr", "pricing": {"policy": "uniform", "mean_price": 3}}
    rrhs = solved(from_a_file(owner=[owner])).rrhs.to_pydict()
    _, owners, prices = zip(
        *sorted(zip(rrhs["rrh"], rrhs["owner"], rrhs["price"], strict=True)), strict=True
    )
    assert (owners, prices) == (("Orange", "sfr", "Orange", "sfr", "Free"), (10, 3, 10, 3, 10))
    with pytest.raises(ranbus.InputError, match=r"sites.csv, line or feature 6: .* no operator"):
        prepare(from_a_file(SITES.replace("Free", "")))


def test_shares_of_sites_keep_a_sites_sectors_together_in_every_cluster():
    values = {"sites.owners": {"a": 3, "b": 1}, "sites.count": 8, "clusters.count": 2, "slots": 1}
    run = solved("city", set=values)
    rrhs = run.rrhs.to_pandas()
    assert rrhs.owner.value_counts().to_dict() == {"a": 18, "b": 6}
    assert set(rrhs.groupby(["x_m", "y_m"]).owner.nunique()) == {1}
    assert sum(run.owners["need"].to_pylist()) == pytest.approx(rrhs.need.sum())
    assert sum(run.owners["profit"].to_pylist()) == pytest.approx(
        run.slots["profit"].to_numpy().sum()
    )


@pytest.mark.parametrize(
    ("values", "error"),
    [
        ({"rrh.0.owner": "eats"}, "no owner is named 'eats'; did you mean 'east'"),
        ({"owner": []}, r"no owner is named 'east'; add an \[\[owner\]\] table"),
        ({"rrh.1.owner": "east"}, "no RRH is of 'west'"),
        ({"rrh.1": {"name": "r", "capacity": 5}}, "several owners, so give its `owner`"),
        ({"owner.1.name": "east"}, "'east'"),
        ({"pricing.policy": "best-uniform"}, 'for one of several owners, use "best-reply"'),
        ({"owner.1.pricing.policy": "nothing"}, "owner.*pricing.policy"),
        ({"mvnos.price_weight": 0}, "no price is best for 'east', as .* would pay any"),
    ],
)
def test_mistakes(values, error):
    with pytest.raises(ranbus.InputError, match=error):
        slots_of("duopoly", values)


def test_users_whom_one_owner_alone_reaches_would_pay_it_any_price():
    apart = {"radio": {"coverage": True}, "slots": 1}
    apart |= {"rrh.0.x_m": 0, "rrh.0.y_m": 0, "rrh.1.x_m": 1500, "rrh.1.y_m": 0}
    with pytest.raises(ranbus.InputError, match="no price is best for 'a'"):
        slots_of(duopoly(), apart)
    (slot,) = slots_of(duopoly(), apart | {"pricing.max_price": 500})
    assert slot.price == pytest.approx([500, 500])


def test_a_broker_alone_refuses_best_replies():
    with pytest.raises(ranbus.InputError, match="best-reply needs the MVNOs' private values"):
        prepare("duopoly", private=False)


@pytest.mark.parametrize("clusters", [1, 2])
def test_the_command_prints_each_owners_last_slot(commands, clusters):
    sites = {"count": 12, "owners": {"big": 2, "small": 1}}
    mvnos = {"count": 2, "users": [4000, 9000]}
    file = write_scenario(
        {"sites": sites, "mvnos": mvnos, "slots": 2, "clusters": {"count": clusters}}
    )
    out, _ = commands.run("run", file, "--engine", "solve", "--out", "run")
    printed = [line.split() for line in out.splitlines() if "big" in line or "small" in line]
    rows = ranbus.load("run").table("owners", slot=1).to_pylist()
    assert len(rows) == 2 * clusters
    assert [(one[-4], one[-1]) for one in printed] == [
        (row["owner"], f"{row['profit']:,.0f}") for row in rows
    ]
