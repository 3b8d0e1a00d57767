"""CSV and TSV as people save them."""

import gzip
import math
from datetime import date, datetime

import polars as pl
import pytest

import tableval as tv

PLAIN = "station,year,obs\nSégou,2001,12.5\nGao,2002,0.25\nGao,2003,7\n"
EXPECTED = {"station": ["Ségou", "Gao", "Gao"], "year": [2001, 2002, 2003], "obs": [12.5, 0.25, 7.0]}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return tv.read_table(path, **options).to_dict(as_series=False)

    return read


def one_column(name, cells, separator=","):
    return "".join(f"{system}{separator}{cell}\n" for system, cell in [("system", name), *(("s", c) for c in cells)])


SAME_TABLE = {
    "plain": PLAIN,
    "mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-le"),
    "utf-32": PLAIN.encode("utf-32"),
    "gzip": gzip.compress(PLAIN.encode()),
    "decomposed accent": PLAIN.replace("é", "e\u0301"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.rstrip(),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'station,year,obs\nSégou,2001,"12,5"\nGao,2002,"0,25"\nGao,2003,7\n',
    "spaces": PLAIN.replace(",", "   "),
    "spaces and decimal commas": PLAIN.replace(",", " ").replace(".", ","),
    "bars": PLAIN.replace(",", "|"),
    "padded": PLAIN.replace(",", " ,\xa0"),
    "declared separator": "sep=:\n" + PLAIN.replace(",", ":"),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in PLAIN.splitlines()),
    "title": "Rainfall in Mali\n\n" + PLAIN,
    "title with commas": "Rainfall, Mali, 2001\nSource:,DNM\n# by hand\n" + PLAIN,
    "titles with commas above semicolons": "Rain, Mali\nDNM, Bamako\n" + PLAIN.replace(",", ";").replace(".", ","),
    "position above": "Latitude,13.4,Longitude,-6.2\n\n" + PLAIN,
    "group names": "Where,When,What\n" + PLAIN,
    "units": PLAIN.replace("obs\n", "obs\n,,mm\n"),
    "dashes for units": PLAIN.replace("obs\n", "obs\n,-,-\n"),
    "empty rows": PLAIN.replace("\nGao", "\n,,\n  \n\nGao"),
    "empty columns": "".join(f",{line},,\n" for line in PLAIN.splitlines()),
    "notes": PLAIN + "Source: DNM\n\nAll values are provisional\n",
    "header again": PLAIN.replace("Gao,2003", "station,year,obs\nGao,2003"),
    "capitals": PLAIN.replace("station,year", "STATION , Year"),
    "other names": PLAIN.replace("station,year", "Station_ID,Année"),
    "row numbers": ",station,year,obs\n0,Ségou,2001.0,12.5\n1,Gao,2002.0,0.25\n2,Gao,2003.0,7\n",
}


@pytest.mark.parametrize("name", SAME_TABLE)
def test_one_table_saved_in_many_ways(read, name):
    assert read(SAME_TABLE[name]) == EXPECTED


def test_a_legacy_code_page_is_read_and_named(read):
    with pytest.warns(tv.TablevalWarning, match=r"cp1252, which gives 'Ségou' on line 2.*encoding="):
        assert read(PLAIN.encode("cp1252")) == EXPECTED
    assert read(PLAIN.encode("cp850"), encoding="cp850") == EXPECTED
    with pytest.warns(tv.TablevalWarning, match="cp1251"):
        assert read("station,obs\nМосква,1\nНовосибирск,2\n".encode("cp1251"))["station"] == ["Москва", "Новосибирск"]
    with pytest.warns(tv.TablevalWarning, match="mixed"):
        assert read("station,obs\nSégou,1\n".encode() + b"Kaol\xe9,2\n")["station"] == ["Ségou", "Kaolé"]
    with pytest.raises(tv.TablevalError, match="line 2: this is not utf-8"):
        read(PLAIN.encode("cp1252"), encoding="utf-8")
    with pytest.raises(tv.TablevalError, match="not known"):
        read(PLAIN, encoding="klingon")


