"""Reading ensemble and point forecasts, and what is known of each case's members."""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view

from tableval.core.errors import TablevalError, show_list
from tableval.core.threads import in_batches
from tableval.engine.cases import SUMMARISED, Cases
from tableval.engine.distributions import read_distributions, refuse_distributions, summarise_distributions
from tableval.engine.notes import Amounts
from tableval.engine.options import Options
from tableval.model.columns import find_distribution, find_role, missing_column, require_columns
from tableval.model.missing import ordinary_total
from tableval.model.tolerance import exceeds, same_amount

# Per case. An ensemble score is written in these; only those that it uses are computed.
OBSERVED = pl.col("y")
SIZE = pl.col("m")
MEAN = pl.col("mean")
VARIANCE = pl.col("variance")  # null for one member
DISTANCE = pl.col("distance")  # mean of |member - observation|
SPREAD = pl.col("spread")  # sum of |member - member| over all ordered pairs
BELOW = pl.col("below")  # members below the observation
TIED = pl.col("tied")  # members equal to it
# Per member, sorted within the case.
ERROR = pl.col("error")  # member - observation
RANK = pl.col("rank")  # 1 for the lowest

_VALUE = pl.col("x")
# A mean this small beside its members is what is left of their cancelling out.
_CANCELLED = 1e-14
_SUMMARIES = ("mean", "variance", "distance", "spread", "below", "tied")
_NEAR = 1e-6  # wider than any tie
_BLOCK_VALUES = 2**17  # few enough to stay in the processor's cache
# Some cases, and a way to read their members.
_Block = tuple[slice | np.ndarray, Callable[[], np.ndarray]]


@dataclass(frozen=True)
class Ensemble:
    """Forecast and observed amounts. Cases get `y` and `m`, and keep the members that are present."""

    f: str
    o: str
    variance: str | None = None  # where a case has one, its only member is the centre of a distribution
    dof: str | None = None

    @property
    def values(self) -> list[str]:
        """The columns that hold for a whole case."""
        return [name for name in (self.o, self.variance, self.dof) if name]

    @property
    def columns(self) -> list[str]:
        return [self.f, *self.values]

    def read(self, cases: Cases) -> Cases:
        cases = cases.numbers(self.o)
        observed = cases.amounts(cases.frame[cases.layout.working(self.o)], self.o)
        cases = self._drop_missing_members(cases.with_columns(y=observed))
        cases = cases.keep(OBSERVED.is_not_nan() & (SIZE > 0))
        hint = "Correct it, or leave it empty if it is missing."
        cases.refuse(OBSERVED.is_infinite(), [self.o], f"An observation in the column {self.o!r} is infinite", hint)
        return read_distributions(cases, self.variance, self.dof) if self.variance else cases

    def _drop_missing_members(self, cases: Cases) -> Cases:
        assert cases.members is not None and cases.sizes is not None
        sizes, given = cases.sizes, cases.members
        if "m" in cases.frame.columns:  # they came summarised
            return cases
        if total := ordinary_total(given):
            cases = replace(cases, level=Amounts(given.len(), *total))
            return cases.with_columns(m=pl.Series(sizes, dtype=pl.Float64))
        members = cases.amounts(given, self.f)
        if members.has_nulls() or not math.isfinite(members.sum()):
            infinite = _count_per_case(members.is_infinite(), sizes) > 0
            problem = f"A forecast in the column {self.f!r} is infinite"
            cases.refuse(pl.lit(pl.Series(infinite)), [], problem, "Correct it, or leave it empty if it is missing.")
            present = members.is_not_nan().fill_null(False)
            members, sizes = members.filter(present), sizes - _count_per_case(~present, sizes)
        return replace(cases, members=members, sizes=sizes).with_columns(m=pl.Series(sizes, dtype=pl.Float64))


def _count_per_case(flags: pl.Series, sizes: np.ndarray) -> np.ndarray:
    flagged = flags.arg_true().to_numpy()
    return np.diff(np.searchsorted(flagged, np.cumsum(sizes).astype(flagged.dtype)), prepend=0)


def resolve_ensemble(columns: list[str], options: Options) -> Ensemble:
    f, o = require_columns(columns, options.f, "f"), require_columns(columns, options.o, "o")
    if len(f) > 1 or len(o) > 1:
        raise TablevalError(
            f"Ensemble scores take one column each in f= and o=, but got {show_list([*f, *o])}. "
            "Members belong in rows, with a 'member' column: unpivot the table.",
            arguments=["f", "o"],
        )
    forecast = f[0] if f else find_role([name for name in columns if name not in o], "pred")
    observed = o[0] if o else find_role([name for name in columns if name not in f], "obs")
    if forecast is None:
        raise missing_column(columns, "pred", "forecast amount", "f")
    if observed is None:
        raise missing_column(columns, "obs", "observed amount", "o", " A separate file needs combine() or align().")
    return Ensemble(forecast, observed, *find_distribution([name for name in columns if name != observed], forecast))


def member_rows(cases: Cases) -> pl.DataFrame:
    """A row per member, sorted within its case, with the case's own columns."""
    refuse_distributions(cases)
    assert cases.members is not None and cases.sizes is not None
    case = np.repeat(np.arange(len(cases.sizes), dtype=np.uint32), cases.sizes)
    first = np.repeat(np.cumsum(cases.sizes) - cases.sizes, cases.sizes)
    if _has_one_size(cases.sizes):
        values = pl.DataFrame(
            {"case": case, "x": np.sort(cases.members.to_numpy().reshape(-1, cases.sizes[0])).ravel()}
        )
    else:
        values = pl.DataFrame({"case": case, "x": cases.members}).sort("case", "x")
    of_case = cases.frame.select(name for name in ("g", "w", "y", "m") if name in cases.frame.columns)[case]
    values = values.cast({"x": pl.Float64})
    return values.hstack(of_case).with_columns(rank=np.arange(1.0, len(case) + 1) - first, error=_VALUE - OBSERVED)


