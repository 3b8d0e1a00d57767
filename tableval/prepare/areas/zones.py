"""A table of polygons as zones, each with its period, its name and its probabilities."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list, show_row, show_value
from tableval.core.frames import collect
from tableval.core.language import Text
from tableval.core.log import log_step
from tableval.geo.features import GEOMETRY, from_wkb, has_geometry, polygons_of
from tableval.io.sources import Source, load
from tableval.model.columns import (
    SPACE,
    TERCILES,
    Names,
    check_tercile_order,
    find_dimensions,
    find_terciles,
    require_columns,
)
from tableval.model.keys import KeyedTable, groups_in_order, name_dimensions, without
from tableval.model.names import fold
from tableval.model.probabilities import SUM_TOLERANCE, TERCILE_LABELS, category_total, comparable_label
from tableval.prepare.areas.shapes import read_features

Classes: TypeAlias = Mapping[Any, Sequence[float] | None]

CLASSES_ARGUMENT = {
    "classes": "For an outlook by zones whose column `f` holds codes: the probabilities of below, normal and above "
    "that each code stands for, such as `{2: (35, 40, 25), 3: (25, 40, 35)}`. `None` marks a class without a forecast."
}
_EXAMPLE = "as in classes={2: (35, 40, 25), 3: (25, 40, 35)}, or --classes 2=35/40/25,3=25/40/35"
_AFFIX = re.compile(r"^(probability|prob|pct|p)(?=.)|(?<=.)(probability|prob|percent|pct)$")
_SHAPEFILE_NAME = 9  # what is left of a name of ten characters without its underscore
_NAME = re.compile(r"(region|regiao|zone|zona)?(name|nom|nome|nombre)?")
_NUMBER = re.compile(r"(region|zone|zona)(id|no|nr|num|number|code)|id|fid|gid|objectid")


@dataclass(frozen=True, eq=False)
class Zones:
    """An outlook as it was published. A job that `align` made of one keeps it, as `job.zones`."""

    # A row for each polygon: its period and system, `region`, and the three fractions, null where it has no forecast.
    table: pl.DataFrame
    shapes: np.ndarray  # a shapely MultiPolygon in degrees for each row

    @property
    def periods(self) -> pl.DataFrame:
        """The columns that say which map a row is on. There may be none."""
        return without(self.table, ["region", *TERCILES])

    @property
    def probabilities(self) -> np.ndarray:
        return self.table.select(TERCILES).to_numpy()

    @classmethod
    def joined(cls, several: Sequence["Zones"]) -> "Zones":
        table = pl.concat([zones.table for zones in several], how="diagonal_relaxed")
        return cls(table, np.concatenate([zones.shapes for zones in several]))


def holds_zones(data: Any) -> bool:
    """Stations that come with their points are no zones."""
    if not isinstance(data, pl.DataFrame | pl.LazyFrame) or not has_geometry(schema := data.collect_schema()):
        return False
    if not find_dimensions(schema.names(), ("station", "lon")):
        return True
    first = collect(data.lazy().select(GEOMETRY).drop_nulls().head(1)).to_series().to_list()
    return any(shape.area for shape in from_wkb(first, "The zones"))


def refuse_classes(classes: Classes | None) -> None:
    if classes is not None:
        raise TablevalError(
            "classes= is for an outlook by zones, but the forecast has no polygons. Leave it out.",
            arguments=["classes"],
        )


def read_zones(data: pl.DataFrame | pl.LazyFrame, f: Names, classes: Classes | None, by: Sequence[str] = ()) -> Zones:
    """`by` are columns that tell maps apart, besides the periods and systems."""
    import shapely

    table = load(data, "The outlook")
    features = read_features(table.select(GEOMETRY).with_row_index("row"))
    # Points and lines are a map's labels and rivers.
    if not (features := [feature for feature in features if feature.geometry.area]):
        raise TablevalError("The outlook holds lines or points, which enclose no place. Give a layer of polygons.")
    table = table[[feature.attributes["row"] for feature in features]]
    parts, owner = polygons_of([feature.geometry for feature in features])

    dimensions = {role: name for role, name in name_dimensions(table).items() if role not in (*SPACE, "member")}
    periods = [table[name] for name in dict.fromkeys([*dimensions.values(), *by]) if name != "region"]
    attributes = without(table, [GEOMETRY, *dimensions.values()])
    probabilities, used = _read_probabilities(attributes, f, classes)
    maps, _ = number_maps(pl.DataFrame(periods), table.height)
    names = np.empty(table.height, object)
    for rows in (np.flatnonzero(maps == number) for number in np.unique(maps)):
        names[rows] = _names([values.gather(rows) for values in without(attributes, used)], len(rows))
    fractions = (
        pl.Series(name, shares, nan_to_null=True) for name, shares in zip(TERCILES, probabilities.T, strict=True)
    )
    zones = pl.DataFrame([*periods, pl.Series("region", names.tolist(), pl.String), *fractions])
    return Zones(zones, shapely.multipolygons(parts, indices=owner))


def number_maps(periods: pl.DataFrame, height: int) -> tuple[np.ndarray, np.ndarray]:
    """The map of each row, however its period is spelt, and the first row of each map."""
    keyed = KeyedTable.of(periods, height)
    others = (values.alias(f"other{at}") for at, values in enumerate(without(periods, keyed.names.values())))
    keys = keyed.keys.hstack(list(others))
    return groups_in_order(keys, keys.columns[1:], height)


def _names(attributes: Sequence[pl.Series], count: int) -> list[str]:
    """For the zones of one map: their names, else a text or an id that tells them apart, else their numbers."""
    labels = {values.name: [_label(value) for value in values] for values in attributes}
    distinct = [name for name, held in labels.items() if len(set(held) - {""}) == count]
    named = [name for name, held in labels.items() if any(held) and fold(name) and _NAME.fullmatch(fold(name))]
    # A column `region` may hold the whole forum's name, beside a `zone` that says more.
    named.sort(key=lambda name: (-len(set(labels[name])), name.casefold() != "region"))
    texts = [values.name for values in attributes if values.dtype == pl.String and values.name in distinct]
    numbers = [name for name in distinct if _NUMBER.fullmatch(fold(name))]
    chosen = next((labels[name] for name in (*named, *texts, *numbers)), [""] * count)
    return [label or f"Region {number}" for number, label in enumerate(chosen, 1)]


def _label(value: Any) -> str:
    return "" if value is None else str(int(value) if isinstance(value, float) and value % 1 == 0 else value).strip()


def split_zones(sources: Sequence[Source], f: Names, classes: Classes | None) -> tuple[Zones | None, list[Source]]:
    """The zones of all sources that have them, and the other sources."""
    others = [source for source in sources if not holds_zones(source.data)]
    if len(others) == len(sources):
        refuse_classes(classes)
        return None, others
    tables: list[Any] = [source.data for source in sources if holds_zones(source.data)]
    return Zones.joined([read_zones(table, f, classes) for table in tables]), others


def _read_probabilities(attributes: pl.DataFrame, f: Names, classes: Classes | None) -> tuple[np.ndarray, list[str]]:
    """A row of fractions for each zone, NaN where it has no forecast; and the columns that they came from."""
    named = require_columns(attributes.columns, f, "f")
    if classes is None:
        columns = _probability_columns(attributes, named)
        used = [name for names in columns for name in names]
        given = zip(*(_merged(attributes, names) for names in columns), strict=True)
        text = Text("Took each zone's probabilities of below, normal and above from {columns:list}.")
        rows = [_fractions(shares) for shares in given]
        if None in rows:
            raise TablevalError(
                f"A zone's probabilities {show_list(used)} must be three numbers that sum to 100 or to 1, but one has "
                f"{show_row(attributes.row(rows.index(None), named=True))}. Mend it, or leave all three empty."
            )
    else:
        meanings = _read_classes(classes)
        used = named or _code_columns(attributes, meanings)
        codes = _merged(attributes, used)
        if unknown := {_code(code): code for code in codes if _code(code) not in (None, *meanings)}:
            raise TablevalError(
                f"classes= lacks the code {show_list(unknown.values())}, which the zones have in {show_list(used)}. "
                f"It has {show_list(classes)}. Add the probabilities of each code, or None if it means no forecast.",
                arguments=["classes"],
            )
        text = Text("Took each zone's class from {columns:list}, and its probabilities from classes=.")
        rows = [meanings.get(_code(code), [np.nan] * 3) for code in codes]
    log_step(text, columns=used)
    return np.array(rows, float).reshape(-1, len(TERCILES)), used


def _code(value: Any) -> Any:
    return None if value is None else comparable_label(value)


def _merged(attributes: pl.DataFrame, names: Sequence[str]) -> list[Any]:
    """The files of a folder may each call the same column by another name, and then a row fills only its own."""
    merged = []
    for row in zip(*(attributes[name] for name in names), strict=True):
        filled = {name: value for name, value in zip(names, row, strict=True) if _code(value) is not None}
        if len({*map(_code, filled.values())}) > 1:
            raise TablevalError(
                f"A zone has both {show_row(filled)}, so its forecast is not clear. Name in f= either one column of "
                "codes, with classes=, or three columns of probabilities, without it.",
                arguments=["f", "classes"],
            )
        merged.append(next(iter(filled.values()), None))
    return merged


def _fractions(given: Sequence[Any]) -> list[float] | None:
    """None if they are no probabilities. Each zone has its own scale, as the files of a history may differ in it."""
    try:
        numbers = [np.nan if cell is None else float(str(cell).strip().rstrip("%").replace(",", ".")) for cell in given]
    except ValueError:
        return None
    if len(numbers) != len(TERCILES):
        return None
    if np.isnan(numbers).all() or (len(set(numbers)) == 1 and numbers[0] <= 0):
        return [np.nan] * 3
    total = category_total(sum(numbers))
    is_whole = abs(sum(numbers) / total - 1) <= SUM_TOLERANCE + 1e-6
    return [number / total for number in numbers] if is_whole and min(numbers) >= 0 else None


def _read_classes(classes: Classes) -> dict[Any, list[float]]:
    if not isinstance(classes, Mapping) or not classes:
        raise TablevalError(f"classes= takes codes and their probabilities, {_EXAMPLE}.", arguments=["classes"])
    meanings: dict[Any, list[float]] = {}
    for code, given in classes.items():
        is_listed = isinstance(given, list | tuple | np.ndarray | pl.Series)
        fractions = [np.nan] * 3 if given is None else _fractions(given) if is_listed else None
        if fractions is None:
            raise TablevalError(
                f"classes= gives the code {show_value(code)} {given!r}, but it takes the three probabilities of "
                f"below, normal and above, which sum to 100 or to 1, {_EXAMPLE}.",
                arguments=["classes"],
            )
        if _code(code) in meanings:
            raise TablevalError(f"classes= has the code {show_value(code)} twice. Keep one.", arguments=["classes"])
        meanings[_code(code)] = fractions
    return meanings


def _code_columns(attributes: pl.DataFrame, meanings: Mapping[Any, Any]) -> list[str]:
    """The only attribute, or those that hold nothing but the codes, as long as they leave no doubt."""
    codes = {values.name: {*map(_code, values)} - {None} for values in attributes}
    fitting = [name for name, held in codes.items() if held and held <= meanings.keys()]
    if len(codes) == 1:
        return list(codes)
    filled = np.sum([attributes[name].is_not_null().to_numpy() for name in fitting], axis=0)
    if fitting and (filled == 1).all():
        return fitting
    raise TablevalError(
        f"It is not clear which column holds the zones' classes. Name it with f=. {_held(attributes)}", arguments=["f"]
    )


def _probability_columns(attributes: pl.DataFrame, named: list[str]) -> list[list[str]]:
    if len(named) == len(set(named)) == len(TERCILES):
        check_tercile_order(named)
        return [[name] for name in named]
    if named:
        codes = attributes[named[0]].drop_nulls().unique(maintain_order=True)
        raise TablevalError(
            f"f= names {show_list(named)}, which holds {show_list(codes)}. If these are codes, say what each stands "
            f"for, {_EXAMPLE}. Otherwise name three columns of probabilities, lowest first.",
            arguments=["classes", "f"],
        )
    found = [[name for name in attributes.columns if _is_called(name, labels[1:])] for labels in TERCILE_LABELS]
    if not all(found) and (terciles := find_terciles(attributes.columns)):
        return [[name] for name in terciles]
    if not all(found):
        raise TablevalError(
            "The zones have no columns 'below', 'normal' and 'above'. Name their three probabilities with f=, lowest "
            f"first. Or name their column of codes with f=, and say what each stands for, {_EXAMPLE}. "
            f"{_held(attributes)}",
            arguments=["f", "classes"],
        )
    return found


def _is_called(name: str, labels: Sequence[Any]) -> bool:
    """As in `BN`, `prob_below` or, cut short by a shapefile, `below_norm`."""
    spellings = {fold(label)[:length] for label in labels for length in (None, _SHAPEFILE_NAME, _SHAPEFILE_NAME + 1)}
    return fold(name) in spellings or _AFFIX.sub("", fold(name)) in spellings


def _held(attributes: pl.DataFrame) -> str:
    examples = [
        f"{values.name!r} ({show_list(values.drop_nulls().unique(maintain_order=True), 4)})" for values in attributes
    ]
    return f"They have {', '.join(examples[:20]) or 'no attributes'}."
