"""What the report page shows, cut down to a size that a browser handles with ease."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from statistics import median
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

from ranbus.model.arrays import Floats
from ranbus.results.all_clusters import whole_area
from ranbus.results.curves import curves, thinned
from ranbus.results.report.happenings import Happenings
from ranbus.results.report.satisfaction import in_blocks
from ranbus.results.report.schemes import scheme_of
from ranbus.results.report.settings import differing
from ranbus.results.report.story import (
    comparison_of,
    needed_in,
    radios_of,
    story_of,
    with_rounds_needed,
)
from ranbus.results.run import Run
from ranbus.results.store.columns import load_column

Data = dict[str, Any]

_VALUES = 600_000  # for slot details, shared among all runs and clusters; curves get as many
_MOST_SLOTS, _MOST_MVNOS, _MOST_LINES, _MOST_NAMED, _MOST_ROWS = 200, 60, 40, 14, 2000
_OF_USERS, _OF_USERS_WITH_RATES = 1000, 16_000  # the values that a slot's users count for
_OF_A_SERVICE = 10_000  # the newest slots, which are all that its report reads
_SUMMARY_KEYS = ("name", "status", "learner", "mode", "version")


def page_data(runs: Sequence[Run]) -> Data:
    """Return the data that the page embeds: an entry for each run, and a comparison of several."""
    runs = [run.newest(_OF_A_SERVICE) if "every_s" in run.about else run for run in runs]
    budget = _VALUES // sum(run.summary["clusters"] for run in runs)
    labels = [run.path.resolve().name if run.path else run.about["name"] for run in runs]
    if len(set(labels)) < len(runs):
        labels = [str(run.path or f"run {at}") for at, run in enumerate(runs, 1)]
    slots = [with_rounds_needed(run) for run in runs]
    entries = [_run(*one, budget) for one in zip(runs, labels, slots, strict=True)]
    if len(runs) == 1:
        return {"runs": entries}
    by_label = dict(zip(labels, slots, strict=True))
    story = comparison_of(by_label) + radios_of(by_label)
    return {"runs": entries, "comparison": {"story": story, "settings": differing(runs)}}


def _run(run: Run, label: str, slots: list[Data], budget: int) -> Data:
    """Return one run's entry in the page's data. `budget` limits the values of each cluster."""
    summary, needed = run.summary, needed_in(slots)
    timing, timed = summary.get("timing", {}), summary.get("not_reproducible")
    whole = whole_area(slots, summary["clusters"], worst_of=["needed"])
    told = Happenings(run)
    story = story_of(run, slots, told)
    to_gap = [row["rounds_to_1e-6"] for row in slots]
    return {
        **{key: summary[key] for key in _SUMMARY_KEYS},
        "label": label,
        "seed": str(summary["seed"]),  # JavaScript would round a large one
        "story": story,
        "in_blocks": in_blocks(slots),
        "scheme": scheme_of(slots[-1]) if slots else "",
        "engine": summary.get("setup", {}).get("engine", "bus"),
        "planned": None if "every_s" in summary else summary["slots_planned"],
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
        "whole": _spread(whole, _MOST_ROWS, set().union(*told.slots.values())),
        "clusters": [
            _cluster(run, at, [row for row in slots if row["cluster"] == at], budget, told)
            for at in range(summary["clusters"])
        ],
    }


def _cluster(
    run: Run, cluster: int, slots: list[Data], budget: int, told: Happenings
) -> Data | None:
    """Return a cluster's slots, curves, details and events, or None if it finished no slot.

    Thinning keeps all slots that `told` has mentioned, and the events' as far as `budget` allows.
    """
    if not slots:
        return None
    rrhs, mvnos = run.table("rrhs", cluster=cluster, slot=run.first_slot), _mvnos_in(run, cluster)
    all_events = run.table("events", cluster=cluster)
    events = all_events.slice(0, _MOST_ROWS).to_pylist()
    names = {name for row in events for name in (row["subject"], *row["subject"].split(", "))}
    mentioned = told.slots[cluster]
    wanted = list(dict.fromkeys([*sorted(mentioned), *(row["slot"] for row in events)]))
    lines = curves(
        run,
        cluster,
        min(max(budget // _MOST_LINES, 100), 1500),
        _MOST_LINES,
        keep_rounds=_named_rounds(slots, wanted, events),
        keep_rrhs=[*told.rrhs, *sorted(names)],
    )
    for_each = budget // (len(rrhs) * max(len(mentioned), 1))
    shown_mvnos = min(len(mvnos), _MOST_MVNOS, max(for_each, 3))
    has_rates = any(row["satisfied"] is not None for row in slots)
    of_users = _OF_USERS_WITH_RATES if has_rates else _OF_USERS
    affordable = max(budget // (len(rrhs) * (shown_mvnos + 4) + of_users), len(mentioned), 1)
    detailed = _spread(slots, min(affordable, _MOST_SLOTS), wanted[:affordable])
    listed = _spread(slots, _MOST_ROWS, wanted)
    numbers = [row["slot"] for row in listed]
    return {
        "slots": listed,
        "in_blocks": lines.in_blocks,
        "has_rates": has_rates,
        "prices": _price_range(run, cluster, numbers),
        "rrhs": {key: rrhs[key].to_pylist() for key in ("rrh", "class", "owner")}
        | {key: _short(rrhs[key].to_numpy(), 7) for key in ("x_m", "y_m")}
        | {"azimuth_deg": rrhs["azimuth_deg"].to_pylist() if lines.in_blocks else []},
        "owners": _owners(run, cluster, numbers),
        "mvno_count": len(mvnos),
        "demand": _demand(run, cluster, mvnos, numbers, names, has_rates=has_rates),
        "details": [_slot(run, cluster, row["slot"], shown_mvnos, names) for row in detailed],
        "played": not lines.solved and len(lines.rounds) > 1,
        "rounds": lines.rounds.tolist(),
        "first_slot": run.first_slot,
        "edges": lines.edges.tolist(),
        "gap": _short(lines.gap, 3),
        "misplaced": _short(lines.misplaced, 3),
        "duration_ms": _short(1e3 * lines.duration_s, 3),
        "congestion": {"names": lines.rrhs, "lines": list(map(_short, lines.congestion.T))},
        "events": events,
        "event_count": len(all_events),
    }


def _mvnos_in(run: Run, cluster: int) -> list[str]:
    """Return the names of a cluster's MVNOs. Only in a service do they change from slot to slot."""
    chunks = run.chunks("mvnos", cluster=cluster, slot=None if "every_s" in run.about else 0)
    return list({name: None for one in chunks for name in one["mvno"].unique().to_pylist()})


