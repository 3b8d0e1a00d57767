"""Reading and writing the files that forecasters have."""

from tableval.io.reading import read_table, scan_table
from tableval.io.writing import write_table

__all__ = ["read_table", "scan_table", "write_table"]
