"""A checked scenario, divided into what the broker is told and what each agent is told."""

import hashlib
import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ranbus import limits
from ranbus.errors import InputError
from ranbus.model.competition import Competition
from ranbus.plugins import named_classes
from ranbus.randomness import derived_seed
from ranbus.results.store.columns import SETTLED_GAP
from ranbus.run.keys_without_effect import unused_keys, unused_notes
from ranbus.run.learners import recipes_of
from ranbus.run.links import links_of
from ranbus.run.policies import REFERENCES, check_policies, competition_of
from ranbus.run.sharing_rules import Rule, check_for_a_broker, rule_of
from ranbus.scenario import loading, steering
from ranbus.scenario.consistency import LEVELLED
from ranbus.scenario.document import Document, Mistake
from ranbus.scenario.inputs import Inputs
from ranbus.scenario.overruling import Steering, without_overruled
from ranbus.scenario.radio_notes import radio_notes
from ranbus.scenario.schema import Scenario
from ranbus.scenario.world import World, build_worlds, without_private_values
from ranbus.text import listed
from ranbus_agents.agent import Profile
from ranbus_agents.feedback import Feedback
from ranbus_agents.learners import BUILT_IN, WITH_A_STEP, Recipe
from ranbus_agents.link import Impairment
from ranbus_agents.private_sources import PrivateSource
from ranbus_agents.specification import AgentSpec
from ranbus_agents.zone_sources import ZoneSource
from ranbus_broker.rules import Rules, SeatRules, ServiceRules

_SLOW_OPTIMUM_RRHS = 500  # under coverage, one optimum may then outlast a user's patience


def overrides(
    values: Mapping[str, Any] | None = None,
    learner: str | type | None = None,
    seed: int | None = None,
    sites: str | Path | None = None,
) -> dict[str, Any]:
    """Return the scenario keys to replace: the dotted keys in `values`, and the other arguments."""
    if not isinstance(values, Mapping | None):
        raise InputError('`set` must be a dictionary, as in {"slots": 2}')
    if not isinstance(learner, str | type | None):
        raise InputError("give the learner's name or its class; each MVNO gets one of its own")
    named = {"learner": learner, "seed": seed, "sites.file": sites}
    return {**(values or {}), **{key: value for key, value in named.items() if value is not None}}


def prepare(
    source: loading.ScenarioLike | Document,
    values: Mapping[str, Any] | None = None,
    *,
    private: bool = True,
    inputs: Inputs | None = None,
    every_s: float | None = None,
) -> "Plan":
    """Read and check a scenario with `values` replaced, and return its plan.

    So a mistake shows before any process starts. Without `private`, the MVNOs' private values are
    left unread, as for a broker on its own. `inputs` has files that were read before. With
    `every_s`, that broker is a service, which opens a slot so often.
    """
    document = source if isinstance(source, Document) else loading.read_document(source)
    document = document.with_values(values or {})
    data, classes = named_classes(document.data)
    inputs = inputs or Inputs(document.notes.copy())
    try:
        scenario = loading.check(replace(document, data=data), may_be_empty=bool(every_s))
        if every_s and not scenario.stop_at_gap:  # or no slot could settle before the next tick
            scenario = scenario.model_copy(update={"stop_at_gap": SETTLED_GAP})
        if not private:
            scenario = without_private_values(scenario)
            if scenario.stop_at_misplaced:
                cause = "this needs the MVNOs' private values, so a broker alone cannot judge it"
                raise Mistake(("stop_at_misplaced",), cause)
        learners, schedules = recipes_of(scenario, classes, with_guests=bool(every_s))
        rule = rule_of(scenario, 0, classes)
        if not private:
            check_for_a_broker(scenario, rule)
        links, worlds = links_of(scenario), build_worlds(scenario, inputs, private=private)
        check_policies(worlds[0], classes, private=private)
    except Mistake as mistake:
        raise document.explain(mistake) from None
    steered, overruled = Steering(), list[str]()
    if file := scenario.steering:
        steered = steering.by_slot(file, inputs.steering(file), [world.names for world in worlds])
        steered, overruled = without_overruled(steered, document, scenario)
    return Plan(
        scenario,
        inputs,
        worlds,
        learners,
        schedules,
        links,
        steered,
        classes,
        private,
        overruled,
        every_s,
        [".".join(map(str, place)) for place in document.changed],
    )


