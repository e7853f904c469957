"""The owner's environment: it sets prices, and the MVNOs settle at the exact equilibrium."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np

from ranbus.envs.episodes import METADATA, Episodes, Frame, no_episode, shortfall
from ranbus.envs.spaces import OwnerSpaces, Vector, unit_box
from ranbus.errors import InputError
from ranbus.model.best_price import best_uniform_price
from ranbus.model.pricing import Market
from ranbus.run.cluster import terms_of
from ranbus.run.options import RunOptions
from ranbus.run.session import Session
from ranbus.run.slot import Slot
from ranbus.scenario.loading import ScenarioLike
from ranbus.text import note


class PricingEnv(gymnasium.Env[Vector, Vector]):
    """A Gymnasium environment in which the owner of the RRHs sets their prices.

    A step is a slot. An action is each RRH's price over `max_price`, and the reward is profit.

    Attributes:
        max_price: the key ``pricing.max_price``, or else twice the highest list price.
        market: all that the owner knows before the next slot.
        slot: the last slot played in this episode, with the MVNOs' private values; or None.
    """

    metadata = METADATA
    market: Market

    def __init__(
        self,
        scenario: ScenarioLike = "peak",
        set: Mapping[str, Any] | None = None,
        render_mode: str | None = None,
    ) -> None:
        self._episodes, self.render_mode = Episodes(self, scenario, set, render_mode), render_mode
        self._plan = plan = self._episodes.plan
        world, pricing = plan.worlds[0], plan.scenario.pricing
        if plan.scenario.owner or len(world.owners) > 1:
            raise InputError("an action prices all RRHs, so this environment takes no owners")
        given = pricing.max_price
        self.max_price = 2 * float(world.list_price.max()) if given is None else given
        if not self.max_price:
            raise InputError("there are no prices to choose from; set `pricing.max_price` above 0")
        if pricing.policy != "listed":
            why = f"the actions set the prices, so the policy {pricing.policy} is not played"
            self._episodes.overrule({"pricing.policy": "listed"}, why)
        if world.private.user_value.min() == np.inf:
            note(["no MVNO has a `user_value`, so the highest price always earns most"])
        self.spaces = OwnerSpaces(len(world.rrhs), plan.scenario.slots, self.max_price)
        self.observation_space = unit_box(self.spaces.observed)
        self.action_space = unit_box(len(world.rrhs))
        self._session: Session | None = None
        self.slot: Slot | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vector, dict[str, Any]]:
        """Begin an episode, in the world that the scenario has under this `seed`."""
        super().reset(seed=seed)
        self._plan, self.slot = self._episodes.next_plan(seed, self.np_random), None
        self._session = Session.over((self._plan, RunOptions("solve")))
        return self._observe(0), {}

    def step(self, action: Vector) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        """Play a slot. Nothing terminates an episode; the scenario's last slot truncates it."""
        session = self._playing()
        self.slot = slot = session.step_checked(self._terms, self.spaces.prices(action))
        game = slot.game
        best_price, best = best_uniform_price(game, self.market.unit_cost, self.max_price)
        info = {
            "regret": shortfall(slot.profit, best, covered=bool(game.coverage)),
            "best_price": best_price,
            "slot": slot.number,
        }
        return self._observe(slot.number + 1), slot.profit, False, not session.slots_left, info

    def best_action(self) -> Vector:
        """Return the action of the best uniform price for the next slot.

        Finding it uses the MVNOs' private values, which the owner does not observe.
        """
        self._playing()
        price, _ = best_uniform_price(self._terms.game(), self.market.unit_cost, self.max_price)
        return np.full(self.spaces.rrhs, price / self.max_price, np.float32)

    def render(self) -> Frame | None:
        """Return a picture of how the last slot ended, or None without a `render_mode`."""
        if not self._session:
            raise no_episode()
        if slot := self.slot:
            title = f"Slot {slot.number}: profit {slot.profit:,.0f}"
            return self._episodes.frame(title, slot.allocation, slot.game.capacity)
        nobody = np.zeros((len(self._episodes.mvnos), self.spaces.rrhs))
        return self._episodes.frame("Before the first slot", nobody, self.market.capacity)

    def _playing(self) -> Session:
        """Return the episode's session. Raise `InputError` if no episode is under way."""
        if not (self._session and self._session.slots_left):
            raise no_episode()
        return self._session

    def _observe(self, number: int) -> Vector:
        """Set `market` for the slot `number`, and return the owner's observation of it.

        Past the last slot, the capacities and list prices stay as they were.
        """
        plan, last = self._plan, self.slot
        if number < plan.scenario.slots:
            self._terms = terms_of(plan, plan.worlds[0], number, {})[0]
        self.market = Market(
            number,
            self._terms.offer.capacity.copy(),
            self._terms.offer.price.copy(),
            plan.scenario.pricing.unit_cost,
            last.terms.offer.price if last else None,
            last.load.copy() if last else None,
        )
        return self.spaces.observation(self.market)
