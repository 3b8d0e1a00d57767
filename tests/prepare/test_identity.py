"""What makes a station or a district one and the same."""

import unicodedata

import polars as pl
import pytest
import shapely

import tableval as tv

DECOMPOSED = unicodedata.normalize("NFD", "Sélé")


def record(station="A", **columns):
    """Twelve years of rising rain."""
    table = pl.DataFrame({"station": station, "year": range(2001, 2013), "season": "OND", **columns})
    return table.with_columns(obs=100.0 + 10 * pl.int_range(12))


def outlooks(table):
    return table.with_columns(below=0.2, normal=0.3, above=0.5)


@pytest.mark.parametrize("observed", [DECOMPOSED, "SELE", "sele ", "SÉLÉ"])
def test_names_match_whatever_their_accents(observed):
    forecast = pl.concat([record("Sélé"), record("Other")]).rename({"obs": "pred"})
    assert tv.align(forecast, pl.concat([record(observed), record("Other")])).height == 24


def test_names_that_differ_in_an_accent_alone_stay_two():
    observed = pl.concat([record(DECOMPOSED), record("Sele").with_columns(pl.col("obs") + 1)])
    forecast = pl.concat([record("Sélé"), record("Sele")]).rename({"obs": "pred"})
    assert dict(tv.bias(tv.align(forecast, observed))["station", "bias"].rows()) == {"Sélé": 0, "Sele": -1}


@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.parametrize(
    "columns",
    [
        {"lon": [31.0] * 6 + [31.001] * 6, "lat": 1.0},
        {"lon": 31.0, "lat": [1.43] * 6 + [1.0] * 6},
        {"lon": [179.99] * 6 + [-180.0] * 6, "lat": 1.0},
        {"station": ["Sélé"] * 6 + [DECOMPOSED] * 6},
    ],
)
def test_one_station_has_one_climate_and_one_score(columns, is_lazy):
    classed = tv.add_tercile_cat(outlooks(record(**columns)))
    assert classed["terc_cat"].to_list() == [-1] * 4 + [0] * 4 + [1] * 4
    table = outlooks(record(**columns)).with_columns(classed["terc_cat"], pred=100.0)
    scores = tv.evaluate(table.lazy() if is_lazy else table, ["rpss", "mses"])
    assert scores.select(*columns, "n").rows() == [(*table.select(*columns).row(0), 12)]


@pytest.mark.parametrize(
    "use", [tv.add_tercile_cat, tv.mae, lambda table: tv.align(record().rename({"obs": "pred"}), table.drop("pred"))]
)
def test_an_id_that_moves_far_is_warned_of(use):
    with pytest.warns(tv.TablevalWarning, match="1 station changes .*lon=31, .* to .*lon=38, "):
        use(record(lon=[31.0] * 6 + [38.0] * 6, lat=1.0, pred=100.0))


def test_an_id_in_two_places_at_once_is_two_stations():
    table = pl.concat([record(lon=31.0, lat=1.0, pred=100.0), record(lon=31.1, lat=1.0, pred=100.0)])
    assert tv.mae(table)["lon", "n"].rows() == [(31.0, 12), (31.1, 12)]


def means(*districts, name=None):
    """Of rain that equals the longitude, over districts one degree wide."""
    cells = [(lon + 0.5, lat + 0.5, lon) for lon in range(10) for lat in range(2)]
    features = [
        {"type": "Feature", "properties": attributes, "geometry": shapely.box(west, 0, west + 1, 2).__geo_interface__}
        for west, attributes in districts
    ]
    rain = pl.DataFrame(cells, ["lon", "lat", "rain"], orient="row")
    found = tv.area_mean(rain, {"type": "FeatureCollection", "features": features}, name=name)
    return dict(found.select("region", pl.col("rain").round(6)).rows())


@pytest.mark.parametrize("second", [1, 8])
@pytest.mark.parametrize("name", [None, "NAME_2"])
def test_districts_that_share_a_name_stay_apart(name, second):
    districts = [(0, "Central", "West"), (3, "Hill", "West"), (second, "Central", "East")]
    shapes = [(west, {name or "name": own, "NAME_1": within, "code": f"X{west}"}) for west, own, within in districts]
    assert means(*shapes, name=name) == {"Central (West)": 0, "Hill": 3, "Central (East)": second}


def test_namesakes_that_only_a_code_tells_apart_are_warned_of():
    shapes = [(west, {"name": name, "ADM2_CODE": west}) for west, name in [(0, "Central"), (3, "Hill"), (8, "Central")]]
    with pytest.warns(tv.TablevalWarning, match="'Central' lie apart .* name='ADM2_CODE'"):
        assert means(*shapes) == {"Central": 4, "Hill": 3}
    assert means(*shapes, name="ADM2_CODE") == {"0": 0, "3": 3, "8": 8}


def test_the_parts_of_one_district_stay_one():
    parts = [(0, "Sélé"), (3, "Hill"), (8, DECOMPOSED)]
    shapes = [(west, {"name": name, "id": f"row {west}", "OBJECTID": west, "km2": west + 0.5}) for west, name in parts]
    assert means(*shapes) == {"Sélé": 4, "Hill": 3}


def test_districts_still_join_into_their_provinces():
    districts = [(0, "West"), (1, "West"), (8, "East")]
    shapes = [(west, {"name": f"D{west}", "province": province}) for west, province in districts]
    assert means(*shapes, name="province") == {"West": 0.5, "East": 8}
