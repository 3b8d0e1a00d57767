"""What all tables share: they pool every dimension unless told otherwise, and are long in the category."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from tableval.core.public import public
from tableval.engine.options import OPTION_ARGUMENTS, Options
from tableval.engine.plan import PlannedTable, climate_sensitive, plan_table, require_certain
from tableval.engine.probabilities import CategoryForecast, EventForecast, SingleEvent
from tableval.engine.running import compute
from tableval.engine.statistics.binning import pool_categories
from tableval.engine.summing import by_whole_groups
from tableval.engine.tally import Tally, per_group
from tableval.model.columns import DIMENSIONS, SHARED_ARGUMENTS, free_name
from tableval.model.kinds import Kind

ALL_CATEGORIES = "all"

_POOLS_ALL = "Without `by` and `pool`, all cases are pooled, even those of different systems, which gives a warning."
explained_table = public(SHARED_ARGUMENTS, OPTION_ARGUMENTS, {"by": f"{SHARED_ARGUMENTS['by']} {_POOLS_ALL}"})


def plan_diagnostic(
    arguments: Mapping[str, Any], kind: Kind, also: Sequence[str] = (), gains_from_climates: bool = True
) -> PlannedTable:
    """The planned table for a public function's `locals()`."""
    planned = plan_table(arguments["df"], Options.of(arguments), [kind], DIMENSIONS, also)
    require_certain(planned.plan.forecasts[kind], "This table")
    sensitive = climate_sensitive(None, kind, arguments, planned.options) if gains_from_climates else []
    return replace(planned, plan=replace(planned.plan, sensitive=sensitive))


def categories_of(planned: PlannedTable) -> CategoryForecast:
    forecast = planned.plan.forecasts["category"]
    assert isinstance(forecast, CategoryForecast)
    return forecast


def events_of(planned: PlannedTable) -> list[EventForecast]:
    forecast = planned.plan.forecasts["event"]
    assert isinstance(forecast, CategoryForecast | SingleEvent)
    return forecast.events


def plain_table(planned: PlannedTable, tallies: Sequence[Tally], step: Callable[..., pl.DataFrame]) -> pl.DataFrame:
    (kind,) = planned.plan.forecasts
    return compute(planned, [(kind, tally) for tally in tallies], lambda tables: step(*tables))


def event_table(
    arguments: Mapping[str, Any],
    tally: Callable[[EventForecast], Tally],
    step: Callable[[pl.DataFrame], pl.DataFrame],
    add_all: bool = False,
    gains_from_climates: bool = True,
) -> pl.DataFrame:
    """Run one step for a single event, or for each category, and with `add_all` for all of them pooled."""
    planned = plan_diagnostic(arguments, "event", gains_from_climates=gains_from_climates)
    events = events_of(planned)

    def finish(*tables: pl.DataFrame) -> pl.DataFrame:
        named = by_category(events, tables, add_all)
        return stack_categories({name: by_whole_groups(step, table) for name, table in named.items()})

    return plain_table(planned, [tally(event) for event in events], finish)


def by_category(
    events: Sequence[EventForecast], tables: Sequence[pl.DataFrame], add_all: bool, levels: Sequence[str] = ("level",)
) -> dict[str | None, pl.DataFrame]:
    named = {event.name: table for event, table in zip(events, tables, strict=True)}
    if add_all and len(events) > 1:
        named[free_name(ALL_CATEGORIES, map(str, named))] = pool_categories(tables, levels)
    return named


def stack_categories(tables: Mapping[str | None, pl.DataFrame]) -> pl.DataFrame:
    if None in tables:
        return tables[None]
    labelled = (table.select(pl.lit(name).alias("category"), pl.all()) for name, table in tables.items())
    return pl.concat(labelled).sort("g", maintain_order=True)


def beside(rows: pl.DataFrame, summary: pl.DataFrame) -> pl.DataFrame:
    """Repeat a group's summary on each of its rows."""
    return rows.join(summary, on="g", how="left", maintain_order="left")


def with_count(rows: pl.DataFrame, table: pl.DataFrame) -> pl.DataFrame:
    return beside(rows, per_group(table, n=pl.col("n").sum()))
