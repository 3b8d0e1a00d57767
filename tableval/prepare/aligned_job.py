"""The job as users see it: with their own labels, a choice of its cases, and an account of what it holds."""

import html
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, Self, TypeVar

import polars as pl

from tableval.core.arguments import as_list
from tableval.core.errors import TablevalError, did_you_mean, show_list, show_row
from tableval.core.frames import Table
from tableval.core.language import ENGLISH, Text
from tableval.core.log import Caution, Step, one_call
from tableval.io.opening import as_frame
from tableval.model.columns import (
    DIMENSIONS,
    IN_HINDCAST,
    LEADS,
    MODELS,
    REPETITIONS,
    SPACE,
    TIME_OF_YEAR,
    column,
    find_dimensions,
    find_role,
    require_column,
    role_of,
)
from tableval.model.job import Job, Labels
from tableval.model.keys import KeyedTable, gather, name_dimensions
from tableval.prepare.alignment.alignment import zones_of
from tableval.prepare.alignment.hindcasts import with_reference
from tableval.prepare.areas.zones import Zones
from tableval.prepare.matching import common_keys, common_labels, roles_to_match

_Job = TypeVar("_Job", bound=Job)

_LABELS_ADDED = Text("Added the labels {names:list} by {dimensions:list}.")
_NO_LABEL_MATCHES = Text(
    "No row of the labels matches a case. The labels have {theirs:row}, and the cases have {ours:row}, for example."
)
_LABELS_MATCH_NOTHING = Text(
    "The labels list the {column!r} {values:list}, but no case has that. Check the spelling, and what the cases cover."
)
_CASES_UNLABELLED = Text(
    "The labels have no row for {count:,} of {total:,} values of {dimensions:list}, such as {example:row}. Their label "
    "is missing."
)
_VALUES_MATCH_NOTHING = Text("No case has the {column!r} {values:list}. The cases have {known:list}.")
_NOTHING_SELECTED = Text("No case meets the condition on {columns:list}.")
_SELECTED = Text(
    "Kept only the cases with the {column!r} {values:list}. The climate and any fits come from all the cases."
)
_SELECTED_BY_SEVERAL = Text(
    "Kept only some cases, chosen by {columns:list}. The climate and any fits come from all the cases."
)
# Each kind of forecast, and the columns that show it.
_KINDS = {
    "amounts": {"pred"},
    "probabilities of categories": {"below", "p_1"},
    "the probability of an event": {"probability"},
}
_HEADINGS = {
    "system": "systems",
    "year": "years",
    "date": "dates",
    "month": "periods",
    "season": "periods",
    "lead_time": "leads",
}


class AlignedJob(Job):
    """Forecasts and observations that `align(lazy=True)` has planned to pair. Its values are still in their files.

    Give it to any score, table, diagram or test, to `calibrate`, `write_table` or `write_report`. `collect` gives its
    rows. It can be pickled, and used from several threads.
    """

    @property
    def zones(self) -> Zones | None:
        """The polygons and probabilities of an outlook by zones."""
        return zones_of(self)

    def join(self, table: Table) -> Self:
        """Add your own labels, such as the phase of El Niño in each year, to use in `by=`, `weights=` and `filter`.

        Args:
            table: A table or file with some of the job's dimensions, such as `year` or `station`, and a row for each
                of their values. Its other columns are the labels. A case that it does not list gets a null label.
        """
        with one_call():
            return with_labels(self, table)

    def filter(self, *predicates: pl.Expr, **equal: Any) -> Self:
        """Score only some cases. Terciles, the reference of skill scores, anomalies and fits stay those of all cases.

        Args:
            *predicates: Conditions on dimensions and joined labels, as in polars: `pl.col("year") >= 2010`.
            **equal: A value of a dimension or label, or a list of values: `year=2016`, `lead_time=[1, 2]`.
        """
        with one_call():
            return selected(self, predicates, equal)

    def collect(self) -> pl.DataFrame:
        """All rows, in memory.

        With `hindcast=`, or after a filter by years or dates, they keep the reference of `crpss` and `mses` in the
        columns `hindcast_...`.
        """
        if not self._loses_hindcast:
            return super().collect()
        return with_reference(self.with_whole_climate().collect(), self.facts.climate_days)

    def row_batches(self) -> Iterator[pl.DataFrame]:
        if not self._loses_hindcast:
            return super().row_batches()
        return (with_reference(rows, self.facts.climate_days) for rows in self.with_whole_climate().row_batches())

    @property
    def _loses_hindcast(self) -> bool:
        has_amounts = self.case_schema.get("obs", pl.Null()).is_numeric() and "pred" in self.case_schema
        is_left_out = any(IN_HINDCAST in kept and not kept[IN_HINDCAST].any() for kept in self.selection)
        are_years_chosen = any(find_dimensions(kept.columns, REPETITIONS) for kept in self.selection)
        return has_amounts and (is_left_out or are_years_chosen) and not self.is_marked

    def __repr__(self) -> str:
        lines = [f"  {name:<16} {value}" for name, value in _summary(self)]
        return "\n".join(["A job of tableval", *lines, "Steps so far:", *(f"  - {step}" for step in self.messages)])

    def _repr_html_(self) -> str:
        left = 'style="text-align: left"'
        rows = (
            f"<tr><th {left}>{name}</th><td {left}>{html.escape(value)}</td></tr>" for name, value in _summary(self)
        )
        steps = (f"<li>{html.escape(str(step))}</li>" for step in self.messages)
        return (
            f"<div><strong>A job of tableval</strong><table>{''.join(rows)}</table>"
            f"Steps so far:<ul>{''.join(steps)}</ul></div>"
        )


