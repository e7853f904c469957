"""Copies of the users' learners in an agent process, for a session that forks.

They pass through one file in the session's private folder, and never over the bus.
"""

import json
from collections.abc import Mapping
from pathlib import Path

from ranbus.errors import InputError
from ranbus.process.shipping import packed
from ranbus_agents.learner import Learner


class Snapshots:
    """The session calls `ask` and then `take`; the agent process calls `answer` now and then."""

    def __init__(self, file: Path) -> None:
        self.file, self._request = file, file.with_suffix(".wanted")

    def ask(self) -> None:
        """Have the agent process write its learners."""
        self.file.unlink(missing_ok=True)
        self._request.touch()

    def answer(self, learners: Mapping[str, Learner]) -> None:
        """Write the learners by MVNO, if that is wanted."""
        if self._request.exists():
            try:
                content: object = {name: packed(one) for name, one in learners.items()}
            except InputError as error:
                content = str(error)
            self._request.write_text(json.dumps(content), "utf-8")
            self._request.replace(self.file)

    def take(self) -> dict[str, str] | None:
        """The packed learners by MVNO, once they are there."""
        if not self.file.exists():
            return None
        content = json.loads(self.file.read_bytes())
        if isinstance(content, str):
            raise InputError(content)
        return dict(content)
