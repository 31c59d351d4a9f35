"""One object of every public kind, what it answers, and the public signatures.

`data/make_pickles.py` stores these from a release, and `test_storage/test_pickles.py`
holds every later version to them.
"""

import copy
import inspect
from contextlib import suppress
from dataclasses import fields

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from oracles import quietly
from sklearn.base import BaseEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skkedd
from skkedd import KernelDensityDerivative, ModeClustering, kedd, plotting
from skkedd.datasets import NormalMixture, marron_wand
from skkedd.kernels import KERNEL_NAMES, Kernel, get_kernel

TABLE = marron_wand(7).sample(180, 0).reshape(60, 3)
COLUMN = TABLE[:, :1]
MODULES = [skkedd, skkedd.bandwidth, skkedd.datasets, kedd, skkedd.kernels]
MODULES += [plotting]


class PenalisedUCV(skkedd.BandwidthSelector):
    """The manual's selector, as a user would store it."""

    def __init__(self, penalty=2.0):
        self.penalty = penalty

    def objective(self, h, problem):
        r = problem.deriv_order
        variance = problem.kernel.roughness(r) / problem.n
        pairs = problem.convolution_mean(r, h) - 2 * problem.derivative_mean(2 * r, h)
        return (self.penalty * variance + (-1) ** r * pairs) / h ** (2 * r + 1)


def objects():
    x, K = COLUMN[:, 0], KernelDensityDerivative
    weights, counts = np.linspace(0.5, 1, 60), np.arange(60) % 4
    frame = pd.DataFrame(TABLE[:, :2], columns=["a", "b"])
    selectors = [
        skkedd.AutoBandwidth(1),
        skkedd.AMISE(stages=2),
        skkedd.SheatherJones(),
        skkedd.UCV(0, "biweight"),
        skkedd.BCV(which=2),
        skkedd.CCV(),
        skkedd.MCV(),
        skkedd.TCV(trim="scale"),
        skkedd.MLCV(),
        skkedd.SCV(1),
        skkedd.ImprovedSheatherJones(),
        skkedd.ScoreMatching(),
    ]
    grid = {"bandwidth": [skkedd.UCV(), "amise", 0.5]}
    searches = "amise mlcv ucv bcv ccv mcv tcv"
    return {
        "default": K().fit(COLUMN),
        "slope": K(1, get_kernel("triweight"), "ucv").fit(COLUMN),
        "rule": K(2, bandwidth="scott", algorithm="exact", n_jobs=2).fit(COLUMN),
        "binned": K().fit(marron_wand(6).sample(1200, 0)[:, None]),
        "one bound": K(bounds=(0, None)).fit(np.abs(COLUMN)),
        "two bounds": K(1, bandwidth=0.9, bounds=(-3, 3)).fit(COLUMN),
        "weights": K().fit(COLUMN, sample_weight=weights),
        "counts": K().fit(COLUMN, sample_weight=counts),
        "rounded": K().fit(COLUMN.round(1)),
        "named": K().fit(frame),
        "partial": K((1, 0, 1), bandwidth=[0.4, 0.5, 0.6]).fit(TABLE, None, weights),
        **{repr(s): s.fit(COLUMN) for s in selectors},
        "joint ucv": skkedd.UCV().fit(frame),
        "joint mlcv": skkedd.MLCV().fit(TABLE, sample_weight=weights),
        "joint auto": skkedd.AutoBandwidth(1).fit(TABLE.round(1).repeat(2, axis=0)),
        "joint scv": skkedd.SCV().fit(frame),
        "joint score matching": skkedd.ScoreMatching().fit(TABLE),
        "own selector": K(1, bandwidth=PenalisedUCV(1.5)).fit(COLUMN),
        "each feature": skkedd.SheatherJones().fit(TABLE),
        "unfitted": skkedd.UCV(2, upper=3.0),
        "clustering": ModeClustering().fit(frame),
        "weighted clustering": ModeClustering(0.5).fit(TABLE, sample_weight=counts),
        "search": GridSearchCV(K(1), grid, scoring=skkedd.ise_scorer).fit(COLUMN),
        "pipeline": make_pipeline(StandardScaler(), K()).fit(TABLE),
        "full matrix": K(covariance_type="full").fit(TABLE),
        "bounded table": K(bounds=[(0, None), None]).fit(np.abs(TABLE[:, :2])),
        "periodic": K(bounds=(-2, 2), boundary="periodic").fit(COLUMN),
        "periodic table": K(
            bandwidth=0.6, bounds=[(-2, 2), None], boundary="periodic"
        ).fit(frame),
        **_adaptive_fits(weights),
        **_task_fits(frame, counts),
        **_frame_fits(),
        **_streams(),
        **_transformers_and_tests(frame),
        **_displays(frame),
        "scorers": (
            skkedd.ise_scorer,
            skkedd.likelihood_scorer,
            skkedd.hyvarinen_scorer,
        ),
        "warning": skkedd.BandwidthWarning("a doubt"),
        "sizer": skkedd.sizer(x, [0.3, 0.6], grid=np.linspace(-3, 3, 25)),
        "mixture": marron_wand("claw"),
        **{name: get_kernel(name) for name in KERNEL_NAMES},
        **{f"h_{name}": getattr(kedd, f"h_{name}")(x) for name in searches.split()},
        "h_bcv2": kedd.h_bcv(pd.Series(x, name="a"), 2, 1, kernel="triweight"),
        "dkde": kedd.dkde(x, np.linspace(-3, 3, 9), 1),
        "kernel_fun": kedd.kernel_fun([0.1, 0.5], 1, "cosine"),
        "kernel_conv": kedd.kernel_conv([0.1, 1.5], 1, "biweight"),
    }


