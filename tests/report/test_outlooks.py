"""Reports of an outlook by zones, and whether a forum hedges."""

import re

import numpy as np
import polars as pl
import pytest
import zone_samples as samples
from report.cases import all_leads_of, outlooks

import tableval as tv
from tableval.report.faults import Hedging

ZONED = {"f": "code", "classes": samples.CLASSES}


def hedged(table, share):
    """So much of the probability of the outer categories is moved to near normal."""
    return table.with_columns(pl.col("below", "above") * (1 - share), normal=share + (1 - share) * pl.col("normal"))


def hedging_of(table):
    return Hedging.of(all_leads_of(table).nearest, {})


def share_accused(share, runs, **design):
    return np.mean([hedging_of(hedged(outlooks(seed=seed, **design), share)).is_shown for seed in range(runs)])


def test_one_season_is_described_zone_by_zone(sketch):
    boxes = (29.5, -1, 33.5, 3), (33.5, -1, 37.5, 3), (29.5, 3, 37.5, 5)
    outlook = samples.zones(*boxes, name=["West", "East", "Empty"], code=[1, 3, 2], year=2012, season="MAM")
    # In 2012 the stations 30 to 32 and 34 have their driest season, and the others their wettest.
    extreme = pl.when(pl.col("lon").is_in([30.0, 31.0, 32.0, 34.0])).then(1.0).otherwise(5000.0)
    observed = samples.stations().with_columns(rain=pl.when(year=2012).then(extreme).otherwise("rain"))
    page = sketch(outlook, observed, **ZONED)
    rows = page.csv("zones").select("region", "below", "n", "observed_below", "observed_above", "share_of_likeliest")
    assert rows.sort("region").rows() == [
        ("East", 0.2, 4, 0.25, 0.75, 0.75),
        ("Empty", 0.35, 0, None, None, None),
        ("West", 0.45, 4, 0.75, 0.25, 0.75),
    ]
    assert "leaned neither way" in page.text("verdict") and "It happened at 3 of 4 stations." in page.text("zones")
    expected = tv.rpss(tv.align(outlook, observed, **ZONED), by=[])["rpss"].item()
    assert f"skill score was {expected:.2f}" in page.text("verdict")
    assert "2 stations lie in no zone. 1 zone has no observation." in page.text("verdict")
    assert not page.warnings
    assert not re.search("than climatology|hedg", page.text("verdict")) and 'class="chip' not in page.source


def test_each_zone_has_the_shares_of_its_stations(sketch):
    outlook = samples.history().filter(year=2005)
    pairs = tv.align(outlook, samples.stations(), **ZONED)
    assert set(pairs["terc_cat"]) == {-1, 0, 1}
    for row in sketch(outlook, samples.stations(), **ZONED).csv("zones").rows(named=True):
        seen = pairs.filter(region=row["region"])["terc_cat"].to_list()
        shares = [row[f"observed_{name}"] for name in ("below", "normal", "above")]
        assert shares == pytest.approx([seen.count(code) / len(seen) for code in (-1, 0, 1)])


def test_regions_do_not_replace_the_zones(sketch):
    regions = samples.zones((29, -2, 35.2, 4), (35.2, -2, 41, 4), name=["A", "B"])
    page = sketch(samples.history().filter(year=2005), samples.stations(), regions=regions, **ZONED)
    assert page.csv("zones")["region"].to_list() == ["East", "West"]
    assert dict(page.csv("scores_by_area").select("area", "n").rows()) == {"A": 6, "B": 3}


def test_zones_that_move_are_never_pooled(sketch):
    page = sketch(samples.history(), samples.stations(), **ZONED)
    assert page.csv("zones").select("year", "region").n_unique() == 2 * len(samples.YEARS)
    assert "scores_by_region" not in page.source
    assert not re.search("West|East", page.text("verdict") + page.text("groups"))
    asked = sketch(samples.history().filter(pl.col("year") < 2004), samples.stations(), by="region", **ZONED)
    assert asked.csv("scores_by_year_season_region")["n"].max() < 10


def test_hedging_is_counted_as_by_hand():
    table = hedged(outlooks(years=5), 0.1)
    found = hedging_of(table)
    assert found.likeliest == pytest.approx(
        np.mean([n > max(b, a) for b, n, a in table["below", "normal", "above"].rows()])
    )
    assert found.mean_probability == pytest.approx(table["normal"].mean())
    assert found.observed_frequency == pytest.approx((table["terc_cat"] == 0).mean())


def test_a_short_record_is_never_accused():
    assert not hedging_of(hedged(outlooks(years=9, places=200), 0.6)).is_shown


def test_a_hedging_forum_is_found():
    assert share_accused(0.2, 30, years=15, places=30, signal=0.4) >= 0.8


@pytest.mark.parametrize(("years", "places", "signal"), [(10, 1, 0.7), (15, 60, 0.7), (15, 30, 0.3)])
def test_an_honest_forum_is_seldom_accused(years, places, signal):
    assert share_accused(0, 60, years=years, places=places, signal=signal) <= 0.1


def test_copies_of_a_station_are_no_evidence():
    copies = pl.DataFrame({"station": [f"s{number}" for number in range(50)]})
    tables = (outlooks(years=10, places=1, seed=seed).drop("station").join(copies, how="cross") for seed in range(60))
    assert np.mean([hedging_of(table).is_shown for table in tables]) <= 0.1


def test_hedging_at_stations_is_said_once(sketch):
    verdict = sketch(hedged(outlooks(), 0.3)).text("verdict")
    assert "The outlooks hedged towards near normal." in verdict
    assert "leaned towards near normal" not in verdict
