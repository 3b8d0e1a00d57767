import json
import math
import zipfile

import numpy as np
import polars as pl
import pyogrio.raw
import pytest
import shapefile
import shapely
from polars.testing import assert_frame_equal

from tableval import TablevalError, TablevalWarning, add_region, plot_map, read_table, write_table

PLACES = pl.DataFrame({"station": ["a", "b"], "lon": [36.0, 38.0], "lat": [1.0, 2.0]})
BOXES = [shapely.box(35, 0, 37, 5), shapely.box(37, 0, 39, 5)]
KINDS = ["geojson", "shp", "gpkg"]


def write(path, geometries=BOXES, crs="EPSG:4326", layer=None, **fields):
    fields = fields or {"name": ["One", "Two"]}
    arrays = [np.array(values, dtype=object if isinstance(values[0], str) else None) for values in fields.values()]
    kind = "Polygon Z" if shapely.has_z(geometries).any() else "Polygon"
    pyogrio.raw.write(path, shapely.to_wkb(geometries), arrays, list(fields), geometry_type=kind, crs=crs, layer=layer)
    return path


def write_with_pyshp(path, name="One", encoding="utf-8", cpg=None, language=0, closed=True):
    with shapefile.Writer(str(path), encoding=encoding) as writer:
        writer.field("name", "C", 40)
        for box, label in zip(BOXES, (name, "Two"), strict=True):
            writer.poly([list(box.exterior.coords)[::-1]])
            writer.record(label)
    path.with_suffix(".cpg").unlink(missing_ok=True)
    if cpg:
        path.with_suffix(".cpg").write_text(cpg)
    patch(path.with_suffix(".dbf"), 29, bytes([language]))
    if not closed:
        patch(path, 100 + 8 + 48 + 4 * 16, np.float64(36.9).tobytes())
    return path


def patch(path, offset, new):
    content = path.read_bytes()
    path.write_bytes(content[:offset] + new + content[offset + len(new) :])


