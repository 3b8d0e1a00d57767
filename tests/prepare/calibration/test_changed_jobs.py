import polars as pl
import pytest
from calibration_samples import hindcast, sides
from polars.testing import assert_frame_equal

import tableval as tv

(FIRST, OBSERVED), (SECOND, _) = sides(hindcast(0, places=12)), sides(hindcast(1, places=12, members=3))
SYSTEMS = {"a": FIRST, "b": SECOND.filter(pl.col("year") != 2000)}
CHANGES = {
    "regression": (FIRST, tv.calibrate),
    "ranks": (SYSTEMS, lambda df: tv.calibrate(df, "ranks", 3)),
    "of ranks": (SYSTEMS, lambda df: tv.multi_model(tv.calibrate(df, "ranks"))),
    "variance": (FIRST, lambda df: tv.calibrate(df, "variance", 3)),
    "beside the raw": (FIRST, lambda df: tv.calibrate(df, keep_raw=True)),
    "systems beside the raw": (SYSTEMS, lambda df: tv.calibrate(df, "bias", keep_raw=True)),
    "multi-model": (SYSTEMS, tv.multi_model),
    "of regressions": (SYSTEMS, lambda df: tv.multi_model(tv.calibrate(df))),
    "of members": (SYSTEMS, lambda df: tv.multi_model(tv.calibrate(df, "bias"))),
}

pytestmark = pytest.mark.filterwarnings("ignore::tableval.TablevalWarning")


@pytest.mark.parametrize("name", CHANGES)
def test_a_job_in_tiles_gives_what_its_table_gives(name, monkeypatch, tmp_path):
    forecast, change = CHANGES[name]
    table = change(tv.align(forecast, OBSERVED))
    monkeypatch.setenv("TABLEVAL_PART_ROWS", "250")
    job = change(tv.align(forecast, OBSERVED, lazy=True))
    assert len(job.tiles(["pred"])) > 1
    tv.write_table(job, tmp_path / "rows.parquet")
    for rows in (job.collect(), pl.read_parquet(tmp_path / "rows.parquet")):
        assert rows.columns == job.columns
        keys = [key for key in ("system", "lon", "year", "member") if key in rows]
        assert_frame_equal(rows.sort(keys), table.sort(keys), check_column_order=False)
    scores = ["rpss", "mse", "crps"]
    assert_frame_equal(tv.evaluate(job, scores), tv.evaluate(table, scores))
    assert_frame_equal(tv.rpss(tv.add_country(job), by="country"), tv.rpss(tv.add_country(table), by="country"))
    if "system" in table:
        options = {"baseline": table["system"][0], "by": [], "n_resamples": 50}
        assert_frame_equal(tv.compare(job, "rpss", **options), tv.compare(table, "rpss", **options))
    if "ensemble_size" in table and table["ensemble_size"].min() > 0:
        assert_frame_equal(tv.rpss(job, fair=True), tv.rpss(table, fair=True))
    pickle = pytest.importorskip("cloudpickle")  # as Dask sends a tile
    tile = job.tiles(["below"])[0]
    assert_frame_equal(pickle.loads(pickle.dumps(tile))()[0], tile()[0])


def test_places_that_are_left_out_after_ranks_still_lend_their_evidence():
    table = tv.calibrate(tv.align(FIRST, OBSERVED), "ranks").filter(pl.col("lon") < 36.25)
    job = tv.calibrate(tv.align(FIRST, OBSERVED, lazy=True), "ranks")
    assert_frame_equal(tv.rpss(job.with_places(lambda places: places.filter(pl.col("lon") < 36.25))), tv.rpss(table))
