"""Each group's record: the years that all its series have, with the forecasts ranked."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from tableval.core import grouping
from tableval.core.arguments import check_count
from tableval.core.errors import TablevalError, show_list, show_row
from tableval.core.language import Text
from tableval.core.log import Caution, emit
from tableval.engine.running import label_groups
from tableval.inference.triggers.reading import Reading, read_cases
from tableval.inference.triggers.search import Record
from tableval.schema.tolerance import noise_among, probability_level, same_amount

FEWEST_YEARS, FEWEST_EVENTS = 10, 3
_MOST_YEARS = 1000  # leaving each out takes their square
_ROUNDING = 1e-12
_FORECAST = pl.col("forecast")


class TooLittleForTrigger(Caution):
    count: int
    groups: int
    example: Mapping[str, Any]
    years: int
    events: int
    text = Text(
        "A trigger needs ten years and three events, but the record has {years:years} and the event in {events}. "
        "So no claim is made that it works. Give more years, or choose a less rare event."
    )
    of_groups = Text(
        "A trigger needs ten years and three events. The record is too short in {count:,} of {groups:,} groups: for "
        "example, {example:row} has {years:years} and the event in {events}. No claim is made that those triggers "
        "work. Give more years, or choose a less rare event."
    )

    def wording(self) -> Text:
        return self.of_groups if self.groups > 1 else self.text


class YearsNotShared(Caution):
    across: tuple[str, ...]
    years: tuple[Any, ...]
    text = Text(
        "A year counts only if every {across:list} of its group has a forecast and an outcome. "
        "These years are left out where one has not: {years:list}."
    )


@dataclass(frozen=True)
class Records:
    reading: Reading
    # In the order of group `g`, `series` and `year`: `forecast`, `event`, `rank`, and `needed` as in a `Record`.
    rows: pl.DataFrame
    series: pl.DataFrame  # the keys of each series by their working names, its `g`, its `start` in `rows`, and `n`
    years: int  # of all groups together

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Records":
        """For a public function's `locals()`."""
        at_least = _check_at_least(arguments["at_least"], arguments["across"])
        reading, rows = read_cases(arguments)
        rows = _numbered(reading, rows)
        _refuse_several_a_year(reading, rows)
        if reading.plan.layout.weights:
            _refuse_unequal_weights(reading, rows)
        rows = _with_needed(reading, _shared_years(reading, rows) if reading.across else rows, at_least)
        position, years = grouping.number_groups(rows.select("year"), rows.height)
        if len(years) > _MOST_YEARS:
            raise TablevalError(
                f"Triggers take {_MOST_YEARS:,} years at most, but the table has {len(years):,}. Give one case a "
                "year, in a column 'year': see by=, area_mean() and to_seasons().",
                arguments=["by"],
            )
        rows = _ranked(rows.with_columns(position=pl.Series(position)), reading.low, reading.of_probabilities)
        layout = reading.plan.layout
        series = rows.with_row_index("start").group_by("series", maintain_order=True)
        heads = series.agg(pl.col(*layout.all_working(layout.by), "g", "start").first(), n=pl.len())
        records = cls(reading, rows, heads, len(years))
        records._doubt_short()
        return records

    def __iter__(self) -> Iterator[Record]:
        ranks, events, years, needed = (self.rows[name].to_numpy() for name in ("rank", "event", "position", "needed"))
        groups = self.series.group_by("g", maintain_order=True).agg(pl.col("start", "n").first(), series=pl.len())
        for _, start, count, series in groups.iter_rows():
            first, own = slice(start, start + count), ranks[start : start + series * count].reshape(series, count)
            yield Record(own, events[first], years[first], int(needed[start]))

    @property
    def sizes(self) -> pl.DataFrame:
        """For each group: its first `series`, `n`, `events`, and whether these are `enough` for a claim."""
        first = self.rows.filter(pl.col("series") == pl.col("series").min().over("g"))
        sizes = first.group_by("g", maintain_order=True).agg(
            pl.col("series").first(), n=pl.len().cast(pl.Int64), events=pl.col("event").sum().cast(pl.Int64)
        )
        return sizes.with_columns(enough=(pl.col("n") >= FEWEST_YEARS) & (pl.col("events") >= FEWEST_EVENTS))

    def trigger(self, series: pl.Series, candidate: pl.Series) -> pl.Series:
        """The value that each of these candidates has in each of these series; null for never acting."""
        ordered = self.rows.select("series", "rank", "tied").sort("series", "rank")["tied"]
        at = self.series["start"].gather(series).cast(pl.Int64) + candidate.cast(pl.Int64) - 1
        return ordered.gather(at.set(candidate == 0, None))

    def without_trend(self) -> "Records":
        """With each series' forecasts less their straight line over the years, and ranked again."""
        rows = self.rows
        if self.reading.of_probabilities:
            # A trend presses probabilities against 0 or 1, where no straight line can follow it. Ranks leave room.
            rows = rows.with_columns(forecast=pl.col("tied").rank().over("series"))
        time = pl.col("year" if rows["year"].dtype.is_numeric() else "position").cast(pl.Float64)
        rows = rows.with_columns(
            time=time - time.mean().over("series"),
            forecast=_FORECAST - _FORECAST.mean().over("series"),
        )
        slope = (pl.col("time") * _FORECAST).sum() / (pl.col("time") ** 2).sum()
        departure = _FORECAST - slope.over("series").fill_nan(0) * pl.col("time")
        is_rounding = departure.abs() <= _ROUNDING * self.rows["forecast"].abs().max()
        rows = rows.with_columns(forecast=pl.when(is_rounding).then(0.0).otherwise(departure))
        return replace(self, rows=_ranked(rows.drop("time"), self.reading.low, of_probabilities=False))

    def labelled(self, rows: pl.DataFrame) -> pl.DataFrame:
        """With the `by` and `across` columns in place of `series`."""
        return label_groups(self.reading.plan, self.series, rows.rename({"series": "g"}))

    def _doubt_short(self) -> None:
        sizes = self.sizes
        if (short := sizes.filter(~pl.col("enough"))).height:
            first = short.row(0, named=True)
            example = keys_of(self.reading, self.series[first["series"]], self.reading.by)
            emit(TooLittleForTrigger(short.height, sizes.height, example, first["n"], first["events"]))


