"""Naming a file that cannot be read, with a way to get its numbers."""

from importlib import import_module
from pathlib import Path

from tableval.core.errors import TablevalError, show_list
from tableval.io.input_files import InputFile

_SIGNATURES = {
    rb"BUFR...[\x02-\x04]": ("BUFR", "Extract a table from it with pdbufr, and save that as CSV."),
    rb"\x0e\x03\x13\x01": ("HDF4", "Convert it with `gdal_translate -of netCDF in.hdf out.nc`."),
    rb"(?i)dset\s+\S+\s*\n": ("a GrADS control file", "Convert it with `cdo -f nc import_binary in.ctl out.nc`."),
    rb"ARROW1": ("Arrow (Feather)", "Open it with polars.read_ipc() and pass that table."),
    rb"MATLAB \d\.\d MAT": ("MATLAB data", "Save it from MATLAB with writetable() as CSV."),
    rb"SQLite format 3": ("an SQLite database", "Export the table as CSV."),
    rb"\$FL[23]|<stata_dta>": ("SPSS or Stata data", "Export it from there as CSV."),
    rb"\x93NUMPY": ("a NumPy array", "Give it coordinates in xarray and pass it to from_xarray()."),
    rb"%PDF-|\x89PNG|\xff\xd8\xff": ("a PDF or a picture", "Ask its publisher for the numbers as CSV or NetCDF."),
    rb"\x00\x00\x27\x0a": ("a shapefile's index", "Name the .shp file beside it."),
    rb'\s*(\[\s*)?\{\s*"': ("JSON", "It is not GeoJSON. Open it with polars.read_json()."),
    rb"(?i)\s*<(!doctype|html|\?xml|table)": (
        "a web page or XML",
        "If it was a download, that may have failed. If Excel opens it, save it from there as .xlsx.",
    ),
    rb"version https://git-lfs": ("a Git LFS pointer", "Fetch the real file with `git lfs pull`."),
}


def refuse_if_known(file: InputFile) -> None:
    path = file.path
    if (names := file.zip_members) is not None:
        raise TablevalError(f"{path} is a document that holds {show_list(names, 5)}. Save its table as CSV.")
    for signature, (name, remedy) in _SIGNATURES.items():
        if file.begins_with(signature):
            raise TablevalError(f"{path} is {name}, which is not read as a table. {remedy}")


def require_extra(library: str, format_name: str, path: Path) -> None:
    try:
        import_module(library)
    except ImportError as error:
        raise TablevalError(
            f'{path} is {format_name}, which needs the library {library}. Install it with: pip install "tableval[all]"'
        ) from error
