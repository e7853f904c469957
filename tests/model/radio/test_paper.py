import numpy as np
import pytest

from ranbus.model.radio.paper import Radios, noise_power_w, reference_power_w


def capacity(distances, **options):
    one = [np.array([value]) for value in (reference_power_w(30), noise_power_w(20), 8400.0)]
    users = np.column_stack([distances, np.zeros(len(distances))])
    return Radios(np.zeros((1, 2)), *one, **options).capacity(users, 0.8)[0]


@pytest.mark.parametrize(
    ("sinr_db", "expected"),
    [
        (-5, [8465.697, 8425.575, 8090.200, 6205.813, 0]),
        (0, [6999.060, 6878.519, 5716.248, 0, 0]),
        (5, [5965.191, 5760.865, 3551.685, 0, 0]),
    ],
)
def test_worked_values(sinr_db, expected):
    distances = [100.0, 500.0, 1000.0, 1500.0, 2000.0]
    assert [capacity([d], sinr_db=sinr_db) for d in distances] == pytest.approx(expected, abs=1e-3)
    assert capacity(distances, sinr_db=sinr_db) == pytest.approx(np.mean(expected), abs=1e-3)


def test_capacity_stays_zero_past_the_pole_and_is_flat_within_the_reference_distance():
    assert capacity([1e5]) == 0
    assert capacity([0.0]) == capacity([1.0]) == pytest.approx(7000)


def test_another_exponent_and_reference_distance():
    a = 2 - noise_power_w(20) / (9.89e-5 * (2 / 400) ** 3.7)
    found = capacity([400.0], path_loss_exponent=3.7, reference_distance_m=2.0)
    assert found == pytest.approx(10500 * a / (1 + a))


@pytest.mark.parametrize("exponent", [3, 2.5])
def test_capacity_is_equations_1_to_5_for_any_positions_and_powers(exponent):
    random = np.random.default_rng(0)
    rrhs, users = random.uniform(-900, 900, (4, 2)), random.uniform(-2000, 2000, (50, 2))
    users[:2] = rrhs[:2] + np.array(
        [[3, 4], [48, 0]]
    )  # within the reference distance, and just out
    power = np.array([reference_power_w(dbm, 3) for dbm in (-40, -30, -20, 7)])
    assert power == pytest.approx(9.89e-5 * 10 ** np.array([-6.7, -5.7, -4.7, -2]), abs=0)
    radios = Radios(rrhs, power, np.full(4, 1e-11), np.full(4, 840.0), 2.0, exponent, 40.0)
    distance = np.linalg.norm(users[:, None] - rrhs, axis=2)
    a = np.maximum(1 + 10**-0.2 - 1e-11 / (power * (40 / np.maximum(distance, 40)) ** exponent), 0)
    assert radios.capacity(users, 0.5) == pytest.approx((840 / 0.5 * a / (1 + a)).mean(axis=0))
