"""How far ahead, when and where the forecasts have skill. No group is set above another unless they differ."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

import polars as pl

from tableval.core.language import Text
from tableval.model.columns import LEADS, SPACE, TIME_OF_YEAR
from tableval.report.cases import Cases
from tableval.report.findings import Breakdown, Findings
from tableval.report.forecasts import groups_of, in_order, picked, rows_of
from tableval.report.judging import BETTER, SHORT, UNCLEAR, WORSE, do_differ, is_above
from tableval.report.language import ReportLanguage, Row, say, sentences
from tableval.report.measures import Measure

_SLIGHT_SKILL, _SLIGHT_CORRELATION = 0.05, 0.3
_MOST_PERIODS, _MOST_AREAS = 24, 5
# An area with less of itself in the grid, and fewer cells, is only clipped by it.
_LEAST_COVERAGE, _FEWEST_CELLS = 0.5, 10
_FOLLOWS = "follows"
_KINDS = {
    BETTER: Text("Better than climatology: {groups}."),
    _FOLLOWS: Text("Not clearly better, but following the observations: {groups}."),
    UNCLEAR: Text("Not clearly better: {groups}."),
    WORSE: Text("Worse than climatology: {groups}."),
    SHORT: Text("Too short a record: {groups}."),
}
_KINDS_OF_CORRELATION = _KINDS | {
    BETTER: Text("Following the observations: {groups}."),
    _FOLLOWS: Text("Not clear: {groups}."),
    UNCLEAR: Text("Not clear: {groups}."),
    WORSE: Text("Going against the observations: {groups}."),
}


def is_slight(row: Row, measure: Measure) -> bool:
    least = _SLIGHT_CORRELATION if measure.name == "pcc" else _SLIGHT_SKILL
    return row["judgement"] == BETTER and row["estimate"] < least


def name_leads(cases: Cases, rows: Sequence[Row], among: Sequence[Row]) -> str:
    """Some of a system's leads, with their units. Three or more in a run are named by its ends."""
    leads = [name for name in LEADS if name in among[0]]
    every = [picked(row, leads) for row in among]
    runs: list[list[int]] = []
    for at in sorted(every.index(picked(row, leads)) for row in rows):
        runs += [] if runs and runs[-1][-1] == at - 1 else [[]]
        runs[-1].append(at)
    said = []
    for run in runs:
        alone = [cases.name(every[at], leads) for at in run]
        said += [cases.name_run(every[run[0]], every[run[-1]])] if len(run) > 2 else alone
    return ReportLanguage().listing(said)


def _say_kinds(rows: Sequence[Row], measure: Measure, name: Callable[[list[Row]], str], but: Sequence[str]) -> str:
    """A sentence for each kind of result that these groups have."""
    texts = _KINDS_OF_CORRELATION if measure.name == "pcc" else _KINDS
    groups: dict[Text, list[Row]] = {}
    for kind in texts:
        for row in rows:
            found = _FOLLOWS if row["judgement"] == UNCLEAR and row["informative"] else row["judgement"]
            if found == kind and kind not in but:
                groups.setdefault(texts[kind], []).append(row)
    return " ".join(say(text, groups=name(members)) for text, members in groups.items())


