"""The quick way through clean text gives the table, warnings and errors of the careful way."""

import random
import warnings

import polars as pl
import pytest

import tableval as tv
from tableval.io.formats import delimited

COLUMNS = {
    "station": [["Dodoma", "Mbeya", "São Tomé", "Wau, South"], ["0063", "0064"], ["1", "2"]],
    "lon": [["36.25", "-0.0", "-99"], ["350.30002", "20.6"], ["30", "31"]],
    "lat": [["-1.5", "2.25"], ["1.5S", "2N"]],
    "year": [["1991", "1992", "1993"]],
    "month": [["1", "02", "12"], ["Jan", "Feb"], ["2020-01", "2020-02"], ["202001", "202003"]],
    "date": [["2020-01-31", "2020-02-01"], ["31/01/2020", "01/02/2020"], ["20200131"], ["43831"]],
    "member": [["0", "1", "2"]],
    "country": [["KE", "NA"]],
    "system": [["ecmwf", "none", 'the "best"'], ["4", "51"]],
    "obs": [["1.234", "20.125"], ["0", "12", "+7"], ["1e-3", "2.5", "3"], ["1,5", "2,25"]],
    "above": [["0.25", "0.5"], ["25%", "50%"]],
    "score": [["0.5", "-1.25", "inf", "2"], ["10", "200"], ["TRUE", "FALSE"], ["wet", "dry"], [""]],
    "Jan": [["1.5", "3"]],
    "Feb": [["2", "4"]],
}
ODD_CELLS = [
    *["", "NA", "nan", "-nan", "-", ".", "n/a", "-999", "-99", "9999", "007", "1234567890123456", "+123456789012345"],
    *["trace", " 5", "5 ", "\xa05", "\t5", "1,234", '"1,234"', "1.5", "13", "5%", '5"', '"', '""', '"a\nb"', '"7"'],
    *[' "a"', "'=1", "#", "1_0", "0x1", "1e400", "-0", "dodoma", "Total", "\x00", "\x1f", "٣", "99999999999999999999"],
]


def written(seed):
    """A table as some program might write it, for most seeds with a little damage."""
    pick = random.Random(seed)
    names, separator = pick.sample(list(COLUMNS), pick.randint(2, 5)), pick.choice(",,,;\t|")
    pools = [pick.choice(COLUMNS[name]) for name in names]
    in_quotes = [seed % 3 == 0 and pick.random() < 0.5 for _ in names]

    def cell(text, quote):
        return '"' + text.replace('"', '""') + '"' if quote or separator in text or '"' in text else text

    rows = [[cell(name, seed % 3 == 0) for name in names]]
    rows += [list(map(cell, map(pick.choice, pools), in_quotes)) for _ in range(pick.choice([1, 3, 20, 230]))]
    if pick.random() < 0.15:
        rows = [[str(number) if number else "", *row] for number, row in enumerate(rows)]
    for _ in range(pick.choice([0, 1, 1, 3])):
        row = pick.choice([rows[-1], pick.choice(rows)])
        row[pick.randrange(len(row))] = pick.choice(ODD_CELLS)
    at, rest = pick.choice([0, 1, len(rows) - 1, len(rows)]), [""] * (len(rows[0]) - 1)
    strays = [[rows[-1][:-1]], [[*rows[-1], "1"]], [rows[-1][:-1], [*rows[-1], ""]], [[""]], [["", *rest]], [rows[0]]]
    strays += [[["Total", *rows[-1][1:]]], [["Source: a survey", *rest]], [["(mm)", *rest]]]
    if pick.random() < 0.3:
        rows[at:at] = pick.choice(strays)
    end = pick.choice(["\n", "\r\n"])
    text = pick.choice(["", "\ufeff"]) + end.join(map(separator.join, rows)) + end * pick.choice([0, 1, 1, 2])
    return text[: -pick.randint(1, 9)] if pick.random() < 0.1 else text


def outcome(path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            table = tv.read_table(path)
            result = table.schema, repr(table.rows())
        except tv.TablevalError as error:
            result = str(error)
    return result, [str(warning.message) for warning in caught]


def assert_both_ways_agree(path, seed):
    path.write_bytes(written(seed).encode())
    quick = outcome(path)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "_read_clean", lambda *_: None)
        assert quick == outcome(path), seed


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_both_ways_agree(tmp_path, first):
    for seed in range(first, first + 50):
        assert_both_ways_agree(tmp_path / "table.csv", seed)


@pytest.mark.parametrize(
    "text",
    [
        'station,date,obs\n"Wau, South",2020-01-31,\nMbeya,2020-02-01,2.5\n',
        ',station,date,obs\r\n0,"Wau, South",2020-01-31,\r\n1,Mbeya,2020-02-01,2.5\r\n',
        '\ufeff"","station","date","obs"\n"1","Wau, South",2020-01-31,NA\n"2","Mbeya",2020-02-01,2.5',
    ],
    ids=["tableval", "pandas", "R"],
)
def test_what_programs_write_goes_the_quick_way(tmp_path, monkeypatch, text):
    monkeypatch.delattr(delimited, "from_rows")
    (path := tmp_path / "table.csv").write_bytes(text.encode())
    table = tv.read_table(path)
    assert table.schema == {"station": pl.String, "date": pl.Date, "obs": pl.Float64}
    assert table.drop("date").rows() == [("Wau, South", None), ("Mbeya", 2.5)]
