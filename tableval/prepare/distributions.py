"""Probabilities from a forecast that is a distribution: centre + √variance × T, where T is Student's or normal."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tableval.core.errors import TablevalError, show_row
from tableval.core.language import Text
from tableval.engine.statistics.student import share_below
from tableval.model.categories import is_beyond
from tableval.schema.columns import PRED_VARIANCE

VARIANCES_AVERAGED = Text(
    "The forecast's variances were averaged over areas. Errors partly cancel within an area, so the distributions "
    "may be too wide. Calibrate the area's mean forecast instead."
)


def require_possible(role: str, values: np.ndarray, labels: Callable[..., dict[str, Any]]) -> None:
    """Check variances or degrees of freedom. `labels` says where a position in the array is."""
    if (wrong := np.argwhere(values < 0 if role == PRED_VARIANCE else values <= 0)).size:
        problem = "A variance is negative" if role == PRED_VARIANCE else "The degrees of freedom are not above 0"
        raise TablevalError(
            f"{problem}: {values[tuple(wrong[0])]:g} at {show_row(labels(*wrong[0].tolist()))}. "
            "Correct the value, or make it missing."
        )


def probability_below(
    limit: np.ndarray, centre: np.ndarray, variance: np.ndarray, dof: np.ndarray | float = np.nan
) -> np.ndarray:
    """The probability of a value under the limit. For one above it, negate both the limit and the centre.

    The arrays are broadcast. A `dof` of NaN is the normal distribution, and any other NaN gives NaN. A variance of 0 is
    a certain forecast, which is not below a limit that it equals.

    >>> probability_below(np.array([0.0, 1.0]), np.zeros(2), np.ones(2), 1).round(6).tolist()
    [0.5, 0.75]
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        probability = share_below(np.subtract(limit, centre, dtype=float) / np.sqrt(variance, dtype=float), dof)
    if np.any(certain := variance == 0):
        return np.where(certain & ~np.isnan(limit + centre), is_beyond(centre, limit, -1), probability)
    return probability


def tercile_probabilities(
    lower: np.ndarray, upper: np.ndarray, centre: np.ndarray, variance: np.ndarray, dof: np.ndarray
) -> list[np.ndarray]:
    """Below, between and above the two limits."""
    below, above = probability_below(lower, centre, variance, dof), probability_below(-upper, -centre, variance, dof)
    return [below, np.maximum(1 - below - above, 0), above]
