"""What a changing climate adds to the skill: a trend that both sides share, or a reference period that is past."""

import math
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from scipy.special import stdtr

from tableval.core.errors import TablevalError
from tableval.core.language import Text
from tableval.core.log import collecting
from tableval.diagnostics import tendency_table
from tableval.inference.draws import ENOUGH_OCCASIONS, Floats
from tableval.model.climatology import FEWEST_YEARS
from tableval.model.columns import DIMENSIONS, ENSEMBLE_SIZE, LEADS, MODELS, OBS_CAT, column
from tableval.model.tolerance import SCORE_NOISE
from tableval.prepare.alignment.alignment import Alignment
from tableval.prepare.trends import without_trend
from tableval.report.cases import Cases
from tableval.report.forecasts import Forecasts, rows_of
from tableval.report.judging import resample
from tableval.report.language import Row, say, sentences
from tableval.report.measures import Measure
from tableval.report.members import without_bias

_SHUFFLES, _BY_CHANCE = 999, 0.02
_NOTICEABLE_CORRELATION, _NOTICEABLE_SKILL = 0.02, 0.01
_SHIFT_BY_CHANCE = 0.01


@dataclass(frozen=True)
class SharedTrend:
    """The correlations are those of each place and time of year, averaged."""

    correlation: float
    correlation_without: float


def find_trend(cases: Cases, system: Row) -> SharedTrend | None:
    """The trend of this system's cases, if both sides have it."""
    amounts = cases.amounts.only(system) if cases.amounts else None
    forecasts = amounts if amounts and amounts.n_cases else cases.main.only(system)
    if not forecasts.n_cases:
        return None
    values = cases.yearly_values(forecasts.before_calibration).filter(pl.len().over("g") >= ENOUGH_OCCASIONS)
    if values.is_empty():
        return None
    series = values["g"].rank("dense").to_numpy() - 1
    years, year = values["year"].unique().sort().to_numpy(), values["year"].rank("dense").to_numpy() - 1

    def standardised(name: str) -> Floats:
        block = np.full((series.max() + 1, len(years)), np.nan)
        block[series, year] = values[name].to_numpy()
        centred = np.nan_to_num(block - np.nanmean(block, axis=1, keepdims=True))
        return _of_length_one(centred, np.nanmax(np.abs(block)))

    forecast, observed, time = map(standardised, ("forecast", "observed", "year"))
    weights = np.bincount(series, values["weight"].to_numpy()) * (forecast.any(axis=1) & observed.any(axis=1))
    if not weights.any():
        return None
    weights = weights / weights.sum()
    if not _is_shared((forecast * weights[:, None]).T @ observed, years):
        return None

    def detrended(side: Floats) -> Floats:
        return _of_length_one(side - time * (side * time).sum(axis=1, keepdims=True), 1)

    def correlation(first: Floats, second: Floats) -> float:
        return float(weights @ (first * second).sum(axis=1))

    return SharedTrend(correlation(forecast, observed), correlation(detrended(forecast), detrended(observed)))


def _of_length_one(block: Floats, size: float) -> Floats:
    """Rows that hold only the rounding noise of values of this size become 0."""
    lengths = np.linalg.norm(block, axis=1, keepdims=True)
    return block / np.where(lengths > SCORE_NOISE * size, lengths, np.inf)


def _is_shared(products: Floats, years: Floats) -> bool:
    """Whether the two sides agree more along the true order of the years than along shuffled orders.

    Both sides are shuffled alike, so that skill alone, which makes them agree along any order, is no trend.
    """
    time = (years - years.mean()) / np.linalg.norm(years - years.mean())
    shuffled = np.random.default_rng(0).permuted(np.tile(time, (_SHUFFLES, 1)), axis=1)
    shared, by_chance = time @ products @ time, ((shuffled @ products) * shuffled).sum(axis=1)
    return bool(shared - by_chance.mean() > _NOTICEABLE_CORRELATION and (by_chance >= shared).mean() < _BY_CHANCE)


def say_trend(trend: SharedTrend, skill: float, without: Row | None, follows: bool | None) -> str:
    """`follows` is whether they follow the years beyond the trend, or None where the test cannot be trusted."""
    scores = Text("The correlation at a place averages {both:number} with the trend, and {rest:number} without it.")
    if without and without["lower"] is not None:
        scores = Text(
            "The skill score is {skill:number} with the trend, and {estimate:number} without it (interval "
            "{score:interval})."
        )
    meanings = {
        True: Text("Beyond the trend, the forecasts followed the changes from year to year."),
        False: Text(
            "As far as this record shows, the forecasts had only the trend, and could not tell the years apart."
        ),
        None: Text(
            "The trend is too strong to be taken fully out of probabilities, so it is not clear whether the forecasts "
            "know more than the trend, and dots on the maps may be false."
        ),
    }
    return sentences(
        Text("The forecasts and the observations share a trend over the years."),
        scores,
        meanings[follows],
        both=trend.correlation,
        rest=trend.correlation_without,
        skill=skill,
        estimate=without and without["estimate"],
        score=without,
    )


