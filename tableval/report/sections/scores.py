"""The sections made of tables of scores."""

from functools import partial

import polars as pl

from tableval.core.language import Text
from tableval.inference.draws import ENOUGH_OCCASIONS
from tableval.plots.labels import order_groups
from tableval.plots.scorecards.cards import scorecard
from tableval.report.analysis.findings import Breakdown, Findings
from tableval.report.analysis.hindcast import Row, rows_of
from tableval.report.analysis.judging import BETTER, SHORT, UNCLEAR, WORSE, strict_level
from tableval.report.analysis.verdicts import rank_systems
from tableval.report.page import MOST_ROWS, Cell, Figure, Section, Table, download
from tableval.report.sections.language import ReportLanguage, capital
from tableval.report.sections.score_names import score_explanation, score_title
from tableval.schema.columns import column

_READINGS = {
    BETTER: Text("Skill shown"),
    WORSE: Text("Worse than no skill"),
    UNCLEAR: Text("Skill not shown"),
    SHORT: Text("Too short to tell"),
}
# English has one form of these for one system and for several; other languages have two.
_STANDINGS = {
    BETTER: Text("{systems:listing} did better than {baseline}.", "{systems:listing} did better than {baseline}."),
    WORSE: Text("{systems:listing} did worse than {baseline}.", "{systems:listing} did worse than {baseline}."),
    UNCLEAR: Text(
        "{systems:listing} did not clearly differ from {baseline}.",
        "{systems:listing} did not clearly differ from {baseline}.",
    ),
    SHORT: Text(
        "{systems:listing} had too few {years} in common with {baseline} to tell.",
        "{systems:listing} had too few {years} in common with {baseline} to tell.",
    ),
}
_MOST_SCORECARD_ROWS = 24


def _score_cell(row: Row | None, language: ReportLanguage) -> Cell:
    if row is None or row["estimate"] is None:
        return Cell("–")
    return Cell(language.number(row["estimate"], 3), language.interval(row, 3))


def _reading_cell(row: Row | None, language: ReportLanguage) -> Cell:
    judgement = row["judgement"] if row else None
    return Cell(language.say(_READINGS[judgement]) if judgement else "", judgement=judgement)


def _by_score(rows: pl.DataFrame) -> dict[str, Row]:
    return {row["score"]: row for row in rows.iter_rows(named=True)}


def headline_section(findings: Findings, language: ReportLanguage) -> Section:
    hindcast, tables, say = findings.hindcast, [], language.say
    header = [say(Text("Score")), say(Text("Value")), say(Text("Reading"))]
    for system in findings.featured:
        own, name = rows_of(findings.headline, system), language.label(system, hindcast.systems)
        scores = _by_score(own)
        rows = [
            [
                Cell(score_title(each, language), score_explanation(each, language)),
                _score_cell(scores.get(each.key), language),
                _reading_cell(scores.get(each.key), language),
            ]
            for each in findings.measures
        ]
        tables.append(Table(name, header, rows, download(f"headline {name}", own)))
    years, places = language.years(hindcast), [say(Text("places"))] if hindcast.varying(hindcast.places) else []
    text = [
        say(
            Text("These scores take all {pooled:listing} together."),
            pooled=[*places, *language.seasons(hindcast), years],
        )
    ]
    if hindcast.systems:
        text[0] += " " + say(
            Text("Each {kind} is scored apart, on its own cases."), kind=language.columns(hindcast.systems)
        )
    if findings.headline["lower"].count():
        meaning = Text(
            "Below each value is its {level:level} interval: the range in which the score could well lie with other "
            "{years}. Skill is shown only where all of that range is better than no skill."
        )
        text.append(say(meaning, level=hindcast.request.level, years=years))
        if not findings.is_long:
            enough = language.years(hindcast, ENOUGH_OCCASIONS)
            text[-1] += " " + say(Text("With fewer than {enough} the intervals are rough."), enough=enough)
    return Section("scores", say(Text("Headline scores")), text, tables)


def _breakdown_table(findings: Findings, breakdown: Breakdown, caption: str, language: ReportLanguage) -> Table:
    names, say = [*breakdown.by, *findings.hindcast.systems], language.say
    group, groups = order_groups(breakdown.rows, names)
    rows, is_judged = [], findings.is_long and breakdown.rows["judgement"].count() > 0
    for index, values in enumerate(groups[: MOST_ROWS + 1]):
        scores = _by_score(breakdown.rows.filter(group == index))
        first = scores.get(breakdown.measures[0].key)
        cells = [_score_cell(scores.get(each.key), language) for each in breakdown.measures]
        name = Cell(language.label(values, names[:1]), language.label(values, names[1:]))
        rows.append(
            [name, *[_reading_cell(first, language)] * is_judged, *cells, Cell(f"{first['n'] if first else 0:,}")]
        )
    header = [capital(language.columns(names).replace("_", " ")), *[say(Text("Reading"))] * is_judged]
    header += [*(score_title(each, language) for each in breakdown.measures), say(Text("Cases"))]
    note = say(Text("There is {count:,} row in all.", "There are {count:,} rows in all."), count=len(groups))
    saved = download(f"scores by {' '.join(breakdown.by or names)}", breakdown.rows)
    return Table(caption, header, rows, saved, note if len(groups) > MOST_ROWS else "", 1 + is_judged)


