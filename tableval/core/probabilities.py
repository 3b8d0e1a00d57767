"""Reading probability forecasts of categories and of single events."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from tableval.core.cases import Cases
from tableval.core.columns import TERCILES, column, find_role, find_terciles, require_columns, role_of
from tableval.core.errors import TablevalError, did_you_mean, show_list, warn
from tableval.core.frames import collect
from tableval.core.noise import PROBABILITY_NOISE, exceeds
from tableval.core.options import EventClim, Options, as_list, check_numbers

SUM_TOLERANCE = 0.02
_ROWS_SAMPLED = 1_001
_TERCILE_LABELS = (
    (-1, "below", "b", "bn", "below normal"),
    (0, "normal", "n", "nn", "near normal"),
    (1, "above", "a", "an", "above normal"),
)


@dataclass(frozen=True)
class Event:
    """What an event score is written in: the probability `p` and the outcome `e`, per case."""

    name: str | None  # None for a single event
    p: pl.Expr
    e: pl.Expr

    def suffixed(self, score: str) -> str:
        return score if self.name is None else f"{score}_{self.name}"


@dataclass(frozen=True)
class Categories:
    """K probability columns and the observed category. Cases get `p0`, `p1`... and the category's index `seen`."""

    f: list[str]
    o: list[str]  # one column of labels, or a probability column per category
    labels: Sequence[Any] | None
    totals: tuple[float, float]  # what the forecast and the observed probabilities sum to: 1 or 100

    @property
    def values(self) -> list[str]:
        return [*self.f, *self.o]

    columns = values

    @property
    def certain(self) -> bool:
        return len(self.o) == 1

    @property
    def p(self) -> list[pl.Expr]:
        return [pl.col(f"p{k}") for k in range(len(self.f))]

    @property
    def e(self) -> list[pl.Expr]:
        return [(pl.col("seen") == k).cast(pl.Float64) if self.certain else pl.col(f"e{k}") for k in range(len(self.f))]

    @property
    def events(self) -> list[Event]:
        return [Event(name, p, e) for name, p, e in zip(self.f, self.p, self.e, strict=True)]

    def of_observed(self, values: Sequence[pl.Expr] | Sequence[float]) -> pl.Expr:
        """Of one value per category, that of the observed category."""
        *others, chosen = (value if isinstance(value, pl.Expr) else pl.lit(float(value)) for value in values)
        for k, value in enumerate(others):
            chosen = pl.when(pl.col("seen") == k).then(value).otherwise(chosen)
        return chosen

    def constant_of_observed(self, values: Sequence[float]) -> pl.Expr | float:
        """As `of_observed`, but a plain number, which costs nothing to average, where all are equal."""
        return values[0] if max(values) - min(values) < 1e-15 else self.of_observed(values)

    def payout(self, clim: EventClim) -> pl.Expr:
        """What a stake of 1, shared out as forecast, returns at climatology's fair odds."""
        return self.of_observed(self.p) / self.constant_of_observed(self.climatology(clim))

    def climatology(self, clim: EventClim) -> list[float]:
        if clim is None:
            return [1 / len(self.f)] * len(self.f)
        if isinstance(clim, str):
            raise TablevalError(f"clim={clim!r} serves bss alone. Give a probability for each category.")
        given = check_numbers("clim", clim, 0, 100)
        total = sum(given)
        if (
            len(given) != len(self.f)
            or min(given) <= 0
            or abs(total / _expected_total(total) - 1) > SUM_TOLERANCE + 1e-9
        ):
            raise TablevalError(
                f"clim= must be {len(self.f)} probabilities above 0 that sum to 1, one for each of "
                f"{show_list(self.f)}, but is {show_list(given)}."
            )
        return [value / total for value in given]

    def read(self, cases: Cases) -> Cases:
        cases = _read_distribution(cases, self.f, self.totals[0], "p")
        return self._read_labels(cases) if self.certain else _read_distribution(cases, self.o, self.totals[1], "e")

    def _read_labels(self, cases: Cases) -> Cases:
        name = self.o[0]
        seen = cases.frame[cases.layout.working(name)]
        own = pl.col(seen.name)
        if self.labels is None and seen.dtype.is_signed_integer() and {seen.min(), seen.max()} <= {-1, 0, 1}:
            return (cases.keep(own.is_not_null()) if seen.has_nulls() else cases).with_columns(
                seen=own.cast(pl.Int8) + 1
            )
        spellings = _TERCILE_LABELS if self.labels is None else [(label,) for label in self.labels]
        index_of = {_comparable(label): k for k, labels in enumerate(spellings) for label in labels}
        if self.labels is None and seen.dtype == pl.Boolean:
            index_of = {}
        found = seen.drop_nulls().unique(maintain_order=True)
        labels = [_comparable(label) for label in found]
        is_unknown = [label is not None and label not in index_of for label in labels]
        unknown = found.filter(pl.Series(is_unknown, dtype=pl.Boolean))
        if unknown.len():
            expected = "-1/0/1 or below/normal/above" if self.labels is None else show_list(self.labels)
            cases.refuse(
                own.is_in(unknown.implode()),
                [name],
                f"The column {name!r} holds an unknown category, {show_list(unknown, 5)}",
                f"Expected {expected}. List the labels, lowest first, in categories=, for example "
                "categories=[1, 2, 3]. If these are amounts, turn them into categories with add_tercile_cat().",
            )
        indices = pl.Series([index_of.get(label) for label in labels], dtype=pl.Int16)
        index = own.replace_strict(found, indices, default=None) if labels else pl.lit(None, pl.Int16)
        return cases.with_columns(seen=index).keep(pl.col("seen").is_not_null())


