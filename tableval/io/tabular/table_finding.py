"""Finding the table among a sheet's cells: under its title, without empty rows, notes and totals."""

import re
import statistics
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list, show_value
from tableval.core.grouping import densify
from tableval.core.language import Text
from tableval.core.log import Caution, log_step
from tableval.io.tabular.row_origins import Decimal, RowOrigins
from tableval.model.columns import KEY_ROLES, key_of
from tableval.model.months import month_number

Row = list[str | None]

# What a spreadsheet would take for a formula or a decimal-comma number; an apostrophe before it keeps it text.
NEEDS_APOSTROPHE = r"[' ]*(?:[=+\-@\t\r]|[\d. ]*,[\d,.]+$)"
QUOTED = r'"(?:[^"]|"")*"'
PADDING = " \t\n\x00\xa0\u200b\u202f\u3000"
_NUMERIC = r"[-+−]?\.?\d[\d.,/:% eE+-]*"
_UNIT = r"(?i)[(\[].*[)\]]|mm(/\w+)?|%|°\w?|deg[\w ]*|units?|percent"
_NOTE = r"(?i)#|\*|```|(sources?|notes?|nb|key|fonte|fuente)\b"
_TOTAL = r"(?i)(grand )?totals?:?|sum|mean|average|avg|moyenne|promedio|m[eé]dia|max|min"
HEAD_ROWS = 200
_MOST_ROWS_ABOVE = 50
_RUN_SAMPLE = 1_000
_HEADER_FOUND = Text("{file}: the header is in {place}.")
_TOTAL_LEFT_OUT = Text("The {label!r} in {place} is no case, and was left out.")


@dataclass(frozen=True)
class TextRows:
    origins: RowOrigins
    cells: pl.Series  # a list of text for each row
    has_quotes: bool = False
    usual_decimal: Decimal = "."  # what 1.234 means where nothing else in the file tells


@dataclass(frozen=True)
class Repeats:
    """A column as its different cells, so that each is read once."""

    cells: pl.Series
    distinct: pl.Series
    positions: pl.Series  # of each row's cell among them

    @classmethod
    def of(cls, cells: pl.Series) -> "Repeats":
        if cells.len() > 2 * _RUN_SAMPLE and cells.head(_RUN_SAMPLE).rle().len() < _RUN_SAMPLE / 10:
            runs = cells.rle().struct.unnest()
            if runs.height < cells.len() / 2:
                heads = cls.of(runs["value"].alias(cells.name))
                lines = np.repeat(np.arange(runs.height, dtype=np.uint32), runs["len"].to_numpy())
                return cls(cells, heads.distinct, heads.positions.gather(lines))
        coded = cells.cast(pl.Categorical(pl.Categories.random()))  # its own categories, so that the codes are small
        codes = coded.to_physical()
        empty = int(codes.max() or 0) + 1  # type: ignore[arg-type]
        positions, rows = densify(codes.fill_null(empty).to_numpy(), empty + 1)
        distinct = coded.gather(rows).drop_nulls().cast(pl.String)  # the empty cell comes last, so no position moves
        return cls(cells, distinct, pl.Series(positions).scatter(codes.is_null().arg_true(), None))

    def spread(self, values: pl.Series) -> pl.Series:
        """A value for each row, from one for each distinct cell."""
        return self.cells if values.equals(self.distinct, check_dtypes=True) else values.gather(self.positions)


@dataclass(frozen=True)
class TextColumns:
    origins: RowOrigins
    columns: dict[str, pl.Series]  # text, with null for an empty cell
    quoted: frozenset[str]  # the columns in quotes throughout, where the file's numbers are not
    known: dict[str, pl.Series | Repeats] | None = None  # of clean text: each column's plain numbers, or its repeats


