"""Ensembles to probabilities."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Literal, TypeAlias

import numpy as np
import polars as pl

from tableval.core.arguments import check_choice
from tableval.core.errors import TablevalError, show_list, show_row
from tableval.core.frames import Table
from tableval.core.language import Text
from tableval.core.log import Step, emit, warn
from tableval.core.public import public
from tableval.engine.cases import as_numbers
from tableval.io.sources import load
from tableval.model.categories import CATEGORY_ARGUMENTS, Categories, Thresholds
from tableval.model.climatology import CLIMATE_ARGUMENTS, Climatology
from tableval.model.columns import (
    DISTRIBUTION,
    ENSEMBLE_SIZE,
    EVENT,
    OBS_CAT,
    PRED_VARIANCE,
    SHARED_ARGUMENTS,
    find_distribution,
    require_column,
    role_of,
)
from tableval.model.keys import (
    case_roles,
    groups_in_order,
    name_dimensions,
    place_roles,
    present,
    read_keys,
    refuse_repeats,
)
from tableval.prepare.distributions import probability_below, require_possible
from tableval.prepare.terciles import PERCENTILE_LACKING, by_case, find_thresholds, warn_of_gaps
from tableval.prepare.values import as_column, choose_value, one_per_group, read_amounts, size_column

Method: TypeAlias = Literal["count", "normal"]

_ABOVE = Categories.beyond(50)  # for any threshold that is to be exceeded
_ARGUMENTS = {
    "f": "The column of forecast amounts. Needed only where the table has several columns of numbers.",
    "method": '`"count"` gives the share of the members that are present. `"normal"` fits a normal distribution to '
    "them, and needs two.",
}


@public(SHARED_ARGUMENTS, CLIMATE_ARGUMENTS, CATEGORY_ARGUMENTS, _ARGUMENTS)
def tfc_from_efc(
    df: Table,
    *,
    f: str | None = None,
    mem: str | None = None,
    method: Method = "count",
    years: Iterable[int] | None = None,
    leave_one_out: bool = False,
    climate_days: int | None = None,
    n_categories: int = 3,
) -> pl.DataFrame:
    """Turn an ensemble into tercile probabilities: a row per case, with `below`, `normal` and `above`.

    The thresholds come from the model's own climatology: all its members in the reference years, for each place, time
    of year, system and lead. Where the model has no terciles the probabilities are null, with a warning.

    Returns:
        The dimensions, the columns that have one value per case (such as the observation), `below`, `normal` and
        `above` as fractions, and `ensemble_size`: the members that have a value, which `fair=True` needs.

    Examples:
    >>> ensemble = pl.DataFrame({"year": [1, 1, 2, 2, 3, 3], "member": [1, 2] * 3, "rain": [1, 3, 2, 5, 4, 6]})
    >>> tfc_from_efc(ensemble).rows()
    [(1, 0.5, 0.5, 0.0, 2), (2, 0.5, 0.0, 0.5, 2), (3, 0.0, 0.5, 0.5, 2)]
    """
    check_choice("method", method, ("count", "normal"))
    categories, climatology = Categories.equal(n_categories), Climatology.of(years, climate_days, leave_one_out)
    ensemble = Ensemble.of(load(df), f, mem)
    if ensemble.is_distribution.any():
        raise TablevalError(
            "Forecasts with a 'pred_variance' are distributions, whose probabilities are taken at the observed "
            "terciles. Use align(forecast, observed), which makes them."
        )
    thresholds = find_thresholds(ensemble.keys, ensemble.members, categories, climatology)
    lacking = ensemble.without_thresholds(thresholds)
    warn_of_gaps(ensemble.value, categories, ensemble.keys[lacking], thresholds.few[lacking, 0])
    probabilities = ensemble.probabilities(categories, thresholds.limits, method)
    return pl.DataFrame([*ensemble.case_columns(categories.names), *probabilities, ensemble.size_column])


@public(SHARED_ARGUMENTS, _ARGUMENTS)
def exceedance_probability(
    df: Table, threshold: float | str, *, f: str | None = None, mem: str | None = None, method: Method = "count"
) -> pl.DataFrame:
    """Turn an ensemble into the `probability` that the value is above `threshold`: a row per case.

    For a distribution with `pred_variance` the probability is exact, whatever `method` is, and `ensemble_size` is
    infinite.

    Args:
        threshold: A number, or a column with one value per case.

    Returns:
        The dimensions, the columns that have one value per case (such as the observation), `probability` as a
        fraction, and `ensemble_size`: the members that have a value, which `fair=True` needs. The `event` of
        `align(percentile=)` is dropped with its old `probability`.

    Examples:
    >>> ensemble = pl.DataFrame({"year": 2020, "member": [1, 2, 3, 4], "pred": [5, 20, 30, 90], "obs": 42})
    >>> exceedance_probability(ensemble, 20).to_dicts()
    [{'year': 2020, 'obs': 42, 'probability': 0.5, 'ensemble_size': 4}]
    """
    check_choice("method", method, ("count", "normal"))
    frame = load(df)
    if isinstance(threshold, str):
        name = require_column(frame.columns, threshold, "threshold")
        ensemble = Ensemble.of(frame, f, mem, other=name)
        limit = read_amounts(ensemble.per_case(name).to_frame(), name)
    elif isinstance(threshold, Real) and math.isfinite(threshold):
        ensemble = Ensemble.of(frame, f, mem)
        limit = np.full(ensemble.keys.height, float(threshold))
    else:
        raise TablevalError(
            f"threshold= takes a number or a column's name, but got {threshold!r}.", arguments=["threshold"]
        )
    (probability,) = ensemble.probabilities(_ABOVE, limit[None, :, None], method)
    # An outcome that belonged to the probability which is replaced would be scored against the new one.
    is_stale = "probability" in frame and frame.schema.get(EVENT) == pl.Boolean
    kept = [values for values in ensemble.case_columns(["probability"]) if not (is_stale and values.name == EVENT)]
    return pl.DataFrame([*kept, probability, ensemble.size_column])


class ProbabilityCounted(Step):
    percentile: float
    text = Text(
        "The probability is the share of members beyond percentile {percentile:g} of the forecast's own record."
    )


def percentile_probability(
    frame: pl.DataFrame, percentile: float, f: str | None, mem: str | None, years: list[int] | None
) -> pl.DataFrame:
    """A row per case, with the `probability` of lying beyond a percentile of the ensemble's own climate."""
    categories = Categories.beyond(percentile)
    ensemble = Ensemble.of(frame, f, mem)
    if ensemble.is_distribution.any():
        raise TablevalError(
            "A distribution needs the observed percentile. Use align(percentile=), which finds it.",
            arguments=["percentile"],
        )
    emit(ProbabilityCounted(percentile))
    thresholds = find_thresholds(ensemble.keys, ensemble.members, categories, Climatology(years))
    lacking = ensemble.keys[ensemble.without_thresholds(thresholds)]
    if lacking.height:
        places = place_roles(lacking)
        warn(PERCENTILE_LACKING, cases=lacking.height, places=lacking.n_unique(places) if places else 1)
    probabilities = ensemble.probabilities(categories, thresholds.limits, "count")
    return pl.DataFrame([*ensemble.case_columns(categories.names), *probabilities, ensemble.size_column])


