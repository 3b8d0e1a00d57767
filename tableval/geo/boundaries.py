"""Shapes in longitude and latitude: the bundled countries, and the user's GeoJSON or shapefile."""

import json
import os
import re
import struct
import unicodedata
import warnings
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, did_you_mean, show_list
from tableval.core.events import Doubt, emit
from tableval.core.language import Text


class HasGeoInterface(Protocol):
    @property
    def __geo_interface__(self) -> Any: ...


Shapes: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | HasGeoInterface

GREATER_HORN = (
    "Burundi", "Djibouti", "Eritrea", "Ethiopia", "Kenya", "Rwanda",
    "Somalia", "South Sudan", "Sudan", "Tanzania", "Uganda",
)  # fmt: skip
_REPROJECT = (
    "Save them in longitude and latitude (EPSG:4326): in QGIS, Export > Save Features As; "
    "or ogr2ogr -t_srs EPSG:4326 new.geojson old.shp."
)


@dataclass(frozen=True)
class Feature:
    attributes: Mapping[str, Any]
    geometry: Any


@dataclass(frozen=True)
class EdgeJumps(Doubt):
    text = Text(
        "The boundaries have an edge that spans over 180 degrees of longitude. It is taken to go the short way round "
        "the globe. If it goes the long way, add a point along it."
    )


@cache
def _country_table() -> pl.DataFrame:
    return pl.read_parquet(files("tableval.datasets").joinpath("countries.parquet").read_bytes())


@cache
def countries() -> Mapping[str, Any]:
    """Each country's shapely geometry, by name."""
    import shapely

    table = _country_table()
    return dict(zip(table["name"], shapely.from_wkb(table["wkb"].to_list()), strict=True))


def _plain(name: str) -> str:
    """A name without its case, accents, spaces and punctuation."""
    words = re.sub(r"^the\s+", "", unicodedata.normalize("NFKD", name.strip()).casefold().replace("&", "and"))
    return re.sub(r"[^a-z0-9]", "", re.sub(r"^st\b", "saint", words))


@cache
def _spellings() -> dict[str, set[str]]:
    meanings: dict[str, set[str]] = {}
    for row in _country_table().drop("wkb").iter_rows(named=True):
        for spelling in filter(None, (row["name"], row["alpha2"], row["alpha3"], *row["other_names"])):
            meanings.setdefault(_plain(spelling), set()).add(row["name"])
    return meanings


def is_greater_horn(name: str) -> bool:
    return _plain(name) in ("gha", "greaterhorn", "greaterhornofafrica")


def country_name(name: str) -> str:
    """The name that add_country gives to the country that the user means."""
    meanings = sorted(_spellings().get(_plain(name), ()))
    if len(meanings) > 1:
        raise TablevalError(f"The country {name!r} could be any of {show_list(meanings)}. Give one of these names.")
    if not meanings:
        raise TablevalError(
            f"The country {name!r} is not known.{did_you_mean(name, _country_table()['name'])} Give an English name, "
            "an ISO code or 'GHA' for the Greater Horn of Africa, or use add_region() with your own boundaries."
        )
    return meanings[0]


def read_features(shapes: Shapes) -> list[Feature]:
    """The features of a GeoJSON file, a shapefile (zipped or not), or anything that speaks GeoJSON."""
    if isinstance(shapes, str | os.PathLike):
        source, content = f"The boundaries in {Path(shapes).name!r}", _read_file(Path(shapes))
    else:
        source, content = "The boundaries", getattr(shapes, "__geo_interface__", shapes)
    if not isinstance(content, Mapping) or content.get("type") in (None, "Topology"):
        raise TablevalError(f"{source} are not GeoJSON. Give the path of a GeoJSON file or a shapefile (.shp, .zip).")
    features = _parse_features(content, source)
    if not features:
        raise TablevalError(f"{source} hold no shapes. Check that the right layer was saved.")
    for feature in features:
        west, south, east, north = feature.geometry.bounds
        # Real files overshoot the poles and the antimeridian by rounding.
        if not (max(abs(west), abs(east)) <= 360.5 and max(abs(south), abs(north)) <= 90.5):
            raise TablevalError(
                f"{source} are projected, or have their axes swapped: x runs from {west:,.0f} to {east:,.0f} and y "
                f"from {south:,.0f} to {north:,.0f}, which are not longitudes and latitudes. {_REPROJECT}"
            )
    return _mend(features)


def _read_file(path: Path) -> Any:
    path = path.expanduser()
    if not path.is_file():
        raise TablevalError(f"There is no file of boundaries at {str(path)!r}. Name a GeoJSON, .shp or .zip file.")
    if path.suffix.lower() in (".shp", ".shx", ".dbf", ".zip"):
        return _read_shapefile(path)
    try:
        raw = path.read_bytes()
        try:
            return json.loads(raw)
        except UnicodeDecodeError:
            return json.loads(raw.decode("cp1252"))
    except (ValueError, OSError) as error:
        raise TablevalError(
            f"{path.name!r} could not be read as GeoJSON: {error}\nSave the boundaries as GeoJSON or as a shapefile."
        ) from error


