"""The same scores from xskillscore and scoringrules, by way of pandas and xarray as their users would go."""

from pathlib import Path

import numpy as np
import pandas as pd
import scoringrules
import xarray as xr
import xskillscore

TERCILES = ["below", "normal", "above"]
_KEYS = ["lon", "lat", "month", "year", "member"]


def load(path: Path) -> xr.Dataset:
    table = pd.read_parquet(path)
    arrays = table.set_index([name for name in _KEYS if name in table]).to_xarray()
    return arrays.assign(obs=arrays["obs"].isel(member=0, drop=True)) if "member" in table else arrays


def _categories(data: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    observed = data["terc_cat"] == xr.DataArray([-1, 0, 1], coords={"category": TERCILES})
    return observed.where(data["terc_cat"].notnull()), data[TERCILES].to_dataarray("category")


def xskillscore_rpss(data: xr.Dataset) -> xr.DataArray:
    observed, forecast = _categories(data)
    present = data["terc_cat"].notnull()
    # Asked for the mean over years, xskillscore would count a missing year as a score of 0.
    averaged = "year" if present.all() else []
    rps = xskillscore.rps(observed, forecast, category_edges=None, input_distributions="p", dim=averaged)
    rps = rps if averaged else rps.where(present).mean("year")
    # The reference needs no second call: climatology scores 2/9 for normal and 5/9 otherwise.
    return 1 - rps / (2 / 9 + abs(data["terc_cat"]) / 3).mean("year")


def xskillscore_rocs(data: xr.Dataset) -> xr.DataArray:
    edges = np.arange(-0.02, 1.03, 0.04)
    areas = [
        xskillscore.roc((data["terc_cat"] == code).astype(float), data[name], edges.clip(0, 1), dim="year")
        for code, name in enumerate(TERCILES, -1)
    ]
    return areas[-1]


def xskillscore_bootstrap(data: xr.Dataset) -> xr.DataArray:
    """Only each case's score is resampled, which is the cheapest way that xskillscore offers."""
    observed, forecast = _categories(data)
    skill = 1 - ((forecast - observed) ** 2).sum("category") / (2 / 3)
    resampled = xskillscore.resample_iterations_idx(skill, 1000, "year").mean("year")
    return resampled.quantile([0.05, 0.95], "iteration").isel(quantile=0, drop=True)


def _xskillscore_crps(observed: xr.DataArray, forecast: xr.DataArray) -> xr.DataArray:
    return xskillscore.crps_ensemble(observed, forecast, dim="year")


def _scoringrules_crps(observed: xr.DataArray, forecast: xr.DataArray) -> xr.DataArray:
    members = forecast.transpose(*observed.dims, "member").to_numpy()
    with np.errstate(invalid="ignore"):
        crps = scoringrules.crps_ensemble(observed.to_numpy(), members, estimator="qd", backend="numba")
    return observed.copy(data=crps).mean("year")


def _other_years(observed: xr.DataArray) -> xr.DataArray:
    years = observed.sizes["year"]
    others = np.array([np.delete(np.arange(years), year) for year in range(years)])
    observed = observed.transpose(..., "year")
    return xr.DataArray(observed.to_numpy()[..., others], observed.coords, [*observed.dims, "member"])


def xskillscore_crps(data: xr.Dataset) -> xr.DataArray:
    return _xskillscore_crps(data["obs"], data["pred"])


def scoringrules_crps(data: xr.Dataset) -> xr.DataArray:
    return _scoringrules_crps(data["obs"], data["pred"])


def xskillscore_crpss(data: xr.Dataset) -> xr.DataArray:
    return 1 - xskillscore_crps(data) / _xskillscore_crps(data["obs"], _other_years(data["obs"]))


def scoringrules_crpss(data: xr.Dataset) -> xr.DataArray:
    return 1 - scoringrules_crps(data) / _scoringrules_crps(data["obs"], _other_years(data["obs"]))
