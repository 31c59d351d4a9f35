"""How many of a table's equal rows count as one draw."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skkedd._data.repeats import independent_rows
from skkedd._data.sample import read_sample


def copies_per_draw(X):
    draws = independent_rows(read_sample(X))
    return draws.X, draws.own * len(X), draws.weights * len(X)


def test_copies_of_continuous_rows_are_one_draw(rng):
    X = rng.normal(size=(500, 3)).repeat(rng.geometric(1 / 4, 500), axis=0)
    _, copies, counts = copies_per_draw(X)
    assert_allclose(copies, counts)


@pytest.mark.parametrize("times", [1, 3])
def test_rows_of_coarse_columns_coincide_by_chance(times, rng):
    X = np.tile(rng.poisson(2, (2000, 2)), (times, 1))
    assert_allclose(copies_per_draw(X)[1], times)


def test_a_point_mass_stays_and_a_few_copies_go(rng):
    X = np.r_[np.zeros((300, 4)), np.full((6, 4), 9.0), rng.normal(size=(700, 4))]
    rows, copies, _ = copies_per_draw(X)
    assert copies[rows[:, 0] == 0] < 2
    assert_allclose(copies[rows[:, 0] == 9], 6)


def test_one_more_copy_changes_what_stays_by_little(rng):
    others = rng.normal(size=(500, 4))
    kept = []
    for count in range(1, 40):
        rows, copies, counts = copies_per_draw(np.r_[np.zeros((count, 4)), others])
        kept.append((counts - copies)[rows[:, 0] == 0].item())
    assert np.all((np.diff(kept) > -1e-9) & (np.diff(kept) <= 2))
