"""Where each cluster's radio heads stand, and of what class they are."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ranbus import limits
from ranbus.model.arrays import Floats, Indices
from ranbus.model.blocks import RESOURCES_PER_BLOCK
from ranbus.model.radio.paper import RESOURCES_PER_MHZ, Radios, noise_power_w, reference_power_w
from ranbus.scenario import clusters, geography, masts
from ranbus.scenario.consistency import resolve
from ranbus.scenario.document import Mistake, Place
from ranbus.scenario.inputs import Inputs
from ranbus.scenario.schema import Scenario, Sites
from ranbus.scenario.streams import stream
from ranbus.text import suggestion

CLASSES = {
    "macro": {"power_dbm": 43.0, "bandwidth_mhz": 20.0},
    "micro": {"power_dbm": 30.0, "bandwidth_mhz": 20.0},
    "pico": {"power_dbm": 24.0, "bandwidth_mhz": 10.0},
    "femto": {"power_dbm": 13.0, "bandwidth_mhz": 5.0},
}
_LEAST_SIDE_M = 200.0  # so that one site, or a row of them, still has an area
_CLUSTER_SIZE = 100


@dataclass(frozen=True)
class Layout:
    """The names, classes and positions of the RRHs of one cluster, or of the whole area.

    Arrays have a row for each RRH, with NaN for what is unknown. `index` gives each RRH's place
    among all clusters' RRHs, `box_m` the area's south-west and north-east corners, and `origin` the
    latitude and longitude at (0, 0) m.

    A site may have several RRHs, which are its sectors. `sites` has the name of each RRH's site,
    and `site_number` that site's place among all sites. `operators` has the site file's operator
    of each RRH, if those are the owners.
    """

    names: list[str]
    classes: list[str]
    index: Indices
    position_m: Floats
    lat_lon: Floats
    azimuth_deg: Floats
    sites: list[str]
    site_number: Indices
    operators: list[str]
    box_m: Floats | None
    origin: Floats | None = None

    @property
    def area_km2(self) -> float:
        """The area of the box; 0 if no RRH has a position."""
        return 0.0 if self.box_m is None else float(np.prod(self.box_m[1] - self.box_m[0])) / 1e6

    def part(self, chosen: Indices) -> "Layout":
        """Return a layout of only the `chosen` RRHs, with the same box and origin."""
        return replace(
            self,
            names=[self.names[at] for at in chosen],
            classes=[self.classes[at] for at in chosen],
            index=self.index[chosen],
            position_m=self.position_m[chosen],
            lat_lon=self.lat_lon[chosen],
            azimuth_deg=self.azimuth_deg[chosen],
            sites=[self.sites[at] for at in chosen],
            site_number=self.site_number[chosen],
            operators=[self.operators[at] for at in chosen],
        )

    def find(self, references: Sequence[str | int], place: Place) -> list[int]:
        """Return the RRHs that names or numbers stand for. A site's name takes its sectors."""
        sectors = defaultdict[str | int, list[int]](list)
        for at, site in enumerate(self.sites):
            sectors[site].append(at)
        return [
            at for one in references for at in sectors[one] or resolve([one], self.names, place)
        ]


