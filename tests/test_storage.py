import copy
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import fit, mixture

from skkedd import UCV, KernelDensityDerivative, ise_scorer


def test_format_1_opens_whole():
    stored = pickle.loads(
        (Path(__file__).parent / "data" / "format_1.pickle").read_bytes()
    )
    X = stored["X"]
    for estimator, expected in stored["estimators"]:
        assert_allclose(
            estimator.score_samples(X[:5, : estimator.n_features_in_]), expected
        )
        if selector := estimator.selector_:
            assert selector.criterion(selector.bandwidth_) == pytest.approx(
                selector.criterion_value_
            )
    assert_array_equal(stored["clustering"].predict(X), stored["clustering"].labels_)
    assert stored["unfitted"].get_params() == UCV(2, upper=3.0).get_params()
    assert stored["scorer"] is ise_scorer


def test_a_pickle_holds_the_sample_once_and_no_caches():
    x = mixture(20_000)
    estimator = fit(x, 1)
    expected = estimator.evaluate(), estimator.selector_.criterion(0.2)
    data = pickle.dumps(estimator)
    assert len(data) < 1.05 * x.nbytes
    modules = {
        text
        for _, text, _ in pickletools.genops(data)
        if str(text).startswith("skkedd.")
    }
    assert modules == {"skkedd._density", "skkedd.bandwidth._auto", "skkedd.kernels"}
    for twin in (pickle.loads(data), copy.deepcopy(estimator)):
        assert_array_equal(twin.evaluate(), expected[0])
        assert twin.selector_.criterion(0.2) == pytest.approx(expected[1], rel=1e-12)


def test_a_later_format_is_refused():
    state = {**fit(np.arange(9.0)).__getstate__(), "_format": 99}
    with pytest.raises(ValueError, match="Upgrade skkedd"):
        KernelDensityDerivative().__setstate__(state)
