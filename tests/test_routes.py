"""One synthetic hindcast goes through every route, and each gives the answer of a twin in plain loops.

A route is a form in which the data come (`FORMS`), a recipe of steps (`RECIPES`), and a way of running it (`WAYS`).
To add a step, add a `Recipe` with its twin: every way then takes it.
"""

import calendar
import io
import json
import math
import statistics
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import combinations, product

import numpy as np
import pandas as pd
import plotnine
import polars as pl
import pytest
import shapely
import xarray as xr
from PIL import Image
from report.cases import Page
from twins import areas, calibration
from typer.testing import CliRunner

import tableval as tv
from tableval.cli import app

YEARS = range(2001, 2016)
REFERENCE_YEARS = range(2001, 2013)
MONTHS = (10, 11, 12)  # of forecasts that start in October
MEMBERS = 5
# Either side of the equator, so that the report's weights by area are all equal.
LONS, LATS = [36.0, 37.0, 38.0], [-0.5, 0.5]
PLACES = [(lon, lat) for lon in LONS for lat in LATS]
REGIONS = {"West": shapely.box(35.6, -0.9, 36.8, 0.7), "East": shapely.box(36.8, -0.8, 38.3, 0.9)}
UNITS = {"forecast_units": "mm/day", "observed_units": "mm"}
SCORES = ["rpss", "crpss", "bias"]
REPORTED = ["rpss", "bias"]  # the report takes the bias out before its crpss


def synthetic_rain():
    """The members in mm a day, and the observations in mm, by place, year and month."""
    random = np.random.default_rng(20)
    forecast, observed = {}, {}
    for place in PLACES:
        for year in YEARS:
            signal = random.gamma(9, 0.4)
            for month in MONTHS:
                forecast[place, year, month] = list(signal * random.gamma(20, 0.055, MEMBERS))
                observed[place, year, month] = 30 * signal * random.gamma(8, 1 / 8)
    return forecast, observed


FORECAST, OBSERVED = synthetic_rain()
# The first two weeks of October in mm, by longitude, latitude, year and day, and then by member.
DAILY_OBSERVED = np.random.default_rng(21).gamma(2, 2, (len(LONS), len(LATS), len(YEARS), 14))
DAILY_FORECAST = DAILY_OBSERVED[..., None] * np.random.default_rng(22).gamma(2, 0.5, (*DAILY_OBSERVED.shape, MEMBERS))


# The forms


def as_polars():
    forecast = [
        (*place, year, month, month - MONTHS[0], member, rain)
        for (place, year, month), members in FORECAST.items()
        for member, rain in enumerate(members)
    ]
    observed = [(*place, year, month, rain) for (place, year, month), rain in OBSERVED.items()]
    return (
        pl.DataFrame(forecast, ["lon", "lat", "year", "month", "lead_time", "member", "precip"], orient="row"),
        pl.DataFrame(observed, ["lon", "lat", "year", "month", "rain"], orient="row"),
    )


def as_xarray():
    """In the layout of a Copernicus download."""
    place = {"longitude": LONS, "latitude": LATS}
    starts = pd.to_datetime([date(year, MONTHS[0], 1) for year in YEARS])
    axes = {**place, "forecast_reference_time": starts, "forecastMonth": [1, 2, 3], "number": range(MEMBERS)}
    members = np.reshape(list(FORECAST.values()), [len(axis) for axis in axes.values()])
    forecast = xr.DataArray(members, axes, name="precip", attrs={"units": "mm/day"})

    months = pd.to_datetime([date(year, month, 1) for year in YEARS for month in MONTHS])
    amounts = np.reshape(list(OBSERVED.values()), (len(LONS), len(LATS), len(months)))
    observed = xr.DataArray(amounts, {**place, "time": months}, name="rain", attrs={"units": "mm"})
    return forecast, observed


def with_month_labels(table):
    label = pl.format("{}-{}", "year", "month")
    return table.with_columns(month=label).drop("year")


def with_month_index(table, index):
    frame = table.drop("year", "month").to_pandas()
    first_days = pd.to_datetime(table.select(pl.date("year", "month", 1)).to_series().to_list())
    return frame.set_index(index(first_days).rename("time"))


def saved(write, suffix):
    def save(side, path):
        write(side, path.with_suffix(suffix))
        return path.with_suffix(suffix)

    return save


