"""``ranbus keys``"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ranbus.cli.output import say
from ranbus.errors import InputError


def keys(
    folder: Annotated[Path, Argument(help="Where to write them.")] = Path("keys"),
    broker: Annotated[bool, Option("--broker", help="Make the broker's key.")] = False,
    mvno: Annotated[list[str] | None, Option(help="Make this MVNO's key. Repeatable.")] = None,
    observer: Annotated[list[str] | None, Option(help="Make a key that can only watch.")] = None,
    scenario: Annotated[
        str | None, Option(help="Make the broker's and all its MVNOs' keys.")
    ] = None,
) -> None:
    """Make keys for a broker and its agents.

    Each is a .secret file, which stays with its owner, and a .public one to hand over.
    """
    from ranbus.wire.keys import create_key, secret_path

    mvnos = mvno or []
    if scenario:
        from ranbus.run.plan import prepare

        mvnos += prepare(scenario, private=False).scenario.mvno_names
    owners = [("broker", "broker")] * bool(broker or scenario)
    owners += [("mvno", name) for name in mvnos] + [("observer", name) for name in observer or []]
    if not owners:
        raise InputError("say whose keys to make: --broker, --mvno NAME or --scenario FILE")
    for role, name in dict.fromkeys(owners):
        path = secret_path(folder, role, name)
        if path.exists() or path.with_suffix(".public").exists():
            say(f"kept  {path.with_suffix('.public')}")
        else:
            say(f"wrote {create_key(folder, role, name)} and {path.with_suffix('.public').name}")
