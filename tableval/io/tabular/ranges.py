"""A table's rows shared out by ranges of its keys, in a number of passes that does not grow with the table."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.frames import collect
from tableval.model.columns import column

# Row groups are taken to be this many times shorter than a part.
_BLOCKS_PER_PART = 8
_LEAST_ROW_GROUP = 4096


@dataclass(frozen=True)
class Ranges:
    keys: list[str]
    counts: pl.DataFrame  # the keys' combinations as `key0`, `key1`..., sorted, and their numbers of rows `len`
    spans: list[tuple[int, int, int]]  # of each part: its first and last combination, and how many keys bound it

    @classmethod
    def of(cls, table: pl.LazyFrame, keys: Sequence[str], limit: int) -> "Ranges":
        """Parts of at most `limit` rows, as far as the keys allow. A key is used only if those before it fall short."""
        for depth in range(1, len(keys) + 1):
            counts = collect(table.group_by(_numbered(keys[:depth])).len())
            if not (counts["len"] > limit).any():
                break
        counts = counts.sort(pl.exclude("len"))
        return cls(list(keys[:depth]), counts, list(_spans(counts, 0, 0, limit)))

    @property
    def cut_on(self) -> set[str]:
        """The keys whose values may part two rows."""
        return {name for name, values in zip(self.keys, self.counts, strict=False) if values.n_unique() > 1}

    def filtered(self, table: pl.LazyFrame) -> list[pl.LazyFrame]:
        """Ranges of plain values let parquet's statistics skip what lies outside them."""
        keys = [column(name) for name in self.keys]
        return [table.filter(self._overlaps(span, keys, keys)) for span in self.spans]

    def reads(self, table: pl.LazyFrame, limit: int) -> float:
        """About how many times the files are read, if each part is filtered from them."""
        query = self.filtered(table)[0].explain()
        if "SCAN" not in query:
            return 0
        if len(self.spans) <= 2 or "Parquet SCAN" not in query or "SELECTION" not in query:
            return len(self.spans)
        numbered = table.select(_numbered(self.keys)).with_row_index("row")
        block, keys = pl.col("row") // max(1, limit // _BLOCKS_PER_PART), pl.exclude("row")
        blocks = collect(numbered.group_by(block).agg(keys.min().name.prefix("low"), keys.max().name.prefix("high")))
        low, high = ([pl.col(f"{end}key{index}") for index in range(len(self.keys))] for end in ("low", "high"))
        shares = (self._overlaps(span, low, high).fill_null(True).mean() for span in self.spans)
        return sum(blocks.select(share).item() for share in shares)

    def write(self, table: pl.LazyFrame, folder: Path, limit: int) -> list[pl.LazyFrame]:
        """Each part in files of its own, after one pass over the table."""
        names = table.collect_schema().names()
        stored = [f"column{index}" for index in range(len(names))]
        parts = np.repeat(np.arange(len(self.spans)), [last - first + 1 for first, last, _ in self.spans])
        known = self.counts.drop("len")
        rows = table.select(
            *(column(name).alias(plain) for name, plain in zip(names, stored, strict=True)), *_numbered(self.keys)
        )
        rows = rows.join(known.with_columns(part=parts).lazy(), known.columns, nulls_equal=True, maintain_order="left")
        try:
            rows.select(*stored, "part").sink_parquet(
                pl.PartitionBy(folder, key="part", include_key=False),
                compression="lz4",
                statistics=False,
                row_group_size=max(_LEAST_ROW_GROUP, limit // (_BLOCKS_PER_PART * len(self.spans))),
                mkdir=True,
            )
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            raise TablevalError(
                f"The table could not be sorted into parts in {tempfile.gettempdir()}: {str(error).splitlines()[0]}\n"
                "Check that its files are whole. If that disk is full, name a folder with room for a copy of the "
                "table in the environment variable TMPDIR."
            ) from error
        files = (sorted((folder / f"part={part}").iterdir()) for part in range(len(self.spans)))
        scans = (pl.scan_parquet(of_part, glob=False, hive_partitioning=False) for of_part in files)
        return [scan.rename(dict(zip(stored, names, strict=True))) for scan in scans]

    def _overlaps(self, span: tuple[int, int, int], low: Sequence[pl.Expr], high: Sequence[pl.Expr]) -> pl.Expr:
        """Whether keys that lie between these ends can be in a part."""
        first, last, depth = span
        within = (
            least.is_null()
            if values[first] is None
            else (most >= _literal(values, first)) & (least <= _literal(values, last))
            for values, least, most in zip(self.counts.get_columns()[:depth], low, high, strict=False)
        )
        return pl.all_horizontal(within)


def _spans(counts: pl.DataFrame, offset: int, depth: int, limit: int) -> Iterator[tuple[int, int, int]]:
    """Runs of one key's values, among combinations that share the keys before it."""
    runs = counts.group_by(value=pl.nth(depth), maintain_order=True).agg(rows=pl.col("len").sum(), height=pl.len())
    sizes, missing = runs["rows"].to_list(), runs["value"].is_null().to_list()
    edges, first = [0, *runs["height"].cum_sum()], 0
    while first < len(sizes):
        last, rows = first, sizes[first]
        while last + 1 < len(sizes) and rows + sizes[last + 1] <= limit and not missing[first]:
            last, rows = last + 1, rows + sizes[last + 1]
        start, stop = edges[first], edges[last + 1]
        if rows > limit and depth + 2 < counts.width:
            yield from _spans(counts[start:stop], offset + start, depth + 1, limit)
        else:
            yield offset + start, offset + stop - 1, depth + 1
        first = last + 1


def _numbered(keys: Sequence[str]) -> list[pl.Expr]:
    return [column(name).alias(f"key{index}") for index, name in enumerate(keys)]


def _literal(values: pl.Series, index: int) -> pl.Expr:
    if values.dtype.is_temporal():  # Python's times would drop the nanoseconds
        counts = values.to_physical()
        return pl.lit(counts[index], counts.dtype).cast(values.dtype)
    return pl.lit(values[index], values.dtype)
