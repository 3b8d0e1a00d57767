"""Synthetic times, with periods worked out from the calendar."""

from datetime import date, datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import tableval as tv
from tableval import TablevalError, TablevalWarning

pytestmark = pytest.mark.filterwarnings("error::tableval.TablevalWarning")
NOVEMBER = pd.to_datetime(["2000-11-01"])
LEADS = ([0, 2], {"units": "months"})
FROM_NOVEMBER = [(2000, 11, 0), (2001, 1, 2)]
START = {"standard_name": "forecast_reference_time"}


def ones(**axes):
    coords = {name: (name, *axis) if isinstance(axis, tuple) else (name, axis) for name, axis in axes.items()}
    return xr.Dataset({"rain": (list(axes), np.ones([len(axis[1]) for axis in coords.values()]))}, coords)


@pytest.fixture
def path(tmp_path):
    def saved(dataset):
        dataset.to_netcdf(file := tmp_path / f"{len(list(tmp_path.iterdir()))}.nc")
        return file

    return saved


@pytest.fixture
def periods(path):
    return lambda dataset, **options: tv.read_table(path(dataset), **options).drop("rain").rows()


@pytest.mark.parametrize("name", ["init_date", "reftime", "issued", "IssueTime", "start", "forecast_start_time", "F"])
def test_a_start_under_any_name(periods, name):
    assert periods(ones(**{name: NOVEMBER}, lead=LEADS)) == FROM_NOVEMBER


@pytest.mark.parametrize(
    ("axes", "expected"),
    [
        ({"time": (NOVEMBER, {"long_name": "Month Forecast Issued"}), "lead_month": [0, 2]}, FROM_NOVEMBER),
        ({"when": NOVEMBER, "forecastMonth": [1, 3]}, FROM_NOVEMBER),
        ({"init": [200011], "ahead": ([0.5, 2.5], {"units": "months"})}, FROM_NOVEMBER),
        ({"target": [200011], "lead": LEADS}, [(2000, 11, 0), (2000, 11, 2)]),
        ({"time": NOVEMBER, "prediction_timedelta": pd.to_timedelta([14], "D")}, [(date(2000, 11, 15), 14)]),
        ({"init": NOVEMBER, "lead_days": [40]}, [(date(2000, 12, 11), 40)]),
        ({"time": [200012, 200101]}, [(2000, 12), (2001, 1)]),
        ({"time": ["2000-12"]}, [(2000, 12)]),
        (
            {"time": ([20001231.5, 20010101.5], {"units": "day as %Y%m%d.%f"})},
            [(date(2000, 12, 31),), (date(2001, 1, 1),)],
        ),
        ({"time": ([0, 31], {"units": "days since 2000-01-01 00:00:00 +03:00"})}, [(2000, 1), (2000, 2)]),
        (
            {"time": ([0, 1], {"units": "hours since 2000-01-01 03:00:00 +03:00"})},
            [(datetime(2000, 1, 1, own),) for own in (0, 1)],
        ),
        ({"time": NOVEMBER, "step": pd.to_timedelta([30.25, 61.25], "D")}, [(2000, 11, 0), (2000, 12, 1)]),
    ],
)
def test_periods(periods, axes, expected):
    assert periods(ones(**axes)) == expected


def test_a_start_as_a_year_and_a_month(path):
    with pytest.warns(TablevalWarning, match="0 for the starting month"):
        table = tv.read_table(path(ones(init_year=[2000], init_month=[11], lead=[0, 2])))
    assert table["year", "month", "lead_time"].rows() == FROM_NOVEMBER


def test_a_month_of_issue_alone_is_no_target(periods):
    with pytest.warns(TablevalWarning, match="not what period it is for"):
        assert periods(ones(time=(NOVEMBER, {"long_name": "Month Forecast Issued"}))) == [(2000,)]


def test_a_scalar_lead_is_kept(periods):
    assert periods(ones(time=NOVEMBER).assign_coords(forecastMonth=3)) == [(2001, 1, 2)]
    targets = (pd.to_datetime(["2001-01-16", "2002-01-16"]), {"standard_name": "time"})
    for lead in (((), 2, {"units": "months"}), pd.Timedelta(days=76)):
        assert periods(ones(time=targets).assign_coords(forecast_period=lead)) == [(2001, 1, 2), (2002, 1, 2)]


@pytest.mark.parametrize(("first", "hours"), [("2000-11-30 18:00", 12), ("2000-12-01", 24)])
def test_a_reanalysis_has_no_lead(periods, first, hours):
    times = pd.to_datetime([first]).append(pd.to_datetime([first]) + pd.Timedelta(days=31))
    dataset = ones(time=(times, START)).assign_coords(step=pd.Timedelta(hours=hours))
    assert periods(dataset.assign_coords(valid_time=dataset.time + dataset.step)) == [(2000, 12), (2001, 1)]


