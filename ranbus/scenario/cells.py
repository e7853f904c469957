"""A scenario's RRHs as cells of 3GPP's radio model: their sectors, settings and blocks."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ranbus import limits
from ranbus.errors import InputError
from ranbus.model.arrays import Floats, Indices
from ranbus.model.radio import links, nr
from ranbus.model.radio.cells import Cells, Transmitters
from ranbus.randomness import derived_seed
from ranbus.scenario import geography
from ranbus.scenario.document import Mistake
from ranbus.scenario.layout import CLASSES, Layout, keys_of_class
from ranbus.scenario.schema import Scenario

_AZIMUTHS_DEG = np.array([60.0, 180.0, 300.0])  # of a site that gives none
_USUAL = {
    "uma": {"power_dbm": 49.0, "height_m": 25.0},
    "umi": {"power_dbm": 44.0, "height_m": 10.0},
}
_LOS = {"drawn": links.DRAWN, "never": links.NEVER, "always": links.ALWAYS}
_NEIGHBOURING_M = 20_000.0  # other clusters' RRHs interfere from this far beyond a cluster's box


def with_sectors(
    scenario: Scenario, area: Layout, clusters: Sequence[Layout]
) -> tuple[Layout, list[Layout]]:
    """Return the layouts with three RRHs in place of each site that has sectors but no azimuth."""
    for at in np.flatnonzero(np.isnan(area.position_m[:, 0])).tolist():
        cause = f'the radio model "{scenario.radio.model}" needs its position, `x_m` and `y_m`'
        raise Mistake(("rrh", at), cause)
    sectors = np.array([keys["sectors"] for keys in settings_of(scenario, area)])
    counts = np.where(np.isnan(area.azimuth_deg), sectors, 1)
    firsts = counts.cumsum() - counts

    def expanded(layout: Layout) -> Layout:
        many = counts[layout.index]
        sites = layout.part(np.arange(len(many)).repeat(many))
        number, is_split = np.arange(many.sum()) - (many.cumsum() - many).repeat(many), many > 1
        named = zip(sites.names, number, is_split.repeat(many), strict=True)
        return replace(
            sites,
            names=[f"{name}/{sector}" if split else name for name, sector, split in named],
            index=firsts[sites.index] + number,
            azimuth_deg=np.where(is_split.repeat(many), _AZIMUTHS_DEG[number], sites.azimuth_deg),
        )

    whole = expanded(area)
    if len(set(whole.names)) < len(whole.names):
        repeated = next(name for name in whole.names if whole.names.count(name) > 1)
        raise Mistake((), f"{repeated!r} names both a site's sector and another RRH; rename one")
    return whole, [expanded(cluster) for cluster in clusters]


def cells_of(scenario: Scenario, area: Layout, cluster: Layout) -> tuple[Cells, Indices]:
    """Return a cluster's cells, and the place of each among the area's RRHs.

    The cluster's own RRHs come first. After them come other clusters' RRHs nearby, which interfere.
    """
    assert cluster.box_m is not None
    position_m = area.position_m
    if cluster.origin is not None and len(cluster.names) < len(area.names):
        position_m = geography.project(area.lat_lon, cluster.origin)
    is_near = np.linalg.norm(position_m - position_m.clip(*cluster.box_m), axis=1) < _NEIGHBOURING_M
    is_near[cluster.index] = False
    index = np.r_[cluster.index, np.flatnonzero(is_near)]
    if len(index) > limits.CELLS:
        cause = f"{len(index):,} RRHs that interfere are past the limit of {limits.CELLS:,}"
        raise Mistake(("radio", "model"), cause)
    radio, heard = scenario.radio, area.part(index)
    rows = [
        (
            keys["model"] == "uma",
            azimuth_deg % 360 if keys["sectors"] == 3 else -1.0,
            *(keys[key] for key in Transmitters._fields[2:-1]),
            radio.noise_dbm_per_hz
            + 10 * np.log10(1e6 * keys["bandwidth_mhz"])
            + radio.noise_figure_db,
        )
        for keys, azimuth_deg in zip(settings_of(scenario, heard), heard.azimuth_deg, strict=True)
    ]
    seed = derived_seed("radio", scenario.seed) % 2**53
    channel = links.Channel(seed, radio.activity, _LOS[radio.los], radio.shadowing, radio.indoor)
    transmitters = Transmitters(*np.array(rows, np.float64).T.copy())
    return Cells(position_m[index], transmitters, channel, len(cluster.index)), index


def blocks_and_resources(scenario: Scenario, layout: Layout) -> tuple[Floats, Floats]:
    """Return each RRH's blocks and resources. The second is NaN unless its key is set."""
    rows = [(keys["blocks"], keys["resources"]) for keys in settings_of(scenario, layout)]
    blocks, resources = np.array(rows, np.float64).T.copy()
    return blocks, resources


def settings_of(scenario: Scenario, layout: Layout) -> list[dict[str, Any]]:
    """Return the radio keys of each RRH, with every default filled in."""
    by_class = {name: _settings_of_class(scenario, name) for name in dict.fromkeys(layout.classes)}
    return [by_class[name] for name in layout.classes]


def _settings_of_class(scenario: Scenario, name: str) -> dict[str, Any]:
    """Return a class's radio keys, with its model's power and height and NR's blocks."""
    keys, own = keys_of_class(scenario, name), scenario.classes.get(name)
    usual = _USUAL[keys["model"]]
    keys["height_m"] = keys["height_m"] or usual["height_m"]
    is_set = name in CLASSES or "power_dbm" in scenario.radio.model_fields_set
    if not (is_set or (own and own.power_dbm is not None)):
        keys["power_dbm"] = usual["power_dbm"]
    channel = keys["bandwidth_mhz"], keys["spacing_khz"]
    is_own = channel != (scenario.radio.bandwidth_mhz, scenario.radio.spacing_khz)
    given = (own and own.blocks) or (None if is_own else scenario.radio.blocks)
    try:
        keys["blocks"] = nr.blocks_in(*channel, given)
    except InputError as error:
        table = ("classes", name) if is_own or (own and own.blocks) else ("radio",)
        raise Mistake((*table, "blocks" if given else "bandwidth_mhz"), str(error)) from None
    return keys
