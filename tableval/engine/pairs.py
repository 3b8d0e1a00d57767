"""Several systems beside one baseline, each on the cases that both forecast, in a single pass."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from tableval.core import grouping
from tableval.core.grouping import Integers
from tableval.engine.cases import Cases

TallyCases = Callable[[Cases], list[pl.DataFrame]]


@dataclass(frozen=True)
class Pairing:
    """Each group of a rival gets two sets of sums: its own, and the baseline's on the same cases."""

    between: str  # the last column of `by`
    systems: pl.Series  # the baseline first

    @staticmethod
    def both_sides(groups: pl.DataFrame) -> pl.DataFrame:
        """The groups twice. The second half holds the baseline's sums, in any numbering of the groups."""
        sides = [groups.select(pl.lit(side).alias("is_baseline"), pl.all()) for side in (False, True)]
        return pl.concat(sides).with_columns(g=pl.int_range(pl.len(), dtype=pl.UInt32))

    def system_of(self, labels: pl.Series) -> Integers:
        """Positions in `systems`."""
        numbered = self.systems.to_frame("system").with_row_index()
        return labels.to_frame("system").join(numbered, "system", "left", maintain_order="left")["index"].to_numpy()

    def tally(self, cases: Cases, tally_cases: TallyCases) -> list[pl.DataFrame]:
        """The tables for the groups of `both_sides`."""
        layout = cases.layout
        system_of_group = self.system_of(cases.groups[layout.working(self.between)])
        system = system_of_group[cases.frame["g"].to_numpy()]
        keys = layout.all_working([name for name in layout.identifiers or [] if name != self.between])
        case, firsts = grouping.number_groups(cases.frame.select(keys), cases.frame.height)
        is_forecast = np.zeros((len(self.systems), len(firsts)), bool)
        is_forecast[system, case] = True

        # Each kind of forecast passes through here, and mostly loses the same cases.
        unpaired = np.count_nonzero(is_forecast != is_forecast[0], axis=1)
        cases.notes.unpaired |= Counter(dict(enumerate(unpaired.tolist())))

        # The baseline is summed once for all rivals that leave it the same cases.
        alike = defaultdict(list)
        for rival in range(1, len(self.systems)):
            alike[(is_forecast[rival] & is_forecast[0]).tobytes()].append(rival)
        baseline_group = _baseline_groups(cases, system_of_group)
        baselines = []
        for rivals in alike.values():
            tables = tally_cases(cases.keep(pl.Series((system == 0) & is_forecast[rivals[0], case])))
            served = np.flatnonzero(np.isin(system_of_group, rivals))
            baselines.append([_copied(table, baseline_group[served], served + cases.groups.height) for table in tables])

        of_rivals = tally_cases(cases.keep(pl.Series((system > 0) & is_forecast[0, case])))
        stacked = [pl.concat(tables, how="vertical_relaxed") for tables in zip(of_rivals, *baselines, strict=True)]
        return stacked if len(alike) == 1 else [table.sort("g", maintain_order=True) for table in stacked]


def _baseline_groups(cases: Cases, system_of_group: Integers) -> Integers:
    """For each group, the one that differs from it only in being the baseline's; or -1."""
    others = cases.groups.select(cases.layout.all_working(cases.layout.by[:-1]))
    shared, firsts = grouping.number_groups(others, cases.groups.height)
    of_shared = np.full(len(firsts), -1)
    of_shared[shared[system_of_group == 0]] = np.flatnonzero(system_of_group == 0)
    return of_shared[shared]


def _copied(table: pl.DataFrame, sources: Integers, targets: Integers) -> pl.DataFrame:
    """The rows of each of the groups `sources`, as those of its target."""
    group = table["g"].to_numpy().astype(np.intp)
    starts = np.searchsorted(group, sources)
    lengths = np.searchsorted(group, sources, side="right") - starts
    rows = np.arange(lengths.sum()) + np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
    return table[rows].with_columns(g=pl.Series(np.repeat(targets, lengths), dtype=pl.UInt32))
