"""A run's ``summary.json``, as it is when the run begins and when it ends."""

import secrets
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ranbus.results.store.columns import FORMAT
from ranbus.results.store.reader import StoredRun
from ranbus.results.store.segments import Segment, finished_in
from ranbus.run.options import RunOptions
from ranbus.run.plan import Plan
from ranbus.run.record.status import RunStatus
from ranbus.run.resuming import fingerprints
from ranbus.version import VERSION

Summary = dict[str, Any]

_MOST_LISTED = 1000  # slots in summary.json, or writing it would take ever longer


def new_summary(plan: Plan, options: RunOptions, scenario_toml: str) -> Summary:
    """Return the summary of a run that is about to begin."""
    scenario = plan.scenario
    return {
        "format": FORMAT,
        "version": VERSION,
        "name": scenario.name,
        "seed": scenario.seed,
        "status": "running",
        "message": "",
        "learner": "unknown" if options.remote and not plan.every_s else plan.learner_names(),
        "mode": scenario.bus.mode,
        "stop_at_gap": scenario.stop_at_gap,
        "stop_at_move": scenario.stop_at_move,
        "clusters": len(plan.worlds),
        "slots_planned": plan.slots,
        **_new_identity(),
        "inputs": plan.fingerprint(),
        "fingerprints": fingerprints(plan, scenario_toml),
        "notes": options.notes(plan),
        "readings": plan.inputs.accounts(),
        "warnings": [],
    }


def forked_summary(parent: Summary, folder: Path | None, past: Sequence[Segment]) -> Summary:
    """Return the summary of a fork, from the summary, the folder and the slots of its parent."""
    slots = sum(finished_in(past, parent["slots_planned"]).values())
    continues = {"run": str(folder or parent["id"]), "slots": slots}
    return parent | _new_identity() | {"continues": continues}


def concluded(
    summary: Mapping[str, Any],
    plan: Plan,
    options: RunOptions,
    run: StoredRun,
    *,
    moved_by_hand: bool,
) -> Summary:
    """Return a run's summary with its final status, its warnings and, in a folder, its slots."""
    if plan.every_s:  # a service may have millions of slots, and must stop at once
        return dict(summary)
    final, status = dict(summary), RunStatus(plan, options, run)
    if final["status"] == "running":
        final["status"], final["message"] = status.status()
    final["learner"], final["warnings"] = status.learner(), status.warnings()
    final["not_reproducible"] = (
        "some moves were given round by round, and are not recorded"
        if moved_by_hand
        else status.not_reproducible()
    )
    if run.path and sum(run.finished.values()) <= _MOST_LISTED:
        final["slots"] = run.slots.to_pylist()
    return final


def _new_identity() -> Summary:
    """Return a run's random id, and the number of times that it has been started."""
    return {"id": secrets.token_hex(6), "starts": 0}
