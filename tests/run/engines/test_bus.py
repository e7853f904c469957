"""Whole runs over real sockets, with real processes."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import msgpack
import numpy as np
import pandas as pd
import pytest

import ranbus
from ranbus.wire import codec
from ranbus_broker import server
from support import (
    ROOT,
    WORKED,
    game_of,
    qp_equilibrium,
    scenario_of,
    slow_nash_gap,
    worked_scenario,
)


def awkward_games():
    random = np.random.default_rng(1)
    for change in [
        {},
        {},
        {"users": [0, 70, 0, 30]},
        {"users": [0, 0, 0, 0]},
        {"price_weight": 0},
        {"capacity": [100, 0, 50, 0, 300]},
        {"capacity": [100, 1e-9, 50, 1e-3, 300]},
        {},
    ]:
        drawn = random.uniform(20, 400, 5), random.uniform(0, 20, 5), random.uniform(10, 300, 4)
        yield ranbus.Game(
            **{**dict(zip(WORKED, [*drawn, random.uniform(0, 0.1, 4)], strict=True)), **change}
        )


GAMES = {
    "awkward": list(awkward_games()),
    "one MVNO": [ranbus.Game([100, 200, 50], [10, 12, 4], [90], 0.05)],
    "one RRH": [ranbus.Game([100], 10, [120, 60], [0.02, 0.1])],
}


@pytest.mark.parametrize("games", GAMES.values(), ids=GAMES)
@pytest.mark.parametrize("learner", ["exponential", "best-response", "newton"])
def test_learners_end_where_a_qp_solver_does_and_the_engines_agree(learner, games):
    scenario = scenario_of(*games, learner=learner, stop_at_gap=1e-12)
    run = ranbus.simulate(scenario)
    assert run.status == "completed"
    for slot, game in enumerate(games):
        assert run.allocation(slot) == pytest.approx(qp_equilibrium(game), abs=0.01)
    twin = ranbus.simulate(scenario, engine="sim")
    assert twin.slices.equals(run.slices)
    assert twin.rounds["gap"].equals(run.rounds["gap"])
    assert np.array_equal(twin.congestion(), run.congestion())


@pytest.mark.parametrize(
    ("options", "processes"), [({}, 3), ({"processes": 2}, 2), ({"start_method": "spawn"}, 3)]
)
def test_how_agents_are_hosted_changes_nothing(options, processes):
    run = ranbus.simulate("fig14", **options)
    logs = [json.loads(path.read_text().splitlines()[0]) for path in run.path.glob("logs/agent*")]
    assert len({line["pid"] for line in logs}) == processes
    assert run.slices.equals(ranbus.simulate("fig14", engine="sim").slices)


def test_the_run_folder_opens_in_pandas_and_is_true():
    run = ranbus.simulate("outage", set={"rounds_per_slot": 4})
    assert run.path == Path("runs/outage")
    for table, columns in {
        "rounds": "slot round gap mean_congestion duration_s",
        "rrhs": "slot rrh capacity price congestion",
        "mvnos": "slot mvno users cost price_weight",
        "slices": "slot mvno rrh users resources",
    }.items():
        assert (
            pd.read_parquet(run.path / table)[["cluster", *columns.split()]].notna().all(axis=None)
        )
    for row in json.loads((run.path / "summary.json").read_text())["slots"]:
        game, xi = game_of(run, row["slot"]), run.allocation(row["slot"])
        assert row["gap"] == pytest.approx(slow_nash_gap(game, xi), rel=1e-6)
        assert row["price_of_anarchy"] == ranbus.price_of_anarchy(game)
        assert row["profit"] == pytest.approx(xi.sum(axis=0) @ game.price)
        assert run.congestion()[4 * row["slot"] + 3] == pytest.approx(game.congestion(xi))
        assert row["messages_in"] >= 3 * 5
        assert 0 < row["round_p50_s"] <= row["round_max_s"]
    shared = run.slices.to_pandas().groupby(["slot", "rrh"]).resources.sum()
    assert shared[0].to_dict() == pytest.approx(
        {"tower": 8400, "station": 8400, "harbour": 8400, "stadium": 4200, "mall": 2100}
    )


@pytest.mark.parametrize("learner", ["exponential", "newton"])
def test_no_private_value_is_in_the_traffic(learner, monkeypatch):
    frames = []
    monkeypatch.setattr(server, "decode", lambda data: frames.append(data) or codec.decode(data))
    monkeypatch.setattr(
        server, "encode", lambda message: frames.append(codec.encode(message)) or frames[-1]
    )
    private = {"users": [123.456, 78.9], "price_weight": [0.0234, 0.0876]}
    ranbus.simulate(
        scenario_of(ranbus.Game(**{**WORKED, **private}), learner=learner, rounds_per_slot=20)
    )
    assert {msgpack.unpackb(frame)[1] for frame in frames} >= {
        "hello",
        "welcome",
        "open",
        "round",
        "update",
        "stop",
        "leave",
    }
    for frame in frames:
        assert not {"users", "price_weight", "cost"} & set(codec.decode(frame)._fields)
        for value in [*private["users"], *private["price_weight"]]:
            spellings = (
                np.array(value, "<f8").tobytes(),
                np.array(value, ">f8").tobytes(),
                str(value).encode(),
            )
            assert not any(spelling in frame for spelling in spellings)


def test_vectors_past_64_kib_arrive_whole():
    scenario = {
        "sites": {"count": 9000, "per_km2": 1000},
        "mvnos": {"count": 2},
        "positions": {"sample": 20},
    }
    run = ranbus.simulate(scenario, learner="newton", set={"stop_at_gap": 1e-9})
    assert slow_nash_gap(game_of(run, 0), run.allocation()) < 1e-9


def test_two_runs_at_once_do_not_meet():
    with ThreadPoolExecutor(2) as pool:
        runs = list(pool.map(lambda seed: ranbus.simulate("fig14", seed=seed), [1, 2]))
    for seed, run in enumerate(runs, 1):
        assert run.slices.equals(ranbus.simulate("fig14", seed=seed, engine="sim").slices)


@pytest.mark.slow
def test_a_script_needs_no_main_guard(commands):
    Path("script.py").write_text(
        "import ranbus\nprint(ranbus.simulate('fig14', start_method='spawn').status)"
    )
    assert commands.finish(commands.program(sys.executable, "script.py"))[0] == "completed\n"


def test_the_example_learner_reaches_the_equilibrium():
    keys = {"import_path": str(ROOT / "agents/examples"), "learner_options": {"boldness": 0.9}}
    run = ranbus.simulate(worked_scenario(learner="cautious:Cautious", stop_at_gap=1e-12, **keys))
    assert run.allocation() == pytest.approx(qp_equilibrium(ranbus.Game(**WORKED)), abs=1e-3)


@pytest.mark.slow
def test_real_cells_in_boston(commands, data):
    out, _ = commands.run("run", "boston", "--sites", data / "boston.kml", "--json")
    (slot,) = json.loads(out)["slots"]
    assert (slot["mvnos"], slot["rrhs"], len(list(Path("runs/boston/logs").glob("agent-*")))) == (
        20,
        100,
        20,
    )
    assert slot["gap"] <= 1e-6


_LOADS_BETWEEN_ROUNDS = """
import ranbus
from numba.core import event

scenario = {"rounds_per_slot": 300, "sites": {"count": 1000}, "mvnos": {"count": 2}}
loads = []
with event.install_recorder("numba:compiler_lock") as recorder:
    with ranbus.Session(scenario, engine="bus") as session:
        session.watch(lambda _: loads.append(len(recorder.buffer)))
        session.step()
print(len(loads), loads[0] > 0, loads[-1] - loads[0])
"""


def test_no_round_is_timed_with_the_loading_of_a_kernel_in_it():
    """So many RRHs make the recorder write rounds in mid-slot."""
    command = [sys.executable, "-c", _LOADS_BETWEEN_ROUNDS]
    assert subprocess.check_output(command, text=True, timeout=200).split() == ["300", "True", "0"]