def test_quoted_cells_may_hold_separators_quotes_and_line_ends(read):
    text = 'station,note,obs\n"a, b","say ""hi""\nand, go",1\nc,5" gauge,2\n'
    assert read(text) == {"station": ["a, b", "c"], "note": ['say "hi"\nand, go', '5" gauge'], "obs": [1, 2]}
    with pytest.raises(tv.TablevalError, match="line 5: the header has 3 cells, but this has 2"):
        read(text + "d,x\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN + "Gao,20", "line 5: the header has 3 cells, but this has 2.*cut short"),
        (PLAIN + "\nGao 2004 3\n", "line 6: .* this has 1"),
        (PLAIN + "Ga", "line 5: .* this has 1"),
        ("Title\n\n" + PLAIN.replace("2002,", ""), "line 5: .* this has 2.*Mend the line"),
        (PLAIN.replace("0.25", "0,25"), "line 3: .* this has 4.*decimal comma"),
        (PLAIN + '"Gao,2004,1\n', "line 5: a cell opens a quotation mark"),
        ("Gao,2001,12.5\nGao,2002,3\n", "line 1: expected the names"),
        ("year,obs,obs\n2001,1,2\n", "two columns are called 'obs'"),
        ("year,obs\n", "no rows below"),
        (" \n", "is empty"),
        (",,\n,,\n", "is empty"),
        ("lon,lat,obs\n3,4,1\n3,95,1\n", "line 3: the column 'lat' holds 95"),
        ("lon,lat,obs\n3,4,1\n3,12°30'S,1\n", "line 3.*decimal degrees"),
        ("below,normal,above\n20,30,50\n2O,30,50\n", "line 3: the column 'below' holds '2O'"),
        ("year,month,day,obs\n2001,2,28,1\n2001,2,30,1\n", "line 3.*no such day"),
    ],
)
def test_a_damaged_file_is_an_error_that_gives_the_line(read, text, message):
    with pytest.raises(tv.TablevalError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1,234.5", "1,234", "7"], [1234.5, 1234, 7]),
        (["1.234,5", "1.234", "0,5"], [1234.5, 1234, 0.5]),
        (["1\xa0234,5", "1'234.5"], [1234.5, 1234.5]),
        (["1,234", "12,5"], [1.234, 12.5]),
        (["1.234", "12.5"], [1.234, 12.5]),
        (["0,125", "−3", "1,5E-3", "１２"], [0.125, -3, 0.0015, 12]),
        (["45%", "7,5 %", "30", "0", "-999"], [0.45, 0.075, 0.3, 0, None]),
        (["inf", "-Inf", "NaN"], [math.inf, -math.inf, None]),
        (["1", "NA", "n/a", "#N/A", "#DIV/0!", "-", "null", ""], [1] + [None] * 7),
        (["-3", "-999", "-999.0", "-999.900024", "-9999", "9.96921e36"], [-3] + [None] * 5),
    ],
)
def test_numbers(read, cells, numbers):
    assert read(one_column("rain", cells, ";"))["rain"] == numbers


@pytest.mark.parametrize(("cells", "mark"), [(["1,234", "7"], ","), (["1.234", "7"], "."), (["1,234", "0.5"], ",")])
def test_a_number_that_could_be_thousands_is_not_guessed(read, cells, mark):
    text = one_column("rain", cells, ";")
    with pytest.raises(tv.TablevalError, match=r"line 2: the column 'rain' holds '1.234'.*decimal="):
        read(text)
    assert read(text, decimal=mark)["rain"][0] == 1.234
    assert read(text, decimal=",."[mark == ","])["rain"][0] == 1234


def test_other_columns_settle_a_decimal_mark_but_never_thousands(read):
    assert read("obs;pred\n1,234;0,5\n") == {"obs": [1.234], "pred": [0.5]}
    assert read("lon;obs\n36.750;0,5\n") == {"lon": [36.75], "obs": [0.5]}
    assert read("obs,pred\n1.234,5\n")["obs"] == [1.234]
    with pytest.raises(tv.TablevalError, match="thousands"):
        read("obs;pred\n1.234;0,5\n")


@pytest.mark.parametrize(
    ("cells", "values", "message"),
    [
        (["3", "-99.9"], [3, None], "-99.9 in line 3.*read as missing"),
        (["-140", "-99"], [-140, -99], "read as a number"),
        (["30", "9999"], [30, 9999], "read as a number"),
        (["3", "4", "TR"], ["3", "4", "TR"], "'TR' in line 4.*read as text"),
        (["45%", "0.3"], [0.45, 0.3], "read as a fraction"),
    ],
)
def test_doubtful_values_warn(read, cells, values, message):
    with pytest.warns(tv.TablevalWarning, match=message):
        assert read(one_column("rain", cells))["rain"] == values


