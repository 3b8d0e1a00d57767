"""What `calibrate` and `multi_model` work on: a row for each case with an Array of its members, as a tile has."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from tableval.core import grouping
from tableval.core.errors import TablevalError, show_list, show_row
from tableval.core.frames import Frame, Table
from tableval.core.threads import in_threads
from tableval.io.sources import load
from tableval.model.columns import (
    DISTRIBUTION,
    ENSEMBLE_SIZE,
    MODELS,
    PRED_VARIANCE,
    TERCILES,
    column,
    find_dimensions,
    find_numbered,
    find_role,
    free_name,
    require_column,
    role_of,
)
from tableval.model.job import Job
from tableval.model.keys import gather_all, name_dimensions, read_keys, refuse_repeats, without
from tableval.model.probabilities import as_fractions
from tableval.prepare.values import as_column, one_per_group, read_amounts, size_column

_OF_WHOLE_CASES = ("obs", "terc_cat", "probability", *TERCILES)


NAMING_ARGUMENTS = {
    "df": "A table with forecasts and observations, or the job that `align(lazy=True)` returns. It is not changed.",
    "f": "The column of forecast amounts, where its name is not a usual one. The result calls it `pred`.",
    "o": "The column of observed amounts, where its name is not a usual one. The result calls it `obs`.",
    "mem": "The column that numbers the members, where its name is not a usual one. The result calls it `member`.",
}


def open_aligned(df: Table, f: str | None, o: str | None, mem: str | None) -> Job:
    given = {"pred": ("f", f), "obs": ("o", o), "member": ("mem", mem)}
    if isinstance(df, Job) and not df.is_table:
        if idle := [argument for usual, (argument, name) in given.items() if name not in (None, usual)]:
            raise TablevalError(f"The columns of a job are chosen in align. Give {idle[0]}= there.", arguments=idle)
        return df
    job = df if isinstance(df, Job) else Job.of_table(load(df))
    return job.with_places(partial(_with_usual_names, given))


def _with_usual_names(given: dict[str, tuple[str, str | None]], rows: Frame) -> pl.DataFrame:
    table = load(rows)
    names = {require_column(table.columns, name, argument): usual for usual, (argument, name) in given.items() if name}
    free = [name for name in table.columns if name not in names]
    for role in ("pred", "obs", "terc_cat", "probability", *TERCILES, *DISTRIBUTION):
        if role not in names.values() and (found := find_role(free, role)):
            names[found] = role
    names |= {name: ENSEMBLE_SIZE for name in free if name.casefold() == ENSEMBLE_SIZE}
    aside = {name: free_name(name, table.columns) for name in names.values() if name in table and name not in names}
    return _in_usual_form(table.rename(names | aside))


def find_system(columns: list[str]) -> str | None:
    """The column that names the systems."""
    found = find_dimensions(columns, ["system"]) or find_dimensions(columns, MODELS)
    if len(found) > 1:
        raise TablevalError(f"The columns {show_list(found)} could each name the systems. Call one of them 'system'.")
    return found[0] if found else None


def list_systems(job: Job, system: str | None) -> list[str]:
    """The names in the column `system`, in order."""
    return job.distinct([system]).to_series().cast(pl.String).sort().to_list() if system else []


@dataclass(frozen=True)
class CaseTable:
    """Where the `rows` are members, `case` and `slot` say where each stands in `cases`."""

    rows: pl.DataFrame
    cases: pl.DataFrame
    case: np.ndarray | None = None
    slot: np.ndarray | None = None

    @classmethod
    def of(cls, rows: pl.DataFrame, unread: Collection[str] = ()) -> "CaseTable":
        """The cases lack the `unread` columns, and any other than `pred` that differs between members."""
        names = name_dimensions(rows)
        if "member" not in names:
            return cls(rows, without(rows, unread))
        member = names.pop("member")
        keys = pl.DataFrame([rows[name] for name in names.values()])
        case, first = grouping.number_groups(keys, rows.height)
        order, sizes, are_unique = grouping.order_within(case, len(first), rows[member].to_frame())
        if not are_unique:
            refuse_repeats(rows, read_keys(rows, {"member": member}).with_columns(case=case), ["case", "member"])
        slot = np.empty(rows.height, np.int32)
        slot[order] = np.arange(rows.height) - np.repeat(np.cumsum(sizes) - sizes, sizes)

        def of_cases(name: str) -> pl.Series | None:
            if name in keys:
                return rows[name].gather(first)
            values, others = one_per_group(rows, name, case, len(first))
            if len(others) and role_of(name) in _OF_WHOLE_CASES:
                raise TablevalError(
                    f"The members of one case differ in {name!r}:\n  {show_row(rows.row(int(others[0]), named=True))}\n"
                    "Give each case one value."
                )
            return None if len(others) else values

        kept = [name for name in rows.columns if name not in (member, *unread)]
        labels = [name for name in kept if name != "pred"]
        columns = dict(zip(labels, in_threads(of_cases, labels), strict=True))
        if "pred" in kept:
            members = np.full((len(first), sizes.max()), np.nan)
            members[case, slot] = read_amounts(rows, "pred")
            columns["pred"] = pl.Series("pred", members)
        shared = [columns[name] for name in kept if columns[name] is not None]
        return cls(rows, pl.DataFrame(shared), case, slot)

    def with_column(self, values: pl.Series) -> "CaseTable":
        """With one more value for each case, which its members share."""
        of_rows = values if self.case is None else values.gather(self.case)
        return replace(self, rows=self.rows.with_columns(of_rows), cases=self.cases.with_columns(values))

    def with_forecasts(self, forecasts: Sequence[pl.Series], stale: Collection[str]) -> pl.DataFrame:
        """The table with these columns of the cases for the `stale` ones. Member rows stay if `pred` has members."""
        new = {values.name: values for values in forecasts}
        table = self.cases
        if self.case is not None and new["pred"].dtype == pl.Array:
            table, members = self.rows, new.pop("pred").to_numpy()
            new = {"pred": as_column("pred", members[self.case, self.slot])} | gather_all(new.values(), self.case)
        return without(table, set(stale) - {"pred"}).with_columns(new.values())


def read_members(cases: pl.DataFrame) -> np.ndarray:
    """`pred` as cases by members, with NaN for those that are missing. A single value is one member."""
    values = cases["pred"]
    if not values.dtype.is_nested():
        return read_amounts(cases, "pred")[:, None]
    return values.to_numpy().reshape(cases.height, values.dtype.size)  # type: ignore[attr-defined]


def mean_and_size(members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the members that are present. The mean of none is NaN."""
    total, size = np.einsum("ij->i", members), np.full(len(members), members.shape[1], np.int32)
    if (gappy := np.flatnonzero(np.isnan(total))).size:
        total[gappy], size[gappy] = np.nansum(members[gappy], axis=1), (~np.isnan(members[gappy])).sum(axis=1)
    return total / np.where(size > 0, size, np.nan), size


