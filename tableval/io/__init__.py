"""Reading and writing the files that forecasters have."""

from tableval.io.reading import read_table, scan_table
from tableval.io.writing import write_table
from tableval.io.xarray_bridge import from_xarray, to_xarray

__all__ = ["from_xarray", "read_table", "scan_table", "to_xarray", "write_table"]