@dataclass(frozen=True)
class Form:
    """How one side, the forecast or the observations, is handed over."""

    convert: Callable  # gets the side, and a path without a suffix at which it may save it
    source: Callable = as_polars

    def sides(self, folder):
        forecast, observed = self.source()
        return self.convert(forecast, folder / "forecast"), self.convert(observed, folder / "observed")

    @property
    def units(self):
        """Arrays state their units, and tables do not."""
        return UNITS if self.source is as_polars else {}


def hindcast_apart(folder):
    """The last years as the forecast, and the reference years as its hindcast."""
    forecast, observed = as_xarray()
    count = len(REFERENCE_YEARS)
    forecast.isel(forecast_reference_time=slice(count)).to_netcdf(folder / "hindcast.nc")
    forecast.isel(forecast_reference_time=slice(count, None)).to_netcdf(folder / "forecast.nc")
    observed.to_netcdf(folder / "observed.nc")
    return folder / "forecast.nc", folder / "observed.nc"


def daily_tables(folder):
    def case(lon, lat, year, day):
        return {"lon": LONS[lon], "lat": LATS[lat], "date": date(YEARS[year], 10, day + 1)}

    forecast = [
        case(*index) | {"lead_time": index[-1], "member": member, "precip": rain}
        for (*index, member), rain in np.ndenumerate(DAILY_FORECAST)
    ]
    observed = [case(*index) | {"rain": rain} for index, rain in np.ndenumerate(DAILY_OBSERVED)]
    pl.DataFrame(forecast).write_parquet(folder / "forecast.parquet")
    pl.DataFrame(observed).write_csv(folder / "observed.csv")
    return folder / "forecast.parquet", folder / "observed.csv"


FILES = {
    "CSV": Form(saved(pl.DataFrame.write_csv, ".csv")),
    "CSV with month labels": Form(saved(lambda table, path: with_month_labels(table).write_csv(path), ".csv")),
    "parquet": Form(saved(pl.DataFrame.write_parquet, ".parquet")),
    "NetCDF from tableval": Form(saved(tv.write_table, ".nc")),
    "NetCDF from xarray": Form(saved(xr.DataArray.to_netcdf, ".nc"), as_xarray),
}
FORMS = FILES | {
    "polars": Form(lambda table, _: table),
    "polars, shuffled": Form(lambda table, _: table.sample(fraction=1, shuffle=True, seed=0)),
    "polars, lazy": Form(lambda table, _: table.lazy()),
    "polars with month labels": Form(lambda table, _: with_month_labels(table)),
    "Arrow": Form(lambda table, _: table.to_arrow()),
    "pandas": Form(lambda table, _: table.to_pandas()),
    "pandas with a date index": Form(lambda table, _: with_month_index(table, pd.DatetimeIndex)),
    "pandas with periods": Form(lambda table, _: with_month_index(table, lambda days: days.to_period("M"))),
    "xarray DataArray": Form(lambda array, _: array, as_xarray),
    "xarray Dataset": Form(lambda array, _: array.to_dataset(), as_xarray),
}


# The twins. A series is one place and time of year at one lead: its members and its observation, by year.


@dataclass
class Series:
    lead: int
    members: dict
    observed: dict
    probabilities: dict | None = None  # counted from the members, unless a step makes them
    hindcast_years: range | None = None  # these are not scored, and alone make the reference of crpss


def totals(place, months):
    def member_total(year, member):
        return sum(FORECAST[place, year, month][member] * calendar.monthrange(year, month)[1] for month in months)

    members = {year: [member_total(year, member) for member in range(MEMBERS)] for year in YEARS}
    observed = {year: sum(OBSERVED[place, year, month] for month in months) for year in YEARS}
    return Series(months[0] - MONTHS[0], members, observed)


def monthly():
    return [totals(place, [month]) for place in PLACES for month in MONTHS]


def seasonal():
    return [totals(place, MONTHS) for place in PLACES]


def after_hindcast():
    return [replace(series, hindcast_years=REFERENCE_YEARS) for series in seasonal()]


def weekly():
    weeks = []
    for place, first in product(np.ndindex(len(LONS), len(LATS)), (0, 7)):
        members = DAILY_FORECAST[place][:, first : first + 7].sum(axis=1)
        observed = DAILY_OBSERVED[place][:, first : first + 7].sum(axis=1)
        weeks.append(Series(first, dict(zip(YEARS, members, strict=True)), dict(zip(YEARS, observed, strict=True))))
    return weeks


