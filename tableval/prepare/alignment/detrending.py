"""Each side's own linear trend, taken out of its amounts."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tableval.core.errors import TablevalError
from tableval.core.language import Text
from tableval.core.log import log_step, warn
from tableval.model.climatology import FEWEST_YEARS, NoClimatology
from tableval.model.cube import Cube, Variable, read_slots
from tableval.prepare.alignment.derived.reference_years import Record
from tableval.prepare.alignment.pairs import Pairs
from tableval.prepare.alignment.variables import SIDES, Variables
from tableval.schema.columns import TERCILES
from tableval.schema.tolerance import ZERO_AT_A_PLACE

MADE_WITH_TREND = (*TERCILES, "probability", "terc_cat")
_TRENDS_REMOVED = Text(
    "Took each side's own linear trend over {years:span} out of its amounts, for each place and time of year."
)
_TRENDED_COLUMNS_DROPPED = Text(
    "No trend can be taken out of {columns:list}, so detrend=True does not use them. Terciles are made again from "
    "the amounts. Drop those columns to confirm this."
)


def detrend_pairs(pairs: Pairs, variables: Variables) -> Pairs:
    """Both trends are fitted on the years that are paired, and each side keeps its mean over those years."""
    if len(variables.amounts) < len(SIDES) or variables.own_categories:
        raise TablevalError(
            "detrend=True needs amounts on both sides: no trend can be taken out of probabilities or categories. "
            "Leave it out, and use signal_test(detrend=True) to ask whether the forecasts know more than the trend.",
            arguments=["detrend"],
        )
    paired = pairs.partner_layer >= 0
    try:
        ours, theirs = Record.of(pairs.cases, None), Record.of(pairs.observed.layers, None)
    except NoClimatology:
        raise _too_short() from None
    paired &= ours.complete & theirs.complete[pairs.partner_layer]
    years = np.unique(ours.year[paired]).tolist()
    if len(years) < FEWEST_YEARS or not (ours.has_years and theirs.has_years):
        raise _too_short()
    if dropped := [name for name in MADE_WITH_TREND if name in (*pairs.forecast.variables, *pairs.observed.variables)]:
        warn(_TRENDED_COLUMNS_DROPPED, columns=dropped)
    log_step(_TRENDS_REMOVED, years=years)
    layers = pairs.observed.every_layer
    forecast = _Series(ours, pairs.members, paired)
    observed = _Series(theirs, layers[:, None], np.isin(layers, pairs.partner_layer[paired]))
    return replace(
        pairs, forecast=forecast.detrended(pairs.forecast, "pred"), observed=observed.detrended(pairs.observed, "obs")
    )


def _too_short() -> TablevalError:
    return TablevalError(
        f"detrend=True needs at least {FEWEST_YEARS} years that have both a forecast and an observation. "
        "Give the whole hindcast with its years, or leave it out.",
        arguments=["detrend"],
    )


@dataclass(frozen=True)
class _Series:
    record: Record
    members: np.ndarray  # a row of layers for each case
    fitted: np.ndarray  # the cases that the trend is fitted on

    def detrended(self, cube: Cube, name: str) -> Cube:
        cube.require_amounts(name)
        case, filled = np.full(cube.layers.height, -1), self.members >= 0
        case[self.members[filled]] = np.nonzero(filled)[0]
        variable = cube.variables[name]
        kept = {other: own for other, own in cube.variables.items() if other not in MADE_WITH_TREND}
        kept[name] = variable.computed(partial(self._read, variable, case))
        return replace(cube, variables=kept, columns=[own for own in cube.columns if own not in MADE_WITH_TREND])

    def _read(self, variable: Variable, case: np.ndarray, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
        """All years of a series are read with any of them. A tile asks for all of them anyway."""
        series = self.record.series[case[layers]]
        fitted = np.flatnonzero(self.fitted & np.isin(self.record.series, series))
        slots = self.members[fitted]
        needed = np.union1d(layers, slots[slots >= 0])
        block = variable.read(needed, places)
        values = block[np.searchsorted(needed, layers)].astype(np.float64)
        for one in np.unique(series):
            cases, own = fitted[self.record.series[fitted] == one], np.flatnonzero(series == one)
            record = read_slots(lambda rows, _: block[np.searchsorted(needed, rows)], self.members[cases], places)
            centre, slope = _fit(self.record.year[cases], record, variable.noise)
            values[own] -= slope * (self.record.year[case[layers[own]], None] - centre)
        return values


def _fit(years: np.ndarray, members: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean year and the slope of the ensemble mean at each place, from years by members by places."""
    sizes = np.count_nonzero(~np.isnan(members), axis=1)
    has = sizes > 0
    count = has.sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        means = np.nansum(members, axis=1, dtype=np.float64) / np.maximum(sizes, 1)
        centre = years @ has / count
        times = (years[:, None] - centre) * has
        slope = (times * (means - means.sum(axis=0) / count)).sum(axis=0) / (times**2).sum(axis=0)
    # A desert has no terciles. A slope would order its dry years by date on both sides, which looks like skill.
    least, most = (pick.reduce(members, axis=(0, 1), initial=np.nan) for pick in (np.fmin, np.fmax))
    zero = np.maximum(noise, ZERO_AT_A_PLACE * np.abs(most))
    dry = np.count_nonzero(np.abs(members) <= zero, axis=(0, 1)) > np.ceil((sizes.sum(axis=0) - 1) / 3)
    return centre, np.where(count < FEWEST_YEARS, np.nan, np.where(dry & (least >= -zero), 0, slope))
