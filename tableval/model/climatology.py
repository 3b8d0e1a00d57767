"""Which cases make the climate of each case, and that climate's means and quantiles.

A `Climatology` is the rule. A `Timeline` says where and when the cases are. Together they give `Samples`, which work on
any values of those cases. Values have the cases on their first axis and places on their last. In a long table the place
is part of the case, and the last axis has length 1.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view

from tableval.core.arguments import read_years
from tableval.core.errors import TablevalError, show_list
from tableval.core.grouping import densify, number_groups
from tableval.core.language import ENGLISH, Text
from tableval.core.log import warn
from tableval.core.threads import in_batches
from tableval.model.columns import SYSTEMS, TIME_OF_YEAR
from tableval.model.keys import place_roles, present
from tableval.model.time_of_year import DAYS_IN_YEAR, TimeOfYear
from tableval.model.tolerance import ZERO_AT_A_PLACE

FEWEST_YEARS = 3  # with fewer, one of the terciles is empty
_USUAL_WINDOW = 7
_WIDEST_WINDOW = DAYS_IN_YEAR // 2
_YEARS_FOR_NO_WINDOW = 10
_CACHED_VALUES = 2**18  # few enough to stay in the processor's cache

CLIMATE_ARGUMENTS = {
    "years": "The reference period: a range or list of years, or the tuple (first, last). By default it is all years.",
    "leave_one_out": "`True` makes each case's thresholds without its own year.",
    "climate_days": "The climate of a date is made from the cases up to so many days before and after it, in every "
    "reference year. The default is 7 for spans of days, and where most dates have under ten years. Otherwise it is 0.",
}


class NoClimatology(TablevalError):
    """The table cannot give a climate: its years are too few, or unknown."""


@dataclass(frozen=True)
class Timeline:
    """Where and when some cases are. A case's climate comes from its own series only."""

    series: np.ndarray  # numbers a place, system, lead and time of year; with a window, all dates are one series
    day: np.ndarray  # the numbered date where there is a window, and otherwise 0
    year: np.ndarray  # -1 where it is missing
    has_years: bool = True  # otherwise `year` only numbers the repetitions

    def __len__(self) -> int:
        return len(self.series)

    @property
    def position(self) -> np.ndarray:
        """Along one line, on which series are so far apart that no window reaches from one to the next."""
        return self.series * np.int64(3 * DAYS_IN_YEAR) + self.day

    def take(self, cases: np.ndarray) -> "Timeline":
        return Timeline(self.series[cases], self.day[cases], self.year[cases], self.has_years)

    def years_of(self, cases: np.ndarray) -> list[int]:
        """The years of these cases, rising. There are none if the table has no years."""
        return np.unique(self.year[cases]).tolist() if self.has_years else []

    def split(self, cases: np.ndarray) -> list[np.ndarray]:
        """These cases, series by series."""
        cases = cases[np.argsort(self.series[cases], kind="stable")]
        starts = np.flatnonzero(np.diff(self.series[cases])) + 1
        return np.split(cases, starts) if len(cases) else []

    def most_years(self, counted: np.ndarray) -> int:
        """The largest number of years that any series has among these cases."""
        pairs = pl.DataFrame({"series": self.series[counted], "year": self.year[counted]})
        _, firsts = number_groups(pairs, pairs.height) if pairs.height else (None, np.zeros(0, int))
        return int(np.bincount(pairs["series"].to_numpy()[firsts]).max(initial=0))


