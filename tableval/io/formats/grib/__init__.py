"""GRIB, editions 1 and 2."""

from tableval.io.input_files import InputFile
from tableval.io.registry import Format, Opened
from tableval.io.selection import Selection


def _open(file: InputFile, selection: Selection) -> Opened:
    from tableval.io.formats.grib.cubes import open_grib

    return open_grib(file, selection)


FORMAT = Format(
    name="GRIB",
    suffixes=(".grib", ".grb", ".grib1", ".grb1", ".grib2", ".grb2"),
    # A message may follow the heading of a bulletin. An archive that holds one uncompressed is not GRIB.
    recognise=lambda file: file.begins_with(rb"(?!PK\x03\x04).{0,200}GRIB...[\x01\x02]"),
    open=_open,
)
