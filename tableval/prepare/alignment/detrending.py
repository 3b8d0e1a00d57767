"""Each side's own linear trend, taken out of its amounts."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np

from tableval.core.errors import TablevalError
from tableval.core.language import Text
from tableval.core.log import log_step, warn
from tableval.model.climatology import FEWEST_YEARS, Climatology, NoClimatology, SampleBlock, Samples, Timeline
from tableval.model.columns import TERCILES, numbered_columns, role_of
from tableval.model.cube import Cube, Variable, read_slots
from tableval.model.time_of_year import DAYS_IN_YEAR
from tableval.prepare.alignment.pairs import Pairs
from tableval.prepare.alignment.reference_years import Series
from tableval.prepare.alignment.variables import SIDES, Contents


def made_with_trend(columns: Collection[str]) -> list[str]:
    """The probabilities and categories among these columns."""
    named = [name for name in columns if role_of(name) in (*TERCILES, "probability", "terc_cat")]
    return [*named, *numbered_columns(columns)]


def detrend_pairs(pairs: Pairs, contents: Contents, climate_days: int | None) -> Pairs:
    """Both trends are fitted on the years that are paired, and each side keeps its mean over those years."""
    if len(contents.amounts) < len(SIDES) or contents.named_categories:
        raise TablevalError(
            "detrend=True needs amounts on both sides: no trend can be taken out of probabilities or categories. "
            "Leave it out, and use signal_test(detrend=True) to ask whether the forecasts know more than the trend.",
            arguments=["detrend"],
        )
    climatology = Climatology(days=climate_days).settled(pairs.cases.keys)
    try:
        ours, theirs = Series.of(pairs.cases, climatology), Series.of(pairs.observed.layers, climatology)
    except NoClimatology:
        raise _too_short() from None
    paired = (pairs.partner_layer >= 0) & ours.usable & theirs.usable[pairs.partner_layer]
    years = ours.timeline.years_of(paired)
    if len(years) < FEWEST_YEARS or not theirs.timeline.has_years:
        raise _too_short()
    if dropped := made_with_trend([*pairs.forecast.variables, *pairs.observed.variables]):
        text = Text(
            "No trend can be taken out of {columns:list}, so detrend=True does not use them. Categories are made again "
            "from the amounts. Drop those columns to confirm this."
        )
        warn(text, columns=dropped)
    text = Text(
        "Took each side's own linear trend over {years:span} out of its amounts, for each place and time of year."
    )
    log_step(text, years=years)
    layers = pairs.observed.every_layer
    forecast = _Trend(climatology, ours.timeline, pairs.members, paired)
    observed = _Trend(climatology, theirs.timeline, layers[:, None], np.isin(layers, pairs.partner_layer[paired]))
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
class _Trend:
    """That of one side. Each case's is fitted on the cases of its climate."""

    climatology: Climatology
    timeline: Timeline
    members: np.ndarray  # a row of layers for each case
    fitted: np.ndarray  # the cases that the trend is fitted on

    def detrended(self, cube: Cube, name: str) -> Cube:
        cube.require_amounts(name)
        case, filled = np.full(cube.layers.height, -1), self.members >= 0
        case[self.members[filled]] = np.nonzero(filled)[0]
        variable, dropped = cube.variables[name], made_with_trend(cube.variables)
        kept = {other: cube.variables[other] for other in cube.variables if other not in dropped}
        kept[name] = variable.computed(partial(self._read, variable, case))
        return replace(cube, variables=kept, columns=[other for other in cube.columns if other not in dropped])

    def _read(self, variable: Variable, case: np.ndarray, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
        """All years of a series are read with any of them. A tile asks for all of them anyway."""
        asked = self.timeline.take(case[layers])
        fitted = np.flatnonzero(self.fitted & np.isin(self.timeline.series, asked.series))
        slots, record = self.members[fitted], self.timeline.take(fitted)
        needed = np.union1d(layers, slots[slots >= 0])
        block = variable.read(needed, places)
        members = read_slots(lambda rows, _: block[np.searchsorted(needed, rows)], slots, places)

        samples = self.climatology.samples(record, cases=asked)
        centre, slope = _fit(samples, _times(record), members, variable.noise)
        trend = slope[samples.of_case] * (_times(asked)[:, None] - centre[samples.of_case])
        return block[np.searchsorted(needed, layers)] - trend


def _times(timeline: Timeline) -> np.ndarray:
    return timeline.year + timeline.day / DAYS_IN_YEAR


def _fit(samples: Samples, times: np.ndarray, members: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean time and the slope of the ensemble mean, as samples by places, from cases by members by places."""
    sizes = np.count_nonzero(~np.isnan(members), axis=1)
    means = np.nansum(members, axis=1, dtype=np.float64) / np.where(sizes > 0, sizes, np.nan)
    dated = np.where(sizes > 0, times[:, None], np.nan)
    centre, level = samples.means(dated), samples.means(means)
    slope = np.full(centre.shape, np.nan)

    def fill(block: SampleBlock) -> None:
        time = block.read(dated) - centre[block.samples, None]
        anomaly = block.read(means) - level[block.samples, None]
        with np.errstate(invalid="ignore", divide="ignore"):
            slope[block.samples] = np.nansum(time * anomaly, axis=1) / np.nansum(time**2, axis=1)

    samples.for_blocks(fill, members.shape[2])
    # A desert has no terciles. A slope would order its dry years by date on both sides, which looks like skill.
    lowest = samples.quantiles(members, [Fraction(0), Fraction(1, 3)], noise, FEWEST_YEARS)
    slope[(lowest == 0).all(axis=0)] = 0
    slope[np.isnan(lowest[0])] = np.nan
    return centre, slope
