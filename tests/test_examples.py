"""The examples that ship with the manual run as they stand."""

import re
import sys

import nbformat
import pytest
from nbclient import NotebookClient

import ranbus
from support import ROOT


def test_the_live_controller_steers_each_slot_after_the_first(commands):
    program = commands.program(sys.executable, ROOT / "agents/examples/controller.py")
    out, err = commands.finish(program)
    run = ranbus.load(re.search(r"run folder: (.*)", err)[1])
    assert (run.status, len(run.slots), len(out.splitlines())) == ("completed", 4, 4)
    first, second = (run.table("rrhs", slot=slot).to_pandas() for slot in (0, 1))
    moved = first.price + 20 * (first.congestion - first.congestion.mean())
    assert abs(second.price - moved).max() < 1e-9 < abs(second.price - first.price).max()


@pytest.mark.slow
def test_the_notebook_in_a_real_kernel(monkeypatch, tmp_path):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(ROOT / "docs/notebook.ipynb", 4)
    NotebookClient(notebook, timeout=200, kernel_name="python3").execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = [output["data"] for output in outputs if "data" in output]
    assert sum("image/png" in data for data in shown) == 2
    assert any("completed, with 6 of 6 slots" in data.get("text/html", "") for data in shown)
    assert "the bus gave the same slices: True" in "".join(one.get("text", "") for one in outputs)
