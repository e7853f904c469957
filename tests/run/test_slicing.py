"""Placements, sharing rules and guarantees, through the whole product."""

import json
from pathlib import Path

import numpy as np
import pytest
import yaml

import ranbus
from ranbus.model.sharing import RULES
from ranbus.results import base_stations
from ranbus.results.report.data import page_data
from ranbus.run.plan import prepare
from ranbus_broker import Sharing
from support import WORKED, rewind, slots_of, worked_scenario, write_scenario

SITES = {"west": (0, 0), "east": (500, 0), "north": (250, 433)}
RRHS = [{"name": name, "x_m": x, "y_m": y} for name, (x, y) in SITES.items()]
TOWN = {
    "slots": 2,
    "learner": "newton",
    "stop_at_gap": 1e-12,
    "rrh": RRHS,
    "radio": {"model": "uma"},
    "positions": {"sample": 200},
    "mvno": [
        {"name": "a", "users": [300, 40], "positions": {"near": "west", "hotspot_share": 1}},
        {"name": "b", "users": 30, "rate_mbps": 4},
    ],
}
CROWDED = {
    "slots": 2,
    "rrh": [{"name": "r", "capacity": [100, 400]}],
    "mvno": [
        {"name": "a", "users": 40, "guarantee": 0.3},
        {"name": "b", "users": 120},
        {"name": "c", "users": 40},
    ],
}
# The worked users of the sharing rules, as the rows of a file.
COUNTS = {"a": [4, 1, 1], "b": [1, 2, 5]}


def counted(**keys):
    rows = [
        f"{x + 30 + 20 * at},{y + 10},{name}"
        for name, counts in COUNTS.items()
        for (x, y), count in zip(SITES.values(), counts, strict=True)
        for at in range(count)
    ]
    Path("users.csv").write_text("\n".join(["x_m,y_m,mvno", *rows]))
    mvnos = [{"name": "a", "users": 6, "share": 3}, {"name": "b", "users": 8, "share": 2}]
    return {"rrh": RRHS, "mvno": mvnos, "positions": {"file": "users.csv"}, **keys}


PLAIN = {"model": "uma", "sectors": 1, "shadowing": False, "los": "never", "indoor": 0, "zone_m": 0}


@pytest.mark.parametrize("radio", [{}, {"coverage": True, "zone_m": 10}, PLAIN])
@pytest.mark.parametrize(
    ("rule", "first"),
    [
        ("static", [0.6] * 3),
        ("scpf", [0.888889, 0.5, 0.285714]),
        ("bidding", [0.787477, 0.567109, 0.453118]),
    ],
)
def test_the_worked_values_on_the_strongest_rrh(radio, rule, first):
    slicing = {"placement": "strongest", "sharing": rule}
    run = ranbus.simulate(counted(radio=radio, slicing=slicing, stop_at_gap=1e-9))
    slices, total = run.slices.to_pandas(), run.rrhs["blocks"][0].as_py()
    assert slices.users.tolist() == pytest.approx(COUNTS["a"] + COUNTS["b"])
    assert run.parts()[0] == pytest.approx(first, abs=1e-6)
    assert slices.resources.tolist() == pytest.approx(84 * total * slices.part)
    assert np.abs(slices.blocks - total * slices.part).max() < 1
    assert (run.status, len(run.rounds), run.about["warnings"]) == ("completed", 0, [])
    assert run.about["learner"] == "the strongest RRH"


@pytest.mark.parametrize("scheduler", ["equal-rate", "equal-time"])
@pytest.mark.parametrize("rule", ["static", "gps", "scpf", "proportional"])
def test_each_users_rate_by_hand(rule, scheduler):
    slicing = {"placement": "strongest", "sharing": rule, "scheduler": scheduler}
    radio = PLAIN | {"power_dbm": 10}
    keys = {"mvno.a.users": 1.5, "mvno.b.rate_mbps": 3}  # so that a slice has under one user
    run = ranbus.simulate(scenario := counted(radio=radio, slicing=slicing), set=keys)
    users = run.table("positions").to_pandas()
    found = ranbus.survey(scenario, users[["x_m", "y_m"]].to_numpy())
    assert list(found.rrh) == users.rrh.tolist()
    assert np.ptp(found.sinr_db.clip(max=22)) > 3  # so that blocks are no measure of users
    users["mbps"] = np.minimum(0.6 * np.log2(1 + 10 ** (found.sinr_db / 10)), 4.4) * 0.36
    users["count"] = users.mvno.map({"a": 0.25, "b": 1})
    users["wish"] = users.mvno.map({"a": 1, "b": 3})
    users["need"] = users["count"] * users.wish / users.mbps
    own = users.groupby(["mvno", "rrh"])[["count", "need"]].transform("sum")
    part = users.mvno.map({"a": 0.6, "b": 0.4})
    if rule == "scpf":
        weight = part * users["count"] / users.mvno.map({"a": 1.5, "b": 8})
        part = weight.groupby([users.mvno, users.rrh]).transform("sum")
        part /= weight.groupby(users.rrh).transform("sum")
    if rule == "proportional":
        part = own.need / users.groupby("rrh").need.transform("sum")
    equal_time = 51 * part * users.mbps / own["count"]
    rate = equal_time if scheduler == "equal-time" else users.wish * 51 * part / own.need
    peak = 51 * users.mbps * (part if rule == "static" else 1)
    assert users.rate_mbps.tolist() == pytest.approx(np.minimum(rate, peak).tolist())
    assert (rate > peak).any() or rule in ("scpf", "proportional")
    assert run.mvnos["rate_mean_mbps"].to_pylist() == pytest.approx(
        users.groupby("mvno").rate_mbps.mean().tolist()
    )


