"""Forecasts corrected by what their other years show."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias, overload

import numpy as np
import polars as pl

from tableval.core import grouping
from tableval.core.arguments import check_choice
from tableval.core.errors import TablevalError, show_list
from tableval.core.frames import Table
from tableval.core.language import Text
from tableval.core.log import Caution, Step
from tableval.core.public import public
from tableval.core.threads import in_threads
from tableval.core.tiles import Tiled
from tableval.model.categories import check_percentile, is_beyond, side_of
from tableval.model.keys import name_dimensions, present, read_keys, refuse_repeats
from tableval.prepare.alignment.derived.percentiles import EventDefined
from tableval.prepare.alignment.job import Alignment
from tableval.prepare.calibration.cases import (
    NAMING_ARGUMENTS,
    CaseTable,
    as_text,
    find_system,
    mean_and_size,
    open_aligned,
    read_members,
    size_column,
    stack,
    with_sizes,
)
from tableval.prepare.calibration.changed import Change
from tableval.prepare.calibration.fits import FEWEST_YEARS, Fits, Folds, evidence, probabilities_below, shrunk, usable
from tableval.prepare.climatology import block_thresholds, find_series, left_out_thresholds
from tableval.prepare.distributions import check_leave_out
from tableval.prepare.values import as_column, read_amounts
from tableval.schema.columns import (
    BEFORE_CALIBRATION,
    DISTRIBUTION,
    ENSEMBLE_SIZE,
    EVENT,
    PRED_VARIANCE,
    SPACE,
    SYSTEMS,
    TERCILES,
    YEARS_LEFT_OUT,
    column,
    find_role,
)

Method: TypeAlias = Literal["regression", "ranks", "variance", "bias"]
METHODS = ("regression", "ranks", "variance", "bias")
RAW, CALIBRATED = "raw", "calibrated"

_FITTING = ("regression", "ranks")  # the methods that make probabilities from a correlation
_PROBABILITIES = (*TERCILES, "probability")
_SUMS = ("places", "correlations", "squares", "noise")
_CACHED_CASES = 2**13
# The mean of terc_cat is 0 in the years of its terciles. At 0.25, one outer category has some 46% and the other 21%.
_LEANING, _CASES_TO_LEAN = 0.25, 20

TERCILES_OF_OTHER_YEARS = Text(
    "The observed categories in 'terc_cat' lean to one side of the terciles of the hindcast's years, for which the "
    "calibrated probabilities are made. Tercile scores count that against the forecast. Make the categories from "
    "the hindcast's years, with years= in align."
)


@overload
def calibrate(df: Tiled, method: Method = ..., leave_out: int = ..., **options: Any) -> Tiled: ...
@overload
def calibrate(df: Table, method: Method = ..., leave_out: int = ..., **options: Any) -> pl.DataFrame: ...
@public(NAMING_ARGUMENTS)  # type: ignore[misc]
def calibrate(
    df: Table,
    method: Method = "regression",
    leave_out: int = 1,
    *,
    keep_raw: bool = False,
    percentile: float | None = None,
    f: str | None = None,
    o: str | None = None,
    mem: str | None = None,
) -> pl.DataFrame | Tiled:
    """Correct each forecast with the other years of its place, time of year, lead time and system.

    No forecast sees its own observation, so the scores of the result are those to expect in new years. A case that
    has no observation is corrected with all years: `align(keep_unobserved=True)` keeps this year's forecast for that.
    Where fewer than ten years remain the forecast is null, with a warning.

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
            null where it is too dry for terciles.
        - `probability`: with a percentile, that of a value beyond it. Without one, any such column is dropped.
        - `ensemble_size`: the members that the probabilities were counted from, or infinity if they were fitted.
        - `years_left_out`: the value of `leave_out`. It tells the scores that the forecast is cross-validated.
        - `raw_pred`, `raw_below`, `raw_normal`, `raw_above`: the ensemble mean and any probabilities before the
            correction. The report tests these for information.

    Examples:
    >>> hindcast = pl.DataFrame({"year": range(2001, 2013), "pred": range(12), "obs": [*range(5, 16), None]})
    >>> calibrate(hindcast, "bias").select("year", "pred").row(-1)
    (2012, 16.0)
    """
    check_choice("method", method, METHODS)
    leave_out = check_leave_out(leave_out)
    if keep_raw not in (True, False):
        raise TablevalError(f"keep_raw= must be True or False, but is {keep_raw!r}.", arguments=["keep_raw"])
    source = open_aligned(df, f, o, mem)
    _check_columns(source.columns, method)
    percentile = _percentile_of(source, percentile)
    kept: list[str] = []
    if method not in _FITTING:
        kept += TERCILES if set(TERCILES) <= set(source.columns) else []
        kept += ["probability"] if percentile and {"probability", EVENT} <= set(source.columns) else []
    return Calibration(method, leave_out, keep_raw, find_system(source.columns), percentile, tuple(kept)).of(source)


def _percentile_of(source: pl.DataFrame | Tiled, given: float | None) -> float | None:
    steps = source.told if isinstance(source, Tiled) else ()
    known = next((event.percentile for event in steps if isinstance(event, EventDefined)), None)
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
    leave_out: int
    keep_raw: bool
    system: str | None
    percentile: float | None
    kept: tuple[str, ...]  # the probabilities that stay as they were counted
    wanted: Collection[str] | None = None  # the columns that a tile keeps, so that the others need not be made
    sums: pl.DataFrame | None = None  # for "ranks": the evidence of all places, where a tile has only some

    @property
    def needs(self) -> Collection[str]:
        return "pred", "obs", "terc_cat", PRED_VARIANCE, *(TERCILES if self._needs_raw_terciles else ())

    @property
    def needs_survey(self) -> bool:
        return self.method == "ranks"

    def derived(self, before: Collection[str]) -> Collection[str]:
        return before if self.keep_raw else {*before, *(set(_PROBABILITIES) - set(self.kept))}

    def for_columns(self, columns: Collection[str]) -> "Calibration":
        return replace(self, wanted=columns)

    def reading(self, source: Tiled) -> Tiled:
        is_counted = self.keep_raw or self.kept or self._needs_raw_terciles
        return source.uncounted() if isinstance(source, Alignment) and not is_counted else source

    def labels(self, distinct: pl.DataFrame) -> pl.DataFrame:
        if not self.keep_raw or (self.system and self.system not in distinct):
            return distinct
        return pl.concat([self._named(distinct, RAW), self._named(distinct, CALIBRATED)])

    def survey(self, table: pl.DataFrame) -> pl.DataFrame:
        return _Hindcast(CaseTable.of(table).cases, self.leave_out).evidence()

    def surveyed(self, surveys: Sequence[pl.DataFrame]) -> "Calibration":
        sums = pl.concat(surveys)
        return replace(self, sums=sums.group_by(pl.exclude(_SUMS)).sum())

    def apply(self, table: pl.DataFrame) -> tuple[pl.DataFrame, Counter[str]]:
        stale = {*_PROBABILITIES, *DISTRIBUTION, ENSEMBLE_SIZE} - set(self.kept)
        copies = [column(name).alias(BEFORE_CALIBRATION[name]) for name in TERCILES if name in table]
        raw = CaseTable.of(table.with_columns(copies), unread=stale)
        hindcast = _Hindcast(raw.cases, self.leave_out)
        raw = raw.with_column(as_column(BEFORE_CALIBRATION["pred"], hindcast.mean))
        forecasts, counts = self._fitted(hindcast) if self.method in _FITTING else self._corrected(hindcast)
        forecasts.append(pl.Series(YEARS_LEFT_OUT, np.full(raw.cases.height, self.leave_out, np.int32)))
        calibrated = raw.with_forecasts(forecasts, stale)
        if self.keep_raw:
            return stack(self._named(with_sizes(raw), RAW), self._named(calibrated, CALIBRATED)), counts
        return calibrated, counts

    def events(self, counts: Counter[str]) -> Iterator[Step | Caution]:
        text = Text("Calibrated {cases:cases} by the method {method!r}, each without its own year.")
        if self.leave_out > 1:
            text = Text(
                "Calibrated {cases:cases} by the method {method!r}, each without the {leave_out:years} centred on it."
            )
        yield Step(text, method=self.method, cases=counts["fitted"], leave_out=self.leave_out)
        if counts["fitted"] and self.percentile and self.method in _FITTING:
            text = Text(
                "Made the event's probability from the calibrated forecast, at percentile {percentile:g} of its own "
                "climate."
            )
            yield Step(text, percentile=self.percentile)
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
    def _needs_raw_terciles(self) -> bool:
        return any(self._wants(BEFORE_CALIBRATION[name]) for name in TERCILES)

    def _wants(self, name: str) -> bool:
        return self.wanted is None or name in self.wanted

    def _named(self, table: pl.DataFrame, kind: str) -> pl.DataFrame:
        if self.system is None:
            return table.with_columns(system=pl.lit(kind)) if table.width else pl.DataFrame({"system": [kind]})
        table = as_text(table, self.system)
        return table if kind == RAW else table.with_columns(column(self.system) + f" {kind}")

    def _fitted(self, hindcast: "_Hindcast") -> tuple[list[pl.Series], Counter[str]]:
        """A row for each case, with probabilities from the correlation and from how unusual the forecast is."""
        from scipy.special import ndtr

        (anomaly,) = hindcast.each(lambda fits: [fits.anomaly])
        if self.method == "regression":
            correlation = usable(*hindcast.each(lambda fits: [fits.correlation()]))
            found = dict(zip(("pred", *DISTRIBUTION), hindcast.each(Fits.regression), strict=True))
        else:
            correlation = usable(hindcast.shared_correlation(self.sums))
            found = {"pred": hindcast.mean}
            if self._wants("pred"):
                level = ndtr(correlation * anomaly)
                (found["pred"],) = hindcast.each(lambda fits, level: [fits.observed_quantile(level)], level)

        lower, upper = hindcast.terciles
        below, not_above = probabilities_below((1 / 3, 2 / 3), correlation, np.where(np.isnan(lower), np.nan, anomaly))
        found |= {"below": below, "normal": not_above - below, "above": 1 - not_above}
        if self.percentile:
            limit, _ = hindcast.thresholds(self.percentile)
            (below,) = probabilities_below([self.percentile / 100], correlation, anomaly)
            found["probability"] = np.where(np.isnan(limit), np.nan, below if self.percentile < 50 else 1 - below)

        is_fitted = ~np.isnan(anomaly)
        counts = hindcast.count(is_fitted, dry=is_fitted & np.isnan(lower))
        forecasts = [as_column(name, values) for name, values in found.items()]
        sizes = pl.Series(ENSEMBLE_SIZE, np.full(len(anomaly), np.inf))
        return [*forecasts, sizes], counts + hindcast.count_leans(is_fitted, lower, upper)

    def _corrected(self, hindcast: "_Hindcast") -> tuple[list[pl.Series], Counter[str]]:
        """The members, shifted and perhaps scaled. That moves their own climate with them, so the counts stand."""
        cases, members = hindcast.cases, hindcast.members
        x_mean, y_mean = hindcast.each(lambda fits: [fits.x_mean, fits.y_mean])
        scale = np.ones(cases.height)
        if self.method == "variance":
            spreads = hindcast.size, _scatter(members, hindcast.mean)
            (scale,) = hindcast.each(lambda fits, size, scatter: [fits.ratio_of_spreads(size, scatter)], *spreads)
        is_fitted = ~np.isnan(hindcast.mean + x_mean * scale)

        found = {name: read_amounts(cases, name) for name in self.kept if name in cases}
        is_dry = np.zeros(cases.height, bool)
        if members.shape[1] > 1 and "below" not in self.kept:
            below, above = hindcast.counted(None)
            found |= {"below": below, "normal": np.maximum(1 - below - above, 0), "above": above}
            is_dry = is_fitted & np.isnan(below)
        if members.shape[1] > 1 and self.percentile and "probability" not in self.kept:
            found["probability"] = hindcast.counted(self.percentile)[side_of(self.percentile) > 0]
        forecasts = [as_column(name, np.where(is_fitted, values, np.nan)) for name, values in found.items()]

        pred = cases["pred"]
        if self._wants("pred"):
            corrected = members - x_mean[:, None]
            corrected *= scale[:, None]
            corrected += y_mean[:, None]
            is_ensemble = pred.dtype == pl.Array
            pred = pl.Series("pred", corrected, pred.dtype) if is_ensemble else as_column("pred", corrected[:, 0])
        sizes = [size_column(np.where(is_fitted, hindcast.size, 0))] if pred.dtype == pl.Array else []
        return [*forecasts, pred, *sizes], hindcast.count(is_fitted, dry=is_dry)


class _Hindcast:
    """A table's cases as blocks of years by series, each with its fits. Results have a value for each case."""

    def __init__(self, cases: pl.DataFrame, leave_out: int) -> None:
        self.cases, self.leave_out = cases, leave_out
        self.members, self.observed = read_members(cases), read_amounts(cases, "obs")
        self.mean, self.size = mean_and_size(self.members)
        self.years, grid = _arrange(cases)
        step = max(1, _CACHED_CASES // max(len(self.years), 1))
        folds = Folds.leaving_out(self.years, leave_out)
        blocks = [grid[:, start : start + step] for start in range(0, grid.shape[1], step)]
        self._blocks = [(rows, Fits(_at(self.mean, rows), _at(self.observed, rows), folds)) for rows in blocks]

    def each(self, work: Callable[..., Sequence[np.ndarray]], *of_cases: np.ndarray) -> list[np.ndarray]:
        """The results of `work`, which gets a block's fits and its part of these arrays."""
        parts = in_threads(lambda block: work(block[1], *(_at(values, block[0]) for values in of_cases)), self._blocks)
        results = [np.empty(self.cases.height + 1) for _ in parts[0]]  # the last value takes the gaps
        for (rows, _), part in zip(self._blocks, parts, strict=True):
            for result, values in zip(results, part, strict=True):
                result[rows] = values
        return [result[: self.cases.height] for result in results]

    @cached_property
    def terciles(self) -> list[np.ndarray]:
        return self.thresholds(None)

    def thresholds(self, percentile: float | None) -> list[np.ndarray]:
        """The observed ones of each fit. They reveal the year left out, so they only find deserts and leans."""

        def find(fits: Fits) -> list[np.ndarray]:
            found = left_out_thresholds(
                fits.y, self.years, self.leave_out, reference=fits.paired, percentile=percentile
            )
            return [found.lower, found.upper]

        return self.each(find)

    def counted(self, percentile: float | None) -> list[np.ndarray]:
        """The shares of members below and above the terciles, or the percentile, of their own climate."""

        def count(fits: Fits, members: np.ndarray, size: np.ndarray) -> list[np.ndarray]:
            members = members.transpose(0, 2, 1)
            limits = block_thresholds(np.where(fits.paired[:, None], members, np.nan), 0.0, percentile)
            size = np.where((size > 0) & ~np.isnan(limits.lower), size, np.nan)
            return [is_beyond(members, *side).sum(axis=1) / size for side in ((limits.lower, -1), (limits.upper, 1))]

        return self.each(count, self.members, self.size)

    def evidence(self) -> pl.DataFrame:
        """What the places that have terciles say of the skill, as sums for each year, time of year, lead and system."""
        correlation = np.where(np.isnan(self.terciles[0] + self.mean), np.nan, self._rank_correlation)
        group, labels = self._maps
        terms = evidence(correlation, *self.each(lambda fits: [fits.n]))
        sums = [
            pl.Series(name, np.bincount(group, term, labels.height)) for name, term in zip(_SUMS, terms, strict=True)
        ]
        return labels.with_columns(sums)

    def shared_correlation(self, sums: pl.DataFrame | None) -> np.ndarray:
        """`sums` is the `evidence` of all places, if these cases have only some of them."""
        group, labels = self._maps
        if sums is None:
            sums = self.evidence()
        else:
            sums = labels.join(sums, labels.columns, "left", nulls_equal=True, maintain_order="left")
        return shrunk(self._rank_correlation, sums.select(_SUMS).to_numpy().T[:, group])

    def count(self, is_fitted: np.ndarray, dry: np.ndarray) -> Counter[str]:
        lacking = ~np.isnan(self.mean) & ~is_fitted
        is_short = np.isnan(*self.each(lambda fits: [fits.n]))
        return _count(fitted=is_fitted, short=lacking & is_short, flat=lacking & ~is_short, dry=dry)

    def count_leans(self, is_fitted: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Counter[str]:
        """How often `terc_cat` is higher or lower than the terciles of the fit would make it."""
        if not self.cases.schema.get("terc_cat", pl.Null()).is_numeric():
            return Counter()
        given = self.cases["terc_cat"].cast(pl.Float64).to_numpy()
        made = is_beyond(self.observed, upper).astype(int) - is_beyond(self.observed, lower, -1)
        classed = is_fitted & ~np.isnan(lower + self.observed) & (np.abs(given) <= 1)
        return _count(classed=classed, higher=classed & (given > made), lower=classed & (given < made))

    @cached_property
    def _rank_correlation(self) -> np.ndarray:
        return self.each(lambda fits: [fits.rank_correlation()])[0]

    @cached_property
    def _maps(self) -> tuple[np.ndarray, pl.DataFrame]:
        """A number that the cases share which differ only in their place, and the labels of each number."""
        names = [name for role, name in name_dimensions(self.cases).items() if role not in SPACE]
        labels = pl.DataFrame([self.cases[name] for name in names])
        group, first = grouping.number_groups(labels, labels.height) if labels.height else (np.zeros(0, int),) * 2
        return group, labels[first]


def _arrange(cases: pl.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The years, and a block of years by series with the row of each case, or -1."""
    if cases.is_empty():
        return np.zeros(1, int), np.full((1, 1), -1)  # one gap, which still gives each result its type
    keys = read_keys(cases, name_dimensions(cases))
    keys, roles = find_series(keys, present(keys, (*SYSTEMS, "time")))
    if "year" not in keys or keys["year"].has_nulls():
        raise TablevalError(
            "Calibrating leaves years out, but some rows have no year. Give each a year, or a date such as 2020-10-01, "
            "or drop those rows."
        )
    series, leaders = grouping.number_groups(keys.select(roles), keys.height)
    year, firsts = grouping.number_groups(keys.select("year"), keys.height)
    grid = np.full((len(firsts), len(leaders)), -1)
    grid[year, series] = np.arange(keys.height)
    if np.count_nonzero(grid >= 0) < keys.height:
        refuse_repeats(cases.drop("pred"), keys, [*roles, "year"])
    return keys["year"].to_numpy()[firsts].astype(int), grid


def _at(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The values of these cases, with NaN where the row is -1."""
    held = rows >= 0
    if held.all():
        return values[rows]
    block = np.full((*rows.shape, *values.shape[1:]), np.nan)
    block[held] = values[rows[held]]
    return block


def _scatter(members: np.ndarray, mean: np.ndarray) -> np.ndarray:
    distances = members - mean[:, None]
    distances[np.isnan(distances)] = 0
    return np.einsum("ij,ij->i", distances, distances)


def _count(**flags: np.ndarray) -> Counter[str]:
    return Counter({name: int(np.count_nonzero(flagged)) for name, flagged in flags.items()})
