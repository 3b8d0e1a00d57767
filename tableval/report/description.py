"""What was forecast beside what happened, with no claim about skill. It stands in place of a verdict for one season."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import plotnine as p9
import polars as pl

from tableval.core.language import Text
from tableval.core.log import collecting
from tableval.diagnostics import tendency_table
from tableval.model.columns import TIME_OF_YEAR, column
from tableval.plots.labels import capital
from tableval.plots.style import FAINT_LINE, GUIDE_LINE, SERIES_COLOURS, theme_tableval
from tableval.report.all_leads import AllLeads
from tableval.report.cases import Cases
from tableval.report.faults import say_bias
from tableval.report.findings import Findings, score_places
from tableval.report.forecasts import Forecasts, groups_of, in_order, is_row_of, joined, picked, rows_of
from tableval.report.language import Row, say, sentences, shown_as
from tableval.report.measures import Measure
from tableval.report.page import Cell, Figure, Section, Table, Verdict, download, points_of
from tableval.scores import evaluate

_NOTICEABLE_LEAN = 0.045  # five points, as the page rounds them
_FEWEST_PAST_YEARS = 5
_YEAR = "year of the case"


def score_outcomes(cases: Cases, forecasts: Forecasts) -> pl.DataFrame:
    """For each system, the scores that mean something for a single season."""
    arguments = forecasts.arguments(cases.systems)
    if forecasts.kind == "category":
        # Local frequencies cannot serve as odds, since those of one season are its outcomes.
        return evaluate(scores=["rpss", "hs", "air"], clim=None if cases.is_local else cases.clim, **arguments)
    return evaluate(scores=["brier"] if forecasts.kind == "event" else ["mae", "bias"], **arguments)


def say_outcome(cases: Cases, forecasts: Forecasts) -> str:
    """Of one system: which way it leaned, and what happened."""
    if forecasts.kind == "ensemble":
        return say_bias(evaluate(scores="bias", **forecasts.arguments())["bias"].item(), cases)
    shares = tendency_table(**forecasts.arguments()).rows(named=True)
    if forecasts.kind == "event":
        text = Text("The event was given {mean_probability:percent}, and it did not happen.")
        if forecasts.n_cases > 1:
            text = Text(
                "The event was given {mean_probability:percent} on average, and happened in "
                "{observed_frequency:percent} of the cases."
            )
        elif shares[0]["observed_frequency"]:
            text = Text("The event was given {mean_probability:percent}, and it happened.")
        return say(text, **shares[0])

    commonest = max(shares, key=lambda row: row["observed_frequency"])
    if forecasts.n_cases == 1:
        given = [say(Text("{mean_probability:percent} to {category:category}"), **row) for row in shares]
        text = Text("The forecast gave {given:listing}. The outcome was {seen:category}.")
        return say(text, given=given, seen=commonest["category"])
    usual = forecasts.scored.climatology(None if cases.is_local else cases.clim)
    lean = (shares[-1]["mean_probability"] - usual[-1]) - (shares[0]["mean_probability"] - usual[0])
    text = Text(
        "The forecast leaned towards {category:category} ({given:percent}, against {other:percent} for the opposite), "
        "and that happened in {share:percent} of the {cases}."
    )
    outcome, opposite = (shares[-1], shares[0]) if lean > 0 else (shares[0], shares[-1])
    if abs(lean) < _NOTICEABLE_LEAN:
        text = Text(
            "Overall the forecast leaned neither way, and {category:category} happened in {share:percent} of the "
            "{cases}."
        )
        outcome = commonest
    return say(
        text,
        category=outcome["category"],
        share=outcome["observed_frequency"],
        given=outcome["mean_probability"],
        other=opposite["mean_probability"],
        cases=_count(cases, forecasts),
    )


def _count(cases: Cases, forecasts: Forecasts) -> str:
    """The cases, as places if there is one at each."""
    is_one_map = cases.places and forecasts.labels.n_unique(cases.places) == forecasts.n_cases
    places = "stations" if "station" in cases.places else "places"
    return shown_as(places if is_one_map else "cases", forecasts.n_cases)


def say_hits(cases: Cases, forecasts: Forecasts) -> str:
    if forecasts.kind != "category" or forecasts.n_cases == 1:
        return ""
    shares = tendency_table(**forecasts.arguments()).rows(named=True)
    text = Text(
        "The outcome was {seen:listing} of the cases. The category forecast as most likely was the one observed in "
        "{hits:percent} of them, where guessing would give {chance:percent}."
    )
    seen = [say(Text("{category:category} in {observed_frequency:percent}"), **row) for row in shares]
    return say(text, seen=seen, hits=score_outcomes(cases, forecasts)["hs_max"][0], chance=1 / len(shares))


@dataclass(frozen=True)
class Expectation:
    """What the hindcast led one to expect of the first score, for the same periods and leads."""

    by: list[str]  # the systems and leads
    yearly: pl.DataFrame  # the `estimate` of each year
    usual: pl.DataFrame  # `overall`, and the range `lower` to `upper` of eight years in ten

    @classmethod
    def of(cls, findings: Findings) -> "Expectation | None":
        with collecting():  # the cautions are those of the forecast
            past = findings.all_leads.past()
            if past is None or past.nearest.occasions is None or past.nearest.main.n_years < _FEWEST_PAST_YEARS:
                return None
            by, yearly, overall = [*findings.cases.systems, *findings.all_leads.leads], [], []

            def score(part: Cases) -> None:
                part = _in_same_periods(part, findings.primary, findings.all_leads)
                if findings.primary.forecasts(part).n_cases:
                    yearly.append(score_places(findings.primary, part, [*by, _YEAR]))
                    overall.append(score_places(findings.primary, part, by).select(*by, overall="estimate"))

            past.for_each_lead(score)
        if not yearly:
            return None
        years = pl.concat(yearly).rename({_YEAR: "year"}).drop_nulls("estimate")
        ends = (
            pl.col("estimate").quantile(0.1, "linear").alias("lower"),
            pl.col("estimate").quantile(0.9, "linear").alias("upper"),
        )
        ranges = years.group_by(by).agg(ends) if by else years.select(ends)
        return cls(by, years, joined(pl.concat(overall), ranges, by))

    def say(self, group: Row, score: float | None) -> str:
        usual, years = rows_of(self.usual, group), rows_of(self.yearly, group)["year"].sort().to_list()
        if usual.is_empty() or not years or score is None:
            return ""
        row = usual.row(0, named=True)
        text = Text(
            "The hindcast of {years:span} scored {overall:number}, and eight of its years in ten scored from "
            "{row:interval}."
        )
        standing = Text("This forecast's {score:number} lies within that range.")
        if not row["lower"] <= score <= row["upper"]:
            above = Text("This forecast's {score:number} lies above that range, as one year in ten does.")
            below = Text("This forecast's {score:number} lies below that range, as one year in ten does.")
            standing = above if score > row["upper"] else below
        return sentences(text, standing, years=years, overall=row["overall"], row=row, score=score)


def _in_same_periods(past: Cases, measure: Measure, current: AllLeads) -> Cases:
    """With the year of each case. Times of year that the forecast lacks would only blur the comparison."""
    forecasts, occasions = getattr(past, measure.source), past.occasions
    assert occasions is not None
    year = column(occasions.column).dt.year() if occasions.from_dates else column(occasions.column)
    table, others = forecasts.table.with_columns(year.alias(_YEAR)), forecasts.others
    if (periods := past.present(TIME_OF_YEAR)) and not past.is_dated:
        table = table.filter(is_row_of(groups_of(current.cells, periods), table))
    others = None if others is None else others.with_columns(year.alias(_YEAR))
    return replace(past, **{measure.source: replace(forecasts, table=table, others=others)})


def describe(
    findings: Findings, system: Row, expectation: Expectation | None, zones: Sequence[tuple[Text, str]]
) -> Verdict:
    """It leads with the lean and the score. `zones` are the points that an outlook by zones adds."""
    cases, primary, all_leads = findings.cases, findings.primary, findings.all_leads
    forecasts, score = cases.main.only(system), findings.scores_of(system)[primary.key]["estimate"]
    nearest = {**system, **all_leads.shortest_lead(system)}
    cell = rows_of(all_leads.cells, nearest).row(0, named=True)
    named = [*all_leads.periods, *all_leads.leads] if all_leads.has_one_start else all_leads.leads
    scored = Text("{name} was {estimate:number}, where climatology scores 0.")
    scored = Text("{name} was {estimate:number}.") if primary.no_skill is None else scored
    opening = sentences(
        capital(say(scored, name=primary.in_a_sentence, estimate=score)),
        bool(all_leads.leads) and say(Text("This is for {lead}."), lead=cases.name(cell, named)),
        Text("Do not judge the forecasts on so short a record."),
    )
    caution = Text(
        "This record is too short to tell how good the forecasts are, because neighbouring places share their weather. "
        "A good forecast can miss, and a poor one can hit."
    )
    points = [
        (Text("The hindcast"), expectation.say(nearest, score) if expectation else ""),
        (Text("What happened"), say_hits(cases, forecasts)),
        *zones,
        (Text("No verdict"), say(caution)),
    ]
    headline = say_outcome(cases, forecasts)
    if findings.units_differ and forecasts.kind == "ensemble":
        headline, opening = (
            say(Text("These data cannot tell whether the forecasts have skill.")),
            sentences(primary.caveat),
        )
    verdict = Verdict(cases.name(system, cases.systems), None, headline, opening, points_of(points))
    if expectation and score is not None and (years := rows_of(expectation.yearly, nearest)).height:
        draw = partial(_draw_years, years, cases.scored_years(system), score)
        reading = say(Text("Each grey bar is one year of the hindcast. The blue line is this forecast."))
        verdict.figures.append(Figure(cases.titled(primary.title, nearest), draw, reading, download("hindcast", years)))
    return verdict


def _draw_years(yearly: pl.DataFrame, years: list[int], score: float) -> p9.ggplot:
    label = f"{shown_as('span', years)}: {shown_as('number', score)}"
    layers: list[Any] = [
        p9.geom_col(fill=FAINT_LINE),
        p9.geom_hline(yintercept=0, color=GUIDE_LINE),
        p9.geom_hline(
            p9.aes(yintercept="score", color="label"),
            pl.DataFrame({"score": score, "label": label}).to_pandas(),
            size=1.2,
        ),
        p9.scale_color_manual(values=SERIES_COLOURS[:1]),
        p9.scale_x_continuous(labels=lambda breaks: [f"{year:.0f}" if year % 1 == 0 else "" for year in breaks]),
        p9.labs(x="", y="", color=""),
        theme_tableval((5.4, 3.0)),
        p9.theme(legend_position="top"),
    ]
    return p9.ggplot(yearly.select("year", "estimate").to_pandas(), p9.aes("year", "estimate")) + layers


def expectation_section(findings: Findings, expectation: Expectation) -> Section | None:
    """Each lead's score beside the hindcast's."""
    cases, by_lead = findings.cases, findings.by_lead
    if by_lead is None:
        return None
    scores = by_lead.first_scores({}).select(*cases.systems, *by_lead.by, "estimate")
    table = joined(scores, expectation.usual, expectation.by)
    leads, others = (
        findings.all_leads.leads,
        [name for name in scores.columns[:-1] if name not in findings.all_leads.leads],
    )
    rows = [
        [
            Cell(capital(cases.name(picked(row, leads), leads)), cases.name(row, others)),
            *(Cell(shown_as("number", row[name])) for name in ("estimate", "overall")),
            Cell(shown_as("interval", row)),
        ]
        for row in in_order(table, [*leads, *others])
    ]
    header = Text("Lead time"), Text("This forecast"), Text("Hindcast"), Text("Eight years in ten")
    tables = [Table(findings.primary.title, [*map(say, header)], rows, download("beside the hindcast", table))]
    return Section("leads", say(Text("Scores by lead")), tables=tables)
