"""Spans of days, against sums and means that are written out with pandas. All data are synthetic."""

import pickle
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import tableval as tv
from tableval import TablevalError, TablevalWarning

DAYS = pd.date_range("2000-11-01", "2005-04-30")
RAIN = pd.Series(np.random.default_rng(0).gamma(1, 4, len(DAYS)), DAYS)
OBSERVED = pl.DataFrame({"date": list(DAYS.date), "rain": RAIN.to_numpy()})
STARTS = [date(year, 2, day) for year in range(2001, 2005) for day in (10, 13, 17, 20)]


def total(start, first, last):
    return RAIN[pd.Timestamp(start + timedelta(first - 1)) : pd.Timestamp(start + timedelta(last - 1))].sum()


def daily(reach=30):
    """A perfect forecast."""
    rows = [
        (start + timedelta(lead), lead, total(start, lead + 1, lead + 1)) for start in STARTS for lead in range(reach)
    ]
    return pl.DataFrame(rows, schema=["date", "lead_time", "rain"], orient="row")


def weekly(leads=(0, 7, 14), shift=0):
    rows = [
        (start + timedelta(lead + shift), lead + shift, total(start, lead + 1, lead + 7))
        for start in STARTS
        for lead in leads
    ]
    return pl.DataFrame(rows, schema=["date", "lead_time", "rain"], orient="row")


def assert_spans(pairs, spans, scale=lambda first, last: 1):
    expected = {
        (start + timedelta(first - 1), first - 1, f"{first}-{last}"): total(start, first, last) * scale(first, last)
        for start in STARTS
        for first, last in spans
    }
    assert pairs.height == len(expected)
    for side in ("pred", "obs"):
        found = {row[:3]: row[3] for row in pairs.select("date", "lead_time", "days", side).rows()}
        assert found == pytest.approx(expected)


WEEKS = [(1, 7), (8, 14), (15, 21), (22, 28)]


def test_every_whole_week():
    assert_spans(tv.align(daily().sample(fraction=1, shuffle=True, seed=1), OBSERVED, days=7), WEEKS)


