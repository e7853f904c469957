import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import ranbus
from ranbus.cli import app
from ranbus.cli.output import print_slots, print_table
from ranbus.cli.solve import solve
from ranbus.cli.watch import _screen
from ranbus.results.overview import columns_for
from support import WORKED_EQUILIBRIUM, finished_slots, wait_for, worked_scenario, write_scenario


def test_help_and_import_load_nothing_heavy(commands):
    heavy = {"numpy", "numba", "zmq", "pydantic", "matplotlib"}
    probe = f"import sys, ranbus.cli; print({heavy} & set(sys.modules))"
    assert commands.finish(commands.program(sys.executable, "-c", probe))[0] == "set()\n"
    assert commands.run("--version")[0] == f"ranbus {ranbus.__version__}\n"
    assert "--overwrite" in commands.run("run", "--help")[0]


def test_shell_completion(commands):
    words = {"_RANBUS_COMPLETE": "complete_bash", "COMP_WORDS": "ranbus run fi", "COMP_CWORD": "2"}
    assert commands.run(env=words)[0].split() == ["fig14"]


def test_init_then_run_prints_a_row_a_slot_and_never_overwrites_unasked(commands):
    commands.run("init")
    assert "exists" in commands.run("init", status=2)[1]
    out, _ = commands.run(
        "run", "scenario.toml", "--out", "out", "--set", "mvno.alpha.users=[1, 2, 3]"
    )
    assert [line.split()[0] for line in out.splitlines()[2:5]] == ["0", "1", "2"]
    assert Path("out/convergence.png").read_bytes().startswith(b"\x89PNG")
    assert ranbus.load("out").mvnos["users"].to_pylist()[::2] == [1, 2, 3]

    assert "--overwrite" in commands.run("run", "scenario.toml", "--out", "out", status=2)[1]
    Path("out/my-notes.txt").write_text("keep")
    ranbus.simulate("fig14", engine="sim", out="out", overwrite=True)
    assert Path("out/my-notes.txt").exists()
    with pytest.raises(ranbus.InputError, match="holds no run"):
        ranbus.simulate("fig14", out=".", overwrite=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run fig15", "did you mean 'fig14'?"),
        ("run missing.toml", "missing.toml: no such file"),
        ("run fig14 --sites gone.kml", "gone.kml: no such file"),
        ("run fig14 --set slots", "KEY=VALUE"),
        ("run fig14 --engine bas", "did you mean 'bus'?"),
        ("run --resume nowhere", "not a run folder"),
        ("agent --name a --users -1", "at least 0"),
        ("agent --name a --users 1,500", "write 1500, or '[1,500]'"),
        ("run fig14 --learner mine.py", "module:Class"),
        ("sites . --json", "cannot read it"),
        ("report .", "not a run folder"),
        ("paper --figures 3", "from 4 to 14"),
        ("bench speed", "unknown benchmark"),
    ],
)
def test_bad_input_exits_2_with_one_line(commands, arguments, message):
    out, err = commands.run(*arguments.split(), status=2)
    assert (out, len(err.splitlines())) == ("", 1)
    assert message in err
    assert not list(Path().iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "status"),
    [
        ({"step": 50, "rounds_per_slot": 60}, "diverged"),
        ({"stop_at_gap": 1e-9, "rounds_per_slot": 3}, "missed-gap"),
    ],
)
def test_a_run_that_falls_short_exits_1_and_says_so(commands, keys, status):
    out, err = commands.run("run", write_scenario(worked_scenario(**keys)), "--json", status=1)
    assert json.loads(out)["status"] == status
    assert f"slot 0 {status.partition('-')[0]}" in err


def test_solve(commands):
    scenario = write_scenario(worked_scenario())
    (slot,) = json.loads(commands.run("solve", scenario, "--json")[0])["slots"]
    assert np.allclose(slot["equilibrium"], WORKED_EQUILIBRIUM)
    assert commands.run("solve", scenario)[0].splitlines()[2].split()[3:6] == [
        "168.685714",
        "161.022857",
        "1.047589",
    ]


def test_help_is_whole_and_tables_fit_a_terminal(capsys, monkeypatch):
    listing = " ".join(CliRunner().invoke(app, ["--help"], terminal_width=80).output.split())
    for command in app.registered_commands:
        assert command.callback.__doc__.partition("\n")[0] in listing
    solve("downtown", settings=["clusters.count=2"])
    assert max(map(len, capsys.readouterr().out.splitlines())) <= 80
    rows = ranbus.simulate("fig14", engine="sim").summary["slots"]
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "80")
    print_slots(columns_for(rows), rows)
    assert len(capsys.readouterr().out.splitlines()) == 2 + len(rows)


