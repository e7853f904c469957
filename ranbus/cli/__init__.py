"""The ``ranbus`` command. Each subcommand imports what it needs when it runs, so help is quick."""

import errno
import os
import re
import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from ranbus.cli import (
    agent,
    bench,
    broker,
    compare,
    export,
    keys,
    paper,
    report,
    run,
    scenarios,
    sites,
    solve,
    survey,
    sweep,
    trace,
    watch,
)
from ranbus.errors import NO_ROOM, InputError, RunError, cause_of
from ranbus.process.fork import avoid_idle_threads
from ranbus.process.start import collect_garbage_less
from ranbus.process.streams import forgive_closed_pipes
from ranbus.text import printable
from ranbus.version import VERSION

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
    trace.trace,
    survey.survey,
    solve.solve,
    report.report,
    export.export,
    watch.watch,
    keys.keys,
    compare.compare,
    sweep.sweep,
    paper.paper,
    bench.bench,
):
    # Left to itself, click would cut the summary off at the edge of the terminal.
    app.command(short_help=(command.__doc__ or "").partition("\n")[0])(command)


def _version(wanted: bool) -> None:
    """Print the version and exit, if ``--version`` was given."""
    if wanted:
        print(f"ranbus {VERSION}")
        raise typer.Exit


@app.callback()
def _ranbus(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Distributed radio access network slicing. Try: ranbus run fig14"""


def main() -> None:
    """Run the ``ranbus`` command.

    Exit with 0 when done, 1 when a run fails, 2 on bad input, and 130 when interrupted.
    """
    collect_garbage_less()
    avoid_idle_threads()
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, signal.default_int_handler)
    # Another environment may name a backend that this one lacks, and then matplotlib cannot load.
    os.environ.pop("MPLBACKEND", None)
    forgive_closed_pipes(results_on_stdout=True)
    try:
        try:
            app([_with_home(word) for word in sys.argv[1:]], prog_name="ranbus")
        finally:
            sys.stdout.flush()
    except KeyboardInterrupt:
        sys.exit(130)
    except (InputError, RunError, OSError, MemoryError) as error:
        print(f"error: {printable(_with_what_is_kept(error))}", file=sys.stderr)
        sys.exit(2 if _is_bad_input(error) else 1)


def _is_bad_input(error: BaseException) -> bool:
    """Return whether the user's input caused an error, and not the run or a lack of resources."""
    if isinstance(error, OSError):
        return error.errno not in (*NO_ROOM, errno.ENOMEM, errno.EAGAIN)
    return isinstance(error, InputError)


def _with_home(word: str) -> str:
    """Expand a leading ``~`` in an argument, also in ``--out=~/r``, which a shell leaves alone."""
    return re.sub(r"^(--[\w-]+=)?~(?=/|$)", lambda found: f"{found[1] or ''}{Path.home()}", word)


def _with_what_is_kept(error: BaseException) -> str:
    """Return an error's message followed by its notes, which say what results were kept."""
    return "; ".join([cause_of(error), *getattr(error, "__notes__", [])])