def with_labels(job: _Job, table: Table) -> _Job:
    given = as_frame(table)
    theirs = KeyedTable.of(given)
    ours, behind = _shared_dimensions(job, theirs)
    roles, dimensions = list(ours.names), list(ours.names.values())
    names = _label_columns(job, theirs, roles)

    our_keys, their_keys = common_keys(ours, theirs, roles)
    their_keys = their_keys.drop_nulls(roles).rename({"row": "label"})
    # A row that is given twice is harmless, as long as it says the same.
    is_new = ~given.select(map(column, names)).with_columns(_as_one(theirs, roles)).is_duplicated()
    their_keys = their_keys.filter(is_new.gather(their_keys["label"]) | pl.struct(roles).is_first_distinct())
    if (repeated := their_keys.filter(pl.struct(roles).is_duplicated())).height:
        raise TablevalError(
            f"The labels have several rows for one {show_list(dimensions)}:\n"
            f"  {show_row(given.row(repeated['label'][0], named=True))}\nGive one row for each.",
            arguments=["labels"],
        )
    rows = our_keys.join(their_keys, on=roles, how="left", maintain_order="left")["label"]
    labelled = ours.frame.select(map(column, behind)).with_columns(gather(given[name], rows) for name in names)
    job = job.with_labels(Labels(labelled, behind))
    job.record([Step(_LABELS_ADDED, names=names, dimensions=dimensions), *_unmatched(ours, theirs, names, rows)])
    return job


def _as_one(table: KeyedTable, roles: Sequence[str]) -> pl.Series:
    return table.keys.select(roles).to_struct("its dimensions")


def _with_year_and_month(job: Job) -> Job:
    """Cases that have only a date can be labelled and selected by its year and month too."""
    date = find_role(job.columns, "date")
    if date is None or not job.case_schema[date].is_temporal():
        return job
    parts = {"year": column(date).dt.year(), "month": column(date).dt.month()}
    lacking = {role: part for role, part in parts.items() if not find_role(job.columns, role)}
    return job.with_labels(Labels(job.source.distinct([date]).with_columns(**lacking), [date]))


def _shared_dimensions(job: Job, labels: KeyedTable) -> tuple[KeyedTable, list[str]]:
    """All cases' values of the dimensions that the labels have too, and the job's own columns behind those."""
    whole = _with_year_and_month(Job(job.source))
    known = name_dimensions(pl.DataFrame(schema=whole.case_schema))
    roles = roles_to_match(DIMENSIONS, known, labels.names)
    if not roles:
        raise TablevalError(
            f"The labels share no dimension with the cases. They have the columns {show_list(labels.frame.columns)}, "
            f"and the cases have {show_list(known.values())}. Give the labels one of those.",
            arguments=["labels"],
        )
    names = {role: known[role] for role in roles}
    dimensions = list(names.values())
    return KeyedTable.of(_known_values(whole, dimensions), names=names), whole.dimensions_behind(dimensions)


