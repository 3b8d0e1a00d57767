import datetime as dt
import itertools
import random

import polars as pl
import pytest

from tableval import TablevalError, TablevalWarning
from tableval.prepare import combine


def table(**columns):
    length = max(len(values) if isinstance(values, list | pl.Series) else 1 for values in columns.values())
    return pl.DataFrame({k: v if isinstance(v, list | pl.Series) else [v] * length for k, v in columns.items()})


def test_seaval_example(reference_data):
    forecast = pl.read_parquet(reference_data / "seaval/ecmwf_monthly.parquet")
    both = combine(forecast, pl.read_parquet(reference_data / "seaval/chirps_monthly.parquet"))
    assert (both.height, both.n_unique(["lon", "lat", "year", "month"])) == (37_224, 12_408)
    assert both["pred"].equals(forecast["prec"])
    assert {"obs", "terc_cat", "below"} <= set(both.columns)


@pytest.mark.parametrize("seed", range(10))
def test_matches_a_dictionary_lookup(seed):
    rng = random.Random(seed)
    cells = list(itertools.product([-10.1, 0.0, 20.6], [-1.3, 4.7], [2000, 2001], [1, 6, 7]))
    truth = {cell: rng.random() for cell in rng.sample(cells, 30)}
    rows = [(*cell, member, rng.random()) for cell in cells for member in (1, 2)]
    rng.shuffle(rows)
    forecast = pl.DataFrame(rows, schema=["X", "Y", "YEAR", "Month", "member", "^a.*$"], orient="row").with_columns(
        (pl.col("X") % 360).cast(pl.Float32),
        pl.col("Y").cast(pl.Float32),
        pl.col("YEAR").cast(pl.UInt16),
        pl.col("Month").replace_strict({1: "Jan", 6: "JUNE", 7: "07"}),
    )
    observed = pl.DataFrame([(*k, v) for k, v in truth.items()], ["lon", "lat", "year", "month", "^a.*$"], orient="row")
    with pytest.warns(TablevalWarning, match="6 of 36 forecasts") as caught:
        both = combine(forecast, observed)
    assert len(caught) == 1
    assert both.columns == ["X", "Y", "YEAR", "Month", "member", "pred", "obs"]
    assert both.select("pred", "obs").rows() == [(row[5], truth[row[:4]]) for row in rows if row[:4] in truth]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"lon": pl.Series([20.6], dtype=pl.Float32)}, {"lon": 20.6}),
        ({"lon": 350}, {"Longitude": -10.0}),
        ({"lon": 180.0}, {"lon": -180.0}),
        ({"lon": 359.99999}, {"lon": 0.0}),
        ({"season": "Oct-Dec"}, {"Season": "ond"}),
        ({"station": "007"}, {"station": 7}),
        ({"station": "007"}, {"station": "7"}),
        ({"station": 7.0}, {"station": 7}),
        ({"station": "Nairobi "}, {"station": pl.Series(["NAIROBI"], dtype=pl.Categorical)}),
        ({"date": dt.date(2020, 1, 2)}, {"time": dt.datetime(2020, 1, 2)}),
        ({"date": "2020-01-02"}, {"date": dt.date(2020, 1, 2)}),
        ({"year": 2020.0}, {"year": "2020"}),
        ({"lon": 1, "lat": 1, "country": None}, {"lon": 1, "lat": 1, "country": pl.Series([None], dtype=pl.String)}),
    ],
)
def test_other_spellings_match(ours, theirs):
    assert combine(table(**ours, v=1.0), table(**theirs, v=2.0)).select("pred", "obs").rows() == [(1, 2)]


