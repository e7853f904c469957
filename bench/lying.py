"""What one MVNO gains by overstating its price weight. This prints the table of docs/lying.md."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

import ranbus
from ranbus.model.arrays import Floats

EXAMPLES = Path(__file__).parents[1] / "agents" / "examples"
LIARS = {"newton": "liar:AmongNewton", "algorithm-2": "liar:AmongAlgorithm2"}
GAMES, RRHS, WEIGHT, ROUNDS = 20, 10, 0.02, 20_000


def scenario(mvnos: int, seed: int, learner: str, factor: float) -> dict[str, Any]:
    """Return a half-full market of like MVNOs, of which the first overstates by `factor`."""
    like = {"users": 50 * RRHS / mvnos, "price_weight": WEIGHT}
    liar = {"name": "liar", "learner": LIARS[learner], "learner_options": {"factor": factor}}
    prices = np.maximum(np.random.default_rng(seed).normal(10, 4, RRHS), 0).tolist()
    return {
        "import_path": str(EXAMPLES),
        "learner": learner,
        "stop_at_move": 1e-8,
        "rounds_per_slot": ROUNDS,
        "rrh": [{"name": f"r{at}", "capacity": 100, "price": one} for at, one in enumerate(prices)],
        "mvno": [liar | like],
        "mvnos": {"count": mvnos - 1, **like},
    }


def best_factor(mvnos: int, seed: int) -> float:
    """Return the factor that costs the liar least, by the exact equilibria."""
    with ranbus.Session(scenario(mvnos, seed, "newton", 1.0), engine="solve") as session:
        game = session.step().game

    def cost(factor: float) -> float:
        weights = game.price_weight * np.r_[factor, np.ones(mvnos - 1)]
        pretended = ranbus.Game(game.capacity, game.price, game.users, weights)
        return float(game.costs(ranbus.equilibrium(pretended).allocation)[0])

    return float(minimize_scalar(cost, bounds=(1, 3), options={"xatol": 1e-4}).x)


def played(mvnos: int, seed: int, learner: str, factor: float) -> Floats:
    """Return the liar's gain and the others' loss in per cent, and whether play came to rest."""
    with ranbus.Session(scenario(mvnos, seed, learner, factor)) as session:
        slot = session.step()
    paid, fair = slot.costs, slot.equilibrium_costs
    gain, loss = 1 - paid[0] / fair[0], paid[1:].sum() / fair[1:].sum() - 1
    return np.array([100 * gain, 100 * loss, slot.status == "completed"])


def main() -> None:
    print("| MVNOs | factor | against | gain | largest | others' loss | gain at 2 | at rest |")
    print("| --- " * 8 + "|")
    for mvnos in 2, 3, 5, 10, 20:
        factors = [best_factor(mvnos, seed) for seed in range(GAMES)]
        for learner in LIARS:
            best = np.array([played(mvnos, at, learner, one) for at, one in enumerate(factors)])
            doubled = np.array([played(mvnos, seed, learner, 2.0) for seed in range(GAMES)])
            shares = np.median(best[:, 0]), best[:, 0].max(), np.median(best[:, 1])
            cells = [f"{share:.3f}%" for share in (*shares, np.median(doubled[:, 0]))]
            head = f"| {mvnos} | {np.median(factors):.2f} | `{learner}` |"
            print(head, " | ".join(cells), f"| {best[:, 2].sum():.0f} of {GAMES} |")


if __name__ == "__main__":
    main()
