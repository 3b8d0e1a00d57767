"""Synthetic downloads, laid out as the Copernicus Climate Data Store gives a SEAS5 hindcast and ERA5."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import eccodes
import numpy as np
import pandas as pd
import xarray as xr

FIRST_YEAR, YEARS, MEMBERS, LEADS = 1993, 24, 25, 6
FINER = 4  # observed cells along each side of a forecast cell
_MOST_LATITUDES = 180
_MONTHS = pd.date_range(f"{FIRST_YEAR}-01-01", periods=12 * (YEARS + 1), freq="MS")


@dataclass(frozen=True)
class Download:
    folder: Path

    @property
    def observations(self) -> Path:
        return self.folder / "era5.nc"

    @property
    def hindcasts(self) -> Path:
        return self.folder / "seas5"

    def hindcast(self, start: int = 9) -> Path:
        return self.hindcasts / f"start_{start:02}.nc"


def download(parent: Path, side: int, starts: Sequence[int] = (9,)) -> Download:
    """Temperatures in `side` x `side` cells of 1 degree, or for 360 the globe. Files that are there are kept."""
    files = Download(parent / (f"s{side}" if len(starts) == 1 else f"s{side}x{len(starts)}"))
    cells = min(side, _MOST_LATITUDES), side
    if files.observations.exists():  # it is written last
        return files
    files.hindcasts.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(side)
    predictable = random.standard_normal((len(_MONTHS), *cells), np.float32)
    for start in starts:
        months = start - 1 + 12 * np.arange(YEARS)
        fading = np.float32(0.8) ** np.arange(LEADS, dtype=np.float32).reshape(-1, 1, 1)
        members = random.standard_normal((MEMBERS, YEARS, LEADS, *cells), np.float32)
        members += 296 + fading * predictable[np.add.outer(months, np.arange(LEADS))]
        axes = {"number": np.arange(MEMBERS), "forecast_reference_time": _MONTHS[months]}
        _save(members, axes | {"forecastMonth": 1 + np.arange(LEADS)} | _grid(side, 1), files.hindcast(start))
    weather = 297 + predictable + random.standard_normal(predictable.shape, np.float32)
    observed = np.kron(weather, np.ones((FINER, FINER), np.float32))
    observed += random.standard_normal(observed.shape, np.float32) / 10
    _save(observed, {"valid_time": _MONTHS} | _grid(side, FINER), files.observations)
    return files


def as_grib(files: Download) -> tuple[Path, Path]:
    """The September start and the observations in the store's other format. Files that are there already are kept."""
    hindcast, observations = files.folder / "seas5_09.grib", files.folder / "era5.grib"
    if not observations.exists():
        seas5 = {
            "localDefinitionNumber": 16,
            "stream": "msmm",
            "type": "fcmean",
            "system": 51,
            "timeRangeIndicator": 10,
        }
        _save_grib(xr.load_dataarray(files.hindcast()), seas5, hindcast)
        era5 = {"class": "ea", "stream": "moda", "type": "an", "timeRangeIndicator": 123}
        _save_grib(xr.load_dataarray(files.observations), era5, observations)
    return hindcast, observations


def _save_grib(kelvin: xr.DataArray, product: dict, path: Path) -> None:
    keys = product | {"paramId": 167, "dataTime": 0, "bitsPerValue": 16}
    for name, letter in (("longitude", "i"), ("latitude", "j")):
        axis = kelvin[name].to_numpy()
        keys |= {f"N{letter}": len(axis), f"{letter}DirectionIncrementInDegrees": abs(axis[1] - axis[0])}
        keys |= {f"{name}OfFirstGridPointInDegrees": axis[0], f"{name}OfLastGridPointInDegrees": axis[-1]}
    message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib1")
    eccodes.codes_set_key_vals(message, keys)
    fields = kelvin.to_numpy().reshape(-1, keys["Ni"] * keys["Nj"])
    with path.open("wb") as file:
        for labels, field in zip(
            itertools.product(*(kelvin.indexes[dim] for dim in kelvin.dims[:-2])), fields, strict=True
        ):
            eccodes.codes_set_key_vals(
                message, _times(*labels) if len(labels) > 1 else {"dataDate": f"{labels[0]:%Y%m%d}"}
            )
            eccodes.codes_set_values(message, field.astype(float))
            eccodes.codes_write(message, file)
    eccodes.codes_release(message)


def _times(member: int, start: pd.Timestamp, month: int) -> dict:
    target, end = (start + pd.DateOffset(months=ahead) for ahead in (month - 1, month))
    step = dict(zip(("P1", "P2"), divmod(24 * (end - start).days, 256), strict=True)) | {"forecastMonth": month}
    return {"number": member, "dataDate": f"{start:%Y%m%d}", "verifyingMonth": f"{target:%Y%m}", **step}


def _grid(side: int, cells_per_degree: int) -> dict[str, np.ndarray]:
    centres = (np.arange(side * cells_per_degree) + 0.5) / cells_per_degree
    rows = min(side, _MOST_LATITUDES)
    return {"latitude": rows / 2 - centres[: rows * cells_per_degree], "longitude": centres - 20}


def _save(kelvin: np.ndarray, axes: dict, path: Path) -> None:
    field = xr.DataArray(kelvin, axes, list(axes), "t2m", {"units": "K"})
    field.to_netcdf(path, encoding={"t2m": {"zlib": True, "complevel": 1}})
