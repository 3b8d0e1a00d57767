import numpy as np
import polars as pl
import pytest
from inference_samples import copied_rows, hindcast, resampled_years
from polars.testing import assert_frame_equal

import tableval as tv
from tableval.inference.bands import reliability_with_band, roc_with_band

DF = hindcast(years=30, stations=30).with_columns(region=pl.col("station") % 2)
# Of 19 resamples, a 50% interval over 30 years ends at the fourth from either end.
DRAW = {"n_resamples": 19, "level": 0.5}
COPIES = copied_rows(DF, resampled_years(DF, **DRAW))


@pytest.mark.parametrize("bins", [0.1, "distinct", "isotonic", [0.3, 0.5]])
def test_a_band_adds_two_columns_to_the_reliability_table(bins):
    banded = reliability_with_band(DF, by="region", bins=bins, **DRAW)
    assert_frame_equal(banded.drop("lower", "upper"), tv.reliability_table(DF, by="region", bins=bins))
    assert banded.select(pl.col("observed_frequency").is_between("lower", "upper").all(ignore_nulls=False)).item()


def test_reliability_band_equals_tabulating_the_resampled_rows():
    literal = tv.reliability_table(COPIES, by=["region", "resample"], bins=[0.3, 0.5])
    for row in reliability_with_band(DF, by="region", bins=[0.3, 0.5], **DRAW).iter_rows(named=True):
        same_bin = {name: row[name] for name in ("region", "category", "bin_lower")}
        values, own = literal.filter(**same_bin)["observed_frequency"].sort(), row["observed_frequency"]
        assert (row["lower"], row["upper"]) == pytest.approx((min(values[3], own), max(values[-4], own)))


def test_roc_band_equals_tracing_the_resampled_rows():
    banded, literal = roc_with_band(DF, by="region", **DRAW), tv.roc_table(COPIES, by=["region", "resample"])
    assert_frame_equal(banded.drop("lower", "upper"), tv.roc_table(DF, by="region"))
    for row in banded.iter_rows(named=True):
        curves = literal.filter(region=row["region"], category=row["category"]).partition_by("resample")
        values = sorted(np.interp(row["false_alarm_rate"], c["false_alarm_rate"], c["hit_rate"]) for c in curves)
        wanted = min(values[3], row["hit_rate"]), max(values[-4], row["hit_rate"])
        assert (row["lower"], row["upper"]) == pytest.approx(wanted, abs=0.005)


def test_a_group_without_events_has_no_band_and_spoils_no_other():
    df = DF.with_columns(terc_cat=pl.when(pl.col("region") == 0).then(0).otherwise("terc_cat"))
    above = roc_with_band(df, by="region", **DRAW).filter(category="above")
    assert above.filter(region=0)["lower"].is_null().all()
    assert_frame_equal(
        above.filter(region=1), roc_with_band(DF, by="region", **DRAW).filter(category="above", region=1)
    )


@pytest.mark.parametrize(
    ("banded", "table", "options", "x", "y"),
    [
        (roc_with_band, tv.roc_table, {}, "false_alarm_rate", "hit_rate"),
        (reliability_with_band, tv.reliability_table, {"bins": "isotonic"}, "probability", "observed_frequency"),
    ],
)
def test_tiny_probabilities_are_told_apart(banded, table, options, x, y):
    def rare(df):
        return df.with_columns(probability=pl.col("above") / 1000, obs=pl.col("terc_cat") == 1).drop(
            "below", "terc_cat"
        )

    curves = table(rare(COPIES), by="resample", **options).partition_by("resample")
    for row in banded(rare(DF), **options, **DRAW).iter_rows(named=True):
        values = sorted(np.interp(row[x], curve[x], curve[y]) for curve in curves)
        wanted = min(values[3], row[y]), max(values[-4], row[y])
        assert (row["lower"], row["upper"]) == pytest.approx(wanted, abs=0.005)


def test_a_short_group_is_doubted():
    with pytest.warns(tv.TablevalWarning, match="1 group has fewer than 10 years"):
        roc_with_band(DF.filter((pl.col("region") == 0) | (pl.col("year") < 1995)), by="region", **DRAW)