def test_the_strongest_rrh_counts_power_outages_reach_and_ties():
    Path("one.csv").write_text("x_m,y_m\n100,0\n")
    rrhs = [
        {"name": "near", "x_m": 0, "y_m": 0},
        {"name": "loud", "x_m": 300, "y_m": 0, "class": "macro"},
        {"name": "twin", "x_m": 200, "y_m": 0},
    ]
    events = [
        {"slot": 1, "kind": "rrh-fails", "rrh": "loud"},
        {"slot": 2, "kind": "rrh-fails", "rrh": "twin"},
    ]
    scenario = {"slots": 3, "rrh": rrhs, "event": events, "mvno": [{"name": "a", "users": 8}]}
    scenario |= {"positions": {"file": "one.csv"}, "slicing": {"placement": "strongest"}}
    assert [one.placed[0].tolist() for one in slots_of(scenario)] == [
        [0, 8, 0],
        [4, 0, 4],
        [8, 0, 0],
    ]
    Path("one.csv").write_text("x_m,y_m\n100,0\n0,1500\n")  # the second is in reach of `loud` only
    slots = slots_of(scenario, {"radio.coverage": True, "radio.zone_m": 0})
    assert [one.unserved[0] for one in slots] == [0, 4, 4]


def test_the_optimum_as_a_placement():
    game = ranbus.Game(**WORKED)
    (slot,) = slots_of(worked_scenario(slicing={"placement": "optimum"}, stop_at_gap=1e-9))
    assert slot.costs.sum() == pytest.approx(ranbus.optimum(game).cost)
    assert slot.costs.sum() < ranbus.equilibrium(game).cost - 0.1
    assert (slot.status, slot.rounds) == ("completed", 0)
    assert slot.gap == pytest.approx(game.nash_gap(slot.allocation))


def test_the_gap_of_the_strongest_rrh_is_its_distance_from_the_equilibrium():
    slot = slots_of(TOWN, {"slicing.placement": "strongest"})[0]
    assert slot.gap == slot.game.nash_gap(slot.allocation) > 1e-3
    assert slot.costs == pytest.approx(slot.game.costs(slot.allocation))
    with pytest.raises(ranbus.InputError, match='"strongest" plays no rounds'):
        ranbus.Session(TOWN, set={"slicing.placement": "strongest"}).open_slot()


def test_a_slot_under_another_rule_keeps_none_of_the_old_slices():
    slot, static = (slots_of(TOWN, {"slicing.sharing": one})[0] for one in ("scpf", "static"))
    assert slot.blocks.tolist() != static.blocks.tolist()
    assert slot.rates.overall != static.rates.overall
    other = slot.shared_by("static", RULES["static"])
    assert (other.blocks.tolist(), other.rates.overall) == (
        static.blocks.tolist(),
        static.rates.overall,
    )


def check_the_guarantee(run):
    assert run.slices["blocks"].to_pylist()[:3] in ([30, 53, 17], [30, 52, 18])
    assert run.slices["resources"].to_pylist() == pytest.approx(
        8400 * np.array([0.3, 0.525, 0.175, 0.2, 0.6, 0.2])
    )
    assert run.slices["on_guarantee"].to_pylist() == [True] + [False] * 5
    assert run.mvnos["on_guarantee"].to_pylist() == [1, 0, 0, 0, 0, 0]
    assert run.mvnos["guarantee"].to_pylist() == [0.3, 0, 0] * 2
    assert run.slots["on_guarantee"].to_pylist() == [1, 0]


