"""Hours, days, pentads and dekads to seasons. Every truth is a sum of the days, made with pandas."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import tableval as tv
from tableval.model.calendars import model_day

DAYS = pd.date_range("2003-01-01", "2009-12-31")
RAIN = pd.Series(np.random.default_rng(1).gamma(1, 3, len(DAYS)), DAYS)
YEARS = range(2003, 2009)
WINTERS = [RAIN[f"{year}-12" : f"{year + 1}-02"] for year in YEARS]
OUTLOOK = pl.DataFrame({"year": YEARS}).with_columns(season=pl.lit("DJF"), below=0.2, normal=0.3, above=0.5)


def winters(table, **options):
    return tv.to_seasons(table, "DJF", **options).filter(pl.col("year").is_in(YEARS)).sort("year")["rain"].to_list()


def in_parts(length, stamp, how):
    part = np.minimum((DAYS.day - 1) // length, 30 // length - 1)
    groups = [own for _, own in RAIN.groupby([DAYS.year, DAYS.month, part])]
    at = {"start": lambda own: 0, "middle": lambda own: len(own) // 2, "end": lambda own: -1}[stamp]
    return pl.DataFrame(
        {"date": [own.index[at(own)].date() for own in groups], "rain": [own.agg(how) for own in groups]}
    )


@pytest.mark.parametrize("how", ["sum", "mean"])
@pytest.mark.parametrize("stamp", ["start", "middle", "end"])
@pytest.mark.parametrize("length", [5, 10])
def test_pentads_and_dekads(length, stamp, how):
    table = in_parts(length, stamp, how).sample(fraction=1, shuffle=True, seed=1)
    assert winters(table, how=how) == pytest.approx([own.agg(how) for own in WINTERS])


def test_a_missing_dekad_loses_its_season_alone():
    table = in_parts(10, "start", "sum").filter(pl.col("date") != pl.date(2005, 1, 11))
    assert [total is None for total in winters(table)] == [year == 2004 for year in YEARS]


@pytest.mark.parametrize(("units", "how"), [("mm/day", "mean"), ("mm/dekad", "sum")])
def test_dekads_become_millimetres(units, how):
    both = tv.align(OUTLOOK, in_parts(10, "start", how), observed_units=units, units="mm")
    assert both["obs"].to_list() == pytest.approx([own.sum() for own in WINTERS])


@pytest.mark.parametrize("stamp", [0, 2])
def test_73_pentads_are_shared_between_months_by_their_days(stamp):
    number = (DAYS.day_of_year - 1 - (DAYS.is_leap_year & (DAYS.day_of_year > 60))) // 5
    groups = RAIN.groupby([DAYS.year, number])
    table = pl.DataFrame({"date": [own.index[stamp].date() for _, own in groups], "rain": groups.sum().to_numpy()})
    spread = groups.transform("mean")
    assert winters(table) == pytest.approx([spread[f"{year}-12" : f"{year + 1}-02"].sum() for year in YEARS])


@pytest.mark.parametrize(("hours", "offset"), [(6, 0), (3, 90), (12, 360)])
def test_hours(hours, offset):
    moments = pd.date_range("2003-11-01", "2004-03-31", freq=f"{hours}h") + pd.Timedelta(minutes=offset)
    rain = pd.Series(np.random.default_rng(2).gamma(1, 1, len(moments)), moments)
    table = pl.DataFrame({"time": moments.to_numpy(), "rain": rain.to_numpy()})
    assert winters(table) == pytest.approx([rain["2003-12":"2004-02"].sum()])
    assert winters(table, how="mean") == pytest.approx([rain["2003-12":"2004-02"].mean()])
    with pytest.warns(tv.TablevalWarning, match="No year has every month"):
        assert winters(table.filter(pl.int_range(pl.len()) != table.height // 2)) == [None]


def test_hourly_accumulations_end_at_their_stamp(tmp_path):
    moments = pd.date_range("2003-11-30", "2004-03-02", freq="h")
    rain = pd.Series(np.random.default_rng(3).gamma(1, 1, len(moments)), moments)
    about = {"units": "mm", "GRIB_stepType": "accum"}
    xr.Dataset({"rain": ("time", rain.to_numpy(), about)}, {"time": moments}).to_netcdf(tmp_path / "o.nc")
    assert winters(tmp_path / "o.nc") == pytest.approx([rain["2003-12-01 01:00":"2004-03-01 00:00"].sum()])


def test_weeks_are_refused():
    table = pl.DataFrame({"date": DAYS[::7].to_numpy(), "rain": RAIN[::7].to_numpy()})
    with pytest.raises(tv.TablevalError, match="Add them up to months first"):
        winters(table)


def test_a_table_without_leap_days():
    kept = RAIN[(DAYS.month != 2) | (DAYS.day != 29)]
    with pytest.warns(tv.TablevalWarning, match="365 days"):
        totals = winters(pl.DataFrame({"date": kept.index.to_numpy(), "rain": kept.to_numpy()}))
    assert totals == pytest.approx([kept[f"{year}-12" : f"{year + 1}-02"].sum() for year in YEARS])


def test_one_missing_leap_day_is_a_gap():
    kept = RAIN.drop(pd.Timestamp("2004-02-29"))
    totals = winters(pl.DataFrame({"date": kept.index.to_numpy(), "rain": kept.to_numpy()}))
    assert [total is None for total in totals] == [year == 2003 for year in YEARS]


def test_a_table_of_360_days():
    rain = np.random.default_rng(4).gamma(1, 3, (7, 12, 30))
    dates = [model_day(2003 + year, month + 1, day + 1) for year, month, day in np.ndindex(rain.shape)]
    with pytest.warns(tv.TablevalWarning, match="360 days"):
        totals = winters(pl.DataFrame({"date": dates, "rain": rain.ravel()}))
    assert totals == pytest.approx([rain[year, 11].sum() + rain[year + 1, :2].sum() for year in range(6)])


def monthly_index(name):
    values = np.random.default_rng(5).normal(size=84)
    return pl.DataFrame({"year": np.repeat(range(2003, 2010), 12), "month": [*range(1, 13)] * 7, name: values})


@pytest.mark.parametrize("name", ["spi3", "SPI-3", "spei_03", "spi_gamma_3_month", "spi_gamma_03"])
def test_an_index_of_three_months_is_taken_at_the_seasons_last(name):
    index = monthly_index(name)
    februaries = index.filter(pl.col("year") > 2003, month=2)[name].to_list()
    assert tv.align(OUTLOOK, index)["obs"].to_list() == februaries
    assert tv.to_seasons(index, "DJF").filter(pl.col("year") > 2002)[name].to_list() == februaries


@pytest.mark.parametrize("name", ["spi", "spi1", "spi6", "SPEI_12"])
def test_other_indices_are_never_summed(name):
    index = monthly_index(name)
    with pytest.raises(tv.TablevalError, match="standardised index"):
        tv.align(OUTLOOK, index)
    assert tv.align(OUTLOOK, index, how="mean")["obs"][0] == pytest.approx(index[name][11:14].mean())


@pytest.mark.parametrize("scale", [1, 1e-3, 1e-9])
def test_noise_around_zero_makes_no_terciles(scale):
    noise = np.random.default_rng(6).normal(0, 2e-9, 22)
    rain = np.concatenate([noise[:10], [12, 30], noise[10:], np.arange(1.0, 13) * 20]) * scale
    table = pl.DataFrame({"station": np.repeat(["dry", "desert", "wet"], 12), "year": [*range(2000, 2012)] * 3})
    table = table.with_columns(season=pl.lit("DJF"), obs=rain)
    outlook = table.drop("obs").with_columns(below=0.2, normal=0.3, above=0.5)
    for classify in (tv.add_tercile_cat, lambda own: tv.align(outlook, own)):
        with pytest.warns(tv.TablevalWarning, match="too dry"):
            assert classify(table)["terc_cat"].to_list() == [None] * 24 + [-1] * 4 + [0] * 4 + [1] * 4
