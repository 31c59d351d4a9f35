"""ModeClustering beside its peers, on labelled tables. Peers get standardised columns.

--tuning leaves out the tables with a star, whose classes mostly overlap.
"""

import warnings
from itertools import product

import numpy as np
from common import Table, available, public_suite, run_jobs
from joblib import Parallel, delayed
from labelled import PUBLIC, bundled_tables, public_tables
from real_data import memory
from sklearn import datasets
from sklearn.cluster import HDBSCAN, MeanShift
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture
from sklearn.preprocessing import scale

from skkedd import ModeClustering

STARRED = {"leafshape", "cuckoos", "Auto", "stars", "mpg", "urine"}


def labelled_tables():
    yield from bundled_tables()
    X, y = datasets.load_digits(return_X_y=True)
    yield "digits, 20 components", (PCA(20, random_state=0).fit_transform(X), y)
    yield from public_tables(PUBLIC)
    yield "blobs in 20-D", datasets.make_blobs(300, 20, centers=4, random_state=0)
    yield "moons", datasets.make_moons(600, noise=0.08, random_state=0)
    yield "circles", datasets.make_circles(800, noise=0.06, factor=0.4, random_state=0)
    spreads = [0.5, 1.0, 2.5]
    yield (
        "unlike blobs",
        datasets.make_blobs(900, 3, cluster_std=spreads, random_state=1),
    )


def mixture_labels(X):
    fits = [GaussianMixture(k, random_state=0).fit(X) for k in range(1, 11)]
    return min(fits, key=lambda fit: fit.bic(X)).predict(X)


@memory.cache
def peers(X):
    X = scale(X)
    with warnings.catch_warnings(action="ignore"):
        return HDBSCAN().fit_predict(X), MeanShift().fit_predict(X), mixture_labels(X)


def indices(X, y):
    found = ModeClustering().fit_predict(X), *peers(X)
    return [adjusted_rand_score(y, labels) for labels in found]


def accuracy(options):
    tables = {
        k: v for k, v in labelled_tables() if not (options.tuning and k in STARRED)
    }
    found = np.array(Parallel(-1)(delayed(indices)(*pair) for pair in tables.values()))
    header = ["table", "ModeClustering", "HDBSCAN", "MeanShift", "mixture by BIC"]
    table = Table("clustering", header, options.save)
    is_starred = np.array([name in STARRED for name in tables])
    rows = {"mean": found.mean(axis=0)}
    if not options.tuning:
        rows["mean of those with a *"] = found[is_starred].mean(axis=0)
    for name, row in (rows | dict(zip(tables, found, strict=True))).items():
        table.add(name + " *" * (name in STARRED), *(f"{v:.2f}" for v in row))


def suite_indices(X, labellings):
    from fast_hdbscan import PLSCAN

    X = X.astype(float)
    with warnings.catch_warnings(action="ignore"):
        models = ModeClustering(), HDBSCAN(min_cluster_size=15, copy=True), PLSCAN()
        found = [model.fit_predict(X) for model in models]
    return [
        max(adjusted_rand_score(y[y > 0], labels[y > 0]) for y in labellings)
        for labels in found
    ]


def suite(options):
    """Gagolewski's. A file has X, and a row of labels for each labelling."""
    sets = public_suite(options, "clusters")
    if not sets or not available("fast_hdbscan"):
        return
    found = np.array(
        [suite_indices(each["X"], each["labels"]) for each in sets.values()]
    )
    batteries = np.array([name.split("-")[0] for name in sets])
    header = ["sets", "ModeClustering", "HDBSCAN", "PLSCAN"]
    table = Table("clustering_suite", header, options.save)
    for name in "all", *np.unique(batteries):
        rows = found if name == "all" else found[batteries == name]
        table.add(f"{name}, {len(rows)}", *(f"{v:.2f}" for v in rows.mean(axis=0)))


def cloud_is_split(kind, d, correlation, n, seed):
    rng = np.random.default_rng([seed, d, n])
    shared, own = rng.normal(size=(n, 1)), rng.normal(size=(n, d))
    X = correlation**0.5 * shared + (1 - correlation) ** 0.5 * own
    if kind == "t(5)":
        X /= np.sqrt(rng.chisquare(5, (n, 1)))
    if kind == "skewed":
        X = np.exp(X / 2)
    if kind == "uniform":
        X = correlation**0.5 * rng.random((n, 1)) + (
            1 - correlation
        ) ** 0.5 * rng.random((n, d))
    return ModeClustering().fit_predict(X).any()


def one_cloud(options):
    dimensions, correlations = (1, 2, 10, 100), (0, 0.9, 0.999)
    header = ["single clouds that are split", *(f"d = {d}" for d in dimensions)]
    table = Table("clustering_one_cloud", header, options.save)
    cases = list(product(correlations, (100, 300, 1000), range(5)))
    for kind in ("normal", "t(5)", "uniform", "skewed"):
        shares = (
            np.mean(Parallel(-1)(delayed(cloud_is_split)(kind, d, *c) for c in cases))
            for d in dimensions
        )
        table.add(f"{kind}, of {len(cases)}", *(f"{share:.0%}" for share in shares))


if __name__ == "__main__":
    run_jobs(__doc__, suite, accuracy, one_cloud)
