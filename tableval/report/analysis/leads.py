"""Skill for each lead, target period and area, and the systems compared lead by lead."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import polars as pl

from tableval.core.log import collecting
from tableval.report.analysis.comparing import Comparison, compare_systems, find_baseline, gather_comparisons
from tableval.report.analysis.judging import judge, resample
from tableval.report.analysis.measures import Measure, brief_measures, with_correlation
from tableval.report.cases.all_leads import AllLeads
from tableval.report.cases.hindcast import LEAD, Hindcast
from tableval.schema.columns import REPETITIONS, TIME_OF_YEAR
from tableval.scores import evaluate

_PERIODS_FOR_A_HEATMAP = 3
_MOST_AREAS = 100
_MOST_PLACE_SCORES = 150_000  # more would not fit into the page


@dataclass(frozen=True)
class Breakdown:
    by: list[str]
    measures: list[Measure]
    rows: pl.DataFrame  # as from `measure`, with the systems before `by`


@dataclass(frozen=True)
class Outlook:
    """Each part is None where the data has nothing to tell apart."""

    leads: Breakdown | None
    cells: Breakdown | None  # by target period and lead
    area_cells: Breakdown | None  # the same for each area
    places: pl.DataFrame | None  # the first score alone, for each place, period and lead
    comparison: Comparison | None


def find_outlook(
    record: AllLeads, measures: Sequence[Measure], choose: Callable[[Hindcast], list[Measure]], has_trend: bool
) -> Outlook:
    """`choose` gives the same `measures` for other cases. All leads are judged together, as many chances of luck."""
    nearest, when, systems = record.nearest, [*record.periods, *record.leads], record.nearest.systems
    brief, first = brief_measures(nearest, measures), with_correlation(measures[:1], measures)
    correlation = [each for each in measures if each.name == "pcc" and each not in first]
    wanted: dict[str, tuple[list[str], list[Measure]]] = {}
    if record.periods:
        wanted["cells"] = when, brief if record.has_one_start or not record.leads else first + correlation
    if record.leads and not record.has_one_start:
        wanted["leads"] = record.leads, brief
    if _has_areas(record):
        wanted["area_cells"] = [*nearest.by, *when], first
    baseline = find_baseline(nearest)
    has_places = nearest.has_map and bool(when) and _has_room_for_places(record)
    found: dict[str, list[pl.DataFrame]] = defaultdict(list)
    places, comparisons = [], []

    def score(part: Hindcast) -> None:
        own = {each.key: each for each in choose(part)}
        for name, (by, chosen) in wanted.items():
            ours = [own[each.key] for each in chosen if each.key in own and own[each.key].forecasts.count_cases()]
            with collecting():  # the scores of the nearest lead have told what there is to doubt
                found[name] += [resample(part, ours, [*systems, *by], informed=True, detrend=has_trend)] if ours else []
        if not (primary := own.get(measures[0].key)) or not primary.forecasts.count_cases():
            return
        if has_places:
            places.append(_score_places(primary, [*systems, *nearest.places, *when]))
        if baseline:
            comparisons.append(compare_systems(part, list(own.values()), baseline, [*systems, *record.leads]))

    if wanted or baseline:
        record.for_each_lead(score)
    judged = {
        name: Breakdown(by, chosen, judge(nearest, found[name], chosen, [*systems, *by]))
        for name, (by, chosen) in wanted.items()
    }
    return Outlook(
        judged.get("cells" if record.has_one_start else "leads"),
        judged.get("cells"),
        judged.get("area_cells"),
        pl.concat(places) if places else None,
        gather_comparisons(comparisons),
    )


def _has_areas(record: AllLeads) -> bool:
    by, table = record.nearest.by, record.nearest.main.table
    if len(by) != 1 or by[0] in (*TIME_OF_YEAR, *REPETITIONS) or not 1 < table[by[0]].n_unique() <= _MOST_AREAS:
        return False
    return bool(record.leads or (record.periods and record.cells.n_unique(record.periods) >= _PERIODS_FOR_A_HEATMAP))


def _has_room_for_places(record: AllLeads) -> bool:
    return record.nearest.main.table.n_unique(record.nearest.places) * record.cells.height <= _MOST_PLACE_SCORES


def _score_places(measure: Measure, by: list[str]) -> pl.DataFrame:
    with collecting():
        scores = evaluate(scores=measure.name, **measure.forecasts.arguments(by), **measure.taken(measure.options))
    return scores.select(*by, pl.col(measure.result).round(3).alias(measure.key))


def at_shortest_leads(cells: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """For each of these groups, its rows at the shortest lead that it has."""
    if LEAD not in cells.columns:
        return cells
    rank = pl.col(LEAD) if cells.schema[LEAD].is_numeric() else pl.col(LEAD).cast(pl.String)
    return cells.filter(rank.eq_missing(rank.min().over(list(keys)) if keys else rank.min()))
