"""Tables with a column for each station, and the stations' positions in rows right below the header.

IRI's Climate Data Tool (CDT) writes them: the ids, the longitudes, the latitudes, perhaps the heights, and then a row
for each date. The last label of that head may name the time step too, as in `DEKADAL/ELV` or `DAILY/LAT`. A date is
digits alone: 198101 is a month, 1981012 its second dekad or pentad, and 19810131 a day, which may go on with its hour
and minute. A season is 1981-10_1981-12. A gap is -99.
"""

import re
from dataclasses import replace

import polars as pl

from tableval.core.language import Text
from tableval.core.log import log_step
from tableval.io.tabular.canonical import canonical_key
from tableval.io.tabular.column_types import ColumnReader
from tableval.io.tabular.row_origins import RowOrigins
from tableval.model.columns import key_of
from tableval.model.months import month_run, season_label, season_months
from tableval.model.names import fold

Columns = dict[str, pl.Series]

_MOST_STATION_ROWS = 6
_CDT_GAP = r"^-99([.,]0*)?$"
_CDT_SEASON = r"^(\d{4})-(0[1-9]|1[0-2])_(\d{4})-(0[1-9]|1[0-2])$"
CDT_DATE = r"\d{6,12}|\d{4}-\d\d_\d{4}-\d\d"


def split_station_rows(columns: Columns, reader: ColumnReader) -> tuple[Columns, pl.DataFrame | None]:
    """The columns below the stations' rows, and the stations with their positions, if there are such rows."""
    first, *others = columns
    labels = _station_labels(columns[first])
    roles = [_position_role(label) for label in labels]
    if "lon" not in roles or "lat" not in roles or len(labels) == len(columns[first]):
        return columns, None
    names = [name for name in others if key_of(name) is None]
    positions = _positions({name: columns[name] for name in names}, roles, reader)

    origins = reader.origins
    origins.numbers = origins.numbers.slice(len(labels))
    below = {name: cells.slice(len(labels)) for name, cells in columns.items()}
    periods = below[first]
    is_cdt = periods.str.contains(f"^({CDT_DATE})$").all()
    if key_of(first) not in (None, "station") and not is_cdt:
        return below, positions
    del below[first]
    if is_cdt:
        below |= {name: _without_gaps(below[name]) for name in names}
    if periods.str.contains(r"^\d{4}$").all():
        return {"year": periods} | below, positions
    if is_cdt and not reader.date_format:
        return _cdt_periods(periods, fold(" ".join([first, *labels])), origins) | below, positions
    return {"date": periods} | below, positions


def _station_labels(cells: pl.Series) -> list[str]:
    """The first cells of the rows above the first period."""
    labels = []
    for label in cells.head(_MOST_STATION_ROWS):
        if label is None or re.search(r"\d", label) or (season_months(label) and not _position_role(label)):
            break
        labels.append(label)
    return labels


def _position_role(label: str) -> str | None:
    for word in (label, *label.split("/")):
        role = key_of(word.strip().removesuffix("s").removesuffix("S"))
        if role in ("lon", "lat"):
            return role
    return None


def _positions(columns: Columns, roles: list[str | None], reader: ColumnReader) -> pl.DataFrame:
    rows = {role: roles.index(role) for role in ("lon", "lat")}
    written = {
        role: pl.Series([cells[row] for cells in columns.values()], dtype=pl.String) for role, row in rows.items()
    }
    unplaced = written["lat"].str.contains(_CDT_GAP).fill_null(False)  # a longitude may well be -99
    positions = {"station": pl.Series(list(columns), dtype=pl.String)}
    for role, row in rows.items():
        origins = replace(reader.origins, numbers=reader.origins.numbers.gather([row] * len(columns)))
        degrees = replace(reader, origins=origins).read(written[role].set(unplaced, None), role)
        positions[role] = canonical_key(degrees, role, origins)
    return pl.DataFrame(positions)


def _without_gaps(cells: pl.Series) -> pl.Series:
    return cells.set(cells.str.contains(_CDT_GAP).fill_null(False), None)


def _cdt_periods(written: pl.Series, head: str, origins: RowOrigins) -> Columns:
    """As text that any table could have. `head` is the folded labels above the dates."""
    lengths = written.str.len_chars()
    usual = lengths.drop_nulls().mode().max()
    origins.refuse(written, "date", lengths != usual, "Write all dates in one form, such as 19810131 for days.")
    if written.str.contains(_CDT_SEASON).all():
        return _seasons(written, origins)
    if usual == 7:
        return {"date": _first_days(written, head, origins)}
    if usual in (10, 12):
        moments = written.str.pad_end(12, "0")
        return {"date": moments.str.replace(r"^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)$", "${1}-${2}-${3}T${4}:${5}")}
    return {"date": written}


def _first_days(written: pl.Series, head: str, origins: RowOrigins) -> pl.Series:
    """Of dekads or pentads, which are numbered within their month."""
    part = written.str.tail(1).cast(pl.Int64)
    are_pentads = "pentad" in head or (not re.search("dekad|decad", head) and (part > 3).any())
    days = 5 if are_pentads else 10
    remedy = "Its last digit should number the dekads of a month from 1 to 3, or the pentads from 1 to 6."
    origins.refuse(written, "date", ~part.is_between(1, 30 // days), remedy)
    if are_pentads:
        log_step(Text("{file}: the dates stand for pentads, six to a month."), file=origins.name)
    else:
        log_step(Text("{file}: the dates stand for dekads, three to a month."), file=origins.name)
    first_day = (part - 1) * days + 1
    return written.str.head(6) + first_day.cast(pl.String).str.zfill(2)


def _seasons(written: pl.Series, origins: RowOrigins) -> Columns:
    year, month, last_year, last_month = written.str.extract_groups(_CDT_SEASON).struct.unnest().cast(pl.Int64)
    lengths = 12 * (last_year - year) + last_month - month + 1
    origins.refuse(written, "date", ~lengths.is_between(1, 12), "A season has 1 to 12 months, as in 1981-10_1981-12.")
    seasons = [first and season_label(month_run(first, length)) for first, length in zip(month, lengths, strict=True)]
    return {"year": year.cast(pl.String), "season": pl.Series(seasons, dtype=pl.String)}
