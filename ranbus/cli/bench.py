"""``ranbus bench``"""

import json
import platform
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import ranbus
from ranbus.cli import options as o
from ranbus.cli.output import Column, print_json, print_table, progress_bar, say
from ranbus.errors import InputError
from ranbus.process.cores import usable_cores
from ranbus.text import suggestion

_COLUMNS: dict[str, list[Column]] = {
    "latency": [
        ("M", "mvnos", "d"),
        ("R", "rrhs", "d"),
        ("transport", "transport", ""),
        ("p50 (ms)", "p50_ms", ".3f"),
        ("p99 (ms)", "p99_ms", ".3f"),
        ("max (ms)", "max_ms", ".2f"),
        ("computing (µs)", "compute_us", ".0f"),
        ("bytes a round", "bytes_per_round", ",.0f"),
    ],
    "convergence": [
        ("learner", "learner", ""),
        ("π up to", "price_weight", "g"),
        ("rounds until 0.01% are misplaced", "rounds_to_settle", ",d"),
        *((f"to a gap of {gap}", f"rounds_to_{gap}", ",d") for gap in ("1e-6", "1e-9")),
    ],
}


def bench(
    only: Annotated[
        str | None, Argument(metavar="[latency|convergence]", help="By default both.")
    ] = None,
    mvnos: Annotated[str, Option(help="M; convergence takes the largest.")] = "3,10,20",
    rrhs: Annotated[str, Option(help="R; convergence takes the largest.")] = "10,100",
    rounds: Annotated[int, Option(min=1, help="Timed rounds for each latency figure.")] = 500,
    seeds: Annotated[int, Option(min=1, help="Games for each convergence figure.")] = 3,
    out: Annotated[Path | None, Option(metavar="DIR", help="By default new under runs/.")] = None,
    as_json: o.Json = False,
) -> None:
    """Measure round latency and convergence on this machine."""
    from ranbus.results.folders import new_folder
    from ranbus.results.style import draw
    from ranbus.studies.bench import convergence, latency, plots

    if only and only not in _COLUMNS:
        raise InputError(f"unknown benchmark {only!r}; {suggestion(only, _COLUMNS)}")
    ms, rs = _counts("--mvnos", mvnos), _counts("--rrhs", rrhs)
    benchmarks: dict[str, tuple[list[Any], Any, Any]] = {
        "latency": (
            latency.cases(ms, rs),
            lambda case: latency.measure(case, rounds),
            plots.latency_figure,
        ),
        "convergence": (
            convergence.cases(),
            lambda case: convergence.measure(case, ms[-1], rs[-1], seeds),
            plots.convergence_figure,
        ),
    }
    out = out or new_folder(Path("runs", "bench"))
    out.mkdir(parents=True, exist_ok=True)
    for name in _COLUMNS:  # an earlier call's plot would not match the new bench.json
        (out / f"{name}.png").unlink(missing_ok=True)
    machine = {
        "system": platform.platform(),
        "cores": usable_cores(),
        "python": platform.python_version(),
    }
    results: dict[str, Any] = {"version": ranbus.__version__, "machine": machine}
    for name in [only] if only else benchmarks:
        cases, measure, figure = benchmarks[name]
        rows = results[name] = []
        with progress_bar() as show:
            for case in cases:
                show(len(rows), len(cases), f"{name} {case}")
                rows.append(measure(case))
        draw(partial(figure, rows), out / f"{name}.png")
        if not as_json:
            print_table(_COLUMNS[name], rows)
            print()
    (out / "bench.json").write_text(json.dumps(results, indent=1) + "\n", "utf-8")
    if as_json:
        print_json(results)
    else:
        say(f"bench.json and plots: {out}")


def _counts(option: str, text: str) -> list[int]:
    counts = sorted(set(o.listed_numbers(option, text, int) or ()))
    if counts[0] < 1:
        raise InputError(f"{option} {text}: give whole numbers from 1")
    return counts
