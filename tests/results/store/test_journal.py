"""Whatever befalls the journal, the run resumes to the same slices."""

import os
import shutil
import sys
from pathlib import Path

import duckdb
import pandas as pd
import polars
import pytest

import ranbus
from ranbus.results.store import folder as store
from ranbus.results.store import parts
from ranbus.results.store.columns import SCHEMAS
from support import wait_for, worked_scenario

SCENARIO = worked_scenario(
    3, rounds_per_slot=2, learner="algorithm-2", pricing={"policy": "adaptive"}
)
KEPT = "slices", "scores", "rrhs", "congestion"


def is_unbroken(run, whole):
    same = all(run.table(name).equals(whole.table(name)) for name in KEPT)
    return same and len(pd.read_parquet(run.path / "slices")) == len(whole.slices)


def test_a_journal_cut_at_any_byte():
    whole = ranbus.simulate(SCENARIO, engine="sim")
    with ranbus.Session(SCENARIO, out="live") as session:
        session.step(), session.step()
        shutil.copytree("live", "killed")
    (journal,) = Path("killed/journal").iterdir()
    data, counts = journal.read_bytes(), []
    for cut in range(len(data) + 1):
        journal.write_bytes(data[:cut])
        counts.append(ranbus.load("killed").finished.get(0, 0))
    assert (counts == sorted(counts), counts[-2:], set(counts)) == (True, [1, 2], {0, 1, 2})
    edge = counts.index(1)
    for cut in 0, 5, 200, edge - 1, edge, edge + 9, len(data) - 1, len(data):
        for tail in b"", bytes(300), b"\xff" * 9:  # as a power cut may leave
            journal.write_bytes(data[:cut] + tail)
            assert is_unbroken(
                ranbus.resume(shutil.copytree("killed", f"{cut}-{len(tail)}")), whole
            )


def test_a_kill_between_any_two_changes_to_the_folder(monkeypatch):
    whole, states = ranbus.simulate(SCENARIO, engine="sim"), []
    monkeypatch.setattr(store, "_SEAL_BYTES", 3000)

    def copying(change):
        def and_copy(*arguments, **options):
            change(*arguments, **options)
            if Path("out/summary.json").exists():
                states.append(shutil.copytree("out", f"state-{len(states)}"))

        return and_copy

    with monkeypatch.context() as patched:
        for module, name in (store, "put_in_place"), (parts, "put_in_place"), (store, "_write_all"):
            patched.setattr(module, name, copying(getattr(module, name)))
        ranbus.simulate(SCENARIO, engine="sim", out="out")
    assert len(list(Path("out/slots").glob("c*"))) == 2 < len(states) / 10
    for state in states:
        assert is_unbroken(ranbus.resume(state), whole)


def test_a_long_run_is_a_few_files_that_other_tools_read():
    run = ranbus.simulate("fig14", engine="solve", set={"slots": 1200, "positions.sample": 500})
    assert sum(path.is_file() for path in run.path.rglob("*")) < 40
    assert "slots" not in run.about
    assert run.summary["slots"] == run.slots.to_pylist()
    assert run.table("rrhs", slot=1100).equals(run.rrhs.slice(11_000, 10))
    for name in SCHEMAS:
        folder = run.path / name
        ((counted,),) = duckdb.sql(f"select count(*) from '{folder}/*.parquet'").fetchall()
        assert (
            counted
            == len(pd.read_parquet(folder))
            == len(polars.read_parquet(folder))
            == len(run.table(name))
        )


def test_an_idle_sessions_last_slot_reaches_the_disk(monkeypatch):
    synced = []
    with ranbus.Session(SCENARIO, out="out") as session:
        monkeypatch.setattr(os, "fsync", lambda file: synced.append(os.fstat(file).st_ino))
        session.step(price=1)
        files = Path("out/steering.jsonl"), *Path("out/journal").iterdir()
        wait_for(lambda: synced[-2:] == [file.stat().st_ino for file in files])


@pytest.mark.parametrize("cut", [1, 12, 30])
def test_a_steering_line_that_was_cut_short_is_of_no_slot(cut):
    with ranbus.Session(SCENARIO, out="out") as session:
        session.step(price=1)
    with Path("out/steering.jsonl").open("a") as file:
        file.write('{"cluster": 0, "slot": 1, "price": [2, 2, 2]}'[:cut])
    assert ranbus.resume("out").rrhs["price"].to_pylist()[:3] == [1] * 3


def test_a_folder_whose_run_was_stopped_as_it_began_can_be_overwritten(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("ranbus.results.store.folder.FolderStore.seal_all", lambda _: sys.exit())
        with pytest.raises(SystemExit):
            ranbus.simulate("starter", engine="sim", out="run")
    assert not Path("run/summary.json").exists()
    assert ranbus.simulate("starter", engine="sim", out="run", overwrite=True).status == "completed"
