"""An MVNO's agent inside a Python program, which sets its demand and reads its grants."""

import atexit
import math
import threading
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from ranbus.errors import InputError, RunError
from ranbus.logs import Log, new_log
from ranbus.mailbox import Mailbox
from ranbus.plugins import name_of
from ranbus.wire.address import DEFAULT, Address
from ranbus.wire.dialer import Dialer
from ranbus.wire.keys import Credentials
from ranbus_agents.agent import Profile
from ranbus_agents.grants import Grant
from ranbus_agents.host import Host
from ranbus_agents.learners import Recipe
from ranbus_agents.live_values import LiveValues, checked_values
from ranbus_agents.own_places import places_of
from ranbus_agents.private_sources import Listed
from ranbus_agents.specification import AgentSpec


def connect(
    address: str = DEFAULT,
    *,
    name: str | None = None,
    key: str | Path | None = None,
    broker_key: str | Path | None = None,
    learner: str | type | None = None,
    positions: Any = None,
    timeout: float | None = None,
    **values: float,
) -> "Connection":
    """Join a service as one MVNO, and return at once. The agent plays on in a thread.

    Args:
        name: the MVNO's name; by default the key's.
        key, broker_key: the MVNO's secret key, and the broker's public key if that is elsewhere.
        learner: a learner's name or class; by default the one that the broker names.
        positions: where the users are, in any form that `Connection.set` takes.
        timeout: the seconds after which to give up on a silent broker. By default that is a minute
            until a service has answered, and never from then on.
        values: the first private values, such as ``users=9000``. With no users the MVNO just waits.

    Raises:
        InputError: an argument is wrong.
    """
    paths = [path and Path(path).expanduser() for path in (key, broker_key)]
    credentials = Credentials.read(Path(paths[0]), paths[1] or None) if paths[0] else None
    if not (name := name or (credentials.own.name if credentials else None)):
        raise InputError("give the MVNO's name, or its key")
    if not isinstance(name, str):
        raise InputError(f"the MVNO's name must be text, not {name!r}")
    recipe = None
    if learner:
        recipe = (
            Recipe(learner) if isinstance(learner, str) else Recipe(name_of(learner), kind=learner)
        )
        recipe.make()
    private = Listed({key: [value] for key, value in checked_values(values).items()})
    profile = Profile(name, private, recipe, zones=places_of(name, positions, {}))
    return Connection(AgentSpec(with_timeout(profile, timeout)), address, credentials)


def with_timeout(profile: Profile, timeout_s: float | None) -> Profile:
    """Return the profile of an agent on its own, which by default outwaits a service's restart."""
    if timeout_s is None:
        return replace(profile, give_up_s=Profile.give_up_s, service_give_up_s=math.inf)
    if not timeout_s > 0:
        raise InputError("the timeout must be more than 0 seconds")
    return replace(profile, give_up_s=timeout_s, service_give_up_s=timeout_s)


def raise_if_failed(failures: dict[str, str], dialer: Dialer) -> None:
    """Raise `RunError` if a host's agent has failed, given what `Host.run` returned."""
    for cause in failures.values():
        raise RunError(f"{dialer.address}: {cause}{dialer.hint}")


class Connection:
    """One MVNO's running agent. Iterate over it for its grants, and `close` it to leave the market.

    It closes at the end of a ``with`` block, and of the program. Grants that are not read hold up
    nobody, and the newest thousand are kept.
    """

    def __init__(
        self, spec: AgentSpec, address: str, credentials: Credentials | None, log: Log | None = None
    ) -> None:
        profile = spec.profile
        assert profile.zones
        self._values = values = LiveValues(profile.name, profile.private, profile.zones)
        self._grants = Mailbox[Grant]("grants")
        profile = replace(profile, private=values, zones=values.zones, on_grant=self._grants.put)
        self._dialer = Dialer(Address.parse(address), credentials)
        specs = [replace(spec, profile=profile)]
        self._host = Host(self._dialer, specs, log or new_log(None, "warning"))
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._play, daemon=True)
        self._thread.start()
        atexit.register(self.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Grant]:
        """Yield each grant in order, and wait for the next, until the market ends or is left.

        Raises:
            RunError: the broker refused the agent or fell silent, or the learner failed.
        """
        yield from self._grants
        if self._failure:
            raise self._failure

    def __next__(self) -> Grant:
        return next(iter(self))

    def set(self, /, **values: Any) -> None:
        """Replace private values from the next slot on, until they are replaced again.

        The keywords are `users`, `price_weight`, `user_value`, `rate_mbps` and `positions`. The
        last takes a list of pairs, a file, a kind, or a dictionary of the keys of [positions]. None
        gives back the first value. A wrong value raises `InputError`, and changes nothing.
        """
        self._values.set(values)

    def close(self) -> None:
        """Leave the market, which frees this MVNO's blocks at once. A second call does nothing."""
        atexit.unregister(self.close)
        self._host.leave()
        self._thread.join()

    def _play(self) -> None:
        """Run the agent to its end, in the connection's own thread."""
        try:
            with self._dialer as dialer:
                raise_if_failed(self._host.run(), dialer)
        except Exception as error:  # it belongs to the thread that reads the grants
            self._failure = error
        finally:
            self._grants.close()
