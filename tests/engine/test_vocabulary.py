"""A frame in memory may name its columns and months as a file may."""

import polars as pl
import pytest
from inference_samples import hindcast
from polars.testing import assert_frame_equal

import tableval as tv

DF = pl.concat(
    hindcast(years=5, seed=month).with_columns(pl.col("obs") + month / 9, month=month) for month in (8, 10, 12)
)
RECORD = DF.filter(member=0).select("station", "month", "obs", year=pl.col("year") - 10)
IN_FRENCH = pl.col("month").replace_strict({8: "août", 10: "octobre", 12: "décembre"})


def test_number_is_the_member():
    assert_frame_equal(tv.crps(DF.rename({"member": "number"})), tv.crps(DF))


@pytest.mark.parametrize("month", [IN_FRENCH, pl.col("month").cast(pl.String).str.zfill(2)])
def test_a_month_matches_its_number_in_a_longer_record(month):
    wanted = tv.crpss(DF, by=[], climatology=RECORD)
    assert_frame_equal(tv.crpss(DF.with_columns(month), by=[], climatology=RECORD), wanted)
    assert_frame_equal(tv.crpss(DF, by=[], climatology=RECORD.with_columns(month)), wanted)


def test_month_names_are_put_in_time_order():
    named = tv.profit_table(DF.with_columns(IN_FRENCH))
    assert named["month"].head(3).to_list() == ["août", "octobre", "décembre"]
    assert_frame_equal(named.select("accumulated"), tv.profit_table(DF).select("accumulated"))


def test_a_longer_record_matches_through_single_precision_and_either_longitude():
    def placed(df, longitudes):
        return df.with_columns(lon=pl.lit(longitudes).gather(df["station"]), lat=1 / 3).drop("station")

    ours, theirs = pl.Series([-9.7, -1 / 3, 180, 0]), pl.Series([350.3, 359 + 2 / 3, -180, 360], dtype=pl.Float32)
    found = tv.crpss(placed(DF, ours), by=[], climatology=placed(RECORD, theirs).cast({"lat": pl.Float32}))
    assert_frame_equal(found, tv.crpss(DF, by=[], climatology=RECORD))


def test_an_outranked_name_is_not_the_place():
    named = DF.with_columns(station_name=pl.format("Town {}", "station"))
    found = tv.crpss(named, by="station_name", climatology=RECORD)
    assert_frame_equal(found.drop("station_name"), tv.crpss(DF, by="station", climatology=RECORD).drop("station"))
