"""Choosing radio heads from a site file: filter, merge, then take those nearest a centre."""

import math
import re
from array import array
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ranbus import limits
from ranbus.errors import InputError
from ranbus.model.arrays import Floats, Indices
from ranbus.readers.headers import words_of
from ranbus.readers.numbers import is_blank, number
from ranbus.readers.positions.feature import Feature
from ranbus.readers.positions.labels import operator_filter, radio_filter, standard_operator
from ranbus.readers.positions.points import open_points
from ranbus.readers.source import Source
from ranbus.scenario import geography, masts
from ranbus.scenario.schema import Sites
from ranbus.text import listed, quoted

_USUAL_COUNT = 100  # neighbours that define the densest place when all sites are taken
_MOST_LABELS = 5000
_TWO_BEARINGS = re.compile(r"\d+,[1-9]\d\d?")


@dataclass
class Survey:
    """A summary of a site file: its format, its extent, and its points by radio and operator.

    All but `matching` count the points before any filter. `reading` says how the file was read.
    """

    form: str = ""
    planar: bool = False
    points: int = 0
    skipped: int = 0
    lat: list[float] = field(default_factory=lambda: [math.inf, -math.inf])
    lon: list[float] = field(default_factory=lambda: [math.inf, -math.inf])
    radios: Counter[str] = field(default_factory=Counter)
    operators: Counter[str] = field(default_factory=Counter)
    matching: int = 0
    reading: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Selection:
    """The sites chosen from a file, with those nearest the centre first.

    If the survey is planar, `lat_lon` is in metres. `distinct` counts the sites that there were to
    choose from, after filtering and merging. `azimuth_deg` is None unless azimuths were asked for
    and the file has some. It is NaN for a site with none. `operators` is None unless they are the
    sites' owners.

    Rows with azimuths are sectors, and several may be of one site. So `site_number` has each row's
    site, and `sites` the name that addresses it.
    """

    names: list[str]
    lat_lon: Floats
    survey: Survey
    distinct: int
    site_number: Indices
    sites: list[str]
    azimuth_deg: Floats | None = None
    operators: list[str] | None = None

    @property
    def account(self) -> dict[str, Any]:
        """An account of how the file was read, and of the rows that were left out."""
        return self.survey.reading

    def extent_m(self) -> list[float]:
        """Return the width and height of the box around the sites."""
        points = self.lat_lon[:, ::-1]
        if not self.survey.planar:
            points = geography.project(self.lat_lon, self.lat_lon[0])
        return [float(side) for side in np.ptp(points, axis=0)]


def survey_of(sites: Sites, notes: list[str]) -> Survey:
    """Read through a site file and return a summary of it, without keeping its points."""
    survey = Survey()
    deque(_matching(sites, survey, notes), maxlen=0)
    return survey


def _matching(
    sites: Sites, survey: Survey, notes: list[str], *, with_azimuths: bool = False
) -> Iterator[Feature]:
    """Stream the points that pass the filters, and fill in `survey` on the way."""
    filters = _Filters(sites)
    lat, lon, radios, operators = survey.lat, survey.lon, survey.radios, survey.operators
    keys = sites if with_azimuths else sites.model_copy(update={"azimuth_column": False})
    with open_points(keys) as points:
        for point in points:
            if not (lat[0] <= point.lat <= lat[1] and lon[0] <= point.lon <= lon[1]):
                lat[:] = min(lat[0], point.lat), max(lat[1], point.lat)
                lon[:] = min(lon[0], point.lon), max(lon[1], point.lon)
            for counts, label in (
                (radios, point.radio),
                (operators, point.operator or point.network),
            ):
                if label and (label in counts or len(counts) < _MOST_LABELS):
                    counts[label] += 1
            if filters.passes(point):
                survey.matching += 1
                yield point
        filters.report(points.source, points.usable)
    survey.form, survey.planar = points.features.form, points.planar
    survey.points, survey.skipped = points.usable, points.skipped
    survey.reading = points.source.report(notes)
    if not survey.matching:
        raise InputError(f"{sites.file}: {_why_none(sites, survey)}")


