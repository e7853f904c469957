"""3GPP's radio: its speed beside the simulator CRRM, and a whole city as one game."""

import resource
import subprocess
import sys
import time
from functools import partial
from typing import Any

import CRRM
import numpy as np

import ranbus
from common import finish, interleave, judge, ratio
from ranbus.model.arrays import Floats

PLACES, SITES, SIDE_M, REPEATS = 10_000, 100, 4600.0, 7
LIKE_CRRM = {"model": "uma", "los": "never", "shadowing": False, "indoor": 0}


def ours_ms(sites_m: Floats, places_m: Floats, radio: dict[str, Any]) -> float:
    """The whole call, which checks the scenario and sets the cells up."""
    rrh = [{"name": str(at), "x_m": x, "y_m": y} for at, (x, y) in enumerate(sites_m.tolist())]
    started = time.perf_counter()
    ranbus.survey({"rrh": rrh, "mvnos": {"count": 1}, "radio": radio}, places_m)
    return 1e3 * (time.perf_counter() - started)


def theirs_ms(sites_m: Floats, places_m: Floats) -> float:
    """CRRM's set-up, and its update as far as the SINRs."""
    started = time.perf_counter()
    settings = CRRM.Parameters(
        cell_locations=np.c_[sites_m, np.full(len(sites_m), 25.0)],
        ue_initial_locations=np.c_[places_m, np.full(len(places_m), 1.5)],
        h_BS_default=25.0,
        h_UT_default=1.5,
        n_sectors=3,
        LOS=False,
    )
    simulator = CRRM.Simulator(settings)
    simulator.sinr.update()
    assert len(simulator.sinr.data) == len(places_m)
    return 1e3 * (time.perf_counter() - started)


def city(sites: int, *, warm: bool = True) -> tuple[float, int, int]:
    """The seconds and the rounds of one recorded slot on sim, and its places."""
    if warm:
        city(5, warm=False)
    scenario = {
        "learner": "newton",
        "stop_at_gap": 1e-9,
        "optimum": False,
        "sites": {"count": sites},
        "radio": {"model": "uma", "zone_m": 0},
        "mvnos": {"count": 10, "positions": {"sample": 10 * sites}},
    }
    started = time.perf_counter()
    with ranbus.Session(scenario) as session:
        slot = session.step()
    assert slot.status == "completed"
    assert slot.game.coverage
    return time.perf_counter() - started, slot.rounds + 1, slot.game.coverage.load.height


def city_s(sites: int, peaks_mb: dict[int, float]) -> float:
    """Play a city in a process of its own, so that its peak memory can be told."""
    words = subprocess.check_output([sys.executable, __file__, str(sites)], text=True).split()
    seconds, rounds, places, peaks_mb[sites] = map(float, words)
    print(
        f"  {3 * sites:,} sectors, {places:,.0f} places: "
        f"{rounds:.0f} rounds, {peaks_mb[sites]:.0f} MB"
    )
    return seconds


def main() -> None:
    # The cities come first, as a child's peak memory starts from that of its parent.
    peaks_mb: dict[int, float] = {}
    cities = {"a tenth": partial(city_s, 100, peaks_mb), "a city": partial(city_s, 1000, peaks_mb)}
    judge(
        "a city's time over a tenth's",
        ratio(interleave(cities, 3, "s"), "a city", "a tenth"),
        at_most=20,
    )
    judge("a city's peak memory, MB", peaks_mb[1000], at_most=2000)

    random = np.random.default_rng(0)
    layout = random.uniform(0, SIDE_M, (SITES, 2)), random.uniform(0, SIDE_M, (PLACES, 2))
    ours_ms(*layout, LIKE_CRRM)
    cases = {
        "CRRM": partial(theirs_ms, *layout),
        "ranbus, in the same setting": partial(ours_ms, *layout, LIKE_CRRM),
        "ranbus, with all its draws": partial(ours_ms, *layout, {"model": "uma"}),
    }
    times = interleave(cases, REPEATS, "ms")
    judge("CRRM over ranbus", ratio(times, "CRRM", "ranbus, in the same setting"), at_least=10)
    finish()


if __name__ == "__main__":
    if sys.argv[1:]:
        print(*city(int(sys.argv[1])), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)
    else:
        main()
