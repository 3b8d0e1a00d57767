"""Verification of seasonal forecasts: tables in, scores, diagrams and maps out.

Every score, table and diagram takes a long table, or a path to one, and these arguments:

f, o, mem   the forecast, observed and member columns, where their names are not the usual ones
by          a result for each distinct value of these columns; [] pools everything
pool        the columns that are averaged over
weights     a column of case weights, or "area" for the cosine of latitude
dim_check   False allows two rows for the same case
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from tableval import datasets
from tableval._version import __version__
from tableval.core.errors import TablevalError, TablevalWarning
from tableval.diagnostics import (
    association_table,
    brier_decomposition,
    calibration_model,
    contingency_table,
    cost_table,
    crps_decomposition,
    discrimination_table,
    multicategory_reliability_table,
    profit_table,
    rank_table,
    reliability_table,
    roc_table,
    rol_table,
    rps_decomposition,
    skill_table,
    summary_measures,
    tendency_table,
    value_table,
)
from tableval.inference import bootstrap, compare, signal_test
from tableval.io import from_xarray, read_table, scan_table, to_xarray, write_table
from tableval.io.opening import dimvars
from tableval.prepare import (
    add_country,
    add_region,
    add_tercile_cat,
    align,
    combine,
    exceedance_probability,
    regrid,
    restrict_to_country,
    tfc_from_efc,
    to_seasons,
)
from tableval.scores import (
    abs_score,
    air,
    bias,
    brier,
    bss,
    cpa,
    crps,
    crpss,
    diss,
    eir,
    evaluate,
    hs,
    hss,
    igs,
    igss,
    list_scores,
    log_score,
    mae,
    mb,
    mbs,
    mse,
    mses,
    pcc,
    rel,
    res,
    rmse,
    rocs,
    rocss,
    rps,
    rpss,
    sd_ratio,
    spearman,
    spread_skill,
    src,
    wilson,
)

if TYPE_CHECKING:
    from tableval.plots import (
        association_diag,
        attributes_diag,
        calibration_summary_diag,
        cost_curve,
        discrimination_diag,
        multicategory_rel_diag,
        performance_diag,
        plot_map,
        plot_scores,
        profit_graph,
        rank_histogram,
        rel_diag,
        roc_curve,
        rol_curve,
        scorecard,
        sharpness_diag,
        tendency_diag,
        tercile_plot,
        tfc_plot,
        value_curve,
        ver_map,
    )
    from tableval.report import write_report

__all__ = [
    "TablevalError",
    "TablevalWarning",
    "__version__",
    "abs_score",
    "add_country",
    "add_region",
    "add_tercile_cat",
    "air",
    "align",
    "association_diag",
    "association_table",
    "attributes_diag",
    "bias",
    "bootstrap",
    "brier",
    "brier_decomposition",
    "bss",
    "calibration_model",
    "calibration_summary_diag",
    "combine",
    "compare",
    "contingency_table",
    "cost_curve",
    "cost_table",
    "cpa",
    "crps",
    "crps_decomposition",
    "crpss",
    "datasets",
    "dimvars",
    "discrimination_diag",
    "discrimination_table",
    "diss",
    "eir",
    "evaluate",
    "exceedance_probability",
    "from_xarray",
    "hs",
    "hss",
    "igs",
    "igss",
    "list_scores",
    "log_score",
    "mae",
    "mb",
    "mbs",
    "mse",
    "mses",
    "multicategory_rel_diag",
    "multicategory_reliability_table",
    "pcc",
    "performance_diag",
    "plot_map",
    "plot_scores",
    "profit_graph",
    "profit_table",
    "rank_histogram",
    "rank_table",
    "read_table",
    "regrid",
    "rel",
    "rel_diag",
    "reliability_table",
    "res",
    "restrict_to_country",
    "rmse",
    "roc_curve",
    "roc_table",
    "rocs",
    "rocss",
    "rol_curve",
    "rol_table",
    "rps",
    "rps_decomposition",
    "rpss",
    "scan_table",
    "scorecard",
    "sd_ratio",
    "sharpness_diag",
    "signal_test",
    "skill_table",
    "spearman",
    "spread_skill",
    "src",
    "summary_measures",
    "tendency_diag",
    "tendency_table",
    "tercile_plot",
    "tfc_from_efc",
    "tfc_plot",
    "to_seasons",
    "to_xarray",
    "value_curve",
    "value_table",
    "ver_map",
    "wilson",
    "write_report",
    "write_table",
]


def __getattr__(name: str) -> Any:
    """Pictures and the report need plotnine, which takes seconds to load, so they are imported on first use."""
    if name not in __all__:
        raise AttributeError(f"module 'tableval' has no attribute {name!r}")
    return getattr(_import_module("tableval.report" if name == "write_report" else "tableval.plots"), name)


def __dir__() -> list[str]:
    return list(__all__)
