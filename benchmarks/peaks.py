"""How often modes(level=0.95) shows a false mode, and how often all the true ones."""

import argparse
import warnings
from functools import partial

import numpy as np
from common import Table
from joblib import Parallel, delayed

from skkedd import AdaptiveKernelDensity, KernelDensityDerivative
from skkedd.datasets import marron_wand

SIZES = {100: 100, 1000: 100, 100_000: 20}  # with the number of samples
UNIMODAL = {
    "normal": lambda rng, n: rng.normal(size=n),
    "lognormal": lambda rng, n: rng.lognormal(size=n),
    "t(3)": lambda rng, n: rng.standard_t(3, n),
    "exponential, bounded": lambda rng, n: rng.exponential(size=n),
    "uniform": lambda rng, n: rng.random(n),
    "rounded normal": lambda rng, n: np.round(4 * rng.normal(size=n)),
    "copies": lambda rng, n: np.repeat(
        rng.triangular(0, 1, 1, n), rng.zipf(2.3, n).clip(max=200)
    )[:n],
    "heaped": lambda rng, n: heaped(rng.gamma(4, 12, n), rng.choice([1, 5, 15, 30], n)),
}
SEVERAL = {
    "2-D normal": lambda rng, n: rng.normal(size=(n, 2)),
    "2-D uniform": lambda rng, n: rng.random((n, 2)),
    "3-D lognormal": lambda rng, n: rng.lognormal(size=(n, 3)),
}


def heaped(x, steps):
    return np.round(x / steps) * steps


def two_normals(rng, n, d=1):
    return rng.normal(size=(n, d)) + 4 * np.eye(d)[0] * rng.integers(2, size=(n, 1))


MULTIMODAL = {
    "two normals 4 apart": (two_normals, 200, 2),
    "the claw": (lambda rng, n: marron_wand("claw").sample(n, rng), 5000, 5),
    "two 2-D normals 4 apart": (lambda rng, n: two_normals(rng, n, 2), 500, 2),
}


def count_modes(name, draw, n, seed):
    X = draw(np.random.default_rng([seed, n, *name.encode()]), n).reshape(n, -1)
    bounds = (0, None) if "bounded" in name else None
    with warnings.catch_warnings(action="ignore"):
        return [
            len(kind(bounds=bounds).fit(X).modes(level=0.95))
            for kind in (KernelDensityDerivative, AdaptiveKernelDensity)
        ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--save", action="store_true", help="update the docs' tables")
    save = parser.parse_args().save

    def share(name, draw, n, repeats, is_counted):
        jobs = (delayed(count_modes)(name, draw, n, seed) for seed in range(repeats))
        shares = is_counted(np.array(Parallel(-1)(jobs))).mean(axis=0)
        return " / ".join(f"{value:.0%}" for value in shares)

    table = Table(
        "false_modes", ["a second mode", *(f"n = {n:,}" for n in SIZES)], save
    )
    for name, draw in UNIMODAL.items():
        cells = (share(name, draw, *size, lambda k: k > 1) for size in SIZES.items())
        table.add(name, *cells)
    for name, draw in SEVERAL.items():
        cells = (share(name, draw, n, 20, lambda k: k > 1) for n in (100, 1000))
        table.add(name, *cells, "")
    table = Table("true_modes", ["density", "n", "all its modes"], save)
    for name, (draw, n, count) in MULTIMODAL.items():
        repeats = 40 if "2-D" in name else 100
        table.add(
            name, f"{n:,}", share(name, draw, n, repeats, partial(np.equal, count))
        )


if __name__ == "__main__":
    main()
