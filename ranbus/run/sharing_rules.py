"""The sharing rule that a scenario names."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from ranbus.errors import USER_FAULTS, RunError
from ranbus.model.arrays import Floats
from ranbus.model.sharing import RULES, BuiltIn, Sharing, Usage
from ranbus.plugins import load_class
from ranbus.randomness import OwnGlobals
from ranbus.scenario.document import Mistake
from ranbus.scenario.schema import Scenario
from ranbus.text import suggestion

_LEEWAY = 1e-9  # by which an RRH's parts may pass 1, through rounding


class Custom(Sharing):
    """Wraps a user's sharing rule, to seed its random draws and to check its parts."""

    def __init__(self, name: str, kind: type, options: Mapping[str, Any], *seed: int) -> None:
        self._name, self._seed = name, seed
        self._rule = OwnGlobals("sharing", *seed).call(kind, **options)
        self.needs_users = bool(getattr(self._rule, "needs_users", True))

    def parts(self, usage: Usage) -> Floats:
        """Return the rule's parts, or raise `RunError` if it fails or gives impossible ones."""
        subject = f"slot {usage.slot}: the sharing rule {self._name}"
        own = OwnGlobals("sharing", *self._seed, usage.slot)
        try:
            parts = np.array(
                own.call(self._rule.parts, copy.deepcopy(usage)), np.float64, order="C"
            )
        except USER_FAULTS as error:
            raise RunError(f"{subject} failed: {type(error).__name__}: {error}") from error
        if flaw := _flaw_in(parts, usage):
            raise RunError(f"{subject} {flaw}")
        return np.asarray(parts * (usage.capacity > 0) / np.maximum(parts.sum(axis=0), 1.0))


Rule = BuiltIn | Custom


def rule_of(scenario: Scenario, cluster: int, classes: Mapping[str, type]) -> Rule:
    """Return the scenario's sharing rule for one cluster. A user's class gets a new instance."""
    name, place = scenario.slicing.sharing, ("slicing", "sharing")
    if name in RULES:
        return RULES[name]
    if ":" not in name:
        hint = suggestion(name, [*RULES, "module:Class"])
        raise Mistake(place, f"unknown sharing rule {name!r}; {hint}")
    try:
        kind = load_class(name, "sharing rule", "parts", scenario.import_path, classes.get(name))
        return Custom(name, kind, scenario.slicing.options, scenario.seed, cluster)
    except USER_FAULTS as error:
        raise Mistake(place, str(error)) from error


def check_for_a_broker(scenario: Scenario, rule: Rule) -> None:
    """Raise `Mistake` if the scenario's slicing needs what a broker on its own cannot know."""
    slicing = scenario.slicing
    if not slicing.plays_rounds:
        needed = "where users are" if slicing.placement == "strongest" else "the private values"
        cause = f"this needs {needed}, which only the MVNOs know; a broker alone plays the game"
        raise Mistake(("slicing", "placement"), cause)
    if rule.needs_users and scenario.radio.is_3gpp:
        cause = (
            f"{slicing.sharing} needs head counts, but under 3GPP's radio a broker alone sees only "
            "the blocks that users need"
        )
        hint = "; a rule that reads no `users` can set `needs_users = False`"
        raise Mistake(("slicing", "sharing"), cause + hint * isinstance(rule, Custom))


def _flaw_in(parts: Floats, usage: Usage) -> str:
    """Return what makes these parts impossible, or "" if nothing does."""
    if parts.shape != usage.need.shape:
        return f"returned shape {parts.shape}, but MVNOs × RRHs is {usage.need.shape}"
    if not (good := np.isfinite(parts) & (parts >= 0)).all():
        m, r = np.argwhere(~good)[0]
        slice_ = f"{usage.mvnos[m]!r} a part of {parts[m, r]:g} of {usage.rrhs[r]!r}"
        return f"gave {slice_}, but a part must be from 0 to 1"
    if (given := parts.sum(axis=0)).max() > 1 + _LEEWAY:
        rrh = usage.rrhs[given.argmax()]
        return f"gave out {given.max():.10g} times {rrh!r}, but its parts must sum to at most 1"
    return ""