@pytest.mark.parametrize("file", [pl.col("start").dt.day(), pl.col("lead_time") // 10], ids=["by start", "by lead"])
def test_weeks_from_a_folder(tmp_path, file):
    starts = daily().with_columns(start=pl.col("date") - pl.duration(days="lead_time"))
    for (name,), rows in starts.group_by(file.alias("file")):
        leads = rows["lead_time"].unique(maintain_order=True)
        axes = {
            "init_time": pd.to_datetime(rows["start"].unique(maintain_order=True)),
            "step": pd.to_timedelta(leads, "D"),
        }
        rain = xr.DataArray(rows["rain"].to_numpy().reshape(-1, len(leads)), axes, list(axes), "rain")
        rain.to_netcdf(tmp_path / f"part_{'abcdefghijklmnopqrstu'[name]}.nc")
    assert_spans(tv.align(tmp_path, OBSERVED, days=7, how="sum"), [(1, 7), (8, 14), (15, 21), (22, 28)])


def test_spans_may_overlap_and_be_means():
    pairs = tv.align(daily(), OBSERVED, days=["19-25", "1-1", "15-28"], how="mean")
    assert_spans(pairs, [(1, 1), (15, 28), (19, 25)], lambda first, last: 1 / (last - first + 1))


@pytest.mark.parametrize("unit", [24, 1 / 7])
def test_leads_in_hours_and_weeks(unit):
    forecast = (daily(21) if unit == 24 else weekly()).with_columns((pl.col("lead_time") * unit).round())
    assert_spans(tv.align(forecast, OBSERVED, days=7), WEEKS[:3])


def test_a_missing_day_leaves_no_value():
    gap = pl.col("date") == date(2002, 2, 11)
    pairs = tv.align(daily(14).filter(~gap), OBSERVED.filter(pl.col("date") != date(2003, 2, 10)), days=7)
    assert pairs.filter(pl.col("pred").is_null())["date"].to_list() == [date(2002, 2, 10)]
    assert pairs.filter(pl.col("obs").is_null())["date"].to_list() == [date(2003, 2, 10)]


def test_two_starts_of_one_day_stay_apart():
    rows = [(datetime(2001, 3, 1, hour) + timedelta(lead), lead, float(hour)) for hour in (0, 12) for lead in range(14)]
    pairs = tv.align(pl.DataFrame(rows, schema=["date", "lead_time", "rain"], orient="row"), OBSERVED, days=7)
    first_week = pairs.filter(days="1-7").sort("date")
    assert first_week["pred"].to_list() == [0, 84]
    assert first_week["obs"].to_list() == pytest.approx([total(date(2001, 3, 1), 1, 7)] * 2)


def test_rates_become_the_total_of_the_span():
    forecast = daily(14).with_columns(pl.col("rain") / 86400)
    assert_spans(tv.align(forecast, OBSERVED, days=7, forecast_units="kg m-2 s-1", observed_units="mm"), WEEKS[:2])


def test_hourly_observations_are_combined_onto_spans():
    hours = OBSERVED.join(pl.DataFrame({"hour": range(0, 24, 6)}), how="cross")
    hours = hours.select(date=pl.col("date").cast(pl.Datetime) + pl.duration(hours="hour"), rain=pl.col("rain") / 4)
    assert_spans(tv.align(daily(14), hours, days=7), WEEKS[:2])


@pytest.mark.parametrize(
    ("ends", "days"), [(range(1, 29), 7), ((1, 2, 3, 7, 14, 21, 28), 7), ((7, 14, 21, 28), None), ((7, 14, 21, 28), 14)]
)
def test_running_totals(ends, days):
    rows = [(start + timedelta(end), end, total(start, 1, end)) for start in STARTS for end in ends]
    forecast = pl.DataFrame(rows, schema=["date", "lead_time", "rain"], orient="row")
    pairs = tv.align(forecast, OBSERVED, days=days, accumulated=True)
    assert_spans(pairs, [(1, 14), (15, 28)] if days == 14 else WEEKS)


def test_running_totals_whose_steps_grow_from_hours_to_days():
    start, hours = datetime(2001, 2, 10), [*range(6, 169, 6), *range(192, 337, 24)]
    forecast = pl.DataFrame({"date": [start + timedelta(hours=hour) for hour in hours], "lead_time": hours})
    pairs = tv.align(forecast.with_columns(rain=pl.col("lead_time") ** 2), OBSERVED, days=7, accumulated=True)
    assert pairs["pred"].to_list() == [168**2, 336**2 - 168**2]


def test_a_start_and_a_span_give_the_dates(tmp_path):
    rows = [(start, f"{first}-{last}", total(start, first, last)) for start in STARTS for first, last in WEEKS]
    forecast = pl.DataFrame(rows, ["init", "days", "rain"], orient="row")
    assert_spans(tv.align(forecast, OBSERVED), WEEKS)
    for (days,), part in forecast.group_by("days"):
        part.write_csv(tmp_path / f"days {days}.csv")
    assert_spans(tv.align(tmp_path, OBSERVED), WEEKS)


def test_weekly_values_must_say_their_span():
    with pytest.raises(TablevalError, match=r"7 days apart.*days=7"):
        tv.align(weekly(), OBSERVED)
    assert_spans(tv.align(weekly(), OBSERVED, days=7), WEEKS[:3])
    assert_spans(tv.align(weekly(shift=3), OBSERVED, days=7), WEEKS[:3])
    first_days = tv.align(weekly(), OBSERVED, days=1)
    assert first_days["obs"].to_list() == pytest.approx([total(day, 1, 1) for day in first_days["date"]])


def test_a_lead_that_may_begin_or_end_a_week_is_asked_about():
    with pytest.raises(TablevalError, match="days='8-14,15-21,22-28'"):
        tv.align(weekly(shift=7), OBSERVED, days=7)
    assert_spans(tv.align(weekly(shift=7), OBSERVED, days="1-7,8-14,15-21"), WEEKS[:3])
    assert_spans(tv.align(weekly((7, 14, 21)), OBSERVED, days="8-14,15-21,22-28"), WEEKS[1:])


def test_labelled_weeks_are_kept_chosen_or_added_up():
    forecast = weekly((0, 7, 14, 21)).with_columns(
        days=pl.format("{}-{}", pl.col("lead_time") + 1, pl.col("lead_time") + 7)
    )
    assert_spans(tv.align(forecast, OBSERVED), WEEKS)
    assert_spans(tv.align(forecast, OBSERVED, days=["15-21"]), [(15, 21)])
    assert_spans(tv.align(forecast, OBSERVED, days=["15-28"]), [(15, 28)])
    with pytest.raises(TablevalError, match="begin and end with its steps"):
        tv.align(forecast, OBSERVED, days=["3-9"])


def test_a_table_of_pairs_can_be_aligned_again():
    pairs = tv.align(daily(), OBSERVED, days=7).select("date", "lead_time", "days", "pred", "obs")
    assert_spans(tv.align(pairs.drop("obs"), pairs.drop("pred")), WEEKS)


def by_week(name):
    weeks = RAIN.groupby([DAYS.isocalendar().year, DAYS.isocalendar().week]).sum().iloc[1:-1]
    return pl.DataFrame([(*key, rain) for key, rain in weeks.items()], ["year", name, "rain"], orient="row")


def from_mondays():
    mondays = [date(2004, 12, 13) + timedelta(weeks=week) for week in range(6)]
    rows = [
        (start + timedelta(lead), lead, total(start, lead + 1, lead + 1)) for start in mondays for lead in range(14)
    ]
    return pl.DataFrame(rows, schema=["date", "lead_time", "rain"], orient="row")


@pytest.mark.parametrize("days", [7, 14])
def test_observations_by_year_and_week(days):
    pairs = tv.align(from_mondays(), by_week("iso_week"), days=days)
    assert pairs.height == 84 // days
    assert tv.align(from_mondays(), by_week("iso_week").cast(pl.Float64), days=days).equals(pairs)
    assert pairs["obs"].to_list() == pytest.approx(pairs["pred"].to_list())
    with pytest.warns(TablevalWarning, match="ISO weeks"):
        assert tv.align(from_mondays(), by_week("week"), days=days).equals(pairs)


def test_weekly_observations_are_not_one_day():
    with pytest.raises(TablevalError, match="days=7"):
        tv.align(from_mondays(), by_week("iso_week"))
    mondays = from_mondays()["date"].filter(from_mondays()["date"].dt.weekday() == 1).unique()
    unlabelled = pl.DataFrame({"date": mondays, "rain": [total(day, 1, 7) for day in mondays]})
    with pytest.raises(TablevalError, match="observations are 7 days apart"):
        tv.align(from_mondays(), unlabelled)
    with pytest.warns(TablevalWarning, match="7 days that begin on its date"):
        pairs = tv.align(from_mondays(), unlabelled, days=7)
    assert pairs["obs"].to_list() == pytest.approx(pairs["pred"].to_list())


def test_a_year_a_month_and_a_day_give_dates_in_memory_too():
    day = pl.col("date").dt
    parts = {"year": day.year(), "month": day.month(), "day": day.day()}
    forecast, observed = (table.with_columns(**parts).drop("date") for table in (daily(), OBSERVED))
    assert_spans(tv.align(forecast, observed, days=7), WEEKS)


def test_the_week_in_which_the_rains_begin_is_a_value():
    onset = pl.DataFrame({"year": [2001, 2002, 2003], "week": [40, 42, 41]})
    assert tv.align(onset, onset).select("year", "pred", "obs").row(1) == (2002, 42, 42)


def test_a_forecast_by_year_and_week():
    forecast = by_week("iso_week").join(pl.DataFrame({"lead_time": [0, 2]}), how="cross")
    pairs = tv.align(forecast, OBSERVED)
    assert pairs["days"].unique().sort().to_list() == ["1-7", "15-21"]
    assert pairs["obs"].to_list() == pytest.approx(pairs["pred"].to_list())


def test_issued_probabilities_meet_the_terciles_of_the_whole_record():
    start = date(2003, 2, 10)
    outlook = pl.DataFrame({"date": [start], "days": ["1-7"], "below": [0.2], "normal": [0.3], "above": [0.5]})
    weeks = [total(date(year, 2, 10) + timedelta(step), 1, 7) for year in range(2001, 2006) for step in range(-7, 8)]
    lower, upper = np.quantile(weeks, [1 / 3, 2 / 3])
    observed = total(start, 1, 7)
    expected = int(observed > upper) - int(observed < lower)
    assert tv.align(outlook, OBSERVED).select("obs", "terc_cat").row(0) == pytest.approx((observed, expected))


def test_systems_of_different_reach():
    pairs = tv.align({"long": daily(28), "short": daily(16)}, OBSERVED, days=7)
    assert_spans(pairs.filter(system="long"), WEEKS)
    assert_spans(pairs.filter(system="short"), WEEKS[:2])
    assert pairs["days"].unique().sort().to_list() == ["1-7", "8-14", "15-21", "22-28"]


@pytest.mark.parametrize("suffix", ["csv", "parquet", "nc", None])
def test_spans_sort_by_their_numbers(tmp_path, suffix):
    job = pickle.loads(pickle.dumps(tv.align(daily(), OBSERVED, days=7, lazy=True)))
    source = job.collect().with_columns(pl.col("days").cast(pl.String))
    if suffix:
        tv.write_table(job, source := tmp_path / f"pairs.{suffix}")
    assert tv.bias(source, by="days")["days"].to_list() == ["1-7", "8-14", "15-21", "22-28"]


def test_a_count_of_days_is_no_dimension():
    table = pl.DataFrame({"year": [2001, 2001], "month": [10, 11], "days": [3, 4]})
    assert tv.to_seasons(table, "ON")["days"].to_list() == [7]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"days": 0}, "takes one number"),
        ({"days": True}, "takes one number"),
        ({"days": [7, 14]}, "takes one number"),
        ({"days": ["0-6"]}, "Day 1 is the day of the start"),
        ({"days": ["21-15"]}, "takes one number"),
        ({"days": 7, "seasons": "OND"}, "not both"),
        ({"days": 40}, "day 1 to day 30"),
    ],
)
def test_wrong_spans_are_refused(arguments, message):
    with pytest.raises(TablevalError, match=message):
        tv.align(daily(), OBSERVED, **arguments)


