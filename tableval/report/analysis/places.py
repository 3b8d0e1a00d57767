"""The findings behind one map: each place's scores, and where the forecasts carry information."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import polars as pl

from tableval.report.analysis.findings import Findings
from tableval.report.analysis.information import find_field_information, find_information, is_shown
from tableval.report.analysis.judging import BETTER, SHORT, joined, measure
from tableval.report.analysis.measures import Measure, choose_measures, with_correlation
from tableval.report.cases.hindcast import ForecastTable, Row, is_row_of, rows_of


@dataclass(frozen=True)
class Field:
    """`places` has a row each, with `better` than climatology and, where it was tested, `informative`."""

    measure: Measure
    places: pl.DataFrame
    is_informative: bool | None  # as a whole; None where there was no test
    is_detrended: bool


def find_fields(findings: Findings, mapped: Sequence[Measure], group: Row) -> list[Field]:
    """A field for each of these measures that has cases in the group, which is a system, a period and a lead."""
    hindcast, measures = findings.hindcast, findings.measures
    if rows_of(hindcast.main.table, group).is_empty():
        hindcast = findings.record.part(is_row_of([group], findings.record.cells))
        measures = choose_measures(hindcast, findings.n_resampled, findings.units_differ)
        mapped = [each for each in measures if each.key in [own.key for own in mapped]]
    needed = with_correlation(mapped, measures)
    tables = {id(each.forecasts): each.forecasts.only(group) for each in needed}
    tables = {key: forecasts for key, forecasts in tables.items() if forecasts.count_cases()}
    own = [replace(each, forecasts=tables[id(each.forecasts)]) for each in needed if id(each.forecasts) in tables]
    if not own:
        return []
    scores, detrend = measure(hindcast, own, hindcast.places, rough=False), findings.trend_of(group) is not None

    def test(forecasts: ForecastTable) -> tuple[pl.DataFrame, bool]:
        # A strong trend bends probabilities towards 0 and 1, which no straight line takes out. Amounts stay straight.
        # A bias that is taken from the other years goes against each year's observation, and would hide information.
        is_raw = detrend or any(each.is_corrected and each.forecasts is forecasts for each in own)
        amounts = hindcast.amounts.only(group) if is_raw and hindcast.amounts else None
        forecasts = amounts if amounts and amounts.count_cases() else forecasts
        places = find_information(forecasts, hindcast.places, detrend)
        whole = find_field_information(hindcast, forecasts, [], detrend)
        return places.select(*hindcast.places, informative="significant"), is_shown(whole, {})

    tested = {id(each.forecasts) for each in mapped} & set(tables) if findings.information is not None else set()
    tests, fields = {key: test(tables[key]) for key in tested}, []
    for each in mapped:
        rows = scores.filter(score=each.key).with_columns(better=pl.col("judgement") == BETTER)
        information, whole = tests.get(id(each.forecasts), (None, None))
        if information is not None:
            informative = pl.col("informative").fill_null(False) & pl.col("judgement").ne_missing(SHORT)
            rows = joined(rows, information, hindcast.places).with_columns(informative)
        if rows["estimate"].count():
            fields.append(Field(each, rows, whole, detrend))
    return fields