def summarise(cases: Cases, wanted: Collection[str]) -> Cases:
    """Add those per-case summaries of the members that are wanted and not there yet."""
    cases = summarise_distributions(cases, wanted)
    names = [name for name in _SUMMARIES if name in wanted and name not in cases.frame.columns]
    if not names:
        return cases
    observed = cases.frame["y"].to_numpy()
    out = {name: np.empty(len(observed), np.uint32 if name in ("below", "tied") else float) for name in names}

    def fill(block: _Block) -> None:
        rows, read = block
        for name, values in _summarise_block(read().astype(float, copy=False), observed[rows, None], names):
            out[name][rows] = values

    in_batches(fill, _blocks(cases))
    return cases.with_columns(*(pl.Series(name, values, nan_to_null=True) for name, values in out.items()))


def summarise_members(members: np.ndarray, observed: np.ndarray, shift: np.ndarray | None = None) -> pl.Series:
    """A small column that scores as these cases by members would, once each case's `shift` is added to them.

    It holds only against these observations, and not for scores of single members, nor for `crps` of anomalies.
    """
    shift = np.zeros(len(members)) if shift is None else shift
    sizes = np.where(np.isnan(shift), 0, members.shape[1] - np.count_nonzero(np.isnan(members), axis=1))
    out = {name: np.full(len(members), np.nan) for name in _SUMMARIES}

    def fill(rows: np.ndarray) -> None:
        block, size = members[rows] + shift[rows, None], sizes[rows[0]]
        block = block if size == block.shape[1] else np.sort(block, axis=1)[:, :size]
        for name, values in _summarise_block(block, observed[rows, None], list(_SUMMARIES)):
            out[name][rows] = values

    alike = (np.flatnonzero(sizes == size) for size in np.unique(sizes[sizes > 0]))
    step = max(1, _BLOCK_VALUES // members.shape[1])
    in_batches(fill, [some for rows in alike for some in np.split(rows, range(step, len(rows), step))])
    return pl.DataFrame({"m": sizes, **out}, nan_to_null=True).to_struct().cast(SUMMARISED)


def _has_one_size(sizes: np.ndarray) -> bool:
    return len(sizes) > 0 and bool((sizes == sizes[0]).all())


def _blocks(cases: Cases) -> Iterator[_Block]:
    """The cases in blocks of one ensemble size, which NumPy sorts several times faster than polars sorts groups."""
    members, sizes = cases.members, cases.sizes
    assert members is not None and sizes is not None
    if _has_one_size(sizes):
        size = int(sizes[0])
        step = max(1, _BLOCK_VALUES // size)
        for start in range(0, len(sizes), step):
            yield slice(start, start + step), partial(_as_block, members.slice(start * size, step * size), size)
        return
    values, starts = members.to_numpy(), np.cumsum(sizes) - sizes
    for size in np.flatnonzero(np.bincount(sizes)).tolist():
        rows, step = np.flatnonzero(sizes == size), max(1, _BLOCK_VALUES // size)
        for some in np.split(rows, range(step, len(rows), step)):
            yield some, partial(sliding_window_view(values, size).__getitem__, starts[some])


def _as_block(members: pl.Series, size: int) -> np.ndarray:
    return members.to_numpy().reshape(-1, size)


def _count_below_and_tied(members: np.ndarray, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Only the few members that are near their observation need the exact test for a tie."""
    margin = _NEAR * np.abs(observed, dtype=np.float64) + np.finfo(np.float32).tiny
    is_below = members < observed - margin
    case, member = np.nonzero(~is_below & (members <= observed + margin))
    near = pl.DataFrame({"x": members[case, member], "y": observed[case, 0]})
    flags = near.select(below=exceeds(OBSERVED, _VALUE), tied=same_amount(_VALUE, OBSERVED))
    below, tied = (np.bincount(case[flag.to_numpy()], minlength=len(members)) for flag in flags)
    return below + np.count_nonzero(is_below, axis=1), tied


def _summarise_block(members: np.ndarray, observed: np.ndarray, names: list[str]) -> Iterator[tuple[str, np.ndarray]]:
    """`members` has a row for each case."""
    size = members.shape[1]
    equal = np.full(size, 1 / size)
    if "mean" in names:
        mean = members @ equal
        yield "mean", np.where(np.abs(mean) > _CANCELLED * (np.abs(members) @ equal), mean, 0)
    if "variance" in names:
        yield "variance", (members - members[:, :1]).var(axis=1, ddof=1) if size > 1 else np.full(len(members), np.nan)
    if "below" in names or "tied" in names:
        counts = _count_below_and_tied(members, observed)
        yield from ((name, count) for name, count in zip(("below", "tied"), counts, strict=True) if name in names)
    if "spread" in names or "distance" in names:
        errors = members - observed
        if "spread" in names:
            errors.sort(axis=1)
            yield "spread", errors @ (2 * (2 * np.arange(1.0, size + 1) - size - 1))
        if "distance" in names:
            yield "distance", np.abs(errors, out=errors) @ equal
