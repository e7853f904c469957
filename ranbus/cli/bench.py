"""``ranbus bench``"""

import json
import platform
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Argument, Option

from ranbus.cli import options as o
from ranbus.cli.output import Column, print_json, print_table, progress_bar, say, working
from ranbus.errors import InputError
from ranbus.process.cores import usable_cores
from ranbus.text import note, suggestion
from ranbus.version import VERSION

Rows = list[dict[str, Any]]

_NAMES = ("latency", "convergence", "learners")
_LATENCY: list[Column] = [
    ("M", "mvnos", "d"),
    ("R", "rrhs", "d"),
    ("transport", "transport", ""),
    ("client", "client", ""),
    ("p50 (ms)", "p50_ms", ".3f"),
    ("p99 (ms)", "p99_ms", ".3f"),
    ("max (ms)", "max_ms", ".2f"),
    ("computing (µs)", "compute_us", ".0f"),
    ("bytes a round", "bytes_per_round", ",.0f"),
]
_CONVERGENCE: list[Column] = [
    ("learner", "learner", ""),
    ("π up to", "price_weight", "g"),
    ("rounds until 0.01% are misplaced", "rounds_to_settle", ",d"),
    *((f"to a gap of {gap}", f"rounds_to_{gap}", ",d") for gap in ("1e-6", "1e-9")),
]
_LEARNERS = [
    ("rounds", "rounds", ",.0f"),
    ("time (s)", "time_s", ".3g"),
    ("messages", "messages", ",.0f"),
    ("misplaced", "misplaced", ".1e"),
    ("regret", "regret", ".1e"),
]


class _Benchmark(NamedTuple):
    """One benchmark: its cases, and the functions that measure one, and plot and print all."""

    cases: list[Any]
    measure: Callable[[Any], dict[str, Any]]
    figures: Sequence[Callable[[Rows], Any]]  # a second one is of curves by round
    show: Callable[[Rows], None]


def bench(
    only: Annotated[
        str | None,
        Argument(metavar="[latency|convergence|learners]", help="By default the first two."),
    ] = None,
    learner: Annotated[
        str | None, Option(help="Compare this learner with others, on clean and bad links.")
    ] = None,
    against: Annotated[
        str | None,
        Option(help="The learners to compare it with; by default newton,exponential,algorithm-2."),
    ] = None,
    mvnos: Annotated[
        str, Option(help="Numbers of MVNOs. Only latency tries each; the rest take the largest.")
    ] = "3,10,20",
    rrhs: Annotated[str, Option(help="Numbers of RRHs, used in the same way.")] = "10,100",
    rounds: Annotated[
        int | None,
        Option(
            min=1, help="Timed rounds for latency (500), or the most in a learner's game (1000)."
        ),
    ] = None,
    seeds: Annotated[
        int | None, Option(min=1, help="Games for each figure: 3, or 5 for learners.")
    ] = None,
    mode: Annotated[
        str | None,
        Option(metavar="barrier|deadline|free", help="For learners; by default barrier."),
    ] = None,
    engine: Annotated[
        str | None, Option(metavar="sim|bus", help="For learners; by default sim's virtual time.")
    ] = None,
    settle_at: Annotated[
        float | None,
        Option(metavar="SHARE", help="For learners: the misplaced share that counts as settled."),
    ] = None,
    option: Annotated[
        list[str] | None,
        Option(
            metavar="[LEARNER.]KEY=VALUE",
            help="A keyword for --learner, or for the learner that is named. Repeatable.",
        ),
    ] = None,
    settings: o.Settings = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="By default a new folder under runs/.")
    ] = None,
    as_json: o.Json = False,
) -> None:
    """Measure latency and convergence, or compare learners."""
    from ranbus.results.store.columns import SETTLED
    from ranbus.studies.bench import convergence, latency, plots
    from ranbus.studies.bench.learners import Contest

    if only and only not in _NAMES:
        raise InputError(f"unknown benchmark {only!r}; {suggestion(only, _NAMES)}")
    ms, rs = _counts("--mvnos", mvnos), _counts("--rrhs", rrhs)
    if only == "learners" or any(
        (learner, against, mode, engine, settle_at is not None, option, settings)
    ):
        if only not in (None, "learners"):
            flags = "--learner, --against, --mode, --engine, --settle-at, --option or --set"
            raise InputError(f"{only} takes no {flags}")
        if engine not in (None, "sim", "bus"):
            raise InputError(f"--engine {engine}: learners play on sim or on the bus")
        others = (against or "newton,exponential,algorithm-2").split(",")
        names = list(dict.fromkeys(name.strip() for name in [learner, *others] if name))
        if settle_at is not None and not 0 < settle_at < 1:
            raise InputError("--settle-at must be a share between 0 and 1, such as 0.01")
        games = ms[-1], rs[-1], seeds or 5, rounds or 1000, mode or "barrier", engine or "sim"
        contest = Contest(
            *games, settle_at or SETTLED, *_keys_and_options(settings, option, names[0])
        )
        with working():
            cases = contest.cases(names)
            note(contest.notes(names))
        figures = plots.learners_figure, plots.by_round_figure
        chosen = {"learners": _Benchmark(cases, contest.measure, figures, _show_learners)}
    else:
        both = {
            "latency": _Benchmark(
                latency.cases(ms, rs),
                partial(latency.measure, rounds=rounds or 500),
                [plots.latency_figure],
                partial(print_table, _LATENCY),
            ),
            "convergence": _Benchmark(
                convergence.cases(),
                partial(convergence.measure, mvnos=ms[-1], rrhs=rs[-1], seeds=seeds or 3),
                [plots.convergence_figure],
                partial(print_table, _CONVERGENCE),
            ),
        }
        chosen = {only: both[only]} if only else both
    _run(chosen, out, as_json=as_json)


