"""Accuracy and speed with several features, and of clustering, beside peers."""

import argparse
import warnings
from functools import partial
from itertools import product

import numpy as np
from common import Table, available, best_time, duration, run_r, time_r
from joblib import Parallel, delayed
from sklearn.neighbors import KernelDensity

from skkedd import BandwidthWarning, KernelDensityDerivative

OURS = ["auto", "amise", "ucv", "mlcv"]
PEERS = ["Hpi.diag", "Hlscv.diag", "statsmodels cv_ml"]
# Each component is (weight, means, standard deviations, correlation).
MIXTURES = {
    "2-D bimodal": [(0.5, [-1.5, 0], [0.6, 1], 0), (0.5, [1.5, 0], [0.6, 1], 0)],
    "2-D trimodal": [
        (3 / 7, [-1, 0], [0.6, 0.7], 0.6),
        (3 / 7, [1, 1.15], [0.6, 0.7], 0),
        (1 / 7, [1, -1.15], [0.6, 0.7], 0),
    ],
    "2-D kurtotic": [(2 / 3, [0, 0], [1, 2], 0.5), (1 / 3, [0, 0], [0.3, 0.3], -0.5)],
    "3-D bimodal": [
        (0.5, [-1.2, 0, -1], [0.6, 1, 0.8], 0),
        (0.5, [1.2, 0, 1], [0.6, 1, 0.8], 0.3),
    ],
}
CORRELATED = {
    "2-D normal": [(1, [0, 0], [1, 1], 0.9)],
    "2-D parallel": [(0.5, [-1, 1], [0.7, 0.7], 0.8), (0.5, [1, -1], [0.7, 0.7], 0.8)],
    "2-D crossed": [
        (0.5, [-1, 0], [0.8, 0.8], 0.85),
        (0.5, [1.5, 0], [0.8, 0.8], -0.5),
    ],
    "2-D trimodal": MIXTURES["2-D trimodal"],
    "3-D parallel": [
        (0.5, [-1, 1, 0], [1, 1, 1], 0.7),
        (0.5, [1, -1, 0], [1, 1, 1], 0.7),
    ],
}


def components(mixture):
    for weight, mean, sd, correlation in mixture:
        shape = correlation + (1 - correlation) * np.eye(len(sd))
        yield weight, np.array(mean, dtype=float), shape * np.outer(sd, sd)


def draw(mixture, n, seed):
    rng = np.random.default_rng(seed)
    weights, means, covariances = zip(*components(mixture), strict=True)
    groups = rng.choice(len(weights), n, p=weights)
    draws = [
        rng.multivariate_normal(m, c, n)
        for m, c in zip(means, covariances, strict=True)
    ]
    return np.array(draws)[groups, np.arange(n)], groups


def overlap(differences, covariance, r):
    """The mean inner product of two normals' r-th derivatives, for r = 0 or 1."""
    precision = np.linalg.inv(covariance)
    z = differences @ precision
    density = np.exp(-np.sum(z * differences, -1) / 2) / np.sqrt(
        np.linalg.det(2 * np.pi * covariance)
    )
    return np.mean(density * (np.trace(precision) - np.sum(z * z, -1)) ** r)


def ise(mixture, X, h, r):
    H, parts = np.diag(h**2) if h.ndim == 1 else h, list(components(mixture))
    truth = sum(
        w * v * overlap(m - k, c + e, r) for w, m, c in parts for v, k, e in parts
    )
    cross = sum(w * overlap(X - m, c + H, r) for w, m, c in parts)
    return overlap(X[:, None] - X, 2 * H, r) - 2 * cross + truth


def ks_bandwidths(samples, r):
    peers, (_, n, d) = {}, samples.shape
    for name in ("Hpi.diag", "Hlscv.diag") * available("R:ks"):
        rows = f"X[(k - 1) * {n} + 1:{n}, ]"
        one = f"sqrt(diag({name}({rows}, deriv.order = {r})))"
        one = f"tryCatch({one}, error = function(e) rep(NaN, {d}))"
        call = f"sapply(1:{len(samples)}, function(k) {one})"
        peers[name] = run_r(call, samples.reshape(-1, d), "ks").reshape(-1, d)
        # Hlscv.diag fails on some samples; its users would turn to Hpi.diag.
        peers[name] = np.where(np.isnan(peers[name]), peers["Hpi.diag"], peers[name])
    return peers


def statsmodels_bandwidths(samples):
    if not available("statsmodels"):
        return {}
    from statsmodels.nonparametric.kernel_density import KDEMultivariate

    with warnings.catch_warnings(action="ignore"):
        return {
            "statsmodels cv_ml": [
                np.abs(KDEMultivariate(X, "c" * X.shape[1], bw="cv_ml").bw)
                for X in samples
            ]
        }


def error_rows(name, options):
    mixture, rows = MIXTURES[name], []
    samples = np.array(
        [draw(mixture, 500, [options.seed, k])[0] for k in range(options.repeats)]
    )
    for_density = statsmodels_bandwidths(samples)
    for r in (0, 1):
        with warnings.catch_warnings(action="ignore", category=BandwidthWarning):
            chosen = {
                s: [
                    KernelDensityDerivative(r, bandwidth=s).fit(X).bandwidth_
                    for X in samples
                ]
                for s in OURS
            }
        chosen |= ks_bandwidths(samples, r) | for_density
        errors = {
            s: sum(ise(mixture, X, h, r) for X, h in zip(samples, hs, strict=True))
            for s, hs in chosen.items()
        }
        best = min(errors[s] for s in [p for p in PEERS if p in errors] or OURS)
        rows.append(
            [
                name,
                r,
                *(
                    f"{errors[s] / best:.2f}" if s in errors else ""
                    for s in OURS + PEERS
                ),
            ]
        )
    return rows