@dataclass(frozen=True)
class Ensemble:
    """A table with a row for each member, as cases."""

    frame: pl.DataFrame
    names: dict[str, str]  # the columns of the dimensions and the member, by role
    value: str  # the column of amounts
    case: np.ndarray  # of each row
    # Of each case.
    keys: pl.DataFrame
    members: np.ndarray  # see `by_case`
    size: np.ndarray  # how many members have a value
    variance: np.ndarray  # NaN unless its one member is the centre of a distribution
    dof: np.ndarray

    @classmethod
    def of(cls, frame: pl.DataFrame, f: str | None, mem: str | None, other: str | None = None) -> "Ensemble":
        member = None if mem is None else require_column(frame.columns, mem, "mem")
        candidates = pl.DataFrame([values for values in frame if values.name not in (member, other)])
        value = choose_value(candidates, f, "pred", "f")
        names = name_dimensions(candidates, [value]) | ({} if member is None else {"member": member})
        stated = find_distribution(candidates.columns, value)
        if "member" not in names and not stated[0]:
            raise TablevalError(
                f"Probabilities need an ensemble, but there is no member column among {show_list(frame.columns, 30)}. "
                "Name it with mem=.",
                arguments=["mem"],
            )
        keys = read_keys(frame, names)
        case, first = groups_in_order(keys, case_roles(keys))
        refuse_repeats(frame, keys.with_columns(case=case), ["case", *present(keys, ["member"])])
        amounts = read_amounts(frame, value)
        size = np.bincount(case[~np.isnan(amounts)], minlength=len(first))
        variance, dof = np.full((2, len(first)), np.nan)
        for role, name, of_cases in zip(DISTRIBUTION, stated, (variance, dof), strict=True):
            if name:
                values = (
                    read_amounts(frame, name) if role == PRED_VARIANCE else as_numbers(frame[name], name).to_numpy()
                )
                require_possible(role, values, lambda row: frame.row(row, named=True))
                np.fmax.at(of_cases, case, values)
        if (both := np.flatnonzero((size > 1) & ~np.isnan(variance))).size:
            raise TablevalError(
                "A forecast has both several members and a variance: "
                f"{show_row(frame.row(int(first[both[0]]), named=True))}. "
                f"Give a distribution one row, with its centre. To use the members, drop the column {stated[0]!r}."
            )
        return cls(frame, names, value, case, keys[first], by_case(amounts, case, len(first)), size, variance, dof)

    @property
    def is_distribution(self) -> np.ndarray:
        return (self.size == 1) & ~np.isnan(self.variance)

    @property
    def size_column(self) -> pl.Series:
        return size_column(self.size, self.is_distribution if self.is_distribution.any() else None)

    def without_thresholds(self, thresholds: Thresholds) -> np.ndarray:
        """The cases that have members, and no thresholds to count them against."""
        return np.flatnonzero(~thresholds.exist[:, 0] & (self.size > 0))

    def probabilities(self, categories: Categories, limits: np.ndarray, method: Method) -> list[pl.Series]:
        """A column for each category. `limits` are levels by cases by one place."""
        shares = {name: share[:, 0] for name, share in categories.count(self.members, limits).items()}

        def fit(cases: np.ndarray, centre: np.ndarray, variance: np.ndarray, dof: np.ndarray | float) -> None:
            outside = [
                probability_below(-side * limit[cases, 0], -side * centre, variance, dof)
                for limit, side in zip(limits, categories.sides, strict=True)
            ]
            for name, share in categories.share_out(outside).items():
                shares[name][cases] = share

        if method == "normal" or "member" not in self.names:
            # One member has no spread to fit, and a centre whose variance is missing is no certain forecast.
            for share in shares.values():
                share[self.size < 2] = np.nan
        if method == "normal":
            several = np.flatnonzero(self.size > 1)
            members = self.members[several, :, 0]
            mean, variance = np.nanmean(members, axis=1), np.nanvar(members, axis=1, ddof=1)
            differ = np.sqrt(variance) > 1e-13 * np.abs(mean)  # identical members stay counted
            fit(several[differ], mean[differ], variance[differ], np.nan)
        if (exact := self.is_distribution).any():
            fit(exact, np.nansum(self.members[exact], axis=(1, 2)), self.variance[exact], self.dof[exact])
        return [as_column(name, share) for name, share in shares.items()]

    def per_case(self, name: str) -> pl.Series:
        values, others = one_per_group(self.frame, name, self.case, self.keys.height)
        if len(others):
            row = int(others[0])
            raise TablevalError(
                f"The members of one case differ in {name!r}: it is {show_list([values[int(self.case[row])]])} for "
                f"one, but another has {show_row(self.frame.row(row, named=True))}. Give each case one value."
            )
        return values

    def case_columns(self, replaced_roles: Sequence[str]) -> list[pl.Series]:
        kept = []
        for name in self.frame.columns:
            if (
                name in (self.value, self.names.get("member"))
                or name.casefold() == ENSEMBLE_SIZE
                or (role_of(name) or name) in (*replaced_roles, *DISTRIBUTION)
            ):
                continue
            if role_of(name) in ("obs", "terc_cat") or name == OBS_CAT:
                kept.append(self.per_case(name))
                continue
            values, others = one_per_group(self.frame, name, self.case, self.keys.height)
            if name in self.names.values() or not len(others):
                kept.append(values)
        return kept
