"""The pricing policies that a scenario names, one for each owner."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ranbus.errors import USER_FAULTS
from ranbus.model import pricing
from ranbus.model.arrays import Flags
from ranbus.model.best_price import best_uniform_price, check_bounded, pays_any_price
from ranbus.model.competition import Competition
from ranbus.model.game import Game
from ranbus.plugins import load_class
from ranbus.randomness import OwnGlobals
from ranbus.scenario.document import Mistake
from ranbus.scenario.world import World
from ranbus.text import suggestion

REFERENCES = ("best-uniform", "best-reply")  # the policies that know the private values
_POLICIES = ("listed", "uniform", "weighted", "adaptive", *REFERENCES, "module:Class")


def competition_of(world: World, classes: Mapping[str, type]) -> Competition:
    """Return a cluster's owners, each with a new instance of its policy."""
    owners = world.area.owners
    return Competition(
        {
            name: pricing.PriceSetter(
                _policy_of(world, at, classes), keys.unit_cost, world.rrhs_of(at)
            )
            for at, (name, (keys, _)) in enumerate(zip(owners.names, owners.pricing, strict=True))
        }
    )


def check_policies(world: World, classes: Mapping[str, type], *, private: bool) -> None:
    """Raise `Mistake` if an owner's policy cannot be made, or needs what is not known."""
    competition_of(world, classes)
    for keys, table in world.area.owners.pricing:
        if keys.policy in REFERENCES and not private:
            cause = "needs the MVNOs' private values, which a broker alone does not have"
            raise Mistake((*table, "policy"), f"{keys.policy} {cause}")
        if keys.policy == "best-uniform" and len(world.owners) > 1:
            cause = 'best-uniform prices all RRHs; for one of several owners, use "best-reply"'
            raise Mistake((*table, "policy"), cause)


def check_prices_are_bounded(world: World, game: Callable[[], Game]) -> None:
    """Raise `InputError` if an owner seeks its best price in a slot's game, and there is none."""
    for at, (keys, _) in enumerate(world.area.owners.pricing):
        if keys.policy in REFERENCES and keys.max_price is None:
            own = world.rrhs_of(at)
            check_bounded(game(), world.mvnos, own, "" if own is None else world.owners[at])


def monopoly_in(world: World, game: Game) -> tuple[float, float] | None:
    """Return the best price and the profit of one owner of all RRHs, to set beside best replies.

    It is None if no owner plays those, if the owners differ in `unit_cost` or `max_price`, or if
    no price is best.
    """
    tables = [keys for keys, _ in world.area.owners.pricing]
    (unit_cost, most), *others = {(keys.unit_cost, keys.max_price) for keys in tables}
    if len(tables) < 2 or others or all(keys.policy != "best-reply" for keys in tables):
        return None
    if most is None and pays_any_price(game) is not None:
        return None
    return best_uniform_price(game, unit_cost, most)


def reacting_owners(world: World) -> Flags:
    """Return which owners have rivals, and a policy that can react to them."""
    policies = [keys.policy for keys, _ in world.area.owners.pricing]
    return ~np.isin(policies, ["listed", "uniform", "weighted"]) & (len(policies) > 1)


def unchecked_cycles(world: World) -> list[str]:
    """Return any note for a command that keeps no run, and so cannot notice that prices cycle."""
    text = "competing owners' prices may cycle; only `ranbus run` checks whether they settle"
    return [text] if reacting_owners(world).any() else []


def _policy_of(world: World, owner: int, classes: Mapping[str, type]) -> pricing.Pricing:
    """Return a new instance of one owner's pricing policy, for one cluster."""
    scenario, (settings, table) = world.scenario, world.area.owners.pricing[owner]
    place = (*table, "policy")
    match settings.policy:
        case "listed":
            return pricing.Pricing()
        case "uniform":
            return pricing.Uniform(settings.mean_price)
        case "weighted":
            return pricing.Weighted(settings.mean_price)
        case "adaptive":
            return pricing.Adaptive(settings.mean_price, settings.step, settings.initial_load)
        case "best-uniform" | "best-reply":
            return pricing.BestUniform(settings.max_price)
        case name if ":" not in name:
            raise Mistake(place, f"unknown policy {name!r}; {suggestion(name, _POLICIES)}")
    try:
        given = classes.get(settings.policy)
        kind = load_class(settings.policy, "pricing policy", "prices", scenario.import_path, given)
        whose = world.owners[owner : owner + 1] if len(world.owners) > 1 else []
        own = OwnGlobals("pricing", scenario.seed, world.cluster, *whose)
        return _Repeatable(kind, settings.options, own)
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
