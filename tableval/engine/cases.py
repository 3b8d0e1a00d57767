"""Rows of the user's table as cases: each known to be unique, with its group, its weight and its members."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np
import polars as pl

from tableval.core import grouping
from tableval.core.errors import TablevalError, show_list, show_row, show_value
from tableval.core.frames import collect
from tableval.core.threads import in_threads
from tableval.engine.layout import Layout
from tableval.engine.notes import Amounts, Notes
from tableval.model.columns import IS_SCORED, column
from tableval.model.missing import without_codes
from tableval.model.tolerance import same_amount

# In place of an ensemble's members: what `summarise_members` knows of them. Their mean then stands for them.
SUMMARISED = pl.Struct(
    dict.fromkeys(("m", "mean", "variance", "distance", "spread"), pl.Float64)
    | dict.fromkeys(("below", "tied"), pl.UInt32)
)


@dataclass(frozen=True)
class Cases:
    layout: Layout
    frame: pl.DataFrame  # a row per case: its keys and values by their working names, and its group `g`
    groups: pl.DataFrame  # the `by` values of each group, in the order of `g`
    notes: Notes
    members: pl.Series | None = None  # the ensemble's values, case after case; Float32 ones are widened as used
    sizes: grouping.Integers | None = None
    level: Amounts | None = None  # of the members, if a pass over them has shown it already

    def with_columns(self, *columns: pl.Expr | pl.Series, **named: pl.Expr | pl.Series) -> "Cases":
        return replace(self, frame=self.frame.lazy().with_columns(*columns, **named).collect())

    def keep(self, condition: pl.Expr | pl.Series) -> "Cases":
        kept = self.frame.lazy().with_columns(kept=condition).select("kept").collect().to_series().fill_null(False)
        if kept.all():
            return self
        if self.sizes is None:
            return replace(self, frame=self.frame.filter(kept))
        mask = kept.to_numpy()
        members = None if self.members is None else self.members.filter(np.repeat(mask, self.sizes))
        return replace(self, frame=self.frame.filter(kept), members=members, sizes=self.sizes[mask], level=None)

    def marked(self, mark: str) -> pl.Series:
        """Which cases are IS_SCORED, or IN_HINDCAST. Without that mark all are."""
        if mark in self.layout.marks:
            return self.frame[self.layout.working(mark)]
        return pl.repeat(True, self.frame.height, eager=True)

    def scored(self) -> "Cases":
        return self.keep(self.marked(IS_SCORED)) if IS_SCORED in self.layout.marks else self

    def refuse(
        self,
        bad: pl.Expr,
        names: Sequence[str],
        problem: str,
        hint: str,
        arguments: Sequence[str] = (),
        **extra: pl.Expr,
    ) -> None:
        """Raise an error that shows the first case for which `bad` holds, if there is one."""
        found = self.frame.lazy().filter(bad).collect()
        if found.height:
            shown = {name: found[self.layout.working(name)][0] for name in [*self.layout.keys, *names]}
            shown |= found.head(1).select(**extra).row(0, named=True) if extra else {}
            others = f" ({found.height:,} such cases)" if found.height > 1 else ""
            raise TablevalError(f"{problem}{others}:\n  {show_row(shown)}\n{hint}", arguments=arguments)

    def amounts(self, values: pl.Series, name: str) -> pl.Series:
        """The values without the codes that stand for a missing one, which a frame or a parquet file may hold."""
        values, doubts = without_codes(values, name)
        self.notes.missing_codes.update(doubts)
        return values

    def numbers(self, name: str) -> "Cases":
        values = self.frame[self.layout.working(name)]
        return self if values.dtype == pl.Float64 else self.with_columns(as_numbers(values, name))


def as_numbers(values: pl.Series, name: str) -> pl.Series:
    if values.dtype.is_numeric() or values.dtype in (pl.Boolean, pl.Null):
        return values.cast(pl.Float64)
    if values.dtype not in (pl.String, pl.Categorical, pl.Enum):
        raise TablevalError(f"The column {name!r} must hold numbers, but its type is {values.dtype}.")
    text = values.cast(pl.String).str.strip_chars()
    numbers = text.cast(pl.Float64, strict=False)
    if (unread := text.filter(numbers.is_null() & (text != ""))).len():
        raise TablevalError(
            f"The column {name!r} must hold numbers, but holds {show_value(unread[0])}. "
            "Correct that value, or leave it empty if it is missing."
        )
    return numbers


def load_cases(part: pl.LazyFrame, layout: Layout, values: Sequence[str], ensemble: str | None) -> Cases:
    """Read the needed columns. `values` hold for a whole case; `ensemble` differs between its members."""
    per_case = [name for name in _named(*values, layout.weights, *layout.marks) if name not in layout.keys]
    needed = _named(*layout.keys, *per_case, layout.member, ensemble)
    rows = collect(part.select(column(name).alias(layout.working(name)) for name in needed))
    _check_key_types(rows, layout)

    starts = sizes = None
    frame = rows
    if layout.member and rows.height:
        frame, rows, starts = _cases_of_members(rows, part, layout, per_case)
        sizes = np.ediff1d(starts, to_end=rows.height - starts[-1])
    by = frame.select(layout.all_working(layout.by))
    group, firsts = grouping.number_groups(by, frame.height)
    if layout.dim_check and layout.identifiers is not None and (starts is None or layout.identifiers != layout.keys):
        others = frame.select(layout.all_working(layout.identifiers[len(layout.by) :]))
        if not grouping.is_unique_within(group, len(firsts), others):
            _refuse_repeats(frame, part, layout, layout.identifiers)

    frame = frame.with_columns(g=pl.Series(group, dtype=pl.UInt32))
    groups = pl.DataFrame(
        [*(values.gather(firsts) for values in by), pl.Series("g", np.arange(len(firsts)), pl.UInt32)]
    )
    cases = Cases(layout, frame, groups, Notes(rows=rows.height), sizes=sizes)
    if ensemble is None:
        return cases
    members = rows[layout.working(ensemble)]
    if members.dtype == SUMMARISED and not layout.member:
        summaries = members.struct.unnest()
        cases, members = replace(cases, frame=frame.drop(members.name).hstack(summaries)), summaries["mean"]
    elif members.dtype in (pl.Array, pl.List) and not layout.member:
        if ensemble not in (*layout.keys, *per_case):
            cases = replace(cases, frame=frame.drop(members.name))
        members, sizes = _unpack(members)
    members = members if members.dtype == pl.Float32 else as_numbers(members, ensemble)
    return replace(cases, members=members, sizes=np.ones(frame.height, np.int64) if sizes is None else sizes)


def _unpack(ensembles: pl.Series) -> tuple[pl.Series, grouping.Integers]:
    """The members of a column that has a whole ensemble in each row, and how many each row has."""
    sizes = ensembles.arr.len() if ensembles.dtype == pl.Array else ensembles.list.len()
    members = ensembles.explode(empty_as_null=False, keep_nulls=False)
    return members, sizes.fill_null(0).to_numpy().astype(np.int64)


def add_weights(cases: Cases, scale: float) -> Cases:
    """Add the column `w`, where the user gave weights."""
    name = cases.layout.weights
    if name is None:
        return cases
    cases, given = cases.numbers(name), pl.col(cases.layout.working(name))
    if cases.layout.area:
        hint = "Area weights need latitudes in degrees, from -90 to 90."
        cases.refuse(~given.is_between(-90, 90).fill_null(False), [], f"The column {name!r} is no latitude", hint)
        return cases.with_columns(w=given.radians().cos())
    usable = (given.is_finite() & (given >= 0)).fill_null(False)
    problem = f"A weight in the column {name!r} is negative, infinite or missing"
    cases.refuse(~usable, [name], problem, "Give each case a weight of 0 or more.")
    return cases.with_columns(w=given / scale)


def _named(*names: str | None) -> list[str]:
    return [name for name in dict.fromkeys(names) if name is not None]


def _check_key_types(rows: pl.DataFrame, layout: Layout) -> None:
    for name in layout.keys:
        dtype = rows.schema[layout.working(name)]
        if dtype.is_nested() or dtype == pl.Object:
            raise TablevalError(f"The column {name!r} has the type {dtype}, which cannot group. Make it text.")


def _cases_of_members(
    rows: pl.DataFrame, part: pl.LazyFrame, layout: Layout, per_case: Sequence[str]
) -> tuple[pl.DataFrame, pl.DataFrame, grouping.Integers]:
    """As `_bring_members_together`, with the values that hold for a whole case beside its keys."""
    assert layout.member is not None
    keys, values = (rows.select(layout.all_working(names)) for names in (layout.keys, per_case))
    if keys.width and grouping.has_runs(keys):
        tidy = grouping.tidy_runs(keys, values, rows[layout.working(layout.member)])
        if tidy and grouping.are_distinct(tidy[1].select(keys.columns)):
            return tidy[1], rows, tidy[0]
    heads, rows, starts = _bring_members_together(rows, part, layout)
    return heads.hstack([_once_per_case(rows, heads, starts, name, layout) for name in per_case]), rows, starts


def _bring_members_together(
    rows: pl.DataFrame, part: pl.LazyFrame, layout: Layout
) -> tuple[pl.DataFrame, pl.DataFrame, grouping.Integers]:
    """The keys of each case, the rows with each case's members adjacent, and the row at which each case starts."""
    assert layout.member is not None
    case_keys, member = rows.select(layout.all_working(layout.keys)), layout.working(layout.member)
    if grouping.has_runs(case_keys) if case_keys.width else False:
        starts = grouping.run_starts(case_keys)
        heads = case_keys[starts]
        if grouping.are_distinct(heads) and (not layout.dim_check or grouping.rises_within(rows[member], starts)):
            return heads, rows, starts

    case, firsts = grouping.number_groups(case_keys, rows.height)
    order, sizes, unique = grouping.order_within(case, len(firsts), rows.select(member))
    if layout.dim_check and not unique:
        _refuse_repeats(rows, part, layout, [*layout.keys, layout.member])
    heads = case_keys[firsts] if case_keys.width else pl.DataFrame({"case": [0]})
    values, positions = (values for values in rows if values.name not in (*case_keys.columns, member)), pl.Series(order)
    ordered = pl.DataFrame(in_threads(lambda series: series.rechunk().gather(positions), values) or [rows[member]])
    return heads, ordered, np.cumsum(sizes) - sizes


