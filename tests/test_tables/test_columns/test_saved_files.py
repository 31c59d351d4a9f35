"""Tables that went through a CSV file or a spreadsheet, and times with a zone."""

import datetime
import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skkedd import (
    AdaptiveKernelDensity,
    BandwidthWarning,
    ConditionalKernelDensity,
    KernelDensityClassifier,
    KernelDensityImputer,
    TabularKernelDensity,
    two_sample_test,
)

STEPS = np.random.default_rng(0).integers(0, 700, 200)
DAYS = pd.Series(pd.Timestamp("2020-01-01") + pd.to_timedelta(STEPS, "D"))
SINCE_MIDNIGHT = pd.Series(pd.to_timedelta(STEPS, "min"))
TIMES = DAYS + SINCE_MIDNIGHT
PARIS = DAYS.dt.tz_localize("Europe/Paris")


def fit(column, **options):
    return TabularKernelDensity(**options).fit(pd.DataFrame({"a": column}))


def scores(density, column):
    return density.score_samples(pd.DataFrame({"a": column}))


@pytest.mark.parametrize(
    ("seen", "given"),
    [
        (["01", "02"], [1, 2]),
        (["1", "2"], [1.0, 2.0]),
        (pd.Categorical([1, 2]), ["1", "2"]),
        ([True, False], ["True", "FALSE"]),
        (["True", "False"], [True, False]),
    ],
    ids=str,
)
def test_a_label_is_known_in_the_spelling_of_a_file(seen, given):
    density = fit(pd.Series(seen).repeat([30, 10]))
    assert_array_equal(scores(density, given), scores(density, seen))


def test_a_spelling_that_fits_two_levels_fits_none():
    density = fit(["1", "01"] * 20)
    assert scores(density, [1]) == scores(density, ["other"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("clean", "saved"),
    [
        (DAYS, DAYS.astype(str)),
        (TIMES, TIMES.astype(str)),
        (TIMES, TIMES.dt.strftime("%Y-%m-%dT%H:%M")),
        (TIMES.dt.tz_localize("UTC"), TIMES.dt.tz_localize("UTC").astype(str)),
        (DAYS, DAYS.dt.to_period("D")),
        (SINCE_MIDNIGHT, TIMES.dt.time),
        (SINCE_MIDNIGHT, TIMES.dt.time.astype(str)),
    ],
    ids=["date", "time", "T", "zone", "period", "time of day", "its text"],
)
def test_times_are_read_in_any_certain_form_and_drawn_in_it(clean, saved):
    density = fit(saved)
    assert_allclose(scores(density, saved), scores(fit(clean), clean), atol=0.2)
    assert_array_equal(scores(density, clean), scores(density, saved))
    draws = density.sample(300, random_state=0)["a"]
    assert draws.dtype == saved.dtype and type(draws[0]) is type(saved[0])
    assert set(draws.astype(str).str.len()) == {len(str(saved[0]))}
    gappy = pd.DataFrame({"a": saved.mask(saved.index < 5), "b": STEPS})
    filled = KernelDensityImputer().fit_transform(gappy)["a"]
    assert filled.dtype == saved.dtype and type(filled[0]) is type(saved[0])


def test_a_regression_on_a_saved_table_is_that_on_the_clean_one(rng):
    clean = pd.DataFrame({"day": DAYS, "x": rng.normal(size=200).round(3)})
    saved = pd.read_csv(io.StringIO(clean.to_csv(index=False)))
    y = STEPS / 100 + rng.normal(size=200)
    found, expected = (
        ConditionalKernelDensity().fit(each, y).predict(each) for each in (saved, clean)
    )
    assert_allclose(found, expected)
    assert two_sample_test(clean, saved, n_resamples=19).pvalue == 1


def test_dates_that_are_declared_categories_stay_labels():
    text = DAYS[:12].astype(str).repeat(5)
    assert set(fit(text.astype("category")).sample(200, 0)["a"]) <= set(text)
    assert set(fit(text, column_types={"a": "categorical"}).sample(200, 0)["a"]) <= set(
        text
    )


NUMBERS = pd.Series(STEPS / 10)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (
            NUMBERS.astype(str).mask(STEPS[3] == STEPS, "?"),
            r"numbers in column 'a'.*'\?'",
        ),
        (NUMBERS.astype(object).mask(STEPS[3] == STEPS, " "), "numbers.*' '"),
        (
            pd.Series(np.arange(200) / 7).astype(str).replace("1.0", "N/A"),
            "'N/A'",
        ),
        (pd.Series(STEPS % 90).astype(str) + "%", "numbers.*%"),
        (NUMBERS.astype(str).str.replace(".", ","), r"numbers.*\d,\d"),
    ],
)
def test_numbers_that_came_as_text_are_refused_by_name(column, message):
    with pytest.raises(ValueError, match=message):
        fit(column)
    assert fit(column, column_types={"a": "categorical"})


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (pd.Series(STEPS % 15).astype(str).replace("7", "?"), "numbers.*categories"),
        (DAYS.dt.strftime("%d/%m/%Y"), "dates.*to_datetime"),
        (DAYS.dt.strftime("%d %b %Y"), "dates.*to_datetime"),
        (["caf\u00e9", "cafe\u0301"] * 100, "both"),
        (DAYS.astype(str).mask(STEPS[3] == STEPS, "n.a."), "dates.*'n.a.'"),
        (["yes", "Yes ", "no", "no"] * 50, "both 'Yes ' and 'yes' in column 'a'"),
        (NUMBERS.mask(DAYS.index < 8, -999), "8 values are -999.*NaN"),
    ],
)
def test_a_doubtful_column_gets_one_warning(column, message):
    frame = pd.DataFrame({"a": column, "b": STEPS})
    with pytest.warns(BandwidthWarning, match=message) as caught:
        types = TabularKernelDensity().fit(frame).column_types_
    assert len(caught) == 1
    assert TabularKernelDensity(column_types=types).fit(frame).column_types_ == types


