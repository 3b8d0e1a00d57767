import contextlib
import datetime as dt
import itertools
import logging

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import tableval as tv
from tableval import TablevalError, TablevalWarning
from tableval.prepare import align

YEARS = range(2001, 2013)
COARSE = {"lon": [36.5, 38.5], "lat": [-0.5, 1.5]}
FINE = {"lon": [36.0, 37.0, 38.0, 39.0], "lat": [-1.0, 0.0, 1.0, 2.0]}
OUTLOOK = {"below": 0.2, "normal": 0.3, "above": 0.5}
STATIONS = pl.DataFrame({"station": ["007", "b"], "lon": [36.75, 38.25], "lat": [-0.25, 0.5]})


def table(value=None, seed=0, **columns):
    """Every combination of the listed columns, and random amounts under the name `value`."""
    listed = [values if isinstance(values, list | range) else [values] for values in columns.values()]
    frame = pl.DataFrame(list(itertools.product(*listed)), schema=list(columns), orient="row")
    amounts = np.random.default_rng(seed).gamma(4, 25, frame.height)
    return frame.with_columns(pl.Series(value, amounts)) if value else frame


def category_twin(value, record):
    lower, upper = np.quantile(record, [1 / 3, 2 / 3])
    return int(value > upper + 1e-9) - int(value < lower - 1e-9)


@pytest.fixture
def steps(caplog):
    caplog.set_level(logging.INFO, "tableval")
    return lambda: " ".join(caplog.messages)


@pytest.mark.parametrize("seed", range(3))
def test_every_step_at_once_matches_a_twin(seed, steps):
    forecast = table("tp", seed, **COARSE, system=["a", "b"], lead_time=[1, 2], year=YEARS, season="DJF", member=[1, 2])
    forecast = forecast.with_columns(pl.col("tp") * 3)
    observed = table("prcp", seed + 9, **FINE, year=range(1998, 2015), month=range(1, 13))
    reference = range(2002, 2011)
    both = align(*(t.sample(fraction=1, shuffle=True, seed=seed) for t in (forecast, observed)), years=reference)

    monthly = {row[:4]: row[4] for row in observed.rows()}

    def seen(lon, lat, year):
        cells = list(itertools.product((lon - 0.5, lon + 0.5), (lat - 0.5, lat + 0.5)))
        totals = [monthly[*at, year, 12] + monthly[*at, year + 1, 1] + monthly[*at, year + 1, 2] for at in cells]
        return np.average(totals, weights=[np.cos(np.radians(y)) for _, y in cells])

    assert_frame_equal(both.select(*forecast.columns[:-1], tp="pred"), forecast, check_row_order=False)
    for (lon, lat, *_), series in both.group_by("lon", "lat", "system", "lead_time"):
        record = [seen(lon, lat, year) for year in reference]
        hindcast = series.filter(pl.col("year").is_in(reference))["pred"].to_list()
        for (year,), case in series.group_by("year"):
            members = [category_twin(member, hindcast) for member in case["pred"]]
            shares = [members.count(category) / 2 for category in (-1, 0, 1)]
            expected = (*shares, seen(lon, lat, year), category_twin(seen(lon, lat, year), record))
            assert case.select(*OUTLOOK, "obs", "terc_cat").rows() == [pytest.approx(expected)] * 2
    assert tv.evaluate(both, ["rpss", "crpss", "rocs"], by=["system", "lead_time"])["n"].to_list() == [48] * 4
    for phrase in (
        "Used 'tp' from the forecast and 'prcp' from the observations.",
        "Summed the monthly observations over DJF",
        "observations from a 1 degree grid to the forecast's 2 degree grid by area-weighted means.",
        "reference period 2002-2010 (9 years",
        "Paired 192 forecasts with observations at 4 places for DJF in 2001-2012.",
    ):
        assert phrase in steps()


def test_the_last_season_alone_is_placed_in_the_whole_record(steps):
    observed = table("rain", **COARSE, year=YEARS, season="OND")
    both = align(table(**COARSE, year=2012, season="Oct-Dec", **OUTLOOK), observed)
    assert both.height == 4
    for lon, lat, value, category in both.select("lon", "lat", "obs", "terc_cat").rows():
        assert category == category_twin(value, observed.filter(lon=lon, lat=lat)["rain"])
    assert "reference period 2001-2012 (12 years)" in steps()


