from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from twins.calibration import ranked
from typer.testing import CliRunner
from weekly_samples import weeks

import tableval as tv
from tableval.cli import app

TERCILES = ["below", "normal", "above"]
PLACES, YEARS, NEW = 14, range(1995, 2019), 2025
DRY, UNOBSERVED = 12, 13
RAIN = {"observed_units": "mm", "forecast_units": "mm"}


def world(seed=0, members=5):
    """Synthetic rain along a line. Skill grows to the east, and the last two places are a desert and a gap."""
    truth, random = np.random.default_rng(0), np.random.default_rng(seed + 1)
    forecasts, observations = [], []
    for place in range(PLACES):
        for year in [*YEARS, NEW]:
            signal, skill = truth.normal(), max(place - 4, 0) / 8
            case = {"lon": 30.0 + place, "lat": place % 2 / 1, "station": f"s{place:02}", "year": year, "season": "OND"}
            amounts = 200 * np.exp(0.3 * (signal + 0.3 * random.normal(size=members * (1 + (year == NEW)))))
            forecasts += [case | {"member": member, "pred": amount} for member, amount in enumerate(amounts)]
            rain = 200 * np.exp(0.3 * (min(skill, 0.95) * signal + np.sqrt(1 - min(skill, 0.95) ** 2) * truth.normal()))
            if year != NEW:
                observations.append(case | {"obs": {DRY: rain / 50, UNOBSERVED: None}.get(place, rain)})
    forecast = pl.DataFrame(forecasts)
    return forecast.filter(year=NEW), pl.DataFrame(observations), forecast.filter(pl.col("year") < NEW)


@pytest.fixture(scope="module")
def outlook():
    forecast, observed, hindcast = world()
    return tv.outlook(forecast, observed, hindcast=hindcast, **RAIN)


def test_equals_literal_fits_at_the_places_with_rain(outlook):
    forecast, observed, hindcast = world()
    means = pl.concat([hindcast, forecast]).group_by("station", "year").agg(pl.col("pred").mean())
    places = {
        station: tuple(dict(side.filter(station=station)["year", name].rows()) for side, name in sides)
        for station in outlook["station"][:DRY]
        for sides in [((means, "pred"), (observed, "obs"))]
    }
    fits = {year: ranked(places, year, 1) for year in [*YEARS, NEW]}
    for row in outlook.head(DRY).rows(named=True):
        station, rain = row["station"], places[row["station"]][1]
        assert (row["below"], row["above"]) == pytest.approx(fits[NEW][station][1:])
        lower, upper = np.quantile(list(rain.values()), [1 / 3, 2 / 3])
        outcomes = np.array([(rain[year] < lower, rain[year] > upper) for year in YEARS])
        forecasts = np.array([fits[year][station][1:] for year in YEARS])
        skill = 1 - ((forecasts - outcomes) ** 2).sum() / ((1 / 3 - outcomes) ** 2).sum()
        assert row["rpss"] == pytest.approx(skill)
        assert row["mask"] == (None if skill > 0 else "no skill")
    assert set(outlook["mask"][:DRY]) == {None, "no skill"}
    assert outlook["mask"][DRY:].to_list() == ["dry", "no data"]
    assert outlook["below"][DRY:].count() == 0


def test_significance_is_that_of_the_raw_hindcast(outlook):
    _, observed, hindcast = world()
    wet = tv.align(hindcast, observed, min_rain=10, **RAIN).drop_nulls("obs")
    expected = tv.signal_test(wet, by="station")["significant"]
    assert 0 < expected.sum() < DRY
    assert outlook["significant"][:DRY].to_list() == expected.to_list()


@pytest.mark.parametrize("settings", [RAIN | {"min_rain": 0}, {}, {"observed_units": "K", "forecast_units": "K"}])
@pytest.mark.filterwarnings("ignore::tableval.TablevalWarning")
def test_nothing_is_dry_unless_the_units_say_rain(settings):
    forecast, observed, hindcast = world()
    assert "dry" not in tv.outlook(forecast, observed, hindcast=hindcast, **settings)["mask"]


def test_systems_are_calibrated_and_then_averaged(outlook):
    (new_a, observed, past_a), (new_b, _, past_b) = world(), world(seed=5, members=3)
    other = tv.outlook(new_b, observed, hindcast=past_b, **RAIN)
    both = tv.outlook({"a": new_a, "b": new_b}, observed, hindcast={"a": past_a, "b": past_b}, **RAIN)
    assert_frame_equal(both[TERCILES], (outlook[TERCILES] + other[TERCILES]) / 2)
    assert both["forecast_name"].unique().to_list() == ["a, b"]


