import os
import re
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_task_stream
from numpy.testing import assert_array_equal
from oracles import fit, mixture
from sklearn.model_selection import GridSearchCV

from skkedd import (
    UCV,
    AdaptiveKernelDensity,
    KernelDensityClassifier,
    KernelDensityDerivative,
    KernelOutlierDetector,
    ModeClustering,
)

X = mixture(2600)
TABLE = np.column_stack([X, X[::-1], np.roll(X, 7)])


def exact_results(n_jobs):
    line = fit(X, 1, bandwidth=0.5, algorithm="exact", n_jobs=n_jobs)
    table = fit(TABLE, bandwidth=0.5, n_jobs=n_jobs)
    return np.concatenate(
        [line.evaluate(X), [line.score(X[:9])], table.score_samples(TABLE[:1700])]
    )


def test_n_jobs_does_not_change_a_bit():
    expected = exact_results(1)
    assert_array_equal(exact_results(2), expected)
    with joblib.parallel_config(backend="loky"):
        assert_array_equal(exact_results(2), expected)


@pytest.mark.slow
def test_dask_workers_do_the_work():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    search = GridSearchCV(
        KernelDensityDerivative(1), {"bandwidth": [UCV(), 0.3]}, cv=2, n_jobs=2
    )
    expected = (
        exact_results(1),
        search.set_params(n_jobs=1).fit(X[:, None]).cv_results_["mean_test_score"],
    )
    with (
        LocalCluster(
            n_workers=2,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            **options,
        ) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        with get_task_stream(client) as sums:
            assert_array_equal(exact_results(2), expected[0])
        with get_task_stream(client) as fits:
            scores = (
                search.set_params(n_jobs=2)
                .fit(X[:, None])
                .cv_results_["mean_test_score"]
            )
        assert os.getpid() not in client.run(os.getpid).values()
    assert_array_equal(scores, expected[1])
    keys = " ".join(str(task["key"]) for task in sums.data)
    assert all(name in keys for name in ("_sum_rows", "_sum_windows", "_gaussian_sums"))
    assert any("_fit_and_score" in str(task["key"]) for task in fits.data)


INTERRUPTED = """
import numpy as np, signal
from skkedd import KernelDensityDerivative
signal.signal(signal.SIGINT, signal.default_int_handler)
estimator = KernelDensityDerivative(algorithm="exact", n_jobs=2, verbose=10)
try:
    estimator.fit(np.random.default_rng(0).normal(size=(12_000, 1)))
except KeyboardInterrupt:
    print("stopped with", [name for name in vars(estimator) if name.endswith("_")])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.slow
def test_progress_and_ctrl_c():
    command = [sys.executable, "-u", "-c", INTERRUPTED]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        try:
            assert any("Done" in line for line in process.stdout)
            process.send_signal(signal.SIGINT)
            output = process.communicate(timeout=60)[0]
        finally:
            process.kill()
    assert "stopped with []" in output
    assert process.returncode == 0


def test_a_read_only_memory_map(tmp_path):
    x = mixture(200_000).astype(np.float32)
    np.save(tmp_path / "x.npy", x[:, None])
    mapped = np.load(tmp_path / "x.npy", mmap_mode="r")
    assert KernelDensityDerivative().fit(mapped).bandwidth_ == fit(x).bandwidth_


@pytest.mark.parametrize("kernel", ["gaussian", "biweight"])
def test_threads_can_share_a_fitted_estimator(kernel):
    def answers(estimator, r):
        return np.append(
            estimator.evaluate(X, r % 3), estimator.selector_.criterion(0.1 + r / 10)
        )

    shared, alone = fit(X, 0, kernel), fit(X, 0, kernel)
    with ThreadPoolExecutor(6) as pool:
        found = list(pool.map(lambda r: answers(shared, r), range(12)))
    np.testing.assert_allclose(
        found, [answers(alone, r) for r in range(12)], rtol=1e-10, atol=1e-12
    )


JOBS = {
    "adaptive column": lambda: AdaptiveKernelDensity(verbose=1).fit(X[:300, None]),
    "adaptive table": lambda: AdaptiveKernelDensity(verbose=1).fit(TABLE[:300]),
    "classifier": lambda: KernelDensityClassifier(verbose=1).fit(
        TABLE[:99], X[:99] > 0
    ),
    "clusters": lambda: ModeClustering(verbose=1).fit(TABLE[:300]),
    "detector": lambda: KernelOutlierDetector(verbose=1).fit(TABLE),
    "modes": lambda: fit(TABLE[:300], bandwidth=0.5, verbose=1).modes(),
    "a sum": lambda: fit(TABLE, bandwidth=0.5, verbose=1).score_samples(TABLE),
}


@pytest.mark.parametrize("name", JOBS)
def test_progress_is_out_of_a_total(name, capsys):
    JOBS[name]()
    counts = re.findall(r"([\d,]+) of ([\d,]+)", capsys.readouterr().out)
    assert counts[-1][0] == counts[-1][1]
