"""A checked scenario, divided into what the broker is told and what each agent is."""

import hashlib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ranbus.errors import InputError
from ranbus.model import pricing
from ranbus.model.arrays import Floats
from ranbus.plugins import load_class
from ranbus.scenario import loading
from ranbus.scenario.consistency import resolve
from ranbus.scenario.document import Document, Mistake
from ranbus.scenario.inputs import Inputs
from ranbus.scenario.schema import Scenario
from ranbus.scenario.world import World, build_worlds, without_private_values
from ranbus.text import suggestion
from ranbus_agents.agent import Profile
from ranbus_agents.casting import Part
from ranbus_agents.learners import BUILT_IN, Recipe
from ranbus_agents.link import Impairment, Outage
from ranbus_broker.broker import Broker
from ranbus_broker.rules import Offer, Rules

_LINK_KEYS = {"delay_ms", "jitter_ms", "loss", "duplicate", "compute_ms", "start_after_ms"}
_POLICIES = ("listed", "uniform", "weighted", "adaptive", "module:Class")


def overrides(
    values: Mapping[str, Any] | None = None,
    learner: str | None = None,
    seed: int | None = None,
    sites: str | Path | None = None,
) -> dict[str, Any]:
    """Dotted keys, with the three that have a flag of their own."""
    if not isinstance(values, Mapping | None):
        raise InputError('`set` must be a dictionary, as in {"slots": 2}')
    if not isinstance(learner, str | None):
        raise InputError('give the learner by name, as in "my_module:MyLearner"')
    named = {"learner": learner, "seed": seed, "sites.file": sites}
    return {**(values or {}), **{key: value for key, value in named.items() if value is not None}}


def prepare(
    source: loading.ScenarioLike | Document,
    values: Mapping[str, Any] | None = None,
    *,
    private: bool = True,
    inputs: Inputs | None = None,
) -> "Plan":
    """Read and check everything, so that a mistake shows before any process starts.

    Without `private`, MVNOs' users and price weights are left unread.
    """
    document = source if isinstance(source, Document) else loading.read_document(source)
    document = document.with_values(values or {})
    inputs = inputs or Inputs(document.notes.copy())
    try:
        scenario = loading.check(document)
        if not private:
            scenario = without_private_values(scenario)
        learner, schedule = _learner(scenario)
        _policy(scenario)
        links = _links(scenario)
        return Plan(
            scenario, inputs, build_worlds(scenario, inputs), learner, schedule, links, private
        )
    except Mistake as mistake:
        raise document.explain(mistake) from None


@dataclass(frozen=True)
class Plan:
    """`links` has the emulated link of each MVNO whose link is not clean."""

    scenario: Scenario
    inputs: Inputs
    worlds: list[World]
    learner: Recipe
    schedule: str
    links: dict[int, dict[str, Any]]
    private: bool

    def price_setter(self) -> pricing.PriceSetter:
        """The pricing policy, as it is before the first slot."""
        return pricing.PriceSetter(_policy(self.scenario), self.scenario.pricing.unit_cost)

    def broker(
        self, world: World, run: str, now: float, history: Iterable[Floats] = (), feed_port: int = 0
    ) -> Broker:
        """The broker's logic for one cluster."""
        scenario = self.scenario
        rules = Rules(
            run=run,
            mvnos=tuple(world.mvnos),
            rrhs=len(world.rrhs),
            slots=scenario.slots,
            rounds_per_slot=scenario.rounds_per_slot,
            stop_at_gap=scenario.stop_at_gap,
            schedule=self.schedule,
            learner=scenario.learner if scenario.learner in BUILT_IN else "custom",
            step=_step(scenario),
            step_decay=scenario.step_decay,
            **{**vars(scenario.bus), "quorum": scenario.bus.quorum or len(world.mvnos)},
        )

        def offer(slot: int) -> Offer:
            return Offer(world.capacity(slot), world.list_price[slot], world.resources)

        return Broker(rules, offer, self.price_setter(), now, history, feed_port)

    def part(self, world: World, seat: int, *, local: bool = True) -> Part:
        """One MVNO's own values. A `local` agent lives and dies with its launcher."""
        name, link = world.mvnos[seat], self.links.get(seat)
        profile = Profile(
            name,
            world.users[:, seat].tolist(),
            world.price_weight[:, seat].tolist(),
            self.learner,
            patience_s=math.inf if local else Profile.patience_s,
            confide=local,
        )
        seed = f"{self.scenario.seed} {world.cluster} {name}"
        return Part(profile, Impairment(seed, **link) if link else None)

    def fingerprint(self) -> str:
        """Changes if any file that the scenario names gives other numbers."""
        digest = hashlib.sha256()
        for array in self.inputs.arrays():
            digest.update(array.tobytes())
        return digest.hexdigest()[:16]


def _step(scenario: Scenario) -> float:
    return 0.0 if scenario.step == "auto" else scenario.step


def _learner(scenario: Scenario) -> tuple[Recipe, str]:
    name = scenario.learner
    recipe = Recipe(name, scenario.learner_options, scenario.import_path)
    if name in BUILT_IN:
        if scenario.learner_options:
            raise Mistake(("learner_options",), "only a custom learner takes options")
        recipe = Recipe.built_in(name, _step(scenario), scenario.step_decay)
    try:
        schedule = recipe.make().schedule
    except InputError as error:
        raise Mistake(("learner",), str(error)) from error
    if schedule == "quote" and scenario.bus.mode != "barrier":
        raise Mistake(
            ("bus", "mode"),
            f'the {name} learner needs "barrier": a Newton step is sound only if every MVNO '
            "has answered the same quote",
        )
    return recipe, schedule


def _policy(scenario: Scenario) -> pricing.Pricing:
    settings, place = scenario.pricing, ("pricing", "policy")
    match settings.policy:
        case "listed":
            return pricing.Pricing()
        case "uniform":
            return pricing.Uniform(settings.mean_price)
        case "weighted":
            return pricing.Weighted(settings.mean_price)
        case "adaptive":
            return pricing.Adaptive(settings.mean_price, settings.step, settings.initial_load)
        case name if ":" not in name:
            raise Mistake(place, f"unknown policy {name!r}; {suggestion(name, _POLICIES)}")
    try:
        kind = load_class(settings.policy, "pricing policy", "prices", scenario.import_path)
        policy: pricing.Pricing = kind(**settings.options)
    except Exception as error:  # the class is the user's, and may raise anything
        raise Mistake(place, str(error)) from error
    return policy


def _links(scenario: Scenario) -> dict[int, dict[str, Any]]:
    network, names = scenario.network, scenario.mvno_names
    shared = {key: value for key, value in vars(network).items() if key in _LINK_KEYS and value}
    links = {seat: shared.copy() for seat in range(len(names))}
    for at, link in enumerate(network.link):
        for seat in resolve(link.mvno, names, ("network", "link", at, "mvno")):
            links[seat].update(link.model_dump(include=_LINK_KEYS, exclude_none=True))
    outages = [
        (("partition", at), fault.mvno, Outage(fault.slot, fault.round, fault.duration_ms, False))
        for at, fault in enumerate(network.partition)
    ]
    for at, crash in enumerate(network.crash):
        down_ms = math.inf if crash.restart_after_ms is None else crash.restart_after_ms
        outages.append((("crash", at), crash.mvno, Outage(crash.slot, crash.round, down_ms, True)))
    for place, mvnos, outage in outages:
        for seat in resolve(mvnos, names, ("network", *place, "mvno")):
            links[seat]["outages"] = (*links[seat].get("outages", ()), outage)
    return {seat: link for seat, link in links.items() if link}
