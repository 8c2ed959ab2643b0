"""Dates and times as quantities."""

import datetime

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import robustboot as rb

N = 60
NOISE = np.random.default_rng(0).normal(size=N)
DATES = pd.date_range("1969-03-01", periods=N, freq="37D")
DAYS = (DATES - pd.Timestamp("1970")).days.to_numpy(float)
YEARS = (DATES.year + (DATES.day_of_year - 1) / (365 + DATES.is_leap_year)).to_numpy()


def estimates(times, term):
    data = {"t": times, "y": np.arange(N) + NOISE}
    return rb.fit(data, rb.Regression(f"y ~ {term}", estimator="ols"))["estimate"].values


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("t", YEARS),
        ("years(t)", YEARS),
        ("decades(t)", YEARS / 10),
        ("months(t)", YEARS * 12),
        ("I(t - 1970)", YEARS - 1970),
        ("weeks(t)", DAYS / 7),
        ("center(days(t))", DAYS - DAYS.mean()),
        ("hours(t)", DAYS * 24),
        ("seconds(t)", DAYS * 86_400),
    ],
)
def test_a_unit_gives_the_numbers_that_it_names(term, expected):
    np.testing.assert_allclose(estimates(DATES, term), estimates(expected, "t"), rtol=1e-9)


@pytest.mark.parametrize(
    "times",
    [
        DATES.as_unit("ns"),
        DATES.tz_localize("UTC").tz_convert("Asia/Tokyo"),
        list(DATES.date),
        [cftime.DatetimeGregorian(*day.timetuple()[:3]) for day in DATES],
    ],
)
def test_every_type_of_date_counts_alike(times):
    np.testing.assert_allclose(estimates(times, "t"), estimates(YEARS, "t"), rtol=1e-9)
    np.testing.assert_allclose(estimates(times, "days(t)"), estimates(DAYS, "t"), rtol=1e-9)


def test_a_model_calendar_keeps_its_own_years_and_days():
    times = xr.date_range("1970-01-01", periods=N, freq="30D", calendar="360_day").values
    steps = np.arange(N, dtype=float)
    np.testing.assert_allclose(estimates(times, "t"), estimates(1970 + steps / 12, "t"))
    np.testing.assert_allclose(estimates(times, "days(t)"), estimates(30 * steps, "t"))


def test_spans_and_times_of_day_count_from_zero():
    minutes = 7.0 * np.arange(N)
    of_day = [datetime.time(*divmod(int(each), 60)) for each in minutes]
    for times in (pd.to_timedelta(minutes, unit="min"), of_day):
        np.testing.assert_allclose(estimates(times, "minutes(t)"), estimates(minutes, "t"))


def test_the_result_records_the_unit():
    data = {"t": DATES, "y": NOISE}
    cube = rb.fit(data, "y ~ t")
    assert cube.attrs["time_units"] == {"t": "years"}
    assert cube.rb.summary().attrs["remarks"] == ["t counts in years"]
    cube = rb.fit(data, "y ~ days(t)")
    assert "days(t)" in cube["parameter"]
    assert "time_units" not in cube.attrs


@pytest.mark.parametrize("times", [DATES, xr.date_range("2000", periods=N, calendar="noleap")])
def test_a_missing_time_drops_its_row(times):
    with pytest.warns(rb.RobustbootWarning, match="dropped 1 row"):
        cube = rb.fit({"t": [*times[:-1], None], "y": NOISE}, "y ~ days(t)")
    assert cube["n_obs"] == N - 1


def test_predictions_take_dates_only_where_the_fit_did():
    new = {"t": pd.to_datetime(["1980-01-01"])}
    by_date, by_year = (rb.fit({"t": t, "y": NOISE}, "y ~ t") for t in (DATES, YEARS))
    expected = by_year.rb.predict({"t": 1980})["estimate"]
    np.testing.assert_allclose(by_date.rb.predict(new)["estimate"], expected)
    with pytest.raises(rb.InputError, match="holds times here"):
        by_year.rb.predict(new)


@pytest.mark.parametrize(
    ("times", "term", "reason"),
    [
        (YEARS, "days(t)", "takes one column of dates"),
        (DATES, "days(t + 1)", "takes one column of dates"),
        (DATES, "t + C(t)", "both a factor and a quantity"),
        (xr.date_range("2000", periods=N, calendar="noleap").values, "C(t)", "only be a quantity"),
    ],
)
def test_what_is_no_time_is_refused(times, term, reason):
    with pytest.raises(rb.InputError, match=reason):
        estimates(times, term)
