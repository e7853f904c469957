"""Stepping, steering and forking, on each engine."""

import copy
import gc
import json
import pickle
import signal
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import ranbus
from ranbus.wire import codec
from ranbus_agents import Learner
from ranbus_broker import server
from support import (
    WORKED,
    WORKED_EQUILIBRIUM,
    Creeping,
    Remembering,
    alive,
    qp_equilibrium,
    wait_for,
    worked_scenario,
)

SHORT = {"slots": 4, "rounds_per_slot": 7, "positions.sample": 300, "pricing.policy": "adaptive"}
STEPS = [{}, {"users": {"m1": 9}, "price": 12}, {"capacity": [100, 0, 50]}, {"price_weight": 0.3}]


def same(one, other):
    return all(
        one.table(name).equals(other.table(name)) for name in ("slices", "rrhs", "congestion")
    )


@pytest.mark.parametrize(
    ("engine", "learner"), [("sim", "newton"), ("bus", "algorithm-2"), ("solve", None)]
)
def test_steps_and_a_fork_give_the_whole_run_and_a_fork_that_differs_disturbs_nothing(
    engine, learner
):
    keys = {"engine": engine, "learner": learner, "set": SHORT}
    whole = ranbus.simulate("fig14", **keys)
    with ranbus.Session("fig14", **keys) as session:
        slots = [session.step(), session.step()]
        with session.fork() as twin, session.fork(out="other") as other:
            slots[1].allocation[:] = 0  # the caller's own to change
            changed = other.step(users=5, price=1)
            assert [slot.number for slot in session] == [slot.number for slot in twin] == [2, 3]
    assert same(session.run, whole)
    assert same(twin.run, whole)
    assert np.array_equal(slots[0].allocation, whole.allocation(0))
    assert (changed.game.users.tolist(), changed.profit) == ([5] * 3, pytest.approx(15))
    assert (session.run.status, session.run.path, ranbus.load("other").status) == (
        "completed",
        None,
        "interrupted",
    )
    assert np.array_equal(ranbus.load("other").allocation(1), whole.allocation(1))
    assert {path.name for path in Path().iterdir()} == {"runs", "other"}


@pytest.mark.parametrize("engine", ["sim", "bus"])
def test_a_fork_takes_the_state_of_a_users_learner_and_policy_with_it(engine):
    scenario = worked_scenario(
        3, rounds_per_slot=4, learner=Remembering, pricing={"policy": Creeping}
    )
    whole = ranbus.simulate(scenario, engine="sim")
    with ranbus.Session(scenario, engine=engine) as session:
        session.step()
        with session.fork() as twin:
            list(twin), list(session)
    assert same(twin.run, whole)
    assert same(session.run, whole)


def test_on_sim_a_fork_or_a_pickle_has_the_same_faults_to_come():
    whole, session = ranbus.simulate("faulty", engine="sim"), ranbus.Session("faulty")
    session.step(), session.step()
    for twin in session.fork(), pickle.loads(pickle.dumps(session)):
        list(twin)
        assert all(
            twin.run.table(name).equals(whole.table(name)) for name in ("slices", "slots", "events")
        )


def test_a_slot():
    slot = ranbus.Session(worked_scenario(), engine="solve", set={"radio.blocks": 10}).step()
    assert (slot.number, slot.rounds, slot.mvnos, slot.status) == (0, 0, ["m0", "m1"], "completed")
    assert slot.allocation == pytest.approx(np.array(WORKED_EQUILIBRIUM))
    assert slot.load == pytest.approx(np.sum(WORKED_EQUILIBRIUM, axis=0))
    assert slot.congestion == pytest.approx(slot.load / WORKED["capacity"])
    assert (slot.costs.sum(), slot.gap) == pytest.approx((168.685714, 0), abs=1e-6)
    assert slot.profit == pytest.approx(slot.allocation.sum(axis=0) @ WORKED["price"])
    assert slot.blocks.tolist() == [[6, 9, 3], [4, 1, 7]]


def test_an_rrhs_blocks_follow_its_class_and_are_recorded():
    with ranbus.Session("outage", set={"classes.pico.blocks": 51}) as session:
        slot = session.step()
    slices = session.run.slices.to_pandas()
    assert slices.blocks.tolist() == slot.blocks[slot.allocation > 0].tolist()
    assert (
        slot.blocks.sum(axis=0).tolist()
        == session.run.rrhs["blocks"].to_pylist()
        == [100] * 3 + [51, 25]
    )


