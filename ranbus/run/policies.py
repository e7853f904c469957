"""The pricing policy that a scenario names."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from ranbus.errors import USER_FAULTS
from ranbus.model import pricing
from ranbus.plugins import load_class
from ranbus.randomness import OwnGlobals
from ranbus.scenario.document import Mistake
from ranbus.scenario.schema import Scenario
from ranbus.text import suggestion

_POLICIES = ("listed", "uniform", "weighted", "adaptive", "best-uniform", "module:Class")


def policy_of(scenario: Scenario, cluster: int, classes: Mapping[str, type]) -> pricing.Pricing:
    """Return a new instance of the scenario's pricing policy, for one cluster."""
    settings, place = scenario.pricing, ("pricing", "policy")
    match settings.policy:
        case "listed":
            return pricing.Pricing()
        case "uniform":
            return pricing.Uniform(settings.mean_price)
        case "weighted":
            return pricing.Weighted(settings.mean_price)
        case "adaptive":
            return pricing.Adaptive(settings.mean_price, settings.step, settings.initial_load)
        case "best-uniform":
            return pricing.BestUniform(settings.max_price)
        case name if ":" not in name:
            raise Mistake(place, f"unknown policy {name!r}; {suggestion(name, _POLICIES)}")
    try:
        given = classes.get(settings.policy)
        kind = load_class(settings.policy, "pricing policy", "prices", scenario.import_path, given)
        return _Repeatable(kind, settings.options, OwnGlobals("pricing", scenario.seed, cluster))
    except USER_FAULTS as error:
        raise Mistake(place, str(error)) from error


class _Repeatable(pricing.Pricing):
    """Wraps a user's pricing policy, so that its global random draws follow from the seed.

    Otherwise a resumed run, which replays the policy, would get other prices than those charged.
    """

    def __init__(self, kind: type, options: Mapping[str, Any], own: OwnGlobals) -> None:
        self._own, self._policy = own, own.call(kind, **options)

    def prices(self, market: pricing.Market) -> ArrayLike:
        prices: ArrayLike = self._own.call(self._policy.prices, market)
        return prices
