import json
import zipfile
from contextlib import nullcontext
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
import shapefile
from polars.testing import assert_frame_equal

from tableval import TablevalError, TablevalWarning
from tableval.prepare.areas.regions import add_country, add_region, restrict_to_country

TOWNS = pl.DataFrame(
    [
        ("Nairobi", 36.82, -1.29, "Kenya"),
        ("Hargeisa", 44.06, 9.56, "Somalia"),
        ("Accra", -0.19, 5.6, "Ghana"),
        ("Juba", 31.58, 4.85, "South Sudan"),
        ("Mohale's Hoek", 27.47, -30.15, "Lesotho"),
        ("Mbabane", 31.14, -26.32, "Eswatini"),
        ("Yamoussoukro", -5.28, 6.82, "Côte d'Ivoire"),
        ("Kisangani", 25.19, 0.52, "Democratic Republic of the Congo"),
        ("Windhoek", 17.08, -22.56, "Namibia"),
        ("Lima", -77.04, -12.05, "Peru"),
        ("Labasa", 179.38, -16.43, "Fiji"),
        ("Taveuni", -179.88, -16.69, "Fiji"),
        ("Egvekinot", -179.12, 66.32, "Russia"),
        ("Rovaniemi", 25.73, 66.5, "Finland"),
        ("Vostok", 106.84, -78.46, "Antarctica"),
        ("Victoria", 55.45, -4.62, "Seychelles"),
    ],
    schema=["station", "lon", "lat", "truth"],
    orient="row",
)


def grid(lons, lats):
    return pl.DataFrame({"lon": lons}).join(pl.DataFrame({"lat": lats}), how="cross").cast(pl.Float64)


def ring(west, south, east, north):
    return [[west, south], [west, north], [east, north], [east, south], [west, south]]


def collection(*features):
    return {
        "type": "FeatureCollection",
        "features": [
            {"type": "Feature", "properties": properties, "geometry": {"type": "Polygon", "coordinates": rings}}
            for properties, *rings in features
        ],
    }


def boxes(**named):
    return collection(*[({"name": name}, ring(*bounds)) for name, bounds in named.items()])


def write_shapefile(path, encoding="utf-8", **named):
    with shapefile.Writer(str(path), encoding=encoding) as writer:
        writer.field("ZONE", "C")
        for name, bounds in named.items():
            writer.poly([ring(*bounds)])
            writer.record(name)
    return path


SQUARE = grid([0.5, 1.5, 2.5, 3.5], [0.5, 1.5])
HALVES = ["west"] * 4 + ["east"] * 4


@pytest.mark.parametrize("lon", [pl.col("lon"), pl.col("lon") % 360, pl.col("lon").cast(pl.Float32)])
def test_towns_lie_in_their_countries(lon):
    table = TOWNS.with_columns(lon)
    assert_frame_equal(add_country(table), table.with_columns(country="truth"))


def test_countries_agree_with_r_maps(reference_data):
    expected = pl.read_parquet(reference_data / "seaval" / "expected_country.parquet")
    assert add_country(expected.drop("country"))["country"].eq_missing(expected["country"]).mean() >= 0.98


def test_order_laziness_and_awkward_names_are_kept():
    table = pl.concat([TOWNS] * 500).sample(fraction=1, shuffle=True, seed=1)
    table = table.rename({"lon": "Longitude", "lat": "Y", "station": "^a.*$"})
    expected = table.with_columns(country="truth")
    lazy = add_country(table.lazy())
    assert isinstance(lazy, pl.LazyFrame)
    assert_frame_equal(lazy.collect(), expected)
    assert_frame_equal(add_country(table.to_pandas()), expected)
    assert_frame_equal(add_country(table.with_columns(Country=1)), expected)
    assert_frame_equal(restrict_to_country(table.lazy(), "Fiji").collect(), table.filter(truth="Fiji"))


def test_a_station_just_offshore_takes_the_coast_and_one_far_out_warns():
    table = pl.DataFrame({"lon": [39.85, 45.0, None, float("nan")], "lat": [-4.1, -8.0, 1.0, 1.0]})
    with pytest.warns(TablevalWarning, match="3 of 4 places lie in no country.*lon=45, lat=-8"):
        assert add_country(table)["country"].to_list() == ["Kenya", None, None, None]


def test_a_coarse_cell_reaches_the_coast_and_open_sea_is_quietly_null():
    countries = add_country(grid([44.0, 46.5, 49.0], [-0.5, 2.0, 4.5]))
    assert countries.filter(lon=46.5, lat=2.0)["country"].item() == "Somalia"
    assert countries.filter(lon=49.0, lat=-0.5)["country"].item() is None


