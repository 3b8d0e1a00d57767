"""From any forecast and any observations to the table that the scores take."""

from collections.abc import Iterable
from typing import Any

from tableval.core.arguments import check_choice, read_years
from tableval.core.docstrings import explained
from tableval.core.frames import Table
from tableval.io.gridded.labelled import LabelledArray
from tableval.io.sources import open_sources
from tableval.prepare.alignment.job import Alignment
from tableval.prepare.alignment.planning import plan_pairs
from tableval.prepare.alignment.terciles import Terciles
from tableval.prepare.alignment.variables import Source, name_values
from tableval.prepare.keys import load
from tableval.prepare.regridding import METHODS, Method
from tableval.prepare.seasons import How
from tableval.schema.columns import Names
from tableval.schema.glossary import SHARED_ARGUMENTS


@explained(SHARED_ARGUMENTS)
def align(
    forecast: Table,
    observed: Table,
    *,
    years: Iterable[int] | None = None,
    f: Names = None,
    o: str | None = None,
    mem: str | None = None,
    how: How | None = None,
    method: Method | None = None,
    lazy: bool = False,
) -> Any:
    """Make one table that any score takes, by whichever steps the two inputs need.

    Months become the other side's seasons. A grid is brought to the stations, or to the coarser grid. `terc_cat` is
    derived from the observed record, and `below`, `normal` and `above` from an ensemble's own, unless the inputs have
    them. Each step is logged as one sentence, at level INFO on the logger `"tableval"`.

    Args:
        forecast: The forecasts, as a long table or the path of a file.
        observed: The observations, as a long table or the path of a file.
        years: The reference period of the terciles: a range or list of years, or the tuple (first, last).
        how: `"sum"` or `"mean"` over months. By default temperatures and rates are averaged, and anything else is
            summed, unless only its mean fits the other side.
        method: How a grid is brought to other places, as in `regrid`.
        lazy: `True` returns the job instead of its rows.

    Returns:
        A row for each forecast or member that has an observation. Its amounts are called `pred` and `obs`, and its
        members `member`, so the scores need no `f`, `o` or `mem`.

    Examples:
    >>> forecast = pl.DataFrame({"year": [2003], "season": ["ND"], "below": [0.2], "normal": [0.3], "above": [0.5]})
    >>> observed = pl.DataFrame(
    ...     {"year": [2001, 2001, 2002, 2002, 2003, 2003], "month": [11, 12] * 3, "rain": [5, 10, 20, 15, 40, 30]}
    ... )
    >>> align(forecast, observed).select("year", "above", "obs", "terc_cat").rows()
    [(2003, 0.5, 70.0, 1)]
    """
    for argument, value, choices in (("how", how, ("sum", "mean")), ("method", method, METHODS), ("lazy", lazy, None)):
        if choices and value is not None:
            check_choice(argument, value, choices)
    reference = read_years(years)
    ours, theirs, variables = name_values(
        _open(forecast, "The forecast"), _open(observed, "The observed table"), f, o, mem
    )
    pairs = plan_pairs(ours, theirs, variables, how, method)
    job = Alignment.of(pairs, variables, Terciles.plan(pairs, variables, reference))
    return job if lazy else job.collect()


def _open(table: Any, what: str) -> Source:
    opened = open_sources(table)[0].data
    return opened if isinstance(opened, LabelledArray) else load(opened, what)
