"""The few sentences with which a report opens: what happened, and what went wrong."""

from collections.abc import Mapping, Sequence
from statistics import median
from typing import Any

import numpy as np

from ranbus.results.all_clusters import whole_area
from ranbus.results.report.happenings import CHANGES, FAULTS, Happenings
from ranbus.results.report.players import gainers, owners
from ranbus.results.report.satisfaction import in_blocks, overall_share, satisfaction
from ranbus.results.report.schemes import plays_the_game, scheme_of, schemes
from ranbus.results.run import Run
from ranbus.results.store.columns import SETTLED, SETTLED_GAP

Row = dict[str, Any]

_EVEN = 0.05  # congestion that varies by less than this share of its peak counts as even


def with_rounds_needed(run: Run) -> list[Row]:
    """Return the rows of a run's slots, each with the rounds that it `needed` to settle for good.

    `needed` is None if the slot ended unsettled. A fault may unsettle a slot again, so it can be
    more than `rounds_to_settle`.
    """
    last_unsettled: dict[tuple[int, int], int] = {}
    keys = ["cluster", "slot", "round", "misplaced", "gap"]
    for chunk in run.chunks("rounds", columns=keys):
        *places, misplaced, gap = (chunk[key].to_numpy() for key in keys)
        clusters, slots, rounds = (one[_is_far(misplaced, gap)].tolist() for one in places)
        last_unsettled.update(zip(zip(clusters, slots, strict=True), rounds, strict=True))
    rows = []
    for row in run.summary["slots"]:
        needed = min(last_unsettled.get((row["cluster"], row["slot"]), -1) + 2, row["rounds"])
        far = _is_far(np.nan if row["misplaced"] is None else row["misplaced"], row["gap"])
        rows.append({**row, "needed": None if far else needed})
    return rows


def needed_in(rows: Sequence[Row]) -> list[int]:
    """Return the number of rounds that each slot needed, for the slots that ended settled."""
    return [row["needed"] for row in rows if row["needed"] is not None]


def story_of(run: Run, rows: Sequence[Row], told: Happenings) -> list[str]:
    """Return paragraphs on a run's convergence, what its users got, its congestion and its events.

    Afterwards `told` knows the slots and RRHs that they mention.
    """
    if not rows:
        return ["No slot was finished.", *filter(None, [run.about["message"]])]
    paragraphs = [
        _service(run, rows, told),
        schemes(run, rows),
        _convergence(run, [row for row in rows if plays_the_game(row)], told),
        gainers(run),
        owners(run, rows),
        *satisfaction(run, told),
        _congestion(run, told),
        " ".join(told.sentences(CHANGES)),
    ]
    mishaps = _mishaps(run, told)
    if not (mishaps or told.any_failure):
        mishaps = ["No RRH or agent failed."]
    return [*filter(None, paragraphs), *mishaps]


def comparison_of(slots_by_run: Mapping[str, Sequence[Row]]) -> list[str]:
    """Return a sentence for each run on whether it converged, with the quickest run first."""
    quick, rest, reached = [], [], "reached the equilibrium in"
    for label, rows in slots_by_run.items():
        if not rows:
            rest.append(f"{label} finished no slot.")
        elif not any(map(plays_the_game, rows)):
            rest.append(f"{label} played no game, but had {scheme_of(rows[-1])}.")
        elif len(needed := needed_in(rows)) < len(rows):
            rest.append(f"{label} {reached} {len(needed):,} of {_count(len(rows), 'slot')}.")
        elif not any(needed):
            rest.append(f"{label} was solved exactly, with no rounds.")
        else:
            quick.append((median(needed), label))
    return [
        f"{label} {reached} every slot, after a median of {_count(rounds, 'round')}."
        for rounds, label in sorted(quick)
    ] + rest


def radios_of(slots_by_run: Mapping[str, Sequence[Row]]) -> list[str]:
    """Return sentences on how many users got their rate in each run, and on units that differ."""
    played = {label: rows for label, rows in slots_by_run.items() if rows}
    shares = [
        f"{share} in {label}" for label, rows in played.items() if (share := overall_share(rows))
    ]
    found = [f"Of the users in all slots, those who got their rate were {'; '.join(shares)}."]
    found *= bool(shares)
    with_blocks = [label for label, rows in played.items() if in_blocks(rows)]
    if 0 < len(with_blocks) < len(played):
        found.append(
            f"3GPP's radio ({', '.join(with_blocks)}) counts and prices blocks, while the paper's "
            "counts and prices users, and gives no rates. So congestion, prices and profit cannot "
            "be compared between the two."
        )
    return found


def _service(run: Run, rows: Sequence[Row], told: Happenings) -> str:
    """Return sentences on how a service kept to its clock, or "" if the run is not one."""
    if "every_s" not in run.about:
        return ""
    late = [row["slot"] for row in rows if row["status"] == "late"]
    first = f", the first in {told.place(late[0], [0])}" if late else ""
    return (
        f"This is a service that opens a slot every {run.about['every_s']:g} s. The report covers "
        f"slots {rows[0]['slot']:,} to {rows[-1]['slot']:,}, of which {len(late):,} ended late"
        f"{first}. It skipped {_count(sum(row['skipped_ticks'] for row in rows), 'tick')}, and "
        f"nobody was served in {_count(sum(not row['mvnos'] for row in rows), 'slot')}."
    )


def _is_far(misplaced: Any, gap: Any) -> Any:
    """Return whether play is unsettled, for one round or for arrays of them.

    The gap decides where `misplaced` is NaN, as for a broker that knows no private values.
    """
    return np.where(np.isnan(misplaced), gap > SETTLED_GAP, misplaced > SETTLED)