def _once_per_case(
    rows: pl.DataFrame, heads: pl.DataFrame, starts: grouping.Integers, name: str, layout: Layout
) -> pl.Series:
    """A value that is repeated on each member's row. Rows that leave it out are tolerated; another value is not."""
    values = rows[layout.working(name)]
    changes = grouping.differs_from_previous(values)
    if np.count_nonzero(changes) == np.count_nonzero(changes[starts[1:] - 1]):
        return values.gather(starts)

    value = pl.col("value").fill_nan(None) if values.dtype.is_float() else pl.col("value")
    case = np.repeat(np.arange(len(starts)), np.diff(starts, append=values.len()))
    extremes = pl.DataFrame({"case": case, "value": values}).group_by("case").agg(low=value.min(), high=value.max())
    low, high = pl.col("low"), pl.col("high")
    same = same_amount(low.cast(pl.Float64), high.cast(pl.Float64)) if values.dtype.is_float() else low == high
    if (differing := extremes.filter(~same).sort("case")).height:
        index, first, second = differing.row(0)
        where = show_row({key: heads[layout.working(key)][index] for key in layout.keys}) or "the only case"
        raise TablevalError(
            f"The member rows of one case hold different values of {name!r}, "
            f"{show_value(first)} and {show_value(second)}:\n  {where}\n"
            "Observations, probabilities and weights must be the same for all members. If these are amounts "
            "forecast by the members, make probabilities of them with tfc_from_efc() or exceedance_probability()."
        )
    return extremes.sort("case")["low"].alias(values.name)


