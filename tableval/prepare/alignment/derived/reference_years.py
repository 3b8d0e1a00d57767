"""The years from which terciles are made. Where both sides' are derived, both come from the same years."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tableval.core.language import Text
from tableval.core.log import Caution
from tableval.model.climatology import FEWEST_YEARS
from tableval.model.cube import INCOMPLETE
from tableval.model.keys import KeyedTable, groups_in_order, present
from tableval.prepare.climatology import find_series, in_reference, require_years
from tableval.schema.columns import SYSTEMS


class YearsLacking(Caution):
    side: Text
    asked: list[int]
    lacking: list[int]
    shared: bool

    def wording(self) -> Text:
        if self.shared:
            return Text(
                "years= asks for {asked:span}, but the {side} lack {lacking:span}. Both sides' terciles come from the "
                "years that they share. Give a longer record, or change years=."
            )
        return Text(
            "years= asks for {asked:span}, but the {side} lack {lacking:span}, so the terciles come from the other "
            "years. Give a longer record, or change years=."
        )


@dataclass(frozen=True)
class Record:
    """One side's layers or cases, as series of years: one series for each time of year, system and lead."""

    series: np.ndarray
    year: np.ndarray  # where the table has no years, a number for each repetition
    has_years: bool
    complete: np.ndarray  # whether all months of the season are there
    usable: np.ndarray  # complete, and in the reference period

    @classmethod
    def of(cls, layers: KeyedTable, years: list[int] | None) -> "Record":
        """Raises NoClimatology if no series has enough years."""
        keys, series = find_series(layers.keys, present(layers.keys, SYSTEMS))
        group, _ = groups_in_order(keys, series)
        repetition = present(keys, ("year", "date", "row"))[0]
        year = keys["year"].fill_null(-1).to_numpy() if "year" in keys else groups_in_order(keys, [repetition])[0]
        complete = ~keys[INCOMPLETE].to_numpy() if INCOMPLETE in keys else np.ones(keys.height, bool)
        usable = in_reference(keys, years) & complete
        distinct = np.unique(np.stack([group, year])[:, usable], axis=1)
        require_years(keys, years, int(np.bincount(distinct[0]).max(initial=0)))
        return cls(group, year, "year" in keys, complete, usable)

    def split(self, rows: np.ndarray) -> list[np.ndarray]:
        """These rows, series by series."""
        rows = rows[np.argsort(self.series[rows], kind="stable")]
        return np.split(rows, np.flatnonzero(np.diff(self.series[rows])) + 1) if len(rows) else []


@dataclass(frozen=True)
class Reference:
    """For one time of year and lead: the cases of each system, and the layers of each observed series, that count."""

    forecast: list[np.ndarray]
    observed: list[np.ndarray]


def share_years(candidates: Reference, forecast: Record | None, observed: Record | None) -> Reference:
    """The years that the observations and every system have. A series too short for terciles holds nobody back."""
    if not (forecast and observed and forecast.has_years and observed.has_years):
        return candidates
    systems = [years for cases in candidates.forecast if len(years := set(forecast.year[cases])) >= FEWEST_YEARS]
    records = [years for layers in candidates.observed if len(years := set(observed.year[layers])) >= FEWEST_YEARS]
    if not (systems and records):
        return candidates
    shared = list(set.intersection(*systems, set.union(*records)))
    return Reference(
        [cases[np.isin(forecast.year[cases], shared)] for cases in candidates.forecast],
        [layers[np.isin(observed.year[layers], shared)] for layers in candidates.observed],
    )


def lacking_years(record: Record, series: list[np.ndarray], asked: list[int], is_forecast: bool) -> Iterator[int]:
    """The years asked for that any of these series lacks."""
    firsts = defaultdict(list)
    for rows in filter(len, series):
        firsts[int(record.year[rows].min())].append(set(record.year[rows].tolist()))
    for first, held in firsts.items():
        # A hindcast that starts in September 1993 has no January 1993, and nobody expects one.
        excused = {first - 1} if is_forecast and first - 1 == min(firsts) else set()
        for years in held:
            yield from set(asked) - years - excused
