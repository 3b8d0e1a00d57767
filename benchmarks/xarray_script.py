"""What a user of xarray might write for the RPSS of a downloaded hindcast. It checks nothing.

python benchmarks/xarray_script.py HINDCAST OBSERVATIONS RESULT.npz
"""

import sys

import numpy as np
import xarray as xr

START = "forecast_reference_time"
TIES_ARE_NORMAL = xr.DataArray([0, 1e-9], dims="quantile")  # GRIB's 16 bits put many members on a limit


def rpss(forecast: xr.DataArray, observed: xr.DataArray) -> xr.DataArray:
    months = forecast[START].to_numpy().astype("datetime64[M]")[:, None] + (forecast["forecastMonth"].to_numpy() - 1)
    observed = observed.sel(valid_time=xr.DataArray(months.astype("datetime64[ns]"), dims=[START, "forecastMonth"]))
    observed = observed.coarsen(latitude=4, longitude=4).mean().drop_vars(["valid_time", "latitude", "longitude"])
    forecast_limits = forecast.quantile([1 / 3, 2 / 3], ["number", START], skipna=False) + TIES_ARE_NORMAL
    observed_limits = observed.quantile([1 / 3, 2 / 3], START, skipna=False)
    chance, happened = (forecast < forecast_limits).mean("number"), observed < observed_limits
    errors = ((chance - happened) ** 2).sum(["quantile", START])
    return 1 - errors / ((happened["quantile"] - happened) ** 2).sum(["quantile", START])


def load(path: str, time_dims: list[str], time: str) -> xr.DataArray:
    if not path.endswith(".grib"):
        return xr.load_dataset(path)["t2m"]
    field = xr.load_dataset(path, engine="cfgrib", indexpath="", time_dims=time_dims)["t2m"]
    return field.reset_coords(drop=True).rename(time=time)


if __name__ == "__main__":
    hindcast, observations, result = sys.argv[1:]
    skill = rpss(load(hindcast, ["forecastMonth", "time"], START), load(observations, ["time"], "valid_time"))
    np.savez(result, rpss=skill.sortby("latitude").transpose("longitude", "latitude", "forecastMonth").to_numpy())