def test_a_guarantee_in_the_tables_and_the_report():
    check_the_guarantee(run := ranbus.simulate(CROWDED, engine="sim"))
    (page,) = page_data([run])["runs"]
    assert page["story"][0] == "Guarantees were called on in slot 0, and held up slices: 1 of a."
    assert [one["shares"] for one in page["clusters"][0]["details"][0]["mvnos"]] == [
        [0.3],
        [0.525],
        [0.175],
    ]


@pytest.mark.slow
def test_a_broker_alone_applies_a_guarantee_and_exports_it(commands, address):
    broker = commands.start("broker", write_scenario(CROWDED), "--bind", address, "--out", "run")
    agents = [
        commands.start("agent", address, "--name", one["name"], "--users", one["users"])
        for one in CROWDED["mvno"]
    ]
    assert "on guarantee" in commands.finish(broker)[0]
    for agent in agents:
        commands.finish(agent)
    check_the_guarantee(ranbus.load("run"))
    commands.run("export", "run", "--format", "3gpp", "--slot", 0, "--blocks", 273, "--out", "x")
    first, *others = (one["attributes"] for one in json.loads(Path("x/r.json").read_text()))
    assert (first["rRMPolicyDedicatedRatio"], first["rRMPolicyMinRatio"]) == (30, 30)
    assert [one["rRMPolicyDedicatedRatio"] for one in others] == [0, 0]


