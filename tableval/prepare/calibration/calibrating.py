"""Forecasts corrected by what their other years show."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias, overload

import numpy as np
import polars as pl

from tableval.core import grouping
from tableval.core.arguments import check_choice, check_count
from tableval.core.errors import TablevalError, show_list
from tableval.core.frames import Table
from tableval.core.log import Caution, Step
from tableval.core.public import public
from tableval.core.threads import in_threads
from tableval.core.tiles import Tiled
from tableval.model.categories import check_percentile, is_beyond, side_of
from tableval.model.keys import name_dimensions, present, read_keys, refuse_repeats
from tableval.prepare.alignment.derived.percentiles import EventDefined
from tableval.prepare.alignment.job import Alignment
from tableval.prepare.calibration import events
from tableval.prepare.calibration.cases import (
    CaseTable,
    as_text,
    mean_and_size,
    read_members,
    size_column,
    stack,
    with_sizes,
)
from tableval.prepare.calibration.changed import Change
from tableval.prepare.calibration.fits import FEWEST_YEARS, Fits
from tableval.prepare.calibration.opening import NAMING_ARGUMENTS, find_system, open_aligned
from tableval.prepare.climatology import find_series, left_out_thresholds
from tableval.prepare.distributions import tercile_probabilities
from tableval.prepare.values import as_column, read_amounts
from tableval.schema.columns import (
    DISTRIBUTION,
    ENSEMBLE_SIZE,
    PRED_VARIANCE,
    SYSTEMS,
    TERCILES,
    YEARS_LEFT_OUT,
    column,
    find_role,
)

Method: TypeAlias = Literal["regression", "variance", "bias"]
METHODS = ("regression", "variance", "bias")
RAW, CALIBRATED = "raw", "calibrated"

_STALE = (*TERCILES, "probability", *DISTRIBUTION, ENSEMBLE_SIZE, YEARS_LEFT_OUT)
_CACHED_CASES = 2**13
# The mean of terc_cat is 0 in the years of its terciles. At 0.25, one outer category has some 46% and the other 21%.
_LEANING, _CASES_TO_LEAN = 0.25, 20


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
    `signal_test` from the raw forecasts.

    Args:
        method: `"bias"` shifts the members so that their mean is the observed one. `"variance"` also scales them to
            the observed standard deviation. `"regression"` predicts the observation from the ensemble mean, with a
            Student distribution of errors. Only that one mends overconfidence, and gives a point forecast
            probabilities.
        leave_out: How many years are left out of each fit, centred on the case: 1, 3, 5 and so on. Take more than 1
            where a year resembles the next.
        keep_raw: `True` keeps the uncorrected forecasts too, for `compare`. The two are the systems `"raw"` and
            `"calibrated"`. A system that has a name, such as `"ecmwf"`, is joined by `"ecmwf calibrated"`.
        percentile: For a table from `align(percentile=)`, the same number, so that its `probability` is made again.
            A job knows its own.

    Returns:
        A table for a table, and a job for a job. `"regression"` gives a row for each case, and the other methods keep
        the members. The observations and `terc_cat` stay as they were, and so does `event`.

        - `pred`: the corrected members, or the centre of the distribution.
        - `pred_variance`, `pred_dof`: for `"regression"`, the distribution's squared scale and degrees of freedom.
        - `below`, `normal`, `above`: the probabilities, against the observed terciles of the years in the fit. They
            are null where those are too dry for terciles.
        - `probability`: with a percentile, that of a value beyond the observed percentile of the years in the fit.
            Without one, any such column is dropped.
        - `ensemble_size`: the members that the probabilities were counted from, or infinity for a distribution.
        - `years_left_out`: the value of `leave_out`. It tells the scores that the forecast is cross-validated.

    Examples:
    >>> hindcast = pl.DataFrame({"year": range(2001, 2013), "pred": range(12), "obs": [*range(5, 16), None]})
    >>> calibrate(hindcast, "bias").select("year", "pred").row(-1)
    (2012, 16.0)
    """
    check_choice("method", method, METHODS)
    if (leave_out := check_count("leave_out", leave_out)) % 2 == 0:
        raise TablevalError(
            f"leave_out= must be odd, so that the years left out are centred on the case, but is {leave_out}.",
            arguments=["leave_out"],
        )
    if keep_raw not in (True, False):
        raise TablevalError(f"keep_raw= must be True or False, but is {keep_raw!r}.", arguments=["keep_raw"])
    source = open_aligned(df, f, o, mem)
    _check_columns(source.columns, method)
    percentile = _percentile_of(source, percentile)
    if isinstance(source, Alignment) and not keep_raw:
        source = source.uncounted()
    return Calibration(method, min(leave_out, 9999), keep_raw, find_system(source.columns), percentile).of(source)