def test_a_country_smaller_than_a_cell_is_named():
    table = grid([26.0, 28.5, 31.0, 33.5], [-5.0, -2.5, 0.0])
    with pytest.warns(TablevalWarning, match="Too small.*'Burundi', 'Rwanda'"):
        add_country(table)
    with pytest.warns(TablevalWarning, match="Too small.*'Burundi', 'Rwanda'"):
        restrict_to_country(table, "GHA")


@pytest.mark.parametrize(
    ("names", "towns"),
    [
        ("KENYA", ["Nairobi"]),
        (["ke", "Som"], ["Nairobi", "Hargeisa"]),
        ("gha", ["Nairobi", "Hargeisa", "Juba"]),
        ("GH", ["Accra"]),
        ("NA", ["Windhoek"]),
        (("swaziland", "cote d’ivoire", "DRC"), ["Mbabane", "Yamoussoukro", "Kisangani"]),
    ],
)
def test_restrict_takes_names_and_codes(names, towns):
    assert_frame_equal(restrict_to_country(TOWNS, names), TOWNS.filter(pl.col("station").is_in(towns)))


def test_restrict_names_a_country_that_it_found_nothing_in():
    with pytest.warns(TablevalWarning, match="No place of the table lies in 'Nepal'"):
        assert restrict_to_country(TOWNS, ["Kenya", "Nepal"]).height == 1


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("Kenia", "Did you mean 'Kenya'"),
        ("Congo", "could be any of"),
        ("GHA", "for Ghana write"),
        ("", "not known"),
        ([], "names= takes"),
        (404, "names= takes"),
    ],
)
def test_restrict_refuses(names, message):
    with pytest.raises(TablevalError, match=message):
        restrict_to_country(TOWNS.filter(truth="Ghana"), names)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TOWNS.drop("lat"), "needs the columns 'lon' and 'lat'"),
        (TOWNS.cast(pl.String), "'lon' holds String"),
        (TOWNS.rename({"lon": "lat", "lat": "lon"}), "not on the globe"),
        (TOWNS.clear(), "no position"),
        (grid([-140, -139], [0, 1]), "No place of the table lies in any country"),
    ],
)
def test_bad_positions_are_refused(table, message):
    with pytest.raises(TablevalError, match=message):
        add_country(table)


def test_regions_match_a_ray_casting_twin():
    rng = np.random.default_rng(0)
    angles = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    star = (rng.uniform(2, 9, (12, 1)) * np.c_[np.cos(angles), np.sin(angles)]).tolist()
    rings = [[*star, star[0]], ring(-1, -1, 1, 1)]
    table = grid(np.arange(-9.75, 10, 0.5), np.arange(-9.75, 10, 0.5)).sample(fraction=1, shuffle=True, seed=0)

    def inside(x, y):
        edges = [(a, b) for points in rings for a, b in pairwise(points)]
        return sum((b > y) != (d > y) and x < a + (y - b) * (c - a) / (d - b) for (a, b), (c, d) in edges) % 2

    found = add_region(table.lazy(), collection(({"name": "star"}, *rings))).collect()
    assert found["region"].to_list() == ["star" if inside(x, y) else None for x, y in table.rows()]


def test_real_regions(reference_data):
    table = TOWNS.filter(pl.col("truth").is_in(["Lesotho", "Namibia", "Eswatini"]))
    with pytest.warns(TablevalWarning, match="No place of the table lies in 'Angola'"):
        found = add_region(table, reference_data / "regions" / "sadc_continental.geojson")
    assert found["region"].to_list() == ["Lesotho", "Swaziland", "Namibia"]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_files_of_every_kind(tmp_path, encoding):
    zones = {"Région": (0, 0, 2, 2), "east": (2, 0, 4, 2)}
    path = write_shapefile(tmp_path / "zones.v2.shp", encoding, **zones)
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for part in tmp_path.glob("zones.*"):
            archive.write(part, f"folder/{part.name}")
    (tmp_path / "z.json").write_text(json.dumps(boxes(**zones), ensure_ascii=False), encoding=encoding)
    for source in (path, str(tmp_path / "all.zip"), tmp_path / "z.json"):
        with pytest.warns(TablevalWarning, match="read as cp1252") if encoding == "cp1252" else nullcontext():
            found = add_region(SQUARE, source)
        assert found["region"].to_list() == ["Région"] * 4 + ["east"] * 4


