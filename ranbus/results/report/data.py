"""What the report page shows, cut down to a size that a browser handles with ease."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from ranbus.results.curves import curves
from ranbus.results.reader import Run
from ranbus.results.totals import whole_area

Data = dict[str, Any]

_VALUES = 600_000  # for slot details, shared among all runs and clusters; curves get as many
_MOST_SLOTS, _MOST_MVNOS, _MOST_LINES, _MOST_ROWS = 200, 60, 40, 2000
_SUMMARY_KEYS = ("name", "status", "message", "learner", "mode", "seed", "stop_at_gap", "version")


def page_data(runs: Sequence[Run]) -> list[Data]:
    """An entry for each run."""
    budget = _VALUES // sum(run.summary["clusters"] for run in runs)
    folders = [run.path.resolve().name if run.path else run.about["name"] for run in runs]
    labels = folders if len(set(folders)) == len(runs) else [str(run.path) for run in runs]
    return [_run(run, label, budget) for run, label in zip(runs, labels, strict=True)]


def _run(run: Run, label: str, budget: int) -> Data:
    summary = run.summary
    timing, timed = summary.get("timing", {}), summary.get("not_reproducible")
    whole = whole_area(summary["slots"], summary["clusters"])
    notes = summary["notes"] + summary.get("warnings", [])
    return {
        **{key: summary[key] for key in _SUMMARY_KEYS},
        "label": label,
        "engine": summary.get("setup", {}).get("engine", "bus"),
        "planned": summary["slots_planned"],
        "finished": len(whole),
        "rounds": sum(row["rounds"] for row in summary["slots"]),
        "notes": notes + [f"Not exactly reproducible: {timed}."] * bool(timed),
        "round_p50_s": timing.get("round_p50_s"),
        "whole": _spread(whole, _MOST_ROWS),
        "clusters": [_cluster(run, cluster, budget) for cluster in range(summary["clusters"])],
    }


def _cluster(run: Run, cluster: int, budget: int) -> Data | None:
    slots = [row for row in run.summary["slots"] if row["cluster"] == cluster]
    if not slots:
        return None
    rrhs, mvnos = (run.table(name, cluster=cluster, slot=0) for name in ("rrhs", "mvnos"))
    lines = curves(run, cluster, min(max(budget // _MOST_LINES, 100), 1500), _MOST_LINES)
    shown_mvnos = min(len(mvnos), _MOST_MVNOS, max(budget // len(rrhs), 3))
    detailed = min(max(budget // (len(rrhs) * (shown_mvnos + 3) + 1000), 1), _MOST_SLOTS)
    events = run.table("events", cluster=cluster)
    return {
        "slots": _spread(slots, _MOST_ROWS),
        "rrhs": {key: rrhs[key].to_pylist() for key in ("rrh", "class")}
        | {key: _short(rrhs[key].to_numpy(), 7) for key in ("x_m", "y_m")},
        "mvno_count": len(mvnos),
        "details": [
            _slot(run, cluster, row["slot"], shown_mvnos) for row in _spread(slots, detailed)
        ],
        "rounds": lines.rounds.tolist(),
        "edges": lines.edges.tolist(),
        "gap": _short(lines.gap, 3),
        "misplaced": _short(lines.misplaced, 3),
        "duration_s": _short(lines.duration_s, 3),
        "congestion": dict(
            zip(
                ("names", "lines"), (lines.rrhs, list(map(_short, lines.congestion.T))), strict=True
            )
        ),
        "events": events.slice(0, _MOST_ROWS).to_pylist(),
        "event_count": len(events),
    }


def _slot(run: Run, cluster: int, slot: int, mvno_count: int) -> Data:
    rrhs, mvnos, users = (
        run.table(name, cluster=cluster, slot=slot) for name in ("rrhs", "mvnos", "positions")
    )
    allocation = run.allocation(slot, cluster)
    load = allocation.sum(axis=0)
    shares = allocation / np.where(load > 0, load, 1.0)
    largest = np.sort(np.argsort(-allocation.sum(axis=1), kind="stable")[:mvno_count])
    rows = mvnos.take(pa.array(largest)).to_pylist()
    resources = shares[largest] @ rrhs["resources"].to_numpy()
    return {
        "slot": slot,
        **{key: _short(rrhs[key].to_numpy()) for key in ("capacity", "price", "congestion")},
        "users": [_short(users[key].to_numpy(), 7) for key in ("x_m", "y_m")],
        "unserved": _short(users["unserved"].to_numpy(), 2),
        "mvnos": [
            {**row, "resources": float(total), "shares": _short(shares[at], 3)}
            for row, total, at in zip(rows, resources, largest, strict=True)
        ],
    }


def _spread(rows: list[Data], most: int) -> list[Data]:
    """At most `most` rows, evenly spaced and ending with the last."""
    return [
        rows[at]
        for at in np.linspace(len(rows) - 1, 0, min(most, len(rows))).round().astype(int)[::-1]
    ]


def _short(values: ArrayLike, digits: int = 5) -> list[float | None]:
    """Numbers to a few digits, with null for NaN."""
    return [
        float(f"{value:.{digits}g}") if value == value else None
        for value in np.asarray(values).tolist()
    ]
