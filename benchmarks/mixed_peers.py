"""Peers for tables of numbers and categories.

Each takes frames without missing values, whose categories have a categorical dtype.
"""

import numpy as np
import pandas as pd
from scipy.special import logsumexp
from scipy.stats import truncnorm


def as_codes(frame):
    """The frame as floats, and each column's number of levels: 0 for numbers."""
    levels = [len(getattr(dtype, "categories", [])) for dtype in frame.dtypes]
    columns = [
        x.cat.codes if k else x for (_, x), k in zip(frame.items(), levels, strict=True)
    ]
    return np.column_stack(columns).astype(float), np.array(levels)


class Forest:
    """arfpy's adversarial random forest (Watson and others 2023), with its defaults."""

    def __init__(self, frame):
        from arfpy.arf import arf

        vars(np).setdefault("in1d", np.isin)  # arfpy uses it, and numpy has dropped it
        np.random.seed(0)  # noqa: NPY002, as arfpy draws from the global state
        self._frame = frame
        # It looks columns up by position, so for pandas 3 that must be their name.
        numbered = frame.set_axis(range(frame.shape[1]), axis=1).reset_index(drop=True)
        self._forest = arf(numbered, verbose=False)
        self._forest.forde()

    def sample(self, n):
        draws = self._forest.forge(n).set_axis(self._frame.columns, axis=1)
        return draws.astype(self._frame.dtypes)

    def score_samples(self, frame):
        """arfpy has no likelihood. This is the paper's, with smoothed leaves."""
        X, levels = as_codes(self._frame)
        queries = as_codes(frame)[0]
        trees = self._forest.clf.estimators_
        logs = [_tree_log_density(tree, X, levels, queries) for tree in trees]
        return logsumexp(logs, axis=0) - np.log(len(trees))


def _tree_log_density(tree, X, levels, queries):
    """Each leaf has truncated normals and counts, with one row's worth of a prior."""
    low, high = _node_boxes(tree.tree_, X.shape[1])
    leaves, at = tree.apply(X), tree.apply(queries)
    members = (at[:, None] == leaves).astype(float)  # (n_queries, n_rows)
    sizes = members.sum(axis=1)
    with np.errstate(divide="ignore"):
        logs = np.log(sizes / len(X))
    sizes = np.maximum(sizes, 1)
    for k, (x, query) in enumerate(zip(X.T, queries.T, strict=True)):
        start, stop = low[at, k], high[at, k]
        if levels[k]:
            codes = np.arange(levels[k])
            n_possible = np.sum((codes > start[:, None]) & (codes <= stop[:, None]), 1)
            counts = np.sum(members * (query[:, None] == x), axis=1)
            logs += np.log((counts + 1 / n_possible) / (sizes + 1))
            continue
        mean = members @ x / sizes
        squares = np.sum(members * (x - mean[:, None]) ** 2, axis=1)
        prior = np.minimum(x.var(), (stop - start) ** 2 / 12)
        sd = np.sqrt((squares + prior) / sizes)
        ends = (start - mean) / sd, (stop - mean) / sd
        logs += truncnorm.logpdf(query, *ends, mean, sd)
    return np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf)


def _node_boxes(tree, d):
    low, high = (np.full((tree.node_count, d), end) for end in (-np.inf, np.inf))
    for node in range(tree.node_count):  # parents come before their children
        left, right = tree.children_left[node], tree.children_right[node]
        for child, side in (left, high), (right, low):
            if child > node:
                low[child], high[child] = low[node], high[node]
                if left != right:
                    side[child, tree.feature[node]] = tree.threshold[node]
    return low, high


def vine_log_density(train, test):
    """kde1d margins, and Gaussian or local-likelihood pairs."""
    import pyvinecopulib as pv
    from pyvinecopulib.core import Kde1d

    (X, levels), queries = as_codes(train), as_codes(test)[0]
    both = np.vstack([X, queries])
    upper, lower, logs = [], [], 0
    for x, values, count in zip(X.T, both.T, levels, strict=True):
        if count:
            shares = np.bincount(x.astype(int), minlength=count) + 1 / count
            shares /= shares.sum()
            ends = np.cumsum(shares)[values.astype(int)]
            margin = shares[values.astype(int)]
            lower.append(ends - margin)
        else:
            estimate = Kde1d()
            estimate.fit(x.copy())
            ends, margin = estimate.cdf(values.copy()), estimate.pdf(values.copy())
        upper.append(ends)
        logs += np.log(margin + 1e-300)
    U = np.asfortranarray(np.column_stack(upper + lower).clip(1e-10, 1 - 1e-10))
    families = [pv.families.indep, pv.families.gaussian, pv.families.tll]
    copula = pv.Vinecop.from_data(
        np.asfortranarray(U[: len(X)]),
        controls=pv.FitControlsVinecop(family_set=families),
        var_types=["d" if count else "c" for count in levels],
    )
    return (logs + np.log(copula.pdf(U) + 1e-300))[len(X) :]


def statsmodels_log_density(train, test):
    """With its rule of thumb, as its cross-validation takes minutes for one table."""
    from statsmodels.nonparametric.kernel_density import KDEMultivariate

    (X, levels), queries = as_codes(train), as_codes(test)[0]
    kinds = "".join("u" if count else "c" for count in levels)
    estimate = KDEMultivariate(X, kinds, bw="normal_reference")
    # Its rule can give a category a weight past that of no information at all.
    most = np.where(levels, 1 - 1 / np.maximum(levels, 1), np.inf)
    estimate.bw = np.minimum(estimate.bw, most)
    return np.log(np.nan_to_num(estimate.pdf(queries)) + 1e-300)


def with_categories(frame, types):
    """Without the ignored columns, and with a missing category as one more."""
    columns = {}
    for name, kind in types.items():
        x = frame[name]
        if kind == "categorical":
            columns[str(name)] = x.astype(object).map(str).astype("category")
        elif kind != "ignored":
            # Text that is neither a category nor ignored holds dates or times.
            if pd.api.types.infer_dtype(x) == "string":
                x = pd.to_datetime(x, format="mixed", utc=True)
            is_time = x.dtype.kind in "Mm"
            columns[str(name)] = (
                (x - x.min()).dt.total_seconds() if is_time else x.astype(float)
            )
    return pd.DataFrame(columns)
