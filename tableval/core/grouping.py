"""Key columns as one integer a row, which makes grouping and the uniqueness check cheap in any row order.

Codes keep the order in which polars sorts the columns, so groups come out sorted without a sort.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import accumulate, pairwise

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tableval.core import threads

Integers = NDArray[np.integer]
_Piece = tuple[int, list[np.ndarray]]  # its first row, and its share of each column

_SAMPLE_ROWS = 2_000
_LARGEST_CODE = 2**62
_PLAIN_TYPES = (pl.Float64, pl.Float32, pl.Int64, pl.Int32, pl.Int16, pl.Int8, pl.UInt32, pl.UInt16, pl.UInt8)
# A look-up table may have this many slots for each row before sorting is the cheaper way.
_SLOTS_PER_ROW = 8


def encode(keys: pl.DataFrame) -> tuple[Integers, int]:
    """A code for each row that is equal where the rows are, and a bound on the codes."""
    code, size = pl.repeat(0, keys.height, dtype=pl.Int64), 1
    for digit, base in threads.map_columns(_digit, keys):
        if size * base >= _LARGEST_CODE:
            ids, firsts = densify(keys.select(code).to_series().to_numpy(), size)
            code, size = pl.lit(pl.Series(ids, dtype=pl.Int64)), len(firsts)
        code, size = digit if size == 1 else code * base + digit, size * base
    return keys.lazy().select(code).collect().to_series().to_numpy(), size


def densify(codes: Integers, size: int) -> tuple[Integers, Integers]:
    """Codes renumbered 0, 1, 2... without gaps, and one row that has each."""
    if size > _SLOTS_PER_ROW * len(codes):
        _, rows, ids = np.unique(codes, return_index=True, return_inverse=True)
        return ids.astype(np.uint32), rows
    slots = row_in_each_slot(codes, size)
    used = slots >= 0
    if used.all():
        return codes.astype(np.uint32), slots
    return (np.cumsum(used, dtype=np.uint32) - np.uint32(1))[codes], slots[used]


def number_groups(keys: pl.DataFrame, height: int) -> tuple[Integers, Integers]:
    """The group of each row, numbered in sorted order, and one row of each group."""
    if not keys.width:
        return np.zeros(height, np.uint32), np.zeros(min(height, 1), np.int64)
    if not has_runs(keys):
        return densify(*encode(keys))
    starts = run_starts(keys)
    heads = keys[starts]
    ids, runs = (np.arange(len(starts), dtype=np.uint32),) * 2 if _rows_rise(heads) else densify(*encode(heads))
    return np.repeat(ids, np.diff(starts, append=height)), starts[runs]


def are_distinct(keys: pl.DataFrame) -> bool:
    """Whether no two rows are equal."""
    return _rows_rise(keys) or is_unique(*encode(keys))


def _rows_rise(keys: pl.DataFrame) -> bool:
    """Whether each row sorts after the one before. False also where that is not cheap to tell."""
    if not keys.height or any(values.dtype not in _PLAIN_TYPES or values.has_nulls() for values in keys):
        return False
    tied = np.ones(keys.height - 1, bool)
    for values in (values.to_numpy() for values in keys):
        if (tied & ~(values[1:] >= values[:-1])).any():
            return False
        tied &= values[1:] == values[:-1]
    return not tied.any()


def has_runs(keys: pl.DataFrame) -> bool:
    """Whether equal rows seem to come together. Only speed depends on the answer."""
    sample = keys.head(_SAMPLE_ROWS)
    return 2 * len(run_starts(sample)) < sample.height


def run_starts(keys: pl.DataFrame) -> Integers:
    """The rows that differ from the row before."""

    def after(row: int) -> Integers:
        rows = keys.slice(row, threads.SLICE_ROWS + 1)
        return np.flatnonzero(reduce(np.logical_or, map(differs_from_previous, rows))) + (row + 1)

    first = np.zeros(min(keys.height, 1), np.intp)
    slices = range(0, keys.height - 1 if keys.width else 0, threads.SLICE_ROWS)
    return np.concatenate([first, *threads.in_threads(after, slices)])


def differs_from_previous(values: pl.Series) -> NDArray[np.bool_]:
    """For each row but the first. Two missing values are equal."""
    if not _is_plain(values):
        return values.slice(1).ne_missing(values.head(-1)).to_numpy()
    return _with_previous(values, np.not_equal, _bits)


def rises_within(values: pl.Series, starts: Integers) -> bool:
    """Whether the values rise from row to row in each of the runs that start at these rows."""
    if _is_plain(values):
        rises = _with_previous(values, np.greater, np.asarray)
    else:
        rises = (values.slice(1) > values.head(-1)).fill_null(False).to_numpy(writable=True)
    rises[starts[1:] - 1] = True
    return bool(rises.all())


def tidy_runs(keys: pl.DataFrame, steady: pl.DataFrame, rising: pl.Series) -> tuple[Integers, pl.DataFrame] | None:
    """The `run_starts` of the keys, and the keys and `steady` columns at those rows, in one pass through memory.

    None unless all are plain numbers, and within every run `steady` stays the same and `rising` rises.
    """
    kept = keys.hstack(steady)
    if not all(map(_is_plain, [*kept, rising])):
        return None

    def survey(piece: _Piece) -> list[np.ndarray] | None:
        row, (*columns, order) = piece
        changes = [bits[1:] != bits[:-1] for bits in map(_bits, columns)]
        is_new = reduce(np.logical_or, changes[: keys.width])
        is_steady = not any((changed > is_new).any() for changed in changes[keys.width :])
        if not is_steady or not (is_new | (order[1:] > order[:-1])).all():
            return None
        rows = np.flatnonzero(is_new) + 1
        return [rows + row, *(column[rows] for column in columns)]

    found = [[np.zeros(1, np.intp), *(values.head(1).to_numpy() for values in kept)]]
    for runs in threads.in_batches(survey, _overlapping_pieces([*kept, rising])):
        if runs is None:
            return None
        found.append(runs)
    starts, *firsts = threads.in_threads(np.concatenate, zip(*found, strict=True))
    return starts, pl.DataFrame(dict(zip(kept.columns, firsts, strict=True)))


def _is_plain(values: pl.Series) -> bool:
    """Whether NumPy can look at the column's chunks where they lie."""
    return values.dtype in _PLAIN_TYPES and not values.has_nulls() and values.len() > _SAMPLE_ROWS * values.n_chunks()


