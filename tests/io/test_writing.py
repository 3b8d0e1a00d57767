import csv
import io
import math
import random
from datetime import date, datetime

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import tableval as tv
from tableval.io.disk import replacing
from tableval.io.formats.delimited import csv_text

LABELS = [
    "=1+1", "+254", "-north", "@home", "'=quoted", "'07", "<b>x</b>", "$5 to $10", "a, b", "a;b", 'say "hi"',
    "NA", "none", "007", "12", "1.10", "1,5", "50%", "-999", "true", "2020-01-01", "Côte d'Ivoire", "#1",
    "mean", "year", "two\nlines", "(x)", "-", "a b c", "note:", None,
]  # fmt: skip
NUMBERS = [0.0, -0.5, 1.234, 0.1 + 0.2, 1e-300, 1e22, math.inf, -math.inf, None]


def test_text_stays_text_in_a_spreadsheet_and_numbers_stay_numbers():
    table = pl.DataFrame({"=name": ["=1+1", "-2+3", "@x", " =1", "<b>x</b>"], "igs": [-0.5, math.inf, -1e-9, 1, None]})
    assert list(csv.reader(io.StringIO(csv_text(table)))) == [
        ["'=name", "igs"], ["'=1+1", "-0.5"], ["'-2+3", "inf"], ["'@x", "-1e-9"], ["' =1", "1.0"], ["<b>x</b>", ""],
    ]  # fmt: skip


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".parquet"])
def test_a_table_reads_back(tmp_path, suffix):
    table = pl.DataFrame(
        {
            "station": ["007", "NA"],
            "date": [date(2020, 1, 2), date(2020, 2, 1)],
            "issued": [datetime(2020, 1, 1), datetime(2020, 1, 2)],
            "=label": ["Ségou", "=1+1"],
            "^a.*$": [-1, None],
            "*": ["x", "y"],
            "igs": [math.inf, -0.1],
            "significant": [True, None],
        }
    )
    tv.write_table(table, tmp_path / f"t{suffix}")
    assert tv.read_table(tmp_path / f"t{suffix}").equals(table)
    assert [path.name for path in tmp_path.iterdir()] == [f"t{suffix}"]


@pytest.mark.parametrize("name", ["region", "group"])
def test_any_labels_and_scores_read_back(tmp_path, name):
    draw = random.Random(name)
    for _ in range(80):
        height = draw.randint(1, 4)
        table = pl.DataFrame(
            {
                name: [draw.choice(LABELS[:-1]), *draw.choices(LABELS, k=height - 1)],
                "igs": pl.Series(draw.choices(NUMBERS, k=height), dtype=pl.Float64),
                "n": range(height),
            }
        )
        tv.write_table(table, tmp_path / "t.csv")
        assert_frame_equal(tv.read_table(tmp_path / "t.csv"), table, check_exact=True)


def test_one_column_keeps_its_missing_rows(tmp_path):
    tv.write_table(pl.DataFrame({"obs": [1.5, None, 2.0]}), tmp_path / "t.csv")
    assert tv.read_table(tmp_path / "t.csv")["obs"].to_list() == [1.5, None, 2.0]


def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path):
    (path := tmp_path / "t.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as temporary:
        assert (temporary.parent, temporary.suffix) == (tmp_path, ".csv")
        temporary.write_text("half")
        raise KeyboardInterrupt
    with pytest.raises(tv.TablevalError, match=r"'members'.*CSV cannot hold"):
        tv.write_table(pl.DataFrame({"members": [[1, 2]]}), path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("t.csv", "old")]


@pytest.mark.parametrize(
    ("name", "message"), [("t.xlsx", "end its name in"), ("no/t.csv", "does not exist"), ("d.csv", "is a folder")]
)
def test_where_nothing_can_be_written(tmp_path, name, message):
    (tmp_path / "d.csv").mkdir()
    with pytest.raises(tv.TablevalError, match=message):
        tv.write_table(pl.DataFrame({"obs": [1]}), tmp_path / name)


def test_a_file_can_be_rewritten_from_itself(tmp_path):
    tv.write_table(pl.DataFrame({"obs": [1, 2]}), path := tmp_path / "t.parquet")
    tv.write_table(tv.scan_table(path).head(1), path)
    assert tv.read_table(path)["obs"].to_list() == [1]


@pytest.mark.parametrize("suffix", [".png", ".html"])
def test_an_interrupt_leaves_the_older_file_and_no_other(tmp_path, suffix):
    (path := tmp_path / f"result{suffix}").write_text("older")
    with pytest.raises(KeyboardInterrupt), replacing(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [own.read_text() for own in tmp_path.iterdir()] == ["older"]
