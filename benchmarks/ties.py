"""What rounding, repeats, heaps and point masses cost the default bandwidth.

A figure is the integrated squared error on the tied sample over that on the sample
before it was tied, as a geometric mean over densities and seeds.
"""

import warnings
from itertools import product

import numpy as np
from common import Table, run_jobs
from joblib import Parallel, delayed
from scipy import stats

from skkedd import KernelDensityDerivative
from skkedd.datasets import marron_wand

DENSITIES = ("gaussian", "bimodal", "claw", "smooth_comb")
SIZES = (300, 3000, 30_000)
GRID = np.linspace(-4, 4, 2001)


def rounded(x, step):
    return np.round(x / step) * step


def repeated(x, rng):
    return x.repeat(rng.geometric(1 / 5, len(x)))


def with_float_noise(x, rng, dtype):
    offsets = rng.uniform(10, 3000, len(x)).astype(dtype)
    return (x.astype(dtype) + offsets - offsets).astype(float)


def with_few_variants(x, rng):
    """As the difference of two rounded readings has."""
    before = rng.normal(50, 5, len(x)).round(1)
    return np.float32(before + x) - np.float32(before)


def partly(x, others, share, rng):
    return np.where(rng.random(len(x)) < share, others, x)


TIES = {
    "rounded to 0.01": lambda x, rng: rounded(x, 0.01),
    "rounded to 0.2": lambda x, rng: rounded(x, 0.2),
    "rounded on another scale": lambda x, rng: np.log(np.ceil(8 * np.exp(x)) / 8),
    "rounded, but for a fifth": lambda x, rng: partly(rounded(x, 0.1), x, 0.2, rng),
    "rounded, with the noise of doubles": lambda x, rng: with_float_noise(
        rounded(x, 0.1), rng, np.float64
    ),
    "rounded, with the noise of singles": lambda x, rng: with_float_noise(
        rounded(x, 0.1), rng, np.float32
    ),
    "rounded, as a difference of singles": lambda x, rng: with_few_variants(
        rounded(x, 0.1), rng
    ),
    "rounded, with a slight jitter": lambda x, rng: rng.normal(rounded(x, 0.1), 1e-6),
    "heaped": lambda x, rng: partly(rounded(x, 0.04), rounded(x, 0.2), 0.3, rng),
    "repeated": repeated,
    "resampled": lambda x, rng: rng.choice(x, len(x)),
    "repeated and rounded": lambda x, rng: rounded(repeated(x, rng), 0.01),
    "repeated, with the noise of doubles": lambda x, rng: with_float_noise(
        repeated(x, rng), rng, np.float64
    ),
    "a point mass of 5%": lambda x, rng: np.append(x, np.full(len(x) // 19, 9.0)),
    "a point mass of 50%, rounded": lambda x, rng: np.append(
        rounded(x, 0.01), np.full(len(x), 9.0)
    ),
}


def squared_error(x, name):
    with warnings.catch_warnings(action="ignore"):
        values = KernelDensityDerivative().fit(x[:, None]).evaluate(GRID)
    values /= np.mean(x < 9)  # the point masses lie outside the grid
    return np.trapezoid((values - marron_wand(name).pdf(GRID)) ** 2, GRID)


def error_ratios(name, n, seed):
    rng = np.random.default_rng([seed, n, *name.encode()])
    x = marron_wand(name).sample(n, rng)
    errors = [squared_error(tie(x, rng), name) for tie in TIES.values()]
    return np.divide(errors, squared_error(x, name))


def accuracy(options):
    table = Table("ties", ["ties", *(f"n = {n:,}" for n in SIZES)], options.save)
    seeds = range(3) if options.tuning else range(100, 105)
    cases = product(SIZES, DENSITIES, seeds)
    found = Parallel(-1)(delayed(error_ratios)(k, n, seed) for n, k, seed in cases)
    means = stats.gmean(np.reshape(found, (len(SIZES), -1, len(TIES))), axis=1)
    for name, row in zip(TIES, means.T, strict=True):
        table.add(name, *(f"{ratio:.2f}" for ratio in row))


if __name__ == "__main__":
    run_jobs(__doc__, accuracy)