def test_the_hours_of_a_reanalysis_follow_each_other(periods):
    dataset = ones(
        time=(pd.date_range("2000-01-01 06:00", periods=2, freq="12h"), START), step=pd.to_timedelta([6, 12], "h")
    )
    assert periods(dataset) == [(own,) for own in pd.date_range("2000-01-01 12:00", periods=4, freq="6h")]


def test_steps_padded_for_leap_years(periods):
    dataset = ones(time=(pd.to_datetime(["2003-02-01", "2004-02-01"]), START), step=pd.to_timedelta([28, 29], "D"))
    dataset["rain"] = dataset.rain.where(np.eye(2, dtype=bool))
    assert periods(dataset) == [(2003, 2, 0), (2004, 2, 0)]
    assert tv.to_seasons(dataset.to_dataframe(), "Feb", how="sum")["year", "rain"].rows() == [(2003, 1), (2004, 1)]


def test_lagged_starts(periods):
    starts = pd.to_datetime(["2000-10-25", "2000-11-01"])
    dataset = ones(number=[0, 1], forecastMonth=[1]).assign_coords(forecast_reference_time=("number", starts))
    assert periods(dataset.assign_coords(indexing_time=NOVEMBER[0])) == [(2000, 11, 0, 0), (2000, 11, 0, 1)]
    padded = ones(number=[0, 1], time=(starts, START), step=pd.to_timedelta([30, 37], "D"))
    padded["rain"] = padded.rain * np.nan
    padded["rain"][0, 0, 1] = padded["rain"][1, 1, 0] = 1
    with pytest.warns(TablevalWarning, match="first of the next month"):
        assert periods(padded) == [(2000, 11, 0, 0), (2000, 11, 0, 1)]


def test_a_time_may_be_missing_where_the_values_are(periods):
    dataset = ones(time=pd.to_datetime(["2000-01-01", None, "2000-02-01"]))
    assert periods(dataset.where(dataset.time.notnull())) == [(2000, 1), (2000, 2)]
    with pytest.raises(TablevalError, match="missing time"):
        periods(dataset)


@pytest.mark.parametrize(("calendar", "days"), [("noleap", 90), ("360_day", 90), ("standard", 91)])
def test_calendars(path, calendar, days):
    times = xr.date_range("2003-11-01 12:00", periods=150, calendar=calendar, use_cftime=True)
    for dataset in (ones(time=times), ones(init=times[:1], lead=(np.arange(150), {"units": "days"}))):
        assert tv.to_seasons(path(dataset), "DJF", how="sum")["year", "rain"].rows() == [(2003, days)]


def with_bounds(stamps, *bounds):
    edges = np.array(bounds, "datetime64[ns]")
    return ones(time=pd.to_datetime(stamps)).assign(time_bnds=(("time", "two"), edges))


def test_bounds(periods):
    seasons = with_bounds(["2001-01-01", "2001-04-01"], ["2000-12-01", "2001-02-01"], ["2001-03-01", "2001-05-01"])
    assert periods(seasons) == [(2000, "DJF"), (2001, "MAM")]
    with pytest.warns(TablevalWarning, match="as CDO writes"):
        assert periods(seasons.isel(time=[0])) == [(2000, "DJF")]
    assert periods(ones(time=[20010115]).assign(time_bnds=(("time", "two"), [[20001201, 20010228]]))) == [(2000, "DJF")]
    assert periods(with_bounds(["2001-02-01"], ["2001-01-01", "2001-02-01"])) == [(2001, 1)]
    assert periods(with_bounds(["2001-01-16"], ["2000-12-31T21", "2001-01-31T21"])) == [(2001, 1)]


def test_stamps_that_could_be_either_month_warn(periods):
    months = pd.date_range("2001-01-01", periods=12, freq="MS")
    with pytest.warns(TablevalWarning, match="taken to be for 2001-01"):
        assert periods(ones(time=months - pd.Timedelta(hours=3)))[0] == (2001, 1)
    with pytest.warns(TablevalWarning, match="a month late"):
        periods(ones(time=(months.shift(1), {"bounds": "lost"})))


def test_a_placeholder_year(periods):
    dataset = ones(time=([9.5], {"units": "months since 1700-01-01"}))
    with pytest.warns(TablevalWarning, match="1700"):
        periods(dataset)
    assert periods(dataset, assign={"year": 2022}) == [(2022, 10)]


OBSERVED = pl.DataFrame(
    [(year, month, year * 100.0 + month) for year in range(2000, 2013) for month in range(1, 13)],
    ["year", "month", "obs"],
    orient="row",
)


