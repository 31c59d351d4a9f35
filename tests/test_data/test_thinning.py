import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skkedd import KernelDensityDerivative
from skkedd._data.points import Points
from skkedd._data.thinning import thinned, thinned_with_index


def table_of(X, weights):
    return Points(X, weights / weights.sum(), weights / weights.sum())


@given(st.integers(1, 300), st.floats(0, 30), st.integers(0, 10**6))
def test_it_keeps_the_count_the_total_and_the_order(most, skew, seed):
    rng = np.random.default_rng(seed)
    table = table_of(rng.normal(size=(200, 2)), rng.lognormal(0, skew, 200))
    few, index = thinned_with_index(table, most)
    assert len(few) == min(most, 200) or skew > 10  # light rows can vanish in rounding
    assert few.weights.sum() == pytest.approx(1)
    assert np.all(np.diff(index) > 0)
    assert_array_equal(few.X, table.X[index])


def test_a_heavy_row_always_survives_with_its_weight(rng):
    for heavy in rng.integers(30_000, size=20):
        weights = np.ones(30_000)
        weights[heavy] = 29_999 / 4
        few, index = thinned_with_index(table_of(np.zeros((30_000, 1)), weights), 3000)
        assert_allclose(few.weights[index == heavy], [0.2])


def test_a_weighted_mean_is_unbiased(rng):
    errors = []
    for _ in range(300):
        X = rng.normal(size=(400, 1))
        table = table_of(X, np.exp(1.5 * X[:, 0]))
        few = thinned(table, 40)
        errors.append(few.weights @ few.x - table.weights @ table.x)
    assert abs(np.mean(errors)) < 3 * np.std(errors) / np.sqrt(300)


def test_the_weight_that_a_row_gains_is_no_copy_of_it():
    table = Points(np.arange(1000.0)[:, None], np.full(1000, 1e-3), np.full(1000, 5e-4))
    few = thinned(table, 10)
    assert_allclose(few.weights - few.own, 5e-4)


def test_a_sorted_table_with_a_period_does_not_mislead_it():
    grid = np.indices((1000, 10)).reshape(2, -1).T
    assert len(np.unique(thinned(table_of(grid, np.ones(10_000)), 1000).X[:, 1])) == 10


def test_a_selector_that_thins_sees_a_heavy_row(rng):
    X = rng.normal(size=(20_000, 3))
    weights = np.append(5000.5, np.ones(19_999))  # an effective size of 25
    even, uneven = (
        KernelDensityDerivative(bandwidth="amise").fit(X, None, w).bandwidth_
        for w in (None, weights)
    )
    assert np.all(uneven > 1.5 * even)
