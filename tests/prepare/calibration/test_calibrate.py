import numpy as np
import polars as pl
import pytest
from calibration_samples import TERCILES, hindcast, sides
from polars.testing import assert_frame_equal
from twins.calibration import calibrated, probability_below, ranked

import tableval as tv
from tableval.core.log import collecting
from tableval.scores.scoring import CorrelationCrossValidated

METHODS = ["regression", "variance", "bias"]


def said(told, words):
    return [message for message in told if words in str(message)]


def kinds(told):
    return {type(event) for event in told}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("leave_out", "level"), [(1, 0), (3, 290), (5, 1e6)])
def test_equals_a_literal_fit_for_each_year(method, leave_out, level):
    parts = [
        hindcast(seed, years=years, members=4 + seed, correlation=0.7 - seed / 2, level=level).with_columns(
            system=pl.lit(system), lead_time=lead
        )
        for seed, (system, lead, years) in enumerate([("a", 1, 24), ("a", 2, 20), ("b", 1, 14)])
    ]
    table = pl.concat(parts).filter(pl.col("year") != 1999).sample(fraction=0.85, shuffle=True, seed=1)
    gap = (pl.col("year") + pl.col("lon") * 10).round() % 9 == 0
    table = table.with_columns(
        obs=pl.when(~gap).then("obs"), pred=pl.when(pl.int_range(pl.len()) % 11 > 0).then("pred")
    )
    with collecting() as told:
        result = tv.calibrate(table, method, leave_out)
    unfitted = 0
    for (lon, system, lead), rows in table.drop_nulls("pred").group_by("lon", "system", "lead_time"):
        members = dict(rows.sort("member").group_by("year").agg("pred").rows())
        observed = dict(rows.drop_nulls("obs").select("year", "obs").rows())
        series = result.filter(lon=lon, system=system, lead_time=lead).drop_nulls("pred")
        for year, expected in calibrated(members, observed, method, leave_out).items():
            own = series.filter(year=year)
            if expected is None:
                unfitted += 1
                assert own.is_empty()
                continue
            is_fit = method == "regression"
            amounts = own.select("pred", "pred_variance", "pred_dof").row(0) if is_fit else own.sort("member")["pred"]
            np.testing.assert_allclose(amounts, expected[0], rtol=0, atol=1e-8)
            np.testing.assert_allclose(own.select(TERCILES).row(0), expected[1], atol=1e-8)
            assert own["ensemble_size"][0] == (np.inf if is_fit else len(members[year]))
    assert sum(event.cases for event in said(told, "fewer than 10")) == unfitted


def rain(places, **options):
    """Skewed, with skill that differs from place to place, many ties, and one place too dry for terciles."""
    parts = [hindcast(place, 1, correlation=0.9 * (place % 2), **options) for place in range(places)]
    table = pl.concat(part.with_columns(lon=30.0 + place) for place, part in enumerate(parts))
    is_dry = (pl.col("lon") == 30) & (pl.col("obs") < 0.5)
    return table.with_columns(pred=pl.col("pred").exp(), obs=(pl.col("obs").exp() * 8 * ~is_dry).round())


@pytest.mark.parametrize(("places", "leave_out"), [(5, 1), (14, 1), (14, 3)])
def test_ranks_equal_a_literal_fit_for_each_year(places, leave_out):
    gap = (pl.col("year") + pl.col("lon")) % 11
    table = rain(places).filter(gap != 0).with_columns(obs=pl.when(gap != 1).then("obs"))
    other_lead = rain(places, years=13, members=2).with_columns(lead_time=2)
    both = pl.concat([table.with_columns(lead_time=1), other_lead]).sample(fraction=1, shuffle=True, seed=0)
    result = tv.calibrate(both, "ranks", leave_out).filter(lead_time=1)
    cases = table.group_by("lon", "year").agg(pl.col("pred", "obs").mean())
    series = {
        lon: [dict(rows.select("year", name).drop_nulls().rows()) for name in ("pred", "obs")]
        for (lon,), rows in cases.group_by("lon")
    }
    for year in (1993, 2000, 2001, 2016):
        found = {lon: tuple(row) for lon, *row in result.filter(year=year)["lon", "pred", "below", "above"].rows()}
        assert found == {lon: pytest.approx(row, abs=1e-10) for lon, row in ranked(series, year, leave_out).items()}
    assert result["pred"].min() == 0 and result.filter(lon=30)["below"].is_null().all()


@pytest.mark.parametrize("method", [*METHODS, "ranks"])
@pytest.mark.parametrize("leave_out", [1, 3])
@pytest.mark.parametrize("change", [-3, 1e12])
def test_an_observation_never_changes_its_own_forecast(method, leave_out, change):
    table, is_near = hindcast(places=12, level=290), (pl.col("year") - 2000).abs() <= leave_out // 2
    changed = table.with_columns(pl.col("obs") + change * is_near)
    before, after = (tv.calibrate(own, method, leave_out, percentile=20).drop("obs") for own in (table, changed))
    assert before["below", "probability"].null_count().row(0) == (0, 0)
    assert_frame_equal(before.filter(year=2000), after.filter(year=2000), rel_tol=0, abs_tol=1e-11)
    assert (before["pred"] != after["pred"]).mean() > 0.8


