"""A year of synthetic weekly reforecasts, and what a user of xarray might write for their RPSS. That checks nothing.

python benchmarks/reforecasts.py REFORECASTS OBSERVATIONS RESULT.npz
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

START, STEP = "forecast_reference_time", "forecast_period"
YEARS, MODEL_DATES, MEMBERS, DAYS = range(2003, 2023), 52, 11, 28
_COMPRESSED = {"t2m": {"zlib": True, "complevel": 1}}


def download(data: Path, side: int) -> tuple[Path, Path]:
    """A folder with a file for each model date, and daily observations. A side of 24 cells gives 184 million values."""
    folder = data / f"weeks{side}"
    forecasts, observations = folder / "reforecasts", folder / "daily.nc"
    if observations.exists():
        return forecasts, observations
    forecasts.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(0)
    grid = {"latitude": 18 - 1.5 * np.arange(side), "longitude": 15 + 1.5 * np.arange(side)}
    dates = pd.date_range(f"{YEARS[0]}-01-01", f"{YEARS[-1] + 1}-01-31")
    season = 295 + 3 * np.cos(2 * np.pi * dates.dayofyear.to_numpy(np.float32) / 365)[:, None, None]
    weather = random.standard_normal((len(dates), side, side), np.float32)
    foreseen = np.linspace(0.9, 0.1, DAYS, dtype=np.float32)[:, None, None]

    for thursday in pd.date_range("2023-01-05", periods=MODEL_DATES, freq="7D"):
        starts = pd.DatetimeIndex([thursday.replace(year=year) for year in YEARS])
        days = np.add.outer(dates.get_indexer(starts), np.arange(DAYS))
        errors = random.standard_normal((MEMBERS, *days.shape, side, side), np.float32)
        axes = {"number": np.arange(MEMBERS), START: starts, STEP: pd.to_timedelta(np.arange(DAYS), "D"), **grid}
        _write(season[days] + foreseen * weather[days] + errors, axes, forecasts / f"model_{thursday:%m%d}.nc")
    _write(season + weather + random.standard_normal(weather.shape, np.float32), {"time": dates, **grid}, observations)
    return forecasts, observations


def _write(kelvin: np.ndarray, axes: dict, path: Path) -> None:
    xr.DataArray(kelvin, axes, list(axes), "t2m", {"units": "K"}).to_netcdf(path, encoding=_COMPRESSED)


def rpss(folder: Path, observations: Path) -> np.ndarray:
    """Weeks by latitudes by longitudes. The climate of a model date includes the dates beside it."""
    daily = xr.load_dataset(observations)["t2m"]
    forecasts, outcomes = [], []
    for path in sorted(folder.glob("*.nc")):
        forecast = xr.load_dataset(path, decode_timedelta=True)["t2m"]
        observed = daily.sel(time=forecast[START] + forecast[STEP]).drop_vars("time")
        forecasts.append(forecast.coarsen({STEP: 7}).mean().to_numpy())
        outcomes.append(observed.coarsen({STEP: 7}).mean().to_numpy())

    errors = errors_of_climate = 0
    for date, (members, observed) in enumerate(zip(forecasts, outcomes, strict=True)):
        window = slice(max(date - 1, 0), date + 2)
        forecast_limits = np.quantile(forecasts[window], [1 / 3, 2 / 3], axis=(0, 1, 2))
        observed_limits = np.quantile(outcomes[window], [1 / 3, 2 / 3], axis=(0, 1))
        for is_beyond, ours, theirs in zip((np.less, np.greater), forecast_limits, observed_limits, strict=True):
            happened = is_beyond(observed, theirs)
            errors += ((is_beyond(members, ours).mean(axis=0) - happened) ** 2).sum(axis=0)
            errors_of_climate += ((1 / 3 - happened) ** 2).sum(axis=0)
    return 1 - errors / errors_of_climate


if __name__ == "__main__":
    forecasts, observations, result = map(Path, sys.argv[1:])
    np.savez(result, rpss=rpss(forecasts, observations))
