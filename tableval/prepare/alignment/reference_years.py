"""The years from which an alignment's climates are made. Where both sides have one, both come from the same years."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tableval.model.climatology import FEWEST_YEARS, Climatology, Timeline
from tableval.model.columns import IN_HINDCAST
from tableval.model.cube import INCOMPLETE
from tableval.model.keys import KeyedTable


@dataclass(frozen=True)
class Series:
    """The forecast's cases or the observed layers, as series of years."""

    timeline: Timeline
    usable: np.ndarray  # in the reference years, with all months of the season

    @classmethod
    def of(cls, layers: KeyedTable, climatology: Climatology) -> "Series":
        """Raises NoClimatology if no series has enough years."""
        timeline = climatology.timeline(layers.keys)
        usable = climatology.in_reference(timeline)
        if INCOMPLETE in layers.keys:
            usable &= ~layers.keys[INCOMPLETE].to_numpy()
        if IN_HINDCAST in layers.keys:
            usable &= layers.keys[IN_HINDCAST].to_numpy()
        climatology.require_years(timeline, usable)
        return cls(timeline, usable)

    def years_of_each(self, series: Sequence[np.ndarray]) -> list[list[int]]:
        """For each of these series that has any year."""
        return [years for rows in series if (years := self.timeline.years_of(rows))]

    def usual_years(self, series: Sequence[np.ndarray]) -> list[int]:
        """The years that the most series have."""
        periods = Counter(map(tuple, self.years_of_each(series)))
        return list(periods.most_common(1)[0][0]) if periods else []

    def lacking_years(self, series: Sequence[np.ndarray], asked: list[int], is_forecast: bool) -> Iterator[int]:
        """The years asked for that any of these series lacks."""
        by_first_year = defaultdict(list)
        for years in self.years_of_each(series):
            by_first_year[years[0]].append(set(years))
        for first, held in by_first_year.items():
            # A hindcast that starts in September 1993 has no January 1993, and nobody expects one.
            excused = {first - 1} if is_forecast and first - 1 == min(by_first_year) else set()
            for some in held:
                yield from set(asked) - some - excused


@dataclass(frozen=True)
class Reference:
    """What makes the climates of one target: the cases of each system, and the layers of each observed series."""

    forecast: list[np.ndarray]
    observed: list[np.ndarray]

    def having(self, has_forecast: np.ndarray, has_observation: np.ndarray) -> "Reference":
        """Only those with these flags, of all cases and all layers."""
        return Reference(
            [cases[has_forecast[cases]] for cases in self.forecast],
            [layers[has_observation[layers]] for layers in self.observed],
        )

    def in_shared_years(self, forecast: Timeline, observed: Timeline, is_rival: np.ndarray) -> "Reference":
        """The years that the observations and every system have.

        A series that is too short holds nobody back. Nor do the cases of a rival that was added, as persistence is.
        """
        systems = [set(forecast.years_of(cases[~is_rival[cases]])) for cases in self.forecast]
        records = [set(observed.years_of(layers)) for layers in self.observed]
        systems = [years for years in systems if len(years) >= FEWEST_YEARS]
        records = [years for years in records if len(years) >= FEWEST_YEARS]
        if not (systems and records):
            return self
        shared = list(set.intersection(*systems, set.union(*records)))
        return Reference(
            [cases[np.isin(forecast.year[cases], shared)] for cases in self.forecast],
            [layers[np.isin(observed.year[layers], shared)] for layers in self.observed],
        )

    def paired(self, partner_layer: np.ndarray) -> "Reference":
        """Only the cases and layers that belong to each other."""
        partners, layers = partner_layer[joined(self.forecast)], joined(self.observed)
        return Reference(
            [cases[np.isin(partner_layer[cases], layers)] for cases in self.forecast],
            [series[np.isin(series, partners)] for series in self.observed],
        )


def joined(rows: Sequence[np.ndarray]) -> np.ndarray:
    """Any number of arrays of positions, as one."""
    return np.concatenate([np.zeros(0, int), *rows])
