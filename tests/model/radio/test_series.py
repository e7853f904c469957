"""The radio's power series, beside NumPy's functions."""

import numpy as np
import pytest

from ranbus.model.radio import series


def test_decibels_and_ratios():
    decibels = np.r_[np.random.default_rng(0).uniform(-2999, 2999, 2000), np.linspace(-9, 9, 601)]
    ratios = 10 ** (decibels / 10)
    assert list(map(series.ratio_of, decibels)) == pytest.approx(ratios, rel=1e-11, abs=0)
    assert list(map(series.decibels_of, ratios)) == pytest.approx(decibels, rel=0, abs=1e-11)
    assert series.ratio_of(-1e6) == pytest.approx(1e-300, rel=1e-11, abs=0)


def test_cosines():
    angles = np.linspace(-np.pi, np.pi, 1001)
    assert list(map(series.cosine_of, angles)) == pytest.approx(np.cos(angles), rel=0, abs=1e-11)


@pytest.mark.parametrize("radius", [1e-3, 1.0, 1e8])
def test_angles_all_round(radius):
    angles = np.linspace(-89.75, 269.75, 1439)
    sides = radius * np.c_[np.sin(np.radians(angles)), np.cos(np.radians(angles))]
    found = [series.angle_deg(*pair, radius) for pair in sides]
    assert found == pytest.approx(angles, rel=0, abs=1e-9)


def test_a_place_at_the_foot_of_the_mast_has_a_bearing():
    assert series.angle_deg(0.0, 0.0, 0.0) == 0
