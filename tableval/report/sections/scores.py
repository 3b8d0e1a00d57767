"""The sections made of tables of scores."""

from collections.abc import Sequence
from functools import partial

import polars as pl

from tableval.inference.draws import ENOUGH_OCCASIONS
from tableval.plots.labels import order_groups
from tableval.plots.scorecards.cards import scorecard
from tableval.report.analysis.findings import Breakdown, Findings
from tableval.report.analysis.hindcast import rows_of
from tableval.report.analysis.judging import BETTER, SHORT, UNCLEAR, WORSE, strict_level
from tableval.report.page import MOST_ROWS, Cell, Figure, Section, Table, download
from tableval.report.sections.verdict import compare_systems
from tableval.report.sections.wording import (
    Row,
    capital,
    category_name,
    interval,
    label,
    listing,
    number,
    percent,
    show_level,
)
from tableval.schema.columns import column

_READINGS = {
    BETTER: "Skill shown",
    WORSE: "Worse than no skill",
    UNCLEAR: "Skill not shown",
    SHORT: "Too short to tell",
}
_MOST_SCORECARD_ROWS = 24


def _score_cell(row: Row | None) -> Cell:
    return Cell("–") if row is None or row["estimate"] is None else Cell(number(row["estimate"], 3), interval(row, 3))


def _reading_cell(row: Row | None) -> Cell:
    judgement = row["judgement"] if row else None
    return Cell(_READINGS.get(judgement or "", ""), judgement=judgement)


def _by_score(rows: pl.DataFrame) -> dict[str, Row]:
    return {row["score"]: row for row in rows.iter_rows(named=True)}