def keys_of(reading: Reading, rows: pl.DataFrame, names: list[str]) -> dict[str, Any]:
    """Of the first row, by the user's names."""
    return {name: rows[reading.plan.layout.working(name)][0] for name in names}


def are_tied(a: pl.Expr, b: pl.Expr, of_probabilities: bool) -> pl.Expr:
    return probability_level(a) == probability_level(b) if of_probabilities else same_amount(a, b)


def _check_at_least(at_least: Any, across: Any) -> int | None:
    """None stands for all."""
    if isinstance(at_least, str) and at_least != "all":
        raise TablevalError(f'at_least= must be a whole number or "all", but is {at_least!r}.', arguments=["at_least"])
    count = None if isinstance(at_least, str) else check_count("at_least", at_least)
    if count != 1 and not across:
        raise TablevalError(
            'at_least= counts the lead times or districts in across=. Name them, such as across="lead_time".',
            arguments=["at_least", "across"],
        )
    return count


def _numbered(reading: Reading, rows: pl.DataFrame) -> pl.DataFrame:
    layout = reading.plan.layout
    group, series = (
        pl.Series(grouping.number_groups(rows.select(layout.all_working(names)), rows.height)[0], dtype=pl.UInt32)
        for names in (reading.by, layout.by)
    )
    return rows.with_columns(g=group, series=series).sort("series", "year", maintain_order=True)


def _refuse_several_a_year(reading: Reading, rows: pl.DataFrame) -> None:
    repeats = rows.filter(pl.len().over("series", "year") > 1)
    if not repeats.height:
        return
    layout = reading.plan.layout
    same = repeats.filter(series=repeats["series"][0], year=repeats["year"][0])
    differing = [name for name in layout.keys if same[layout.working(name)].n_unique() > 1]
    where = show_row(keys_of(reading, same, layout.by) | {"year": same["year"][0]})
    cause = f"They differ in {show_list(differing)}." if differing else "If they are repeats, drop them."
    raise TablevalError(
        f"A trigger needs one case a year in each group, but there are {same.height:,} for:\n  {where}\n{cause} "
        "For a trigger for each place, season or lead time, name its column in by=. For one trigger for a whole area, "
        "average the places first with area_mean().",
        arguments=["by"],
    )