@dataclass(frozen=True)
class Climatology:
    """The rule by which a case gets its climate."""

    years: list[int] | None = None  # the reference years; None is all
    days: int | None = None  # the half width of the window; None until `settled` has seen the dates
    leave_out: int = 0  # so many years, centred on the case, are not part of its climate

    @classmethod
    def of(
        cls, years: Iterable[int] | None = None, climate_days: int | None = None, leave_one_out: bool = False
    ) -> "Climatology":
        """From the user's arguments."""
        check_climate_days(climate_days)
        return cls(read_years(years), climate_days, int(leave_one_out))

    def settled(self, keys: pl.DataFrame) -> "Climatology":
        """With the window that suits these keys, which must hold all dates of the table. Only days have a window."""
        time_of_year = TimeOfYear.of(keys)
        if time_of_year.counts != "day":
            return replace(self, days=0)
        if self.days is not None:
            return self
        date = pl.col("date")
        dates = keys.select(date.drop_nulls().unique())
        dates = dates.select(day=time_of_year.columns(date)["day"], year=date.dt.year()).unique()
        years_of_a_date = dates.group_by("day").len().select(pl.col("len").median()).item() or 0
        is_thin = "days" in keys or years_of_a_date < _YEARS_FOR_NO_WINDOW
        return replace(self, days=_USUAL_WINDOW if is_thin else 0)

    def timeline(self, keys: pl.DataFrame, apart: Sequence[str] = SYSTEMS) -> Timeline:
        """The cases of these keys. Places and times of year have their own series, and so have the roles `apart`."""
        named = present(keys, TIME_OF_YEAR)
        if keys.schema.get("date") == pl.String and not named:
            raise NoClimatology(
                f"The time of year cannot be read from dates such as {show_list(keys['date'][:1])}. "
                "Write them as YYYY-MM-DD, or give year and month."
            )
        has_window = bool(self.settled(keys).days)
        if keys.schema.get("date") == pl.Datetime and (has_window or "year" not in keys):
            keys = keys.with_columns(year=pl.col("date").dt.year())
        of_date = TimeOfYear.of(keys).columns(pl.col("date"))
        keys = keys.with_columns(**of_date)

        time_of_year = ["minute"] if has_window else [*named, *of_date]
        fixed = keys.select(*place_roles(keys), *time_of_year, *present(keys, ["time", *apart]))
        series = number_groups(fixed, keys.height)[0]
        day = keys["day"].fill_null(0).to_numpy() if has_window else np.zeros(keys.height, np.int32)
        if "year" in keys:
            return Timeline(series, day, keys["year"].fill_null(-1).to_numpy())
        repetition = keys["date"].rank("dense").cast(pl.Int64).fill_null(-1) if "date" in keys else keys["row"]
        return Timeline(series, day, repetition.to_numpy().astype(np.int64), has_years=False)

    def in_reference(self, timeline: Timeline) -> np.ndarray:
        """Which cases lie in the reference years."""
        if self.years is None:
            return timeline.year >= 0
        if not timeline.has_years:
            raise NoClimatology(
                "years= needs a year or date column, and the table has none. Add it, or drop years=.",
                arguments=["years"],
            )
        return np.isin(timeline.year, self.years)

    def require_years(self, timeline: Timeline, counted: np.ndarray) -> None:
        """Some series must have enough years among the cases that are `counted`."""
        most = max(timeline.most_years(counted) - self.leave_out, 0)
        if most >= FEWEST_YEARS:
            return
        problem = f"Categories need at least {FEWEST_YEARS} reference years, but no place has more than {most}."
        if self.years is None:
            raise NoClimatology(f"{problem} Give the whole record or hindcast, not only the season to verify.")
        covered = ENGLISH.span(timeline.years_of(timeline.year >= 0))
        raise NoClimatology(
            f"{problem} The table covers {covered} and years= lists {show_list(self.years, 4)}. "
            "List every reference year, as in range(1991, 2021).",
            arguments=["years"],
        )

    def samples(self, record: Timeline, counted: np.ndarray | None = None, cases: Timeline | None = None) -> "Samples":
        """The sample of each case, drawn from those of the record that are `counted` and in the reference years.

        The `cases` are by default the record's own.
        """
        cases = record if cases is None else cases
        reach = self.days or 0
        position = cases.position
        along = position if cases is record else record.position
        rows, years = np.arange(len(record)), record.year
        usable = self.in_reference(record) if counted is None else self.in_reference(record) & counted
        if not usable.all():
            rows, years, along = rows[usable], years[usable], along[usable]
        if reach:
            # A window reaches round the year: the last days of 2001 are also just before the first day of 2002.
            rows = np.tile(rows, 3)
            years = np.concatenate([years + 1, years, years - 1])
            along = np.concatenate([along - DAYS_IN_YEAR, along, along + DAYS_IN_YEAR])
        if (along[1:] < along[:-1]).any():
            order = np.argsort(along, kind="stable")
            rows, years, along = rows[order], years[order], along[order]

        codes = position if reach else cases.series
        of_case, leaders = densify(codes, int(codes.max(initial=0)) + 1)
        start = np.searchsorted(along, position[leaders] - reach)
        size = np.searchsorted(along, position[leaders] + reach, side="right") - start
        is_yearly = not reach and bool(((years[1:] > years[:-1]) | (along[1:] != along[:-1])).all())
        if self.leave_out:
            # Each year of a run has a sample of its own.
            run = of_case
            of_case = leaders = np.arange(len(cases))
            if not is_yearly:
                of_case, leaders = number_groups(pl.DataFrame({"run": run, "year": cases.year}), len(cases))
            start, size = start[run[leaders]], size[run[leaders]]
        return Samples(of_case, rows, years, start, size, cases.year[leaders], self.leave_out, is_yearly)


