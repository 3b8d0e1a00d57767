"""Files of polygons: GeoJSON, shapefiles and GeoPackage."""

from pathlib import PurePosixPath

from tableval.core.language import Text
from tableval.core.log import warn
from tableval.geo.features import GEOMETRY, to_table
from tableval.io.formats.polygons.files import holds_polygons, read_polygons
from tableval.io.input_files import InputFile
from tableval.io.registry import Format, Opened, all_formats
from tableval.io.selection import Selection

_ONLY_SHAPES_READ = Text(
    "Only the shapefile in {archive} was read, and not {others:list}. Unpack the archive to read those."
)


def _open(file: InputFile, selection: Selection) -> Opened:
    table = to_table(read_polygons(file))
    suffixes = tuple(suffix for own in all_formats() if own is not FORMAT for suffix in own.suffixes)
    members = (PurePosixPath(name) for name in file.zip_members or ())
    if others := [own.name for own in members if own.suffix.casefold() in suffixes and own.name[0] != "."]:
        warn(_ONLY_SHAPES_READ, archive=str(file.path), others=others)
    return selection.keep_columns(table).with_columns(table[GEOMETRY])


FORMAT = Format(
    name="polygons",
    suffixes=(".geojson", ".shp", ".gpkg"),
    recognise=holds_polygons,
    open=_open,
    lies_beside_data=True,
)
