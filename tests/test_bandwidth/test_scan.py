"""A search may take short cuts, but must end at the optimum of the direct criterion."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import mixture
from scipy.optimize import minimize_scalar

from skkedd import CCV, TCV, UCV, AutoBandwidth
from skkedd.datasets import marron_wand


@pytest.mark.parametrize("bounds", [None, (-9, None)])
@pytest.mark.parametrize("kind", [UCV, CCV, TCV])
def test_the_curve_of_an_exact_selector_is_the_direct_one(kind, bounds):
    selector = kind(1, algorithm="exact", bounds=bounds).fit(mixture(800)[:, None])
    direct = selector.criterion(selector.bandwidths_[::3])
    assert_allclose(selector.criterion_values_[::3], direct, rtol=1e-8)
    h = selector.bandwidth_
    assert selector.criterion_value_ == selector.criterion(h)
    assert np.all(
        selector.criterion(h * np.array([0.9999, 1.0001])) > selector.criterion(h)
    )


@pytest.mark.parametrize("n", [60, 200, 900])
def test_the_default_takes_a_true_minimum_of_ucv(n):
    n_found = 0
    for seed in range(6):
        X = marron_wand("separated_bimodal").sample(n, seed)[:, None]
        quick = AutoBandwidth().fit(X)
        exact = AutoBandwidth(algorithm="exact").fit(X)
        assert_allclose(
            quick.criterion_values_, exact.criterion(quick.bandwidths_), atol=1e-6
        )
        h = quick.bandwidth_
        best = minimize_scalar(
            exact.criterion, bounds=(0.9 * h, 1.1 * h), options={"xatol": 1e-7}
        ).x
        n_found += abs(best / h - 1) < 1e-4  # the others are the plug-in bandwidth
    assert n_found >= 2
