"""Identities between the tables of warnings and of value. Their twins run with those of all other tables."""

import numpy as np
import pytest
from twins.samples import TEXTURES, category_sample

import tableval as tv


@pytest.fixture(scope="module")
def df():
    return category_sample("shuffled gappy weighted").df


def test_the_area_is_that_under_the_curve():
    for curve in tv.roc_table(category_sample(TEXTURES[-1]).df, weights="w").partition_by("category"):
        assert np.trapezoid(curve["hit_rate"], curve["false_alarm_rate"]) == pytest.approx(curve["area"][0])


def test_potential_value_at_the_base_rate_is_the_best_peirce_score(df):
    rate = tv.tendency_table(df)["observed_frequency"][0]
    curve = tv.roc_table(df).filter(category="below")
    found = tv.value_table(df, cost_loss=rate)["potential_value"][0]
    assert found == pytest.approx((curve["hit_rate"] - curve["false_alarm_rate"]).max())


def test_nobody_can_gain_at_the_ends_of_the_cost_loss_range(df):
    assert tv.value_table(df, cost_loss=[0, 1]).select("value", "potential_value").rows() == [(None, None)] * 6
