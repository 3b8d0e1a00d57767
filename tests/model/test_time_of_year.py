from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from tableval.model.time_of_year import TimeOfYear, day_number, week_number


def test_every_date_has_the_number_that_it_has_in_an_ordinary_year():
    dates = [date(2003, 1, 1) + timedelta(days) for days in range(731)]
    ordinary = [date(2003, day.month, min(day.day, 28) if day.month == 2 else day.day) for day in dates]
    numbers = pl.DataFrame({"date": dates}).select(day_number(pl.col("date"))).to_series()
    assert numbers.to_list() == [day.timetuple().tm_yday for day in ordinary]


def test_weeks_have_seven_numbered_dates_and_the_last_has_eight():
    assert np.bincount(week_number(np.arange(1, 366))).tolist() == [0, *[7] * 51, 8]


@pytest.mark.parametrize(
    ("keys", "counts"),
    [
        ({"year": [2001]}, "nothing"),
        ({"date": [date(2001, 1, 15), date(2002, 1, 16)]}, "month"),
        ({"date": [date(2001, 1, 15), date(2002, 1, 16)], "month": [1, 1]}, "nothing"),
        ({"date": [date(2001, 1, 15), date(2002, 1, 16)], "days": ["1-7"] * 2}, "day"),
        ({"date": [datetime(2001, 1, 1, 0), datetime(2001, 1, 1, 12)]}, "day"),
        ({"date": [date(2001, 8, 28), date(2002, 9, 2)], "season": ["OND"] * 2}, "nothing"),
        ({"date": [date(2001, 10, 1), date(2001, 10, 2)], "season": ["OND"] * 2}, "day"),
        ({"date": [date(2001, 10, 1), date(2001, 11, 1)], "season": ["OND"] * 2}, "month"),
    ],
)
def test_how_much_of_a_date_counts(keys, counts):
    assert TimeOfYear.of(pl.DataFrame(keys)).counts == counts
