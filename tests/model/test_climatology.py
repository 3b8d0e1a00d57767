"""The climate of a case on every route, against its literal twin."""

import datetime as dt
import statistics

import numpy as np
import polars as pl
import pytest
from twins import climate

import tableval as tv
from tableval.model.climatology import Climatology, Timeline

PICKED = [1991, 1994, 1997, 2002, 2004, 2006, 2009, 2015, 2018]


def dated(seed=0, years=range(2001, 2009), step=4, members=3):
    """Starts on other dates in each year, from December to March, so that windows cross New Year and 29 February."""
    rng = np.random.default_rng(seed)
    first = dt.date(years[0], 1, 1)
    dates = [first + dt.timedelta(days) for days in range(0, 365 * len(years), step)]
    dates = [date for date in dates if date.month in (12, 1, 2) or (date.month == 3 and date.day < 5)]
    observed = pl.DataFrame({"date": dates, "obs": rng.integers(0, 60, len(dates)).astype(float)})
    rows = observed.join(pl.DataFrame({"member": range(members)}), how="cross")
    return rows.with_columns(pred=rows["obs"] + rng.integers(0, 40, rows.height))


def by_date(table):
    ensembles = dict(table.group_by("date", maintain_order=True).agg("pred").rows())
    return ensembles, dict(table.select("date", "obs").rows())


def crps(members, seen):
    spread = statistics.fmean(abs(one - other) for one in members for other in members)
    return statistics.fmean(abs(member - seen) for member in members) - spread / 2


@pytest.mark.parametrize("days", [None, 3, 20])
def test_the_reference_is_the_window_in_other_years(days):
    table = dated()
    _, seen = by_date(table)
    found = tv.evaluate(table.sample(fraction=1, shuffle=True, seed=1), ["crpss", "mses"], by="date", climate_days=days)
    for date, clim_crps, clim_mse in found.select("date", "clim_crps", "clim_mse").rows():
        others = [seen[other] for other in climate.reference(date, seen, days or 7)]
        assert clim_crps == pytest.approx(crps(others, seen[date]))
        assert clim_mse == pytest.approx((statistics.fmean(others) - seen[date]) ** 2, abs=1e-9)


def test_a_longer_record_gives_the_window_too():
    table, record = dated(years=range(2004, 2006)), dated(1, step=1, members=1).select("date", "obs")
    seen, longer = by_date(table)[1], dict(record.rows())
    for date, found in tv.crpss(table, by="date", climatology=record).select("date", "clim_crps").rows():
        assert found == pytest.approx(crps([longer[other] for other in climate.reference(date, longer, 7)], seen[date]))


def test_anomalies_are_from_the_means_of_the_window():
    table = dated()
    ensembles, seen = by_date(table)
    errors = {date: statistics.fmean(ensembles[date]) - seen[date] for date in seen}
    for date, found in tv.bias(table, by="date", anomalies=True).select("date", "bias").rows():
        usual = statistics.fmean(errors[other] for other in climate.window(date, seen, 7))
        assert found == pytest.approx(errors[date] - usual, abs=1e-9)


def test_a_mean_skips_gaps_and_is_exact_for_a_constant():
    series, years = np.tile([2, 0, 1, 3], 3), np.repeat([2001, 2002, 2003], 4)
    values = np.array([0.1, 1, np.nan, 5, 0.1, np.nan, np.nan, 5, 0.1, 4, np.nan, 5])
    samples = Climatology(days=0).samples(Timeline(series, np.zeros(12, int), years), counted=series != 3)
    np.testing.assert_array_equal(samples.means(values), [2.5, np.nan, 0.1, np.nan])


def test_local_frequencies_are_those_of_the_window():
    table = dated(members=1).select("date", probability=pl.col("pred") / 100, event=pl.col("obs") > 30)
    happened = dict(table.select("date", "event").rows())
    usual = {
        date: statistics.fmean(happened[other] for other in climate.window(date, happened, 7)) for date in happened
    }
    reference = statistics.fmean((usual[date] - happened[date]) ** 2 for date in happened)
    expected = 1 - tv.brier(table, by=[])["brier"].item() / reference
    assert tv.bss(table, by=[], clim="local")["bss"].item() == pytest.approx(expected)


def test_dates_with_ten_years_have_no_window_unless_asked():
    table = dated(years=range(2001, 2011), step=1, members=1)
    scores = [tv.mses(table, by=[], climate_days=days)["mses"].item() for days in (None, 0, 7)]
    assert scores[0] == scores[1] != scores[2]


def through_tables(table, **options):
    return tv.add_tercile_cat(tv.tfc_from_efc(table, **options), **options)


def through_align(table, **options):
    pairs = tv.align(table.drop("obs"), table.select("date", "obs").unique(), **options)
    return pairs.unique("date").sort("date")