def test_one_seasons_ensemble_has_amounts_but_no_terciles(steps):
    observed = table("rain", year=YEARS, season="OND")
    with pytest.warns(tv.TablevalWarning, match="hindcast="):
        both = align(table("tp", year=2012, season="OND", member=[1, 2]), observed)
    assert both.columns == ["year", "season", "member", "pred", "obs", "terc_cat"]
    assert "Derived no probabilities: they need at least 3 reference years" in steps()
    assert tv.crpss(both, climatology=observed)["n"].item() == 1


def plane(frame):
    return frame.with_columns(rain=pl.col("lon") + 10 * pl.col("lat") + pl.col("year") - 2000)


@pytest.mark.parametrize("gridded", ["pred", "obs"])
def test_a_grid_is_brought_to_the_stations(gridded, steps):
    grid = plane(table(**FINE, year=YEARS, month=4))
    points = plane(STATIONS.join(table(year=YEARS, month=4), how="cross"))
    both = align(grid, points) if gridded == "pred" else align(points, grid)
    assert_frame_equal(both.select(points.columns[:-1]), points.drop("rain"), check_row_order=False)
    assert both["pred"].to_list() == pytest.approx(both["obs"].to_list())
    assert "2 stations by bilinear interpolation" in steps()


def test_a_station_beyond_the_forecasts_grid_is_named(steps):
    points = table("rain", year=YEARS).join(STATIONS.with_columns(lon=pl.Series([37.0, 60.0])), how="cross")
    with pytest.warns(TablevalWarning, match="1 observed station beyond.*station='b'"):
        both = align(table(**FINE, year=YEARS, **OUTLOOK), points)
    assert both.select("station", "above").unique().rows() == [("007", 0.5)]
    assert "station='b'" in steps()


def test_a_finer_forecast_is_averaged_but_observed_categories_never_are(steps):
    assert align(table(**FINE, year=YEARS, **OUTLOOK), table("rain", **COARSE, year=YEARS)).height == 4 * 12
    assert "Regridded the forecast from a 1 degree grid to the observations' 2 degree grid by area" in steps()
    observed = table(**FINE, year=2001).with_columns(terc_cat=pl.Series([-1, 1] * 8))
    both = align(table(**COARSE, year=2001, **OUTLOOK), observed)
    assert_frame_equal(both.select(observed.columns), observed, check_row_order=False)


def test_monthly_forecasts_of_one_start_become_the_observed_season():
    forecast = table("tprate", year=YEARS, month=[10, 11, 12], member=[1, 2])
    both = align(forecast.with_columns(lead_time=pl.col("month") - 8), table("prcp", year=YEARS, season="OND"))
    expected = forecast.group_by("year", "member").agg(pred=pl.col("tprate").mean(), lead_time=2)
    assert_frame_equal(both.select(expected.columns), expected, check_row_order=False, check_dtypes=False)


def test_monthly_categories_are_derived_again_for_the_season(steps):
    observed = table(year=[1, 2, 3], month=[11, 12], terc_cat=1).with_columns(rain=pl.Series([5, 6, 1, 2, 3, 4]))
    both = align(table(year=[1, 2, 3], season="ND", **OUTLOOK), observed)
    assert both.select("obs", "terc_cat").rows() == [(11, 1), (3, -1), (7, 0)]
    assert "Set aside the monthly 'terc_cat'" in steps()


@pytest.mark.parametrize(("name", "how", "expected"), [("rain", None, 59), ("t2m", None, 1), ("rain", "mean", 1)])
def test_daily_observations(name, how, expected):
    days = pl.date_range(dt.date(2001, 1, 1), dt.date(2001, 3, 5), eager=True)
    both = align(table(year=2001, season="JF", pred=7.0), pl.DataFrame({"date": days, name: 1}), how=how)
    assert both["obs"].to_list() == [expected]


def test_months_stamped_on_different_days_are_the_same_months():
    forecast = pl.DataFrame({"time": [dt.date(2001, month, 1) for month in (1, 2)], "tp": [1, 2]})
    observed = pl.DataFrame({"date": ["2001-02-28", "2001-01-31"], "tp": [20, 10]})
    assert align(forecast, observed).rows() == [(1, 2001, 1, 10), (2, 2001, 2, 20)]


