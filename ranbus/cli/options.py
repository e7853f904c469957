"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from typer import Argument, Option

from ranbus.errors import InputError
from ranbus.text import note, quoted

if TYPE_CHECKING:
    from ranbus.wire.keys import Credentials

Number = TypeVar("Number", int, float)


def _bundled(prefix: str) -> list[str]:
    """Return the bundled scenarios' names that start with `prefix`, for shell completion."""
    from ranbus.scenario.loading import bundled

    return [name for name in bundled() if name.startswith(prefix)]


_SCENARIO = Argument(
    help="A TOML file, or a bundled name.", autocompletion=_bundled, show_default=False
)

Scenario = Annotated[str, _SCENARIO]
OptionalScenario = Annotated[str | None, _SCENARIO]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="The run folder; by default new under runs/.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what an earlier call wrote there.")]
Resume = Annotated[
    Path | None, Option(metavar="DIR", help="Go on from this run's last finished slot.")
]
Learner = Annotated[
    str | None, Option(help="exponential, algorithm-2, best-response, newton or module:Class.")
]
Seed = Annotated[int | None, Option(help="Replace the scenario's seed.")]
Sites = Annotated[Path | None, Option(metavar="FILE", help="Take the RRHs from this site file.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Replace a key, as in radio.sinr_db=5. Repeatable."),
]
Json = Annotated[bool, Option("--json", help="Print JSON, for scripts.")]
Bind = Annotated[
    str | None, Option(metavar="ADDRESS", help="Listen on tcp://HOST:PORT or ipc://PATH.")
]
Keys = Annotated[Path | None, Option(metavar="DIR", help="Encrypt, and admit only the keys here.")]
Insecure = Annotated[bool, Option("--insecure", help="Allow a network address without keys.")]
Key = Annotated[
    Path | None, Option(metavar="FILE", help="Your .secret key, if the broker has keys.")
]
BrokerKey = Annotated[
    Path | None,
    Option(metavar="FILE", help="The broker's key; by default broker.public beside --key."),
]
Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="A Dask scheduler; by default this machine alone."),
]
Workers = Annotated[
    int | None, Option(min=1, help="Local worker processes; by default one a core.")
]


def changed_keys(
    settings: list[str] | None,
    learner: str | None = None,
    seed: int | None = None,
    sites: Path | None = None,
) -> dict[str, Any]:
    """Return the scenario keys that the command's options replace, with their new values."""
    from ranbus.run.plan import overrides
    from ranbus.scenario.document import parse_setting

    return overrides(dict(map(parse_setting, settings or [])), learner, seed, sites)


def listed_numbers(
    option: str, text: str | None, kind: Callable[[str], Number]
) -> list[Number] | None:
    """Parse an option's comma-separated numbers with `kind`, int or float. None stays None."""
    try:
        return None if text is None else [kind(word) for word in text.strip("[] ").split(",")]
    except ValueError:
        numbers = "whole numbers" if kind is int else "numbers"
        raise InputError(f"{option} {quoted(text)}: give {numbers}, with commas between") from None


def credentials_of(key: Path | None, broker_key: Path | None) -> "Credentials | None":
    """Read the keys that `--key` and `--broker-key` name, or return None if there is no `--key`."""
    from ranbus.wire.keys import Credentials

    if broker_key and not key:
        note(["--broker-key has no effect without --key: this connection is not encrypted"])
    return Credentials.read(key, broker_key) if key else None
