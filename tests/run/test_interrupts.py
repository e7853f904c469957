"""Ctrl-C takes a session back to the start of its slot, and nothing of that attempt remains."""

import json
import os
import random
import signal
import sys
import threading
import time
from pathlib import Path

import psutil
import pytest

import ranbus
from ranbus.results.store.folder import FolderStore
from ranbus.run.engines import bus
from ranbus.run.record import slot_entries
from support import Creeping, Remembering, alive, worked_scenario

SAME = "slices", "rrhs", "congestion", "scores", "events", "positions"


class Hanging(Remembering):
    """Stops in the middle of slot 1 for as long as the file `hang` exists."""

    def step(self, view):
        while view.slot == 1 and view.steps == 2 and Path("hang").exists():
            Path("hanging").touch()
            time.sleep(0.01)
        return super().step(view)


def press_ctrl_c():
    os.kill(os.getpid(), signal.SIGINT)


def interrupt_a_step(session, at_round=2, **values):
    session.watch(lambda record: record.round == at_round and press_ctrl_c())
    left = session.slots_left
    with pytest.raises(KeyboardInterrupt):
        session.step(**values)
    session.watch(lambda _: None)
    assert session.slots_left == left


def assert_same(run, whole, tables=SAME):
    assert [name for name in tables if not run.table(name).equals(whole.table(name))] == []
    assert run.rounds["gap"].equals(whole.rounds["gap"])
    assert (run.status, run.summary["warnings"]) == (whole.status, whole.summary["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize("out", [None, "out"])
@pytest.mark.parametrize("engine", ["sim", "bus"])
@pytest.mark.parametrize("learner", ["algorithm-2", Hanging])
def test_each_slot_is_played_again_as_if_for_the_first_time(learner, engine, out, monkeypatch):
    monkeypatch.setattr(slot_entries, "_CHUNK_VALUES", 1)  # so that rounds are in the journal
    scenario = worked_scenario(3, rounds_per_slot=5, learner=learner, pricing={"policy": Creeping})
    before = set(psutil.Process().children(recursive=True))
    list(whole := ranbus.Session(scenario))
    with ranbus.Session(scenario, engine=engine, out=out) as session:
        for number in range(3):
            interrupt_a_step(session)
            assert len(session.run.slots) == number
            assert session.step().number == number
    assert_same(session.run, whole.run)
    assert not any(map(alive, set(psutil.Process().children(recursive=True)) - before))


def test_faults_on_sim_play_out_as_they_would_have():
    list(whole := ranbus.Session("faulty"))
    session = ranbus.Session("faulty")
    while session.slots_left:
        interrupt_a_step(session, at_round=200)
        session.step()
    assert_same(session.run, whole.run, (*SAME, "slots", "rounds", "mvnos"))


@pytest.mark.slow
def test_a_learner_that_hangs_on_the_bus_keeps_what_it_knew_as_the_slot_began(monkeypatch):
    monkeypatch.setattr(bus, "_IDLE_S", 60)  # so that the fork comes before the new agents join
    scenario = worked_scenario(3, rounds_per_slot=5, learner=Hanging)
    list(whole := ranbus.Session(scenario))

    def press_once_it_hangs():
        while not Path("hanging").exists():
            time.sleep(0.01)
        time.sleep(1.2)  # longer than a heartbeat, so that the agent counts as busy
        press_ctrl_c()

    Path("hang").touch()
    with ranbus.Session(scenario, engine="bus") as session:
        session.step()
        threading.Thread(target=press_once_it_hangs, daemon=True).start()
        with pytest.raises(KeyboardInterrupt):
            session.step()
        Path("hang").unlink()
        with session.fork() as twin:
            list(twin), list(session)
    assert_same(session.run, whole.run)
    assert_same(twin.run, whole.run)


def test_the_values_and_moves_of_an_interrupted_slot_are_forgotten():
    scenario = worked_scenario(3, rounds_per_slot=5)
    whole, session = ranbus.Session(scenario), ranbus.Session(scenario, out="out")
    whole.step(price=3), session.step(price=3)
    interrupt_a_step(session, price=99)
    session.open_slot(users=7)
    session.step_round({"m1": [0, 0, 7]})
    interrupt_a_step(session)
    with pytest.raises(ranbus.InputError, match="no slot is open"):
        session.step_round()
    for one in whole, session:
        one.step(), one.step(price=4)
    assert session.run.text_of("steering.jsonl") == whole.run.text_of("steering.jsonl")
    assert session.run.summary["not_reproducible"] is None
    assert_same(ranbus.simulate("out/scenario.toml", engine="sim"), whole.run)


def test_an_interrupt_that_a_learner_swallows_or_disguises_still_counts():
    class Deaf(Hanging):
        reactions = []

        def step(self, view):
            if self.reactions:
                try:
                    press_ctrl_c()
                except KeyboardInterrupt:
                    if self.reactions.pop() == "disguise":  # as a compiled kernel does
                        raise SystemError from None
            return super().step(view)

    scenario = worked_scenario(2, rounds_per_slot=5, learner=Deaf)
    list(whole := ranbus.Session(scenario))
    session = ranbus.Session(scenario)
    for reaction in "swallow", "disguise":
        Deaf.reactions.append(reaction)
        interrupt_a_step(session, at_round=None)
        session.step()
    assert_same(session.run, whole.run)


def test_a_slot_that_is_being_recorded_is_kept_whole(monkeypatch):
    scenario = worked_scenario(2, rounds_per_slot=5)
    list(whole := ranbus.Session(scenario))
    session, add = ranbus.Session(scenario, out="out"), FolderStore.add

    def add_and_press(store, entry):
        add(store, entry)
        if entry.kind == 2:
            press_ctrl_c()

    monkeypatch.setattr(FolderStore, "add", add_and_press)
    for left in 1, 0:
        with pytest.raises(KeyboardInterrupt):
            session.step()
        assert session.slots_left == left
    assert_same(session.run, whole.run)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.slow
def test_a_session_that_cannot_go_back_closes_and_says_why():
    class Locked(Hanging):
        def __init__(self):
            self.lock = threading.Lock()

    for engine in "sim", "bus":
        session = ranbus.Session(worked_scenario(2), learner=Locked, engine=engine)
        session.step()
        session.watch(lambda _: press_ctrl_c())
        with pytest.raises(KeyboardInterrupt) as raised:
            session.step()
        assert "cannot be copied" in raised.value.__notes__[0]
        assert (session.slots_left, session.run.status) == (0, "interrupted")


def test_without_interruptible_nothing_is_copied_and_ctrl_c_closes():
    class Uncopied(Hanging):
        def __deepcopy__(self, memo):
            sys.exit("copied")

    session = ranbus.Session(worked_scenario(2), learner=Uncopied, interruptible=False)
    session.watch(lambda _: press_ctrl_c())
    with pytest.raises(KeyboardInterrupt):
        session.step()
    assert (session.slots_left, session.run.status) == (0, "interrupted")


@pytest.mark.slow
def test_leaving_a_with_block_by_ctrl_c_leaves_a_run_that_resumes():
    scenario = worked_scenario(3, rounds_per_slot=5)
    session = ranbus.Session(scenario, engine="bus", out="out")
    session.watch(lambda record: record.slot == 1 and press_ctrl_c())
    with pytest.raises(KeyboardInterrupt), session:
        list(session)
    assert json.loads(Path("out/summary.json").read_text())["status"] == "interrupted"
    assert_same(ranbus.resume("out"), ranbus.simulate(scenario, engine="sim"))


@pytest.mark.parametrize(
    ("engine", "scenario", "interrupts"),
    [
        ("sim", "day", 40),
        ("solve", "downtown", 40),
        pytest.param("sim", "downtown", 40, marks=pytest.mark.slow),
        pytest.param("bus", "day", 15, marks=pytest.mark.slow),
    ],
)
@pytest.mark.timeout(240, method="thread")  # the usual method needs SIGALRM too
def test_ctrl_c_at_random_moments(engine, scenario, interrupts):
    keys = {"set": {"slots": 60, "positions.sample": 500}}
    whole = ranbus.Session(scenario, engine=engine.replace("bus", "sim"), **keys)
    whole.step()
    started = time.perf_counter()
    step_s = (list(whole) and time.perf_counter() - started) / 59
    draw, caught = random.Random(0), 0
    session = ranbus.Session(scenario, engine=engine, out="out", **keys)
    signal.signal(signal.SIGALRM, lambda *_: press_ctrl_c())
    try:
        while session.slots_left and caught < interrupts:
            try:
                signal.setitimer(signal.ITIMER_REAL, draw.uniform(1e-5, 1.5 * step_s))
                session.step()
                signal.setitimer(signal.ITIMER_REAL, 0)
            except KeyboardInterrupt:
                caught += 1
                if engine == "bus" and session.slots_left:
                    session.step()  # or every later interrupt would find the agents starting
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
    list(session)
    assert caught > 5
    assert_same(session.run, whole.run)
