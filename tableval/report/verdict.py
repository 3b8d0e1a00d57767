"""The first screen: for each system a judgement, one sentence of advice, and the findings behind them."""

from dataclasses import dataclass
from functools import cached_property

from tableval.core.language import Text
from tableval.inference.draws import ENOUGH_OCCASIONS
from tableval.model.columns import raw_name
from tableval.model.tolerance import SCORE_NOISE
from tableval.plots.labels import capital
from tableval.report.cases import Cases
from tableval.report.description import say_outcome
from tableval.report.faults import Gain, Hedging, Reliability, find_bias, say_values
from tableval.report.findings import Findings
from tableval.report.forecasts import rows_of
from tableval.report.judging import BETTER, SHORT, UNCLEAR, WORSE
from tableval.report.language import Row, say, sentences, shown_as
from tableval.report.leads import say_persistence
from tableval.report.measures import NEED_CORRELATION
from tableval.report.page import Verdict, points_of
from tableval.report.reach import Groups, Leads, is_slight
from tableval.report.trends import say_constant_odds, say_trend, skill_without_trend

_HEADLINES = {
    BETTER: Text("The forecasts were better than climatology."),
    WORSE: Text("The forecasts were worse than climatology."),
    UNCLEAR: Text("The forecasts were not clearly better than climatology."),
    SHORT: Text("The record is too short to tell whether the forecasts have skill."),
    None: Text("These data cannot tell whether the forecasts have skill."),
}
_HEADLINES_OF_CORRELATION = _HEADLINES | {
    BETTER: Text("The forecasts followed the changes from year to year."),
    WORSE: Text("The forecasts went against the changes from year to year."),
    UNCLEAR: Text("The forecasts did not clearly follow the changes from year to year."),
}
PLAIN_WORDS = Text(
    "Climatology is the forecast that anyone could make without a model: the usual odds, every time. Forecasts are "
    "“better than climatology” if they beat it by more than luck. A weaker finding is that they “follow the "
    "observations”: they rise and fall with what happened, by more than luck, but their numbers may still mislead. "
    "To calibrate them is to correct those numbers from past years."
)


