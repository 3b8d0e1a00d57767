"""Small inputs whose answers can be worked out on paper, of the kinds that trip verification tools."""

import math
import tracemalloc

import numpy as np
import polars as pl
import pytest
from twins.compare import assert_rows

import tableval as tv


def terciles(*rows):
    return pl.DataFrame(rows, schema=["below", "normal", "above", "terc_cat"], orient="row")


def event(p, e):
    return pl.DataFrame({"probability": p, "obs": e})


def one_ensemble(members, observed):
    return pl.DataFrame({"pred": np.array(members, float)}).with_row_index("member").with_columns(obs=pl.lit(observed))


def series(observed, forecast=1.5):
    return pl.DataFrame({"year": range(len(observed)), "obs": observed, "pred": forecast})


def test_tied_categories_share_a_hit():
    assert tv.hs(terciles((0.4, 0.2, 0.4, 1))).row(0) == (0.5, 0.5, 0, 1)


def test_thirty_three_each_is_climatology():
    df = terciles(*[(33, 33, 33, seen) for seen in (-1, 0, 1)])
    assert tv.evaluate(df, ["mbs", "rpss", "igss", "eir", "hss"]).drop("rps", "clim_rps", "n").row(0) == pytest.approx(
        [0] * 5, abs=1e-14
    )


def test_columns_stored_alphabetically():
    df = pl.DataFrame({"above": [20], "below": [50], "normal": [30], "terc_cat": [-1]})
    assert tv.rps(df)["rps"].item() == pytest.approx(0.29)


def test_rps_is_not_clipped():
    assert tv.rps(terciles((1, 0, 0, 1)))["rps"].item() == 2


def test_zero_probability_matters_only_where_observed():
    assert tv.igs(terciles((0, 0.5, 0.5, 0)))["igs"].item() == pytest.approx(1)
    assert tv.evaluate(terciles((0, 0.5, 0.5, -1)), ["igs", "igss", "eir"]).row(0) == (math.inf, -math.inf, -1, 1)


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_infinite_ignorance_survives_a_file(tmp_path, suffix):
    path = tmp_path / f"scores.{suffix}"
    tv.write_table(tv.igs(terciles((0, 0.5, 0.5, -1))), path)
    assert tv.read_table(path)["igs"].item() == math.inf


@pytest.mark.parametrize("p", [(0.1 + 0.2, 0.3), (float(np.float32(0.35)), 35 / 100), (0.7, 0.1 * 7)])
@pytest.mark.parametrize("bins", [0.05, 0.1, "distinct", "isotonic", [0.3, 0.35, 0.7]])
def test_noise_does_not_break_a_tie(p, bins):
    assert tv.evaluate(event(p, [1, 0]), ["rocs", "res", "src"], bins=bins).row(0) == (0.5, 0, None, 2)


def test_roc_area_needs_both_outcomes():
    assert tv.rocs(event([0.2, 0.6], [0, 0])).row(0) == (None, 2)


@pytest.mark.parametrize("dtype", [pl.Float64, pl.Float32])
def test_probabilities_on_bin_edges(dtype):
    df = event(pl.Series([0.3, 0.6, 0.7, 1], dtype=dtype), [0, 1, 0, 1])
    table = tv.reliability_table(df, bins=[tenths / 10 for tenths in range(1, 10)])
    assert table.select("bin_lower", "bin_upper").rows() == [(0.3, 0.4), (0.6, 0.7), (0.7, 0.8), (0.9, 1)]
    assert tv.contingency_table(df, at=0.7).select("hits", "false_alarms").row(0) == (1, 1)


def test_a_bin_width_rounds_halves_up():
    table = tv.reliability_table(event([0.04, 0.05, 0.15, 0.25, 0.35, 0.95], [0] * 6), bins=0.1)
    assert table["bin_lower"].to_list() == [0, 0.05, 0.15, 0.25, 0.35, 0.95]


def test_single_precision_observation_does_not_exceed_its_own_value():
    df = event([0.0, 1.0], pl.Series([0.2, 0.21], dtype=pl.Float32))
    assert tv.brier(df, threshold=0.2)["brier"].item() == 0


def test_a_missing_case_takes_its_weight_with_it():
    df = pl.DataFrame({"probability": [0.2, 0.4, None], "obs": [0, 0, 0], "w": [1, 3, 5]})
    assert tv.abs_score(df, weights="w").row(0) == pytest.approx((0.35, 2))


