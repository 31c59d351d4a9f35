"""TabularKernelDensity on real tables as they come, and beside its peers.

Constants were tuned with --tuning, which uses the other half of the tables.
"""

import numpy as np
import pandas as pd
import real_data
from adaptive import mean_score, quietly
from common import Table, run_jobs
from joblib import Parallel, delayed
from mixed_peers import (
    Forest,
    statsmodels_log_density,
    vine_log_density,
    with_categories,
)
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.model_selection import StratifiedKFold, cross_val_score

from skkedd import TabularKernelDensity

PEERS = ("adversarial forest", "vine copula", "KDEMultivariate")


@real_data.memory.cache
def all_tables():
    """By name, up to 2,000 rows of each table with 300 or more, and 2 to 60 columns."""
    found = {}
    for name, frame in real_data.frames():
        if len(frame) >= 300 and 2 <= frame.shape[1] <= 60:
            rows = np.random.default_rng(0).permutation(len(frame))[:2000]
            found[name] = frame.iloc[rows].reset_index(drop=True)
    return found


def tables_of(options):
    tables = all_tables().items()
    return {k: v for k, v in tables if real_data.is_for_tuning(k) == options.tuning}


def are_valid(draws, train, types):
    used = [name for name, kind in types.items() if kind != "ignored"]
    draws, train = draws[used], train[used]
    numbers = train.select_dtypes("number")
    categories = [name for name in used if types[name] == "categorical"]
    whole = [name for name in numbers if types[name] == "integer"]
    return (
        draws.dtypes.astype(str).equals(train.dtypes.astype(str))
        and draws.notna().all(axis=None)
        and all(draws[name].isin(train[name]).all() for name in categories)
        and (draws[whole] % 1 == 0).all(axis=None)
        and (draws[numbers.columns[numbers.min() >= 0]] >= 0).all(axis=None)
    )


def share_of_copies(rows, train):
    known = set(map(tuple, train.to_numpy(object)))
    return np.mean([tuple(row) in known for row in rows.to_numpy(object)])


@quietly
def checks(frame):
    """Whether scores are finite, whether draws are valid, and the excess of copies."""
    train, test = frame[::2], frame[1::2]
    density = TabularKernelDensity().fit(train)
    draws = density.sample(2000, random_state=0)
    types = density.column_types_
    used = [name for name, kind in types.items() if kind != "ignored"]
    complete = test[used].dropna()
    copies = share_of_copies(draws[used], train[used])
    copies -= share_of_copies(complete, train[used]) if len(complete) else 0
    is_finite = np.isfinite(density.score_samples(test)).all()
    return is_finite, are_valid(draws, train, types), copies


def validity(options):
    tables = tables_of(options) if options.tuning else all_tables()
    finite, valid, copies = np.transpose(
        Parallel(-1)(map(delayed(checks), tables.values()))
    )
    table = Table(
        "tabular_validity", [f"of {len(tables)} tables", "share"], options.save
    )
    table.add("fit, and score all held-out rows finitely", f"{finite.mean():.1%}")
    table.add("give valid draws", f"{valid.mean():.1%}")
    table.add("copy within 2 points of held-out rows", f"{np.mean(copies <= 0.02):.1%}")
    table.add("mean excess of copies, in points", f"{100 * copies.mean():.1f}")
    return dict(zip(tables, zip(finite, valid, copies, strict=True), strict=True))


@real_data.memory.cache
@quietly
def for_peers(frame):
    """The first 15 columns that are modelled. Peers need the numbers' gaps filled."""
    types = TabularKernelDensity().fit(frame[::2]).column_types_
    frame = frame.replace([np.inf, -np.inf], np.nan)
    rng = np.random.default_rng(0)
    for name, x in frame.items():
        if types[name] != "categorical" and x.notna().any():
            frame.loc[x.isna(), name] = rng.choice(x.dropna(), x.isna().sum())
    frame = with_categories(frame, types)
    return frame.loc[:, frame[::2].nunique() > 1].iloc[:, :15]


def without_ties(frame):
    """Numbers are spread over their rounding, so that all scores are densities."""
    rng = np.random.default_rng(0)
    frame = frame.copy()
    for name, x in frame.select_dtypes("number").items():
        x = x + np.median(np.diff(np.unique(x))) * rng.uniform(-0.5, 0.5, len(x))
        frame[name] = (x - x.mean()) / x.std()
    return frame


def separation(draws, rows):
    """The AUC with which boosting tells draws from real rows; 0.5 is a coin."""
    both = pd.concat([draws.astype(rows.dtypes), rows])  # with the same categories
    for name, x in both.select_dtypes("category").items():
        both[name] = x if len(x.cat.categories) < 256 else x.cat.codes
    is_drawn = np.arange(len(both)) < len(draws)
    booster = HistGradientBoostingClassifier(max_iter=50, random_state=0)
    folds = StratifiedKFold(3, shuffle=True, random_state=0)
    return cross_val_score(booster, both, is_drawn, cv=folds, scoring="roc_auc").mean()


@real_data.memory.cache
@quietly
def peers_on(frame):
    smooth = without_ties(frame)
    train, test = smooth[::2], smooth[1::2]
    logs = [
        Forest(train).score_samples(test),
        vine_log_density(train, test),
        statsmodels_log_density(train, test),
    ]
    auc = separation(Forest(frame[::2]).sample(len(test)), frame[1::2])
    return [mean_score(each, frame.shape[1]) for each in logs], auc


@quietly
def against_peers(frame):
    """The gains in log-likelihood over each peer, our AUC, and the forest's."""
    scores, forest_auc = peers_on(frame)
    types = dict.fromkeys(frame.select_dtypes("category"), "categorical")
    density = TabularKernelDensity(column_types=types)
    smooth = without_ties(frame)
    logs = density.fit(smooth[::2]).score_samples(smooth[1::2])
    types |= dict.fromkeys(frame.select_dtypes("number"), "continuous")
    draws = density.set_params(column_types=types).fit(frame[::2]).sample(len(logs), 0)
    gains = mean_score(logs, frame.shape[1]) - np.array(scores)
    return *gains, separation(draws, frame[1::2]), forest_auc


def peers(options):
    """On every third table, as the peers take a while."""
    chosen = {k: for_peers(v) for k, v in list(tables_of(options).items())[::3]}
    chosen = {k: v for k, v in chosen.items() if v.shape[1] > 1}
    found = np.array(Parallel(-1)(map(delayed(against_peers), chosen.values())))
    header = [f"{len(found)} tables", "skkedd is better on", "median difference"]
    table = Table("tabular_peers", header, options.save)
    for name, gains in zip(PEERS, found.T, strict=False):
        shares = f"{np.mean(gains > 0):.0%}", f"{np.median(gains):.2f}"
        table.add(f"log-likelihood, against the {name}", *shares)
    ours, theirs = found.T[-2:]
    medians = f"{np.median(ours):.2f} against {np.median(theirs):.2f}"
    table.add(
        "AUC of draws, against the forest's", f"{np.mean(ours < theirs):.0%}", medians
    )
    return dict(zip(chosen, found, strict=True))


if __name__ == "__main__":
    run_jobs(__doc__, validity, peers)