def _refuse_unequal_weights(reading: Reading, rows: pl.DataFrame) -> None:
    if (unequal := rows.filter(~same_amount(pl.col("w"), pl.col("w").first().over("g")))).height:
        where = show_row(keys_of(reading, unequal, reading.by)) or "the table"
        raise TablevalError(
            f"A trigger counts each year and each forecast once, but the weights differ within {where}. Leave "
            "weights= out. To weight the places of a district by their area, use area_mean().",
            arguments=["weights"],
        )


def _shared_years(reading: Reading, rows: pl.DataFrame) -> pl.DataFrame:
    mixed = rows.filter(pl.col("event").n_unique().over("g", "year") > 1)
    if mixed.height:
        same = mixed.filter(g=mixed["g"][0], year=mixed["year"][0])
        yes, no = (show_row(keys_of(reading, same.filter(event=seen), reading.across)) for seen in (True, False))
        where = show_row(keys_of(reading, same, reading.by) | {"year": same["year"][0]})
        raise TablevalError(
            f"The values of across= make one decision, so they must share one outcome. But for {where}, the event "
            f"happened for {yes} and not for {no}. Give all of them the same outcome in o=, such as a list of bad "
            "years or the event of the whole area. Lead times must have the same reference years. Or leave across= "
            "out, for a trigger for each.",
            arguments=["across", "o"],
        )
    shared = pl.len().over("g", "year") == pl.col("series").n_unique().over("g")
    kept = rows.filter(shared)
    if not kept.height:
        raise TablevalError(
            f"No year has a forecast and an outcome for every {show_list(reading.across)}. Keep only those that "
            "cover the same season and years.",
            arguments=["across"],
        )
    if kept.height == rows.height:
        return rows
    emit(YearsNotShared(tuple(reading.across), tuple(rows.filter(~shared)["year"].unique().sort())))
    return _numbered(reading, kept)


def _with_needed(reading: Reading, rows: pl.DataFrame, at_least: int | None) -> pl.DataFrame:
    rows = rows.with_columns(needed=pl.col("series").n_unique().over("g"))
    if at_least is None:
        return rows
    if (few := rows.filter(pl.col("needed") < at_least)).height:
        where = show_row(keys_of(reading, few, reading.by)) or "the table"
        raise TablevalError(
            f"at_least={at_least} can never be met: {where} "
            f'has only {few["needed"][0]} of {show_list(reading.across)}. Give a smaller number, or "all".',
            arguments=["at_least"],
        )
    return rows.with_columns(needed=pl.lit(at_least, pl.UInt32))


def _ranked(rows: pl.DataFrame, low: bool, of_probabilities: bool) -> pl.DataFrame:
    """Add `rank`, and as `tied` the least alarming of the values that differ from the forecast by noise alone."""
    if not of_probabilities:
        noise = noise_among(rows["forecast"].to_numpy())
        rows = rows.with_columns(forecast=pl.when(_FORECAST.abs() > noise).then(_FORECAST).otherwise(0.0))
    ordered = rows.with_row_index("row").sort("series", "forecast", descending=[False, not low])
    first = (pl.col("series") != pl.col("series").shift()).fill_null(True)
    ordered = ordered.with_columns(first=first, new=first | ~are_tied(_FORECAST, _FORECAST.shift(), of_probabilities))
    index = np.arange(rows.height)
    tie, series = (np.maximum.accumulate(index * ordered[name].to_numpy()) for name in ("new", "first"))
    last = pl.when(pl.col("new").shift(-1, fill_value=True)).then(_FORECAST).backward_fill()
    ordered = ordered.with_columns(rank=pl.Series(tie - series + 1, dtype=pl.Int16), tied=last)
    return ordered.sort("row").drop("row", "first", "new")
