"""A checked scenario, divided into what the broker is told and what each agent is."""

import hashlib
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from ranbus.errors import USER_FAULTS, InputError
from ranbus.model import pricing
from ranbus.model.arrays import Floats
from ranbus.plugins import load_class
from ranbus.randomness import OwnGlobals, derived_seed
from ranbus.run.referee import Referee
from ranbus.run.unused import unused_keys, unused_notes
from ranbus.scenario import loading
from ranbus.scenario.consistency import resolve
from ranbus.scenario.document import Document, Mistake
from ranbus.scenario.inputs import Inputs
from ranbus.scenario.schema import FAULTS, Crash, Partition, Scenario, Silence
from ranbus.scenario.world import World, build_worlds, without_private_values
from ranbus.text import suggestion
from ranbus.wire.messages import SILENT_CONNECTION_S
from ranbus_agents.agent import Profile
from ranbus_agents.learners import BUILT_IN, Recipe
from ranbus_agents.link import PATHS, Impairment, Outage
from ranbus_agents.specification import AgentSpec
from ranbus_broker.broker import Broker
from ranbus_broker.outputs import RoundRecord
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
            if scenario.stop_at_misplaced:
                cause = "this needs the MVNOs' private values, so a broker alone cannot judge it"
                raise Mistake(("stop_at_misplaced",), cause)
        learner, schedule = _learner(scenario)
        _policy(scenario, 0)
        links = _links(scenario)
        return Plan(
            scenario, inputs, build_worlds(scenario, inputs), learner, schedule, links, private
        )
    except Mistake as mistake:
        raise document.explain(mistake) from None


class Past(NamedTuple):
    """A cluster's finished slots: their allocations, and the last one's scores and rounds."""

    allocations: Iterable[Floats] = ()
    scores: Mapping[str, bytes] | None = None
    rounds: int = 0


NO_PAST = Past()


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
    _referees: dict[int, Referee] = field(default_factory=dict)

    def notes(self, given: Iterable[str] = (), *, solved: bool = False) -> list[str]:
        """What a user should know of the files and keys; see `unused_notes` for the arguments."""
        scenario, pricing = self.scenario, self.scenario.pricing
        unused = unused_keys(scenario, solved=solved)
        if not self.private:  # its agents may take their users from the same file
            unused.pop("positions.users_per_km2")
        notes = [*self.inputs.notes, *unused_notes(scenario, unused, given)]
        levelled = pricing.policy in ("uniform", "adaptive") and pricing.mean_price is None
        if len(self.worlds) > 1 and (levelled or pricing.policy == "weighted"):
            notes.append(f"each cluster sets its {pricing.policy} prices from its own RRHs alone")
        return notes

    def price_setter(self, world: World) -> pricing.PriceSetter:
        """A cluster's pricing policy, as it is before the first slot."""
        scenario = self.scenario
        return pricing.PriceSetter(_policy(scenario, world.cluster), scenario.pricing.unit_cost)

    def referee(self, world: World) -> Referee:
        """The one that follows a cluster, so that nobody solves a slot's game again."""
        if world.cluster not in self._referees:
            self._referees.clear()
            self._referees[world.cluster] = Referee(world)
        return self._referees[world.cluster]

    def broker(
        self, world: World, run: str, now: float, past: Past = NO_PAST, feed_port: int = 0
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
            seed=self._learners_seed(world),
            schedule=self.schedule,
            learner=scenario.learner if scenario.learner in BUILT_IN else "custom",
            step=_step(scenario),
            step_decay=scenario.step_decay,
            **{**vars(scenario.bus), "quorum": scenario.bus.quorum or len(world.mvnos)},
        )

        def offer(slot: int) -> Offer:
            return Offer(world.capacity(slot), world.list_price[slot], world.resources)

        goal = None
        if most := scenario.stop_at_misplaced:
            misplaced = self.referee(world).misplaced

            def goal(record: RoundRecord) -> bool:
                return misplaced(record) <= most

        prices = self.price_setter(world)
        return Broker(rules, offer, prices, now, past.allocations, feed_port, past.scores, goal)

    def part(self, world: World, seat: int, *, local: bool = True) -> AgentSpec:
        """One MVNO's own values. A `local` agent lives and dies with its launcher."""
        name, link = world.mvnos[seat], self.links.get(seat)
        profile = Profile(
            name,
            world.users[:, seat].tolist(),
            world.price_weight[:, seat].tolist(),
            self.learner,
            give_up_s=math.inf if local else Profile.give_up_s,
            confide=local,
            seed=self._learners_seed(world),
        )
        seed = f"{self.scenario.seed} {world.cluster} {name}"
        return AgentSpec(profile, Impairment(seed, **link) if link else None)

    def fingerprint(self) -> str:
        """The summary's `inputs`: a digest of the positions and series in the scenario's files."""
        digest = hashlib.sha256()
        for array in self.inputs.arrays():
            digest.update(array.tobytes())
        return digest.hexdigest()[:16]

    def _learners_seed(self, world: World) -> int:
        return derived_seed("learners", self.scenario.seed, world.cluster)


class _Repeatable(pricing.Pricing):
    """A user's policy, whose draws from the global generators follow from the seed.

    Without that, a resumed run would replay it to other prices than those that were charged.
    """

    def __init__(self, kind: type, options: Mapping[str, Any], own: OwnGlobals) -> None:
        self._prices: Callable[[pricing.Market], ArrayLike]
        self._prices = own.around(own.around(kind)(**options).prices)

    def prices(self, market: pricing.Market) -> ArrayLike:
        return self._prices(market)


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


def _policy(scenario: Scenario, cluster: int) -> pricing.Pricing:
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
        return _Repeatable(kind, settings.options, OwnGlobals("pricing", scenario.seed, cluster))
    except USER_FAULTS as error:
        raise Mistake(place, str(error)) from error


def _links(scenario: Scenario) -> dict[int, dict[str, Any]]:
    network, names = scenario.network, scenario.mvno_names
    shared = {key: value for key, value in vars(network).items() if key in _LINK_KEYS and value}
    links = {seat: shared.copy() for seat in range(len(names))}
    for at, link in enumerate(network.link):
        for seat in resolve(link.mvno, names, ("network", "link", at, "mvno")):
            links[seat].update(link.model_dump(include=_LINK_KEYS, exclude_none=True))
    for kind in FAULTS:
        for at, fault in enumerate(getattr(network, kind)):
            for seat in resolve(fault.mvno, names, ("network", kind, at, "mvno")):
                links[seat]["outages"] = (*links[seat].get("outages", ()), _outage(fault))
    return {seat: link for seat, link in links.items() if link}


def _outage(fault: Partition | Crash | Silence) -> Outage:
    if isinstance(fault, Partition):
        return Outage(fault.slot, fault.round, fault.duration_ms, "partition")
    if isinstance(fault, Crash):
        down_ms = math.inf if fault.restart_after_ms is None else fault.restart_after_ms
        return Outage(fault.slot, fault.round, down_ms, "crash")
    spared = {"direct": ["feed"], "feed": ["up", "down"]}.get(fault.socket, [])
    spared += {"to-broker": ["down", "feed"], "from-broker": ["up"]}.get(fault.direction, [])
    paths = [path for path in PATHS if path not in spared]
    noticed_ms = 1.2e3 * SILENT_CONNECTION_S  # at the latest, as the next ping may not be due yet
    return Outage(fault.slot, fault.round, noticed_ms, "silence", paths)