def _adaptive_fits(weights):
    A = skkedd.AdaptiveKernelDensity
    rng = np.random.default_rng(0)
    two_humps = np.append(rng.beta(1, 9, 200), rng.beta(6, 2, 150))[:, None]
    leaning = rng.standard_t(4, (200, 3)).cumsum(axis=1)
    mixed = np.c_[leaning[:, 0].clip(0), (4 * leaning[:, 1]).round(), leaning[:, 2] > 0]
    mixed[::9, 1:] = np.nan
    return {
        "adaptive column": A().fit(rng.lognormal(size=(300, 1))),
        "adaptive slope": A(1, "amise", adaptivity=0.3).fit(COLUMN, None, weights),
        "adaptive bounded": A(bounds=(0, None)).fit(rng.gamma(3, size=(300, 1))),
        "adaptive tilted": A(bounds=(0, 3)).fit(3 * two_humps),
        "adaptive two-sided": A(transformation="two-sided").fit(two_humps),
        "adaptive pair": A().fit(np.exp(TABLE[:, :2])),
        "adaptive table": A().fit(leaning),
        "adaptive gradient": A(1).fit(leaning),
        "adaptive marginal": A(1).fit(leaning).marginal([1]),
        "adaptive bounded table": A(bounds=(0, None)).fit(np.abs(leaning)),
        "adaptive conditional": A().fit(leaning).condition({0: 0.5, 2: 1.0}),
        "adaptive patches": A(max_components=12).fit(leaning),
        "tabular patches": skkedd.TabularKernelDensity(max_components=12).fit(mixed),
        "tabular": skkedd.TabularKernelDensity().fit(mixed),
    }


