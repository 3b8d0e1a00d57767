"""Tables to ggplots. Importing this package loads plotnine."""

from tableval.plots.diagrams.decisions import cost_curve, profit_graph, value_curve
from tableval.plots.diagrams.discrimination import discrimination_diag, performance_diag, roc_curve, rol_curve
from tableval.plots.diagrams.ensembles import association_diag, rank_histogram
from tableval.plots.diagrams.reliability import (
    attributes_diag,
    calibration_summary_diag,
    multicategory_rel_diag,
    rel_diag,
    sharpness_diag,
    tendency_diag,
)
from tableval.plots.diagrams.triggers import trigger_diag
from tableval.plots.heatmaps import plot_heatmap
from tableval.plots.maps.observed import tercile_plot, ver_map
from tableval.plots.maps.outlooks import tfc_plot
from tableval.plots.maps.values import plot_map
from tableval.plots.score_plots import plot_scores, scorecard

__all__ = [
    "association_diag",
    "attributes_diag",
    "calibration_summary_diag",
    "cost_curve",
    "discrimination_diag",
    "multicategory_rel_diag",
    "performance_diag",
    "plot_heatmap",
    "plot_map",
    "plot_scores",
    "profit_graph",
    "rank_histogram",
    "rel_diag",
    "roc_curve",
    "rol_curve",
    "scorecard",
    "sharpness_diag",
    "tendency_diag",
    "tercile_plot",
    "tfc_plot",
    "trigger_diag",
    "value_curve",
    "ver_map",
]
