"""The accuracy of each selector on the 15 Marron-Wand densities, beside its peers.

A figure is the mean ISE over the mean of the best possible ISE, then the geometric mean
over the densities. Constants were tuned with --seed 1; the docs report the default.
"""

import argparse
import warnings
from functools import partial

import numpy as np
from common import Table, available, run_r
from joblib import Parallel, delayed
from scipy.optimize import minimize_scalar

from skkedd import UCV, BandwidthWarning, KernelDensityDerivative
from skkedd.datasets import marron_wand
from skkedd.kernels import get_kernel

SIZES, ORDERS, DENSITIES = (200, 2000, 20000), (0, 1, 2), range(1, 16)
OURS = [
    "auto",
    "amise",
    "sj",
    "isj",
    "scv",
    "ucv",
    "bcv1",
    "bcv2",
    "ccv",
    "mcv",
    "tcv",
    "mlcv",
    "silverman",
]


def ours(name, x, r):
    """The bandwidth, and whether it came with a warning."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        estimator = KernelDensityDerivative(r, bandwidth=name, algorithm="binned")
        return estimator.fit(x[:, None]).bandwidth_, bool(caught)


def kedd_ucv(x, r):
    """kedd's range and search on binned sums: R would take weeks over these samples."""
    constant = 243 * (2 * r + 1) * get_kernel("gaussian").roughness(r) / (35 * len(x))
    hos = constant ** (1 / (2 * r + 5)) * x.std(ddof=1)
    with warnings.catch_warnings(action="ignore", category=BandwidthWarning):
        criterion = UCV(r, algorithm="binned").fit(x[:, None]).criterion
    options = {"xatol": 0.01 * hos}
    bounds = (0.1 * hos, 2 * hos)
    return minimize_scalar(
        criterion, bounds=bounds, method="bounded", options=options
    ).x


def isj(x, r):
    from KDEpy.bw_selection import improved_sheather_jones

    try:
        return improved_sheather_jones(x[:, None])
    except ValueError:  # it did not converge; its users would fall back on a rule
        return ours("silverman", x, r)[0]


def peer_bandwidths(samples, r):
    peers = {"kedd UCV": [kedd_ucv(x, r) for x in samples]}
    if available("R:ks"):
        peers["ks::hpi"] = run_r(
            f"apply(X, 2, hpi, deriv.order = {r})", samples.T, "ks"
        )
    if r == 0 and available("R:stats"):
        peers["bw.SJ"] = run_r("apply(X, 2, bw.SJ)", samples.T)
    if r == 0 and available("KDEpy"):
        peers["KDEpy ISJ"] = [isj(x, r) for x in samples]
    return peers


def least_error(error):
    grid = np.geomspace(0.003, 2, 20)
    k = np.clip(np.argmin(error(grid)), 1, len(grid) - 2)
    return minimize_scalar(
        error, bounds=grid[[k - 1, k + 1]], options={"xatol": 1e-4}
    ).fun


def draw(k, n, repeats, seed):
    rng = np.random.default_rng([seed, k, n])
    return np.array([marron_wand(k).sample(n, rng) for _ in range(repeats)])


def ratios(k, n, r, repeats, seed):
    samples = draw(k, n, repeats, seed)
    fits = {name: np.transpose([ours(name, x, r) for x in samples]) for name in OURS}
    fits |= {
        name: (h, [False] * repeats) for name, h in peer_bandwidths(samples, r).items()
    }
    chosen, warned = np.transpose(list(fits.values()), (1, 2, 0))
    curves = [partial(marron_wand(k).ise, x, deriv_order=r) for x in samples]
    errors = np.array([curve(h) for curve, h in zip(curves, chosen, strict=True)])
    best = np.minimum(list(map(least_error, curves)), errors.min(axis=1))
    silent = (errors > 20 * best[:, None]) & (warned == 0)
    figures = errors.sum(axis=0) / best.sum(), warned.mean(axis=0), silent.mean(axis=0)
    return dict(zip(fits, np.transpose(figures), strict=True))


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=20)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--save", action="store_true", help="update the docs' table")
    options = parser.parse_args()

    cells = {}
    for r in ORDERS:
        for n in SIZES:
            rows = Parallel(options.jobs)(
                delayed(ratios)(k, n, r, options.repeats, options.seed)
                for k in DENSITIES
            )
            for name in rows[0]:
                ratio, *shares = np.transpose([row[name] for row in rows])
                figures = geometric_mean(ratio), *np.mean(shares, axis=1)
                cells.setdefault(name, []).append(figures)

    header = [
        "selector",
        "all",
        *(f"r = {r}" for r in ORDERS),
        "warns",
        "silently off",
    ]
    summary = Table("accuracy", header, options.save)
    for name, figures in cells.items():
        values, warned, silent = np.transpose(figures)
        by_order = [f"{geometric_mean(v):.2f}" for v in values.reshape(-1, len(SIZES))]
        overall = f"{geometric_mean(values):.2f}" if len(by_order) > 1 else ""
        blanks = [""] * (len(ORDERS) - len(by_order))
        warns = f"{warned.mean():.0%}" if name in OURS else ""
        summary.add(name, overall, *by_order, *blanks, warns, f"{silent.mean():.1%}")


if __name__ == "__main__":
    main()
