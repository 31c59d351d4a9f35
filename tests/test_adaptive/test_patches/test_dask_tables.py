"""A dask collection of several columns is fitted where it lies."""

import os

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from test_densities import NEW, TRUTH, X, survey

from skkedd import AdaptiveKernelDensity, BandwidthWarning, TabularKernelDensity

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("small_pilots")]


def test_an_array_is_read_twice_and_never_whole(monkeypatch):
    calls = []
    lazy = da.from_array(X, chunks=(1000, 2))
    lazy = lazy.map_blocks(lambda block: calls.append(block.size) or block, meta=X[:0])
    monkeypatch.setattr("skkedd._data.dask_input.computed_together", refuse_dask)
    fitted = AdaptiveKernelDensity(max_components=100).fit(lazy)
    assert sum(calls) == 2 * X.size and fitted.n_features_in_ == 3
    assert np.mean(TRUTH - fitted.score_samples(NEW)) < 0.1


def refuse_dask(*inputs):
    assert not any(map(dask.is_dask_collection, inputs))
    return inputs


def test_a_small_collection_is_fitted_as_in_memory():
    frame = survey(400)
    found = TabularKernelDensity().fit(dd.from_pandas(frame, 3))
    expected = TabularKernelDensity().fit(frame)
    assert_array_equal(found.score_samples(frame), expected.score_samples(frame))


def test_sorted_partitions_with_weights_and_levels_of_their_own():
    frame = survey(9000).sort_values("town", ignore_index=True)
    frame["weight"] = np.where(frame["town"] < "t2", 0, 1 + (frame["job"] == "nurse"))
    lazy = dd.from_pandas(frame, 9)
    lazy["town"] = lazy["town"].astype("category")
    fitted = TabularKernelDensity(max_components=100)
    fitted.fit(lazy.drop(columns="weight"), sample_weight=lazy["weight"])
    draws = fitted.sample(10_000, random_state=0)
    assert set(draws["town"]) == set(frame["town"][frame["weight"] > 0])
    assert np.mean(draws["job"] == "nurse") == pytest.approx(0.5, abs=0.03)


def test_weights_that_are_partitioned_otherwise_are_collected():
    lazy = dd.from_pandas(pd.DataFrame(X[:300]), 3)
    with pytest.warns(BandwidthWarning, match="brought into this process"):
        fitted = AdaptiveKernelDensity().fit(lazy, sample_weight=np.ones(300))
    assert fitted.n_components_ == 300


def test_on_a_cluster_the_workers_read_the_rows(tmp_path):
    def load(k):
        (tmp_path / str(os.getpid())).touch()
        rng = np.random.default_rng(k)
        side = rng.choice(["left", "right"], 50_000)
        x = rng.normal(np.where(side == "left", -2, 2))
        return pd.DataFrame({"side": side, "x": x})

    first = load(0)[:500]
    (tmp_path / str(os.getpid())).unlink()
    lazy = dd.from_map(load, range(10), meta=first[:0])
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster):
        fitted = TabularKernelDensity(max_components=30).fit(lazy)
        scores = lazy.map_partitions(
            lambda part: pd.Series(fitted.score_samples(part), part.index),
            meta=(0, float),
        )
        assert_allclose(scores.head(500), fitted.score_samples(first))
    assert os.getpid() not in {int(path.name) for path in tmp_path.iterdir()}
    offsets = first["x"] - np.where(first["side"] == "left", -2, 2)
    truth = -(offsets**2) / 2 - np.log(2 * np.sqrt(2 * np.pi))
    assert np.abs(fitted.score_samples(first) - truth).mean() < 0.05
