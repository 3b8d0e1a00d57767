"""Cases whose forecast is a distribution: its one member, the centre, plus √variance times Student's T or a normal."""

from collections.abc import Collection

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError
from tableval.engine.cases import Cases
from tableval.engine.statistics.student import mean_difference, mean_distance, share_below, variance_of
from tableval.model.columns import MODELS

# Per case, and null where the forecast is members or a single value. A table without variances lacks them all.
SCALE = pl.col("scale")  # the root of the stated variance
DOF = pl.col("dof")
EXACT_CRPS = pl.col("exact_crps")
EXACT_VARIANCE = pl.col("exact_variance")  # Student's distribution is wider than its scale
PIT = pl.col("pit")  # the probability below the observation; also null where the scale is 0
IS_DISTRIBUTION = SCALE.is_not_null()

_SUMMARIES = ("exact_crps", "exact_variance", "pit")


def read_distributions(cases: Cases, variance: str, dof: str | None) -> Cases:
    """Add `SCALE` and `DOF` to cases that have their number of members `m`."""

    def numbers(name: str) -> pl.Series:
        return cases.amounts(cases.numbers(name).frame[cases.layout.working(name)], name).fill_nan(None)

    cases = cases.with_columns(scale=numbers(variance), dof=numbers(dof) if dof else pl.lit(None, pl.Float64))
    hint = "Correct it, or leave it empty if it is missing."
    cases.refuse((SCALE < 0) | SCALE.is_infinite(), [variance], "A variance is negative or infinite", hint)
    if dof:
        hint = "Correct them, or leave them empty for a normal distribution."
        cases.refuse(IS_DISTRIBUTION & (DOF <= 0), [dof], "The degrees of freedom are not above 0", hint)
    cases.refuse(
        IS_DISTRIBUTION & (pl.col("m") > 1),
        [variance],
        "A forecast has both several members and a variance",
        f"Give a distribution one row, with its centre. To score the members, drop the column {variance!r}.",
    )
    systems = cases.layout.all_working(cases.layout.keys_in(MODELS))
    kinds = cases.frame.filter(pl.col("m") == 1).select(*systems, stated=IS_DISTRIBUTION).unique()
    cases.notes.with_variance.update(kinds.rows())
    return cases.with_columns(scale=SCALE.sqrt())


def summarise_distributions(cases: Cases, wanted: Collection[str]) -> Cases:
    """Add those per-case summaries of the distributions that are wanted and not there yet."""
    names = [name for name in _SUMMARIES if name in wanted and name not in cases.frame.columns]
    if not names:
        return cases
    assert cases.members is not None and cases.sizes is not None
    scale, dof = cases.frame["scale"].to_numpy(), cases.frame["dof"].to_numpy()
    error = cases.frame["y"].to_numpy() - cases.members.to_numpy()[np.cumsum(cases.sizes) - cases.sizes]
    wide, certain = scale > 0, scale == 0
    scale, dof, z = scale[wide], dof[wide], error[wide] / scale[wide]
    out = {name: np.full(len(error), np.nan) for name in names}
    if "exact_crps" in out:
        _require_dof(cases, 1, "mean", "crps and crpss")
        out["exact_crps"][wide] = scale * (mean_distance(z, dof) - mean_difference(dof) / 2)
        out["exact_crps"][certain] = np.abs(error[certain])
    if "exact_variance" in out:
        _require_dof(cases, 2, "finite variance", "spread_skill")
        out["exact_variance"][wide], out["exact_variance"][certain] = scale**2 * variance_of(dof), 0
    if "pit" in out:
        out["pit"][wide] = share_below(z, dof)
    return cases.with_columns(*(pl.Series(name, values, nan_to_null=True) for name, values in out.items()))


def refuse_distributions(cases: Cases) -> None:
    """For what is computed member by member."""
    if "scale" in cases.frame.columns and cases.frame["scale"].count():
        raise TablevalError(
            "This table is made from the members of an ensemble, but forecasts with a 'pred_variance' are "
            "distributions. Use crps, spread_skill and rank_table, or rps_decomposition of the tercile probabilities."
        )


def _require_dof(cases: Cases, least: int, lacking: str, scores: str) -> None:
    problem = f"Student's distribution has no {lacking} unless its degrees of freedom are above {least}"
    hint = f"Correct 'pred_dof', or leave {scores} out. Scores of the probabilities need no such limit."
    cases.refuse((SCALE > 0) & (least >= DOF), [], problem, hint, pred_dof=DOF)
