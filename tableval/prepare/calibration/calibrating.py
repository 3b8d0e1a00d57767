"""Forecasts corrected by what their other years show."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias, overload

import numpy as np
import polars as pl

from tableval.core.arguments import check_choice, check_switch
from tableval.core.errors import TablevalError, show_list
from tableval.core.frames import Table
from tableval.core.language import Text
from tableval.core.log import Caution, Step
from tableval.core.public import public
from tableval.model.case_sources import CaseSource, Change, Facts
from tableval.model.categories import Categories, check_percentile
from tableval.model.climatology import CLIMATE_ARGUMENTS, Climatology, warn_if_scattered
from tableval.model.columns import (
    DISTRIBUTION,
    ENSEMBLE_SIZE,
    EVENT,
    IN_HINDCAST,
    OBS_CAT,
    PLACES_POOLED,
    PRED_VARIANCE,
    YEARS_LEFT_OUT,
    column,
    find_categories,
    find_dimensions,
    find_role,
    raw_name,
)
from tableval.model.job import Job, warn_if_hindcast_is_lost
from tableval.model.keys import name_dimensions, read_keys
from tableval.model.periods import PERIOD_ROLES
from tableval.prepare.calibration.cases import (
    NAMING_ARGUMENTS,
    CaseTable,
    as_text,
    find_system,
    open_aligned,
    stack_rows,
    with_sizes,
)
from tableval.prepare.calibration.cross_validation import SUMS, CrossValidation
from tableval.prepare.calibration.fits import FEWEST_YEARS
from tableval.prepare.distributions import check_leave_out
from tableval.prepare.values import as_column, read_amounts, size_column

Method: TypeAlias = Literal["regression", "ranks", "variance", "bias"]
METHODS = ("regression", "ranks", "variance", "bias")
RAW, CALIBRATED = "raw", "calibrated"

_FITTING = ("regression", "ranks")  # the methods that make probabilities from a correlation
# The mean of terc_cat is 0 in the years of its terciles. At 0.25, one outer category has some 46% and the other 21%.
_LEANING, _CASES_TO_LEAN = 0.25, 20

TERCILES_OF_OTHER_YEARS = Text(
    "The observed categories in 'terc_cat' lean to one side of the terciles of the hindcast's years, for which the "
    "calibrated probabilities are made. Tercile scores count that against the forecast. Make the categories from "
    "the hindcast's years, with years= in align."
)


@overload
def calibrate(df: Job, method: Method = ..., leave_out: int = ..., **options: Any) -> Job: ...
@overload
def calibrate(df: Table, method: Method = ..., leave_out: int = ..., **options: Any) -> pl.DataFrame: ...
@public(NAMING_ARGUMENTS, CLIMATE_ARGUMENTS)  # type: ignore[misc]
def calibrate(
    df: Table,
    method: Method = "regression",
    leave_out: int = 1,
    *,
    climate_days: int | None = None,
    keep_raw: bool = False,
    percentile: float | None = None,
    f: str | None = None,
    o: str | None = None,
    mem: str | None = None,
) -> pl.DataFrame | Job:
    """Correct each forecast with the other years of its place, time of year, lead time and system.

    No forecast sees its own observation, so the scores of the result are those to expect in new years. A case that
    has no observation is corrected with all years: `align(keep_unobserved=True)` keeps this year's forecast for that.
    Where fewer than ten years remain the forecast is null, with a warning. Days and spans are fitted on the dates
    within `climate_days`, in the other years.

    Leaving years out lowers correlations, to about -0.3 for 24 years with no skill. Take `pcc`, `spearman` and
    `signal_test` from the raw forecasts, or give them `f="raw_pred"`.

    Args:
        method: `"regression"` predicts the observation from the ensemble mean, with a Student distribution of errors.
            `"ranks"` predicts its rank, and shares the evidence of skill between the places: take it for rain and for
            short hindcasts. Both mend overconfidence, and give a point forecast probabilities. `"bias"` shifts the
            members so that their mean is the observed one, and `"variance"` also scales them to the observed standard
            deviation. These two leave the probabilities as they were counted.
        leave_out: How many years are left out of each fit, centred on the case: 1, 3, 5 and so on. Take more than 1
            where a year resembles the next.
        keep_raw: `True` keeps the uncorrected forecasts too, for `compare`. The two are the systems `"raw"` and
            `"calibrated"`. A system that has a name, such as `"ecmwf"`, is joined by `"ecmwf calibrated"`.
        percentile: For a table from `align(percentile=)`, the same number, so that it has a `probability` again.
            A job knows its own.

    Returns:
        A table for a table, and a job for a job. `"regression"` and `"ranks"` give a row for each case, and the other
        methods keep the members. The observations and `terc_cat` stay as they were, and so does `event`.

        - `pred`: the corrected members, the centre of the distribution, or for `"ranks"` the median.
        - `pred_variance`, `pred_dof`: for `"regression"`, the distribution's squared scale and degrees of freedom.
        - `below`, `normal`, `above`: the probabilities, from where the forecast stands in its own climate. They are
            null where it is too dry for terciles. After `align(n_categories=)` they are `p_1` and so on.
        - `probability`: with a percentile, that of a value beyond it. Without one, any such column is dropped.
        - `ensemble_size`: the members that the probabilities were counted from, or infinity if they were fitted.
        - `years_left_out`: the value of `leave_out`. It tells the scores that the forecast is cross-validated.
        - `places_pooled`: for `"ranks"`, how many places shared their evidence. Fewer than ten share none.
        - `raw_pred`, `raw_below` and so on: the ensemble mean and any probabilities before the correction.
            The report tests these for information.

    Examples:
    >>> hindcast = pl.DataFrame({"year": range(2001, 2013), "pred": range(12), "obs": [*range(5, 16), None]})
    >>> calibrate(hindcast, "bias").select("year", "pred").row(-1)
    (2012, 16.0)
    """
    check_choice("method", method, METHODS)
    leave_out = check_leave_out(leave_out)
    check_switch("keep_raw", keep_raw)
    job = open_aligned(df, f, o, mem)
    _check_columns(job.columns, method)
    warn_if_hindcast_is_lost(job.columns)
    if job.is_table:  # align has looked at the years of a job
        warn_if_scattered(_years_of(job))
    percentile = _percentile_of(job, percentile)
    categories = _categories_of(job)
    kept: list[str] = []
    if method not in _FITTING and set(categories.names) <= set(job.columns):
        kept += categories.names
    if method not in _FITTING and percentile and {"probability", EVENT} <= set(job.columns):
        kept += ["probability"]
    climatology = replace(_climatology_of(job, climate_days), leave_out=leave_out)
    system = find_system(job.columns)
    return job.changed(Calibration(method, climatology, categories, percentile, kept, keep_raw, system)).like(df)


def _years_of(job: Job) -> list[int]:
    times = job.with_whole_climate().distinct(find_dimensions(job.columns, PERIOD_ROLES))
    keys = read_keys(times, name_dimensions(times))
    if keys.schema.get("date") in (pl.Date, pl.Datetime):
        keys = keys.with_columns(year=pl.col("date").dt.year())
    return keys["year"].drop_nulls().unique().sort().to_list() if "year" in keys else []


def _climatology_of(job: Job, climate_days: int | None) -> Climatology:
    """A job's tiles are cut for its own window, so it keeps that."""
    climatology, known = Climatology.of(climate_days=climate_days), job.facts.climate_days
    if known is not None and (climate_days is None or not job.is_table):
        if climate_days not in (None, known) and find_role(job.columns, "date"):
            raise TablevalError(
                f"The job's climate has climate_days={known}, but here it is {climate_days}. Give it to align only.",
                arguments=["climate_days"],
            )
        return Climatology(days=known)
    times = job.with_whole_climate().distinct(find_dimensions(job.columns, PERIOD_ROLES))
    return climatology.settled(read_keys(times, name_dimensions(times)))