def _convergence(run: Run, rows: Sequence[Row], told: Happenings) -> str:
    """Return sentences on whether the slots reached the equilibrium, and how fast."""
    if "every_s" in run.about:
        rows = [row for row in rows if row["mvnos"]]
        if not any(row["rounds"] for row in rows):
            return "No round was finished."
    if not rows:
        return "No rounds were played. Gaps say how far this placement is from the equilibrium."
    if not any(row["rounds"] for row in rows):
        return "Each slot's equilibrium was solved exactly, with no rounds."
    needed, unsettled = needed_in(rows), [row for row in rows if row["needed"] is None]
    if not unsettled:
        return (
            f"The MVNOs reached the equilibrium{' in every slot' * bool(rows[1:])}{_speed(needed)}."
        )
    worst = max(unsettled, key=lambda row: (row["misplaced"] or 0.0, row["gap"]))
    distance = f"a Nash gap of {worst['gap']:.1e}, where {SETTLED_GAP:g}"
    if worst["misplaced"] is not None:
        load = "need for blocks" if in_blocks(rows) else "users"
        distance = (
            f"{100 * worst['misplaced']:.3g}% of one MVNO's {load} misplaced, where {SETTLED:.2%}"
        )
    start = "The MVNOs stopped short of the equilibrium"
    if needed:
        slots = _count(len(rows), "slot") + " of all clusters" * (run.about["clusters"] > 1)
        start = f"The MVNOs reached the equilibrium in {len(needed):,} of {slots}{_speed(needed)}"
    where = worst["slot"], [worst["cluster"]]
    ended = f"The furthest was {told.place(*where)}, which ended" if rows[1:] else "They ended"
    return f"{_target(run)}{start}. {ended} with {distance} counts as reached.{told.causes(*where)}"


def _target(run: Run) -> str:
    """Return a sentence that every slot met `stop_at_move` or `stop_at_gap`, or "" if not so.

    It explains why a slot may stop short of the equilibrium: the scenario asks for no more.
    """
    target, rows = run.about["stop_at_gap"], run.summary["slots"]
    if (move := run.about.get("stop_at_move")) and run.status == "completed":
        speed = _speed([row["rounds"] for row in rows])
        return (
            f"The scenario ends a slot once no MVNO moves more than {move:g} of its users. "
            f"Every slot got there{speed}. "
        )
    if not target or any(row["gap"] > target for row in rows):
        return ""
    speed = _speed([row["rounds"] for row in rows])
    return f"The scenario asks for a Nash gap of {target:g}, which was met{speed}. "


def _speed(rounds: Sequence[int]) -> str:
    """Return a clause on the median and the most rounds, or "" if the list is empty."""
    if not rounds:
        return ""
    spread = f" at the median and {max(rounds):,} at most" if median(rounds) < max(rounds) else ""
    return f", after {_count(median(rounds), 'round')}{spread}"


def _congestion(run: Run, told: Happenings) -> str:
    """Return sentences on where congestion was highest at a slot's end, and how even it was."""
    row = max(run.summary["slots"], key=lambda row: row["max_congestion"])
    if not row["max_congestion"]:
        return "Nobody was served, so there was no congestion."
    rrhs = run.table("rrhs", cluster=row["cluster"], slot=row["slot"])
    congestion = rrhs["congestion"].to_numpy()
    least, most = congestion[rrhs["capacity"].to_numpy() > 0].min(), congestion.max()
    name = rrhs["rrh"][int(np.argmax(congestion))].as_py()
    told.rrhs.add(name)
    where = row["slot"], [row["cluster"]]
    load = "blocks needed" if in_blocks([row]) else "users"
    peak = (
        f"As slots ended, congestion ({load} over capacity) was highest at {name} in "
        f"{told.place(*where)}, with {most:.3g}.{told.causes(*where)}"
    )
    if most - least < _EVEN * most:
        return f"{peak} Congestion was nearly even at that peak: no RRH had under {least:.3g}."
    return f"{peak} The least congested RRH had {least:.3g} at that peak."


def _mishaps(run: Run, told: Happenings) -> list[str]:
    """Return a sentence for each kind of thing that went wrong in a run."""
    about, found = run.about, []
    if run.status != "completed" and (run.status == "failed" or "every_s" not in about):
        found.append(
            f"The run is {run.status}" + (f": {about['message']}." if about["message"] else ".")
        )
    found += [*told.sentences(FAULTS), *_unserved(run, told)]
    return found + [f"{text[0].upper()}{text[1:]}." for text in about.get("warnings", [])]


def _unserved(run: Run, told: Happenings) -> list[str]:
    """Return a paragraph on the peak of unserved users over all clusters, if there are any."""
    rows = run.summary["slots"]
    worst = max(whole_area(rows), key=lambda row: row["unserved"] or 0.0)
    if (unserved := worst["unserved"] or 0.0) < 0.5:
        return []
    where = worst["slot"], [row["cluster"] for row in rows if row["slot"] == worst["slot"]]
    return [
        f"Up to {unserved:,.0f} users went unserved, in {told.place(*where)}: "
        f"{100 * unserved / worst['users']:.3g}% of all there.{told.causes(*where)}"
    ]


def _count(number: float, noun: str) -> str:
    """Return a number with its noun, in the plural unless the number is 1."""
    return f"{number:,.10g} {noun}{'s' * (number != 1)}"
