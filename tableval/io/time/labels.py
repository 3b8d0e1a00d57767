"""Periods that are written as one label: a month as 2022-01, a quarter as 2001Q4, and two years as 2023/24."""

import re
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from typing import TypeVar

import polars as pl

from tableval.core.frames import collect
from tableval.core.language import Text
from tableval.core.log import Caution, log_step
from tableval.io.tabular.row_origins import RowOrigins
from tableval.io.time.names import follows_time, names_lead, names_quarter, names_start, names_target
from tableval.io.time.text import read_months
from tableval.model.columns import TIME_OF_YEAR, column, find_dimensions, role_of
from tableval.model.months import season_months
from tableval.model.names import Scope, fold
from tableval.model.spans import span_type

_Frame = TypeVar("_Frame", pl.DataFrame, pl.LazyFrame)

_SAMPLE_ROWS = 100
_MONTH_OR_YEARS_LABEL = r"^([12]\d{3} *[-/–_] *(\d\d?|\d{4})|\p{L}{3,9}\.?[- ][12]\d{3}|\d\d?[-/][12]\d{3})$"
_SPAN = re.compile(r"([12]\d{3}) *[-/–_] *(\d\d|\d{4})", re.ASCII)
_YEAR = re.compile(r"[12]\d{3}", re.ASCII)
# Too vague to work out a target from, but reason enough not to be taken for it.
_MAY_BE_START = re.compile(r"issu|init|start|made|run|base|origin|releas|publi|inici|debut|updat|creat")
_YEAR_AND_MONTH = re.compile(r"y(ear|r|yyy)?m(onth|on|o|m)?|period[eo]?")
_QUARTER = r"(?i)^(?:(?<year>[12]\d{3})[-_/ ]?Q|Q)?(?<quarter>[1-4])(?:\.0)?$"
_QUARTERS = {"1": "JFM", "2": "AMJ", "3": "JAS", "4": "OND"}
_QUARTERS_FOUND = Text("{file}: the quarters in the column {column!r} were read as JFM, AMJ, JAS and OND.")
_PERIOD_FOUND = Text("{file}: the column {column!r} gives the period of each row.")
_MONTH_OR_YEARS = Text(
    "The column {column!r} holds {value!r}, which may be a month or two years, and was left as text. "
    "Call the column 'month' or 'year'."
)
_TARGET_OR_ISSUE = Text(
    "The months in the column {column!r} were read as those that the forecasts are for, not those in which they "
    "were issued. Call the column 'target' to confirm, or 'issued'."
)
_YEAR_OF_SPAN_ASSUMED = Text(
    "The column {column!r} holds {value:value} in {place}. Periods that begin from July on were put in the first "
    "of the two years, and the others in the second. If that is wrong, write the one year in which each begins."
)


def with_plain_periods(
    table: _Frame, source: str = "The table", values: Collection[str] = (), assigned: int | str | None = None
) -> _Frame:
    """A table that has its types, whether stored or in memory, with the periods that a sheet of it would give.

    Labels such as 2022-01 and 2023/24 become `year` and `month`, and spans of days sort by their numbers. Only the
    distinct labels are held in memory. `values` are columns that hold no periods.
    """
    table = with_quarters(table, source, values, keep_label=True)
    schema = table.collect_schema()
    text = [name for name, dtype in schema.items() if dtype in (pl.String, pl.Categorical, pl.Enum)]
    for name in find_dimensions(schema, ["days"]):
        if name in text and not isinstance(schema[name], pl.Enum):
            labels = collect(table.lazy().select(column(name).drop_nulls().unique())).to_series()
            table = table.with_columns(column(name).cast(pl.String).cast(span_type(labels) or schema[name]))
    if not any(may_hold_periods(name, schema.names()) for name in text):
        return table
    head = collect(table.lazy().head(_SAMPLE_ROWS))
    labelled = [name for name in text if head[name].cast(pl.String).str.contains(_MONTH_OR_YEARS_LABEL).any()]
    plain = _with_labels_read(table.lazy(), head, labelled, source, values, assigned) if labelled else None
    if plain is None:
        return table
    return plain if isinstance(table, pl.LazyFrame) else plain.collect()


