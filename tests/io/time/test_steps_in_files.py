"""How long a value is for, as files say it. The forecasts are synthetic and perfect, so any error is a wrong period."""

import itertools
import warnings
from datetime import date, timedelta

import grib_samples
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import tableval as tv
from tableval import TablevalError, TablevalWarning

DAYS = pd.date_range("2000-12-01", "2005-06-30")
TRUTH = pd.Series(290 + np.random.default_rng(0).normal(size=len(DAYS)), DAYS)
OBSERVED = xr.Dataset({"t2m": ("time", TRUTH.to_numpy(), {"units": "K"})}, {"time": DAYS})
STARTS = pd.DatetimeIndex([f"{year}-02-{day}" for year in range(2001, 2005) for day in (11, 16, 21)])
START = {"standard_name": "forecast_reference_time"}


def mean(start, before, length):
    return TRUTH[start + pd.Timedelta(days=before) :][:length].mean()


def forecast(leads, about_lead, length, count=3, first=0, about=None, **others):
    values = [[mean(start, (first + step) * length, length) for step in range(count)] for start in STARTS]
    coords = {"S": ("S", STARTS, START), "L": ("L", leads, about_lead)}
    return xr.Dataset({"t2m": (("S", "L"), values, {"units": "K", **(about or {})}), **others}, coords)


def assert_perfect(pairs, labels=None):
    assert pairs["obs"].to_list() == pytest.approx(pairs["pred"].to_list(), abs=1e-9)
    assert labels is None or pairs["days"].unique().sort().to_list() == labels


WEEKS = ["1-7", "8-14", "15-21"]
STEPS = pd.to_timedelta([7, 14, 21], "D")


@pytest.mark.parametrize(
    ("leads", "about_lead", "bounds", "about"),
    [
        ([3.5, 10.5, 17.5], {"units": "days", "pointwidth": 7}, None, None),
        ([0, 1, 2], {"units": "weeks"}, None, None),
        ([0.5, 1.5, 2.5], {"units": "weeks"}, None, None),
        ([168, 336, 504], {"units": "hours"}, [[0, 168], [168, 336], [336, 504]], None),
        ([3, 10, 17], {"units": "days"}, [[0, 6], [7, 13], [14, 20]], None),
        ([4, 11, 18], {"units": "days"}, [[1, 7], [8, 14], [15, 21]], None),
        (WEEKS, {"long_name": "lead"}, None, None),
        (STEPS, {}, None, {"GRIB_stepType": "avg"}),
    ],
)
def test_weekly_forecasts_meet_their_seven_days(tmp_path, leads, about_lead, bounds, about):
    others = {"L_bnds": (("L", "edge"), bounds)} if bounds else {}
    forecast(leads, about_lead, 7, about=about, **others).to_netcdf(path := tmp_path / "f.nc")
    assert_perfect(tv.align(path, OBSERVED), WEEKS)
    assert_perfect(tv.align(tv.read_table(path), OBSERVED), WEEKS)
    assert_perfect(tv.align(path, OBSERVED, days=["8-21"]), ["8-21"])


def test_weeks_counted_from_one():
    with pytest.warns(TablevalWarning, match="week 1 is the days 1-7"):
        assert_perfect(tv.align(forecast([3, 4], {"units": "weeks"}, 7, 2, first=2), OBSERVED), ["15-21", "22-28"])


def test_a_table_of_starts_and_weeks():
    rows = [(start.date(), week, mean(start, 7 * week, 7)) for start in STARTS for week in range(3)]
    for name in ("lead_week", "week"):
        assert_perfect(tv.align(pl.DataFrame(rows, ["init", name, "t2m"], orient="row"), OBSERVED), WEEKS)


