"""Spans of a forecast's days, such as "15-21". Day 1 is the calendar day of the start, and both ends count."""

import re
from collections.abc import Iterable
from numbers import Integral
from typing import NamedTuple, TypeAlias

import polars as pl

from tableval.core.arguments import as_list
from tableval.core.errors import TablevalError, show_value

# No forecast of days reaches further.
_MOST_DAYS = 3660
_WRITTEN = re.compile(r"(?:days? *)?(\d{1,4})(?: *(?:[-–—_]|to) *(\d{1,4}))?", re.ASCII)
_AS_A_DATE = re.compile(r"\d\d?[-. ][^\W\d]{3,5}\.?$|(?!day)[^\W\d]{3,5}\.?-\d\d$|\d{1,4}[-/.]\d\d?[-/.]\d")


class Span(NamedTuple):
    first: int
    last: int

    @property
    def length(self) -> int:
        return self.last - self.first + 1

    @property
    def label(self) -> str:
        return f"{self.first}-{self.last}"


# What days= asks for: every whole span of one length, or some spans.
Days: TypeAlias = int | tuple[Span, ...]


def read_span(text: object) -> Span | None:
    """
    >>> read_span("15-21"), read_span("3"), read_span("0-6"), read_span("week 3")
    (Span(first=15, last=21), Span(first=3, last=3), None, None)
    """
    found = _WRITTEN.fullmatch(str(text).strip().casefold())
    if not found:
        return None
    span = Span(int(found[1]), int(found[2] or found[1]))
    return span if 1 <= span.first <= span.last <= _MOST_DAYS else None


def refuse_spans_turned_dates(labels: pl.Series) -> None:
    if dates := [label for label in labels.unique(maintain_order=True) if _AS_A_DATE.match(str(label))]:
        raise TablevalError(
            f"The column {labels.name!r} holds {show_value(dates[0])}. A spreadsheet turns spans of days such as 1-7 "
            "into dates. Use the file as it was before, or write each span as 'days 1-7'."
        )


def read_days(days: object) -> Days:
    """The argument days=. As on the command line, spans may stand in one text with commas between them."""
    items = [part for item in as_list(days) for part in (item.split(",") if isinstance(item, str) else [item])]
    if len(items) == 1 and re.fullmatch(r"\d{1,4}", str(items[0]).strip()) and 1 <= int(items[0]) <= _MOST_DAYS:
        return int(items[0])
    # Among spans, a bare 7 could be the seventh day or seven days.
    spans = [None if isinstance(item, Integral) or str(item).strip().isdecimal() else read_span(item) for item in items]
    if not spans or None in spans:
        raise TablevalError(
            f"days= takes one number of days, such as 7, or spans with both ends, such as '15-21' or '1-1', but got "
            f"{show_value(items[spans.index(None)]) if spans else 'nothing'}. Day 1 is the day of the start.",
            arguments=["days"],
        )
    return tuple(sorted(set(filter(None, spans))))


def spans_until(days: Days, last_day: int) -> list[Span]:
    """Those that a forecast can have which ends with this day."""
    if isinstance(days, int):
        return [Span(last - days + 1, last) for last in range(days, last_day + 1, days)]
    return [span for span in days if span.last <= last_day]


def span_type(labels: Iterable[str]) -> pl.Enum | None:
    """The type in which labels sort by their numbers, and not as text. None unless all are spans."""
    spans = {label: span for label in set(labels) if (span := read_span(label))}
    return pl.Enum(sorted(spans, key=spans.__getitem__)) if spans and len(spans) == len(set(labels)) else None


def sorted_spans(labels: pl.Series) -> pl.Series:
    """A column of spans in that type. Any other column stays as it is."""
    if labels.dtype not in (pl.String, pl.Categorical, pl.Enum):
        return labels
    dtype = span_type(labels.drop_nulls().unique().to_list())
    return labels if dtype is None or dtype == labels.dtype else labels.cast(pl.String).cast(dtype)


def span_column(spans: Iterable[Span | None]) -> pl.Series:
    return sorted_spans(pl.Series("days", [span and span.label for span in spans], pl.String))
