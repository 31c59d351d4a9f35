import os
import re
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
import sklearn
import threadpoolctl
from distributed import Client, LocalCluster, get_task_stream
from numpy.testing import assert_array_equal
from oracles import fit, mixture
from sklearn.model_selection import GridSearchCV
from threadpoolctl import threadpool_info, threadpool_limits

from skkedd import (
    MLCV,
    UCV,
    AdaptiveKernelDensity,
    ConditionalKernelDensity,
    KernelDensityClassifier,
    KernelDensityDerivative,
    KernelOutlierDetector,
    ModeClustering,
    TabularKernelDensity,
)
from skkedd._core.arrays import one_blas_thread
from skkedd._sums import execution, workers
from skkedd._sums.execution import Execution

X = mixture(2600)
TABLE = np.column_stack([X, X[::-1], np.roll(X, 7)])


def exact_results(n_jobs):
    line = fit(X, 1, bandwidth=0.5, algorithm="exact", n_jobs=n_jobs)
    table = fit(TABLE, bandwidth=0.5, n_jobs=n_jobs)
    return np.concatenate(
        [line.evaluate(X), [line.score(X[:9])], table.score_samples(TABLE[:1700])]
    )


BACKENDS = ["threading", pytest.param("loky", marks=pytest.mark.slow)]
SOME = np.random.default_rng(0).normal(size=(1100, 2))
CURVE = np.sin(2 * SOME[:, 0]) + SOME[::-1, 1] / 3
FITS = {
    "UCV": lambda n: UCV(algorithm="exact", n_jobs=n).fit(X[:1500, None]).bandwidth_,
    "MLCV": lambda n: MLCV(algorithm="exact", n_jobs=n).fit(X[:1100, None]).bandwidth_,
    "joint": lambda n: UCV(n_jobs=n).fit(TABLE[:1000]).bandwidth_,
    "adaptive": lambda n: AdaptiveKernelDensity(n_jobs=n).fit(SOME).score(SOME[:9]),
    "tabular": lambda n: TabularKernelDensity(n_jobs=n).fit(SOME).score(SOME[:9]),
    "regressor": lambda n: (
        ConditionalKernelDensity(n_jobs=n).fit(SOME, CURVE).predict(SOME[:9])
    ),
    "classifier": lambda n: (
        KernelDensityClassifier(n_jobs=n).fit(SOME, CURVE > 0).predict_proba(SOME[:9])
    ),
    "detector": lambda n: KernelOutlierDetector(n_jobs=n).fit(TABLE).offset_,
    "clustering": lambda n: ModeClustering(n_jobs=n).fit(TABLE).cluster_centers_,
}


@pytest.fixture
def short_tasks(monkeypatch):
    monkeypatch.setattr(execution, "_SHORTEST_TASK", 2**17)


@pytest.mark.slow
@pytest.mark.usefixtures("short_tasks")
@pytest.mark.parametrize("name", FITS)
def test_a_fit_uses_both_threads(name, monkeypatch):
    expected = FITS[name](1)
    threads = set()
    both_came = threading.Event()
    run_batch = workers._run_batch

    def watched(*arguments):
        threads.add(threading.get_ident())
        if len(threads) == 2:
            both_came.set()
        assert both_came.wait(60)
        return run_batch(*arguments)

    monkeypatch.setattr(workers, "_run_batch", watched)
    with joblib.parallel_config(n_jobs=2):
        assert_array_equal(FITS[name](None), expected)
    assert both_came.is_set()


@pytest.mark.slow
@pytest.mark.usefixtures("short_tasks")
@pytest.mark.parametrize("job", [exact_results, *FITS.values()], ids=["queries", *FITS])
def test_processes_give_the_numbers_of_one_job(job):
    with joblib.parallel_config(backend="loky", n_jobs=2):
        assert_array_equal(job(None), job(1))


@pytest.mark.parametrize(
    ("options", "is_here"),
    [
        ({}, True),
        ({"prefer": "threads"}, True),
        ({"backend": "threading"}, True),
        pytest.param({"prefer": "processes"}, False, marks=pytest.mark.slow),
        pytest.param({"backend": "loky"}, False, marks=pytest.mark.slow),
    ],
)
def test_the_workers_are_those_that_were_asked_for(options, is_here):
    with joblib.parallel_config(**options):
        found = Execution(n_jobs=2).map(os.getpid, [()] * 4)
    assert [pid == os.getpid() for pid in found] == [is_here] * 4


@pytest.mark.parametrize("backend", BACKENDS)
def test_workers_get_the_configuration_of_scikit_learn(backend):
    with joblib.parallel_config(backend), sklearn.config_context(working_memory=7):
        found = Execution(n_jobs=2).map(sklearn.get_config, [()] * 2)
    assert [each["working_memory"] for each in found] == [7, 7]


def blas_threads():
    return {
        each["num_threads"] for each in threadpool_info() if "blas" in each["user_api"]
    }


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_workers_error_comes_as_itself_and_blas_is_restored(backend):
    with threadpool_limits(2, "blas"), joblib.parallel_config(backend=backend):
        before = blas_threads()
        assert Execution(n_jobs=2).map(blas_threads, [()] * 2) == [{1}] * 2
        with pytest.raises(ZeroDivisionError, match="by zero"):
            Execution(n_jobs=2).map(divmod, [(1, 1), (1, 0), (1, 1)])
        assert blas_threads() == before


def test_reports_keep_the_order_of_results():
    tasks = [(k,) for k in range(100)]
    assert Execution(n_jobs=2, verbose=1).map(abs, tasks) == list(range(100))


def test_n_jobs_does_not_change_a_bit():
    expected = exact_results(1)
    assert_array_equal(exact_results(2), expected)
    with joblib.parallel_config(backend="threading"):
        assert_array_equal(exact_results(-1), expected)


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
        for name in "UCV", "adaptive":
            assert_array_equal(FITS[name](2), FITS[name](1))
        with get_task_stream(client) as fits:
            scores = (
                search.set_params(n_jobs=2)
                .fit(X[:, None])
                .cv_results_["mean_test_score"]
            )
        assert os.getpid() not in client.run(os.getpid).values()
    assert_array_equal(scores, expected[1])
    assert len({task["worker"] for task in sums.data}) == 2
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
    "modes": lambda: fit(TABLE[:300], bandwidth=0.5, verbose=1).modes(level=None),
    "a sum": lambda: fit(TABLE, bandwidth=0.5, verbose=1).score_samples(TABLE),
}


@pytest.mark.parametrize("name", JOBS)
def test_progress_is_out_of_a_total(name, capsys):
    JOBS[name]()
    counts = re.findall(r"([\d,]+) of ([\d,]+)", capsys.readouterr().out)
    assert counts[-1][0] == counts[-1][1]


def test_reports_of_progress_keep_the_order_of_the_results(capsys):
    tasks = [(k,) for k in range(100)]
    assert execution.Execution(verbose=1).map(abs, tasks) == list(range(100))
    assert capsys.readouterr().out.count("Done") > 1


def test_blas_gets_its_threads_back():
    def n_threads():
        found = threadpoolctl.threadpool_info()
        return {each["num_threads"] for each in found if each["user_api"] == "blas"}

    with threadpoolctl.threadpool_limits(2, "blas"):
        before = n_threads()
        with one_blas_thread():
            with one_blas_thread():
                pass
            assert 1 in n_threads()
        assert n_threads() == before
