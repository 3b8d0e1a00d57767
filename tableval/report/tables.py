"""The tables of scores."""

import polars as pl

from tableval.core.language import Text
from tableval.model.columns import LEADS, TIME_OF_YEAR
from tableval.plots.labels import capital, order_groups
from tableval.report.cases import Cases
from tableval.report.findings import Breakdown, Findings
from tableval.report.forecasts import rows_of
from tableval.report.judging import BETTER, SHORT, UNCLEAR, WORSE
from tableval.report.language import ReportLanguage, Row, say, sentences, shown_as
from tableval.report.measures import Measure
from tableval.report.page import MOST_ROWS, Cell, Section, Table, download

_MOST_OPEN_ROWS, _MOST_ROWS_ALIKE = 12, 4
_READINGS = {
    BETTER: Text("Better than climatology"),
    WORSE: Text("Worse than climatology"),
    UNCLEAR: Text("Not clearly better"),
    SHORT: Text("Too short to tell"),
}
_FOLLOWS = Text("Follows the observations")


def score_cell(row: Row | None) -> Cell:
    if row is None or row["estimate"] is None:
        return Cell("–")
    return Cell(shown_as("number", row["estimate"]), shown_as("interval", row))


def _reading_cell(row: Row | None, measure: Measure, shows_signal: bool) -> Cell:
    if row is None or (judgement := row["judgement"]) is None:
        return Cell("")
    if measure.beats_luck_only and judgement != SHORT:
        text = _FOLLOWS if judgement == BETTER else Text("May be luck")
        text = Text("Goes against the observations") if judgement == WORSE else text
        return Cell(say(text), judgement=judgement)
    follows = shows_signal and judgement == UNCLEAR and row["informative"]
    return Cell(say(_FOLLOWS if follows else _READINGS[judgement]), judgement=judgement)


def say_scope(findings: Findings) -> str:
    """Which cases the scores and diagrams of the shortest lead are made of."""
    cases = findings.cases
    has_places, has_seasons = bool(cases.varying(cases.places)), bool(cases.varying(TIME_OF_YEAR))
    pooled = {
        (True, True): Text("All places and times of year are taken together."),
        (True, False): Text("All places are taken together."),
        (False, True): Text("All times of year are taken together."),
    }
    nearest = bool(findings.all_leads.leads) and Text("This is for the shortest lead only.")
    return sentences(nearest, pooled.get((has_places, has_seasons)))


def scores_section(findings: Findings) -> Section:
    cases, tables = findings.cases, []
    header = [say(Text("Score")), say(Text("Value"))] + [say(Text("Reading"))] * cases.is_long
    for system in findings.featured:
        scores, rows = findings.scores_of(system), []
        for each in findings.measures:
            row = scores.get(each.key)
            reading = [_reading_cell(row, each, each is findings.primary)] * cases.is_long
            rows.append([Cell(each.title, each.explanation(cases)), score_cell(row), *reading])
        name = cases.name(system, cases.systems)
        tables.append(Table(name, header, rows, download(f"headline {name}", rows_of(findings.headline, system))))

    has_intervals = bool(findings.headline["lower"].count())
    meaning = Text(
        "Below each value is its {level:level} interval: the range in which the score could well lie with other "
        "{years}."
    )
    caution = Text("An interval above no skill counts only if a further test also rules out luck, or a trend.")
    if not cases.is_long:
        caution = Text("With so short a record the intervals are rough.")
    text = sentences(
        say_scope(findings),
        has_intervals and meaning,
        has_intervals and (not cases.is_long or _has_doubtful_interval(findings)) and caution,
        level=cases.request.level,
        years=cases.say_years(),
    )
    return Section("scores", say(Text("Headline scores")), [text], tables)


