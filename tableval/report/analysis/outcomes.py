"""What was forecast beside what happened, with no claim about skill."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from tableval.diagnostics import tendency_table
from tableval.engine.plan import Kind
from tableval.report.cases.hindcast import ForecastTable, Hindcast, Row
from tableval.scores import evaluate


@dataclass(frozen=True)
class Outcome:
    kind: Kind
    scores: Row
    shares: Sequence[Row]  # as from `tendency_table`; none for amounts


def score_outcomes(hindcast: Hindcast, forecasts: ForecastTable) -> pl.DataFrame:
    """For each system, the scores that mean something for a single season."""
    arguments = forecasts.arguments(hindcast.systems)
    if forecasts.kind == "category":
        return evaluate(scores=["hs", "air"], clim=hindcast.fixed_odds, **arguments)
    names = ["brier"] if forecasts.kind == "event" else ["mae", "bias"]
    return evaluate(scores=names, **arguments)


def find_outcome(hindcast: Hindcast, forecasts: ForecastTable) -> Outcome:
    """`forecasts` are those of one system."""
    scores = score_outcomes(hindcast, forecasts).row(0, named=True)
    shares = [] if forecasts.kind == "ensemble" else tendency_table(**forecasts.arguments()).rows(named=True)
    return Outcome(forecasts.kind, scores, shares)