@pytest.mark.parametrize("route", [through_tables, through_align])
@pytest.mark.parametrize("count", [2, 3, 4, 5])
@pytest.mark.parametrize("years", [None, range(2002, 2008)])
def test_categories_come_from_the_window(route, count, years):
    table = dated(members=2)
    ensembles, seen = by_date(table)
    names = ["below", "normal", "above"] if count == 3 else [f"p_{number + 1}" for number in range(count)]
    outcome = pl.col("terc_cat") + 2 if count == 3 else pl.col("obs_cat")
    found = route(table, n_categories=count, years=years).select("date", outcome, *names)
    assert found.height == len(seen)
    for date, category, *shares in found.rows()[::3]:
        dates = [other for other in climate.window(date, seen, 7) if years is None or other.year in years]
        length = climate.years_among(date, dates)
        assert category == climate.category(seen[date], climate.thresholds([[seen[d]] for d in dates], length, count))
        edges = climate.thresholds([ensembles[other] for other in dates], length, count)
        members = [climate.category(member, edges) for member in ensembles[date]]
        assert shares == [members.count(number + 1) / len(members) for number in range(count)]


def test_leaving_a_year_out_takes_its_whole_winter():
    table = dated(members=1)
    _, seen = by_date(table)
    for date, category in tv.add_tercile_cat(table, leave_one_out=True).select("date", "terc_cat").rows():
        edges = climate.thresholds([[seen[other]] for other in climate.reference(date, seen, 7)], 3)
        assert category + 2 == climate.category(seen[date], edges)


@pytest.fixture(scope="module")
def daily():
    """Twelve years at ten stations, with a strong seasonal cycle."""
    rng = np.random.default_rng(0)
    dates = pl.date_range(dt.date(2001, 1, 1), dt.date(2012, 12, 31), eager=True)
    cases = pl.DataFrame({"station": range(10)}).join(dates.to_frame("date"), how="cross")
    cycle, signal = 3 * np.cos(cases["date"].dt.ordinal_day().to_numpy() / 58.1), rng.normal(size=cases.height)
    cases = cases.with_columns(cycle=cycle, signal=signal, obs=cycle + signal + rng.normal(size=cases.height))
    rows = cases.join(pl.DataFrame({"member": range(4)}), how="cross")
    return rows.with_columns(noise=rng.normal(size=rows.height))


def skill(rows, forecast, **options):
    observed = rows.filter(member=0).select("station", "date", "obs")
    job = tv.align(rows.select("station", "date", "member", pred=forecast), observed, lazy=True, **options)
    return tv.evaluate(job, ["rpss", "crpss"], by=[], fair=True, **options).select("rpss", "crpss").row(0)


def test_a_seventh_of_the_starts_has_the_skill_of_all(daily):
    forecast = pl.sum_horizontal("cycle", "signal", "noise")
    thursdays = skill(daily.filter(pl.col("date").dt.weekday() == 4), forecast)
    assert thursdays == pytest.approx(skill(daily, forecast, climate_days=7), abs=0.03)
    assert min(thursdays) > 0.2


def test_knowing_only_the_seasonal_cycle_is_no_skill(daily):
    thursdays, forecast = daily.filter(pl.col("date").dt.weekday() == 4), pl.col("cycle") + 2**0.5 * pl.col("noise")
    assert skill(thursdays, forecast) == pytest.approx((0, 0), abs=0.03)
    assert min(skill(thursdays, forecast, climate_days=90)) > 0.08


@pytest.mark.parametrize("days", [-1, 183, 1.5, True, "7"])
def test_a_window_is_a_number_of_days(days):
    for call in (tv.crpss, tv.tfc_from_efc, through_align):
        with pytest.raises(tv.TablevalError, match="climate_days= takes a whole number of days from 0 to 182"):
            call(dated(), climate_days=days)


def test_terciles_and_the_reference_keep_the_hours_apart():
    rng = np.random.default_rng(1)
    moments = [dt.datetime(year, 7, 1, hour) for year in range(1991, 2021) for hour in (0, 12)]
    table = pl.DataFrame({"date": moments, "obs": [moment.hour + rng.normal() for moment in moments], "pred": 0.0})
    for written in (table, table.cast({"date": pl.String})):
        assert tv.mses(written.with_columns(pred="obs"), by=[])["clim_mse"].item() < 2
        assert tv.add_tercile_cat(written)["terc_cat"][::2].sum() == 0


def yearly(sizes, seed=0):
    rng = np.random.default_rng(seed)
    rows = [(1991 + step, member) for step, size in enumerate(sizes) for member in range(size)]
    table = pl.DataFrame(rows, schema=["year", "member"], orient="row").with_columns(season=pl.lit("OND"))
    noise = rng.normal(size=len(sizes))[table["year"].to_numpy() - 1991]
    return table.with_columns(
        pred=table["year"] - 1900 + rng.normal(size=table.height), obs=table["year"] - 1900 + noise
    )


def aligned(table, **options):
    return tv.align(table.drop("obs"), table.select("year", "season", "obs").unique(), **options)


