from datetime import date

import numpy as np
import polars as pl
import pytest

import tableval as tv
from tableval.model.columns import axis_rank, axis_role, canonical_names, roles_of
from tableval.model.kinds import kind_of
from tableval.model.missing import MissingCode, without_codes
from tableval.model.months import month_number, season_months, stand_for_months
from tableval.model.probabilities import tercile_order

PAIRS = pl.DataFrame({"station": ["a", "a", "b", "b"], "year": [1, 2, 1, 2], "pred": [1.0, 2, 3, 4], "obs": [1.0] * 4})
BYSTANDERS = ["station_name", "id", "m", "t", "number", "long", "site", "ano", "years", "above_normal"]


@pytest.mark.parametrize("name", BYSTANDERS)
def test_another_column_changes_no_score(name):
    assert tv.mse(PAIRS.with_columns(pl.Series(name, [1, 2, 3, 4]))).rows() == [("a", 0.5, 2), ("b", 6.5, 2)]


@pytest.mark.parametrize("name", [name for name in BYSTANDERS if name not in ("id", "station_name")])
def test_the_only_value_may_have_any_name(name):
    observed = PAIRS.select("station", "year", pl.col("obs").alias(name))
    assert tv.mse(tv.align(PAIRS.drop("obs"), observed))["mse"].to_list() == [0.5, 6.5]


def test_a_pooled_number_counts_cases_and_not_members():
    table = pl.DataFrame({"year": [1, 1], "number": [1, 2], "pred": [0.0, 2], "obs": [1.0, 1]})
    assert tv.mse(table, pool=["year", "number"]).row(0) == (1, 2)


def test_a_number_of_gauges_is_no_member():
    observed = PAIRS.select("station", "year", "obs", number=pl.Series([3, 4, 3, 5]))
    assert tv.combine(PAIRS.drop("obs"), observed)["number"].to_list() == [3, 4, 3, 5]


def test_outranked_names_survive_a_join():
    observed = PAIRS.select("station", "year", "obs", station_name=pl.col("station").str.to_uppercase())
    assert tv.combine(PAIRS.drop("obs"), observed)["station_name"].to_list() == ["A", "A", "B", "B"]


def test_the_best_name_takes_the_role():
    assert roles_of(["lead", "lead_time", "stn", "station_name", "year_"]) == {
        "lead_time": "lead_time",
        "stn": "station",
    }
    assert roles_of(["number", "pred"]) == {"pred": "pred"}
    assert canonical_names(["X", "Longitude (deg)", "Normal", "Day"]) == ["X", "lon", "Normal", "Day"]


def test_names_of_axes():
    assert [axis_role(name) for name in ("M", "L", "S", "valid_time", "obs")] == [
        "member", "lead_time", "start", "time", None,
    ]  # fmt: skip
    assert axis_rank("lon", "lon") < axis_rank("unheard_of", "lon") < axis_rank("x", "lon")


def test_months_and_seasons():
    assert [month_number(text) for text in ("Août", "sept.", "março", "jui", "ma", "marsh")] == [8, 9, 3, *[None] * 3]
    assert season_months("O-N-D") == season_months("octobre à décembre") == season_months("ond") == [10, 11, 12]
    assert [season_months(text) for text in ("", "a", "Jan-Mar-May")] == [None] * 3


def test_dates_on_other_days_are_no_months():
    tenths = [date(2001, 1, 10), date(2001, 2, 11)]
    assert not stand_for_months(tenths)
    assert stand_for_months(tenths, any_day=True)
    assert not stand_for_months([date(2001, 1, 14), date(2001, 1, 15)], any_day=True)


def test_tercile_labels_in_any_order():
    assert tercile_order(["upper_third", "Below-normal", "N"]) == [1, 2, 0]
    assert tercile_order(["below", "lower", "above"]) is None


@pytest.mark.parametrize("make", [pl.Series, np.array, lambda values: np.array([values], np.float32)])
@pytest.mark.parametrize(
    ("values", "found"),
    [
        ([5.0, -999.9, -600], {-999.9: True}),
        ([5, -99, -999], {-999: True, -99: True}),
        ([-70.0, -99], {-99: False}),
        ([5.0, 999], {999: False}),
        ([700.0, 999], {}),
        ([np.nan, -120.0], {}),
    ],
)
def test_missing_codes(make, values, found):
    given = make(values)
    cleaned, doubts = without_codes(given, "obs")
    assert doubts == [MissingCode("obs", code, dropped) for code, dropped in found.items()]
    np.testing.assert_allclose(np.ravel(cleaned), [np.nan if found.get(value) else value for value in values])
    np.testing.assert_array_equal(given, make(values))


def test_kinds():
    assert kind_of(["below", "normal", "above", "probability"]) == "event"
    assert kind_of(["dry", "wet"], ["dry", "wet"]) == "category"
    assert kind_of(["pred", "obs"], threshold=True) == "event"
    assert kind_of(["pred", "obs"], threshold=True, members=True) == "ensemble"
