"""Finding keys that are valid, but have no effect given the others. Users get a note of each."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import product
from typing import Any

from pydantic import BaseModel

from ranbus.readers.keys import PointFile, Trace
from ranbus.scenario.consistency import LEVELLED
from ranbus.scenario.inputs import USER_FILE_KEYS
from ranbus.scenario.layout import keys_of_class
from ranbus.scenario.radio_keys import OF_3GPP, OF_A_CELL, OF_THE_PAPER
from ranbus.scenario.schema import FAULTS, Positions, PricingKeys, Scenario
from ranbus.scenario.series_keys import Daily
from ranbus_agents.learners import WITH_A_STEP

_Keys = Iterator[tuple[str, str]]  # a dotted key, or a table's name; and why it does nothing

_OF_ROUNDS = (
    "learner",
    "learner_options",
    "step",
    "step_decay",
    "rounds_per_slot",
    "stop_at_gap",
    "stop_at_misplaced",
    "stop_at_move",
    "bus",
    "network",
)
_OF_A_FILE = [key for key in PointFile.model_fields if key != "file"]
_OF_HOTSPOTS = ("hotspots", "hotspot_radius_m", "hotspot_share", "speed_m_per_slot")
_OF_THE_CHANNEL = (
    "access_rate",
    "sinr_db",
    "power_dbm",
    "gain_db",
    "noise_dbm_per_hz",
    "path_loss_exponent",
    "reference_distance_m",
)


def unused_keys(
    scenario: Scenario, *, solved: bool = False, in_a_service: bool = False
) -> dict[str, str]:
    """Return the keys that can have no effect in a scenario, each with the reason.

    A key is listed whether or not it is set. `solved` says that equilibria are solved directly,
    with no rounds.
    """
    parts = (
        _of_learning,
        _of_pricing,
        _of_slicing,
        _of_sites,
        _of_positions,
        _of_radio,
        _of_the_other_model,
        _of_script,
    )
    keys = dict(pair for part in parts for pair in part(scenario))
    if in_a_service:  # the scenario's learner is that of the MVNOs that it does not list
        has_a_step = scenario.learner in WITH_A_STEP
        for key in "learner", "learner_options", *("step", "step_decay") * has_a_step:
            keys.pop(key, None)
        keys |= _each("bus", ["quorum", "join_timeout_s"], "a service waits for nobody")
    if not scenario.slicing.plays_rounds:
        why = f'`slicing.placement` is "{scenario.slicing.placement}", which plays no rounds'
        keys |= dict.fromkeys(_OF_ROUNDS, why)
    elif solved:
        keys |= dict.fromkeys(_OF_ROUNDS, "the equilibrium is solved directly, with no rounds")
    if solved or not scenario.slicing.plays_rounds:
        for _, place, _ in scenario.mvno_tables:
            keys[".".join(map(str, (*place, "feedback")))] = "no rounds are played"
    return keys


def unused_notes(scenario: Scenario, unused: Mapping[str, str], given: Iterable[str]) -> list[str]:
    """Return a note for each `unused` key that the user has set.

    A key counts as set if it is among the overrides `given`, or is not at its default. A scenario
    may keep its keys for rounds while it is solved directly, so those count only if `given`. So
    do the MVNOs' shares, which it may keep for comparisons.
    """
    told = {key: why for key, why in unused.items() if _differs(scenario, key)}
    for key in set(told) & set(_OF_ROUNDS) - set(dict(_of_learning(scenario))):
        del told[key]
    told = {key: why for key, why in told.items() if not key.endswith(".share")}
    for key, (name, why) in product(given, unused.items()):
        if f"{key}.".startswith(f"{name}."):
            told[key] = why
    return [f"`{key}` has no effect: {why}" for key, why in told.items()]


def _differs(scenario: Scenario, key: str) -> bool:
    """Return whether a dotted key's value differs from its default."""
    holder: Any = scenario
    *tables, last = key.split(".", 1) if key.startswith("classes.") else key.split(".")
    for part in tables:
        holder = holder[int(part)] if isinstance(holder, list) else getattr(holder, part)
    if isinstance(holder, dict):
        return True
    last = "rrh_class" if last == "class" else last
    return bool(getattr(holder, last) != type(holder).model_fields[last].default)


def _each(table: str, keys: Iterable[str], why: str) -> _Keys:
    """Yield each key of a table as a dotted key, paired with the reason `why`."""
    return ((f"{table}.{key}".lstrip("."), why) for key in keys)