@pytest.mark.parametrize("seed", range(8))
def test_no_export_rounds_a_guarantee_away(seed):
    random = np.random.default_rng(seed)
    percent = random.multinomial(random.choice([70, 100]), np.full(6, 1 / 6))
    mvnos = [
        {"name": f"m{at}", "users": float(random.uniform(40, 400)), "guarantee": one / 100}
        for at, one in enumerate(percent.tolist())
    ]
    run = ranbus.simulate({**CROWDED, "mvno": mvnos}, engine="solve")
    for blocks in 11, 51, 106, 273:
        (cell,) = base_stations.cells_of(run, 0, blocks)
        dedicated, least, _ = np.array(cell.ratios).T
        assert least.sum() <= 100
        assert (dedicated <= least).all()
        assert (blocks * dedicated // 100 == blocks * percent // 100).all()


def test_static_slices_are_kept_when_idle_and_exported_with_a_cap():
    keys = {"slicing.sharing": "static", "mvno.m0.share": 3, "mvno.m1.share": 1, "mvno.m1.users": 0}
    run = ranbus.simulate(worked_scenario(), set=keys, engine="solve")
    idle = run.slices.to_pandas().query("mvno == 'm1'")
    assert (idle.users.tolist(), idle.blocks.tolist()) == ([0] * 3, [25] * 3)
    cell, *_ = base_stations.cells_of(run, 0)
    assert cell.ratios == [(75, 75, 75), (25, 25, 25)]
    text = base_stations.as_ocudu(cell, {"m0": ("001", "01", 1, 1), "m1": ("001", "01", 1, 2)})
    assert yaml.safe_load(text)["cell_cfg"]["slicing"][1]["sched_cfg"] == {
        "min_prb_policy_ratio": 25,
        "max_prb_policy_ratio": 25,
    }
    assert "no equilibrium of static" in " ".join(run.about["notes"])


def test_the_report_of_a_run_that_changes_its_scheme():
    keys = {"slicing.placement": "strongest", "slicing.sharing": "gps", "mvno.a.users": 300}
    with ranbus.Session.from_run(ranbus.simulate(TOWN, engine="sim"), 1, set=keys) as session:
        session.step()
    story = " ".join(page_data([session.run])["runs"][0]["story"])
    assert "From slot 1 the scheme was placement by the strongest RRH, gps sharing." in story
    assert "stopped short" not in story
    assert "gives some of an RRH's users less" in story
    assert not list(base_stations.doubts(session.run, 1))


class Rotating(Sharing):
    """Gives each MVNO in turn a random part of every RRH, and leaves the rest idle."""

    def __init__(self, most=1.0):
        self.most, self.calls = most, 0

    def parts(self, usage):
        self.calls += 1
        usage.need[:] = 0  # which must harm nothing
        parts = np.zeros(usage.users.shape)
        parts[self.calls % len(usage.mvnos)] = self.most * np.random.uniform(0.5, 1)  # noqa: NPY002
        return parts


def test_a_users_rule_remembers_forks_and_follows_the_seed():
    keys = {"slicing.sharing": Rotating, "slicing.options.most": 0.5}
    with ranbus.Session(worked_scenario(3), set=keys, engine="solve", record=False) as session:
        first = session.step()
        forked, own = session.fork().step(), session.step()
    assert (own.parts == forked.parts).all()
    assert [(one.parts[:, 0] > 0).tolist() for one in (first, own)] == [
        [False, True],
        [True, False],
    ]
    assert 0.25 <= own.parts[0, 0] <= 0.5
    assert np.abs(own.blocks - 100 * own.parts).max() < 1
    assert own.allocation.sum() == pytest.approx(180)


def test_a_rule_from_a_file_on_the_bus_and_resumed():
    Path("mine.py").write_text(
        "import numpy as np\n"
        "class Roots:\n"
        "    def parts(self, usage):\n"
        "        roots = np.sqrt(usage.need) * np.random.uniform(1, 2, usage.need.shape)\n"
        "        return roots / np.maximum(roots.sum(axis=0), 1e-9)\n"
    )
    path = write_scenario({**TOWN, "slicing": {"sharing": "mine:Roots"}})
    whole = ranbus.simulate(path, out="run").slices
    rewind("run", 1)
    assert ranbus.resume("run").slices.equals(whole)


@pytest.mark.parametrize(
    ("returned", "cause"),
    [
        (np.full((2, 3), 0.6), "gave out 1.2 times 'r0'"),
        ([[0.5, 0.5, -0.1], [0, 0, 0]], "gave 'm0' a part of -0.1 of 'r2'"),
        (np.full((2, 3), np.nan), "a part of nan"),
        ([0.5, 0.5], r"returned shape \(2,\), but MVNOs × RRHs is \(2, 3\)"),
        (None, r"returned shape \(\)"),
        ("half", "failed: ValueError"),
    ],
)
def test_what_a_users_rule_returns_is_checked(returned, cause):
    class Wrong(Sharing):
        def parts(self, usage):
            return returned

    with pytest.raises(ranbus.RunError, match=f"slot 0: the sharing rule .*Wrong.* {cause}"):
        slots_of(worked_scenario(slicing={"sharing": Wrong}))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"mvno.b.guarantee": 0.8}, r"mvno\[1\].guarantee: the MVNOs' guarantees sum to 1.1,"),
        ({"mvnos": {"count": 4, "users": 1, "guarantee": 0.2}}, "guarantees sum to 1.1,"),
        ({"mvno.a.guarantee": -0.1}, r"mvno\[0\].guarantee: must be at least 0"),
        ({"mvno.a.share": -1}, r"mvno\[0\].share: must be at least 0"),
        ({"mvno.a.share": 1}, r"mvno\[1\]: give a `share` for every MVNO, or for none"),
        ({f"mvno.{name}.share": 0 for name in "abc"}, "more than 0"),
        ({"slicing.sharing": "scfp"}, "unknown sharing rule 'scfp'; did you mean 'scpf'"),
        ({"slicing.sharing": "nowhere:Rule"}, "cannot load the sharing rule"),
        ({"slicing.placement": "nearest"}, "slicing.placement"),
        (
            {"slicing.placement": "strongest", "rrh": worked_scenario()["rrh"], "slots": 1},
            "the strongest RRH needs its position",
        ),
    ],
)
def test_mistakes(keys, cause):
    with pytest.raises(ranbus.InputError, match=cause):
        prepare(CROWDED, keys)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"slicing.placement": "strongest"}, "needs where users are"),
        ({"slicing.placement": "optimum"}, "needs the private values"),
        ({"slicing.sharing": "scpf"}, "scpf needs head counts"),
        ({"slicing.sharing": "bidding"}, "bidding needs head counts"),
        ({"slicing.sharing": Rotating}, "needs_users = False"),
    ],
)
def test_a_broker_alone_refuses_what_it_cannot_know(keys, cause):
    with pytest.raises(ranbus.InputError, match=cause):
        prepare(TOWN, keys, private=False)
    prepare(TOWN, {"slicing.sharing": "gps"}, private=False)
    prepare(CROWDED, {"slicing.sharing": "scpf"}, private=False)


@pytest.mark.parametrize(
    ("keys", "note"),
    [
        ({"slicing.sharing": "gps"}, "`mvno.0.guarantee` has no effect"),
        ({"slicing.sharing": "gps"}, "exponential can leave a trace of users"),
        ({f"mvno.{name}.share": 1 for name in "abc"}, "`mvno.2.share` has no effect"),
        ({"slicing.scheduler": "equal-time"}, "the paper's radio gives no rates"),
        ({"slicing.placement": "optimum", "learner": "newton"}, "which plays no rounds"),
    ],
)
def test_notes(keys, note):
    assert note in " ".join(prepare(CROWDED, keys).notes())
