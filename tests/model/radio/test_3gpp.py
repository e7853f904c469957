"""3GPP's radio model, against worked values, 3GPP's calibration and the simulator CRRM."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import ranbus
from ranbus.model.radio import nr
from ranbus.model.radio import propagation as formulas
from ranbus.model.radio.links import _FAR_M, _MOST_CHANCE_M
from ranbus.run.plan import prepare
from ranbus.studies.calibration import PUBLISHED, calibration

PLAIN = {"los": "never", "shadowing": False, "indoor": 0, "sectors": 1}


def scenario_at(sites, **radio):
    rrh = [
        {"name": f"s{at}", "x_m": x, "y_m": y} for at, (x, y) in enumerate(np.array(sites, float))
    ]
    return {"rrh": rrh, "mvnos": {"count": 1}, "radio": {"model": "uma", **radio}}


def on_a_ring(metres, count=20_000):
    angle = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return metres * np.column_stack([np.sin(angle), np.cos(angle)])


def losses(places, **radio):
    return ranbus.survey(scenario_at([(0, 0)], **PLAIN | radio), places).coupling_loss_db


@pytest.mark.parametrize(
    ("model", "los", "expected"),
    [
        ("uma", "always", [74.6286, 83.1382, 93.4073, 109.4119]),
        ("uma", "never", [87.9214, 103.0375, 121.2792, 141.6660]),
        ("umi", "always", [75.9681, 85.3142, 98.2443, 119.1531]),
        ("umi", "never", [88.9335, 104.6438, 121.4372, 139.8892]),
    ],
)
def test_path_loss(model, los, expected):
    found = losses(
        [(35, 0), (0, 100), (-180, 240), (1000, 0), (0, 0), (10, 0)], model=model, los=los
    )
    assert found[:4] == pytest.approx(expected, abs=1e-4)
    assert found[4] == found[5]


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ("uma", [0.792966, 0.347671, 0.068036, 0.018]),
        ("umi", [0.698003, 0.230985, 0.060226, 0.018]),
    ],
)
def test_the_chance_of_a_line_of_sight_and_how_often_one_is_drawn(model, expected):
    for metres, chance in zip((35, 100, 300, 1000), expected, strict=True):
        assert formulas.chance_of_sight(model == "uma", metres, 1.5) == pytest.approx(
            chance, abs=1e-6
        )
        ring = on_a_ring(metres)
        in_sight = losses(ring, model=model, los="drawn") < losses(ring[:1], model=model) - 1
        assert in_sight.mean() == pytest.approx(chance, abs=4 * np.sqrt(chance / len(ring)))


def test_the_shortcut_for_far_sites_never_denies_a_line_of_sight():
    for metres in np.geomspace(_FAR_M, 1e5, 300):
        assert formulas.chance_of_sight(True, metres, 22.5) * metres < _MOST_CHANCE_M


@pytest.mark.parametrize(
    ("model", "los", "sigma"),
    [("uma", "always", 4), ("uma", "never", 6), ("umi", "always", 4), ("umi", "never", 7.82)],
)
def test_shadowing_is_normal_with_the_tables_deviation(model, los, sigma):
    ring, keys = on_a_ring(200), {"model": model, "los": los}
    shadow = losses(ring, **keys, shadowing=True) - losses(ring, **keys)
    assert [shadow.mean(), shadow.std()] == pytest.approx([0, sigma], abs=0.15)
    assert np.mean(np.abs(shadow) > 2 * sigma) == pytest.approx(0.0455, abs=0.006)
    assert abs(np.corrcoef(shadow[1:], shadow[:-1])[0, 1]) < 0.03
    indoors = losses(ring, **keys, shadowing=True, indoor=1) - losses(ring, **keys, indoor=1)
    assert indoors.std() == pytest.approx(7, abs=0.15)


def test_walls_depths_and_floors():
    ring, random = on_a_ring(2000), np.random.default_rng(0)
    added = losses(ring, indoor=1) - losses(ring)
    thick, count = random.random(len(ring)) < 0.5, len(ring)
    glass, coated, concrete = 10**-0.27, 10**-2.405, 10**-1.9
    passed = np.where(thick, 0.7 * coated + 0.3 * concrete, 0.3 * glass + 0.7 * concrete)
    expected = 5 - 10 * np.log10(passed) + random.normal(0, np.where(thick, 6.5, 4.4))
    expected += 12.5 * random.random((2, count)).min(axis=0)
    expected -= 0.6 * 3 * random.integers(random.integers(4, 9, count))
    assert np.percentile(added, [5, 25, 50, 75, 95]) == pytest.approx(
        np.percentile(expected, [5, 25, 50, 75, 95]), abs=0.5
    )
    assert np.mean(losses(ring, indoor=0.3) != losses(ring)) == pytest.approx(0.3, abs=0.015)


def test_the_antenna():
    assert formulas.element_gain_db(60, 90) == pytest.approx(-2.2249, abs=1e-4)
    assert formulas.element_gain_db(90, 120) == pytest.approx(-17.5621, abs=1e-4)
    column = [
        formulas.column_gain(np.cos(np.radians(z)), np.sin(np.radians(12))) for z in (90, 96, 102)
    ]
    assert 10 * np.log10(column) == pytest.approx([-18.260, 5.815, 10], abs=1e-3)


def test_a_sector_points_clockwise_from_north_and_sectors_share_their_sites_draws():
    ring = on_a_ring(23.5 / np.tan(np.radians(12)), 360)  # where the tilt points
    scenario = scenario_at([(0, 0)], **PLAIN | {"sectors": 3})
    found = ranbus.survey(scenario, ring)
    assert found.rrh[[1, 119, 121, 239, 241, 359]].tolist() == [f"s0/{at // 2}" for at in range(6)]
    assert (losses(ring) - found.coupling_loss_db)[60] == pytest.approx(18 - 12 * (12 / 65) ** 2)
    drawn = {"radio.los": "drawn", "radio.shadowing": True, "radio.indoor": 0.5}
    assert np.array_equal(ranbus.survey(scenario, ring, drawn).rrh[1:119], found.rrh[1:119])
    alone = ranbus.survey(scenario, ring, {"rrh.0.azimuth_deg": -90})
    assert (set(alone.rrh), alone.coupling_loss_db.argmin()) == ({"s0"}, 270)


SITES, USERS = [(0, 0), (500, 0), (250, 433)], [(100, 50), (240, 10), (400, 300), (-300, -200)]
FORTY_WATTS = 10 * np.log10(40e3)


def test_the_worked_sinrs():
    found = ranbus.survey(scenario_at(SITES, **PLAIN, power_dbm=FORTY_WATTS), USERS)
    assert found.sinr_db == pytest.approx([18.4367, 0.6877, 6.8966, 9.1982], abs=1e-4)
    assert found.rrh.tolist() == ["s0", "s0", "s2", "s0"]


def test_only_the_same_frequency_interferes_and_only_while_it_is_active():
    scenario, noise_dbm = scenario_at(SITES, **PLAIN), -174 + 10 * np.log10(20e6) + 9
    quiet, half, busy = (
        ranbus.survey(scenario, USERS, {"radio.activity": one}) for one in (0, 0.5, 1)
    )
    assert quiet.sinr_db == pytest.approx(49 - quiet.coupling_loss_db - noise_dbm)
    inverse = [10 ** (-one.sinr_db / 10) for one in (quiet, half, busy)]
    assert inverse[1] == pytest.approx((inverse[0] + inverse[2]) / 2)
    apart = {"classes.other.frequency_ghz": 3.6, "rrh.1.class": "other", "rrh.2.class": "other"}
    assert ranbus.survey(scenario, USERS[:1], apart).sinr_db == pytest.approx(quiet.sinr_db[:1])


def test_a_class_has_the_power_and_the_height_of_its_own_model():
    scenario = scenario_at([(0, 0)], **PLAIN)
    mixed = ranbus.survey(scenario, USERS, {"classes.lamp.model": "umi", "rrh.0.class": "lamp"})
    assert np.array_equal(
        mixed.sinr_db, ranbus.survey(scenario, USERS, {"radio.model": "umi"}).sinr_db
    )
    assert mixed.sinr_db == pytest.approx(44 - mixed.coupling_loss_db + 91.9897, abs=1e-4)


def test_blocks_and_what_they_carry():
    assert [nr.blocks_in(*cell) for cell in [(20, 30), (50, 15), (100, 30), (10, 60)]] == [
        51,
        270,
        273,
        11,
    ]
    assert 1 / nr.blocks_per_mbps(np.array([0.0, 40.0]), 30) == pytest.approx(
        [0.6 * 0.36, 4.4 * 0.36]
    )


@pytest.mark.parametrize("model", ["uma", "umi"])
def test_3gpps_calibration_at_all_19_points(model):
    (loss_db, sir_db), (their_loss_db, their_sir_db) = calibration(model), PUBLISHED[model]
    assert len(loss_db) == len(sir_db) == 19
    assert loss_db == pytest.approx(their_loss_db, abs=2)
    assert sir_db == pytest.approx(their_sir_db, abs=0.5)


@pytest.mark.parametrize("model", ["UMa", "UMi"])
@pytest.mark.parametrize("in_sight", [False, True])
def test_sinrs_agree_with_crrms(model, in_sight):
    crrm, random = pytest.importorskip("CRRM"), np.random.default_rng(1)
    sites, users = random.uniform(0, 1500, (12, 2)), random.uniform(0, 1500, (300, 2))
    users = users[np.linalg.norm(users[:, None] - sites, axis=2).min(axis=1) > 10]
    height_m = 25.0 if model == "UMa" else 10.0
    settings = crrm.Parameters(
        cell_locations=np.c_[sites, np.full(len(sites), height_m)],
        ue_initial_locations=np.c_[users, np.full(len(users), 1.5)],
        h_BS_default=height_m,
        h_UT_default=1.5,
        pathloss_model_name=model,
        LOS=in_sight,
        p_W=40.0,
        σ2=10 ** ((-174 + 9 - 30) / 10),
    )
    simulator = crrm.Simulator(settings)
    simulator.update()
    # CRRM gives a site with one sector a gain of 8 dBi.
    radio = PLAIN | {"model": model.lower(), "los": "always" if in_sight else "never", "gain_db": 8}
    found = ranbus.survey(scenario_at(sites, **radio, power_dbm=FORTY_WATTS), users)
    assert found.sinr_db == pytest.approx(10 * np.log10(simulator.sinr.data.ravel()), abs=1e-3)


def test_a_draw_follows_from_the_seed_the_place_and_the_site_alone():
    places, scenario = np.random.default_rng(0).uniform(-300, 300, (900, 2)), scenario_at([(0, 0)])
    found = ranbus.survey(scenario, places).coupling_loss_db
    assert np.array_equal(ranbus.survey(scenario, places[::-7]).coupling_loss_db, found[::-7])
    assert np.array_equal(
        ranbus.survey(scenario_at([(9e6, 0), (0, 0)]), places).coupling_loss_db, found
    )
    assert not (ranbus.survey(scenario, places, {"seed": 1}).coupling_loss_db == found).any()


@pytest.mark.slow
def test_the_same_bits_on_any_number_of_cores():
    program = (
        "import hashlib, numpy, ranbus;"
        "places = numpy.random.default_rng(0).uniform(0, 6e3, (5000, 2));"
        "found = ranbus.survey('city', places, {'sites.count': 200});"
        "print(hashlib.sha256(found.sinr_db).hexdigest())"
    )
    digests = {
        subprocess.check_output(
            [sys.executable, "-c", program], env=os.environ | {"NUMBA_NUM_THREADS": n}
        )
        for n in ("1", "2", "7")
    }
    assert len(digests) == 1


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"radio.sectors": 1},
        {"radio.model": "umi", "sites.per_km2": 30},
        {"radio.tilt_deg": 0, "sites.classes": {"macro": 1, "pico": 3}},
        {"radio.los": "always", "radio.sectors": 1, "sites.count": 3000},
        {"radio.sectors": 1, "sites.count": 4000},
    ],
    ids=str,
)
def test_far_sites_are_estimated_to_a_tenth_of_a_decibel(keys):
    world = prepare("city", {"sites.count": 1000, "optimum": False} | keys).worlds[0]
    cells, places = world.sites.cells, world.positions(0)[:1000]
    exact = replace(cells, exact_sites=len(cells.position_m)).reception(places).best_sinr_db()
    error = np.abs(cells.reception(places).best_sinr_db() - exact)
    assert error.any()
    assert np.percentile(error, 90) < 0.1
    assert np.percentile(error, 99) < 1


@pytest.mark.parametrize("activity", [1.0, 0.3])
def test_every_rrh_over_the_least_sinr_can_serve_and_no_other(activity):
    random = np.random.default_rng(3)
    sites_m, places_m = random.uniform(0, 2000, (30, 2)), random.uniform(0, 2000, (3000, 2))
    radio = {"model": "uma", "sectors": 1, "los": "never", "shadowing": False, "indoor": 0}
    rrh = [{"name": str(at), "x_m": x, "y_m": y} for at, (x, y) in enumerate(sites_m.tolist())]
    scenario = {"rrh": rrh, "mvnos": {"count": 1}, "radio": radio | {"activity": activity}}
    load, sinr_db = prepare(scenario).worlds[0].sites.cells.loads(places_m, np.ones(30, bool))
    ground_m = np.linalg.norm(places_m[:, None] - sites_m, axis=2).clip(10)
    loss_db = 13.54 + 39.08 * np.log10(np.hypot(ground_m, 23.5)) + 20 * np.log10(3.5)
    power, noise = 10 ** ((49 - loss_db) / 10), 10 ** (-16.5) * 20e6
    sinr = power / (noise + activity * (power.sum(axis=1, keepdims=True) - power))
    assert ((sinr >= 0.1) & (sinr < 0.11)).sum() > 50
    assert (load.pattern() == (sinr >= 0.1)).all()
    assert sinr_db == pytest.approx(10 * np.log10(sinr[sinr >= 0.1]), abs=1e-6)
