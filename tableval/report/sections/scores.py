"""The sections made of tables of scores."""

from functools import partial

import polars as pl

from tableval.core.language import Text
from tableval.inference.draws import ENOUGH_OCCASIONS
from tableval.plots.labels import order_groups
from tableval.plots.score_plots import scorecard
from tableval.report.analysis.findings import Findings
from tableval.report.analysis.judging import BETTER, SHORT, UNCLEAR, WORSE, strict_level
from tableval.report.analysis.leads import Breakdown
from tableval.report.analysis.verdicts import rank_systems
from tableval.report.cases.hindcast import LEAD, Row, rows_of
from tableval.report.page import MOST_ROWS, Cell, Figure, Section, Table, download
from tableval.report.sections.language import ReportLanguage, capital
from tableval.report.sections.reach import list_leads
from tableval.report.sections.score_names import score_explanation, score_title
from tableval.schema.columns import TIME_OF_YEAR, column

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
_STANDINGS_AT_LEADS = {
    BETTER: Text(
        "{system} did better than {baseline} at lead {leads}.", "{system} did better than {baseline} at leads {leads}."
    ),
    WORSE: Text(
        "{system} did worse than {baseline} at lead {leads}.", "{system} did worse than {baseline} at leads {leads}."
    ),
    UNCLEAR: Text(
        "{system} did not clearly differ from {baseline} at lead {leads}.",
        "{system} did not clearly differ from {baseline} at leads {leads}.",
    ),
    SHORT: Text(
        "{system} shares too short a record with {baseline} at lead {leads}.",
        "{system} shares too short a record with {baseline} at leads {leads}.",
    ),
}
_MOST_SCORECARD_ROWS = 48


def _score_cell(row: Row | None, language: ReportLanguage) -> Cell:
    if row is None or row["estimate"] is None:
        return Cell("–")
    return Cell(language.number(row["estimate"], 3), language.interval(row, 3))


def _reading_cell(row: Row | None, language: ReportLanguage) -> Cell:
    judgement = row["judgement"] if row else None
    if row and judgement == UNCLEAR and row.get("informative"):
        return Cell(language.say(Text("Information only")), judgement=judgement)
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
    years, text = language.years(hindcast), [scope] if (scope := word_scope(findings, language)) else []
    if findings.headline["lower"].count():
        meaning = Text(
            "Below each value is its {level:level} interval: the range in which the score could well lie with other "
            "{years}. Skill is shown only where all of that range is better than no skill."
        )
        text.append(say(meaning, level=hindcast.request.level, years=years))
        if _has_doubtful_interval(findings):
            doubtful = Text("Even then it is not shown if a further test cannot rule out luck, or a trend.")
            text.append(say(doubtful))
        if not findings.is_long:
            enough = language.years(hindcast, ENOUGH_OCCASIONS)
            text.append(say(Text("With fewer than {enough} the intervals are rough."), enough=enough))
    return Section("scores", say(Text("Headline scores")), text, tables)


def _has_doubtful_interval(findings: Findings) -> bool:
    """Whether skill is not shown for a score whose whole interval lies above no skill."""
    no_skill = {each.key: each.no_skill for each in findings.measures}
    rows = findings.headline.filter(judgement=UNCLEAR).drop_nulls("lower")
    return any(lower > no_skill[score] for score, lower in rows.select("score", "lower").rows())


def word_scope(findings: Findings, language: ReportLanguage) -> str:
    """Which cases the scores and diagrams of the shortest lead are made of."""
    hindcast, record, texts = findings.hindcast, findings.record, []
    if record.leads:
        texts.append(language.say(Text("This is for the shortest lead only.")))
    pooled = {
        (True, True): Text("All places and times of year are taken together."),
        (True, False): Text("All places are taken together."),
        (False, True): Text("All times of year are taken together."),
    }.get((bool(hindcast.varying(hindcast.places)), bool(hindcast.seasons)))
    return " ".join([*texts, *([language.say(pooled)] if pooled else [])])


