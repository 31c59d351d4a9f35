"""TabularKernelDensity on real tables as they come, and beside its peers.

Constants were tuned with --tuning, which uses the other half of the tables.
"""

from functools import partial

import numpy as np
import pandas as pd
import real_data
from adaptive import mean_score, quietly
from common import Table, best_time, duration, run_jobs
from joblib import Parallel, delayed
from mixed_peers import (
    Forest,
    statsmodels_log_density,
    vine_log_density,
    with_categories,
)
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.model_selection import StratifiedKFold, cross_val_score

from skkedd import AdaptiveKernelDensity, TabularKernelDensity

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
        draws.dtypes.equals(train.dtypes)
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
    both = pd.concat([draws, rows])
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


@quietly
def gain_over_adaptive(X):
    """Ties are broken, as a point mass's probability is no density."""
    X = without_ties(pd.DataFrame(X)).to_numpy() * X.std(axis=0) + X.mean(axis=0)
    train, test = real_data.halves(X, 800)
    log_volume = np.log(train.std(axis=0)).sum()
    tabular, adaptive = (
        mean_score(kind().fit(train).score_samples(test) + log_volume, X.shape[1])
        for kind in (TabularKernelDensity, AdaptiveKernelDensity)
    )
    return tabular - adaptive


def continuous(options):
    tables = real_data.continuous_tables()
    samples = [X for k, X in tables if real_data.is_for_tuning(k) == options.tuning]
    gains = np.array(Parallel(-1)(map(delayed(gain_over_adaptive), samples)))
    header = [f"{len(gains)} continuous tables", "mean", "median", "least", "greatest"]
    table = Table("tabular_continuous", header, options.save)
    figures = gains.mean(), np.median(gains), gains.min(), gains.max()
    table.add("gain over AdaptiveKernelDensity", *(f"{v:z.2f}" for v in figures))


@quietly
def speed(options):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(5000, 15)) @ rng.normal(size=(15, 15)) / 4
    X += rng.normal(size=(4, 15))[rng.integers(4, size=5000)]
    X[:, :3] = np.exp(X[:, :3] / 2)
    frame = pd.DataFrame(X).rename(columns=str)
    frame[["3", "4"]] = (10 * frame[["3", "4"]]).round()
    frame["5"] = frame["5"].clip(lower=0)
    for k in range(8, 15):
        frame[str(k)] = pd.qcut(X[:, k], k - 6).rename_categories(str)
    gappy = frame.mask(rng.random(frame.shape) < 0.1)

    header = ["fit of 5,000 rows of 15", "ratio", "time", "compared with", "its time"]
    table = Table("tabular_speed", header, options.save)
    adaptive = best_time(partial(AdaptiveKernelDensity().fit, X), 3)
    forest = best_time(partial(Forest, frame), 1)
    for job, data, peer, theirs in (
        ("mixed columns", frame, "the forest", forest),
        ("mixed columns", frame, "the adaptive fit of 15 numbers", adaptive),
        (
            "the same, with 10% missing",
            gappy,
            "the adaptive fit of 15 numbers",
            adaptive,
        ),
    ):
        ours = best_time(partial(TabularKernelDensity().fit, data), 3)
        table.add(job, f"{ours / theirs:.2f}", duration(ours), peer, duration(theirs))


if __name__ == "__main__":
    run_jobs(__doc__, validity, peers, continuous, speed)
