"""What ``ranbus report`` may replace."""

from pathlib import Path

import pytest

import ranbus
from ranbus.cli.report import report
from ranbus.errors import InputError


def test_only_an_earlier_report_is_replaced_without_overwrite():
    ranbus.simulate("outage", engine="solve", out="out")
    Path("mine.html").write_text("<!doctype html><title>My page</title>")
    for path in map(Path, ("out/summary.json", "out/scenario.toml", "mine.html")):
        before = path.read_bytes()
        with pytest.raises(InputError, match=f"{path.name} exists and is not a report.*overwrite"):
            report([Path("out")], path)
        assert path.read_bytes() == before
    report([Path("out")], Path("mine.html"), overwrite=True)
    page = Path("mine.html").read_bytes()
    Path("out/report.html").write_bytes(page[:2000])
    report([Path("out")])
    assert Path("out/report.html").read_bytes() == page