@pytest.mark.parametrize("form", ["memory", "csv", "parquet"])
@pytest.mark.parametrize(
    "start",
    [
        lambda year: {"issued": date(year, 11, 1)},
        lambda year: {"init": f"{year}-11"},
        lambda year: {"issue_month": year * 100 + 11},
        lambda year: {"init_year": year, "init_month": "Nov"},
        lambda year: {"start_year": year, "start_month": 11},
    ],
)
def test_a_table_of_starts_and_leads(tmp_path, form, start):
    targets = {0: 11, 1: 12, 2: 101}
    table = pl.DataFrame(
        start(year) | {"lead_months": lead, "rain": year * 100.0 + target}
        for year in range(2000, 2012)
        for lead, target in targets.items()
    )
    if form != "memory":
        tv.write_table(table, tmp_path / f"forecast.{form}")
        table = tmp_path / f"forecast.{form}"
    both = tv.align(table, OBSERVED)
    assert both.height == 36
    assert both["pred"].to_list() == both["obs"].to_list()


def test_the_year_of_a_season_follows_from_its_start(tmp_path):
    (file := tmp_path / "a.csv").write_text(
        "issued,season,rain\n2000-11-01,DJF,1\n2000-11-01,JFM,2\n2001-01-01,DJF,3\n"
    )
    assert tv.read_table(file, variables="rain")["year"].to_list() == [2000, 2001, 2000]
    file.write_text("year,issue_month,season,rain\n2000,11,JFM,1\n")
    with pytest.warns(TablevalWarning, match="year of the period"):
        tv.read_table(file)


@pytest.mark.parametrize("start", ["time", "date", "init"])
def test_a_stated_target_outranks_the_start(tmp_path, start):
    (file := tmp_path / "a.csv").write_text(
        f"{start},valid_time,rain\n2000-11-01,2001-01-01,1\n2001-11-01,2002-01-01,2\n"
    )
    assert tv.read_table(file)["year", "month", "lead_time"].rows() == [(2001, 1, 2), (2002, 1, 2)]


def test_a_table_that_leaves_its_period_open(tmp_path):
    (file := tmp_path / "a.csv").write_text("year,month,leadtime_month,rain\n2000,11,3,1.5\n")
    with pytest.warns(TablevalWarning, match="often that of the start"):
        tv.read_table(file)
    file.write_text("init,lead_months,rain\n2000-11-01,0,1.5\n,1,2.5\n")
    with pytest.raises(TablevalError, match="'init' is empty"):
        tv.read_table(file)


def test_midnight_in_a_time_zone_keeps_its_month(tmp_path):
    months = pd.date_range("2000-10-01", periods=3, freq="MS", tz="Africa/Nairobi")
    table = pd.DataFrame({"date": months, "rain": [1.0, 2, 4]})
    table.to_csv(tmp_path / "a.csv", index=False)
    for given in (table, tmp_path / "a.csv", table.assign(date=[200010, 200011, 200012])):
        assert tv.to_seasons(given, "OND", how="sum")["rain"].to_list() == [7]


def test_winters_dated_by_their_january(tmp_path):
    def table(*seasons):
        return pl.DataFrame({"year": y, "season": own, "obs": y + 0.5} for y in range(2000, 2012) for own in seasons)

    forecast, doubtful = table("DJF").rename({"obs": "pred"}), table("DJF", "MAM", "JJA", "SON")
    doubtful.write_csv(tmp_path / "a.csv")
    for observed in (doubtful, tmp_path / "a.csv", table("DJF").with_columns(month=1)):
        with pytest.warns(TablevalWarning) as caught:
            tv.align(forecast, observed)
        assert any("year of its January" in str(own.message) for own in caught)
    tv.align(forecast, table("MAM", "JJA", "SON", "DJF"))
    tv.align(forecast, tv.to_seasons(OBSERVED, ["DJF", "MAM", "JJA", "SON"], how="sum").drop_nulls())


@pytest.mark.parametrize("form", ["csv", "parquet", "memory"])
def test_a_score_takes_the_periods_from_a_start_and_a_lead(tmp_path, form):
    table = pl.DataFrame(
        {"init": date(year, 11, 1), "lead_months": lead, "pred": 10.0 + lead, "obs": 10.0}
        for year in range(2000, 2004)
        for lead in (0, 2)
    )
    if form != "memory":
        tv.write_table(table, tmp_path / f"pairs.{form}")
        table = tmp_path / f"pairs.{form}"
    assert tv.bias(table)["month", "lead_time", "bias", "n"].rows() == [(1, 2, 2, 4), (11, 0, 0, 4)]
    assert tv.bias(table, pool="init")["lead_time", "n"].rows() == [(0, 4), (2, 4)]


def test_a_score_does_not_take_the_leads_of_daily_starts_for_months():
    table = pl.DataFrame(
        {"init": date(2000, 1, day), "lead_time": 1, "pred": 0.2, "obs": day / 10} for day in (1, 2, 3)
    )
    assert tv.mae(table, pool="init").rows() == [(1, pytest.approx(0.2 / 3), 3)]