def _named_rounds(
    slots: list[Data], wanted: Collection[int], events: list[Data]
) -> list[tuple[int, int]]:
    """Return the rounds that the report names, each as its slot and its number in that slot.

    They are where the `wanted` slots begin, settle and end, and where events begin and settle.
    """
    found = []
    for row in (slots[slot - slots[0]["slot"]] for slot in wanted):
        ends = {1, row["needed"] or 1, row["rounds"] or 1}
        found += [(row["slot"], end - 1) for end in ends]
    for event in events:
        delays = {-1, 0, 1, (event["rounds_to_settle"] or 1) - 1}
        found += [(event["slot"], event["round"] + delay) for delay in delays]
    return found


def _of_rrhs(run: Run, key: str, cluster: int, slots: list[int]) -> Floats:
    """Return a column of `rrhs` in some `slots`, with a row for each slot."""
    parts = [
        chunk[key].to_numpy()[np.isin(chunk["slot"].to_numpy(), slots)]
        for chunk in run.chunks("rrhs", cluster=cluster, columns=["slot", key])
    ]
    return np.concatenate(parts).reshape(len(slots), -1)


def _price_range(run: Run, cluster: int, slots: list[int]) -> Data:
    """Return the lowest and the highest price in each of `slots`, among the RRHs that are up."""
    price, capacity = (_of_rrhs(run, key, cluster, slots) for key in ("price", "capacity"))
    offered = np.where(capacity > 0, price, np.nan)
    return {
        "low": _short(np.fmin.reduce(offered, axis=1)),
        "high": _short(np.fmax.reduce(offered, axis=1)),
    }


def _demand(
    run: Run,
    cluster: int,
    names: list[str],
    slots: list[int],
    named: Collection[str],
    *,
    has_rates: bool,
) -> list[Data]:
    """Return the name of each of the largest or `named` MVNOs, and its figures in each of `slots`.

    They are its users, and what those get if the run `has_rates`. A broker that deals in blocks
    knows of no users, so the blocks that the MVNO needs take their place.
    """
    keys = ("users", "satisfied", "rate_p50_mbps") if has_rates else ("users",)
    figures = {key: _by_name(run, "mvnos", key, cluster, names, slots) for key in keys}
    sizes = figures["users"]
    if np.isnan(sizes).all():
        sizes = figures["need"] = np.nan_to_num(
            _by_name(run, "slices", "need", cluster, names, slots)
        )
    return [
        {"name": names[at], **{key: _short(rows[at], 6) for key, rows in figures.items()}}
        for at in _largest(sizes, _MOST_NAMED, names, named)
    ]


def _owners(run: Run, cluster: int, slots: list[int]) -> list[Data]:
    """Return the owners that earn most, each with its figures in `slots`; none if there is one."""
    names = run.table("owners", cluster=cluster, slot=slots[-1])["owner"].to_pylist()
    if len(names) < 2:
        return []
    keys = "price", "profit", "users"
    figures = {key: _by_name(run, "owners", key, cluster, names, slots) for key in keys}
    return [
        {"name": names[at], **{key: _short(rows[at], 6) for key, rows in figures.items()}}
        for at in _largest(figures["profit"], _MOST_NAMED, names, ())
    ]