def _task_fits(frame, counts):
    Classifier, Detector = skkedd.KernelDensityClassifier, skkedd.KernelOutlierDetector
    names = np.array(["low", "middle", "high"])[np.digitize(TABLE.sum(axis=1), [-2, 2])]
    gappy = np.where(TABLE > 2, np.nan, TABLE)
    blobs = marron_wand(7).sample(900, 1).reshape(300, 3)
    return {
        "classifier": Classifier().fit(TABLE, names),
        "weighted classifier": Classifier("scott").fit(frame, names, counts),
        "regressor": skkedd.ConditionalKernelDensity().fit(frame, TABLE[:, 2].clip(0)),
        "classifier of gaps": Classifier().fit(gappy, names),
        "detector of gaps": Detector(contamination="auto", novelty=True).fit(gappy),
        "clusters with gaps": ModeClustering().fit(gappy),
        "classifier of patches": Classifier("scott", max_components=9).fit(
            TABLE, names
        ),
        "detector of patches": Detector(max_components=9, novelty=True).fit(gappy),
        "detector": Detector(novelty=True).fit(TABLE),
        "detector of training rows": Detector(0.2 * np.eye(3) + 0.1).fit(TABLE),
        "clusters on a line": ModeClustering().fit(blobs[:, :1]),
        "clusters on a graph": ModeClustering().fit(blobs),
    }


def people(n_rows):
    """A raw frame with every type of column, and missing values."""
    rng = np.random.default_rng(0)
    job = rng.choice(["clerk", "none", "nurse"], n_rows)
    age = rng.integers(18, 70, n_rows)
    pay = np.where(job == "none", 0, age * rng.lognormal(6, 0.2, n_rows))
    frame = pd.DataFrame(
        {
            "job": job.astype(object),
            "town": np.char.mod("t%d", rng.integers(0, 40, n_rows)).astype(object),
            "age": age,
            "pay": np.where(rng.random(n_rows) < 0.05, np.nan, pay),
            "hired": pd.Timestamp("2020-01-01") + pd.to_timedelta(90 * age, "D"),
        }
    )
    frame.loc[::17, "job"] = None
    return frame


def _frame_fits():
    frame = people(200)
    is_old = frame["age"] + 9 * np.sin(np.arange(200)) > 45
    children = np.random.default_rng(0).poisson(frame["age"] / 30)
    tabular = skkedd.TabularKernelDensity().fit(frame)
    regressor = skkedd.ConditionalKernelDensity().fit(frame, children)
    return {
        "tabular frame": tabular,
        "tabular conditional": tabular.condition({"job": "nurse", "age": 40}),
        "regressor of counts": regressor,
        "regressor's distribution": regressor.distribution(frame[1:2]),
        "classifier of a frame": skkedd.KernelDensityClassifier().fit(frame, is_old),
        "detector of a frame": skkedd.KernelOutlierDetector(novelty=True).fit(frame),
        "plain detector of a frame": skkedd.KernelOutlierDetector("scott").fit(frame),
        "clusters of a frame": ModeClustering().fit(frame),
        "clusters by a selector": ModeClustering("amise").fit(frame[["age", "pay"]]),
    }


def _transformers_and_tests(numbers):
    frame = people(200)
    Features, Imputer = skkedd.KernelDensityFeatures, skkedd.KernelDensityImputer
    older = frame[100:].assign(age=frame["age"][100:] + 15)
    return {
        "features of a frame": Features().fit(frame),
        "features with a gradient": Features(features=["gradient"]).fit(numbers),
        "imputer": Imputer().fit(frame),
        "imputer of draws": Imputer(strategy="draw", random_state=0).fit(frame),
        "two samples": skkedd.two_sample_test(frame[:100], older, random_state=0),
    }


def _displays(numbers):
    """Without their figures, which only the same matplotlib could open."""
    slope = KernelDensityDerivative(1, bandwidth="ucv").fit(COLUMN)
    Density = plotting.DensityDerivativeDisplay
    frame = people(200)
    found = {
        "criterion": plotting.CriterionDisplay.from_selector(slope.selector_),
        "curve": Density.from_estimator(slope, band=True, modes=True, rug=True),
        "contours": Density.from_data(numbers),
        "point masses": Density.from_data(frame["pay"]),
        "kernel": plotting.KernelDisplay.from_kernel("biweight", 1),
        "pairs": plotting.PairDensityDisplay.from_data(frame[["job", "age", "pay"]]),
        "sizer": plotting.SiZerDisplay(skkedd.sizer(COLUMN, [0.3, 0.6])),
        "two samples": skkedd.two_sample_test(
            COLUMN, COLUMN + 1, random_state=0
        ).plot(),
    }
    plt.close("all")
    for display in found.values():
        for name in [name for name in vars(display) if name.endswith("_")]:
            delattr(display, name)
    return {f"display of {name}": display for name, display in found.items()}


