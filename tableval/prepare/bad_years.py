"""A list of bad years as the outcome of a trigger."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from numbers import Integral
from typing import Any

import polars as pl

from tableval.core.arguments import read_years
from tableval.core.errors import TablevalError, show_list, show_value
from tableval.core.frames import Table
from tableval.core.language import Language, Text
from tableval.core.log import Step, emit, warn
from tableval.core.public import public
from tableval.io.sources import load
from tableval.io.tabular.row_origins import ReadingOptions, RowOrigins
from tableval.io.time.labels import with_single_years
from tableval.io.year_lists import BadYears, Entry, find_entries, read_cells
from tableval.model.columns import EVENT, SHARED_ARGUMENTS, find_role
from tableval.model.job import Job
from tableval.model.months import season_label, season_months, usual_season
from tableval.model.names import fold
from tableval.prepare.ensembles import percentile_probability

_SHORT_RUN = 5  # so many years beyond an end of the list may well have been good ones
_TAKEN = Text("Took as bad: {bad_years}. Took as not bad: {other_years}.")
_TAKEN_FOR_PLACES = Text("For {places:list}, took as bad: {bad_years}. Took as not bad: {other_years}.")
_TAKEN_BY_PLACE = Text(
    "Took the bad years of {places:places} from the list, and each one's other years as not bad. Not bad at any "
    "place: {other_years}."
)
_OUTSIDE_LIST = Text(
    "The list runs from {first} to {last}. These years lie outside it, and were taken as not bad: {years}."
)
_FAR_OUTSIDE_LIST = Text(
    "The list of bad years says nothing of {years:span}, a long time without a bad year. Those years were taken as "
    "not bad. If nobody knows, give 0 or 1 for each year that is known: the others are then left out."
)
_YEARS_UNKNOWN = Text("Left out the years for which the list says neither bad nor not bad: {years}.")
_YEARS_WITHOUT_FORECAST = Text("These bad years have no forecast, and are not counted: {years}.")
_WORST_TAKEN = Text(
    "The list ranks the years. Took rank 1 as bad; worst= chooses another number.",
    "The list ranks the years. Took the ranks 1 to {count} as bad; worst= chooses another number.",
)
_WORST_ASSUMED = Text(
    "The list ranks most of the years, and does not say how many were bad. The worst third was taken: the ranks up "
    "to {count}. Say how many with worst=."
)
_NAMES_UNMATCHED = Text("The list of bad years has {names:list}, which the forecasts do not. Check the spelling.")
_NOT_LISTED = Text("The list of bad years says nothing of {names:list}, so no year is counted there.")
_YEAR_OF_FIRST_MONTH = Text(
    "{season:season} runs over the new year, and the bad year {year} was taken as the season that begins in "
    "{year}. Write it as {year}/{following} to confirm, or give the two years that are meant."
)


class ListStep(Step):
    """How the list was read, which the page of triggers shows. It names every year, where a `span` may not."""

    def words(self, language: Language) -> str:
        runs = {name: language.runs(years) for name, years in vars(self).items() if name.endswith("years")}
        return language.say(self.text, **vars(self) | runs)


@public(SHARED_ARGUMENTS)
def add_bad_years(
    df: Table,
    bad_years: BadYears,
    *,
    worst: int | None = None,
    percentile: float | None = None,
    years: Iterable[int] | None = None,
    f: str | None = None,
    mem: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> pl.DataFrame:
    """Add the column `event` from a list of bad years, so that a trigger can be verified without observations.

    A list of years alone, or of ranked years, makes every other year not bad. A list with 0 and 1 leaves out the years
    that it does not have. The years that were taken as not bad are logged.

    Args:
        bad_years: A text file or spreadsheet, with or without a header; a table; a list of years; or a dictionary of
            districts and their years. A year is written 2015 or 2015/16. It may have a district, a season, and 0 or 1,
            yes or no, or a rank. Districts are matched with `region`, `station` or `country`.
        worst: For a list with ranks, where 1 is the worst: the last rank that is bad. By default it is all of them,
            or the worst third if more than half of the years have a rank.
        percentile: First turn an ensemble into the `probability` of a value below this percentile of its own climate,
            or above it from 50 up. A table from `align(percentile=)` has that already.
        years: The reference period of that percentile. By default it is all years.
        f: The column of the ensemble's amounts, where `percentile` is given and the table has several.
        sheet: The sheet of the list, if it is a workbook.
        encoding: The encoding of the list, if it is text that is not Unicode.

    Returns:
        The table with `event`, which is true in a bad year and null where the list does not tell. It replaces any
        `event` that was there. With `percentile`, or from a job, there is a row for each case and not for each member.

    Examples:
    >>> forecasts = pl.DataFrame({"year": [2009, 2010, 2011], "probability": [0.1, 0.6, 0.2]})
    >>> add_bad_years(forecasts, [2010])["event"].to_list()
    [False, True, False]
    """
    if worst is not None and (isinstance(worst, bool) or not isinstance(worst, Integral) or worst < 1):
        raise TablevalError(f"worst= takes a whole number from 1 up, but got {worst!r}.", arguments=["worst"])
    cells = read_cells(bad_years, ReadingOptions(sheet, encoding))
    if percentile is not None:
        frame = percentile_probability(load(df), percentile, f, mem, read_years(years))
    else:
        frame = load(df.cases(df.case_schema) if isinstance(df, Job) else df)
    keys, places = _keys(frame)
    known = {fold(name) for values in places for name in values.drop_nulls().unique()} - {""}
    listed = find_entries(cells, known)
    entries, place = _with_places(listed.entries, places, cells.origins)
    keys = keys.with_columns(pl.lit(None, pl.String).alias("place") if place is None else place.alias("place"))
    if listed.are_ranked:
        entries = _worst(entries, worst, keys["year"].n_unique())
    elif worst is not None:
        raise TablevalError(f"worst= needs ranks, and {cells.origins.name} has none. Drop it.", arguments=["worst"])
    marker = _Marker(cells.origins, not listed.are_ranked and any(entry.value == 0 for entry in entries))
    events = marker.mark(keys.unique(maintain_order=True).drop_nulls("year"), entries)
    marked = keys.join(events, on=keys.columns, how="left", nulls_equal=True, maintain_order="left")
    return frame.with_columns(marked[EVENT])


def _keys(frame: pl.DataFrame) -> tuple[pl.DataFrame, list[pl.Series]]:
    """Each row's year and season, and the columns that may name its district."""
    year, season, month = (find_role(frame.columns, role) for role in ("year", "season", "month"))
    if year is None or not frame.schema[year].is_numeric():
        raise TablevalError(
            f"Bad years need a column 'year' of numbers, but the forecasts have {show_list(frame.columns, 30)}. Add it."
        )
    period = season or month
    periods = frame[period].cast(pl.String) if period else pl.repeat(None, frame.height, dtype=pl.String, eager=True)
    labels = {period: _season_of(period) for period in periods.drop_nulls().unique()}
    keys = pl.DataFrame({"year": frame[year].cast(pl.Int64), "season": periods.replace(labels)})
    names = [find_role(frame.columns, role) for role in ("region", "station", "country")]
    names += [name for name in frame.columns if fold(name) in ("district", "county", "province", "zone", "woreda")]
    return keys, [frame[name].cast(pl.String) for name in names if name]


