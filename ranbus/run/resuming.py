"""Making sure that a run goes on in the world in which it began, and finding where it stood."""

import hashlib
import json
import tomllib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ranbus.errors import InputError
from ranbus.results.reader import Run
from ranbus.run.plan import Past, Plan
from ranbus.scenario.document import FILE_KEYS, Document
from ranbus.scenario.world import World


def fingerprints(plan: Plan, scenario_toml: str) -> dict[str, str]:
    """Digests of the scenario's keys, and of all that its files gave.

    Comments may change, and files may move.
    """
    keys = json.dumps(_without_paths(tomllib.loads(scenario_toml)), sort_keys=True, default=str)
    return {
        "scenario": hashlib.sha256(keys.encode()).hexdigest()[:16],
        "files": plan.inputs.digest(),
    }


def saved_scenario(run: Run) -> str:
    """The text of a folder's scenario, however an editor has saved it since."""
    return Document.read(run.path / "scenario.toml").text


def check_unchanged(plan: Plan, run: Run) -> None:
    """Raise `InputError` unless `plan`, from the folder's scenario, is the one that was played."""
    summary, file = run.summary, run.path / "scenario.toml"
    then, now = summary.get("fingerprints"), fingerprints(plan, saved_scenario(run))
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


def past_of(run: Run, world: World) -> Past:
    """What a broker needs to go on after a cluster's finished slots."""
    rounds = [row["rounds"] for row in run.summary["slots"] if row["cluster"] == world.cluster]
    if not rounds:
        return Past()
    saved = run.table("scores", cluster=world.cluster, slot=len(rounds) - 1)
    by_mvno = saved["score"].to_numpy().reshape(-1, len(world.rrhs))
    names = saved["mvno"].to_pylist()[:: len(world.rrhs)]
    return Past(
        (run.allocation(slot, world.cluster) for slot in range(len(rounds))),
        {name: scores.tobytes() for name, scores in zip(names, by_mvno, strict=True)},
        rounds[-1],
    )


def _without_paths(value: Any) -> Any:
    if isinstance(value, dict):
        return {
            key: item if key.endswith(("options", "where")) else _without_paths(item)
            for key, item in value.items()
            if key not in FILE_KEYS
        }
    return [_without_paths(item) for item in value] if isinstance(value, list) else value


def _differences(plan: Plan, run: Run) -> Iterator[str]:
    """For a folder with no fingerprints: where what it recorded is not what the plan gives."""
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
            pairs["users"] = mvnos["users"], world.users[slot] * present
            pairs["price weights"] = mvnos["price_weight"], world.price_weight[slot]
        for what, (recorded, planned) in pairs.items():
            if not np.allclose(recorded.to_numpy(), planned, rtol=1e-9, atol=0):
                yield what
