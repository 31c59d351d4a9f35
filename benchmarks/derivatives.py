"""Derivatives in several features: their error, their tests, and their ridges."""

import itertools

import numpy as np
import shapes
from adaptive import quietly
from common import (
    Table,
    available,
    run_jobs,
    run_r,
)
from joblib import Parallel, delayed
from scipy.stats import gmean, norm
from sklearn.mixture import GaussianMixture

from skkedd import (
    SCV,
    AdaptiveKernelDensity,
    ImprovedSheatherJones,
    KernelDensityDerivative,
)
from skkedd.datasets import marron_wand

SIZES = list(itertools.product((2, 5, 10), (500, 3000)))


def generator(options, *keys):
    return np.random.default_rng(sum(keys) if options.tuning else [1, *keys])


def in_parallel(function, cases):
    return np.array(Parallel(-1)(delayed(quietly(function))(*case) for case in cases))


def mixture_by_bic(X):
    sizes = [*range(1, 13), 16, 20, 25, 30]
    fits = (GaussianMixture(k, random_state=0).fit(X) for k in sizes)
    return min(fits, key=lambda fit: fit.bic(X))


def mixture_gradient(mixture, X):
    offsets = X[:, None] - mixture.means_
    shares = mixture.predict_proba(X)
    return -np.einsum("nk,kij,nkj->ni", shares, mixture.precisions_, offsets)


def gradient_case(shape, d, n, rng):
    X = shape(n, d, rng)[0]
    queries, truth = shape(2000, d, rng)
    ours = AdaptiveKernelDensity(1).fit(X)
    peer = mixture_gradient(mixture_by_bic(X), queries)
    errors = [
        np.mean((g - truth) ** 2) for g in (ours.log_density_gradient(queries), peer)
    ]
    lead = np.log(ours.evaluate(queries, 0)).mean()
    lead -= AdaptiveKernelDensity().fit(X).score_samples(queries).mean()
    return errors[0] / errors[1], lead


def gradients(options):
    """The Fisher divergence on new rows, over that of a mixture chosen by BIC."""
    header = ["density", "error ratio", "worst", "ahead on", "log-density over order 0"]
    table = Table("derivatives_gradient", header, options.save)

    def add(name, found):
        ratios, leads = found.T
        figures = (
            f"{gmean(ratios):.2f}",
            f"{ratios.max():.2f}",
            f"{np.mean(ratios < 1):.0%}",
        )
        table.add(name, *figures, f"{leads.mean():+.3f}")

    for name, group in ("no mixture", shapes.OTHERS), ("mixtures", shapes.MIXTURES):
        found = []
        for shape in group:
            cases = [(shape, d, n, generator(options, d, n)) for d, n in SIZES]
            found.append(in_parallel(gradient_case, cases))
            add(shape.__name__.replace("_", " "), found[-1])
        add(f"**all: {name}**", np.concatenate(found))


@quietly
def selectors(options):
    """Bandwidths over those of the peers."""
    header = ["selector", "peer", "median", "least", "greatest"]
    table = Table("derivatives_selectors", header, options.save)

    def add(name, peer, ratios):
        table.add(name, peer, *(f"{q:.2f}" for q in np.quantile(ratios, [0.5, 0, 1])))

    columns = [marron_wand(k).sample(n, k) for k in range(1, 11) for n in (200, 2000)]
    if available("R:ks"):
        add(
            "SCV",
            "ks::hscv",
            [SCV().select(x) / run_r("hscv(x)", x, "ks") for x in columns],
        )
        ratios = []
        for shape, d, r in itertools.product(
            shapes.MIXTURES + shapes.OTHERS, (2, 3), (0, 1)
        ):
            X = shape(400, d, generator(options, d))[0]
            peer = run_r(f"Hscv(X, deriv.order={r})", X, "ks").reshape(d, d)
            ours = KernelDensityDerivative(r, bandwidth="scv", covariance_type="full")
            ratio = np.linalg.det(ours.fit(X).bandwidth_matrix_) / np.linalg.det(peer)
            ratios.append(ratio ** (0.5 / d))
        add("SCV, full matrix", "ks::Hscv", ratios)
    if available("KDEpy"):
        from KDEpy.bw_selection import improved_sheather_jones

        # KDEpy solves on a padded grid, but scales its result by the unpadded range.
        ratios = [
            ImprovedSheatherJones().select(x)
            / (improved_sheather_jones(x[:, None]) * max(1 + 12 / np.ptp(x), 2))
            for x in columns
        ]
        add("ImprovedSheatherJones", "KDEpy, rescaled", ratios)


def draws(kind, draw, rng):
    """Rows and their weights, from a function that gives so many independent rows."""
    X = draw(1500)
    if kind == "weights":
        return X, rng.lognormal(0, 0.7, len(X))
    if kind == "copies":
        return np.repeat(X, 1 + rng.poisson(1.5, len(X)), axis=0), None
    return (np.floor(X * 50) + 0.5) / 50 if kind == "rounded" else X, None


def level_case(kind, d, seed):
    rng = np.random.default_rng(seed)
    queries = np.random.default_rng(0).random((300, d))
    X, weights = draws(kind, lambda n: rng.random((n, d)), rng)
    flat = KernelDensityDerivative(bandwidth=0.04 * d, bounds=(0, 1))
    flat.fit(X, sample_weight=weights)
    found = [
        flat.significant_slope(queries).any(),
        flat.significant_curvature(queries).any(),
    ]

    h = 0.15 * d
    queries = 4 * queries - 2
    X, weights = draws(kind, lambda n: rng.normal(size=(n, d)), rng)
    density = norm.pdf(queries).prod(axis=1)
    for order, truth in enumerate([density, -queries * density[:, None]]):
        bell = KernelDensityDerivative(order, bandwidth=h).fit(X, sample_weight=weights)
        for simultaneous in False, True:
            lower, upper = bell.confidence_band(
                queries, simultaneous=simultaneous, random_state=0
            )
            is_missed = (truth < lower) | (truth > upper)
            found.append(is_missed.any() if simultaneous else is_missed.mean())
    return found


def levels(options):
    """How often each errs at the level 0.95, in 200 samples of 1,500 rows."""
    header = ["rows", "features", "slope", "curvature"]
    header += [
        f"band, {a}, {b}" for a in ("density", "gradient") for b in ("each", "all")
    ]
    table = Table("derivatives_levels", header, options.save)
    for kind, d in [
        ("plain", 2),
        ("plain", 3),
        ("weights", 2),
        ("copies", 2),
        ("rounded", 2),
    ]:
        rates = in_parallel(level_case, [(kind, d, k) for k in range(200)]).mean(axis=0)
        table.add(kind, d, *(f"{rate:.1%}" for rate in rates))


if __name__ == "__main__":
    run_jobs(__doc__, gradients, selectors, levels)