@pytest.mark.parametrize("engine", ["sim", "bus", "solve"])
def test_replaced_values_are_played_for_one_slot_only(engine):
    scenario = worked_scenario(5, learner="newton", stop_at_gap=1e-12)
    changes = {}, {"users": [120, 9], "price": 12}, *STEPS[2:], {}
    with ranbus.Session(scenario, engine=engine) as session:
        for values, change in zip([*STEPS, {}], changes, strict=True):
            expected = qp_equilibrium(ranbus.Game(**{**WORKED, **change}))
            assert session.step(**values).allocation == pytest.approx(expected, abs=1e-3)
        with pytest.raises(ranbus.InputError, match="all 5 slots are played"):
            session.step()


def test_a_steered_run_resumes_replays_and_goes_on_from_any_slot(commands):
    scenario = worked_scenario(6, rounds_per_slot=5, pricing={"policy": "adaptive"})
    whole = ranbus.Session(scenario)
    with ranbus.Session(scenario, out="out") as session:
        for values in STEPS:
            session.step(**values), whole.step(**values)
    list(whole)
    assert same(ranbus.resume("out"), whole.run)
    Path("out").rename("moved")
    assert same(ranbus.simulate("moved/scenario.toml", engine="sim"), whole.run)
    for source, slot in ("moved", 0), ("moved", 2), (whole.run, 3), ("moved", 6):
        list(again := ranbus.Session.from_run(source, slot))
        assert same(again.run, whole.run)

    commands.run("run", "--from", "moved", "--slot", 4, "--set", "mvno.m0.users=7", "--out", "new")
    new = ranbus.load("new")
    assert new.mvnos["users"].to_pylist()[::2] == [120] * 4 + [7] * 2
    assert new.table("slices", slot=range(4)).equals(whole.run.table("slices", slot=range(4)))
    assert (new.status, new.summary["continues"]["slots"]) == ("completed", 4)


@pytest.mark.parametrize(
    ("slot", "keys", "message"),
    [
        (3, {}, "give a slot from 0 to 2"),
        (1, {"set": {"mvnos.count": 4}}, "other MVNOs, RRHs or clusters"),
        (1, {"out": "out", "overwrite": True}, "this is the run to go on from"),
    ],
)
def test_a_run_that_cannot_be_gone_on_from(slot, keys, message):
    ranbus.simulate("fig14", engine="solve", out="out", set={"slots": 2})
    with pytest.raises(ranbus.InputError, match=message):
        ranbus.Session.from_run("out", slot, **keys)
    assert len(ranbus.load("out").slots) == 2


BAD = [
    ({"users": -1}, "users is -1, but must be from 0"),
    ({"users": [1, float("nan")]}, r"users\[1\] is nan"),
    ({"price": 10**400}, "price is huge"),
    ({"price": 1, "users": {"m3": 1}}, "no MVNO is named 'm3'"),
    ({"capacity": [1, 2]}, "has 2 values, but needs 3: one for each RRH"),
    ({"capacity": 0}, "no RRH has any capacity"),
    ({"price": "12"}, "must be a number, not '12'"),
    ({"price": True}, "must be a number"),
    ({"price_weight": [[1], [2]]}, "must be a number"),
    ({"prices": 1}, "did you mean 'price'"),
]


def test_a_bad_value_leaves_the_session_as_it_was():
    scenario = worked_scenario(2, rounds_per_slot=5, pricing={"policy": Creeping})
    session, clean = ranbus.Session(scenario, out="out"), ranbus.Session(scenario)
    for values, message in BAD:
        with pytest.raises(ranbus.InputError, match=message):
            session.step(**values)
    assert not Path("out/steering.jsonl").exists()
    session.step(users=pd.Series({"m1": np.int64(5)})), clean.step(users=np.array([120, 5]))
    list(session), list(clean)
    assert same(session.run, clean.run)


