"""KernelDensityImputer beside scikit-learn's imputers, on real tables.

The peers get standardised numbers. Labels are given once as 0/1 columns and once as
integers, and on each table the better result counts.
Constants were tuned with --tuning, which uses the other half of the tables.
"""

import warnings

import numpy as np
import pandas as pd
from common import Table, run_jobs
from joblib import Parallel, delayed
from real_data import memory
from sklearn.ensemble import RandomForestRegressor
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer
from tabular import tables_of

import skkedd

PEERS = {
    "IterativeImputer": IterativeImputer,
    "KNNImputer": KNNImputer,
    "forests in IterativeImputer": lambda: IterativeImputer(
        RandomForestRegressor(50, min_samples_leaf=3, random_state=0), max_iter=4
    ),
}


def mixed_tables(options, n_rows=500):
    """Complete rows of up to 10 columns: two measurements or more, and a label."""
    by_shape = {}  # several packages ship the same data
    for frame in tables_of(options).values():
        frame = frame.replace([np.inf, -np.inf], np.nan)
        frame = frame.loc[:, frame.isna().mean() < 0.1].dropna()[:n_rows]
        counts = frame.nunique()
        is_number = frame.columns.isin(frame.select_dtypes("number").columns)
        is_key = (counts == len(frame)) & (frame.dtypes == "int64")
        frame = frame.loc[:, (counts > 1) & ~is_key & (is_number | (counts <= 8))]
        numbers = frame.iloc[:, :10].select_dtypes("number").astype(float)
        labels = frame.iloc[:, :10].drop(columns=numbers.columns).astype(str)
        if len(frame) == n_rows and (numbers.nunique() > 15).sum() > 1 and labels.size:
            key = frame.shape, tuple(numbers.nunique())
            by_shape[key] = numbers.join(labels).reset_index(drop=True)
    return list(by_shape.values())


def with_hidden_cells(frame):
    return frame.mask(np.random.default_rng(0).random(frame.shape) < 1 / 6)


@memory.cache
def filled_by_peer(name, gappy, as_integers):
    numbers = gappy.select_dtypes("number")
    scales = numbers.std().replace(0, 1)
    blocks, levels = [(numbers - numbers.mean()) / scales], {}
    for k, x in gappy.drop(columns=numbers.columns).items():
        flags = pd.get_dummies(x).astype(float).mask(x.isna(), axis=0)
        levels[k], codes = flags.columns, np.arange(flags.shape[1])[:, None]
        blocks.append(flags.to_numpy() @ codes if as_integers else flags)
    with warnings.catch_warnings(action="ignore"):
        X = PEERS[name]().fit_transform(np.hstack(blocks))
    standard, *parts = np.hsplit(X, np.cumsum([each.shape[1] for each in blocks])[:-1])
    filled = pd.DataFrame(standard, columns=numbers.columns) * scales + numbers.mean()
    for (k, names), part in zip(levels.items(), parts, strict=True):
        chances = -np.abs(part - np.arange(len(names))) if as_integers else part
        filled[k] = names[chances.argmax(axis=1)]
    return filled


def errors(frame, gappy, filled):
    """In deviations for the measurements, and the share of labels that are right."""
    numbers = frame.select_dtypes("number")
    labels = frame.columns.difference(numbers.columns)
    numbers = numbers.loc[:, numbers.nunique() > 10]
    misses = (filled[numbers.columns] - numbers) / numbers.std()
    misses = misses.to_numpy()[gappy[numbers.columns].isna()]
    are_right = (filled[labels] == frame[labels]).to_numpy()[gappy[labels].isna()]
    return np.sqrt(np.mean(misses**2)), are_right.mean()


def compare(frame):
    gappy = with_hidden_cells(frame)
    with warnings.catch_warnings(action="ignore"):
        ours = skkedd.KernelDensityImputer().fit_transform(gappy)
    found = [errors(frame, gappy, ours)]
    for name in PEERS:
        both = (filled_by_peer(name, gappy, flag) for flag in (False, True))
        misses, right = np.transpose([errors(frame, gappy, each) for each in both])
        found.append((misses.min(), right.max()))
    return found


def accuracy(options):
    frames = mixed_tables(options)
    misses, right = np.transpose(Parallel(-1)(map(delayed(compare), frames)))
    header = ["our error over theirs", "ours is lower on", "labels that are right"]
    table = Table("imputation", [f"{len(frames)} tables", *header], options.save)
    table.add("skkedd", "", "", f"{right[0].mean():.1%}")
    for name, theirs, share in zip(PEERS, misses[1:], right[1:], strict=True):
        ratios = misses[0] / theirs
        ratio = np.exp(np.log(ratios).mean())
        table.add(
            name, f"{ratio:.3f}", f"{np.mean(ratios < 1):.0%}", f"{share.mean():.1%}"
        )


if __name__ == "__main__":
    run_jobs(__doc__, accuracy)
