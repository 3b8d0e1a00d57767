"""Whether forecasts carry information, which is a weaker claim than that they beat climatology."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from tableval.core.arguments import as_list
from tableval.core.log import collecting
from tableval.inference.signal import TrendBendsProbabilities, signal_test
from tableval.report.cases.hindcast import ForecastTable, Hindcast, Row, rows_of
from tableval.schema.columns import DISTRIBUTION, YEARS_LEFT_OUT, raw_name

FALSE_DISCOVERY_RATE = 0.1


def before_calibration(forecasts: ForecastTable) -> ForecastTable:
    """The same cases as they were forecast. A fit to the other years adds no information, and hides some."""
    if YEARS_LEFT_OUT not in forecasts.table.columns or raw_name("pred") not in forecasts.table.columns:
        return forecasts
    table, names = forecasts.table.drop(*DISTRIBUTION, YEARS_LEFT_OUT, strict=False), as_list(forecasts.scored.f)
    if all(raw_name(name) in table.columns for name in names):
        return replace(forecasts, table=table.with_columns(table[raw_name(name)].alias(name) for name in names))
    # It had no such probabilities.
    table = table.with_columns(pred=raw_name("pred"))
    named = {"f": "pred", "o": "obs", "mem": forecasts.named.get("mem"), "weights": forecasts.named.get("weights")}
    return replace(forecasts, kind="ensemble", table=table, named=named)


def find_information(
    forecasts: ForecastTable, by: Sequence[str], detrend: bool = False, fdr: float = FALSE_DISCOVERY_RATE
) -> pl.DataFrame:
    """A row per group, as from `signal_test`. `is_bent` says that what it finds may be the rest of a strong trend."""
    with collecting() as events:  # the scores of the same cases have told what else there is to doubt
        rows = signal_test(**before_calibration(forecasts).arguments(by), detrend=detrend, fdr=fdr)
    return rows.with_columns(is_bent=any(isinstance(event, TrendBendsProbabilities) for event in events))


def find_field_information(
    hindcast: Hindcast, forecasts: ForecastTable, by: Sequence[str], detrend: bool = False
) -> pl.DataFrame:
    """For a claim in a sentence. The test looks one way only, so it gets one tail of the report's level."""
    return find_information(forecasts, by, detrend, (1 - hindcast.request.level) / 2)


def is_shown(information: pl.DataFrame, group: Row) -> bool:
    return bool(rows_of(information, group)["significant"].any())
