"""How often 95% confidence bands cover the smoothed curve, at n = 1,000."""

import argparse

import numpy as np
from common import Table
from joblib import Parallel, delayed

from skkedd import KernelDensityDerivative
from skkedd.datasets import NormalMixture, marron_wand

# The density, the bandwidth, and how far from 0 the data are enough.
CASES = [("gaussian", 0.3, 2.0), ("separated_bimodal", 0.2, 2.5), ("claw", 0.08, 1.5)]


def coverage(name, h, extent, r, runs):
    density, grid = marron_wand(name), np.linspace(-extent, extent, 201)
    smoothed = NormalMixture(
        density.weights, density.means, np.hypot(density.sds, h)
    ).pdf(grid, r)
    rng, pointwise, whole = np.random.default_rng([7, r]), 0, 0
    for _ in range(runs):
        estimator = KernelDensityDerivative(r, bandwidth=h).fit(
            density.sample(1000, rng)[:, None]
        )
        lower, upper = estimator.confidence_band(grid)
        pointwise += (lower <= smoothed) & (smoothed <= upper)
        lower, upper = estimator.confidence_band(
            grid, simultaneous=True, random_state=rng
        )
        whole += np.all((lower <= smoothed) & (smoothed <= upper))
    shares = (
        np.array([pointwise.mean(), pointwise.min(), pointwise.max(), whole]) / runs
    )
    return name, h, r, *(f"{share:.1%}" for share in shares)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--save", action="store_true", help="update the docs' table")
    options = parser.parse_args()
    header = [
        "density",
        "h",
        "r",
        "pointwise, mean",
        "lowest",
        "highest",
        "simultaneous",
    ]
    table = Table("coverage", header, options.save)
    for row in Parallel(-1)(
        delayed(coverage)(*case, r, options.runs) for case in CASES for r in range(3)
    ):
        table.add(*row)


if __name__ == "__main__":
    main()
