"""CPT's blocks as one table of grids, stations or indices: what their labels and tags mean, and which are wanted."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list, show_row, show_value
from tableval.core.log import emit
from tableval.io.formats.cpt.blocks import (
    MOST_FIELDS,
    Block,
    Contents,
    is_old_grid,
    is_old_index,
    is_old_stations,
    numbered_lines,
    split_blocks,
    split_old_grids,
    station_maps,
)
from tableval.io.limits import check_size
from tableval.io.registry import Source
from tableval.io.selection import Selection, match_variables
from tableval.io.time.text import parse_period
from tableval.model.calendars import month_count, month_start
from tableval.model.columns import KEY_ORDER, TERCILES, keys_first
from tableval.model.coordinates import clean_degrees, wrap_longitudes
from tableval.model.missing import without_codes
from tableval.model.periods import Period, period_columns
from tableval.model.probabilities import as_fractions, category_names, check_climatology

_MARK = re.compile(r"""^[ \t"'\ufeff]*(xmlns:cpt|cpt:(\w+ *=|[XYT]\b))""", re.I | re.M)
# check_size allows for the keys that come with a value.
_COLUMNS_PER_VALUE = 8
# Any other tag that varies within a field, such as its level z, tells variables apart.
_PLAIN_TAGS = {
    "field", "nfields", "ncats", "nrow", "ncol", "row", "col", "units", "missing", "standard_name",
    "t", "s", "l", "m", "c", "clim_prob",
}  # fmt: skip

_POSITIONS = {"x": "lon", "y": "lat"}
_DEFAULT_MISSING = "-999"


def looks_like_cpt(text: str) -> bool:
    lines = _first_lines(text)
    return bool(_MARK.search("\n".join(lines))) or is_old_stations(lines) or is_old_grid(lines) or is_old_index(lines)


def _first_lines(text: str) -> list[str]:
    return [line.text for line in numbered_lines("\n".join(text[:1_000_000].split("\n", 12)[:12]))]


def read_cpt(text: str, path: Path, selection: Selection) -> Source:
    contents = (split_old_grids if is_old_grid(_first_lines(text)) else split_blocks)(text, path)
    fields = _name_fields([part for block in contents.blocks for part in station_maps(block)])
    _check_whole(contents, fields)
    fields = _select_fields(fields, selection, path)
    if sum(len({block.tags.get("c") for block in blocks}) for blocks in fields.values()) > MOST_FIELDS:
        raise TablevalError(
            f"{path} has more than {MOST_FIELDS} fields and categories. Read some of them with variables=.",
            arguments=["variables"],
        )
    reader = CellReader(selection)
    cells = {}
    for name, blocks in fields.items():
        cells[name] = [(block, frame) for block in blocks if (frame := reader.read(block)) is not None]
    periods = period_columns(list(reader.periods))
    if not any(cells.values()):
        years = sorted({period.start.year for period in reader.periods})
        span = f" It covers {years[0]} to {years[-1]}." if years else ""
        raise TablevalError(f"Nothing in {path} lies within the years and bbox that were asked for.{span}")
    if len({period.vague for period in reader.periods}) > 1:
        raise TablevalError(f"{path} has both bare years and dates as its periods. Write them all in one way.")
    several = sum("c" in blocks[0].tags for blocks in fields.values()) > 1
    tables = {name: _field_table(name, parts, periods, several) for name, parts in cells.items() if parts}
    table = keys_first(_join(list(tables.values()), path, list(tables)))
    kept = {name: blocks for name, blocks in fields.items() if name in table.columns}
    # Blocks that differ in this tag are different fields.
    dof = {name: first.number(first.tags.get("dof", "")) for name, (first, *_) in kept.items()}
    units = {name: _units(blocks) for name, blocks in kept.items()}
    return Source(table, units, degrees_of_freedom={name: count for name, count in dof.items() if count > 0})


def _units(blocks: list[Block]) -> str:
    """Blocks that disagree give a text that converts to nothing."""
    return " and ".join(dict.fromkeys(filter(None, (block.tags.get("units", "").strip() for block in blocks))))


