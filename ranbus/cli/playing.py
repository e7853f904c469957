"""What ``ranbus run`` and ``ranbus broker`` share: playing a run, and showing how it went."""

import sys
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ranbus.cli.output import print_json, print_slots, print_table, progress_bar, say, working
from ranbus.errors import InputError, RunError
from ranbus.process.lines import write_line
from ranbus.results.all_clusters import TOTALLED, whole_area
from ranbus.results.overview import columns_for, shown
from ranbus.results.run import Run, load
from ranbus.run.options import RunOptions
from ranbus.run.plan import prepare
from ranbus.run.record.continued import Branched, Resumed
from ranbus.run.record.recording import UNDER_RUNS, Recording
from ranbus.run.session import Session
from ranbus.run.simulate import play_through
from ranbus.text import note
from ranbus_broker.outputs import RoundRecord

_OF_AN_OWNER = [
    ("owner", "owner", ""),
    ("users", "users", ",.0f"),
    ("mean price", "price", ".2f"),
    ("profit", "profit", ",.0f"),
]


def recording_for(
    scenario: str | None,
    resume: Path | None,
    values: Mapping[str, Any],
    options: Mapping[str, Any],
    out: Path | None,
    *,
    overwrite: bool,
    default_bind: str | None = None,
    earlier: tuple[Path, int] | None = None,
) -> Recording:
    """Return the recording of a new run, a resumed run, or one that branches off an `earlier` one.

    `options` has the fields of `RunOptions`, None or False where not given.
    """
    given = {
        key: value for key, value in options.items() if value is not None and value is not False
    }
    if "keys" in given:
        given["keys"] = str(given["keys"].absolute())
    if resume and (scenario or values or out or overwrite or earlier):
        raise InputError(
            "--resume goes on as the run began, so it takes no scenario, "
            "--learner, --seed, --sites, --set, --from, --out or --overwrite"
        )
    if scenario and earlier:
        raise InputError("--from takes that run's own scenario; change it with --set")
    how, out = RunOptions(**{"bind": default_bind, **given}), out or UNDER_RUNS
    with working():
        if resume:
            return Resumed(resume, given)
        if earlier:
            return Branched(load(earlier[0]), earlier[1], values, how, out, overwrite=overwrite)
        if scenario:
            plan = prepare(scenario, values, private=not how.remote, every_s=how.every)
            return Recording(plan, how, out, overwrite=overwrite)
    raise InputError("give a scenario, such as fig14 (see `ranbus scenarios`), or --resume DIR")


def play(recording: Recording, *, as_json: bool) -> None:
    """Play a recording's run to its end with a progress bar, and print the result."""
    with working(), progress_bar() as show:
        shown_at = 0.0

        def progress(done: int, total: int, newest: RoundRecord | None) -> None:
            nonlocal shown_at
            if (now := time.monotonic()) > shown_at + 0.05:  # formatting is too slow for each round
                shown_at = now
                text = newest and f"slot {newest.slot}, round {newest.round}, gap {newest.gap:.1e}"
                show(done, total, text or f"{done} of {total} slots")

        run = play_through(recording, progress, tell=not isinstance(recording, Resumed))
    picture = _conclude(run)
    if as_json:
        print_json({"folder": str(run.path), **run.summary})
    else:
        _show(run, picture)
    _raise_unless_completed(run)


def play_live(recording: Recording, answers: int) -> None:
    """Play a slot for each line of stdin, and write a line to the descriptor `answers` for each."""
    from ranbus.run.live import play_live

    if isinstance(recording, Resumed) and not recording.unfinished:
        raise InputError(f"{recording.store.path}: this run is over; go on with --from and --slot")
    names = len(recording.plan.learners) + max(len(world.rrhs) for world in recording.plan.worlds)

    recording.options = replace(recording.options, stepped=True, interruptible=True)

    with working() as interrupts, Session.over(recording, tell=True) as session:
        interrupts.check()
        note([f"run folder: {recording.store.path}"])
        play_live(session, sys.stdin.buffer, partial(write_line, answers), names)
    _conclude(run := session.run)
    _raise_unless_completed(run)


def _conclude(run: Run) -> Path | None:
    """Print the run's warnings and draw its figure. Return the figure's path, if it was drawn."""
    from ranbus.results.style import draw

    assert run.path
    picture = run.path / "convergence.png"
    drawn = draw(run.plot, picture)
    note(run.about.get("warnings", []))
    if reason := run.about.get("not_reproducible"):
        note([f"this run is not exactly reproducible: {reason}"])
    return picture if drawn else None


def _raise_unless_completed(run: Run) -> None:
    if run.status != "completed":
        raise RunError(run.about["message"])


def _show(run: Run, picture: Path | None) -> None:
    """Print a finished run's slots, how long it took, and where its files are."""
    about = run.about
    slots = run.table("slots", columns=[*TOTALLED, "repeats_in", "repeats_out"]).to_pylist()
    if about["clusters"] > 1:
        print_slots([*shown("cluster"), *columns_for(slots)], slots)
        print()
        say(f"All {about['clusters']} clusters together:")
    print_slots(columns_for(slots), whole_area(slots))
    print()
    owners = run.table("owners", slot=max((row["slot"] for row in slots), default=0)).to_pylist()
    if len({row["owner"] for row in owners}) > 1:
        say("The owners in the last slot:")
        print_table([("cluster", "cluster", "d")] * (about["clusters"] > 1) + _OF_AN_OWNER, owners)
        print()
    repeats, answers = (sum(row[f"repeats_{way}"] or 0 for row in slots) for way in ("out", "in"))
    if answers > len(run.table("mvnos", slot=0)):  # any run may repeat its first opening
        say(f"extra messages, for those lost or late: {repeats:,} sent and {answers:,} received")
    timing, pace = about["timing"], ""
    if about["setup"]["engine"] == "bus" and timing["round_p50_s"]:
        pace = f"; median round {timing['round_p50_s'] * 1e3:.2f} ms"
    say(f"{run.status} in {timing['wall_s']:.1f} s{pace}")
    say(f"run folder: {run.path}")
    if picture:
        say(f"figure:     {picture}")