def _label_columns(job: Job, labels: KeyedTable, roles: Sequence[str]) -> list[str]:
    """The job keeps its own dimensions, such as the positions of stations."""
    dimensions = {name for role, name in labels.names.items() if role in roles or find_role(job.columns, role)}
    names = [name for name in labels.frame.columns if name not in dimensions]
    if not names:
        raise TablevalError(
            f"The labels have only the dimensions {show_list(labels.frame.columns)}. Add a column, such as 'phase'.",
            arguments=["labels"],
        )
    taken = {name.casefold() for name in (*job.columns, *job.case_schema)}
    if clashes := [name for name in names if name.casefold() in taken or role_of(name) not in (None, *DIMENSIONS)]:
        raise TablevalError(
            f"The labels have the column {show_list(clashes)}, a name that the cases use. Rename it, or drop it.",
            arguments=["labels"],
        )
    return names


def _unmatched(ours: KeyedTable, theirs: KeyedTable, names: Sequence[str], rows: pl.Series) -> Iterator[Step | Caution]:
    """A list of years is often longer than the hindcast. But a name or a label that no case gets may be a mistake."""
    if not rows.count():
        example = {theirs.names[role]: theirs.frame[theirs.names[role]][0] for role in ours.names if theirs.height}
        yield Caution(_NO_LABEL_MATCHES, theirs=example, ours=ours.labels(0))
        return
    named = [theirs.names[role] for role in ours.names if role in ("station", "region", "country", *MODELS)]
    for name in [*named, *(name for name in names if not theirs.frame.schema[name].is_numeric())]:
        listed = theirs.frame[name].alias("value")
        unused = listed.filter(~listed.is_in(listed.gather(rows.drop_nulls()).implode()))
        if unused.count():
            yield Caution(_LABELS_MATCH_NOTHING, column=name, values=unused.unique(maintain_order=True).to_list())
    if rows.has_nulls():
        example, dimensions = ours.labels(rows.is_null().arg_true()[0]), list(ours.names.values())
        yield Step(_CASES_UNLABELLED, count=rows.null_count(), total=len(rows), dimensions=dimensions, example=example)


def selected(job: _Job, predicates: Sequence[pl.Expr], equal: Mapping[str, Any]) -> _Job:
    """Each condition becomes a table of the dimensions that meet it. So it sees the whole job, and not one tile."""
    chosen, known_job = job, _with_year_and_month(job)
    listed = (given if isinstance(given, list | tuple) else [given] for given in predicates)
    for predicate in chain.from_iterable(listed):
        if not isinstance(predicate, pl.Expr) or not predicate.meta.root_names():
            raise TablevalError(
                f"filter takes conditions such as pl.col('year') > 2010, or named values, but got {predicate!r}."
            )
        names = list(dict.fromkeys(predicate.meta.root_names()))
        known = _known_values(known_job, [_selectable(known_job, name, exactly=True) for name in names])
        try:
            kept = known.filter(predicate)
        except pl.exceptions.PolarsError as error:
            raise TablevalError(f"The filter cannot be applied: {str(error).splitlines()[0]}") from error
        chosen = _only(chosen, kept, names, known_job.dimensions_behind(names))
        if kept.is_empty():
            chosen.record([Caution(_NOTHING_SELECTED, columns=names)])
    for given, wanted in equal.items():
        name = _selectable(known_job, given)
        known, values = _known_values(known_job, [name]), as_list(wanted)
        found = [_is_called(known[name], value) for value in values]
        kept = known.filter(pl.any_horizontal(False, *found))
        chosen = _only(chosen, kept, [name], known_job.dimensions_behind([name]))
        if unknown := [value for value, matches in zip(values, found, strict=True) if not matches.any()]:
            held = known[name].drop_nulls().unique().sort().to_list()
            chosen.record([Caution(_VALUES_MATCH_NOTHING, column=name, values=unknown, known=held)])
    return chosen