def breakdown_table(findings: Findings, breakdown: Breakdown, caption: str, language: ReportLanguage) -> Table:
    by, say = breakdown.by, language.say
    when = [name for name in (LEAD, *TIME_OF_YEAR) if name in by]
    names = [*(name for name in by if name not in when), *when, *findings.hindcast.systems]
    group, groups = order_groups(breakdown.rows, names)
    shown = len(groups)
    if shown > MOST_ROWS and names[0] in by and names[0] not in when:
        # Only whole areas are left out, so that none loses its last months.
        shown = next((at for at in range(MOST_ROWS, shown) if groups[at][names[0]] != groups[at - 1][names[0]]), shown)
    rows, is_judged = [], findings.is_long and breakdown.rows["judgement"].count() > 0
    for index, values in enumerate(groups[:shown]):
        scores = _by_score(breakdown.rows.filter(group == index))
        first = scores.get(breakdown.measures[0].key)
        cells = [_score_cell(scores.get(each.key), language) for each in breakdown.measures]
        name = Cell(
            capital(language.label(values, names[:1])) if when else language.label(values, names[:1]),
            language.label(values, names[1:]),
        )
        count = Cell(language.format_field(first["n"] if first else 0, ","))
        rows.append([name, *[_reading_cell(first, language)] * is_judged, *cells, count])
    header = [capital(language.columns(names).replace("_", " ")), *[say(Text("Reading"))] * is_judged]
    header += [*(score_title(each, language) for each in breakdown.measures), say(Text("Cases"))]
    note = say(
        Text("The first {shown:,} of {total:,} rows are shown; the CSV has all."), shown=shown, total=len(groups)
    )
    saved = download(f"scores by {' '.join(by or names)}", breakdown.rows)
    return Table(caption, header, rows, saved, note if shown < len(groups) else "", 1 + is_judged, is_whole=True)


def groups_section(findings: Findings, language: ReportLanguage) -> Section | None:
    if not findings.breakdowns:
        return None
    kinds, say = [language.columns(breakdown.by) for breakdown in findings.breakdowns], language.say
    tables = [
        breakdown_table(findings, breakdown, say(Text("By {kind}"), kind=kind) if len(kinds) > 1 else "", language)
        for kind, breakdown in zip(kinds, findings.breakdowns, strict=True)
    ]
    long = Text(
        "The reading rests on the first score. Among many groups a few will look good by luck, so an interval that "
        "only just clears no skill is not counted. “Information only” means that the forecasts follow the "
        "observations, "
        "but are not shown to beat climatology."
    )
    text = long if findings.is_long else Text("The record is too short to tell whether these groups really differ.")
    scope = [say(Text("These scores are for the shortest lead."))] if findings.record.leads else []
    return Section("groups", say(Text("Scores by {kinds:listing}"), kinds=kinds), [*scope, say(text)], tables)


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
    """Which systems beat the baseline in the score that decides the verdict, and at which leads."""
    if (comparison := findings.outlook.comparison) is None:
        return ""
    systems, say, sentences = findings.hindcast.systems, language.say, []
    baseline = language.label({comparison.between: comparison.baseline}, [comparison.between])
    for judgement, rows in rank_systems(findings).items():
        leads: dict[str, list[Row]] = {}
        for row in rows:
            leads.setdefault(language.label(row, systems), []).append(row)
        if findings.record.leads:
            for name, own in leads.items():
                fields = {"leads": list_leads(own, language), "count": len(own)}
                sentences.append(say(_STANDINGS_AT_LEADS[judgement], system=name, baseline=baseline, **fields))
        elif rows:
            fields = {"count": len(rows), "years": language.years(findings.hindcast)}
            sentences.append(say(_STANDINGS[judgement], systems=list(leads), baseline=baseline, **fields))
    return say(Text("On the cases that they share: {sentences}"), sentences=" ".join(sentences))


def systems_section(findings: Findings, language: ReportLanguage) -> Section | None:
    hindcast, comparison, say = findings.hindcast, findings.outlook.comparison, language.say
    if not hindcast.systems:
        return None
    trusted = [each for each in findings.measures if each is findings.primary or not each.caveat]
    title, caption = say(Text("The systems compared")), say(Text("Each on its own cases"))
    if findings.record.leads:
        caption = say(Text("Each on its own cases, at its shortest lead"))
    table = breakdown_table(findings, Breakdown([], trusted[:5], findings.headline), caption, language)
    if comparison is None:
        text = Text("The systems were not tested against each other, for lack of years or of cases that they share.")
        return Section("systems", title, [say(text)], [table])
    rows = comparison.rows.filter(pl.col("score").is_in([each.result for each in comparison.measures][:8]))
    rows = rows.with_columns(significant=pl.col("significant") & (pl.col("n_resampled") >= ENOUGH_OCCASIONS))
    group, groups = order_groups(rows, comparison.by)
    shown = rows.filter(group < _MOST_SCORECARD_ROWS).drop("n_resampled")
    if LEAD in comparison.by:
        leads = [language.label(row, [LEAD]) for row in shown.iter_rows(named=True)]
        shown = shown.with_columns(pl.Series(LEAD, leads, pl.String))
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
        download("scorecard", rows.sort(map(column, comparison.by), maintain_order=True)),
        wide=True,
    )
    section = Section("systems", title, [word_ranking(findings, language)], [table], [figure])
    if len(groups) > _MOST_SCORECARD_ROWS:
        text = Text("The scorecard shows {shown} of {total:,}; its CSV has all.")
        section.left_out.append(say(text, shown=_MOST_SCORECARD_ROWS, total=len(groups)))
    return section