def _refuse_repeats(rows: pl.DataFrame, part: pl.LazyFrame, layout: Layout, identifiers: Sequence[str]) -> NoReturn:
    shared = rows.select(layout.all_working(identifiers))
    if identifiers:
        first = shared.filter(shared.is_duplicated()).head(1)
        same = (column(name).eq_missing(pl.lit(first[layout.working(name)]).first()) for name in identifiers)
        part = part.filter(*same)
    if layout.member and layout.member not in identifiers:
        part = part.unique([column(name) for name in layout.keys], maintain_order=True)
    pair = collect(part.head(2))
    differing = [values.name for values in pair if values.dtype != pl.Object and values.n_unique() > 1]
    lines = "".join(f"\n  {show_row(row)}" for row in pair.select(pl.nth(range(min(pair.width, 14)))).rows(named=True))
    advice = (
        f"They differ in {show_list(differing)}. If a column tells such cases apart, name it in by= or pool= "
        "(mem= for ensemble members); otherwise drop the repeated rows"
        if differing
        else "They are identical. Drop the repeated rows"
    )
    raise TablevalError(
        f"Two rows are the same case (the same {show_list(identifiers) or 'everything'}):{lines}\n"
        f"{advice}, or pass dim_check=False to count them all.",
        arguments=["by", "pool", "mem", "dim_check"] if differing else ["dim_check"],
    )