def with_quarters(table: _Frame, source: str, values: Collection[str] = (), keep_label: bool = False) -> _Frame:
    """Quarters of the calendar year, as 2001Q4 or as a `quarter` beside `year`, become `year` and `season`.

    Programs may group a stored table by its label, which `keep_label` leaves even where it is called `date` or `time`.
    """
    schema = table.collect_schema()
    names = schema.names()
    for name, dtype in schema.items():
        roles = {role_of(other) for other in names if other != name}
        is_text = dtype in (pl.String, pl.Categorical, pl.Enum)
        is_beside_year = names_quarter(name) and "year" in roles and (is_text or dtype.is_numeric())
        if name in values or not roles.isdisjoint({"month", "season", "date", "time"}):
            continue
        if not (is_beside_year or (is_text and may_hold_periods(name, names))):
            continue
        label = column(name).cast(pl.String)
        year, quarter = label.str.extract(_QUARTER, 1), label.str.extract(_QUARTER, 2)
        is_read = (quarter if is_beside_year else year).is_not_null()
        check = (is_read | label.is_null()).all() & is_read.any()
        if not all(collect(rows.select(check)).item() for rows in (table.lazy().head(_SAMPLE_ROWS), table.lazy())):
            continue
        log_step(_QUARTERS_FOUND, file=source, column=name)
        new = [] if is_beside_year else [year.cast(pl.Int64).alias("year")]
        new.append(quarter.replace_strict(_QUARTERS, default=None, return_dtype=pl.String).alias("season"))
        at = names.index(name)
        kept = at + (role_of(name) is None or (keep_label and role_of(name) in ("date", "time")))
        return table.select(*map(column, names[:kept]), *new, *map(column, names[at + 1 :]))
    return table


def _with_labels_read(
    table: pl.LazyFrame,
    head: pl.DataFrame,
    labelled: list[str],
    source: str,
    values: Collection[str],
    assigned: int | str | None,
) -> pl.LazyFrame | None:
    names = head.columns
    keys = list(dict.fromkeys([*labelled, *find_dimensions(names, ["month", "season"])]))
    found = collect(table.select(map(column, keys)).with_row_index("row ").unique(keys, keep="first")).sort("row ")
    origins = RowOrigins(source, "row", found["row "] + 1)
    columns = head.to_dict() | {name: found[name].cast(pl.String) for name in labelled}
    renamed = period_names({name: cells for name, cells in columns.items() if name not in values}, origins)
    named_already = ((name, name) for name in labelled if name in ("year", "month"))
    old, kind = next(iter(renamed.items()), None) or next(named_already, ("", ""))
    periods = None
    if kind == "month" and "year" not in set(names) - {old} and (starts := month_starts(columns[old])) is not None:
        periods = pl.DataFrame({"year": starts.dt.year(), "month": starts.dt.month()}).cast(pl.Int64)
    elif kind == "year":
        parts = {role: found[name] for role in TIME_OF_YEAR for name in find_dimensions(names, [role]) if name != old}
        years = with_single_years(pl.DataFrame({"year": columns[old]} | parts), origins, assigned).select("year")
        periods = years if years["year"].dtype.is_integer() else None
    origins.emit_cautions()
    if periods is None:
        return None
    lookup = found.drop("row ").hstack(periods.select(pl.all().name.suffix(" found")))
    joined = table.join(lookup.lazy(), on=keys, how="left", nulls_equal=True, maintain_order="left")
    new = [column(f"{part} found").alias(part) for part in periods.columns]
    at = names.index(old)
    # Programs may group a stored table by its label, so it stays unless it would contradict the new columns.
    kept = at + (role_of(old) in (None, "date", "time"))
    return joined.select(*map(column, names[:kept]), *new, *map(column, names[at + 1 :]))


def first_year(label: str) -> int | None:
    """Of a label for two years that follow each other.

    >>> first_year("1999/00"), first_year("2023-2024"), first_year("1991-2020")
    (1999, 2023, None)
    """
    match = _SPAN.fullmatch(label)
    return int(match[1]) if match and str(int(match[1]) + 1).endswith(match[2]) else None


def are_spans(text: pl.Series) -> bool:
    """Whether these are years, of which some are written as 2023/24."""
    if text.dtype != pl.String or not (_YEAR.match(_first(text)) and text.str.contains(r"\D").any()):
        return False
    labels = text.drop_nulls().unique().to_list()
    return all(first_year(label) or _YEAR.fullmatch(label) for label in labels)


def may_be_start(name: str, names: Sequence[str]) -> bool:
    if name == "time":
        return any(map(follows_time, names))
    return names_start(name) or bool(_MAY_BE_START.search(fold(name)))


def may_hold_periods(name: str, names: Sequence[str]) -> bool:
    """Whether the column could give the year, since no other does."""
    roles = {role_of(other) for other in names if other != name}
    role = role_of(name, Scope.ALWAYS)
    is_free = role in (None, "year", "month", "season", "date", "time") and name != "day"
    return is_free and not may_be_start(name, names) and roles.isdisjoint({"year", "date"})


