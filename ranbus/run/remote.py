"""One agent on its own, dialling a broker that someone else runs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ranbus import limits
from ranbus.errors import InputError
from ranbus.logs import open_log
from ranbus.private_values import NUMBERS
from ranbus.process.lines import in_the_background, take_stdout
from ranbus.run.plan import prepare
from ranbus.scenario.steering import parsed, steered
from ranbus.text import note, suggestion
from ranbus.wire.address import Address
from ranbus.wire.dialer import Dialer
from ranbus.wire.keys import Credentials
from ranbus_agents.agent import Profile
from ranbus_agents.connection import Connection, raise_if_failed, with_timeout
from ranbus_agents.host import Host
from ranbus_agents.learners import Recipe
from ranbus_agents.own_places import OF_PLACES, ScenarioPlaces, places_of
from ranbus_agents.private_sources import Listed
from ranbus_agents.specification import AgentSpec

_BROKERS_KEYS = (
    "bus",
    "pricing",
    "slicing",
    "radio",
    "classes",
    "rounds_per_slot",
    "stop_at_gap",
    "stop_at_misplaced",
    "stop_at_move",
    "owner",
)


def own_agent(
    name: str,
    own: Mapping[str, list[float] | None],
    scenario: str | None,
    values: Mapping[str, Any],
    give_up_s: float | None,
    positions: str | None = None,
) -> AgentSpec:
    """Return the spec of the agent that ``ranbus agent`` plays for the MVNO `name`.

    Its private values are those in `own`, by slot. The rest come from `scenario`, if there is one,
    with the keys in `values` replaced. `positions` is a file of its users' positions, or a kind.
    """
    given: dict[str, Sequence[float]] = {
        key: numbers for key, numbers in own.items() if numbers is not None
    }
    for key, numbers in given.items():
        for flaw in filter(None, map(NUMBERS[key].flaw, numbers)):
            raise InputError(f"--{key.replace('_', '-')} {flaw}")
    if scenario:
        spec = _from_scenario(name, given, scenario, values)
    elif "users" not in given:
        raise InputError("give the MVNO's --users, or a --scenario to take them from")
    elif any(key.partition(".")[0] not in ("learner", *OF_PLACES) for key in values):
        raise InputError(
            "--sites and --set change a --scenario, and there is none; without one, only "
            "`positions`, `seed`, `slots` and `slot_minutes` can be set"
        )
    else:
        recipe = Recipe(values["learner"]) if "learner" in values else None
        if recipe:
            recipe.make()
        spec = AgentSpec(Profile(name, Listed(given), recipe))
    zones = spec.profile.zones
    if positions or not scenario:
        zones = places_of(name, positions, values)
    profile = with_timeout(replace(spec.profile, confide=False, zones=zones), give_up_s)
    return replace(spec, profile=profile)


def _from_scenario(
    name: str, given: Mapping[str, Sequence[float]], scenario: str, values: Mapping[str, Any]
) -> AgentSpec:
    """Return an MVNO's agent as a scenario describes it, with the `given` private values instead.

    The broker chooses the learner, unless it is a custom one or `values` sets it or its step.
    """
    plan = prepare(scenario, values)
    if len(plan.worlds) > 1:
        raise InputError(
            f"{scenario}: a broker serves one cluster, but this has {len(plan.worlds)}"
        )
    world = plan.worlds[0]
    note([*plan.notes(for_an_agent=True), *_brokers_keys(values)])
    if name not in world.mvnos:
        raise InputError(f"{scenario}: no MVNO is named {name!r}; {suggestion(name, world.mvnos)}")
    seat = world.mvnos.index(name)
    series = world.private.map(lambda values: values[:, seat].tolist())
    for (_, slot), replaced in plan.steering.items():
        if slot < plan.scenario.slots:
            for key, value in vars(steered(world.private.at(slot), replaced).at(seat)).items():
                getattr(series, key)[slot] = value
    places = ScenarioPlaces(world, seat)
    spec = plan.agent(world, seat, Listed(vars(series) | dict(given)), places)
    chosen = any(key.rpartition(".")[2] in ("learner", "step", "step_decay") for key in values)
    if chosen or ":" in plan.learners[seat].name:
        return spec
    return replace(spec, profile=replace(spec.profile, learner=None))  # the broker's choice


def _brokers_keys(keys: Iterable[str]) -> list[str]:
    """Return a note for each of the keys that has no effect because the broker decides it."""
    return [
        f"`{key}` has no effect: the broker decides that"
        for key in keys
        if key.partition(".")[0] in _BROKERS_KEYS
    ]


def play_remotely(
    spec: AgentSpec, address: str, credentials: Credentials | None, log_file: Path | None
) -> None:
    """Dial the broker and play the agent to the end of the run. Raise `RunError` if cut short."""
    with open_log(log_file, "info") as log, Dialer(Address.parse(address), credentials) as dialer:
        log.info("dialling", address=str(dialer.address), mvno=spec.profile.name)
        raise_if_failed(Host(dialer, [spec], log).run(), dialer)


def play_live(
    spec: AgentSpec, address: str, credentials: Credentials | None, log_file: Path | None
) -> None:
    """Play like `play_remotely`, with private values from stdin, and each grant on stdout."""
    answers = take_stdout()
    with open_log(log_file, "info") as log, Connection(spec, address, credentials, log) as agent:
        log.info("dialling", address=address, mvno=spec.profile.name)

        def take(line: bytes) -> None:
            agent.set(**parsed(line))

        with in_the_background(take, limits.LIVE_LINE_LENGTH, answers) as answer:
            for grant in agent:
                fields = vars(grant).items()
                answer(
                    {
                        key: one.tolist() if isinstance(one, np.ndarray) else one
                        for key, one in fields
                    }
                )
