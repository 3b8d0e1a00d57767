"""Reading probability forecasts of categories and of single events."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from tableval.core.arguments import check_numbers
from tableval.core.errors import TablevalError, show_list
from tableval.engine.cases import Cases
from tableval.engine.options import EventClim, is_local
from tableval.model.columns import role_of
from tableval.model.probabilities import SUM_TOLERANCE, RowChecks, category_indices, category_total, comparable_label
from tableval.model.tolerance import PROBABILITY_NOISE, exceeds

MEMBERS = pl.col("members")
GIVEN = pl.col("given")  # the probability that was given to the observed category
_HALF_A_PERCENT = 0.0051


@dataclass(frozen=True)
class EnsembleSize:
    """Where a table says how many members its probabilities were counted from. Cases get `members`."""

    column: str | None = None  # holds the number itself; without it the member rows are counted
    amounts: str | None = None  # the members' values, of which missing ones do not count
    fair: bool = True  # scores rest on it; otherwise it is only looked at, and may be missing
    variance: str | None = None  # a single row that has one is a distribution, and was not counted from members

    def read(self, cases: Cases) -> Cases:
        if self.column is not None:
            return cases.numbers(self.column).with_columns(members=pl.col(cases.layout.working(self.column)))
        sizes = np.ones(cases.frame.height, np.int64) if cases.sizes is None else cases.sizes
        if self.amounts is not None and cases.members is not None:
            missing = cases.amounts(cases.members, self.amounts).is_nan().fill_null(True).arg_true().to_numpy()
            present = sizes - np.bincount(np.searchsorted(np.cumsum(sizes), missing, "right"), minlength=len(sizes))
            # A column of another name may describe the place, and then its gaps are those of whole cases.
            sizes = present if role_of(self.amounts) == "pred" else np.where(present > 0, present, sizes)
        cases = replace(cases, members=None, sizes=None).with_columns(members=pl.Series(sizes, dtype=pl.Float64))
        if self.variance is None:
            return cases
        is_exact = (MEMBERS == 1) & pl.col(cases.layout.working(self.variance)).is_not_nan()
        return cases.numbers(self.variance).with_columns(members=pl.when(is_exact).then(np.inf).otherwise(MEMBERS))

    def check(self, cases: Cases, events: Sequence["EventForecast"]) -> None:
        cases.refuse(
            ~(MEMBERS.is_not_nan() & (MEMBERS >= 1)).fill_null(False),
            [self.column] if self.column else [],
            "A fair score needs the size of each ensemble, but that of a forecast is missing or below 1",
            "Give each case its number of members in a column 'ensemble_size'. "
            "For probabilities that were not counted from members, write inf there. "
            "A multi-model of ensembles has no one size, so score it without fair=True.",
            ["fair", "ensemble_size"],
        )
        off = (((event.p * MEMBERS).round() / MEMBERS - event.p).abs() > _HALF_A_PERCENT for event in events)
        counts = cases.frame.lazy().select(single=MEMBERS == 1, off=pl.any_horizontal(off) & MEMBERS.is_finite())
        single, uncounted = counts.sum().collect().row(0)
        cases.notes.sized += cases.frame.height
        cases.notes.single_members += single
        cases.notes.uncounted += uncounted


@dataclass(frozen=True)
class EventForecast:
    """What an event score is written in: the probability `p` and the outcome `e`, per case."""

    name: str | None  # None for a single event
    p: pl.Expr
    e: pl.Expr

    @property
    def of_outcome(self) -> pl.Expr:
        """The probability that was given to what happened."""
        return pl.when(self.e == 1).then(self.p).otherwise(1 - self.p)

    def suffixed(self, score: str) -> str:
        return score if self.name is None else f"{score}_{self.name}"


@dataclass(frozen=True)
class CategoryForecast:
    """K probability columns and the observed category. Cases get `p0`, `p1`... and the category's index `seen`."""

    f: list[str]
    o: list[str]  # one column of labels, or a probability column per category
    labels: Sequence[Any] | None
    totals: tuple[float, float]  # what the forecast and the observed probabilities sum to: 1 or 100
    derived: bool = False  # we counted the forecast probabilities ourselves, so they need no check
    size: EnsembleSize | None = None

    @property
    def values(self) -> list[str]:
        return [*self.f, *self.o, *_size_column(self.size)]

    @property
    def columns(self) -> list[str]:
        return [*self.values, *_amounts_column(self.size)]

    @property
    def certain(self) -> bool:
        return len(self.o) == 1

    @property
    def p(self) -> list[pl.Expr]:
        return [pl.col(f"p{k}") for k in range(len(self.f))]

    @property
    def e(self) -> list[pl.Expr]:
        if not self.certain:
            return [pl.col(f"e{k}") for k in range(len(self.f))]
        # Four times as quick as a cast.
        return [pl.when(pl.col("seen") == k).then(1.0).otherwise(0.0) for k in range(len(self.f))]

    @property
    def events(self) -> list[EventForecast]:
        return [EventForecast(name, p, e) for name, p, e in zip(self.f, self.p, self.e, strict=True)]

    def of_observed(self, values: Sequence[pl.Expr] | Sequence[float]) -> pl.Expr:
        """Of one value per category, that of the observed category."""
        *others, chosen = (value if isinstance(value, pl.Expr) else pl.lit(float(value)) for value in values)
        for k, value in enumerate(others):
            chosen = pl.when(pl.col("seen") == k).then(value).otherwise(chosen)
        return chosen

    def constant_of_observed(self, values: Sequence[Any]) -> pl.Expr | float:
        """As `of_observed`, but a plain number, which costs nothing to average, where all are equal."""
        is_constant = not isinstance(values[0], pl.Expr) and max(values) - min(values) < 1e-15
        return values[0] if is_constant else self.of_observed(values)

    def payout(self, clim: EventClim) -> pl.Expr:
        """What a stake of 1, shared out as forecast, returns at climatology's fair odds."""
        return GIVEN / self.constant_of_observed(self.reference(clim))

    def reference(self, clim: EventClim) -> list[float] | list[pl.Expr]:
        """The probabilities that skill is measured against: constants, or each case's own."""
        return local_frequencies(self) if is_local(clim) else self.climatology(clim)

    def climatology(self, clim: EventClim) -> list[float]:
        if clim is None:
            return [1 / len(self.f)] * len(self.f)
        if isinstance(clim, str):
            raise TablevalError(
                f"clim={clim!r} does not serve here, and 'sample' serves bss alone. "
                "Give a probability for each category, or 'local'.",
                arguments=["clim"],
            )
        given = check_numbers("clim", clim, 0, 100)
        total = sum(given)
        if (
            len(given) != len(self.f)
            or min(given) <= 0
            or abs(total / category_total(total) - 1) > SUM_TOLERANCE + 1e-9
        ):
            raise TablevalError(
                f"clim= must be {len(self.f)} probabilities above 0 that sum to 1, one for each of "
                f"{show_list(self.f)}, but is {show_list(given)}.",
                arguments=["clim"],
            )
        return [value / total for value in given]

    def read(self, cases: Cases) -> Cases:
        if self.derived:
            given = {f"p{k}": pl.col(name) for k, name in enumerate(cases.layout.all_working(self.f))}
            cases = cases.keep(given["p0"].is_not_nan()).with_columns(**given)
        else:
            cases = _read_distribution(cases, self.f, self.totals[0], "p")
        return self._read_labels(cases) if self.certain else _read_distribution(cases, self.o, self.totals[1], "e")

    def _read_labels(self, cases: Cases) -> Cases:
        name = self.o[0]
        seen = cases.frame[cases.layout.working(name)]
        label = pl.col(seen.name)
        if self.labels is None and seen.dtype.is_signed_integer() and {seen.min(), seen.max()} <= {-1, 0, 1}:
            return (cases.keep(label.is_not_null()) if seen.has_nulls() else cases).with_columns(
                seen=label.cast(pl.Int8) + 1
            )
        found = seen.drop_nulls().unique(maintain_order=True)
        index_of = {} if self.labels is None and seen.dtype == pl.Boolean else category_indices(self.labels, found)
        labels = [comparable_label(label) for label in found]
        is_unknown = [label is not None and label not in index_of for label in labels]
        unknown = found.filter(pl.Series(is_unknown, dtype=pl.Boolean))
        if unknown.len():
            expected = "-1/0/1 or below/normal/above" if self.labels is None else show_list(self.labels)
            cases.refuse(
                label.is_in(unknown.implode()),
                [name],
                f"The column {name!r} holds an unknown category, {show_list(unknown, 5)}",
                f"Expected {expected}. List the labels, lowest first, in categories=, for example "
                "categories=[1, 2, 3]. If these are amounts, turn them into categories with add_tercile_cat().",
                ["categories"],
            )
        indices = pl.Series([index_of.get(label) for label in labels], dtype=pl.Int16)
        index = label.replace_strict(found, indices, default=None) if labels else pl.lit(None, pl.Int16)
        return cases.with_columns(seen=index).keep(pl.col("seen").is_not_null())