def regional():
    cells = dict(zip(PLACES, seasonal(), strict=True))
    means = []
    for shape in REGIONS.values():
        # A mean is linear, so a cell's weight is the mean of a field that is 1 there and 0 elsewhere.
        weights = [areas.area_mean({other: float(other == place) for other in PLACES}, shape) for place in PLACES]
        members = {year: np.dot(weights, [cell.members[year] for cell in cells.values()]) for year in YEARS}
        observed = {year: np.dot(weights, [cell.observed[year] for cell in cells.values()]) for year in YEARS}
        means.append(Series(0, members, observed))
    return means


def without_bias():
    corrected = []
    for series in seasonal():
        fits = calibration.calibrated(series.members, series.observed, "bias", leave_out=1)
        members = {year: amounts for year, (amounts, _) in fits.items()}
        probabilities = {year: shares for year, (_, shares) in fits.items()}
        corrected.append(Series(series.lead, members, series.observed, probabilities))
    return corrected


def tercile_shares(values, climate):
    lower, upper = statistics.quantiles(climate, n=3, method="inclusive")
    below = sum(value < lower for value in values) / len(values)
    above = sum(value > upper for value in values) / len(values)
    return [below, 1 - below - above, above]


def rps(probabilities, outcome):
    return (probabilities[0] - outcome[0]) ** 2 + (probabilities[2] - outcome[2]) ** 2


def crps(members, observed):
    error = statistics.fmean(abs(member - observed) for member in members)
    spread = statistics.fmean(abs(one - other) for one in members for other in members)
    return error - spread / 2


def twin_scores(all_series, reference_years):
    cases = []
    for series in all_series:
        reference_years = series.hindcast_years or reference_years
        model_climate = [member for year in reference_years for member in series.members[year]]
        observed_climate = [series.observed[year] for year in reference_years]
        for year, members in series.members.items():
            if year in (series.hindcast_years or ()):
                continue
            observed = series.observed[year]
            other_years = [series.observed[other] for other in series.hindcast_years or YEARS if other != year]
            counted = tercile_shares(members, model_climate)
            outcome = tercile_shares([observed], observed_climate)
            case = {
                "rps": rps(series.probabilities[year] if series.probabilities else counted, outcome),
                "clim_rps": rps([1 / 3] * 3, outcome),
                "crps": crps(members, observed),
                "clim_crps": crps(other_years, observed),
                "error": statistics.fmean(members) - observed,
            }
            cases.append(case)
    columns = {name: [case[name] for case in cases] for name in cases[0]}
    return {
        "rpss": 1 - sum(columns["rps"]) / sum(columns["clim_rps"]),
        "crpss": 1 - sum(columns["crps"]) / sum(columns["clim_crps"]),
        "bias": statistics.fmean(columns["error"]),
    }


# The recipes


@dataclass(frozen=True)
class Recipe:
    twin: Callable  # gives every series
    aligning: dict = field(default_factory=dict)  # the arguments of `align`
    python: Callable = tv.align  # or `align` with further steps
    steps: dict = field(default_factory=dict)  # those further steps, as flags and as arguments of the report
    tolerance: float = 1e-9
    files: Callable | None = None  # saves the two sides, where the usual data do not serve

    def prepare(self, forecast, observed, **options):
        return self.python(forecast, observed, **self.aligning, **options)

    def expected(self):
        """The scores of each lead."""
        all_series = self.twin()
        years = self.aligning.get("years", YEARS)
        leads = sorted({series.lead for series in all_series})
        return [twin_scores([series for series in all_series if series.lead == lead], years) for lead in leads]


def align_and_calibrate(*sides, **options):
    return tv.calibrate(tv.align(*sides, **options), "bias")


def align_area_means(*sides, lazy=False, **options):
    """A job is averaged after `align`. Rows have their terciles already, so each side is averaged before."""
    if lazy:
        return tv.area_mean(tv.align(*sides, **options, lazy=True), "regions.geojson")
    means = [tv.area_mean(side, "regions.geojson") for side in sides]
    return tv.align(*means, **options | UNITS)