def test_what_cannot_make_spans_is_named():
    months = pl.DataFrame({"year": 2001, "month": [2, 3], "rain": [1.0, 2.0]})
    with pytest.raises(TablevalError, match="observations are by month"):
        tv.align(daily(), months, days=7)
    with pytest.raises(TablevalError, match="forecasts are by month"):
        tv.align(months, OBSERVED, days=7)
    with pytest.raises(TablevalError, match="dates but no lead"):
        tv.align(OBSERVED, OBSERVED, days=7)
    with pytest.warns(TablevalWarning, match="do not cover the days '29-42'"):
        assert_spans(tv.align(daily(), OBSERVED, days=["1-7", "29-42"]), WEEKS[:1])


def after(start, days):
    return start + timedelta(days)


@pytest.mark.parametrize(
    "period",
    [
        lambda start, first, last: {"lead": f"Week {last // 7}"},
        lambda start, first, last: {"week": f"week{last // 7}"},
        lambda start, first, last: {"lead_time": f"{first}-{last}"},
        lambda start, first, last: {"valid_from": after(start, first - 1), "valid_to": after(start, last - 1)},
        lambda start, first, last: {"start_date": after(start, first - 1), "end_date": after(start, last)},
    ],
)
def test_weeks_as_people_write_them(tmp_path, period):
    table = pl.DataFrame(
        {"issued": start, **period(start, *week), "rain": total(start, *week)} for start in STARTS for week in WEEKS
    )
    table.write_csv(tmp_path / "forecast.csv")
    for forecast in (table, tmp_path / "forecast.csv"):
        assert_spans(tv.align(forecast, OBSERVED), WEEKS)


