"""Making sure that a run goes on in the world in which it began, and finding where it stood."""

import hashlib
import json
import tomllib
from collections.abc import Iterator, Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from ranbus.errors import USER_FAULTS, InputError
from ranbus.model.competition import Competition
from ranbus.process.shipping import packed, unpacked
from ranbus.results.store.columns import load_column
from ranbus.results.store.names import PRICING, SCENARIO, STEERING
from ranbus.results.store.reader import StoredRun
from ranbus.run.plan import Plan, prepare
from ranbus.scenario.document import FILE_KEYS, Document, anchored
from ranbus.scenario.inputs import Inputs
from ranbus.scenario.world import World
from ranbus_broker.rules import Start


def fingerprints(plan: Plan, scenario_toml: str) -> dict[str, str]:
    """Return a digest of the scenario's keys, and a digest of all that its files gave.

    Neither changes if a comment is edited or a file is moved.
    """
    keys = json.dumps(_without_paths(tomllib.loads(scenario_toml)), sort_keys=True, default=str)
    return {
        "scenario": hashlib.sha256(keys.encode()).hexdigest()[:16],
        "files": plan.inputs.digest(),
    }


def check_unchanged(plan: Plan, run: StoredRun) -> None:
    """Raise `InputError` unless `plan`, from the folder's scenario, is the one that was played."""
    summary, file = run.about, Path(run.path or "", SCENARIO)
    then, now = summary.get("fingerprints"), fingerprints(plan, run.text_of(SCENARIO))
    afresh = f"undo that, or play it into a new folder with `ranbus run {file}`"
    if then and then["scenario"] != now["scenario"]:
        raise InputError(f"{file} has changed since the run began; {afresh}")
    if then["files"] != now["files"] if then else summary["inputs"] != plan.fingerprint():
        raise InputError(
            f"{run.path}: a file that scenario.toml names has changed since the run; {afresh}"
        )
    if not then and (what := next(_differences(plan, run), None)):
        raise InputError(
            f"{file} gives other {what} than this run was played with. Either it has changed, or "
            "the run has clusters or a crowd that ranbus 0.1.0 laid out wrongly; "
            f"play it into a new folder with `ranbus run {file}`"
        )


def plan_to_go_on(run: StoredRun, slot: int, values: Mapping[str, Any]) -> Plan:
    """Return the plan for playing a run anew from `slot`, with `values` replaced in its scenario.

    Raises:
        InputError: the run has no such slot, or the new plan has other MVNOs, RRHs or clusters.
    """
    where, folder = run.path or "this run", (run.path or Path()).absolute()
    played = min(run.finished.get(cluster, 0) for cluster in range(run.about["clusters"]))
    if isinstance(slot, bool) or not isinstance(slot, Integral) or not 0 <= slot <= played:
        raise InputError(f"{where}: {played} slots are finished, so give a slot from 0 to {played}")
    if run.about.get("setup", {}).get("remote"):
        raise InputError(f"{where}: `ranbus broker` recorded no private values to go on with")
    if run.path:
        plan = prepare(run.path / SCENARIO, values)
    else:
        document = Document(SCENARIO, anchored(tomllib.loads(run.text_of(SCENARIO)), folder))
        plan = prepare(
            document, values, inputs=Inputs([], {str(folder / STEERING): run.text_of(STEERING)})
        )
    if slot > plan.scenario.slots:
        raise InputError(
            f"{where}: slot {slot} is past the end, as `slots` is {plan.scenario.slots}"
        )
    for world in plan.worlds if slot else ():
        names = [
            run.table(f"{key}s", cluster=world.cluster, slot=0)[key].to_pylist()
            for key in ("mvno", "rrh")
        ]
        if names != [world.mvnos, world.rrhs] or len(plan.worlds) != run.about["clusters"]:
            raise InputError(
                f"{where}: these settings give other MVNOs, RRHs or clusters than its slots have; "
                "take some out with events, or start a new run"
            )
    return plan


