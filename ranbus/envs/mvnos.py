"""The MVNOs' environments: one among the scenario's learners, or all of them at once.

A step is a round. An action is the share of the MVNO's users for each RRH, and the reward is minus
its cost (11). Nothing terminates an episode; the end of the scenario's last slot truncates it.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Space
from gymnasium.utils.seeding import np_random
from pettingzoo import ParallelEnv

from ranbus.envs.actors import Actors
from ranbus.envs.episodes import METADATA, Episodes, Frame, no_episode
from ranbus.envs.spaces import MvnoSpaces, Vector, unit_box
from ranbus.errors import InputError
from ranbus.scenario.consistency import resolve
from ranbus.scenario.loading import ScenarioLike
from ranbus.scenario.steering import place_of
from ranbus_agents.learner import View

Infos = dict[str, dict[str, Any]]


class MvnoEnv(gymnasium.Env[Vector, Vector]):
    """A Gymnasium environment in which one MVNO acts, and the others play their learners.

    `mvno` is the name of the MVNO that acts, or its number from 0.
    """

    metadata = METADATA

    def __init__(
        self,
        scenario: ScenarioLike = "fig14",
        set: Mapping[str, Any] | None = None,
        mvno: str | int = 0,
        render_mode: str | None = None,
    ) -> None:
        episodes, self.render_mode = Episodes(self, scenario, set, render_mode), render_mode
        self.mvno = episodes.mvnos[resolve([mvno], episodes.mvnos, ("mvno",))[0]]
        self._actors, self.rrhs = Actors(episodes, [self.mvno]), episodes.rrhs.copy()
        self.observation_space = unit_box(MvnoSpaces.observed(len(episodes.rrhs)))
        self.action_space = unit_box(len(episodes.rrhs))

    @property
    def view(self) -> View:
        """All that the MVNO knows at present, as the `View` that a learner would be given."""
        return self._actors.actor(self.mvno).view

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vector, dict[str, Any]]:
        """Begin an episode, in the world that the scenario has under this `seed`."""
        super().reset(seed=seed)
        return self._actors.begin(seed, self.np_random)[self.mvno], {}

    def step(self, action: Vector) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        """Play a round. The action is scored against the broadcast that it answers."""
        observations, outcomes = self._actors.step({self.mvno: action})
        reward, info = outcomes[self.mvno]
        return observations[self.mvno], reward, False, self._actors.over, info

    def best_action(self) -> Vector:
        """Return the action that is the best response (22) to the last observation."""
        return self._actors.actor(self.mvno).best_action()

    def render(self) -> Frame | None:
        """Return a picture of the last broadcast, or None without a `render_mode`."""
        return self._actors.frame()


class ParallelMvnosEnv(ParallelEnv[str, Vector, Vector]):  # type: ignore[misc]
    """A PettingZoo parallel environment in which all MVNOs act at once.

    Its agents are the MVNOs' names. An MVNO that is out of the market stays, with no users.
    """

    metadata = {**METADATA, "name": "ranbus_mvnos_v0"}
    agents: list[str]

    def __init__(
        self,
        scenario: ScenarioLike = "fig14",
        set: Mapping[str, Any] | None = None,
        render_mode: str | None = None,
    ) -> None:
        episodes, self.render_mode = Episodes(self, scenario, set, render_mode), render_mode
        self.possible_agents, self.agents = episodes.mvnos.copy(), []
        self._actors = Actors(episodes, episodes.mvnos)
        self.rrhs, rrhs = episodes.rrhs.copy(), len(episodes.rrhs)
        self._spaces = {
            name: (unit_box(MvnoSpaces.observed(rrhs)), unit_box(rrhs)) for name in episodes.mvnos
        }

    @cached_property
    def np_random(self) -> np.random.Generator:
        """The generator of episodes' seeds. It is made on first use, so that copies differ."""
        return np_random()[0]

    def observation_space(self, agent: str) -> Space[Any]:
        """Return the space of an MVNO's observations."""
        return self._spaces[agent][0]

    def action_space(self, agent: str) -> Space[Any]:
        """Return the space of an MVNO's actions: a share from 0 to 1 for each RRH."""
        return self._spaces[agent][1]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Vector], Infos]:
        """Begin an episode, in the world that the scenario has under this `seed`."""
        if seed is not None:
            self.np_random = np_random(seed)[0]
        observations = self._actors.begin(seed, self.np_random)
        self.agents = self.possible_agents.copy()
        return observations, {name: {} for name in self.agents}

    def step(
        self, actions: dict[str, Vector]
    ) -> tuple[dict[str, Vector], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Play a round. All MVNOs move at once, so each is scored against the others' new moves."""
        self._check_actors(actions)
        observations, outcomes = self._actors.step(actions)
        names, over = self.agents, self._actors.over
        self.agents = [] if over else names
        rewards = {name: reward for name, (reward, _) in outcomes.items()}
        infos = {name: info for name, (_, info) in outcomes.items()}
        return observations, rewards, dict.fromkeys(names, False), dict.fromkeys(names, over), infos

    def best_action(self, agent: str) -> Vector:
        """Return an MVNO's best response (22) to its last observation, if no other MVNO moves."""
        return self._actors.actor(agent).best_action()

    def render(self) -> Frame | None:
        """Return a picture of the last broadcast, or None without a `render_mode`."""
        return self._actors.frame()

    def _check_actors(self, actions: object) -> None:
        """Raise `InputError` unless an episode is under way, with one action for each MVNO."""
        if not self.agents:
            raise no_episode()
        if not isinstance(actions, Mapping):
            raise InputError("give the actions as a dictionary by MVNO")
        if actions.keys() != self._spaces.keys():
            for name in actions:
                place_of(name, self.agents, "MVNO")
            missing = next(name for name in self.agents if name not in actions)
            raise InputError(f"there is no action for {missing!r}")


parallel_env = ParallelMvnosEnv
