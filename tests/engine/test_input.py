"""Tables as users have them: any container, type, spelling or column name; and how their rows are grouped."""

import datetime as dt
import subprocess
import sys
from collections import Counter

import polars as pl
import pytest
from twins.compare import KIND, SCORES, TABLES, assert_rows, assert_same, run
from twins.samples import category_sample, ensemble_sample, event_sample, long_record

import tableval as tv

TERCILES = ["below", "normal", "above"]
AWKWARD = ["^a.*$", "*", "f", "by", "g", "w", "c0", "level", "p0", "a b\n"]


@pytest.fixture(scope="module")
def terciles():
    return category_sample("shuffled gappy").df


@pytest.fixture(scope="module")
def ensemble():
    return ensemble_sample("shuffled gappy ragged").df


def saved(df, path):
    df.write_csv(path) if path.suffix == ".csv" else df.write_parquet(path)
    return path


CONTAINERS = {
    "lazy": lambda df, folder: df.lazy(),
    "chunked": lambda df, folder: pl.concat([df[:7], df[7:]], rechunk=False),
    "pandas": lambda df, folder: df.to_pandas(),
    "pandas with an index": lambda df, folder: df.to_pandas().set_index(["lon", "lat", "year"]),
    "pandas on arrow": lambda df, folder: df.to_pandas(use_pyarrow_extension_array=True),
    "pyarrow": lambda df, folder: df.to_arrow(),
    "parquet": lambda df, folder: saved(df, folder / "table.parquet"),
    "csv as text": lambda df, folder: str(saved(df, folder / "table.csv")),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_every_kind_of_table(container, terciles, ensemble, tmp_path):
    for df, method in [(terciles, tv.rpss), (terciles, tv.roc_table), (ensemble, tv.crpss)]:
        assert_same(method(CONTAINERS[container](df, tmp_path), by="month"), method(df, by="month"))


def test_a_pandas_table_is_unchanged(terciles):
    given = terciles.to_pandas().set_index("year")
    before = given.copy(deep=True)
    tv.mbs(given)
    assert given.equals(before)


def test_importing_loads_no_heavy_library():
    code = "import sys, tableval; print(*{'scipy', 'pandas', 'plotnine', 'xarray', 'matplotlib'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"


def test_the_library_does_not_print(terciles, capfd):
    tv.evaluate(terciles, ["mbs", "rocs"])
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", SCORES + TABLES)
def test_columns_may_have_any_name(name):
    sample = ensemble_sample("weighted") if KIND[name] == "ensemble" else category_sample("weighted")
    df = sample.df.with_columns(group=pl.col("month") * 2)
    roles = {"f": "pred", "o": "obs", "mem": "member"} if KIND[name] == "ensemble" else {"o": "terc_cat"}
    roles |= {"weights": "w", "by": "group"}
    start = (SCORES + TABLES).index(name)
    names = {old: AWKWARD[(start + step) % len(AWKWARD)] for step, old in enumerate(roles.values())}
    renamed = pl.DataFrame([values.alias(names.get(values.name, values.name)) for values in df])
    found = run(name, sample, renamed, **{argument: names[old] for argument, old in roles.items()})
    assert found.columns[0] == names["group"]
    assert found.rows() == run(name, sample, df, **roles).rows()


@pytest.mark.parametrize("names", [["^a.*$", "*", "n"], ["b", "n", "a"], ["p2", "p1", "p0"], ["^.*", "all", "x$"]])
def test_probability_columns_may_have_any_name(names):
    df = category_sample("tidy").df.select(*TERCILES, "terc_cat")
    renamed = pl.DataFrame([values.alias(name) for values, name in zip(df, [*names, "terc_cat"], strict=True)])
    scores = ["rpss", "rocs", "rel", "bss"]
    found = tv.evaluate(renamed, scores, f=names)
    assert found.rows() == tv.evaluate(df, scores).rows()
    assert f"rocs_{names[0]}" in found.columns
    table = tv.reliability_table(renamed, f=names)
    assert table["category"].n_unique() == 4
    assert table.drop("category").equals(tv.reliability_table(df).drop("category"))


@pytest.mark.parametrize(("method", "name"), [(tv.mbs, "n"), (tv.mbs, "mbs"), (tv.tendency_table, "category")])
def test_a_group_named_like_a_result_keeps_its_name(terciles, method, name):
    with pytest.warns(tv.TablevalWarning, match=f"'{name}_'") as caught:
        found = method(terciles.with_columns(pl.col("month").alias(name)), by=name)
    assert len(caught) == 1
    assert found.equals(method(terciles, by="month").rename({"month": name, name: f"{name}_"}))


def test_names_are_recognised_in_any_case_and_spelling(terciles, ensemble):
    names = {"lon": "X", "lat": "Latitude", "year": "YEAR", "month": "Month"}
    found = tv.mbs(terciles.rename(names | {"below": "Below", "terc_cat": "Tercile_Category"}))
    assert found.columns == ["X", "Latitude", "Month", "mbs", "n"]
    assert found.rows() == tv.mbs(terciles).rows()
    respelt = ensemble.rename(names | {"member": "Member", "pred": "FC", "obs": "Observed"})
    assert tv.crpss(respelt).rows() == tv.crpss(ensemble).rows()
    assert tv.dimvars(respelt) == ["X", "Latitude", "Month", "YEAR"]


def test_a_dimension_named_as_a_value_is_no_dimension():
    df = pl.DataFrame({"model": [1.0, 2.0], "station": [2.0, 4.0], "lat": [1, 3]})
    result = tv.bias(df, f="model", o="station", weights="lat")
    assert result.to_dicts() == [{"bias": pytest.approx(-1.75), "n": 2}]


@pytest.mark.parametrize(
    "labels", [["below", "normal", "above"], ["B", "N", "A"], ["bn", "nn", "an"], ["-1", "0", "1"], [-1.0, 0.0, 1.0]]
)
def test_default_codings_of_categories(terciles, labels):
    recoded = terciles.with_columns(pl.col("terc_cat").replace_strict([-1, 0, 1], labels))
    assert_same(tv.rps(recoded), tv.rps(terciles))
    if isinstance(labels[0], str):
        assert_same(tv.rps(recoded.cast({"terc_cat": pl.Enum(labels[::-1])})), tv.rps(terciles))


@pytest.mark.parametrize("labels", [[1, 2, 3], [1, 0, -1], ["dry", "usual", "wet"]])
def test_other_codings_are_listed_in_categories(terciles, labels):
    recoded = terciles.with_columns(pl.col("terc_cat").replace_strict([-1, 0, 1], labels))
    assert_same(tv.rps(recoded, categories=labels), tv.rps(terciles))


@pytest.mark.parametrize("dtype", [pl.Float32, pl.UInt8, pl.String, pl.Decimal(5, 1)])
def test_percent_of_any_type_is_the_same_forecast(dtype):
    df, scores = category_sample("tied").df, ["rpss", "rocs", "res", "hs", "diss"]
    percent = df.with_columns((pl.col(TERCILES) * 100).round().cast(dtype))
    assert_same(tv.evaluate(percent, scores), tv.evaluate(df, scores))


def test_single_precision_fractions_are_the_same_forecast():
    df, scores = category_sample("tied").df, ["rpss", "rocs", "rel", "res", "hs", "diss"]
    single = df.with_columns(pl.col(TERCILES).cast(pl.Float32))
    assert_same(tv.evaluate(single, scores, bins=0.2), tv.evaluate(df, scores, bins=0.2), tolerance=1e-6)
    assert tv.roc_table(single)["threshold"].equals(tv.roc_table(df)["threshold"])


def test_an_event_may_be_boolean_or_in_percent():
    sample = event_sample("tidy")
    df = sample.df.with_columns(pl.col("p") * 100, pl.col("rain") > 0.2)
    assert_same(tv.bss(df, f="p", o="rain"), run("bss", sample))


def test_probabilities_repeated_for_each_member_count_once(terciles):
    members = terciles.join(pl.DataFrame({"member": [1, 2, 3]}), how="cross")
    uneven = members.filter(pl.col("member") <= pl.col("year") % 3 + 1).sort("member")
    assert_same(tv.mbs(uneven), tv.mbs(terciles))


@pytest.mark.parametrize(
    ("score", "options", "groups"),
    [
        *[(name, {}, ["lon", "lat", "month"]) for name in ("mbs", "hss", "brier")],
        *[(name, {}, ["month"]) for name in ("rocs", "rocss", "src", "rel", "res", "diss", ["mbs", "rocs"])],
        ("mbs", {"by": []}, []),
        ("mbs", {"by": ["year", "lat"]}, ["year", "lat"]),
        ("mbs", {"pool": ["lon", "lat"]}, ["month", "year"]),
        ("rocs", {"pool": "year"}, ["lon", "lat", "month"]),
        ("mbs", {"by": "month", "pool": ["lat", "year"]}, ["month"]),
    ],
)
def test_by_and_pool_decide_the_groups(score, options, groups):
    df = category_sample("shuffled").df
    result = tv.evaluate(df, score, **options)
    assert [name for name in result.columns if name in df.columns] == result.columns[: len(groups)] == groups
    sizes = Counter(tuple(row[name] for name in groups) for row in df.to_dicts())
    assert result.select(*groups, "n").rows() == [(*group, size) for group, size in sorted(sizes.items())]


@pytest.mark.parametrize(
    "values",
    [
        pl.Series([9, -3, None], dtype=pl.Int8),
        pl.Series([2**63 + 1, 2**63, 0], dtype=pl.UInt64),
        pl.Series([20.6, 20.7, -0.1], dtype=pl.Float32),
        pl.Series([1.5, float("nan"), None]),
        pl.Series([True, False, None]),
        pl.Series(["b", "", "A"]),
        pl.Series(["b", "c", "a"], dtype=pl.Categorical),
        pl.Series(["low", "high", "mid"], dtype=pl.Enum(["low", "mid", "high"])),
        pl.Series([dt.date(2001, 1, day) for day in (3, 1, 2)]),
    ],
    ids=lambda values: str(values.dtype),
)
def test_groups_of_any_type_come_sorted_with_their_type(values):
    df = pl.DataFrame({"group": values, "pred": [1.0, 2.0, 3.0], "obs": 1.5})
    expected = df.select("group", bias=pl.col("pred") - 1.5, n=pl.lit(2, pl.Int64)).sort("group")
    result = tv.bias(pl.concat([df, df]), by="group")
    assert result.schema == expected.schema
    assert result.equals(expected)


def test_the_two_zeros_are_one_place():
    df = pl.DataFrame({"lon": [0.0, -0.0, 1.0], "year": [1, 2, 1], "pred": 1.0, "obs": 1.0})
    assert tv.bias(df)["n"].to_list() == [2, 1]


def test_area_weights_are_the_cosine_of_latitude(terciles):
    weighted = terciles.with_columns(w=pl.col("lat").radians().cos())
    assert_same(tv.rocs(terciles, weights="area"), tv.rocs(weighted, weights="w"))


def test_repeats_count_without_the_check(terciles):
    twice = tv.mbs(pl.concat([terciles, terciles]), dim_check=False)
    assert_same(twice, tv.mbs(terciles).with_columns(pl.col("n") * 2))


CLIMATE = {"scores": ["crpss", "mses", "pcc"], "anomalies": True}


def test_dates_stand_for_year_and_month(ensemble):
    def dated(df):
        return df.with_columns(date=pl.date("year", "month", 14 + pl.col("year") % 2)).drop("year", "month")

    assert_same(tv.evaluate(dated(ensemble), by="lat", **CLIMATE), tv.evaluate(ensemble, by="lat", **CLIMATE))
    found = tv.crpss(dated(ensemble), by="lat", climatology=dated(long_record()))
    assert_same(found, tv.crpss(ensemble, by="lat", climatology=long_record()))


def test_each_system_has_its_own_climate(ensemble):
    other = ensemble.filter(pl.col("year") > 2004).with_columns(pl.col("pred") + 2)
    both = pl.concat([ensemble.with_columns(system=pl.lit("a")), other.with_columns(system=pl.lit("b"))])
    expected = [tv.evaluate(df, by=[], **CLIMATE).row(0, named=True) for df in (ensemble, other)]
    assert_rows(tv.evaluate(both, by="system", **CLIMATE), expected)


def test_a_group_of_years_does_not_split_a_places_record():
    df = ensemble_sample("tidy").df.with_columns(phase=pl.col("year") % 3)
    yearly = tv.mses(df, by=["phase", "year"]).group_by("phase", maintain_order=True).agg(pl.col("clim_mse").mean())
    assert_rows(tv.mses(df, by="phase"), yearly.to_dicts())
    assert yearly["clim_mse"].mean() == pytest.approx(tv.mses(df, by=[])["clim_mse"].item())


def test_a_climatology_may_write_its_keys_differently(ensemble):
    record = long_record().with_columns(pl.col("lon", "lat").cast(pl.Float32), pl.col("year", "month").cast(pl.Int16))
    record = record.with_columns(pl.col("lon") - 360).rename({"lon": "longitude", "obs": "prec"}).to_pandas()
    assert_same(tv.crpss(ensemble, climatology=record), tv.crpss(ensemble, climatology=long_record()))


def test_anomalies_keep_the_ties_of_a_place():
    kelvin = ensemble_sample("tied").df.with_columns(pl.col("pred", "obs") / 10 + 273.15)
    assert_same(tv.cpa(kelvin, anomalies=True), tv.cpa(kelvin))
