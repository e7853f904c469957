"""An MVNO's part in a run: described as plain data, and brought to life on either engine."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

from ranbus_agents.agent import Agent, Profile
from ranbus_agents.learners import Recipe
from ranbus_agents.link import Impairment, Link, Outage

Endpoint = Agent | Link


@dataclass(frozen=True)
class AgentSpec:
    """An MVNO's private values, and its link if that is not a clean one."""

    profile: Profile
    impairment: Impairment | None = None

    def cast(
        self, new_session: Callable[[], str], stopwatch: Callable[[], float], now: float
    ) -> Endpoint:
        """The state machine that plays this part."""

        def start(moment: float) -> Agent:
            return Agent(self.profile, new_session(), moment, stopwatch)

        return Link(start, self.impairment, now) if self.impairment else start(now)

    def to_data(self) -> dict[str, Any]:
        """Plain values, to hand to another process."""
        return asdict(self)

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "AgentSpec":
        """The inverse of `to_data`."""
        profile, link = data["profile"], data["impairment"]
        learner = Recipe(**profile["learner"]) if profile["learner"] else None
        outages = tuple(Outage(**outage) for outage in link["outages"]) if link else ()
        return cls(
            Profile(**{**profile, "learner": learner}),
            Impairment(**{**link, "outages": outages}) if link else None,
        )