def _categories_of(job: Job) -> Categories:
    """Terciles, unless `align(n_categories=)` made others."""
    if names := find_categories(job.columns):
        return Categories.equal(len(names))
    if OBS_CAT not in job.columns:
        return Categories.equal()
    # A point forecast has no probabilities yet, so only the observations can tell.
    observed = job.with_whole_climate().cases([OBS_CAT])
    highest = observed.select(pl.col(OBS_CAT).cast(pl.Int64, strict=False).max()).item()
    return Categories.equal(highest or 3)


def _percentile_of(job: Job, given: float | None) -> float | None:
    known = job.facts.percentile
    if given is None:
        return known
    check_percentile(given)
    if known not in (None, given):
        raise TablevalError(
            f"The job's event is for percentile {known:g}, but percentile= is {given:g}. Leave it out here.",
            arguments=["percentile"],
        )
    return given


def _check_columns(columns: list[str], method: str) -> None:
    if missing := [name for name in ("pred", "obs") if name not in columns]:
        raise TablevalError(
            f"Calibrating needs forecast and observed amounts, but there is no {show_list(missing)} among "
            f"{show_list(columns, 30)}. Pair the two with align(), or name them with f= and o=. "
            "Probabilities alone cannot be calibrated.",
            arguments=["f", "o"],
        )
    if not any(find_role(columns, role) for role in ("year", "date", "time")):
        raise TablevalError("Calibrating leaves years out, but the table has no column 'year' or 'date'. Add one.")
    if YEARS_LEFT_OUT in columns:
        raise TablevalError(
            "These forecasts are calibrated already. A second fit would see each year's observation through the other "
            "years' forecasts. Calibrate the raw forecasts."
        )
    if PRED_VARIANCE in columns and method not in _FITTING:
        raise TablevalError(
            f"The method {method!r} corrects members, but this forecast is a distribution. Use 'regression', or drop "
            "the column 'pred_variance' to correct its mean alone."
        )


