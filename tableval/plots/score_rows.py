"""From forecasts, or any table of scores, to a row for each group and score."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from tableval.core.arguments import as_list
from tableval.core.errors import TablevalError, did_you_mean, show_list
from tableval.core.language import Text, say
from tableval.engine.declaration import find_declarations, result_column
from tableval.inference import bootstrap, compare
from tableval.io.opening import as_frame, open_job
from tableval.model.columns import MODELS, TERCILES, find_dimensions, require_column, require_columns, role_of
from tableval.model.job import Job
from tableval.plots.diagrams.figure import COMPUTING_ARGUMENTS
from tableval.plots.diagrams.tables import (
    check_distinct,
    count_groups,
    given_arguments,
    keep_groups,
    lead_unit_of,
    refuse_settled,
    split_table,
)
from tableval.plots.labels import LeadUnit, columns_of, known_score, repeated_lead
from tableval.plots.quantities import is_long

SCORE_PLOT_ARGUMENTS = COMPUTING_ARGUMENTS | {
    "df": "The result of `evaluate`, `bootstrap` or `compare`. Or forecasts with their observations, whose scores are "
    "then computed by `compare` if a `baseline` is named, and by `bootstrap` if not.",
    "scores": 'The scores to show, such as `["rpss", "rocs"]`. By default, all that a table of results holds.',
    "baseline": "The system whose scores are subtracted from those of the others.",
    "between": "The column that names the systems, where its name is not a usual one.",
    "by": "Each distinct value of these columns has scores of its own. By default, all cases of a system are pooled.",
}

_MOST_ROWS = 100
_MOST_GROUPS = 2000  # in all rows and panels
_FORECASTS = (*TERCILES, "terc_cat", "pred", "obs", "probability", "member")
_UNCERTAINTY = {"lower": pl.Float64, "upper": pl.Float64, "significant": pl.Boolean}


@dataclass(frozen=True)
class ScoreRows:
    keys: pl.DataFrame  # the `by` columns, row for row
    rows: pl.DataFrame  # score, value, lower, upper, significant
    system: str | None  # the key that names the systems
    baseline: str | None  # what was subtracted from the values, if anything
    level: float | None  # where it is known
    unit: LeadUnit

    @property
    def scores(self) -> list[str]:
        return self.rows["score"].unique(maintain_order=True).to_list()

    @property
    def groups(self) -> list[str]:
        """The keys that vary, other than the system."""
        return [values.name for values in self.keys if values.name != self.system and values.n_unique() > 1]

    def neutral(self, score: str) -> float | None:
        """The value that is no better and no worse than the baseline, or than no skill."""
        declared = known_score(score)
        if self.baseline:
            return 0.0
        return None if declared is None or declared.no_skill is None else float(declared.no_skill)

    @property
    def neutrals(self) -> pl.Expr:
        values = {score: self.neutral(score) for score in self.scores}
        return pl.col("score").replace_strict(values, return_dtype=pl.Float64)

    def better_side(self, score: str) -> int:
        """1 where values above the neutral one are better, -1 where those below are, and 0 where nothing tells."""
        declared = known_score(score)
        if declared is None or self.neutral(score) is None or declared.reference or not declared.telling:
            return 0
        if declared.direction == "target":
            # A difference does not say which of the two lies nearer the ideal.
            return 0 if self.baseline else 1
        return -1 if declared.direction == "lower" else 1


def score_rows(arguments: Mapping[str, Any]) -> ScoreRows:
    """The scores for the `locals()` of `plot_scores` or `scorecard`."""
    job = open_job(arguments["df"])
    columns = job.columns
    scores, between = arguments["scores"], arguments["between"]
    given = given_arguments(compare, arguments) | arguments["options"]
    given.pop("between", None)
    forecasts = not is_long(columns) and ("f" in given or not _is_wide(columns))
    table = _compute(job, columns, scores, between, given) if forecasts else as_frame(job)
    compared = "difference" in table.columns
    maker = "compare" if compared else "bootstrap" if is_long(table.columns) else "evaluate"
    keys, rows = _split_wide(table) if maker == "evaluate" else _split_long(table, maker)
    rows = rows.with_columns(pl.lit(None, kind).alias(n) for n, kind in _UNCERTAINTY.items() if n not in rows.columns)
    rows = rows.select("score", "value", *_UNCERTAINTY).cast(_UNCERTAINTY)  # type: ignore[arg-type]
    system = _system_key(keys.columns, between, compared)
    if not forecasts:
        # With a comparison's table, the baseline's name only serves the labels.
        refuse_settled(
            {name: value for name, value in given.items() if not compared or name != "baseline"}, rows, maker
        )
        if (by := given.get("by")) is not None:
            keys = keep_groups(keys, [*as_list(by), *filter(None, [system])], maker)
        check_distinct(keys, rows, ["score"], maker)
        check_rows(count_groups(Job.of_table(keys), keys.columns), keys.columns, _MOST_GROUPS)
    chosen = rows["score"].is_in(_choose(rows["score"].unique(maintain_order=True).to_list(), scores))
    baseline = str(given.get("baseline", say(Text("the baseline")))) if compared else None
    level = arguments["level"] if forecasts or "level" in given else None
    unit = lead_unit_of(job, keys)
    if arguments.get("along") not in repeated_lead(keys):
        keys = keys.drop(repeated_lead(keys))
    return ScoreRows(keys.filter(chosen) if keys.width else keys, rows.filter(chosen), system, baseline, level, unit)


def check_rows(count: int, columns: Sequence[str], most: int = _MOST_ROWS) -> None:
    if count > most:
        raise TablevalError(
            f"There are {count:,} groups, one for each {show_list(columns)}, and too many to read in one picture. "
            "Filter the table, group by fewer columns (by='country', for example), or draw places with plot_map().",
            arguments=["by"],
        )


def _scores_among(columns: Sequence[str]) -> list[str]:
    return [name for name in columns if result_column(name, columns)]


def _is_wide(columns: Sequence[str]) -> bool:
    return bool(_scores_among(columns)) and not any(role_of(name) in _FORECASTS for name in columns)


def _compute(job: Job, columns: list[str], scores: Any, between: str | None, given: Mapping[str, Any]) -> pl.DataFrame:
    if scores is None:
        raise TablevalError(
            "The table holds no scores. Pass the result of bootstrap(), compare() or evaluate(), or name the scores "
            f"to compute, such as scores=['mbs', 'rocs']. Its columns are {show_list(columns, 30)}.",
            arguments=["scores"],
        )
    find_declarations(scores)
    systems = [require_column(columns, between, "between")] if between else find_dimensions(columns, MODELS)
    if "pool" in given and "by" not in given:
        pooled = require_columns(columns, given["pool"], "pool")
        by = [name for name in find_dimensions(columns) if name not in pooled]
    else:
        # All else is pooled, as in any diagram, but systems stay apart unless pool= names them.
        pooled = require_columns(columns, given.get("pool"), "pool")
        by = [*require_columns(columns, given.get("by"), "by"), *(name for name in systems if name not in pooled)]
    by = list(dict.fromkeys(by))
    check_rows(count_groups(job, by, most=_MOST_GROUPS), by, _MOST_GROUPS)
    if "baseline" in given:
        return compare(job, scores, between=systems[0] if systems else "system", **{**given, "by": by})
    return bootstrap(job, scores, **{**given, "by": by})


def _split_long(table: pl.DataFrame, maker: str) -> tuple[pl.DataFrame, pl.DataFrame]:
    value = "difference" if maker == "compare" else "estimate"
    keys, rows = split_table(table, ["score", value, *_UNCERTAINTY, "p_value", "n"], ["score", value], maker)
    return keys, rows.rename({value: "value"}).with_columns(pl.col("score").fill_null("missing"))


def _split_wide(table: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    numeric = [values.name for values in table if values.dtype.is_numeric() or values.null_count() == len(values)]
    names = _scores_among(numeric) or _scores_among(table.columns)
    keys, wide = split_table(table, [*names, "n"], names, "evaluate")
    rows = pl.concat(pl.DataFrame({"value": wide[name]}).with_columns(score=pl.lit(name)) for name in names)
    return pl.concat([keys] * len(names)), rows


def _system_key(keys: Sequence[str], between: str | None, compared: bool) -> str | None:
    if between is not None:
        return require_column(keys, between, "between")
    systems = find_dimensions(keys, MODELS)
    return systems[-1] if systems else keys[-1] if compared and keys else None


def _choose(present: Sequence[str], scores: str | Sequence[str] | None) -> list[str]:
    """By default, all but the references of skill scores."""
    if scores is None:
        return [name for name in present if not ((declared := known_score(name)) and declared.reference)] or list(
            present
        )
    chosen = []
    for asked in map(str, as_list(scores)):
        if not (found := columns_of(asked, present)):
            raise TablevalError(
                f"The table has no score {asked!r}.{did_you_mean(asked, present)} It has {show_list(present, 30)}."
            )
        chosen += found
    if not chosen:
        raise TablevalError(
            f"scores= is empty. Leave it out, or choose from {show_list(present, 30)}.", arguments=["scores"]
        )
    return chosen