def test_live(commands):
    Path("mine.py").write_text(
        "import os\nfrom ranbus_agents import Learner\nprint('loaded')\nclass Mine(Learner):\n"
        "    def step(self, view): return os.write(1, b'noise') and view.best_response()\n"
    )
    options = "--set", "rounds_per_slot=3", "--learner", "mine:Mine", "--out", "out"
    process = commands.start("run", "fig14", "--live", *options, stdin=-1)

    def ask(line):
        print(line, file=process.stdin, flush=True)
        return json.loads(process.stdout.readline())

    clean = ranbus.Session("fig14", learner="mine:Mine", set={"rounds_per_slot": 3})
    bad = (
        "",
        "nonsense",
        "[1]",
        '{"users": NaN}',
        '{"price": 1, "price": 2}',
        "[" * 10**5,
        " " * 10**7 + "{}",
    )
    for values in {}, {"users": {"mvno-1": 70}, "price": 3}:
        assert all(set(ask(line)) == {"error"} for line in (*bad, '{"users": {"\\ud800": 1}}'))
        answer, slot = ask(json.dumps(values)), clean.step(**values)
        assert [answer[key] for key in ("slot", "gap", "mvnos", "rrhs")] == [
            slot.number,
            slot.gap,
            slot.mvnos,
            slot.rrhs,
        ]
        assert (answer["users"], answer["blocks"]) == (
            slot.allocation.tolist(),
            slot.blocks.tolist(),
        )
    assert commands.finish(process)[0] == ""
    assert (ranbus.load("out").status, len(ranbus.load("out").slots)) == ("completed", 2)


@pytest.mark.slow
def test_agents_wait_for_the_next_step_and_go_when_the_session_does(commands):
    scenario = worked_scenario(3, rounds_per_slot=3, bus={"dead_after_s": 2, "join_timeout_s": 30})
    before = set(psutil.Process().children(recursive=True))
    session = ranbus.Session(scenario, engine="bus", out="out")
    session.step()
    family = set(psutil.Process().children(recursive=True)) - before
    assert "2 of 2 agents present" in commands.run("watch", "out", "--once")[0]
    time.sleep(2.5)
    assert session.step().allocation.sum(axis=1) == pytest.approx(WORKED["users"])
    assert (len(session.run.table("events")), sum(map(alive, family))) == (0, 3)
    del session
    gc.collect()
    assert (any(map(alive, family)), ranbus.load("out").status) == (False, "interrupted")


def test_agents_and_their_files_go_when_the_program_is_killed(
    commands, tmp_path_factory, monkeypatch
):
    script = "import ranbus; s = ranbus.Session('fig14', engine='bus'); "
    script += "print(s.step(), flush=True); input()"
    monkeypatch.setenv("TMPDIR", str(scratch := tmp_path_factory.mktemp("t")))
    process = commands.program(sys.executable, "-c", script, stdin=-1)
    assert process.stdout.readline().startswith("<Slot 0: completed")
    family = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(signal.SIGKILL)
    wait_for(lambda: not any(map(alive, family)))
    assert (len(family), list(scratch.iterdir())) == (4, [])


def test_the_sockets_carry_no_steered_value_and_no_code(monkeypatch):
    class SecretSauce(Learner):
        def step(self, view):
            return (view.allocation + view.best_response()) / 2

    frames, private = [], {"users": [123.456, 78.9], "price_weight": [0.0234, 0.0876]}
    monkeypatch.setattr(server, "decode", lambda data: frames.append(data) or codec.decode(data))
    monkeypatch.setattr(
        server, "encode", lambda one: frames.append(codec.encode(one)) or frames[-1]
    )
    with ranbus.Session(
        worked_scenario(rounds_per_slot=9), engine="bus", learner=SecretSauce
    ) as session:
        assert session.step(**private).allocation.sum(axis=1) == pytest.approx(private["users"])
    secrets = [b"best_response", b"cloudpickle"]
    for value in np.ravel(list(private.values())):
        secrets += [np.array(value, order).tobytes() for order in ("<f8", ">f8")] + [
            str(value).encode()
        ]
    assert len(frames) > 30
    assert max(map(len, frames)) < 250
    assert not any(secret in frame for secret in secrets for frame in frames)


