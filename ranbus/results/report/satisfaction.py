"""The sentences of a report's opening that say who got the rate that they wanted, and where not."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ranbus.results.all_clusters import whole_area
from ranbus.results.report.happenings import Happenings
from ranbus.results.report.schemes import follows_congestion
from ranbus.results.run import Run
from ranbus.text import listed

Row = dict[str, Any]

_DUST = 1e-9  # a share of the users, or of an RRH's capacity, that is only rounding
_MOST_LISTED = 4


@dataclass
class _Tally:
    """One MVNO's users in all slots, those who were `satisfied`, and its `worst` row of `mvnos`."""

    worst: Row
    users: float = 0.0
    satisfied: float = 0.0


def in_blocks(rows: Sequence[Row]) -> bool:
    """Return whether these rows of `slots` were played under 3GPP's radio, which counts blocks."""
    return any(row["need"] is not None for row in rows)


def overall_share(rows: Sequence[Row]) -> str:
    """Return the percentage of the users in these rows of `slots` who got their rate, or ""."""
    known = [row for row in rows if row["satisfied"] is not None]
    users = sum(row["users"] for row in known)
    return _percent(sum(row["satisfied"] * row["users"] for row in known) / users) if users else ""


def satisfaction(run: Run, told: Happenings) -> list[str]:
    """Return paragraphs on who got their rate and where others did not, if the radio is 3GPP's."""
    rows = run.summary["slots"]
    if not in_blocks(rows):
        return []
    if all(row["users"] is None for row in rows):
        unknown = "The broker ran on its own, so it knows the blocks needed, but no users or rates."
        return [f"{unknown} {_overloads(run, told)}"]
    known = [row for row in whole_area(rows) if row["satisfied"] is not None]
    if not known:
        return []
    worst = min(known, key=lambda row: row["satisfied"])
    if worst["satisfied"] >= 1 - _DUST:
        return [f"All users got the rate that they wanted.{_missing(run)}"]
    start = "Over all slots, " * (len(known) > 1) + overall_share(rows)
    return [
        f"{start} of users got the rate that they wanted. {_by_mvno(run, told)}{_missing(run)}",
        f"{_worst_slot(run, worst, told)} {_overloads(run, told)}",
    ]


def _by_mvno(run: Run, told: Happenings) -> str:
    """Return sentences on the MVNOs whose users fell short, the worst first, and on the others."""
    tallies: dict[str, _Tally] = {}
    for chunk in run.chunks("mvnos", columns=["cluster", "slot", "mvno", "users", "satisfied"]):
        for row in chunk.drop_null().to_pylist():
            tally = tallies.setdefault(row["mvno"], _Tally(row))
            tally.users += row["users"]
            tally.satisfied += row["users"] * row["satisfied"]
            if row["satisfied"] < tally.worst["satisfied"]:
                tally.worst = row
    shares = {name: tally.satisfied / tally.users for name, tally in tallies.items()}
    content = [name for name, tally in tallies.items() if tally.worst["satisfied"] >= 1 - _DUST]
    short = sorted((name for name in tallies if name not in content), key=shares.__getitem__)
    parts = []
    for name in short[:_MOST_LISTED]:
        part, worst = f"{_percent(shares[name])} for {name}", tallies[name].worst
        if _percent(worst["satisfied"]) != _percent(shares[name]):
            where = told.place(worst["slot"], [worst["cluster"]])
            part += f" (down to {_percent(worst['satisfied'])} in {where})"
        parts.append(part)
    if rest := short[_MOST_LISTED:]:
        parts.append(f"and {_percent(shares[rest[0]])} or more for {len(rest):,} more")
    others = f" All users of {listed(content, _MOST_LISTED)} got their rate." * bool(content)
    return f"That share was {'; '.join(parts)}.{others}"


def _missing(run: Run) -> str:
    """Return a sentence on the MVNOs whose users no figure counts, or "" if there are none."""
    names = {
        row["mvno"]: None
        for chunk in run.chunks("mvnos", columns=["mvno", "state"])
        for row in chunk.group_by(["mvno", "state"], use_threads=False).aggregate([]).to_pylist()
        if row["state"] == "missing"
    }
    if not names:
        return ""
    return (
        f" This leaves out the users of {listed(names, _MOST_LISTED)} while missing from the bus."
    )


def _worst_slot(run: Run, whole: Row, told: Happenings) -> str:
    """Return sentences on why users fell short in a slot, from its row for the `whole` area."""
    rrhs, mvnos = (run.table(name, slot=whole["slot"]).to_pylist() for name in ("rrhs", "mvnos"))
    short = whole["users"] * (1 - whole["satisfied"])
    crowded = sum(row["users"] for row in rrhs if row["congestion"] > 1 + _DUST)
    slots = run.table("slots", slot=whole["slot"]).to_pylist()
    may_be_priced_out = slots[0]["placement"] != "strongest" and any(
        row["unserved"] and row["user_value"] is not None for row in mvnos
    )
    unserved = "were out of every RRH's reach" + " or priced out" * may_be_priced_out
    served = short - whole["unserved"]
    reasons = {"got too little of their slice": served, unserved: whole["unserved"]}
    if all(map(follows_congestion, slots)):
        reasons = {
            "were on an RRH with congestion over 1": crowded,
            unserved: whole["unserved"],
            "wanted more than their RRH's peak rate": served - crowded,
        }
    parts = [
        f"{_users(users)} {reason}"
        for reason, users in reasons.items()
        if users > max(1e-4 * short, _DUST)
    ]
    where = told.place(whole["slot"], {row["cluster"] for row in rrhs})
    start = f"In {where}" + ", the worst" * (max(run.finished.values()) > 1)
    total = f"{_users(short)} of {_users(whole['users'])} users fell short"
    return f"{start}, {total}" + f": {'; '.join(parts)}" * bool(parts) + "."


def _overloads(run: Run, told: Happenings) -> str:
    """Return a sentence on the RRHs whose congestion was over 1."""
    slots: set[int] = set()
    peaks: dict[str, float] = defaultdict(float)
    for chunk in run.chunks("rrhs", columns=["slot", "rrh", "congestion"]):
        for row in chunk.filter(chunk["congestion"].to_numpy() > 1 + _DUST).to_pylist():
            slots.add(row["slot"])
            peaks[row["rrh"]] = max(peaks[row["rrh"]], row["congestion"])
    if not peaks:
        return "No RRH ended a slot with congestion over 1."
    names = sorted(peaks, key=peaks.__getitem__, reverse=True)
    told.rrhs.update(names[:_MOST_LISTED])
    when = f"slot{'s' * (len(slots) > 1)} {listed(sorted(slots), 2 * _MOST_LISTED)}"
    where = f"{len(names):,} RRHs, the worst first: " * (len(names) > 1)
    whom = "all" if all(map(follows_congestion, run.summary["slots"])) else "some"
    return (
        f"Congestion over 1, which gives {whom} of an RRH's users less than they want, arose in "
        f"{when}, at {where}{listed(names, _MOST_LISTED)}."
    )


def _percent(share: float) -> str:
    """Return a share as a percentage, which is 0% or 100% only if that is exact."""
    if _DUST < share < 0.001:
        return "under 0.1%"
    if 0.999 < share < 1 - _DUST:
        return "over 99.9%"
    return f"{100 * share:.1f}".removesuffix(".0") + "%"


def _users(count: float) -> str:
    """Return a number of users as text. Users are a fluid, so a few may have a fraction."""
    return f"{count:,.0f}" if count >= 10 else f"{count:.2g}"
