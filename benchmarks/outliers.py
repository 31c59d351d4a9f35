"""KernelOutlierDetector beside its peers, which get standardised columns.

In a labelled table, the normal rows are the largest class, the second, or the larger
half of the classes. Rows of the other classes are the outliers. The design was chosen
with --tuning, and on the sets of ADBench in --data.
"""

import warnings

import numpy as np
from common import Table, public_suite, run_jobs
from joblib import Parallel, delayed
from labelled import add_by_table, score_tables
from pyod.models.ecod import ECOD
from pyod.models.knn import KNN
from sklearn.ensemble import IsolationForest
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import LocalOutlierFactor, NearestNeighbors
from sklearn.preprocessing import StandardScaler, scale

from skkedd import KernelOutlierDetector

NAMES = ["skkedd", "IsolationForest", "LOF", "kNN", "ECOD"]


def among_the_training_rows(normal, outliers, seed):
    X = np.r_[normal, outliers[: max(round(len(normal) / 19), 2)]]
    scores = (
        KernelOutlierDetector().fit(X).training_scores_,
        IsolationForest(random_state=seed).fit(scale(X)).score_samples(scale(X)),
        LocalOutlierFactor().fit(scale(X)).negative_outlier_factor_,
        -KNN().fit(scale(X)).decision_scores_,
        -ECOD().fit(scale(X)).decision_scores_,
    )
    return [roc_auc_score(np.arange(len(X)) < len(normal), s) for s in scores]


def among_new_rows(normal, outliers, seed):
    train, fresh = np.split(normal, [2 * len(normal) // 3])
    X, standard = np.r_[fresh, outliers], StandardScaler().fit(train).transform
    peers = IsolationForest(random_state=seed), LocalOutlierFactor(novelty=True)
    ours = KernelOutlierDetector(contamination="auto", novelty=True)
    scores = [ours.fit(train).score_samples(X)]
    scores += [peer.fit(standard(train)).score_samples(standard(X)) for peer in peers]
    return [roc_auc_score(np.arange(len(X)) < len(fresh), s) for s in scores]


def areas(X, y):
    classes, counts = np.unique(y, return_counts=True)
    ranked, found = classes[np.argsort(-counts, kind="stable")], []
    choices = [ranked[:1], ranked[1:2], ranked[: (len(ranked) + 1) // 2]]
    for seed, chosen in enumerate(choices * 2):
        rng, is_normal = np.random.default_rng([1, seed]), np.isin(y, chosen)
        both = [rng.permutation(X[rows])[:1000] for rows in (is_normal, ~is_normal)]
        with warnings.catch_warnings(action="ignore"):
            found.append(
                among_the_training_rows(*both, seed) + among_new_rows(*both, seed)
            )
    return np.mean(found, axis=0)


def accuracy(options):
    tables, found = score_tables(areas, options.tuning)
    header = ["table", *NAMES, *(f"{name}, new rows" for name in NAMES[:3])]
    add_by_table(Table("outliers", header, options.save), tables, found)


def suite_areas(X, y):
    standard = scale(X.astype(float))
    forests = (IsolationForest(random_state=seed).fit(standard) for seed in range(5))
    with warnings.catch_warnings(action="ignore"):
        ours = KernelOutlierDetector().fit(X).training_scores_
        local = LocalOutlierFactor().fit(standard).negative_outlier_factor_
    tenth = NearestNeighbors(n_neighbors=10).fit(standard).kneighbors()[0][:, -1]
    return [
        roc_auc_score(y, -ours),
        np.mean([roc_auc_score(y, -each.score_samples(standard)) for each in forests]),
        roc_auc_score(y, tenth),
        roc_auc_score(y, -local),
    ]


def suite(options):
    if sets := public_suite(options, "outliers"):
        found = Parallel(-1)(delayed(suite_areas)(**each) for each in sets.values())
        header = ["set", "skkedd", "IsolationForest", "tenth neighbour", "LOF"]
        table = Table("outliers_suite", header, options.save)
        add_by_table(table, list(sets), np.array(found))


SOURCES = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "lognormal": lambda rng, shape: rng.lognormal(size=shape),
    "correlated": lambda rng, shape: rng.normal(size=shape).cumsum(axis=1),
    "rounded": lambda rng, shape: rng.normal(0, 10, shape).round(),
    "with rare 0/1 columns": lambda rng, shape: np.where(
        np.arange(shape[1]) % 2, rng.random(shape) < 0.01, rng.normal(size=shape)
    ),
}


def flagged_share(source, d, repeats, seed):
    rng = np.random.default_rng([seed, d])
    X, fresh = (SOURCES[source](rng, (n, d)) for n in (300, 2000))
    X = X.repeat(rng.geometric(1 / repeats, len(X)), axis=0)
    return np.mean(KernelOutlierDetector(novelty=True).fit(X).predict(fresh) == -1)


def false_alarms(options):
    dimensions = 1, 5, 20
    header = ["300 rows", *(f"d = {d}" for d in dimensions)]
    table = Table("outliers_rate", header, options.save)
    cases = [(source, 1) for source in SOURCES] + [("normal", 5), ("rounded", 5)]
    for source, repeats in cases:
        shares = (
            np.mean(
                Parallel(-1)(
                    delayed(flagged_share)(source, d, repeats, seed)
                    for seed in range(10)
                )
            )
            for d in dimensions
        )
        name = source + ", each row repeated" * (repeats > 1)
        table.add(name, *(f"{share:.1%}" for share in shares))


if __name__ == "__main__":
    run_jobs(__doc__, suite, accuracy, false_alarms)
