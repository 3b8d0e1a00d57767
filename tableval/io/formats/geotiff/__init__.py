"""GeoTIFF."""

from tableval.io.input_files import InputFile, require_extra
from tableval.io.registry import Format, Opened
from tableval.io.selection import Selection


def _open(file: InputFile, selection: Selection) -> Opened:
    require_extra("rasterio", "GeoTIFF", file.path)
    from tableval.io.formats.geotiff.reading import open_geotiff

    return open_geotiff(file, selection)


FORMAT = Format(
    name="GeoTIFF",
    suffixes=(".tif", ".tiff"),
    recognise=lambda file: file.begins_with(rb"II[*+]\x00|MM\x00[*+]"),
    open=_open,
    may_be_compressed=True,
    is_dated_by_name=True,
)