def _percentile_of(source: pl.DataFrame | Tiled, given: float | None) -> float | None:
    told = source.told if isinstance(source, Tiled) else ()
    own = next((event.percentile for event in told if isinstance(event, EventDefined)), None)
    if given is None:
        return own
    check_percentile(given)
    if own not in (None, given):
        raise TablevalError(
            f"The job's event is for percentile {own:g}, but percentile= is {given:g}. Leave it out here.",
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
    if PRED_VARIANCE in columns and method != "regression":
        raise TablevalError(
            f"The method {method!r} corrects members, but this forecast is a distribution. Use 'regression', or drop "
            "the column 'pred_variance' to correct its mean alone."
        )


@dataclass(frozen=True)
class Calibration(Change):
    method: Method
    leave_out: int
    keep_raw: bool
    system: str | None
    percentile: float | None
    stores_members: bool = True  # if not, `pred` is left uncorrected, for a tile that drops it

    @property
    def needs(self) -> Collection[str]:
        return "pred", "obs", "terc_cat", PRED_VARIANCE

    def derived(self, before: Collection[str]) -> Collection[str]:
        return before if self.keep_raw else {*before, *TERCILES, "probability"}

    def for_columns(self, columns: Collection[str]) -> "Calibration":
        return replace(self, stores_members="pred" in columns)

    def labels(self, distinct: pl.DataFrame) -> pl.DataFrame:
        if not self.keep_raw or (self.system and self.system not in distinct):
            return distinct
        return pl.concat([self._named(distinct, RAW), self._named(distinct, CALIBRATED)])

    def apply(self, table: pl.DataFrame) -> tuple[pl.DataFrame, Counter[str]]:
        raw = CaseTable.of(table, unread=_STALE)
        forecasts, counts = self._forecasts(raw.cases)
        calibrated = raw.with_forecasts(forecasts, _STALE)
        if self.keep_raw:
            return stack(self._named(with_sizes(raw), RAW), self._named(calibrated, CALIBRATED)), counts
        return calibrated, counts

    def events(self, counts: Counter[str]) -> Iterator[Step | Caution]:
        yield events.Calibrated(self.method, counts["fitted"], self.leave_out)
        if counts["probable"] and self.percentile:
            yield events.EventCalibrated(self.percentile)
        if counts["short"]:
            yield events.TooFewYearsToFit(counts["short"], FEWEST_YEARS)
        if counts["flat"]:
            yield events.NoSpreadToScale(counts["flat"])
        if counts["dry"]:
            yield events.TooDryToCalibrate(counts["dry"])
        if abs(counts["higher"] - counts["lower"]) > _LEANING * max(counts["classed"], _CASES_TO_LEAN):
            yield events.TercilesOfOtherYears()

    def _named(self, table: pl.DataFrame, kind: str) -> pl.DataFrame:
        if self.system is None:
            return table.with_columns(system=pl.lit(kind)) if table.width else pl.DataFrame({"system": [kind]})
        table = as_text(table, self.system)
        return table if kind == RAW else table.with_columns(column(self.system) + f" {kind}")

    def _forecasts(self, cases: pl.DataFrame) -> tuple[list[pl.Series], Counter[str]]:
        members, observed = read_members(cases), read_amounts(cases, "obs")
        years, grid = _arrange(cases)
        is_distribution, is_ensemble = self.method == "regression", members.shape[1] > 1
        names = ["pred", *DISTRIBUTION, *TERCILES] if is_distribution else [*TERCILES] * is_ensemble
        percentile = self.percentile if names else None
        names += ["probability"] * bool(percentile)
        out = {name: np.full(cases.height, np.nan) for name in names}
        stores = not is_distribution and (self.stores_members or not is_ensemble)
        corrected, sizes = np.empty(members.shape if stores else (0, 0)), np.zeros(cases.height, np.int32)
        seen = cases["terc_cat"] if cases.schema.get("terc_cat", pl.Null()).is_numeric() else None
        categories = np.full(cases.height, np.nan) if seen is None else seen.cast(pl.Float64).to_numpy()

        def correct(part: np.ndarray) -> Counter[str]:
            """`part` has the case of each year and series, or -1."""
            held = part >= 0
            rows = part[held]

            def as_block(values: np.ndarray) -> np.ndarray:
                block = np.full(part.shape, np.nan)
                block[held] = values
                return block

            own = members[rows]
            mean, size = mean_and_size(own)
            fits = Fits(as_block(mean), as_block(observed[rows]), years, self.leave_out)
            limits = left_out_thresholds(fits.y, years, self.leave_out, reference=fits.paired)
            lower, upper = limits.lower[held], limits.upper[held]
            if is_distribution:
                centre, variance, dof = (values[held] for values in fits.regression())
                fitted = ~np.isnan(centre)
                found = [centre, variance, np.where(fitted, dof, np.nan)]
                found += tercile_probabilities(lower, upper, centre, variance, dof)
            else:
                x_mean, y_mean = (values[held, None] for values in fits.means)
                scale: np.ndarray | float = 1.0
                if self.method == "variance":
                    scale = fits.ratio_of_spreads(as_block(size), as_block(_scatter(own, mean)))[held, None]
                own -= x_mean
                own *= scale
                own += y_mean
                if stores:
                    corrected[rows] = own
                sizes[rows] = size = np.where(np.isnan(x_mean * scale)[:, 0], 0, size)
                fitted, found = size > 0, _counted_terciles(own, size, lower, upper) if is_ensemble else []
            if percentile:
                beyond = left_out_thresholds(
                    fits.y, years, self.leave_out, reference=fits.paired, percentile=percentile
                )
                limit = beyond.lower[held]
                if is_distribution:
                    below, _, above = tercile_probabilities(limit, limit, centre, variance, dof)
                else:
                    below, _, above = _counted_terciles(own, size, limit, limit)
                found.append(below if side_of(percentile) < 0 else above)
            for name, values in zip(names, found, strict=True):
                out[name][rows] = values
            lacking, short = ~np.isnan(mean) & ~fitted, np.isnan(fits.n[held])
            classed = fitted & ~np.isnan(lower + observed[rows]) & (np.abs(categories[rows]) <= 1) & bool(names)
            category = is_beyond(observed[rows], upper).astype(int) - is_beyond(observed[rows], lower, -1)
            flags = {"fitted": fitted, "short": lacking & short, "flat": lacking & ~short, "classed": classed}
            flags |= {
                "higher": classed & (categories[rows] > category),
                "lower": classed & (categories[rows] < category),
            }
            flags["probable"] = fitted & bool(percentile)
            flags["dry"] = fitted & np.isnan(lower) & bool(names)
            return Counter({name: int(np.count_nonzero(flagged)) for name, flagged in flags.items()})

        step = max(1, _CACHED_CASES // max(len(years), 1))
        counts = in_threads(correct, [grid[:, start : start + step] for start in range(0, grid.shape[1], step)])
        forecasts = [as_column(name, values) for name, values in out.items()]
        if is_distribution:
            forecasts.append(pl.Series(ENSEMBLE_SIZE, np.full(cases.height, np.inf)))
        elif cases.schema["pred"] == pl.Array:
            pred = pl.Series("pred", corrected, cases.schema["pred"]) if stores else cases["pred"]
            forecasts += [pred, size_column(sizes)]
        else:
            forecasts.append(as_column("pred", corrected[:, 0]))
        forecasts.append(pl.Series(YEARS_LEFT_OUT, np.full(cases.height, self.leave_out, np.int32)))
        return forecasts, sum(counts, Counter())


def _arrange(cases: pl.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The years, and a block of years by series with the row of each case, or -1."""
    if cases.is_empty():
        return np.zeros(0, int), np.zeros((0, 0), int)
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


def _scatter(members: np.ndarray, mean: np.ndarray) -> np.ndarray:
    distances = members - mean[:, None]
    distances[np.isnan(distances)] = 0
    return np.einsum("ij,ij->i", distances, distances)


def _counted_terciles(members: np.ndarray, size: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> list[np.ndarray]:
    by_member = np.ascontiguousarray(members.T)  # NumPy is slow along short rows
    below, above = (is_beyond(by_member, *side).sum(axis=0, dtype=np.int32) for side in ((lower, -1), (upper, 1)))
    divisor = np.where((size > 0) & ~np.isnan(lower), size, np.nan)
    return [below / divisor, (size - below - above) / divisor, above / divisor]
