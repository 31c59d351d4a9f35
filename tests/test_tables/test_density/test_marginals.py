"""Marginals, conditionals and boxes of a table, against its own scores and draws."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from sklearn.base import clone

from skkedd import BandwidthWarning, TabularKernelDensity
from skkedd.plotting import DensityDerivativeDisplay

N = 500
RNG = np.random.default_rng(1)
JOB = RNG.choice(["none", "clerk", "nurse"], N)
AGE = RNG.integers(18, 66, N)
START = pd.Timestamp("2020-01-01")
STAFF = pd.DataFrame(
    {
        "job": JOB,
        "age": AGE,
        "pay": AGE * RNG.lognormal(0, 0.2, N) * (JOB != "none"),
        "skill": RNG.normal(AGE / 20 + 8 * RNG.integers(2, size=N)) - 3,
        "visits": np.where(RNG.random(N) < 0.2, 6, RNG.poisson(AGE / 8)),
        "rooms": RNG.integers(1, 4, N),
        "hired": START + pd.to_timedelta(RNG.integers(300, size=N) - 5 * AGE, "D"),
    }
)
STAFF.loc[::9, "pay"] = None


@pytest.fixture(scope="module")
def joint():
    return TabularKernelDensity(bounds={"age": (18, 70)}).fit(STAFF)


def only(frame, names):
    return frame.assign(**dict.fromkeys(frame.columns.difference(names)))


@pytest.mark.parametrize(
    "names", [["pay", "job"], ["skill"], ["job"], ["hired", "rooms"]]
)
def test_a_marginal_scores_as_rows_with_gaps_do(names, joint):
    marginal = pickle.loads(pickle.dumps(joint.marginal(names)))
    expected = joint.score_samples(only(STAFF, names))
    assert_allclose(marginal.score_samples(STAFF[names]), expected, atol=1e-6)
    assert marginal.sample(5, 0).dtypes.equals(STAFF[names].dtypes)
    assert clone(marginal).fit(STAFF[names]).column_types_ == marginal.column_types_


@pytest.mark.parametrize(
    "given",
    [
        {"job": "nurse"},
        {"pay": 0},
        {"pay": 40.5, "rooms": 2, "age": 40},
        {"job": "clerk", "visits": 0, "pay": None},
        {"hired": START},
    ],
    ids=str,
)
def test_a_conditional_is_the_joint_over_the_marginal(given, joint):
    rows = only(STAFF[:40], ["skill", "job"]).assign(**given)
    expected = joint.score_samples(rows) - joint.score_samples(only(rows, list(given)))
    conditional = joint.condition(given)
    found = conditional.score_samples(rows.drop(columns=list(given)))
    assert_allclose(found, expected, atol=1e-6)
    assert list(conditional.sample(3, 0)) == [k for k in STAFF if k not in given]


@pytest.mark.parametrize("name", ["pay", "skill", "age", "visits", "rooms", "hired"])
def test_one_column_has_the_quantiles_of_its_draws(name, joint):
    line = joint.condition({"job": "clerk"} if name != "pay" else {"age": 30}).marginal(
        name
    )
    draws = line.sample(40_000, random_state=0)[name].to_numpy()
    q = np.linspace(0.02, 0.98, 25)
    x = line.ppf(q)
    assert_allclose(line.cdf(x), np.mean(draws <= x[:, None], axis=1), atol=0.01)
    assert np.all(line.cdf(x) >= q - 1e-8)
    assert np.all(np.mean(draws < x[:, None], axis=1) <= q + 0.01)
    assert_allclose(line.probability(None, x), line.cdf(x), atol=1e-6)


def test_a_continuous_column_against_quadrature(joint):
    pay = joint.marginal("pay")
    mass = quad(lambda x: pay.evaluate([x]).item(), 20, 45)[0]
    assert pay.probability(20, 45) == pytest.approx(mass, abs=1e-6)
    assert pay.probability(0, 0) == pytest.approx(np.mean(JOB == "none"), abs=0.02)
    assert_allclose(pay.evaluate([30]), np.exp(pay.score_samples([30])), rtol=1e-3)
    slope = np.diff(pay.evaluate([30 - 1e-4, 30 + 1e-4])) / 2e-4
    assert_allclose(pay.evaluate([30], 1), slope, rtol=1e-5)

    skill = joint.marginal("skill")
    assert_allclose(skill.modes(level=0.95), [-1, 7], atol=0.8)
    intervals = skill.intervals(0.8)
    assert skill.probability(*intervals.T).sum() == pytest.approx(0.8, abs=1e-6)
    assert_allclose(
        skill.evaluate(intervals.ravel()), skill.density_level(0.8), rtol=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("low", "high"),
    [
        ({"pay": 0, "age": 30}, {"pay": 35, "age": 45}),
        ({"rooms": 2, "visits": 5.5}, {"visits": 6, "skill": 2}),
        ({"pay": 1, "age": 30, "hired": START}, {}),
    ],
)
def test_boxes_hold_their_share_of_draws(low, high, joint):
    draws = joint.sample(40_000, random_state=1)
    sides = [draws[k] >= v for k, v in low.items()] + [
        draws[k] <= v for k, v in high.items()
    ]
    expected = np.all(sides, axis=0).mean()
    assert joint.probability(low, high) == pytest.approx(expected, abs=0.01)
    rows = [[corner.get(k) for k in STAFF] for corner in (low, high)]
    assert_array_equal(
        joint.probability([rows[0]], rows[1]), [joint.probability(low, high)]
    )


def test_the_level_of_a_mixed_table(joint):
    some = joint.marginal(["job", "age", "skill"])
    scores = some.score_samples(some.sample(5000, random_state=1))
    assert np.mean(scores >= np.log(some.density_level(0.7))) == pytest.approx(
        0.7, abs=0.02
    )


@pytest.mark.parametrize(
    "given",
    [{"job": "pilot"}, {"pay": 1e200}, {"pay": -1}, {"job": "none", "pay": 40}],
    ids=str,
)
def test_a_condition_that_no_row_is_near_warns_and_claims_nothing(given, joint):
    with pytest.warns(BandwidthWarning, match="No row is near"):
        skill = joint.condition(given).marginal("skill")
    assert np.isfinite(skill.ppf([0.1, 0.9])).all()
    if given in ({"job": "none", "pay": 40}, {"pay": 1e200}):
        assert len(skill.modes(level=0.95)) == 1


def test_errors_say_what_would_work(joint):
    for call, message in [
        (lambda: joint.marginal("wage"), "'wage'.*'pay'"),
        (lambda: joint.condition({"pay": "high"}), "'pay'.*the fit saw numbers"),
        (lambda: joint.condition({"age": 10}), "'age'.*outside its bounds"),
        (lambda: joint.condition(STAFF.iloc[1].to_dict()), "No column is left"),
        (lambda: joint.cdf([1]), "one column.*marginal"),
        (lambda: joint.marginal("visits").evaluate([3]), "interrupt.*'visits'"),
        (lambda: joint.marginal("rooms").modes(level=None), "'rooms'.*categories"),
        (lambda: joint.marginal("pay").intervals(0.9), "'pay'.*point mass"),
        (lambda: joint.density_level(0.9), "'pay'.*point mass"),
        (lambda: joint.probability({"job": "clerk"}, {}), "'job'.*no order"),
        (lambda: joint.probability({"age": 50}, {"age": 40}), "'age'.*exceed"),
        (lambda: joint.probability([0, 1], None), "shape"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_whole_numbers_have_a_smooth_curve(rng):
    prices = 50 * np.round(rng.lognormal(3, 0.4, 800)) * (rng.random(800) < 0.8)
    line = TabularKernelDensity().fit(prices[:, None])
    x = np.arange(500, 2000, 50)
    assert_allclose(50 * line.evaluate(x), np.exp(line.score_samples(x)), rtol=0.01)
    display = DensityDerivativeDisplay.from_estimator(line, modes=True, rug=True)
    assert_allclose(display.values, line.evaluate(display.grid))
    assert_allclose(display.point_masses.shares, np.mean(prices == 0), atol=0.002)


def test_a_bound_makes_no_peak_of_its_own(rng):
    line = TabularKernelDensity().fit(rng.gamma(3, size=(500, 1)))
    assert_allclose(line.modes(level=0.95), [2], atol=0.7)
    assert_allclose(line.intervals(0.5), [[1.06, 3.39]], atol=0.4)
    assert DensityDerivativeDisplay.from_estimator(line).values.max() < 0.35


def test_single_floats_ends_and_ignored_columns(rng):
    frame = pd.DataFrame({"dose": (rng.integers(8, size=300) / 10).astype("float32")})
    frame["x"] = rng.normal(size=300)
    frame["key"] = np.arange(300)
    fitted = TabularKernelDensity(column_types={"key": "ignored"}).fit(frame)
    for dose in 0.1, 0.7:  # as float32, one lies above and one below
        share = np.mean(frame["dose"] == np.float32(dose))
        assert fitted.probability({"dose": dose}, {"dose": dose}) == pytest.approx(
            share, abs=1e-3
        )
    assert_array_equal(fitted.marginal("x").ppf([0, 1]), [-np.inf, np.inf])
    with pytest.raises(ValueError, match=r"'key'.*ignored"):
        fitted.probability({"key": 5}, {})