def find_table(rows: TextRows) -> TextColumns:
    written, cells = _written_and_content(rows)
    filled = cells.list.drop_nulls().list.len()
    used = (filled > 0).arg_true()
    if used.is_empty():
        raise TablevalError(f"{rows.origins.name} is empty. Export or download it again.")
    head = cells.gather(used.head(HEAD_ROWS)).to_list()
    top = _find_header(head)
    header = head[top]
    _check_header(header, rows.origins, used[top])
    if top:
        log_step(_HEADER_FOUND, place=rows.origins.place(used[top]), file=rows.origins.name)
    has_units = top + 2 < len(head) and _is_units(head[top + 1])
    body = used.slice(top + 1 + has_units)
    body = _without_notes(body, cells, filled, header)
    origins = replace(rows.origins, numbers=rows.origins.numbers.gather(body))
    cells, written = cells.gather(body), written.gather(body)
    _check_widths(cells, header, origins)
    columns = [cells.list.get(index, null_on_oob=True) for index in range(len(header))]
    names = name_columns(header, columns, rows.origins, used[top])
    named = {name: columns[index].alias("cell") for index, name in names.items()}
    kept = ~are_no_cases(header, columns, named, origins)
    if not kept.any():
        raise rows.origins.error(used[top], f"the header {show_list(header)} has no rows below it. Export it again.")
    origins.numbers = origins.numbers.filter(kept)
    quoted: frozenset[str] = frozenset()
    if rows.has_quotes:
        written = written.filter(kept)
        quoted = quoted_columns({name: written.list.get(index, null_on_oob=True) for index, name in names.items()})
    return TextColumns(origins, {name: values.filter(kept) for name, values in named.items()}, quoted)


def header_on_first_line(rows: TextRows) -> Row | None:
    """The header, if these first rows show that it stands right above the values with nothing before it."""
    head = _written_and_content(rows)[1].head(HEAD_ROWS).to_list()
    is_line_for_line = len(head) > 1 and rows.origins.numbers[1] == 2 and all(map(_filled, head))
    if not is_line_for_line or _find_header(head) > 0 or _is_units(head[1]):
        return None
    try:
        _check_header(head[0], rows.origins, 0)
    except TablevalError:
        return None
    return head[0]


def are_no_cases(header: Row, columns: list[pl.Series], named: dict[str, pl.Series], origins: RowOrigins) -> pl.Series:
    return _repeats_header(columns, header) | _totals(named, origins)


def _written_and_content(rows: TextRows) -> tuple[pl.Series, pl.Series]:
    written = rows.cells.list.eval(pl.element().str.strip_chars(PADDING))
    return written, written.list.eval(cell_content(pl.element(), rows.has_quotes))


def cell_content(cell: pl.Expr, has_quotes: bool) -> pl.Expr:
    if has_quotes:
        inside = cell.str.strip_prefix('"').str.strip_suffix('"').str.replace_all('""', '"', literal=True)
        cell = pl.when(cell.str.starts_with('"')).then(inside.str.strip_chars(PADDING)).otherwise(cell)
    return pl.when(cell != "").then(cell)


def _filled(row: Row) -> list[str]:
    return [cell for cell in row if cell is not None]


def _numbers(row: Row) -> list[str]:
    return [cell for cell in _filled(row) if re.fullmatch(_NUMERIC, cell)]


def _key_count(row: Row) -> int:
    return sum(key_of(cell) in KEY_ROLES for cell in _filled(row))


def _are_years(cells: list[str]) -> bool:
    return len(cells) > 1 and all(re.fullmatch(r"(18|19|20)\d\d([-/](\d\d|\d{4}))?", cell) for cell in cells)


def _count_up(cells: list[str]) -> bool:
    """Whether these can be the headings of days, months or members."""
    numbers = [int(cell) if re.fullmatch("[0-9]{1,3}", cell) else None for cell in cells]
    return any(len(cells) > 2 + first and numbers == list(range(first, first + len(cells))) for first in (0, 1))


def _find_header(head: list[Row]) -> int:
    """The first row that is about as full as the rest, unless a later one names more dimensions."""
    typical = statistics.median_high(len(_filled(row)) for row in head)
    full = [
        index
        for index, row in enumerate(head[:_MOST_ROWS_ABOVE])
        if len(_filled(row)) + (row[0] is None) >= 0.7 * typical and not _is_remark(row)
    ]
    top = full[0] if full else 0

    def merit(row: Row) -> int:
        if not all(number.isdecimal() for number in _numbers(row)):  # such as "Latitude, -1.3" above the table
            return 0
        return _key_count(row) + (sum(month_number(cell) is not None for cell in _filled(row)) > 2)

    for index in range(min(len(head) - 1, _MOST_ROWS_ABOVE)):
        row = head[index]
        is_words = not _numbers(row) or _are_years(_numbers(row)) or _count_up(_numbers(row))
        if is_words and not _is_remark(row) and len(_filled(row)) > 1 and merit(row) > merit(head[top]):
            top = index
    return top


def _is_remark(row: Row) -> bool:
    first = _filled(row)[0]
    return first.endswith(":") or (first.startswith("#") and first != "#" and _key_count(row) == 0)


def _is_units(row: Row) -> bool:
    is_rule = all(set(cell) == {"-"} for cell in _filled(row))
    return is_rule or (not _numbers(row) and any(re.fullmatch(_UNIT, cell) for cell in _filled(row)))


