import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy.stats import mannwhitneyu

from tableval import datasets

TERCILES = ["below", "normal", "above"]


def roc_area(probability, happened):
    yes, no = probability.filter(happened), probability.filter(~happened)
    return mannwhitneyu(yes, no).statistic / (len(yes) * len(no))


def brier_skill(table):
    outcome = np.eye(3)[table["terc_cat"].to_numpy() + 1]
    return 1 - 1.5 * ((table.select(TERCILES).to_numpy() - outcome) ** 2).sum(axis=1).mean()


@pytest.fixture(scope="module")
def hindcast():
    return datasets.synthetic_hindcast()


@pytest.fixture(scope="module")
def cases(hindcast):
    return hindcast.filter(member=1)


@pytest.mark.parametrize(("category", "area"), [("L", 0.573333), ("N", 0.49), ("E", 0.846667)])
def test_nino3_gives_the_known_roc_areas(category, area):
    table = datasets.nino3()
    assert table["year"].to_list() == list(range(1981, 2001))
    assert (table["L"] + table["N"] + table["E"] == 100).all()
    assert roc_area(table[category], table["obs"] == category) == pytest.approx(area, abs=1e-6)


def test_nino3_categories_follow_the_anomalies():
    assert "".join(datasets.nino3().sort("anomaly")["obs"]) == "L" * 5 + "N" * 10 + "E" * 5


def test_wmo_example_gives_the_known_scores():
    table = datasets.wmo_example()
    assert roc_area(table["above"], table["terc_cat"] == 1) == pytest.approx(0.79, abs=0.005)
    assert brier_skill(table) == pytest.approx(0.141875)


def test_finley_has_the_published_counts():
    counts = datasets.finley().group_by("forecast", "obs").len().rows()
    assert sorted(counts) == [(0, 0, 2680), (0, 1, 23), (1, 0, 72), (1, 1, 28)]


def test_hindcast_is_complete_and_ready_to_score(hindcast, cases):
    places = hindcast.select("lon", "lat").n_unique()
    assert hindcast.height == hindcast.select("lon", "lat", "year", "month", "member").n_unique() == places * 600
    assert hindcast.drop("member", "pred").n_unique() == cases.height
    assert hindcast.drop("terc_cat").fill_nan(None).drop_nulls().height == hindcast.height
    assert np.allclose(cases.select(TERCILES).to_numpy().sum(axis=1), 1)
    assert cases.select(TERCILES).to_numpy().min() > 0
    assert hindcast.select("pred", "obs").to_numpy().min() == 0


def test_hindcast_categories_are_the_terciles_of_its_observations(cases):
    for _, record in cases.group_by("lon", "lat", "month"):
        observed = record["obs"].to_numpy()
        lower, upper = np.quantile(observed, [1 / 3, 2 / 3]).round(9)
        expected = [-1 if value < lower else 1 if value > upper else 0 for value in observed]
        assert record["terc_cat"].to_list() == (expected if len(set(expected)) == 3 else [None] * 30)


def test_hindcast_has_a_dry_zone_and_skill_that_varies(cases):
    assert cases.filter(pl.col("lat") > 20)["terc_cat"].is_null().all()
    assert cases.filter(pl.col("lat") < 13)["terc_cat"].is_not_null().all()
    scored = cases.drop_nulls()
    assert brier_skill(scored) > 0.08
    assert brier_skill(scored.filter(pl.col("lon") > 38, pl.col("lat").abs() < 4)) > 0.2
    assert brier_skill(scored.filter(pl.col("lon") < 28, pl.col("lat") > 10)) < 0.02


def test_hindcast_is_spatially_coherent(cases):
    beside = cases.join(cases.with_columns(pl.col("lon") + 1), on=["lon", "lat", "year", "month"]).drop_nulls()
    assert np.corrcoef(beside["terc_cat"], beside["terc_cat_right"])[0, 1] > 0.7


@pytest.mark.parametrize("name", datasets.__all__)
def test_each_table_states_its_source(name):
    assert "Source:" in getattr(datasets, name).__doc__


def test_the_files_are_small():
    assert sum(path.stat().st_size for path in Path(datasets.__file__).parent.glob("*.*")) < 3_000_000


def test_loading_needs_no_heavy_library():
    code = (
        "import sys, tableval.datasets, tableval.prepare.areas.regions; tableval.datasets.synthetic_hindcast();"
        "print(sorted({'shapely', 'shapefile', 'pandas', 'scipy', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
