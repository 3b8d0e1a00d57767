"""Each kind of workbook gives the same table, and is refused when it is too large or cut short."""

import struct
import zipfile
from datetime import date

import pytest
import xlsxwriter
import xlwt
from odf import opendocument, table, text

import tableval as tv

RELATIONS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


def write_xlsx(path, cells):
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yyyy"}) as book:
        sheet = book.add_worksheet("Rain")
        for (row, column), value in cells.items():
            sheet.write(row, column, value, book.add_format({"bold": True}) if value is None else None)


def write_xls(path, cells):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Rain")
    for (row, column), value in cells.items():
        sheet.write(row, column, value, xlwt.easyxf(num_format_str="dd/mm/yyyy" if isinstance(value, date) else None))
    book.save(path)


def write_ods(path, cells):
    def cell(value):
        if isinstance(value, date):
            return table.TableCell(valuetype="date", datevalue=value.isoformat())
        if not isinstance(value, str):
            return table.TableCell() if value is None else table.TableCell(valuetype="float", value=value)
        element = table.TableCell(valuetype="string")
        element.addElement(text.P(text=value))
        return element

    sheet, next_row = table.Table(name="Rain"), 0
    for row in sorted({row for row, _ in cells}):
        if row > next_row:
            sheet.addElement(gap := table.TableRow(numberrowsrepeated=row - next_row))
            gap.addElement(table.TableCell())
        sheet.addElement(line := table.TableRow())
        next_row, next_column = row + 1, 0
        for column in sorted(column for own, column in cells if own == row):
            if column > next_column:
                line.addElement(table.TableCell(numbercolumnsrepeated=column - next_column))
            line.addElement(cell(cells[row, column]))
            next_column = column + 1
    book = opendocument.OpenDocumentSpreadsheet()
    book.spreadsheet.addElement(sheet)
    book.save(str(path))


def write_xlsb(path, cells):
    """The fewest records of MS-XLSB that make a workbook. Its declared size is always A1."""

    def record(kind, body=b""):
        marks = ([number] if number < 128 else [number & 127 | 128, number >> 7] for number in (kind, len(body)))
        return b"".join(map(bytes, marks)) + body

    def wide(word):
        return struct.pack("<I", len(word)) + word.encode("utf-16-le")

    def cell(column, value):
        start = struct.pack("<II", column, isinstance(value, date))
        if value is None or isinstance(value, str):
            return record(1, start) if value is None else record(6, start + wide(value))
        number = (value - date(1899, 12, 30)).days if isinstance(value, date) else value
        return record(5, start + struct.pack("<d", number))

    rows = b"".join(
        record(0, struct.pack("<I13x", row)) + b"".join(cell(at[1], cells[at]) for at in sorted(cells) if at[0] == row)
        for row in sorted({row for row, _ in cells})
    )
    formats = b"".join(record(47, struct.pack("<HH12x", 0, code)) for code in (0, 14))
    sheets = record(156, struct.pack("<II", 0, 1) + wide("r1") + wide("Rain"))
    links = '<Relationships><Relationship Id="r1" Type="' + RELATIONS + '/{}" Target="{}"/></Relationships>'
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("_rels/.rels", links.format("officeDocument", "xl/workbook.bin"))
        archive.writestr("xl/_rels/workbook.bin.rels", links.format("worksheet", "worksheets/sheet1.bin"))
        archive.writestr("xl/workbook.bin", record(131) + record(143) + sheets + record(144) + record(132))
        archive.writestr("xl/styles.bin", record(617, struct.pack("<I", 2)) + formats + record(618))
        archive.writestr(
            "xl/worksheets/sheet1.bin",
            record(129) + record(148, bytes(16)) + record(145) + rows + record(146) + record(130),
        )


WRITERS = {"xlsx": write_xlsx, "xls": write_xls, "ods": write_ods, "xlsb": write_xlsb}
SMALL = [["year", "obs"], [2000, 1.5]]


@pytest.fixture(params=WRITERS)
def save(request, tmp_path):
    def save(rows, more=None):
        cells = {(r, c): value for r, row in enumerate(rows) for c, value in enumerate(row) if value is not None}
        WRITERS[request.param](path := tmp_path / f"book.{request.param}", cells | (more or {}))
        return path

    return save


