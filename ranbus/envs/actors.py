"""A session, round by round, in which some MVNOs' moves come from actions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ranbus.envs.episodes import Episodes, Frame, no_episode, shortfall
from ranbus.envs.spaces import MvnoSpaces, Vector
from ranbus.errors import InputError
from ranbus.model.arrays import Floats
from ranbus.model.outcomes import congestion_of
from ranbus.model.response import cost_and_saving
from ranbus.run.options import RunOptions
from ranbus.run.session import Session
from ranbus.run.slot import RoundState
from ranbus_agents.learner import Learner
from ranbus_agents.learners import Recipe
from ranbus_agents.slot_state import Opening, first_view

# The learner of an MVNO that actions move. It opens each slot as an adapter's learner does, and
# every later move is given to it.
_BY_HAND = Recipe("ranbus_agents:Learner", kind=Learner)
_ROUNDS = 50  # the most rounds in a slot, if the scenario would end its slots at a target

Outcome = tuple[float, dict[str, Any]]  # a reward, and its info


class Actor:
    """One acting MVNO in one slot: makes its observations, and scores its moves.

    `view` holds what the MVNO would know on the bus, and `at` is its index among the MVNOs.
    """

    def __init__(self, first: RoundState, at: int, name: str, slot: int) -> None:
        game = first.game
        opening = Opening(
            slot,
            game.capacity,
            game.price,
            None,
            game.coverage and game.coverage.of(at),
            game.rates[at],
        )
        self.at, self.view = at, first_view(opening, first.private.at(at), name)
        self.spaces = MvnoSpaces(self.view, len(game.capacity))

    def observe(self, broadcast: RoundState) -> Vector:
        """Update the MVNO's view from a round's broadcast, and return its observation."""
        view = self.view
        view.steps, view.congestion = broadcast.number, broadcast.congestion[self.spaces.up]
        view.allocation = broadcast.allocation[self.at, self.spaces.up]
        view.known_cost = None
        return self.spaces.observation(view)

    def best_action(self) -> Vector:
        """Return the action that is the best response to the last broadcast."""
        view = self.view
        return self.spaces.action(view, view.best_response() if view.users else view.allocation)

    def outcome(self, move: Floats, congestion: Floats) -> Outcome:
        """Return a move's reward, which is minus its cost, and an info with its regret.

        `congestion` must include the move. Both arrays cover all RRHs.
        """
        view, up, cost, saving = self.view, self.spaces.up, 0.0, 0.0
        if view.users:
            cost, saving = cost_and_saving(
                view.capacity, view.charge, view.users, move[up], congestion[up], view.service
            )
        regret = max(shortfall(-cost, saving - cost, covered=bool(view.coverage)), 0.0)
        return 0.0 - cost, {"regret": regret, "slot": view.slot, "round": view.steps}


class Actors:
    """Plays episodes in which the `acting` MVNOs are moved by actions, and the rest by learners.

    `actors` holds the `Actor` of each acting MVNO in the current slot, by name.
    """

    def __init__(self, episodes: Episodes, acting: Sequence[str]) -> None:
        self._episodes = episodes
        self._places = {name: episodes.mvnos.index(name) for name in acting}
        self._session: Session | None = None
        self.actors: dict[str, Actor] = {}
        scenario = episodes.plan.scenario
        for table, _, names in scenario.mvno_tables:
            if table.feedback in ("noisy", "bandit") and (hidden := set(names) & set(acting)):
                raise InputError(
                    f"an observation has the exact congestion, which the `feedback` of "
                    f"{min(hidden)!r} forbids"
                )
        if scenario.bus.mode != "barrier" or episodes.plan.links:
            why = "an environment plays behind a barrier on clean links, whatever the scenario has"
            episodes.overrule({"bus.mode": "barrier", "network": {}}, why)
        if scenario.stop_at_gap or scenario.stop_at_misplaced or scenario.stop_at_move:
            # Stop at no target. Otherwise a good policy would end an episode early, and returns
            # would measure the episode's length.
            rounds = scenario.rounds_per_slot
            rounds = rounds if "rounds_per_slot" in episodes.given else min(rounds, _ROUNDS)
            fixed = {"stop_at_gap": None, "stop_at_misplaced": None, "rounds_per_slot": rounds}
            fixed |= {"stop_at_move": None} if scenario.stop_at_move else {}
            episodes.overrule(fixed, f"each slot has {rounds:,} rounds, and stops at no target")
        if "quote" in episodes.plan.schedules and len(acting) < len(episodes.mvnos):
            places = [()] + [place for group, place, _ in scenario.mvno_tables if group.learner]
            keys = [".".join(map(str, (*place, "learner"))) for place in places]
            why = "an action answers no quote, so the other MVNOs play exponential, not newton"
            episodes.overrule(dict.fromkeys(keys, "exponential"), why)

    @property
    def over(self) -> bool:
        """Whether no episode is under way."""
        return not (self._session and self._session.slots_left)

    def actor(self, name: str) -> Actor:
        """Return an acting MVNO's `Actor` in the current slot."""
        if not self.actors:
            raise no_episode()
        return self.actors[name]

    def begin(self, seed: int | None, random: np.random.Generator) -> dict[str, Vector]:
        """Start an episode, and return each acting MVNO's first observation."""
        plan = self._episodes.next_plan(seed, random)
        learners, schedules = plan.learners.copy(), plan.schedules.copy()
        for at in self._places.values():
            learners[at], schedules[at] = _BY_HAND, Learner.schedule
        plan = replace(plan, learners=learners, schedules=schedules)
        self._session = Session.over((plan, RunOptions("sim")))
        return self._observations(self._open(self._session, 0))

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Vector], dict[str, Outcome]]:
        """Play a round, and return each acting MVNO's next observation and its outcome.

        An action is scored against the other actions of this round, and against the remaining
        MVNOs' allocations as last broadcast.
        """
        if self.over or not (session := self._session):
            raise no_episode()
        actors, moves, allocation = self.actors.items(), {}, self.round.allocation.copy()
        for name, actor in actors:
            allocation[actor.at] = moves[actor.at] = actor.spaces.allocation(
                actor.view, actions[name]
            )
        congestion = congestion_of(allocation, self.round.game.capacity)
        outcomes = {name: actor.outcome(moves[actor.at], congestion) for name, actor in actors}
        broadcast = session.play_checked(moves)
        if broadcast.slot and session.slots_left:
            broadcast = self._open(session, broadcast.slot.number + 1)
        return self._observations(broadcast), outcomes

    def frame(self) -> Frame | None:
        """Return a picture of the last broadcast, or None without a `render_mode`."""
        if not self._session:
            raise no_episode()
        title = f"Slot {self._slot}, round {self.round.number}"
        return self._episodes.frame(title, self.round.allocation, self.round.game.capacity)

    def _open(self, session: Session, slot: int) -> RoundState:
        """Open a slot, make new actors for it, and return its first broadcast."""
        first, self._slot = session.open_slot(), slot
        self.actors = {name: Actor(first, at, name, slot) for name, at in self._places.items()}
        return first

    def _observations(self, broadcast: RoundState) -> dict[str, Vector]:
        """Keep a broadcast as the current round, and return each actor's observation of it."""
        self.round = broadcast
        return {name: actor.observe(broadcast) for name, actor in self.actors.items()}
