import copy
import json
import lzma
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from oracles import fit, mixture
from sklearn.base import clone
from stored import COLUMN, answers, objects, signatures

from skkedd import UCV, KernelDensityDerivative, ise_scorer, kedd

DATA = Path(__file__).parents[1] / "data"


def read_objects(path):
    data = path.read_bytes()
    return pickle.loads(lzma.decompress(data) if path.suffix == ".xz" else data)


STORED = {
    f"{path.name.split('.')[0]}: {name}": item
    for path in sorted(DATA.glob("objects_*"))
    for name, item in read_objects(path).items()
}
# Released bands covered only the smoothed curve. Today's are tested in test_inference.
CORRECTED = "band"
# This criterion weighted repeated rows by their number. Now it counts each once.
RECOMPUTED = "objects_1: counts", "selector_.criterion"
# A chunk makes a new search for this matrix. The release's result depended on the order
# of the columns, in the digits that its search left unsettled.
REFITTED = "objects_2: full matrix"
# Its sums are in single floats, which each processor rounds in its own way.
IN_SINGLE_FLOATS = "objects_3: large detector"
NEW_DEFAULTS = {"boundary", "level"}  # each has its upgrade step in the changelog
pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.InconsistentVersionWarning"
)


@pytest.mark.slow
@pytest.mark.parametrize("name", STORED)
def test_a_stored_object_opens_whole_and_can_be_stored_again(name):
    data, expected = STORED[name]
    opened = pickle.loads(data)
    for thing in (opened, pickle.loads(pickle.dumps(opened))):
        found = answers(thing)
        for key, value in expected.items():
            if key == CORRECTED:
                middle = np.mean(value, axis=0)
                assert_allclose(np.clip(middle, *found[key]), middle, atol=1e-6)
            elif (name, key) == RECOMPUTED:
                rows = thing._estimate.sample.rows
                fresh = clone(thing.selector_).fit(rows.X, sample_weight=rows.weights)
                assert_allclose(found[key], fresh.criterion(1.1 * thing.bandwidth_))
            elif name == REFITTED and key.endswith("after a chunk"):
                assert_allclose(found[key], value, rtol=1e-3, err_msg=key)
            elif name == IN_SINGLE_FLOATS and key in ("decision_function", "explain"):
                assert_allclose(found[key], value, atol=2e-3, err_msg=key)
            elif np.asarray(value).dtype.kind == "f":
                # The tolerance of binned sums, and of the roots of any sums.
                atol = 1e-6 * np.abs(np.nan_to_num(value, neginf=0)).max(initial=0)
                assert_allclose(found[key], value, rtol=0, atol=atol, err_msg=key)
            else:
                assert found[key] == value, key


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skkedd.BandwidthWarning")
def test_what_the_next_release_will_store_survives_a_pickle():
    for name, thing in objects().items():
        twin = pickle.loads(pickle.dumps(thing))
        assert_equal(answers(twin), answers(thing), err_msg=name)


@pytest.mark.parametrize("path", sorted(DATA.glob("signatures_*.json")), ids=str)
def test_released_calls_still_work(path):
    current = signatures()
    for name, released in json.loads(path.read_text()).items():
        owner, _, member = name.rpartition(".")
        if member in [parameter[0] for parameter in current.get(owner) or []]:
            continue  # a class's default for its parameter, which each instance sets
        if name.endswith(".SelectionProblem.ties"):
            continue  # which no manual showed
        assert name in current
        required = [p[0] for p in released or [] if p[2] is None]
        # A parameter that was required may gain a default.
        now = [[*p[:2], None] if p[0] in required else p for p in current[name] or []]
        for position, parameter in enumerate(released or []):
            if parameter[0] in NEW_DEFAULTS:
                assert parameter[:2] in [p[:2] for p in now], name
                continue
            assert parameter in now, name
            assert parameter[1] != "POSITIONAL_OR_KEYWORD" or now[position] == parameter
        added = [p for p in now if p[0] not in [q[0] for q in released or []]]
        assert all(p[2] is not None or p[1].startswith("VAR") for p in added), name


def test_a_released_fit_takes_more_rows():
    opened = pickle.loads(STORED["objects_1: default"][0]).partial_fit(COLUMN + 9)
    expected = fit(np.r_[COLUMN, COLUMN + 9]).evaluate(COLUMN)
    assert_allclose(opened.evaluate(COLUMN), expected, rtol=1e-6)
    with pytest.raises(ValueError, match="scale of its relative weights"):
        pickle.loads(STORED["objects_1: weights"][0]).partial_fit(COLUMN)


def test_format_1_opens_whole():
    stored = pickle.loads((DATA / "format_1.pickle").read_bytes())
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


def modules_in(data):
    texts = (str(text) for _, text, _ in pickletools.genops(data))
    return {text for text in texts if text.startswith("skkedd.")}


def test_a_pickle_holds_the_sample_once_and_no_caches():
    x = mixture(30_000)
    estimator = fit(x, 1)
    expected = estimator.evaluate(), estimator.selector_.criterion(0.2)
    data = pickle.dumps(estimator)
    assert len(data) < 1.05 * x.nbytes
    assert modules_in(data) == {"skkedd.kernels"}
    for twin in (pickle.loads(data), copy.deepcopy(estimator)):
        assert_array_equal(twin.evaluate(), expected[0])
        assert twin.selector_.criterion(0.2) == pytest.approx(expected[1], rel=1e-12)


def test_a_kedd_result_is_stored_as_plain_data():
    data = pickle.dumps(kedd.h_ucv(mixture(300)))
    assert modules_in(data) == {"skkedd.kedd"}
    assert len(data) < 1.5 * mixture(300).nbytes


def test_a_later_format_is_refused():
    state = {**fit(np.arange(9.0)).__getstate__(), "_format": 99}
    with pytest.raises(ValueError, match="Upgrade skkedd"):
        KernelDensityDerivative().__setstate__(state)