def large_objects():
    """Fits above the size from which rows share kernels. They take a while."""
    rng = np.random.default_rng(0)
    X = marron_wand(7).sample(210_000, 0).reshape(-1, 3).round(2)  # more than a pilot
    some = X[:21_000]
    frame = people(21_000)
    y = some[:, 0] * some[:, 1] + rng.normal(size=len(some))
    return {
        "large adaptive": skkedd.AdaptiveKernelDensity(max_components=200).fit(X),
        "large adaptive pair": skkedd.AdaptiveKernelDensity().fit(X[:4500, :2]),
        "large tabular": skkedd.TabularKernelDensity(max_components=200).fit(frame),
        "large regressor": skkedd.ConditionalKernelDensity().fit(some, y),
        "large classifier": skkedd.KernelDensityClassifier().fit(some, y > 0),
        "large detector": skkedd.KernelOutlierDetector(
            max_components=200, novelty=True
        ).fit(some),
        "large clustering": ModeClustering().fit(X[:5000]),
    }


def _streams():
    K = KernelDensityDerivative
    many = marron_wand(6).sample(140_000, 0)[:, None]
    settled = K().partial_fit(many)
    settled.evaluate()
    return {
        "chunks": K().partial_fit(COLUMN),
        "chunks of a table": K(bandwidth=skkedd.AMISE()).partial_fit(TABLE),
        "summary": K().partial_fit(many),
        "settled summary": settled,
    }


def answers(thing):
    """Named values, as plain lists, that show whether an object is whole."""
    return {name: np.asarray(value).tolist() for name, value in _answers(thing)}


def _answers(thing):
    if isinstance(thing, Kernel):
        yield from {"name": thing.name, "value": thing.derivative(0.3)}.items()
    elif isinstance(thing, tuple):
        yield "names", list(map(repr, thing))
    elif isinstance(thing, Warning):
        yield "message", str(thing)
    elif type(thing).__name__.endswith("Display"):
        yield from _drawn(copy.copy(thing).plot())
    elif isinstance(thing, skkedd.TwoSampleResult):
        yield from {"statistic": thing.statistic, "text": repr(thing)}.items()
        yield from _drawn(thing.plot())
    elif isinstance(thing, NormalMixture):
        yield "pdf", thing.pdf(COLUMN[:5, 0], 1)
    elif isinstance(thing, GridSearchCV):
        yield "scores", thing.cv_results_["mean_test_score"]
        yield "score", thing.score(COLUMN)
        yield from _answers(thing.best_estimator_)
    elif hasattr(thing, "steps"):
        yield "score_samples", thing.score_samples(TABLE[:5])
    elif isinstance(thing, BaseEstimator):
        yield from _estimator_answers(thing)
    else:
        public = (f.name for f in fields(thing) if not f.name.startswith("_"))
        yield from ((name, getattr(thing, name)) for name in public)
        if isinstance(thing, kedd.BandwidthResult):
            display = thing.plot(seq_bws=[0.5, 1.0])
            yield "criterion", display.values


def _drawn(display):
    for k, ax in enumerate(display.figure_.axes):
        yield f"artists {k}", [len(ax.lines), len(ax.collections), len(ax.patches)]
        for j, line in enumerate(ax.lines):
            yield f"line {k}.{j}", line.get_xydata()[::20]
    plt.close(display.figure_)


