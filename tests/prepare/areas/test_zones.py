from pathlib import Path

import numpy as np
import polars as pl
import pytest
import shapely
from polars.testing import assert_frame_equal
from typer.testing import CliRunner
from zone_samples import CLASSES, YEARS, history, stations, write_zones, zones

import tableval as tv
from tableval.cli import app
from tableval.core.log import collecting
from tableval.prepare.areas import zone_places

WEST, EAST = (29.5, 0, 34, 2), (34, 0, 37.5, 2)
PERIOD = {"year": 2012, "season": "MAM"}
CLASS_FLAG = "1=45/35/20,2=35/40/25,3=20/35/45"


def run(*words):
    result = CliRunner().invoke(app, [str(word) for word in words])
    assert result.exit_code == 0, result.output
    return result


def by_hand(outlook, observed):
    rows = []
    for zone in outlook.to_dicts():
        west, south, east, north = shapely.from_wkb(zone["geometry"]).bounds
        for row in observed.filter(year=zone["year"]).to_dicts():
            if west < row["lon"] < east and south < row["lat"] < north:
                record = observed.filter(lon=row["lon"], lat=row["lat"])["rain"]
                low, high = np.quantile(record, [1 / 3, 2 / 3])
                category = int(row["rain"] > high + 1e-9) - int(row["rain"] < low - 1e-9)
                below = CLASSES[zone["code"]][0] / 100
                rows.append((row["lon"], row["lat"], row["year"], zone["name"], below, category))
    return sorted(rows)


def grid():
    return pl.concat(stations(lat).drop("station").with_columns(lat=float(lat)) for lat in range(2))


@pytest.mark.parametrize("observed", [stations(), grid()])
def test_a_history_gives_each_place_the_zone_of_each_year(observed, tmp_path):
    for (year,), own in history().group_by("year"):
        write_zones(own.drop("year", "season"), tmp_path / f"outlook_MAM_{year}.geojson")
    job = tv.align(tmp_path, observed, f="code", classes=CLASSES, lazy=True)
    found = job.collect().select("lon", "lat", "year", "region", "below", "terc_cat")
    assert sorted(found.rows()) == by_hand(history(), observed)
    assert job.zones.table.height == len(job.zones.shapes) == 2 * len(YEARS)
    told = {type(event): event for event in job.messages}
    each = observed["lat"].n_unique()
    assert told[zone_places.PlacesInNoZone].count == each
    assert told[zone_places.PlacesSometimesInNoZone] == zone_places.PlacesSometimesInNoZone(6 * each, each)


@pytest.mark.filterwarnings("ignore:1 group has fewer than 10 years")
@pytest.mark.parametrize("form", ["job", "table", "parquet", "csv"])
def test_zones_that_move_never_split_a_place(form, tmp_path, monkeypatch):
    job = tv.align(history(), stations(), f="code", classes=CLASSES, lazy=True)
    table = job.collect()
    pairs = {"job": job, "table": table}.get(form, tmp_path / f"pairs.{form}")
    if isinstance(pairs, Path):
        tv.write_table(job, pairs)
    monkeypatch.setenv("TABLEVAL_PART_ROWS", "40")
    plain = table.drop("region")
    for work in (
        tv.rpss,
        tv.signal_test,
        lambda own: tv.rpss(own, pool="year"),
        lambda own: tv.rpss(own, by=[], clim="local"),
        lambda own: tv.signal_test(own, by=[]),
        lambda own: tv.bootstrap(own, "rpss", n_resamples=50),
    ):
        assert_frame_equal(work(pairs), work(plain), check_dtypes=False)
    # A zone groups as any label of years would.
    labelled = tv.rpss(table.rename({"region": "phase"}), by="phase", clim="local").rename({"phase": "region"})
    assert_frame_equal(tv.rpss(pairs, by="region", clim="local"), labelled, check_dtypes=False)
    assert tv.rpss(pairs, pool=["station", "lon", "lat", "year"])["region"].to_list() == ["East", "West"]


def test_terciles_of_saved_pairs_come_from_all_years_of_a_place():
    table = tv.align(history(), stations(), f="code", classes=CLASSES).drop("terc_cat")
    assert tv.add_tercile_cat(table)["terc_cat"].equals(tv.add_tercile_cat(table.drop("region"))["terc_cat"])


def test_stations_that_share_an_id_stay_apart():
    one = tv.align(history(), stations(), f="code", classes=CLASSES).filter(station="S30").drop("lon", "lat")
    both = pl.concat(one.with_columns(region=pl.lit(name)) for name in "AB")
    assert tv.rpss(both)["region"].to_list() == ["A", "B"]


