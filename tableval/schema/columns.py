"""Which column plays which role."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import polars as pl
import polars.selectors as cs

from tableval.core.arguments import as_list
from tableval.core.errors import TablevalError, did_you_mean, show_list

Names: TypeAlias = str | Sequence[str] | None

SPACE = ("lon", "lat", "station", "country", "region")
REPETITIONS = ("year", "date", "time")
TIME_OF_YEAR = ("month", "season")
MODELS = ("system", "model", "nwp")
SYSTEMS = ("lead_time", *MODELS)
DIMENSIONS = SPACE + REPETITIONS + TIME_OF_YEAR + SYSTEMS
KEY_ROLES = (*DIMENSIONS, "member")
TERCILES = ("below", "normal", "above")

# Each role's names in lower case, the preferred one first.
ROLE_NAMES: dict[str, tuple[str, ...]] = {role: (role,) for role in (*KEY_ROLES, *TERCILES)} | {
    "lon": ("lon", "longitude", "x"),
    "lat": ("lat", "latitude", "y"),
    "terc_cat": ("terc_cat", "tercile_cat", "tercile_category", "tc_cat", "tc_category"),
    "pred": ("pred", "prediction", "fc", "forecast"),
    "obs": ("obs", "observation", "observed"),
    "probability": ("probability",),
}
_ROLE_OF = {name: role for role, names in ROLE_NAMES.items() for name in names}


def column(name: str) -> pl.Expr:
    """The column of exactly this name; pl.col would read `^a.*$` and `*` as patterns."""
    return cs.by_name(name).as_expr()


def free_name(name: str, taken: Iterable[str]) -> str:
    used = set(taken)
    while name in used:
        name += "_"
    return name


def role_of(name: str) -> str | None:
    return _ROLE_OF.get(name.casefold())


def find_role(columns: Iterable[str], role: str) -> str | None:
    """The one column that is recognised in this role, if there is any."""
    found = [name for name in columns if role_of(name) == role]
    if len(found) > 1 and role in ("lon", "lat"):
        # Beside real coordinates, X and Y are a projection's or an index.
        found = [name for name in found if len(name) > 1] or found
    if len(found) > 1:
        raise TablevalError(
            f"The columns {show_list(found)} could each be {role!r}. Drop or rename all but one, "
            "or name the one that you mean (f=, o=).",
            arguments=["f", "o"],
        )
    return found[0] if found else None


def find_terciles(columns: Sequence[str]) -> list[str] | None:
    found = [name for role in TERCILES if (name := find_role(columns, role))]
    return found if len(found) == len(TERCILES) else None


def find_dimensions(columns: Iterable[str], roles: Sequence[str] = DIMENSIONS) -> list[str]:
    """The columns recognised in any of these roles, in table order."""
    return [name for name in columns if role_of(name) in roles]


def require_column(columns: Sequence[str], name: str, argument: str) -> str:
    """The column that the user means by `name`: itself, or else the only one in another case or of its role."""
    if not isinstance(name, str):
        raise TablevalError(f"{argument}= takes column names, but got {type(name).__name__}.", arguments=[argument])
    if name in columns:
        return name
    alike = [other for other in columns if other.casefold() == name.casefold()]
    if not alike and name.casefold() in ("lon", "lat"):
        alike = [other for other in columns if role_of(other) == name.casefold()]
    if len(alike) == 1:
        return alike[0]
    hint = " Add it with add_country()." if name == "country" else did_you_mean(name, columns)
    raise TablevalError(
        f"{argument}= names the column {name!r}, which is not in the table.{hint} "
        f"Its columns are {show_list(columns, 30)}.",
        arguments=[argument],
    )


def require_columns(columns: Sequence[str], names: Names, argument: str) -> list[str]:
    if names is None:
        return []
    return [require_column(columns, name, argument) for name in as_list(names)]


def missing_column(columns: Sequence[str], usual: str, what: str, argument: str, hint: str = "") -> TablevalError:
    return TablevalError(
        f"The table has no column {usual!r} for the {what}.{did_you_mean(usual, columns)} "
        f"Name it with {argument}=.{hint} Its columns are {show_list(columns, 30)}.",
        arguments=[argument],
    )


def check_tercile_order(f: Sequence[str]) -> None:
    """Of three probability columns, any that is named for a tercile must stand in that tercile's place."""
    if any(role_of(name) in set(TERCILES) - {role} for name, role in zip(f, TERCILES, strict=True)):
        raise TablevalError(
            f"f= must list the lowest category first (below, normal, above), but is {show_list(f)}.", arguments=["f"]
        )
