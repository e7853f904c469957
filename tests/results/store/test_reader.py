"""Reading a run's folder."""

import ranbus
from support import worked_scenario


def test_a_run_with_a_relative_path_still_reads_from_another_working_folder(monkeypatch, tmp_path):
    run = ranbus.simulate(worked_scenario(2), engine="solve", out="out")
    monkeypatch.chdir(tmp_path.parent)
    assert (len(run.slots), len(run.slices)) == (2, 12)
    assert "rounds_per_slot" in run.text_of("scenario.toml")
