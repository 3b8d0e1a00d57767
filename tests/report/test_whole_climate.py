"""A report on some of a job's cases keeps the climate of all. The data are synthetic."""

import numpy as np
import polars as pl
import pytest
from report.cases import all_leads_of

import tableval as tv

YEARS, CHOSEN = range(1996, 2020), [2017, 2018, 2019]
RNG = np.random.default_rng(4)
TRUTH = RNG.gamma(6, 20, (len(YEARS), 2)) + 60 * np.isin(YEARS, CHOSEN)[:, None]
MEMBERS = 40 + 0.7 * TRUTH[..., None] + RNG.normal(0, 25, (*TRUTH.shape, 5))
PAIRS = pl.DataFrame(
    [(YEARS[y], "ab"[s], "OND", m, value, TRUTH[y, s]) for (y, s, m), value in np.ndenumerate(MEMBERS)],
    ["year", "station", "season", "member", "pred", "obs"],
    orient="row",
)
FORECAST, OBSERVED = PAIRS.drop("obs"), PAIRS.drop("member", "pred").unique(maintain_order=True)
IS_CHOSEN = pl.col("year").is_in(CHOSEN)


def skill_of_corrected_means(climate_of):
    """`climate_of` gives the positions of the years that make a year's climate."""
    errors = np.zeros(2)
    for year in map(YEARS.index, CHOSEN):
        means, past = MEMBERS.mean(axis=2), climate_of(year)
        corrected = means[year] - (means[past] - TRUTH[past]).mean(axis=0)
        errors += ((corrected - TRUTH[year]) ** 2).sum(), ((TRUTH[past].mean(axis=0) - TRUTH[year]) ** 2).sum()
    return 1 - errors[0] / errors[1]


ALL_OTHERS = skill_of_corrected_means(lambda year: np.delete(np.arange(len(YEARS)), year))
HINDCAST_ALONE = skill_of_corrected_means(lambda year: np.arange(len(YEARS) - len(CHOSEN)))


@pytest.mark.parametrize(
    ("forecast", "observed", "steps", "expected"),
    [
        (FORECAST, OBSERVED, {"select": {"year": CHOSEN}}, ALL_OTHERS),
        (PAIRS, None, {"select": IS_CHOSEN}, ALL_OTHERS),
        (FORECAST.filter(IS_CHOSEN), OBSERVED, {"hindcast": FORECAST.remove(IS_CHOSEN)}, HINDCAST_ALONE),
    ],
    ids=["a job", "a table", "a hindcast"],
)
def test_bias_and_reference_come_from_the_whole_climate(forecast, observed, steps, expected):
    cases = all_leads_of(forecast, observed, aligning=steps).nearest
    assert set(cases.main.table["year"]) == set(CHOSEN) and cases.categories == ["below", "normal", "above"]
    assert tv.mses(**cases.corrected.arguments())["mses", "n"].rows() == [pytest.approx((expected, 6))]


def test_quintiles_are_found():
    assert all_leads_of(FORECAST, OBSERVED, aligning={"n_categories": 5}).nearest.categories[-1] == "p_5"


def yearly_rpss(job):
    return dict(tv.rpss(job, by="year")["year", "rpss"].rows())


def test_a_real_time_season_is_described_beside_its_hindcast(sketch):
    now, past = FORECAST.filter(year=2019), FORECAST.remove(IS_CHOSEN)
    page, job = sketch(now, OBSERVED, hindcast=past), tv.align(now, OBSERVED, hindcast=past, lazy=True)
    assert page.score("rpss")["estimate"] == pytest.approx(yearly_rpss(job)[2019])
    assert dict(page.csv("hindcast")["year", "estimate"].rows()) == pytest.approx(yearly_rpss(tv.align(past, OBSERVED)))
    assert "The hindcast of 1996-2016 scored" in page.text("verdict")
    assert "than climatology" not in page.text("verdict") and 'class="chip' not in page.source and page.warnings == []


def test_one_selected_year_is_held_against_the_others(sketch):
    page, expected = sketch(FORECAST, OBSERVED, select={"year": 2017}), yearly_rpss(tv.align(FORECAST, OBSERVED))
    assert page.score("rpss")["estimate"] == pytest.approx(expected.pop(2017))
    assert dict(page.csv("hindcast")["year", "estimate"].rows()) == pytest.approx(expected)


def test_labels_make_groups(sketch):
    phases = pl.DataFrame({"year": YEARS, "phase": ["odd" if year % 2 else "even" for year in YEARS]})
    expected = tv.rpss(tv.align(FORECAST, OBSERVED, lazy=True).join(phases), by="phase")["rpss"]
    scores = sketch(FORECAST, OBSERVED, labels=phases, by="phase").csv("scores_by_phase").filter(score="rpss")
    assert scores.sort("phase")["estimate"].to_list() == pytest.approx(expected.to_list())


@pytest.mark.parametrize("is_apart", [True, False], ids=["with hindcast=", "in one table"])
def test_a_forecast_without_observations_is_the_outlook(sketch, is_apart):
    now, past, observed = FORECAST.filter(year=2019), FORECAST.remove(year=2019), OBSERVED.remove(year=2019)
    page = sketch(now, observed, hindcast=past) if is_apart else sketch(FORECAST, observed)
    expected = tv.outlook(now, observed, hindcast=past)
    assert page.csv("outlook")["above"].to_list() == pytest.approx(expected["above"].to_list())
    assert page.text("latest") is None and "Over 23 years" in page.text("verdict")


def test_dry_places_are_left_out_where_the_units_say_rain(sketch):
    scale = pl.when(station=pl.lit("a")).then(0.1).otherwise(1)
    sides = FORECAST.with_columns(pl.col("pred") * scale), OBSERVED.with_columns(pl.col("obs") * scale)
    options = [{"observed_units": "mm"}, {"observed_units": "mm", "min_rain": 0}, {}]
    assert [sketch(*sides, by=[], **each).score("rpss")["n"] for each in options] == [24, 48, 48]
