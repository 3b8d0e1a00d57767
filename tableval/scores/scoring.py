"""From declared scores to their table: one score, several at once, and the list of them all."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import polars as pl

from tableval.core.arguments import as_list
from tableval.core.errors import TablevalError, did_you_mean
from tableval.core.frames import Table
from tableval.core.language import Text
from tableval.core.log import Caution, emit, warn
from tableval.core.public import public
from tableval.engine.declaration import DECLARATIONS, Declaration, Statistic, find_declarations
from tableval.engine.options import OPTION_ARGUMENTS, Bins, EventClim, Family, Labels, Options, RocMethod, Rule, Size
from tableval.engine.plan import PlannedTable, Sizing, climate_sensitive, plan_table
from tableval.engine.running import Request, compute
from tableval.engine.tally import Tally
from tableval.model.columns import (
    PLACES_POOLED,
    SHARED_ARGUMENTS,
    SPACE,
    SYSTEMS_AVERAGED,
    YEARS_LEFT_OUT,
    Names,
    raw_name,
)

# For the functions that take several scores.
SCORING_ARGUMENTS = {
    **SHARED_ARGUMENTS,
    **OPTION_ARGUMENTS,
    "scores": 'The name of a score, or a list of names such as `["mbs", "rocs"]`. `list_scores()` shows them all.',
    "client": "A `dask.distributed.Client`. The table is then read and summed on its cluster.",
    "by": f"{SHARED_ARGUMENTS['by']} Without `by` and `pool`, the years are pooled, and there is a row for each place, "
    "time of year, lead time and system. If any of the scores needs many cases, as `rocs` does, the places are pooled "
    "too, for all the scores.",
}


@dataclass(frozen=True)
class Scoring:
    """Scores made ready for one table."""

    planned: PlannedTable
    declarations: list[Declaration]
    statistics: list[Statistic]

    @property
    def requests(self) -> list[Request]:
        """For each score in turn: the plain count of its cases, then its own tallies."""
        pairs = zip(self.declarations, self.statistics, strict=True)
        return [
            (declaration.kind, tally) for declaration, statistic in pairs for tally in (Tally(), *statistic.tallies)
        ]


def prepare_scores(
    df: Table,
    scores: str | Sequence[str],
    options: Options,
    also: Sequence[str] = (),
    sizes: bool = False,
    tested: bool = False,
) -> Scoring:
    """With `sizes`, ensemble sizes are read where the table has them, even if no score is fair.

    With `tested`, a score whose value for no skill depends on the record gives it, as `CLIMATE_ALONE`.
    """
    declarations = find_declarations(scores)
    _check_options_apply(options, declarations)
    pooled = SPACE if any(declaration.pools_space for declaration in declarations) else ()
    sized: Sizing = None
    if any("ensemble_size" in declaration.arguments for declaration in declarations):
        sized = "needed" if options.reads_sizes else "if known" if sizes else None
    planned = plan_table(df, options, {declaration.kind for declaration in declarations}, pooled, also, sized)
    _warn_of_misleading(planned.plan.layout.columns, options, declarations)
    uses_units = any(declaration.kind == "ensemble" and not declaration.unit_free for declaration in declarations)
    sensitive = []
    for score in declarations:
        if score.gains_from_climates:
            sensitive += climate_sensitive(score.name, score.kind, score.arguments, options)
    planned = replace(planned, plan=replace(planned.plan, uses_units=uses_units, sensitive=sensitive))
    statistics = [
        declaration.statistic(planned.plan.forecasts[declaration.kind], options, tested) for declaration in declarations
    ]
    return Scoring(planned, declarations, statistics)


def score_options(arguments: Mapping[str, Any], further: Mapping[str, Any]) -> Options:
    """The options of a function that names the shared ones and takes those of single scores as keywords."""
    for name in further:
        if name not in (known := vars(Options())):
            raise TablevalError(f"No score has an option {name!r}.{did_you_mean(name, known)}")
    return Options.of({**arguments, **further})


def run_scores(df: Table, scores: str | Sequence[str], options: Options, client: Any = None) -> pl.DataFrame:
    scoring = prepare_scores(df, scores, options)
    names = [declaration.name for declaration in scoring.declarations]
    result = compute(scoring.planned, scoring.requests, partial(_finish, names, scoring.statistics), client)
    # By position, since a column in by= may have taken one of their names.
    *counts, most = result.get_columns()[-len(names) - 1 :]
    return result.drop(count.name for count in counts if count.equals(most))


def run(name: str, arguments: Mapping[str, Any]) -> pl.DataFrame:
    """The body of a score's public function, given its `locals()`."""
    return run_scores(arguments["df"], name, Options.of(arguments))


