"""Columns of text to numbers, dates, truth values or labels."""

from dataclasses import dataclass, replace

import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.language import Text
from tableval.io.tabular.numerals import MISSING_WORDS, Notation, drop_codes, read_numbers
from tableval.io.tabular.row_origins import RowOrigins
from tableval.io.tabular.table_finding import NEEDS_APOSTROPHE, Repeats
from tableval.io.time.labels import are_spans, month_starts
from tableval.io.time.text import ISO_DATE, read_dates
from tableval.model.columns import TERCILES, key_of, role_of
from tableval.model.months import month_number
from tableval.model.names import Scope, fold

_LABELS = ("country", "region", "system", "model", "nwp", "member", "lead_time", "season", "time")
_COUNTS = ("year", "month", "day", "member", "lead_time")
_SMALL = ("lon", "lat", "probability", *TERCILES)
_AMOUNTS = (*_SMALL, "obs", "pred", "year", "month", "day")
_CODE = r"^(0\d{2,}|\d{16,})$"  # leading zeros, or more digits than a float keeps
_TRUTH = {"true": True, "false": False}
_HEMISPHERES = {"lon": ("E", "W"), "lat": ("N", "S")}
_TEXT_AMONG_NUMBERS = Text(
    "The column {column!r} holds {value:value} in {place}. That is no number, so the whole column was read "
    "as text. Correct it, or leave it empty."
)
_DATE_AS_NUMBER = Text(
    "The column {column!r} holds {value:value} in {place}. It was read as a number. If it is a spreadsheet's "
    "day count, format the column as dates."
)


@dataclass(frozen=True)
class ColumnReader:
    origins: RowOrigins
    notation: Notation
    date_format: str | None = None

    def read(self, cells: pl.Series, name: str, *, quoted: bool = False, numeric: bool = False) -> pl.Series:
        """`quoted` cells are text as they stand, unless the column's role or `numeric` asks for numbers."""
        role = _role(name)
        if role == "station":
            return _as_text(cells, cells if quoted else _labels(cells, _without_missing_words(cells), None))
        text = _without_missing_words(cells)
        if role in ("date", "time") and (dates := self._dates(text, name)) is not None:
            return dates
        if role in ("lon", "lat"):
            text = _with_signs(text, role)
        if role == "year" and are_spans(text):
            return text
        if role == "month":
            if (months := month_starts(text)) is not None:
                return months
            text = text.replace(
                {cell: str(month) for cell in text.drop_nulls().unique() if (month := month_number(cell))}
            )
        is_amount = numeric or role in _AMOUNTS
        numbers = read_numbers(text, name, self.notation, self.origins, small=role in _SMALL)
        unread = text.is_not_null() & numbers.is_null()
        if not unread.any():
            is_code = not is_amount and role not in _COUNTS and text.str.contains(_CODE).any()
            if is_code or (quoted and not is_amount and _are_labels(cells, numbers, role)):
                return _as_text(cells, cells if quoted else text)
            is_whole = numbers.count() and text.str.contains(r"^[-+]?\d{1,15}$").all()
            numbers = numbers.cast(pl.Int64) if is_whole else numbers
            return numbers if role in _LABELS else drop_codes(numbers, name, self.origins)
        mostly_numbers = numbers.count() >= unread.sum()
        if numeric or name in _HEMISPHERES or (role in TERCILES and mostly_numbers):
            form = "decimal degrees, negative to the south and west" if name in _HEMISPHERES else "a number"
            self.origins.refuse(cells, name, unread, f"Write it as {form}, or leave the cell empty if it is missing.")
        if mostly_numbers and role not in _LABELS and not (quoted and not is_amount):
            self.origins.caution(cells, name, unread, _TEXT_AMONG_NUMBERS)
        if not quoted and text.str.to_lowercase().is_in(list(_TRUTH)).all():
            return text.str.to_lowercase().replace_strict(_TRUTH, default=None, return_dtype=pl.Boolean)
        if not quoted and text.str.contains(ISO_DATE).all() and (dates := self._dates(text, name)) is not None:
            return dates
        return _as_text(cells, cells if quoted else _labels(cells, text, role))

    def read_clean(
        self, cells: pl.Series, name: str, known: pl.Series | Repeats, *, quoted: bool, numeric: bool
    ) -> pl.Series:
        """What `read` gives, by a shorter way where there is one. `known` is as in `TextColumns`."""
        role = _role(name)
        if isinstance(known, Repeats) or role in ("station", "date", "time"):
            repeats = known if isinstance(known, Repeats) else Repeats.of(cells)
            short = self._from_distinct(repeats, name, quoted=quoted, numeric=numeric)
        elif self._stand_as_they_are(known, cells, role, numeric=numeric):
            short = known if role in _LABELS else drop_codes(known, name, self.origins)
        else:
            short = None
        return self.read(cells, name, quoted=quoted, numeric=numeric) if short is None else short

    def _stand_as_they_are(self, numbers: pl.Series, cells: pl.Series, role: str | None, *, numeric: bool) -> bool:
        if role == "month":
            return numbers.dtype == pl.Int64 and numbers.is_between(1, 12).all()
        if numbers.dtype == pl.Float64 and role not in _SMALL and self.notation.likely != ".":
            return False
        if numeric or role in (*_AMOUNTS, *_COUNTS):
            return True
        whole = cells if numbers.dtype == pl.Int64 else cells.filter(numbers == numbers.floor())
        return not whole.str.contains(_CODE).any()

    def _from_distinct(self, repeats: Repeats, name: str, *, quoted: bool, numeric: bool) -> pl.Series | None:
        """Labels and dates, read once each. None where it matters how often a cell occurs, or on which line."""
        distinct, trial = repeats.distinct, replace(self, origins=replace(self.origins, cautions=[]))
        try:
            values = trial.read(distinct, name, quoted=quoted, numeric=numeric)
            if values.dtype.is_numeric():
                is_settled = _role(name) == "month" and values.is_between(1, 12).all()
            elif values.dtype == pl.String and _role(name) != "station":
                text = _without_missing_words(distinct)
                numbers = read_numbers(text, name, self.notation, trial.origins, small=True)
                is_settled = numbers.count() in (0, text.count()) and _role(name) not in _AMOUNTS
            else:
                is_settled = True
        except TablevalError:
            return None
        is_sure = is_settled and distinct.count() and not trial.origins.cautions
        return repeats.spread(values) if is_sure else None

    def _dates(self, text: pl.Series, name: str) -> pl.Series | None:
        if not text.count():
            return None
        dates = read_dates(text, name, self.date_format, self.origins)
        if dates is None and name == "date" and text.str.contains(r"^[1-6]\d{4}$").all():
            self.origins.caution(text, name, text.is_not_null(), _DATE_AS_NUMBER)
        return dates


