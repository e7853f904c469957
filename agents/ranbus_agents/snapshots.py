"""Copies of the users' learners in an agent process, for a session that forks or goes back.

They pass through one file in the session's private folder, and never over the bus.
"""

import json
from collections.abc import Sequence
from pathlib import Path

from ranbus.errors import InputError
from ranbus.process.shipping import packed
from ranbus_agents.specification import Endpoint


class Snapshots:
    """Passes copies of learners from one agent process to its session.

    The session calls `ask` and then `take`. The agent process calls `answer` at each heartbeat.
    """

    def __init__(self, file: Path) -> None:
        self.file, self._request = file, file.with_suffix(".wanted")

    def ask(self, slot: int) -> None:
        """Ask the agent process for its learners as they were before a slot opened."""
        self.file.write_text(str(slot), "utf-8")
        self.file.replace(self._request)

    def answer(self, agents: Sequence[Endpoint]) -> None:
        """Write the agents' packed learners to the file, if the session has asked for them."""
        if self._request.exists():
            slot = int(self._request.read_bytes())
            try:
                learners = {agent.profile.name: _packed_learner(agent, slot) for agent in agents}
                content: object = {name: one for name, one in learners.items() if one}
            except InputError as error:
                content = str(error)
            self._request.write_text(json.dumps(content), "utf-8")
            self._request.replace(self.file)

    def take(self) -> dict[str, str] | None:
        """Return the packed learners by MVNO, or None if the agent process has yet to answer."""
        if not self.file.exists():
            return None
        content = json.loads(self.file.read_bytes())
        if isinstance(content, str):
            raise InputError(content)
        return dict(content)


def _packed_learner(agent: Endpoint, slot: int) -> str | None:
    """Return an agent's learner as it was before a slot opened, packed; or None if it has none."""
    while learner := agent.learner_before(slot):
        text = packed(learner)
        # The main thread may have opened the slot meanwhile. Then pack the copy that it made first.
        if agent.learner_before(slot) is learner:
            return text
    return None
