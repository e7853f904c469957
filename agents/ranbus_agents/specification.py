"""An agent as plain data, from which either engine makes the state machine that plays it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ranbus_agents.agent import Agent, Profile
from ranbus_agents.link import Impairment, Link

Endpoint = Agent | Link  # what an engine passes messages to


@dataclass(frozen=True)
class AgentSpec:
    """All that is needed to make an MVNO's agent: its profile, and any faults of its link."""

    profile: Profile
    impairment: Impairment | None = None

    def endpoint(
        self, new_session: Callable[[], str], stopwatch: Callable[[], float], now: float
    ) -> Endpoint:
        """Return a new agent, wrapped in its emulated link if it has one."""
        start = partial(_agent, self.profile, new_session, stopwatch)
        return Link(start, self.impairment, now) if self.impairment else start(now)


def _agent(
    profile: Profile, new_session: Callable[[], str], stopwatch: Callable[[], float], now: float
) -> Agent:
    """Return a new agent, with a new session id."""
    return Agent(profile, new_session(), now, stopwatch)
