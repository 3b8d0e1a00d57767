"""The scores that a report shows for each kind of forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from tableval.engine.declaration import DECLARATIONS, Declaration
from tableval.inference.draws import ENOUGH_OCCASIONS
from tableval.report.analysis.hindcast import Record, View
from tableval.report.sections.wording import category_name

# Their reference is made of the other years, which a forecast that merely knows the climate beats by a little.
NEED_CORRELATION = ("crpss", "mses")
_FEWEST_FOR_CLIMATE = 3


@dataclass(frozen=True, eq=False)
class Measure:
    name: str
    view: View
    options: Mapping[str, Any] = field(default_factory=dict)
    category: str | None = None
    renamed: str = ""
    meaning: str = ""
    remark: str = ""
    caveat: str = ""  # why it says nothing of skill here

    @property
    def declaration(self) -> Declaration:
        return DECLARATIONS[self.name]

    @property
    def key(self) -> str:
        """Its name in a table of results."""
        return self.name if self.category is None else f"{self.name}_{self.category}"

    @property
    def title(self) -> str:
        return self.renamed or self.declaration.title + (f", {category_name(self.category)}" if self.category else "")

    @property
    def no_skill(self) -> float | None:
        value = self.declaration.no_skill
        return float(value) if not self.caveat and value is not None else None

    @property
    def explanation(self) -> str:
        question = self.meaning or self.declaration.description.partition("?")[0] + "?"
        ends = "The ideal is" if self.no_skill is None else f"No skill is {self.no_skill:g}, perfect is"
        return f"{question} {self.caveat or f'{ends} {self.declaration.perfect:g}.'} {self.remark}".strip()


def choose_measures(record: Record, units: int, doubts_units: bool) -> list[Measure]:
    """The headline scores. The first decides the verdict."""
    has_climate = units >= _FEWEST_FOR_CLIMATE
    measures = _of_probabilities(record, record.probabilities, has_climate) if record.probabilities else []
    if view := record.amounts:
        is_ensemble = record.members > 1
        flatters = "The climatology of so few years is easy to beat, which flatters it." * (units < ENOUGH_OCCASIONS)
        skill = [Measure("crpss" if is_ensemble else "mses", view, remark=flatters)]
        correlation = [] if record.outcomes else [_correlation(view)]
        if has_climate and (is_ensemble or not record.outcomes):
            # Units do not touch a correlation.
            measures += correlation + skill if doubts_units else skill + correlation
        measures += [Measure("crps" if is_ensemble else "mae", view), Measure("bias", view)]
        if is_ensemble and has_climate:
            measures.append(Measure("spread_skill", view, {"anomalies": True}))
    if doubts_units:
        caveat = "Not to be trusted here: forecasts and observations seem to be in different units."
        spoilt = [each for each in measures if each.view is record.amounts and each.name != "pcc"]
        return [replace(each, caveat=caveat) if each in spoilt else each for each in measures]
    return measures


def _of_probabilities(record: Record, view: View, has_climate: bool) -> list[Measure]:
    clim = {} if record.request.clim is None else {"clim": record.request.clim}
    higher = "Was its probability higher when it happened?"
    if view.kind == "category":
        areas = [Measure("rocs", view, clim, category, meaning=higher) for category in record.categories]
        return [Measure("mbs", view, clim), Measure("rpss", view, clim), *areas, Measure("hss", view, clim)]
    if record.outcomes is None:
        return [Measure(name, view, clim) for name in ("bss", "rocs", "brier")]
    pooled = [Measure("brier", view), Measure("rocs", view, caveat="Merely knowing the local climate raises this too.")]
    if not has_climate:
        return pooled
    better = "Were the probabilities better than each place and season's own frequency in the other years?"
    followed = "Were the probabilities higher than usual in the years in which the event happened?"
    skill = Measure("mses", record.outcomes, renamed="Brier skill score", meaning=better)
    return [skill, replace(_correlation(record.outcomes), meaning=followed), *pooled]


def _correlation(view: View) -> Measure:
    meaning = "Did the forecast rise and fall with the observation from year to year?"
    return Measure("pcc", view, {"anomalies": True}, renamed="Anomaly correlation", meaning=meaning)


def with_guard(chosen: Sequence[Measure], measures: Sequence[Measure]) -> list[Measure]:
    """These measures, and the correlation without which some of them cannot be judged."""
    needed = any(measure.name in NEED_CORRELATION for measure in chosen)
    return [*chosen, *(each for each in measures if needed and each.name == "pcc" and each not in chosen)]
