"""A layer of a shapefile or a GeoPackage, through pyogrio and its GDAL."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from tableval.core.errors import TablevalError, did_you_mean, show_list
from tableval.geo.features import Feature, from_wkb
from tableval.geo.projections import REPROJECT, in_degrees
from tableval.io.input_files import InputFile
from tableval.io.limits import check_memory, show_bytes

# The peak of reading a layer, as a multiple of its size.
_MEMORY_FACTOR = 8


def check_room(size: int, path: Path) -> None:
    remedy = "Simplify the shapes in a GIS, or save only those that you need."
    check_memory(size * _MEMORY_FACTOR, f"{path} holds {show_bytes(size)} of shapes", remedy)


@contextmanager
def through_gdal(path: Path, kind: str) -> Iterator[None]:
    """Turns what a damaged file causes into an error of ours."""
    from pyogrio.errors import DataLayerError, DataSourceError

    try:
        with warnings.catch_warnings():
            # GDAL remarks on rings that we mend, and on heights that we drop.
            warnings.filterwarnings("ignore", module="pyogrio")
            yield
    except TablevalError:
        raise
    except (DataLayerError, DataSourceError, ValueError) as error:
        raise TablevalError(
            f"{path.name!r} could not be read as {kind}: {error}\nCopy or download it again, with all its files."
        ) from error


def choose_layer(names: list[str], file: InputFile) -> str:
    wanted = file.hints.sheet
    if not names:
        raise TablevalError(f"{file.path.name!r} holds no shapes. Check that the right layer was saved.")
    found = [name for name in names if wanted in (None, name)]
    found = found or [name for name in names if str(wanted).casefold() in (name.casefold(), Path(name).name.casefold())]
    if len(found) == 1:
        return found[0]
    problem = f"no single layer {wanted!r}.{did_you_mean(str(wanted), names)}" if wanted else "several layers."
    raise TablevalError(
        f"{file.path.name!r} has {problem} Read one of {show_list(names)} with read_table(path, sheet=...). "
        "That table can be given wherever shapes are taken.",
        arguments=["sheet"],
    )


def read_layer(copy: Path, original: Path, layer: str | None = None) -> list[Feature]:
    from pyogrio.errors import CRSError
    from pyogrio.raw import read

    source = f"The boundaries in {original.name!r}"
    try:
        about, _, outlines, fields = read(copy, layer=layer, force_2d=True)
    except CRSError as error:
        raise TablevalError(f"{source} are projected in a way that cannot be read ({error}). {REPROJECT}") from error
    columns = {name: _values(*typed) for name, *typed in zip(about["fields"], fields, about["dtypes"], strict=True)}
    geometries = in_degrees(from_wkb(outlines, source), about["crs"], source)
    return [
        Feature({name: values[row] for name, values in columns.items()}, geometry)
        for row, geometry in enumerate(geometries)
    ]


def _values(field: np.ndarray, declared: str) -> list[object]:
    if field.dtype.kind != "f":
        return list(field.tolist())
    # pyogrio turns whole numbers and truth values into floats where some are missing.
    kind = int if "int" in declared else bool if declared == "bool" else float
    return [None if np.isnan(value) else kind(value) for value in field]
