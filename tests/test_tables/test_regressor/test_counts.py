"""Means, quantiles and draws of counts, against the distributions that gave them."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from skkedd import ConditionalKernelDensity

TARGETS = {
    "Poisson 0.1": lambda x: stats.poisson(0.1 + 0 * x),
    "Poisson 0.7": lambda x: stats.poisson(0.7 + 0 * x),
    "Poisson 4": lambda x: stats.poisson(4 + 0 * x),
    "rising from 0": lambda x: stats.poisson(np.exp(x - 1)),
    "negative binomial": lambda x: stats.nbinom(1, expit(-0.7 * x)),
    "heavy with zeros": lambda x: stats.nbinom(0.3, expit(-1 - 0.5 * x)),
    "binary": lambda x: stats.bernoulli(expit(2 * x - 1)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", TARGETS)
def test_counts(name, rng):
    X = rng.normal(size=(600, 1))
    truth = TARGETS[name](X[:, 0])
    y = truth.rvs(random_state=rng)
    fitted = ConditionalKernelDensity().fit(X, y)
    means = fitted.predict(X)
    assert means.mean() == pytest.approx(y.mean(), rel=0.06)
    assert fitted.sample(X, 50, random_state=0).mean() == pytest.approx(
        y.mean(), rel=0.06
    )
    assert np.sqrt(np.mean((means - truth.mean()) ** 2 / truth.var())) < 0.25
    quantiles = fitted.predict_quantiles(X, [0.5, 0.9]).T
    for q, found in zip([0.5, 0.9], quantiles, strict=True):
        assert truth.cdf(found - 1).mean() < q < truth.cdf(found).mean() + 0.02


@pytest.mark.slow
def test_a_low_rate_stays_low(rng):
    X = rng.normal(size=(500, 1))
    fitted = ConditionalKernelDensity().fit(X, rng.poisson(np.exp(X[:, 0] - 1)))
    assert fitted.predict([[-2]]) == pytest.approx(np.exp(-3), abs=0.05)
    assert np.exp(fitted.log_likelihood([[-2]], [0])) == pytest.approx(0.95, abs=0.05)


def test_a_whole_sum_is_foretold_exactly(rng):
    X, fresh = rng.integers(40, size=(2, 400, 2))
    limits = ConditionalKernelDensity().fit(X, X.sum(axis=1)).predict_interval(fresh)
    assert np.mean(fresh.sum(axis=1) == limits.T) > 0.95
