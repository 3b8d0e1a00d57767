"""One table gives the same scores from every format and from memory. The truth is worked out here by hand."""

import warnings
from datetime import date

import numpy as np
import polars as pl
import pytest
import xarray as xr

import tableval as tv


def as_csv(table, folder):
    table.write_csv(path := folder / "table.csv")
    return path


def as_parquet(table, folder):
    table.write_parquet(path := folder / "table.parquet")
    return path


def as_xlsx(table, folder):
    table.write_excel(path := folder / "table.xlsx")
    return path


def as_netcdf(table, folder):
    """As another program would write it: the columns that are not floats are its axes."""
    axes = [name for name, dtype in table.schema.items() if not dtype.is_float()]
    xr.Dataset.from_dataframe(table.to_pandas().set_index(axes)).to_netcdf(path := folder / "table.nc")
    return path


def in_memory(table, folder):
    return table


@pytest.fixture(params=[as_csv, as_parquet, as_xlsx, as_netcdf, in_memory])
def saved(request, tmp_path):
    return lambda table: request.param(table, tmp_path)


def product(**axes):
    table = pl.DataFrame({"_": [0]})
    for name, labels in axes.items():
        table = table.join(pl.DataFrame({name: labels}), how="cross")
    return table.drop("_")


def amounts(table):
    pred, obs = np.random.default_rng(1).uniform(50, 150, (2, table.height)).round(1)
    return table.with_columns(pred=pred, obs=obs)


@pytest.mark.parametrize("member", ["member", "number", "realization"])
def test_names_of_the_member(saved, member):
    table = product(year=[2001, 2002], **{member: [0, 1]})
    table = table.with_columns(pred=pl.Series([0.0, 4, 1, 3]), obs=pl.Series([5.0, 5, 2, 2]))
    # Mean distance to the observation less half that between members: 3 - 1 and 1 - 0.5.
    assert tv.crps(saved(table))["crps"].to_list() == pytest.approx([1.25])


@pytest.mark.parametrize(
    ("group", "labels"), [("stn", ["a", "b"]), ("station_id", ["a", "b"]), ("mois", [3, 4]), ("lead", [1, 2])]
)
@pytest.mark.parametrize("year", ["year", "annee", "Année"])
def test_names_of_dimensions(saved, group, labels, year):
    table = amounts(product(**{group: labels, year: [2001, 2002, 2003]}))
    errors = (table["pred"] - table["obs"]).to_numpy().reshape(2, 3)
    assert tv.mse(saved(table))["mse"].to_list() == pytest.approx((errors**2).mean(axis=1))


@pytest.mark.parametrize(
    "months", [["octobre", "novembre", "décembre"], ["Octubre", "Noviembre", "Diciembre"], ["out", "nov", "dez"]]
)
def test_names_of_months(saved, months):
    table = product(year=[2001, 2002], month=months).with_columns(rain=pl.Series([1.0, 2, 3, 10, 20, 30]))
    assert tv.to_seasons(saved(table), "OND", how="sum")["rain"].to_list() == [6, 60]


@pytest.mark.parametrize("days", [(1, 1, 1), (16, 15, 17), (31, 30, 31)])
def test_dates_that_stand_for_months(saved, days):
    dates = [date(2001, month, day) for month, day in zip((10, 11, 12), days, strict=True)]
    table = pl.DataFrame({"date": dates, "rain": [1.0, 2, 3]})
    assert tv.to_seasons(saved(table), "OND", how="sum")["rain"].to_list() == [6]


@pytest.mark.parametrize("total", [1, 100])
@pytest.mark.parametrize("names", [("below", "normal", "above"), ("below_normal", "near_normal", "above_normal")])
def test_categories_in_percent(saved, total, names):
    shares = np.array([[0.5, 0.3, 0.2], [0.1, 0.3, 0.6]]) * total
    table = pl.DataFrame({"year": [2001, 2002], **dict(zip(names, shares.T, strict=True)), "terc_cat": [-1.0, 0.0]})
    assert tv.mb(saved(table))["mb"].to_list() == pytest.approx([(0.38 + 0.86) / 2])


@pytest.mark.parametrize("total", [1, 100])
def test_an_event_in_percent(saved, total):
    table = pl.DataFrame({"year": [2001, 2002], "probability": [0.8 * total, 0.4 * total], "obs": [1.0, 0.0]})
    assert tv.brier(saved(table))["brier"].to_list() == pytest.approx([0.1])


@pytest.mark.parametrize("code", [-999, -999.9, -9999, -99, 1e20])
def test_missing_codes(saved, code):
    table = pl.DataFrame({"year": [2001, 2002, 2003], "pred": [11.0, 20, 33], "obs": [10.0, code, 30]})
    stored = saved(table)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert tv.mse(stored).select("mse", "n").row(0) == pytest.approx((5, 2))
    is_custom = getattr(stored, "suffix", None) in (".csv", ".xlsx") and code != -99
    assert sum(warning.category is tv.TablevalWarning for warning in caught) == (0 if is_custom else 1)


def test_parquet_is_read_as_stored(tmp_path):
    table = pl.DataFrame({"annee": [2001], "mois": ["octobre"], "number": [0], "obs": [-999.0]})
    assert tv.read_table(as_parquet(table, tmp_path)).equals(table)


@pytest.mark.parametrize("name", ["ano", "number"])
def test_a_value_does_not_become_an_axis(name):
    table = product(station=["a", "b"], year=[2001, 2002]).with_columns(pl.Series(name, [0.1, 0.2, 0.3, 0.4]))
    assert dict(tv.to_xarray(table).sizes) == {"station": 2, "year": 2}


def test_a_grid_of_anomalies_called_ano():
    grid = xr.Dataset({"ano": (("lat", "lon"), np.full((2, 2), 0.5))}, {"lat": [1.0, 2], "lon": [3.0, 4]})
    assert tv.from_xarray(grid)["ano"].to_list() == [0.5] * 4