def _estimator_answers(estimator):
    if hasattr(estimator, "partial_fit") and hasattr(estimator, "n_features_in_"):
        yield from _answers_after_a_chunk(copy.deepcopy(estimator))
    getattr(estimator, "bandwidth_", None)  # after partial_fit, it is chosen on demand
    for name, value in vars(estimator).items():
        if isinstance(value, BaseEstimator):
            yield from ((f"{name}.{k}", v) for k, v in _answers(value))
        elif name == "bounds" and isinstance(value, list):  # it may be ragged
            yield name, repr(value)
        elif name == "point_masses_":
            yield name, {key: masses.tolist() for key, masses in value.items()}
        elif name in ("labels_", "training_scores_"):
            yield name, value[:: len(value) // 1000 + 1]
        elif not name.startswith("_"):
            yield name, value.name if isinstance(value, Kernel) else value
    if not (d := getattr(estimator, "n_features_in_", 0)):
        return
    X = _rows_for(estimator)
    if isinstance(estimator, skkedd.KernelOutlierDetector):
        yield "explain", estimator.explain(X)
        if len(estimator.training_scores_) < 1000:
            yield "explain the training rows", estimator.explain()
    if isinstance(estimator, skkedd.ConditionalKernelDensity):
        yield "quantiles", estimator.predict_quantiles(X, [0.1, 0.5, 0.9])
        yield "log_likelihood", estimator.log_likelihood(X, np.arange(len(X)) % 3)
        yield "sample", estimator.sample(X, 2, random_state=0)
    if hasattr(estimator, "transform"):
        numbers, others = _cells(estimator.transform(X))
        yield from {"transformed numbers": numbers, "other cells": others}.items()
        return
    if not hasattr(estimator, "score") and not hasattr(estimator, "predict"):
        return  # a detector of training rows
    if hasattr(estimator, "predict"):
        for name in ("predict_proba", "decision_function"):
            if hasattr(estimator, name):
                yield name, getattr(estimator, name)(X)
        yield "predict", estimator.predict(X)
        return
    if isinstance(estimator, skkedd.TabularKernelDensity):
        yield "score_samples", estimator.score_samples(X)
        numbers, others = _cells(estimator.sample(4, random_state=0))
        yield from {"drawn numbers": numbers, "other draws": others}.items()
        return
    yield "score", estimator.score(np.abs(X))
    if isinstance(estimator, skkedd.BandwidthSelector):
        yield "criterion", estimator.criterion(1.1 * estimator.bandwidth_)
        return
    yield "score_samples", estimator.score_samples(X)
    yield "gradient", estimator.gradient(X)
    yield "grid", estimator.grid(3)
    yield "modes", estimator.modes(level=None)
    yield "sample", estimator.sample(4, random_state=0)
    if d == 1:
        yield "cdf", estimator.cdf(X)
        yield "ppf", estimator.ppf([0.1, 0.5])
        if isinstance(estimator, KernelDensityDerivative):
            yield "band", estimator.confidence_band(X)


def _cells(table):
    frame = pd.DataFrame(table)
    numbers = frame.select_dtypes("number").to_numpy(float)
    return numbers, frame.select_dtypes(exclude="number").to_numpy(str)


def _rows_for(estimator):
    names = list(getattr(estimator, "feature_names_in_", []))
    if "pay" in names:
        return people(9)[names]
    X = TABLE[:9, : estimator.n_features_in_]
    if hasattr(estimator, "feature_names_in_"):
        return pd.DataFrame(X, columns=estimator.feature_names_in_)
    return X


def _answers_after_a_chunk(estimator):
    chunk = np.abs(_rows_for(estimator)) / 2
    # Format 1 did not keep the scale of relative weights, so those fits refuse.
    with suppress(ValueError), quietly():
        estimator.partial_fit(chunk)
        yield "bandwidth after a chunk", estimator.bandwidth_
        yield "values after a chunk", estimator.evaluate(chunk)


def signatures():
    """For each public name, its parameters as [name, kind, default], or None."""
    found = {}
    for module in MODULES:
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = _parameters(thing)
            for base in inspect.getmro(thing) if inspect.isclass(thing) else ():
                if base.__module__.startswith("skkedd"):
                    # scikit-learn writes the set_*_request methods.
                    own = (m for m in vars(base) if not m.startswith(("_", "set_")))
                    found |= {
                        f"{path}.{m}": _parameters(getattr(thing, m)) for m in own
                    }
    return found


def _parameters(thing):
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Warning)):
        return None
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(thing).parameters.values()
    ]