@pytest.mark.parametrize("method", ["regression", "bias"])
def test_districts_get_the_outlook_of_their_means(method):
    def district(name, west, east):
        outline = [[west, -1], [east, -1], [east, 2], [west, 2], [west, -1]]
        shape = {"type": "Polygon", "coordinates": [outline]}
        return {"type": "Feature", "properties": {"name": name}, "geometry": shape}

    def eastern(table, name):
        keys = [key for key in ("year", "season", "member") if key in table]
        return table.filter(pl.col("lon").is_between(38, 41)).group_by(keys).agg(pl.col(name).mean())

    shapes = {"type": "FeatureCollection", "features": [district("east", 37.5, 41.5), district("west", 29.5, 33.5)]}
    forecast, observed, hindcast = world()
    areas = tv.outlook(forecast, observed, hindcast=hindcast, method=method, regions=shapes, area_mean=True)
    alone = tv.outlook(
        eastern(forecast, "pred"), eastern(observed, "obs"), hindcast=eastern(hindcast, "pred"), method=method
    )
    assert areas["region"].to_list() == ["east", "west"]
    assert_frame_equal(areas.head(1)[[*TERCILES, "rpss"]], alone[[*TERCILES, "rpss"]])


@pytest.mark.filterwarnings("ignore::tableval.TablevalWarning")
def test_a_week_gets_the_skill_of_its_window():
    table = weeks(1, places=3, years=15, skill=0.8, members=3).filter(days="8-14")
    observed, table = table.drop("pred", "member").unique(), table.drop("obs")
    hindcast = table.filter(pl.col("date") < date(2014, 7, 1))
    forecast = table.filter(pl.col("date").is_in([date(2015, 1, 1), date(2015, 1, 5)]))
    found = tv.outlook(forecast, observed, hindcast=hindcast)
    calibrated = tv.calibrate(tv.align(hindcast, observed), "ranks")
    month, day = pl.col("date").dt.month(), pl.col("date").dt.day()
    window = calibrated.filter(((month == 12) & (day >= 25)) | ((month == 1) & (day <= 8)))
    assert found.height == 6
    expected = tv.rpss(window, by="station")["rpss"].to_list()
    assert found.filter(date=date(2015, 1, 1))["rpss"].to_list() == pytest.approx(expected)


def test_the_map_says_how_it_was_made(outlook):
    table = outlook.with_columns(lead_time=1, forecast_name=pl.lit("Model A"))
    caption = tv.tfc_plot(table).labels.caption
    assert all(words in caption for words in ("Model A", "September 2025", "1995-2018", "ranks"))
    assert "caution" not in caption
    assert "no better than climatology" in tv.tfc_plot(table.with_columns(overall_rpss=-0.01)).labels.caption


@pytest.mark.filterwarnings("ignore::tableval.TablevalWarning")
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "area"}, "method='area' is not known"),
        ({"season": "OND"}, "Did you mean 'seasons'"),
        ({"assign": {"lead_time": 1}}, "assign= has no effect on a table in memory"),
        ({"obs_variables": "obs"}, "obs_variables= has no effect on a table in memory"),
        ({"hindcast": None}, "needs the past forecasts"),
        ({"hindcast": world()[2].filter(pl.col("year") > 2010)}, "eleven years"),
    ],
)
def test_bad_input_is_explained(arguments, message):
    forecast, observed, hindcast = world()
    with pytest.raises(tv.TablevalError, match=message):
        tv.outlook(forecast, observed, **{"hindcast": hindcast} | arguments)


@pytest.mark.parametrize("suffix", ["csv", "nc", "parquet", "png"])
def test_the_command_writes_the_table_or_its_map(outlook, suffix, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, table in zip(("new", "rain", "past"), world(), strict=True):
        table.write_parquet(f"{name}.parquet")
    line = "outlook new.parquet --hindcast past.parquet --obs rain.parquet --observed-units mm --forecast-units mm -o"
    result = CliRunner().invoke(app, [*line.split(), f"out.{suffix}"])
    assert result.exit_code == 0 and "Warning" not in result.output, result.output
    if suffix == "png":
        assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
        return
    written = tv.read_table(f"out.{suffix}").sort("station")
    assert_frame_equal(written[[*TERCILES, "rpss", "mask"]], outlook[[*TERCILES, "rpss", "mask"]], check_dtypes=False)
    assert "1995-2018" in tv.tfc_plot(f"out.{suffix}").labels.caption


def test_seas5_for_2025(reference_data):
    grib = reference_data / "grib"
    table = tv.outlook(
        grib / "seas5_may_2025.grib",
        grib / "era5_tp_monthly.grib",
        hindcast=grib / "seas5_may_1993-2016.grib",
        seasons="JJA",
    )
    found = table.filter(lon=38.5, lat=10.5).select("below", "above", "rpss", "overall_rpss").row(0)
    assert found == pytest.approx((0.302707, 0.362033, 0.042108, -0.011600), abs=1e-6)
    assert dict(table["mask"].value_counts().rows()) == {"dry": 646, "no skill": 141, None: 113}