@dataclass(frozen=True)
class Leads:
    findings: Findings
    rows: Sequence[Row]  # of the score that decides, from the shortest lead up
    plain: Sequence[Row]  # the same score as the forecasts stand, where the fair one decides

    @classmethod
    def of(cls, findings: Findings, system: Row) -> "Leads | None":
        if (by_lead := findings.by_lead) is None:
            return None
        leads, scores = findings.all_leads.leads, rows_of(by_lead.rows, system).drop_nulls("estimate")
        rows = in_order(scores.filter(score=findings.primary.key), leads)
        plain = in_order(scores.filter(score=findings.primary.result), leads)
        return cls(findings, rows, plain) if len(rows) > 1 else None

    @cached_property
    def stray(self) -> list[Row]:
        """The leads with slight skill that come after one with none. Among many leads, luck gives some of these."""
        run = len(list(takewhile(lambda row: row["judgement"] == BETTER, self.rows)))
        if not run or self.findings.all_leads.has_one_start:
            return []
        return [row for row in self.rows[run:] if is_slight(row, self.findings.primary)]

    @cached_property
    def better(self) -> list[Row]:
        return [row for row in self.rows if row["judgement"] == BETTER and row not in self.stray]

    @cached_property
    def falls(self) -> bool:
        return is_above(self.rows[0], self.rows[-1:], self.findings.cases.request.level)

    @cached_property
    def has_horizon(self) -> bool:
        """Whether skill lasts from the shortest lead up to some lead, and the later ones are shown to be worse."""
        count = len(self.better)
        is_unbroken = count > 0 and self.better == list(self.rows[:count])
        level = self.findings.cases.request.level
        return is_unbroken and self.falls and is_above(self.rows[count - 1], self.rows[count:], level)

    @property
    def need_calibration(self) -> list[Row]:
        """Those whose fair score shows skill, while the plain one is 0 or less."""
        leads = self.findings.all_leads.leads
        lacking = [picked(row, leads) for row in self.plain if row["estimate"] <= 0]
        return [row for row in self.better if picked(row, leads) in lacking]

    def name(self, rows: Sequence[Row]) -> str:
        return name_leads(self.findings.cases, rows, self.rows)

    def headline(self) -> str:
        """For a system that is better than climatology at some lead."""
        better = Text("The forecasts were better than climatology for {leads}.")
        followed = Text("The forecasts followed the changes from year to year for {leads}.")
        if len(self.better) == len(self.rows):
            better = Text("The forecasts were better than climatology at every lead, from {first} to {last}.")
            followed = Text(
                "The forecasts followed the changes from year to year at every lead, from {first} to {last}."
            )
        elif self.has_horizon:
            better = Text("The forecasts were better than climatology up to {last}.")
            followed = Text("The forecasts followed the changes from year to year up to {last}.")
        text = followed if self.findings.primary.name == "pcc" else better
        return say(
            text, leads=self.name(self.better), first=self.name(self.better[:1]), last=self.name(self.better[-1:])
        )

    def say(self) -> str:
        findings, first, last = self.findings, self.rows[0], self.rows[-1]
        scores = Text("The score is {near:number} for {first} and {far:number} for {last}.")
        if self.falls:
            scores = Text("The score falls from {near:number} for {first} to {far:number} for {last}.")
        rest = [row for row in self.rows if row not in self.stray]
        slight = [row for row in self.better if is_slight(row, findings.primary)]
        is_cut_short = 0 < len(self.better) < len(self.rows) and not self.has_horizon
        is_mixed_up = findings.all_leads.has_one_start and (self.falls or 0 < len(self.better) < len(self.rows))
        return sentences(
            scores,
            _say_kinds(rest, findings.primary, self.name, but=[BETTER] if self.better else [BETTER, UNCLEAR]),
            bool(self.stray) and say(Text("Slight, and perhaps luck: {groups}."), groups=self.name(self.stray)),
            bool(slight) and say(Text("The skill is only slight for {groups}."), groups=self.name(slight)),
            is_cut_short and Text("This is no horizon: the record does not show at which lead the skill ends."),
            is_mixed_up and Text("Each lead is for another time of year, so a difference may come from either."),
            Text("The findings below are for {lead}."),
            near=first["estimate"],
            far=last["estimate"],
            first=self.name([first]),
            last=self.name([last]),
            lead=self.name([first]),
        )


