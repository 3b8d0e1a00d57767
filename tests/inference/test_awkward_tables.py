import polars as pl
import pytest
from inference_samples import hindcast
from polars.testing import assert_frame_equal

import tableval as tv
from tableval.inference import resampled
from tableval.inference.bands import reliability_with_band, roc_with_band

DF = hindcast(years=12, stations=3)
LAND = DF.filter(station=1)
WITH_SEA = DF.with_columns(pl.when(station=1).then(pl.col("obs", "terc_cat")))
DRAW = {"by": "station", "n_resamples": 20}


@pytest.fixture
def a_batch_per_group(monkeypatch):
    monkeypatch.setattr(resampled, "VALUES_AT_ONCE", 2)


@pytest.mark.usefixtures("a_batch_per_group")
def test_a_batch_of_places_without_observations_changes_no_score():
    scores = tv.list_scores()["name"].to_list()
    assert_frame_equal(*(tv.bootstrap(df, scores, window=1, **DRAW) for df in (WITH_SEA, LAND)))
    assert_frame_equal(*(tv.bootstrap(df, "rocs", method="binormal", **DRAW) for df in (WITH_SEA, LAND)))


@pytest.mark.usefixtures("a_batch_per_group")
@pytest.mark.parametrize(("banded", "options"), [(roc_with_band, {}), (reliability_with_band, {"bins": "isotonic"})])
def test_a_batch_of_places_without_observations_changes_no_band(banded, options):
    assert_frame_equal(banded(WITH_SEA, **DRAW, **options), banded(LAND, **DRAW, **options))


def test_members_are_not_resampled():
    with pytest.raises(tv.TablevalError, match="members of one forecast"):
        tv.bootstrap(DF, "crps", resample="member")


def test_blocks_of_text_follow_time_or_are_doubted():
    seasons = DF.with_columns(year=pl.format("{}/{}", "year", pl.col("year") + 1))
    assert_frame_equal(tv.bootstrap(seasons, "mbs", block=2), tv.bootstrap(DF, "mbs", block=2))
    with pytest.warns(tv.TablevalWarning, match="alphabet: '1', '10', '11'"):
        tv.bootstrap(DF.with_columns((pl.col("year") - 1990).cast(pl.String)), "mbs", block=2)


def test_a_group_with_few_blocks_is_doubted():
    df = hindcast(years=40, stations=2).filter((pl.col("station") == 0) | (pl.col("year") < 2003))
    with pytest.warns(tv.TablevalWarning, match="1 group has fewer than 40 years"):
        tv.bootstrap(df, "mbs", block=10)
