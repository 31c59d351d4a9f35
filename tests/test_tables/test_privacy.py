"""No public object gives away more of a table than it models."""

import pickle
import struct

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import skkedd
from skkedd import (
    UCV,
    AdaptiveKernelDensity,
    ConditionalKernelDensity,
    KernelDensityClassifier,
    KernelDensityDerivative,
    KernelDensityFeatures,
    KernelDensityImputer,
    KernelOutlierDetector,
    ModeClustering,
    TabularKernelDensity,
)

pytestmark = pytest.mark.filterwarnings("ignore::skkedd.BandwidthWarning")

N = 120
SECRET = 0.123456789
X = np.random.default_rng(0).normal(size=(N, 2))
X[5] = SECRET
WEIGHTS = np.arange(N) != 5
LIBRARIES = {
    "pandas": lambda frame: frame,
    "polars": lambda frame: pl.from_pandas(frame).cast(
        {name: pl.Enum(frame[name].cat.categories) for name in ("who", "kind")}
    ),
    "pyarrow": lambda frame: pa.Table.from_pandas(frame, preserve_index=False),
}


def planted_frame():
    """Its secrets: an ignored column, an index, an unused level and a dropped row."""
    names = [f"secret{k}" for k in range(N + 30)]
    kinds = np.where(WEIGHTS, np.array(["a", "b"])[np.arange(N) % 2], "secret row")
    columns = {
        "who": pd.Categorical(names[:N], names),
        "kind": pd.Categorical(kinds, ["a", "b", "secret row", "secret level"]),
        "x": X[:, 0],
        "y": X[:, 1],
    }
    return pd.DataFrame(columns).set_axis(pd.CategoricalIndex(names[:N], names))


def assert_holds_none(thing, numbers):
    data = pickle.dumps(thing)
    assert b"secret" not in data
    for number in numbers:
        assert not any(struct.pack(form, number) in data for form in ("<d", ">d"))


@pytest.mark.parametrize(
    "library",
    [
        "pandas",
        *(pytest.param(k, marks=pytest.mark.slow) for k in ("polars", "pyarrow")),
    ],
)
@pytest.mark.parametrize(
    "estimator",
    [
        TabularKernelDensity(),
        ConditionalKernelDensity(),
        KernelDensityClassifier(),
        KernelDensityFeatures(),
        KernelDensityImputer(),
        KernelOutlierDetector(),
        KernelOutlierDetector("scott"),
        ModeClustering(),
    ],
    ids=repr,
)
def test_a_fit_to_a_table(estimator, library):
    estimator.fit(
        LIBRARIES[library](planted_frame()), np.arange(N) % 3, sample_weight=WEIGHTS
    )
    assert_holds_none(estimator, [SECRET])
    if isinstance(estimator, TabularKernelDensity):
        assert_holds_none(estimator.sample(5, 0), [SECRET])
        assert_holds_none(estimator.marginal(["who", "x"]), [SECRET])


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize(
    "estimator",
    [
        KernelDensityDerivative(1),
        AdaptiveKernelDensity(1),
        AdaptiveKernelDensity(1, max_components=50),
        UCV(),
    ],
    ids=repr,
)
def test_a_fit_to_numbers(estimator, d):
    estimator.fit(planted_frame().iloc[:, -d:], sample_weight=WEIGHTS)
    assert_holds_none(estimator, [SECRET])
    if hasattr(estimator, "log_density_gradient"):
        is_known = np.isfinite(estimator.log_density_gradient()).all(axis=1)
        assert np.array_equal(is_known, WEIGHTS)


def test_a_result_holds_no_rows():
    frame = planted_frame()
    results = [
        skkedd.two_sample_test(frame[:60], frame[60:].assign(x=X[60:, 0] + 2)),
        skkedd.discontinuity_test(frame["x"], 0.0),
        skkedd.sizer(frame[["x"]]),
    ]
    inner = np.sort(X[:, 0])[1:-1]  # a grid may end at the extremes
    for result in results:
        assert_holds_none(result, inner)
