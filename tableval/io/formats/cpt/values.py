"""One block of CPT text as rows of a table: what its labels and tags mean, and which cells are wanted."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from tableval.core.errors import show_value
from tableval.geo.coordinates import clean_degrees, wrap_longitudes
from tableval.io.formats.cpt.blocks import Block
from tableval.io.limits import check_size
from tableval.io.selection import Selection
from tableval.io.time.text import parse_period
from tableval.model.calendars import month_count, month_start
from tableval.model.periods import Period

_POSITIONS = {"x": "lon", "y": "lat"}
_DEFAULT_MISSING = "-999"


@dataclass
class CellReader:
    """Reads blocks into key columns and `value`. Their `period` is a number from `periods`."""

    selection: Selection
    periods: dict[Period, int] = field(default_factory=dict)
    _count: int = 0

    def read(self, block: Block) -> pl.DataFrame | None:
        """The block's selected cells, or None if it has none."""
        assert block.heading is not None
        row_kind, column_kind = (block.tags.get(*tag).lower() for tag in (("row", ""), ("col", "")))
        is_grid = row_kind == "y" or column_kind == "x" or ("t" in block.tags and not block.about)
        row_kind, column_kind = row_kind or ("y" if is_grid else "t"), column_kind or ("x" if is_grid else "station")
        shared = self._tag_keys(block, with_period="t" not in (row_kind, column_kind))
        if not self._wanted(shared, 1).all():
            return None
        labels = block.labels()
        rows = [block.split(line, len(labels)) for line in block.rows]
        down = self._axis(block, row_kind, [label for label, _ in rows], [line.number for line in block.rows])
        is_one_map = (row_kind, column_kind, len(labels)) == ("station", "mode", 1)
        across = {} if is_one_map else self._axis(block, column_kind, labels, [block.heading.number] * len(labels))
        if row_kind == "station":
            down |= _station_positions(block, len(rows))
        else:
            across |= _station_positions(block, len(labels))
        if down.keys() & across.keys():
            raise block.fault("its rows and columns stand for the same thing. Correct cpt:row and cpt:col.")

        kept_rows = np.flatnonzero(self._wanted(down, len(rows)))
        kept_columns = np.flatnonzero(self._wanted(across, len(labels)))
        if not (size := len(kept_rows) * len(kept_columns)):
            return None
        self._count += size
        check_size(self._count, block.path, f"up to line {block.rows[-1].number:,}")
        values = np.concatenate([block.numbers(rows[at][1], block.rows[at].number)[kept_columns] for at in kept_rows])
        missing = block.number(block.tags.get("missing", _DEFAULT_MISSING))
        # The tag and the cells are written to different numbers of digits.
        values[np.isclose(values, missing, rtol=1e-5, atol=0)] = np.nan
        picks = (np.zeros(size, int), np.repeat(kept_rows, len(kept_columns)), np.tile(kept_columns, len(kept_rows)))
        keys = {
            name: pl.Series(key, nan_to_null=True).gather(pick)
            for axis, pick in zip((shared, down, across), picks, strict=True)
            for name, key in axis.items()
        }
        return pl.DataFrame(dict(sorted(keys.items())) | {"value": pl.Series(values, nan_to_null=True)})

    def _tag_keys(self, block: Block, with_period: bool) -> dict[str, np.ndarray]:
        keys = self._axis(block, "t", [block.tags["t"]], [block.line]) if with_period and "t" in block.tags else {}
        return keys | (self._axis(block, "m", [block.tags["m"]], [block.line]) if "m" in block.tags else {})

    def _axis(self, block: Block, kind: str, labels: list[str], lines: list[int]) -> dict[str, np.ndarray]:
        pairs = list(zip(labels, lines, strict=True))
        if kind == "t":
            periods = [_with_start(block, read_period(block, *pair), alone=len(pairs) == 1) for pair in pairs]
            return {"period": np.array([self.periods.setdefault(period, len(self.periods)) for period in periods])}
        if kind in ("station", "index"):
            return {"station": np.array(labels)}
        if kind not in ("x", "y", "m"):
            raise block.fault(
                f"rows or columns of {show_value(kind)} are not read. "
                "cpt:row and cpt:col must each be T, X, Y, M, station or index."
            )
        numbers = np.array([block.number(*pair) for pair in pairs])
        wrong = np.isnan(numbers) | ((numbers % 1 != 0) | (np.abs(numbers) > 1e9) if kind == "m" else False)
        if wrong.any():
            label, line = pairs[wrong.argmax()]
            raise block.fault(f"{show_value(label)} is no label for {kind.upper()}. Write its number.", line)
        return {"member": numbers.astype(np.int32)} if kind == "m" else _position(block, kind, numbers, lines)

    def _wanted(self, keys: dict[str, np.ndarray], count: int) -> np.ndarray:
        wanted = np.ones(count, dtype=bool)
        for role in keys.keys() & _POSITIONS.values():
            # A station may have no position, and only a box leaves it out.
            if self.selection.bbox is not None:
                wanted &= self.selection.covers(role, keys[role])
        if "period" in keys and self.selection.years is not None:
            periods = list(self.periods)
            wanted &= [periods[number].start.year in self.selection.years for number in keys["period"]]
        return wanted


def read_period(block: Block, text: str, line: int) -> Period:
    if (period := parse_period(text)) is None:
        raise block.fault(
            f"{show_value(text)} is not a period. Write it as 1981, 1981-06, 1981-06/09, 1981-12/1982-02 or "
            "1981-06-01/07, and beware that spreadsheets rewrite dates.",
            line,
        )
    return period


def _with_start(block: Block, period: Period, alone: bool) -> Period:
    if "s" in block.tags:
        issued = read_period(block, block.tags["s"], block.line).start
        if not (alone and "s" in block.own_tags) and (issued.month, issued.day) != (2, 29):
            # One start date for several years stands for that day in each of them.
            passed = (issued.month, issued.day) <= (period.start.month, period.start.day if not period.months else 31)
            issued = issued.replace(year=max(period.start.year - (not passed), 1))
        return period._replace(issued=issued)
    lead, _, unit = block.tags.get("l", "").partition(" ")
    if period.months and unit.startswith("month"):
        # L runs to the middle of the period.
        months = block.number(lead) - period.months / 2
        if months.is_integer() and 0 <= months <= month_count(period.start) - 12:
            return period._replace(issued=month_start(month_count(period.start) - int(months)))
    return period


def _station_positions(block: Block, width: int) -> dict[str, np.ndarray]:
    positions: dict[str, np.ndarray] = {}
    for kind in block.about.keys() & _POSITIONS.keys():
        line = block.about[kind]
        degrees = block.numbers(block.split(line, width)[1], line.number)
        degrees[np.abs(degrees) >= 999] = np.nan
        positions |= _position(block, kind, degrees, [line.number] * width)
    return positions


def _position(block: Block, kind: str, degrees: np.ndarray, lines: list[int]) -> dict[str, np.ndarray]:
    if (beyond := np.abs(degrees) > (720 if kind == "x" else 90)).any():
        raise block.fault(
            f"{degrees[beyond][0]:g} is not a {'longitude' if kind == 'x' else 'latitude'}. "
            "Give X in degrees east and Y in degrees north.",
            lines[beyond.argmax()],
        )
    return {_POSITIONS[kind]: wrap_longitudes(clean_degrees(degrees))}
