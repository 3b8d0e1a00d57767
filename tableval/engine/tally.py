"""Weighted sums per group. Every score and table is finished from these, so they can be merged and resampled."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import polars as pl

from tableval.engine.summing import sum_by

WEIGHT = pl.col("w")
OCCASION = "occasion"  # a last level that the bootstrap adds to any tally: the year, or whatever else it resamples


@dataclass(frozen=True)
class Tally:
    """Per-case expressions to be summed. The table that results is sorted by the group `g` and the levels,
    and holds the terms' weighted sums, the total weight `w` and the number of cases `n`."""

    terms: Mapping[str, pl.Expr] = field(default_factory=dict)
    levels: Mapping[str, pl.Expr] = field(default_factory=dict)  # finer keys than the group, for rank-based scores
    counts: Mapping[str, pl.Expr] = field(default_factory=dict)  # summed without weights
    per_member: bool = False
    settle: Callable[[pl.DataFrame], pl.DataFrame] | None = None  # run once all parts of the table are merged

    @property
    def settled_levels(self) -> list[str]:
        """The levels of the finished table: `settle` sums over those that it was given."""
        return [] if self.settle else list(self.levels)

    @property
    def inputs(self) -> set[str]:
        expressions = (*self.terms.values(), *self.levels.values(), *self.counts.values())
        return {name for expression in expressions for name in expression.meta.root_names()}


def run_tallies(frame: pl.DataFrame, tallies: Sequence[Tally]) -> list[pl.DataFrame]:
    """The tables of several tallies over the same cases. Those with equal levels share a pass, and equal terms."""
    levels: list[pl.Expr] = []
    passes: dict[tuple[int, ...], list[int]] = {}
    for index, tally in enumerate(tallies):
        passes.setdefault(tuple(position(levels, level) for level in tally.levels.values()), []).append(index)
    tables: dict[int, pl.DataFrame] = {}
    for indices in passes.values():
        tables |= dict(zip(indices, _one_pass(frame, [tallies[index] for index in indices]), strict=True))
    return [tables[index] for index in range(len(tallies))]


def position(known: list[pl.Expr], expression: pl.Expr) -> int:
    """Where an equal expression stands in the list, which gains it if it is new."""
    index = next((index for index, other in enumerate(known) if other.meta.eq(expression)), len(known))
    known[index : index + 1] = [expression]
    return index


def _one_pass(frame: pl.DataFrame, tallies: Sequence[Tally]) -> list[pl.DataFrame]:
    weighted = "w" in frame.columns
    shared: list[pl.Expr] = []

    def share(term: pl.Expr) -> str:
        return f"sum{position(shared, term)}"

    def weigh(term: pl.Expr) -> pl.Expr:
        # Not a plain product: an infinite score with no weight counts for nothing.
        return pl.when(WEIGHT > 0).then(term * WEIGHT).otherwise(0.0) if weighted else term

    levels = {f"level{index}": level for index, level in enumerate(tallies[0].levels.values())}
    weight = pl.col(share(WEIGHT)) if weighted else pl.col("n").cast(pl.Float64)
    sources = [
        dict(zip(tally.levels, levels, strict=True))
        | {name: share(weigh(term.cast(pl.Float64))) for name, term in tally.terms.items()}
        | {name: share(count.cast(pl.Float64)) for name, count in tally.counts.items()}
        for tally in tallies
    ]
    terms = frame.lazy().select("g", **levels, **{f"sum{index}": term for index, term in enumerate(shared)}).collect()
    summed = sum_by(terms, list(levels), count=True)
    return [summed.select("g", **source, w=weight, n="n") for source in sources]


def ratio(numerator: pl.Expr, denominator: pl.Expr) -> pl.Expr:
    """A quotient that is null, not infinite or NaN, where the denominator is 0."""
    return pl.when(denominator != 0).then(numerator / denominator)


def per_group(table: pl.DataFrame, **aggregates: pl.Expr) -> pl.DataFrame:
    """Aggregate a table that is sorted by `g`."""
    return table.lazy().set_sorted("g").group_by("g", maintain_order=True).agg(**aggregates).collect(engine="in-memory")


def midpoint_rank(mass: pl.Expr) -> pl.Expr:
    """In a table sorted by level: the group's mass on lower levels, plus half of that on this one."""
    return mass.cum_sum().over("g") - mass / 2
