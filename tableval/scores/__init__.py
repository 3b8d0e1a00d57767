"""What each score is: a small file per family."""

from tableval.scores.association import cpa, pcc, sd_ratio, spearman
from tableval.scores.calibration import rel, res, src
from tableval.scores.discrimination import diss, rocs, rocss
from tableval.scores.distribution import crps, crpss, spread_skill, wilson
from tableval.scores.errors import bias, mae, mse, mses, rmse
from tableval.scores.hits import hs, hss
from tableval.scores.logarithmic import air, eir, igs, igss, log_score
from tableval.scores.quadratic import abs_score, brier, bss, mb, mbs, rps, rpss
from tableval.scores.scoring import evaluate, list_scores

__all__ = [
    "abs_score",
    "air",
    "bias",
    "brier",
    "bss",
    "cpa",
    "crps",
    "crpss",
    "diss",
    "eir",
    "evaluate",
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
    "pcc",
    "rel",
    "res",
    "rmse",
    "rocs",
    "rocss",
    "rps",
    "rpss",
    "sd_ratio",
    "spearman",
    "spread_skill",
    "src",
    "wilson",
]