def _role(name: str) -> str | None:
    role = name if name == "day" else role_of(name, Scope.ALWAYS)
    return "station" if role is None and key_of(name) == "station" else role


def _without_missing_words(cells: pl.Series) -> pl.Series:
    return cells.set(cells.str.contains(MISSING_WORDS).fill_null(False), None)


def _labels(cells: pl.Series, text: pl.Series, role: str | None) -> pl.Series:
    """Among words, "none" and "missing" are words too, and among country codes NA is Namibia."""
    if role == "country" and (cells.str.len_chars() == 2).all():
        return cells
    if role is None or role in _LABELS:
        words = [
            cell
            for cell in cells.filter(text.is_null()).drop_nulls().unique()
            if fold(cell) in ("none", "nd", "missing")
        ]
        return cells.zip_with(cells.is_in(words).fill_null(False), text)
    return text


def _are_labels(cells: pl.Series, numbers: pl.Series, role: str | None) -> bool:
    """Whether numbers in quotes were put there as text, and not for their commas or by accident."""
    is_amount = role not in _LABELS and (cells.str.contains(",").any() or (numbers <= -99).any())
    return bool(cells.count()) and not is_amount


def _as_text(cells: pl.Series, text: pl.Series) -> pl.Series:
    if not cells.str.contains("^['=]").any():
        return text
    return text.str.replace(r'^="(.*)"$', "${1}").str.replace(f"^'({NEEDS_APOSTROPHE})", "${1}")


def _with_signs(text: pl.Series, role: str) -> pl.Series:
    """29.3°S as -29.3."""
    if not text.str.contains("[°ºA-Za-z]").any():
        return text
    positive, negative = _HEMISPHERES[role]
    degrees = r"^(\d[\d.,]*) *[°º]? *"
    signed = text.str.replace(f"(?i){degrees}{negative}$", "-${1}").str.replace(f"(?i){degrees}{positive}$", "${1}")
    return signed.str.strip_chars_end("°º ")
