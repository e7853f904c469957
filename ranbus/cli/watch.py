"""``ranbus watch``"""

import json
import math
import sys
from array import array
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ranbus import limits
from ranbus.cli import options as o
from ranbus.cli.output import say, table
from ranbus.errors import InputError
from ranbus.text import note, printable
from ranbus.wire.address import DEFAULT, Address
from ranbus.wire.messages import Status

if TYPE_CHECKING:
    from rich.console import RenderableType

_BARS = "▁▂▃▄▅▆▇█"


def watch(
    address: Annotated[str, Argument(help="The broker's address, or its run folder.")] = DEFAULT,
    key: o.Key = None,
    broker_key: o.BrokerKey = None,
    interval: Annotated[float, Option(min=0.05, metavar="SECONDS", help="Between updates.")] = 0.25,
    timeout: Annotated[
        float, Option(min=0.1, metavar="SECONDS", help="To wait for a broker.")
    ] = 30.0,
    once: Annotated[bool, Option("--once", help="Show one status, and exit.")] = False,
    as_json: o.Json = False,
) -> None:
    """Show a running broker live: its last slot's gap and congestion, and each agent's lag."""
    from itertools import islice

    from rich.live import Live

    from ranbus.run.watch_client import follow

    credentials = o.credentials_of(key, broker_key)
    statuses = follow(_address(address), credentials, interval, timeout)
    views = map(_facts, islice(statuses, 1 if once else None))
    if as_json or not sys.stdout.isatty():
        for facts in views:
            say(
                json.dumps(facts)
                if as_json
                else f"{_headline(facts)}; {_congestion(facts)}; {_attendance(facts)}"
            )
            sys.stdout.flush()
            if getattr(sys.stdout, "abandoned", False):
                return
    else:
        with Live(auto_refresh=False) as live:
            for facts in views:
                live.update(_screen(facts, *live.console.size), refresh=True)
    if not once:
        note(["the broker has stopped"])


def _address(text: str) -> Address:
    """Return the broker's address, given as an address or as the folder of a running run."""
    if "://" in text or not Path(text).is_dir():
        return Address.parse(text)
    from ranbus.results.run import load

    run = load(text)
    if run.status != "running" or not run.about.get("address"):
        raise InputError(f"{text}: no broker is running on the bus for this folder ({run.status})")
    return Address.parse(run.about["address"]).dialled


def _facts(status: Status) -> dict[str, Any]:
    """Return a broker's status as plain values, for printing or for JSON."""
    facts = {
        key: getattr(status, key)
        for key in ("run", "phase", "mode", "slot", "slots", "round", "gap", "finished")
    }
    if status.slots == limits.SERVICE_SLOTS:
        facts["slots"] = None
    agents = zip(status.mvnos, status.states, status.lags, strict=False)
    return {
        **facts,
        "congestion": [
            value if 0 <= value < math.inf else 0.0 for value in array("d", status.congestion)
        ]
        or [0.0],
        "agents": [{"mvno": name, "state": state, "lag": lag} for name, state, lag in agents],
    }


def _headline(facts: dict[str, Any]) -> str:
    """Return a line with the broker's phase, mode, slot, round and gap."""
    place = f"slot {facts['slot']}" + f" of {facts['slots']}" * bool(facts["slots"])
    if ending := facts.get("finished"):
        place += f" {ending} after {facts['round'] + 1:,} round{'s' * (facts['round'] != 0)}"
    else:
        place += f", round {facts['round']:,}"
    return f"{facts['phase']} ({facts['mode']}), {place}, gap {facts['gap']:.1e}"


def _congestion(facts: dict[str, Any]) -> str:
    """Return a line with the least, the greatest and the mean congestion."""
    values = facts["congestion"]
    return (
        f"congestion {min(values):.4g} to {max(values):.4g}, mean {sum(values) / len(values):.4g}"
    )


def _attendance(facts: dict[str, Any]) -> str:
    """Return a line with the number of agents present, and their largest lag."""
    lags = [agent["lag"] for agent in facts["agents"] if agent["state"] == "present"]
    return (
        f"{len(lags)} of {len(facts['agents'])} agents present, largest lag {max(lags, default=0)}"
    )


def _screen(facts: dict[str, Any], width: int, height: int) -> "RenderableType":
    """Return the live display of one status, fitted to a terminal of this size."""
    from rich.console import Group
    from rich.text import Text

    values = facts["congestion"]
    each, top = math.ceil(len(values) / width), max(values) or 1.0
    peaks = (max(values[at : at + each]) for at in range(0, len(values), each))
    bars = "".join(
        _BARS[round(7 * peak / top)] * min(width // len(values) or 1, 4) for peak in peaks
    )
    # Absent and lagging agents come first, as the screen may not hold them all.
    agents = sorted(
        facts["agents"], key=lambda agent: (agent["state"] == "present", agent["lag"] < 2)
    )
    columns = [("MVNO", "mvno", ""), ("state", "state", ""), ("lag (rounds)", "lag", "d")]
    return Group(
        Text(printable(_headline(facts)), style="bold"),
        Text(f"\n{_congestion(facts)}; by RRH:"),
        Text(bars, style="cyan"),
        Text(f"\n{_attendance(facts)}"),
        table(columns, agents[: max(height - 10, 1)]),
    )
