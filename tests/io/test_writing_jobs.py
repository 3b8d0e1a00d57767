"""A job is written a tile at a time, and the file cannot tell."""

import codecs
import io

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import tableval as tv
from tableval.io.formats.delimited import _prepend
from tableval.model.job import Job

STATIONS = ["007", "Nairobi", "NA", "=1+1", "Lomé"]


@pytest.fixture
def job():
    observed = pl.DataFrame({"station": STATIONS}).join(pl.DataFrame({"year": range(2000, 2012)}), how="cross")
    observed = observed.with_columns(rain=pl.int_range(pl.len()) * 7 % 23 + 0.5)
    forecast = observed.join(pl.DataFrame({"member": range(3)}), how="cross").with_columns(
        pl.sum_horizontal("rain", "member")
    )
    return tv.align(forecast, observed, lazy=True)


@pytest.mark.parametrize("suffix", ["parquet", "csv", "tsv"])
def test_batches_make_one_table(job, tmp_path, monkeypatch, suffix):
    rows = job.collect()
    monkeypatch.setattr(Job, "row_batches", lambda _: iter(rows.partition_by("station")))
    monkeypatch.setattr(Job, "collect", lambda _: pytest.fail("The job was unrolled."))
    tv.write_table(job, path := tmp_path / f"pairs.{suffix}")
    assert_frame_equal(tv.read_table(path), rows, check_dtypes=suffix == "parquet", check_column_order=False)
    assert path.read_bytes().startswith(codecs.BOM_UTF8) == (suffix != "parquet")


def test_a_failure_in_a_late_batch_leaves_the_old_file(job, tmp_path, monkeypatch):
    def failing(_):
        yield job.collect()
        raise tv.TablevalError("A file is damaged.")

    monkeypatch.setattr(Job, "row_batches", failing)
    (path := tmp_path / "pairs.parquet").write_text("precious")
    with pytest.raises(tv.TablevalError, match="damaged"):
        tv.write_table(job, path)
    assert [own.read_text() for own in tmp_path.iterdir()] == ["precious"]


@pytest.mark.parametrize("size", [0, 3, 8, 11])
def test_a_late_byte_order_mark_moves_all_that_was_written(size):
    file = io.BytesIO()
    file.write(bytes(range(size)))
    _prepend(file, b"BOM", step=4)
    file.write(b"!")
    assert file.getvalue() == b"BOM" + bytes(range(size)) + b"!"