OND = {"seasons": "OND"}
RECIPES = {
    "months": Recipe(monthly),
    "season": Recipe(seasonal, OND),
    "reference years": Recipe(seasonal, OND | {"years": REFERENCE_YEARS}),
    "calibration": Recipe(without_bias, OND, align_and_calibrate, {"calibrate": "bias"}),
    "hindcast": Recipe(after_hindcast, OND | {"hindcast": "hindcast.nc"}, files=hindcast_apart),
    "weeks": Recipe(weekly, {"days": 7, "how": "sum"}, files=daily_tables),
    # The twin measures areas by short straight edges, so it is not exact.
    "area means": Recipe(regional, OND, align_area_means, {"regions": "regions.geojson", "area_mean": True}, 1e-5),
}


# The ways. Each gives the scores of each lead, or of the first leads.


def scores_of(pairs):
    return tv.evaluate(pairs, SCORES, by="lead_time").select(SCORES).to_dicts()


def as_rows(recipe, sides, units):
    return scores_of(recipe.prepare(*sides, **units))


def as_job(recipe, sides, units):
    return scores_of(recipe.prepare(*sides, **units, lazy=True))


def in_many_tiles(recipe, sides, units):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TABLEVAL_PART_ROWS", "40")
        return as_job(recipe, sides, units)


def through_a_file(name):
    def way(recipe, sides, units):
        tv.write_table(recipe.prepare(*sides, **units, lazy=True), name)
        return scores_of(name)

    return way


def flags(arguments):
    words = []
    for name, value in arguments.items():
        words.append("--" + name.replace("_", "-"))
        if isinstance(value, range):
            words.append(f"{value[0]}-{value[-1]}")
        elif value is not True:
            words.append(str(value))
    return words


def on_the_command_line(recipe, sides, units):
    forecast, observed = sides
    options = {"obs": observed, "scores": ",".join(SCORES), "by": "lead_time"}
    result = CliRunner().invoke(app, ["score", str(forecast), *flags(options | recipe.aligning | recipe.steps | units)])
    assert result.exit_code == 0, result.output
    assert "Warning" not in result.stderr
    return pl.read_csv(io.StringIO(result.stdout)).select(SCORES).to_dicts()


def in_the_report(recipe, sides, units):
    def save_blank(plot, file, **options):
        Image.new("RGB", (8, 8)).save(file, "png")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plotnine.ggplot, "save", save_blank)  # drawing would take most of the time
        page = Page.of(sides[0].parent, *sides, **recipe.aligning, **recipe.steps, **units, n_resamples=100)
    assert [warning for warning in page.warnings if "With only 3 years" not in warning] == []
    return [{name: page.score(name)["estimate"] for name in REPORTED}]


WAYS = {
    "rows": as_rows,
    "job": as_job,
    "many tiles": in_many_tiles,
    "saved as CSV": through_a_file("pairs.csv"),
    "saved as parquet": through_a_file("pairs.parquet"),
    "saved as NetCDF": through_a_file("pairs.nc"),
    "command line": on_the_command_line,
    "report": in_the_report,
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": shapely.geometry.mapping(shape)}
        for name, shape in REGIONS.items()
    ]
    (tmp_path / "regions.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    monkeypatch.chdir(tmp_path)
    return tmp_path


def check(form, recipe, way, folder):
    sides = (RECIPES[recipe].files or FORMS[form].sides)(folder)
    found = WAYS[way](RECIPES[recipe], sides, FORMS[form].units)
    expected = RECIPES[recipe].expected()
    if way == "report":
        expected = [{name: expected[0][name] for name in REPORTED}]  # its table of scores is for the nearest lead
    assert found == [pytest.approx(scores, abs=RECIPES[recipe].tolerance) for scores in expected]


@pytest.mark.parametrize(("recipe", "way"), [("months", "rows"), ("season", "job")])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_twins_answer(form, recipe, way, folder):
    check(form, recipe, way, folder)


@pytest.mark.parametrize("form", FILES)
def test_every_file_gives_it_on_the_command_line(form, folder):
    check(form, "season", "command line", folder)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("recipe", RECIPES)
def test_every_recipe_gives_it_in_every_way(recipe, way, folder):
    check("NetCDF from xarray", recipe, way, folder)


def test_the_recipes_have_different_answers():
    """Otherwise a route could leave a step out unseen."""
    answers = [[recipe.expected()[0][name] for name in REPORTED] for recipe in RECIPES.values()]
    assert min(math.dist(one, other) for one, other in combinations(answers, 2)) > 1e-3
