"""Triggers that somebody else fixed: a number, a mapping or a table."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, TypeAlias

import polars as pl

from tableval.core.arguments import check_number
from tableval.core.errors import TablevalError, show_list, show_row
from tableval.core.frames import Table
from tableval.engine.cases import as_numbers
from tableval.inference.triggers.records import Records, keys_of
from tableval.io.opening import as_frame
from tableval.schema.columns import require_column, roles_of

Fixed: TypeAlias = float | Mapping[Any, float | None] | Table | None


def fixed_triggers(records: Records, trigger: Any) -> pl.Series:
    """The trigger of each series, on the scale of its forecasts. Null never acts."""
    if isinstance(trigger, Real):
        given = pl.repeat(check_number("trigger", trigger), records.series.height, eager=True)
    elif isinstance(trigger, list | tuple):
        raise TablevalError(
            "trigger= takes a number, a mapping such as {2: 0.3, 1: 0.4}, or a table. A list does not say whose "
            "triggers it holds.",
            arguments=["trigger"],
        )
    else:
        given = _look_up(records, _of_mapping(records, trigger) if isinstance(trigger, Mapping) else as_frame(trigger))
    if not records.reading.of_probabilities or given.null_count() == given.len():
        return given
    if len(wrong := given.filter(~given.is_between(0, 100))):
        raise TablevalError(
            f"The forecasts are probabilities, so trigger= must be a fraction from 0 to 1 or a percentage, but is "
            f"{wrong[0]:g}. For a trigger on amounts, name their column in f=.",
            arguments=["trigger", "f"],
        )
    total = 100 if (given > 1).any() else 1
    if total == 100 and given.is_between(0, 1, closed="none").any():
        raise TablevalError(
            "trigger= has both percentages and fractions below 1. Give all as fractions.", arguments=["trigger"]
        )
    return given / total


def _of_mapping(records: Records, triggers: Mapping[Any, Any]) -> pl.DataFrame:
    reading = records.reading
    varying = [name for name in reading.by if records.series[reading.plan.layout.working(name)].n_unique() > 1]
    if len(names := reading.across or varying or reading.by) != 1:
        raise TablevalError(
            "A mapping in trigger= needs one column in across= whose values it names. Otherwise give a number, or a "
            "table with a column 'trigger'.",
            arguments=["trigger", "across"],
        )
    values = [None if value is None else check_number("trigger", value) for value in triggers.values()]
    keys = pl.Series(names[0], [str(key) for key in triggers], pl.String)
    return pl.DataFrame([keys, pl.Series("trigger", values, pl.Float64)])


def _look_up(records: Records, table: pl.DataFrame) -> pl.Series:
    layout, roles = records.reading.plan.layout, roles_of(records.reading.plan.layout.by)
    by_role = {role: name for name, role in roles_of(table.columns).items()}
    found = {name: name if name in table.columns else by_role.get(roles.get(name, "")) for name in layout.by}
    shared = {name: theirs for name, theirs in found.items() if theirs}
    keys = ["all", *layout.all_working(list(shared))]
    name = require_column(table.columns, "trigger", "trigger")
    given = pl.DataFrame(
        [
            as_numbers(table[name], name).fill_nan(None).alias("trigger"),
            *(_like(table[theirs], records.series[layout.working(own)]) for own, theirs in shared.items()),
        ]
    ).with_columns(all=True, listed=True)
    wanted = records.series.with_columns(all=True)
    matched = wanted.join(given.unique(), on=keys, how="left", nulls_equal=True, maintain_order="left")
    if (absent := matched.filter(pl.col("listed").is_null())).height:
        where = show_row(keys_of(records.reading, absent, list(shared))) or "any group"
        raise TablevalError(
            f"trigger= has no trigger for {where}. Add one, leave it empty for never acting, or drop those forecasts.",
            arguments=["trigger"],
        )
    if (several := matched.filter(pl.col("series").is_duplicated())).height:
        where = show_row(keys_of(records.reading, several, layout.by)) or "the forecasts"
        raise TablevalError(
            f"trigger= has several triggers for {where}. Keep one row for each {show_list(layout.by) or 'group'}.",
            arguments=["trigger"],
        )
    return matched["trigger"]


def _like(keys: pl.Series, own: pl.Series) -> pl.Series:
    """A file or a mapping may hold the same keys in another type."""
    if keys.dtype != own.dtype and own.dtype.is_numeric():
        numbers = (keys if keys.dtype.is_numeric() else keys.cast(pl.String)).cast(pl.Float64, strict=False)
        keys = numbers if own.dtype.is_float() else numbers.set(numbers % 1 != 0, None)
    elif keys.dtype != own.dtype:
        keys = keys.cast(pl.String)
    return keys.cast(own.dtype, strict=False).alias(own.name)