def _shapefile_parts(path: Path) -> dict[str, bytes]:
    """The contents of a shapefile's several files, by extension."""
    wanted = (".shp", ".shx", ".dbf", ".prj", ".cpg")
    if path.suffix.lower() != ".zip":
        beside = (other for other in path.parent.iterdir() if other.stem == path.stem)
        return {other.suffix.lower(): other.read_bytes() for other in beside if other.suffix.lower() in wanted}
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
        layers = [name for name in names if name.lower().endswith(".shp")]
        if len(layers) != 1:
            raise TablevalError(
                f"{path.name!r} holds {len(layers)} shapefiles, not one. Unzip it, and name the .shp file that "
                f"you mean. Its files are {show_list(layers or names)}."
            )
        ours = (name for name in names if name[:-4] == layers[0][:-4] and name[-4:].lower() in wanted)
        return {name[-4:].lower(): archive.read(name) for name in ours}


def _read_shapefile(path: Path) -> dict[str, Any]:
    import shapefile

    try:
        parts = _shapefile_parts(path)
        if missing := [path.stem + suffix for suffix in (".shp", ".dbf") if suffix not in parts]:
            raise TablevalError(f"The shapefile lacks {show_list(missing)}. Keep all its files in one folder.")
        if re.match(rb"\W*PROJC(RS|S)", parts.get(".prj", b""), re.IGNORECASE):
            raise TablevalError(f"The boundaries in {path.name!r} are projected, says its .prj file. {_REPROJECT}")
        try:
            return _shapefile_features(parts, _code_page(parts.get(".cpg", b"")))
        except (UnicodeDecodeError, LookupError, shapefile.ShapefileException):
            # Older shapefiles are in Windows' western code page, and do not say so.
            return _shapefile_features(parts, "cp1252")
    except TablevalError:
        raise
    except (shapefile.ShapefileException, zipfile.BadZipFile, struct.error, ValueError, LookupError, OSError) as error:
        raise TablevalError(
            f"{path.name!r} could not be read as a shapefile: {error}\nCheck that it is whole, or save it as GeoJSON."
        ) from error


def _code_page(declared: bytes) -> str:
    page = declared.decode("ascii", "ignore").strip().removeprefix("ANSI ")
    return f"cp{page}" if page.isdigit() else page or "utf-8"


def _shapefile_features(parts: Mapping[str, bytes], encoding: str) -> dict[str, Any]:
    from io import BytesIO

    import shapefile

    streams: Any = {suffix[1:]: BytesIO(parts[suffix]) for suffix in (".shp", ".shx", ".dbf") if suffix in parts}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a damaged file ends in an error of ours
        with shapefile.Reader(encoding=encoding, **streams) as reader:
            items: Any = reader.shapeRecords()
            if len(reader.shapes()) != reader.numRecords:
                raise ValueError("its shapes and its attribute rows differ in number")
    features = [
        {"properties": item.record.as_dict(), "geometry": item.shape.__geo_interface__}
        for item in items
        if item.shape.points
    ]
    return {"type": "FeatureCollection", "features": features}


def _parse_features(content: Mapping[str, Any], source: str) -> list[Feature]:
    import shapely
    from shapely.geometry import shape

    try:
        listed = content.get("features", [content if content["type"] == "Feature" else {"geometry": content}])
        features = [
            Feature(dict(item.get("properties") or {}), shapely.force_2d(shape(item["geometry"])))
            for item in listed
            if item["geometry"]
        ]
    except (AttributeError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError) as error:
        raise TablevalError(f"{source} are not valid GeoJSON ({error}). Save them again from a GIS.") from error
    return [feature for feature in features if not feature.geometry.is_empty]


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
        emit(EdgeJumps())
    return mended


def read_regions(shapes: Shapes, name: str | None) -> dict[str, Any]:
    """Each region's geometry, by the value of the attribute `name`. Features of one name are one region."""
    import shapely

    features = read_features(shapes)
    if not any(feature.geometry.area for feature in features):
        raise TablevalError("The boundaries are lines or points, which enclose no place. Give a layer of polygons.")
    features = [feature for feature in features if feature.geometry.area]
    attribute = _naming_attribute(features, name)
    parts: dict[str, list[Any]] = {}
    for number, feature in enumerate(features, 1):
        label = f"Region {number}" if attribute is None else feature.attributes.get(attribute)
        if label is None or not str(label).strip():
            raise TablevalError(f"Shape {number} has no {attribute!r}. Fill it in, or give another attribute as name=.")
        whole = isinstance(label, float) and label.is_integer()
        parts.setdefault(str(int(label) if whole else label).strip(), []).append(feature.geometry)
    return {label: areas[0] if len(areas) == 1 else shapely.union_all(areas) for label, areas in parts.items()}


def _naming_attribute(features: list[Feature], name: str | None) -> str | None:
    examples = {key: value for feature in reversed(features) for key, value in feature.attributes.items()}
    if name in examples or (name is None and not examples):
        return name
    found = [key for key in examples if key.casefold() == str(name or "name").casefold()]
    if name is None and not found:
        found = [key for key, value in examples.items() if isinstance(value, str) or len(examples) == 1]
    if len(found) == 1:
        return found[0]
    problem = (
        "It is not clear which attribute names the regions."
        if name is None
        else f"name={name!r} is not an attribute of the shapes.{did_you_mean(str(name), examples)}"
    )
    listed = ", ".join(f"{key!r} (such as {show_list([value])})" for key, value in list(examples.items())[:20])
    raise TablevalError(f"{problem} Give one of these as name=: {listed or 'they have none, so leave name= out'}.")