def _name_fields(blocks: list[Block]) -> dict[str, list[Block]]:
    by_field, named = defaultdict(list), defaultdict(list)
    for block in blocks:
        by_field[block.tags.get("field") or "value"].append(block)
    for name, members in by_field.items():
        tags = sorted({tag for block in members for tag in block.tags} - _PLAIN_TAGS)
        varying = [tag for tag in tags if len({block.tags.get(tag) for block in members}) > 1]
        for block in members:
            full = "_".join([name, *(block.tags.get(tag, "").replace(" ", "") for tag in varying)])
            named[f"{full}_value" if full in KEY_ORDER else full].append(block)
    return named


def _select_fields(fields: dict[str, list[Block]], selection: Selection, path: Path) -> dict[str, list[Block]]:
    if selection.variables is None:
        return fields
    with_categories = [name for name, blocks in fields.items() if "c" in blocks[0].tags]
    owner = dict.fromkeys(TERCILES, with_categories[0]) if len(with_categories) == 1 else {}
    owner |= {name: name for name in fields}
    return {owner[name]: fields[owner[name]] for name in match_variables(selection.variables, list(owner), path)}


def _check_whole(contents: Contents, fields: dict[str, list[Block]]) -> None:
    """A file that is cut between two blocks has less than it announced."""
    blocks = contents.blocks

    def lacks(what: str, line: str) -> TablevalError:
        return blocks[-1].fault(
            f"the file ends without {what}. It is cut short: fetch it again, or correct {line}.", contents.last_line
        )

    if _field_count(fields) < (declared := blocks[0].count("nfields") or 1):
        raise lacks(f"all of its {declared:,} fields", "cpt:nfields")
    for name, members in fields.items():
        if any("c" in block.tags for block in members):
            found = Counter(block.count("c") for block in members)
            most = max(found.values())
            for category in range(1, min(_category_count(members), len(members) + 1) + 1):
                if found[category] < most:
                    raise lacks(f"category {category} of {name!r} for every period", "cpt:ncats")
            if None in found or max(filter(None, found)) > _category_count(members):
                raise members[0].fault(f"each block of {name!r} needs a cpt:C from 1 to cpt:ncats. Correct the tags.")
    if contents.periods and (label := _absent_period(contents.periods.cells()[1:], fields)):
        raise lacks(f"the period {label}", f"the list in line {contents.periods.number}")


def _absent_period(labels: list[str], fields: dict[str, list[Block]]) -> str | None:
    """A listed period that the file lacks, or that a field or member lacks although it has that time of year."""
    starts = defaultdict(set)
    for name, blocks in fields.items():
        for block in blocks:
            if "t" not in block.tags or block.tags.get("row", "").lower() == "t":
                return None
            starts[name, block.tags.get("m")].add(read_period(block, block.tags["t"], block.line).start)
    with_start = Counter(start for found in starts.values() for start in found)
    with_month = Counter(month for found in starts.values() for month in {start.month for start in found})
    for label in labels:
        if listed := parse_period(label):
            due = with_month[listed.start.month]
            if not due or with_start[listed.start] < due:
                return label
    return None


def _field_count(fields: dict[str, list[Block]]) -> int:
    """Fields may share a name, and differ in their member, lead, time of year or domain."""

    def traits(block: Block) -> tuple[object, ...]:
        corner = block.heading and block.heading.text, block.rows[0].cells()[0]
        return block.tags.get("m"), block.tags.get("l"), block.tags.get("t", "")[4:7], corner

    return sum(len(set(map(traits, blocks))) for blocks in fields.values())


def _category_count(blocks: list[Block]) -> int:
    return blocks[0].count("ncats") or max(block.count("c") or 1 for block in blocks)