def test_a_sum_that_only_fits_as_a_mean_is_averaged_aloud(steps):
    forecast, observed = table(year=YEARS, season="OND", pred=3.1), table(year=YEARS, month=[10, 11, 12], prcp=3.0)
    with pytest.warns(TablevalWarning, match="averaged and not summed"):
        assert set(align(forecast, observed)["obs"]) == {3}
    assert "Averaged the monthly observations" in steps()
    assert set(align(forecast, observed, how="sum")["obs"]) == {9}


def test_different_units_warn_only_on_the_scores_that_they_spoil():
    forecast = table("tp", year=YEARS, season="OND", member=[1, 2, 3]).with_columns(pl.col("tp") / 1000)
    both = align(forecast, table("prcp", year=YEARS, month=[10, 11, 12]))
    assert tv.evaluate(both, ["rpss", "pcc"])["n"].item() == 12
    with pytest.warns(TablevalWarning, match="different units"):
        tv.crps(both)


@pytest.mark.parametrize(("month", "shift"), [(12, 0), (1, 1)])
def test_one_value_a_year_stamped_inside_the_season(month, shift):
    observed = pl.DataFrame({"time": [dt.date(year + shift, month, 1) for year in YEARS], "rain": YEARS})
    with pytest.warns(TablevalWarning, match="one value a year.*taken as that of DJF"):
        both = align(table(year=YEARS, season="DJF", **OUTLOOK), observed)
    assert both["obs"].to_list() == both["year"].to_list() == list(YEARS)


def test_a_table_that_names_no_season_is_not_paired_quietly():
    with pytest.warns(TablevalWarning, match="observations name no month or season"):
        assert align(table(year=YEARS, season="OND", **OUTLOOK), table("rain", year=YEARS)).height == 12


@pytest.mark.parametrize("name", ["probability", "p"])
@pytest.mark.parametrize("outcomes", [[True, False] * 6, [1, 0] * 6])
def test_an_event_forecast_against_outcomes(name, outcomes):
    observed = table(**FINE, year=YEARS).with_columns(flood=pl.Series(outcomes * 16))
    both = align(table(**COARSE, year=YEARS, **{name: 0.25}), observed)
    assert tv.brier(both, by=[]).row(0) == (pytest.approx((0.75**2 + 0.25**2) / 2), 16 * 12)


def test_an_event_forecast_against_monthly_amounts():
    observed = table(year=[1, 2], month=[11, 12]).with_columns(rain=pl.Series([60, 70, 10, 20]))
    both = align(table(year=[1, 2], season="ND", probability=80), observed)
    assert tv.brier(both, threshold=100)["brier"].item() == pytest.approx((0.2**2 + 0.8**2) / 2)


def test_named_columns_get_the_names_that_scores_know():
    forecast = table(year=[1, 2, 3], wet=0.5, dry=0.2, mid=0.3)
    observed = table(year=[1, 2, 3], wind=1.0).with_columns(mm=pl.Series([30, 10, 20]))
    both = align(forecast, observed, f=["dry", "mid", "wet"], o="mm")
    assert both.select(*OUTLOOK, "terc_cat").rows() == [(0.2, 0.3, 0.5, category) for category in (1, -1, 0)]
    ensemble = table("tp", year=[1, 2, 3], run=[1, 2], t2m=9.0)
    both = align(ensemble, observed, f="tp", o="mm", mem="run")
    assert both.select(tp="pred", run="member").equals(ensemble.select("tp", "run"))


def test_other_categories_keep_their_names():
    forecast, observed = table(year=[1, 2], dry=0.25, wet=0.75), pl.DataFrame({"year": [1, 2], "obs": ["D", "W"]})
    both = align(forecast, observed, f=["dry", "wet"])
    assert tv.rps(both, f=["dry", "wet"], categories=["D", "W"])["rps"].item() == (0.75**2 + 0.25**2) / 2


def test_outcomes_are_not_quietly_taken_for_terciles():
    with pytest.warns(TablevalWarning, match="'flood' holds only 0, 1"):
        align(table(year=[1, 2], **OUTLOOK), pl.DataFrame({"year": [1, 2], "flood": [0, 1]}))


