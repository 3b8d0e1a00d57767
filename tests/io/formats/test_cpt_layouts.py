from datetime import date

import pytest

from tableval import TablevalError, read_table
from tableval.io.formats.cpt.fields import looks_like_cpt
from tableval.io.sources import open_sources

SKILL = """xmlns:cpt=http://iri.columbia.edu/CPT/v10/
cpt:field=skill, cpt:nrow=3, cpt:ncol=1, cpt:row=station, cpt:col=Mode
Station\tLatitude\tLongitude\t1
007\t-1.5\t36.5\t-.25
B2\t9.5\t38.5\t-99.990000
C3\t9.\t350.\t.5
"""
LOADINGS = """cpt:field=load, cpt:nrow=2, cpt:ncol=2, cpt:row=station, cpt:col=Mode
Station name\tLatitude\tLongitude\t1\t2
Addis Ababa\t9\t38.7\t1\t2
Dire Dawa\t9.6\t41.8\t3\t4
"""
OLD_GRID = """01 Aug 1968    10.0   350.0
   5.0   1.5   -999
   2.5   3.5   4.5
01 Aug 1969    10.0   350.0
   5.0   5.5   6.5
   2.5   7.5   8.5
"""
OLD_INDEX = "NAME NINO3 SOI\n1981 0.5 -999\n1982 1.5 -2.5\n"
VARIANCE = "cpt:field=v, cpt:dof={}, cpt:T={}-06, cpt:row=Y, cpt:col=X\n\t30\n5\t1\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "file.txt").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "file.txt", **options)

    return read


@pytest.mark.filterwarnings("ignore:.*-99.99")
@pytest.mark.parametrize("separator", ["\t", "  ", ",", ";"])
def test_a_skill_map_of_stations(read, separator):
    text = SKILL.replace("\t", separator)
    assert read(text).rows() == [("007", 36.5, -1.5, -0.25), ("B2", 38.5, 9.5, None), ("C3", -10, 9, 0.5)]
    assert read(text, bbox=(30, -5, 40, 0))["station"].to_list() == ["007"]


def test_each_mode_is_a_column(read):
    table = read(LOADINGS)
    assert table.columns == ["station", "lon", "lat", "load_1", "load_2"]
    assert table.rows() == [("Addis Ababa", 38.7, 9, 1, 2), ("Dire Dawa", 41.8, 9.6, 3, 4)]


@pytest.mark.parametrize("separator", ["   ", "\t", ",", ";"])
def test_an_old_grid(read, separator):
    text = "".join(
        line.strip().replace("    ", "   ").replace("   ", separator) + "\n" for line in OLD_GRID.splitlines()
    )
    table = read(text)
    assert table.rows()[:2] == [(10, 5, 1968, 8, 1.5), (-10, 5, 1968, 8, None)]
    assert table["value"].to_list()[2:] == [3.5, 4.5, 5.5, 6.5, 7.5, 8.5]
    assert table.equals(read(OLD_GRID))


@pytest.mark.parametrize(
    ("first", "second", "period"),
    [
        ("Aug 1968", "Aug 1969", (1969, 8)),
        ("16 Aug 1968", "16 Sep 1968", (1968, 9)),
        ("1-AUG-1968", "2-AUG-1968", (date(1968, 8, 2),)),
        ("Jun-Aug 1968", "Jun-Aug 1969", (1969, "JJA")),
        ("Dec 1968 - Feb 1969", "Dec 1969 - Feb 1970", (1969, "DJF")),
    ],
)
def test_the_dates_of_old_grids(read, first, second, period):
    assert read(OLD_GRID.replace("01 Aug 1968", first).replace("01 Aug 1969", second)).row(-1)[2:-1] == period


def test_old_indices_and_stations(read):
    assert read(OLD_INDEX).rows() == [
        ("NINO3", 1981, 0.5),
        ("SOI", 1981, None),
        ("NINO3", 1982, 1.5),
        ("SOI", 1982, -2.5),
    ]
    table = read("Station A B\nLatitude 1 2\nLongitude 30 31\n1981 5 6\n1982 7 8\n")
    assert table.sort("value").select("station", "lon", "lat", "year", "value").row(1) == ("B", 31, 2, 1981, 6)


