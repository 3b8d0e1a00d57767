"""Numbers as people write them, and the codes that stand for none."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import polars as pl

from tableval.core.language import Text
from tableval.core.log import Caution
from tableval.io.tabular.row_origins import Decimal, RowOrigins
from tableval.model.missing import LOW_CODES, MISSING_CODES, code_topic, is_code, without_codes

MISSING_WORDS = (
    r"(?i)^(n/?a|n\.a\.?|nan|null|none|nd|n/d|missing|no ?data|<na>|[-–—.?*]+"
    r"|#(n/a|n/d|nv|div/0!|value!|num!|ref!|name\?|null!))$"
)

_GROUPED = {
    ".": r"^[-+]?[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?$",
    ",": r"^[-+]?[1-9]\d{0,2}([. ']\d{3})+(,\d*)?$",
}
_PLAIN = {mark: rf"^[-+]?(\d+[{mark}]\d*|[{mark}]\d+)([eE][-+]?\d+)?$" for mark in ".,"}
_TWO_WAYS = {mark: rf"^[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$" for mark in ".,"}
_FIRST_CELLS = 200
_WHOLE_DIGITS = 15
_OTHER = {".": ",", ",": "."}
_NO_PERCENT_SIGN = Text(
    "The column {column!r} holds {value:value} in {place}. Other cells have a % sign; this has none, and was "
    "read as a fraction."
)
_CODE_DROPPED = Text(
    "The column {column!r} holds {value:value} in {place}. It was read as missing. Leave such cells empty, or "
    "write -999, to confirm."
)
_CODE_KEPT = Text(
    "The column {column!r} holds {value:value} in {place}. It was read as a number. If it means missing, leave "
    "the cell empty."
)


class _CodeKept(Caution):
    """The scores meet the same code again, and need not repeat this."""

    def topics(self) -> frozenset[Hashable]:
        return frozenset([code_topic(vars(self)["value"])])


@dataclass(frozen=True)
class Notation:
    """What is known of a file's decimal mark."""

    given: Decimal
    likely: Decimal

    @classmethod
    def of(
        cls, columns: Iterable[pl.Series], given: Decimal, usual: Decimal, plain: Iterable[pl.Series] = ()
    ) -> "Notation":
        """`plain` are further columns, which are known to have no comma."""
        listed = list(columns)
        if given or (usual == "." and not any(text.str.contains(r"^[-+−(]?[\d. ]*,\d").any() for text in listed)):
            return cls(given, given or usual)
        marks = {mark for text in (*listed, *plain) for mark in _decimal_marks(_tidy(text.unique()))}
        return cls(None, usual if not marks else None if len(marks) > 1 else "." if "." in marks else ",")


def plain_numbers(cells: pl.Series) -> pl.Series | None:
    """Int64 or Float64, if there are numbers that need no tidying and every other cell says that it is missing."""
    first = cells.head(_FIRST_CELLS).drop_nulls()
    first = first.filter(~first.str.contains(MISSING_WORDS))
    for dtype in (pl.Int64, pl.Float64):
        if first.cast(dtype, strict=False).has_nulls():
            continue
        numbers = cells.cast(dtype, strict=False)
        if dtype == pl.Float64 and numbers.is_nan().any():
            numbers = numbers.fill_nan(None)
        unread = cells.filter(numbers.is_null()) if numbers.null_count() > cells.null_count() else cells.clear()
        if not unread.unique().str.contains(MISSING_WORDS).all():
            continue
        is_too_long = dtype == pl.Int64 and (cells.str.len_bytes() > _WHOLE_DIGITS).any()
        return numbers if numbers.count() and not is_too_long else None
    return None


def read_numbers(text: pl.Series, name: str, notation: Notation, origins: RowOrigins, small: bool = False) -> pl.Series:
    """Float64, with null for what is no number. A `small` quantity has no thousands, so any mark is its decimal."""
    plain = text.cast(pl.Float64, strict=False)
    if plain.null_count() == text.null_count() and (small or notation.likely == "."):
        return plain
    tidy = _tidy(text)
    forms = pl.select(pl.lit(tidy).alias("text")).select(
        pl.coalesce(
            *(pl.when(pl.col("text").str.contains(_PLAIN[mark])).then(_written_with(mark)) for mark in ".,"),
            *(pl.when(pl.col("text").str.contains(_GROUPED[mark])).then(_written_with(mark)) for mark in ".,"),
            "text",
        )
    )
    numbers = forms.to_series().cast(pl.Float64, strict=False)
    if not small and 2 * numbers.count() >= text.count():
        for mark in ".,":
            two_ways = tidy.str.contains(_TWO_WAYS[mark]).fill_null(False)
            if two_ways.any() and _decimal_mark(text, tidy, two_ways, mark, name, notation, origins) != mark:
                numbers = (numbers * 1000).round().zip_with(two_ways, numbers)
    return _from_percent(text, numbers, name, origins)


