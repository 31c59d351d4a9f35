"""KernelDensityClassifier beside its peers, which get standardised columns.

The design was chosen with --tuning, which leaves out the tables that are held out.
"""

import warnings

import numpy as np
import real_data
from adaptive import quietly
from common import Table, run_jobs
from joblib import Parallel, delayed
from labelled import add_by_table, score_tables
from regression import with_noise
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.discriminant_analysis import (
    LinearDiscriminantAnalysis,
    QuadraticDiscriminantAnalysis,
)
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold, StratifiedKFold
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import SVC
from tabular import all_tables

from skkedd import KernelDensityClassifier

PEERS = {
    "LDA": LinearDiscriminantAnalysis(),
    # Without shrinkage it refuses constant columns and small classes.
    "QDA": QuadraticDiscriminantAnalysis(solver="eigen", shrinkage=0.05, tol=0),
    "5-NN": KNeighborsClassifier(),
    "naive Bayes": GaussianNB(),
    "SVC": CalibratedClassifierCV(
        SVC(), cv=KFold(5, shuffle=True, random_state=0), ensemble=False
    ),
    "boosting": HistGradientBoostingClassifier(random_state=0),
}
MODELS = {"skkedd": KernelDensityClassifier()} | {
    name: make_pipeline(StandardScaler(), peer) for name, peer in PEERS.items()
}


def scores(X, y):
    """Accuracy and Brier score of each model, by 5-fold cross-validation."""
    # QDA and the calibration of SVC need 5 rows of each class to train on.
    classes, counts = np.unique(y, return_counts=True)
    is_common = np.isin(y, classes[counts >= 7])
    X, y = X[is_common], np.unique(y[is_common], return_inverse=True)[1]
    found, truth = [], np.eye(y.max() + 1)[y]
    for model in MODELS.values():
        chances = np.empty(truth.shape)
        for train, test in StratifiedKFold(5, shuffle=True, random_state=1).split(X, y):
            with warnings.catch_warnings(action="ignore"):
                fitted = clone(model).fit(X[train], y[train])
                chances[test] = fitted.predict_proba(X[test])
        brier = np.sum((chances - truth) ** 2, axis=1).mean()
        found.append((np.mean(chances.argmax(axis=1) == y), brier))
    return found


def accuracy(options):
    tables, found = score_tables(scores, options.tuning)
    for k, name in enumerate(("accuracy", "brier")):
        table = Table(f"classification_{name}", ["table", *MODELS], options.save)
        add_by_table(table, tables, found[..., k])


@real_data.memory.cache
@quietly
def frame_problems():
    """X as it comes, and a random column of 2 to 10 labels, from held-out tables."""
    found = []
    for name, frame in all_tables().items():
        labels = frame.select_dtypes(exclude="number")
        is_usable = labels.nunique().between(2, 10) & (labels.count() >= 300)
        if real_data.is_for_tuning(name) or not is_usable.any() or frame.shape[1] < 4:
            continue
        rng = np.random.default_rng(list(name.encode()))
        target = rng.choice(labels.columns[is_usable])
        frame = frame.dropna(subset=target).replace([np.inf, -np.inf], np.nan)
        y = frame.pop(target).astype(str).to_numpy(str)
        frame = frame.drop(columns=labels.columns[labels.nunique() > 200]).iloc[:, :15]
        X = frame.astype({k: "category" for k in frame if k in labels})
        found.append((X.reset_index(drop=True), y))
    return found


@quietly
def on_halves(model, X, y):
    chances = clone(model).fit(X[::2], y[::2]).predict_proba(X[1::2])
    truth = y[1::2, None] == np.unique(y[::2])
    is_right = truth[np.arange(len(truth)), chances.argmax(axis=1)]
    return is_right.mean(), np.sum((chances - truth) ** 2, axis=1).mean()


def frames(options):
    tables = frame_problems()
    noisy = [(with_noise(X), y) for X, y in tables]
    by_kind = make_column_transformer(
        (
            OneHotEncoder(handle_unknown="ignore", sparse_output=False),
            make_column_selector(dtype_include="category"),
        ),
        remainder=make_pipeline(SimpleImputer(add_indicator=True), StandardScaler()),
    )
    header = [f"{len(tables)} frames", "accuracy", "Brier score"]
    table = Table("classification_frames", header, options.save)
    for name, model, data in (
        ("skkedd", MODELS["skkedd"], tables),
        ("skkedd, with 20 columns of noise", MODELS["skkedd"], noisy),
        ("boosting", PEERS["boosting"], tables),
        ("boosting, with 20 columns of noise", PEERS["boosting"], noisy),
        ("logistic regression", make_pipeline(by_kind, LogisticRegression()), tables),
    ):
        found = Parallel(-1)(delayed(on_halves)(model, *pair) for pair in data)
        table.add(name, *(f"{value:.3f}" for value in np.mean(found, axis=0)))


if __name__ == "__main__":
    run_jobs(__doc__, accuracy, frames)
