import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2_contingency, fisher_exact, norm

from skkedd import BandwidthWarning, two_sample_test
from skkedd._data.raw_column import RawColumn
from skkedd._tables.two_sample import Cells, Comparison


def people(n, seed):
    rng = np.random.default_rng(seed)
    height = rng.normal(170, 10, n)
    return pd.DataFrame(
        {
            "height": height,
            "weight": (height - 100 + rng.normal(0, 6, n)).round(),
            "visits": rng.poisson(2, n),
            "city": rng.choice(["Lyon", "Kiel", "Bonn"], n),
            "day": pd.Timestamp("2020") + pd.to_timedelta(rng.integers(0, 700, n), "D"),
        }
    )


def run(X, Y, **options):
    return two_sample_test(X, Y, **{"n_resamples": 199, "random_state": 0} | options)


CHANGES = {
    "shift": (lambda f: f.assign(day=f["day"] + pd.Timedelta(150, "D")), ("day",)),
    "gaps": (lambda f: f.assign(visits=f["visits"].mask(f.index < 30)), ("visits",)),
    "label": (lambda f: f.assign(city=f["city"].mask(f.index < 20, "Ulm")), ("city",)),
    "relation": (
        lambda f: f.assign(weight=f["weight"].to_numpy()[::-1]),
        ("height", "weight"),
    ),
    "by label": (
        lambda f: f.assign(
            city=np.array(["Lyon", "Kiel", "Bonn"])[pd.qcut(f["day"], 3, False)]
        ),
        ("city", "day"),
    ),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_change_is_found_named_and_drawn(name):
    change, columns = CHANGES[name]
    result = pickle.loads(pickle.dumps(run(people(400, 0), change(people(250, 1)))))
    assert result.differences[0] == (columns, result.pvalue) and result.pvalue == 0.005
    assert "samples differ" in repr(result) and repr(columns[0]) in repr(result)
    assert result.plot().ax_.get_xlabel() == columns[0]


def test_a_difference_that_no_pair_shows(rng):
    X, Y = rng.integers(2, size=(2, 200, 3))
    Y[:, 2] = Y[:, 0] ^ Y[:, 1]
    assert [columns for columns, _ in run(X, Y).differences] == [(0, 1, 2)]


@pytest.mark.slow
@pytest.mark.parametrize("n_first", [8, 40])
def test_p_values_are_uniform_without_a_difference(n_first):
    found = []
    for seed in range(100):
        frame = people(80, seed)[["weight", "visits", "city"]]
        found.append(run(frame[:n_first], frame[n_first:], n_resamples=39).pvalue)
    assert np.mean(np.less_equal(found, 0.05)) < 0.11  # 3 standard errors
    assert np.mean(found) == pytest.approx(0.5, abs=0.09)


def test_two_levels_give_fishers_exact_test():
    X, Y = np.repeat(["a", "b"], [12, 18]), np.repeat(["a", "b"], [19, 11])
    statistic, pvalue = run(X, Y, n_resamples=9999)
    assert np.isfinite(statistic)
    assert pvalue == pytest.approx(fisher_exact([[12, 18], [19, 11]]).pvalue, abs=0.01)


def test_the_statistics_are_a_squared_difference_and_chi_squared(rng):
    x = rng.integers(6, size=90).astype(float)
    members = np.c_[np.arange(90) < 30, np.ones(90)]
    one = np.ones((1, 1))
    cells = Cells.of(RawColumn("", "number", x), 256)
    found = Comparison((0,), (cells.of_rows,), lambda: [(cells.kernel(0.5), one)])
    grid = np.linspace(-7, 7, 2001)
    kernels = norm.pdf(grid[:, None], cells.scores[cells.of_rows], 0.5)
    integral = np.trapezoid(
        (kernels[:, :30].mean(1) - kernels[:, 30:].mean(1)) ** 2, grid
    )
    factor = (30 * 60 / 90) ** 2 * 2 * np.sqrt(np.pi) * 0.5
    assert_allclose(found.statistics(members, 1 / 3), factor * integral)

    cells = Cells.of(RawColumn.of_objects("", x), 256)
    found = Comparison((0,), (cells.of_rows,), lambda: cells.own_kernels()[1:])
    expected = chi2_contingency(pd.crosstab(x, members[:, 0])).statistic
    assert_allclose(found.statistics(members, 1 / 3), expected * 30 * 60 / 90)


def test_many_rows_of_unequal_samples_lose_no_digits(rng):
    X, Y = np.tile([0, 1], 100_000), np.tile([0, 1], 30_001)
    assert run(X, Y, n_resamples=19).pvalue == 1


def test_columns_are_matched_by_name_in_any_library():
    X, Y = people(60, 0), people(50, 1)
    expected = run(X, Y)
    assert "No difference" in repr(expected) and expected.differences == []
    assert tuple(run(X, pl.from_pandas(Y[Y.columns[::-1]]), n_jobs=2)) == tuple(
        expected
    )


def test_single_floats_are_no_difference(rng):
    X = rng.integers(5, size=300) / 10
    assert run(X, X.astype(np.float32)).pvalue == 1


def test_an_identifier_is_ignored_with_a_warning():
    X, Y = (people(50, k).assign(name=[f"{k}-{i}" for i in range(50)]) for k in (0, 1))
    with pytest.warns(BandwidthWarning, match="ignored: column 'name'"):
        assert run(X, Y).pvalue > 0.05


def test_only_the_likeliest_pairs_of_a_wide_table_are_compared(rng, monkeypatch):
    monkeypatch.setattr("skkedd._tables.two_sample._MOST_PAIRS", 3)
    X, Y = rng.normal(size=(2, 200, 12))
    Y[:, 7] = 0.9 * Y[:, 4] + 0.44 * Y[:, 7]
    assert run(X, Y).differences[0][0] == (4, 7)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.rename(columns={"city": "town"}), r"X has \['city'\].*\['town'\]"),
        (lambda f: f.assign(height="tall"), "labels in column 'height' of Y"),
        (lambda f: f.to_numpy()[:, :2], "5 columns and Y has 2"),
        (lambda f: f[:0], "Y is empty"),
    ],
)
def test_tables_that_do_not_match(change, message):
    with pytest.raises(ValueError, match=message):
        run(people(20, 0), change(people(20, 1)))


def test_too_few_rows_for_any_answer():
    with pytest.warns(BandwidthWarning, match="no difference can reach"):
        run([1.0, 2.0], [7.0, 8.0])