def _for_saving(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.rename({"units": "n_resampled"}, strict=False)


def headline_section(findings: Findings) -> Section:
    record, tables = findings.record, []
    for system in findings.featured:
        own, name = rows_of(findings.headline, system), label(system, record.systems)
        scores = _by_score(own)
        rows = [
            [Cell(each.title, each.explanation), _score_cell(scores.get(each.key)), _reading_cell(scores.get(each.key))]
            for each in findings.measures
        ]
        tables.append(Table(name, ["Score", "Value", "Reading"], rows, download(f"headline {name}", _for_saving(own))))
    pooled = [record.varying(record.places) and "places", record.seasons and f"{listing(record.seasons)}s"]
    text = [f"These scores take all {listing([*(words for words in pooled if words), record.plural])} together."]
    if record.systems:
        text[0] += f" Each {listing(record.systems).replace('_', ' ')} is scored apart, on its own cases."
    if findings.headline["lower"].count():
        text.append(
            f"Below each value is its {show_level(record.request.level)} interval: the range in which the score could "
            f"well lie with other {record.plural}. Skill is shown only where all of that range is better than no skill."
            + (
                ""
                if findings.is_long
                else f" With fewer than {ENOUGH_OCCASIONS} {record.plural} the intervals are rough."
            )
        )
    return Section("scores", "Headline scores", text, tables)


def _breakdown_table(findings: Findings, breakdown: Breakdown, caption: str) -> Table:
    names = [*breakdown.by, *findings.record.systems]
    group, groups = order_groups(breakdown.rows, names)
    rows, is_judged = [], findings.is_long and breakdown.rows["judgement"].count() > 0
    for index, values in enumerate(groups[: MOST_ROWS + 1]):
        scores = _by_score(breakdown.rows.filter(group == index))
        first = scores.get(breakdown.measures[0].key)
        cells = [_score_cell(scores.get(each.key)) for each in breakdown.measures]
        name = Cell(label(values, names[:1]), label(values, names[1:]))
        rows.append([name, *[_reading_cell(first)] * is_judged, *cells, Cell(f"{first['n'] if first else 0:,}")])
    header = [capital(listing(names).replace("_", " ")), *["Reading"] * is_judged]
    header += [*(each.title for each in breakdown.measures), "Cases"]
    note = f"There are {len(groups):,} rows in all." if len(groups) > MOST_ROWS else ""
    saved = download(f"scores by {' '.join(breakdown.by or names)}", _for_saving(breakdown.rows))
    return Table(caption, header, rows, saved, note, 1 + is_judged)


def groups_section(findings: Findings) -> Section | None:
    if not findings.breakdowns:
        return None
    names = [listing(breakdown.by) for breakdown in findings.breakdowns]
    tables = [
        _breakdown_table(findings, breakdown, f"By {name}" if len(names) > 1 else "")
        for name, breakdown in zip(names, findings.breakdowns, strict=True)
    ]
    text = (
        "The reading rests on the first score. Among many groups a few will look good by luck, so an interval that "
        "only just clears no skill is not counted."
        if findings.is_long
        else "The record is too short to tell whether these groups really differ."
    )
    return Section("groups", f"Scores by {listing(names)}", [text], tables)


def checks_table(findings: Findings) -> list[Table]:
    """The numbers behind the verdict's sentences on confidence and lean."""
    if findings.checks is None:
        return []
    record, rows = findings.record, []
    for system in findings.featured:
        for (category,), own in rows_of(findings.checks, system).group_by("category", maintain_order=True):
            scores = _by_score(own)
            lean, name = scores["lean"], "The event" if category is None else capital(category_name(category))
            shares = [Cell(percent(lean[share])) for share in ("mean_probability", "observed_frequency")]
            ends = " to ".join(percent(lean[end]) for end in ("lower", "upper") if lean[end] is not None)
            gap = Cell(percent(lean["estimate"]), ends)
            rows.append([Cell(name, label(system, record.systems)), *shares, gap, _score_cell(scores["src"])])
    note = "The lean is the mean probability minus the frequency, ideally 0. A slope below 1 is over-confidence."
    if record.categories:
        note += f" The intervals are widened to {percent(strict_level(record))}, as several categories are tested."
    header = ["Outcome", "Mean probability", "Observed frequency", "Lean", "Reliability slope"]
    return [
        Table("Confidence and lean", header, rows, download("confidence and lean", _for_saving(findings.checks)), note)
    ]


def systems_section(findings: Findings) -> Section | None:
    record, comparison = findings.record, findings.comparison
    if not record.systems:
        return None
    trusted = [each for each in findings.measures if each is findings.primary or not each.caveat]
    table = _breakdown_table(findings, Breakdown([], trusted[:5], findings.headline), "Each on its own cases")
    if comparison is None:
        text = "The systems were not tested against each other, for lack of years or of cases that they share."
        return Section("systems", "The systems compared", [text], [table])
    rows = comparison.rows.filter(pl.col("score").is_in([each.key for each in comparison.measures][:8]))
    rows = rows.with_columns(significant=pl.col("significant") & (pl.col("units") >= ENOUGH_OCCASIONS))
    group, groups = order_groups(rows, record.systems)
    shown = rows.filter(group < _MOST_SCORECARD_ROWS).drop("units")
    figure = Figure(
        "Scorecard",
        partial(scorecard, shown, between=comparison.between, baseline=comparison.baseline),
        "Each cell is a system's score minus the baseline's, on the cases that both forecast. Blue is better and "
        "orange worse; only a dark cell with a star is more than luck. " + _glossary(findings, shown["score"]),
        download("scorecard", _for_saving(rows.sort(map(column, record.systems), maintain_order=True))),
        wide=True,
    )
    section = Section("systems", "The systems compared", [compare_systems(findings)], [table], [figure])
    if len(groups) > _MOST_SCORECARD_ROWS:
        section.left_out.append(f"The scorecard shows {_MOST_SCORECARD_ROWS} of {len(groups):,}; its CSV has all.")
    return section


def _glossary(findings: Findings, keys: Sequence[str] | pl.Series) -> str:
    titles = {each.name: each.renamed or each.declaration.title for each in findings.measures if each.key in keys}
    return "; ".join(f"{name}: {title}" for name, title in titles.items()) + "."
