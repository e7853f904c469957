"""What the report page shows, cut down to a size that a browser handles with ease."""

from collections.abc import Sequence
from statistics import median
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

from ranbus.model.arrays import Floats
from ranbus.results.all_clusters import whole_area
from ranbus.results.curves import curves
from ranbus.results.report.settings import differing
from ranbus.results.report.story import comparison_of, needed_in, story_of, with_rounds_needed
from ranbus.results.run import Run

Data = dict[str, Any]

_VALUES = 600_000  # for slot details, shared among all runs and clusters; curves get as many
_MOST_SLOTS, _MOST_MVNOS, _MOST_LINES, _MOST_NAMED, _MOST_ROWS = 200, 60, 40, 14, 2000
_SUMMARY_KEYS = ("name", "status", "learner", "mode", "version")


def page_data(runs: Sequence[Run]) -> Data:
    """Return the data that the page embeds: an entry for each run, and a comparison of several."""
    budget = _VALUES // sum(run.summary["clusters"] for run in runs)
    labels = [run.path.resolve().name if run.path else run.about["name"] for run in runs]
    if len(set(labels)) < len(runs):
        labels = [str(run.path or f"run {at}") for at, run in enumerate(runs, 1)]
    slots = [with_rounds_needed(run) for run in runs]
    entries = [_run(*one, budget) for one in zip(runs, labels, slots, strict=True)]
    if len(runs) == 1:
        return {"runs": entries}
    story = comparison_of(dict(zip(labels, slots, strict=True)))
    return {"runs": entries, "comparison": {"story": story, "settings": differing(runs)}}


def _run(run: Run, label: str, slots: list[Data], budget: int) -> Data:
    """Return one run's entry in the page's data. `budget` limits the values of each cluster."""
    summary, needed = run.summary, needed_in(slots)
    timing, timed = summary.get("timing", {}), summary.get("not_reproducible")
    whole = whole_area(slots, summary["clusters"], worst_of=["needed"])
    to_gap = [row["rounds_to_1e-6"] for row in slots]
    return {
        **{key: summary[key] for key in _SUMMARY_KEYS},
        "label": label,
        "seed": str(summary["seed"]),  # JavaScript would round a large one
        "story": story_of(run, slots),
        "engine": summary.get("setup", {}).get("engine", "bus"),
        "planned": summary["slots_planned"],
        "finished": len(whole),
        "settled": sum(row["needed"] is not None for row in whole),
        "median_needed": median(needed) if needed else None,
        "most_needed": max(needed, default=None),
        "median_to_gap": median(to_gap) if to_gap and None not in to_gap else None,
        "worst_gap": max((row["gap"] for row in slots), default=None),
        "rounds": sum(row["rounds"] for row in slots),
        "notes": summary["notes"]
        + [f"this run is not exactly reproducible: {timed}"] * bool(timed),
        "round_p50_s": timing.get("round_p50_s"),
        "whole": _spread(whole, _MOST_ROWS),
        "clusters": [
            _cluster(run, cluster, [row for row in slots if row["cluster"] == cluster], budget)
            for cluster in range(summary["clusters"])
        ],
    }


def _cluster(run: Run, cluster: int, slots: list[Data], budget: int) -> Data | None:
    """Return a cluster's slots, curves, details and events, or None if it finished no slot."""
    if not slots:
        return None
    rrhs, mvnos = (run.table(name, cluster=cluster, slot=0) for name in ("rrhs", "mvnos"))
    lines = curves(run, cluster, min(max(budget // _MOST_LINES, 100), 1500), _MOST_LINES)
    shown_mvnos = min(len(mvnos), _MOST_MVNOS, max(budget // len(rrhs), 3))
    detailed = min(max(budget // (len(rrhs) * (shown_mvnos + 3) + 1000), 1), _MOST_SLOTS)
    events, listed = run.table("events", cluster=cluster), _spread(slots, _MOST_ROWS)
    return {
        "slots": listed,
        "rrhs": {key: rrhs[key].to_pylist() for key in ("rrh", "class")}
        | {key: _short(rrhs[key].to_numpy(), 7) for key in ("x_m", "y_m")},
        "mvno_count": len(mvnos),
        "demand": _demand(run, cluster, mvnos["mvno"].to_pylist(), [row["slot"] for row in listed]),
        "details": [
            _slot(run, cluster, row["slot"], shown_mvnos) for row in _spread(slots, detailed)
        ],
        "played": not lines.solved and len(lines.rounds) > 1,
        "rounds": lines.rounds.tolist(),
        "edges": lines.edges.tolist(),
        "gap": _short(lines.gap, 3),
        "misplaced": _short(lines.misplaced, 3),
        "duration_ms": _short(1e3 * lines.duration_s, 3),
        "congestion": {"names": lines.rrhs, "lines": list(map(_short, lines.congestion.T))},
        "events": events.slice(0, _MOST_ROWS).to_pylist(),
        "event_count": len(events),
    }


def _demand(run: Run, cluster: int, names: list[str], slots: list[int]) -> list[Data]:
    """Return the name of each of the largest MVNOs, and its users in each of `slots`."""
    parts = []
    for chunk in run.chunks("mvnos", cluster=cluster, columns=["slot", "users"]):
        parts.append(chunk["users"].to_numpy()[np.isin(chunk["slot"].to_numpy(), slots)])
    users = np.concatenate(parts).reshape(-1, len(names)).T
    return [
        {"name": names[at], "users": _short(users[at], 6)} for at in _largest(users, _MOST_NAMED)
    ]


def _largest(rows: Floats, most: int) -> NDArray[np.intp]:
    """Return the indices of the `most` rows with the largest sums, in ascending order."""
    return np.sort(np.argsort(-rows.sum(axis=1), kind="stable")[:most])


def _slot(run: Run, cluster: int, slot: int, mvno_count: int) -> Data:
    """Return one slot's details: its RRHs, its users' positions, and its largest MVNOs' slices."""
    rrhs, mvnos, users = (
        run.table(name, cluster=cluster, slot=slot) for name in ("rrhs", "mvnos", "positions")
    )
    allocation = run.allocation(slot, cluster)
    load = allocation.sum(axis=0)
    shares = allocation / np.where(load > 0, load, 1.0)
    largest = _largest(allocation, mvno_count)
    rows = mvnos.take(pa.array(largest)).to_pylist()
    resources = shares[largest] @ rrhs["resources"].to_numpy()
    return {
        "slot": slot,
        **{key: _short(rrhs[key].to_numpy()) for key in ("capacity", "price", "congestion")},
        "users": [_short(users[key].to_numpy(), 7) for key in ("x_m", "y_m")],
        "unserved": _short(users["unserved"].to_numpy(), 2),
        "mvnos": [
            {**row, "resources": float(total), "shares": _short(shares[at], 4)}
            for row, total, at in zip(rows, resources, largest, strict=True)
        ],
    }


def _spread(rows: list[Data], most: int) -> list[Data]:
    """Return at most `most` of the rows, evenly spaced and ending with the last."""
    return [
        rows[at]
        for at in np.linspace(len(rows) - 1, 0, min(most, len(rows))).round().astype(int)[::-1]
    ]


def _short(values: ArrayLike, digits: int = 5) -> list[float | None]:
    """Return the numbers rounded to `digits` significant digits, with None for NaN."""
    return [
        float(f"{value:.{digits}g}") if value == value else None
        for value in np.asarray(values).tolist()
    ]