def test_a_case_without_weight_cannot_make_a_score_infinite():
    df = terciles((0, 0.5, 0.5, -1), (0, 0.5, 0.5, 0)).with_columns(w=pl.Series([0, 1]))
    assert tv.igs(df, weights="w").row(0) == pytest.approx((1, 2))


def test_a_row_of_zeros_is_no_forecast():
    assert tv.mb(terciles((0, 0, 0, 1), (0, 0, 1, 1))).row(0) == (0, 1)


def test_rows_near_their_total_are_rescaled():
    assert tv.igs(terciles((51, 25.5, 25.5, -1), (49, 24.5, 24.5, -1)))["igs"].item() == pytest.approx(1)


def test_percent_is_decided_for_the_table_and_not_for_each_group():
    df = event([1, 80], [0, 1]).with_columns(station=pl.Series(["a", "b"]))
    assert tv.abs_score(df)["abs_score"].to_list() == pytest.approx([0.01, 0.2])


def test_missing_members_shrink_the_ensemble():
    df = one_ensemble([0, 4, math.nan], 5)
    assert tv.crps(df)["crps"].item() == 2
    assert tv.crps(df, fair=True)["crps"].item() == 1


def test_one_member_has_no_fair_score():
    assert tv.crps(one_ensemble([4], 5), fair=True)["crps"].item() is None
    assert tv.evaluate(terciles((1, 0, 0, 1)), ["mb", "rps"], ensemble_size=1).row(0) == (None, None, 1)


def test_large_ensembles_need_no_pairs():
    assert tv.crps(one_ensemble(range(1000), 499.5))["crps"].item() == pytest.approx(83.3335)
    size = 200_000
    df = one_ensemble(range(size), (size - 1) / 2)
    tracemalloc.start()
    found, (_, peak) = tv.crps(df)["crps"].item(), tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert found == pytest.approx(size / 4 - (size**2 - 1) / (6 * size))
    assert peak < 200 * size


def test_an_observation_tied_with_members_is_spread_over_their_ranks():
    assert tv.rank_table(one_ensemble([0, 0, 5], 0))["frequency"].to_list() == pytest.approx([1 / 3] * 3 + [0])


@pytest.mark.parametrize("name", ["rank_table", "crps_decomposition"])
def test_single_precision_observations_still_tie_with_members(name):
    cases = [([0.2, 0.7], 0.2), ([0.1, 0.2], 0.2), ([0.1, 0.7], 0.7), ([0.7, 0.9], 0.7), ([0.5, 1], 0), ([0, 0.5], 1)]
    df = pl.concat(one_ensemble(x, float(y)).with_columns(year=year) for year, (x, y) in enumerate(cases))
    table = getattr(tv, name)
    assert_rows(table(df.cast({"obs": pl.Float32})), table(df).to_dicts(), tolerance=1e-6)


@pytest.mark.parametrize("value", [0.0, 0.1, 273.15])
def test_a_perfect_reference_gives_no_skill_score(value):
    found = tv.evaluate(series([value] * 7, value + 0.1 * value), ["crpss", "mses", "pcc", "cpa", "sd_ratio"])
    assert found.select("clim_crps", "clim_mse").row(0) == (0, 0)
    assert found.select("crpss", "mses", "pcc", "cpa", "sd_ratio").row(0) == (None,) * 5


@pytest.mark.parametrize(("members", "observed", "expected"), [(0.4, 0.1, 1), (0.1, 0.4, 1), (0.41, 0.1, 0)])
def test_members_that_agree_are_inside_the_window_or_outside(members, observed, expected):
    assert tv.wilson(one_ensemble([members] * 3, observed), window=0.3)["wilson"].item() == expected


def test_the_reference_leaves_the_year_out():
    found = tv.evaluate(series([0.0, 1.0, 5.0]), ["crpss", "mses"])
    assert found["clim_mse"].item() == pytest.approx((3**2 + 1.5**2 + 4.5**2) / 3)
    assert found["clim_crps"].item() == pytest.approx(((3 - 1) + (2.5 - 1.25) + (4.5 - 0.25)) / 3)


def test_one_year_has_a_score_but_no_reference():
    assert tv.crpss(series([2.0])).row(0) == (0.5, None, None, 1)
