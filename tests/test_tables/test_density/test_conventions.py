"""Units, signs and rules that draws must keep, and conventions of other libraries."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import skops.io
from numpy.testing import assert_allclose
from stored import people

from skkedd import (
    AdaptiveKernelDensity,
    KernelDensityImputer,
    KernelOutlierDetector,
    TabularKernelDensity,
)

AGES = np.random.default_rng(2).integers(18, 70, (240, 1))


@pytest.mark.parametrize(
    "X", [AGES / 12, AGES * 1e-9, (np.datetime64("2000-01") + AGES).astype("M8[s]")]
)
def test_point_masses_do_not_depend_on_the_unit(X):
    assert TabularKernelDensity().fit(X).point_masses_ == {}
    spiked = np.r_[X, X[:1].repeat(60, axis=0)]
    assert TabularKernelDensity().fit(spiked).point_masses_[0] == X[0]


def test_draws_keep_the_length_of_a_stay(rng):
    start = pd.Timestamp("2020") + pd.to_timedelta(rng.integers(0, 700, 300), "D")
    end = start + pd.to_timedelta(rng.integers(1, 15, 300), "D")
    frame = pd.DataFrame({"start": start, "end": end})
    draws = TabularKernelDensity().fit(frame).sample(5000, random_state=0)
    assert (draws["end"] - draws["start"]).dt.days.between(-7, 22).all()


def test_a_column_that_was_never_positive_stays_so(rng):
    density = TabularKernelDensity().fit(-rng.exponential(size=(500, 1)))
    assert density.sample(5000, random_state=0).max() <= 0


@pytest.mark.parametrize("n_columns", [2, 3])
def test_a_missing_condition_gives_the_marginal(rng, n_columns):
    frame = pd.DataFrame(rng.normal(size=(200, n_columns)).cumsum(axis=1)).add_prefix(
        "x"
    )
    density = TabularKernelDensity().fit(frame)
    rest = frame.drop(columns="x1")
    found = density.condition({"x1": np.nan})
    assert_allclose(
        found.score_samples(rest), density.marginal(rest.columns).score_samples(rest)
    )
    assert found.sample(5).shape == (5, n_columns - 1)


def test_a_row_of_a_frame_is_a_condition():
    frame = people(100)[["job", "age", "pay"]]
    density = TabularKernelDensity().fit(frame)
    row = pd.Series({"job": "nurse", "age": 40, "pay": None})
    expected = density.condition({"job": "nurse", "age": 40}).ppf([0.5])
    assert density.condition(row.dropna()).ppf([0.5]) == expected
    assert density.condition(row).ppf([0.5]) == expected


@pytest.mark.slow
@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.table])
def test_skops_stores_a_fit_to_a_frame(convert):
    frame = people(80).astype({"town": "category", "age": "Int64", "job": "string"})
    frame["hired"] = frame["hired"].dt.tz_localize("Europe/Paris")
    frame = convert(frame)

    def reopened(estimator):
        stored = skops.io.dumps(estimator.fit(frame))
        return skops.io.loads(stored, skops.io.get_untrusted_types(data=stored))

    density = TabularKernelDensity()
    assert reopened(density).sample(9, 0).equals(density.sample(9, 0))
    imputer, detector = KernelDensityImputer(), KernelOutlierDetector()
    assert reopened(imputer).transform(frame).equals(imputer.transform(frame))
    assert_allclose(reopened(detector).explain(), detector.explain())


@pytest.mark.parametrize("kind", [TabularKernelDensity, AdaptiveKernelDensity])
def test_a_far_row_has_a_heavy_tail_whatever_the_transformation(kind, rng):
    """Under a normal tail, the score would fall by 300 from the first to the second."""
    density = kind().fit(rng.normal(size=(300, 3)))
    near, far = density.score_samples([[15, 0, 0], [50, 0, 0]])
    assert near - 10 < far < near