def _season_of(period: str) -> str:
    if period.isdecimal() and 1 <= int(period) <= 12:
        return season_label([int(period)])
    return usual_season(period) or period


def _with_places(
    entries: list[Entry], places: list[pl.Series], origins: RowOrigins
) -> tuple[list[Entry], pl.Series | None]:
    """The entries with the forecasts' spelling of their districts, and the column that has those."""
    names = list(dict.fromkeys(entry.place for entry in entries if entry.place is not None))
    if not names or (len(names) == 1 and not places):
        return [replace(entry, place=None) for entry in entries], None
    if unnamed := next((entry for entry in entries if entry.place is None), None):
        raise origins.error(unnamed.row, "the district is missing. Write it in every row.")

    def matches(values: pl.Series) -> dict[str | None, str]:
        exact, alike = set(values.drop_nulls().unique()), defaultdict(list)
        for name in exact:
            alike[fold(name)].append(name)
        near = {name: alike[fold(name)][0] for name in names if len(alike[fold(name)]) == 1}
        return {**near, **{name: name for name in names if name in exact}}  # type: ignore[dict-item]

    column = max(places, key=lambda values: len(matches(values)), default=None)
    if column is None or not (spelt := matches(column)):
        theirs = "name none" if column is None else f"have {show_list(column.drop_nulls().unique().sort(), 6)}"
        raise TablevalError(
            f"{origins.name} seems to name the districts {show_list(names, 6)}, but the forecasts {theirs}. Spell "
            "them alike, or make districts with area_mean. If they are remarks, give their column the heading 'note'."
        )
    if unmatched := [name for name in names if name not in spelt]:
        warn(_NAMES_UNMATCHED, names=unmatched)
    return [replace(entry, place=spelt[entry.place]) for entry in entries if entry.place in spelt], column


def _worst(entries: list[Entry], worst: int | None, years: int) -> list[Entry]:
    ranked: dict[tuple[str | None, str | None], list[int]] = defaultdict(list)
    for entry in entries:
        ranked[entry.place, entry.season] += [entry.value] if entry.value else []
    longest = max(map(len, ranked.values()))
    if worst is None and 2 * longest > years:
        worst = max(1, round(longest / 3))
        warn(_WORST_ASSUMED, count=worst)
    else:
        worst = worst or max(entry.value or 1 for entry in entries)
        emit(ListStep(_WORST_TAKEN, count=worst))
    return [replace(entry, value=int(0 < (entry.value or 0) <= worst)) for entry in entries]