@pytest.mark.parametrize(
    "column",
    [
        ["AA", "Aa", "aa", "Aa"] * 50,
        pd.Series(STEPS % 30).astype(str).str.zfill(5),
        np.minimum(2 * STEPS, 999),
        pd.Series(STEPS % 30).astype(str).replace("7", "7A"),
    ],
    ids=["genotypes", "postal codes", "a cap", "houses"],
)
def test_a_sound_column_gets_none(column):
    assert np.isfinite(scores(fit(column), column)).all()


def test_a_doubtful_y_gets_a_warning(rng):
    X = rng.normal(size=(60, 1))
    with pytest.warns(BandwidthWarning, match="In y, 8 values are -999.*drop"):
        ConditionalKernelDensity().fit(X, np.append([-999] * 8, rng.normal(10, 1, 52)))
    with pytest.warns(BandwidthWarning, match="'no' and 'no ' in y"):
        KernelDensityClassifier().fit(X, ["yes", "no", "no "] * 20)


def test_text_in_a_query_is_named():
    with pytest.raises(ValueError, match=r"column 'a' of X, such as '\?'"):
        scores(fit(NUMBERS), ["1.5", "?"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
def test_long_integers_and_record_batches():
    frame = pl.DataFrame({"a": STEPS, "b": STEPS[::-1] / 7})
    for kind in TabularKernelDensity, AdaptiveKernelDensity:
        expected = kind().fit(frame).score_samples(frame)
        batch = frame.to_arrow().to_batches()[0]
        for other in frame.cast({"a": pl.Int128}), batch:
            assert_array_equal(kind().fit(other).score_samples(other), expected)
        with pytest.raises(ValueError, match="feature names"):
            kind().fit(batch).score_samples(batch.select(["b", "a"]))


@pytest.mark.slow
@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.table])
@pytest.mark.parametrize("hour", [0, 9])
def test_local_dates_stay_local_dates(convert, hour):
    clock = DAYS + pd.Timedelta(hour, "h")
    frame = convert(clock.dt.tz_localize("Europe/Paris").to_frame("a"))
    density = TabularKernelDensity().fit(frame)
    draws = pa.table(density.sample(500, 0)).to_pandas()["a"]
    assert str(draws.dt.tz) == "Europe/Paris" and set(draws.dt.hour) == {hour}
    assert_allclose(density.score_samples(frame), scores(fit(clock), clock))


def test_questions_about_local_dates_take_any_zone():
    density, naive = fit(PARIS), fit(DAYS)
    assert_array_equal(
        scores(density, PARIS.dt.tz_convert("Asia/Tokyo")), scores(density, PARIS)
    )
    assert density.probability([None], [PARIS[0]]) == naive.probability(
        [None], [DAYS[0]]
    )
    quartiles = density.ppf([0.25, 0.75])
    local = pd.DatetimeIndex(quartiles, tz="UTC").tz_convert("Europe/Paris")
    assert_array_equal(local.tz_localize(None), naive.ppf([0.25, 0.75]))
    assert_array_equal(density.cdf(quartiles), naive.cdf(naive.ppf([0.25, 0.75])))
    first = fit(PARIS, bounds={"a": (PARIS.min(), None)}).marginal("a")
    assert first.fit(PARIS.to_frame("a")).sample(2000, 0)["a"].min() >= PARIS.min()


def test_objects_with_a_zone_are_drawn_in_it():
    drawn = fit(PARIS.astype(object)).sample(50, 0)["a"]
    assert {(str(each.tzinfo), each.time()) for each in drawn} == {
        ("Europe/Paris", datetime.time(0))
    }


@pytest.mark.parametrize(
    "job",
    [
        lambda: scores(fit(DAYS), PARIS),
        lambda: scores(fit(PARIS), DAYS),
        lambda: fit(PARIS, bounds={"a": (DAYS.min(), None)}),
        lambda: fit(PARIS).probability([None], [DAYS[0]]),
        lambda: fit(pd.Series([*DAYS, *PARIS], dtype=object)),
        lambda: two_sample_test(DAYS.to_frame("a"), PARIS.to_frame("a")),
    ],
)
def test_times_with_and_without_a_zone_never_mix(job):
    with pytest.raises(ValueError, match=r"time zone.*tz_localize"):
        job()
