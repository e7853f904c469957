"""A fork shares its parent's past, and yet is independent of it."""

import shutil
import tracemalloc
from pathlib import Path

import pandas as pd
import pytest

import ranbus
from ranbus.results.store import folder as store
from ranbus.results.store.columns import SCHEMAS
from support import worked_scenario

SCENARIO = worked_scenario(12, rounds_per_slot=3, learner="algorithm-2")


def played(session, slots):
    for _ in range(slots):
        session.step(price=session.slots_left)
    return session


def assert_same(run, whole):
    assert [name for name in SCHEMAS if not run.table(name).equals(whole.table(name))] == []
    assert run.text_of("steering.jsonl") == whole.text_of("steering.jsonl")


@pytest.fixture(autouse=True)
def _sealing_often(monkeypatch):
    monkeypatch.setattr(store, "_SEAL_BYTES", 6000)


@pytest.mark.parametrize("parent", [None, "run-12:30 ~é"])
@pytest.mark.parametrize("child", [None, "child"])
@pytest.mark.parametrize("grandchild", [None, "grandchild"])
def test_a_fork_stays_whole_whatever_becomes_of_its_parent(parent, child, grandchild):
    whole = played(ranbus.Session(SCENARIO), 12).run
    first = played(ranbus.Session(SCENARIO, out=parent), 7)
    second = first.fork(out=child)
    assert second.run.summary["continues"]["slots"] == 7
    first.step(price=99), first.close()
    if parent:  # another run takes its place, with parts of the same names
        list(ranbus.Session(SCENARIO, out=parent, overwrite=True, learner="exponential"))
    third = played(second, 2).fork(out=grandchild)
    assert_same(played(second, 3).run, whole)
    for folder in filter(None, (parent, child)):
        shutil.rmtree(folder)
    assert_same(played(third, 3).run, whole)
    if grandchild:
        assert len(pd.read_parquet("grandchild/slices")) == len(whole.slices)
        assert ranbus.simulate("grandchild/scenario.toml", engine="sim").slices == whole.slices


def test_a_forks_folder_links_to_the_parts_and_resumes_if_it_is_killed():
    whole = ranbus.simulate(SCENARIO, engine="sim")
    with ranbus.Session(SCENARIO, out="parent") as session:
        [session.step() for _ in range(7)]
        with session.fork(out="child"):
            parts = list(Path("parent").glob("*/c*.parquet"))
            assert len(parts) > 10
            assert all(part.samefile(Path("child", *part.parts[1:])) for part in parts)
            shutil.copytree("child", "killed")
    assert ranbus.load("killed").finished == {0: 7}
    assert ranbus.resume("killed").slices == whole.slices


@pytest.mark.parametrize("out", [None, "out"])
def test_a_fork_takes_no_more_memory_after_many_slots(out, monkeypatch):
    monkeypatch.setattr(store, "_SEAL_BYTES", 1 << 20)
    session, peaks = ranbus.Session("fig14", engine="solve", out=out, set={"slots": 400}), []
    for slots in 5, 300:
        [session.step() for _ in range(slots)]
        tracemalloc.start()
        session.fork()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    session.close()
    assert peaks[1] < peaks[0] + 100_000  # the 300 slots take 4 MB


def test_forks_in_any_cluster_of_a_run_that_goes_on_from_another():
    keys = {"set": {"slots": 3, "rounds_per_slot": 4, "clusters.count": 2}, "engine": "sim"}
    whole = ranbus.simulate("fig14", **keys)
    session = ranbus.Session.from_run(whole, 1, out="out")
    while session.slots_left:
        list(twin := session.fork())
        assert (twin.run.slices, twin.run.status) == (whole.slices, "completed")
        session.step()
    assert session.fork().run.slices == whole.slices


def test_a_fork_says_that_its_past_had_moves_by_hand():
    session = ranbus.Session(SCENARIO)
    session.open_slot()
    session.step_round({"m1": [0, 0, 60]})
    session.step()
    list(twin := session.fork())
    assert "round by round" in twin.run.summary["not_reproducible"]
