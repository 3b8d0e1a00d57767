"""A planned alignment gives what its rows give, however it is cut into tiles. All data are synthetic."""

from functools import cache

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from tile_samples import KINDS, planned

import tableval as tv
from tableval.core.log import collecting
from tableval.inference.bands import reliability_with_band, roc_with_band

SCORES = tv.list_scores()["name"].to_list()
TABLES = [name for name in tv.diagnostics.__all__ if name != "cost_table"]
GROUPINGS = [{}, {"by": []}, {"by": ["year"], "weights": "elevation"}, {"pool": ["year", "lead_time", "month"]}]
pytestmark = pytest.mark.filterwarnings("ignore::tableval.TablevalWarning")


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setenv("TABLEVAL_PART_ROWS", "250")


@cache
def rows_of(kind):
    return planned(kind).collect()


def assert_same(function, kind, *arguments, **options):
    job = planned(kind)
    assert len(job.tiles([])) > 1
    assert_frame_equal(
        function(job, *arguments, **options), function(rows_of(kind), *arguments, **options), rel_tol=1e-9
    )


@pytest.mark.parametrize(("kind", "grouping"), list(zip([*KINDS, "stations"], GROUPINGS, strict=True)), ids=str)
def test_every_score(kind, grouping):
    assert_same(tv.evaluate, kind, SCORES, window=1, **grouping)


@pytest.mark.parametrize("kind", KINDS)
def test_a_row_for_each_place(kind):
    assert_same(tv.evaluate, kind, ["rpss", "crpss", "pcc"], anomalies=True, fair=True)


@pytest.mark.parametrize("name", TABLES)
def test_every_table(name):
    assert_same(getattr(tv, name), "stations")
    assert_same(getattr(tv, name), "systems", by=["system", "lat"], weights="area")


def test_costs():
    costs = {"hit": -1, "false_alarm": -1, "miss": -4, "correct_negative": 0}
    assert_same(tv.cost_table, "grid", **costs)


@pytest.mark.parametrize("band", [reliability_with_band, roc_with_band])
def test_bands(band):
    assert_same(band, "grid", n_resamples=40)


@pytest.mark.parametrize("kind", KINDS)
def test_intervals(kind):
    assert_same(tv.bootstrap, kind, ["rpss", "crpss", "rocs"], n_resamples=40)


@pytest.mark.parametrize("by", [None, []])
@pytest.mark.parametrize(("between", "baseline"), [("system", "a"), ("lat", 0.5)])
def test_comparisons(between, baseline, by):
    assert_same(tv.compare, "systems", ["rpss", "crpss"], between=between, baseline=baseline, by=by, n_resamples=40)


@pytest.mark.parametrize("options", [{"by": "member"}, {"mem": "member"}, {"pool": ["year", "member"]}], ids=str)
def test_members_may_be_named(options):
    assert_same(tv.mse, "grid", **options)


def test_cases_that_nothing_tells_apart_are_found_across_tiles():
    with pytest.raises(tv.TablevalError, match="same case"):
        tv.rpss(planned("grid"), by=["lon", "lat"], pool="year")


def test_members_are_no_probabilities():
    with pytest.raises(tv.TablevalError, match="exceedance_probability"):
        tv.brier(planned("grid"), threshold=3)


def test_a_forecasts_own_probabilities_are_read_and_checked():
    rows = rows_of("stations").unique(["station", "year", "month"], maintain_order=True)
    forecast = rows.select("station", "year", "month", pl.col("below", "normal", "above") * 100)
    observed = rows.select("station", "year", "month", "obs")
    assert_frame_equal(*(tv.rpss(tv.align(forecast, observed, lazy=lazy)) for lazy in (True, False)))
    spoilt = forecast.with_columns(pl.col("below") + (pl.col("year") == 2005) * 30)
    with pytest.raises(tv.TablevalError, match="do not sum"):
        tv.rpss(tv.align(spoilt, observed, lazy=True))


def test_only_the_needed_columns_are_asked_for_and_all_is_told_once(monkeypatch):
    asked, concluded, job = [], [], planned("grid")
    tiles, conclude = type(job).tiles, type(job).conclude
    monkeypatch.setattr(type(job), "tiles", lambda self, names, *rest: asked.append(names) or tiles(self, names, *rest))
    monkeypatch.setattr(type(job), "conclude", lambda self, notes: concluded.append(notes) or conclude(self, notes))
    tv.rpss(job)
    assert len(asked) == len(concluded) == 1 and not {"pred", "obs"} & set(asked[0])


def test_the_same_things_are_told():
    with collecting() as lazily:
        tv.rpss(planned("grid"))
    with collecting() as at_once:
        tv.rpss(planned("grid").collect())
    assert lazily == at_once and lazily


def test_a_score_that_used_fewer_cases_says_so():
    rows = rows_of("stations").with_columns(pl.when(pl.col("station") != "s1", pl.col("year") > 2002).then("terc_cat"))
    found = tv.evaluate(rows, ["rpss", "mse"], by="station")
    counts = dict(tv.rpss(rows, by="station").select("station", "n").rows())
    assert found.columns[-2:] == ["n_rpss", "n"]
    assert found["n_rpss"].to_list() == [counts.get(station, 0) for station in found["station"]]
    assert_frame_equal(tv.evaluate(rows.lazy(), ["rpss", "mse"], by="station"), found)
    assert tv.evaluate(rows, ["mae", "mse"]).columns[-2:] == ["mse", "n"]
