import polars as pl
import pytest

import tableval as tv

CASES = pl.DataFrame({"region": ["Nord", "Côte Sud"]}).join(pl.DataFrame({"year": range(2010, 2018)}), how="cross")


def bad(tmp_path, text, cases=CASES, **options):
    (path := tmp_path / "bad.csv").write_text(text, encoding="utf-8")
    marked = tv.add_bad_years(cases, path, **options).filter("event")
    return [marked.filter(region=name)["year"].to_list() for name in ("Nord", "Côte Sud")]


@pytest.mark.parametrize(
    "text",
    [
        "2011\n2015\n", "Bad years\n2011\n2015", "2011, 2015", "2011/12\n2015-16",
        "year;bad\n2011;yes\n2012;no\n2015;yes",
        "2011,1\n2012,0\n2015,1", "2015,1\n2011,2", "Year,Note\n2011,La Niña\n2015,famine",
    ],
)  # fmt: skip
def test_a_list_for_all(tmp_path, text):
    assert bad(tmp_path, text) == [[2011, 2015]] * 2


@pytest.mark.parametrize(
    "text",
    [
        "district,year\nNord,2011\nNord,2015\ncote sud,2012", "Nord,2011,2015\nCôte Sud,2012",
        "year,Nord,Côte Sud\n2011,1,0\n2012,0,1\n2015,1,0", "Nord,2011,2\nNord,2015,1\nCôte Sud,2012,1",
        "district,2011,2012,2015\nNord,1,0,1\nCôte Sud,0,1,0",
    ],
)  # fmt: skip
def test_a_list_by_district(tmp_path, text):
    assert bad(tmp_path, text) == [[2011, 2015], [2012]]


def test_ranks_spans_and_unknown_years(tmp_path):
    assert bad(tmp_path, "year,rank\n2015,1\n2011,3\n2013,2", worst=2)[0] == [2013, 2015]
    assert bad(tmp_path, "2011/12\n2015/16", CASES.with_columns(season=pl.lit("JFM")))[0] == [2012, 2016]
    marked = tv.add_bad_years(CASES, pl.DataFrame({"year": [2011, 2012], "bad": [1, 0]}))
    assert marked["event"].head(4).to_list() == [None, True, False, None]


def test_names_that_match_nothing_are_told():
    with pytest.warns(tv.TablevalWarning) as caught:
        tv.add_bad_years(CASES, {"Nord": [2011, 2015], "Sud": [2012]})
    assert "'Sud'" in str(caught[0].message) and "'Côte Sud'" in str(caught[1].message)


@pytest.mark.parametrize("text", ["2011\n215\n2016", "211\n2015", "year,people\n2011,500\n2015,40", "2011,1\n2011,0"])
def test_what_is_unclear_is_refused_with_its_line(tmp_path, text):
    with pytest.raises(tv.TablevalError, match=r"line \d"):
        bad(tmp_path, text)


@pytest.mark.parametrize(
    "line", ["Bad years: 2002, 2005, 2009", "Bad years: 2002, 2005 and 2009.", "A: 2002, 2005 & 2009"]
)
def test_a_label_does_not_swallow_the_first_year(tmp_path, line):
    forecasts, path = pl.DataFrame({"year": range(2001, 2011), "region": "A", "probability": 0.2}), tmp_path / "bad.txt"
    path.write_text(line)
    assert tv.add_bad_years(forecasts, path).filter("event")["year"].to_list() == [2002, 2005, 2009]
    path.write_text("Bad years 2002, 2005, 2009")
    with pytest.raises(tv.TablevalError, match="both words and a year"):
        tv.add_bad_years(forecasts, path)