def test_a_region_smaller_than_a_cell_is_named():
    with pytest.warns(TablevalWarning, match="Too small.*'tiny'.*No place of the table lies in 'far'"):
        found = add_region(SQUARE, boxes(west=(0, 0, 2, 2), tiny=(2.1, 0.1, 2.2, 0.2), far=(50, 0, 60, 9)))
    assert found["region"].to_list() == ["west"] * 4 + [None] * 4


def test_overlaps_warn_and_shared_borders_do_not():
    assert add_region(SQUARE, boxes(west=(0, 0, 1.5, 2), east=(1.5, 0, 4, 2)))["region"].to_list() == HALVES
    with pytest.warns(TablevalWarning, match="overlap, such as 'west' and 'east'"):
        assert add_region(SQUARE, boxes(west=(0, 0, 2, 2), east=(1, 0, 4, 2)))["region"].to_list() == HALVES


@pytest.mark.parametrize("lons", [[150, 160, 170, 180, 190, 200], [150, 160, 170, -180, -170, -160]])
def test_regions_across_the_antimeridian(lons):
    table, expected = grid(lons, [0, 1]), [None] * 4 + ["date"] * 6 + [None] * 2
    assert add_region(table, boxes(date=(165, -5, 195, 5)))["region"].to_list() == expected
    with pytest.warns(TablevalWarning, match="short way round"):
        assert add_region(table, boxes(date=(165, -5, -165, 5)))["region"].to_list() == expected
    assert add_region(table, boxes(belt=(-180, -5, 180, 5)))["region"].to_list() == ["belt"] * 12


def test_the_naming_attribute():
    shapes = collection(
        ({"zone": "west", "state": "A", "code": 7.0}, ring(0, 0, 2, 2)),
        ({"zone": "east", "state": "A", "code": 8.0}, ring(2, 0, 4, 2)),
    )
    assert add_region(SQUARE, shapes, name="ZONE")["region"].to_list() == HALVES
    assert add_region(SQUARE, shapes, name="state")["region"].to_list() == ["A"] * 8
    assert add_region(SQUARE, shapes, name="code")["region"].to_list() == ["7"] * 4 + ["8"] * 4
    with pytest.raises(TablevalError, match=r"not clear which attribute.*'zone' \(such as 'west'\)"):
        add_region(SQUARE, shapes)
    with pytest.raises(TablevalError, match="Did you mean 'zone'"):
        add_region(SQUARE, shapes, name="zones")


def test_projected_shapes_are_refused(tmp_path):
    with pytest.raises(TablevalError, match=r"projected.*EPSG:4326"):
        add_region(SQUARE, boxes(utm=(250_000, 9_800_000, 260_000, 9_900_000)))
    path = write_shapefile(tmp_path / "km.shp", near=(0, 0, 2, 2))
    path.with_suffix(".prj").write_text('PROJCS["Local_km",GEOGCS["GCS_WGS_1984"]]')
    with pytest.raises(TablevalError, match=r"projected.*EPSG:4326"):
        add_region(SQUARE, path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "could not be read as GeoJSON"),
        ("[1]", "not GeoJSON"),
        ('{"type": "FeatureCollection", "features": []}', "no shapes"),
        ('{"type": "Polygon", "coordinates": [[1, 2]]}', "not valid GeoJSON"),
        ('{"type": "LineString", "coordinates": [[0, 0], [1, 1]]}', "lines or points"),
        (json.dumps(collection(({"name": None}, ring(0, 0, 1, 1)))), "Shape 1 has no 'name'"),
    ],
)
def test_bad_geojson_is_refused(tmp_path, text, message):
    (tmp_path / "bad.geojson").write_text(text)
    with pytest.raises(TablevalError, match=message):
        add_region(SQUARE, tmp_path / "bad.geojson")


def test_damaged_shapefiles_are_refused(tmp_path):
    path = write_shapefile(tmp_path / "zones.shp", west=(0, 0, 2, 2), east=(2, 0, 4, 2))
    whole = path.read_bytes()
    for length in (0, 50, 100, 150, 236, 300):
        path.write_bytes(whole[:length])
        with pytest.raises(TablevalError, match="could not be read as a shapefile"):
            add_region(SQUARE, path)
    path.with_suffix(".dbf").unlink()
    with pytest.raises(TablevalError, match=r"lacks 'zones\.dbf'"):
        add_region(SQUARE, path)
    with pytest.raises(TablevalError, match="no file"):
        add_region(SQUARE, tmp_path / "none.shp")
