"""How far ahead, when and where the forecasts have skill, in plain sentences."""

from collections.abc import Iterator, Sequence

from tableval.core.language import Text
from tableval.report.analysis.judging import BETTER, SHORT, UNCLEAR, WORSE
from tableval.report.analysis.verdicts import SkillByGroup, SkillByLead
from tableval.report.cases.hindcast import LEAD, Row
from tableval.report.sections.language import ReportLanguage
from tableval.schema.columns import SPACE, TIME_OF_YEAR

_NOTICEABLE = 0.02  # of a difference between two scores
_MOST_PERIODS = 24
_INFORMATIVE, _OTHER_LEADS, _SLIGHT = "informative", "other leads", "slight"
_EVERY = {
    "month": Text("Skill is shown for every month."),
    "season": Text("Skill is shown for every season."),
    "country": Text("Skill is shown in every country."),
    "region": Text("Skill is shown in every region."),
    "station": Text("Skill is shown at every station."),
    None: Text("Skill is shown for every group."),
}
_NONE = {
    "month": Text("No single month is shown to beat climatology."),
    "season": Text("No single season is shown to beat climatology."),
    "country": Text("No single country is shown to beat climatology."),
    "region": Text("No single region is shown to beat climatology."),
    "station": Text("No single station is shown to beat climatology."),
    None: Text("No single group is shown to beat climatology."),
}
_IN_AREAS = {
    BETTER: Text("Skill is shown in {groups}."),
    UNCLEAR: Text("It is not shown in {groups}."),
    _INFORMATIVE: Text("In {groups} the forecasts follow the observations, but are not shown to beat climatology."),
    WORSE: Text("The forecasts were worse than climatology in {groups}."),
    SHORT: Text("The record is too short in {groups}."),
    _OTHER_LEADS: Text("For some periods or leads, skill is shown in {groups} too."),
    _SLIGHT: Text("The skill is only slight in {groups}."),
}
_AT_STATIONS = {
    BETTER: Text("Skill is shown at {groups}."),
    UNCLEAR: Text("It is not shown at {groups}."),
    _INFORMATIVE: Text("At {groups} the forecasts follow the observations, but are not shown to beat climatology."),
    WORSE: Text("The forecasts were worse than climatology at {groups}."),
    SHORT: Text("The record is too short at {groups}."),
    _OTHER_LEADS: Text("For some periods or leads, skill is shown at {groups} too."),
    _SLIGHT: Text("The skill is only slight at {groups}."),
}
_FOR_GROUPS = {
    BETTER: Text("Skill is shown for {groups}."),
    UNCLEAR: Text("It is not shown for {groups}."),
    _INFORMATIVE: Text("For {groups} the forecasts follow the observations, but are not shown to beat climatology."),
    WORSE: Text("The forecasts were worse than climatology for {groups}."),
    SHORT: Text("The record is too short for {groups}."),
    _OTHER_LEADS: Text("For some periods or leads, skill is shown for {groups} too."),
    _SLIGHT: Text("The skill is only slight for {groups}."),
}
_AT_LEADS = {
    UNCLEAR: Text("Skill is not shown at lead {leads}.", "Skill is not shown at leads {leads}."),
    _INFORMATIVE: Text(
        "At lead {leads} the forecasts follow the observations, but are not shown to beat climatology.",
        "At leads {leads} the forecasts follow the observations, but are not shown to beat climatology.",
    ),
    WORSE: Text(
        "The forecasts were worse than climatology at lead {leads}.",
        "The forecasts were worse than climatology at leads {leads}.",
    ),
    SHORT: Text("The record is too short at lead {leads}.", "The record is too short at leads {leads}."),
}


def list_leads(rows: Sequence[Row], language: ReportLanguage) -> str:
    return language.listing([language.value(row[LEAD]) for row in rows], 12)


def headline_by_lead(found: SkillByLead, of_correlation: bool, language: ReportLanguage) -> str:
    """For a system whose skill is shown at some lead."""
    shown = found.shown
    if len(shown) == len(found.leads):
        better = Text("The forecasts were better than climatology at every lead, from {first} to {last}.")
        followed = Text("The forecasts followed the changes from year to year at every lead, from {first} to {last}.")
    elif found.is_unbroken and len(shown) > 1:
        better = Text("The forecasts were better than climatology up to lead {last}.")
        followed = Text("The forecasts followed the changes from year to year up to lead {last}.")
    else:
        better = Text(
            "The forecasts were clearly better than climatology only at lead {leads}.",
            "The forecasts were clearly better than climatology only at leads {leads}.",
        )
        followed = Text(
            "The forecasts clearly followed the changes from year to year only at lead {leads}.",
            "The forecasts clearly followed the changes from year to year only at leads {leads}.",
        )
    ends = {"first": language.value(shown[0][LEAD]), "last": language.value(shown[-1][LEAD])}
    return language.say(
        followed if of_correlation else better, **ends, leads=list_leads(shown, language), count=len(shown)
    )