@pytest.mark.parametrize(
    ("ours", "theirs", "message"),
    [
        ({"season": "JJA"}, {"season": "JJAS"}, "'JJA'.*'JJAS'"),
        ({"season": "Jan"}, {"season": "Jun"}, "'Jan'.*'Jun'"),
        ({"year": 2000, "season": "OND"}, {"year": 2000, "month": [10, 11, 12]}, "to_seasons"),
        ({"year": 2000, "season": "OND"}, {"year": 2000, "month": 10}, "to_seasons"),
        ({"season": "OND", "month": 9}, {"month": [9, 10]}, "to_seasons"),
        ({"year": 2000, "month": 10}, {"year": 2000, "season": "OND"}, r"to_seasons\(forecast"),
        ({"year": 2000}, {"year": 2001}, "'year': the forecast has 2000; the observations have 2001"),
        ({"lon": 1.0}, {"lon": 1.001}, "regrid"),
        ({"lon": 1000.0}, {"lon": 1360.0}, "No forecast matches"),
        ({"station": ["007", "07"]}, {"station": "7"}, "No forecast matches"),
        ({"year": [None, 1]}, {"year": [None, 2]}, "No forecast matches"),
        ({"lon": 1}, {"lon": 1, "year": [2000, 2001]}, "differ in 'year'"),
        ({"year": 1, "member": [1, 2]}, {"year": 1, "member": [1, 2]}, "differ in 'member'"),
        ({"year": 2000}, {"year": [2000, 2000]}, "repeated rows(.|\n)*year=2000"),
        ({"lon": 1, "year": [2000, 2001]}, {"lon": 1}, "have no 'year'"),
        ({"lon": [1, 2], "year": 2000}, {"year": 2000}, "have no 'lon'"),
        ({"lon": 1, "year": 2000}, {"station": "a", "year": 2000}, "no place column"),
        ({"lon": 1, "year": 2000}, {"lon": 1, "date": dt.date(1990, 1, 1)}, "no time column"),
        ({"a": 1}, {"a": 1}, "no dimension column"),
        ({"month": [1, 13]}, {"month": 1}, "'month' holds 13 in row 2"),
        ({"lon": "37E"}, {"lon": 37}, "decimal degrees"),
    ],
)
def test_wrong_pairings_are_refused(ours, theirs, message):
    with pytest.raises(TablevalError, match=message):
        combine(table(**ours, v=1.0), table(**theirs, v=2.0))


def test_an_empty_table_is_refused():
    with pytest.raises(TablevalError, match="no rows"):
        combine(table(year=1, v=1).clear(), table(year=1, v=1))


def test_a_station_is_its_id():
    forecast = table(station=["a", "b"], lon=37.0, lat=1.0, v=[1, 2])
    observed = table(station=["b", "a"], lon=[37.2, 36.8], lat=1.1, v=[20, 10])
    assert combine(forecast, observed).rows() == [("a", 37, 1, 1, 10), ("b", 37, 1, 2, 20)]
    with pytest.warns(TablevalWarning, match="degrees apart"):
        combine(forecast, observed.with_columns(lat=30.0))


def test_ids_that_differ_only_in_case_stay_apart():
    with pytest.warns(TablevalWarning, match="1 of 2"):
        assert combine(table(station=["a", "A"], v=[1, 2]), table(station="A", v=5)).rows() == [("A", 2, 5)]


def test_empty_forecasts_need_no_observation():
    assert combine(table(year=[1, 2], v=[1.0, float("nan")]), table(year=1, v=2.0)).height == 1


@pytest.mark.parametrize(
    ("ours", "theirs", "columns"),
    [
        ({"Rain": 1}, {"rain": 1}, ["pred", "obs"]),
        ({"rain": 1, "height": 9}, {"rain": 2, "height": 9}, ["pred", "height", "obs"]),
        ({"a": 1, "height": 9}, {"b": 2, "height": 9}, ["a", "height", "b"]),
        ({"a": 1, "b": 1}, {"a": 2, "b": 2}, ["a_forecast", "b_forecast", "a_observed", "b_observed"]),
        ({"pred": 1, "obs": 1}, {"observed": 2}, ["pred", "obs_forecast", "observed"]),
        ({"terc_cat": 1}, {"tc_cat": 0}, ["terc_cat_forecast", "tc_cat"]),
        ({"row": 1, "partner": 1}, {"position": 2, "member": 0}, ["row", "partner", "position"]),
    ],
)
def test_value_columns(ours, theirs, columns):
    assert combine(table(year=1, **ours), table(year=1, **theirs)).columns == ["year", *columns]