@dataclass(frozen=True)
class SingleEvent:
    """One probability column and an outcome. Cases get `p` and `e`."""

    f: str
    o: str
    threshold: float | None
    total: float

    @property
    def values(self) -> list[str]:
        return [self.f, self.o]

    columns = values

    @property
    def events(self) -> list[Event]:
        return [Event(None, pl.col("p"), pl.col("e"))]

    def read(self, cases: Cases) -> Cases:
        p, seen = (pl.col(name) for name in cases.layout.all_working(self.values))
        cases = cases.numbers(self.f).numbers(self.o)
        cases.refuse(
            p.is_not_nan() & ~(p / self.total).is_between(-PROBABILITY_NOISE, 1 + PROBABILITY_NOISE),
            [self.f],
            f"A probability in the column {self.f!r} is outside 0 to {self.total:g}",
            "Give fractions from 0 to 1 or percent from 0 to 100, and leave missing values empty. "
            "For forecast amounts, use exceedance_probability() first.",
        )
        cases = cases.keep(p.is_not_nan() & seen.is_not_nan())
        if self.threshold is None:
            problem = f"The outcome in the column {self.o!r} is neither 0 nor 1"
            hint = "If it is an amount, pass threshold= to make the event 'above that amount'."
            cases.refuse((seen != 0) & (seen != 1), [self.o], problem, hint)
        else:
            cases.note_codes(self.o, cases.frame[cases.layout.working(self.o)])
            seen = exceeds(seen, pl.lit(float(self.threshold))).cast(pl.Float64)
        return cases.with_columns(p=(p / self.total).clip(0, 1), e=seen)


Probabilities = Categories | SingleEvent


def resolve_categories(source: pl.LazyFrame, columns: list[str], options: Options) -> Categories:
    f = require_columns(columns, options.f, "f") if options.f is not None else _usual_columns(columns, options)
    if len(f) < 2 or len(set(f)) < len(f):
        raise TablevalError(
            f"Category scores need two or more different probability columns in f=, but got {show_list(f)}. "
            "For the probability of one event, use an event score such as brier."
        )
    if options.threshold is not None:
        raise TablevalError("threshold= makes a single event of an amount. Name its one probability column in f=.")
    o = require_columns(columns, options.o, "o") or [_category_column(source, columns, options)]
    if len(o) not in (1, len(f)):
        raise TablevalError(f"o= must name one column of categories, or {len(f)} of probabilities as f= does.")
    labels = None if options.categories is None else as_list(options.categories)
    if labels is not None and not len({_comparable(label) for label in labels}) == len(labels) == len(f):
        raise TablevalError(
            f"categories= must list {len(f)} different labels, one for each of {show_list(f)}, "
            f"but is {show_list(labels)}."
        )
    if labels is not None:
        _check_label_order(f, labels)
    elif len(o) == 1:
        if len(f) != len(TERCILES):
            raise TablevalError(
                f"With {len(f)} categories, list their labels in {o[0]!r}, lowest first, in categories=."
            )
        roles = [role_of(name) for name in f]
        if set(roles) == set(TERCILES) and roles != list(TERCILES):
            raise TablevalError(
                f"f= must list the lowest category first (below, normal, above), but is {show_list(f)}."
            )
    return Categories(f, o, labels, (_typical_total(source, f), _typical_total(source, o) if len(o) > 1 else 1))


def _check_label_order(f: Sequence[str], labels: Sequence[Any]) -> None:
    """Where the labels name the columns, they must do so in the same order."""
    tercile_of: dict[Any, Any] = {word: words[0] for _, *words in _TERCILE_LABELS for word in words}
    for meanings in ({}, tercile_of):
        columns, given = (
            [meanings.get(_comparable(name), _comparable(name)) for name in names] for names in (f, labels)
        )
        if set(columns) == set(given) and columns != given:
            raise TablevalError(
                f"f= lists {show_list(f)}, but categories= lists them in another order, {show_list(labels)}. "
                "Give both from the lowest category to the highest."
            )