def _has_doubtful_interval(findings: Findings) -> bool:
    """Whether a score is not called better, although its whole interval lies above no skill."""
    no_skill = {each.key: each.no_skill for each in findings.measures}
    rows = findings.headline.filter(judgement=UNCLEAR).drop_nulls("lower")
    return any(lower > no_skill[score] for score, lower in rows.select("score", "lower").rows())


def groups_section(findings: Findings) -> Section | None:
    if not findings.by_area:
        return None
    kinds = [ReportLanguage().columns(breakdown.by) for breakdown in findings.by_area]
    tables = [
        breakdown_table(findings.cases, breakdown, say(Text("By {kind}"), kind=kind) if len(kinds) > 1 else "")
        for kind, breakdown in zip(kinds, findings.by_area, strict=True)
    ]
    text = Text("Among many groups a few will look good by luck, so one that only just clears no skill is not counted.")
    if not findings.cases.is_long:
        text = Text("The record is too short to tell whether these groups really differ.")
    nearest = bool(findings.all_leads.leads) and Text("These scores are for the shortest lead.")
    return Section("groups", say(Text("Scores by {kinds:listing}"), kinds=kinds), [sentences(nearest, text)], tables)


def breakdown_table(cases: Cases, breakdown: Breakdown, caption: str = "") -> Table:
    """A long table, or one whose rows all say the same, is folded away behind a sentence."""
    first, leads = breakdown.measures[0], [name for name in LEADS if name in breakdown.by]
    periods = [name for name in TIME_OF_YEAR if name in breakdown.by]
    areas = [name for name in breakdown.by if name not in (*leads, *periods)]
    names = [*areas, *leads, *periods, *cases.systems]
    heading = areas[:1] or leads or names[:1]
    group, groups = order_groups(breakdown.rows, names)
    shown = len(groups)
    if areas:  # only whole areas are left out, so that none loses its last months
        ends = (at for at in range(MOST_ROWS, shown) if groups[at][areas[0]] != groups[at - 1][areas[0]])
        shown = next(ends, shown)

    is_judged, rows = cases.is_long and breakdown.rows["judgement"].count() > 0, []
    for index, values in enumerate(groups[:shown]):
        scores = {row["score"]: row for row in breakdown.rows.filter(group == index).rows(named=True)}
        title, detail = cases.name(values, heading), cases.name(values, [name for name in names if name not in heading])
        name = Cell(capital(title) if heading[0] in (*leads, *periods) else title, detail)
        reading = [_reading_cell(scores.get(first.key), first, True)] * is_judged
        count = Cell(shown_as(",", scores[first.key]["n"] if first.key in scores else 0))
        rows.append([name, *reading, *(score_cell(scores.get(each.key)) for each in breakdown.measures), count])

    columns = [name for name in names if name != "days" or "lead_time" not in names]
    header = [capital(ReportLanguage().columns(columns).replace("_", " ")), *[say(Text("Reading"))] * is_judged]
    header += [*(each.title for each in breakdown.measures), say(Text("Cases"))]
    cut = Text("The first {shown:,} of {total:,} rows are shown; the CSV has all.")
    note = say(cut, shown=shown, total=len(groups)) if shown < len(groups) else ""
    summary = _summary(breakdown.rows.filter(score=first.key), is_judged, first)
    return Table(caption, header, rows, breakdown.saved, note, 1 + is_judged, summary)


def _summary(rows: pl.DataFrame, is_judged: bool, measure: Measure) -> str:
    better = rows.filter(judgement=BETTER).height
    if rows.height <= (_MOST_OPEN_ROWS if better else _MOST_ROWS_ALIKE):
        return ""
    text = Text(
        "Of these {total:,}, {count:,} is better than climatology.",
        "Of these {total:,}, {count:,} are better than climatology.",
    )
    if not is_judged or measure.beats_luck_only or not rows["estimate"].count():
        text = Text("There are {total:,} of them.")
    elif not better:
        text = Text("None of these {total:,} is clearly better than climatology.")
    return say(text, total=rows.height, count=better)
