"""Other people's files, from reading to scores, against answers that were computed elsewhere."""

import polars as pl
import pytest

import tableval as tv
from tableval import TablevalError, TablevalWarning

MONSOON_OBSERVED = "cpt/SEASONAL_CPCCMAPURD_PRCP_OBS_JUN-SEP_None_2021-05.tsv"


def test_seaval_keeps_its_own_terciles(reference_data):
    both = tv.align(reference_data / "seaval/ecmwf_monthly.parquet", reference_data / "seaval/chirps_monthly.parquet")
    assert tv.mbs(both, by="month").rows() == [
        (11, pytest.approx(-0.0431961315, abs=1e-10), 6204),
        (12, pytest.approx(0.1568680851, abs=1e-10), 6204),
    ]


def test_monsoon(reference_data):
    forecast = reference_data / "cpt/hindcast_probabilities.txt"
    both = tv.align(forecast, reference_data / MONSOON_OBSERVED, years=range(1980, 2021))
    scores = tv.evaluate(both, ["mbs", "rpss", "hss", "rocs"], by=[])
    assert scores.select("n", "mbs", "rpss", "hss").row(0) == pytest.approx(
        (40_590, 0.00208613, 0.00657815, 0.11088938), abs=5e-9
    )
    assert scores.select("^rocs_.*$").row(0) == pytest.approx((0.555295, 0.553056, 0.603436), abs=5e-7)
    by_country = dict(tv.rpss(tv.add_country(both), by="country").select("country", "n").rows())
    assert sum(by_country.values()) == 40_590
    assert {"India", "Pakistan", "Nepal", "Bangladesh", "Sri Lanka"} <= set(by_country)


def test_the_monsoon_is_not_paired_with_another_season(reference_data):
    with pytest.raises(TablevalError, match=r"'JJA'.*'JJAS'"):
        tv.align(reference_data / "cpt/prob_rfcsts.tsv", reference_data / MONSOON_OBSERVED)


def test_sascof(reference_data, caplog):
    caplog.set_level("INFO", "tableval")
    forecast, observed = (reference_data / f"netcdf/sascof_{name}.nc" for name in ("cfsv2_hcst", "observed_rainfall"))
    with pytest.warns(TablevalWarning, match="stamped December, taken as that of OND"):
        both = tv.align(forecast, observed)
    assert "Paired 22,356 forecasts" in caplog.text
    assert "too dry" in caplog.text
    complete = tv.pcc(both).filter(pl.col("n") == 38)
    assert (complete.height, complete["pcc"].mean()) == (581, pytest.approx(0.103295, abs=5e-7))


def test_stations_that_share_a_rounded_position_are_told_apart_by_id(reference_data):
    forecast = tv.read_table(reference_data / "cpt/forecast_probabilities_station.txt")
    observed = tv.read_table(reference_data / "cpt/GHCN_Jun_cptv10.tsv")
    # The two files have no year in common.
    forecast = forecast.with_columns(pl.col("year") - pl.col("year").min() + 1960)
    both = tv.align(forecast, observed)
    rain = {(station, year): value for station, year, value in observed.select("station", "year", "prcp").rows()}
    assert both["obs"].to_list() == [rain[case] for case in forecast.select("station", "year").rows()]
    assert (forecast["station"].n_unique(), forecast.n_unique(["lon", "lat"])) == (59, 20)
    assert set(both.select("station", "lon", "lat").rows()) == set(observed.select("station", "lon", "lat").rows())
