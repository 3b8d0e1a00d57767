from datetime import date, datetime, timedelta

import cftime
import numpy as np
import polars as pl
import pytest

from tableval.model.calendars import minutes_between
from tableval.model.periods import nominal_start, resolve_periods


def dated(*days, **others):
    return pl.DataFrame({"date": [date(2004, 2, 1) + timedelta(day) for day in days], **others})


@pytest.mark.parametrize(
    ("keys", "kind", "days"),
    [
        (pl.DataFrame({"year": [2003, 2004], "month": 2}), "month", [28, 29]),
        (pl.DataFrame({"year": [2002, 2003], "season": "DJF"}), "season", [90, 91]),
        (pl.DataFrame({"year": [2003], "season": "long rains"}), "season", None),
        (pl.DataFrame({"year": [2003]}), "year", None),
        (dated(0, 29), "month", [29, 31]),
        (dated(0, 1, 5), "day", [1, 1, 1]),
        (dated(10, 20, 29), "dekad", [10, 9, 10]),
        (dated(2, 9, 16), "unknown", None),
        (dated(2, 9).with_columns(days=pl.Series(["1-7", "8-21"])), "span", [7, 14]),
        # Starts on every day do not make weekly leads daily.
        (dated(1, 2, 8, 9, 15, 16, lead_time=[0, 0, 7, 7, 14, 14]), "unknown", None),
        (pl.DataFrame({"date": [datetime(2004, 2, 1, hour) for hour in (3, 9)]}), "hours", [0.25, 0.25]),
    ],
)
def test_kinds_and_lengths(keys, kind, days):
    periods = resolve_periods(keys)
    lengths = periods.lengths()
    assert (periods.kind, lengths and lengths["day"].tolist()) == (kind, days)


def test_a_selection_keeps_what_the_whole_showed():
    first_days = resolve_periods(dated(*range(40))).take(np.array([29, 0]))
    assert (first_days.kind, first_days.lengths()["day"].tolist()) == ("day", [1, 1])
    assert first_days.start[first_days.of_row].tolist() == [datetime(2004, 3, 1), datetime(2004, 2, 1)]


def test_a_lagged_start_counts_towards_the_next_month():
    starts = [datetime(2001, 12, 1, 6), datetime(2001, 12, 2)]
    assert list(map(nominal_start, starts)) == [datetime(2001, 12, 1), datetime(2002, 1, 1)]


@pytest.mark.parametrize("name", ["standard", "365_day", "360_day"])
def test_days_are_counted_as_cftime_counts_them(name):
    rng = np.random.default_rng(0)
    for _ in range(50):
        ends = sorted((int(rng.integers(1950, 2050)), int(rng.integers(1, 13)), int(rng.integers(1, 29))) for _ in "ab")
        first, last = (cftime.datetime(*day, calendar=name) for day in ends)
        start, end = (np.array(date(*day), "datetime64[D]") for day in ends)
        assert minutes_between(start, end, name) == (last - first).days * 1440