@pytest.mark.parametrize("method", ["bias", "variance"])
def test_corrected_members_keep_the_probabilities_that_were_counted(method):
    table = tv.align(*sides(hindcast()), percentile=20, years=(1995, 2010))
    names = [*TERCILES, "probability"]
    assert_frame_equal(tv.calibrate(table, method, percentile=20)[names], table[names])
    assert "probability" not in tv.calibrate(table, method).columns


@pytest.mark.parametrize("method", ["regression", "ranks"])
@pytest.mark.parametrize("percentile", [20, 90])
def test_a_forecast_that_goes_against_skewed_rain_gets_the_odds_of_the_climate(method, percentile):
    table = hindcast(correlation=-0.9).with_columns(pl.col("obs").exp())
    result = tv.calibrate(table, method, percentile=percentile)
    np.testing.assert_allclose(result[TERCILES], 1 / 3)
    np.testing.assert_allclose(result["probability"], min(percentile, 100 - percentile) / 100)


@pytest.mark.filterwarnings("ignore::tableval.TablevalWarning")
def test_seas5_over_the_places_with_rain(reference_data):
    files = (reference_data / "grib" / name for name in ("seas5_may_1993-2016.grib", "era5_tp_monthly.grib"))
    wet = tv.align(*files, seasons="JJA").filter(pl.col("obs").mean().over("lon", "lat") >= 30)
    ranks, regression = tv.calibrate(wet, "ranks"), tv.calibrate(wet, "regression")
    assert tv.rpss(ranks, by=[])["rpss"].item() == pytest.approx(-0.011600, abs=1e-6)
    assert tv.rpss(regression, by=[])["rpss"].item() == pytest.approx(-0.020473, abs=1e-6)
    assert (tv.rpss(ranks)["rpss"] > 0).value_counts().sort("rpss")["count"].to_list() == [254 - 113, 113]


def skill(correlation, method="regression"):
    aligned = tv.align(*sides(hindcast(places=300, members=15, correlation=correlation)))
    return dict(tv.rpss(tv.calibrate(aligned, method, keep_raw=True), by="system").select("system", "rpss").rows())


def test_an_overconfident_skilful_ensemble_gains():
    found = skill(0.6)
    assert found["calibrated"] > max(found["raw"] + 0.1, 0.15)


def test_an_ensemble_with_no_skill_ends_near_zero():
    found = skill(0)
    assert found["raw"] < -0.4
    assert abs(found["calibrated"]) < 0.03


def test_correlations_of_calibrated_forecasts_come_with_a_doubt():
    result = tv.calibrate(tv.align(*sides(hindcast(places=200, correlation=0))))
    with collecting() as told:
        assert tv.pcc(result)["pcc"].mean() < -0.2
    assert CorrelationCrossValidated in kinds(told)
    for function, is_doubted in [(tv.spearman, True), (tv.signal_test, True), (tv.mse, False)]:
        with collecting() as told:
            function(result)
        assert (CorrelationCrossValidated in kinds(told)) == is_doubted
    raw = tv.pcc(tv.align(*sides(hindcast(places=200, correlation=0))))
    assert_frame_equal(tv.pcc(result, f="raw_pred"), raw)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("members", [1, 5])
def test_other_categories_get_their_own_probabilities(members, lazy):
    table, names = hindcast(places=1, members=members), [f"p_{number}" for number in range(1, 6)]
    forecast, observed = sides(table)
    both = tv.multi_model(tv.calibrate(tv.align({"a": forecast, "b": forecast}, observed, n_categories=5, lazy=lazy)))
    first = (both.collect() if lazy else both).filter(year=1993)
    x, y = table["pred"].to_numpy().reshape(24, -1).mean(axis=1), observed["obs"].to_numpy()
    below = probability_below(np.linspace(0, 1, 6), np.corrcoef(x[1:], y[1:])[0, 1], x[1:], x[0])
    np.testing.assert_allclose(first[names], [np.diff(below)] * 3)
    assert "below" not in first.columns


def test_the_median_of_ranks_has_no_spread_to_score():
    with pytest.warns(tv.TablevalWarning, match="median with no spread"):
        tv.crps(tv.calibrate(hindcast(), "ranks", keep_raw=True))


