"""Doubts about what a group pools: places or times of year of different climates, and several systems."""

import math
from dataclasses import replace

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.language import Language, Text
from tableval.core.log import Caution, emit, warn
from tableval.engine.calendar import fingerprint, resolve_calendar, series_keys
from tableval.engine.cases import Cases
from tableval.engine.ensembles import OBSERVED, Ensemble
from tableval.engine.notes import Notes, SeriesSums
from tableval.engine.plan import Forecast, Plan, Remedy
from tableval.engine.probabilities import SingleEvent
from tableval.model.columns import REPETITIONS, SYSTEMS
from tableval.model.job import Job

# A sample of this many cases for each root of their number holds some 70 pairs of one series for each year.
_SAMPLE_PER_ROOT, _LEAST_SAMPLE = 12, 8192
_LEAST_SHARE = 0.05  # of the variance; knowing the climates then gives a correlation above 0.2
_LEAST_DEVIATE, _CHANCE = 4, 0.001
_MOST_FREEDOM = 10  # neighbours share their weather, so many places count as few

_REMEDIES: dict[Remedy, Text] = {
    "anomalies": Text("For {what}, pass anomalies=True."),
    "local": Text('For {what}, pass clim="local".'),
    "by": Text(
        "For {what}, keep the places and times of year apart with by=, or use categories that each of them has "
        "equally often, such as its own terciles."
    ),
}
_THIS_TABLE = Text("this table or diagram")


class ClimatesPooled(Caution):
    remedies: tuple[tuple[Remedy, tuple[str, ...]], ...]  # each with the scores that it mends; a table has none
    text = Text(
        "The places or times of year that are pooled have different climates, so knowing only what is usual at each "
        "of them counts as skill."
    )

    def words(self, language: Language) -> str:
        table = language.say(_THIS_TABLE)
        advice = (language.say(_REMEDIES[remedy], what=", ".join(scores) or table) for remedy, scores in self.remedies)
        return " ".join([language.say(self.text), *advice])


_SYSTEMS_POOLED = Text(
    "The forecasts of several systems, told apart by {columns:list}, are pooled, so the result describes none of "
    "them. Add that to by=. If you mean to pool them, name {pooled:list} in pool=."
)


def note_pooling(cases: Cases, plan: Plan, forecast: Forecast) -> None:
    """Note what a sample of these cases shows. Where nothing in doubt is pooled, that costs nothing."""
    layout = cases.layout
    alike = (*layout.by, *layout.keys_in(["year", *SYSTEMS]))
    kinds = {score.kind for score in plan.sensitive if plan.forecasts[score.kind] == forecast}
    kinds = kinds if any(name not in alike for name in layout.keys) else set()
    if not (kinds or layout.unnamed_systems) or not cases.frame.height:
        return
    outcome = _outcome(forecast)
    sample = _sample(cases, outcome.meta.root_names())
    if layout.unnamed_systems:
        named = {"group": layout.by, "system": layout.unnamed_systems}
        marks = {name: fingerprint(sample.frame, layout.all_working(keys)) for name, keys in named.items()}
        cases.notes.add_systems(pl.DataFrame(marks))
    if kinds and (sums := _series_sums(sample, outcome)) is not None:
        cases.notes.series |= dict.fromkeys(kinds, SeriesSums(sums, sample.frame.height, cases.frame.height))


def check_pooling(plan: Plan, notes: Notes) -> None:
    layout = plan.layout
    if notes.systems is not None and notes.systems["group"].is_duplicated().any():
        pooled = tuple(name for name in layout.keys if name not in layout.by)
        warn(_SYSTEMS_POOLED, columns=tuple(layout.unnamed_systems), pooled=pooled)
    differing = {kind for kind, sums in notes.series.items() if _climates_differ(sums)}
    remedies = []
    for remedy in _REMEDIES:
        if flattered := [score for score in plan.sensitive if score.kind in differing and score.remedy == remedy]:
            remedies.append((remedy, tuple(score.name for score in flattered if score.name)))
    if remedies:
        emit(ClimatesPooled(tuple(remedies)))


def _sample(cases: Cases, values: list[str]) -> Cases:
    needed = {*cases.layout.all_working(cases.layout.keys), *values, "w"}
    frame = pl.DataFrame([values for values in cases.frame if values.name in needed])
    size = max(_LEAST_SAMPLE, int(_SAMPLE_PER_ROOT * math.sqrt(frame.height)))
    if size < frame.height:
        frame = frame[np.sort(np.random.default_rng(0).choice(frame.height, size, replace=False, shuffle=False))]
    return replace(
        cases, frame=frame.filter(pl.col("w") > 0) if "w" in frame.columns else frame, members=None, sizes=None
    )


def _outcome(forecast: Forecast) -> pl.Expr:
    """The observation as one number. For categories it is their index, which a desert's ties leave in the middle."""
    if isinstance(forecast, Ensemble):
        return OBSERVED
    if isinstance(forecast, SingleEvent):
        return forecast.events[0].e
    return pl.sum_horizontal(k * e for k, e in enumerate(forecast.e))


def _series_sums(sample: Cases, outcome: pl.Expr) -> pl.DataFrame | None:
    layout, stamps = sample.layout, sample.layout.keys_in(REPETITIONS)
    keys = pl.DataFrame([sample.frame[layout.working(name)].alias(name) for name in layout.keys])
    try:
        calendar = resolve_calendar(Job.of_table(keys), layout)
    except TablevalError:
        return None  # nothing tells the years apart, so nothing tells climate from weather
    frame, series = series_keys(sample, calendar)
    # Leads and systems repeat the same observations, and a group for each year still pools the same places.
    repeats = layout.all_working(layout.keys_in(SYSTEMS))
    group = [*repeats, *layout.all_working([name for name in layout.by if name not in stamps])]
    if set(stamps) - set(layout.keys_in(["year"])) <= set(layout.by):
        group += calendar.time_of_year
    rows = frame.select(
        group=fingerprint(frame, group),
        series=fingerprint(frame, [name for name in series.columns if name not in repeats]),
        count=pl.lit(1.0),
        total=outcome,
        squares=outcome**2,
    )
    return rows.group_by("group", "series").sum()


def _climates_differ(sums: SeriesSums) -> bool:
    """Whether the years of one series resemble each other by enough to matter, and by more than chance."""
    count, total, squares = pl.col("count"), pl.col("total"), pl.col("squares")
    mean = total.sum().over("group") / count.sum().over("group")
    departures = sums.table.filter(pl.len().over("group") > 1).with_columns(
        total=total - count * mean, squares=squares - 2 * mean * total + count * mean**2, size=squares
    )
    products, most, variance, size, others, distinct = departures.select(
        products=(total**2 - squares).sum(),  # of the departures of two cases of one series
        most=((count - 1) * squares).sum(),
        variance=(2 * squares**2 * (count - 1) / count).sum(),  # of `products`, by chance
        size=((count - 1) * pl.col("size")).sum(),
        others=(count * (count - 1)).sum() / count.sum(),
        distinct=pl.col("series").n_unique(),
    ).row(0)
    if not (most > 1e-12 * size and products > max(_LEAST_SHARE * most, _LEAST_DEVIATE * math.sqrt(variance))):
        return False
    from scipy.special import fdtri

    # The analysis of variance that the whole record would give.
    years, freedom = 1 + others * sums.cases / sums.sampled, min(distinct - 1, _MOST_FREEDOM)
    between, within = (1 + (years - 1) * products / most) / years, (freedom + 1) * (years - 1)
    return bool(between / freedom > fdtri(freedom, within, 1 - _CHANCE) * (1 - between) / within)