def _check_header(header: Row, origins: RowOrigins, row: int) -> None:
    numbers = _numbers(header)
    names_stations = header[0] is None and all(number.isdecimal() for number in numbers)
    if numbers and not (_key_count(header) or _are_years(numbers) or _count_up(numbers) or names_stations):
        raise origins.error(
            row,
            f"expected the names of the columns, but found {show_list(header, 8)}. "
            "Add a header above the values, such as station,year,month,obs.",
        )


def _without_notes(body: pl.Series, cells: pl.Series, filled: pl.Series, header: Row) -> pl.Series:
    """Leave out the lone cells below the table that are marked as notes, or are a sentence after an empty row."""
    if len(_filled(header)) == 1:
        return body
    end = last = len(body)
    while last and filled[body[last - 1]] == 1:
        last -= 1
        text = cells[body[last]].drop_nulls()[0]
        is_apart = last > 0 and body[last] - body[last - 1] > 1 and len(re.findall(r"[^\W\d]{2,}", text)) > 2
        if re.match(_NOTE, text) or is_apart:
            end = last
    return body.head(end)


def _check_widths(cells: pl.Series, header: Row, origins: RowOrigins) -> None:
    needed = max(index for index, name in enumerate(header) if name is not None) + 1
    widths = cells.list.len()
    ragged = (widths < needed) | (cells.list.slice(len(header)).list.drop_nulls().list.len() > 0)
    if ragged.any():
        row = ragged.arg_true()[0]
        if widths[row] > needed:
            remedy = "Put quotes around a cell that holds the separator, such as a number with a decimal comma."
        elif row == len(cells) - 1:
            remedy = "The file seems to be cut short: export or download it again."
        else:
            remedy = "Mend the line. A missing value needs its empty cell, or NA."
        raise origins.error(
            row, f"the header has {needed} cells, but this has {widths[row]} ({show_list(cells[row], 6)}). {remedy}"
        )


def name_columns(header: Row, columns: list[pl.Series], origins: RowOrigins, row: int) -> dict[int, str]:
    names: dict[int, str] = {}
    for index, (name, values) in enumerate(zip(header, columns, strict=True)):
        if name is not None:
            names[index] = re.sub(f"^'({NEEDS_APOSTROPHE})", r"\1", " ".join(name.split()))
        elif values.null_count() < len(values) and not (index == 0 and counts_rows(values)):
            names[index] = f"column_{index + 1}"
    if len(set(names.values())) < len(names):
        repeated = statistics.mode(names.values())
        raise origins.error(row, f"two columns are called {show_value(repeated)}. Give each its own name.")
    return names


def counts_rows(values: pl.Series) -> bool:
    """Whether these are the row numbers that pandas and R write."""
    numbers = values.cast(pl.Int64, strict=False)
    return numbers.first() in (0, 1) and not numbers.has_nulls() and (numbers.diff().drop_nulls() == 1).all()


def _repeats_header(columns: list[pl.Series], header: Row) -> pl.Series:
    """Files that were pasted together have their header more than once."""
    named = [(values, name) for values, name in zip(columns, header, strict=True) if name is not None]
    same = pl.repeat(len(named) > 1, len(columns[0]), eager=True)
    for values, name in named:
        same = same & values.eq_missing(name) if same.any() else same
    return same


def _totals(columns: dict[str, pl.Series], origins: RowOrigins) -> pl.Series:
    """The last rows, where they sum up the others. "mean" can also be a system, so the word alone is not enough."""
    height = end = len(origins.numbers)
    keys = [values for name, values in columns.items() if key_of(name) in KEY_ROLES]
    while end > 1:
        name = next((name for name, values in columns.items() if values[end - 1] is not None), None)
        if name is None or not re.fullmatch(_TOTAL, label := columns[name][end - 1]):
            break
        out_of_place = key_of(name) in ("station", "lon", "lat", "year", "month", "date")
        if not out_of_place and all(values[end - 1] is not None or values[0] is None for values in keys):
            break
        end -= 1
        origins.cautions.append(Caution(_TOTAL_LEFT_OUT, place=origins.place(end), label=label))
    return pl.repeat(False, end, eager=True).extend_constant(True, height - end)


def quoted_columns(columns: dict[str, pl.Series]) -> frozenset[str]:
    bare = {name: values.filter(~values.str.starts_with('"') & (values != "")) for name, values in columns.items()}
    if not any(values.cast(pl.Float64, strict=False).is_not_null().any() for values in bare.values()):
        return frozenset()
    return frozenset(name for name, values in bare.items() if values.is_empty())
