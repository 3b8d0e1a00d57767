"""A table's value columns: which one is meant, and which of them belong to a whole group of rows."""

import re
from collections.abc import Iterable

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list, show_row
from tableval.core.log import emit
from tableval.io.time.names import names_lead, names_quarter, names_start
from tableval.model.columns import (
    ENSEMBLE_SIZE,
    HINDCAST_REFERENCE,
    OBS_CAT,
    find_role,
    numbered_columns,
    require_column,
    roles_beside_a_value,
)
from tableval.model.keys import read_values
from tableval.model.missing import without_codes

# Numbers that describe a place, and so are never guessed to be the variable.
_ABOUT_THE_PLACE = ("id", "index", "weight", "weights", "area", "elev", "elevation", "alt", "altitude")


def amount_columns(frame: pl.DataFrame, roles: Iterable[str | None] = (None, "pred", "obs")) -> list[str]:
    found = roles_beside_a_value(frame.columns)
    categories = numbered_columns(frame.columns) if OBS_CAT in frame else []
    no_amounts = (*_ABOUT_THE_PLACE, ENSEMBLE_SIZE, *HINDCAST_REFERENCE, *categories)
    amounts = [
        name
        for name, dtype in frame.schema.items()
        if dtype.is_numeric() and found.get(name) in roles and name.casefold() not in no_amounts
    ]
    # Alone, such a name may be the variable, as for the start of the rains.
    return [name for name in amounts if not (names_start(name) or names_lead(name) or names_quarter(name))] or amounts


def choose_value(frame: pl.DataFrame, name: str | None, role: str, argument: str) -> str:
    """The column that the user named, else the one of this role, else the only amount."""
    if name is not None:
        return require_column(frame.columns, name, argument)
    if found := find_role(frame.columns, role):
        return found
    candidates = amount_columns(frame, [None]) or amount_columns(frame, ["pred"])
    if len(candidates) != 1:
        raise unclear_value(frame, candidates, argument, "The table")
    return candidates[0]


def unclear_value(frame: pl.DataFrame, candidates: list[str], argument: str, what: str) -> TablevalError:
    weeks = [name for name in candidates if re.fullmatch(r"(week|wk|semaine|semana)[ _.-]?\d+", name, re.IGNORECASE)]
    if len(weeks) > 1:
        labels = "the week's number in a column 'iso_week', beside 'year'"
        if argument == "f":
            labels = "'Week 1', 'Week 2' and so on in a column 'lead_time', beside the start in 'init'"
        return TablevalError(
            f"{what} has a column for each week: {show_list(weeks)}. Give it a row for each week instead, with the "
            f"values in one column, and {labels}."
        )
    terciles = [name for name in candidates if re.fullmatch(r"(terc(ile?)?|cat(egory)?)[ _.-]?\d", name, re.IGNORECASE)]
    if len(terciles) == 3 and argument == "f":
        return TablevalError(
            f"{what} has the columns {show_list(terciles)}, and does not say which is below normal. Name all three "
            "with f=, the lowest first. Their order is never guessed.",
            arguments=["f"],
        )
    if candidates:
        return TablevalError(
            f"{what} has several variables: {show_list(candidates)}. Choose one with {argument}=.", arguments=[argument]
        )
    return TablevalError(
        f"{what} has no numeric column of values among {show_list(frame.columns, 30)}. "
        f"Name it with {argument}=, and check that it holds numbers and not text.",
        arguments=[argument],
    )


def read_amounts(frame: pl.DataFrame, name: str) -> np.ndarray:
    """A column of amounts in double precision, with NaN where one is missing or is a code for that."""
    values = read_values(frame, name)
    if not values.dtype.is_numeric() and values.null_count() < len(values):
        row = values.is_not_null().arg_true()[0]
        raise TablevalError(
            f"The column {name!r} must hold numbers, but its type is {values.dtype}, as in "
            f"{show_row(frame.row(row, named=True))}. Convert it to numbers, or name another column."
        )
    amounts, cautions = without_codes(values.cast(pl.Float64).to_numpy(), name)
    for caution in cautions:
        emit(caution)
    if (infinite := np.isinf(amounts)).any():
        raise TablevalError(
            f"The column {name!r} is infinite in {show_row(frame.row(int(infinite.argmax()), named=True))}. "
            "Correct the value, or make it missing."
        )
    return amounts


def as_column(name: str, amounts: np.ndarray) -> pl.Series:
    return pl.Series(name, amounts, nan_to_null=True)


def size_column(sizes: np.ndarray, is_distribution: np.ndarray | None = None) -> pl.Series:
    """A distribution is an infinite ensemble. No forecast is null and not 0, so that regridding skips it."""
    if is_distribution is None:
        return pl.Series(ENSEMBLE_SIZE, sizes, pl.Int32).replace(0, None)
    return pl.Series(ENSEMBLE_SIZE, np.where(is_distribution, np.inf, sizes)).replace(0, None)


def one_per_group(frame: pl.DataFrame, name: str, group: np.ndarray, count: int) -> tuple[pl.Series, np.ndarray]:
    """One value of the column for each group, and the rows that hold another. A missing value contradicts none."""
    values = read_values(frame, name)
    filled = np.flatnonzero(values.is_not_null().to_numpy())
    chosen = np.zeros(count, dtype=np.int64)
    chosen[group] = np.arange(len(group))
    chosen[group[filled]] = filled
    differs = values.ne_missing(values.gather(chosen[group])).to_numpy()
    return values.gather(chosen).alias(name), filled[differs[filled]]