def period_names(columns: Mapping[str, pl.Series], origins: RowOrigins) -> dict[str, str]:
    """The column of months or of spans of years, whatever it is called, with its new name `month` or `year`."""
    names = list(columns)
    found = {
        name: kind
        for name, values in columns.items()
        if may_hold_periods(name, names) and (kind := _kind(values, name, origins))
    }
    has_start = any(name not in found and _has_months(values) for name, values in columns.items())
    if len(found) > 1 or has_start:
        found = {name: kind for name, kind in found.items() if not re.match("end|last|to$|until|fin", fold(name))}
    if len(found) > 1:
        found = {name: kind for name, kind in found.items() if names_target(name) or role_of(name)}
    if len(found) != 1:
        return {}
    ((name, kind),) = found.items()
    others = [other for other in names if other != name]
    roles = set(map(role_of, others))
    has_times = any(role_of(other) == "time" and _YEAR.search(_first(columns[other])) for other in others)
    if name == kind or has_times or (kind == "month" and roles & {"month", "season"}):
        return {}
    if kind == "month" and any(map(names_lead, others)) and not (has_start or role_of(name) or names_target(name)):
        origins.cautions.append(Caution(_TARGET_OR_ISSUE, column=name))
    log_step(_PERIOD_FOUND, file=origins.name, column=name)
    return {name: kind}


def month_starts(text: pl.Series) -> pl.Series | None:
    """As `read_months`, for a column that is known to hold months, so that 2011-12 is a December."""
    if are_spans(text) and text.drop_nulls().n_unique() == 1:
        text = text.str.replace(r"^(\d{4})\D+(\d\d)$", "${2}/${1}")
    return read_months(text)


def with_single_years(frame: pl.DataFrame, origins: RowOrigins, assigned: int | str | None = None) -> pl.DataFrame:
    """In place of 2023/24, the year in which each row's month or season begins."""
    if "year" not in frame or not are_spans(written := frame["year"]):
        return frame
    years, is_span = written.str.head(4).cast(pl.Int64), (written.str.len_bytes() > 4).fill_null(False)
    name = next((name for name in ("month", "season") if name in frame), None)
    if name is None and assigned is not None:
        return frame.with_columns(with_single_years(frame.select("year", season=pl.lit(assigned)), origins)["year"])
    if name is None:
        return frame.with_columns(years)
    pairs = frame.select("year", name).filter(is_span).drop_nulls().unique(maintain_order=True)
    runs = {label: _months_of(label) for label in pairs[name].unique()}
    orders = pairs.group_by("year", maintain_order=True).agg(name)[name].to_list()
    opening = _opening_month([runs[label][0] for label in max(orders, key=len, default=[]) if runs[label]])
    later, unsure = [], []
    for label, run in runs.items():
        if run and run[0] <= run[-1] and run[0] < (opening or 7):
            later.append(label)
        # Whenever such a year begins, January to March are in its second part and October to December in its first.
        if not run or (not opening and run[0] <= run[-1] and 3 < run[0] < 10):
            unsure.append(label)
    labels = frame[name]
    is_later, is_unsure = (
        is_span & labels.is_in(pl.Series(some, dtype=labels.dtype).implode()) for some in (later, unsure)
    )
    origins.caution(written, "year", is_unsure.fill_null(False), _YEAR_OF_SPAN_ASSUMED)
    return frame.with_columns(years + is_later.fill_null(False).cast(pl.Int64))


def _opening_month(firsts: list[int]) -> int | None:
    """The month with which the year begins, if the periods in their order go once through the new year."""
    turns = [(earlier, later) for earlier, later in pairwise(firsts) if later < earlier]
    is_one_year = len(turns) == 1 and firsts[-1] < firsts[0] and turns[0][0] > 6 >= turns[0][1]
    return firsts[0] if is_one_year else None


def _months_of(label: object) -> list[int]:
    if isinstance(label, int):
        return [label] if 1 <= label <= 12 else []
    return season_months(str(label)) or []


def _first(values: pl.Series) -> str:
    return str(values[values.is_not_null().arg_max() or 0 if values.has_nulls() else 0]) if values.count() else ""


def _has_months(values: pl.Series) -> bool:
    first = _first(values)
    is_label = values.dtype == pl.String and not re.fullmatch(r"[\d.]*", first)
    return is_label and month_starts(pl.Series([first])) is not None and month_starts(values.unique()) is not None


def _kind(values: pl.Series, name: str, origins: RowOrigins) -> str | None:
    first, role = _first(values), role_of(name)
    if re.fullmatch(r"\d{6}", first) and _YEAR_AND_MONTH.fullmatch(fold(name)):  # any other could be an id
        return "month" if read_months(values.unique().cast(pl.String)) is not None else None
    if not (first_year(first) and are_spans(values)):
        return "month" if _has_months(values) else None
    if role in ("year", "season") or not _has_months(values) or re.search("year|season|annee|saison", fold(name)):
        return "year" if "month" not in fold(name) or not _has_months(values) else "month"
    if role or re.search("month|mois", fold(name)):
        return "month"
    origins.cautions.append(Caution(_MONTH_OR_YEARS, column=name, value=first))
    return None