@pytest.mark.parametrize("route", [tv.tfc_from_efc, aligned])
def test_each_year_counts_alike_whatever_its_members(route):
    table = yearly([2] * 9 + [6] * 3)
    ensembles = dict(table.group_by("year").agg("pred").rows())
    edges = climate.thresholds(list(ensembles.values()), len(ensembles))
    for year, *shares in route(table).select("year", "below", "normal", "above").rows():
        members = [climate.category(member, edges) for member in ensembles[year]]
        assert shares == [members.count(number) / len(members) for number in (1, 2, 3)]


def test_a_growing_ensemble_forecasts_a_percentile_as_often_as_it_happens():
    pairs = aligned(yearly([5] * 20 + [50] * 10), percentile=80).unique("year")
    assert pairs["probability"].mean() == pytest.approx(0.2, abs=0.01)


@pytest.mark.parametrize(
    "call",
    [
        aligned,
        tv.tfc_from_efc,
        tv.add_tercile_cat,
        tv.crpss,
        tv.mses,
        lambda table: tv.pcc(table, anomalies=True),
        lambda table: tv.bss(table.with_columns(p=0.5), f="p", threshold=105, clim="local"),
    ],
)
def test_picked_years_are_no_climate(call):
    table = yearly([3] * 30)
    call(table.filter(~pl.col("year").is_in([1995, 2003, 2011])))
    call(table.filter(~pl.col("year").is_between(2005, 2018)))
    with pytest.warns(tv.TablevalWarning, match="only 9 scattered years between 1991 and 2018"):
        call(table.filter(pl.col("year").is_in(PICKED)))
    with pytest.warns(tv.TablevalWarning, match="only 20 scattered years"):
        call(table.filter(~pl.col("year").is_in([*PICKED, 2000])))


def test_years_that_are_told_apart_keep_the_whole_climate():
    table = yearly([3] * 30).with_columns(warm=pl.col("year").is_in(PICKED))
    grouped = tv.crpss(table, by="warm").filter("warm")
    picked = tv.crpss(table.filter("warm"), by=[], climatology=table.select("year", "season", "obs").unique())
    assert picked["crpss"].item() == pytest.approx(grouped["crpss"].item())


def test_innsbruck(reference_data):
    table = tv.read_table(reference_data / "weekly" / "RainIbk.csv")
    table = table.rename({"rain": "obs"}).unpivot(index=["date", "obs"], variable_name="member", value_name="pred")
    thursdays = table.filter(pl.col("date").dt.weekday() == 4)
    assert tv.crpss(table, by=[], climate_days=7)["crpss"].item() == pytest.approx(-0.430486, abs=1e-6)
    assert tv.crpss(thursdays, by=[])["crpss"].item() == pytest.approx(-0.420319, abs=1e-6)


def test_the_weeks_of_rmm1(reference_data):
    files = reference_data / "netcdf" / "GMAO-GEOS-V2p1.RMM1.nc", reference_data / "weekly" / "RMM1.observed.nc"
    job = tv.align(*files, o="rmm1", days=["1-7", "15-21", "15-28"], how="mean", lazy=True)
    found = tv.evaluate(job, ["rpss", "crpss", "mses"], by="days")
    assert found["rpss"].to_list() == pytest.approx([0.676991, 0.295571, 0.254701], abs=1e-6)
    assert found["crpss"].to_list() == pytest.approx([0.374284, 0.071875, 0.024487], abs=1e-6)
    assert found["mses"].to_list() == pytest.approx([0.793040, 0.353061, 0.292689], abs=1e-6)
    anomalies = tv.pcc(job, by="days", anomalies=True)["pcc"]
    assert anomalies.to_list() == pytest.approx([0.969310, 0.758648, 0.747657], abs=1e-6)
    case = job.collect().filter(days="15-21", date=dt.date(2005, 12, 31))
    assert case.select("below", "normal", "above", "terc_cat").row(0) == (0.75, 0.25, 0, -1)


def test_a_trend_is_fitted_over_the_window():
    table = dated(members=1)
    _, seen = by_date(table)
    time = {date: date.year + climate.day_number(date) / 365 for date in seen}
    for date, found in through_align(table, detrend=True).select("date", "obs").rows():
        dates = climate.window(date, seen, 7)
        slope = statistics.linear_regression([time[other] for other in dates], [seen[other] for other in dates]).slope
        assert found == pytest.approx(seen[date] - slope * (time[date] - statistics.fmean(map(time.get, dates))))


def test_tiles_do_not_cut_a_window(daily, monkeypatch):
    rows = daily.filter(pl.col("date").dt.weekday() == 4, pl.col("station") < 3)
    whole = skill(rows, pl.col("cycle") + pl.col("noise"), climate_days=10)
    monkeypatch.setenv("TABLEVAL_PART_ROWS", "100")
    assert skill(rows, pl.col("cycle") + pl.col("noise"), climate_days=10) == pytest.approx(whole)
