"""Several scores at once, and the list of them all."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from tableval.core.frames import Table
from tableval.core.public import public
from tableval.engine.declaration import DECLARATIONS
from tableval.engine.options import Bins, EventClim, Family, Labels, Options, RocMethod, Rule, Size
from tableval.schema.columns import Names
from tableval.scores.running import SCORING_ARGUMENTS, run_scores


@public(SCORING_ARGUMENTS)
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
    ensemble_size: Size = None,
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
    """Compute any mix of scores in one pass over the table.

    Each option goes to those scores whose own functions take it. An option that none of them takes is an error.

    Args:
        clim: The climatological probability of each category, from the lowest up. By default all are equally likely.
            `bss` also takes one probability for a single event, or `"sample"` for the observed frequency.
            `"local"` takes the frequencies of each place and time of year, and `rocs` then pairs cases within them.

    Returns:
        A row for each group, with its `by` columns, then the columns that each score's own function gives, and `n`.
        Each score uses all the cases that it can, and `n` is the most that any of them used. A score that used fewer
        in any group has its own count before `n`, such as `n_rpss`.

    Examples:
        >>> evaluate(tv.datasets.wmo_example(), ["mbs", "rocs"]).columns
        ['mbs', 'rocs_below', 'rocs_normal', 'rocs_above', 'n']
    """
    return run_scores(df, scores, Options.of(locals()), client)


@public()
def list_scores() -> pl.DataFrame:
    """List every score, with the question that it answers.

    Returns:
        A row for each score.

        - `name`: the name of its function, which `evaluate` also takes.
        - `kind`: what it scores. This is "category" or "event" for probabilities, and "ensemble" for amounts.
        - `direction`: whether "higher" or "lower" is better, or "target" if the best value lies in between.
        - `range`: its lowest and highest possible values.
        - `description`: its full name and its question.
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