def test_coordinates(read):
    table = read("Longitude (°E),LAT,obs\n350.1,29.3°S,1\n-99,1 N,1\n10W,-999,1\n")
    assert (table["lon"], table["lat"]) == ([-9.9, -99, -10], [-29.3, 1, None])
    assert read("X,Y,obs\n20.600000381469727,0.10000000149011612,1\n") == {"lon": [20.6], "lat": [0.1], "obs": [1]}
    assert list(read("X,Y,obs\n500000,9800000,1\n")) == ["X", "Y", "obs"]


def test_labels_stay_as_written(read):
    table = read('id,wmo,country,warning,ok\n007,06371,NA,none,TRUE\n="010",63740,KE,red,false\n1.10,NA,KE,NA,\n')
    assert table == {
        "station": ["007", "010", "1.10"],
        "wmo": ["06371", "63740", None],
        "country": ["NA", "KE", "KE"],
        "warning": ["none", "red", None],
        "ok": [True, False, None],
    }


def test_an_id_that_only_numbers_the_years_is_no_station(read):
    assert list(read("id,year,obs\n1,2001,5\n2,2002,6\n")) == ["id", "year", "obs"]
    assert read("id,year,obs\n1,2001,5\n2,2001,6\n")["station"] == ["1", "2"]


def test_a_total_is_left_out_but_a_system_called_mean_is_not(read):
    with pytest.warns(tv.TablevalWarning, match="'Total' in line 5"):
        assert read(PLAIN + "Total,,19.75\n") == EXPECTED
    assert read("system,year,pred\na,2001,1\nmean,2001,2\n")["system"] == ["a", "mean"]


def test_doubts_come_as_one_warning(read):
    with pytest.warns(tv.TablevalWarning) as caught:
        read("station,year,obs\nGao,2001,1\n,2002,2\nGAO,2003,3\n")
    (warning,) = caught
    assert "merged cells" in str(warning.message)
    assert "'GAO' in line 4" in str(warning.message)


@pytest.mark.parametrize(
    "cells",
    [
        ["2020-02-01", "2020-03-25"],
        ["2020/2/1", "2020/3/25"],
        ["20200201", "20200325"],
        ["01/02/2020", "25/03/2020"],
        ["2/1/2020 0:00", "3/25/2020 0:00"],
        ["01.02.2020", "25.03.2020"],
        ["1-Feb-2020", "25 mars 2020"],
        ['"Feb 1, 2020"', "March 25 2020"],
    ],
)
def test_dates(read, cells):
    assert read(one_column("Date", cells))["date"] == [date(2020, 2, 1), date(2020, 3, 25)]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/01/2020", "01/02/2020"], "line 3.*day or the month comes first"),
        (["25/03/2020", "03/25/2020"], "line 3.*no date"),
        (["01/02/03", "01/02/04"], "line 2.*full year"),
        (["2020-02-01", "2020-02-30"], "line 3.*no date"),
    ],
)
def test_a_date_that_is_unclear_is_not_guessed(read, cells, message):
    with pytest.raises(tv.TablevalError, match=message):
        read(one_column("date", cells))


def test_date_format_and_times_of_day(read):
    assert read(one_column("date", ["01/02/03"]), date_format="%d/%m/%y")["date"] == [date(2003, 2, 1)]
    assert read(one_column("time", ["2020-02-01T06:00:00+03:00"]))["time"] == [datetime(2020, 2, 1, 3)]
    with pytest.warns(tv.TablevalWarning, match="day count"):
        assert read(one_column("date", ["44105"]))["date"] == [44105]


def test_periods(read):
    assert read(one_column("Month", ["Jan", "sept.", "DECEMBER", "août", "3"]))["month"] == [1, 9, 12, 8, 3]
    seasons = ["Aug-Sep-Oct", "jjas", "Dec - Feb", "Oct to Dec", "J-F-M", "June", "Belg"]
    assert read(one_column("Season", seasons))["season"] == ["ASO", "JJAS", "DJF", "OND", "JFM", "Jun", "Belg"]
    for name, cells in (("date", ["2020-01", "2020-02"]), ("month", ["Jan 2020", "Feb-2020"])):
        assert read(one_column(name, cells)) == {"system": ["s", "s"], "year": [2020, 2020], "month": [1, 2]}
    assert read("yyyy,mm,dd,obs\n2003,01,02,1\n") == {"date": [date(2003, 1, 2)], "obs": [1]}
    assert read("year,mm\n2003,11\n") == {"year": [2003], "mm": [11]}


