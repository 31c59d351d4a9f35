"""Rows keep their labels and weights, however dask delivers them."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client
from numpy.testing import assert_allclose

from skkedd import KernelDensityClassifier, KernelDensityDerivative

FRAME = pd.DataFrame(np.random.default_rng(0).normal(size=(600, 2)), columns=["a", "b"])
FRAME = FRAME.eval("y = a > 0").eval("w = exp(a)").eval("key = floor(2 * b)")
FEATURES = ["a", "b"]
KEYS = pd.DataFrame({"key": np.arange(-9.0, 9)})
REORDERINGS = {
    "shuffle": lambda lazy: lazy.shuffle("b"),
    "sort": lambda lazy: lazy.sort_values("key"),
    "merge": lambda lazy: lazy.merge(dd.from_pandas(KEYS, 5), on="key"),
}
MEDIAN = KernelDensityDerivative().fit(FRAME[["a"]], None, FRAME.w).ppf(0.5)


def shuffled(name="shuffle"):
    return REORDERINGS[name](dd.from_pandas(FRAME, 6))


def assert_matched(X, y, column, weights):
    fitted = KernelDensityClassifier(0.2).fit(X, y)
    assert fitted.score(X, y, weights) > 0.95
    rows = (
        FRAME[FEATURES]
        if hasattr(fitted, "feature_names_in_")
        else FRAME[FEATURES].values
    )
    assert fitted.score(rows, FRAME.y) > 0.95
    assert_allclose(
        KernelDensityDerivative().fit(column, None, weights).ppf(0.5), MEDIAN
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", REORDERINGS)
def test_columns_of_one_frame(name):
    lazy = shuffled(name)
    assert_matched(lazy[FEATURES], lazy.y, lazy[["a"]], lazy.w)


def test_a_reset_index_is_matched_by_position():
    lazy = dd.from_pandas(FRAME, 6)
    y, weights = (lazy[name].reset_index(drop=True) for name in "yw")
    assert_matched(lazy[FEATURES], y, lazy[["a"]], weights)


@pytest.mark.slow
def test_arrays_that_share_their_shuffle_or_have_none():
    whole = shuffled()[["a", "b", "w"]].to_dask_array()
    assert_matched(whole[:, :2], whole[:, 0] > 0, whole[:, :1], whole[:, 2])
    for lazy in shuffled().persist(), dd.from_pandas(FRAME, 6):
        assert_matched(
            lazy[FEATURES].values, lazy.y.values, lazy[["a"]].values, lazy.w.values
        )
        assert_matched(lazy[FEATURES], lazy.y.values, lazy[["a"]], lazy.w.values)


MIXES = {
    "arrays": lambda X, y: (X.values, y.values),
    "a frame and an array": lambda X, y: (X, y.values),
    "labels in memory": lambda X, y: (X, y.compute()),
    "rows in memory": lambda X, y: (X.compute(), y),
}


def assert_refused(lazy, mix):
    fitted = KernelDensityClassifier(0.2).fit(FRAME[FEATURES], FRAME.y)
    X, y = mix(lazy[FEATURES], lazy.y)
    column, weights = mix(lazy[["a"]], lazy.w)
    for call in (
        lambda: KernelDensityClassifier().fit(X, y),
        lambda: fitted.score(X, y),
        lambda: KernelDensityDerivative().fit(column, None, weights),
        lambda: KernelDensityDerivative().partial_fit(column, None, weights),
    ):
        with pytest.raises(ValueError, match=r"cannot be matched.*persist"):
            call()


@pytest.mark.slow
@pytest.mark.parametrize("name", REORDERINGS)
@pytest.mark.parametrize("mix", MIXES)
def test_separate_shuffles_are_refused(name, mix):
    assert_refused(shuffled(name), MIXES[mix])


@pytest.mark.slow
def test_the_shuffles_of_a_cluster_too():
    with Client(processes=False, dashboard_address=None, n_workers=1):
        for name in "shuffle", "merge":
            assert_refused(shuffled(name), MIXES["arrays"])
        lazy = shuffled()
        assert_matched(lazy[FEATURES], lazy.y, lazy[["a"]], lazy.w)