@pytest.mark.parametrize(
    "text", ["name,rain\n6371,3\n6372,4\n", "Aug 1968,1,2\nSep 1968,3,4\n", "year a\n1981 1\n1982 2\n"]
)
def test_ordinary_tables_are_left_alone(text):
    assert not looks_like_cpt(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (OLD_GRID.rpartition("   2.5")[0], "line 4: this grid has 1 rows"),
        (OLD_GRID.replace("   8.5", ""), "line 6: expected a label and 2 values"),
        (OLD_GRID.replace("01 Aug 1969", "41 Aug 1969"), "line 4: .* is not a date"),
        (SKILL.replace("\t.5", ""), "line 6: expected a label and 3 values"),
        (SKILL.replace("C3", "007"), "a second time"),
        ("".join(f"cpt:tag{n}=1\n\t1\n1981\t1\n" for n in range(200)), "more than 100 different tags"),
        ("".join(f"cpt:field=f{n}\n\t1\n1981\t1\n" for n in range(501)), "more than 500 fields"),
        ("".join(f"cpt:field=p, cpt:C={n + 1}\n\t1\n1981\t1\n" for n in range(8000)), "more than 500 fields"),
    ],
    ids=range(8),
)
def test_faults(read, text, message):
    with pytest.raises(TablevalError, match=message):
        read(text)


@pytest.mark.parametrize(("second", "kept"), [(34, {"v": 34}), (35, {})])
def test_degrees_of_freedom_are_kept_where_files_agree(tmp_path, second, kept):
    (tmp_path / "a.tsv").write_text(VARIANCE.format(34, 1981))
    (tmp_path / "b.tsv").write_text(VARIANCE.format(second, 1982))
    assert [source.degrees_of_freedom for source in open_sources(tmp_path)] == [kept]


def test_the_degrees_of_freedom_of_a_real_file(reference_data):
    (source,) = open_sources(reference_data / "cpt" / "hindcast_prediction_error_variance.txt")
    assert list(source.degrees_of_freedom.values()) == [34]


@pytest.mark.parametrize("last", ["\xa0", "\x0c\n", '5\t"' + "x" * 140_000 + "\n"], ids=range(3))
def test_a_last_row_that_is_no_row_is_refused(read, last):
    with pytest.raises(TablevalError, match="line"):
        read(VARIANCE.format(3, 1981).replace("5\t1\n", last))


@pytest.mark.parametrize("between", ["\n\t", "\n", "\t", "\t\t\n\t"])
@pytest.mark.parametrize(
    ("written", "period"),
    [
        ("{}-02/04", {"season": "FMA"}),
        ("{}-12/02", {"season": "DJF"}),
        ("{}-02", {"month": 2}),
        ("Feb-Apr {}", {"season": "FMA"}),
        ("01 Aug {}", {"month": 8}),
        ("{}", {}),
    ],
)
def test_an_old_grid_under_any_date(read, written, period, between):
    grid = between + "-8.75\t350\n12.5\t1.5\t-.25\n10\t2\t6.1E-02\n"
    table = read("".join(written.format(year) + grid for year in (1981, 1982)))
    cells = [(-8.75, 12.5, 1.5), (-10, 12.5, -0.25), (-8.75, 10, 2), (-10, 10, 0.061)]
    assert table.to_dicts() == [
        {"lon": lon, "lat": lat, "year": year, **period, "value": value}
        for year in (1981, 1982)
        for lon, lat, value in cells
    ]


@pytest.mark.parametrize("text", ["1981,3,4\n1982,5,6\n", "1981,1982,1983\n45,50,60\n", "1981\n1982\n1983\n"])
def test_years_and_numbers_are_no_grid(text):
    assert not looks_like_cpt(text)