@dataclass(frozen=True)
class SingleEvent:
    """One probability column and an outcome. Cases get `p` and `e`."""

    f: str
    o: str
    threshold: float | None
    total: float
    size: EnsembleSize | None = None

    @property
    def values(self) -> list[str]:
        return [self.f, self.o, *_size_column(self.size)]

    @property
    def columns(self) -> list[str]:
        return [*self.values, *_amounts_column(self.size)]

    @property
    def events(self) -> list[EventForecast]:
        return [EventForecast(None, pl.col("p"), pl.col("e"))]

    def read(self, cases: Cases) -> Cases:
        p, seen = (pl.col(name) for name in cases.layout.all_working([self.f, self.o]))
        cases = cases.numbers(self.f).numbers(self.o)
        cases.refuse(
            p.is_not_nan() & ~(p / self.total).is_between(-PROBABILITY_NOISE, 1 + PROBABILITY_NOISE),
            [self.f],
            f"A probability in the column {self.f!r} is outside 0 to {self.total:g}",
            "Give fractions from 0 to 1 or percent from 0 to 100, and leave missing values empty. "
            "For forecast amounts, use exceedance_probability() first.",
        )
        if self.threshold is not None:
            cases = cases.with_columns(cases.amounts(cases.frame[cases.layout.working(self.o)], self.o))
        cases = cases.keep(p.is_not_nan() & seen.is_not_nan())
        if self.threshold is None:
            problem = f"The outcome in the column {self.o!r} is neither 0 nor 1"
            hint = "If it is an amount, pass threshold= to make the event 'above that amount'."
            cases.refuse((seen != 0) & (seen != 1), [self.o], problem, hint, ["threshold"])
        else:
            seen = exceeds(seen, pl.lit(float(self.threshold))).cast(pl.Float64)
        return cases.with_columns(p=(p / self.total).clip(0, 1), e=seen)


