"""Files of polygons: GeoJSON, shapefiles and GeoPackage."""

from tableval.geo.features import GEOMETRY, to_table
from tableval.io.formats.polygons.files import holds_polygons, read_polygons
from tableval.io.input_files import InputFile
from tableval.io.registry import Format, Opened
from tableval.io.selection import Selection


def _open(file: InputFile, selection: Selection) -> Opened:
    table = to_table(read_polygons(file))
    return selection.keep_columns(table).with_columns(table[GEOMETRY])


FORMAT = Format(
    name="polygons",
    suffixes=(".geojson", ".shp", ".gpkg"),
    recognise=holds_polygons,
    open=_open,
    lies_beside_data=True,
)
