"""What every reader of positions yields."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from ranbus.scenario.readers.table import plain

# Header spellings, best first, lower-case and without spaces or accents.
SPELLINGS = {
    "name": (
        "name",
        "sitename",
        "siteid",
        "site",
        "codesite",
        "rrh",
        "cell",
        "cellid",
        "cid",
        "id",
    ),
    "radio": ("radio", "radiotype", "technology", "tech", "rat", "act"),
    "operator": ("operator", "operateur", "operatorname", "carrier", "provider", "betreiber"),
    "mcc": ("mcc",),
    "net": ("net", "mnc"),
    "slot": ("slot",),
}


class Point(NamedTuple):
    """A position as the file gives it, NaN if it gives none, and the line or feature it is on."""

    place: int
    lat: float
    lon: float
    name: str = ""
    radio: str = ""
    operator: str = ""
    slot: str = ""


def operator_code(mcc: str, net: str) -> str:
    """``MCC-MNC`` without leading zeros, or the MNC alone if there is no MCC."""
    parts = (re.sub(r"^0+(?=\d)|[.,]0+$", "", part.strip()) for part in (mcc, net))
    return "-".join(filter(None, parts))


def described(place: int, lat: float, lon: float, properties: Mapping[str, object]) -> Point:
    """A point with what a feature's properties say of it."""
    known = {plain(key).replace(" ", ""): value for key, value in properties.items()}
    found = {
        field: next((str(known[n]).strip() for n in names if known.get(n) not in (None, "")), "")
        for field, names in SPELLINGS.items()
    }
    operator = found["operator"] or operator_code(found["mcc"], found["net"])
    if not operator and (identity := re.match(r"(\d{3})-(\d{1,3})-\d+-\d+$", found["name"])):
        operator = operator_code(*identity.groups())  # a name that is a global cell identity
    return Point(place, lat, lon, found["name"], found["radio"], operator, found["slot"])
