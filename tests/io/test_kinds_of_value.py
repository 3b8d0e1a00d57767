"""What a file says that its values are: anomalies, probabilities, spreads, and values that cannot be."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import shapely
import xarray as xr
from grib_samples import message

import tableval as tv

AXES = {"time": pd.date_range("2001-10", periods=12, freq="12MS"), "lat": [0.0, 1.0], "lon": [30.0, 31.0]}
SWINGS = np.random.default_rng(0).normal(0, 1, (12, 2, 2))
RAIN = np.random.default_rng(1).gamma(9, 11, (12, 2, 2))


def field(values, name="tas", **attributes):
    return xr.DataArray(values + np.zeros((12, 2, 2)), AXES, name=name, attrs=attributes)


@pytest.fixture
def saved(tmp_path):
    def save(data):
        path = tmp_path / f"file{len(list(tmp_path.iterdir()))}.nc"
        path.write_bytes(data) if isinstance(data, bytes) else data.to_netcdf(path)
        return path

    return save


@pytest.mark.parametrize(
    "about",
    [
        {"units_metadata": "temperature: difference"},
        {"standard_name": "air_temperature_anomaly"},
        {"standard_name": "air_temperature standard_error"},
        {"long_name": "Anomalie de température"},
        {"long_name": "diurnal temperature range"},
        {"cell_methods": "realization: standard_deviation"},
        {"GRIB_dataType": "es"},
        {"name": "tempanomaly"},
        {"name": "ssta"},
        {"units": "delta_degC"},
    ],
    ids=str,
)
def test_a_difference_is_scaled_and_not_shifted(saved, about):
    table = tv.read_table(saved(field(SWINGS, **{"units": "K"} | about)), units="degF")
    np.testing.assert_allclose(table[:, -1], 1.8 * SWINGS.ravel())


@pytest.mark.parametrize(
    "about",
    [
        {"long_name": "Extended range temperature forecast"},
        {"long_name": "anomaly corrected temperature"},
        {"name": "ta"},
        {"name": "tas_with_anomaly", "units_metadata": "temperature: on_scale"},
    ],
    ids=str,
)
def test_a_temperature_is_shifted(saved, about):
    table = tv.read_table(saved(field(293.15 + SWINGS, units="K", **about)), units="degC")
    np.testing.assert_allclose(table[:, -1], 20 + SWINGS.ravel())


def test_anomalies_stay_anomalies_in_align_in_tables_and_in_area_means(saved):
    forecast = field(SWINGS, units="K", long_name="Temperature anomaly")
    observed = tv.from_xarray(field(1.8 * SWINGS, "value"))
    pairs = tv.align(forecast, observed, observed_units="degF anomaly", units="degC")
    np.testing.assert_allclose(pairs["pred", "obs"], np.c_[SWINGS.ravel(), SWINGS.ravel()])
    named = tv.align(forecast, observed.rename({"value": "t_anom"}), observed_units="degF", units="degC")
    assert named["obs"].equals(pairs["obs"])
    with pytest.warns(tv.TablevalWarning, match="observed_units='degF anomaly'"):
        tv.align(forecast, observed, forecast_units="K", observed_units="degF", units="degC")
    means = tv.area_mean(saved(forecast), shapely.geometry.mapping(shapely.box(29.5, -0.5, 30.5, 0.5)))
    np.testing.assert_allclose(tv.align(means, means, units="degC")["obs"], SWINGS[:, 0, 0])


def test_kelvin_around_zero_are_not_shifted_in_silence(saved):
    path = saved(field(SWINGS, units="K"))
    for read in (lambda: tv.read_table(path, units="degC")["tas"], lambda: tv.align(path, path, units="degC")["obs"]):
        with pytest.warns(tv.TablevalWarning, match="taken as anomalies"):
            np.testing.assert_allclose(read(), SWINGS.ravel())


@pytest.mark.parametrize(
    ("values", "name", "units", "code"),
    [
        (290 + SWINGS, "tas", "K", 0),
        (SWINGS, "tas", "degC", -273.15),
        (RAIN, "precip", "mm", -1),
        (RAIN, "rain", "mm", -8.8),
    ],
)
def test_an_impossible_value_is_a_gap(saved, values, name, units, code):
    array = field(values, name, units=units)
    array[3] = code
    with pytest.warns(tv.TablevalWarning, match="impossible"):
        assert tv.read_table(saved(array))[name].is_null().arg_true().to_list() == [12, 13, 14, 15]
    with pytest.warns(tv.TablevalWarning) as caught:
        pairs = tv.align(field(values, name, units=units), tv.from_xarray(array.drop_attrs()), observed_units=units)
    assert pairs["obs"].null_count() == 4 and "impossible" in str(caught[0].message)


@pytest.mark.parametrize(
    "array",
    [field(RAIN - 90, "precip", units="mm"), field(-1, "e", units="mm"), field(np.round(5 + 3 * SWINGS), units="K")],
)
def test_values_that_are_no_codes_stay(saved, array):
    assert tv.read_table(saved(array))[:, -1].to_list() == array.to_numpy().ravel().tolist()


def levels(labels, shares=(20.0, 30.0, 50.0), **attributes):
    level = xr.DataArray(list(shares), {"level": ("level", labels, attributes)})
    return (field(1) * level).rename("prec").assign_attrs(units="%")


@pytest.mark.parametrize(
    "outlook",
    [
        levels(["wet", "normal", "dry"]),
        levels(["AN", "NN", "BN", "ALL"], (20, 30, 50, -50)),
        levels(["Supérieur", "Normale", "Inférieur"]),
        levels(["above_average", "near_average", "below_average"]),
        levels([1, 2, 3], flag_values=[3, 2, 1], flag_meanings="lower middle upper"),
        levels([1, 2, 3], flag_values=[3, 2, 1], flag_meanings="lower middle upper").rename(level="category"),
        levels([1, 2, 3], long_name="1=above, 2=normal, 3=below"),
        levels([0, 1, 2]).assign_coords(label=("level", ["high", "medium", "low"])),
    ],
)
def test_terciles_under_other_labels(saved, outlook):
    assert tv.read_table(saved(outlook))["below", "normal", "above"].unique().rows() == [(0.5, 0.3, 0.2)]


@pytest.mark.parametrize("names", ["prob_an prob_nn prob_bn", "rain_above rain_near rain_below", "p1 p2 p3"])
def test_terciles_as_variables_under_other_names(saved, names):
    outlook = levels(names.split()).to_dataset("level")
    if "p1" in outlook:
        for name, word in zip(outlook, ("upper", "middle", "lower"), strict=True):
            outlook[name].attrs["long_name"] = f"Chance that rain is in the {word} tercile"
    assert tv.read_table(saved(outlook)).columns[-3:] == names.split()
    assert tv.align(saved(outlook), field(RAIN, "rain"))["below", "above"].unique().rows() == [(50, 20)]


def test_variables_that_only_sound_like_terciles_are_not_taken_for_them():
    clouds = xr.Dataset({f"cloud_{name}": field(RAIN / 300) for name in ("low", "medium", "high")})
    with pytest.raises(tv.TablevalError, match="several variables"):
        tv.align(clouds, field(RAIN, "rain"))


@pytest.mark.parametrize("shares", [(20, 30, 50), (20, 30, 50, -50)])
def test_the_order_of_unlabelled_levels_is_never_guessed(saved, shares):
    path, rain = saved(levels(list(range(1, len(shares) + 1)), shares)), field(RAIN, "rain", units="mm")
    with pytest.warns(tv.TablevalWarning, match="never guessed"):
        assert "below" not in tv.read_table(path)
    with pytest.raises(tv.TablevalError, match=r"'prec_1', 'prec_2', 'prec_3'.*f="):
        tv.align(path, rain)
    assert tv.align(path, rain, f=["prec_3", "prec_2", "prec_1"])["below"].unique().to_list() == [50]


def product(template, value, year=2001, **keys):
    about = {"productDefinitionTemplateNumber": template, "typeOfStatisticalProcessing": 0, "stepRange": "0-744"}
    return message([value] * 6, 2, dataDate=year * 10_000 + 1001, **about, **keys)


def test_each_product_of_an_ensemble_is_a_variable_in_its_own_units(saved):
    limit = {"probabilityType": 1, "scaleFactorOfUpperLimit": 1, "scaledValueOfUpperLimit": 3005}
    fields = product(12, 298.15, derivedForecast=0), product(12, 2, derivedForecast=4), product(9, 40, **limit)
    table = tv.read_table(saved(b"".join((*fields, product(10, 303.15, percentileValue=90)))), units="degC")
    name = table.columns[-4]
    expected = {"": 25, "_spread": 2, "_probability_above_300.5": 40, "_percentile_90": 30}
    assert table[0, -4:].to_dicts() == [pytest.approx({name + end: value for end, value in expected.items()}, abs=1e-4)]


def test_align_takes_the_mean_and_refuses_a_spread_or_a_probability(saved):
    observed = pl.DataFrame({"lon": [30.0], "lat": 10.0, "year": 2001, "month": 10, "obs": 297.5})
    mean, spread = product(12, 298, derivedForecast=0), product(12, 2, derivedForecast=2)
    assert tv.align(saved(spread + mean), observed)["pred"].to_list() == [298]
    with pytest.raises(tv.TablevalError, match="is a spread"):
        tv.align(saved(spread), observed)
    with pytest.raises(tv.TablevalError, match="holds probabilities"):
        tv.align(saved(product(9, 40, probabilityType=1)), observed)


def test_the_terciles_of_grib(saved):
    path = saved(b"".join(product(9, share, probabilityType=code) for code, share in ((6, 20), (7, 30), (8, 50))))
    assert tv.read_table(path)["below", "normal", "above"].unique().rows() == [(0.5, 0.3, 0.2)]


def test_a_member_is_its_type_and_its_number(saved):
    members = [(0, 0), (1, 0), (2, 1), (3, 1)]
    fields = [
        product(11, 280 + kind, typeOfEnsembleForecast=kind, perturbationNumber=number) for kind, number in members
    ]
    table = tv.read_table(saved(b"".join(fields) + product(12, 299, derivedForecast=0))).filter(lon=30, lat=10)
    assert table[:, -2:].sort("member").rows() == [(-1, 282), (0, 280), (1, 283), (1000, 281)]


@pytest.mark.parametrize(
    "damage", [lambda content: content[:900], lambda content: content[:4] + bytes(400) + content[404:]]
)
def test_a_damaged_part_of_a_folder_is_named(tmp_path, damage):
    for month in (10, 11, 12):
        part = pl.DataFrame({"year": range(2000, 2050), "month": month, "pred": RAIN.mean(), "obs": np.arange(50.0)})
        part.write_parquet(tmp_path / f"m{month}.parquet")
    (tmp_path / "m11.parquet").write_bytes(damage((tmp_path / "m11.parquet").read_bytes()))
    for read in (tv.read_table, tv.mae):
        with pytest.raises(tv.TablevalError, match=r"m11\.parquet"):
            read(tmp_path)


@pytest.mark.parametrize("name", ["2002.csv.gz", "2002.zip"])
@pytest.mark.parametrize("content", [b"", b"<html><body>Not found</body></html>"])
def test_a_failed_download_in_a_folder_is_not_skipped(tmp_path, name, content):
    (tmp_path / "2001.csv").write_text("year,rain\n2001,5\n")
    (tmp_path / name).write_bytes(content)
    with pytest.raises(tv.TablevalError, match=name):
        tv.read_table(tmp_path)


def test_long_ids_and_text_stay_as_they_are():
    stations = xr.Dataset({"code": ("station", [2**60 + 1, 3]), "note": ("station", ["moved", ""])})
    assert tv.from_xarray(stations, variables=["code", "note"]).rows() == [("0", 2**60 + 1, "moved"), ("1", 3, None)]