def lay_out(scenario: Scenario, inputs: Inputs) -> tuple[Layout, list[Layout]]:
    """Return the layout of the whole area, and a list of its clusters' layouts.

    The whole area is the only cluster unless [clusters] splits it.
    """
    sites = scenario.sites
    if sites is None:
        whole = _listed(scenario)
        return whole, [whole]
    whole = _from_file(scenario, sites, inputs) if sites.file else _synthetic(scenario, sites)
    in_all = int(whole.site_number.max()) + 1
    classes = _drawn_classes(scenario, sites, in_all)
    whole = replace(whole, classes=[classes[site] for site in whole.site_number])
    if sites.pick:
        if sites.pick > in_all:
            raise Mistake(("sites", "pick"), f"there are only {in_all} sites")
        chosen = stream(scenario.seed, "pick").permutation(in_all)[: sites.pick]
        rows, site_number = masts.rows_of(whole.site_number, np.sort(chosen))
        whole = replace(whole.part(rows), index=np.arange(len(rows)), site_number=site_number)
    space = whole.position_m if whole.origin is None else geography.in_space(whole.lat_lon)
    space = space[np.unique(whole.site_number, return_index=True)[1]]
    if scenario.clusters:
        count = scenario.clusters.count
        size = scenario.clusters.size or (limits.RRHS if count else _CLUSTER_SIZE)
        groups = clusters.split(space, size, count or 1, 1e3 * sites.max_span_km)
        if len(groups) > 1:
            parts = (whole.part(masts.rows_of(whole.site_number, one)[0]) for one in groups)
            return whole, list(map(_recentred, parts))
    elif sites.file and (span_km := geography.span_m(space) / 1e3) > sites.max_span_km:
        raise Mistake(
            ("sites",),
            f"these {len(space):,} sites span {span_km:,.0f} km, too wide to be one cluster "
            f"(max_span_km = {sites.max_span_km:g}); take fewer with `count` or `box`, "
            "or split them with [clusters]",
        )
    return whole, [whole]


