"""What `calibrate` and `multi_model` were given, with its columns under their usual names."""

import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.core.frames import Table
from tableval.core.tiles import Tiled
from tableval.io.sources import load
from tableval.prepare.calibration.cases import in_usual_form
from tableval.schema.columns import (
    DISTRIBUTION,
    ENSEMBLE_SIZE,
    MODELS,
    TERCILES,
    find_dimensions,
    find_role,
    free_name,
    require_column,
)

NAMING_ARGUMENTS = {
    "df": "A table with forecasts and observations, or the job that `align(lazy=True)` returns. It is not changed.",
    "f": "The column of forecast amounts, where its name is not a usual one. The result calls it `pred`.",
    "o": "The column of observed amounts, where its name is not a usual one. The result calls it `obs`.",
    "mem": "The column that numbers the members, where its name is not a usual one. The result calls it `member`.",
}


def open_aligned(df: Table, f: str | None, o: str | None, mem: str | None) -> pl.DataFrame | Tiled:
    given = {"pred": ("f", f), "obs": ("o", o), "member": ("mem", mem)}
    if isinstance(df, Tiled):
        if idle := [argument for usual, (argument, name) in given.items() if name not in (None, usual)]:
            raise TablevalError(f"The columns of a job are chosen in align. Give {idle[0]}= there.", arguments=idle)
        return df
    table = load(df)
    names = {require_column(table.columns, name, argument): usual for usual, (argument, name) in given.items() if name}
    free = [name for name in table.columns if name not in names]
    for role in ("pred", "obs", "terc_cat", "probability", *TERCILES, *DISTRIBUTION):
        if role not in names.values() and (found := find_role(free, role)):
            names[found] = role
    names |= {name: ENSEMBLE_SIZE for name in free if name.casefold() == ENSEMBLE_SIZE}
    aside = {name: free_name(name, table.columns) for name in names.values() if name in table and name not in names}
    return in_usual_form(table.rename(names | aside))


def find_system(columns: list[str]) -> str | None:
    """The column that names the systems."""
    found = find_dimensions(columns, ["system"]) or find_dimensions(columns, MODELS)
    if len(found) > 1:
        raise TablevalError(f"The columns {show_list(found)} could each name the systems. Call one of them 'system'.")
    return found[0] if found else None