def select(sites: Sites, notes: list[str], *, with_azimuths: bool = False) -> Selection:
    """Read a site file, and return the sites that a [sites] table selects from it.

    If `with_azimuths`, sectors at one position that point different ways are not merged. Nor
    are sites of different operators, if those are the owners.
    """
    survey = Survey()
    points, operators = _matching(sites, survey, notes, with_azimuths=with_azimuths), list[str]()
    points = _noting_operators(sites, points, operators) if sites.owners == "operator" else points
    names, lat_lon, azimuth_deg = _collect(sites, points, with_azimuths)
    kept = np.arange(len(names))
    owner = np.unique(operators, return_inverse=True)[1] if operators else 0 * kept
    if sites.merge:
        alike = np.c_[lat_lon.round(6), np.nan_to_num(azimuth_deg, nan=-1.0), owner]
        kept = np.sort(np.unique(alike, axis=0, return_index=True)[1])
    space = geography.in_space(lat_lon[kept], planar=survey.planar)
    first = masts.first_rows([names[at] for at in kept], space, azimuth_deg[kept], owner[kept])
    firsts, site_number = np.unique(first, return_inverse=True)
    space = space[firsts]
    if (sites.count or 0) > len(space):
        raise InputError(
            f"{sites.file}: `count` is {sites.count}, but there are only {len(space)} sites to "
            f"take; set `sites.count` to at most {len(space)}"
        )
    if sites.centre:
        centre = _centre(sites, space, planar=survey.planar)
    else:
        neighbours = sites.count or min(_USUAL_COUNT, (len(space) + 1) // 2)
        centre = space[geography.densest(space, neighbours)]
    nearest = geography.nearest(space, centre, sites.count or len(space))
    by_site = np.argsort(site_number, kind="stable")
    rows, site_number = masts.rows_of(site_number[by_site], nearest)
    chosen = kept[by_site[rows]]
    merged = {
        "at the position of an earlier one": len(names) - len(kept),
        "past `count`": len(kept) - len(chosen),
    }
    if merged := {what: count for what, count in merged.items() if count}:
        survey.reading["left_out"] = survey.reading.get("left_out", {}) | merged
    azimuths = None if np.isnan(azimuth_deg).all() else azimuth_deg[chosen]
    if with_azimuths and sites.azimuth_column and azimuths is None:
        raise InputError(f"{sites.file}: no site has an azimuth under {sites.azimuth_column!r}")
    owners = [operators[at] for at in chosen] if operators else None
    unique, of_sites = masts.named([names[at] for at in chosen], site_number)
    return Selection(
        unique, lat_lon[chosen], survey, len(space), site_number, of_sites, azimuths, owners
    )


def _noting_operators(
    sites: Sites, points: Iterable[Feature], operators: list[str]
) -> Iterator[Feature]:
    """Pass the points on, and append each one's operator to `operators`, as it was first spelt."""
    spellings: dict[str, str] = {}
    for point in points:
        if not (label := (point.operator or point.network)[: limits.NAME_LENGTH]):
            raise InputError(
                f"{sites.file}, line or feature {point.place}: this site has no operator to be its "
                "owner. Name the column with `operator_column`, or keep only some with `operator`"
            )
        operators.append(spellings.setdefault(standard_operator(label), label))
        yield point


class _Filters:
    """Applies the filters `box`, `radio` and `operator`, and counts what each leaves out."""

    def __init__(self, sites: Sites) -> None:
        self._box = sites.box or [-math.inf, -math.inf, math.inf, math.inf]
        self._radio = sites.radio and lru_cache(4096)(radio_filter(map(str, sites.radio)))
        self._operator = sites.operator and lru_cache(4096)(
            operator_filter(map(str, sites.operator))
        )
        self._left_out: dict[str, Counter[str]] = {
            key: Counter() for key in ("box", "radio", "operator")
        }

    def passes(self, point: Feature) -> bool:
        """Return whether a point passes every filter. If not, count it as left out."""
        south, west, north, east = self._box
        # A box whose west lies past its east crosses the date line.
        across = west <= point.lon <= east if west <= east else not east < point.lon < west
        if not (across and south <= point.lat <= north):
            key, label = "box", ""
        elif self._radio and not self._radio(point.radio):
            key, label = "radio", point.radio
        elif self._operator and not (
            self._operator(point.operator) or self._operator(point.network)
        ):
            key, label = "operator", point.operator or point.network
        else:
            return True
        counts = self._left_out[key]
        counts[label if label in counts or len(counts) < _MOST_LABELS else "others"] += 1
        return False

    def report(self, source: Source, points: int) -> None:
        """Add to the file's account and notes how many points each filter left out."""
        for key, counts in self._left_out.items():
            if counts:
                source.left_out(f"by `{key}`", counts.total())
                labels = (
                    f"{label or 'no label'} ({count:,})" for label, count in counts.most_common()
                )
                which = "" if key == "box" else f": {listed(labels, 40)}"
                source.note(f"`{key}` left out {counts.total():,} of {points:,}{which}")


def _collect(
    sites: Sites, points: Iterable[Feature], with_azimuths: bool
) -> tuple[list[str], Floats, Floats]:
    """Return the points' names, their positions with shape (points, 2), and any azimuths."""
    names: list[str] = []
    positions = array("d")
    for point in points:
        if len(names) == limits.KEPT_ROWS:
            raise InputError(
                f"{sites.file}: more than the limit of {limits.KEPT_ROWS:,} sites pass the "
                "filters; narrow them with `box`, `radio` or `operator`"
            )
        names.append(point.name[: limits.NAME_LENGTH - 20])
        positions.extend(
            (point.lat, point.lon, _azimuth(sites, point) if with_azimuths else math.nan)
        )
    table = np.array(positions).reshape(-1, 3)
    return names, table[:, :2].copy(), table[:, 2].copy()


def _azimuth(sites: Sites, point: Feature) -> float:
    """Return a point's azimuth from 0 up to 360, or NaN if it is blank. Raise for other text."""
    if is_blank(point.azimuth):
        return math.nan
    where, text = f"{sites.file}, line or feature {point.place}", point.azimuth.rstrip("°º ")
    in_radians = bool({"rad", "radians"} & set(words_of(str(sites.azimuth_column))))
    if _TWO_BEARINGS.fullmatch(text) and sites.decimal != "," and not in_radians:
        raise InputError(
            f"{where}: the azimuth {quoted(text)} may be one number or two. Give each sector a row "
            'of its own, or if that is a decimal comma, set `decimal = ","`'
        )
    degrees = number(text.replace(",", "."), ".") * (math.degrees(1) if in_radians else 1)
    if not abs(degrees) <= 360:
        raise InputError(
            f"{where}: the azimuth {quoted(point.azimuth)} is "
            "not a number of degrees from −360 to 360. Leave it blank for a site with three "
            "sectors, or set `azimuth_column = false`"
        )
    return degrees % 360


def _why_none(sites: Sites, survey: Survey) -> str:
    """Return a message that no site passes the filters, with what the file does hold."""
    facts = []
    for key, counts in ("radio", survey.radios), ("operator", survey.operators):
        if getattr(sites, key):
            found = listed(label for label, _ in counts.most_common())
            none = f"it has no {key} field, unless `{key}_column` names one"
            facts.append(f"for `{key}` it has {found}" if counts else none)
    if sites.box:
        corners = [survey.lat[0], survey.lon[0], survey.lat[1], survey.lon[1]]
        facts.append(f"its sites lie in the `box` {corners}")
    return f"no site passes the filters; {'; '.join(facts)}"


def _centre(sites: Sites, space: Floats, *, planar: bool) -> Floats:
    """Return the key `centre` as a point in space. Raise `InputError` if no site is near it."""
    centre: Floats = geography.in_space(np.array([sites.centre]), planar=planar)[0]
    away_km = np.linalg.norm(space - centre, axis=1).min() / 1e3
    if away_km <= sites.max_span_km:
        return centre
    assert sites.centre
    causes = [f"the nearest site is {away_km:,.0f} km from the `centre` {sites.centre}"]
    tried: dict[str, dict[str, Any]] = {
        "write it as [latitude, longitude]": {"centre": sites.centre[::-1]},
        f"if the file is swapped, set `swap = {str(not sites.swap).lower()}`": {
            "swap": not sites.swap
        },
    }
    causes += [
        text for text, keys in tried.items() if _has_a_site_near(sites.model_copy(update=keys))
    ]
    raise InputError(f"{sites.file}: {'; '.join(causes)}")


def _has_a_site_near(sites: Sites) -> bool:
    """Return whether the file reads under these keys, with a site near the `centre`."""
    if not Path(sites.file or "").is_file():  # a pipe can't be read again
        return False
    try:
        _, lat_lon, _ = _collect(sites, _matching(sites, survey := Survey(), []), False)
    except InputError:
        return False
    space = geography.in_space(np.vstack([lat_lon, [sites.centre or []]]), planar=survey.planar)
    return bool(np.linalg.norm(space[:-1] - space[-1], axis=1).min() / 1e3 <= sites.max_span_km)