Probabilities = CategoryForecast | SingleEvent


def local_frequencies(forecast: Probabilities) -> list[pl.Expr]:
    """Per case: how often each of the forecast's events happened at its place and time of year."""
    return [pl.col(f"local{k}") for k in range(len(forecast.events))]


def read_probabilities(cases: Cases, forecast: Probabilities, paired: bool) -> Cases:
    """The cases that have a forecast and an outcome, with the size of their ensembles if that is wanted."""
    if forecast.size is None:
        return forecast.read(cases)
    cases = forecast.read(forecast.size.read(cases))
    if not forecast.size.fair:
        return cases
    forecast.size.check(cases, forecast.events)
    # What one system's fair score leaves out, the other's must leave out too.
    return cases.keep(MEMBERS > 1) if paired else cases


def _size_column(size: EnsembleSize | None) -> list[str]:
    return [name for name in (size.column, size.variance) if name] if size else []


def _amounts_column(size: EnsembleSize | None) -> list[str]:
    return [size.amounts] if size and size.amounts else []


def _read_distribution(cases: Cases, names: Sequence[str], total: float, prefix: str) -> Cases:
    """Check probabilities that share out one total, and add them as fractions."""
    for name in names:
        cases = cases.numbers(name)
    given = [pl.col(name) for name in cases.layout.all_working(names)]
    checks = RowChecks(given, total)
    row_sum, least = checks.row_sum, pl.min_horizontal(given)
    exact = (((row_sum - total).abs() <= 1e-12 * total) & (least >= 0)).all(ignore_nulls=False)
    if not cases.frame.lazy().select(exact).collect().item():
        cases = cases.keep(checks.is_issued)
        cases.refuse(
            checks.is_out_of_range,
            names,
            f"A probability in {show_list(names)} is outside 0 to {total:g}",
            "Correct it. A code for a missing value, such as -999, must be left empty instead.",
        )
        cases.refuse(
            checks.is_off_total,
            names,
            f"The probabilities {show_list(names)} do not sum to {total:g}",
            "Correct the row. A table is all fractions or all percent, and a sum may be 2% off at most.",
            sum=row_sum,
        )
        given = [(p / row_sum).clip(0, 1) for p in given]
    elif total != 1:
        given = [p / total for p in given]
    return cases.with_columns(**{f"{prefix}{k}": p for k, p in enumerate(given)})
