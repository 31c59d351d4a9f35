import copy
import datetime
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from oracles import fit, mixture, quietly
from scipy.sparse import csr_array
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from skkedd import (
    AMISE,
    BCV,
    TCV,
    UCV,
    KernelDensityDerivative,
    ModeClustering,
    ise_scorer,
)

x = (100 * mixture(80)).round()
X = x[:, None]
READ_ONLY = X.copy()
READ_ONLY.flags.writeable = False
DAYS = [datetime.date(2020, 1, k) for k in (1, 2, 5)]


@pytest.mark.parametrize(
    "same",
    [
        X.tolist(),
        X.astype(int),
        X.astype(np.int16),
        X.astype(np.float32),
        X.astype(object),
        READ_ONLY,
        np.ma.array(X),
        pd.DataFrame({"a": x}),
        pd.DataFrame({"a": x}, dtype="Int64"),
        pd.DataFrame({"a": x}, dtype="Float64"),
        pd.DataFrame({"a": x}, dtype=object),
        pl.DataFrame({"a": x}),
        pl.DataFrame({"a": x.astype(int)}),
    ],
    ids=lambda v: type(v).__name__,
)
def test_containers_and_dtypes(same):
    estimator, expected = KernelDensityDerivative().fit(same), fit(x)
    assert estimator.bandwidth_ == expected.bandwidth_
    for queries in (same, x, x.tolist(), pd.Series(x), pl.Series(x)):
        assert_array_equal(estimator.score_samples(queries), expected.score_samples(x))


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_feature_names_are_kept_and_checked(frame):
    estimator = KernelDensityDerivative().fit(frame({"a": x, "b": x[::-1].copy()}))
    assert (
        estimator.feature_names_in_.tolist()
        == estimator.selector_.feature_names_in_.tolist()
        == ["a", "b"]
    )
    with pytest.raises(ValueError, match="feature names"):
        estimator.gradient(frame({"b": x, "a": x}))


RAW = "NaN|infinity|text|masked|dates"  # what a table as it comes may have


def with_bad(values, frame=pd.DataFrame):
    return frame({"good": [1.0, 2.0, 4.0], "bad": values})


@pytest.mark.parametrize(
    "estimator", [KernelDensityDerivative(), UCV(), ModeClustering()], ids=str
)
@pytest.mark.parametrize(
    ("data", "message"),
    [
        (x, r"X.reshape\(-1, 1\)"),
        (np.empty((0, 1)), "empty"),
        ([[1.0], [2.0]], "at least 3 samples"),
        ([[1.0], [2.0, 3.0]], "same length"),
        ([[1, 5], [2, 5], [4, 5]], "column 1 of X is constant"),
        ([[1, 5], [2, np.nan], [4, 6]], r"NaN\) in column 1.*SimpleImputer"),
        ([[1], [None], [4]], "NaN"),
        ([[1], [-np.inf], [4]], "infinity"),
        ([[1], [1e300], [4]], "Rescale"),
        ([["1"], ["2"], ["4"]], "text"),
        (np.ma.masked_equal([[1, 2], [3, 9], [4, 1]], 9), "masked entries in column 1"),
        (np.array(DAYS, dtype="datetime64[D]")[:, None], "dates"),
        (with_bad([3, 3, 3]), "'bad' of X is constant"),
        (with_bad(pd.array([1, None, 2], dtype="Int64")), "NaN.*'bad'"),
        (with_bad(np.array([1, pd.NA, 2], dtype=object)), "NaN.*'bad'"),
        (with_bad([1, None, 2], pl.DataFrame), "NaN.*'bad'"),
        (with_bad(list("abc")), "text in column 'bad'"),
        (with_bad(list("abc"), pl.DataFrame), "text in column 'bad'"),
        (with_bad(pd.to_datetime(DAYS)), "dates.*'bad'"),
        (with_bad(pd.to_datetime(DAYS, utc=True)), "dates.*'bad'"),
        (with_bad(pd.to_timedelta([1, 2, 4], "s")), "dates.*'bad'"),
        (with_bad(DAYS, pl.DataFrame), "dates.*'bad'"),
    ],
)
def test_bad_data(estimator, data, message):
    estimator = clone(estimator)
    if isinstance(estimator, ModeClustering) and "constant" in message:
        estimator.set_params(bandwidth="amise")  # its own scale takes such columns
    elif isinstance(estimator, ModeClustering) and re.match(RAW, message):
        with quietly():
            assert not estimator.fit_predict(data).any()
        return
    with pytest.raises(ValueError, match=message):
        estimator.fit(data)
    assert not [name for name in vars(estimator) if name.endswith("_")]