def pack(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in files:
            archive.write(file, f"../maps/{file.name}")
    return path


def regions(shapes, **options):
    return add_region(PLACES, shapes, **options)["region"].to_list()


def mercator(xy):
    lon, lat = np.radians(xy.T)
    return 6378137 * np.c_[lon, np.log(np.tan(math.pi / 4 + lat / 2))]


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_is_a_table_that_serves_as_shapes(tmp_path, kind):
    path = write(
        tmp_path / f"a.{kind}", shapely.force_3d(BOXES, 9), name=["Ségou", "007"], code=[2, 3], p=[0.5, np.nan]
    )
    path = path if kind == "shp" else path.rename(tmp_path / "zones!1.download")
    table = read_table(path)
    assert table.drop("geometry").rows() == [("Ségou", 2, 0.5), ("007", 3, None)]
    outlines = shapely.from_wkb(table["geometry"].to_list())
    assert shapely.equals(outlines, BOXES).all() and not shapely.has_z(outlines).any()
    assert read_table(path, variables="p").columns[-2:] == ["p", "geometry"]
    write_table(table, stored := tmp_path / "zones.parquet")
    assert_frame_equal(read_table(stored), table)
    for shapes in (path, table, table.lazy(), table.to_pandas(), table.to_arrow(), stored):
        assert regions(shapes) == ["Ségou", "007"]


def test_a_map_draws_a_table_of_shapes(tmp_path):
    far = read_table(write(tmp_path / "a.gpkg", [shapely.box(-90, 40, -80, 50)], name=["Far"]))
    with pytest.warns(TablevalWarning, match="None of the boundaries"):
        plot_map(PLACES.with_columns(rain=1.0), "rain", boundaries=far)


@pytest.mark.parametrize("kind", KINDS)
def test_a_folder_keeps_every_shape_and_gives_way_to_other_data(tmp_path, kind):
    write(tmp_path / f"a.{kind}", year=[2021, 2022], zone=[1, 2])
    write(tmp_path / f"b.{kind}", year=[2022, 2022], zone=[3, 4])
    assert read_table(tmp_path).select("year", "zone").rows() == [(2021, 1), (2022, 2), (2022, 3), (2022, 4)]
    assert read_table(tmp_path, years=[2021]).height == 1
    PLACES.write_csv(tmp_path / "stations.csv")
    assert_frame_equal(read_table(tmp_path), PLACES)


@pytest.mark.parametrize("kind", KINDS)
def test_projected_shapes_become_degrees(tmp_path, kind):
    table = read_table(write(tmp_path / f"a.{kind}", shapely.transform(BOXES, mercator), crs="EPSG:3857"))
    np.testing.assert_allclose(shapely.bounds(shapely.from_wkb(table["geometry"])), shapely.bounds(BOXES), atol=1e-8)


def test_metres_without_a_system_and_degrees_with_a_projection_are_refused(tmp_path):
    path = write(tmp_path / "a.shp", shapely.transform(BOXES, mercator), crs="EPSG:3857")
    path.with_suffix(".prj").unlink()
    with pytest.raises(TablevalError, match=r"not longitudes and latitudes.*\.prj"):
        read_table(path)
    with pytest.raises(TablevalError, match="look like degrees"):
        read_table(write(tmp_path / "b.gpkg", crs="EPSG:32637"))


@pytest.mark.parametrize(
    ("name", "saved"),
    [
        ("دارفور", {"encoding": "iso8859-6", "cpg": "88596"}),
        ("دارفور", {"encoding": "cp1256", "language": 0x7E}),
        ("دارفور", {"encoding": "cp1256", "cpg": "ANSI 1256\r\n", "language": 0x03}),
        ("Ségou", {"encoding": "cp850", "cpg": "OEM 850"}),
        ("Ségou", {"encoding": "cp850", "language": 0x02}),
        ("Cœur Ségou", {"encoding": "cp1252", "language": 0x57}),
        ("Ségou à", {"language": 0x57}),
        ("ትግራይ", {}),
        ("ትግራይ", {"cpg": "65001"}),
        ("ትግራይ", {"cpg": "System"}),
    ],
)
def test_code_pages(tmp_path, name, saved):
    assert regions(write_with_pyshp(tmp_path / "a.shp", name, **saved)) == [name, "Two"]


@pytest.mark.parametrize("cpg", [None, "UTF-8"])
def test_a_guessed_code_page_warns_and_can_be_given(tmp_path, cpg):
    path = write_with_pyshp(tmp_path / "a.shp", "دارفور", "cp1256", cpg)
    with pytest.warns(TablevalWarning, match="encoding="):
        read_table(path)
    assert read_table(path, encoding="cp1256")["name"][0] == "دارفور"
    with pytest.raises(TablevalError, match="not in encoding='utf-8'"):
        read_table(path, encoding="utf-8")


@pytest.mark.filterwarnings("ignore:1 of 2 places")
def test_a_deleted_row_is_skipped(tmp_path):
    path = write_with_pyshp(tmp_path / "a.shp")
    patch(path.with_suffix(".dbf"), 65, b"*")
    assert regions(path) == [None, "Two"]


def test_sidecars_may_be_in_capitals_or_missing_and_rings_open(tmp_path):
    path = write_with_pyshp(tmp_path / "a.shp", closed=False)
    path.with_suffix(".shx").unlink()
    dbf = path.with_suffix(".dbf").rename(tmp_path / "A.DBF")
    assert regions(path) == regions(dbf) == ["One", "Two"]
    assert sorted(file.name.lower() for file in tmp_path.iterdir()) == ["a.dbf", "a.shp"]


@pytest.mark.parametrize("kind", KINDS)
def test_null_and_crossed_outlines(tmp_path, kind):
    bow = shapely.Polygon([(35, 0), (37, 5), (35, 5), (37, 0)])
    path = write(tmp_path / f"a.{kind}", [None, bow, BOXES[1]], name=["None", "One", "Two"])
    assert read_table(path)["geometry"].is_null().to_list() == [True, False, False]
    assert regions(path) == ["One", "Two"]


def test_several_layers_need_a_choice(tmp_path):
    for layer in ("north", "south"):
        package = write(tmp_path / "a.gpkg", layer=layer, name=[f"{layer}1", f"{layer}2"])
        write(tmp_path / f"{layer}.shp", name=[f"{layer}1", f"{layer}2"])
    for path in (package, pack(tmp_path / "a.zip", list(tmp_path.glob("*th.*")))):
        with pytest.raises(TablevalError, match=r"several layers.*north.*sheet="):
            regions(path)
        assert regions(read_table(path, sheet="South")) == ["south1", "south2"]


def test_a_folder_of_zipped_shapefiles(tmp_path):
    (folder := tmp_path / "zipped").mkdir()
    for stem in "ab":
        write(tmp_path / f"{stem}.shp", name=[f"{stem}1", f"{stem}2"])
        pack(folder / f"{stem}.zip", list(tmp_path.glob(f"{stem}.*")))
    assert read_table(folder)["name"].to_list() == ["a1", "a2", "b1", "b2"]


def test_a_layer_without_names_numbers_its_regions(tmp_path):
    path = write(tmp_path / "a.gpkg", area=[1.5, 2.5], code=[7, 8])
    assert regions(path) == ["Region 1", "Region 2"]
    assert regions(path, name="code") == ["7", "8"]


@pytest.mark.parametrize("name", ["a.geojson", "a.gpkg", "a.shp", "a.shx", "a.dbf", "a.zip"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, name):
    for kind in KINDS:
        write(tmp_path / f"a.{kind}")
    pack(tmp_path / "a.zip", [tmp_path / f"a.{part}" for part in ("shp", "shx", "dbf")])
    whole = (path := tmp_path / name).read_bytes()
    for length in np.linspace(1, len(whole) - 3, 12, dtype=int):
        path.write_bytes(whole[:length])
        with pytest.raises(TablevalError):
            regions(path.with_suffix(".shp") if name in ("a.shx", "a.dbf") else path)


def test_a_damaged_shape_is_not_taken_for_an_empty_one(tmp_path):
    patch(path := write(tmp_path / "a.shp"), 100 + 8 + 40, b"\xff\xff\xff\x00")
    with pytest.raises(TablevalError, match="could not be read as a shapefile"):
        read_table(path)


def test_an_archive_past_the_limit_is_refused(tmp_path, monkeypatch):
    write(tmp_path / "a.shp").write_bytes(bytes(10**6))
    path = pack(tmp_path / "z.zip", list(tmp_path.iterdir()))
    monkeypatch.setenv("TABLEVAL_MEMORY_GB", "0.001")
    with pytest.raises(TablevalError, match="kB of shapes"):
        regions(path)


@pytest.mark.parametrize("kind", KINDS)
def test_gdal_is_not_sent_to_other_files(tmp_path, kind):
    real = write(tmp_path / "real.gpkg")
    layer = f'<OGRVRTLayer name="real"><SrcDataSource>{real}</SrcDataSource></OGRVRTLayer>'
    (pointer := tmp_path / f"a.{kind}").write_text(f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>")
    for path in (pointer, f"/vsizip/{pack(tmp_path / 'z.zip', [real])}/real.gpkg", real.as_uri()):
        with pytest.raises(TablevalError):
            regions(path)


def test_mixed_attributes_become_text_and_a_geo_interface_is_taken(tmp_path):
    features = [
        {"type": "Feature", "properties": {"name": name, "tags": [1]}, "geometry": box.__geo_interface__}
        for name, box in zip((1, "Two"), BOXES, strict=True)
    ]
    (path := tmp_path / "a.json").write_text(json.dumps({"features": features, "type": "FeatureCollection"}))
    assert read_table(path).drop("geometry").rows() == [("1", "[1]"), ("Two", "[1]")]
    assert regions(shapely.union_all(BOXES)) == ["Region 1"] * 2


def test_real_files(reference_data):
    towns = pl.DataFrame({"lon": [29.92], "lat": [-3.43]})  # Gitega
    assert add_region(towns, reference_data / "regions" / "burundi.gpkg")["region"].null_count() == 0
    zones = read_table(reference_data / "zones" / "SADC_MAM_2022_Consensus.geojson")
    assert zones.columns == ["ID", "MAM_2023", "geometry"]
    assert set(zones["MAM_2023"]) == {2, 3}