def test_own_categories_stand_whatever_the_reference_period():
    with pytest.warns(TablevalWarning, match="years= does not change"):
        both = align(table(year=YEARS, **OUTLOOK), table("rain", year=YEARS, terc_cat=1), years=YEARS)
    assert set(both["terc_cat"]) == {1}


def test_what_is_left_out_is_counted_by_its_reason(steps):
    forecast = table(station=["wet", "dry", "gappy", "closed"], year=range(2001, 2014), **OUTLOOK)
    issued = (pl.col("station") != "wet") | (pl.col("year") > 2003)
    forecast = forecast.with_columns(pl.col(*OUTLOOK) * issued)
    observed = table("rain", station=["wet", "dry", "gappy"], year=YEARS)
    gap = (pl.col("station") == "gappy") & (pl.col("year") < 2003)
    observed = observed.with_columns(rain=pl.when(~gap).then(pl.col("rain") * (pl.col("station") != "dry")))
    with pytest.warns(TablevalWarning, match="16 of 52 forecasts match no observation|too dry"):
        both = align(forecast, observed)
    for sentence in (
        "Left out 4 unmatched forecasts for 2013, which the observations do not cover.",
        "Left out 12 unmatched forecasts at 1 place,",
        "2 cases at 1 place, where the observed value is missing.",
        "3 cases at 1 place, where the forecast value is missing.",
        "no terciles for 12 cases at 1 place (such as station 'dry'), where it is too dry",
        "That leaves 19 cases",
    ):
        assert sentence in steps()
    assert tv.rpss(both, by=[])["n"].item() == 52 - 4 - 12 - 2 - 3 - 12


FORECAST = table(**COARSE, year=YEARS, season="JJA", **OUTLOOK)
OBSERVED = table("rain", **COARSE, year=YEARS)
SEASONAL = OBSERVED.with_columns(season=pl.lit("JJA"))


@pytest.mark.parametrize(
    ("forecast", "observed", "options", "message"),
    [
        (FORECAST, OBSERVED.with_columns(season=pl.lit("JJAS")), {}, "'JJA'.*'JJAS'"),
        (FORECAST, OBSERVED.with_columns(month=9), {}, "'September'.*do not make up.*'JJA'"),
        (FORECAST, table("rain", **COARSE, year=YEARS, month=[6, 7]), {}, "do not make up"),
        (FORECAST, table(**COARSE, year=YEARS, month=[6, 7, 8], terc_cat=1), {}, "cannot be added up"),
        (table(**COARSE, year=YEARS, month=[6, 7, 8], **OUTLOOK), SEASONAL, {}, "cannot be added up"),
        (FORECAST, SEASONAL.with_columns(pl.col("lon") + 40), {}, "do not overlap"),
        (FORECAST, SEASONAL.with_columns(pl.col("year") - 40), {}, "No forecast matches.*\n.*2001 to 2012"),
        (FORECAST, table("rain", station=["a"], year=YEARS, season="JJA"), {}, "share no place"),
        (FORECAST.filter(year=2001).drop("year"), SEASONAL, {}, "multiply rows.*'year'"),
        (FORECAST, SEASONAL.with_columns(wind=1.0), {}, "several variables.*o="),
        (FORECAST, SEASONAL.filter(year=2001), {}, "cannot be put into categories.*whole record"),
        (FORECAST, SEASONAL, {"years": range(1961, 1991)}, "covers 2001-2012"),
        (FORECAST, SEASONAL, {"f": ["above", "normal", "lon"]}, "lowest category first"),
        (FORECAST, SEASONAL, {"how": "total"}, "how='total' is not known"),
        (FORECAST, SEASONAL.clear(), {}, "observed table has no rows"),
    ],
)
def test_wrong_pairings_are_refused(forecast, observed, options, message):
    with pytest.raises(TablevalError, match=message):
        align(forecast, observed, **options)