def skill_without_trend(cases: Cases, primary: Measure, system: Row) -> Row | None:
    """None unless the score can be made from the amounts alone: an issued probability cannot be detrended."""
    is_of_members = cases.is_counted and cases.has_equal_categories and cases.members > 1
    if cases.is_calibrated or primary.name == "pcc" or not (primary.is_of_amounts or is_of_members):
        return None
    with collecting():  # the same cases have given their cautions
        if not cases.setting.job.is_table and cases.members > 1:
            forecasts = _counted_anew(cases, system) if is_of_members else None
        else:
            forecasts = _aligned_anew(cases, primary, system)
        if forecasts is None or not forecasts.n_cases:
            return None
        detrended = replace(cases, **{primary.source: forecasts})  # type: ignore[arg-type]
        row = resample(detrended, [primary], []).row(0, named=True)
    return None if row["estimate"] is None else row


def _counted_anew(cases: Cases, system: Row) -> Forecasts | None:
    """A job's members are not kept, so this takes a second reading of the shortest lead."""
    job, setting = cases.setting.job, cases.setting
    if not isinstance(job.source, Alignment) or cases.amounts is None:
        return None
    wanted = rows_of(cases.main.labels, system).select(cases.present((*MODELS, *LEADS))).unique()
    given_names = {role: name for name, role in setting.naming.dimensions.items()}
    job = without_trend(job)
    if wanted.width:
        job = job.only(wanted.rename(given_names, strict=False))
    table = job.cases([*cases.categories, "terc_cat", OBS_CAT, ENSEMBLE_SIZE, setting.weights or ""])
    return cases.amounts.with_pairs("category", table.rename(setting.naming.dimensions, strict=False))


def _aligned_anew(cases: Cases, primary: Measure, system: Row) -> Forecasts | None:
    amounts, weights = cases.amounts, cases.setting.weights
    if amounts is None or amounts.keys:
        return None
    pairs = amounts.only(system).as_pairs().collect()
    try:
        table = without_trend(pairs.drop(weights or [], strict=False), cases.reference_years)
    except TablevalError:
        return None
    if weights in pairs.columns:
        shared = [name for name in DIMENSIONS if name in pairs.columns and name in table.columns]
        given = pairs.select(*shared, column(str(weights))).unique(shared)
        table = table.join(given.cast({name: table.schema[name] for name in shared}), on=shared)
    forecasts = amounts.with_pairs(primary.forecasts(cases).kind, table)
    return without_bias(forecasts)[0] if primary.is_of_amounts else forecasts


def say_constant_odds(cases: Cases, primary: Measure, system: Row) -> str:
    """Only where the verified years are not the reference years, and their climate differs enough to matter."""
    if primary.name != "rpss" or not cases.is_yearly or cases.is_local:
        return ""
    forecasts, years, reference = cases.main.only(system), cases.scored_years(system), cases.reference_years
    if len(years) < FEWEST_YEARS:
        return ""
    usual = np.array(forecasts.scored.climatology(cases.clim))
    is_later = reference is not None and years[-1] > max(reference)
    if not is_later and not (len(years) >= ENOUGH_OCCASIONS and _has_shifted(cases, forecasts, usual)):
        return ""
    frequencies = dict(tendency_table(**forecasts.arguments()).select("category", "observed_frequency").rows())
    seen = np.cumsum([frequencies[name] for name in cases.categories])
    gain = ((seen - usual.cumsum()) ** 2).sum()
    skill = float(gain / (gain + (seen * (1 - seen)).sum()))
    if skill < _NOTICEABLE_SKILL:
        return ""
    odds = [say(Text("{p:percent} {name:category}"), p=p, name=name) for name, p in frequencies.items()]
    text = Text(
        "These years differed from the reference period: giving {odds:listing} every time, as the categories turned "
        "out, would have scored {skill:number} without telling one year from another."
    )
    return say(text, odds=odds, skill=skill)


def _has_shifted(cases: Cases, forecasts: Forecasts, usual: Floats) -> bool:
    """Student's test of each year's mean category against that of the climatology."""
    mean = (pl.col("observed") * pl.col("weight")).sum() / pl.col("weight").sum()
    means = cases.yearly_values(forecasts).group_by("year").agg(mean)["observed"].to_numpy()
    shifts = means - usual @ np.arange(len(usual))
    error = max(shifts.std(ddof=1) / math.sqrt(len(shifts)), 1e-9)
    return bool(2 * stdtr(len(shifts) - 1, -abs(shifts.mean()) / error) < _SHIFT_BY_CHANCE)
