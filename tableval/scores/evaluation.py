"""Several scores at once, and the list of them all."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from tableval.core.frames import Table
from tableval.engine.declaration import DECLARATIONS
from tableval.engine.options import Bins, EventClim, Family, Labels, Options, RocMethod, Rule
from tableval.schema.columns import Names
from tableval.scores.running import run_scores


def evaluate(
    df: Table,
    scores: str | Sequence[str],
    *,
    f: Names = None,
    o: Names = None,
    mem: str | None = None,
    by: Names = None,
    pool: Names = None,
    weights: str | None = None,
    dim_check: bool = True,
    categories: Labels = None,
    threshold: float | None = None,
    clim: EventClim = None,
    normalize: bool = False,
    floor: float | None = None,
    ensemble_size: int | None = None,
    bins: Bins = 0.05,
    rule: Rule = "brier",
    method: RocMethod = "empirical",
    anomalies: bool = False,
    fair: bool = False,
    climatology: Table | None = None,
    window: float | None = None,
    family: Family = "normal",
    client: Any = None,
) -> pl.DataFrame:
    """Any mix of scores in one pass over the table, with a row per group.

    Each option goes to the scores whose own functions take it. Each score uses all the cases that it can, and `n`
    is the most that any used. `client`, a `dask.distributed.Client`, spreads the work over its cluster.

    >>> evaluate(tv.datasets.wmo_example(), ["mbs", "rocs"]).columns
    ['mbs', 'rocs_below', 'rocs_normal', 'rocs_above', 'n']
    """
    return run_scores(df, scores, Options.of(locals()), client)


def list_scores() -> pl.DataFrame:
    """Every score's name, kind, direction, range and description.

    The direction is "higher" or "lower" for which is better, or "target" where the best value lies in between.
    """
    kinds = ["category", "event", "ensemble"]
    return pl.DataFrame(
        {
            "name": score.name,
            "kind": score.kind,
            "direction": score.direction,
            "range": "{:g} to {:g}".format(*score.range),
            "description": f"{score.title}. {score.description}",
        }
        for score in sorted(DECLARATIONS.values(), key=lambda score: kinds.index(score.kind))
    )