@dataclass(frozen=True)
class Groups:
    """One system's periods, areas or other groups, each at its shortest lead."""

    findings: Findings
    by: list[str]
    rows: Sequence[Row]  # of the score that decides

    @classmethod
    def of_periods(cls, findings: Findings, system: Row) -> "Groups | None":
        all_leads = findings.all_leads
        if findings.by_period is None or all_leads.has_one_start:
            return None
        scores = findings.by_period.first_scores(system).drop_nulls("estimate")
        periods = groups_of(scores, all_leads.periods)
        rows = [in_order(rows_of(scores, period), all_leads.leads)[0] for period in periods]
        return cls(findings, all_leads.periods, rows) if len(rows) > 1 else None

    @classmethod
    def of_areas(cls, findings: Findings, system: Row) -> "Groups | None":
        """Stations are named only where no larger area is. The largest areas come first."""
        if not findings.by_area or "year" in findings.by_area[0].by:
            return None
        breakdown = findings.by_area[0]
        scores = without_clipped(findings.cases, breakdown, breakdown.first_scores(system).drop_nulls("estimate"))
        rows = sorted(in_order(scores, breakdown.by), key=lambda row: -row["n"] * (breakdown.by[0] in SPACE))
        return cls(findings, breakdown.by, rows) if len(rows) > 1 else None

    @property
    def topic(self) -> Text:
        if set(self.by) <= set(SPACE):
            return Text("Where")
        return Text("When") if set(self.by) <= set(TIME_OF_YEAR) else Text("Groups")

    @cached_property
    def better(self) -> list[Row]:
        return [row for row in self.rows if row["judgement"] == BETTER]

    @cached_property
    def ranking(self) -> list[Row]:
        """From the highest score down. It is empty unless the groups differ by more than luck."""
        judged = [row for row in self.rows if row["judgement"] not in (SHORT, None) and row["lower"] is not None]
        is_real = do_differ(judged, self.findings.cases.request.level)
        return sorted(judged, key=lambda row: -row["estimate"]) if is_real else []

    def name(self, rows: Sequence[Row]) -> str:
        """A period that no forecast starts in is judged at a longer lead, which its name then gives."""
        cases, leads = self.findings.cases, [name for name in LEADS if name in self.rows[0]]
        has_leads = len({tuple(picked(row, leads).values()) for row in self.rows}) > 1
        names = [cases.name(row, self.by) for row in rows]
        if has_leads:
            text = Text("{area} ({season})")
            names = [say(text, area=name, season=cases.name(row, leads)) for name, row in zip(names, rows, strict=True)]
        return ReportLanguage().listing(names, _MOST_PERIODS if set(self.by) <= set(TIME_OF_YEAR) else _MOST_AREAS)

    def say(self) -> str:
        primary, judgements = self.findings.primary, {row["judgement"] for row in self.rows}
        if judgements == {SHORT}:
            return say(Text("Taken one by one, their records are too short to be judged."))
        kind = ReportLanguage().columns(self.by)
        if judgements == {BETTER} and len(self.rows) > 2:
            kinds = say(Text("By {kind}, the verdict holds for each."), kind=kind)
        else:
            none = Text("By {kind}, none is clearly better than climatology.")
            lacks_any = not self.better and primary.name != "pcc"
            listed = _say_kinds(self.rows, primary, self.name, but=[UNCLEAR] if lacks_any else [])
            kinds = sentences(lacks_any and none, listed, kind=kind)
        if not self.ranking:
            return sentences(kinds, len(judgements - {SHORT}) > 1 and Text("Their differences may be luck."))
        best, worst = self.ranking[0], self.ranking[-1]
        text = Text("The score is highest for {best} ({high:number}) and lowest for {worst} ({low:number}).")
        names = {"best": self.name([best]), "worst": self.name([worst])}
        return sentences(kinds, text, **names, high=best["estimate"], low=worst["estimate"])


def without_clipped(cases: Cases, breakdown: Breakdown, rows: pl.DataFrame) -> pl.DataFrame:
    """An area of which the grid has only a few cells stays in the tables, but speaks for nothing."""
    area = breakdown.by[0]
    parts = [name for (kind, name), share in cases.coverage.items() if kind == area and share < _LEAST_COVERAGE]
    if not parts:
        return rows
    cells = cases.main.labels.filter(pl.col(area).is_in(parts)).select(area, "lon", "lat").unique()
    clipped = cells.filter(pl.len().over(area) < _FEWEST_CELLS)[area].unique().to_list()
    return rows.remove(pl.col(area).is_in(clipped))
