"""The records in which every reader of positions returns its points."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ranbus.readers.choice import Reading
from ranbus.readers.formats.grid import Row
from ranbus.readers.formats.table import Table
from ranbus.readers.headers import squeezed
from ranbus.readers.positions.labels import is_radio, operator_code

Position = tuple[float, float]
NOWHERE = (math.nan, math.nan)

# Header spellings, best first, as `squeezed` gives them.
_SPELLINGS = {
    "name": "name sitename siteid site codesite rrh cell cellid cid id",
    "radio": "radio radiotype technology tech rat act technologie tecnologia networktype "
    "networktech emrlbsysteme systeme generation standard technologymobilephone",
    "operator": "operator operateur operatorname carrier provider betreiber netzbetreiber "
    "operador operadora operatore licensee admlbnom plmn mccmnc",
    "azimuth": "azimuth azimuthdeg azimuthdegrees azimut",
    "mcc": "mcc",
    "net": "net mnc plmn mccmnc",
    "slot": "slot",
    "mvno": "mvno",
    "user": "userid user ueid ue imsi imei msisdn subscriber deviceid device vehicleid vehicle "
    "subscriberid usuario nutzer participant phoneid clientid bikeid mmsi "
    "vehid carid cabid driverid agentid "
    "taxiid taxi busid personid person nodeid node trackid tripid uid id name",
}
SPELLINGS = {label: words.split() for label, words in _SPELLINGS.items()}


class Feature(NamedTuple):
    """One point as its file gives it, with its labels. `lat` and `lon` are NaN if it has none.

    `place` is the number of its line or feature in the file. `network` is ``MCC-MNC``. `times` has
    the text of its time under each candidate for the time columns.
    """

    place: int
    lat: float
    lon: float
    name: str = ""
    radio: str = ""
    operator: str = ""
    network: str = ""
    slot: str = ""
    user: str = ""
    mvno: str = ""
    azimuth: str = ""
    times: tuple[str, ...] = ()


@dataclass
class Features:
    """The points of one part of a file, and what that part says about them.

    `unit` names what a point's `place` counts, such as "line". `units` are those of the
    coordinates, or None if unknown. `times` has the key and unit of each of a point's `times`.
    `shapes` gathers the kinds of geometry that are not points, as `points` is iterated. `rivals`
    are less likely ways to read the positions, and `xy` says that the axes are named x and y.
    """

    form: str
    unit: str
    points: Iterable[Feature]
    units: str | None = "degrees"
    crs: str | None = None
    times: list[Reading[str | None]] = field(default_factory=lambda: [Reading("", "", None)])
    shapes: set[str] = field(default_factory=set)
    rivals: list[Reading[None]] = field(default_factory=list)
    xy: bool = False


def whole_rows(table: Table, needed: Collection[int]) -> Iterator[tuple[int, Row]]:
    """Yield a table's rows with their lines, except for those that have too many cells."""
    return ((line, row) for line, row in table.rows((), needed) if row)


def described(place: int, lat: float, lon: float, properties: Mapping[str, object]) -> Feature:
    """Return a `Feature` at a position, with the labels and the time found in its `properties`."""
    known = {squeezed(key): value for key, value in properties.items() if value not in (None, "")}

    def first(names: Iterable[str]) -> str:
        return next((str(known[name]).strip() for name in names if name in known), "")

    found = {label: first(names) for label, names in SPELLINGS.items()}
    network = operator_code(found.pop("mcc"), found.pop("net"))
    if not network and (identity := re.match(r"(\d{3})-(\d{1,3})-\d+-\d+$", found["name"])):
        network = operator_code(*identity.groups())  # a name that is a global cell identity
    if not found["radio"]:  # a property of any name serves, if no other names another radio
        radios = {one for one in known.values() if isinstance(one, str) and is_radio(one)}
        found["radio"] = radios.pop().strip() if len(radios) == 1 else ""
    return Feature(place, lat, lon, **found, network=network, times=(first(["time"]),))
