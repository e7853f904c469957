"""The ``ranbus`` command. Each subcommand imports what it needs when it runs, so help is quick."""

import errno
import os
import signal
import sys
from typing import Annotated

import typer

import ranbus
from ranbus.cli import (
    agent,
    bench,
    broker,
    export,
    keys,
    paper,
    report,
    run,
    scenarios,
    sites,
    solve,
    sweep,
    watch,
)
from ranbus.errors import InputError, RunError
from ranbus.text import printable

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,  # they would print local variables, keys among them
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    run.run,
    broker.broker,
    agent.agent,
    scenarios.scenarios,
    scenarios.init,
    scenarios.schema,
    sites.sites,
    solve.solve,
    report.report,
    export.export,
    watch.watch,
    keys.keys,
    sweep.sweep,
    paper.paper,
    bench.bench,
):
    app.command()(command)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"ranbus {ranbus.__version__}")
        raise typer.Exit


@app.callback()
def _ranbus(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Distributed radio access network slicing. Try: ranbus run fig14"""


def main() -> None:
    """Exit with 0 when done, 1 when a run fails, 2 on bad input, and 130 when interrupted."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle BLAS threads compete with agents
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, signal.default_int_handler)
    for stream in sys.stdout, sys.stderr:
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app(prog_name="ranbus")
    except KeyboardInterrupt:
        sys.exit(130)
    except (InputError, RunError) as error:
        _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        _fail(cause, 1 if error.errno == errno.ENOSPC else 2)


def _fail(cause: str, status: int) -> None:
    print(f"error: {printable(cause)}", file=sys.stderr)
    sys.exit(status)
