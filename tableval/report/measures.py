"""The scores that a report shows for each kind of forecast, and what it calls them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from tableval.core.language import Text
from tableval.engine.declaration import DECLARATIONS, ResultColumn, result_column
from tableval.engine.options import Options
from tableval.report.cases import Cases
from tableval.report.forecasts import Forecasts
from tableval.report.language import say, sentences

# Their reference is made of the other years, which a forecast that merely knows the climate beats by a little.
NEED_CORRELATION = ("crpss", "mses")
_FEWEST_FOR_CLIMATE = 3

_OTHER_UNITS = Text("Not to be trusted here: forecasts and observations seem to be in different units.")
_FEW_MEMBERS = Text("A small ensemble lowers this by chance alone, so the fair score is judged instead.")
_LOCAL_CLIMATE = Text("Merely knowing the local climate raises this too.")
# Where the report uses a score in a way of its own.
_QUESTIONS = {
    "pcc": Text("Did the forecast rise and fall with the observation from year to year?"),
    "crpss": Text("Were the forecast values better than the other years' observations?"),
    "crps": Text("How far were the forecast values from the observation, in its units?"),
    "spread_skill": Text("Was the forecast's spread too narrow (below 1) or too wide (above 1)?"),
}
_QUESTIONS_OF_OUTCOMES = {
    "pcc": Text("Were the probabilities higher than usual in the years in which the event happened?"),
    "mses": Text("Were the probabilities better than each place and season's own frequency in the other years?"),
}
# The scores that can decide a verdict.
_IN_A_SENTENCE = {
    "rpss": Text("the ranked probability skill score"),
    "rpss_fair": Text("the fair ranked probability skill score"),
    "bss": Text("the Brier skill score"),
    "bss_fair": Text("the fair Brier skill score"),
    "brier": Text("the Brier score"),
    "crpss": Text("the continuous ranked probability skill score"),
    "crpss_fair": Text("the fair continuous ranked probability skill score"),
    "crps": Text("the continuous ranked probability score"),
    "mses": Text("the mean squared error skill score"),
    "mae": Text("the mean absolute error"),
    "pcc": Text("the anomaly correlation"),
}

Source = Literal["probabilities", "amounts", "corrected", "outcomes", "with_persistence"]


@dataclass(frozen=True)
class Measure:
    name: str
    source: Source  # which forecasts of the `Cases` it scores
    options: Mapping[str, Any] = field(default_factory=dict)
    category: str | None = None
    caveat: Text | None = None  # why it says nothing of skill here

    def forecasts(self, cases: Cases) -> Forecasts:
        forecasts: Forecasts = getattr(cases, self.source)
        return forecasts.before_calibration if self.name == "pcc" else forecasts

    def taken(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """Those of the options that apply to this score."""
        declaration, checked = DECLARATIONS[self.name], Options.of(options)
        return {name: value for name, value in options.items() if declaration.takes(name, checked)}

    @property
    def is_fair(self) -> bool:
        return bool(self.options.get("fair"))

    @property
    def is_of_amounts(self) -> bool:
        return self.source in ("amounts", "corrected")

    @property
    def result(self) -> str:
        """Its name in a table from `bootstrap`."""
        return self.name if self.category is None else f"{self.name}_{self.category}"

    @property
    def key(self) -> str:
        """Its name in the report's tables, where a score may stand beside its fair form."""
        return f"{self.result}_fair" if self.is_fair else self.result

    @property
    def column(self) -> ResultColumn:
        """Its direction and its perfect value, which are the same for every category."""
        declared = result_column(self.name)
        assert declared is not None
        return declared

    @property
    def no_skill(self) -> float | None:
        return None if self.caveat or self.column.no_skill is None else float(self.column.no_skill)

    @property
    def beats_luck_only(self) -> bool:
        """Such a score can show that forecasts follow the observations, but not that they beat climatology."""
        return self.name in ("pcc", "rocs", "hss")

    @property
    def in_a_sentence(self) -> Text:
        return _IN_A_SENTENCE["bss" if self._is_brier_skill else self.key]

    @property
    def title(self) -> str:
        title = Text(DECLARATIONS["bss" if self._is_brier_skill else self.name].title)
        title = Text("Anomaly correlation") if self.name == "pcc" else title
        if self.category:
            return say(Text("{title}, {category:category}"), title=title, category=self.category)
        return say(Text("{title} (fair)"), title=title) if self.is_fair else say(title)

    def explanation(self, cases: Cases) -> str:
        questions = _QUESTIONS_OF_OUTCOMES if self.source == "outcomes" else _QUESTIONS
        question = questions.get(self.name, DECLARATIONS[self.name].question)
        if self.category:
            question = Text("Was its probability higher when it happened?")
        scale = Text("No skill is {none:g}, perfect is {best:g}.")
        if self.no_skill is None:
            scale = self.caveat or Text("The ideal is {best:g}.")
        is_flattered = self.name in NEED_CORRELATION and not cases.is_long and cases.main.others is None
        return sentences(
            question,
            scale,
            self.is_fair and Text("It is the score that the same system would get with very many members."),
            self.source == "corrected" and cases.is_corrected and Text("Each place's mean bias is taken out first."),
            is_flattered and Text("The climatology of so few years is easy to beat, which flatters it."),
            none=self.no_skill,
            best=self.column.perfect,
        )

    @property
    def _is_brier_skill(self) -> bool:
        return self.name == "mses" and self.source == "outcomes"


