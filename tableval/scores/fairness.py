"""What counting a finite number of members adds to a squared probability, and how fair scores take it off."""

import math
from functools import partial
from typing import Any, cast

import polars as pl

from tableval.engine.declaration import Columns, Definition, Means, Statistic
from tableval.engine.options import Options
from tableval.engine.probabilities import MEMBERS


def is_fair(options: Options) -> bool:
    return options.fair or options.ensemble_size is not None


def sampling_variance(p: pl.Expr, options: Options) -> pl.Expr:
    """An unbiased estimate of the variance of a probability that was counted from members (Ferro 2014)."""
    size = options.ensemble_size
    return p * (1 - p) / (MEMBERS - 1 if isinstance(size, str | None) else size - 1 or math.nan)


def without_single_members(define: Definition) -> Definition:
    """One member says nothing of that variance. A fair score, and its reference too, leave such cases out."""

    def defined(forecast: Any, options: Options, mean: Means) -> Columns | Statistic:
        if not options.reads_sizes:
            return define(forecast, options, mean)
        columns = define(forecast, options, cast(Means, partial(mean, where=MEMBERS > 1)))
        return cast(Columns, columns) | {"n": mean.count(MEMBERS > 1)}

    return defined
