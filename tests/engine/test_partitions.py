"""A table worked through in parts gives what it gives in memory, however its files are cut."""

import tempfile

import numpy as np
import polars as pl
import pytest
from inference_samples import hindcast
from polars.testing import assert_frame_equal

import tableval as tv
from tableval.engine import partitions
from tableval.engine.partitions import cut, sparing_memory

DF = (
    hindcast(years=12, stations=9, gaps=True)
    .with_columns(lon=30.5 + pl.col("station") // 3, lat=0.1 * (pl.col("station") % 3), month=10)
    .drop("station")
)
SCORES = tv.list_scores()["name"].to_list()
TABLES = [name for name in tv.diagnostics.__all__ if name != "cost_table"]


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setenv("TABLEVAL_PART_ROWS", "80")


def folder_of(df, column, path):
    for index, part in enumerate(df.sample(fraction=1, shuffle=True, seed=0).partition_by(column)):
        part.write_parquet(path / f"{index}.parquet")
    return path


def test_parts_are_small_and_hold_every_row_once():
    tables = [read()[0].collect() for read in partitions.cut(DF.lazy(), ["lon", "lat", "year"]).readers]
    assert max(table.height for table in tables) <= 80
    assert_frame_equal(pl.concat(tables), DF, check_row_order=False)


@pytest.mark.parametrize("by", [["lon", "lat"], ["year"], []])
@pytest.mark.parametrize("column", ["lon", "year", "member"])
def test_scores(tmp_path, column, by):
    options = {"by": by, "weights": "weight", "window": 1}
    assert_frame_equal(
        tv.evaluate(folder_of(DF, column, tmp_path), SCORES, **options), tv.evaluate(DF, SCORES, **options)
    )


@pytest.mark.parametrize("name", TABLES)
def test_tables(name):
    for by in ([], ["lon"]):
        assert_frame_equal(getattr(tv, name)(DF.lazy(), by=by), getattr(tv, name)(DF, by=by))


def test_anomalies_intervals_and_comparisons():
    scores = ["pcc", "rocs", "crpss"]
    assert_frame_equal(*(tv.bootstrap(df, scores, by=[], anomalies=True, n_resamples=50) for df in (DF.lazy(), DF)))
    systems = pl.concat([DF.with_columns(system=1), DF.with_columns(pl.col("pred").reverse(), system=2)])
    assert_frame_equal(
        *(tv.compare(df, scores, baseline=1, by="lat", n_resamples=50) for df in (systems.lazy(), systems))
    )


def test_rows_without_dimensions():
    df = DF.select("pred", "obs")
    assert_frame_equal(tv.evaluate(df.lazy(), ["mse", "pcc", "cpa"]), tv.evaluate(df, ["mse", "pcc", "cpa"]))


@pytest.mark.parametrize("odd", [None, np.nan])
@pytest.mark.parametrize("dtype", [pl.Float64, pl.Float32, pl.String, pl.Categorical])
def test_keys_that_are_missing_or_text(odd, dtype):
    df = DF.with_columns(
        pl.col("lon").replace(31.5, odd).cast(pl.String if dtype == pl.Categorical else dtype).cast(dtype)
    )
    assert_frame_equal(tv.crps(df.lazy()), tv.crps(df))


def test_a_part_without_observations():
    df = DF.with_columns(
        obs=pl.when(pl.col("lon") > 31).then("obs"), terc_cat=pl.when(pl.col("lon") < 32).then("terc_cat")
    )
    for by in (["lon", "lat"], []):
        assert_frame_equal(*(tv.evaluate(table, SCORES, by=by, window=1) for table in (df.lazy(), df)))


@pytest.mark.parametrize("score", ["crps", "mbs"])
def test_a_case_repeated_in_another_file_is_caught(tmp_path, score):
    DF.tail(3).write_parquet(folder_of(DF, "year", tmp_path) / "again.parquet")
    with pytest.raises(tv.TablevalError, match="same case"):
        tv.evaluate(tmp_path, score, by=[])


def test_percent_is_decided_for_the_whole_table():
    percent = DF.with_columns(probability=pl.when(pl.col("lon") > 31).then(pl.col("above") * 100).otherwise(1))
    assert_frame_equal(*(tv.brier(df, threshold=10) for df in (percent.lazy(), percent)))


def test_times_keep_their_nanoseconds_at_the_edges_of_parts():
    times = pl.Series(10**18 + np.arange(200) * (10**15 + 7)).cast(pl.Datetime("ns", "UTC"))
    df = pl.DataFrame({"time": times, "pred": np.arange(200.0), "obs": 99.0})
    assert tv.bias(df.lazy()).row(0) == (0.5, 200)


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    (folder := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.mark.parametrize("rows", [10, 80])
def test_shuffled_rows_are_read_a_few_times_however_many_parts_there_are(tmp_path, temporary, monkeypatch, rows):
    monkeypatch.setenv("TABLEVAL_PART_ROWS", str(rows))
    DF.sample(fraction=1, shuffle=True, seed=1).write_parquet(path := tmp_path / "shuffled.parquet")
    read = []
    counted = pl.scan_parquet(path).map_batches(lambda batch: read.append(batch.height) or batch, streamable=True)
    assert_frame_equal(tv.crps(counted), tv.crps(DF))
    assert sum(read) <= 7 * DF.height
    assert not list(temporary.iterdir())


@pytest.mark.parametrize("shuffled", [False, True])
def test_parts_are_written_out_only_where_statistics_cannot_skip(tmp_path, temporary, shuffled):
    rows = DF.sample(fraction=1, shuffle=True, seed=1) if shuffled else DF.sort("lon", "lat")
    rows.write_parquet(path := tmp_path / "rows.parquet", row_group_size=10)
    parts = partitions.cut(pl.scan_parquet(path), ["lon", "lat"])
    assert len(parts.readers) > 4 and bool(list(temporary.iterdir())) == shuffled
    assert all((path.name in read()[0].explain()) != shuffled for read in parts.readers)
    assert_frame_equal(pl.concat(partitions.run_parts(pl.LazyFrame.collect, parts)), DF, check_row_order=False)
    assert not list(temporary.iterdir())


@pytest.mark.parametrize("dtype", [pl.Float32, pl.String, pl.Categorical])
@pytest.mark.parametrize("odd", [None, np.nan])
def test_odd_keys_and_names_survive_being_written_out(tmp_path, odd, dtype):
    key = pl.col("lon").replace(31.5, odd).cast(pl.String if dtype == pl.Categorical else dtype).cast(dtype)
    df = DF.with_columns(key, part=1, key0=2, **{"^a*$": 3})
    assert_frame_equal(tv.crps(pl.scan_parquet(folder_of(df, "member", tmp_path))), tv.crps(df))


def test_a_refusal_leaves_no_temporary_files(tmp_path, temporary):
    pl.concat([DF, DF.head(1)]).sample(fraction=1, shuffle=True, seed=1).write_parquet(tmp_path / "rows.parquet")
    with pytest.raises(tv.TablevalError, match="same case"):
        tv.crps(tmp_path / "rows.parquet")
    assert not list(temporary.iterdir())


@pytest.mark.parametrize("by", [[], ["station"]])
def test_a_sorted_table_in_memory_is_cut_into_slices_of_whole_series(by):
    table = hindcast(stations=9).sort("station")
    with sparing_memory(table.height // 2):
        parts = cut(table, ["year", "station"], by)
        found = tv.bootstrap(table, ["crpss", "pcc"], by=by, anomalies=True, n_resamples=20)
    assert parts.cut_on == {"station"} and len(parts.readers) == 3
    assert_frame_equal(found, tv.bootstrap(table, ["crpss", "pcc"], by=by, anomalies=True, n_resamples=20))
