"""Each row of the latency benchmark names the client that its agents really use."""

import json
import sys
from pathlib import Path

import psutil
import pytest

from ranbus.cli.bench import bench
from ranbus.run.options import RunOptions
from ranbus.run.plan import prepare
from ranbus.run.session import Session
from ranbus.studies.bench.plots import latency_figure


def uses_libzmq(bind):
    """Whether an agent's process of a session on the bus has libzmq's threads."""
    before = psutil.Process().children(recursive=True)
    with Session.over((prepare("outage"), RunOptions(bind=bind))) as session:
        session.step()
        return any(
            name.read_text().startswith("ZMQbg")
            for child in psutil.Process().children(recursive=True)
            if child not in before
            for name in Path(f"/proc/{child.pid}/task").glob("*/comm")
        )


@pytest.mark.skipif(sys.platform != "linux", reason="it reads threads' names from /proc")
def test_the_table_the_json_and_the_plot_name_the_client(capsys):
    bench("latency", mvnos="2", rrhs="3", rounds=5, out=Path("b"))
    rows = json.loads(Path("b/bench.json").read_text())["latency"]
    assert [row["client"] for row in rows] == ["plain socket", "libzmq"]
    assert [uses_libzmq(bind) for bind in (None, "tcp://127.0.0.1:0")] == [False, True]
    table = " ".join(capsys.readouterr().out.split())
    (legend,) = latency_figure(rows).legends
    for row, label in zip(rows, legend.get_texts(), strict=True):
        assert f"{row['transport']} {row['client']}" in table
        assert row["client"] in label.get_text()
