from datetime import date, datetime

import cftime
import pandas as pd
import pytest
import xarray as xr

import tableval as tv
from tableval.io.opening import as_frame


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (pd.period_range("2001-12", periods=2, freq="M"), [(2001, 12), (2002, 1)]),
        (pd.period_range("2001Q4", periods=2, freq="Q"), [(2001, "OND"), (2002, "JFM")]),
        (pd.period_range("2002Q1", periods=2, freq="Q-NOV"), [(2001, "DJF"), (2002, "MAM")]),
        (pd.period_range("2001", periods=2, freq="Y"), [(2001,), (2002,)]),
        (pd.period_range("2001-12-31", periods=2, freq="D"), [(date(2001, 12, 31),), (date(2002, 1, 1),)]),
        (pd.date_range("2001-12-31", periods=2), [(datetime(2001, 12, 31),), (datetime(2002, 1, 1),)]),
    ],
)
def test_an_index_with_no_name_gives_the_period(index, expected):
    table = as_frame(pd.DataFrame({"rain": [1.0, 2.0]}, index))
    assert table.drop("rain").rows() == expected
    assert table["rain"].to_list() == [1, 2]


def test_a_start_stays_a_start_and_a_missing_period_is_null():
    starts = pd.PeriodIndex(["2001-09", None], freq="M")
    assert as_frame(pd.DataFrame({"init": starts}))["init"].to_list() == [datetime(2001, 9, 1), None]


def test_a_year_that_contradicts_the_periods_is_refused():
    frame = pd.DataFrame({"year": [2002], "season": pd.PeriodIndex(["2002Q1"], freq="Q-NOV")})
    with pytest.raises(tv.TablevalError, match="does not agree"):
        as_frame(frame)


@pytest.mark.parametrize(("calendar", "days", "stated"), [("noleap", 90, "365_day"), ("360_day", 90, "360_day")])
def test_the_days_of_a_model_keep_their_calendar(calendar, days, stated):
    times = xr.date_range("2004-01-01", periods=days, calendar=calendar, use_cftime=True)
    frame = xr.DataArray([1.0] * days, {"time": times}, name="rain").to_dataframe()
    assert isinstance(frame.index[0], cftime.datetime)
    table = as_frame(frame)
    assert (table["time"].n_unique(), set(table["time"].dt.month()), set(table["calendar"])) == (
        days,
        {1, 2, 3},
        {stated},
    )