def _bits(values: np.ndarray) -> np.ndarray:
    """To compare numbers so that NaN equals NaN."""
    return values.view(f"i{values.itemsize}")


def _with_previous(values: pl.Series, compare: np.ufunc, read: Callable[[np.ndarray], np.ndarray]) -> NDArray[np.bool_]:
    result = np.empty(values.len() - 1, bool)

    def fill(row: int) -> None:
        for start, (piece,) in _overlapping_pieces([values.slice(row, threads.SLICE_ROWS + 1)]):
            first = row + start
            compare(read(piece)[1:], read(piece)[:-1], out=result[first : first + len(piece) - 1])

    threads.in_threads(fill, range(0, len(result), threads.SLICE_ROWS))
    return result


def _overlapping_pieces(columns: Sequence[pl.Series]) -> Iterator[_Piece]:
    """Plain columns in short pieces. Every two neighbouring rows are together in one piece.

    The pieces are views: polars would copy both a column and its shifted self, since they are cut in other places.
    """
    chunks = [[chunk.to_numpy() for chunk in values.get_chunks()] for values in columns]
    edges = [list(accumulate(map(len, column), initial=0)) for column in chunks]
    before: list[np.ndarray] = []
    for start, end in pairwise(sorted(set(range(0, edges[0][-1], threads.SLICE_ROWS)).union(*edges))):
        piece = []
        for column, first_rows in zip(chunks, edges, strict=True):
            chunk = bisect_right(first_rows, start) - 1
            piece.append(column[chunk][start - first_rows[chunk] : end - first_rows[chunk]])
        if before:
            yield start - 1, [np.concatenate([last[-1:], new[:1]]) for last, new in zip(before, piece, strict=True)]
        yield start, piece
        before = piece


def starts_of_runs(codes: Integers) -> Integers:
    """As `run_starts`, for one array that is not empty."""
    return np.flatnonzero(np.concatenate([[True], codes[1:] != codes[:-1]]))