def _in_usual_form(table: pl.DataFrame) -> pl.DataFrame:
    """Probabilities as fractions, and whole ensembles in a row as a checked Array, so that new rows fit beside them."""
    if table.schema.get("pred", pl.Null()).is_nested():
        lists = table["pred"].cast(pl.List(pl.Float64))
        sizes = lists.list.len().fill_null(0).to_numpy()
        members = np.full((table.height, sizes.max(initial=1)), np.nan)
        flat = lists.filter(sizes > 0).explode().to_frame()
        members[np.arange(members.shape[1]) < sizes[:, None]] = read_amounts(flat, "pred")
        table = table.with_columns(pred=members)
    names = find_numbered(table.columns) or TERCILES
    has_categories = all(name in table and table.schema[name].is_numeric() for name in names)
    return as_fractions(table, names) if has_categories else table


def with_sizes(table: CaseTable) -> pl.DataFrame:
    """The rows with `ensemble_size`, which their members would no longer tell once other systems stand beside them."""
    rows, has_members = table.rows, table.case is not None or table.cases.schema.get("pred") == pl.Array
    if ENSEMBLE_SIZE in rows or not (has_members or PRED_VARIANCE in rows):
        return rows
    if not has_members:
        sizes = np.zeros(rows.height, np.int32)
    elif "pred" in table.cases:
        sizes = mean_and_size(read_members(table.cases))[1]
    else:
        sizes = np.bincount(np.asarray(table.case)).astype(np.int32)
    sizes = sizes if table.case is None else sizes[table.case]
    if PRED_VARIANCE not in rows:
        return rows.with_columns(size_column(sizes))
    is_distribution = (sizes <= 1) & ~np.isnan(read_amounts(rows, PRED_VARIANCE))
    return rows.with_columns(size_column(sizes, is_distribution))


def stack_rows(first: pl.DataFrame, second: pl.DataFrame) -> pl.DataFrame:
    """Both tables' rows. Beside whole ensembles, a single value becomes an ensemble's only member."""
    if isinstance(dtype := first.schema.get("pred"), pl.Array) and second.schema["pred"] != dtype:
        members = np.full((second.height, dtype.size), np.nan)
        members[:, 0] = second["pred"].to_numpy()
        second = second.with_columns(pl.Series("pred", members, dtype))
    return pl.concat([first, second], how="diagonal_relaxed")


def as_text(table: pl.DataFrame, name: str) -> pl.DataFrame:
    return table.with_columns(column(name).cast(pl.String))
