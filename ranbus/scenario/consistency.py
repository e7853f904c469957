"""Checks that involve several of a scenario's keys at once."""

from collections.abc import Sequence

from ranbus import limits
from ranbus.readers.keys import PointFile
from ranbus.scenario.contracts import contracts_of
from ranbus.scenario.document import Mistake, Place
from ranbus.scenario.identities import identities_of
from ranbus.scenario.schema import FAULTS, Event, Positions, Scenario, Sites
from ranbus.text import suggestion

LEVELLED = ("uniform", "weighted", "adaptive")  # the policies that start from one `mean_price`

# For each kind of event: the keys that it needs, and the others that it takes.
_EVENT_KEYS = {
    "rrh-fails": (["rrh"], ["slots"]),
    "rrh-returns": (["rrh"], []),
    "mvno-enters": (["mvno"], []),
    "mvno-leaves": ([], ["mvno", "slots"]),
    "flash-crowd": (["factor"], ["mvno", "rrh", "radius_m", "slots"]),
    "price": ([], ["rrh", "price", "factor", "slots"]),
}


def check(scenario: Scenario, *, may_be_empty: bool = False) -> None:
    """Raise `Mistake` for the first conflict between a scenario's keys. No other file is read.

    A service's scenario `may_be_empty` of MVNOs.
    """
    _check_members(scenario, 0 if may_be_empty else 1)
    identities_of(scenario)
    contracts_of(scenario)
    _check_rrhs(scenario)
    if scenario.sites:
        check_sites(scenario.sites)
    check_positions(scenario.positions, ("positions",))
    for keys, place, _ in scenario.mvno_tables:
        if keys.feedback == "noisy" and keys.feedback_noise is None:
            raise Mistake((*place, "feedback"), "noisy feedback needs a `feedback_noise`, as 0.1")
        if keys.positions:
            check_positions(keys.positions.within(scenario.positions), (*place, "positions"))
    for at, event in enumerate(scenario.event):
        _check_event(scenario, event, ("event", at))
    for key in FAULTS:
        for at, fault in enumerate(getattr(scenario.network, key)):
            _check_slot(scenario, fault.slot, ("network", key, at, "slot"))
    for at, silence in enumerate(scenario.network.silence):
        if (silence.socket, silence.direction) == ("feed", "to-broker"):
            raise Mistake(("network", "silence", at), "the feed carries nothing to the broker")


def check_sites(sites: Sites) -> None:
    """Raise `Mistake` if the keys of [sites] conflict, or a needed one is missing."""
    _check_columns(sites, ("sites",))
    if sites.file is None:
        if sites.count is None:
            raise Mistake(("sites",), "give a `file`, or a `count` for a synthetic layout")
        for key in "centre", "radio", "operator", "box":
            if getattr(sites, key) is not None:
                raise Mistake(("sites", key), "this selects from a `file`, and there is none")
        if sites.owners == "operator":
            raise Mistake(("sites", "owners"), "operators come from a `file`, and there is none")
    if isinstance(sites.owners, dict) and not sum(sites.owners.values()):
        raise Mistake(("sites", "owners"), "at least one share must be more than 0")
    if sites.box and sites.box[0] > sites.box[2]:
        raise Mistake(("sites", "box"), "write it as [south, west, north, east]")
    if sites.classes and not sum(sites.classes.values()):
        raise Mistake(("sites", "classes"), "at least one share must be more than 0")


def resolve(references: Sequence[str | int], names: Sequence[str], place: Place) -> list[int]:
    """Return the index in `names` of each reference, which is a name or a number from 0.

    Raise `Mistake` at `place` for a reference that matches nothing.
    """
    found = []
    for reference in references:
        if isinstance(reference, int) and not 0 <= reference < len(names):
            how = "low" if reference < 0 else "high"
            raise Mistake(
                place, f"{reference} is too {how}: numbers run from 0 to {len(names) - 1}"
            )
        if isinstance(reference, str) and reference not in names:
            raise Mistake(place, f"nothing is named {reference!r}; {suggestion(reference, names)}")
        found.append(reference if isinstance(reference, int) else names.index(reference))
    return found


