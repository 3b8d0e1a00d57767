import datetime as dt
import itertools
import math
import random
import statistics

import polars as pl
import pytest
from twins import climate

from tableval import TablevalError, TablevalWarning
from tableval.prepare import add_tercile_cat, exceedance_probability, tfc_from_efc


def record(values, **columns):
    return pl.DataFrame({"year": range(2001, 2001 + len(values)), "rain": values, **columns}, strict=False)


def terciles_twin(values_by_year):
    years = sorted({year for year, _ in values_by_year})
    return climate.thresholds([[value for own, value in values_by_year if own == year] for year in years], len(years))


def random_rows(rng, members):
    """Shuffled, gappy, tied and ragged."""
    rows = [
        (station, month, system, year, member, None if rng.random() < 0.1 else rng.randint(0, top))
        for (station, top), month, system, year, member in itertools.product(
            [("dry", 1), ("tied", 5), ("wet", 900)], (3, 4), "ab", range(2001, 2013), range(members)
        )
        if rng.random() < 0.85
    ]
    rng.shuffle(rows)
    return rows


def reference(rows, row, years, leave_one_out):
    return [
        (other[3], other[5])
        for other in rows
        if other[:3] == row[:3]
        and other[5] is not None
        and (years is None or other[3] in years)
        and not (leave_one_out and other[3] == row[3])
    ]


def as_table(rows):
    return pl.DataFrame(rows, schema=["station", "month", "system", "year", "member", "rain"], orient="row")


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("years", [None, range(2003, 2009)])
@pytest.mark.parametrize("leave_one_out", [False, True])
def test_categories_match_their_twin(seed, years, leave_one_out):
    rows = random_rows(random.Random(seed), members=1)
    with pytest.warns(TablevalWarning, match="no terciles") as caught:
        result = add_tercile_cat(as_table(rows).drop("member"), years=years, leave_one_out=leave_one_out)
    expected = []
    for row in rows:
        edges = terciles_twin(reference(rows, row, years, leave_one_out))
        expected.append(None if edges is None or row[5] is None else (row[5] > edges[1]) - (row[5] < edges[0]))
    assert result["terc_cat"].to_list() == expected
    assert set(expected) == {None, -1, 0, 1}
    assert len(caught) == 1


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("years", [None, range(2003, 2009)])
@pytest.mark.parametrize("leave_one_out", [False, True])
@pytest.mark.parametrize("method", ["count", "normal"])
def test_probabilities_match_their_twin(seed, years, leave_one_out, method):
    rows = random_rows(random.Random(seed), members=3)
    with pytest.warns(TablevalWarning, match="no terciles"):
        result = tfc_from_efc(as_table(rows), method=method, years=years, leave_one_out=leave_one_out)
    assert [case[:4] for case in result.rows()] == list(dict.fromkeys(row[:4] for row in rows))
    for case in result.rows():
        members = [row[5] for row in rows if row[:4] == case[:4] and row[5] is not None]
        edges = terciles_twin(reference(rows, case, years, leave_one_out))
        assert case[7:] == (len(members) or None,)
        if edges is None or len(members) < (2 if method == "normal" else 1):
            assert case[4:7] == (None, None, None)
            continue
        below = sum(value < edges[0] for value in members) / len(members)
        above = sum(value > edges[1] for value in members) / len(members)
        if method == "normal" and len(set(members)) > 1:
            fitted = statistics.NormalDist.from_samples(members)
            below, above = fitted.cdf(float(edges[0])), 1 - fitted.cdf(float(edges[1]))
        assert case[4:7] == pytest.approx((below, 1 - below - above, above), abs=1e-12)


def test_a_missing_value_has_no_category_and_moves_no_threshold():
    table = record([1, 2, 3, 4, 5, math.nan, 3.666, 3.667])
    assert add_tercile_cat(table, years=range(2001, 2007))["terc_cat"].to_list() == [-1, -1, 0, 1, 1, None, 0, 1]


def test_a_desert_has_no_terciles():
    with pytest.warns(TablevalWarning, match=r"9 cases at 1 place \(such as station 'Lodwar'\).*too dry"):
        result = add_tercile_cat(record([0, 0, 0, 0, 0, 0, 0, 3, 9], station="Lodwar"))
    assert result["terc_cat"].null_count() == 9


@pytest.mark.parametrize("dtype", [pl.Float32, pl.Float64])
def test_a_value_on_a_threshold_is_normal_despite_rounding(dtype):
    table = record([0.1, 0.3, 0.8, 0.9, 0.1 + 0.2, 0.7 - 0.4, 0.7 + 0.1]).cast({"rain": dtype})
    assert add_tercile_cat(table, years=range(2001, 2005))["terc_cat"].to_list() == [-1, 0, 0, 1, 0, 0, 0]


def test_an_observation_repeated_for_members_and_systems_counts_once():
    observed = record([10, 20, 30, 40, 50, 60]).rename({"rain": "obs"})
    runs = [("a", 1, 6), ("b", 1, 3), ("b", 2, 1), ("b", 3, 1), ("b", 4, 1)]
    table = pl.concat(observed.head(n).with_columns(system=pl.lit(s), member=m, pred=m) for s, m, n in runs)
    found = add_tercile_cat(table).select("obs", "terc_cat").unique().sort("obs")
    assert found["terc_cat"].to_list() == [-1, -1, 0, 0, 1, 1]


