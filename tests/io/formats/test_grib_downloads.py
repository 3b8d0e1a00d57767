"""Real downloads from the Copernicus store, and values that were found without tableval."""

import eccodes
import netCDF4
import numpy as np
import pytest

import tableval as tv
from tableval.io.sources import open_sources

SEAS5, ERA5 = "grib/seas5_may_1993-2016.grib", "grib/era5_tp_monthly.grib"


def test_seas5_is_what_cfgrib_reads(reference_data):
    cfgrib = pytest.importorskip("cfgrib")
    table = tv.read_table(reference_data / SEAS5)
    assert table.height == 1_620_000
    assert table.select("month", "lead_time").unique().sort("month").rows() == [(6, 1), (7, 2), (8, 3)]
    assert table.filter(lon=38.5, lat=10.5, year=2000, month=7, member=0)["tprate"].item() == pytest.approx(
        1.5723344e-7, abs=1e-14
    )
    with cfgrib.open_dataset(reference_data / SEAS5, indexpath="", time_dims=("forecastMonth", "time")) as theirs:
        expected = theirs["tprate"].transpose("time", "forecastMonth", "number", ...).to_numpy()
    np.testing.assert_array_equal(table["tprate"], expected.ravel())


def test_era5(reference_data):
    table = tv.read_table(reference_data / ERA5)
    assert (table.height, table.columns) == (72_075, ["lon", "lat", "year", "month", "tp"])
    assert table.filter(lon=38, lat=10, year=2000, month=7)["tp"].item() == pytest.approx(0.00762177)
    totals = tv.read_table(reference_data / ERA5, units="mm").filter(lon=38, lat=10, year=2000)
    assert totals["tp"].sum() == pytest.approx(552.27, abs=0.005)


def test_the_lagged_members_of_the_met_office(reference_data):
    table = tv.read_table(reference_data / "grib/forecast_monthly_ukmo.grib")
    assert (table.height, table["t2m"].null_count(), table["member"].n_unique()) == (11_088, 0, 28)
    assert set(table.select("month", "lead_time").rows()) == {
        (start + lead, lead) for start in (1, 2) for lead in range(3)
    }
    assert table.filter(lon=10, lat=45, month=1, member=0)["t2m"].item() == pytest.approx(274.2741)


def test_seas5_against_era5(reference_data):
    hindcast = open_sources(reference_data / SEAS5, bbox=(34.5, 10.5, 39.5, 14.5))
    job = tv.align(hindcast, reference_data / ERA5, seasons=["JJA"], lazy=True)
    found = tv.evaluate(job, ["rpss", "bias"], by=[]).select("rpss", "bias", "n").row(0)
    assert found == (pytest.approx(-0.071260, abs=5e-7), pytest.approx(-13.6246, abs=5e-5), 720)
    assert tv.rpss(job, by=[], fair=True)["rpss"].item() == pytest.approx(-0.037083, abs=5e-7)
    case = job.collect().filter(lon=38.5, lat=10.5, year=2000, member=0)
    assert case.select("pred", "obs").row(0) == pytest.approx((1039.911, 855.417), abs=5e-4)


def test_seas5_against_chirps_that_is_too_dry_for_terciles_in_places(reference_data):
    chirps, rates = reference_data / "netcdf/UCSB.PRCP.nc", np.zeros((24, 3, 25, 30, 30))
    with (reference_data / SEAS5).open("rb") as file:
        while handle := eccodes.codes_grib_new_from_file(file):
            year, month = divmod(eccodes.codes_get(handle, "verifyingMonth"), 100)
            rates[year - 1993, month - 6, eccodes.codes_get(handle, "number")].flat = eccodes.codes_get_values(handle)
            eccodes.codes_release(handle)
    with netCDF4.Dataset(chirps) as file:
        fine = np.ma.masked_invalid(file["prcp"][:]).reshape(24, 30, 4, 30, 4)
        areas = np.cos(np.radians(file["Y"][:])).reshape(30, 4, 1, 1) * ~fine.mask
    observed = ((fine * areas).sum((2, 4)) / areas.sum((2, 4))).filled(np.nan)
    observed[fine.count((2, 4)) < 8] = np.nan

    def rpss(days):
        totals = np.einsum("ylmij,l->ymij", rates, days)
        low, high = np.quantile(observed, [1 / 3, 2 / 3], axis=0)
        happened = np.stack([observed < low, observed > high])
        limits = np.quantile(totals, [1 / 3, 2 / 3], axis=(0, 1))
        chances = np.stack([totals < limits[0], totals > limits[1]]).mean(axis=2)
        kept = (happened.any(axis=1) & chances.any(axis=1)).all(axis=0)
        errors, of_climate = (((own - happened) ** 2)[..., kept].sum() for own in (chances, 1 / 3))
        return 1 - errors / of_climate, 24 * kept.sum()

    job = tv.align(reference_data / SEAS5, chirps, seasons=["JJA"], observed_units="mm", lazy=True)
    with pytest.warns(tv.TablevalWarning, match="too dry"):
        found = tv.evaluate(job, ["rpss", "crpss"], by=[]).select("rpss", "n_rpss", "n").row(0)
    assert found == pytest.approx((*rpss([30, 31, 31]), 17_376), abs=1e-9)
    # The mean of the three monthly rates gives June a day too many, and another score.
    assert rpss([1, 1, 1]) == pytest.approx((-0.0339589, 12_072), abs=5e-8)