def full_matrix(options):
    if not available("R:ks"):
        return
    header = [
        "mixture",
        "n",
        "auto",
        "amise",
        "ucv",
        "mlcv",
        "diagonal auto",
        "times faster",
    ]
    table = Table("full_matrix", header, options.save)
    for (name, mixture), n in product(CORRELATED.items(), (300, 1000)):
        samples = [
            draw(mixture, n, [options.seed, k])[0] for k in range(options.repeats)
        ]
        d = samples[0].shape[1]
        timed = f"t <- system.time(H <- Hpi(X[(k - 1) * {n} + 1:{n}, ]))[3]; c(t, H)"
        call = f"sapply(1:{len(samples)}, function(k) {{ {timed} }})"
        theirs = run_r(call, np.concatenate(samples), "ks").reshape(len(samples), -1)
        estimators = [
            KernelDensityDerivative(bandwidth=s, covariance_type="full") for s in OURS
        ]
        with warnings.catch_warnings(action="ignore", category=BandwidthWarning):
            chosen = [
                [e.fit(X).bandwidth_matrix_ for X in samples]
                for e in (*estimators, KernelDensityDerivative())
            ]
            ours = best_time(partial(estimators[0].fit, samples[0]))
        chosen.append(theirs[:, 1:].reshape(-1, d, d))
        *errors, peer = (
            sum(ise(mixture, X, H, 0) for X, H in zip(samples, Hs, strict=True))
            for Hs in chosen
        )
        table.add(
            name,
            n,
            *(f"{e / peer:.2f}" for e in errors),
            f"{theirs[:, 0].min() / ours:.0f}",
        )


def accuracy(options):
    table = Table("several_accuracy", ["mixture", "r", *OURS, *PEERS], options.save)
    jobs = (delayed(error_rows)(name, options) for name in MIXTURES)
    for rows in Parallel(-1, return_as="generator")(jobs):
        for row in rows:
            table.add(*row)


def speed(options):
    table = Table(
        "several_speed",
        ["job", "times faster", "skkedd", "compared with", "its time"],
        options.save,
    )

    def compare(job, ours, peer, theirs):
        table.add(job, f"{theirs / ours:.1f}", duration(ours), peer, duration(theirs))

    X = draw(MIXTURES["2-D trimodal"], 2000, 0)[0]
    for name, peer in [
        ("ucv", "Hlscv.diag"),
        ("amise", "Hpi.diag"),
        ("auto", "Hpi.diag"),
    ] * available("R:ks"):
        ours = best_time(
            lambda name=name: KernelDensityDerivative(bandwidth=name).fit(X)
        )
        compare(
            f"{name}, 2,000 x 2", ours, f"ks::{peer}", time_r(f"{peer}(X)", X, "ks")
        )

    X = draw(MIXTURES["2-D trimodal"], 10**5, 0)[0]
    theirs = KernelDensity(
        bandwidth=KernelDensityDerivative().fit(X).bandwidth_.mean()
    ).fit(X)
    compare(
        "auto and score_samples on all, 100,000 x 2",
        best_time(lambda: KernelDensityDerivative().fit(X).score_samples(X), 2),
        "KernelDensity on 1,000 of them",
        best_time(lambda: theirs.score_samples(X[:1000]), 1),
    )
    rng = np.random.default_rng(0)
    cases = [
        (2, "gaussian", 0.3),
        (2, "gaussian", 0.005),
        (3, "gaussian", 0.02),
        (10, "gaussian", 0.5),
        (64, "gaussian", 1),
        (3, "linear", 0.3),
        (10, "linear", 2),
        (10, "epanechnikov", 4),
    ]
    for d, kernel, h in cases:
        X = rng.normal(size=(3000, d))
        pair = (
            KernelDensityDerivative(0, kernel, h).fit(X),
            KernelDensity(kernel=kernel, bandwidth=h).fit(X),
        )
        ours, theirs = (best_time(lambda e=e, X=X: e.score_samples(X), 2) for e in pair)
        compare(
            f"score_samples, 3,000 x {d}, {kernel}, h = {h}",
            ours,
            "KernelDensity",
            theirs,
        )
    for d in 3, 10:
        X = rng.normal(size=(102_000, d)) + 3 * (rng.random((102_000, 1)) < 0.3)
        fast = KernelDensityDerivative().fit(X[2000:])
        slow = KernelDensityDerivative(bandwidth=fast.bandwidth_, algorithm="exact")
        pair = fast, slow.fit(X[2000:])
        ours, exact = (best_time(partial(e.score_samples, X[:2000]), 2) for e in pair)
        job = f"score_samples, 2,000 on 100,000 x {d}"
        compare(job, ours, 'algorithm="exact"', exact)
    X = rng.normal(size=(10**5, 10))
    seconds = best_time(lambda: KernelDensityDerivative().fit(X), 1)
    table.add("auto, 100,000 x 10", "", duration(seconds), "", "")


def main():
    jobs = {job.__name__: job for job in (accuracy, full_matrix, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=jobs)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=6)
    parser.add_argument("--save", action="store_true", help="update the docs' tables")
    options = parser.parse_args()
    warnings.simplefilter("ignore", BandwidthWarning)
    for name in [options.only] if options.only else jobs:
        jobs[name](options)


if __name__ == "__main__":
    main()