def test_a_class_from_a_function_resumes_and_plays_in_parallel_clusters():
    class Local(Remembering):
        def open(self, view):
            self.moves = 0
            return super().open(view)

    keys = {"learner": Local, "engine": "sim", "set": {**SHORT, "clusters.count": 2}}
    with ranbus.Session("fig14", out="out", **keys) as session:
        assert [session.step().cluster for _ in range(5)] == [0, 0, 0, 0, 1]
    assert same(ranbus.resume("out"), ranbus.simulate("fig14", jobs=2, **keys))


def test_what_cannot_be_sent_or_copied_says_so_and_harms_nothing():
    class Locked(Remembering):
        def __init__(self):
            self.lock = threading.Lock()

    for engine in "sim", "bus":
        with ranbus.Session(
            worked_scenario(2, rounds_per_slot=2), learner=Locked, engine=engine
        ) as session:
            session.step()
            with pytest.raises(ranbus.InputError, match="cannot pickle"):
                session.fork()
            assert session.step().number == 1
    with pytest.raises(ranbus.InputError, match="name or its class"):
        ranbus.Session("fig14", learner=Locked())


def test_a_slot_round_by_round():
    scenario = worked_scenario(2, rounds_per_slot=4)
    whole, session = ranbus.simulate(scenario, engine="sim"), ranbus.Session(scenario)
    rounds = [session.open_slot()] + [session.step_round() for _ in range(4)]
    assert [(one.number, bool(one.slot)) for one in rounds] == [
        (0, False),
        (1, False),
        (2, False),
        (3, False),
        (3, True),
    ]
    assert np.array_equal([one.congestion for one in rounds[:4]], whole.congestion()[:4])

    session.open_slot(users={"m1": 30})
    with pytest.raises(ranbus.InputError, match="'m1': it sums to 60, but the MVNO has 30 users"):
        session.step_round({"m1": [0, 0, 60]})
    assert session.step_round({"m1": [0, 0, 30]}).allocation[1].tolist() == [0, 0, 30]
    assert np.array_equal(copy.deepcopy(session).step().allocation, session.step().allocation)
    assert session.run.allocation()[1].tolist() == [0, 0, 30]
    assert "round by round" in session.run.summary["not_reproducible"]


@pytest.mark.parametrize("engine", ["sim", "bus"])
def test_each_mvno_has_its_own_learner(engine):
    scenario = worked_scenario(
        rounds_per_slot=4, step=0.3, mvnos={"count": 2, "users": 200, "learner": "best-response"}
    )
    scenario["mvno"][1] |= {"learner": "algorithm-2", "step": 0.1}
    run = ranbus.simulate(scenario, engine=engine)
    assert (
        run.mvnos["learner"].to_pylist() == ["exponential", "algorithm-2"] + ["best-response"] * 2
    )
    assert run.summary["learner"] == "exponential, algorithm-2, best-response"
    session = ranbus.Session(scenario)
    rounds = [session.open_slot()] + [session.step_round() for _ in range(3)]
    moved = np.diff([one.allocation for one in rounds], axis=0).any(axis=2)
    assert moved.tolist() == [[True, True, turn, not turn] for turn in (True, False, True)]
    marginal = rounds[0].game.marginal_costs(rounds[0].allocation)
    for seat, step in enumerate([0.3, 0.1]):
        shares = np.exp(-step * marginal[seat])
        assert rounds[1].allocation[seat] == pytest.approx(
            WORKED["users"][seat] * shares / shares.sum()
        )
    assert np.array_equal(rounds[-1].allocation, run.allocation())


def test_a_mix_that_cannot_work_is_refused():
    with pytest.raises(
        ranbus.InputError, match=r"mvno\[1\].learner: newton and exponential cannot play together"
    ):
        ranbus.Session(worked_scenario(), set={"mvno.m1.learner": "newton"})


def test_a_sweep_in_one_call_needs_no_dask_and_leaves_no_file(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    grid = {"learner": ["newton", Remembering]}
    study = ranbus.sweep(
        {"scenario": worked_scenario(rounds_per_slot=3), "method": "learn", "grid": grid}, workers=1
    )
    assert [name.rpartition(":")[2] for name in study.runs["learner"].to_pylist()] == [
        "newton",
        "Remembering",
    ]
    assert study.runs["gap"][0].as_py() < 1e-9 < study.runs["gap"][1].as_py()
    assert (len(study.plot().axes), list(Path().iterdir())) == (2, [])
