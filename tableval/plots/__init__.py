"""Tables to ggplots. Importing this package loads plotnine."""

from tableval.plots.calibration_diagrams import calibration_summary_diag, multicategory_rel_diag, tendency_diag
from tableval.plots.decision_diagrams import cost_curve, profit_graph, value_curve
from tableval.plots.discrimination_diagram import discrimination_diag
from tableval.plots.ensemble_diagrams import association_diag, rank_histogram
from tableval.plots.maps import plot_map
from tableval.plots.percentile_map import ver_map
from tableval.plots.reliability_diagrams import attributes_diag, rel_diag, sharpness_diag
from tableval.plots.score_points import plot_scores
from tableval.plots.scorecards import scorecard
from tableval.plots.tercile_maps import tercile_plot, tfc_plot
from tableval.plots.threshold_diagrams import performance_diag, roc_curve, rol_curve

__all__ = [
    "association_diag",
    "attributes_diag",
    "calibration_summary_diag",
    "cost_curve",
    "discrimination_diag",
    "multicategory_rel_diag",
    "performance_diag",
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
    "value_curve",
    "ver_map",
]
