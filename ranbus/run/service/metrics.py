"""A service's ``/metrics`` for Prometheus, and its ``/healthz``. They show nothing of one MVNO."""

import socket
import threading
import time
from collections.abc import Iterable, Iterator
from socketserver import ThreadingMixIn
from typing import Any, Self
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, make_wsgi_app
from prometheus_client.core import GaugeMetricFamily

from ranbus.errors import InputError
from ranbus.results.store.columns import DROP_REASONS
from ranbus.run.slot import Slot
from ranbus.text import note, quoted
from ranbus.wire.address import Address

_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)
# The service is healthy while its last slot is no older than so many periods, and seconds more.
_HEALTHY_PERIODS, _HEALTHY_S = 3, 10.0


class Metrics:
    """Serves HTTP at ``HOST:PORT`` within a ``with`` block, from the slots that it `count`s."""

    def __init__(self, address: str, every_s: float) -> None:
        self._patience_s, self._counted_at = (
            _HEALTHY_PERIODS * every_s + _HEALTHY_S,
            time.monotonic(),
        )
        self._last: tuple[Slot, float] | None = None  # with the time at which it ended
        registry = CollectorRegistry()
        own: dict[str, Any] = {"namespace": "ranbus", "registry": registry}
        self._slots = Counter("slots", "Slots that were finished.", **own)
        self._late = Counter("late_slots", "Slots that the next tick cut short.", **own)
        self._skipped = Counter("skipped_ticks", "Ticks at which no slot opened.", **own)
        self._dropped = Counter("dropped_messages", "Messages dropped.", ["reason"], **own)
        self._duration = Histogram(
            "slot_duration_seconds", "The time of a slot's rounds.", buckets=_BUCKETS_S, **own
        )
        for reason in DROP_REASONS:
            self._dropped.labels(reason)
        registry.register(self)
        ProcessCollector(registry=registry)
        self._metrics, self._server = make_wsgi_app(registry), _listening(address)
        self._server.set_app(self._answer)

    def __enter__(self) -> Self:
        threading.Thread(target=self._server.serve_forever, args=(0.2,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._server.shutdown()
        self._server.server_close()

    def count(self, slot: Slot) -> None:
        """Take in a finished slot."""
        record = slot.record
        self._last, self._counted_at = (slot, time.time()), time.monotonic()
        self._slots.inc()
        self._late.inc(record.late)
        self._skipped.inc(record.skipped_ticks or 0)
        self._duration.observe(record.duration_s)
        for reason, messages in record.dropped.items():
            self._dropped.labels(reason).inc(messages)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        """Yield the gauges of the last finished slot. The registry calls this for each scrape."""
        if not self._last:
            return
        slot, ended_at = self._last
        for name, meaning, value in (
            ("slot", "The number of the last finished slot.", slot.number),
            ("slot_timestamp_seconds", "When that slot ended.", ended_at),
            ("mvnos", "The MVNOs that were counted in it.", sum(slot.record.counted)),
            ("rounds", "Its rounds.", slot.rounds),
            ("gap", "Its Nash gap.", slot.gap),
        ):
            yield GaugeMetricFamily(f"ranbus_{name}", meaning, value)
        for name in "congestion", "capacity", "price":
            meaning = f"Each RRH's {name} in the last finished slot."
            family = GaugeMetricFamily(f"ranbus_{name}", meaning, labels=["rrh"])
            for rrh, one in zip(slot.rrhs, getattr(slot, name).tolist(), strict=True):
                family.add_metric([rrh], one)
            yield family

    def _answer(self, request: dict[str, Any], begin: Any) -> Iterable[bytes]:
        """Answer one HTTP request, as a WSGI application."""
        if request["PATH_INFO"] == "/metrics":
            answer: Iterable[bytes] = self._metrics(request, begin)
            return answer
        status, text = "404 Not Found", "there are only /metrics and /healthz"
        if request["PATH_INFO"] == "/healthz":
            status, text = "200 OK", "ok"
            if (idle_s := time.monotonic() - self._counted_at) > self._patience_s:
                status, text = "503 Service Unavailable", f"no slot has ended for {idle_s:.0f} s"
        begin(status, [("Content-Type", "text/plain")])
        return [f"{text}\n".encode()]


class _Handler(WSGIRequestHandler):
    """Logs nothing, and hangs up on a client that sends nothing."""

    timeout = 10

    def log_message(self, format: str, *arguments: Any) -> None:
        pass


class _Server(ThreadingMixIn, WSGIServer):
    """Answers each request in a thread, and prints nothing about clients that hang up."""

    daemon_threads = True

    def handle_error(self, request: Any, client_address: Any) -> None:
        pass


class _ServerOnIPv6(_Server):
    address_family = socket.AF_INET6


def _listening(text: str) -> _Server:
    """Return a server that is bound to ``HOST:PORT``, or raise `InputError`."""
    try:
        address = Address.parse(text)
    except InputError:
        address = Address(text)
    if address.port is None:
        raise InputError(f"--metrics {quoted(text)}: write it as HOST:PORT, as in 127.0.0.1:9464")
    kind, host = _ServerOnIPv6 if ":" in address.place else _Server, address.place.strip("[]*")
    try:
        server = kind((host, address.port), _Handler)
    except OSError as error:
        raise InputError(f"--metrics: cannot listen on {text}: {error.strerror}") from None
    note([f"metrics: http://{address.place}:{server.server_port}/metrics"])
    return server