def test_districts_replace_zones_that_move():
    job = tv.align(history(), stations(), f="code", classes=CLASSES, lazy=True)
    districts = zones((29, 0, 40, 2), name="All")
    assert_frame_equal(tv.rpss(tv.add_region(job, districts)), tv.rpss(tv.add_region(job.collect(), districts)))


@pytest.mark.parametrize(
    ("attributes", "arguments"),
    [
        ({"below": [45, 20], "normal": 35, "above": [20, 45]}, {}),
        ({"AN": [0.2, 45], "NN": [0.35, 35], "BN": [0.45, 20]}, {}),
        ({"below_norm": ["45%", "20%"], "near_norma": "35%", "above_norm": ["20%", "45%"]}, {}),
        ({"prob_below": [45, 20], "prob_normal": 35, "prob_above": [20, 45]}, {}),
        ({"sec": [45, 20], "moyen": 35, "humide": [20, 45]}, {"f": ["sec", "moyen", "humide"]}),
        ({"code": [1.0, 3.0], "ID": [7, 8]}, {"classes": CLASSES}),
        ({"code": ["1", " 3"]}, {"f": "code", "classes": CLASSES}),
        ({"code": ["Dry", "wet"]}, {"classes": {"dry": CLASSES[1], "wet": (0.2, 0.35, 0.45)}}),
        ({"a": [1, None], "b": [None, 3]}, {"f": ["a", "b"], "classes": CLASSES}),
    ],
)
def test_probabilities_in_any_usual_form(attributes, arguments):
    pairs = tv.align(zones(WEST, EAST, **PERIOD, **attributes), stations(), **arguments)
    assert pairs["station"].to_list() == [f"S{lon}" for lon in range(30, 38)]  # S34, on the border, counts once
    assert pairs.select("below", "normal", "above").rows() == [(0.45, 0.35, 0.2)] * 5 + [(0.2, 0.35, 0.45)] * 3


@pytest.mark.parametrize(
    ("attributes", "names"),
    [
        ({}, ["Region 1", "Region 2"]),
        ({"ID": [12.0, 6.0], "legend": "Normal"}, ["12", "6"]),
        ({"region": "Horn", "Zone": ["I", "II"]}, ["I", "II"]),
        ({"label": ["Lakes", "Coast"], "id": [1, 2]}, ["Lakes", "Coast"]),
    ],
)
def test_names(attributes, names):
    outlook = zones(WEST, EAST, code=2, **PERIOD, **attributes)
    observed = stations().with_columns(region=pl.lit("Own"))
    pairs = tv.align(outlook, observed, f="code", classes=CLASSES)
    assert pairs["region"].unique(maintain_order=True).to_list() == names
    assert set(pairs["region_observed"]) == {"Own"}


def test_the_order_of_zones_and_the_turn_of_longitudes_change_nothing():
    outlook = zones((-9, 0, -6, 2), (-6, 0, 0, 2), name=["A", "B"], code=[1, 3], **PERIOD)
    observed = stations().with_columns(pl.col("lon") + 320)
    one, other = (tv.align(own, observed, f="code", classes=CLASSES) for own in (outlook, outlook.reverse()))
    assert_frame_equal(one, other)
    assert one["region"].to_list() == ["A"] * 4 + ["B"] * 5


@pytest.mark.parametrize("blank", [None, 0])
def test_a_zone_without_a_forecast_is_left_out_and_counted(blank):
    outlook = zones(WEST, EAST, name=["Desert", "East"], code=[blank, 3], **PERIOD)
    with collecting() as events:
        pairs = tv.align(outlook, stations(), f="code", classes=CLASSES | {0: None})
    assert pairs["lon"].to_list() == [34, 35, 36, 37]
    assert zone_places.ZonesWithoutForecast(1, ["Desert"], 4) in events


def test_overlaps():
    outlook = zones((29.5, 0, 35.5, 2), EAST, name=["West", "East"], code=2, **PERIOD)
    assert tv.align(outlook, stations(), f="code", classes=CLASSES).height == 8
    with pytest.raises(tv.TablevalError, match=r"'East' \(20/35/45\) and 'West' \(45/35/20\) overlap.*S35.*2012"):
        tv.align(outlook.with_columns(code=pl.Series([1, 3])), stations(), f="code", classes=CLASSES)
    with pytest.warns(tv.TablevalWarning, match="mask"):
        tv.align(outlook.with_columns(code=pl.Series([1, None])), stations(), f="code", classes=CLASSES)


