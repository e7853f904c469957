"""One agent on its own, dialling a broker that someone else runs."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ranbus.errors import InputError, RunError
from ranbus.logs import open_log
from ranbus.run.plan import prepare
from ranbus.text import note, suggestion
from ranbus.wire.address import Address
from ranbus.wire.dialer import Dialer
from ranbus.wire.keys import Credentials
from ranbus_agents.agent import Profile
from ranbus_agents.host import Host
from ranbus_agents.learners import Recipe
from ranbus_agents.specification import AgentSpec


def cast(
    name: str,
    own: Mapping[str, list[float] | None],
    scenario: str | None,
    values: Mapping[str, Any],
    give_up_s: float,
) -> AgentSpec:
    """An MVNO's part: from a scenario with `values` replaced, under the `own` values given."""
    if scenario:
        plan = prepare(scenario, values)
        if len(plan.worlds) > 1:
            raise InputError(
                f"{scenario}: a broker serves one cluster, but this has {len(plan.worlds)}"
            )
        world = plan.worlds[0]
        note([*plan.notes(), *_brokers_keys(values)])
        if name not in world.mvnos:
            raise InputError(
                f"{scenario}: no MVNO is named {name!r}; {suggestion(name, world.mvnos)}"
            )
        part = plan.part(world, world.mvnos.index(name), local=False)
        chosen = values.keys() & {"learner", "step", "step_decay"}
        if not chosen and ":" not in plan.learner.name:  # follow the broker's choice
            part = replace(part, profile=replace(part.profile, learner=None))
    elif own["users"] is None:
        raise InputError("give the MVNO's --users, or a --scenario to take them from")
    elif set(values) - {"learner"}:
        raise InputError("--seed, --sites and --set change a --scenario, and there is none")
    else:
        recipe = Recipe(values["learner"]) if values else None
        if recipe:
            recipe.make()
        part = AgentSpec(Profile(name, [], [0.0], recipe))
    given: dict[str, Any] = {key: numbers for key, numbers in own.items() if numbers is not None}
    return replace(part, profile=replace(part.profile, give_up_s=give_up_s, **given))


def _brokers_keys(keys: Iterable[str]) -> list[str]:
    theirs = ("bus", "pricing", "radio", "classes", "rounds_per_slot", "stop_at_gap")
    return [
        f"`{key}` has no effect: the broker decides that"
        for key in keys
        if key.partition(".")[0] in theirs
    ]


def play_remotely(
    part: AgentSpec, address: str, credentials: Credentials | None, log_file: Path | None
) -> None:
    """Play to the end of the run; `RunError` if that does not come."""
    with open_log(log_file, "info") as log, Dialer(Address.parse(address), credentials) as dialer:
        log.info("dialling", address=str(dialer.address), mvno=part.profile.name)
        for cause in Host(dialer, [part], log).run().values():
            raise RunError(f"{dialer.address}: {cause}{dialer.hint}")