@pytest.mark.parametrize("method", METHODS)
def test_this_years_forecast_is_fitted_on_all_years(method):
    forecast, observed = sides(table := hindcast(places=2))
    job = tv.align(forecast, observed.filter(pl.col("year") < 2016), keep_unobserved=True, lazy=True)
    latest = tv.calibrate(job, method, 5).collect().filter(year=2016, lon=36.0)
    rows = table.filter(lon=36.0)
    members, seen = dict(rows.group_by("year").agg("pred").rows()), dict(rows.select("year", "obs").rows())
    del seen[2016]
    assert latest["obs"].is_null().all()
    amounts, probabilities = calibrated(members, seen, method, 5)[2016]
    np.testing.assert_allclose(latest.select(TERCILES).row(0), probabilities, atol=1e-12)
    assert latest["pred"][0] == pytest.approx(amounts[0])


def test_point_forecasts_get_probabilities_from_regression_alone():
    table = hindcast()
    points = table.group_by("lon", "lat", "year", "month", maintain_order=True).agg(pl.col("pred", "obs").mean())
    assert_frame_equal(tv.calibrate(points), tv.calibrate(table))
    assert tv.calibrate(points, "variance").columns == [*points.columns, "raw_pred", "years_left_out"]


@pytest.mark.parametrize("method", [*METHODS, "ranks"])
def test_a_desert_has_amounts_and_no_terciles(method):
    with collecting() as told:
        result = tv.calibrate(hindcast(places=1).with_columns(pred=0.0, obs=0.0), method)
    assert set(result["pred"]) == {0} and result["below"].is_null().all()
    assert len(told) == 2 and said(told, "too dry")


def test_a_forecast_that_never_varies_becomes_the_climatology_or_nothing():
    table = hindcast(places=1).with_columns(pred=290.1)
    observed = table.filter(member=0)["obs"]
    np.testing.assert_allclose(tv.calibrate(table)["pred"], (observed.sum() - observed) / 23)
    with collecting() as told:
        assert tv.calibrate(table, "variance")["pred"].is_null().all()
    assert said(told, "no spread to scale")


def test_categories_from_a_colder_period_are_doubted():
    table = hindcast(years=40).with_columns(pl.col("obs") + (pl.col("year") - 2000) / 10)
    for years, is_doubted in [(None, False), ((1993, 2007), True)]:
        with collecting() as told:
            tv.calibrate(tv.add_tercile_cat(table, "obs", years=years))
        assert bool(said(told, "lean to one side")) == is_doubted


def test_other_names_dates_lists_and_percentages_give_the_same():
    table = hindcast(places=1).drop("lon", "lat")
    expected = tv.calibrate(table).select("pred", *TERCILES)
    dated = table.select(date=pl.date("year", "month", 1), run="member", model_rain="pred", gauge="obs")
    listed = table.group_by("year", maintain_order=True).agg("pred", pl.col("obs").first())
    for result in (tv.calibrate(dated, f="model_rain", o="gauge", mem="run"), tv.calibrate(listed)):
        assert_frame_equal(result.select(expected.columns), expected)
    both = tv.calibrate(table.with_columns(below=20, normal=30, above=50), keep_raw=True)
    np.testing.assert_allclose(both.select(pl.sum_horizontal(TERCILES)), 1)


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (None, {"method": "magic"}, "regression"),
        (None, {"leave_out": 0}, "leave_out"),
        (None, {"leave_out": 2}, "odd"),
        (lambda table: table.drop("obs"), {}, "no 'obs'"),
        (lambda table: table.drop("year"), {}, "no column 'year'"),
        (lambda table: table.vstack(table.head(1)), {}, "repeated rows"),
        (lambda table: table.drop("member"), {}, "repeated rows"),
        (lambda table: table.with_columns(obs="pred"), {}, "differ in 'obs'"),
        (tv.calibrate, {}, "calibrated already"),
    ],
)
def test_bad_input_is_explained(change, arguments, message):
    with pytest.raises(tv.TablevalError, match=message):
        tv.calibrate(change(hindcast()) if change else hindcast(), **arguments)


def warming(years, size):
    rows = [(year, member, 0.03 * year, 0.03 * year) for year in years for member in range(size(year))]
    return pl.DataFrame(rows, ["year", "member", "pred", "obs"], orient="row")


def test_years_with_more_members_do_not_count_more_in_the_spread():
    pairs = warming(range(1993, 2026), lambda year: 5 if year < 2017 else 51)
    last = tv.calibrate(pairs, "variance").filter(year=2025)["pred"][0]
    others = 0.03 * np.arange(1993, 2025)
    members = 5 * 24 + 51 * 8
    scale = others.std(ddof=1) / np.sqrt(others.var() * members / (members - 1))
    assert last == pytest.approx(others.mean() + scale * (0.03 * 2025 - others.mean()))


def test_a_fit_on_picked_years_is_doubted():
    with pytest.warns(tv.TablevalWarning, match="only 12 scattered years"):
        tv.calibrate(warming(range(1980, 2016, 3), lambda year: 1), "bias")
