"""two_sample_test beside three peers, on halves of real tables with a planted change.

Constants were tuned with --tuning, which uses the other half of the tables.
"""

import warnings

import numpy as np
import pandas as pd
from common import Table, run_jobs
from imputation import mixed_tables
from joblib import Parallel, delayed
from real_data import memory
from scipy.spatial.distance import pdist, squareform
from scipy.stats import chi2_contingency, ks_2samp, mannwhitneyu
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import scale

from skkedd import two_sample_test

LEVEL = 0.05
# From a column x, whether each row is in a subgroup, and a generator.
CHANGES = {
    "a shift of 0.2 deviations": lambda x, group, rng: x + 0.2 * x.std(),
    "1.3 times the spread": lambda x, group, rng: x.mean() + 1.3 * (x - x.mean()),
    "a broken relation": lambda x, group, rng: rng.permutation(x),
    "a shift in one subgroup": lambda x, group, rng: x + 0.6 * x.std() * group,
    "a spike of 8% of the rows": lambda x, group, rng: np.where(
        rng.random(len(x)) < 0.08, rng.choice(x), x
    ),
}
PEERS = ["Kolmogorov-Smirnov and χ²", "MMD", "forest"]


def samples(frame, change, seed, n_first=250):
    """The column is first spread over its rounding, which would betray a change."""
    rng = np.random.default_rng([seed, len(change or "")])
    frame = frame.iloc[rng.permutation(len(frame))].reset_index(drop=True)
    if change:
        numbers = frame.select_dtypes("number")
        name = rng.choice(numbers.columns[numbers.nunique() > 15])
        step = np.median(np.diff(np.unique(frame[name])))
        x = frame[name].to_numpy() + step * rng.uniform(-0.5, 0.5, len(frame))
        label = frame.drop(columns=numbers.columns).iloc[n_first:, 0]
        group = (label == rng.choice(label)).to_numpy()
        frame[name] = np.append(x[:n_first], CHANGES[change](x[n_first:], group, rng))
    return frame[:n_first], frame[n_first:]


@memory.cache
def peer_pvalues(X, Y):
    pooled, is_first = pd.concat([X, Y]), np.arange(len(X) + len(Y)) < len(X)
    by_column = [
        ks_2samp(X[k], Y[k]).pvalue
        if x.dtype == float
        else chi2_contingency(pd.crosstab(x.to_numpy(), is_first)).pvalue
        for k, x in pooled.items()
    ]
    Z = scale(pd.get_dummies(pooled).to_numpy(float))
    squares = pdist(Z, "sqeuclidean")
    kernel = np.exp(-squareform(squares) / (2 * np.median(squares)))
    signs = np.tile(is_first - is_first.mean(), (500, 1))
    signs[1:] = np.random.default_rng(0).permuted(signs[1:], axis=1)
    mmd = np.sum(signs @ kernel * signs, axis=1)
    train, test, known, truth = train_test_split(
        Z, is_first, test_size=0.5, stratify=is_first, random_state=0
    )
    votes = RandomForestClassifier(random_state=0).fit(train, known).predict_proba(test)
    forest = mannwhitneyu(votes[truth, 1], votes[~truth, 1], alternative="greater")
    return min(by_column) * len(by_column), np.mean(mmd >= mmd[0]), forest.pvalue


def pvalues(frame, change, seed):
    X, Y = samples(frame, change, seed)
    with warnings.catch_warnings(action="ignore"):
        return two_sample_test(X, Y, random_state=seed).pvalue, *peer_pvalues(X, Y)


def power(options):
    frames = mixed_tables(options)
    table = Table(
        "two_sample", [f"{len(frames)} tables", "skkedd", *PEERS], options.save
    )
    shares = {}
    for change in [*CHANGES, None]:
        jobs = (delayed(pvalues)(f, change, seed) for f in frames for seed in range(3))
        shares[change] = np.mean(np.array(Parallel(-1)(jobs)) <= LEVEL, axis=0)
    no_change = shares.pop(None)
    shares |= {"mean": np.mean(list(shares.values()), axis=0), "no change": no_change}
    for name, row in shares.items():
        table.add(name, *(f"{share:.0%}" for share in row))


if __name__ == "__main__":
    run_jobs(__doc__, power)
