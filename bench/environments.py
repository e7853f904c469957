"""Steps a second of the environments, beside mobile-env's small scenario: 3 cells and 5 users."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium
import mobile_env  # noqa: F401 (it registers its environments)

import ranbus.envs
from common import finish, interleave, judge, ratio

SECONDS, REPEATS = 0.3, 25  # short turns, so that a machine whose speed drifts treats all alike
EPISODE = 100  # as many steps as mobile-env's have
LIKE_SIZE = {
    "rrh": [{"name": f"r{at}", "capacity": 4000 + 1000 * at} for at in range(3)],
    "mvnos": {"count": 5, "users": {"draw": "uniform", "low": 1000, "high": 8000}},
}
ELASTIC = {
    "mvnos.user_value": 3,
    "mvnos.price_weight.draw": "uniform",
    "mvnos.price_weight.high": 0.2,
}


def steps_a_second(env: Any, sample: Callable[[], Any]) -> float:
    """Whole episodes with their resets, under random actions that are drawn beforehand."""
    actions, steps, started = [sample() for _ in range(EPISODE)], 0, time.perf_counter()
    while time.perf_counter() < started + SECONDS:
        env.reset(seed=steps)
        for action in actions:
            env.step(action)
        steps += EPISODE
    return steps / (time.perf_counter() - started)


def case(name: str, **keywords: Any) -> Callable[[], float]:
    env = gymnasium.make(name, **keywords)
    return partial(steps_a_second, env, env.action_space.sample)


def main() -> None:
    rounds = {**LIKE_SIZE, "rounds_per_slot": EPISODE}
    together = ranbus.envs.parallel_env(rounds)

    def sample() -> dict[str, Any]:
        return {name: together.action_space(name).sample() for name in together.possible_agents}

    peer = gymnasium.make("mobile-small-ma-v0", disable_env_checker=True)
    slots = {**LIKE_SIZE, "slots": EPISODE}
    cases: dict[str, Callable[[], float]] = {
        "mobile-env, central": case("mobile-small-central-v0"),
        "Mvno-v0": case("ranbus/Mvno-v0", scenario=rounds),
        "mobile-env, multi-agent": partial(steps_a_second, peer, peer.action_space.sample),
        "parallel_env": partial(steps_a_second, together, sample),
        "Pricing-v0": case("ranbus/Pricing-v0", scenario=slots, set=ELASTIC),
    }
    for warm_up in cases.values():
        warm_up()
    results = interleave(cases, REPEATS, "steps/s")
    peers = {"Mvno-v0": "central", "parallel_env": "multi-agent", "Pricing-v0": "central"}
    for ours, theirs in peers.items():
        judge(f"{ours} over mobile-env", ratio(results, ours, f"mobile-env, {theirs}"), at_least=8)
    finish()


if __name__ == "__main__":
    main()
