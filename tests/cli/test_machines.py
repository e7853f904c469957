"""What users' own machines do to a run: damaged caches, odd paths, other programs' settings."""

import json
import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import duckdb
import polars
import pytest

import ranbus
from ranbus.results.store.files import put_in_place
from ranbus.run.options import RunOptions
from ranbus.wire.keys import read_key, secret_path
from support import GATE, ROOT, finished_slots, wait_for, worked_scenario, write_scenario

QUICK = "fig14", "--engine", "sim", "--set", "slots=2"
LIMIT = "from ranbus import limits; from ranbus_agents.slot_state import _gap_if_possible as gap; "
LIMIT += (
    "import numpy as np; print(gap(np.ones(1), np.ones(1), 0.0, np.ones(1), np.full(1, 9.0), None))"
)


def env(**variables):
    return {**os.environ, **{key: str(value) for key, value in variables.items()}}


@pytest.mark.slow
def test_a_damaged_or_outdated_kernel_cache_is_compiled_again(commands, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    for package in "ranbus", "agents/ranbus_agents":
        shutil.copytree(
            ROOT / package, Path(package).name, ignore=shutil.ignore_patterns("__pycache__")
        )

    def answer():
        return float(commands.finish(commands.program(sys.executable, "-c", LIMIT))[0])

    assert answer() == 0
    for suffix in "nbc", "nbi":
        files = list(Path().glob(f"ranbus_agents/**/*.{suffix}"))
        for file in files:
            file.write_bytes(b"")
        assert answer() == 0
        assert files
        assert all(file.stat().st_size for file in files)
    with Path("ranbus/limits.py").open("a") as file:
        file.write("CONGESTION = 5.0\n")
    assert answer() == -1


@pytest.mark.parametrize("learner", ["exponential", "newton", "algorithm-2"])
@pytest.mark.slow
def test_with_the_compiler_switched_off(commands, learner):
    keys = {"positions.sample": 50, "slots": 2, "rounds_per_slot": 8}
    options = [word for key in keys for word in ("--set", f"{key}={keys[key]}")]
    options += "--learner", learner, "--out", "out"
    assert commands.run("run", "fig14", *options, env=env(NUMBA_DISABLE_JIT=1))[1] == ""
    compiled = ranbus.simulate("fig14", engine="sim", learner=learner, set=keys)
    assert ranbus.load("out").allocation() == pytest.approx(compiled.allocation(), rel=1e-12)


@pytest.mark.parametrize(("option", "folder"), [("run-12:30", "run-12:30"), ("~/r", "home/r")])
@pytest.mark.slow
def test_folders_that_look_like_something_else(commands, option, folder):
    Path("home").mkdir()
    variables = env(HOME=Path("home").absolute())
    commands.run("run", *QUICK, f"--out={option}", env=variables)
    commands.run("export", option, env=variables)
    assert len(ranbus.load(folder).slices) == 60


@pytest.mark.slow
def test_figures_do_not_depend_on_the_users_matplotlib(commands):
    Path("matplotlibrc").write_text("text.usetex: True\nsavefig.dpi: 1\nfigure.facecolor: red\n")
    commands.run("run", *QUICK, "--out", "theirs", env=env(MPLBACKEND="inline"))
    Path("matplotlibrc").unlink()
    commands.run("run", *QUICK, "--out", "ours")
    assert Path("theirs/convergence.png").read_bytes() == Path("ours/convergence.png").read_bytes()


def test_a_figure_that_cannot_be_written_does_not_fail_the_run(commands):
    ranbus.simulate("fig14", engine="sim", out="out")
    Path("out/convergence.png").mkdir()
    out, err = commands.run("run", "--resume", "out")
    assert ("completed" in out, "figure:" in out) == (True, False)
    assert "convergence.png could not be drawn" in err


def talkative():
    Path("mine.py").write_text(
        "from ranbus_agents import Learner\nprint('loaded')\nclass Mine(Learner):\n"
        "    def step(self, view): return print('x' * 999, flush=True) or view.allocation\n"
    )
    return "--learner", "mine:Mine"


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["sim", "bus"])
def test_a_run_plays_on_when_nobody_reads(engine):
    words = [sys.executable, "-m", "ranbus", "run", "fig14", "--engine", engine, "--out", "out"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen([*words, *talkative()], **pipes) as process:
        process.stdout.readline()
        process.stdout.close()
    assert (process.returncode, ranbus.load("out").status) == (0, "completed")


def test_what_a_learner_prints_is_not_in_the_json(commands):
    out, err = commands.run("run", *QUICK, *talkative(), "--json")
    assert (json.loads(out)["status"], err.count("loaded")) == ("completed", 1)


def one_line(words, status, **options):
    process = subprocess.run(
        list(map(str, words)), stderr=subprocess.PIPE, text=True, check=False, **options
    )
    (line,) = [line for line in process.stderr.splitlines() if "%" not in line]
    assert (process.returncode, line[:7]) == (status, "error: ")
    return line


RANBUS = sys.executable, "-m", "ranbus"
# Root ignores permissions, unless it gives up the capability to.
PLAIN_USER = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
PLAIN_USER *= os.geteuid() == 0


@pytest.mark.slow
def test_failures_that_are_no_bugs_take_one_line():
    with Path("/dev/full").open("w") as full:
        line = one_line([*RANBUS, "scenarios"], 1, stdout=full)
    assert line == "error: standard output: No space left on device"

    ranbus.simulate("fig14", engine="sim", out="out")
    Path("out").chmod(0o555)
    for words in (
        ["run", *QUICK, "--out", "out/new"],
        ["report", "out"],
        ["keys", "out/k", "--broker"],
    ):
        assert "Permission denied" in one_line([*PLAIN_USER, *RANBUS, *words], 2)


@pytest.mark.parametrize("megabytes", [1024, 1200], ids=["none is left", "a little is left"])
def test_no_memory(megabytes):
    def limited():
        resource.setrlimit(resource.RLIMIT_DATA, (megabytes << 20, megabytes << 20))

    sizes = "--set", "sites.count=20000", "--set", "mvnos.count=2500", "--set", "positions.sample=5"
    words = [*RANBUS, "run", *QUICK, *sizes, "--set", "sites.per_km2=1e5", "--out", "out"]
    line = one_line(words, 1, preexec_fn=limited)
    assert "out of memory" in line
    assert line.endswith("failed after 0 slots, which are in out")
    assert ranbus.load("out").status == "failed"


def test_a_run_without_memory_does_no_more_work_and_resumes():
    scenario = worked_scenario(3, rounds_per_slot=2)
    with ranbus.Session(scenario, engine="sim", out="out") as session:
        session.step()
        session.watch(lambda _: bytearray(1 << 62))
        with pytest.raises(MemoryError):
            session.step()
    failed = ranbus.load("out")
    assert (failed.status, len(failed.slots), "timing" in failed.about) == ("failed", 1, False)
    assert ranbus.resume("out").slices.equals(ranbus.simulate(scenario, engine="sim").slices)


def test_other_readers_see_only_the_finished_slots_of_a_killed_run(commands):
    # With many RRHs, rounds go to disk long before their slot ends.
    Path("mine.py").write_text(
        "import os, time\nfrom ranbus_agents import Learner\nclass Mine(Learner):\n"
        "    def step(self, view):\n"
        "        if view.slot and view.steps == 250: os.kill(os.getpid(), 9)\n"
        "        return view.allocation\n"
    )
    keys = "sites.count=4000", "positions.sample=20", "sites.per_km2=1e3", "rounds_per_slot=300"
    options = [word for key in keys for word in ("--set", key)]
    commands.run("run", *QUICK, *options, "--learner", "mine:Mine", "--out", "out", status=-9)
    assert (len(ranbus.load("out").rounds), len(polars.read_parquet("out/rounds"))) == (300, 300)
    assert duckdb.sql("select count(*), max(slot) from 'out/rounds/*.parquet'").fetchall() == [
        (300, 0)
    ]
    assert len(polars.read_parquet("out/rounds/*")) == 300


def held_run(commands, **options):
    Path("gate.py").write_text(GATE)
    Path("gate-1").touch()
    scenario = write_scenario(
        worked_scenario(2, rounds_per_slot=2, pricing={"policy": "gate:Gate"})
    )
    process = commands.start("run", scenario, "--engine", "sim", "--out", "out", **options)
    wait_for(lambda: finished_slots("out") or process.poll())
    return process


def status_seen(commands, *prefix, **options):
    script = "import ranbus; print(ranbus.load('out').status)"
    return commands.finish(commands.program(*prefix, sys.executable, "-c", script, **options))[0]


def test_a_reader_who_may_not_write_sees_that_a_run_is_live(commands):
    process = held_run(commands)
    Path("out/.lock").chmod(0o444)
    assert status_seen(commands, *PLAIN_USER) == "running\n"
    process.kill()
    commands.finish(process, -9)
    assert status_seen(commands, *PLAIN_USER) == "interrupted\n"


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.slow
def test_a_file_system_with_no_locks(commands):
    source = "#include <errno.h>\nint flock(int file, int how) { errno = ENOLCK; return -1; }"
    compile_it = ["cc", "-shared", "-fPIC", "-x", "c", "-", "-o", "nolocks.so"]
    subprocess.run(compile_it, input=source, text=True, check=True)
    options = {"env": env(LD_PRELOAD=Path("nolocks.so").absolute())}
    process = held_run(commands, **options)
    assert status_seen(commands, **options) == "running\n"
    assert (
        f"as process {process.pid}"
        in commands.run("run", "--resume", "out", status=2, **options)[1]
    )
    process.kill()
    commands.finish(process, -9)
    assert status_seen(commands, **options) == "interrupted\n"
    Path("gate-1").unlink()
    commands.run("run", "--resume", "out", **options)


@pytest.mark.slow
def test_names_that_differ_only_by_case_or_are_devices_get_files_of_their_own(commands):
    scenario = worked_scenario(name="Aux", rounds_per_slot=2)
    for mvno, name in zip(scenario["mvno"], ["Alpha", "alpha"], strict=True):
        mvno["name"] = name
    write_scenario(scenario)
    for _ in range(2):
        commands.run("keys", "keys", "--scenario", "scenario.toml")
    commands.run("run", "scenario.toml", "--keys", "keys", "--start-method", "spawn")
    (folder,) = Path("runs").iterdir()
    assert folder.name.startswith("Aux-")
    assert len({path.name.lower() for path in Path("keys").glob("mvno-*")}) == 4
    assert len({path.name.lower() for path in folder.glob("logs/agent-*")}) == 2
    assert read_key(secret_path(Path("keys"), "mvno", "alpha")).name == "alpha"


def test_macos_spawns_unless_told_to_fork(monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    assert [RunOptions(start_method=method).forks for method in (None, "fork")] == [False, True]


def test_on_windows_a_summary_is_replaced_once_its_reader_lets_go(monkeypatch):
    replace, refusals = Path.replace, [PermissionError()] * 3

    def held_open(draft, path):
        if refusals:
            raise refusals.pop()
        return replace(draft, path)

    Path("draft").write_text("new")
    monkeypatch.setattr(Path, "replace", held_open)
    with pytest.raises(PermissionError):
        put_in_place(Path("draft"), Path("summary.json"))
    monkeypatch.setattr(sys, "platform", "win32")
    put_in_place(Path("draft"), Path("summary.json"))
    assert Path("summary.json").read_text() == "new"
