"""What a second joblib worker gains, on two idle cores.

The limit is what two plain threads gain on like numpy work.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from adaptive import quietly
from common import Table, best_time, duration, run_jobs
from sklearn.datasets import make_classification

import skkedd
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


def jobs(scale):
    n = 2000 * scale
    yield f"exact evaluate, {n:,} by {n:,}", evaluating(values(n))
    if scale == 1:
        for selector in skkedd.MLCV(), skkedd.UCV(1, "triweight"):
            kernel = selector.kernel or "gaussian"
            name = f"exact {type(selector).__name__}, {kernel}, {n:,} values"
            yield name, fitting(selector.set_params(algorithm="exact"), values(n))
    X, _ = make_classification(2 * n, 7, n_informative=5, n_redundant=0, random_state=0)
    yield f"joint UCV, {n:,} by 5", fitting(skkedd.UCV(), X[:n, :5])
    for estimator in skkedd.AdaptiveKernelDensity(), skkedd.KernelOutlierDetector():
        yield f"{type(estimator).__name__}, {2 * n:,} by 7", fitting(estimator, X)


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


@quietly
def gains(options):
    header = ["job", "one worker", "gain of two", "gain of two plain threads"]
    table = Table("parallel", header, options.save)
    for name, job in [*jobs(1), *jobs(10)]:
        one, two = times(job)
        limit = np.divide(*times(plain_threads))
        table.add(name, duration(one), f"{one / two:.2f}", f"{limit:.2f}")


if __name__ == "__main__":
    run_jobs(__doc__, gains)