def _selectable(job: Job, name: str, exactly: bool = False) -> str:
    """A dimension or label. A table may have labels of its own."""
    allowed = [*find_dimensions(job.columns), *(label for labels in job.labels for label in labels.names)]
    if job.is_table:
        allowed += [other for other in job.columns if role_of(other) is None]
    if name in job.columns and name not in allowed:
        raise TablevalError(
            f"Cases are selected by their dimensions and labels, {show_list(allowed)}, and not by {name!r}. A score of "
            "the cases that were picked by their outcome or forecast would mislead.",
            arguments=["select"],
        )
    if name in allowed or (not exactly and name.casefold() in (*map(str.casefold, allowed), *DIMENSIONS)):
        return require_column(allowed, name, "select")
    raise TablevalError(
        f"There is no dimension or label {name!r} to select by.{did_you_mean(name, allowed)} There are "
        f"{show_list(allowed)}. Labels of your own are added with join(), or --labels.",
        arguments=["select"],
    )


def _known_values(job: Job, names: Sequence[str]) -> pl.DataFrame:
    return job.distinct(list(dict.fromkeys([*job.dimensions_behind(names), *names])))


def _is_called(known: pl.Series, value: Any) -> pl.Series:
    """A value may be written as a command line gives it: as text, and in any case."""
    if value is None:
        return known.is_null()
    if known.dtype.is_temporal():
        known, value = (
            side.cast(pl.String).str.replace(r"[ T]00:00:00[.0]*$", "") for side in (known, pl.Series([value]))
        )
        return known == value[0]
    if known.dtype.is_float():
        number = pl.Series([value]).cast(pl.Float64, strict=False).fill_null(float("nan"))[0]
        return ((known.cast(pl.Float64) - number).abs() < 1e-5).fill_null(False)
    if (is_exact := known.cast(pl.String) == str(value)).any():
        return is_exact.fill_null(False)
    ours, theirs = common_labels(known.cast(pl.String), pl.Series([str(value)]))
    return (ours == theirs[0]).fill_null(False)


def _only(job: _Job, kept: pl.DataFrame, names: Sequence[str], dimensions: Sequence[str]) -> _Job:
    job = job.only(kept.select(map(column, dimensions)).unique(maintain_order=True))
    if kept.height and len(names) == 1:
        job.record([Step(_SELECTED, column=names[0], values=kept[names[0]].unique().sort().to_list())])
    elif kept.height:
        job.record([Step(_SELECTED_BY_SEVERAL, columns=list(names))])
    return job


def _summary(job: Job) -> Iterator[tuple[str, str]]:
    """From the labels alone: no value is read."""
    facts = job.facts
    kinds = [kind for kind, names in _KINDS.items() if names & set(job.case_schema)]
    yield "forecasts", ", ".join([*kinds, *facts.changes])
    if places := [name for name in find_dimensions(job.case_schema, SPACE) if name != job.moving_region()]:
        yield "places", f"{job.distinct(places).height:,} by {', '.join(places)}"
    for roles in (MODELS, REPETITIONS, TIME_OF_YEAR, LEADS):
        for name in find_dimensions(job.case_schema, roles):
            yield _HEADINGS.get(role_of(name) or "", name), _describe(job.distinct([name]).to_series())
    if job.case_schema.get("pred") == pl.Array:
        yield "members", str(facts.members)
    if units := {variable.units for variable in facts.amounts.values() if variable.units}:
        yield "units", " and ".join(sorted(units))
    if facts.reference_years:
        yield "reference years", ENGLISH.runs(facts.reference_years) + " (the hindcast)" * job.has_hindcast
    if job.labels:
        yield "labels", ", ".join(name for labels in job.labels for name in labels.names)
    yield "columns", ", ".join(job.columns)


def _describe(values: pl.Series) -> str:
    values = values.drop_nulls().sort()
    if role_of(values.name) == "year" and values.dtype.is_integer():
        return ENGLISH.runs(values.to_list())
    if len(values) > 12:
        return f"{len(values):,} from {values[0]} to {values[-1]}"
    return ", ".join(map(str, values))