def resolve_events(source: pl.LazyFrame, columns: list[str], options: Options) -> Probabilities:
    named = require_columns(columns, options.f, "f")
    found = named[0] if named else find_role(columns, "probability")
    has_categories = options.categories is not None or any(role_of(name) in (*TERCILES, "terc_cat") for name in columns)
    if len(named) > 1 or (not named and options.threshold is None and not found and has_categories):
        return resolve_categories(source, columns, options)
    f = found or find_role(columns, "pred")
    if f is None:
        raise missing_column(columns, "probability", "probability of the event", "f")
    o = require_columns(columns, options.o, "o") or [find_role([name for name in columns if name != f], "obs") or ""]
    if len(o) > 1:
        raise TablevalError(f"A single event has one observed column, but o= names {show_list(o)}.")
    if not o[0]:
        raise missing_column(columns, "obs", "outcome of the event", "o")
    if options.categories is not None:
        raise TablevalError("categories= goes with a probability column for each category. Name them all in f=.")
    largest = collect(source.select(_peek(f).max())).item()
    total = 100 if largest is not None and largest > 2 else 1
    if total == 100 and not found and options.threshold is not None and largest <= 100:
        warn(
            f"The column {f!r} is read as a probability in percent. If it is one, say so with f={f!r}; "
            "if it holds amounts, use exceedance_probability() first."
        )
    return SingleEvent(f, o[0], options.threshold, total)


def missing_column(columns: Sequence[str], usual: str, what: str, argument: str, hint: str = "") -> TablevalError:
    return TablevalError(
        f"The table has no column {usual!r} for the {what}.{did_you_mean(usual, columns)} "
        f"Name it with {argument}=.{hint} Its columns are {show_list(columns, 30)}."
    )


def _usual_columns(columns: list[str], options: Options) -> list[str]:
    """The tercile probabilities, or else a column named after each of the categories."""
    if found := find_terciles(columns):
        return found
    if (labels := as_list(options.categories)) and all(label in columns for label in labels):
        return labels
    absent = next(role for role in TERCILES if not find_role(columns, role))
    raise missing_column(columns, absent, "tercile probabilities", "f", " An ensemble needs tfc_from_efc() first.")


def _category_column(source: pl.LazyFrame, columns: list[str], options: Options) -> str:
    if found := find_role(columns, "terc_cat"):
        return found
    observed = find_role(columns, "obs")
    if observed and (options.categories is not None or not source.collect_schema()[observed].is_numeric()):
        return observed
    hint = " Observed amounts need add_tercile_cat() first, and a separate file of them combine() or align()."
    raise missing_column(columns, "terc_cat", "observed category", "o", hint)


def _comparable(label: Any) -> Any:
    """A label without its spelling: 1, 1.0 and ' 1' are one label, as are 'Below-normal' and 'below normal'."""
    text = str(int(label) if isinstance(label, bool) else label).strip().casefold()
    try:
        return None if text in ("", "nan") else float(text)
    except ValueError:
        return text.replace("-normal", " normal").replace("_normal", " normal")


def _peek(name: str) -> pl.Expr:
    return column(name).cast(pl.Float64, strict=False).fill_nan(None)


def _expected_total(total: float | None) -> float:
    return 100 if total is not None and total > 10 else 1


def _typical_total(source: pl.LazyFrame, names: Sequence[str]) -> float:
    """Percent or fraction, from the first rows that hold a forecast. Every row is then checked against it."""
    totals = source.select(total=pl.sum_horizontal(map(_peek, names), ignore_nulls=False))
    # Nearly always the very first rows will do, and then no more of the file is read.
    for rows in (totals.head(2 * _ROWS_SAMPLED), totals):
        sample = collect(rows.filter(pl.col("total") > 0).head(_ROWS_SAMPLED)).to_series()
        if sample.len() == _ROWS_SAMPLED:
            break
    return _expected_total(sample.to_frame().median().item())


def _read_distribution(cases: Cases, names: Sequence[str], total: float, prefix: str) -> Cases:
    """Check probabilities that share out one total, and add them as fractions."""
    for name in names:
        cases = cases.numbers(name)
    given = [pl.col(name) for name in cases.layout.all_working(names)]
    row_sum, least = sum(given[1:], given[0]), pl.min_horizontal(given)
    exact = (((row_sum - total).abs() <= 1e-12 * total) & (least >= 0)).all(ignore_nulls=False)
    if not cases.frame.lazy().select(exact).collect().item():
        cases = cases.keep(pl.all_horizontal(p.is_not_nan() for p in given) & pl.any_horizontal(p != 0 for p in given))
        cases.refuse(
            (least < -PROBABILITY_NOISE * total) | row_sum.is_infinite(),
            names,
            f"A probability in {show_list(names)} is outside 0 to {total:g}",
            "Correct it. A code for a missing value, such as -999, must be left empty instead.",
        )
        cases.refuse(
            (row_sum / total - 1).abs() > SUM_TOLERANCE + PROBABILITY_NOISE,
            names,
            f"The probabilities {show_list(names)} do not sum to {total:g}",
            "Correct the row. A table is all fractions or all percent, and a sum may be 2% off at most.",
            sum=row_sum,
        )
        given = [(p / row_sum).clip(0, 1) for p in given]
    elif total != 1:
        given = [p / total for p in given]
    return cases.with_columns(**{f"{prefix}{k}": p for k, p in enumerate(given)})