@pytest.mark.parametrize(
    ("attributes", "arguments", "message"),
    [
        ({"code": [1, 4], **PERIOD}, {"f": "code", "classes": CLASSES}, "lacks the code 4"),
        ({"code": [1, 3], **PERIOD}, {"f": "code"}, "say what each stands for"),
        ({"code": [1, 3], "ID": [1, 2], **PERIOD}, {"classes": CLASSES}, "not clear which column"),
        ({"code": 1, **PERIOD}, {"classes": {1: (50, 40, 25)}}, "sum to 100"),
        ({"code": 1}, {"classes": CLASSES}, "--assign year=2022,season=MAM"),
        ({"below": 50, "normal": 40, "above": 25, **PERIOD}, {}, "sum to 100"),
    ],
)
def test_refusals(attributes, arguments, message):
    with pytest.raises(tv.TablevalError, match=message):
        tv.align(zones(WEST, EAST, **attributes), stations(), **arguments)


def test_systems_with_other_zones_or_a_grid_are_compared_on_the_same_cases():
    ours, theirs = (history(seed).with_columns(system=pl.lit(name)) for seed, name in enumerate(["a", "b"]))
    job = tv.align({"a": ours, "b": theirs}, stations(), f="code", classes=CLASSES, lazy=True)
    arguments = {"baseline": "b", "by": [], "n_resamples": 20}
    assert_frame_equal(
        tv.compare(job, "rpss", **arguments), tv.compare(job.collect().drop("region"), "rpss", **arguments)
    )
    flat = grid().filter(pl.col("year") > 2000).drop("rain").with_columns(below=0.3, normal=0.4, above=0.3)
    both = tv.align({"a": ours, "flat": flat}, grid(), f="code", classes=CLASSES)
    assert_frame_equal(
        tv.rpss(both.filter(system="a"), by=[]), tv.rpss(tv.align(ours, grid(), f="code", classes=CLASSES), by=[])
    )


@pytest.mark.filterwarnings("ignore::tableval.TablevalWarning")
def test_commands(tmp_path):
    files = [write_zones(history(seed), tmp_path / f"{name}.geojson") for seed, name in enumerate("ab")]
    stations().write_csv(observed := tmp_path / "rain.csv")
    flat = stations().drop("rain").filter(pl.col("year") > 2000).with_columns(below=0.3, normal=0.4, above=0.3)
    flat.write_csv(model := tmp_path / "model.csv")
    flags, out = ["--obs", observed, "-f", "code", "--classes", CLASS_FLAG], tmp_path / "out.csv"
    pairs = tv.align(history(), stations(), f="code", classes=CLASSES)
    run("align", files[0], *flags, "--bbox", "32,0,35,2", "-o", out)
    assert pl.read_csv(out)["below"].to_list() == pairs.filter(pl.col("lon").is_between(32, 35))["below"].to_list()
    run("compare", *files, *flags, "-s", "rpss", "--baseline", "b", "--by", "none", "-o", out)
    assert pl.read_csv(out)["n"].to_list() == [pairs.height]
    run("compare", files[0], model, *flags, "-s", "rpss", "--baseline", "model", "--by", "region", "-o", out)
    assert pl.read_csv(out).select("region", "n").rows() == sorted(pairs["region"].value_counts().rows())
    run("plot", "plot_map", files[0], *flags, "-s", "rpss", "--dots", "signal_test", "-o", tmp_path / "map.png")


def test_sadc(reference_data, tmp_path):
    folder, out = reference_data / "zones", tmp_path / "out.csv"
    words = [folder / "SADC_MAM_2022_Consensus.geojson", "--obs", folder / "pr_chirps_SADC_198101-202208.csv"]
    words += [
        "-f",
        "MAM_2023",
        "--classes",
        "2=35/40/25,3=25/40/35",
        "--assign",
        "year=2022,season=MAM",
        "--years",
        "1991-2020",
    ]
    assert "Warning" not in run("score", *words, "--scores", "rpss,igs,hs", "--by", "region", "-o", out).output
    assert pl.read_csv(out)["n"].sum() == 509
    run("align", *words, "-o", out)
    pairs = tv.read_table(out)
    assert pairs["terc_cat"].value_counts().sort("terc_cat")["count"].to_list() == [58, 166, 285]
    assert pairs.filter(below=0.35).height == 7
    pooled = tv.evaluate(pairs, ["rpss", "igs", "hs"], by=[]).select("rpss", "igs", "hs_max").row(0)
    assert pooled == pytest.approx((0.084326, 1.505152, 0.326130), abs=1e-6)
    tool = pl.read_csv(folder / "cft_verification_MAM-2022_station.csv")
    both = pairs.join(tv.igs(pairs, by="station"), "station").join(tool, left_on="station", right_on=tool.columns[0])
    agree = (pl.col("terc_cat") + 2 == pl.col("obs_terc")) & ((pl.col("igs") - pl.col("fcst_ignorance")).abs() < 0.006)
    assert both.filter(agree).height == 502
