"""A station is its id, however its accents are stored and its position is rounded."""

from typing import TypeVar

import polars as pl

from tableval.core.frames import collect
from tableval.core.grouping import run_starts
from tableval.core.language import Text
from tableval.core.log import log_step, warn
from tableval.model.columns import KEY_ROLES, column, roles_of
from tableval.model.coordinates import SAME_DEGREES, degrees_east

_Frame = TypeVar("_Frame", pl.DataFrame, pl.LazyFrame)

_MOST_ROUNDING = 0.5 + SAME_DEGREES  # some files have whole degrees
_POSITION = ("lon", "lat")


def with_composed_names(table: _Frame) -> _Frame:
    """With one spelling of names that look the same: macOS stores é as e and an accent."""
    names = _place_columns(table)
    for role in ("station", "region"):
        if role in names and table.collect_schema()[names[role]] == pl.String:
            spellings = _distinct(table, {role: names[role]})[role]
            if spellings.str.normalize("NFC").n_unique() < len(spellings):
                table = table.with_columns(column(names[role]).str.normalize("NFC"))
    return table


def with_one_position(table: _Frame) -> _Frame:
    """Each station where the table first puts it, if its other positions are that one rounded anew."""
    names = _place_columns(table)
    rounded = check_positions(table)
    if rounded.is_empty():
        return table
    log_step(
        Text("The position of {count:stations} is written in several ways. The first was taken."), count=rounded.height
    )
    ids = {names[role]: role for role in rounded.columns if role not in _POSITION}
    first = rounded.select(pl.all().name.prefix("first ")).lazy()
    joined = table.lazy().join(
        first,
        how="left",
        left_on=list(map(column, ids)),
        right_on=[f"first {role}" for role in ids.values()],
        nulls_equal=True,
        maintain_order="left",
    )
    moved = joined.with_columns(
        pl.coalesce(f"first {role}", column(names[role])).alias(names[role]) for role in _POSITION
    )
    moved = moved.select(map(column, table.collect_schema()))
    return moved if isinstance(table, pl.LazyFrame) else collect(moved)


def check_positions(table: pl.DataFrame | pl.LazyFrame) -> pl.DataFrame:
    """Warn of ids that move far. The result has the first position of each station that moves only a little."""
    names = _place_columns(table)
    schema = table.collect_schema()
    if "station" not in names or not all(role in names and schema[names[role]].is_numeric() for role in _POSITION):
        return pl.DataFrame()
    ids = [role for role in names if role in ("station", "country")]  # each country may number its stations from 1
    places = _distinct(table, {role: names[role] for role in (*ids, *_POSITION)}).drop_nulls("station")
    places = places.filter(pl.len().over(ids) > 1).drop_nulls(_POSITION).drop_nans(_POSITION)
    if places.is_empty() or _has_namesakes(table, names):
        return pl.DataFrame()

    east, north = (pl.col(role).cast(pl.Float64) - pl.col(role).first().over(ids) for role in _POSITION)
    places = places.with_columns(is_far=pl.max_horizontal(degrees_east(east).abs(), north.abs()) > _MOST_ROUNDING)
    if (far := places.filter("is_far").drop("is_far")).height:
        first = places.drop("is_far").join(far.head(1), on=ids, how="semi", nulls_equal=True, maintain_order="left")
        text = Text(
            "The position of {count:stations} changes by more than half a degree, as from {first:row} to {later:row}. "
            "If those are different stations, give each its own id. Otherwise correct the position."
        )
        warn(text, count=far.n_unique(ids), first=first.row(0, named=True), later=far.row(0, named=True))
    near = places.filter(~pl.col("is_far").any().over(ids))
    return near.unique(ids, keep="first", maintain_order=True).drop("is_far")


def _place_columns(table: pl.DataFrame | pl.LazyFrame) -> dict[str, str]:
    """By role. Of two columns in one role, the longer name is surer: `lon`, and not `x`."""
    schema = table.collect_schema()
    usable = [name for name, dtype in schema.items() if not dtype.is_nested() and dtype != pl.Object]
    roles = roles_of(usable)
    return {roles[name]: name for name in sorted(roles, key=len) if roles[name] in KEY_ROLES}


def _distinct(table: pl.DataFrame | pl.LazyFrame, names: dict[str, str]) -> pl.DataFrame:
    chosen = table.select(column(name).alias(role) for role, name in names.items())
    if isinstance(chosen, pl.DataFrame):
        chosen = chosen[run_starts(chosen)]  # the rows of a place mostly follow each other
    return collect(chosen.lazy().unique(maintain_order=True))


def _has_namesakes(table: pl.DataFrame | pl.LazyFrame, names: dict[str, str]) -> bool:
    """Whether an id is in two places at once. Then the position tells stations apart, and must stay."""
    keys = [column(name) for role, name in names.items() if role not in _POSITION]
    position = [column(names[role]) for role in _POSITION]
    counts = table.lazy().select(by_id=pl.struct(keys).n_unique(), by_position=pl.struct(*keys, *position).n_unique())
    by_id, by_position = collect(counts).row(0)
    return by_id < by_position