@pytest.mark.parametrize("cells", ["20,35,45", "20%,35%,45%", '"20","35","45"', "0.2,0.35,0.45"])
def test_station_outlook(read, cells):
    assert read(f"ID,Year,Season,Below (%),Near Normal,ABOVE\n063,2022,Aug-Sep-Oct,{cells}\n") == {
        "station": ["063"], "year": [2022], "season": ["ASO"], "below": [0.2], "normal": [0.35], "above": [0.45],
    }  # fmt: skip


def test_a_column_for_each_month(read):
    assert read("Station,Year,JAN,February,Annual\nGao,2001,1.5,-999,1.5\nGao,2002,3,4,7\n") == {
        "station": ["Gao"] * 4, "year": [2001, 2001, 2002, 2002], "month": [1, 2, 1, 2], "value": [1.5, None, 3, 4],
    }  # fmt: skip
    with pytest.raises(tv.TablevalError, match="line 2: the column 'Feb' holds 'TR'"):
        read("Year,Jan,Feb\n2001,1,TR\n")
    with pytest.warns(tv.TablevalWarning, match="'Febuary' was not recognised"):
        read("Year,Jan,Febuary,Mar\n2001,1,2,3\n")
    assert list(read("Year,Jan,Feb\n2001,1,2\n", wide=False)) == ["year", "Jan", "Feb"]


def test_months_that_cross_the_new_year(read):
    expected = {"year": [1999, 1999, 2000], "month": [11, 12, 1], "value": [1, 2, 3]}
    assert read("Year,Nov,Dec,Jan\n1999/00,1,2,3\n") == expected
    with pytest.warns(tv.TablevalWarning, match="from Jan on were put in the year after"):
        assert read("Year,Nov,Dec,Jan\n1999,1,2,3\n") == expected
    with pytest.warns(tv.TablevalWarning, match="not in calendar order"):
        assert read("Year,DJF,JFM\n1999,1,2\n")["year"] == [1999, 1999]


def test_no_name_is_read_as_a_pattern(read):
    assert read("year,month,day,^a.*$\n2001,1,2,3\n")["^a.*$"] == [3]
    assert read("year,^a.*$,Jan,Feb\n2001,x,1,2\n")["^a.*$"] == ["x", "x"]


def test_days_by_months(read):
    assert read("Year,Day,Jan,Feb\n2001,28,1,2\n2001,29,3,\n") == {
        "date": [date(2001, 1, 28), date(2001, 2, 28), date(2001, 1, 29)],
        "value": [1, 2, 3],
    }


def test_a_column_for_each_season_year_or_member(read):
    assert read("Year,MAM,Oct-Dec\n2001,1,2\n") == {"year": [2001, 2001], "season": ["MAM", "OND"], "value": [1, 2]}
    assert read("Rain\nid,2001,2002\n07,1,2\n") == {"station": ["07", "07"], "year": [2001, 2002], "value": [1, 2]}
    assert read("year,obs,ens1,ens2\n2001,5,1,2\n") == {
        "year": [2001, 2001], "member": [1, 2], "obs": [5, 5], "pred": [1, 2],
    }  # fmt: skip


def test_a_column_for_each_station(read):
    long = {"year": [2001] * 2, "month": [10] * 2, "station": ["Addis Ababa", "06371"], "value": [1, 2]}
    assert read("Year,Month,Addis Ababa,06371\n2001,Oct,1,2\n") == long
    assert read("year,gao,mopti\n2001,1,2\n", wide="station")["station"] == ["gao", "mopti"]
    assert read("ID,A1,B2\nLON,350,36.5\nLAT,-1,2\nDAILY/ELEV,10,20\n19810102,1,2\n") == {
        "station": ["A1", "B2"], "lon": [-10, 36.5], "lat": [-1, 2], "date": [date(1981, 1, 2)] * 2, "value": [1, 2],
    }  # fmt: skip


@pytest.mark.parametrize("names", ["Rain,Tmax", "mbs,n", "ECMWF,UKMO", "Gao,obs", "A,B"])
def test_variables_are_not_taken_for_stations(read, names):
    assert list(read(f"year,{names}\n2001,1,2\n")) == ["year", *names.split(",")]


def test_types(tmp_path):
    (tmp_path / "t.txt").write_text("station\tlon\tlat\tyear\tn\tobs\n1\t3\t4\t2001\t5\t6.0\n")
    types = [pl.String, pl.Float64, pl.Float64, pl.Int64, pl.Int64, pl.Float64]
    assert tv.read_table(tmp_path / "t.txt").dtypes == types
