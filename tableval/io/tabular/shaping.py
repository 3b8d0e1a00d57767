"""From the rows of a CSV file or a sheet, an R data frame or parquet, to a long table with canonical columns."""

import polars as pl

from tableval.core.frames import collect
from tableval.core.grouping import run_starts
from tableval.core.language import Text
from tableval.io.limits import check_size
from tableval.io.selection import Selection
from tableval.io.tabular.canonical import canonical_key, with_fractions, with_periods
from tableval.io.tabular.column_types import ColumnReader
from tableval.io.tabular.numerals import Notation, drop_codes
from tableval.io.tabular.row_origins import Decimal, ReadingOptions, RowOrigins
from tableval.io.tabular.station_rows import Columns, split_station_rows
from tableval.io.tabular.table_finding import Repeats, TextColumns, TextRows, counts_rows, find_table
from tableval.io.tabular.wide import Numbered, WideColumns, find_wide_columns, make_long
from tableval.io.time.labels import period_names, with_plain_periods, with_quarters, with_single_years
from tableval.model.columns import DIMENSIONS, canonical_names, is_a_count
from tableval.model.names import fold

_EMPTY_KEY = Text(
    "The column {column!r} holds {value:value} in {place}. If the cell above is meant, as in merged cells, fill it in."
)
_STATION_SPELT_TWO_WAYS = Text(
    "The column {column!r} holds {value:value} in {place}. An earlier row spells it differently, so they count "
    "as two stations. Spell them alike if they are one."
)


def from_rows(rows: TextRows, selection: Selection, hints: ReadingOptions) -> pl.DataFrame:
    return from_text(find_table(rows), rows.usual_decimal, selection, hints)


def from_text(cells: TextColumns, usual_decimal: Decimal, selection: Selection, hints: ReadingOptions) -> pl.DataFrame:
    origins = cells.origins
    known = cells.known or {}
    if known:
        texts = [found.distinct for found in known.values() if isinstance(found, Repeats)]
        numbers = [cells.columns[name] for name, found in known.items() if not isinstance(found, Repeats)]
    else:
        texts, numbers = list(cells.columns.values()), []
    notation = Notation.of(texts, hints.decimal, usual_decimal, numbers)
    reader = ColumnReader(origins, notation, hints.date_format)
    columns, stations = split_station_rows(cells.columns, reader)
    names = _with_period_names(_rename(columns), columns, origins, selection, hints)
    wide = "station" if stations is not None else hints.wide
    spread = find_wide_columns({name: columns[old] for old, name in names.items()}, wide, selection.variables, origins)
    if spread and spread.dimension == "station" and not wide and not _hold_numbers(columns, spread):
        spread = None
    typed = {}
    for old, name in names.items():
        quoted = old in cells.quoted
        numeric = bool(spread and name in spread.labels)
        if not known or stations is not None:
            typed[name] = reader.read(columns[old], name, quoted=quoted, numeric=numeric)
        else:
            typed[name] = reader.read_clean(columns[old], name, known[old], quoted=quoted, numeric=numeric)
    return _finish(typed, spread, origins, stations, hints)


def from_columns(columns: Columns, origins: RowOrigins, selection: Selection, hints: ReadingOptions) -> pl.DataFrame:
    """For columns that have their types already."""
    names = _with_period_names(_rename(columns), columns, origins, selection, hints)
    typed = {name: columns[old] for old, name in names.items()}
    spread = find_wide_columns(typed, hints.wide, selection.variables, origins)
    if spread and not all(typed[name].dtype.is_numeric() or not typed[name].count() for name in spread.labels):
        spread = None
    for name, values in typed.items():
        if values.dtype.is_numeric():
            typed[name] = drop_codes(values, name, origins)
    return _finish(typed, spread, origins, None, hints)


def _finish(
    columns: Columns,
    spread: WideColumns | None,
    origins: RowOrigins,
    stations: pl.DataFrame | None,
    hints: ReadingOptions,
) -> pl.DataFrame:
    frame = pl.DataFrame({name: canonical_key(values, name, origins) for name, values in columns.items()})
    for name in ("station", "year"):
        if name in frame and frame[name].count():
            origins.caution(frame[name], name, frame[name].is_null(), _EMPTY_KEY)
    if "station" in frame:
        _check_spellings(frame["station"], origins)
    if spread:
        frame = make_long(frame, spread, origins)
    frame = with_single_years(with_quarters(frame, origins.name), origins, hints.assigned_period)
    frame = with_fractions(with_periods(frame, origins))
    if stations is not None:
        frame = stations.join(frame, on="station", how="right", maintain_order="right", coalesce=True)
        frame = frame.select("station", pl.exclude("station"))
    origins.emit_cautions()
    return frame


