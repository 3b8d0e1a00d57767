"""Which kind of polygon file this is, and its features."""

import json
import re
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from tableval.core.errors import TablevalError
from tableval.geo.features import Feature, from_geojson
from tableval.io.formats.polygons.code_pages import guess_code_page
from tableval.io.formats.polygons.layers import check_room, choose_layer, read_layer, through_gdal
from tableval.io.formats.polygons.shapefiles import is_shapefile, read_shapefile
from tableval.io.input_files import InputFile
from tableval.io.tabular.decoding import decode

_GEOPACKAGE = rb"SQLite format 3\x00.{52}GP(KG|1\d)"
_GEOJSON = rb'\s*\{.*("type"\s*:\s*"(Feature|FeatureCollection)"|"(features|coordinates|geometries)"\s*:\s*\[)'


def holds_polygons(file: InputFile) -> bool:
    is_named = file.path.suffix.casefold() == ".geojson" and bool(file.head.strip())
    return is_named or file.begins_with(_GEOJSON) or file.begins_with(_GEOPACKAGE) or is_shapefile(file)


def read_polygons(file: InputFile) -> list[Feature]:
    """In longitude and latitude. A file of no other kind is taken for GeoJSON."""
    suffix = file.path.suffix.casefold()
    if file.begins_with(_GEOPACKAGE) or (suffix == ".gpkg" and not file.begins_with(_GEOJSON)):
        return _read_geopackage(file)
    if is_shapefile(file) or suffix in (".shp", ".shx", ".dbf"):
        return read_shapefile(file)
    return _read_geojson(file)


def _read_geojson(file: InputFile) -> list[Feature]:
    # Not through GDAL, which would fetch a coordinate system that the file names by a web address.
    raw, path = file.read_bytes(), file.path
    try:
        try:
            content = json.loads(decode(raw, path, file.hints.encoding) if file.hints.encoding else raw)
        except UnicodeDecodeError:
            json.loads(raw.decode("latin-1"))  # a damaged file is refused before anything is guessed
            words = re.findall(rb'[^"]+', raw)
            content = json.loads(raw.decode(guess_code_page(words, path), "replace"))
    except TablevalError:
        raise
    except (ValueError, RecursionError) as error:
        raise TablevalError(
            f"{path.name!r} could not be read as GeoJSON: {error}\n"
            "Check that it is whole, or save the boundaries again as GeoJSON, a GeoPackage or a shapefile."
        ) from error
    return from_geojson(content, f"The boundaries in {path.name!r}")


def _read_geopackage(file: InputFile) -> list[Feature]:
    import pyogrio

    path, head = file.path, file.head
    check_room(path.stat().st_size, path)
    with TemporaryDirectory() as folder, through_gdal(path, "a GeoPackage"):
        if not file.begins_with(rb"SQLite format 3\x00"):
            raise ValueError("it does not begin as one")
        if path.stat().st_size < int.from_bytes(head[16:18]) * int.from_bytes(head[28:32]):
            raise ValueError("it is cut short")
        # GDAL gives some names a meaning, and writes beside what it opens. So it gets a copy.
        copy = shutil.copyfile(path, Path(folder, "layer.gpkg"))
        if (edits := path.with_name(f"{path.name}-wal")).is_file():  # of a GIS that still has the file open
            shutil.copyfile(edits, Path(folder, "layer.gpkg-wal"))
        kinds = {name: kind for name, kind in pyogrio.list_layers(copy) if kind}
        areas = [name for name, kind in kinds.items() if not re.search("Point|Line", kind)]
        layer = choose_layer(list(kinds) if file.hints.sheet else areas or list(kinds), file)
        return read_layer(copy, path, layer)
