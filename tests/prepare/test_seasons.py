import calendar
import datetime as dt
import itertools
import random

import polars as pl
import pytest

from tableval import TablevalError, TablevalWarning
from tableval.prepare import to_seasons

WINTER = pl.DataFrame({"year": [2000, 2001, 2001, 2001], "month": [12, 1, 2, 12], "rain": [10, 20, 30, 100]})
SEASONS = {"OND": [10, 11, 12], "NDJF": [11, 12, 13, 14], "JJAS": [6, 7, 8, 9]}


def test_a_season_belongs_to_its_first_year_and_needs_every_month():
    assert to_seasons(WINTER, "DJF").rows() == [(2000, "DJF", 60), (2001, "DJF", None)]
    assert to_seasons(WINTER, ["Dec-Feb"], how="mean").rows() == [(2000, "DJF", 20), (2001, "DJF", None)]


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("how", ["sum", "mean"])
def test_matches_a_lookup_of_each_month(seed, how):
    rng = random.Random(seed)
    values = {
        key: rng.choice([None, float("nan")]) if rng.random() < 0.05 else float(rng.randint(0, 300))
        for key in itertools.product("ab", (1, 2), range(2000, 2006), range(1, 13))
        if rng.random() < 0.9
    }
    rows = rng.sample([(*key, value) for key, value in values.items()], len(values))
    table = pl.DataFrame(rows, schema=["station", "member", "year", "month", "rain"], orient="row")
    expected = {}
    for station, member, year, season in itertools.product("ab", (1, 2), range(1999, 2006), SEASONS):
        keys = [(station, member, year + (month > 12), (month - 1) % 12 + 1) for month in SEASONS[season]]
        parts = [values[key] for key in keys if values.get(key) is not None and values[key] >= 0]
        if any(key in values for key in keys):
            total = sum(parts) / (len(keys) if how == "mean" else 1)
            expected[station, member, year, season] = total if len(parts) == len(keys) else None
    result = to_seasons(table, list(SEASONS), how=how)
    assert result.height == len(expected)
    assert {row[:4]: row[4] for row in result.rows()} == expected


def test_a_forecasts_months_come_from_one_start():
    rows = [(2020, start + lead, lead, 100 * start + lead) for start in (7, 8, 9) for lead in range(1, 5)]
    table = pl.DataFrame([row for row in rows if row[1] <= 12], ["year", "month", "lead_time", "rain"], orient="row")
    found = dict(to_seasons(table, "OND").select("lead_time", "rain").rows())
    assert found == {1: 901 + 902 + 903, 2: 802 + 803 + 804, 3: None}


def test_a_lone_start_that_is_too_late_for_the_season_gives_no_value():
    table = pl.DataFrame({"year": 2020, "month": [11, 12], "lead_time": [1, 2], "rain": [1, 2]})
    with pytest.raises(TablevalError, match=r"starts after.*'OND'"):
        to_seasons(table, "OND")


def test_months_at_one_lead_are_not_quietly_taken_for_one_run():
    with pytest.warns(TablevalWarning, match="same 'lead_time'.*different starts"):
        assert to_seasons(WINTER.with_columns(lead_time=1), "DJF")["rain"].to_list() == [60, None]


@pytest.mark.parametrize("stamp", [1, 15, "last"])
@pytest.mark.parametrize("as_text", [False, True])
def test_monthly_dates(stamp, as_text):
    dates = [dt.date(y, m, calendar.monthrange(y, m)[1] if stamp == "last" else stamp) for y, m, _ in WINTER.rows()]
    table = pl.DataFrame({"time": [str(day) for day in dates] if as_text else dates, "rain": WINTER["rain"]})
    assert to_seasons(table, "DJF").rows() == [(2000, "DJF", 60), (2001, "DJF", None)]


def test_days_add_up_and_none_may_be_absent():
    days = pl.date_range(dt.date(2003, 12, 1), dt.date(2005, 2, 28), eager=True)
    table = pl.DataFrame({"date": days, "rain": 1}).filter(pl.col("date") != dt.date(2005, 1, 9))
    assert to_seasons(table, "DJF").rows() == [(2003, "DJF", 31 + 31 + 29), (2004, "DJF", None)]


def test_the_mean_of_a_season_counts_each_day_once():
    days = pl.date_range(dt.date(2001, 1, 1), dt.date(2001, 2, 28), eager=True)
    table = pl.DataFrame({"date": days, "t2m": range(59)})
    assert to_seasons(table, "JF", how="mean")["t2m"].to_list() == [pytest.approx(29)]


def test_other_columns():
    table = WINTER.head(3).with_columns(
        pl.lit(2).alias("^a.*$"), month=pl.Series(["Dec", "january", "FEB"]), unit=pl.lit("mm"), elevation=1200
    )
    assert to_seasons(table, "DJF").to_dicts() == [
        {"year": 2000, "season": "DJF", "rain": 60, "^a.*$": 6, "unit": "mm", "elevation": 1200}
    ]
    assert to_seasons(table, "DJF", columns="rain").row(0) == (2000, "DJF", 60, 2, "mm", 1200)
    with pytest.warns(TablevalWarning, match="'terc_cat' cannot be added up"):
        assert "terc_cat" not in to_seasons(table.with_columns(terc_cat=1), "DJF").columns


def test_a_season_that_is_never_complete_warns():
    with pytest.warns(TablevalWarning, match="No year has every month of NDJ"):
        to_seasons(WINTER, ["DJF", "NDJ"])


@pytest.mark.parametrize(
    ("table", "seasons", "message"),
    [
        (WINTER, "long rains", "not known.*'OND'"),
        (WINTER, [], "not known"),
        (WINTER, "JJA", "no month of 'JJA'.*'January'"),
        (WINTER.drop("month"), "DJF", "monthly or daily"),
        (WINTER.with_columns(month=13), "DJF", "1 to 12"),
        (pl.concat([WINTER] * 2), "DJF", "repeated rows"),
        (WINTER.rename({"rain": "terc_cat"}), "DJF", "numeric amounts"),
        (pl.DataFrame({"date": ["2001-01-01", "2001-01-08", "2001-01-15"], "rain": 1}), "JF", "neither a date"),
    ],
)
def test_refuses(table, seasons, message):
    with pytest.raises(TablevalError, match=message):
        to_seasons(table, seasons)
