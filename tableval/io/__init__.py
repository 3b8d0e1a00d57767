"""Reading and writing the files that forecasters have."""

from tableval.io.gridded.bridge import from_xarray, to_xarray
from tableval.io.tables import read_table, scan_table
from tableval.io.writing import write_table

__all__ = ["from_xarray", "read_table", "scan_table", "to_xarray", "write_table"]
