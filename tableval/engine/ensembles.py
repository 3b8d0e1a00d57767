"""Reading ensemble and point forecasts, and what is known of each case's members."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.core.threads import in_threads
from tableval.engine.cases import Cases
from tableval.engine.options import Options
from tableval.schema.columns import find_role, missing_column, require_columns
from tableval.schema.tolerance import exceeds, same_amount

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
_SUMMARIES = {
    "mean": pl.when(_VALUE.mean().abs() > _CANCELLED * _VALUE.abs().mean()).then(_VALUE.mean()).otherwise(0.0),
    "variance": _VALUE.var(),
    "distance": ERROR.abs().mean(),
    "spread": 2 * (ERROR * (2 * RANK - SIZE - 1)).sum(),
    "below": exceeds(OBSERVED, _VALUE).sum(),
    "tied": same_amount(_VALUE, OBSERVED).sum(),
}
_BLOCK_VALUES = 2**16  # few enough to stay in the processor's cache


@dataclass(frozen=True)
class Ensemble:
    """Forecast and observed amounts. Cases get `y` and `m`, and keep the members that are present."""

    f: str
    o: str

    @property
    def values(self) -> list[str]:
        """The columns that hold for a whole case."""
        return [self.o]

    @property
    def columns(self) -> list[str]:
        return [self.f, self.o]

    def read(self, cases: Cases) -> Cases:
        cases = cases.numbers(self.o)
        observed = cases.amounts(cases.frame[cases.layout.working(self.o)], self.o)
        cases = self._drop_missing_members(cases.with_columns(y=observed))
        cases = cases.keep(OBSERVED.is_not_nan() & (SIZE > 0))
        hint = "Correct it, or leave it empty if it is missing."
        cases.refuse(OBSERVED.is_infinite(), [self.o], f"An observation in the column {self.o!r} is infinite", hint)
        return cases

    def _drop_missing_members(self, cases: Cases) -> Cases:
        assert cases.members is not None and cases.sizes is not None
        members, sizes = cases.amounts(cases.members, self.f), cases.sizes
        if members.has_nulls() or not math.isfinite(members.sum()):
            starts = np.cumsum(sizes) - sizes
            infinite = np.logical_or.reduceat(members.is_infinite().fill_null(False).to_numpy(), starts)
            problem = f"A forecast in the column {self.f!r} is infinite"
            cases.refuse(pl.lit(pl.Series(infinite)), [], problem, "Correct it, or leave it empty if it is missing.")
            present = members.is_not_nan().fill_null(False)
            members, sizes = members.filter(present), np.add.reduceat(present.to_numpy(), starts, dtype=np.int64)
        return replace(cases, members=members, sizes=sizes).with_columns(m=pl.Series(sizes, dtype=pl.Float64))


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
    return Ensemble(forecast, observed)


def member_rows(cases: Cases) -> pl.DataFrame:
    """A row per member, sorted within its case, with the case's own columns."""
    assert cases.members is not None and cases.sizes is not None
    case = np.repeat(np.arange(len(cases.sizes), dtype=np.uint32), cases.sizes)
    first = np.repeat(np.cumsum(cases.sizes) - cases.sizes, cases.sizes)
    if _has_one_size(cases.sizes):
        values = pl.DataFrame(
            {"case": case, "x": np.sort(cases.members.to_numpy().reshape(-1, cases.sizes[0])).ravel()}
        )
    else:
        values = pl.DataFrame({"case": case, "x": cases.members}).sort("case", "x")
    own = cases.frame.select(name for name in ("g", "w", "y", "m") if name in cases.frame.columns)[case]
    return values.hstack(own).with_columns(rank=np.arange(1.0, len(case) + 1) - first, error=_VALUE - OBSERVED)


def summarise(cases: Cases, wanted: Collection[str]) -> Cases:
    """Add those per-case summaries of the members that are wanted and not there yet."""
    assert cases.sizes is not None
    names = [name for name in _SUMMARIES if name in wanted and name not in cases.frame.columns]
    if _has_one_size(cases.sizes) and (in_blocks := [name for name in names if name not in ("below", "tied")]):
        return summarise(cases.with_columns(*_summarise_block(cases, in_blocks)), names)
    if not names:
        return cases
    rows = member_rows(cases).lazy().set_sorted("case")
    summaries = rows.group_by("case", maintain_order=True).agg(**{name: _SUMMARIES[name] for name in names})
    return cases.with_columns(*summaries.drop("case").collect(engine="in-memory"))


def _has_one_size(sizes: np.ndarray) -> bool:
    return len(sizes) > 0 and bool((sizes == sizes[0]).all())


def _summarise_block(cases: Cases, names: list[str]) -> list[pl.Series]:
    """The same summaries for ensembles of one size, which NumPy sorts several times faster as one block."""
    members, observed = cases.members, cases.frame["y"].to_numpy()
    assert members is not None
    size = members.len() // len(observed)
    equal, pair_counts = np.full(size, 1 / size), 2 * (2 * np.arange(1.0, size + 1) - size - 1)
    out = {name: np.full(len(observed), np.nan) for name in names}
    step = max(1, _BLOCK_VALUES // size)

    def summarise_from(start: int) -> None:
        rows, block = slice(start, start + step), members.slice(start * size, step * size).to_numpy().reshape(-1, size)
        if "mean" in out:
            mean = block @ equal
            out["mean"][rows] = np.where(np.abs(mean) > _CANCELLED * (np.abs(block) @ equal), mean, 0)
        if "variance" in out and size > 1:
            out["variance"][rows] = (block - block[:, :1]).var(axis=1, ddof=1)
        if "spread" in out or "distance" in out:
            errors = block - observed[rows, None]
            if "spread" in out:
                errors.sort(axis=1)
                out["spread"][rows] = errors @ pair_counts
            if "distance" in out:
                out["distance"][rows] = np.abs(errors, out=errors) @ equal

    in_threads(summarise_from, range(0, len(observed), step))
    return [pl.Series(name, values, nan_to_null=True) for name, values in out.items()]
