"""What ``ranbus report`` may replace, and where it and ``ranbus export`` may write."""

from pathlib import Path

import pytest

import ranbus
from ranbus.cli.export import export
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


def test_nothing_is_written_into_a_folder_of_any_runs_table():
    for name in "out", "other":
        ranbus.simulate("outage", engine="solve", out=name)
    Path("link").symlink_to("out/rrhs")
    before = {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}
    part = next(Path("out/slots").glob("c*.parquet"))
    for out in "out/slices", "out/slices/new/page.html", "other/events/x.html", "link", part:
        with pytest.raises(InputError, match="would spoil the table"):
            report([Path("out")], Path(out), overwrite=True)
    for form in "tables", "3gpp":
        with pytest.raises(InputError, match="would spoil the table `slices`"):
            export(Path("out"), Path("out/slices"), form=form)
    with pytest.raises(InputError, match="would spoil the table `slices`"):
        ranbus.simulate("outage", engine="solve", out="out/slices/run")
    assert {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")} == before
    for out in "slices/page.html", "out/export/slices/page.html", "out/slices/../page.html":
        report([Path("out")], Path(out))
        assert Path(out).is_file()
