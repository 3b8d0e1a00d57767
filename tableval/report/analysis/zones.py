"""What happened in each zone of each outlook. A zone is never followed from one outlook to the next."""

from dataclasses import dataclass

import polars as pl

from tableval.prepare.alignment.alignment import zones_of
from tableval.prepare.areas.zones import Zones
from tableval.report.cases.hindcast import LEAD, Hindcast, Row, groups_of, rows_of
from tableval.schema.columns import MODELS, TERCILES, TIME_OF_YEAR, column, role_of
from tableval.schema.probabilities import category_indices, comparable_label
from tableval.schema.tolerance import PROBABILITY_NOISE

OBSERVED = [f"observed_{name}" for name in TERCILES]


@dataclass(frozen=True)
class ZoneResults:
    zones: Zones
    times: list[str]  # the columns that name a season
    keys: list[str]  # those that name a map
    cases: pl.DataFrame
    # For each map and zone: its probabilities, `n` places, their shares `OBSERVED`, the `likeliest` category, the
    # `commonest` one, and the `share_of_likeliest`. A tie has no category.
    rows: pl.DataFrame

    @property
    def maps(self) -> list[Row]:
        """The latest first."""
        return [*reversed(groups_of(self.rows, self.keys))]

    def published(self, outlook: Row) -> Zones:
        """The zones of one map."""
        is_on_it = pl.repeat(True, self.zones.table.height, eager=True)
        for values in self.zones.periods:
            if (role := role_of(values.name)) and role in outlook:
                is_on_it &= values.cast(pl.String).eq_missing(str(outlook[role]))
        return Zones(self.zones.table.filter(is_on_it), self.zones.shapes[is_on_it.to_numpy()])

    def of_map(self, outlook: Row) -> pl.DataFrame:
        return rows_of(self.rows, outlook)


def find_zone_results(hindcast: Hindcast) -> ZoneResults | None:
    zones, forecasts = zones_of(hindcast.job), hindcast.main
    if zones is None or not hindcast.categories or "region" not in forecasts.table.columns:
        return None
    times = hindcast.present(("year", "date", *TIME_OF_YEAR))
    keys = [*times, *hindcast.present((*MODELS, LEAD))]
    seen = forecasts.table[forecasts.scored.o[0]].cast(pl.String)
    meaning = category_indices(hindcast.request.categories, seen.unique())
    indices = {
        label: meaning[own] for label in seen.drop_nulls().unique() if (own := comparable_label(label)) is not None
    }
    cases = forecasts.table.with_columns(terc_cat=seen.replace_strict(indices, default=None, return_dtype=pl.Int8) - 1)
    cases = cases.filter(forecasts.filled()[0], pl.col("region").is_not_null())
    if not set(cases["region"].unique()) <= set(zones.table["region"]):
        return None  # other regions have taken the place of the zones
    cases = cases.filter(pl.col("terc_cat").count().over(keys or pl.lit(0)) > 0)
    shares = {name: (pl.col("terc_cat") == code).mean() for code, name in enumerate(OBSERVED, -1)}
    rows = cases.group_by(*map(column, keys), "region", *TERCILES).agg(n=pl.col("terc_cat").count(), **shares)
    rows = rows.with_columns(likeliest=_highest(list(TERCILES)), commonest=_highest(OBSERVED))
    hits = (pl.when(likeliest=pl.lit(name)).then(own) for name, own in zip(TERCILES, OBSERVED, strict=True))
    rows = rows.with_columns(share_of_likeliest=pl.coalesce(hits)).sort(*map(column, keys), "region", *TERCILES)
    return ZoneResults(zones, times, keys, cases, rows) if rows.height else None


def _highest(names: list[str]) -> pl.Expr:
    return pl.coalesce(
        pl.when(pl.col(own) > pl.max_horizontal(set(names) - {own}) + PROBABILITY_NOISE).then(pl.lit(category))
        for category, own in zip(TERCILES, names, strict=True)
    )
