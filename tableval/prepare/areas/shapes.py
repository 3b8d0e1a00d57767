"""The user's own shapes, from whatever holds them, as valid outlines and as named regions."""

import os
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, did_you_mean, show_list
from tableval.core.language import Text
from tableval.core.log import log_step, warn
from tableval.geo.features import Feature, from_geojson, from_table
from tableval.io.input_files import InputFile
from tableval.io.opening import as_frame


class HasGeoInterface(Protocol):
    @property
    def __geo_interface__(self) -> Any: ...


Shapes: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | HasGeoInterface | pl.DataFrame | pl.LazyFrame


class Regions(dict[str, Any]):
    """Geometries by name. They are read already, and serve wherever shapes do."""


_EDGE_JUMPS = Text(
    "The boundaries have an edge that spans over 180 degrees of longitude. It is taken to go the short way round "
    "the globe. If it goes the long way, add a point along it."
)
_SHAPES_WITHOUT_OUTLINE = Text("Left out the rows of the boundaries that have no outline: {count:,}.")
_REGIONS_NUMBERED = Text("No attribute is clearly the name of the regions, so they are numbered. name= chooses one.")
_NAMESAKES_SPLIT = Text("Several regions are called {names:list}, so each got the name of its larger area too.")
_NAMESAKES_MERGED = Text(
    "The shapes called {names:list} lie apart and differ in {attribute!r}, but each name was taken for one region. "
    "If they are different regions, give {argument}={attribute!r}."
)
_CODE = re.compile(r"(?i)code|^g?id_\d|hasc|iso")
_OF_A_PART = re.compile(r"(?i)^(f|g|object|global|uu)?_?id$|^(shape_|part|island|date|valid|source|note|comment)")
_SLIVER_DEGREES = 0.01


def read_features(shapes: Shapes) -> list[Feature]:
    """The features that have an outline, mended and in degrees, from files, a table or whatever speaks GeoJSON."""
    if isinstance(shapes, Regions):
        return [Feature({"name": name}, geometry) for name, geometry in shapes.items()]
    source = "The boundaries"
    if isinstance(shapes, str | os.PathLike):
        source = f"The boundaries in {Path(shapes).name!r}"
        listed = _read_path(shapes, source)
    elif isinstance(shapes, Mapping) or hasattr(shapes, "__geo_interface__"):
        listed = from_geojson(getattr(shapes, "__geo_interface__", shapes), source, getattr(shapes, "crs", None))
    else:
        listed = from_table(as_frame(shapes), source)
    features = [feature for feature in listed if feature.geometry is not None and not feature.geometry.is_empty]
    if not features:
        raise TablevalError(f"{source} hold no shapes. Check that the right layer was saved.")
    if len(features) < len(listed):
        log_step(_SHAPES_WITHOUT_OUTLINE, count=len(listed) - len(features))
    return _mend(features)


def _read_path(given: str | os.PathLike[str], source: str) -> list[Feature]:
    from tableval.io.formats.polygons import holds_polygons, read_polygons

    file = InputFile(Path(os.path.expanduser(given)))  # noqa: PTH111 (Path.expanduser raises on an unknown user)
    is_named = re.fullmatch(r"(?i)\.(json|geojson|gpkg|shp|shx|dbf)", file.path.suffix)
    try:
        if file.path.is_file() and (is_named or holds_polygons(file)):
            return read_polygons(file)
    except OSError as error:
        raise TablevalError(f"Cannot read {given}: {error.strerror or error}. Check that you may.") from error
    return from_table(as_frame(given), source)


def _mend(features: list[Feature]) -> list[Feature]:
    """Repair outlines that cross themselves, or that jump from one side of the map to the other."""
    import shapely

    mended, jumped = [], False
    for feature in features:
        parts = list(shapely.get_parts(feature.geometry))
        for index, part in enumerate(parts):
            lon = shapely.get_coordinates(part.exterior if part.geom_type == "Polygon" else part)[:, 0]
            jumps = np.abs(np.diff(lon))
            # An edge of the whole 360 degrees belongs to a belt or a polar cap, and is meant.
            if len(jumps) and 180 < jumps.max() < 359.999:
                seam, jumped = lon.min() + (lon.max() - lon.min()) / 2, True
                parts[index] = shapely.transform(part, lambda xy, seam=seam: xy + (xy[:, :1] < seam) * [360, 0])
        valid = shapely.make_valid(parts)
        mended.append(Feature(feature.attributes, valid[0] if len(valid) == 1 else shapely.union_all(valid)))
    if jumped:
        warn(_EDGE_JUMPS)
    return mended


def read_regions(shapes: Shapes, name: str | None, argument: str = "name") -> Regions:
    """Each region's geometry, by the value of the attribute `name`, which the user gives as `argument`."""
    return shapes if isinstance(shapes, Regions) else name_regions(read_features(shapes), name, argument)


