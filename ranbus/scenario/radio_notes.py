"""Notes on scenarios that 3GPP's radio can play, but whose rates would surprise their author."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations
from typing import Any

from ranbus.scenario.area import Area
from ranbus.scenario.cells import settings_of

_CROWDED = 100  # active users for each RRH, which is ten times the default

_Settings = list[dict[str, Any]]


def radio_notes(area: Area) -> Iterator[str]:
    """Yield what a user should know before trusting an area's rates under 3GPP's radio."""
    scenario, settings = area.scenario, settings_of(area.scenario, area.layout)
    yield from _stacked(area, settings)
    yield from _owners_on_one_frequency(area, settings)
    yield from _overlapping(settings)
    if len(area.clusters) > 1:
        yield (
            "users near a cluster's edge hear other clusters' RRHs but cannot join them, so their "
            "rates are lower than in one game"
        )
    if not area.is_private and scenario.positions.way != "around-sites":
        yield (
            "under 3GPP's radio a broker tells agents only the sites, so [positions] places the "
            "users only of an agent that has this --scenario"
        )
    by_density = any(keys.users is None for keys, _, _ in scenario.mvno_tables)
    each = area.private.users.sum(axis=1).max(initial=0.0) / len(settings)
    if by_density and each > _CROWDED:
        yield (
            f"each RRH has {each:,.0f} users, and under 3GPP's radio all want their `rate_mbps` at "
            "once; count only the active ones in `positions.users_per_km2`"
        )


def _stacked(area: Area, settings: _Settings) -> Iterator[str]:
    """Yield a note if some RRHs send the same signal, so that none can have an SINR over 0 dB."""
    layout, alike = area.layout, defaultdict(list)
    for at, keys in enumerate(settings):
        direction = round(layout.azimuth_deg[at]) % 360 if keys["sectors"] == 3 else None
        alike[*layout.position_m[at].round(), keys["frequency_ghz"], direction].append(at)
    if stacks := [rrhs for rrhs in alike.values() if len(rrhs) > 1]:
        one, other = (layout.names[at] for at in stacks[0][:2])
        yield (
            f"{sum(map(len, stacks)):,} RRHs share their position, direction and frequency with "
            f"another, as {one!r} and {other!r} do, so they jam each other"
        )


def _owners_on_one_frequency(area: Area, settings: _Settings) -> Iterator[str]:
    """Yield a note if rival owners have no spectrum of their own."""
    owners = defaultdict(set)
    for keys, owner in zip(settings, area.owners.of_rrh, strict=True):
        owners[keys["frequency_ghz"]].add(owner)
    if shared := [ghz for ghz, some in owners.items() if len(some) > 1]:
        yield (
            f"several owners' RRHs interfere at {shared[0]:g} GHz; for spectrum of its own, give "
            "an [[owner]] a `class` with another `frequency_ghz`"
        )


def _overlapping(settings: _Settings) -> Iterator[str]:
    """Yield a note for two channels that overlap, but which the model takes to be apart."""
    channels = sorted({(keys["frequency_ghz"], keys["bandwidth_mhz"]) for keys in settings})
    for (low_ghz, low_mhz), (high_ghz, high_mhz) in combinations(channels, 2):
        if 0 < round(1e3 * (high_ghz - low_ghz), 6) < (low_mhz + high_mhz) / 2:
            yield (
                f"the channels at {low_ghz:g} and {high_ghz:g} GHz overlap, but only RRHs with the "
                "same `frequency_ghz` interfere here, so their rates are too high"
            )
            return
