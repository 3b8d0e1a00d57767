"""One more system, which is the mean of the others."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
import polars as pl

from tableval.core import grouping
from tableval.core.errors import TablevalError, show_list, show_row
from tableval.core.frames import Table
from tableval.core.language import Text
from tableval.core.log import Caution, Step
from tableval.core.public import public
from tableval.model.case_sources import Change
from tableval.model.columns import (
    DISTRIBUTION,
    ENSEMBLE_SIZE,
    MODELS,
    OBS_CAT,
    PRED_VARIANCE,
    SYSTEMS_AVERAGED,
    TERCILES,
    column,
    find_numbered,
    raw_name,
)
from tableval.model.job import Job
from tableval.model.keys import case_roles, name_dimensions, read_keys, refuse_repeats
from tableval.model.probabilities import event_total
from tableval.model.tolerance import same_amount
from tableval.prepare.calibration.cases import (
    NAMING_ARGUMENTS,
    CaseTable,
    as_text,
    find_system,
    list_systems,
    mean_and_size,
    open_aligned,
    read_members,
    stack_rows,
    with_sizes,
)
from tableval.prepare.values import as_column, one_per_group, read_amounts

_OBSERVED = ("obs", "terc_cat", OBS_CAT)
_SYSTEMS_AVERAGED = Text(
    "Added {name:value}, the mean of {systems:list}, for the {cases:cases} that all of them forecast."
)
_NOTHING_TO_AVERAGE = Text(
    "There is no forecast for {name:value}, because no case has the same kind of forecast from all of "
    "{systems:list}. Align them together, so that they share their places, years and lead times."
)


@overload
def multi_model(df: Job, name: str = ..., **options: Any) -> Job: ...
@overload
def multi_model(df: Table, name: str = ..., **options: Any) -> pl.DataFrame: ...
@public(NAMING_ARGUMENTS)  # type: ignore[misc]
def multi_model(
    df: Table, name: str = "multi-model", *, f: str | None = None, o: str | None = None, mem: str | None = None
) -> pl.DataFrame | Job:
    """Add one more `system`: the mean of the others, on the cases that all of them forecast.

    Every system has the same weight, however many members it has. To average corrected systems, `calibrate` first.

    Args:
        name: What the new system is called.

    Returns:
        A table for a table, and a job for a job. It has the same rows, and one more for each shared case.

        - `below`, `normal`, `above`, `probability`: the mean of the systems' probabilities, where the table has them.
        - `pred`: the mean of their ensemble means. It has no spread, so judge it by `mse` or `pcc`, and not by `crps`.
        - `ensemble_size`: 0, which makes `fair=True` an error, because no one size corrects a mean of several
            ensembles. It is infinity if no system's probabilities were counted from members.
        - `systems_averaged`: the number of systems. It is null in their own rows.

    Examples:
    >>> two = pl.DataFrame({"year": 2020, "system": ["a", "b"], "probability": [0.25, 0.75], "obs": 1})
    >>> multi_model(two).select("system", "probability").row(-1)
    ('multi-model', 0.5)
    """
    if not isinstance(name, str) or not name.strip():
        raise TablevalError(f"The multi-model's name must be text, but is {name!r}.")
    job = open_aligned(df, f, o, mem)
    system = find_system(job.columns)
    systems = list_systems(job, system)
    if system is None or len(systems) < 2:
        raise TablevalError(
            "A multi-model needs several systems, each with its name in the column 'system'. Give them to align as "
            "a dictionary, or to 'tableval compare' as a file each."
        )
    if None in systems:
        raise TablevalError(f"Some rows have no value in {system!r}. Name their system, or drop them.")
    if name in systems or SYSTEMS_AVERAGED in job.columns:
        raise TablevalError(
            f"The systems {show_list(systems)} have a multi-model among them already, or one called {name!r}. "
            "Give only the single systems, and a new name."
        )
    change = MultiModel(name, system, systems, find_numbered(job.columns) or TERCILES)
    if not set(change.averaged) & set(job.columns):
        raise TablevalError(
            f"There is nothing to average: none of {show_list(change.averaged)} is among "
            f"{show_list(job.columns, 30)}. Name the forecast amounts with f=, or rename the probabilities.",
            arguments=["f"],
        )
    return job.changed(change).like(df)


@dataclass(frozen=True)
class MultiModel(Change):
    name: str
    system: str
    systems: list[str]
    categories: Sequence[str]  # the columns of their probabilities

    @property
    def averaged(self) -> list[str]:
        return ["pred", *self.categories, "probability"]

    @property
    def needs(self) -> Collection[str]:
        return *self.averaged, *_OBSERVED, ENSEMBLE_SIZE, PRED_VARIANCE

    def dimensions_after(self, distinct: pl.DataFrame) -> pl.DataFrame:
        if self.system not in distinct:
            return distinct
        return pl.concat([as_text(distinct, self.system), distinct.with_columns(pl.lit(self.name).alias(self.system))])

    def messages(self, counts: Counter[str]) -> Iterator[Step | Caution]:
        if counts["shared"]:
            yield Step(_SYSTEMS_AVERAGED, name=self.name, systems=self.systems, cases=counts["shared"])
        else:
            yield Caution(_NOTHING_TO_AVERAGE, name=self.name, systems=self.systems)

    def apply(self, table: pl.DataFrame) -> tuple[pl.DataFrame, Counter[str]]:
        singles = CaseTable.of(as_text(table, self.system))
        cases, count = singles.cases, len(self.systems)
        names = name_dimensions(cases)
        group, first = self._meetings(cases, names)

        def total(values: np.ndarray) -> np.ndarray:
            return np.bincount(group, values, len(first))

        forecasts, shared = self._forecasts(cases), np.zeros(len(first), bool)
        is_complete = np.bincount(group, minlength=len(first)) == count
        columns = []
        for values in cases:
            if values.name in forecasts:
                mean = np.where(is_complete, total(forecasts[values.name]) / count, np.nan)
                shared |= ~np.isnan(mean) & (values.name in self.averaged)
                columns.append(as_column(values.name, mean))
            elif values.name in names.values():
                columns.append(values.gather(first))
            elif values.name not in (*DISTRIBUTION, ENSEMBLE_SIZE):
                columns.append(self._agreed(cases, values.name, group, len(first)))
        rows = with_sizes(singles)
        if ENSEMBLE_SIZE in rows:
            is_exact = rows[ENSEMBLE_SIZE].cast(pl.Float64).to_numpy() == np.inf
            if singles.case is not None:
                is_exact = np.bincount(singles.case, is_exact, cases.height) > 0
            columns.append(pl.Series(ENSEMBLE_SIZE, np.where(total(is_exact) == count, np.inf, 0)))
        labels = pl.lit(self.name).alias(self.system), pl.lit(count, pl.Int32).alias(SYSTEMS_AVERAGED)
        added = pl.DataFrame(columns).filter(shared).with_columns(labels)
        return stack_rows(rows, added), Counter(shared=added.height)

    def _meetings(self, cases: pl.DataFrame, names: dict[str, str]) -> tuple[np.ndarray, np.ndarray]:
        """A number for each row that the systems' forecasts of one case share, and a row that has each."""
        if cases.is_empty():
            return np.zeros(0, int), np.zeros(0, int)
        keys = read_keys(cases, names).with_columns(system=cases[self.system])
        roles = [role for role in case_roles(keys) if role not in MODELS]
        group, first = grouping.number_groups(keys.select(roles), keys.height)
        if not grouping.is_unique_within(group, len(first), keys.select("system")):
            refuse_repeats(cases.drop("pred", strict=False), keys, [*roles, "system"])
        return group, first

    def _forecasts(self, cases: pl.DataFrame) -> dict[str, np.ndarray]:
        names = [*self.averaged, *map(raw_name, self.averaged)]
        found = {name: read_amounts(cases, name) for name in names if name != "pred" and name in cases}
        if "pred" in cases:
            found["pred"] = mean_and_size(read_members(cases))[0]
        if all(name in found for name in self.categories):
            # Only zeros are no forecast.
            total = np.sum([found[name] for name in self.categories], axis=0)
            found |= {name: np.where(total > 0, found[name], np.nan) for name in self.categories}
            self._require_one_scale(cases, total)
        if "probability" in found:
            self._require_one_scale(cases, found["probability"])
        return found

    def _require_one_scale(self, cases: pl.DataFrame, values: np.ndarray) -> None:
        table = pl.DataFrame([cases[self.system].alias("system"), as_column("value", values)])
        largest = table.filter(pl.col("value") > 0).group_by("system").max()
        in_percent = sorted(name for name, most in largest.rows() if event_total(most) > 1)
        if 0 < len(in_percent) < largest.height:
            raise TablevalError(
                f"The probabilities of {show_list(in_percent)} are in percent, and the others' are fractions. "
                "Divide them by 100."
            )

    def _agreed(self, cases: pl.DataFrame, name: str, group: np.ndarray, count: int) -> pl.Series:
        """What the systems say of a case. Where they differ it is null, or for an observation an error."""
        values, others = one_per_group(cases, name, group, count)
        if len(others) and values.dtype.is_float():
            pair = pl.DataFrame({"a": cases[name].gather(others), "b": values.gather(group[others])}).cast(pl.Float64)
            others = others[~pair.select(same_amount(column("a"), column("b"))).to_series().to_numpy()]
        if len(others) and name in _OBSERVED:
            row = cases.drop("pred", strict=False).row(int(others[0]), named=True)
            raise TablevalError(
                f"The systems have different values of {name!r} for one case:\n  {show_row(row)}\n"
                "Align them together, so that they meet the same observations and terciles."
            )
        if not len(others):
            return values
        differs = np.bincount(group[others], minlength=count) > 0
        return values.gather(pl.Series(np.where(differs, -1, np.arange(count))).replace(-1, None))
