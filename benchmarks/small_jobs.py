"""The jobs that people repeat: small fits, single queries and exact selectors."""

from functools import partial

import numpy as np
from adaptive import quietly
from common import Table, best_time, duration, run_jobs
from scipy.stats import gaussian_kde
from sklearn.neighbors import KernelDensity

import skkedd
from skkedd import AdaptiveKernelDensity, KernelDensityDerivative, KernelOutlierDetector
from skkedd.datasets import marron_wand

GRID = np.linspace(-3, 3, 200)[:, None]


def values(n, seed=0):
    return marron_wand("bimodal").sample(n, seed)[:, None]


def fits(scale):
    """Of five groups. scikit-learn has a rule of thumb, where skkedd searches."""

    def job(estimator, groups):
        for X in groups:
            estimator.fit(X).score_samples(GRID)

    for n in 60 * scale, 250 * scale, 900 * scale:
        groups = [values(n, seed) for seed in range(5)]
        both = KernelDensityDerivative(1), KernelDensity(bandwidth="silverman")
        yield "a fit and 200 queries", n, *(partial(job, k, groups) for k in both), 5


def gradients(scale):
    def job(method, query):
        for _ in range(50):
            method(query)

    for kind in KernelDensityDerivative, AdaptiveKernelDensity:
        for d in 1, 2, 3:
            X = np.hstack([values(1000 * scale, seed) for seed in range(d)])
            query = np.full((1, d), 0.3)
            ours = partial(job, kind(1).fit(X).log_density_gradient, query)
            theirs = partial(job, gaussian_kde(X.T).logpdf, query.T)
            yield f"one gradient, {kind.__name__}, d = {d}", len(X), ours, theirs, 50


def one_pass(x):
    """An exponential for each pair, in tiles that fit the cache."""
    for first in range(0, len(x), 16):
        tile = x[first : first + 16, None] - x[first:]
        np.exp(np.negative(np.square(tile, out=tile), out=tile), out=tile).sum()


def selectors(scale):
    X = values(4000 * scale)
    for kind in skkedd.UCV, skkedd.CCV, skkedd.TCV:
        ours = partial(kind(1, algorithm="exact").fit, X)
        yield f"exact {kind.__name__}(1)", len(X), ours, partial(one_pass, X[:, 0]), 1


def explanations(scale):
    rng = np.random.default_rng(0)
    tables = (rng.normal(size=(300 * scale, d)) for d in (100, 10))
    wide, narrow = (KernelOutlierDetector().fit(X).explain for X in tables)
    yield "explain, 100 columns", 300 * scale, wide, narrow, 1


PEERS = {
    fits: "KernelDensity",
    gradients: "gaussian_kde.logpdf",
    selectors: "one exp for each pair",
    explanations: "10 columns",
}


@quietly
def ratios(options):
    header = ["job", "rows", "time", "ratio", "with ten times the rows", "to"]
    table = Table("small_jobs", header, options.save)
    for jobs, peer in PEERS.items():
        for small, large in zip(jobs(1), jobs(10), strict=True):
            name, n_rows, ours, theirs, count = small
            # In turns, so that both see the same machine.
            ours, theirs = np.min(
                [[best_time(ours, 1), best_time(theirs, 1)] for _ in range(7)], axis=0
            )
            at_scale = best_time(large[2], 1) / best_time(large[3], 1)
            figures = duration(ours / count), f"{ours / theirs:.2g}", f"{at_scale:.2g}"
            table.add(name, f"{n_rows:,}", *figures, peer)


if __name__ == "__main__":
    run_jobs(__doc__, ratios)
