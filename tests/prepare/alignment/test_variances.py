"""Aligning forecasts that are a mean and an error variance."""

import pickle

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import optimize, stats

import tableval as tv

RNG = np.random.default_rng(3)
KEYS = pl.DataFrame({"station": ["a", "b"]}).join(pl.DataFrame({"year": range(2000, 2012)}), how="cross")
KEYS = KEYS.with_columns(season=pl.lit("JJA"))
MEANS, OBSERVED = (KEYS.with_columns(rain=RNG.normal(200, 30, 24)) for _ in range(2))
VARIANCES = KEYS.with_columns(error=RNG.uniform(400, 900, 24))
BOTH = MEANS.with_columns(VARIANCES["error"])


@pytest.mark.parametrize("leave_out", [0, 1, 3])
def test_a_hindcast_is_held_against_its_own_climate(leave_out):
    options = {"years": (2001, 2010), "keep_unobserved": True, "percentile": 80, "leave_out": leave_out}
    table = tv.align(MEANS, OBSERVED.filter(pl.col("year") < 2011), variance=VARIANCES.reverse(), dof=7, **options)
    assert table["pred", "pred_variance"].rows() == BOTH["rain", "error"].rows()
    for rows in table.partition_by("station"):
        centre, seen = rows["pred"].to_numpy().copy(), rows["obs"].to_numpy()[:11]
        for year in range(11 if leave_out else 0):
            centre[year] -= seen[np.abs(np.arange(11) - year) > leave_out // 2].mean() - seen.mean()
        law = stats.t(7, centre, rows["pred_variance"].sqrt())
        low, high, event = (
            optimize.brentq(lambda limit, law, level: law.cdf(limit)[1:11].mean() - level, 0, 400, (law, level))
            for level in (1 / 3, 2 / 3, 0.8)
        )
        expected = np.column_stack([law.cdf(low), law.sf(high), law.sf(event)])
        np.testing.assert_allclose(rows["below", "above", "probability"], expected, atol=1e-9)


def test_a_short_forecast_meets_the_observed_terciles_of_the_other_years():
    table = tv.align(BOTH.filter(pl.col("year") > 2008), OBSERVED, variance="error")
    for row in table.rows(named=True):
        others = OBSERVED.filter(pl.col("year") <= 2008, station=row["station"])
        low, high = np.quantile(others["rain"], [1 / 3, 2 / 3])
        law = stats.norm(row["pred"], row["pred_variance"] ** 0.5)
        assert (row["below"], row["above"]) == pytest.approx((law.cdf(low), law.sf(high)))


def test_a_hindcast_and_a_longer_record_share_their_reference_years():
    earlier = OBSERVED.with_columns(pl.col("year") - 12, pl.col("rain") - 100)
    tables = (tv.align(BOTH, own, variance="error", leave_out=0) for own in (OBSERVED, earlier.vstack(OBSERVED)))
    assert_frame_equal(*tables)


def test_certain_forecasts_fall_into_thirds():
    table = tv.align(BOTH.with_columns(error=0.0), OBSERVED, variance="error", leave_out=0)
    assert table["below", "normal", "above"].sum().row(0) == (8, 8, 8)


def test_a_constant_forecast_learns_nothing_from_leave_out():
    table = tv.align(MEANS.with_columns(rain=200.0, error=400.0), OBSERVED, variance="error", leave_out=1)
    np.testing.assert_allclose(table["below", "normal", "above"], 1 / 3)


def test_leave_out_is_asked_for_and_checked():
    with pytest.warns(tv.TablevalWarning, match="scores too low"):
        unsaid = tv.align(BOTH, OBSERVED, variance="error")
    assert_frame_equal(unsaid, tv.align(BOTH, OBSERVED, variance="error", leave_out=0))
    for leave_out, message in [(2, "odd"), (-1, "whole number"), ("5", "whole number")]:
        with pytest.raises(tv.TablevalError, match=message):
            tv.align(BOTH, OBSERVED, variance="error", leave_out=leave_out)
    with pytest.raises(tv.TablevalError, match="is a distribution"):
        tv.align(MEANS, OBSERVED, leave_out=1)


def test_a_column_a_table_and_a_job_agree():
    expected = tv.evaluate(tv.align(MEANS, OBSERVED, variance=VARIANCES, leave_out=0), ["crps", "rpss"])
    named = tv.align(BOTH, OBSERVED, variance="error", leave_out=0, lazy=True)
    for table in (named, tv.align(BOTH.rename({"error": "pred_variance"}), OBSERVED, leave_out=0)):
        assert_frame_equal(tv.evaluate(table, ["crps", "rpss"]), expected)


def test_a_job_with_variances_can_be_pickled():
    job = tv.align(MEANS, OBSERVED, variance=VARIANCES, dof=5, leave_out=1, lazy=True)
    assert_frame_equal(pickle.loads(pickle.dumps(job)).collect(), job.collect())


def test_units_convert_the_variance_by_the_square():
    metres = BOTH.with_columns(pl.col("rain") / 1e3, pl.col("error") / 1e6)
    table = tv.align(metres, OBSERVED, variance="error", leave_out=0, forecast_units="m", observed_units="mm")
    assert_frame_equal(table, tv.align(BOTH, OBSERVED, variance="error", leave_out=0))


@pytest.mark.parametrize("lazy", [False, True])
def test_a_system_keeps_its_variance_beside_an_ensemble(lazy):
    members = MEANS.join(pl.DataFrame({"member": [1, 2, 3]}), how="cross").with_columns(
        pl.col("rain") + pl.col("member")
    )
    both = tv.align({"raw": members, "cpt": MEANS}, OBSERVED, variance={"cpt": VARIANCES}, leave_out=0, lazy=lazy)
    apart = tv.align(MEANS, OBSERVED, variance=VARIANCES, leave_out=0), tv.align(members, OBSERVED)
    expected = pl.concat(tv.evaluate(own, ["crps", "rps"], by=[]) for own in apart)
    assert_frame_equal(tv.evaluate(both, ["crps", "rps"], by="system").sort("system").drop("system"), expected)
    fair = [tv.rps(apart[0], by=[])["rps"].item(), tv.rps(apart[1], by=[], fair=True)["rps"].item()]
    assert tv.rps(both, by="system", fair=True).sort("system")["rps"].to_list() == pytest.approx(fair)
    kept = tv.rps(tv.calibrate(both, keep_raw=True), by="system", fair=True)
    assert kept.filter(pl.col("system").is_in(["cpt", "raw"])).sort("system")["rps"].to_list() == pytest.approx(fair)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_multi_model_of_distributions_needs_no_fair_correction(lazy):
    systems = tv.multi_model(tv.align({"a": BOTH, "b": BOTH}, OBSERVED, variance="error", leave_out=0, lazy=lazy))
    plain = tv.rps(tv.align(BOTH, OBSERVED, variance="error", leave_out=0), by=[])["rps"].item()
    assert tv.rps(systems, by="system", fair=True)["rps"].to_list() == pytest.approx([plain] * 3)


@pytest.mark.parametrize("lazy", [False, True])
def test_observations_keep_their_own_categories_and_still_give_thresholds(lazy):
    own, years = OBSERVED.with_columns(terc_cat=pl.Series(np.arange(24) % 3 - 1)), (2002, 2011)
    table = tv.align(BOTH, own, variance="error", leave_out=0, years=years, lazy=lazy)
    expected = tv.align(BOTH, OBSERVED, variance="error", leave_out=0, years=years).with_columns(own["terc_cat"])
    assert_frame_equal(tv.rps(table), tv.rps(expected))
    with pytest.warns(tv.TablevalWarning, match="which years"):
        tv.align(BOTH, own, variance="error", leave_out=0)


def test_running_totals_with_variances_are_refused():
    steps = pl.DataFrame({"month": [6, 7, 8], "lead_time": [0, 1, 2]})
    totals = BOTH.drop("season").join(steps, how="cross").with_columns(pl.col("rain") * (1 + pl.col("lead_time")))
    with pytest.raises(tv.TablevalError, match="variance of one step"):
        tv.align(totals, totals.drop("lead_time", "error"), variance="error", leave_out=0, accumulated=True)


def test_variances_averaged_to_a_coarser_grid_are_doubted():
    def on_grid(table, axis):
        cells = pl.DataFrame({"lon": axis}).join(pl.DataFrame({"lat": axis}), how="cross")
        return table.filter(station="a").drop("station").join(cells, how="cross")

    with pytest.warns(tv.TablevalWarning, match="too wide"):
        table = tv.align(
            on_grid(BOTH, [0.25, 0.75, 1.25, 1.75]), on_grid(OBSERVED, [0.5, 1.5]), variance="error", leave_out=0
        )
    expected = tv.align(BOTH, OBSERVED, variance="error", leave_out=0).filter(station="a")["below"]
    assert table.filter(lon=0.5, lat=0.5).sort("year")["below"].to_list() == pytest.approx(expected.to_list())


@pytest.mark.parametrize(
    ("variances", "message"),
    [
        (VARIANCES.with_columns(pl.col("year") + 11), "(?s)2000 to 2011.*2011 to 2022.*variance_first_year=2000"),
        (VARIANCES.filter(station="a"), "one value for each forecast"),
        (VARIANCES.with_columns(-pl.col("error")), "negative"),
    ],
)
def test_refusals(variances, message):
    with pytest.raises(tv.TablevalError, match=message):
        tv.align(MEANS, OBSERVED, variance=variances, leave_out=0)


def test_monthly_variances_make_no_season():
    months = BOTH.drop("season").join(pl.DataFrame({"month": [6, 7, 8]}), how="cross")
    with pytest.raises(tv.TablevalError, match="cannot be added up"):
        tv.align(months, OBSERVED, variance="error", leave_out=0)


@pytest.mark.filterwarnings("ignore::tableval.TablevalWarning")
def test_the_monsoon_hindcast_of_cpt(reference_data):
    folder = reference_data / "cpt"
    files = folder / "hindcast_values.txt", next(folder.glob("SEASONAL_CPCCMAPURD_*"))
    given = {"variance": folder / "hindcast_prediction_error_variance.txt", "years": (1980, 2020)}
    with pytest.raises(tv.TablevalError, match="variance_first_year=1980"):
        tv.align(*files, **given)
    for leave_out, rpss, outer in [(5, 0.025105, (0.340769, 0.314996)), (0, -0.008986, (0.349014, 0.307455))]:
        job = tv.align(*files, **given, variance_first_year=1980, leave_out=leave_out, lazy=True)
        first = job.collect().filter(lon=68, lat=37, year=1980).select("below", "above", "pred_dof").row(0)
        assert first == pytest.approx((*outer, 34), abs=1e-6)
        scores = tv.evaluate(job, ["rpss", "crps"], by=[])["rpss", "crps"].row(0)
        assert scores == pytest.approx((rpss, 83.366030), abs=1e-6)