CORRELATION = Measure("pcc", "amounts", {"anomalies": True})


def choose_measures(cases: Cases, units_differ: bool, was_single_value: bool = False) -> list[Measure]:
    """The headline scores. The first decides the verdict, and is the same for raw and calibrated forecasts."""
    has_climate = cases.main.n_years >= _FEWEST_FOR_CLIMATE or cases.main.others is not None
    of_probabilities = _of_probabilities(cases, has_climate) if cases.probabilities else []
    of_amounts = _of_amounts(cases, has_climate, units_differ) if cases.amounts else []
    if was_single_value and has_climate:
        others = [each for each in of_amounts if each.name != "mses"]
        return [Measure("mses", "corrected"), *of_probabilities, *others]
    return [*of_probabilities, *of_amounts]


def _of_amounts(cases: Cases, has_climate: bool, units_differ: bool) -> list[Measure]:
    skill = [Measure("crpss" if cases.has_spread else "mses", "corrected")]
    skill = _with_fair(skill, cases.is_long) if cases.is_ensemble else skill
    correlation = [] if cases.has_many_base_rates else [CORRELATION]
    measures = []
    if has_climate and (cases.has_spread or not cases.has_many_base_rates):
        measures = correlation + skill if units_differ else skill + correlation  # units do not touch a correlation
    measures += [Measure("crps" if cases.has_spread else "mae", "corrected"), Measure("bias", "amounts")]
    if cases.has_spread and has_climate:
        measures.append(Measure("spread_skill", "corrected", {"anomalies": True}))
    if units_differ:
        return [each if each.name == "pcc" else replace(each, caveat=_OTHER_UNITS) for each in measures]
    return measures


def _of_probabilities(cases: Cases, has_climate: bool) -> list[Measure]:
    clim: dict[str, Any] = {} if cases.clim is None else {"clim": cases.clim}
    local = {"clim": "local"}

    def skill(name: str, options: Mapping[str, Any]) -> list[Measure]:
        plain = [Measure(name, "probabilities", options)]
        return _with_fair(plain, cases.is_long) if cases.is_counted else plain

    if cases.categories:
        areas = [Measure("rocs", "probabilities", clim, category) for category in cases.categories]
        # Where most years are normal, always saying so would earn hits.
        hits = [] if cases.is_local else [Measure("hss", "probabilities", clim)]
        return [*skill("rpss", clim), *skill("mbs", clim), *areas, *hits]
    brier = Measure("brier", "probabilities")
    if not cases.has_many_base_rates:
        return [*skill("bss", clim), Measure("rocs", "probabilities", clim), brier]
    if not has_climate:
        return [brier, Measure("rocs", "probabilities", caveat=_LOCAL_CLIMATE)]
    # Calibrating replaces counted probabilities, and must not change the score that judges them.
    was_counted = cases.is_counted or cases.is_calibrated
    first = skill("bss", local) if was_counted and cases.is_long else [Measure("mses", "outcomes")]
    return [*first, replace(CORRELATION, source="outcomes"), brier, Measure("rocs", "probabilities", local)]


def _with_fair(measures: Sequence[Measure], is_long: bool) -> list[Measure]:
    """Each in both forms. The fair one is judged; a short record is only described, by the forecasts as they were."""
    fair = [replace(each, options={**each.options, "fair": True}) for each in measures]
    if not is_long:
        return [*measures, *fair]
    return [*fair, *(replace(each, caveat=_FEW_MEMBERS) for each in measures)]


def with_correlation(chosen: Sequence[Measure], measures: Sequence[Measure]) -> list[Measure]:
    """These measures, and the correlation without which some of them cannot be judged."""
    if not any(each.name in NEED_CORRELATION and not each.caveat for each in chosen):
        return list(chosen)
    return [*chosen, *(each for each in measures if each.name == "pcc" and each not in chosen)]


def brief_measures(cases: Cases, measures: Sequence[Measure]) -> list[Measure]:
    """The columns of a table by groups: the score that decides in both its forms, and a few others."""
    first = measures[0]
    both_forms = [each for each in measures if each.result == first.result]
    others = [each for each in measures if not each.caveat and each not in both_forms]
    others = [each for each in others if first.is_fair or not each.is_fair] or others
    of_amounts = [each for each in others if each.name in ("crpss", "pcc", "bias")]
    of_outer = [each for each in others if each.category in cases.outer]
    return with_correlation([*both_forms, *(of_amounts or of_outer or others)[:3]], measures)
