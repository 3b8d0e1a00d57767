"""Finding a table's probability forecasts: their columns, their labels, and whether they are in percent."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from tableval.core.arguments import as_list
from tableval.core.errors import TablevalError, show_list
from tableval.core.frames import collect
from tableval.core.language import Text
from tableval.core.log import warn
from tableval.engine.options import Options
from tableval.engine.probabilities import CategoryForecast, EnsembleSize, Probabilities, SingleEvent
from tableval.model.columns import (
    ENSEMBLE_SIZE,
    EVENT,
    OBS_CAT,
    PRED_VARIANCE,
    SYSTEMS,
    TERCILES,
    check_tercile_order,
    column,
    find_categories,
    find_dimensions,
    find_numbered,
    find_role,
    missing_column,
    require_column,
    require_columns,
    role_of,
)
from tableval.model.job import Job
from tableval.model.kinds import kind_of
from tableval.model.missing import MISSING_CODES
from tableval.model.probabilities import category_indices, category_total, comparable_label, event_total, typical_sum

_READ_AS_PERCENT = Text(
    "The column {column!r} is read as a probability in percent. If it is one, say so with f={column!r}; "
    "if it holds amounts, use exceedance_probability() first."
)
_FRACTIONS_AMONG_PERCENT = Text(
    "The column {column!r} is read as percent, but is never above 1 for {system:row}. "
    "If those are fractions, multiply them by 100: a table is all fractions or all percent."
)
_PROBABILITY_OF_OTHER_EVENT = Text(
    "threshold={threshold:g} makes a new event, but {probability!r} seems to be the probability of the table's own "
    "'event'. Leave threshold= out, or make its probability with exceedance_probability()."
)


def resolve_categories(job: Job, columns: list[str], options: Options) -> CategoryForecast:
    f = require_columns(columns, options.f, "f") if options.f is not None else _usual_columns(columns, options)
    if len(f) < 2 or len(set(f)) < len(f):
        raise TablevalError(
            f"Category scores need two or more different probability columns in f=, but got {show_list(f)}. "
            "For the probability of one event, use an event score such as brier.",
            arguments=["f"],
        )
    if options.threshold is not None:
        raise TablevalError(
            "threshold= makes a single event of an amount. Name its one probability column in f=.",
            arguments=["threshold", "f"],
        )
    o = require_columns(columns, options.o, "o") or [_category_column(job, columns, f, options)]
    if len(o) not in (1, len(f)):
        raise TablevalError(
            f"o= must name one column of categories, or {len(f)} of probabilities as f= does.", arguments=["o", "f"]
        )
    labels = None if options.categories is None else as_list(options.categories)
    if labels is None and o == [OBS_CAT] and (len(f) != len(TERCILES) or find_numbered(f)):
        labels = list(range(1, len(f) + 1))
    if labels is not None and not len({comparable_label(label) for label in labels}) == len(labels) == len(f):
        raise TablevalError(
            f"categories= must list {len(f)} different labels, one for each of {show_list(f)}, "
            f"but is {show_list(labels)}.",
            arguments=["categories"],
        )
    if labels is not None:
        _check_label_order(f, labels)
    elif len(o) == 1:
        if len(f) != len(TERCILES):
            raise TablevalError(
                f"With {len(f)} categories, list their labels in {o[0]!r}, lowest first, in categories=.",
                arguments=["categories"],
            )
        check_tercile_order(f)
    derived = f == find_categories(list(job.facts.derived))
    totals = 1 if derived else _total(job, f), _total(job, o) if len(o) > 1 else 1
    return CategoryForecast(f, o, labels, totals, derived)


def _total(job: Job, names: Sequence[str]) -> int:
    sums = (typical_sum(piece, names) for piece in job.pieces(names))
    return category_total(next((typical for typical in sums if typical is not None), None))


def resolve_events(job: Job, columns: list[str], options: Options) -> Probabilities:
    named = require_columns(columns, options.f, "f")
    flags = {"threshold": options.threshold is not None, "categories": options.categories is not None}
    if kind_of(columns, named, **flags) == "category":
        return resolve_categories(job, columns, options)
    found = named[0] if named else find_role(columns, "probability")
    f = found or find_role(columns, "pred")
    if f is None:
        raise missing_column(columns, "probability", "probability of the event", "f")
    o = require_columns(columns, options.o, "o") or [_outcome_column(job, columns, f, options)]
    if len(o) > 1:
        raise TablevalError(f"A single event has one observed column, but o= names {show_list(o)}.", arguments=["o"])
    if not o[0]:
        raise missing_column(columns, "obs", "outcome of the event", "o")
    if options.categories is not None:
        raise TablevalError(
            "categories= goes with a probability column for each category. Name them all in f=.",
            arguments=["categories", "f"],
        )
    if job.case_schema[f].is_nested():
        raise TablevalError(
            f"The column {f!r} holds the members of an ensemble, and no probability. "
            "Make probabilities of them with tfc_from_efc() or exceedance_probability().",
            arguments=["f"],
        )
    if options.threshold is not None and role_of(f) == "probability" and job.case_schema.get(EVENT) == pl.Boolean:
        warn(_PROBABILITY_OF_OTHER_EVENT, probability=f, threshold=options.threshold)
    if f in job.facts.derived:
        return SingleEvent(f, o[0], options.threshold, 1)
    largest = pl.concat(collect(piece.select(_peek(f).max())) for piece in job.pieces([f])).max().item()
    total = event_total(largest)
    if total == 100 and not found and options.threshold is not None and largest <= 100:
        warn(_READ_AS_PERCENT, column=f)
    if total == 100:
        _warn_of_mixed_scales(job, find_dimensions(columns, SYSTEMS), f)
    return SingleEvent(f, o[0], options.threshold, total)


def _outcome_column(job: Job, columns: list[str], f: str, options: Options) -> str:
    """`event` goes with `probability`, unless the observations are themselves 0 and 1 or have a threshold."""
    observed = find_role([name for name in columns if name != f], "obs")
    if EVENT not in columns or options.threshold is not None or role_of(f) != "probability":
        return observed or ""
    if observed is None or EVENT in job.facts.derived:
        return EVENT
    if not job.case_schema[observed].is_numeric():
        return observed
    is_amount = (~_peek(observed).is_in([0.0, 1.0, *map(float, MISSING_CODES)])).any()
    has_amounts = any(collect(piece.select(is_amount)).item() for piece in job.pieces([observed]))
    return EVENT if has_amounts else observed


def find_size(
    job: Job, forecast: Probabilities, options: Options, amounts: str | None, also: Sequence[str]
) -> EnsembleSize | None:
    """What tells the size of each case's ensemble, if anything does. `amounts` is the ensemble, if that is scored."""
    schema = job.case_schema
    columns = schema.names()
    if isinstance(options.ensemble_size, str):
        return EnsembleSize(require_column(columns, options.ensemble_size, "ensemble_size"))
    if named := [name for name in columns if name.casefold() == ENSEMBLE_SIZE]:
        return EnsembleSize(named[0])
    keys = [*as_list(options.by), *as_list(options.pool), *also, options.mem, options.weights]
    others = [name for name in columns if name not in forecast.values]
    free = [name for name in others if name.casefold() not in {str(key).casefold() for key in keys}]
    unnamed = [name for name in free if schema[name].is_float() and role_of(name) is None]
    amounts = amounts or find_role(free, "pred") or (unnamed[0] if len(unnamed) == 1 else None)
    member = options.mem or find_role([name for name in job.columns if name not in forecast.values], "member")
    if not member and not (amounts and schema[amounts].is_nested()):
        return None
    return EnsembleSize(amounts=amounts, variance=find_role(free, PRED_VARIANCE))


