"""One self-contained HTML page for a run, or for several side by side."""

import base64
import hashlib
import json
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

from ranbus.results.report.data import page_data
from ranbus.results.run import Run

_SCRIPTS = (
    *("dom", "units", "labels", "scales", "saving", "viewer", "zoom", "charts"),
    *("sectors", "map_layout", "map", "user_maps", "rates", "slices", "search"),
    *("slot", "run", "page"),
)


def is_report(path: Path) -> bool:
    """Return whether a file is a report, written by this release or an earlier one."""
    with path.open("rb") as file:
        head = file.read(1000)
    return head.startswith(b"<!doctype html>") and b"<title>ranbus report</title>" in head


def write_report(runs: Sequence[Run], path: Path) -> None:
    """Write the report of one or more runs to `path`, as one HTML page.

    The page loads no other file, and its scripts never treat users' text as markup.
    """
    assets = files(__name__)
    script = "\n".join((assets / f"{name}.js").read_text("utf-8") for name in _SCRIPTS)
    data = json.dumps(page_data(runs), separators=(",", ":"), allow_nan=False)
    page = (
        (assets / "page.html")
        .read_text("utf-8")
        .format(
            style=(assets / "page.css").read_text("utf-8"),
            script=script,
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
            data=data.replace("<", "\\u003c"),  # or a name could close the element that holds it
        )
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(page, encoding="utf-8", newline="\n")
