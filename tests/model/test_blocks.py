"""Whole blocks keep all three properties, on shares with ties, zeros and very small MVNOs."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from ranbus.model.blocks import whole_blocks


def assert_rounded_well(allocation, blocks):
    given_out, load = whole_blocks(allocation, blocks), allocation.sum(axis=0)
    shares = allocation / np.where(load > 0, load, 1) * blocks
    assert np.array_equal(given_out.sum(axis=0), blocks * (load > 0))
    assert (np.abs(given_out - shares) < 1).all()
    assert (np.abs(given_out.sum(axis=1) - shares.sum(axis=1)) < 1).all()
    assert not given_out[allocation == 0].any()


@settings(max_examples=1500)
@given(st.integers(0, 2**32), st.integers(1, 12), st.integers(1, 15), st.sampled_from(range(4)))
def test_the_three_properties(seed, mvnos, rrhs, kind):
    random = np.random.default_rng(seed)
    allocation = [
        random.random((mvnos, rrhs)) * (random.random((mvnos, rrhs)) < 0.4),
        random.integers(0, 3, (mvnos, rrhs)) * 1.0,
        np.outer(10 ** random.uniform(-3, 2, mvnos), random.random(rrhs)),
        10 ** random.uniform(-15, 0, (mvnos, rrhs)),
    ][kind]
    assert_rounded_well(allocation, random.choice([0.0, 1, 2, 3, 6, 51, 100, 273], rrhs))


def test_a_small_mvno_is_not_starved_everywhere():
    given_out = whole_blocks(np.outer([997.0, 3.0], np.ones(20)), np.full(20, 100.0))
    assert given_out.sum(axis=1).tolist() == [1994, 6]


def test_a_large_game():
    random = np.random.default_rng(0)
    assert_rounded_well(
        random.random((300, 400)) * (random.random((300, 400)) < 0.1), np.full(400, 7.0)
    )