def _by_name(
    run: Run, table: str, key: str, cluster: int, names: list[str], slots: list[int]
) -> Floats:
    """Return the sum of a column in each of `slots`, with a row for each MVNO, or each owner.

    It is NaN where there is no value, as in a service's slot in which an MVNO took no part.
    """
    who = "owner" if table == "owners" else "mvno"
    rows, columns = ({one: at for at, one in enumerate(keys)} for keys in (names, slots))
    sums = np.full((len(names), len(slots)), np.nan)
    for chunk in run.chunks(table, cluster=cluster, columns=["slot", who, key]):
        wanted = chunk.filter(np.isin(chunk["slot"].to_numpy(), slots)).drop_null()
        groups = wanted.group_by(["slot", who], use_threads=False)
        for total in groups.aggregate([(key, "sum")]).to_pylist():
            sums[rows[total[who]], columns[total["slot"]]] = total[f"{key}_sum"]
    return sums


def _largest(rows: Floats, most: int, names: list[str], named: Collection[str]) -> NDArray[np.intp]:
    """Return the indices of `most` rows in order: the `named`, then those with the largest sums."""
    is_unnamed = np.array([name not in named for name in names], bool)
    return np.sort(np.lexsort((-np.nansum(rows, axis=1), is_unnamed))[:most])


def _slot(run: Run, cluster: int, slot: int, mvno_count: int, named: Collection[str]) -> Data:
    """Return one slot's details: its RRHs, its users' positions, and its largest MVNOs' slices."""
    rrhs, mvnos, users = (
        run.table(name, cluster=cluster, slot=slot) for name in ("rrhs", "mvnos", "positions")
    )
    allocation, shares = run.allocation(slot, cluster), run.parts(slot, cluster)
    largest = _largest(allocation, mvno_count, mvnos["mvno"].to_pylist(), named)
    rows = mvnos.take(pa.array(largest)).to_pylist()
    resources = shares[largest] @ rrhs["resources"].to_numpy()
    whose = users["mvno"].combine_chunks().dictionary_encode()
    details: Data = {
        "slot": slot,
        **{key: _short(rrhs[key].to_numpy()) for key in ("capacity", "price", "congestion")},
        "load": _short(rrhs["users"].to_numpy()),
        "users": [_short(users[key].to_numpy(), 7) for key in ("x_m", "y_m")],
        "unserved": _short(users["unserved"].to_numpy(), 4),
        "whose": {"names": whose.dictionary.to_pylist(), "of_user": whose.indices.to_pylist()},
        "mvnos": [
            {**row, "resources": float(total), "shares": _short(shares[at], 4)}
            for row, total, at in zip(rows, resources, largest, strict=True)
        ],
    }
    owners = run.table("owners", cluster=cluster, slot=slot)
    details["owners"] = owners.slice(0, _MOST_MVNOS * (len(owners) > 1)).to_pylist()
    if load_column(rrhs) == "need":
        details["need"] = _short(rrhs["need"].to_numpy())
        details["served"] = _served(users, rrhs["rrh"].to_pylist())
        figures = _blocks_and_rates(run, cluster, slot)
        for row, at in zip(details["mvnos"], largest, strict=True):
            row.update(figures[row["mvno"]], need=float(allocation[at].sum()))
    return details


def _served(users: pa.Table, rrhs: list[str]) -> Data:
    """Return the SINR and the rate of each of the sampled `users`, and the index of its RRH."""
    index_of = {name: at for at, name in enumerate(rrhs)}
    return {
        "rrh": [index_of.get(name) for name in users["rrh"].to_pylist()],
        **{key: _short(users[key].to_numpy(), 4) for key in ("sinr_db", "rate_mbps")},
    }


def _blocks_and_rates(run: Run, cluster: int, slot: int) -> dict[str, Data]:
    """Return each MVNO's whole `blocks` in a slot, and its `rates` as pairs with a percentile."""
    found: dict[str, Data] = defaultdict(lambda: {"blocks": 0, "rates": []})
    slices, rates = (run.table(name, cluster=cluster, slot=slot) for name in ("slices", "rates"))
    groups = slices.group_by("mvno", use_threads=False)
    for total in groups.aggregate([("blocks", "sum")]).to_pylist():
        found[total["mvno"]]["blocks"] = total["blocks_sum"]
    for row, rate in zip(rates.to_pylist(), _short(rates["rate_mbps"].to_numpy()), strict=True):
        if rate is not None:
            found[row["mvno"]]["rates"].append([row["percentile"], rate])
    return found


def _spread(rows: list[Data], most: int, keep: Collection[int]) -> list[Data]:
    """Return `most` rows of slots: those whose numbers are in `keep`, and others evenly spaced."""
    wanted = set(keep)
    kept = [at for at, row in enumerate(rows) if row["slot"] in wanted]
    return [rows[at] for at in thinned(len(rows), most, kept)]


def _short(values: ArrayLike, digits: int = 5) -> list[float | None]:
    """Return the numbers rounded to `digits` significant digits, with None for NaN.

    A large number keeps all its whole digits, because the page prints them all.
    """
    return [
        None
        if value != value
        else float(f"{value:.0f}" if abs(value) >= 10**digits else f"{value:.{digits}g}")
        for value in np.asarray(values).tolist()
    ]
