"""Each MVNO's emulated link, from the scenario's [network]."""

import math
from typing import Any

from ranbus.scenario.consistency import resolve
from ranbus.scenario.schema import FAULTS, Crash, Partition, Scenario, Silence
from ranbus.wire.messages import SILENT_CONNECTION_S
from ranbus_agents.link import PATHS, Outage

_LINK_KEYS = {"delay_ms", "jitter_ms", "loss", "duplicate", "compute_ms", "start_after_ms"}


def links_of(scenario: Scenario) -> dict[int, dict[str, Any]]:
    """Return the fields of an `Impairment` for each MVNO whose link is not clean, by seat."""
    network, names = scenario.network, scenario.mvno_names
    shared = {key: value for key, value in vars(network).items() if key in _LINK_KEYS and value}
    links = {seat: shared.copy() for seat in range(len(names))}
    for at, link in enumerate(network.link):
        for seat in resolve(link.mvno, names, ("network", "link", at, "mvno")):
            links[seat].update(link.model_dump(include=_LINK_KEYS, exclude_none=True))
    for kind in FAULTS:
        for at, fault in enumerate(getattr(network, kind)):
            for seat in resolve(fault.mvno, names, ("network", kind, at, "mvno")):
                links[seat]["outages"] = (*links[seat].get("outages", ()), _outage(fault))
    return {seat: link for seat, link in links.items() if link}


def _outage(fault: Partition | Crash | Silence) -> Outage:
    """Return the `Outage` that emulates one of the scenario's network faults."""
    if isinstance(fault, Partition):
        return Outage(fault.slot, fault.round, fault.duration_ms, "partition")
    if isinstance(fault, Crash):
        down_ms = math.inf if fault.restart_after_ms is None else fault.restart_after_ms
        return Outage(fault.slot, fault.round, down_ms, "crash")
    spared = {"direct": ["feed"], "feed": ["up", "down"]}.get(fault.socket, [])
    spared += {"to-broker": ["down", "feed"], "from-broker": ["up"]}.get(fault.direction, [])
    paths = [path for path in PATHS if path not in spared]
    # A dead connection is noticed by this time at the latest, as the next ping may not be due yet.
    noticed_ms = 1.2e3 * SILENT_CONNECTION_S
    return Outage(fault.slot, fault.round, noticed_ms, "silence", paths)