@dataclass(frozen=True)
class Plan:
    """All that is known before a slot is played. It never changes, so sessions may share one.

    Attributes:
        learners, schedules: each seat's learner, and the schedule by which that learner moves.
            A service has one more of each, for the MVNOs that it does not list.
        links: the emulated link of each seat whose link is not clean.
        steering: the values that a file replaces, by cluster and slot.
        classes: the classes that were given as objects, by the names that the scenario gives them.
        private: whether the MVNOs' private values are known.
        overruled: the keys whose steering was dropped, because the user has set those values.
        every_s: the period of a service, or else None.
        replaced: the dotted keys that were overridden, with each table in a list as its number.
    """

    scenario: Scenario
    inputs: Inputs
    worlds: list[World]
    learners: list[Recipe]
    schedules: list[str]
    links: dict[int, dict[str, Any]]
    steering: Steering
    classes: dict[str, type]
    private: bool
    overruled: list[str]
    every_s: float | None
    replaced: list[str]

    @property
    def slots(self) -> int:
        """How many slots each cluster plays. A service plays as many as can be numbered."""
        return limits.SERVICE_SLOTS if self.every_s else self.scenario.slots

    @property
    def seats(self) -> int:
        """How many MVNOs can be on the bus at once."""
        return max(len(self.scenario.mvno_names), limits.SERVICE_MVNOS if self.every_s else 0)

    def notes(
        self,
        given: Iterable[str] | None = None,
        *,
        solved: bool = False,
        for_an_agent: bool = False,
    ) -> list[str]:
        """Return what a user should know about how the scenario's files and keys were taken.

        `given` are the keys that the user replaced, if those are not all of `replaced`. `solved`
        says that no round will be played. The notes `for_an_agent` leave out what depends on a
        radio, which is its broker's.
        """
        scenario, given = self.scenario, self.replaced if given is None else given
        unused = unused_keys(scenario, solved=solved, in_a_service=bool(self.every_s))
        if not self.private:  # its agents may take their users from the same file
            unused.pop("positions.users_per_km2", None)
            unused.pop("slot_minutes", None)
            for _, place, _ in scenario.mvno_tables:
                key = ".".join(map(str, (*place, "feedback")))
                unused[key] = "each agent takes that from its own --scenario"
        if for_an_agent:
            unused = {key: why for key, why in unused.items() if not key.endswith("rate_mbps")}
        notes = [*self.inputs.notes, *unused_notes(scenario, unused, given)]
        return notes + self.remarks(solved=solved, for_an_agent=for_an_agent)

    def remarks(self, *, solved: bool = False, for_an_agent: bool = False) -> list[str]:
        """Return those of the `notes` that are about neither a file nor a key with no effect."""
        scenario, notes = self.scenario, self._notes_on_pricing()
        reach_m = min(world.sites.reach_m.min() if world.sites else 0.0 for world in self.worlds)
        if reach_m and scenario.radio.zone_m > reach_m / 2:
            notes.append(
                f"`radio.zone_m` is coarse beside an RRH's reach of {reach_m:,.0f} m, so users "
                "near it may count as out of reach, and far ones as in it"
            )
        own = zip(scenario.mvno_names, self.worlds[0].has_own_places, strict=False)
        names = listed(name for name, has in own if has)
        if names and not (scenario.radio.has_zones or for_an_agent):
            notes.append(
                f"the users of {names} have places of their own, but without `radio.coverage` "
                "places only enter capacities, and any RRH can serve any user"
            )
        if scenario.radio.is_3gpp and not for_an_agent:
            notes += radio_notes(self.worlds[0].area)
        if scenario.optimum is None and self.private and not for_an_agent:
            notes += self._notes_on_the_optimum()
        if not self.private and scenario.radio.coverage and self.inputs.names_mvnos():
            notes.append(
                f"{scenario.positions.file} says whose user each row is, but a broker knows "
                "no MVNO's places: it tells every agent the zones of the rows that name nobody, "
                "or else of all"
            )
        notes += [] if for_an_agent else self._notes_on_sharing(solved=solved)
        if self.every_s and scenario.slots > 1:
            notes.append(f"the scenario's values and events repeat every {scenario.slots:,} slots")
        if self.every_s and scenario.learner == "exponential":
            notes.append(
                "exponential spreads its users a little as each slot opens, so it needs many "
                "rounds in every slot; `--learner newton` needs few"
            )
        if self.overruled:
            keys = listed(self.overruled)
            notes.append(f"what is set now takes the place of the {keys} in {scenario.steering}")
        if self.steering:
            keys = listed(sorted({key for replaced in self.steering.values() for key in replaced}))
            notes.append(f"{scenario.steering} replaces {keys} in {len(self.steering):,} slots")
        return notes

    def _notes_on_the_optimum(self) -> list[str]:
        """Return any note on a game that is so large that its social optimum takes long."""
        if not self.finds_optimum:
            return [
                f"with over {limits.USUAL_OPTIMUM_RRHS:,} RRHs the social optimum takes long, so "
                "`price_of_anarchy` is null; `optimum = true` finds it all the same"
            ]
        rrhs = max(len(world.rrhs) for world in self.worlds)
        slow = f"with coverage on {rrhs:,} RRHs, each slot's social optimum may take minutes"
        is_slow = self.scenario.radio.coverage and rrhs >= _SLOW_OPTIMUM_RRHS
        return [f"{slow}; set `optimum` to false to skip it"] * is_slow

    def _notes_on_pricing(self) -> list[str]:
        """Return what a user should know about how the owners' policies apply."""
        owners, notes = self.worlds[0].area.owners, []
        has_a_price_event = any(event.kind == "price" for event in self.scenario.event)
        for name, (keys, _) in zip(owners.names, owners.pricing, strict=True):
            is_relative = keys.mean_price is None or keys.policy == "weighted"
            if len(self.worlds) > 1 and keys.policy in LEVELLED and is_relative:
                notes.append(f"each cluster sets its {keys.policy} prices from its own RRHs alone")
            if has_a_price_event and keys.policy in (*LEVELLED, *REFERENCES):
                notes.append(f"the {keys.policy} policy of {name!r} overrides any price event")
        return list(dict.fromkeys(notes))

    def _notes_on_sharing(self, *, solved: bool) -> list[str]:
        """Return what a user should know about playing the game under another sharing rule."""
        slicing = self.scenario.slicing
        if not slicing.plays_rounds or slicing.sharing == "proportional":
            return []
        notes = [
            "the MVNOs' costs presume proportional sharing, so their placement is no equilibrium "
            f"of {slicing.sharing}"
        ]
        spreading = [one.name for one in self.learners if one.name in WITH_A_STEP]
        if spreading and not solved and slicing.sharing == "gps":
            notes.append(
                f"{spreading[0]} can leave a trace of users on an RRH, for which gps gives a "
                "whole share; `newton` leaves none"
            )
        return notes

    @property
    def finds_optimum(self) -> bool:
        """Whether each slot's social optimum is found. By default it is, but in a large city."""
        if self.scenario.optimum is not None:
            return self.scenario.optimum
        return not any(
            one.in_blocks and len(one.rrhs) > limits.USUAL_OPTIMUM_RRHS for one in self.worlds
        )

    def with_seed(self, seed: int) -> "Plan":
        """Return the plan of the same scenario under another seed. No file is read again."""
        scenario = self.scenario.model_copy(update={"seed": seed})
        inputs = replace(self.inputs, notes=[])  # or the same notes would pile up
        worlds = build_worlds(scenario, inputs, private=self.private)
        return replace(self, scenario=scenario, worlds=worlds)

    def with_slicing(self, placement: str, sharing: str) -> "Plan":
        """Return the plan with another placement and sharing rule. It shares the worlds."""
        slicing = self.scenario.slicing.model_copy(
            update={"placement": placement, "sharing": sharing}
        )
        return replace(self, scenario=self.scenario.model_copy(update={"slicing": slicing}))

    def must_be_present(self, mvno: str) -> bool:
        """Return whether a slot is incomplete without an MVNO.

        It is if the session starts that MVNO's agent, and the agent's emulated link has nothing
        that could keep it off the bus.
        """
        if not self.private:
            return False
        link = self.links.get(self.worlds[0].mvnos.index(mvno), {})
        lag_ms = sum(link.get(key, 0.0) for key in ("delay_ms", "jitter_ms", "compute_ms"))
        has_faults = any(link.get(key) for key in ("outages", "start_after_ms", "loss"))
        patience_s = min(self.scenario.bus.dead_after_s, self.scenario.bus.answer_timeout_s)
        return not has_faults and lag_ms / 1e3 < patience_s / 4

    def learner_names(self) -> str:
        """Return the names of the learners that the MVNOs play, as one phrase."""
        return listed(dict.fromkeys(recipe.name for recipe in self.learners))

    def price_setter(self, world: World) -> Competition:
        """Return a cluster's owners with their pricing policies, as before the first slot."""
        return competition_of(world, self.classes)

    def sharing_rule(self, world: World) -> Rule:
        """Return a cluster's sharing rule, as it is before the first slot."""
        return rule_of(self.scenario, world.cluster, self.classes)

    def rules(self, world: World, run: str) -> Rules:
        """Return what the broker of one cluster is told, which holds nothing private."""
        scenario, service = self.scenario, None
        seats = tuple(
            SeatRules(
                name,
                schedule,
                recipe.name if recipe.name in BUILT_IN else "custom",
                *recipe.step_rule,
            )
            for name, schedule, recipe in zip(
                [*world.mvnos, ""], self.schedules, self.learners, strict=False
            )
        )
        if self.every_s:
            service = ServiceRules(self.every_s, self.seats, seats[-1], json.dumps(world.rrhs))
        return Rules(
            run=run,
            seats=seats[: len(world.mvnos)],
            rrhs=len(world.rrhs),
            slots=self.slots,
            rounds_per_slot=scenario.rounds_per_slot,
            stop_at_gap=scenario.stop_at_gap,
            stop_at_move=scenario.stop_at_move,
            seed=self._learners_seed(world),
            sites=world.sites,
            service=service,
            **{**vars(scenario.bus), "quorum": scenario.bus.quorum or len(seats)},
        )

    def agent(
        self,
        world: World,
        seat: int,
        private: PrivateSource,
        zones: ZoneSource | None,
        learner: str | None = None,
        *,
        rewindable: bool = False,
    ) -> AgentSpec:
        """Describe one MVNO's agent, which never gives up on its broker and ends with its session.

        `learner` is a packed learner to use in place of a new one. See `Profile` for `rewindable`.
        """
        name, link = world.mvnos[seat], self.links.get(seat)
        recipe = replace(self.learners[seat], snapshot=learner)
        profile = Profile(
            name,
            private,
            recipe,
            math.inf,
            confide=True,
            seed=self._learners_seed(world),
            rewindable=rewindable,
            zones=zones,
            feedback=self._feedback(seat),
        )
        seed = f"{self.scenario.seed} {world.cluster} {name}"
        return AgentSpec(profile, Impairment(seed, **link) if link else None)

    def fingerprint(self) -> str:
        """Return a digest of the positions and series in the scenario's files, for the summary."""
        digest = hashlib.sha256()
        for array in self.inputs.arrays():
            digest.update(array.tobytes())
        return digest.hexdigest()[:16]

    def _feedback(self, seat: int) -> Feedback:
        """Return what one MVNO's learner may see."""
        listed_mvnos = self.scenario.mvno
        keys = listed_mvnos[seat] if seat < len(listed_mvnos) else self.scenario.mvnos
        assert keys
        return Feedback(keys.feedback or "full", keys.feedback_noise or 0.0)

    def _learners_seed(self, world: World) -> int:
        """Return the seed from which the random numbers of a cluster's learners follow."""
        return derived_seed("learners", self.scenario.seed, world.cluster)