@dataclass(frozen=True)
class SampleBlock:
    """Some samples of one size, a row for each, in the order of their years."""

    samples: np.ndarray
    cases: np.ndarray  # -1 where a case is left out
    years: np.ndarray  # a window that reaches over New Year is in one year, that of its centre
    is_yearly: bool

    def read(self, values: np.ndarray, missing: float = np.nan) -> np.ndarray:
        """The values of these cases. Those that are left out are `missing`."""
        # `take` is much quicker for short rows, but would first copy values that are not contiguous.
        found = values.take(self.cases, axis=0) if values.flags.c_contiguous else values[self.cases]
        found[self._left_out] = missing
        return found

    @cached_property
    def _left_out(self) -> tuple[np.ndarray, np.ndarray]:
        return np.divmod(np.flatnonzero(self.cases < 0), self.cases.shape[1])

    @cached_property
    def begins_year(self) -> np.ndarray:
        """Which cases are the first of their year in their sample."""
        is_first = np.ones(self.years.shape, bool)
        is_first[:, 1:] = self.years[:, 1:] != self.years[:, :-1]
        return is_first

    def count_years(self, filled: np.ndarray) -> np.ndarray:
        """How many years have a value, from flags of samples by cases by places."""
        if self.is_yearly:
            return filled.sum(axis=1, dtype=np.int32)
        is_first = self.begins_year
        of_years = np.logical_or.reduceat(filled.reshape(is_first.size, -1), np.flatnonzero(is_first))
        years_each = is_first.sum(axis=1)
        return np.add.reduceat(of_years, np.cumsum(years_each) - years_each, dtype=np.int32)


