"""Whatever is done to a file, reading it ends in a table or a TablevalError."""

import contextlib
import random

import pandas as pd
import polars as pl
import pytest
import rdata

import tableval as tv

pytestmark = pytest.mark.filterwarnings("ignore::tableval.TablevalWarning")

SAMPLES = [
    'station,lon,lat,date,below,normal,above,note\n007,36.5,-1.25,2020-10-01,20%,35%,45%,"a, b"\n'
    "008,350,3,2020-10-02,50%,30%,20%,é\n",
    "Pluie\n\nID;Année;Nov;Dec;Jan;Total\nGao;1999;1,5;-999;1.234,5;3\nGao;2000;2;3;NA;5\nTotal;;3;3;3;8\n",
    "ID\tA1\tB2\nLON\t35\t36.5\nLAT\t-1\t2\n1981\t1\t2\n1982\t3\t4\n",
    "yyyy mm dd obs pred\n2003 1 2 0.5 1\n2003 2 28 -99 1e3\n",
    "id,Year,Month,Season,X,Y,ok\n1,2001,Jan,DJF,3,4,true\n2,2002,Feb,Dec-Feb,5,6,false\n",
    "Date,Gao,Mopti\n25/03/2020,1,2\n26/03/2020,3,4\n",
    "Period,day1,day2\n2020-01,1,2\n2020-02,3,4\n",
    "Station,Year,Season,0,1,2\nGao,2022-23,OND,1,2,3\nGao,2022-23,JFM,4,5,6\n",
]
PIECES = [
    *'",;\t|\n\r %-.:#\'=*/\x00²٣é', "", "NA", "inf", "nan", "1e999", "9" * 25, "^a.*$", "2020-01", "2020-01-01", "Jan",
    "year", "month", "day", "date", "lat", "lon", "station", "season", "value", "member", "ens1", "1991/92", "Total",
]  # fmt: skip


def damage(text, draw):
    for _ in range(draw.randint(1, 3)):
        at, lines = draw.randrange(len(text) + 1), text.split("\n")
        cells = text.replace(";", ",").replace("\t", ",").replace("\n", ",").split(",")
        text = draw.choice(
            [
                text[:at],
                text[:at] + draw.choice(PIECES) + text[at + draw.randint(0, 4) :],
                text.replace(draw.choice(cells) or ",", draw.choice(PIECES), 1),
                text.replace(draw.choice(cells) or ",", draw.choice(PIECES)),
                "\n".join(draw.choices(lines, k=len(lines))),
                "\n".join(lines[: draw.randint(1, 3)]),
            ]
        )
    return text


def read_or_refuse(path):
    with contextlib.suppress(tv.TablevalError):
        table = tv.read_table(path)
        assert not any(values.is_nan().any() for values in (s.alias("v") for s in table) if values.dtype.is_float())
        return table


@pytest.mark.parametrize("seed", range(len(SAMPLES)))
def test_damaged_text(tmp_path, seed):
    draw, outcomes = random.Random(seed), set()
    for _ in range(80):
        (tmp_path / "t.csv").write_bytes(damage(SAMPLES[seed], draw).encode(draw.choice(["utf-8", "utf-8", "utf-16"])))
        outcomes.add(read_or_refuse(tmp_path / "t.csv") is None)
    assert outcomes == {True, False}


def test_a_span_of_years_in_mixed_digits(tmp_path):
    (tmp_path / "t.csv").write_text("year,month,obs\n2\u0660\u0662\u0660/21,2,1\n", encoding="utf-8")
    assert read_or_refuse(tmp_path / "t.csv")["obs"].to_list() == [1]


def test_a_cut_file_never_gives_a_row_with_cells_missing(tmp_path):
    text = "station,year,obs,pred\n" + "".join(f"Addis Ababa,{year},1,2\n" for year in range(2001, 2005))
    for end in range(len(text)):
        (tmp_path / "t.csv").write_text(text[:end])
        table = read_or_refuse(tmp_path / "t.csv")
        assert table is None or not table["obs"].has_nulls()


@pytest.mark.parametrize("suffix", [".xlsx", ".parquet", ".rds"])
def test_damaged_bytes(tmp_path, suffix):
    table, path, draw = {"year": [2001, 2002], "obs": [1.5, 2.5]}, tmp_path / f"t{suffix}", random.Random(1)
    if suffix == ".rds":
        rdata.write_rds(path, pd.DataFrame(table))
    else:
        (pl.DataFrame.write_excel if suffix == ".xlsx" else pl.DataFrame.write_parquet)(pl.DataFrame(table), path)
    whole = path.read_bytes()
    assert tv.read_table(path).to_dict(as_series=False) == table
    for _ in range(25):
        at = draw.randrange(len(whole) - 8)
        path.write_bytes(whole[:at])
        assert read_or_refuse(path) is None
        path.write_bytes(whole[:at] + bytes(4) + whole[at + 4 :])
        read_or_refuse(path)