def _keys_and_options(
    settings: list[str] | None, options: list[str] | None, first: str
) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """Return the scenario keys of ``--set``, and each learner's keywords of ``--option``.

    A keyword that names no learner is for the `first`, and so is a ``--set`` of `learner_options`.
    """
    values, by_learner = o.changed_keys(settings), dict[str, dict[str, Any]]()
    own = [f"learner_options.{text}" for text in options or []]
    given = {key: values.pop(key) for key in list(values) if key.startswith("learner_options.")}
    for key, value in (given | o.changed_keys(own)).items():
        learner, _, keyword = key.removeprefix("learner_options.").rpartition(".")
        by_learner.setdefault(learner or first, {})[keyword] = value
    return values, by_learner


def _run(benchmarks: dict[str, _Benchmark], out: Path | None, *, as_json: bool) -> None:
    """Measure the benchmarks, print their results, and write bench.json and the plots to `out`."""
    from ranbus.results.store.claiming import new_folder
    from ranbus.results.style import draw

    out = out or new_folder(Path("runs", "bench"))
    out.mkdir(parents=True, exist_ok=True)
    for name in *_NAMES, "learners_by_round":  # an earlier plot would not match the new bench.json
        (out / f"{name}.png").unlink(missing_ok=True)
    machine = {
        "system": platform.platform(),
        "cores": usable_cores(),
        "python": platform.python_version(),
    }
    results: dict[str, Any] = {"version": VERSION, "machine": machine}
    for name, (cases, measure, figures, show) in benchmarks.items():
        rows = results[name] = []
        with working(), progress_bar() as progress:
            for case in cases:
                progress(len(rows), len(cases), f"{name} {case}")
                rows.append(measure(case))
        for figure, suffix in zip(figures, ("", "_by_round"), strict=False):
            draw(partial(figure, rows), out / f"{name}{suffix}.png")
        if not as_json:
            show(rows)
            print()
    (out / "bench.json").write_text(json.dumps(results, indent=1) + "\n", "utf-8")
    if as_json:
        print_json(results)
    else:
        say(f"bench.json and plots: {out}")


def _show_learners(rows: Rows) -> None:
    """Print a ranking of learners for each setting, with each interval on a line under its mean."""
    from ranbus.studies.bench.learners import ranked, setting_of

    columns = [("learner", "learner", ""), ("settled", "settled", "s")]
    columns += [(heading, key, "s") for heading, key, _ in _LEARNERS]
    for setting in dict.fromkeys(map(setting_of, rows)):
        say(setting)
        lines = []
        for row in ranked([row for row in rows if setting_of(row) == setting]):
            games = len(row["games"])
            means = {"learner": row["learner"], "settled": f"{row['settled']} of {games}"}
            intervals = {"learner": "", "settled": ""}
            for _, key, form in _LEARNERS:
                cut_off = row["settled"] < games and key not in ("misplaced", "regret")
                means[key] = "> " * cut_off + format(row[key], form)
                intervals[key] = ""
                if games > 1 and row[f"{key}_low"] < 0.9999 * row[f"{key}_high"]:
                    intervals[key] = f"{row[f'{key}_low']:{form}}–{row[f'{key}_high']:{form}}"
            lines += [means, intervals] if games > 1 else [means]
        print_table(columns, lines)
        print()
    clock = "virtual, and leaves out computing" if rows[0]["engine"] == "sim" else "real"
    level = f"{100 * rows[0]['level']:g}%"
    say(f"Geometric means until {level} of users are misplaced, over their 95% intervals.")
    say("The best learner is first. Regret is the largest of any MVNO, as a share of its cost.")
    say(f"> marks games that ran out of --rounds first. Time is {clock}.")


def _counts(option: str, text: str) -> list[int]:
    """Parse an option's positive whole numbers, and return them sorted and without repeats."""
    counts = sorted(set(o.listed_numbers(option, text, int) or ()))
    if counts[0] < 1:
        raise InputError(f"{option} {text}: give whole numbers from 1")
    return counts