def _of_learning(scenario: Scenario) -> _Keys:
    """Yield the keys of learners and of [bus] that have no effect, each with the reason."""
    tables = {f"mvno.{at}": mvno for at, mvno in enumerate(scenario.mvno)} | {
        "mvnos": scenario.mvnos
    }
    groups = {table: one for table, one in tables.items() if one}
    for table, group in groups.items():
        if group.feedback != "noisy":
            yield f"{table}.feedback_noise", '`feedback` is not "noisy"'
        if (learner := group.learner or scenario.learner) not in WITH_A_STEP:
            yield from _each(table, ["step", "step_decay"], _takes_no_step(learner))
    for key in "step", "step_decay":
        heirs = [
            one.learner or scenario.learner for one in groups.values() if getattr(one, key) is None
        ] + [scenario.learner] * (not groups)
        if not set(heirs) & set(WITH_A_STEP):
            yield key, _takes_no_step(heirs[0]) if heirs else "every MVNO has its own"
    if all(one.learner not in (None, scenario.learner) for one in groups.values()):
        yield from _each("", ["learner", "learner_options"], "every MVNO has its own `learner`")
    mode = scenario.bus.mode
    others = {"barrier": ["deadline_ms", "period_ms", "max_staleness"], "deadline": ["period_ms"]}
    yield from _each("bus", others.get(mode, ["deadline_ms"]), f'`bus.mode` is "{mode}"')


def _takes_no_step(learner: str) -> str:
    """Return the reason why `step` has no effect on a learner."""
    return f"{learner} takes no step" + "; a custom one gets `learner_options`" * (":" in learner)


def _of_pricing(scenario: Scenario) -> _Keys:
    """Yield the keys of prices that the owners' policies ignore, each with the reason."""
    tables = [keys for keys, _ in scenario.pricing_tables]
    unused = [dict(_unused_by(keys)) for keys in tables]
    owners = [(at, one.pricing) for at, one in enumerate(scenario.owner) if one.pricing]
    for at, own in owners:
        given = sorted(own.model_fields_set & unused[at].keys())
        yield from ((f"owner.{at}.pricing.{key}", unused[at][key]) for key in given)
        unused[at] |= dict.fromkeys(own.model_fields_set, "every owner that uses it has its own")
    prices = ["sites"] if scenario.sites else [f"rrh.{at}" for at in range(len(scenario.rrh))]
    for key, why in unused[0].items():
        if all(key in other for other in unused):
            holders = prices if key == "price" else ["pricing"]
            yield from ((f"{table}.{key}", why) for table in holders)


def _unused_by(pricing: PricingKeys) -> _Keys:
    """Yield the keys of [pricing], and "price" for list prices, that one policy ignores."""
    why = f'`pricing.policy` is "{pricing.policy}"'
    if pricing.policy != "adaptive":
        yield from _each("", ["step", "initial_load"], why)
    if ":" not in pricing.policy:
        yield "options", why
    if pricing.policy == "best-uniform":
        yield "price", why
    elif pricing.policy != "best-reply":
        yield "max_price", why
    if pricing.policy not in LEVELLED:
        yield "mean_price", why
    elif pricing.mean_price is not None:
        yield "price", "`pricing.mean_price` takes its place"


def _of_slicing(scenario: Scenario) -> _Keys:
    """Yield the keys of [slicing], and of MVNOs' contracts, that have no effect, with reasons."""
    slicing = scenario.slicing
    why = f'`slicing.sharing` is "{slicing.sharing}"'
    if not scenario.radio.is_3gpp:
        yield "slicing.scheduler", "the paper's radio gives no rates"
    if ":" not in slicing.sharing:
        yield "slicing.options", why
    for _, place, _ in scenario.mvno_tables:
        table = ".".join(map(str, place))
        if ":" not in slicing.sharing:
            yield f"{table}.{'share' if slicing.sharing == 'proportional' else 'guarantee'}", why
        if slicing.placement == "strongest":
            yield f"{table}.user_value", "every user in reach joins the strongest RRH"


def _of_sites(scenario: Scenario) -> _Keys:
    """Yield the keys of [sites] that have no effect, each with the reason."""
    sites = scenario.sites
    if sites and sites.file:
        yield from _each("sites", ["per_km2", "layout_seed"], "the sites come from a file")
        for key in "radio", "operator":
            if getattr(sites, key) == []:
                yield f"sites.{key}", "an empty list leaves out no site"
    elif sites:
        yield from _each("sites", [*_OF_A_FILE, "merge"], "there is no `sites.file`")
        if not scenario.clusters:
            yield "sites.max_span_km", "there is no `sites.file`, and no [clusters]"


def _of_positions(scenario: Scenario) -> _Keys:
    """Yield the keys of [positions] and of MVNOs' `positions` that have no effect, with reasons."""
    shared, tables = scenario.positions, scenario.mvno_tables
    unused = dict(_unused_positions(shared, "positions"))
    if tables and all(keys.positions and keys.positions.has_a_way for keys, _, _ in tables):
        why = "every MVNO places its users in its own way, and only `ranbus broker` reads this"
        unused |= dict.fromkeys(("kind", "file", "near"), why)
    if scenario.radio.is_3gpp and shared.way == "around-sites":  # as it is by default
        unused.pop("kind", None)
    if all(keys.users is not None for keys, _, _ in tables):
        unused["users_per_km2"] = "every MVNO has its `users`"
    for keys, place, _ in tables:
        if own := keys.positions:
            table = ".".join(map(str, (*place, "positions")))
            idle = dict(_unused_positions(own.within(shared), table))
            if keys.users is not None:
                idle["users_per_km2"] = "this MVNO has its `users`"
            yield from ((f"{table}.{key}", idle[key]) for key in own.given() if key in idle)
            for key in own.inherited() - idle.keys():
                unused.pop(key, None)
    yield from ((f"positions.{key}", why) for key, why in unused.items())


