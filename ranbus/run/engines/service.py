"""The ``bus`` engine of a service, whose broker follows the clock and its folder of keys."""

from collections.abc import Callable, Sequence
from time import perf_counter

from ranbus.model.arrays import Floats
from ranbus.run.engines.bus import BusEngine
from ranbus.wire.watched_keys import WatchedKeyring
from ranbus_broker.outputs import Listener, Output
from ranbus_broker.service import ServiceBroker

_KEYS_S = 0.1  # between two looks at the folder of keys


class ServiceEngine(BusEngine):
    """Drives a `ServiceBroker`. Agents are not told when it closes, and so wait for the next."""

    _kind_of_broker = ServiceBroker
    _broker: ServiceBroker
    _keys_at = 0.0

    def await_tick(self, record: Listener, gives_up: Callable[[], bool]) -> Sequence[str] | None:
        with self._turn:
            self._broker.await_tick(perf_counter())
            self._serve(record, gives_up)
            return None if self._broker.busy else self._broker.rules.mvnos

    def grant(self, status: str, blocks: Floats, bills: Floats) -> None:
        with self._turn:
            outputs = self._broker.grant(status, blocks, bills, perf_counter())
            self._server.perform(outputs, self._waiting.append)

    def dismiss(self) -> None:
        with self._turn:
            self._server.stop("")

    def _part(self, failure: str) -> None:
        pass

    def _supervise(self, now: float) -> list[Output]:
        """Dismiss the MVNOs whose keys have been removed, and stop them hearing broadcasts."""
        keyring = self._sockets.keyring
        if not isinstance(keyring, WatchedKeyring) or now < self._keys_at:
            return []
        is_first_look, self._keys_at = not self._keys_at, now + _KEYS_S
        if keyring.has_revoked():
            self._sockets.hang_up_on_listeners()
        elif not is_first_look:  # a key may also have gone while the broker was down
            return []
        mvnos = {key.name for key in keyring.admitted.values() if key.role == "mvno"}
        return self._broker.keep_only(mvnos, now)
