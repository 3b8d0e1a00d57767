"""Scores that mislead for a forecast that `calibrate` or `multi_model` made. Its own columns tell that it is one."""

from collections.abc import Collection, Sequence

from tableval.core.language import Text
from tableval.core.log import Caution, emit
from tableval.engine.declaration import Declaration
from tableval.schema.columns import SYSTEMS_AVERAGED, YEARS_LEFT_OUT

_CORRELATIONS = ("pcc", "spearman")


class CorrelationCrossValidated(Caution):
    text = Text(
        "Each calibrated forecast was made without its own year, which lowers its correlation with the observations: "
        "to about -0.3 for a regression on 24 years with no skill. Take correlations and the test of a signal from "
        "the raw forecasts."
    )


class MultiModelHasNoSpread(Caution):
    scores: list[str]
    text = Text(
        "The amount that a multi-model forecasts is one number with no spread, which puts it at a disadvantage in "
        "{scores:list}. Judge it by a score of probabilities, such as rpss, or of the mean, such as mse."
    )


def doubt_scores(columns: Collection[str], declarations: Sequence[Declaration]) -> None:
    if any(score.name in _CORRELATIONS for score in declarations):
        doubt_correlation(columns)
    of_spread = [score.name for score in declarations if score.kind == "ensemble" and "fair" in score.arguments]
    if of_spread and SYSTEMS_AVERAGED in columns:
        emit(MultiModelHasNoSpread(of_spread))


def doubt_correlation(columns: Collection[str]) -> None:
    if YEARS_LEFT_OUT in columns:
        emit(CorrelationCrossValidated())
