"""A report on some of a job's cases keeps the climate of all. The data are synthetic."""

import numpy as np
import polars as pl
import pytest

import tableval as tv
from tableval.engine.options import Options
from tableval.report.cases.all_leads import read_all_leads
from tableval.report.request import Request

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
    request = Request(forecast, observed, "report.html", aligning=steps)
    cases = read_all_leads(request.recipe.run().job, request, Options()).nearest
    assert set(cases.main.table["year"]) == set(CHOSEN) and cases.categories == ["below", "normal", "above"]
    assert tv.mses(**cases.corrected.arguments())["mses", "n"].rows() == [pytest.approx((expected, 6))]


def test_quintiles_are_found():
    request = Request(FORECAST, OBSERVED, "report.html", aligning={"n_categories": 5})
    assert read_all_leads(request.recipe.run().job, request, Options()).nearest.categories[-1] == "p_5"


@pytest.mark.filterwarnings("ignore::tableval.TablevalWarning")
def test_the_page_of_a_forecast_with_its_hindcast(tmp_path):
    now, past = FORECAST.filter(year=2019), FORECAST.remove(IS_CHOSEN)
    page = tv.write_report(now, OBSERVED, tmp_path / "now.html", hindcast=past, n_resamples=200).read_text("utf-8")
    assert "The hindcast of 1996-2016 gives the climate, and only the forecasts of 2019 are scored." in page
