"""Slow, plain versions of the formulas, and awkward samples to try them on."""

import warnings
from contextlib import contextmanager

import numpy as np

from skkedd import (
    AMISE,
    BCV,
    CCV,
    MCV,
    MLCV,
    SCV,
    TCV,
    UCV,
    AutoBandwidth,
    BandwidthWarning,
    ImprovedSheatherJones,
    KernelDensityDerivative,
    ScoreMatching,
    SheatherJones,
)
from skkedd.datasets import marron_wand
from skkedd.kernels import get_kernel

SELECTORS = [
    UCV(),
    BCV(),
    BCV(which=2),
    CCV(),
    MCV(),
    TCV(trim="scale"),
    MLCV(),
    AMISE(),
    SheatherJones(),
    AutoBandwidth(),
    SCV(),
    ImprovedSheatherJones(),
    ScoreMatching(),
]


def fit(x, *args, sample_weight=None, **kwargs):
    X = np.reshape(x, (len(x), -1))
    return KernelDensityDerivative(*args, **kwargs).fit(X, sample_weight=sample_weight)


@contextmanager
def quietly():
    with warnings.catch_warnings(action="ignore", category=BandwidthWarning):
        yield


def mixture(n, seed=0):
    return marron_wand(7).sample(n, seed)


def awkward(name, n, seed=0):
    rng = np.random.default_rng(seed)
    normal = rng.normal(size=n)
    return {
        "mixture": mixture(n, seed),
        "claw": marron_wand("claw").sample(n, seed),
        "lognormal": np.exp(normal),
        "cauchy": rng.standard_cauchy(n),
        "clusters": normal + 1e6 * (np.arange(n) % 2),
        "outlier": np.append(normal[1:], 1e9),
        "rounded": normal.round(1),
        "offset": normal + 1e9,
    }[name]


AWKWARD = ["mixture", "lognormal", "cauchy", "clusters", "outlier", "rounded", "offset"]


def naive_estimate(X, queries, h, orders, kernel="gaussian", weights=None):
    X, queries = np.reshape(X, (len(X), -1)), np.reshape(queries, (len(queries), -1))
    terms = 1.0
    for k, (width, order) in enumerate(
        np.broadcast(h, np.broadcast_to(orders, X.shape[1]))
    ):
        u = (queries[:, k, None] - X[:, k]) / width
        terms = (
            terms * get_kernel(kernel).derivative(u, int(order)) / width ** (order + 1)
        )
    return np.average(terms, axis=1, weights=weights)


def naive_criterion(name, x, h, r=0, kernel="gaussian", weights=None):
    """The paper's equations, as double sums. Weights are relative."""
    K, p = get_kernel(kernel), np.ones(len(x)) if weights is None else weights
    p = p / p.sum()
    n, u = 1 / np.sum(p**2), np.subtract.outer(x, x) / h
    pair_weights = np.outer(p, p) * (1 - np.eye(len(x)))
    if name == "mlcv":
        return p @ np.log(
            np.sum(pair_weights * K.derivative(u), 1) / pair_weights.sum(1) / h
        )

    def mean(values):
        return np.average(values, weights=pair_weights)

    def theta(s):
        return (-1) ** s * mean(K.derivative(u, 2 * s)) / h ** (2 * s + 1)

    mu2, power = K.moment(2), h ** (2 * r + 1)
    variance = K.roughness(r) / (n * power)
    square = variance + (-1) ** r * mean(K.convolution(u, r)) / power
    formulas = {
        "ucv": lambda: square - 2 * theta(r),
        "bcv1": lambda: (
            variance + mu2**2 / 4 * (-1) ** r * mean(K.convolution(u, r + 2)) / power
        ),
        "bcv2": lambda: variance + mu2**2 / 4 * h**4 * theta(r + 2),
        "ccv": lambda: (
            square
            - theta(r)
            + mu2 / 2 * h**2 * theta(r + 1)
            + (6 * mu2**2 - K.moment(4)) / 24 * h**4 * theta(r + 2)
        ),
        "mcv": lambda: square - theta(r) + mu2 / 2 * h**2 * theta(r + 1),
        "tcv": lambda: (
            square
            - 2
            * (-1) ** r
            * mean(K.derivative(u, 2 * r) * (np.abs(u) > 1 / (n * power)))
            / power
        ),
    }
    return formulas[name]()
