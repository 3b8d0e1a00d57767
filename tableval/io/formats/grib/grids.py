"""The true longitude and latitude of each value of a field."""

from pathlib import Path

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError
from tableval.geo.coordinates import clean_degrees, wrap_longitudes
from tableval.io.formats.grib.messages import Extents, Message, opened
from tableval.io.limits import check_size

_REGULAR = ("regular_ll", "regular_gg")
_FROM_NORTH_OR_SOUTH = ("reduced_gg", "reduced_ll", "rotated_ll", "rotated_gg")
# ecCodes lists their points from the south-west, whichever way the values run.
_PROJECTED = ("lambert", "lambert_azimuthal_equal_area", "mercator", "polar_stereographic")
_SCANNING = ("iScansNegatively", "jScansPositively", "jPointsAreConsecutive", "alternativeRowScanning")


def read_points(path: Path, extents: Extents) -> pl.DataFrame:
    """`lon` and `lat`, in the order of the values."""
    with path.open("rb") as file, opened(file, extents, path) as message:
        kind = message.text("gridType")
        westwards, northwards, by_columns, zigzag = map(message.whole, _SCANNING)
        is_plain = kind in _FROM_NORTH_OR_SOUTH or (kind in _PROJECTED and northwards)
        if kind not in _REGULAR and (not is_plain or westwards or by_columns or zigzag):
            raise TablevalError(
                f"{path} is on a grid of the type {kind!r}, whose points cannot be placed with certainty. Download it "
                "on a regular grid of longitudes and latitudes, such as with 'grid': [1, 1] in the request."
            )
        check_size(message.whole("numberOfDataPoints"), path, "in one field")
        lon, lat = message.array("longitudes"), message.array("latitudes")
        if kind in _REGULAR:
            lon, lat = _regular(message, lon, lat, by_columns, zigzag)
    return pl.DataFrame({"lon": wrap_longitudes(clean_degrees(lon)), "lat": clean_degrees(lat)})


def _regular(
    message: Message, lon: np.ndarray, lat: np.ndarray, by_columns: int, zigzag: int
) -> tuple[np.ndarray, np.ndarray]:
    """ecCodes finds the two axes, but does not follow every order of scanning along them."""
    axes = [own[np.sort(np.unique(own, return_index=True)[1])] for own in (lon, lat)]
    if [len(axis) for axis in axes] != [message.whole("Ni"), message.whole("Nj")]:
        raise ValueError("its grid does not have the size that it states")
    points = np.stack(np.meshgrid(*axes, indexing="ij" if by_columns else "xy"))
    if zigzag:
        points[:, 1::2] = points[:, 1::2, ::-1].copy()
    return points[0].ravel(), points[1].ravel()