def name_regions(features: list[Feature], name: str | None, argument: str) -> Regions:
    """Features of one name are one region, unless they are districts that only share it."""
    import shapely

    parts = features_by_name(features, name, argument)
    return Regions({label: areas[0] if len(areas) == 1 else shapely.union_all(areas) for label, areas in parts.items()})


def features_by_name(features: list[Feature], name: str | None, argument: str = "name") -> dict[str, list[Any]]:
    if not any(feature.geometry.area for feature in features):
        raise TablevalError("The boundaries are lines or points, which enclose no place. Give a layer of polygons.")
    features = [feature for feature in features if feature.geometry.area]
    attribute = _naming_attribute(features, name, argument)
    named: dict[str, list[Feature]] = {}
    for number, feature in enumerate(features, 1):
        label = f"Region {number}" if attribute is None else feature.attributes.get(attribute)
        if label is None or not str(label).strip():
            raise TablevalError(
                f"Shape {number} has no {attribute!r}. Fill it in, or give another attribute as {argument}=.",
                arguments=[argument],
            )
        whole = isinstance(label, float) and label.is_integer()
        text = unicodedata.normalize("NFC", str(int(label) if whole else label).strip())
        named.setdefault(text, []).append(feature)
    # Where most names have several shapes, they are those of larger regions, such as the districts' provinces.
    single = sum(len(namesakes) == 1 for namesakes in named.values())
    if attribute and (attribute.casefold() == "name" or 2 * single >= len(named)):
        named = _with_namesakes_apart(named, attribute, argument)
    return {label: [feature.geometry for feature in parts] for label, parts in named.items()}


def _with_namesakes_apart(named: dict[str, list[Feature]], attribute: str, argument: str) -> dict[str, list[Feature]]:
    """Two districts called Central become "Central (West)" and "Central (East)", if their provinces are given."""
    features = [feature for namesakes in named.values() for feature in namesakes]
    others = [key for key in features[0].attributes if key != attribute and _can_tell_apart(key, features)]
    counts = {key: len(_values_of(key, features)) for key in others}

    regions: dict[str, list[Feature]] = {}
    split, merged = [], {}
    for label, namesakes in named.items():
        differing = [key for key in others if len(_values_of(key, namesakes)) > 1]
        # A larger area has no more values than the names have. The finest such tells most apart.
        larger = [key for key in differing if counts[key] <= len(named)]
        larger.sort(key=lambda key: (_CODE.search(key) is not None, -len(_values_of(key, namesakes))))
        if larger:
            split.append(label)
            for feature in namesakes:
                regions.setdefault(f"{label} ({feature.attributes[larger[0]]})", []).append(feature)
            continue
        regions.setdefault(label, []).extend(namesakes)
        if differing and not _are_joined(namesakes):
            merged[label] = differing[0]
    if split:
        log_step(_NAMESAKES_SPLIT, names=split)
    if merged:
        warn(_NAMESAKES_MERGED, names=list(merged), attribute=next(iter(merged.values())), argument=argument)
    return regions


def _can_tell_apart(key: str, features: list[Feature]) -> bool:
    """Names and codes can. Sizes and the numbers of rows differ between the parts of one district too."""
    kinds = str | int if _CODE.search(key) else str
    return not _OF_A_PART.search(key) and all(isinstance(feature.attributes.get(key), kinds) for feature in features)


def _values_of(key: str, features: list[Feature]) -> set[Any]:
    return {feature.attributes[key] for feature in features}


def _are_joined(features: list[Feature]) -> bool:
    import shapely

    whole = shapely.union_all([feature.geometry.convex_hull for feature in features])
    return shapely.get_num_geometries(whole.buffer(_SLIVER_DEGREES)) == 1


def _naming_attribute(features: list[Feature], name: str | None, argument: str) -> str | None:
    examples = {key: value for feature in reversed(features) for key, value in feature.attributes.items()}
    if name in examples:
        return name
    found = [key for key in examples if key.casefold() == str(name or "name").casefold()]
    if name is None and not found:
        found = [key for key, value in examples.items() if isinstance(value, str)]
        found = found or [key for key in examples if any(isinstance(one.attributes.get(key), str) for one in features)]
        found = found or [key for key, value in examples.items() if len(examples) == 1 and value is not None]
        if not found or (len(found) > 1 and len(features) == 1):
            log_step(_REGIONS_NUMBERED)
            return None
    if len(found) == 1:
        return found[0]
    problem = (
        "It is not clear which attribute names the regions."
        if name is None
        else f"{argument}={name!r} is not an attribute of the shapes.{did_you_mean(str(name), examples)}"
    )
    listed = ", ".join(f"{key!r} (such as {show_list([value])})" for key, value in list(examples.items())[:20])
    raise TablevalError(
        f"{problem} Give one of these as {argument}=: {listed or f'they have none, so leave {argument}= out'}.",
        arguments=[argument],
    )
