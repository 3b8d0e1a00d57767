"""`min_rain` leaves out the places and times of year that are dry."""

import datetime as dt
import logging

import numpy as np
import polars as pl
import pytest

import tableval as tv

# The mean rain of 2001-2006, in mm a month.
USUAL = {("desert", "MAM"): 2, ("desert", "ON"): 9.9, ("edge", "MAM"): 10, ("edge", "ON"): 6, ("coast", "MAM"): 80}
WET = {("edge", "MAM"), ("coast", "MAM")}
DAYS = {"MAM": 92, "ON": 61}


def observed(scale=lambda season: 1):
    shares = dict(zip(range(2001, 2008), [0.5, 1.5, 0.75, 1.25, 0.875, 1.125, 30], strict=True))
    rows = [
        (station, season, year, rain * share * len(season) * scale(season))
        for (station, season), rain in USUAL.items()
        for year, share in shares.items()
    ]
    return pl.DataFrame(rows, schema=["station", "season", "year", "obs"], orient="row")


def aligned(table, units="mm", **options):
    forecast = table.rename({"obs": "pred"})
    return tv.align(forecast, table, forecast_units=units, observed_units=units, years=(2001, 2006), **options)


@pytest.mark.parametrize(
    ("units", "scale"),
    [
        ("mm", lambda season: 1),
        ("m", lambda season: 1e-3),
        ("mm/day", lambda season: 1 / DAYS[season]),
        ("mm/month", lambda season: 1 / len(season)),
    ],
)
def test_the_limit_is_in_mm_a_month_of_the_reference_years(units, scale, caplog):
    with caplog.at_level(logging.INFO, "tableval"):
        pairs = aligned(observed(scale), units, min_rain=10)
    assert set(pairs.select("station", "season").rows()) == WET
    assert pairs.height == 14
    assert "Left out 21 cases at 2 places, where the mean rain is under 10 mm a month." in caplog.text


@pytest.mark.parametrize(("units", "misfit"), [("mm", "mean"), ("mm/month", "sum")])
def test_months_must_be_combined_as_their_units_say(units, misfit):
    rows = [
        (station, year, month, rain + year % 3 - 1)
        for station, rain in (("dry", 9), ("wet", 11))
        for year in range(2001, 2007)
        for month in (3, 4, 5)
    ]
    table = pl.DataFrame(rows, schema=["station", "year", "month", "obs"], orient="row")
    assert set(aligned(table, units, seasons="MAM", min_rain=10)["station"]) == {"wet"}
    with pytest.raises(tv.TablevalError, match="Give units='mm' and how='sum'"):
        aligned(table, units, seasons="MAM", how=misfit, min_rain=10)
    stated = {"forecast_units": units, "observed_units": units}
    advised = tv.align(
        table.rename({"obs": "pred"}), table, seasons="MAM", units="mm", how="sum", min_rain=10, **stated
    )
    assert set(advised["station"]) == {"wet"}


@pytest.mark.parametrize("rows", ["1000000", "7"])
def test_a_job_leaves_them_out_in_any_tiles_and_still_knows_them(rows, monkeypatch):
    monkeypatch.setenv("TABLEVAL_PART_ROWS", rows)
    job = aligned(observed(), min_rain=10, lazy=True)
    assert set(tv.mses(job).select("station", "season").rows()) == WET
    marked = job.with_source(job.source.with_dry()).collect()
    assert set(marked.filter("dry").select("station", "season").rows()) == set(USUAL) - WET
    assert marked.filter(~pl.col("dry")).drop("dry").equals(job.collect())


def test_a_month_of_weeks_has_thirty_days():
    rng = np.random.default_rng(0)
    days = pl.date_range(dt.date(2001, 1, 1), dt.date(2006, 12, 31), eager=True).to_frame("date")
    record = days.join(pl.DataFrame({"station": ["dry", "wet"], "usual": [9.8, 10.2]}), how="cross")
    record = record.select("station", "date", obs=pl.col("usual") / 30 + rng.normal(0, 1e-3, record.height))
    forecast = record.filter(pl.col("date").dt.month() == 2, pl.col("date").dt.day() <= 7)
    forecast = forecast.select("station", "date", lead_time=pl.col("date").dt.day() - 1, pred="obs")
    pairs = tv.align(forecast, record, days=7, forecast_units="mm", observed_units="mm", min_rain=10)
    assert pairs["station"].to_list() == ["wet"] * 6


def test_unknown_units_are_not_taken_for_mm_in_silence():
    with pytest.warns(tv.TablevalWarning, match="takes them as mm over each period"):
        assert aligned(observed(), None, min_rain=10).height == 14


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (observed(), {"min_rain": 1000}, "Every place has under 1000 mm"),
        (observed(), {"min_rain": -1}, "min_rain= must be a number of 0 or more"),
        (observed(), {"min_rain": 10, "units": "K"}, "observed amounts of rain"),
        (observed().filter(season="ON").drop("season"), {"min_rain": 10}, "how long the periods are"),
    ],
)
def test_min_rain_refuses(table, options, message):
    with pytest.raises(tv.TablevalError, match=message):
        aligned(table, **options)


def test_the_dry_places_of_seas5(reference_data):
    files = [reference_data / "grib" / name for name in ("seas5_may_1993-2016.grib", "era5_tp_monthly.grib")]
    assert tv.bias(tv.align(*files, seasons="JJA", min_rain=10, lazy=True)).height == 254
