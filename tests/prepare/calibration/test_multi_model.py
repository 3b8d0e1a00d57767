import numpy as np
import polars as pl
import pytest
from calibration_samples import TERCILES, hindcast, sides
from polars.testing import assert_frame_equal

import tableval as tv
from tableval.core.log import collecting


@pytest.fixture(scope="module")
def systems():
    (first, observed), (second, _) = sides(hindcast(0, members=3)), sides(hindcast(1, members=8))
    return tv.align({"a": first, "b": second.filter(pl.col("year") != 2000)}, observed)


def test_each_system_weighs_the_same_on_the_shared_cases(systems):
    result = tv.multi_model(systems.sample(fraction=1, shuffle=True, seed=0), "both")
    added = result.filter(system="both")
    assert added.height == 3 * 23 == result.height - systems.height
    for row in added.rows(named=True):
        own = [systems.filter(lon=row["lon"], year=row["year"], system=name) for name in "ab"]
        for name in ("pred", "obs", "terc_cat", *TERCILES):
            assert row[name] == pytest.approx((own[0][name].mean() + own[1][name].mean()) / 2)
    assert_frame_equal(tv.rpss(result).filter(pl.col("system") != "both"), tv.rpss(systems))


def test_fair_scores_are_refused_for_counted_members_and_plain_for_distributions(systems):
    with pytest.raises(tv.TablevalError, match="multi-model"):
        tv.rpss(tv.multi_model(systems), fair=True)
    fitted = tv.multi_model(tv.calibrate(systems))
    assert_frame_equal(tv.rps(fitted, fair=True), tv.rps(fitted))


def test_scores_of_spread_come_with_a_doubt(systems):
    with collecting() as told:
        tv.crps(tv.multi_model(systems))
    assert any("disadvantage in 'crps'." in str(message) for message in told)


def test_three_zeros_are_no_forecast():
    table = pl.DataFrame({"year": [1, 1, 2, 2], "system": [51, 8] * 2, "below": [20, 40, 0, 40]})
    result = tv.multi_model(table.with_columns(normal=pl.col("below").sign() * 30, above=pl.Series([50, 30, 0, 30])))
    np.testing.assert_allclose(result.filter(system="multi-model").select("year", *TERCILES), [[1, 0.3, 0.3, 0.4]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.filter(system="a"), "several systems"),
        (tv.multi_model, "already"),
        (lambda table: table.with_columns(pl.col("obs") + (pl.col("system") == "a")), "different values of 'obs'"),
        (lambda table: table.with_columns(pl.col(TERCILES) * (1 + 99 * (pl.col("system") == "a"))), "in percent"),
    ],
)
def test_bad_input_is_explained(systems, change, message):
    with pytest.raises(tv.TablevalError, match=message):
        tv.multi_model(change(systems))
