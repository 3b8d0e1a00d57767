"""Worked examples from the literature."""

import polars as pl
import pytest

import tableval as tv

NINO3 = {"categories": ["L", "N", "E"]}


def test_wmo_example():
    found = tv.evaluate(tv.datasets.wmo_example(), ["rocs", "diss", "hs", "igs", "eir", "air", "mbs", "rpss"])
    expected = {"rocs_below": 1, "rocs_normal": 0.5, "rocs_above": 0.791667, "diss": 0.875, "igs": 1.368408}
    expected |= {"eir": 0.161956, "air": 0.175, "mbs": 0.141875, "rpss": 0.215, "n": 8}
    assert found.select(*expected).row(0, named=True) == pytest.approx(expected, abs=5e-7)
    assert found.select("hs_max", "hs_mid", "hs_min").row(0) == pytest.approx((0.42, 0.54, 0.04), abs=5e-3)
    assert tv.profit_table(tv.datasets.wmo_example())["accumulated"][-1] == pytest.approx(2.322890, abs=5e-7)


@pytest.mark.parametrize(
    ("category", "hits", "false_alarms"),
    [
        ("E", [2, 3, 3, 4, 4, 5], [0, 0, 0, 3, 5, 15]),
        ("N", [0, 1, 1, 2, 5, 10], [0, 0, 0, 3, 5, 10]),
        ("L", [0, 2, 5, 5, 5, 5], [2, 6, 10, 11, 13, 15]),
    ],
)
def test_nino3_rates_are_those_of_coelhos_table(category, hits, false_alarms):
    table = tv.roc_table(tv.datasets.nino3(), at=[1, 0.8, 0.6, 0.4, 0.2, 0], **NINO3).filter(category=category)
    assert table["hit_rate"].to_list() == pytest.approx([count / hits[-1] for count in hits])
    assert table["false_alarm_rate"].to_list() == pytest.approx([count / false_alarms[-1] for count in false_alarms])


def test_nino3_areas():
    found = tv.evaluate(tv.datasets.nino3(), ["rocs", "diss"], **NINO3).row(0, named=True)
    assert found == pytest.approx(
        {"rocs_L": 0.573333, "rocs_N": 0.49, "rocs_E": 0.846667, "diss": 0.696, "n": 20}, abs=5e-7
    )


def test_coelhos_six_forecasts():
    df = pl.DataFrame({"p": [0.7, 0.6, 0.2, 0.8, 0.9, 0.3], "o": [0, 1, 1, 0, 0, 0]})
    found = tv.evaluate(df, ["brier", "abs_score", "log_score"], f="p", o="o").row(0)
    assert found == pytest.approx((0.471667, 0.65, 1.265489, 6), abs=5e-7)


def test_finleys_tornadoes():
    table = tv.contingency_table(tv.datasets.finley())
    assert table.select("hits", "false_alarms", "misses", "correct_negatives").row(0) == (28, 72, 23, 2680)
    assert table.select("accuracy", "far", "csi", "peirce").row(0) == pytest.approx(
        (0.96611, 0.72, 0.22764, 0.52286), abs=5e-6
    )
    assert table.select("heidke", "ets").row(0) == pytest.approx((0.355325, 0.216046), abs=5e-7)