def unknown_size() -> TablevalError:
    return TablevalError(
        "fair=True needs the number of members that the probabilities were counted from, but the table has no member "
        "rows and no column 'ensemble_size'. Give a number or a column in ensemble_size=. Probabilities that were "
        "not counted from members, such as those of an outlook forum, need no fair=True.",
        arguments=["fair", "ensemble_size"],
    )


def _warn_of_mixed_scales(job: Job, systems: Sequence[str], f: str) -> None:
    """Stacked systems may come from one file in percent and another in fractions."""
    if not systems:
        return
    largest = [collect(piece.group_by(map(column, systems)).agg(_peek(f).max())) for piece in job.pieces([f])]
    fractions = pl.concat(largest).group_by(map(column, systems)).agg(column(f).max().is_between(0, 1, closed="right"))
    small = fractions.filter(column(f)).select(map(column, systems)).sort(map(column, systems))
    for system in small.iter_rows(named=True):
        warn(_FRACTIONS_AMONG_PERCENT, column=f, system=system)


def _check_label_order(f: Sequence[str], labels: Sequence[Any]) -> None:
    """Where the labels name the columns, they must do so in the same order."""
    if (numbered := find_numbered(f)) and len(numbered) == len(f) and numbered != list(f) and labels[0] == 1:
        raise TablevalError(f"f= must list the lowest category first, but is {show_list(f)}.", arguments=["f"])
    tercile_of = {word: TERCILES[index] for word, index in category_indices().items() if isinstance(word, str)}
    for meanings in ({}, tercile_of):
        columns, given = (
            [meanings.get(comparable_label(name), comparable_label(name)) for name in names] for names in (f, labels)
        )
        if set(columns) == set(given) and columns != given:
            raise TablevalError(
                f"f= lists {show_list(f)}, but categories= lists them in another order, {show_list(labels)}. "
                "Give both from the lowest category to the highest.",
                arguments=["f", "categories"],
            )


def _usual_columns(columns: list[str], options: Options) -> list[str]:
    """The usual probabilities, or else a column named after each of the categories."""
    if found := find_categories(columns):
        return found
    if (labels := as_list(options.categories)) and all(label in columns for label in labels):
        return labels
    absent = next(role for role in TERCILES if not find_role(columns, role))
    raise missing_column(columns, absent, "tercile probabilities", "f", " An ensemble needs tfc_from_efc() first.")


def _category_column(job: Job, columns: list[str], f: Sequence[str], options: Options) -> str:
    terciles = find_role(columns, "terc_cat")
    if OBS_CAT in columns and (len(f) != len(TERCILES) or not terciles):
        return OBS_CAT
    if terciles:
        return terciles
    observed = find_role(columns, "obs")
    if observed and (options.categories is not None or not job.case_schema[observed].is_numeric()):
        return observed
    if find_numbered(f):
        hint = f" Observed amounts need n_categories={len(f)} in align() or add_tercile_cat() first."
        raise missing_column(columns, OBS_CAT, "observed category", "o", hint)
    hint = " Observed amounts need add_tercile_cat() first, and a separate file of them combine() or align()."
    raise missing_column(columns, "terc_cat", "observed category", "o", hint)


def _peek(name: str) -> pl.Expr:
    return column(name).cast(pl.Float64, strict=False).fill_nan(None)