def _check_spellings(stations: pl.Series, origins: RowOrigins) -> None:
    spellings = stations.gather(run_starts(stations.to_frame())).drop_nulls().unique(maintain_order=True)
    later = spellings.filter(
        ~spellings.str.normalize("NFKC").str.to_lowercase().str.strip_chars(".").is_first_distinct()
    )
    if later.len():
        origins.caution(stations, "station", stations.is_in(later.implode()), _STATION_SPELT_TWO_WAYS)


def _rename(columns: Columns) -> dict[str, str]:
    names = dict(zip(columns, canonical_names(list(columns)), strict=True))
    by_role = {name: columns[old] for old, name in names.items()}
    keys = [values for name, values in by_role.items() if name in (*DIMENSIONS, "day")]
    for old, name in names.items():
        is_row_number = name == "station" and fold(old) == "id" and _numbers_cases(by_role)
        is_projected = name in ("lon", "lat") and len(old) == 1 and not _are_degrees(by_role)
        is_count = name == "member" and is_a_count(old, keys)
        if is_row_number or is_projected or is_count:
            names[old] = old
    return names


def _with_period_names(
    names: dict[str, str], columns: Columns, origins: RowOrigins, selection: Selection, hints: ReadingOptions
) -> dict[str, str]:
    if hints.date_format and {"date", "time"} & set(names.values()):
        return names
    free = {
        name: columns[old]
        for old, name in names.items()
        if name in DIMENSIONS or old not in (selection.variables or ())
    }
    periods = period_names(free, origins)
    return {old: periods.get(name, name) for old, name in names.items()}


def _numbers_cases(columns: Columns) -> bool:
    """Whether an `id` counts the rows of a time series, and so names no station."""
    periods = [columns[name] for name in ("year", "month", "season", "date", "time") if name in columns]
    return counts_rows(columns["station"]) and any(values.n_unique() > 1 for values in periods)


def _are_degrees(columns: Columns) -> bool:
    """Whether X and Y can be longitude and latitude."""
    if "lon" not in columns or "lat" not in columns:
        return False
    x, y = (
        columns[name].cast(pl.String).str.replace(",", ".").cast(pl.Float64, strict=False) for name in ("lon", "lat")
    )
    return bool(x.count() and y.count()) and (x.abs() <= 360).all() and (y.abs() <= 90).all()


def _hold_numbers(columns: Columns, spread: WideColumns) -> bool:
    return all(
        2 * columns[name].str.contains(r"^[-+−]?[\d.,]*\d|^N/?A$").sum() >= columns[name].count()
        for name in spread.labels
    )


def from_stored(
    table: pl.LazyFrame, name: str, selection: Selection, hints: ReadingOptions
) -> pl.DataFrame | pl.LazyFrame:
    """A stored table stays as it is and on disk, unless it is laid out as a sheet that no score could use."""
    if hints.wide is False:
        return table
    names = table.collect_schema().names()
    numbered = Numbered.among(names)
    is_named = numbered and not set(numbered.numbers).isdisjoint(selection.variables or ())
    if not hints.wide and (not numbered or is_named or not (numbered.needs_explaining or _are_days(numbered, names))):
        return with_plain_periods(table, name, selection.variables or (), hints.assigned_period)
    check_size(collect(table.select(pl.len())).item() * len(names), name)
    frame = collect(table)
    return from_columns({values.name: values for values in frame}, _origins(name, frame), selection, hints)


def _are_days(numbered: Numbered, names: list[str]) -> bool:
    return numbered.dimension({name: pl.Series(dtype=pl.String) for name in canonical_names(names)}) == "day"


def _origins(name: str, frame: pl.DataFrame) -> RowOrigins:
    return RowOrigins(name, "row", pl.int_range(1, frame.height + 1, eager=True))