def test_a_first_and_a_last_day_may_make_a_season():
    years = range(2001, 2004)
    totals = [RAIN[f"{year}-03-01" : f"{year}-05-31"].sum() for year in years]
    forecast = pl.DataFrame({"start_date": date(year, 3, 1), "end_date": date(year, 5, 31)} for year in years)
    pairs = tv.align(forecast.with_columns(rain=pl.Series(totals)), OBSERVED)
    assert pairs["year", "season"].rows() == [(year, "MAM") for year in years]
    assert pairs["obs"].to_list() == pytest.approx(totals)


def test_leads_that_count_days_from_one_are_doubted():
    late = daily(14).with_columns(pl.col("date") + timedelta(1), pl.col("lead_time") + 1)
    with pytest.warns(TablevalWarning, match="every span is a day late"):
        tv.align(late, OBSERVED, days=7)


@pytest.mark.parametrize("dated_by", ["init", "date"])
def test_spans_that_a_spreadsheet_turned_into_dates(tmp_path, dated_by):
    (tmp_path / "f.csv").write_text(
        f"{dated_by},days,rain\n2001-02-10,07-Jan,3\n2001-02-17,Aug-14,4\n2001-02-24,15-21,5\n"
    )
    with pytest.raises(TablevalError, match=r"'07-Jan'\. A spreadsheet turns spans"):
        tv.align(tmp_path / "f.csv", OBSERVED)