@dataclass(frozen=True, eq=False)
class Calibration(Change):
    method: Method
    climatology: Climatology  # the cases that each fit learns from
    categories: Categories
    percentile: float | None
    kept: Sequence[str]  # the probabilities that stay as they were counted
    keep_raw: bool
    system: str | None
    wanted: Collection[str] | None = None  # the columns that a tile keeps, so that the others need not be made
    sums: pl.DataFrame | None = None  # for "ranks": the evidence of all places, where a tile has only some

    @property
    def needs(self) -> Collection[str]:
        raw = self._probabilities if self._needs_raw_probabilities else []
        return "pred", "obs", self.categories.outcome, PRED_VARIANCE, IN_HINDCAST, *raw

    @property
    def needs_survey(self) -> bool:
        return self.method == "ranks"

    def facts(self, before: Facts) -> Facts:
        facts = replace(before, changes=(*before.changes, f"calibrated by {self.method!r}"))
        return facts if self.keep_raw else replace(facts, derived={*before.derived, *self._replaced})

    def for_columns(self, columns: Collection[str]) -> "Calibration":
        return replace(self, wanted=columns)

    def source_to_read(self, source: CaseSource) -> CaseSource:
        is_counted = self.keep_raw or self.kept or self._needs_raw_probabilities
        return source if is_counted else source.uncounted()

    def dimensions_after(self, distinct: pl.DataFrame) -> pl.DataFrame:
        if not self.keep_raw or (self.system and self.system not in distinct):
            return distinct
        return pl.concat([self._named(distinct, RAW), self._named(distinct, CALIBRATED)])

    def survey(self, table: pl.DataFrame) -> pl.DataFrame:
        return CrossValidation(CaseTable.of(table).cases, self.climatology, self.categories).evidence()

    def surveyed(self, surveys: Sequence[pl.DataFrame]) -> "Calibration":
        return replace(self, sums=pl.concat(surveys).group_by(pl.exclude(SUMS)).sum())

    def apply(self, table: pl.DataFrame) -> tuple[pl.DataFrame, Counter[str]]:
        stale = [*self._replaced, *DISTRIBUTION, ENSEMBLE_SIZE]
        copies = [column(name).alias(raw_name(name)) for name in self._probabilities if name in table]
        raw = CaseTable.of(table.with_columns(copies), unread=stale)
        validation = CrossValidation(raw.cases, self.climatology, self.categories)
        raw = raw.with_column(as_column(raw_name("pred"), validation.mean))
        forecasts, counts = self._fitted(validation) if self.method in _FITTING else self._corrected(validation)
        forecasts.append(pl.Series(YEARS_LEFT_OUT, np.full(raw.cases.height, self.climatology.leave_out, np.int32)))
        calibrated = raw.with_forecasts(forecasts, stale)
        if self.keep_raw:
            return stack_rows(self._named(with_sizes(raw), RAW), self._named(calibrated, CALIBRATED)), counts
        return calibrated, counts

    def messages(self, counts: Counter[str]) -> Iterator[Step | Caution]:
        leave_out = self.climatology.leave_out
        text = Text("Calibrated {cases:cases} by the method {method!r}, each without its own year.")
        if leave_out > 1:
            text = Text(
                "Calibrated {cases:cases} by the method {method!r}, each without the {leave_out:years} centred on it."
            )
        yield Step(text, method=self.method, cases=counts["fitted"], leave_out=leave_out)
        if counts["fitted"] and self.percentile and self.method in _FITTING:
            text = Text(
                "Made the event's probability from the calibrated forecast, at percentile {percentile:g} of its own "
                "climate."
            )
            yield Step(text, percentile=self.percentile)
        if counts["unobserved"]:
            text = Text("There is no calibrated forecast for {cases:cases}, at places that have no observations.")
            yield (Step if counts["fitted"] else Caution)(text, cases=counts["unobserved"])
        if counts["short"]:
            text = Text(
                "There is no calibrated forecast for {cases:cases}, because fewer than {fewest} other years have both "
                "a forecast and an observation at that place and time of year. Give a longer hindcast."
            )
            yield Caution(text, cases=counts["short"], fewest=FEWEST_YEARS)
        if counts["flat"]:
            text = Text(
                "There is no calibrated forecast for {cases:cases}, because the members never vary in the other years, "
                "so they have no spread to scale. The method 'regression' gives the climatology there."
            )
            yield Caution(text, cases=counts["flat"])
        if counts["dry"]:
            text = Text(
                "The calibrated forecast has no tercile probabilities for {cases:cases}, where the other years are too "
                "dry for terciles (ties leave a category empty)."
            )
            yield Step(text, cases=counts["dry"])
        if abs(counts["higher"] - counts["lower"]) > _LEANING * max(counts["classed"], _CASES_TO_LEAN):
            yield Caution(TERCILES_OF_OTHER_YEARS)

    @property
    def _replaced(self) -> list[str]:
        return [name for name in (*self.categories.names, "probability") if name not in self.kept]

    @property
    def _outcomes(self) -> list[Categories]:
        """All that gets probabilities."""
        return [self.categories, Categories.beyond(self.percentile)] if self.percentile else [self.categories]

    @property
    def _probabilities(self) -> list[str]:
        return [name for categories in self._outcomes for name in categories.names]

    @property
    def _needs_raw_probabilities(self) -> bool:
        return any(self._wants(raw_name(name)) for name in self._probabilities)

    def _wants(self, name: str) -> bool:
        return self.wanted is None or name in self.wanted

    def _named(self, table: pl.DataFrame, kind: str) -> pl.DataFrame:
        if self.system is None:
            return table.with_columns(system=pl.lit(kind)) if table.width else pl.DataFrame({"system": [kind]})
        table = as_text(table, self.system)
        return table if kind == RAW else table.with_columns(column(self.system) + f" {kind}")

    def _fitted(self, validation: CrossValidation) -> tuple[list[pl.Series], Counter[str]]:
        """A row for each case, with probabilities from the correlation and from how unusual the forecast is."""
        marks = [pl.Series(ENSEMBLE_SIZE, np.full(validation.cases.height, np.inf))]
        if self.method == "regression":
            correlation = validation.correlation()
            found = validation.distribution()
        else:
            correlation, places = validation.shared_correlation(self.sums)
            found = {"pred": validation.median(correlation) if self._wants("pred") else validation.mean}
            marks.append(pl.Series(PLACES_POOLED, places.astype(np.int32)))
        for categories in self._outcomes:
            found |= validation.probabilities(categories, correlation)

        is_fitted = ~np.isnan(validation.anomaly)
        counts = _count_fits(validation, is_fitted, is_dry=~validation.has_categories)
        counts += _count_leans(validation, is_fitted)
        return [*(as_column(name, values) for name, values in found.items()), *marks], counts

    def _corrected(self, validation: CrossValidation) -> tuple[list[pl.Series], Counter[str]]:
        """The members, shifted and perhaps scaled. That moves their own climate with them, so the counts stand."""
        cases = validation.cases
        scale = validation.ratio_of_spreads() if self.method == "variance" else np.ones(cases.height)
        is_fitted = ~np.isnan(validation.mean + validation.years + scale)

        counted: dict[str, np.ndarray] = {}
        for categories in self._outcomes:
            if validation.members.shape[1] > 1 and categories.names[0] not in self.kept:
                counted |= validation.counted(categories)
        found = {name: read_amounts(cases, name) for name in self.kept if name in cases} | counted
        forecasts = [as_column(name, np.where(is_fitted, values, np.nan)) for name, values in found.items()]

        pred = cases["pred"]
        if pred.dtype == pl.Array:
            forecasts.append(size_column(np.where(is_fitted, validation.size, 0)))
            pred = pl.Series("pred", validation.corrected_members(scale), pred.dtype) if self._wants("pred") else pred
        else:
            pred = as_column("pred", validation.corrected_members(scale)[:, 0])
        is_dry = np.isnan(counted.get(self.categories.names[0], scale))
        return [*forecasts, pred], _count_fits(validation, is_fitted, is_dry)


