"""A queue between threads whose sender never waits, however slow its reader is."""

import threading
from collections import deque
from collections.abc import Iterator
from typing import Generic, TypeVar

from ranbus.text import note

T = TypeVar("T")

_MOST_WAITING = 1000


class Mailbox(Generic[T]):
    """Keeps the newest items for a reader. If older ones had to be dropped, the reader gets a note.

    `plural` is what that note calls them.
    """

    def __init__(self, plural: str) -> None:
        self._plural, self._dropped, self._is_closed = plural, 0, False
        self._items, self._changed = deque[T](maxlen=_MOST_WAITING), threading.Condition()

    def put(self, item: T) -> None:
        """Add an item. If the mailbox is full, drop its oldest."""
        with self._changed:
            self._dropped += len(self._items) == _MOST_WAITING
            self._items.append(item)
            self._changed.notify()

    def close(self) -> None:
        """Say that no more items will come."""
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()

    def __iter__(self) -> Iterator[T]:
        """Yield each item as it comes, until the mailbox is closed and empty."""
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._items or self._is_closed)
                if not self._items:
                    return
                item, dropped, self._dropped = self._items.popleft(), self._dropped, 0
            if dropped:
                note([f"{dropped:,} older {self._plural} were dropped, as nobody read them"])
            yield item
