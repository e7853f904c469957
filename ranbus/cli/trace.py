"""``ranbus trace``"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ranbus.cli import options as o
from ranbus.cli.account import print_account
from ranbus.cli.output import print_json
from ranbus.text import note


def trace(
    file: Annotated[Path, Argument(help="A table of values by time.")],
    column: Annotated[
        str | None, Option(help="Its name, or its number from 1; by default the first of values.")
    ] = None,
    slot_minutes: Annotated[float, Option(min=1e-3, help="The length of a slot.")] = 60.0,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set", metavar="KEY=VALUE", help="Any other key of a trace, as in day_first=true."
        ),
    ] = None,
    as_json: o.Json = False,
) -> None:
    """Show how a trace is read, and its value in each slot."""
    from ranbus.readers.keys import Trace
    from ranbus.readers.times.trace import read_traces
    from ranbus.scenario.document import Document, parse_setting
    from ranbus.scenario.validation import validated

    keys: dict[str, Any] = (
        Document(str(file), {}).with_values(dict(map(parse_setting, settings or []))).data
    )
    if column is not None:
        keys["column"] = int(column) if column.isdecimal() else column
    wanted = validated(Trace, {"column": 1, **keys, "trace": str(file)})
    notes: list[str] = []
    ((_, traced),) = read_traces(
        [wanted], None, slot_minutes, notes, any_column="column" not in keys
    )
    note(notes)
    if as_json:
        print_json({**traced.account, "values": traced.values.tolist()})
    else:
        print_account(traced.account)