@dataclass(frozen=True)
class Samples:
    """The cases that make each case's climate. Cases with the same climate share one sample."""

    of_case: np.ndarray
    # Each sample is a run of the record, of which some years may be left out.
    record: np.ndarray
    record_years: np.ndarray
    start: np.ndarray
    size: np.ndarray
    year: np.ndarray  # of a case whose sample it is
    leave_out: int
    is_yearly: bool = False  # no sample has two cases of one year, and its years rise

    @classmethod
    def of_years(cls, years: np.ndarray) -> "Samples":
        """One sample of all cases, which have these years. What is made of it has one case, and so broadcasts."""
        zero = np.zeros(1, int)
        return cls(zero, np.arange(len(years)), years, zero, np.array([len(years)]), zero, leave_out=0)

    def __len__(self) -> int:
        return len(self.start)

    def block(self, samples: np.ndarray) -> SampleBlock:
        """These samples, which must be of one size."""
        size, starts = int(self.size[samples[0]]), self.start[samples]
        cases = sliding_window_view(self.record, size)[starts]
        years = sliding_window_view(self.record_years, size)[starts]
        is_yearly = self.is_yearly
        if not is_yearly:
            by_year = years.argsort(axis=1, kind="stable")
            cases, years = np.take_along_axis(cases, by_year, axis=1), np.take_along_axis(years, by_year, axis=1)
            is_yearly = bool((years[:, 1:] > years[:, :-1]).all())
        if self.leave_out:
            year, reach = self.year[samples, None], self.leave_out // 2
            cases[np.abs(years - year) <= reach if reach else years == year] = -1
        return SampleBlock(samples, cases, years, is_yearly)

    def blocks(self, values_per_case: int = 1) -> Iterator[SampleBlock]:
        """All samples that are not empty, a few at a time."""
        return map(self.block, self._batches(values_per_case))

    def for_blocks(self, work: Callable[[SampleBlock], None], values_per_case: int = 1) -> None:
        """As a loop over `blocks`, in threads."""
        in_batches(lambda samples: work(self.block(samples)), self._batches(values_per_case))

    def sums(self, values: np.ndarray) -> np.ndarray:
        """The sum over each sample, from values that have the cases on their first axis. Index it with `of_case`."""
        return self._reduce(np.add, self._in_record(values), 0)

    def means(self, values: np.ndarray) -> np.ndarray:
        """As `sums`, of the values that are not missing."""
        record = self._in_record(values)
        least, most = (self._reduce(pick, record, np.nan) for pick in (np.fmin, np.fmax))
        count = self.size.reshape(-1, *[1] * (values.ndim - 1))
        if (is_missing := np.isnan(record)).any():
            record[is_missing] = 0
            count = self._reduce(np.add, (~is_missing).astype(np.int32), 0)
        # Clipping keeps the mean of a constant exact.
        return np.clip(self._reduce(np.add, record, 0) / np.maximum(count, 1), least, most)

    def count_years(self) -> np.ndarray:
        """How many years each sample has."""
        if self.is_yearly and not self.leave_out:
            return self.size
        counts = np.zeros(len(self), np.int32)
        for block in self.blocks():
            counts[block.samples] = block.count_years(block.cases[..., None] >= 0)[:, 0]
        return counts

    def quantiles(self, members: np.ndarray, levels: Sequence[Fraction], noise: float, fewest_years: int) -> np.ndarray:
        """Linear quantiles as levels by samples by places, from cases by members by places.

        Each case counts alike, whatever its number of members. Values within `noise` of zero are zero. The quantiles
        are NaN where too few years have a value.
        """
        _, width, places = members.shape
        found = np.full((len(levels), len(self), places), np.nan)
        filled = ~np.isnan(members[:, 0])
        filled = filled if filled.all() else ~np.isnan(members).all(axis=1)

        def fill(task: tuple[np.ndarray, slice]) -> None:
            samples, some = task
            block = self.block(samples)
            is_long = block.count_years(block.read(filled[:, some], False)) >= fewest_years
            quantiles = _quantiles(block.read(members[:, :, some]), levels, noise)
            found[:, samples, some] = np.where(is_long, quantiles, np.nan)

        tasks = []
        for samples in self._batches(width * places):
            step = max(1, _CACHED_VALUES // (int(self.size[samples[0]]) * width))
            tasks += [(samples, slice(first, first + step)) for first in range(0, places, step)]
        in_batches(fill, tasks)
        return found

    def _in_record(self, values: np.ndarray) -> np.ndarray:
        """A copy in the record's order, with a spare row at which the last run can end."""
        record = np.zeros((len(self.record) + 1, *values.shape[1:]))
        values.astype(np.float64, copy=False).take(self.record, axis=0, out=record[:-1], mode="clip")
        return record

    def _reduce(self, combine: np.ufunc, record: np.ndarray, of_none: float) -> np.ndarray:
        assert not self.leave_out
        edges = np.column_stack([self.start, self.start + self.size]).ravel()
        found = combine.reduceat(record, edges)[::2]
        found[self.size == 0] = of_none
        return found

    def _batches(self, values_per_case: int) -> Iterator[np.ndarray]:
        values_per_case += 3  # a block has its cases and years too
        for size in np.flatnonzero(np.bincount(self.size[self.size > 0])).tolist():
            alike = np.flatnonzero(self.size == size)
            step = max(1, _CACHED_VALUES // (size * values_per_case))
            yield from np.split(alike, range(step, len(alike), step))


def check_climate_days(days: Any) -> None:
    is_whole = isinstance(days, Integral) and not isinstance(days, bool)
    if days is not None and not (is_whole and 0 <= days <= _WIDEST_WINDOW):
        raise TablevalError(
            f"climate_days= takes a whole number of days from 0 to {_WIDEST_WINDOW}, such as 7, but got {days!r}.",
            arguments=["climate_days"],
        )


def are_scattered(years: Sequence[int]) -> bool:
    """Whether rising years look picked: a fifth of their span is missing, and no unbroken run holds half of them.

    >>> are_scattered([1991, 1994, 1997, 2002]), are_scattered([*range(1993, 2017), 2024, 2025])
    (True, False)
    """
    if len(years) < FEWEST_YEARS:
        return False
    runs = np.split(years, np.flatnonzero(np.diff(years) > 1) + 1)
    span = years[-1] - years[0] + 1
    return 5 * len(years) <= 4 * span and 2 * max(map(len, runs)) < len(years)


def warn_if_scattered(years: Sequence[int]) -> None:
    if are_scattered(years):
        text = Text(
            "The climate is made from only {years:count} scattered years between {first} and {last}. If those were "
            "picked, as the years of El Niño are, they are no climate and the skill is wrong. Give all years, and "
            "tell the picked ones apart with a column in by=."
        )
        warn(text, years=list(years), first=str(years[0]), last=str(years[-1]))


def _quantiles(values: np.ndarray, levels: Sequence[Fraction], noise: float) -> np.ndarray:
    """Levels by samples by places, from samples by cases by members by places."""
    samples, cases, width, places = values.shape
    by_place = values.transpose(0, 3, 1, 2)
    ordered = by_place.copy().reshape(samples * places, cases * width)
    ordered.sort(axis=1)
    gappy = np.flatnonzero(np.isnan(ordered[:, -1]))
    size = np.isnan(ordered).argmax(axis=1) if len(gappy) else np.zeros(len(ordered), int)
    size[~np.isnan(ordered[:, -1])] = cases * width

    first, last = np.arange(len(ordered)) * (cases * width), np.maximum(size - 1, 0)
    largest = np.maximum(-ordered.take(first), ordered.take(first + last), dtype=np.float64)
    zero = np.maximum(noise, ZERO_AT_A_PLACE * largest)

    def of_rank(rank: np.ndarray) -> np.ndarray:
        stored = ordered.take(first + np.minimum(rank, last)).astype(np.float64)
        return np.where(np.abs(stored) <= zero, 0, stored)

    found = np.empty((len(levels), len(ordered)))
    for index, level in enumerate(levels):
        rank, remainder = np.divmod(last * level.numerator, level.denominator)
        found[index] = of_rank(rank)
        if remainder.any():
            found[index] += (of_rank(rank + 1) - found[index]) * (remainder / level.denominator)

    if width > 1 and len(gappy):
        ensembles = by_place[np.divmod(gappy, places)]
        members = np.count_nonzero(~np.isnan(ensembles), axis=2)
        is_uneven = ((members > 0) & (members < members.max(axis=1, keepdims=True))).any(axis=1)
        uneven, rows = gappy[is_uneven], ensembles[is_uneven].reshape(-1, cases * width)
        cleaned = np.where(np.abs(rows) <= zero[uneven, None], 0, rows)
        inner = [index for index, level in enumerate(levels) if 0 < level < 1]
        shares = [float(levels[index]) for index in inner]
        found[np.ix_(inner, uneven)] = _weighted_quantiles(cleaned, members[is_uneven], shares)
    return found.reshape(len(levels), samples, places)


def _weighted_quantiles(rows: np.ndarray, members_of_case: np.ndarray, levels: Sequence[float]) -> list[np.ndarray]:
    """The quantiles of each row, where the members of a case share one weight.

    Lay the n sorted values along a line of length n, each as wide as its weight. The linear quantile p is the mean over
    the stretch of length 1 that begins at (n - 1) p. With equal weights that is the usual definition.
    """
    size = members_of_case.sum(axis=1, keepdims=True)
    cases = np.count_nonzero(members_of_case, axis=1, keepdims=True)
    width_of_member = size / cases / np.maximum(members_of_case, 1)
    order = np.argsort(rows, axis=1)
    ordered = np.take_along_axis(rows, order, axis=1).astype(np.float64)
    widths = np.take_along_axis(width_of_member, order // (rows.shape[1] // members_of_case.shape[1]), axis=1)
    ends = np.cumsum(widths, axis=1)

    found = []
    for level in levels:
        begin = (size - 1) * level
        overlap = np.minimum(ends, begin + 1) - np.maximum(ends - widths, begin)
        covered = overlap > 1e-7  # less is rounding, and would move a threshold off the value that it equals
        low = np.take_along_axis(ordered, covered.argmax(axis=1)[:, None], axis=1)
        found.append(low[:, 0] + np.sum(overlap * (ordered - low), axis=1, where=covered))
    return found