def past_of(plan: Plan, world: World, run: StoredRun | None) -> tuple[Start, Competition, int]:
    """Return where a cluster stands after the slots of it that a run has finished, if any.

    That is the broker's start, the pricing policy after a replay of those slots, and the number of
    rounds in the last slot.
    """
    cluster, size = world.cluster, len(world.rrhs)
    if not run or not (count := run.finished.get(cluster, 0)):
        return Start.afresh(len(world.mvnos), size), plan.price_setter(world), 0
    rrhs, mvnos, saved, slots = (
        run.table(name, cluster=cluster, slot=count - 1)
        for name in ("rrhs", "mvnos", "scores", "slots")
    )
    owners, rows = saved["mvno"].to_pylist()[::size], saved["score"].to_numpy().reshape(-1, size)
    scores = {name: row.tobytes() for name, row in zip(owners, rows, strict=True)}
    names, allocation = mvnos["mvno"].to_pylist(), run.allocation(count - 1, cluster)
    if plan.every_s:  # it goes on with those who were playing
        playing = np.flatnonzero(mvnos["state"].to_numpy() == "playing")
        names, allocation = [names[at] for at in playing], allocation[playing]
    congestion = rrhs["congestion"].to_numpy().copy()
    start = Start(count, allocation, congestion, [scores.get(one, b"") for one in names], names)
    return start, _pricing_after(plan, world, run, count), slots["rounds"][0].as_py()


def saved_pricing(plan: Plan, slot: int, prices: Competition) -> str:
    """Return the text of a file from which a pricing policy goes on, as it is before `slot`."""
    return packed((slot, prices), plan.classes.values())


def _pricing_after(plan: Plan, world: World, run: StoredRun, count: int) -> Competition:
    """Return a cluster's pricing policy, replayed through as many of `count` slots as it needs."""
    prices, size = plan.price_setter(world), len(world.rrhs)
    first = max(count - (prices.memory or count), 0)
    # The file is a pickle, so it is read only if the scenario runs a user's code in any case.
    if prices.memory is None and plan.every_s and (text := run.text_of(PRICING)):
        try:
            first, prices = unpacked(text)
        except USER_FAULTS as error:
            cause = f"the pricing policy cannot be restored: {type(error).__name__}: {error}"
            raise InputError(f"{Path(run.path or '', PRICING)}: {cause}") from error
    if first < run.first_slot:
        raise InputError(f"{run.path}: the slots that the pricing policy must replay are deleted")
    for chunk in run.chunks("rrhs", cluster=world.cluster, slot=range(first, count)):
        keys = "slot", "capacity", "price", load_column(chunk)
        columns = (chunk[key].to_numpy().reshape(-1, size) for key in keys)
        for (slot, *_), capacity, price, load in zip(*columns, strict=True):
            prices.open(int(slot), capacity, world.list_price[world.scripted(slot)], price)
            prices.close(load)
    return prices


def _without_paths(value: Any) -> Any:
    """Return a scenario's keys without those that name a file or a folder."""
    if isinstance(value, dict):
        return {
            key: item if key.endswith(("options", "where")) else _without_paths(item)
            for key, item in value.items()
            if key not in FILE_KEYS
        }
    return [_without_paths(item) for item in value] if isinstance(value, list) else value


def _differences(plan: Plan, run: StoredRun) -> Iterator[str]:
    """Yield what differs between a plan and a run's tables, for a run with no fingerprints."""
    scenario, summary = plan.scenario, run.summary
    settings = {
        "seed": scenario.seed,
        "learner": scenario.learner,
        "mode": scenario.bus.mode,
        "stop_at_gap": scenario.stop_at_gap,
        "clusters": len(plan.worlds),
        "slots_planned": scenario.slots,
    }
    if any(summary[key] != value for key, value in settings.items()):
        yield "settings"
    for row in summary["slots"]:
        world, slot = plan.worlds[row["cluster"]], row["slot"]
        rrhs, mvnos = (
            run.table(key, cluster=world.cluster, slot=slot) for key in ("rrhs", "mvnos")
        )
        if (rrhs["rrh"].to_pylist(), mvnos["mvno"].to_pylist()) != (world.rrhs, world.mvnos):
            yield "RRHs or MVNOs"
        pairs = {"capacities": (rrhs["capacity"], world.capacity(slot))}
        if scenario.pricing.policy == "listed":
            pairs["prices"] = rrhs["price"], world.list_price[slot]
        if plan.private:
            present = np.array(mvnos["state"].to_pylist()) != "missing"
            pairs["users"] = mvnos["users"], world.private.users[slot] * present
            pairs["price weights"] = mvnos["price_weight"], world.private.price_weight[slot]
        for what, (recorded, planned) in pairs.items():
            if not np.allclose(recorded.to_numpy(), planned, rtol=1e-9, atol=0):
                yield what
