"""AdaptiveKernelDensity on inputs that each need one of its safeguards.

It is fitted to an awkward sample, and scored on fresh rows of the clean source behind
it. A figure is the mean log-density there, less that of the plain estimate.
"""

import warnings

import numpy as np
from common import Table, run_jobs
from joblib import Parallel, delayed

from skkedd import AdaptiveKernelDensity, KernelDensityDerivative


def leaning(rng, n, d):
    return rng.normal(size=(n, d)).cumsum(axis=1)


def two_clouds(rng, n, d):
    return rng.normal(size=(n, d)) + 4 * rng.integers(2, size=(n, 1))


def collinear(rng, n):
    X = rng.normal(size=(n, 2))
    return np.c_[X, X.sum(axis=1), 2 * X[:, 0]]


def counts(rng, n, d):
    """Spread evenly over their steps, so that rounding gives them back."""
    return rng.poisson(rng.gamma(2, size=(n, 1)), (n, d)) + rng.uniform(
        -0.5, 0.5, (n, d)
    )


def with_a_narrow_peak(rng, n):
    return rng.normal(size=(n, 1)) * rng.choice([1, 1, 1e-3], (n, 1)) + rng.integers(
        2, size=(n, 1)
    )


def with_outliers(X, rng):
    X[:3] *= [[30], [300], [1e6]]
    return X


def with_zeros(share, columns=slice(None)):
    def spoil(X, rng):
        X[: round(share * len(X)), columns] = 0
        return X

    return spoil


def copied(X, rng):
    return X.repeat(rng.geometric(1 / 4, len(X)), axis=0)


def rounded(X, rng):
    return X.round()


def unspoilt(X, rng):
    return X


# The rows to fit, the clean source, and what is done to its rows.
COLUMNS = {
    "zeros beside the rest": (
        800,
        lambda r, n: r.gamma(2, size=(n, 1)),
        with_zeros(0.4),
    ),
    "zeros far from the rest": (
        800,
        lambda r, n: r.normal(9, 1, (n, 1)),
        with_zeros(0.4),
    ),
    "zeros in the middle": (800, lambda r, n: r.standard_t(3, (n, 1)), with_zeros(0.2)),
    "rounded and skewed": (2000, lambda r, n: r.lognormal(1.5, 1, (n, 1)), rounded),
    "counts": (2000, lambda r, n: counts(r, n, 1), rounded),
    "copied": (300, lambda r, n: r.lognormal(size=(n, 1)), copied),
    "outliers": (300, lambda r, n: r.normal(size=(n, 1)), with_outliers),
    "far clusters": (
        300,
        lambda r, n: r.normal(50 * r.integers(3, size=(n, 1))),
        unspoilt,
    ),
    "a narrow peak": (1000, with_a_narrow_peak, unspoilt),
    "20 rows": (20, lambda r, n: r.gamma(3, size=(n, 1)), unspoilt),
    "50,000 rows": (50_000, lambda r, n: r.lognormal(size=(n, 1)), unspoilt),
}
TABLES = {
    "outliers": (300, lambda r, n: leaning(r, n, 4), with_outliers),
    "heavy tails": (
        300,
        lambda r, n: leaning(r, n, 3) / r.normal(size=(n, 1)),
        unspoilt,
    ),
    "a far group": (
        400,
        lambda r, n: leaning(r, n, 3) + 1e6 * (r.random((n, 1)) < 0.05),
        unspoilt,
    ),
    "collinear": (300, collinear, unspoilt),
    "independent": (200, lambda r, n: r.normal(size=(n, 10)), unspoilt),
    "40 rows of 10": (40, lambda r, n: leaning(r, n, 10), unspoilt),
    "20 rows of 50": (20, lambda r, n: leaning(r, n, 50), unspoilt),
    "8 rows of 2": (8, lambda r, n: leaning(r, n, 2), unspoilt),
    "copied": (200, lambda r, n: two_clouds(r, n, 3), copied),
    "rows of zeros": (400, lambda r, n: two_clouds(r, n, 3), with_zeros(0.3)),
    "a column of zeros": (400, lambda r, n: two_clouds(r, n, 3), with_zeros(0.6, 0)),
    "counts": (1000, lambda r, n: counts(r, n, 3), rounded),
    "rounded": (2000, lambda r, n: two_clouds(r, n, 2), rounded),
    "20,000 rows": (20_000, lambda r, n: two_clouds(r, n, 3), unspoilt),
}


def held_out_score(kind, case, seed):
    n, source, spoil = case
    rng = np.random.default_rng([seed, n])
    X = spoil(source(rng, n), rng)
    with warnings.catch_warnings(action="ignore"):
        logs = kind().fit(X).score_samples(source(rng, 2000))
    return np.maximum(logs, -20 * (X.shape[1] + 1)).mean()  # so no one row decides it


def gain(case, seed):
    kinds = AdaptiveKernelDensity, KernelDensityDerivative
    adaptive, plain = (held_out_score(kind, case, seed) for kind in kinds)
    return adaptive - plain


def accuracy(options):
    table = Table("awkward", ["input", "gain"], options.save)
    seeds = range(4) if options.tuning else range(100, 106)
    for shape, cases in ("a column", COLUMNS), ("a table", TABLES):
        for name, case in cases.items():
            gains = Parallel(-1)(delayed(gain)(case, seed) for seed in seeds)
            table.add(f"{shape}: {name}", f"{np.mean(gains):.2f}")


if __name__ == "__main__":
    run_jobs(__doc__, accuracy)
