"""The schemes that are compared, each a placement and a sharing rule, and their names."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ranbus import limits
from ranbus.errors import InputError
from ranbus.model.sharing import RULES
from ranbus.results.store.columns import PLACED_BY
from ranbus.scenario.schema import Scenario
from ranbus.text import quoted, suggestion

SchemeLike = str | type | tuple[str, str | type]


class Scheme(NamedTuple):
    """Who places the users, and the rule or the user's class by which RRHs are shared."""

    name: str
    placement: str
    sharing: str | type


def schemes_of(given: str | Sequence[SchemeLike]) -> list[Scheme]:
    """Return the schemes in a list, or in a text with commas. A repeated name gets a number."""
    if isinstance(given, str):
        given = given.split(",")
    if not isinstance(given, Sequence) or not 0 < len(given) <= limits.SCHEMES:
        raise InputError(f"give a list of from 1 to {limits.SCHEMES} schemes")
    seen, schemes = Counter[str](), []
    for scheme in map(_scheme_of, given):
        seen[name := scheme.name] += 1
        schemes.append(scheme._replace(name=name + f" ({seen[name]})" * (seen[name] > 1)))
    return schemes


def usual_schemes(scenario: Scenario, notes: list[str]) -> list[Scheme]:
    """Return the game, each built-in rule, and the scenario's own scheme if that is another."""
    names = ["game", *RULES]
    if scenario.rrh[1:] and any(rrh.x_m is None for rrh in scenario.rrh):
        names = ["game", *(f"game+{rule}" for rule in RULES if rule != "proportional")]
        notes.append("no RRH is the strongest without positions, so the game places all users")
    schemes, own = schemes_of(names), (scenario.slicing.placement, scenario.slicing.sharing)
    return schemes + [_scheme_of(own)] * all(scheme[1:] != own for scheme in schemes)


def _scheme_of(given: SchemeLike) -> Scheme:
    """Return the scheme that a placement, a rule, or a pair or a sum of the two stands for."""
    parts = [word.strip() for word in given.split("+")] if isinstance(given, str) else given
    match parts:
        case type() as rule:
            return Scheme(rule.__qualname__, "strongest", rule)
        case [str() as placement] if placement in PLACED_BY:
            return Scheme(placement, placement, "proportional")
        case [str() as rule] if rule in RULES or ":" in rule:
            return Scheme(rule, "strongest", rule)
        case [str() as placement, type() as rule] if placement in PLACED_BY:
            return Scheme(f"{placement}+{rule.__qualname__}", placement, rule)
        case [str() as placement, str() as rule] if placement in PLACED_BY:
            if rule in RULES or ":" in rule:
                return Scheme(f"{placement}+{rule}", placement, rule)
            hint = suggestion(rule, [*RULES, "module:Class"])
        case [str() as word]:
            hint = suggestion(word, [*PLACED_BY, *RULES, "module:Class"])
        case _:
            hint = "name a placement and then a sharing rule, as in game+scpf"
    raise InputError(f"unknown scheme {quoted(given)}; {hint}")
