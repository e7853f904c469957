"""Who owns each RRH, and by which keys each owner prices its RRHs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ranbus import limits
from ranbus.model.arrays import Indices
from ranbus.readers.positions.labels import operator_filter
from ranbus.scenario.document import Mistake, Place
from ranbus.scenario.layout import Layout, check_class, shuffled
from ranbus.scenario.schema import PricingKeys, Scenario
from ranbus.scenario.streams import stream
from ranbus.text import listed, suggestion

ONLY_OWNER = "owner"  # the name of the one owner of a scenario that names none


class Owners(NamedTuple):
    """The area's owners.

    Attributes:
        names: those of the [[owner]] tables, and then any others that [sites] gives.
        pricing: each one's keys, with the place of the table that names its policy.
        of_rrh: the number of each RRH's owner.
    """

    names: list[str]
    pricing: list[tuple[PricingKeys, Place]]
    of_rrh: Indices


def owners_of(scenario: Scenario, layout: Layout) -> Owners:
    """Return the owners of a layout's RRHs. Raise `Mistake` if one is unknown, or owns nothing."""
    declared = [owner.name for owner in scenario.owner]
    by_rrh = _from_sites(scenario, layout) if scenario.sites else _as_listed(scenario, layout)
    names = list(dict.fromkeys([*declared, *sorted(owning := set(by_rrh))]))
    if len(names) > limits.OWNERS:
        raise Mistake(
            ("sites", "owners"), f"{len(names):,} are past the limit of {limits.OWNERS:,}"
        )
    for at, name in enumerate(declared):
        if name not in owning:
            cause = f"no RRH is of {name!r}; the RRHs are of {listed(sorted(owning))}"
            raise Mistake(("owner", at, "name"), cause)
    others: list[tuple[PricingKeys, Place]] = [(scenario.pricing, ("pricing",))]
    pricing = scenario.pricing_tables[: len(declared)] + others * (len(names) - len(declared))
    number = {name: at for at, name in enumerate(names)}
    return Owners(names, pricing, np.array([number[name] for name in by_rrh]))


def with_owners_classes(
    scenario: Scenario, area: Layout, clusters: Sequence[Layout]
) -> tuple[Layout, list[Layout]]:
    """Return the layouts in which each RRH that had no class has any that its owner gives."""
    given = {at: one.rrh_class for at, one in enumerate(scenario.owner) if one.rrh_class}
    if not given:
        return area, list(clusters)
    for at, name in given.items():
        check_class(scenario, name, ("owner", at, "class"))
    owned = zip(area.classes, owners_of(scenario, area).of_rrh, strict=True)
    classes = [own or given.get(owner, "") for own, owner in owned]
    area, *parts = (
        replace(one, classes=[classes[at] for at in one.index]) for one in (area, *clusters)
    )
    return area, parts


def _as_listed(scenario: Scenario, layout: Layout) -> list[str]:
    """Return each RRH's owner, as the [[rrh]] tables name them."""
    by_site = [
        _known(scenario, rrh.owner, ("rrh", at, "owner"))
        if rrh.owner
        else _the_only(scenario, ("rrh", at), "its `owner`")
        for at, rrh in enumerate(scenario.rrh)
    ]
    return [by_site[site] for site in layout.site_number]


def _from_sites(scenario: Scenario, layout: Layout) -> list[str]:
    """Return each RRH's owner by `sites.owners`. A site's sectors have the same."""
    assert scenario.sites
    given, place = scenario.sites.owners, ("sites", "owners")
    if given is None:
        return [_the_only(scenario, ("sites",), "the sites' `owners`")] * len(layout.names)
    if given == "operator":
        tests = {one.name: operator_filter([one.name]) for one in scenario.owner}
        named = {
            label: next((name for name, is_meant in tests.items() if is_meant(label)), label)
            for label in set(layout.operators)
        }
        return [named[label] for label in layout.operators]
    for name in given if scenario.owner else ():
        _known(scenario, name, (*place, name))
    by_site = shuffled(given, layout.site_number.max() + 1, stream(scenario.seed, "owners"))
    return [by_site[site] for site in layout.site_number]


def _known(scenario: Scenario, name: str, place: Place) -> str:
    """Return an owner's name, or raise `Mistake` if no [[owner]] has it."""
    if name not in (names := [owner.name for owner in scenario.owner]):
        hint = suggestion(name, names) if names else "add an [[owner]] table for each"
        raise Mistake(place, f"no owner is named {name!r}; {hint}")
    return name


def _the_only(scenario: Scenario, place: Place, key: str) -> str:
    """Return the only owner's name, or raise `Mistake` to ask for a `key` if there are more."""
    if len(scenario.owner) > 1:
        raise Mistake(place, f"there are several owners, so give {key}")
    return scenario.owner[0].name if scenario.owner else ONLY_OWNER
