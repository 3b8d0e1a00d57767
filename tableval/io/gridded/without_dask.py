"""Keeping xarray from importing Dask, and through it SciPy, only to ask whether an array is one of Dask's.

That takes longer than reading a hindcast. No array is Dask's before Dask is imported, so every answer stays the same.
"""

import sys
from functools import cache


@cache
def spare_dask_import() -> None:
    """It does nothing for a version of xarray that asks in another way."""
    variable, utils = (sys.modules.get(f"xarray.{name}") for name in ("core.variable", "namedarray.utils"))
    if array_type := getattr(variable, "array_type", None):
        vars(variable)["array_type"] = lambda library: array_type(library) if library in sys.modules else ()
    if is_collection := getattr(utils, "is_dask_collection", None):
        vars(utils)["is_dask_collection"] = lambda value: "dask" in sys.modules and is_collection(value)