def _tidy(text: pl.Series) -> pl.Series:
    if (text.str.len_bytes() != text.str.len_chars()).any():
        text = text.str.normalize("NFKC").str.replace_many(["−", "–", "’"], ["-", "-", "'"])
    return text.str.strip_suffix("%").str.strip_chars_end(" ")


def _written_with(mark: str) -> pl.Expr:
    return pl.col("text").str.replace_all(f"[{_OTHER[mark]} ']", "").str.replace(",", ".", literal=True)


def _decimal_marks(tidy: pl.Series) -> list[str]:
    """The decimal marks that some cell shows beyond doubt."""
    sure = tidy.filter(~tidy.str.contains(f"{_TWO_WAYS['.']}|{_TWO_WAYS[',']}") & tidy.str.contains("[.,]"))
    return [mark for mark in ".," if sure.str.contains(f"{_PLAIN[mark]}|{_GROUPED[mark]}").any()]


def _decimal_mark(
    text: pl.Series, tidy: pl.Series, two_ways: pl.Series, mark: str, name: str, notation: Notation, origins: RowOrigins
) -> str:
    """The decimal mark of cells such as 1,234. They are thousands only if told, or beside the likes of 1,234.5."""
    if notation.given:
        return notation.given
    in_column = _decimal_marks(tidy)
    if in_column == [mark] or (not in_column and notation.likely == mark):
        return mark
    others = tidy.filter(~two_ways & tidy.str.contains(mark, literal=True))
    if not (in_column == [_OTHER[mark]] and others.str.contains(_GROUPED[_OTHER[mark]]).any()):
        origins.refuse(
            text,
            name,
            two_ways,
            f"The {mark!r} could mark decimals or thousands. Pass decimal={mark!r} if it marks decimals and "
            f"decimal={_OTHER[mark]!r} if thousands, or save the file as .xlsx.",
            ["decimal"],
        )
    return _OTHER[mark]


def _from_percent(text: pl.Series, numbers: pl.Series, name: str, origins: RowOrigins) -> pl.Series:
    signed = text.str.ends_with("%").fill_null(False) & numbers.is_not_null()
    if not signed.any():
        return numbers
    coded = _among(numbers, MISSING_CODES + LOW_CODES)
    bare = (~signed & ~coded & (numbers != 0)).fill_null(False)
    if (numbers.filter(bare) > 1).any():
        signed = signed | bare
    else:
        origins.caution(text, name, bare, _NO_PERCENT_SIGN)
    return (numbers / 100).round(14).zip_with(signed, numbers)


def drop_codes(numbers: pl.Series, name: str, origins: RowOrigins) -> pl.Series:
    """Null in place of NaN and of missing-value codes. In a typed table -999 is the custom, and needs no warning."""
    if name == "lon":  # -99 is in Mexico
        if numbers.is_between(-360, 360).all():
            return numbers
        return numbers.set(_among(numbers, MISSING_CODES) | numbers.is_nan().fill_null(False), None)
    cleaned, found = without_codes(numbers, name)
    unusual = [caution for caution in found if caution.code not in MISSING_CODES]
    if dropped := [caution.code for caution in unusual if caution.dropped]:
        origins.caution(numbers, name, _among(numbers, dropped), _CODE_DROPPED)
    if kept := [caution.code for caution in unusual if not caution.dropped]:
        origins.caution(numbers, name, _among(numbers, kept), _CODE_KEPT, _CodeKept)
    return cleaned.fill_nan(None) if cleaned.dtype.is_float() else cleaned


def _among(numbers: pl.Series, codes: Iterable[float]) -> pl.Series:
    return pl.Series(is_code(numbers.cast(pl.Float64).to_numpy(), codes))
