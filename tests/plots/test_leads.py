"""Leads are named with their units, and stand in the order of their numbers."""

from datetime import date

import polars as pl
import pytest
from plots.drawn import Drawn

import tableval as tv
from tableval.plots.labels import describe, lead_unit, name_lead, order_groups

DAYS = [date(2020, 1, 1), date(2020, 1, 2)]
WEEKS = pl.DataFrame({"days": ["15-21", "8-14", "1-7"], "lead_time": [14, 7, 0], "month": 1, "rpss": [0.1, 0.2, 0.3]})


@pytest.mark.parametrize(
    ("keys", "unit"),
    [
        ({"lead_time": [0, 1], "season": "OND"}, "months"),
        ({"lead_time": [0, 7], "date": DAYS}, "days"),
        ({"lead_time": [24, 48], "date": DAYS}, None),
        ({"lead_time": [1, 2], "date": [date(2020, 1, 1), date(2020, 2, 1)]}, None),
        ({"lead_time": [1, 40], "month": 1}, None),
        ({"lead_time": [0, 1]}, None),
    ],
)
def test_a_unit_is_named_only_where_the_table_settles_it(keys, unit):
    assert lead_unit(pl.DataFrame(keys)) == unit


@pytest.mark.parametrize(
    ("language", "words"),
    [
        ("en", ["days 15-21", "1 month ahead", "2 days ahead"]),
        ("fr", ["jours 15-21", "1 mois à l'avance", "2 jours à l'avance"]),
        ("es", ["días 15-21", "1 mes de antelación", "2 días de antelación"]),
        ("pt", ["dias 15-21", "1 mês de antecedência", "2 dias de antecedência"]),
    ],
)
def test_leads_in_each_language(language, words):
    with tv.in_language(language):
        weeks = describe({"lead_time": 14, "days": "15-21"})
        assert [weeks, name_lead({"lead_time": 1}, "months"), name_lead({"lead_time": 2}, "days")] == words


def test_a_diagram_takes_the_unit_from_the_forecasts():
    forecasts = pl.concat(tv.datasets.wmo_example().with_columns(month=10, lead_time=lead) for lead in (2, 1))
    assert Drawn(tv.tendency_diag(forecasts, by="lead_time")).strips == ["1 month ahead", "2 months ahead"]


def test_weeks_are_in_order_on_every_axis():
    in_order = ["1-7", "8-14", "15-21"]
    heatmap, points, card = (
        Drawn(tv.plot_heatmap(WEEKS, "rpss")),
        Drawn(tv.plot_scores(WEEKS)),
        Drawn(tv.scorecard(WEEKS)),
    )
    assert heatmap.ticks("y") == points.ticks("x") == in_order
    assert card.ticks("y") == [f"days {days}" for days in in_order]
    for drawn in (heatmap, points, card):
        assert len(drawn.panels) == 1 and not any("_" in text for text in drawn.texts)


def test_january_of_a_given_year_comes_before_its_december():
    table = pl.DataFrame({"year": 2020, "month": [12, 1]})
    assert order_groups(table, ["month"])[1] == [{"month": 1}, {"month": 12}]
    assert order_groups(table.drop("year"), ["month"])[1] == [{"month": 12}, {"month": 1}]


def test_observations_have_no_lead():
    observed = pl.DataFrame({"lon": [30, 31], "lat": 0, "year": 2020, "month": 11, "terc_cat": [-1, 1]})
    paired = observed.join(pl.DataFrame({"lead_time": [1, 2], "system": "A"}), how="cross")
    for table in (paired, paired.filter(lead_time=1)):
        assert tv.tercile_plot(table).labels.subtitle == "November 2020"
    assert "1 month ahead" in tv.tercile_plot(paired.filter(lead_time=1), by="lead_time").labels.subtitle