def test_dates_give_the_time_of_year():
    days = [dt.date(year, month, 15) for month in (1, 7) for year in (2001, 2002, 2003)]
    table = pl.DataFrame({"time": days, "rain": [1, 2, 3, 300, 200, 100]})
    assert add_tercile_cat(table)["terc_cat"].to_list() == [-1, 0, 1, 1, 0, -1]


@pytest.mark.parametrize("name", ["^a.*$", "*", "row", "value", "case", "group"])
def test_a_column_may_have_any_name(name):
    table = record([3, 1, 2]).rename({"rain": name})
    assert add_tercile_cat(table, name).rows() == [(2001, 3, 1), (2002, 1, -1), (2003, 2, 0)]
    ensemble = table.with_columns(member=1)
    assert tfc_from_efc(ensemble, f=name)["above"].to_list() == [1, 0, 0]
    assert exceedance_probability(ensemble, 1, f=name)["probability"].to_list() == [1, 0, 1]


def test_an_old_category_is_replaced():
    assert add_tercile_cat(record([3, 1, 2], TC_cat=0)).columns == ["year", "rain", "terc_cat"]


def test_a_reference_period_that_is_mostly_absent_warns():
    with pytest.warns(TablevalWarning, match="Only 4 of the 30 reference years 1975-2004.*2001-2004"):
        add_tercile_cat(record([1, 2, 3, 4, 5]), years=range(1975, 2005))


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (record([1, 2]), {}, "at least 3 reference years.*whole record"),
        (record([1, 2, 3, 4]), {"years": [2001, 2004]}, r"as in range\(1991, 2021\)"),
        (record([1, 2, 3, 4]), {"years": "2001-2004"}, "years= takes"),
        (record([1, 2, 3]).drop("year"), {"years": [1, 2, 3]}, "needs a year"),
        (record([1, 2, 3], wind=1.0), {}, "several variables: 'rain', 'wind'"),
        (record([1, 2, 3]), {"column": "rian"}, "Did you mean 'rain'"),
        (record(["1", "2", "3"]), {"column": "rain"}, "must hold numbers"),
        (record([1.0, 2.0, math.inf]), {}, "infinite in year=2003"),
        (pl.concat([record([1, 2, 3])] * 2), {}, "repeated rows"),
        (record([1]).clear(), {}, "no rows"),
    ],
)
def test_add_tercile_cat_refuses(table, options, message):
    with pytest.raises(TablevalError, match=message):
        add_tercile_cat(table, **options)


@pytest.mark.parametrize("method", ["count", "normal"])
def test_exceedance_matches_its_twin(method):
    rows = random_rows(random.Random(0), members=4)
    table = as_table(rows).with_columns(limit=pl.col("year") - 2001)
    result = exceedance_probability(table, "limit", method=method)
    assert result.height == len({row[:4] for row in rows})
    for *case, limit, probability, size in result.rows():
        members = [row[5] for row in rows if list(row[:4]) == case and row[5] is not None]
        assert size == (len(members) or None)
        if len(members) < (2 if method == "normal" else 1):
            assert probability is None
        elif method == "normal" and len(set(members)) > 1:
            assert probability == pytest.approx(1 - statistics.NormalDist.from_samples(members).cdf(limit))
        else:
            assert probability == sum(value > limit for value in members) / len(members)


def test_single_precision_does_not_exceed_its_own_threshold():
    table = pl.DataFrame({"member": [1, 2], "pred": pl.Series([0.2, 0.3], dtype=pl.Float32)})
    assert exceedance_probability(table, 0.2).rows() == [(0.5, 2)]


def test_what_belongs_to_the_case_is_kept():
    table = pl.DataFrame({"year": 1, "run": [1, 2], "pred": [1, 5], "wind": [3, 4], "obs": [None, 7], "site": "x"})
    assert exceedance_probability(table, 2, mem="run").to_dicts() == [
        {"year": 1, "obs": 7, "site": "x", "probability": 0.5, "ensemble_size": 2}
    ]


@pytest.mark.parametrize(
    ("columns", "threshold", "message"),
    [
        ({"member": [1, 2], "obs": [1, 2]}, 0, "differ in 'obs'"),
        ({"member": [1, 2], "limit": [1, 2]}, "limit", "differ in 'limit'"),
        ({"member": [1, 1]}, 0, "repeated rows"),
        ({}, 0, "no member column.*mem="),
        ({"member": [1, 2]}, math.nan, "threshold= takes"),
    ],
)
def test_exceedance_probability_refuses(columns, threshold, message):
    with pytest.raises(TablevalError, match=message):
        exceedance_probability(pl.DataFrame({"year": 2020, "pred": [1, 2], **columns}), threshold)


def test_a_pair_of_years_is_the_first_and_the_last():
    table = record([1, 2, 3, 4, 50, 60])
    assert add_tercile_cat(table, years=(2001, 2004)).equals(add_tercile_cat(table, years=range(2001, 2005)))