def within(groups: Integers, count: int, keys: pl.DataFrame) -> tuple[Integers, int]:
    """Codes for the rows by their group first and then by further keys."""
    if not keys.width:
        return groups, count
    codes, size = encode(keys)
    if size * count >= _LARGEST_CODE:
        codes, firsts = densify(codes, size)
        size = len(firsts)
    combined = np.multiply(groups, size, dtype=np.int64 if size * count >= 2**31 else np.int32, casting="unsafe")
    return np.add(combined, codes, out=combined, casting="unsafe"), size * count


def is_unique_within(groups: Integers, count: int, keys: pl.DataFrame) -> bool:
    """Whether no two rows of a group have the same further keys."""
    if keys.width == 1 and len(groups) and len(starts_of_runs(groups[:_SAMPLE_ROWS])) < _SAMPLE_ROWS / 2:
        starts = starts_of_runs(groups)
        if len(starts) == count and rises_within(keys.to_series(), starts):
            return True
    return is_unique(*within(groups, count, keys))


def is_unique(codes: Integers, size: int) -> bool:
    if (codes[1:] > codes[:-1]).all():
        return True
    if size > _SLOTS_PER_ROW * 8 * len(codes):
        return pl.Series(codes).n_unique() == len(codes)
    used = np.zeros(size, bool)
    used[codes] = True
    return np.count_nonzero(used) == len(codes)


def order_within(groups: Integers, count: int, keys: pl.DataFrame) -> tuple[Integers, Integers, bool]:
    """The rows in the order of their group and further keys, the groups' sizes, and whether no two rows are equal."""
    codes, size = within(groups, count, keys)
    if size <= _SLOTS_PER_ROW * len(codes):
        slots = row_in_each_slot(codes, size)
        used = slots >= 0
        if np.count_nonzero(used) == len(codes):
            order = slots if size == len(codes) else slots[used]
            return order.view(np.uint32), np.count_nonzero(used.reshape(count, -1), axis=1), True
    return np.argsort(codes, kind="stable"), np.bincount(groups), is_unique(codes, size)


def row_in_each_slot(codes: Integers, size: int) -> Integers:
    slots = np.full(size, -1, np.int32)
    slots[codes] = np.arange(len(codes), dtype=np.int32)
    return slots


def _digit(values: pl.Series) -> tuple[pl.Expr, int]:
    """One column as whole numbers from 0, and a bound on them."""
    column = pl.col(values.name)
    if values.dtype.is_integer() and values.len() and not values.has_nulls():
        low, high = int(values.min()), int(values.max())  # type: ignore[arg-type]
        if high - low < 2**16 and abs(high) < _LARGEST_CODE:
            return column.cast(pl.Int64) - low, high - low + 1
        if high - low < _SLOTS_PER_ROW * values.len() and abs(high) < _LARGEST_CODE:
            offsets, used = values.to_numpy().astype(np.intp) - low, np.zeros(high - low + 1, bool)
            used[offsets] = True
            present, digits = np.flatnonzero(used), np.empty(len(used), np.int64)
            digits[present] = np.arange(len(present))
            return pl.lit(pl.Series(digits[offsets])), len(present)
    frame = values.to_frame()
    distinct = _distinct(values.gather(run_starts(frame)) if has_runs(frame) else values)
    if values.dtype.is_float() and distinct.len() > 1 and not distinct.has_nulls() and distinct.is_finite().all():
        # On a regular grid, arithmetic numbers the coordinates faster than a look-up.
        per_step = 1 / distinct.cast(pl.Float64).diff().min()  # type: ignore[operator]
        if (distinct[-1] - distinct[0]) * per_step < 4 * distinct.len():
            digit = ((column.cast(pl.Float64) - distinct[0]) * per_step + 0.5).cast(pl.Int64, strict=False)
            numbers = distinct.to_frame().select(digit).to_series()
            if numbers.n_unique() == distinct.len():
                return digit, numbers[-1] + 1
    numbered = distinct.to_frame().with_row_index("digit")
    looked_up = frame.join(numbered, on=values.name, how="left", nulls_equal=True, maintain_order="left")
    return pl.lit(looked_up["digit"].cast(pl.Int64)), max(distinct.len(), 1)


def _distinct(values: pl.Series) -> pl.Series:
    return values.to_frame().lazy().unique().sort(values.name).collect().to_series()
