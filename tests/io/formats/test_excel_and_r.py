from datetime import date

import pandas as pd
import pytest
import rdata
import xlsxwriter
from polars.testing import assert_frame_equal

import tableval as tv


def workbook(path, **sheets):
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yyyy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 1, row)
    return path


def test_a_station_outlook_in_excel(tmp_path):
    rows = [
        ["Outlook"],
        [],
        ["ID", "Season", "Date", "Below", "Normal", "Above", "obs"],
        ["00637", "Aug-Sep-Oct", date(2022, 2, 1), "20", "35", 45, 1.234e-12],
        [],
        [63740, "aso", date(2022, 1, 2), 50, 30, "20", -999],
    ]
    assert tv.read_table(workbook(tmp_path / "misnamed.csv", Outlook=rows)).to_dict(as_series=False) == {
        "station": ["00637", "63740"],
        "season": ["ASO", "ASO"],
        "date": [date(2022, 2, 1), date(2022, 1, 2)],
        "below": [0.2, 0.5],
        "normal": [0.35, 0.3],
        "above": [0.45, 0.2],
        "obs": [1.234e-12, None],
    }


def test_number_cells_keep_every_digit_whatever_text_cells_do(tmp_path):
    path = workbook(tmp_path / "t.xlsx", A=[["Year", "Jan", "Feb"], [2001, 1.234, "12,5"], [2002, -2.345, 1 / 3]])
    for options in ({}, {"decimal": ","}):
        assert tv.read_table(path, **options)["value"].to_list() == [1.234, 12.5, -2.345, 1 / 3]


def test_an_error_gives_the_sheet_and_its_row(tmp_path):
    path = workbook(tmp_path / "t.xlsx", Rain=[[], [], ["Year", "Jan", "Feb"], [2001, 1, "dry"]])
    with pytest.raises(tv.TablevalError, match="sheet 'Rain', row 4: the column 'Feb' holds 'dry'"):
        tv.read_table(path)


def test_choosing_a_sheet(tmp_path):
    path = workbook(tmp_path / "t.xlsx", Notes=[["Read me"]], Empty=[], Rain=[["obs"], [1]], Heat=[["obs"], [2]])
    with pytest.warns(tv.TablevalWarning, match="tables 'Rain', 'Heat', and only the first"):
        assert tv.read_table(path)["obs"].to_list() == [1]
    assert tv.read_table(path, sheet="heat")["obs"].to_list() == [2]
    with pytest.raises(tv.TablevalError, match="Did you mean 'Rain'"):
        tv.read_table(path, sheet="Rian")
    with pytest.raises(tv.TablevalError, match="is empty"):
        tv.read_table(path, sheet="Empty")


def test_a_stray_cell_in_the_far_corner_is_refused_at_once(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "obs")
        sheet.write("XFD1048576", 1)
    with pytest.raises(tv.TablevalError, match="reaches to the cell XFD1048576"):
        tv.read_table(tmp_path / "t.xlsx")


@pytest.mark.parametrize("compression", ["gzip", "bzip2", "xz", None])
def test_r_data_frames(tmp_path, compression):
    frame = pd.DataFrame(
        {
            "Station": [7.0, 8.0],
            "Longitude": [350.0, 20.5],
            "season": pd.Categorical(["Oct-Dec", "MAM"]),
            "prec": [float("nan"), -999.0],
            "obs": [1.5, 2.0],
        }
    )
    rdata.write_rds(tmp_path / "one.rds", frame, compression=compression)
    rdata.write_rda(tmp_path / "some.RData", {"note": "text", "rain": frame}, compression=compression)
    for name in ("one.rds", "some.RData"):
        assert tv.read_table(tmp_path / name).to_dict(as_series=False) == {
            "station": ["7", "8"], "lon": [-10, 20.5], "season": ["OND", "MAM"], "prec": [None, None], "obs": [1.5, 2],
        }  # fmt: skip


def test_r_dates_and_factors(tmp_path):
    def text(*words):
        return f"16 {len(words)} " + " ".join(f"262153 {len(word)} {word}" for word in words)

    def attributes(**values):
        return " ".join(f"1026 1 262153 {len(name)} {name} {value}" for name, value in values.items()) + " 254"

    # R's text serialisation of a data frame: day 18262 is 1 January 2020, as is 1577826000 s in Nairobi.
    days = f"782 2 18262 NA {attributes(**{'class': text('Date')})}"
    seconds = f"782 2 1577826000 NA {attributes(**{'class': text('POSIXct', 'POSIXt'), 'tzone': text('Etc/GMT-3')})}"
    factor = f"781 2 NA 2 {attributes(**{'levels': text('dry', 'wet'), 'class': text('factor')})}"
    about = attributes(
        **{"names": text("date", "issued", "obs"), "class": text("data.frame"), "row.names": "13 2 NA -2"}
    )
    (tmp_path / "t.rds").write_text(f"A 2 262400 131840 787 3 {days} {seconds} {factor} {about} ".replace(" ", "\n"))
    table = tv.read_table(tmp_path / "t.rds")
    assert table["date"].to_list() == [date(2020, 1, 1), None]
    assert table["obs"].to_list() == [None, "wet"]
    assert str(table["issued"][0]) == "2020-01-01 00:00:00"


def test_choosing_an_r_object(tmp_path):
    rdata.write_rda(tmp_path / "t.rda", {"a": pd.DataFrame({"obs": [1.0]}), "b": pd.DataFrame({"obs": [2.0]})})
    assert tv.read_table(tmp_path / "t.rda", sheet="b")["obs"].to_list() == [2]
    rdata.write_rds(tmp_path / "t.rds", "only text")
    with pytest.raises(tv.TablevalError, match="no R data frame"):
        tv.read_table(tmp_path / "t.rds")


@pytest.mark.parametrize("name", ["chirps_monthly", "ecmwf_monthly"])
def test_seaval_tables_equal_their_parquet_copies(reference_data, name):
    folder = reference_data / "seaval"
    assert_frame_equal(
        tv.read_table(folder / f"{name}.rda"), tv.read_table(folder / f"{name}.parquet"), check_exact=True
    )