@pytest.mark.parametrize("last", [6, 6.75, 7])
def test_weekly_observations_with_bounds(last):
    mondays = pd.date_range("2001-01-01", periods=12, freq="7D")
    bounds = np.stack([mondays, mondays + pd.Timedelta(days=last)], axis=1)
    values = [mean(monday, 0, 7) for monday in mondays]
    weeks = xr.Dataset(
        {"t2m": ("time", values), "time_bnds": (("time", "edge"), bounds)}, {"time": mondays + pd.Timedelta(days=3)}
    )
    rows = [(start.date() + timedelta(lead), lead, mean(start, lead, 1)) for start in mondays[:8] for lead in range(14)]
    pairs = tv.align(pl.DataFrame(rows, ["date", "lead_time", "t2m"], orient="row"), weeks, days=7)
    assert_perfect(pairs, WEEKS[:2])


@pytest.mark.parametrize(("kind", "from_start"), [("avg", False), ("accum", False), ("accum", True)])
def test_grib_step_ranges(tmp_path, kind, from_start):
    messages = []
    for start, last in itertools.product(STARTS[:2], (7, 14, 21)):
        first = 0 if from_start else last - 7
        value = mean(start, first, last - first) * (1 if kind == "avg" else last - first)
        about = {"dataDate": int(f"{start:%Y%m%d}"), "paramId": 167 if kind == "avg" else 228228}
        messages.append(grib_samples.forecast(value, f"{24 * first}-{24 * last}", kind=kind, **about))
    (path := tmp_path / "f.grib").write_bytes(b"".join(messages))
    observed = tv.from_xarray(OBSERVED).with_columns(lon=30.0, lat=11.0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*hindcast=")
        pairs = tv.align(path, observed, how="mean" if kind == "avg" else "sum")
    assert pairs["days"].unique().sort().to_list() == WEEKS
    assert pairs["pred"].to_list() == pytest.approx(pairs["obs"].to_list(), rel=1e-5)


@pytest.mark.parametrize("edition", [1, 2])
def test_gribs_extremes_end_at_their_step(tmp_path, edition):
    steps = {"timeRangeIndicator": 10, "step": 24} if edition == 1 else {"stepRange": "0-24"}
    kind = {"marsType": "fc"} if edition == 1 else {"productDefinitionTemplateNumber": 8}
    (path := tmp_path / "f.grib").write_bytes(grib_samples.message(300, edition, **kind, paramId=51, **steps))
    assert tv.read_table(path)["date"].unique().to_list() == [date(2000, 1, 1)]


def test_cpt_ranges(tmp_path):
    lines = ["xmlns:cpt=http://iri.columbia.edu/CPT/v10/", "cpt:nfields=1"]
    for start in STARTS:
        first, last = start + pd.Timedelta(days=7), start + pd.Timedelta(days=13)
        tags = f"cpt:S={start:%Y-%m-%d}, cpt:T={first:%Y-%m-%d}/{last:%Y-%m-%d}, cpt:nrow=1, cpt:ncol=1"
        lines += [f"cpt:field=t2m, {tags}, cpt:row=Y, cpt:col=X", "\t30.0", f"1.0\t{mean(start, 7, 7):.12f}"]
    (path := tmp_path / "f.tsv").write_text("\n".join(lines) + "\n")
    assert_perfect(tv.align(path, OBSERVED.expand_dims(lon=[30.0], lat=[1.0])), ["8-14"])


@pytest.mark.parametrize(
    "about", [{"GRIB_stepType": "avg"}, {"long_name": "Maximum temperature at 2 metres in the last 24 hours"}]
)
def test_days_that_are_stamped_at_their_end(about):
    dataset = forecast(pd.to_timedelta(range(1, 8), "D"), {}, 1, 7, about=about)
    assert_perfect(tv.align(tv.from_xarray(dataset), OBSERVED))
    # Beside an instant, the variables cannot share new dates.
    mixed = dataset.assign(wind=(("S", "L"), dataset["t2m"].to_numpy(), {"GRIB_stepType": "instant"}))
    assert_perfect(tv.align(mixed, OBSERVED, f="t2m"))
    assert_perfect(tv.align(mixed, OBSERVED, f="t2m", days=7), ["1-7"])


def test_a_week_is_null_if_the_models_calendar_lacks_one_of_its_days():
    start = xr.date_range("2004-02-16", periods=1, calendar="noleap", use_cftime=True)
    coords = {"init": start, "lead": ("lead", np.arange(21), {"units": "days"})}
    dataset = xr.Dataset({"t2m": (("init", "lead"), np.full((1, 21), 290.0))}, coords)
    assert date(2004, 2, 29) not in tv.from_xarray(dataset)["date"]
    assert tv.align(dataset, OBSERVED, days=7)["pred"].to_list() == [290, None, 290]


def test_instants_a_week_apart_are_no_weeks():
    dataset = forecast(STEPS, {}, 7, about={"GRIB_stepType": "instant"})
    with pytest.raises(TablevalError, match="instants"):
        tv.align(dataset, OBSERVED, days=WEEKS)


@pytest.mark.parametrize("first", [0, 6])
def test_six_hourly_steps_fill_their_days_with_or_without_step_zero(first):
    hours = np.arange(56) * 6 + first
    values = [[mean(start, step // 4, 1) for step in range(56)] for start in STARTS]
    coords = {"S": ("S", STARTS, START), "L": ("L", hours, {"units": "hours"})}
    assert_perfect(tv.align(xr.Dataset({"t2m": (("S", "L"), values)}, coords), OBSERVED, days=7), WEEKS[:2])


@pytest.mark.parametrize(
    "past",
    [
        ("hdate", [2003, 2004]),
        ("year", [2003, 2004]),
        ("hdate", [20030228, 20040229]),
        ("hdate", [522.0, 534.0], {"units": "months since 1960-01-01", "calendar": "360"}),
    ],
)
def test_reforecasts_are_dated_in_their_own_years(past):
    coords = {"S": ("S", pd.to_datetime(["2016-02-29"]), START), past[0]: past, "L": ("L", [0, 1], {"units": "days"})}
    table = tv.from_xarray(xr.Dataset({"t2m": (("S", past[0], "L"), [[[1.0, 2.0], [3.0, 4.0]]])}, coords))
    expected = [date(2003, 2, 28), date(2003, 3, 1), date(2004, 2, 29), date(2004, 3, 1)]
    assert table.sort("t2m").select("date", "lead_time").rows() == list(zip(expected, [0, 1, 0, 1], strict=True))


def test_reforecasts_in_a_table(tmp_path):
    (path := tmp_path / "f.csv").write_text("init,hdate,lead_days,t2m\n2016-01-04,2003,0,1\n2016-01-04,2004,1,2\n")
    assert tv.read_table(path)["date"].to_list() == [date(2003, 1, 4), date(2004, 1, 5)]


def test_months_from_the_bounds_of_a_lead():
    edges = np.array([pd.date_range(f"{year}-01-01", periods=4, freq="MS") for year in (2003, 2004)])
    hours = (edges - edges[:, :1]) / np.timedelta64(1, "h")
    bounds = np.stack([hours[:, :-1].ravel(), hours[:, 1:].ravel()], axis=1)
    coords = {
        "reftime": ("case", np.repeat(edges[:, 0], 3), START),
        "leadtime": ("case", bounds.mean(axis=1), {"units": "hours", "bounds": "edges"}),
    }
    table = tv.from_xarray(xr.Dataset({"t2m": ("case", np.ones(6)), "edges": (("case", "edge"), bounds)}, coords))
    assert table.drop("t2m").rows() == [(year, lead + 1, lead) for year in (2003, 2004) for lead in range(3)]


def test_cfgribs_monthly_means_end_at_their_valid_time():
    starts = pd.to_datetime(["1993-10-01", "1994-10-01"])
    ends = pd.DatetimeIndex([start + pd.DateOffset(months=lead) for start in starts for lead in (1, 2)])
    values = [[1, 1, np.nan, np.nan], [np.nan, np.nan, 1, 1]]
    coords = {"time": ("time", starts, START), "valid_time": ends}
    table = tv.from_xarray(xr.Dataset({"t2m": (("time", "valid_time"), values, {"GRIB_dataType": "fcmean"})}, coords))
    assert table.drop("t2m").rows() == [(1993, 10, 0), (1993, 11, 1), (1994, 10, 0), (1994, 11, 1)]


def once_a_day(hour, **about):
    times = pd.date_range(f"2001-09-30 {hour}:00", "2002-01-02", freq="D")
    rain = ("valid_time", np.arange(len(times)) % 7 * 1e-3, {"units": "m", "GRIB_stepType": "accum", **about})
    return xr.Dataset({"tp": rain}, {"valid_time": times, "expver": ("valid_time", ["0001"] * len(times))})


def test_one_hour_a_day_is_not_a_days_rain():
    bounded = once_a_day(12).drop_vars("expver")
    ends = bounded["valid_time"].to_numpy()
    bounded["valid_time_bnds"] = ("valid_time", "edge"), np.stack([ends - np.timedelta64(1, "h"), ends], axis=1)
    days = pl.DataFrame({"date": [date(2001, 10, day) for day in range(1, 8)], "lead_time": range(7), "rain": 1.0})
    for dataset in (once_a_day(0), once_a_day(12), bounded):
        with pytest.raises(TablevalError, match=r"total of 1 h.*every 24 h"):
            tv.to_seasons(dataset, "OND")
        for asked in (None, 7):
            with pytest.raises(TablevalError, match="total of 1 h"):
                tv.align(days, dataset, days=asked)


def test_era5_land_at_midnight_is_the_day_before():
    dataset = once_a_day(0, GRIB_iDirectionIncrementInDegrees=0.1)
    expected = dataset["tp"].sel(valid_time=slice("2001-10-02", "2002-01-01")).sum().item()
    assert tv.to_seasons(dataset, "OND")["tp"].to_list() == pytest.approx([expected])


@pytest.mark.parametrize(("calendar", "days"), [("noleap", 90), ("360_day", 90)])
def test_a_calendar_stays_with_its_table(tmp_path, calendar, days):
    times = xr.date_range("2000-01-01", periods=days, calendar=calendar, use_cftime=True)
    table = tv.from_xarray(xr.Dataset({"rain": ("time", np.ones(days))}, {"time": times}))
    tv.write_table(table, path := tmp_path / "rain.csv")
    assert tv.to_seasons(table, "JFM").rows() == tv.to_seasons(path, "JFM").rows() == [(2000, "JFM", days)]


@pytest.mark.parametrize("rule", ["QS-DEC", "QE-NOV"])
def test_totals_by_quarter_are_not_months(rule):
    months = pd.date_range("2000-12", "2004-11", freq="MS")
    rain = xr.Dataset({"rain": ("time", np.arange(48.0) + 1)}, {"time": months})
    quarters = rain.resample(time=rule).sum()
    with pytest.raises(TablevalError, match="every three months"):
        tv.align(rain, quarters)
    with pytest.warns(TablevalWarning, match="whole of DJF"):
        pairs = tv.align(rain, quarters, seasons="DJF")
    assert pairs.select("year", "pred", "obs").rows() == [(2000 + n, 6 + 36 * n, 6 + 36 * n) for n in range(4)]


def test_pycpts_false_years_are_warned_of(tmp_path):
    (path := tmp_path / "f.csv").write_text("year,month,rain\n" + "".join(f"{1700 + n},1,{n}\n" for n in range(30)))
    with pytest.warns(TablevalWarning, match=r"1700 to 1729.*false"):
        tv.read_table(path)


def test_month_labels_in_memory_are_read_as_in_a_file(tmp_path):
    rows = [(f"{year}-{month:02}", year % 7, year % 5 + month) for year in range(1995, 2005) for month in (2, 5)]
    table = pl.DataFrame(rows, ["month", "pred", "obs"], orient="row")
    table.write_csv(path := tmp_path / "pairs.csv")
    for source in (table, table.lazy(), table.to_pandas()):
        assert tv.mses(source).equals(tv.mses(path))
    assert tv.add_tercile_cat(table, "obs").equals(tv.add_tercile_cat(path, "obs"))


@pytest.mark.parametrize(("length", "from_start"), [(7, False), (7, True), (1, False), (1, True)])
def test_a_grib_file_for_each_step(tmp_path, length, from_start):
    for last in range(length, 8 if length == 1 else 15, length):
        first = 0 if from_start else last - length
        about = {"productDefinitionTemplateNumber": 11, "number": 1, "paramId": 228228, "dataDate": 20010211}
        total = mean(STARTS[0], first, last - first) * (last - first)
        message = grib_samples.message(total, 2, **about, stepType="accum", stepRange=f"{24 * first}-{24 * last}")
        (tmp_path / f"step{last}.grib").write_bytes(message)
    pairs = tv.align(tmp_path, tv.from_xarray(OBSERVED).with_columns(lon=30.0, lat=11.0), days=7, how="sum")
    weeks = WEEKS[: 1 if length == 1 else 2]
    assert pairs.sort("days")["days"].to_list() == weeks
    assert pairs["pred"].to_list() == pytest.approx(pairs["obs"].to_list(), rel=1e-5)


@pytest.mark.parametrize("suffix", ["grib", "nc"])
def test_a_file_for_each_hour_keeps_its_hour(tmp_path, suffix):
    start = STARTS[0] + pd.Timedelta(hours=12)
    for hours in (6, 12, 18, 24):
        path = tmp_path / f"step{hours}.{suffix}"
        if suffix == "grib":
            path.write_bytes(grib_samples.forecast(290, hours, dataDate=20010211, dataTime=1200))
        else:
            coords = {"S": ((), start, START), "L": ((), hours, {"units": "hours"}), "lat": [0, 1], "lon": [30, 31]}
            xr.Dataset({"t2m": (("lat", "lon"), np.ones((2, 2)))}, coords).to_netcdf(path)
    found = tv.read_table(tmp_path).select("date", "lead_time").unique().sort("date").rows()
    assert found == [(start + timedelta(hours=hours), hours / 24) for hours in (6, 12, 18, 24)]


def test_instants_whose_steps_grow_from_three_hours_to_six():
    hours = [*range(0, 144, 3), *range(144, 336, 6)]
    values = [[mean(start, hour // 24, 1) for hour in hours] for start in STARTS]
    coords = {"S": ("S", STARTS, START), "L": ("L", hours, {"units": "hours"})}
    pairs = tv.align(xr.Dataset({"t2m": (("S", "L"), values, {"units": "K"})}, coords), OBSERVED, days=7)
    assert_perfect(pairs, WEEKS[:2])


def with_lead_bounds(starts, edges):
    bounds = np.c_[edges[:-1], edges[1:]]
    coords = {"S": ("S", pd.to_datetime(starts), START), "L": ("L", bounds.mean(axis=1), {"units": "days"})}
    values = np.ones((len(starts), len(bounds)))
    return tv.from_xarray(xr.Dataset({"t2m": (("S", "L"), values), "L_bnds": (("L", "edge"), bounds)}, coords))


def test_one_axis_of_leads_in_days_gives_months_in_leap_years_too():
    table = with_lead_bounds(["2003-01-01", "2004-01-01"], [0, 31, 59, 90])
    assert table["month", "lead_time"].rows() == [(1, 0), (2, 1), (3, 2)] * 2


def test_four_weeks_that_happen_to_fill_february_are_a_span():
    assert with_lead_bounds(["2003-02-01", "2003-02-08"], [0, 28])["days"].to_list() == ["1-28"] * 2
