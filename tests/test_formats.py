"""Files as each format wrote them, in tests/formats, still open and still mean the same."""

import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

import ranbus
from ranbus.results.export import export
from ranbus.results.report import write_report
from ranbus.results.store.columns import SCHEMAS
from ranbus.studies.sweep.spec import load_sweep
from ranbus.wire.keys import read_key
from support import ROOT, rewind


@pytest.fixture(params=sorted(path.name for path in (ROOT / "tests/formats").iterdir()))
def saved(request):
    return Path(shutil.copytree(ROOT / "tests/formats" / request.param, "saved"))


def test_a_run_folder_opens_whole(saved):
    run = ranbus.load(saved / "run")
    assert (run.status, run.mvnos["users"].to_pylist()[::2]) == ("completed", [120, 40])
    assert all(run.table(name).schema == schema for name, schema in SCHEMAS.items())
    write_report([run], Path("report.html"))
    export(run, Path("export"))


def test_scenarios_give_the_slices_that_they_gave(saved):
    before = ranbus.load(saved / "run")
    for scenario in saved / "scenario.toml", saved / "run/scenario.toml":
        assert ranbus.simulate(scenario, engine="sim").allocation() == pytest.approx(
            before.allocation()
        )


def test_a_run_resumes(saved):
    before = ranbus.load(saved / "run")
    allocation = before.allocation()
    rewind(before.path, 1)
    assert ranbus.resume(before.path).allocation() == pytest.approx(allocation)
    for name, schema in SCHEMAS.items():  # so that other readers take old and new parts as one
        assert all(pq.read_schema(part) == schema for part in (before.path / name).iterdir())
    assert pd.read_parquet(before.path / "slots").misplaced.iloc[-1] < 1e-9


def test_a_steered_run_that_was_killed_opens_from_its_journal_and_resumes():
    folder = shutil.copytree(ROOT / "tests/formats/2/killed", "killed")
    run = ranbus.load(folder)
    assert (run.status, run.mvnos["users"].to_pylist()[0]) == ("interrupted", 77)
    assert run.slices["blocks"].to_numpy().sum() == 200
    assert ranbus.resume(folder).mvnos["users"].to_pylist()[::2] == [77, 40]
    again, resumed = ranbus.simulate(f"{folder}/scenario.toml", engine="sim"), ranbus.load(folder)
    assert again.slices.drop_columns("part") == resumed.slices.drop_columns("part")
    assert all((again.parts(slot) == resumed.parts(slot)).all() for slot in (0, 1))


def test_sweeps_and_keys(saved):
    assert [point.error for point in load_sweep(saved / "sweep.toml").points] == ["", ""]
    assert read_key(saved / "mvno-alpha.public").name == "alpha"


def test_a_later_format_is_refused_by_name(saved):
    for path, read in [
        ("run/summary.json", lambda p: ranbus.load(p.parent)),
        ("mvno-alpha.public", read_key),
    ]:
        (saved / path).write_text(
            json.dumps({**json.loads((saved / path).read_text()), "format": 99})
        )
        with pytest.raises(ranbus.InputError, match="format 99 needs a newer ranbus"):
            read(saved / path)


def test_whatever_takes_the_place_of_a_file_is_synced_first_and_its_folder_after(
    saved, monkeypatch
):
    rewind(saved / "run", 1)
    steps, fsync, replace = [], os.fsync, Path.replace

    def replacing(draft, path):
        if path.exists() or path.name != "empty.parquet":  # a new empty part is easily made again
            steps.append((draft.stat().st_ino, path.parent.stat().st_ino))
        return replace(draft, path)

    monkeypatch.setattr(
        os, "fsync", lambda file: steps.append(os.fstat(file).st_ino) or fsync(file)
    )
    monkeypatch.setattr(Path, "replace", replacing)
    with monkeypatch.context() as patch:
        patch.setattr("ranbus.results.store.folder.FolderStore.close", lambda *_, **__: None)
        ranbus.resume(saved / "run")
    moves = [at for at, step in enumerate(steps) if isinstance(step, tuple)]
    assert len(moves) > 8
    assert all(steps[at] == (steps[at - 1], steps[at + 1]) for at in moves)
    assert (saved / "run/journal").stat().st_ino in steps
