"""Station files in the layout of IRI's Climate Data Tool."""

from datetime import date, datetime

import polars as pl
import pytest

import tableval as tv

HEAD = "Stations,63740,B\nLON,30.5,31.5\nLAT,1.0,1.5\n"


@pytest.fixture
def write(tmp_path):
    def write(head, dates, separator=",", cells="3,4"):
        text = head + "".join(f"{written},{cells}\n" for written in dates)
        (tmp_path / "rain.csv").write_text(text.replace(",", separator))
        return tmp_path / "rain.csv"

    return write


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize(
    "head",
    [
        HEAD,
        *(f"{HEAD}{label},1200,900\n" for label in ("ELV", "MONTHLY/ELV", "DATES/ELEV", "Altitude", "Z")),
        HEAD.replace("LAT", "MONTHLY/LAT"),
        HEAD.replace("Stations", "STN") + "ELV,1200,900\n",
        HEAD.replace("Stations", "DATES").replace("LON", "Longitudes") + "ELV,-99,NA\n",
    ],
)
def test_the_head_is_no_rain(write, head, separator):
    assert tv.read_table(write(head, [200112, 200201], separator)).rows() == [
        ("63740", 30.5, 1.0, 2001, 12, 3),
        ("B", 31.5, 1.5, 2001, 12, 4),
        ("63740", 30.5, 1.0, 2002, 1, 3),
        ("B", 31.5, 1.5, 2002, 1, 4),
    ]


@pytest.mark.parametrize(
    ("label", "written", "meant"),
    [
        ("DAILY/ELV", [20010131, 20010201], [date(2001, 1, 31), date(2001, 2, 1)]),
        ("ELV", [2001012, 2001013, 2001021], [date(2001, 1, 11), date(2001, 1, 21), date(2001, 2, 1)]),
        ("ELV", [2001012, 2001016], [date(2001, 1, 6), date(2001, 1, 26)]),
        ("PENTAD/ELV", [2001012, 2001013], [date(2001, 1, 6), date(2001, 1, 11)]),
        ("HOURLY/ELV", [2001013106, 2001013107], [datetime(2001, 1, 31, 6), datetime(2001, 1, 31, 7)]),
    ],
)
def test_dates(write, label, written, meant):
    table = tv.read_table(write(f"{HEAD}{label},1200,900\n", written))
    assert table.filter(station="B")["date"].to_list() == meant


def test_seasons(write):
    table = tv.read_table(write(HEAD, ["2001-10_2001-12", "2001-12_2002-02"]))
    assert table.filter(station="B")["year", "season"].rows() == [(2001, "OND"), (2001, "DJF")]


@pytest.mark.parametrize("parts", [3, 6])
def test_dekads_and_pentads_add_up_to_a_season(write, parts):
    dates = [
        f"{year}{month}{part + 1}" for year in range(2001, 2013) for month in (10, 11, 12) for part in range(parts)
    ]
    forecast = pl.DataFrame({"station": "B", "year": range(2001, 2013), "season": "OND", "pred": 1.0})
    with pytest.warns(tv.TablevalWarning, match="tercile"):  # every year is the same
        pairs = tv.align(forecast.with_columns(below=0.2, normal=0.3, above=0.5), write(HEAD, dates), how="sum")
    assert pairs["obs"].to_list() == [4 * 3 * parts] * 12


def test_minus_99_is_a_gap_and_needs_no_warning(write):
    table = tv.read_table(write("ID,A,B\nLON,-99,-99\nLAT,19,-99\n", [20010101], cells="-99.0,4"))
    assert table["lon", "lat", "value"].rows() == [(-99, 19, None), (None, None, 4)]


@pytest.mark.parametrize(
    ("dates", "message"),
    [([2001011, 2001014], "line 6.*dekads of a month from 1 to 3"), ([2001011, 2001012, 200102], "line 7.*one form")],
)
def test_a_wrong_date_is_refused_with_its_line(write, dates, message):
    with pytest.raises(tv.TablevalError, match=message):
        tv.read_table(write(HEAD + "DEKADAL/ELV,1,2\n", dates))