def groups_section(findings: Findings, language: ReportLanguage) -> Section | None:
    if not findings.breakdowns:
        return None
    kinds, say = [language.columns(breakdown.by) for breakdown in findings.breakdowns], language.say
    tables = [
        _breakdown_table(findings, breakdown, say(Text("By {kind}"), kind=kind) if len(kinds) > 1 else "", language)
        for kind, breakdown in zip(kinds, findings.breakdowns, strict=True)
    ]
    long = Text(
        "The reading rests on the first score. Among many groups a few will look good by luck, so an interval that "
        "only just clears no skill is not counted. The same holds for groups that look bad."
    )
    text = long if findings.is_long else Text("The record is too short to tell whether these groups really differ.")
    return Section("groups", say(Text("Scores by {kinds:listing}"), kinds=kinds), [say(text)], tables)


def checks_table(findings: Findings, language: ReportLanguage) -> list[Table]:
    """The numbers behind the verdict's sentences on confidence and lean."""
    if findings.checks is None:
        return []
    hindcast, rows, say = findings.hindcast, [], language.say
    for system in findings.featured:
        for (category,), own in rows_of(findings.checks, system).group_by("category", maintain_order=True):
            scores = _by_score(own)
            lean, name = (
                scores["lean"],
                Cell(capital(language.category(category)), language.label(system, hindcast.systems)),
            )
            shares = [Cell(language.percent(lean[share])) for share in ("mean_probability", "observed_frequency")]
            ends = "" if lean["lower"] is None else say(Text("{lower:percent} to {upper:percent}"), **lean)
            rows.append(
                [name, *shares, Cell(language.percent(lean["estimate"]), ends), _score_cell(scores["src"], language)]
            )
    notes = [
        Text("The lean is the mean probability minus the frequency, ideally 0. A slope below 1 is over-confidence.")
    ]
    if hindcast.is_counted:
        notes.append(Text("The slope is the fair one, which allows for the number of members."))
    if hindcast.has_terciles:
        notes.append(Text("Observed terciles are seldom exact thirds, and a lean that this explains is not counted."))
    if hindcast.categories:
        notes.append(Text("The intervals are widened to {level:percent}, as several categories are tested."))
    note = " ".join(say(text, level=strict_level(hindcast)) for text in notes)
    header = (
        Text("Outcome"),
        Text("Mean probability"),
        Text("Observed frequency"),
        Text("Lean"),
        Text("Reliability slope"),
    )
    saved = download("confidence_and_lean", findings.checks)
    return [Table(say(Text("Confidence and lean")), [say(text) for text in header], rows, saved, note)]


def word_ranking(findings: Findings, language: ReportLanguage) -> str:
    """Which systems beat the baseline in the score that decides the verdict."""
    if findings.comparison is None:
        return ""
    between, *others = findings.hindcast.systems
    baseline, years = (
        language.label({between: findings.comparison.baseline}, [between]),
        language.years(findings.hindcast),
    )

    def name(row: Row) -> str:
        return language.label(row, [between]) + (f" ({language.label(row, others)})" if others else "")

    sentences = [
        language.say(_STANDINGS[judgement], systems=map(name, rows), count=len(rows), baseline=baseline, years=years)
        for judgement, rows in rank_systems(findings).items()
        if rows
    ]
    return language.say(Text("On the cases that they share: {sentences}"), sentences=" ".join(sentences))


def systems_section(findings: Findings, language: ReportLanguage) -> Section | None:
    hindcast, comparison, say = findings.hindcast, findings.comparison, language.say
    if not hindcast.systems:
        return None
    trusted = [each for each in findings.measures if each is findings.primary or not each.caveat]
    title, caption = say(Text("The systems compared")), say(Text("Each on its own cases"))
    table = _breakdown_table(findings, Breakdown([], trusted[:5], findings.headline), caption, language)
    if comparison is None:
        text = Text("The systems were not tested against each other, for lack of years or of cases that they share.")
        return Section("systems", title, [say(text)], [table])
    rows = comparison.rows.filter(pl.col("score").is_in([each.result for each in comparison.measures][:8]))
    rows = rows.with_columns(significant=pl.col("significant") & (pl.col("n_resampled") >= ENOUGH_OCCASIONS))
    group, groups = order_groups(rows, hindcast.systems)
    shown = rows.filter(group < _MOST_SCORECARD_ROWS).drop("n_resampled")
    titles = {
        each.name: score_title(each, language, with_category=False)
        for each in comparison.measures
        if each.result in shown["score"]
    }
    reading = Text(
        "Each cell is a system's score minus the baseline's, on the cases that both forecast. Blue is better and "
        "orange worse; only a dark cell with a star is more than luck. {glossary}."
    )
    figure = Figure(
        say(Text("Scorecard")),
        partial(scorecard, shown, between=comparison.between, baseline=comparison.baseline),
        say(reading, glossary="; ".join(language.caption(*entry) for entry in titles.items())),
        download("scorecard", rows.sort(map(column, hindcast.systems), maintain_order=True)),
        wide=True,
    )
    section = Section("systems", title, [word_ranking(findings, language)], [table], [figure])
    if len(groups) > _MOST_SCORECARD_ROWS:
        text = Text("The scorecard shows {shown} of {total:,}; its CSV has all.")
        section.left_out.append(say(text, shown=_MOST_SCORECARD_ROWS, total=len(groups)))
    return section
