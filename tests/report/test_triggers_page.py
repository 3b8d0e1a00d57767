import html

import numpy as np
import polars as pl

import tableval as tv

RANKS = np.arange(30.0) * 7 % 30  # in an order that has no trend
YEARS = pl.DataFrame({"year": range(1991, 2021), "pred": 100 + 10 * RANKS, "obs": RANKS})
PERFECT = YEARS.select("year", probability=1 - pl.col("obs") / 30, event=pl.col("obs") < 6)


def page(tmp_path, table, **options):
    return html.unescape(tv.write_triggers(table, tmp_path / "page.html", **options).read_text(encoding="utf-8"))


def test_amounts_have_their_units_and_their_own_event(tmp_path):
    job = tv.align(YEARS.drop("obs"), YEARS.drop("pred"), percentile=40, forecast_units="mm", lazy=True)
    for table in (job, YEARS.with_columns(pred_units=pl.lit("mm"))):
        text = page(tmp_path, table, f="pred", alarm="low", threshold=5.5)
        assert "Act when the forecast gives 150 mm or less." in text
        assert "observed value is below 5.5." in text and "lowest 40%" not in text


def test_how_often_it_acts_is_for_left_out_years_first(tmp_path):
    # Without the sixth year the trigger stops at the fifth: 31 / 5 against 31 / 6.
    assert "about once in 6.2 years (on paper, once in 5.2)." in page(tmp_path, PERFECT)


def test_too_few_shuffles_are_not_called_luck(tmp_path):
    useless = (PERFECT.with_columns(probability=0.2, region=pl.lit(f"R{number}")) for number in range(9))
    table = pl.concat([PERFECT.with_columns(region=pl.lit("Good")), *useless])
    text = page(tmp_path, table, n_resamples=50)
    assert "Luck is not yet ruled out" in text and "in 0 of 50 tries" in text
    assert "may have been missed" in text and "n_resamples=100." in text
    text = page(tmp_path, table, n_resamples=100)
    assert "worth having in 1 of the 10 areas" in text and "may have been missed" not in text


def test_the_earliest_forecast_of_any_system_is_featured(tmp_path):
    stages = [PERFECT.with_columns(system=pl.lit(name), lead_time=lead) for name, lead in (("a", 3), ("b", 1))]
    assert "<h4>Worth having <small>a, lead 3" in page(tmp_path, pl.concat(stages), by=["system", "lead_time"])


def test_a_trigger_that_never_acts_has_no_figures_in_the_overview(tmp_path):
    useless = PERFECT.with_columns(probability=1 - pl.col("probability"), region=pl.lit("Useless"))
    text = page(tmp_path, pl.concat([PERFECT.with_columns(region=pl.lit("Good")), useless]))
    assert "never <small></small></td><td>–</td><td>–</td>" in text


def test_seasons_without_a_map_are_counted(tmp_path, monkeypatch):
    monkeypatch.setattr("tableval.report.triggers.writing._MOST_MAPS", 1)
    text = page(tmp_path, pl.concat(PERFECT.with_columns(country=pl.lit("Kenya"), month=one) for one in (1, 2, 3)))
    assert text.count("<img") == 1 and "Another 2 seasons have no map." in text


def test_the_expected_shares_come_first(tmp_path):
    rng = np.random.default_rng(0)
    noisy = [
        PERFECT.with_columns(pred=pl.Series(rng.normal(size=30)) + 2.5 * pl.col("event"), region=one)
        for one in range(12)
    ]
    table = pl.concat(noisy)
    text, first = page(tmp_path, table, f="pred"), tv.choose_trigger(table, f="pred").row(0, named=True)
    assert text.index("In years to come, expect about") < text.index("these triggers would have caught")
    assert first["expected_pod"] != first["cv_pod"]
    pod, far = (f"{first[name]:.0%}" for name in ("expected_pod", "expected_far"))
    assert f"Expect it to catch about {pod} of the bad years, and about {far} of its actions" in text
    assert f"<td>{pod} ({first['cv_hits']} of 6)</td><td>{far} (" in text


def test_a_trend_alone_is_not_worth_having(tmp_path):
    text = page(tmp_path, PERFECT.with_columns(year=pl.col("probability").rank("ordinal") + 1990))
    assert "No trigger is shown to be worth having." in text and "<h4>Only a trend" in text
    assert "Expect it to catch" not in text
    assert "a trend over the years is all that the forecast is shown to know" in text
    assert "Only a trend" not in page(tmp_path, PERFECT)