def blocks_of(scenario: Scenario, layout: Layout, resources: Floats) -> Floats:
    """Return each RRH's number of whole resource blocks.

    That is the key `blocks` if it is set, or else as many blocks as the RRH's `resources` fill.
    """
    given = {name: keys_of_class(scenario, name)["blocks"] for name in set(layout.classes)}
    blocks = np.array([given[name] for name in layout.classes], dtype=np.float64)
    return np.where(np.isnan(blocks), (resources + 1e-6) // RESOURCES_PER_BLOCK, blocks)


def keys_of_class(scenario: Scenario, name: str) -> dict[str, Any]:
    """Return an RRH class's radio keys: from [classes], else the built-in class, else [radio]."""
    given = scenario.classes[name].model_dump(exclude_none=True) if name in scenario.classes else {}
    return {**vars(scenario.radio), **CLASSES.get(name, {}), **given}


def radios_of(scenario: Scenario, layout: Layout) -> Radios:
    """Return the radio model of a layout, with each RRH's position, power, noise and resources."""
    radio, figures = scenario.radio, {}
    for name in set(layout.classes):
        values = keys_of_class(scenario, name)
        figures[name] = (
            reference_power_w(values["power_dbm"], values["gain_db"]),
            noise_power_w(values["bandwidth_mhz"], radio.noise_dbm_per_hz),
            values["resources"] or RESOURCES_PER_MHZ * values["bandwidth_mhz"],
        )
    power, noise, resources = np.array([figures[name] for name in layout.classes]).T.copy()
    return Radios(
        np.nan_to_num(layout.position_m),
        power,
        noise,
        resources,
        radio.sinr_db,
        radio.path_loss_exponent,
        radio.reference_distance_m,
    )


def layout_at(position_m: Floats, origin: Floats | None) -> Layout:
    """Return a layout of RRHs of which only the positions are known."""
    return replace(
        _layout([f"rrh-{at}" for at in range(len(position_m))], position_m), origin=origin
    )


def _layout(names: list[str], position_m: Floats) -> Layout:
    """Return a layout of sites at these positions, of which nothing else is known."""
    count, unknown = len(names), np.full((len(names), 2), np.nan)
    return Layout(
        names,
        classes=[""] * count,
        index=np.arange(count),
        position_m=position_m,
        lat_lon=unknown,
        azimuth_deg=np.full(count, np.nan),
        sites=names,
        site_number=np.arange(count),
        operators=[""] * count,
        box_m=_box(position_m),
    )


def _box(position_m: Floats) -> Floats | None:
    """Return the corners of the box around the known positions, or None if none is known."""
    placed = position_m[~np.isnan(position_m[:, 0])]
    if not len(placed):
        return None
    low, high = placed.min(axis=0), placed.max(axis=0)
    margin = np.maximum(_LEAST_SIDE_M - (high - low), 0.0) / 2
    return np.array([low - margin, high + margin])


def _listed(scenario: Scenario) -> Layout:
    """Return the layout of the scenario's [[rrh]] tables."""
    for at, rrh in enumerate(scenario.rrh):
        if rrh.rrh_class:
            check_class(scenario, rrh.rrh_class, ("rrh", at, "class"))
    position_m = np.array([[rrh.x_m, rrh.y_m] for rrh in scenario.rrh], dtype=np.float64)
    layout = _layout([rrh.name for rrh in scenario.rrh], position_m)
    azimuth_deg = np.array([rrh.azimuth_deg for rrh in scenario.rrh], dtype=np.float64)
    classes = [rrh.rrh_class or "" for rrh in scenario.rrh]
    return replace(layout, classes=classes, azimuth_deg=azimuth_deg)


def _synthetic(scenario: Scenario, sites: Sites) -> Layout:
    """Return a layout of `sites.count` RRHs, placed at random in a square."""
    assert sites.count
    side_m = 1e3 * np.sqrt(sites.count / sites.per_km2)
    random = stream(scenario.seed if sites.layout_seed is None else sites.layout_seed, "layout")
    position_m = random.uniform(0, side_m, (sites.count, 2))
    return replace(layout_at(position_m, None), box_m=np.array([[0.0, 0.0], [side_m, side_m]]))


def _from_file(scenario: Scenario, sites: Sites, inputs: Inputs) -> Layout:
    """Return the layout of the sites selected from a file, projected to metres if need be."""
    chosen = inputs.sites(sites, with_azimuths=scenario.radio.is_3gpp)
    if chosen.survey.planar:
        layout = _layout(chosen.names, chosen.lat_lon[:, ::-1].copy())
    else:
        origin = chosen.lat_lon[0]
        layout = _layout(chosen.names, geography.project(chosen.lat_lon, origin))
        layout = replace(layout, lat_lon=chosen.lat_lon, origin=origin)
    layout = replace(layout, sites=chosen.sites, site_number=chosen.site_number)
    layout = replace(layout, operators=chosen.operators or layout.operators)
    return layout if chosen.azimuth_deg is None else replace(layout, azimuth_deg=chosen.azimuth_deg)


def _recentred(layout: Layout) -> Layout:
    """Return a cluster's layout with a box of its own, projected about its first site."""
    if layout.origin is not None:
        origin = layout.lat_lon[0]
        layout = replace(
            layout, origin=origin, position_m=geography.project(layout.lat_lon, origin)
        )
    return replace(layout, box_m=_box(layout.position_m))


def _drawn_classes(scenario: Scenario, sites: Sites, count: int) -> list[str]:
    """Return a class for each of `count` RRHs, in the shares that [sites] gives, shuffled."""
    if not sites.classes:
        return [""] * count
    for name in sites.classes:
        check_class(scenario, name, ("sites", "classes", name))
    return shuffled(sites.classes, count, stream(scenario.seed, "classes"))


def shuffled(by_name: dict[str, float], count: int, random: np.random.Generator) -> list[str]:
    """Return `count` names in a random order, each as often as its share says."""
    names, shares = list(by_name), np.array(list(by_name.values()))
    # Exact proportions, so that a small share is not missed by chance.
    picks = np.searchsorted(shares.cumsum() / shares.sum(), (np.arange(count) + 0.5) / count)
    return [names[at] for at in random.permutation(picks)]


def check_class(scenario: Scenario, name: str, place: Place) -> None:
    """Raise `Mistake` unless a class is built in, or has a table in [classes]."""
    if name not in (known := [*CLASSES, *scenario.classes]):
        raise Mistake(place, f"unknown class {name!r}; {suggestion(name, known)}")