def rewrite(path, change):
    """Change the part of a zipped workbook that holds the cells."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, change(content) if "sheet1" in name or name == "content.xml" else content)
    return path


def test_text_numbers_dates_and_gaps(save):
    rows = [
        ["Pluie"],
        [],
        [None, "ID", "Date", "obs"],
        [None, "00637", date(2022, 2, 1), 1 / 3],
        [None, "Ségou", date(2022, 1, 2), -999],
        [None, 63740, date(2022, 1, 3), None],
    ]
    assert tv.read_table(save(rows), sheet="rain").to_dict(as_series=False) == {
        "station": ["00637", "Ségou", "63740"],
        "date": [date(2022, 2, 1), date(2022, 1, 2), date(2022, 1, 3)],
        "obs": [1 / 3, None, None],
    }


def test_an_error_gives_the_row(save):
    with pytest.raises(tv.TablevalError, match="sheet 'Rain', row 4: the column 'Feb' holds 'dry'"):
        tv.read_table(save([[], [], ["Year", "Jan", "Feb"], [2001, 1, "dry"]]))


def test_only_cells_with_values_count_towards_the_size(save, monkeypatch):
    monkeypatch.setenv("TABLEVAL_MEMORY_GB", "0.01")
    assert tv.read_table(save(SMALL, {(4999, 99): None})).rows() == [(2000, 1.5)]
    with pytest.raises(tv.TablevalError, match="reaches to the cell CV5000"):
        tv.read_table(save(SMALL, {(4999, 99): 1}))


@pytest.mark.parametrize("kind", ["xlsx", "xlsb", "ods"])
def test_the_far_corner_is_refused_before_loading(tmp_path, kind):
    WRITERS[kind](path := tmp_path / f"t.{kind}", {(0, 0): "obs", (1048575, 16383): 1})
    with pytest.raises(tv.TablevalError, match="reaches to the cell XFD1048576"):
        tv.read_table(rewrite(path, lambda part: part.replace(b'<dimension ref="A1:XFD1048576"/>', b"")))


def test_cells_without_addresses_are_counted(tmp_path):
    write_xlsx(path := tmp_path / "t.xlsx", {(0, 0): "obs"})
    far = b'<row r="1000000">' + b"<c/>" * 16383 + b"<c><v>1</v></c></row></sheetData>"
    with pytest.raises(tv.TablevalError, match="reaches to the cell XFD1000000"):
        tv.read_table(rewrite(path, lambda part: part.replace(b"</sheetData>", far)))


def test_repeated_values_are_counted(tmp_path):
    write_ods(path := tmp_path / "t.ods", {(0, 0): 1})
    rows = (
        b'<table:table-row table:number-rows-repeated="1000000"><table:table-cell table:number-columns-repeated="16384"'
    )
    with pytest.raises(tv.TablevalError, match="reaches to the cell XFD1000000"):
        tv.read_table(rewrite(path, lambda part: part.replace(b"<table:table-row><table:table-cell", rows)))


def test_a_workbook_that_unpacks_past_the_limit(tmp_path, monkeypatch):
    monkeypatch.setenv("TABLEVAL_MEMORY_GB", "0.001")
    write_xlsx(path := tmp_path / "t.xlsx", {(0, 0): "obs", (1, 0): 1})
    with pytest.raises(tv.TablevalError, match="when unpacked"):
        tv.read_table(rewrite(path, lambda part: part + b" " * 10**6))


def test_a_workbook_that_is_cut_short(save):
    path = save([["year", "obs"], *([year, 1.5] for year in range(1700, 2000))])
    whole = path.read_bytes()
    for end in [*range(16, len(whole) - 512, len(whole) // 23), len(whole) - 512]:
        path.write_bytes(whole[:end])
        with pytest.raises(tv.TablevalError, match=r"cut short|incomplete"):
            tv.read_table(path)


@pytest.mark.parametrize("kind", ["xlsx", "xlsb", "ods"])
def test_a_sheet_that_is_cut_short_in_a_whole_archive(tmp_path, kind):
    WRITERS[kind](path := tmp_path / f"t.{kind}", {(0, 0): "obs"} | {(row, 0): row for row in range(1, 200)})
    with pytest.raises(tv.TablevalError, match="cut short"):
        tv.read_table(rewrite(path, lambda part: part[:-500]))