@dataclass(frozen=True)
class Assessment:
    """What the findings allow to be said of one system."""

    findings: Findings
    system: Row

    @property
    def cases(self) -> Cases:
        return self.findings.cases

    @cached_property
    def score(self) -> Row:
        """The one that decides, at the shortest lead."""
        return self.findings.scores_of(self.system)[self.findings.primary.key]

    @cached_property
    def nearest_judgement(self) -> str | None:
        if self.cases.occasions is None:
            return None
        return SHORT if self.score["n_resampled"] < self.cases.enough_years else self.score["judgement"]

    @property
    def is_judged(self) -> bool:
        return self.nearest_judgement in (BETTER, WORSE, UNCLEAR)

    @property
    def judgement(self) -> str | None:
        return BETTER if self.leads and self.leads.better else self.nearest_judgement

    @cached_property
    def leads(self) -> Leads | None:
        return Leads.of(self.findings, self.system) if self.is_judged else None

    @cached_property
    def groupings(self) -> list[Groups]:
        if not self.is_judged:
            return []
        found = Groups.of_periods(self.findings, self.system), Groups.of_areas(self.findings, self.system)
        return [groups for groups in found if groups]

    @cached_property
    def reliability(self) -> Reliability | None:
        can_test = self.is_judged and self.cases.probabilities and self.cases.main.only(self.system).n_years > 1
        return Reliability.of(self.cases, self.system) if can_test else None

    @cached_property
    def gain(self) -> Gain | None:
        return Gain.of(self.findings, self.system) if self.is_judged and self.cases.is_yearly else None

    @cached_property
    def follows_beyond_trend(self) -> bool | None:
        """None where the test cannot be trusted."""
        if (tests := self.findings.beyond_trend()) is None:
            return True
        follows = rows_of(tests, self.system)["follows"].any()
        return None if follows and tests["is_bent"].any() else follows

    @property
    def may_know_only_the_trend(self) -> bool:
        return self.findings.trend_of(self.system) is not None and self.follows_beyond_trend is False

    def verdict(self) -> Verdict:
        findings, cases, system, primary = self.findings, self.cases, self.system, self.findings.primary
        headlines = _HEADLINES_OF_CORRELATION if primary.name == "pcc" else _HEADLINES
        headline = self.leads.headline() if self.leads and self.leads.better else say(headlines[self.judgement])
        judgement = self.judgement
        if judgement == BETTER and self.may_know_only_the_trend:
            headline = say(Text("The forecasts were better than climatology, but perhaps only through a trend."))
            judgement = UNCLEAR
        hedging, reliability = Hedging.of(cases, system), self.reliability
        # Near normal is spoken of once: as hedging where the outlooks favour it, and otherwise as any other lean.
        favoured = cases.categories[1] if hedging and hedging.is_favoured else None
        is_described = not self.is_judged and not primary.caveat
        points = [
            (Text("How far ahead"), self.leads.say() if self.leads else ""),
            (Text("How sure"), self._say_certainty()),
            (Text("Persistence"), say_persistence(findings, system)),
            *((groups.topic, groups.say()) for groups in self.groupings),
            (Text("Trend"), self._say_trend()),
            (Text("Reference period"), say_constant_odds(cases, primary, system)),
            (Text("What happened"), say_outcome(cases, cases.main.only(system)) if is_described else ""),
            (Text("Confidence"), reliability.say_confidence() if reliability else ""),
            (Text("Hedging"), hedging.say() if hedging else ""),
            (Text("Lean"), reliability.say_leans(but_towards=favoured) if reliability else ""),
            (Text("Values"), say_values(findings, system) if cases.amounts else ""),
            (Text("Calibration"), self.gain.say() if self.gain else ""),
        ]
        return Verdict(cases.name(system, cases.systems), judgement, headline, self._advise(), points_of(points))

    def _say_certainty(self) -> str:
        cases, primary, score = self.cases, self.findings.primary, self.score
        value = Text("Over {years}, {name} was {estimate:number}, where 0 is no skill and 1 is perfect.")
        if cases.occasions is None:
            value = Text("{name} was {estimate:number}.")
        elif primary.no_skill is None:
            value = Text("Over {years}, {name} was {estimate:number}.")
        years = cases.say_years(score["n_resampled"])
        value_said = capital(say(value, years=years, name=primary.in_a_sentence, estimate=score["estimate"]))
        fair = Text(
            "A fair score allows for the small number of members. Taken exactly as they are, the forecasts score "
            "{plain:number}."
        )
        follows = self.nearest_judgement != BETTER and score["informative"] and not primary.beats_luck_only
        hides_signal = cases.is_calibrated and cases.amounts and raw_name("pred") not in cases.main.table.columns
        cross_validated = Text(
            "Each forecast was calibrated without its own year, which makes correlations look weaker than they are."
        )
        return sentences(
            value_said,
            self._evidence(),
            is_slight(score, primary) and not self.leads and Text("The skill is slight, though."),
            follows and Text("Even so, the forecasts follow the observations."),
            primary.source == "corrected" and cases.is_corrected and Text("That is with the mean bias taken out."),
            primary.is_fair and fair,
            bool(hides_signal) and cross_validated,
            level=cases.request.level,
            score=score,
            enough=ENOUGH_OCCASIONS,
            plain=self._plain_score,
        )

    def _evidence(self) -> Text:
        primary, score, judgement = self.findings.primary, self.score, self.nearest_judgement
        if self.cases.occasions is None:
            return Text("The table names no years, so there is no telling how much of that is luck.")
        if judgement == SHORT:
            return Text("Under {enough:years} can look good or bad by luck, however many places they cover.")
        if score["lower"] is None or judgement is None:
            return Text("The forecasts or the observations vary too little to test it.")
        if judgement == BETTER:
            return Text("Its {level:level} interval, {score:interval}, lies above 0, so this is unlikely to be luck.")
        if judgement == WORSE:
            return Text(
                "Its {level:level} interval, {score:interval}, lies below 0, so this is unlikely to be bad luck."
            )
        if score["upper"] < -SCORE_NOISE:
            return Text(
                "Its {level:level} interval, {score:interval}, lies below 0, but the evidence is too thin to call it "
                "worse."
            )
        if score["lower"] <= SCORE_NOISE:
            return Text("Its {level:level} interval, {score:interval}, includes 0.")
        if primary.name in NEED_CORRELATION and self.findings.scores_of(self.system)["pcc"]["judgement"] != BETTER:
            return Text(
                "Its {level:level} interval, {score:interval}, lies above 0, but the forecasts were not shown to "
                "follow the changes from year to year."
            )
        if primary.name == "pcc" and self.follows_beyond_trend is False:
            return Text(
                "Its {level:level} interval, {score:interval}, lies above 0, but without the trend it may be luck."
            )
        return Text(
            "Its {level:level} interval, {score:interval}, lies above 0, but the evidence is too thin to rule out luck."
        )

    @property
    def _plain_score(self) -> float | None:
        return self.findings.scores_of(self.system)[self.findings.primary.result]["estimate"]

    def _say_trend(self) -> str:
        if (trend := self.findings.trend_of(self.system)) is None or self.score["estimate"] is None:
            return ""
        without = skill_without_trend(self.cases, self.findings.primary, self.system)
        return say_trend(trend, self.score["estimate"], without, self.follows_beyond_trend)

    def _advise(self) -> str:
        """One sentence, which claims nothing that the findings do not."""
        if not self.is_judged:
            return say(Text("Do not rely on these forecasts until a longer record has been verified."))
        if self.may_know_only_the_trend:
            return say(Text("Do not rely on the forecasts for a single year: they may know no more than the trend."))
        scope = self._scope()
        if self.judgement == BETTER or scope:
            return say(self._how_to_use(bool(scope)), scope=shown_as("listing", scope))
        if self.gain and self.gain.beats_climatology:
            return say(Text("Calibrate the forecasts first, and then use them."))
        if self.score["informative"] and not self.gain and not self.cases.is_calibrated:
            return say(Text("Prefer climatology until the forecasts have been calibrated and verified again."))
        return say(Text("Prefer climatology to these forecasts: plan on the usual odds."))

    def _scope(self) -> list[str]:
        """The leads, periods or areas to keep to. Where all together have skill, only a real difference limits it."""
        scope = []
        if self.leads and 0 < len(self.leads.better) < len(self.leads.rows):
            scope.append(self.leads.name(self.leads.better))
        for groups in self.groupings:
            is_limit = bool(groups.ranking) or self.judgement != BETTER
            if is_limit and 0 < len(groups.better) < len(groups.rows):
                scope.append(groups.name(groups.better))
        return [f"{scope[0]} ({'; '.join(scope[1:])})"] if scope[1:] else scope

    def _how_to_use(self, is_limited: bool) -> Text:
        primary, plain = self.findings.primary, self._plain_score
        is_biased = find_bias(self.findings, self.system) is not None
        if self.gain:
            would_gain = self.gain.is_noticeable
        else:
            would_gain = bool(self.reliability and self.reliability.is_faulty) and not self.cases.is_calibrated
        # A score that allows for few members, for a bias or for other units is not that of the forecasts as they are.
        is_too_raw = (primary.is_fair and (plain or 0) <= 0) or bool(self.leads and self.leads.need_calibration)
        is_allowed_for = primary.name == "pcc" or (primary.source == "corrected" and self.cases.is_corrected)
        if would_gain or is_too_raw or is_allowed_for:
            if is_limited:
                return Text("Calibrate the forecasts first, and rely on them only for {scope}.")
            return Text("Calibrate the forecasts first, and then use them.")
        if is_limited:
            return Text("Rely on the forecasts only for {scope}, and otherwise prefer climatology.")
        if is_biased and not self.cases.is_calibrated:
            return Text("Use the probabilities as they are, but take the bias out of the values.")
        return Text("Use the forecasts as they are.")
