"""What a second joblib worker gains, on two idle cores.

The limit is what two plain threads gain on like numpy work. The serial share is the
time that one job spends outside the sums that workers could take.
"""

import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from unittest.mock import patch

import numpy as np
from adaptive import quietly
from common import Table, best_time, duration, run_jobs
from sklearn.datasets import make_classification

import skkedd
from skkedd._sums import execution
from skkedd.datasets import marron_wand

REPEATS = 5


def values(n):
    return marron_wand("bimodal").sample(n, 0)[:, None]


def fitting(estimator, *data):
    return lambda n_jobs: estimator.set_params(n_jobs=n_jobs).fit(*data)


def evaluating(X, **parameters):
    def job(n_jobs):
        density = skkedd.KernelDensityDerivative(n_jobs=n_jobs, **parameters)
        density.set_params(bandwidth=0.2, algorithm="exact").fit(X).evaluate(X)

    return job


def jobs():
    for name, order, kernel, n in [
        ("UCV", 0, "gaussian", 4000),
        ("UCV", 1, "gaussian", 4000),
        ("UCV", 0, "epanechnikov", 4000),
        ("UCV", 1, "triweight", 4000),
        ("CCV", 2, "gaussian", 4000),
        ("TCV", 0, "gaussian", 4000),
        ("MLCV", 0, "gaussian", 4000),
        ("MLCV", 0, "epanechnikov", 4000),
        ("AMISE", 0, "gaussian", 4000),
        ("SheatherJones", 0, "gaussian", 4000),
        ("AutoBandwidth", 1, "gaussian", 4000),
        ("UCV", 0, "gaussian", 8000),
        ("BCV", 0, "gaussian", 8000),
    ]:
        selector = getattr(skkedd, name)(order, kernel, algorithm="exact")
        label = f"exact {name}, order {order}, {kernel}, {n:,} values"
        yield label, fitting(selector, values(n))
    yield "exact evaluate, 20,000 by 20,000", evaluating(values(20_000))

    X, y = make_classification(4000, 7, n_informative=5, n_redundant=0, random_state=0)
    for selector in skkedd.UCV(), skkedd.MLCV(), skkedd.AutoBandwidth():
        name = type(selector).__name__
        yield f"joint {name}, 2,000 by 5", fitting(selector, X[:2000, :5])
    target = np.sin(X[:, 0]) + X[:, 1] * y + np.random.default_rng(0).normal(size=4000)
    for estimator, outcomes in [
        (skkedd.AdaptiveKernelDensity(), None),
        (skkedd.TabularKernelDensity(), None),
        (skkedd.ConditionalKernelDensity(), target),
        (skkedd.KernelDensityClassifier(), y),
        (skkedd.KernelOutlierDetector(), None),
        (skkedd.ModeClustering(), None),
    ]:
        name = type(estimator).__name__
        yield f"{name}, 4,000 by 7", fitting(estimator, X, outcomes)

    yield "exact UCV, 300 values", fitting(skkedd.UCV(algorithm="exact"), values(300))
    yield (
        "exact UCV, 1,000 values",
        fitting(skkedd.UCV(algorithm="exact"), values(1000)),
    )
    yield "exact evaluate, 1,000 by 1,000", evaluating(values(1000))
    yield (
        "AdaptiveKernelDensity, 300 by 7",
        fitting(skkedd.AdaptiveKernelDensity(), X[:300]),
    )


def plain_threads(n_threads):
    """Gaussian terms of 4,000 values, in tiles of the size that skkedd uses."""
    x = values(4000)[:, 0]

    def strips(start):
        tile = np.empty((32, len(x)))
        for first in range(start, len(x), 8 * 32):
            np.subtract(x[first : first + 32, None], x, out=tile)
            np.square(tile, out=tile)
            np.exp(np.negative(tile, out=tile), out=tile).sum()

    with ThreadPoolExecutor(n_threads) as pool:
        list(pool.map(strips, list(range(0, 8 * 32, 32)) * 8))


def times(job):
    """With one worker and with two, in turns, so that both see the same machine."""
    pairs = [[best_time(partial(job, k), 1) for k in (1, 2)] for _ in range(REPEATS)]
    return np.min(pairs, axis=0)


def serial_share(job):
    run_tasks, spans, depth = execution.run_tasks, [], []

    def timed(function, tasks, n_workers):
        if depth or len(tasks) < 2:
            return run_tasks(function, tasks, n_workers)
        depth.append(time.perf_counter())
        results = run_tasks(function, tasks, n_workers)
        spans.append(time.perf_counter() - depth.pop())
        return results

    with patch.object(execution, "run_tasks", timed):
        total = best_time(partial(job, 1), 1)
    return 1 - sum(spans) / total


@quietly
def gains(options):
    header = [
        "job",
        "one worker",
        "gain of two",
        "serial share",
        "at most, on 16 cores",
    ]
    table = Table("parallel", header, options.save)
    one, two = times(plain_threads)
    table.add("plain threads on numpy", duration(one), f"{one / two:.2f}", "", "")
    for name, job in jobs():
        one, two = times(job)
        share = serial_share(job)
        amdahl = 1 / (share + (1 - share) / 16)
        figures = f"{one / two:.2f}", f"{share:.0%}", f"{amdahl:.1f}"
        table.add(name, duration(one), *figures)


if __name__ == "__main__":
    run_jobs(__doc__, gains)
