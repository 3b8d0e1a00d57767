"""Aligning forecasts that are a mean and an error variance."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import tableval as tv

RNG = np.random.default_rng(3)
KEYS = pl.DataFrame({"station": ["a", "b"]}).join(pl.DataFrame({"year": range(2000, 2012)}), how="cross")
KEYS = KEYS.with_columns(season=pl.lit("JJA"))
MEANS, OBSERVED = (KEYS.with_columns(rain=RNG.normal(200, 30, 24)) for _ in range(2))
VARIANCES = KEYS.with_columns(error=RNG.uniform(400, 900, 24))
BOTH = MEANS.with_columns(VARIANCES["error"])


def test_probabilities_leave_out_the_own_year():
    record = OBSERVED.filter(pl.col("year") < 2011)
    table = tv.align(MEANS, record, variance=VARIANCES.reverse(), dof=7, years=(2002, 2010), keep_unobserved=True)
    assert table["pred_variance"].to_list() == VARIANCES["error"].to_list()
    for row in table.rows(named=True):
        others = record.filter(pl.col("year") >= 2002, pl.col("year") != row["year"], station=row["station"])
        low, high = np.quantile(others["rain"], [1 / 3, 2 / 3])
        law = stats.t(7, row["pred"], row["pred_variance"] ** 0.5)
        assert (row["below"], row["above"]) == pytest.approx((law.cdf(low), law.sf(high)))


def test_a_column_a_table_and_a_job_agree():
    expected = tv.evaluate(tv.align(MEANS, OBSERVED, variance=VARIANCES), ["crps", "rpss"])
    named = tv.align(BOTH, OBSERVED, variance="error", lazy=True)
    for table in (named, tv.align(BOTH.rename({"error": "pred_variance"}), OBSERVED)):
        assert_frame_equal(tv.evaluate(table, ["crps", "rpss"]), expected)


def test_units_convert_the_variance_by_the_square():
    metres = BOTH.with_columns(pl.col("rain") / 1e3, pl.col("error") / 1e6)
    table = tv.align(metres, OBSERVED, variance="error", forecast_units="m", observed_units="mm")
    assert_frame_equal(table, tv.align(BOTH, OBSERVED, variance="error"))


@pytest.mark.parametrize("lazy", [False, True])
def test_a_system_keeps_its_variance_beside_an_ensemble(lazy):
    members = MEANS.join(pl.DataFrame({"member": [1, 2, 3]}), how="cross").with_columns(
        pl.col("rain") + pl.col("member")
    )
    both = tv.align({"raw": members, "cpt": MEANS}, OBSERVED, variance={"cpt": VARIANCES}, lazy=lazy)
    apart = tv.align(MEANS, OBSERVED, variance=VARIANCES), tv.align(members, OBSERVED)
    expected = pl.concat(tv.evaluate(own, ["crps", "rps"], by=[]) for own in apart)
    assert_frame_equal(tv.evaluate(both, ["crps", "rps"], by="system").sort("system").drop("system"), expected)
    fair = [tv.rps(apart[0], by=[])["rps"].item(), tv.rps(apart[1], by=[], fair=True)["rps"].item()]
    assert tv.rps(both, by="system", fair=True).sort("system")["rps"].to_list() == pytest.approx(fair)
    kept = tv.rps(tv.calibrate(both, keep_raw=True), by="system", fair=True)
    assert kept.filter(pl.col("system").is_in(["cpt", "raw"])).sort("system")["rps"].to_list() == pytest.approx(fair)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_multi_model_of_distributions_needs_no_fair_correction(lazy):
    systems = tv.multi_model(tv.align({"a": BOTH, "b": BOTH}, OBSERVED, variance="error", lazy=lazy))
    plain = tv.rps(tv.align(BOTH, OBSERVED, variance="error"), by=[])["rps"].item()
    assert tv.rps(systems, by="system", fair=True)["rps"].to_list() == pytest.approx([plain] * 3)


@pytest.mark.parametrize("lazy", [False, True])
def test_observations_keep_their_own_categories_and_still_give_thresholds(lazy):
    own, years = OBSERVED.with_columns(terc_cat=pl.Series(np.arange(24) % 3 - 1)), (2002, 2010)
    table = tv.align(BOTH, own, variance="error", years=years, lazy=lazy)
    expected = tv.align(BOTH, OBSERVED, variance="error", years=years).with_columns(own["terc_cat"])
    assert_frame_equal(tv.rps(table), tv.rps(expected))
    with pytest.warns(tv.TablevalWarning, match="which years"):
        tv.align(BOTH, own, variance="error")


def test_running_totals_with_variances_are_refused():
    steps = pl.DataFrame({"month": [6, 7, 8], "lead_time": [0, 1, 2]})
    totals = BOTH.drop("season").join(steps, how="cross").with_columns(pl.col("rain") * (1 + pl.col("lead_time")))
    with pytest.raises(tv.TablevalError, match="variance of one step"):
        tv.align(totals, totals.drop("lead_time", "error"), variance="error", accumulated=True)


def test_variances_averaged_to_a_coarser_grid_are_doubted():
    def on_grid(table, axis):
        cells = pl.DataFrame({"lon": axis}).join(pl.DataFrame({"lat": axis}), how="cross")
        return table.filter(station="a").drop("station").join(cells, how="cross")

    with pytest.warns(tv.TablevalWarning, match="too wide"):
        table = tv.align(on_grid(BOTH, [0.25, 0.75, 1.25, 1.75]), on_grid(OBSERVED, [0.5, 1.5]), variance="error")
    expected = tv.align(BOTH, OBSERVED, variance="error").filter(station="a")["below"]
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
        tv.align(MEANS, OBSERVED, variance=variances)


def test_monthly_variances_make_no_season():
    months = BOTH.drop("season").join(pl.DataFrame({"month": [6, 7, 8]}), how="cross")
    with pytest.raises(tv.TablevalError, match="cannot be added up"):
        tv.align(months, OBSERVED, variance="error")


@pytest.mark.filterwarnings("ignore::tableval.TablevalWarning")
def test_the_monsoon_hindcast_of_cpt(reference_data):
    folder = reference_data / "cpt"
    files = folder / "hindcast_values.txt", next(folder.glob("SEASONAL_CPCCMAPURD_*"))
    given = {"variance": folder / "hindcast_prediction_error_variance.txt", "years": (1991, 2020)}
    with pytest.raises(tv.TablevalError, match="variance_first_year=1980"):
        tv.align(*files, **given)
    table = tv.align(*files, **given, variance_first_year=1980)
    first = table.filter(lon=68, lat=37, year=1980).select("below", "above", "pred_dof").row(0)
    assert first == pytest.approx((0.425260, 0.312527, 34), abs=1e-6)
    for own in (table, tv.align(*files, **given, variance_first_year=1980, lazy=True)):
        assert tv.crps(own, by=[])["crps"].item() == pytest.approx(83.366030, abs=1e-6)
    both = table.join(tv.align(folder / "hindcast_probabilities.txt", files[1]), on=["lon", "lat", "year"])
    assert (both["below"] - both["below_right"]).abs().median() == pytest.approx(0.004, abs=5e-4)
