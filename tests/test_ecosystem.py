"""Other libraries' frames, wrappers and formats, and users' own subclasses."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
import skops.io
from numpy.testing import assert_allclose, assert_array_equal
from oracles import fit, mixture
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skkedd import (
    AMISE,
    BCV,
    UCV,
    KernelDensityDerivative,
    ModeClustering,
    TabularKernelDensity,
    ise_scorer,
)
from skkedd.kernels import get_kernel
from skkedd.plotting import DensityDerivativeDisplay

x = mixture(300)
X, WEIGHTS = x[:, None], np.random.default_rng(0).random(300)


def shuffled_anew(frame):
    """A dask frame whose rows come in another order each time that it is computed."""
    lazy = dd.from_pandas(frame, npartitions=3)
    return lazy.map_partitions(lambda part: part.sample(frac=1), meta=frame.iloc[:0])


def test_a_dask_frame_is_read_once_with_its_weights():
    frame = pd.DataFrame({"a": x, "b": x, "w": np.exp(x)})
    lazy, estimator = shuffled_anew(frame), KernelDensityDerivative(bandwidth=0.1)
    expected = fit(frame[["a", "b"]].to_numpy(), bandwidth=0.1, sample_weight=frame.w)
    estimator.fit(lazy[["a", "b"]], sample_weight=lazy.w)
    assert estimator.feature_names_in_.tolist() == ["a", "b"]
    assert_allclose(
        estimator.evaluate(frame[["a", "b"]]), expected.evaluate(np.hstack([X, X]))
    )
    assert estimator.score(lazy[["a", "b"]], sample_weight=lazy.w) == pytest.approx(
        expected.score(np.hstack([X, X]), sample_weight=frame.w)
    )
    centres = ModeClustering(0.5).fit(lazy[["a", "b"]]).cluster_centers_
    assert_allclose(*centres.T)


def test_a_pyarrow_table():
    estimator = KernelDensityDerivative().fit(pa.table({"a": x}))
    assert estimator.feature_names_in_.tolist() == ["a"]
    assert_array_equal(
        estimator.score_samples(pa.table({"a": x})), fit(x).score_samples(x)
    )
    assert UCV().select(pa.chunked_array([x])) == UCV().select(x)
    with pytest.raises(ValueError, match="feature names"):
        estimator.score_samples(pa.table({"b": x}))
    with pytest.raises(ValueError, match=r"NaN.*'a'"):
        estimator.fit(pa.table({"a": [1.0, None, 2.0]}))


def test_a_lazy_polars_frame_must_be_collected():
    for call in (KernelDensityDerivative().fit, fit(x).score_samples):
        with pytest.raises(TypeError, match=r"collect\(\)"):
            call(pl.LazyFrame({"a": x}))


def test_several_scorers_with_weights():
    grid = {"bandwidth": [0.02, 0.3]}
    several, one = (
        GridSearchCV(KernelDensityDerivative(1), grid, **options).fit(
            X, sample_weight=WEIGHTS
        )
        for options in (
            {"scoring": {"ise": ise_scorer}, "refit": "ise"},
            {"scoring": ise_scorer},
        )
    )
    assert_array_equal(
        several.cv_results_["mean_test_ise"], one.cv_results_["mean_test_score"]
    )


def test_a_frozen_estimator_is_scored():
    pipeline = make_pipeline(StandardScaler(), KernelDensityDerivative(1)).fit(X)
    assert ise_scorer(FrozenEstimator(pipeline), X) == pipeline.score(X)


def test_the_scorer_takes_a_request():
    with pytest.raises(RuntimeError, match="routing"):
        ise_scorer.set_score_request(sample_weight=True)
    with sklearn.config_context(enable_metadata_routing=True):
        estimator = KernelDensityDerivative(1).set_fit_request(sample_weight=False)
        aliased = pickle.loads(
            pickle.dumps(ise_scorer.set_score_request(sample_weight="w"))
        )
        assert_array_equal(
            cross_val_score(estimator, X, scoring=aliased, params={"w": WEIGHTS}),
            cross_val_score(
                estimator, X, scoring=ise_scorer, params={"sample_weight": WEIGHTS}
            ),
        )


@pytest.mark.parametrize(
    "kernel", ["gaussian", "epanechnikov", get_kernel("cosine")], ids=str
)
def test_skops(kernel):
    estimator = fit(x, 0, kernel, bounds=(-9, None))
    data = skops.io.dumps([estimator, ise_scorer])
    twin, scorer = skops.io.loads(data, skops.io.get_untrusted_types(data=data))
    assert twin.selector_.kernel_ is get_kernel(kernel)
    assert scorer(twin, X) == ise_scorer(estimator, X)
    assert twin.selector_.criterion(0.3) == estimator.selector_.criterion(0.3)


class Doubled(UCV):
    def fit(self, X, y=None, sample_weight=None):
        super().fit(X, y, sample_weight)
        self.bandwidth_ *= 2
        return self


class OnHalf(AMISE):
    def fit(self, X, y=None):
        return super().fit(X[::2])


@pytest.mark.slow
def test_an_overridden_fit_is_honoured_when_nested():
    options = {"bounds": (x.min(), None)}
    for ours, plain, factor, rows in [
        (Doubled(), UCV(), 2, x),
        (OnHalf(), AMISE(), 1, x[::2]),
    ]:
        expected = factor * fit(rows, 1, "triweight", plain, **options).bandwidth_
        assert fit(x, 1, "triweight", ours, **options).bandwidth_ == expected


def test_a_kernel_of_ones_own_is_refused_at_once():
    class Own(type(get_kernel("cosine"))):
        name = "own"

    with pytest.raises(TypeError, match=r"not supported.*gaussian"):
        fit(x, 0, Own())


def test_the_criterion_is_the_fitted_one():
    selector = BCV().fit(X).set_params(which=2)
    for twin in (selector, pickle.loads(pickle.dumps(selector))):
        assert twin.criterion(0.3) == BCV().fit(X).criterion(0.3)


def test_edges_of_the_interface():
    table = np.column_stack([x, x[::-1]])
    clustering = ModeClustering(0.6).fit(table)
    far = np.array([[1, 1], [-1, 1.0]])
    assert_array_equal(clustering.predict(1e160 * far), clustering.predict(1e3 * far))
    assert fit(table, bandwidth=1).sample(0).shape == (0, 2)
    assert DensityDerivativeDisplay.from_estimator(fit(x), band=np.True_).band_


def test_skops_takes_a_fit_to_arrow_strings():
    frame = pd.DataFrame({"a": list("xy") * 20}, dtype=pd.ArrowDtype(pa.string()))
    data = skops.io.dumps(TabularKernelDensity().fit(frame))
    twin = skops.io.loads(data, skops.io.get_untrusted_types(data=data))
    assert twin.sample(3, 0).dtypes.equals(frame.dtypes)