@dataclass
class _Marker:
    origins: RowOrigins
    names_good_years: bool  # then a year that it does not have is unknown
    # The years that the list has, and the bad ones that have no forecast.
    listed: set[int] = field(default_factory=set)
    unused: set[int] = field(default_factory=set)

    def mark(self, cases: pl.DataFrame, entries: list[Entry]) -> pl.DataFrame:
        lists, rows, unlisted = defaultdict(list), [], []
        for entry in entries:
            lists[entry.place].append(entry)
        for (season,), of_season in cases.group_by("season", maintain_order=True):
            year_of = self._years(entries, season)
            for (place,), years in of_season.group_by("place", maintain_order=True):
                relevant = [one for one in lists[place] if one.season in (None, season) or season is None]
                if not relevant:
                    unlisted.append(", ".join(filter(None, (place, season if lists[place] else None))))
                    continue
                marks = self._marks(relevant, year_of)
                self.unused |= {year for year, bad in marks.items() if bad} - set(years["year"])
                default = None if self.names_good_years else False
                rows += [(year, season, place, marks.get(year, default)) for year in years["year"]]
        events = pl.DataFrame(rows, {**cases.schema, EVENT: pl.Boolean}, orient="row")
        if not events[EVENT].any():
            raise TablevalError(
                f"{self.origins.name} has no bad year for which there is a forecast. The forecasts run from "
                f"{show_value(cases['year'].min())} to {show_value(cases['year'].max())}. Check the years and seasons."
            )
        if unlisted:
            warn(_NOT_LISTED, names=list(dict.fromkeys(unlisted)))
        self._log_steps(events)
        return events

    def _years(self, entries: Sequence[Entry], season: Any) -> dict[str, int]:
        """The year in which this season begins, for each way that a year is written."""
        rows = {entry.year: entry.row for entry in reversed(entries) if entry.season in (None, season) or not season}
        origins = RowOrigins(self.origins.name, self.origins.unit, self.origins.numbers.gather(list(rows.values())))
        written = pl.DataFrame({"year": list(rows)}, {"year": pl.String})
        years = with_single_years(written, origins, season)["year"].cast(pl.Int64)
        origins.emit_cautions()
        months = season_months(season or "")
        plain = [int(label) for label in rows if len(label) == 4]
        if months and months[-1] < months[0] and plain:
            warn(_YEAR_OF_FIRST_MONTH, season=season, year=plain[-1], following=plain[-1] + 1)
        return dict(zip(rows, years, strict=True))

    def _marks(self, entries: list[Entry], year_of: dict[str, int]) -> dict[int, bool]:
        marks: dict[int, bool] = {}
        for entry in entries:
            year = year_of[entry.year]
            self.listed.add(year)
            if entry.value is not None and marks.setdefault(year, bool(entry.value)) != bool(entry.value):
                raise self.origins.error(entry.row, f"{entry.year} is listed both as bad and as not bad. Keep one.")
        return marks

    def _log_steps(self, events: pl.DataFrame) -> None:
        bad = pl.col(EVENT)
        if (count := events["place"].n_unique()) > 3:
            never_bad = set(_years_where(events, ~bad)) - set(_years_where(events, bad))
            emit(ListStep(_TAKEN_BY_PLACE, places=count, other_years=sorted(never_bad)))
        else:
            for (place,), rows in events.group_by("place", maintain_order=True):
                _log_years_of(place, rows)
        if unknown := _years_where(events, bad.is_null()):
            emit(ListStep(_YEARS_UNKNOWN, years=unknown))
        if self.unused:
            emit(ListStep(_YEARS_WITHOUT_FORECAST, years=sorted(self.unused)))

        first, last = min(self.listed), max(self.listed)
        before = _years_where(events, ~bad, pl.col("year") < first)
        after = _years_where(events, ~bad, pl.col("year") > last)
        if before or after:
            emit(ListStep(_OUTSIDE_LIST, years=before + after, first=first, last=last))
        gaps = [later - earlier for earlier, later in pairwise(sorted(self.listed))]
        longest = max([_SHORT_RUN, *gaps])
        if far := [year for run in (before, after) if len(run) > longest for year in run]:
            warn(_FAR_OUTSIDE_LIST, years=far)


def _log_years_of(place: str | None, events: pl.DataFrame) -> None:
    seasons_agree = events.n_unique(["year", EVENT]) == events["year"].n_unique()
    for rows in [events] if seasons_agree else events.partition_by("season"):
        season = None if seasons_agree else rows["season"][0]
        names = [name for name in (place, season) if name]
        bad_years = _years_where(rows, pl.col(EVENT))
        other_years = _years_where(rows, ~pl.col(EVENT))
        emit(
            ListStep(_TAKEN_FOR_PLACES if names else _TAKEN, places=names, bad_years=bad_years, other_years=other_years)
        )


def _years_where(events: pl.DataFrame, *conditions: pl.Expr) -> list[int]:
    return events.filter(*conditions)["year"].unique().sort().to_list()