def word_leads(found: SkillByLead, language: ReportLanguage) -> Iterator[str]:
    first, last, say = found.leads[0], found.leads[-1], language.say
    periods = [name for name in TIME_OF_YEAR if name in first]
    text = Text("The score is {near:number} at {first} and {far:number} at {last}.")
    is_highest = first["estimate"] >= max(row["estimate"] for row in found.leads) - _NOTICEABLE
    if first["judgement"] == BETTER and is_highest and first["estimate"] - last["estimate"] > _NOTICEABLE:
        text = Text("The score falls from {near:number} at {first} to {far:number} at {last}.")

    def name(row: Row) -> str:
        lead = language.label(row, [LEAD])
        return say(Text("{lead} ({period})"), lead=lead, period=language.label(row, periods)) if periods else lead

    yield say(text, near=first["estimate"], far=last["estimate"], first=name(first), last=name(last))
    for kind in dict.fromkeys(_kind(row) for row in found.leads if _kind(row) in _AT_LEADS):
        rows = [row for row in found.leads if _kind(row) == kind]
        yield say(_AT_LEADS[kind], leads=list_leads(rows, language), count=len(rows))
        yield from _even_so(rows, language)
    if rows := found.stray:
        text = Text(
            "At lead {leads} the score is only just above no skill, and may be luck.",
            "At leads {leads} the score is only just above no skill, and may be luck.",
        )
        yield say(text, leads=list_leads(rows, language), count=len(rows))
    if rows := [row for row in found.slight if row not in found.stray]:
        text = Text("The skill is only slight at lead {leads}.", "The skill is only slight at leads {leads}.")
        yield say(text, leads=list_leads(rows, language), count=len(rows))
    if rows := list(found.need_calibration):
        text = Text(
            "At lead {leads} the forecasts need calibration, or more members, before they are used.",
            "At leads {leads} the forecasts need calibration, or more members, before they are used.",
        )
        yield say(text, leads=list_leads(rows, language), count=len(rows))
    if found.has_one_start:
        yield say(Text("Each lead is for another time of year, so a difference may come from either."))
    yield say(Text("The points below are for {lead}."), lead=name(first))


def _even_so(rows: Sequence[Row], language: ReportLanguage) -> Iterator[str]:
    """Forecasts that are worse than climatology may only need calibration."""
    follow = [row["judgement"] == WORSE and row["informative"] for row in rows]
    if all(follow):
        yield language.say(Text("Even so, they follow the observations there, so calibration may help."))
    elif any(follow):
        yield language.say(Text("In some of these they still follow the observations, so calibration may help."))


def _kind(row: Row) -> str:
    return _INFORMATIVE if row["judgement"] == UNCLEAR and row["informative"] else row["judgement"]


def word_groups(found: SkillByGroup, language: ReportLanguage) -> Iterator[str]:
    by, groups, say = found.by, found.groups, language.say
    rows, kind = [row for own in groups.values() for row in own], by[0] if len(by) == 1 and by[0] in _EVERY else None
    if set(groups) == {SHORT}:
        yield say(Text("Taken one by one, their records are too short to be judged."))
        return
    # Periods that no forecast starts in are judged at a longer lead, which their names then give.
    has_leads = len({row.get(LEAD) for row in rows}) > 1
    texts = _AT_STATIONS if by == ["station"] else _IN_AREAS if set(by) <= set(SPACE) else _FOR_GROUPS

    def name(row: Row) -> str:
        label = language.label(row, by)
        return say(Text("{period} at {lead}"), period=label, lead=language.label(row, [LEAD])) if has_leads else label

    def listed(text: Text, own: Sequence[Row]) -> str:
        return say(text, groups=language.listing(map(name, own), _MOST_PERIODS if set(by) <= set(TIME_OF_YEAR) else 5))

    if set(groups) == {BETTER} and len(rows) > 2:
        yield say(_EVERY[kind])
    else:
        if (
            rows
            and BETTER not in groups
            and 2 * sum(row["informative"] for row in rows) < len(rows)
            and not found.at_other_leads
        ):
            yield say(_NONE[kind])
        for judgement in (BETTER, UNCLEAR, _INFORMATIVE, WORSE, SHORT):
            own = [row for row in rows if _kind(row) == judgement]
            if own and (judgement != UNCLEAR or BETTER in groups):
                yield listed(texts[judgement], own)
                yield from _even_so(own, language)
    if found.slight:
        yield listed(texts[_SLIGHT], found.slight)
    if found.extremes:
        best, worst = found.extremes
        text = Text("The score is highest for {best} ({high:number}) and lowest for {worst} ({low:number}).")
        if best["estimate"] - worst["estimate"] < _NOTICEABLE:
            text = Text("The score hardly differs, from {low:number} for {worst} to {high:number} for {best}.")
        yield say(text, best=name(best), worst=name(worst), high=best["estimate"], low=worst["estimate"])
    if found.at_other_leads:
        yield listed(texts[_OTHER_LEADS], found.at_other_leads)