PLACES = [COARSE, FINE, {"station": ["a", "b"]}, {"station": 7, "lon": 37.0, "lat": 0.0}, {"lon": 37.0, "lat": 0.0}, {}]
PERIODS = [
    {"year": range(2001, 2005), "season": "ND"},
    {"year": range(2001, 2005), "month": [11, 12]},
    {"year": range(2001, 2005), "month": 12, "lead_time": [1, 2]},
    {"time": [dt.date(year, month, 1) for year in range(2001, 2005) for month in (11, 12)]},
    {"date": [dt.date(2001, 11, 1) + dt.timedelta(day) for day in range(61)]},
    {"year": range(2001, 2005)},
    {"season": "ND"},
]
FORECASTS = [
    ("tp", {}),
    ("tp", {"member": [1, 2]}),
    (None, OUTLOOK),
    (None, {"probability": 0.4, "system": ["a", "b"]}),
]
OBSERVATIONS = [("prcp", {}), ("obs", {"member": 0}), ("^a.*$", {"terc_cat": 1}), (None, {"terc_cat": "B"})]


def damaged(rng, value, columns):
    """One of many layouts, with some values missing from one of its columns."""
    frame = table(value, **PLACES[rng.integers(len(PLACES))], **PERIODS[rng.integers(len(PERIODS))], **columns)
    values = frame.to_series(int(rng.integers(frame.width)))
    gaps = np.flatnonzero(rng.random(frame.height) < rng.choice([0, 0, 0.1, 1]))
    return frame.with_columns(values.alias("value").scatter(gaps, None).alias(values.name))


@pytest.mark.filterwarnings("ignore::tableval.TablevalWarning")
@pytest.mark.parametrize("seed", range(2))
def test_damaged_layouts_never_repeat_a_case_or_fail_with_anothers_error(seed):
    rng = np.random.default_rng(seed)
    for _ in range(60):
        with contextlib.suppress(TablevalError):
            both = align(*(damaged(rng, *kinds[rng.integers(len(kinds))]) for kinds in (FORECASTS, OBSERVATIONS)))
            assert not both.select(*tv.dimvars(both), "^member$").drop_nulls().is_duplicated().any()


ND_YEARS = range(2001, 2005)
ND_DAYS = [dt.date(year, 11, 1) + dt.timedelta(day) for year in ND_YEARS for day in range(61)]
# Each layout of the observations, with the part of the season's total that one of its rows holds.
ND_LAYOUTS = [
    ({"year": ND_YEARS, "season": "ND"}, 1),
    ({"year": ND_YEARS, "month": [11, 12]}, 1 / 2),
    ({"time": [dt.date(year, month, 1) for year in ND_YEARS for month in (11, 12)]}, 1 / 2),
    ({"date": ND_DAYS}, 1 / 61),
]


@pytest.mark.parametrize(("periods", "share"), ND_LAYOUTS)
@pytest.mark.parametrize("observed_places", [COARSE, FINE])
@pytest.mark.parametrize("places", [COARSE, {"station": 7, "lon": 37.25, "lat": 0.25}, {"lon": 37.0, "lat": 0.0}])
@pytest.mark.parametrize(("value", "columns"), FORECASTS)
def test_every_sound_pair_of_layouts_gives_each_forecast_its_own_observation(
    value, columns, places, observed_places, periods, share
):
    """The rain rises evenly to the east, so that area means and interpolation both give the value at the place."""
    observed = table(**observed_places, **periods)
    year = pl.col("year") if "year" in observed else pl.nth(2).dt.year()
    observed = observed.with_columns(prcp=(pl.col("lon") + 100 * (year - 2000)) * share)
    forecast = table(value, **places, year=ND_YEARS, season="ND", **columns)
    both = align(forecast, observed, how="sum")
    assert both.select(forecast.columns[: -1 if value else None]).equals(forecast.drop("tp", strict=False))
    assert both["obs"].to_list() == pytest.approx((both["lon"] + 100 * (both["year"] - 2000)).to_list())
    assert both["terc_cat"].to_list() == [{2001: -1, 2004: 1}.get(year, 0) for year in both["year"]]


def test_a_dry_side_is_named_when_both_have_the_same_variable():
    keys = pl.DataFrame({"station": ["dry", "wet"]}).join(pl.DataFrame({"year": range(2001, 2013)}), how="cross")
    observed = keys.with_columns(rain=pl.when(station="wet").then(pl.col("year") - 1999.5).otherwise(0))
    forecast = keys.join(pl.DataFrame({"member": [1, 2]}), how="cross").with_columns(rain=pl.col("year") - 2000.5)
    with pytest.warns(tv.TablevalWarning, match="'obs' has no terciles for 12 cases"):
        tv.align(forecast, observed)
