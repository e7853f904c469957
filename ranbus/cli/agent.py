"""``ranbus agent``"""

import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ranbus import limits
from ranbus.cli import options as o
from ranbus.errors import InputError
from ranbus.private_values import NUMBERS
from ranbus.text import quoted
from ranbus.wire.address import DEFAULT

_PER_SLOT = "One number, or one for each slot, as in 120,40."


def _with_private_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command one flag for each private value, after its ``--name``."""
    signature = inspect.signature(command)
    address, name, *others, _ = signature.parameters.values()
    flags = [
        name.replace(
            name=key, annotation=Annotated[str | None, Option(help=f"{_PER_SLOT} {one.help}")]
        )
        for key, one in NUMBERS.items()
    ]
    command.__dict__["__signature__"] = signature.replace(
        parameters=[address, name, *flags, *others]
    )
    return command


@_with_private_flags
def agent(
    address: Annotated[str, Argument(help="The broker's address.")] = DEFAULT,
    name: Annotated[str | None, Option(help="The MVNO to play; by default the key's.")] = None,
    scenario: Annotated[
        str | None, Option(help="Take this MVNO's values, learner and link from a scenario.")
    ] = None,
    positions: Annotated[
        str | None,
        Option(
            metavar="FILE", help="Where its users are: a file, uniform, hotspots or around-sites."
        ),
    ] = None,
    learner: o.Learner = None,
    seed: o.Seed = None,
    sites: o.Sites = None,
    settings: o.Settings = None,
    key: o.Key = None,
    broker_key: o.BrokerKey = None,
    timeout: Annotated[
        float | None,
        Option(
            min=0.1,
            metavar="SECONDS",
            help="Give up on a broker silent this long. By default 60, or never in a service.",
        ),
    ] = None,
    live: Annotated[
        bool,
        Option("--live", help="Take private values from stdin, and print each grant, as JSON."),
    ] = False,
    log: Annotated[
        Path | None, Option(metavar="FILE", help="Also log to this file, as JSON.")
    ] = None,
    **private: str | None,
) -> None:
    """Play one MVNO, before or after its broker starts."""
    from ranbus.run.remote import own_agent, play_live, play_remotely

    credentials = o.credentials_of(key, broker_key)
    name = name or (credentials.own.name if credentials else None)
    if not name:
        raise InputError("give the MVNO's --name")
    own = {key: _numbers(f"--{key.replace('_', '-')}", text) for key, text in private.items()}
    if live and not (scenario or own["users"]):
        own["users"] = [0.0]  # until a line gives them
    values = o.changed_keys(settings, learner, seed, sites)
    spec = own_agent(name, own, scenario, values, timeout, positions)
    (play_live if live else play_remotely)(spec, address, credentials, log)


def _numbers(option: str, text: str | None) -> list[float] | None:
    """Parse the flag of a private value into a list of numbers, or None if it was not given."""
    if text is None:
        return None
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", text):
        raise InputError(
            f"{option} {text} may be one number or several; "
            f"write {text.replace(',', '')}, or '[{text}]' for one value a slot"
        )
    numbers = o.listed_numbers(option, text, float)
    if not numbers or not all(0 <= number <= limits.QUANTITY for number in numbers):
        raise InputError(
            f"{option} {quoted(text)}: give numbers of at least 0, with commas between"
        )
    return numbers
