"""Days and weeks: what is resampled, and what is shuffled. Their levels are held in the test with noise."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from weekly_samples import weeks

import tableval as tv
from tableval.inference.bands import roc_with_band

when = pl.col("date")
WINTER = when.dt.year() - (when.dt.month() < 7)
ALL_YEAR = tuple(range(1, 13))


def intervals(table, **resample):
    """Of `bootstrap`, `compare` and a band."""
    rival = table.with_columns(pl.col("pred") + pl.col("obs").sin(), system=pl.lit("b"))
    systems = pl.concat([table.with_columns(system=pl.lit("a")), rival])
    events = table.with_columns(probability=pl.col("pred").sin() ** 2, obs=pl.col("obs").sin() ** 2 > 0.5).drop("pred")
    found = [
        tv.bootstrap(table, "mae", by="days", **resample),
        tv.compare(systems, "mae", baseline="a", by="days", **resample),
        roc_with_band(events, by=["station", "days"], **resample),
    ]
    return pl.concat(rows.select("lower", "upper") for rows in found)


@pytest.mark.filterwarnings("ignore::tableval.TablevalWarning")
@pytest.mark.parametrize(
    ("months", "years", "occasion"),
    [
        ((11, 12, 1, 2), 5, WINTER),
        (ALL_YEAR, 5, when.dt.year()),
        ((11, 12, 1, 2), 4, when.dt.year() * 6 + (when.dt.month() - 1) // 2),
        ((*ALL_YEAR[6:], *ALL_YEAR[:6]), 4, when.dt.year() * 6 + (when.dt.month() - 1) // 2),  # touches five years
    ],
)
def test_dates_are_resampled_as_whole_years_or_two_months(months, years, occasion):
    table = weeks(0, places=2, years=years, months=months)
    wanted = intervals(table.with_columns(unit=occasion), resample="unit")
    assert wanted["lower"].count() > 4
    assert_frame_equal(intervals(table), wanted)
    assert_frame_equal(intervals(table.with_columns(when.cast(pl.Datetime("ms")), year=when.dt.year())), wanted)


def test_years_of_the_users_own_making_are_kept():
    table = weeks(0, places=1, months=ALL_YEAR).with_columns(year=WINTER, unit=WINTER)
    assert_frame_equal(tv.bootstrap(table, "mae"), tv.bootstrap(table, "mae", resample="unit"))


def test_under_four_blocks_there_is_no_interval_and_no_advice_of_single_dates():
    table = weeks(0, places=1, years=1, months=ALL_YEAR)
    with pytest.warns(tv.TablevalWarning, match="only 3 two-month blocks, there are no intervals"):
        assert not intervals(table.filter(when < date(2000, 7, 1))).drop_nulls().height
    with pytest.warns(tv.TablevalWarning, match="only 4 two-month blocks, intervals and p-values are rough"):
        assert tv.bootstrap(table.filter(when < date(2000, 9, 1)), "mae")["lower"].null_count() == 0
    with pytest.raises(tv.TablevalError, match="several two-month blocks") as refusal:
        tv.bootstrap(table.filter(when < date(2000, 3, 1)), "mae")
    assert "date" not in str(refusal.value)


def test_a_group_of_under_four_blocks_has_no_interval():
    table = weeks(0, places=2, years=3, months=ALL_YEAR).filter((pl.col("station") == 0) | (when < date(2000, 7, 1)))
    with pytest.warns(tv.TablevalWarning, match="1 group has fewer than 4 two-month blocks, and so no intervals"):
        assert tv.bootstrap(table, "mae", by="station")["lower"].is_null().to_list() == [False, True]


def literal_z(table):
    """Each week's yearly means, less their line along the mean date, with whole winters shuffled."""
    day = when.dt.ordinal_day() - (when.dt.is_leap_year() & (when.dt.ordinal_day() > 59))
    table = table.with_columns(day=day, week=((day - 1) // 7).clip(upper_bound=51), winter=WINTER)
    total, products = 0, 0
    for _, series in table.group_by("station", "days", "week"):
        yearly = series.group_by("winter").agg(pl.col("pred", "obs", "day").mean()).sort("winter")
        lines = np.column_stack([np.ones(yearly.height), yearly["day"]])
        a, b = (yearly[side].to_numpy() - lines @ np.linalg.lstsq(lines, yearly[side])[0] for side in ("pred", "obs"))
        scaled = np.outer(a, b) / np.linalg.norm(a) / np.linalg.norm(b)
        total += np.trace(scaled) * np.sqrt(yearly.height - np.linalg.matrix_rank(lines))
        products += scaled
    return total / np.linalg.norm(products)


def test_the_signal_of_weeks_agrees_with_its_twin_in_any_order_and_parts(monkeypatch):
    table = weeks(1, places=3, skill=0.3).filter((when.dt.month() == 12) | (when.dt.ordinal_day() <= 28))
    table = table.filter(~when.dt.strftime("%m%d").is_in(["1201", "1202"]))  # whole weeks only
    found = tv.signal_test(table, by=[])
    assert found["z"].item() == pytest.approx(literal_z(table)) and found["n"].item() == table.height
    monkeypatch.setenv("TABLEVAL_PART_ROWS", "300")
    assert_frame_equal(tv.signal_test(table.reverse().lazy(), by=[]), found)


def test_a_steep_seasonal_cycle_is_no_information():
    """Thursdays wander through their week, and forecasts and observations climb the seasonal cycle with them."""
    found = []
    for cycle in (0, 10):
        table = weeks(0, places=200, years=20, months=(12,), weekdays=(3,), cycle=cycle)
        events = table.with_columns(probability=1 / (1 + (-pl.col("pred")).exp()), obs=pl.col("obs") > 0).drop("pred")
        found.append(tv.signal_test(table, by=[])["z"].item())
        for forecasts in (table, events):
            assert (tv.signal_test(forecasts, by="station")["p_value"] <= 0.05).mean() < 0.09
    assert found[1] == pytest.approx(found[0], abs=0.6)  # the same weather, summed over all places


def test_triggers_need_one_case_a_year():
    table = weeks(0, places=1)
    with pytest.raises(tv.TablevalError, match=r"(?s)one case a year.*Keep only the one start of each year"):
        tv.choose_trigger(table, f="pred", threshold=0)
    assert tv.choose_trigger(
        table.filter(when == when.max().over("days", when.dt.year())), f="pred", threshold=0
    ).height