def _count_fits(validation: CrossValidation, is_fitted: np.ndarray, is_dry: np.ndarray) -> Counter[str]:
    lacking, is_short = ~np.isnan(validation.mean) & ~is_fitted, np.isnan(validation.years)
    unobserved = lacking & ~validation.is_ever_observed() if lacking.any() else lacking  # such as the sea
    return _count(
        fitted=is_fitted,
        unobserved=unobserved,
        short=lacking & is_short & ~unobserved,
        flat=lacking & ~is_short,
        dry=is_fitted & is_dry,
    )


def _count_leans(validation: CrossValidation, is_fitted: np.ndarray) -> Counter[str]:
    """How often the observed category is higher or lower than the hindcast's own years would make it."""
    cases, categories = validation.cases, validation.categories
    if categories.outcome != "terc_cat" or not cases.schema.get("terc_cat", pl.Null()).is_numeric():
        return Counter()
    given = cases[categories.outcome].cast(pl.Float64).to_numpy()
    made = validation.observed_categories()
    classed = is_fitted & ~np.isnan(made) & np.isin(given, categories.codes)
    return _count(classed=classed, higher=classed & (given > made), lower=classed & (given < made))


def _count(**flags: np.ndarray) -> Counter[str]:
    return Counter({name: int(np.count_nonzero(flagged)) for name, flagged in flags.items()})
