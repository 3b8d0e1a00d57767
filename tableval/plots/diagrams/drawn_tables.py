"""The result tables that diagrams draw. A new one is declared here, and listed in `DRAWN_TABLES`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import polars as pl

from tableval.decisions.thresholds import contingency_table, roc_table, rol_table
from tableval.decisions.value import cost_table, value_table
from tableval.diagnostics.discrimination import discrimination_table
from tableval.diagnostics.ensembles import association_table, rank_table
from tableval.diagnostics.profit import profit_table
from tableval.diagnostics.reliability import (
    calibration_model,
    multicategory_reliability_table,
    reliability_table,
    tendency_table,
)
from tableval.engine.plan import Kind
from tableval.inference.bands import reliability_with_band, roc_with_band


@dataclass(frozen=True)
class DrawnTable:
    """A table function, and how its result is recognised."""

    function: Callable[..., pl.DataFrame]
    kind: Kind
    known_by: Sequence[str]  # no table of forecasts has all of these columns
    needs: Sequence[str] = ()
    may_have: Sequence[str] = ()
    row: Sequence[str] = ()  # what tells the rows of one group and category apart
    with_band: Callable[..., pl.DataFrame] | None = None

    @property
    def columns(self) -> list[str]:
        return [*self.known_by, *self.needs, *self.may_have, *(["category"] if self.kind == "event" else [])]


_BOX = ("mean", "minimum", "lower_quartile", "median", "upper_quartile", "maximum", "notch_lower", "notch_upper")

RELIABILITY = DrawnTable(
    reliability_table,
    "event",
    known_by=("probability", "observed_frequency"),
    needs=("n", "share", "bin_lower", "bin_upper", "base_rate", "intercept", "slope"),
    may_have=("isotonic", "lower", "upper"),
    row=("bin_lower", "probability"),
    with_band=reliability_with_band,
)
TENDENCY = DrawnTable(tendency_table, "event", ("mean_probability", "observed_frequency"), may_have=("n",))
MULTICATEGORY = DrawnTable(
    multicategory_reliability_table, "category", ("quantile", "calibration"), ("n",), row=("quantile",)
)
CALIBRATION_MODEL = DrawnTable(
    calibration_model, "event", ("beta_p", "beta_q"), ("intercept", "slope", "base_rate"), ("n",)
)
DISCRIMINATION = DrawnTable(
    discrimination_table,
    "event",
    known_by=("observed", "frequency", "joint"),
    needs=("probability", "bin_lower", "bin_upper", *_BOX),
    may_have=("n",),
    row=("observed", "bin_lower", "probability"),
)
ROC = DrawnTable(
    roc_table,
    "event",
    known_by=("hit_rate", "false_alarm_rate"),
    needs=("threshold", "area", "n"),
    may_have=("binormal_intercept", "binormal_slope", "binormal_area", "lower", "upper"),
    row=("threshold",),
    with_band=roc_with_band,
)
ROL = DrawnTable(
    rol_table, "event", ("correct_alarm_ratio", "miss_ratio"), ("threshold", "base_rate", "n"), row=("threshold",)
)
CONTINGENCY = DrawnTable(contingency_table, "event", ("pod", "far"), ("threshold", "n"), row=("threshold",))
PROFIT = DrawnTable(profit_table, "category", ("profit", "accumulated"), ("period",), ("interest", "n"), ("period",))
VALUE = DrawnTable(
    value_table,
    "event",
    known_by=("cost_loss", "potential_value"),
    needs=("value", "base_rate"),
    may_have=("overall_value", "n"),
    row=("cost_loss",),
)
COST = DrawnTable(cost_table, "event", ("expected_profit", "best"), ("threshold",), ("n",), ("threshold",))
RANKS = DrawnTable(rank_table, "ensemble", ("rank", "frequency"), ("expected", "n"), ("pit",), row=("rank",))
ASSOCIATION = DrawnTable(
    association_table,
    "ensemble",
    known_by=("forecast", "observed", "pcc"),
    needs=("n", "intercept", "slope"),
    row=("forecast", "observed"),
)

DRAWN_TABLES = (
    RELIABILITY,
    TENDENCY,
    MULTICATEGORY,
    CALIBRATION_MODEL,
    DISCRIMINATION,
    ROC,
    ROL,
    CONTINGENCY,
    PROFIT,
    VALUE,
    COST,
    RANKS,
    ASSOCIATION,
)
