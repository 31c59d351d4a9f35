import os
import subprocess
import sys

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from oracles import fit, mixture
from test_partial_fit import OwnFit

from skkedd import UCV, BandwidthWarning, KernelDensityDerivative

x = mixture(300_000)
WEIGHTS = np.random.default_rng(0).random(len(x)) + np.abs(x)
FRAME = pd.DataFrame({"a": x, "w": WEIGHTS})


def counted(calls, values):
    def load(block):
        calls.append(len(block))
        return block

    return da.from_array(values, chunks=15_000).map_blocks(load, meta=values[:0])


def test_an_array_is_computed_once():
    X = counted(calls := [], x[:, None])
    found, expected = KernelDensityDerivative(1).fit(X), fit(x, 1)
    assert sum(calls) == len(x)
    assert found.bandwidth_ == pytest.approx(expected.bandwidth_, rel=1e-4)
    assert_allclose(found.evaluate(), expected.evaluate(), atol=1e-5)
    assert UCV().select(X[:, 0]) == pytest.approx(UCV().select(x), rel=1e-4)


def test_unknown_chunk_sizes_and_empty_partitions():
    ordered = da.from_array(np.sort(x), chunks=15_000)
    found = KernelDensityDerivative(bounds=(0, None)).fit(
        ordered[ordered > -0.0][:, None]
    )
    assert found.bandwidth_ == pytest.approx(
        fit(x[x > 0], bounds=(0, None)).bandwidth_, rel=1e-4
    )
    with pytest.raises(ValueError, match="no rows"):
        UCV().select(ordered[ordered > 99])


def weighted_inputs():
    lazy = dd.from_pandas(FRAME, 9)
    lazy = lazy.map_partitions(lambda part: part.sample(frac=1), meta=FRAME.iloc[:0])
    X, both = da.from_array(x[:, None], 40_000), lazy.to_dask_array()
    yield lazy[["a"]], lazy["w"]
    yield X, da.from_array(WEIGHTS, 70_000)
    yield X, WEIGHTS
    yield X, dd.from_pandas(FRAME["w"], chunksize=40_000)
    yield both[:, :1], both[:, 1]


@pytest.mark.parametrize(("X", "weights"), list(weighted_inputs()))
def test_weights_stay_with_their_rows(X, weights):
    found = KernelDensityDerivative().fit(X, sample_weight=weights)
    expected = fit(x, sample_weight=WEIGHTS).evaluate(x[:50])
    assert_allclose(found.evaluate(x[:50]), expected, atol=1e-5)


def test_a_frame_keeps_its_name_and_takes_more_chunks():
    lazy = dd.from_pandas(FRAME[["a"]], 4)
    estimator = KernelDensityDerivative(bandwidth=0.1).fit(lazy[lazy.a < 1])
    assert estimator.feature_names_in_.tolist() == ["a"]
    assert KernelDensityDerivative().fit(lazy).selector_.feature_names_in_ == ["a"]
    estimator.partial_fit(lazy[lazy.a >= 1])
    assert_allclose(estimator.evaluate(), fit(x, bandwidth=0.1).evaluate(), atol=1e-6)
    with pytest.raises(ValueError, match="column"):
        estimator.partial_fit(lazy.rename(columns={"a": "b"}))


def test_a_small_array_gives_exactly_the_fit_in_memory():
    found = KernelDensityDerivative().fit(da.from_array(x[:900, None], 40))
    assert_array_equal(found.evaluate(), fit(x[:900]).evaluate())


def test_errors_and_warnings_come_back_from_the_partitions():
    with pytest.raises(ValueError, match="missing values"):
        UCV().select(da.from_array(np.append(x, np.nan), 50_000))
    with pytest.warns(BandwidthWarning, match="lose digits"):
        fit_on = da.from_array(np.arange(4000)[:, None] + 2**62, 2000)
        KernelDensityDerivative(bandwidth=1e4).fit(fit_on)


def test_what_needs_the_rows_still_gets_them():
    X = counted(calls := [], x[:, None])
    with pytest.warns(BandwidthWarning, match="needs the rows"):
        found = KernelDensityDerivative(bandwidth=OwnFit()).fit(X)
    assert found.bandwidth_ == UCV().select(x[::2]) and sum(calls) == 2 * len(x)


@pytest.mark.slow
def test_dask_is_imported_only_for_its_objects():
    program = (
        "import sys, skkedd; skkedd.KernelDensityDerivative(bandwidth=1)"
        ".fit([[0]]).partial_fit([[1]]).evaluate(); assert 'dask' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


@pytest.mark.slow
def test_a_cluster_does_the_work_and_survives_the_loss_of_a_worker(tmp_path):
    def partition(k, folder=None):
        if folder:
            is_new = not any(folder.glob(f"{k}-*"))
            (folder / f"{k}-{os.getpid()}").touch()
            if k == 13 and is_new:
                os._exit(1)  # with the summaries that this worker holds
        return np.random.default_rng(k).normal(size=(200_000, 1))

    def array(*folder):
        parts = (dask.delayed(partition)(k, *folder) for k in range(24))
        return da.concatenate([da.from_delayed(p, (np.nan, 1), float) for p in parts])

    options = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "600MB"}
    options["scheduler_kwargs"] = {
        "dashboard_address": "127.0.0.1:0",
        "dashboard": False,
    }
    with (
        LocalCluster(host="127.0.0.1", dashboard_address=None, **options) as cluster,
        Client(cluster) as client,
    ):
        found = KernelDensityDerivative(bandwidth="ucv").fit(array(tmp_path))
        durations = client.run_on_scheduler(
            lambda dask_scheduler: {
                name: prefix.duration_average
                for name, prefix in dask_scheduler.task_prefixes.items()
            }
        )
    assert sum(seconds > 0 for name, seconds in durations.items() if "merge" in name)
    processes = {int(path.name.split("-")[1]) for path in tmp_path.iterdir()}
    assert len(processes) >= 2 and os.getpid() not in processes
    assert len(list(tmp_path.glob("13-*"))) == 2
    expected = fit(np.concatenate(list(map(partition, range(24)))), bandwidth="ucv")
    assert found.bandwidth_ == pytest.approx(expected.bandwidth_, rel=1e-3)
    assert_allclose(found.evaluate(), expected.evaluate(), atol=1e-5)