def _check_members(scenario: Scenario, fewest: int) -> None:
    """Check the number of MVNOs, the quorum, and that no name is repeated."""
    names = scenario.mvno_names
    if not fewest <= len(names) <= limits.MVNOS:
        raise Mistake((), f"give from 1 to {limits.MVNOS:,} MVNOs, as [[mvno]] tables or [mvnos]")
    for key, listed, taken in (
        ("rrh", [rrh.name for rrh in scenario.rrh], set()),
        ("owner", [owner.name for owner in scenario.owner], set()),
        ("mvno", names[: len(scenario.mvno)], set(names[len(scenario.mvno) :])),
    ):
        for at, name in enumerate(listed):
            if name in taken:
                raise Mistake((key, at, "name"), f"the name {name!r} is repeated")
            taken.add(name)
    if (scenario.bus.quorum or 0) > len(names):
        raise Mistake(("bus", "quorum"), f"there are only {len(names)} MVNOs")


def _check_rrhs(scenario: Scenario) -> None:
    """Check that RRHs come from one source, and that listed ones have a capacity or a position."""
    if scenario.rrh and scenario.sites:
        raise Mistake(("sites",), "RRHs come from [[rrh]] tables or from sites, not from both")
    if not scenario.rrh and not scenario.sites:
        raise Mistake((), "there are no RRHs; give [[rrh]] tables or [sites]")
    if scenario.clusters and not scenario.sites:
        raise Mistake(("clusters",), "only [sites] can be split into clusters")
    for at, rrh in enumerate(scenario.rrh):
        if (rrh.x_m is None) != (rrh.y_m is None):
            raise Mistake(("rrh", at), "give both x_m and y_m")
        if rrh.capacity is None and rrh.x_m is None:
            raise Mistake(("rrh", at), "give a `capacity`, or a position as x_m and y_m")
        if rrh.x_m is None and scenario.slicing.placement == "strongest" and scenario.rrh[1:]:
            cause = "placing users on the strongest RRH needs its position, `x_m` and `y_m`"
            raise Mistake(("rrh", at), cause)


def check_positions(positions: Positions, place: Place) -> None:
    """Raise `Mistake` if a table of positions asks for two ways to place its users."""
    _check_columns(positions, place)
    if (positions.way == "file") != bool(positions.file):
        raise Mistake((*place, "kind"), 'kind = "file" and the key `file` go together')
    if positions.near and positions.way != "hotspots":
        other = "`file`" if positions.file else f'kind = "{positions.kind}"'
        raise Mistake((*place, "near"), f"this places hotspots, so it cannot go with {other}")


def _check_columns(points: PointFile, place: Place) -> None:
    """Raise `Mistake` if only one of `lat_column` and `lon_column` is given."""
    if (points.lat_column is None) != (points.lon_column is None):
        raise Mistake(place, "give both lat_column and lon_column")


def _check_slot(scenario: Scenario, slot: int, place: Place) -> None:
    if slot >= scenario.slots:
        raise Mistake(place, f"{slot} is past the end: slots run from 0 to {scenario.slots - 1}")


def _check_event(scenario: Scenario, event: Event, place: Place) -> None:
    """Check that an event falls within the run, and has the keys that its kind takes."""
    _check_slot(scenario, event.slot, (*place, "slot"))
    needed, optional = _EVENT_KEYS[event.kind]
    for key in "rrh", "mvno", "slots", "factor", "price", "radius_m":
        given = getattr(event, key) is not None
        if key in needed and not given:
            raise Mistake(place, f"a {event.kind} event needs `{key}`")
        if given and key not in needed + optional:
            raise Mistake((*place, key), f"a {event.kind} event does not take this key")
        if getattr(event, key) == []:
            rest = ", or leave the key out to mean all" * (key in optional)
            raise Mistake((*place, key), f"the list is empty; name at least one{rest}")
    if event.kind == "price" and (event.price is None) == (event.factor is None):
        raise Mistake(place, "a price event needs either `price` or `factor`")
    policies = [keys.policy for keys, _ in scenario.pricing_tables]
    if event.kind == "price" and set(policies) <= set(LEVELLED):
        raise Mistake(place, f"the {policies[0]} pricing policy would override this")