def _field_table(
    name: str, parts: list[tuple[Block, pl.DataFrame]], periods: pl.DataFrame, prefixed: bool
) -> pl.DataFrame:
    first = parts[0][0]
    by_category = defaultdict(list)
    for block, frame in parts:
        if frame.columns != parts[0][1].columns:
            raise block.fault(f"this block of {name!r} is laid out unlike that at line {first.line:,}. Check its tags.")
        by_category[block.count("c") or 0].append((block, frame))
    if 0 in by_category:
        return _stack(name, parts, periods)
    count = _category_count([block for block, _ in parts])
    is_probability = re.search(r"prob|%|percent|fraction|unitless|^1?$", first.tags.get("units", ""), re.I)
    names = category_names(count, f"{name}_" if prefixed or not is_probability else "")
    tables = {
        names[number - 1]: _stack(names[number - 1], by_category[number], periods) for number in sorted(by_category)
    }
    table = _join(list(tables.values()), first.path, [name])
    leading = [by_category[number][0][0] for number in sorted(by_category)]
    if is_probability and all("clim_prob" in block.tags for block in leading):
        check_climatology([block.number(block.tags["clim_prob"]) for block in leading], first.path)
    return as_fractions(table, list(tables)) if is_probability else table


def _stack(name: str, parts: list[tuple[Block, pl.DataFrame]], periods: pl.DataFrame) -> pl.DataFrame:
    stacked = pl.concat(frame.with_columns(block=index) for index, (_, frame) in enumerate(parts))
    keys = stacked.drop("value", "block", "period", strict=False)
    if "period" in stacked.columns:
        keys = keys.hstack([key for key in periods[stacked["period"]] if key.count()])
    # A global grid may repeat its first meridian at the end.
    fresh = keys.with_columns(stacked["value"], stacked["block"]).select(pl.struct(pl.all()).is_first_distinct())
    if "station" not in keys.columns:
        keys, stacked = keys.filter(fresh.to_series()), stacked.filter(fresh.to_series())
    identity = keys.drop("lon", "lat", strict=False) if "station" in keys.columns else keys
    repeated = identity.select(~pl.struct(pl.all()).is_first_distinct()).to_series().arg_true()
    if len(repeated):
        raise parts[stacked["block"][repeated[0]]][0].fault(
            f"this block gives {name!r} a second time for {show_row(identity.row(repeated[0], named=True))}. "
            "Give each row and column its own label, and each block its own cpt:T, cpt:M or cpt:field."
        )
    values, cautions = without_codes(stacked["value"].alias(name), name, parts[0][0].path)
    for caution in cautions:
        emit(caution)
    return keys.hstack([values])


def _join(tables: list[pl.DataFrame], path: Path, fields: list[str]) -> pl.DataFrame:
    joined = tables[0]
    for table in tables[1:]:
        ours, theirs = ({name for name in side.columns if name in KEY_ORDER} for side in (joined, table))
        shared = sorted(ours & theirs)
        if (ours ^ theirs) - {"member", "lead_time"} or set(joined.columns) & set(table.columns) != set(shared):
            raise TablevalError(
                f"The fields of {path} do not fit in one table. Read one of {show_list(fields)} with variables=.",
                arguments=["variables"],
            )
        check_size(joined.height * joined.width // _COLUMNS_PER_VALUE, path)
        joined = joined.join(table, on=shared, how="full", coalesce=True, nulls_equal=True, maintain_order="left_right")
    return joined


@dataclass
class CellReader:
    """Reads blocks into key columns and `value`. Their `period` is a number from `periods`."""

    selection: Selection
    periods: dict[Period, int] = field(default_factory=dict)
    _count: int = 0

    def read(self, block: Block) -> pl.DataFrame | None:
        """The block's selected cells, or None if it has none."""
        assert block.heading is not None
        row_kind = block.tags.get("row", "").lower()
        column_kind = block.tags.get("col", "").lower()
        is_grid = row_kind == "y" or column_kind == "x" or ("t" in block.tags and not block.about)
        row_kind = row_kind or ("y" if is_grid else "t")
        column_kind = column_kind or ("x" if is_grid else "station")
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
