"""ConditionalKernelDensity beside other regressors of quantiles, on real tables.

The design was chosen with --tuning, which uses the other half of the tables.
"""

import numpy as np
import pandas as pd
import real_data
from adaptive import quietly
from common import Table, run_jobs
from joblib import Parallel, delayed
from quantile_peers import PEERS
from tabular import all_tables

from skkedd import ConditionalKernelDensity, TabularKernelDensity

LEVELS = np.linspace(0.05, 0.95, 10)


@real_data.memory.cache
@quietly
def problems():
    """By name, X and y. The latter is a random numeric column of over 15 values."""
    found = {}
    shapes = set()  # several packages ship the same data
    for name, frame in all_tables().items():
        frame = frame.replace([np.inf, -np.inf], np.nan)
        types = TabularKernelDensity().fit(frame[:1000]).column_types_
        frame = frame[[k for k in frame if types[k] != "ignored"][:16]]
        numbers = frame.select_dtypes("number")
        targets = numbers.columns[(numbers.nunique() > 15) & (numbers.count() >= 300)]
        shape = tuple(sorted(frame.nunique()))
        if frame.shape[1] < 3 or not len(targets) or shape in shapes:
            continue
        shapes.add(shape)
        target = np.random.default_rng(list(name.encode())).choice(targets)
        frame = frame.dropna(subset=target).reset_index(drop=True)
        frame = frame.astype({k: "category" for k in frame if k not in numbers})
        found[name] = frame.drop(columns=target), frame[target].to_numpy(float)
    return found


def pinball(y, quantiles):
    errors = y[:, None] - quantiles
    return np.maximum(LEVELS * errors, (LEVELS - 1) * errors).mean()


@real_data.memory.cache
@quietly
def peers_on(X, y):
    halves = X[::2], y[::2], X[1::2]
    return [pinball(y[1::2], peer(*halves, LEVELS)) for peer in PEERS.values()]


@quietly
def ours(train, y, test, levels):
    return ConditionalKernelDensity().fit(train, y).predict_quantiles(test, levels)


def loss_and_coverage(X, y):
    quantiles = ours(X[::2], y[::2], X[1::2], LEVELS)
    y = y[1::2]
    covered = (quantiles[:, 0] <= y) & (y <= quantiles[:, -1])
    # A y that is foretold exactly has no loss, and no ratio.
    return pinball(y, quantiles) + 1e-9 * y.std(), covered.mean()


def has_ties(y):
    return np.all(y % 1 == 0) or np.unique(y, return_counts=True)[1].max() > len(y) / 50


def with_noise(X):
    noise = np.random.default_rng(0).normal(size=(len(X), 20))
    return X.join(pd.DataFrame(noise).add_prefix("noise "))


def chosen(options):
    tables = problems().items()
    return [v for k, v in tables if real_data.is_for_tuning(k) == options.tuning]


def mean_ratio(ratios):
    """Geometric, and limited, as an exact relation has a loss of next to nothing."""
    return np.exp(np.log(np.clip(ratios, 0.5, 2)).mean())


def accuracy(options):
    tables = chosen(options)
    theirs = np.array(Parallel(-1)(delayed(peers_on)(*pair) for pair in tables))
    found = Parallel(-1)(delayed(loss_and_coverage)(*pair) for pair in tables)
    losses, covered = np.transpose(found)
    header = ["our loss over theirs, mean", "median", "skkedd is better on"]
    table = Table("regression", [f"{len(tables)} tables", *header], options.save)
    for name, ratios in zip(PEERS, losses / theirs.T, strict=True):
        figures = f"{mean_ratio(ratios):.2f}", f"{np.median(ratios):.2f}"
        table.add(name, *figures, f"{np.mean(ratios < 1):.0%}")

    noisy = Parallel(-1)(
        delayed(loss_and_coverage)(with_noise(X), y) for X, y in tables[::2]
    )
    ratios = np.array(noisy)[:, 0] / losses[::2]
    is_tied = np.array([has_ties(y) for _, y in tables])
    table = Table("regression_checks", ["", "mean", "median"], options.save)
    for name, shares in (
        (f"in the 90% interval, {np.sum(~is_tied)} continuous y", covered[~is_tied]),
        (f"the same, {is_tied.sum()} y that are whole or often tie", covered[is_tied]),
    ):
        table.add(name, f"{shares.mean():.1%}", f"{np.median(shares):.1%}")
    more = f"{mean_ratio(ratios) - 1:.1%}", f"{np.median(ratios) - 1:.1%}"
    table.add("more loss with 20 columns of noise, on every second table", *more)


if __name__ == "__main__":
    run_jobs(__doc__, accuracy)
