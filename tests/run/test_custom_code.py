"""Users' learners and policies: which file is played, and with which random numbers."""

import json
import random
import sys
from pathlib import Path

import numpy as np
import pytest

import ranbus
from support import rewind, scenario_of, worked_scenario, write_scenario

TWINS = ranbus.Game([100, 200, 50], 1, [60, 60], 0)
DRAWS = {
    "view.rng": "view.rng.random(3)",
    "numpy": "np.random.random(3) + np.random.normal() ** 2",
    "random": "np.array([random.random() for _ in range(3)])",
    "as it is made": "self.first",
}


def write_learner(shares, folder="."):
    Path(folder).mkdir(exist_ok=True)
    Path(folder, "mine.py").write_text(
        "import random, sys\nimport numpy as np\nfrom ranbus_agents import Learner\n"
        "class Mine(Learner):\n"
        "    def __init__(self): self.first = np.random.random(3)\n"
        "    def step(self, view):\n"
        f"        shares = np.array({shares}, float)\n"
        "        return shares / shares.sum() * view.users\n"
    )
    return "mine:Mine"


def write_policy(price, folder="."):
    with Path(folder, "mine.py").open("a") as file:
        file.write(f"class Policy:\n    def prices(self, market): return {price}\n")
    return {"policy": "mine:Policy"}


@pytest.mark.parametrize("draw", DRAWS.values(), ids=DRAWS)
def test_random_learners_differ_between_mvnos_and_repeat_with_the_seed(draw):
    scenario = scenario_of(*[TWINS] * 3, learner=write_learner(draw), rounds_per_slot=3, seed=4)
    run = ranbus.simulate(scenario, engine="sim", out="out")
    slices = run.slices
    rows = {tuple(row.round(6)) for slot in range(3) for row in run.allocation(slot)}
    assert len(rows) == (2 if draw == "self.first" else 6)
    assert not ranbus.simulate(scenario, engine="sim", seed=5).slices.equals(slices)
    assert ranbus.simulate(scenario).slices.equals(slices)
    rewind("out", 1)
    assert ranbus.resume("out").slices.equals(slices)


@pytest.mark.slow
def test_agents_that_dial_in_draw_what_ours_would_and_their_learners_are_recorded(
    commands, address
):
    learner = write_learner("view.rng.random(3) + np.random.random(3)")
    scenario = worked_scenario(2, rounds_per_slot=3, seed=4)
    broker = commands.start("broker", write_scenario(scenario), "--bind", address, "--out", "out")
    mine = commands.worked_agent(address, 0, "--learner", learner)
    for process in commands.worked_agent(address, 1), mine, broker:
        commands.finish(process)
    run, local = ranbus.load("out"), ranbus.simulate(scenario, learner=learner, engine="sim")
    assert np.array_equal(run.allocation()[0], local.allocation()[0])
    assert run.mvnos["learner"].to_pylist() == ["mine:Mine", "exponential"] * 2
    assert run.summary["learner"] == "exponential, mine:Mine"
    assert run.table("slots")["misplaced"].null_count == 2


def test_a_learner_knows_its_mvnos_name():
    scenario = worked_scenario(learner=write_learner("[view.name == 'm0', view.name == 'm1', 0]"))
    run = ranbus.simulate(scenario, engine="sim", set={"rounds_per_slot": 2})
    assert run.allocation().tolist() == [[120, 0, 0], [0, 60, 0]]


def test_a_random_policy_repeats_and_the_callers_generators_are_left_alone():
    keys = {"learner": write_learner(DRAWS["numpy"]), "rounds_per_slot": 2}
    scenario = worked_scenario(
        3, **keys, pricing=write_policy("random.random() + np.random.rand()")
    )
    np.random.seed(1)  # noqa: NPY002
    random.seed(1)
    prices = ranbus.simulate(scenario, engine="sim", out="out").rrhs["price"]
    assert np.random.random() == np.random.RandomState(1).random_sample()  # noqa: NPY002
    assert random.random() == random.Random(1).random()
    assert len(prices.unique()) == 3
    rewind("out", 2)
    assert ranbus.resume("out").rrhs["price"].equals(prices)


@pytest.mark.parametrize("engine", ["sim", "bus"])
def test_two_scenarios_each_play_their_own_files(engine):
    for at, folder in enumerate("ab"):
        learner = write_learner("__import__('helper').SHARES", folder)
        Path(folder, "helper.py").write_text(f"SHARES = {[1 - at, at, 0]}\n")
        keys = {"learner": learner, "pricing": write_policy(at + 1, folder), "rounds_per_slot": 2}
        write_scenario(worked_scenario(**keys), f"{folder}/s.toml")
    for at in 0, 1, 0:
        run = ranbus.simulate(f"{'ab'[at]}/s.toml", engine=engine)
        assert run.allocation()[:, at].tolist() == [120, 60]
        assert set(run.rrhs["price"].to_pylist()) == {at + 1}


def test_a_scenarios_own_module_wins_over_one_that_the_caller_imported(monkeypatch):
    write_learner([1, 0, 0], "other")
    monkeypatch.syspath_prepend("other")
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    theirs = __import__("mine")
    scenario = worked_scenario(learner=write_learner([0, 1, 0], "a"), rounds_per_slot=2)
    run = ranbus.simulate(write_scenario(scenario, "a/s.toml"), engine="sim")
    assert run.allocation()[:, 1].tolist() == [120, 60]
    assert sys.modules.pop("mine") is theirs


def test_an_edited_learner_is_played_as_it_now_stands():
    for at in 0, 1:
        scenario = worked_scenario(learner=write_learner([1 - at, at, 0]), rounds_per_slot=2)
        assert ranbus.simulate(scenario, engine="sim").allocation()[0, at] == 120


@pytest.mark.parametrize(("engine", "status"), [("sim", 0), ("bus", 0), ("bus", "'enough'")])
def test_a_learner_that_exits_fails_the_run_as_one_that_raises(commands, engine, status):
    learner = write_learner(f"sys.exit({status}) if view.name == 'm1' else [1, 1, 1]")
    scenario = write_scenario(worked_scenario(learner=learner))
    _, err = commands.run("run", scenario, "--engine", engine, "--out", "out", status=1)
    assert f"the agent of 'm1' failed: SystemExit: {str(status).strip(chr(39))} (mine.py:7)" in err
    assert json.loads(Path("out/summary.json").read_text())["status"] == "failed"


def test_other_ways_to_exit():
    write_learner([1, 1, 1])
    with pytest.raises(ranbus.RunError, match="pricing policy failed: SystemExit"):
        ranbus.simulate(worked_scenario(pricing=write_policy("sys.exit(0)")), engine="sim")
    Path("script.py").write_text("raise SystemExit(0)")
    with pytest.raises(ranbus.InputError, match=r"cannot load the learner.*SystemExit"):
        ranbus.simulate(worked_scenario(learner="script:Mine"))


def test_a_learners_failure_is_not_lost_on_a_lossy_link():
    learner = write_learner("[1, 1, 1 / (view.name == 'm0')]")
    for seed in range(8):
        scenario = worked_scenario(learner=learner, seed=seed, network={"loss": 0.6})
        with pytest.raises(ranbus.RunError, match="'m1' failed: ZeroDivisionError"):
            ranbus.simulate(scenario, engine="sim", set={"rounds_per_slot": 3})