def test_a_pricing_policy_of_ones_own_runs_in_the_broker():
    Path("surge.py").write_text(
        "from ranbus_broker import Pricing\n"
        "class Surge(Pricing):\n"
        "    def __init__(self, by): self.by = by\n"
        "    def prices(self, market): return market.list_price + self.by * market.slot\n"
    )
    pricing = {"policy": "surge:Surge", "options": {"by": 5}, "unit_cost": 1}
    run = ranbus.simulate(worked_scenario(2, pricing=pricing, stop_at_gap=1e-12), engine="sim")
    assert run.rrhs["price"].to_pylist() == [10, 12, 4, 15, 17, 9]
    first, second = run.summary["slots"]
    assert second["mean_price_paid"] == pytest.approx(first["mean_price_paid"] + 5, abs=1e-4)
    assert second["profit"] == pytest.approx(180 * (second["mean_price_paid"] - 1))


@pytest.mark.slow
def test_watch_joins_a_keyed_run_and_needs_a_key(commands):
    commands.run("keys", "keys", "--scenario", "fig14", "--observer", "eye")
    run = commands.start("run", "fig14", "--out", "out", "--keys", "keys", "--set", "slots=1000")
    wait_for(lambda: finished_slots("out"))
    assert "needs a key" in commands.run("watch", "out", "--once", status=1)[1]
    watcher = commands.start(
        "watch",
        ranbus.load("out").summary["address"],
        "--json",
        "--key",
        "keys/observer-eye.secret",
    )
    status = json.loads(watcher.stdout.readline())
    assert (status["slots"], len(status["congestion"])) == (1000, 10)
    assert [agent["state"] for agent in status["agents"]] == ["present"] * 3
    run.terminate()
    commands.finish(run, 130)
    assert "the broker has stopped" in commands.finish(watcher)[1]


def test_watch_says_that_a_broker_key_alone_encrypts_nothing(commands):
    ranbus.simulate(worked_scenario(), engine="solve", out="out")
    text = "--broker-key has no effect without --key"
    assert text in commands.run("watch", "out", "--broker-key", "broker.public", status=2)[1]
    assert text not in commands.run("watch", "out", status=2)[1]


def test_names_stay_text_in_the_terminal(capsys):
    from rich.console import Console

    name = "[red]:smile:\x1b[2J"
    print_table([("name", "name", "")], [{"name": name}])
    facts = {
        "phase": "playing",
        "mode": "free",
        "slot": 0,
        "slots": 1,
        "round": 3,
        "gap": 0.1,
        "congestion": [0.0, 2.0],
    }
    Console().print(
        _screen({**facts, "agents": [{"mvno": name, "state": "gone", "lag": 4}]}, 80, 24)
    )
    assert capsys.readouterr().out.count("[red]:smile:\\x1b[2J") == 2


@pytest.mark.slow
def test_bench_compares_a_users_learner_with_others_on_the_same_games(commands):
    Path("mine.py").write_text(
        "from ranbus_agents import Learner\n"
        "class Idle(Learner):\n    def step(self, view): return view.allocation\n"
    )
    words = "bench", "--mvnos", 3, "--rrhs", 5, "--rounds", 30, "--out", "b", "--learner"
    assert "unknown learner 'nwton'" in commands.run(*words, "nwton", status=2)[1]
    out, _ = commands.run(*words, "mine:Idle", "--against", "newton")
    assert re.search(r"mine:Idle +0 of 5 +> 30 ", out)
    rows = json.loads(Path("b/bench.json").read_text())["learners"]
    idle, clean, idle_on_bad, bad = rows[4:]
    assert [row["settled"] for row in rows] == [0, 5] * 4
    assert idle["misplaced"] == idle_on_bad["misplaced"] > 0.01
    assert clean["rounds"] == bad["rounds"]
    assert (clean["time_s"] < bad["time_s"], clean["messages"] < bad["messages"]) == (True, True)
    logs = np.log([game["time_s"] for game in bad["games"]])
    interval = np.exp(stats.t.interval(0.95, 4, logs.mean(), stats.sem(logs)))
    assert [bad["time_s_low"], bad["time_s_high"]] == pytest.approx(interval)
    assert Path("b/learners.png").exists()


@pytest.mark.slow
def test_bench(commands):
    out, _ = commands.run(
        "bench", "--mvnos", 2, "--rrhs", 5, "--rounds", 20, "--seeds", 3, "--out", "b", "--json"
    )
    results = json.loads(out)
    assert [row["transport"] for row in results["latency"]] == ["ipc", "tcp"]
    for row in results["convergence"]:  # the table's figures are where the plotted curves end
        assert row["rounds_to_1e-9"] == len(row["gaps"])
        assert row["rounds_to_settle"] == len(row["misplaced"])
        assert row["misplaced"][-1] <= 1e-4 < min(row["misplaced"][:-1], default=1)
    assert {path.name for path in Path("b").iterdir()} == {
        "bench.json",
        "latency.png",
        "convergence.png",
    }