def _unused_positions(positions: Positions, table: str) -> _Keys:
    """Yield the keys of one table of positions that its way of placing users leaves unused."""
    if positions.file:
        yield "sample", "the positions come from a file"
    else:
        yield from _each("", sorted(USER_FILE_KEYS - {"file"}), f"there is no `{table}.file`")
    if positions.way != "hotspots":
        has_radius = positions.way == "around-sites"
        idle = [key for key in _OF_HOTSPOTS if not (has_radius and key == "hotspot_radius_m")]
        yield from _each("", idle, f'`{table}.kind` is not "hotspots"')
    elif positions.near:
        yield "hotspots", "`near` gives the hotspots"


def _of_radio(scenario: Scenario) -> _Keys:
    """Yield the keys of the radio model that have no effect, each with the reason."""
    sites = scenario.sites
    classes = {rrh.rrh_class for rrh in scenario.rrh}
    if sites:
        classes = {name for name, share in sites.classes.items() if share} or {None}
    if None in classes:
        classes |= {owner.rrh_class for owner in scenario.owner}
    for at in range(len(scenario.owner)) if sites and any(sites.classes.values()) else ():
        yield f"owner.{at}.class", "`sites.classes` gives every site its class"
    for name in scenario.classes.keys() - classes:
        yield f"classes.{name}", "no RRH is of this class"
    if classes <= {"macro", "micro", "pico", "femto"}:
        yield from _each("radio", ["power_dbm", "bandwidth_mhz"], "every RRH's class sets its own")
    if not scenario.radio.has_zones:
        yield "radio.zone_m", "`radio.coverage` is off"
    given = not sites and all(rrh.capacity is not None for rrh in scenario.rrh)
    if given and not scenario.radio.has_zones:
        why = "every RRH has its `capacity`"
        if scenario.slicing.placement == "strongest":  # for which places and powers count
            yield from _each("radio", ["access_rate", "sinr_db"], why)
            return
        yield from _each("radio", _OF_THE_CHANNEL, why)
        yield from _each("positions", ["kind", "file", "near", "sample", *_OF_HOTSPOTS], why)


def _of_the_other_model(scenario: Scenario) -> _Keys:
    """Yield the keys of a radio model other than the scenario's, each with the reason."""
    why = f'`radio.model` is "{scenario.radio.model}"'
    if scenario.radio.is_3gpp:
        yield from _each("radio", OF_THE_PAPER, why)
        if all(keys_of_class(scenario, name)["sectors"] == 1 for name in ("", *scenario.classes)):
            why = "an antenna with one sector has the same gain all round"
            yield from ((key, why) for key in ("radio.tilt_deg", *_of_azimuths(scenario)))
        return
    yield from _each("radio", OF_3GPP, why)
    yield from ((key, why) for key in _of_azimuths(scenario))
    for name, keys in scenario.classes.items():
        yield from _each(f"classes.{name}", keys.model_fields_set & {"model", *OF_A_CELL}, why)
    for _, place, _ in scenario.mvno_tables:
        yield ".".join(map(str, (*place, "rate_mbps"))), why


def _of_azimuths(scenario: Scenario) -> list[str]:
    """Return the keys that give sectors' azimuths."""
    rrhs = enumerate(scenario.rrh)
    given = [f"rrh.{at}.azimuth_deg" for at, rrh in rrhs if rrh.azimuth_deg is not None]
    return given + ["sites.azimuth_column"] * bool(scenario.sites)


def _of_script(scenario: Scenario) -> _Keys:
    """Yield the keys of time, events and network faults that have no effect, with reasons."""
    if not _follows_the_clock(scenario):
        yield "slot_minutes", "no value is a daily curve or a trace"
    for at, event in enumerate(scenario.event):
        if event.kind == "flash-crowd" and (event.factor or 0.0) <= 1:
            why = "with no users added, the factor applies everywhere"
            yield from _each(f"event.{at}", ["rrh", "radius_m"], why)
        elif event.kind == "flash-crowd" and not event.rrh:
            yield f"event.{at}.radius_m", "the crowd has no `rrh` to gather at"
    for table in "link", *FAULTS:
        for at, entry in enumerate(getattr(scenario.network, table)):
            if not entry.mvno:
                yield f"network.{table}.{at}.mvno", "the list is empty"


def _follows_the_clock(value: Any) -> bool:
    """Return whether a scenario or a part of one has a daily curve, a trace or a file of users."""
    if isinstance(value, Positions):
        return bool(value.file)
    if isinstance(value, BaseModel):
        return isinstance(value, Daily | Trace) or any(
            map(_follows_the_clock, vars(value).values())
        )
    tables = isinstance(value, list) and value and isinstance(value[0], BaseModel)
    return bool(tables) and any(map(_follows_the_clock, value))