def test_sparse_data():
    with pytest.raises(TypeError, match=r"sparse.*toarray"):
        KernelDensityDerivative().fit(csr_array(X))


@pytest.mark.parametrize(
    ("params", "message"),
    [
        *(
            ({"deriv_order": r}, "deriv_order")
            for r in (-1, 1.5, True, "1", None, (1, 0), 10**9)
        ),
        *(({"kernel": k}, "kernel must be one of") for k in ("normal", None, 3)),
        *(
            ({"bandwidth": h}, "bandwidth")
            for h in (0, -1, np.nan, np.inf, None, True, [1, 2], "best", UCV, [[1]])
        ),
        *(
            ({"bounds": b}, "bounds")
            for b in (0, (1, 0), (0, np.nan), (0, None), ("a", 1))
        ),
        ({"algorithm": "fft"}, "algorithm"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"verbose": -1}, "verbose"),
        ({"weight_kind": "frequency"}, "weight_kind"),
        ({"bandwidth": UCV(lower=2, upper=1)}, "lower must be below upper"),
        ({"bandwidth": UCV(lower=0)}, "lower"),
        ({"bandwidth": UCV(tol=-1)}, "tol"),
        ({"bandwidth": BCV(which=3)}, "which"),
        ({"bandwidth": TCV(trim="x")}, "trim"),
        ({"bandwidth": AMISE(stages=1.5)}, "stages"),
    ],
)
def test_bad_parameters(params, message):
    with pytest.raises(ValueError, match=message):
        KernelDensityDerivative(**params).fit(X)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (-np.ones(80), "negative"),
        (np.zeros(80), "zero"),
        (np.ones(3), "one value per row"),
        (x * np.nan, "NaN"),
        (10.0 ** -np.arange(80), "effective"),
    ],
)
def test_bad_weights(weights, message):
    with pytest.raises(ValueError, match=message):
        fit(x, sample_weight=weights)


def test_counts_must_be_whole():
    with pytest.raises(ValueError, match="whole numbers"):
        fit(x, weight_kind="counts", sample_weight=np.full(80, 0.5))


def test_a_fixed_bandwidth_needs_no_spread():
    assert fit([3.0], 0, "uniform", 2).evaluate([3.0]) == pytest.approx(0.25)


def test_use_before_fit():
    estimator = KernelDensityDerivative()
    with_points = "evaluate score_samples score gradient hessian confidence_band"
    with_points += " log_density_gradient cdf ppf"
    calls = [getattr(estimator, name) for name in with_points.split()]
    for call in [
        *calls,
        UCV().criterion,
        UCV().score,
        lambda q: ise_scorer(estimator, q),
    ]:
        with pytest.raises(NotFittedError):
            call([0.5])
    for name in ("grid", "modes", "antimodes", "inflection_points", "sample"):
        with pytest.raises(NotFittedError):
            getattr(estimator, name)()


def test_a_failed_fit_keeps_the_last_one():
    estimator = KernelDensityDerivative().fit(pd.DataFrame({"a": x}))
    before = copy.copy(vars(estimator))
    with pytest.raises(ValueError, match="constant"):
        estimator.fit(with_bad([3, 3, 3]))
    assert vars(estimator).keys() == before.keys()
    assert all(vars(estimator)[name] is value for name, value in before.items())


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("weighted", [False, True])
def test_user_and_estimator_cannot_change_each_others_arrays(d, weighted, rng):
    table, weights, h = rng.normal(size=(50, d)), rng.random(50), np.ones(d)
    originals = table.copy(), weights.copy()
    estimator = fit(table, bandwidth=h, sample_weight=weights if weighted else None)
    expected = estimator.evaluate(table)
    assert_array_equal(table, originals[0])
    assert_array_equal(weights, originals[1])
    table[:], weights[:], h[:] = 0, 1, 9
    assert_array_equal(estimator.evaluate(originals[0]), expected)


def test_outputs_too_large_are_refused(rng):
    estimator = fit(rng.normal(size=(5, 12)), bandwidth=1)
    for call in (
        estimator.evaluate,
        lambda: estimator.evaluate(np.zeros((9, 12)), 10),
        lambda: estimator.sample(10**12),
    ):
        with pytest.raises(ValueError, match="too large"):
            call()
