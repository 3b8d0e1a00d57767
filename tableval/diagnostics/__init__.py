"""The tables behind the diagrams, and the decompositions."""

from tableval.diagnostics.decompositions import brier_decomposition, crps_decomposition, rps_decomposition
from tableval.diagnostics.discrimination import discrimination_table, summary_measures
from tableval.diagnostics.ensembles import association_table, rank_table
from tableval.diagnostics.reliability import (
    calibration_model,
    multicategory_reliability_table,
    reliability_table,
    tendency_table,
)
from tableval.diagnostics.skill import skill_table
from tableval.diagnostics.thresholds import contingency_table, roc_table, rol_table
from tableval.diagnostics.value import cost_table, profit_table, value_table

__all__ = [
    "association_table",
    "brier_decomposition",
    "calibration_model",
    "contingency_table",
    "cost_table",
    "crps_decomposition",
    "discrimination_table",
    "multicategory_reliability_table",
    "profit_table",
    "rank_table",
    "reliability_table",
    "roc_table",
    "rol_table",
    "rps_decomposition",
    "skill_table",
    "summary_measures",
    "tendency_table",
    "value_table",
]