def split_tables(statistics: Sequence[Statistic], tables: Sequence[pl.DataFrame]) -> list[list[pl.DataFrame]]:
    remaining = iter(tables)
    return [[next(remaining) for _ in range(1 + len(statistic.tallies))] for statistic in statistics]


def finish_score(statistic: Statistic, counted: pl.DataFrame, *tables: pl.DataFrame) -> pl.DataFrame:
    """A row for each group that has cases: `g`, the score's columns, and `n`."""
    values = join_by_group([counted.select("g"), statistic.step(*tables)])
    return values if "n" in values.columns else values.with_columns(n=counted["n"])


def join_by_group(tables: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """Join tables that have a row per group, sorted by `g`, and keep the groups of any."""
    joined = tables[0]
    for table in tables[1:]:
        aligned = joined["g"].equals(table["g"])
        joined = joined.hstack(table.drop("g")) if aligned else joined.join(table, "g", "full", coalesce=True).sort("g")
    return joined


def _finish(names: list[str], statistics: list[Statistic], tables: list[pl.DataFrame]) -> pl.DataFrame:
    results = []
    for name, statistic, sums in zip(names, statistics, split_tables(statistics, tables), strict=True):
        # `rpss` brings `rps` along, unless that was asked for itself.
        result = finish_score(statistic, *sums).drop(set(names) - {name}, strict=False)
        results.append(result.rename({"n": f"n_{name}"}))
    counts = [f"n_{name}" for name in names]
    return join_by_group(results).select(pl.exclude(counts), pl.col(counts).fill_null(0), n=pl.max_horizontal(counts))


def _check_options_apply(options: Options, declarations: Sequence[Declaration]) -> None:
    for name, default in vars(Options()).items():
        value = getattr(options, name)
        given = value is not default and not (isinstance(value, str | int | float) and value == default)
        if given and not any(declaration.takes(name, options) for declaration in declarations):
            asked = ", ".join(declaration.name for declaration in declarations)
            other = ", or pass clim='local'" if any(name in score.arguments for score in declarations) else ""
            raise TablevalError(f"{name}= does not apply to {asked}. Leave it out{other}.", arguments=[name])
    sized = [declaration.name for declaration in declarations if "ensemble_size" in declaration.arguments]
    if options.ensemble_size is not None and not options.fair and sized == ["src"]:
        raise TablevalError("ensemble_size= applies to src only with fair=True.", arguments=["ensemble_size", "fair"])


_CORRELATIONS = ("pcc", "spearman")


class CorrelationCrossValidated(Caution):
    text = Text(
        "Each calibrated forecast was made without its own year, which lowers its correlation with the observations: "
        "to about -0.3 for a regression on 24 years with no skill. Take correlations and the test of a signal from "
        "the raw forecasts, with f='raw_pred'."
    )


_MULTI_MODEL_HAS_NO_SPREAD = Text(
    "The amount that a multi-model forecasts is one number with no spread, which puts it at a disadvantage in "
    "{scores:list}. Judge it by a score of probabilities, such as rpss, or of the mean, such as mse."
)


def _warn_of_misleading(columns: Collection[str], options: Options, declarations: Sequence[Declaration]) -> None:
    """Some scores mislead for what `calibrate` or `multi_model` made, which the columns reveal."""
    if any(score.name in _CORRELATIONS for score in declarations):
        warn_if_cross_validated(columns, options)
    of_spread = [score.name for score in declarations if score.kind == "ensemble" and "fair" in score.arguments]
    if of_spread and SYSTEMS_AVERAGED in columns:
        warn(_MULTI_MODEL_HAS_NO_SPREAD, scores=of_spread)
    elif of_spread and PLACES_POOLED in columns:
        text = Text(
            "The amount that the method 'ranks' forecasts is a median with no spread, which puts it at a disadvantage "
            "in {scores:list}. Judge it by rpss or mae, or calibrate by 'regression'."
        )
        warn(text, scores=of_spread)


def warn_if_cross_validated(columns: Collection[str], options: Options) -> None:
    is_raw = any(str(name).casefold().startswith(raw_name("")) for name in as_list(options.f))
    if YEARS_LEFT_OUT in columns and not is_raw:
        emit(CorrelationCrossValidated())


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
    climate_days: int | None = None,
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
