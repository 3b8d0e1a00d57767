"""The scores that a report shows for each kind of forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import partial
from typing import Any

from tableval.engine.declaration import DECLARATIONS, Declaration, ResultColumn, result_column
from tableval.engine.options import Options
from tableval.inference.draws import ENOUGH_OCCASIONS
from tableval.report.analysis.information import before_calibration
from tableval.report.cases.hindcast import ForecastTable, Hindcast

# Their reference is made of the other years, which a forecast that merely knows the climate beats by a little.
NEED_CORRELATION = ("crpss", "mses")
_FEWEST_FOR_CLIMATE = 3


class Caveat(Enum):
    """Why a score says nothing of skill here."""

    OTHER_UNITS = auto()
    LOCAL_CLIMATE = auto()
    FEW_MEMBERS = auto()


@dataclass(frozen=True, eq=False)
class Measure:
    name: str
    forecasts: ForecastTable
    options: Mapping[str, Any] = field(default_factory=dict)
    category: str | None = None
    of_outcomes: bool = False  # it scores an event as amounts from 0 to 1
    is_flattered: bool = False  # by a climatology of few years
    caveat: Caveat | None = None
    is_corrected: bool = False  # it scores amounts whose bias was taken out

    def without_cases(self) -> "Measure":
        """To describe scores by, when the cases need no longer be held."""
        return replace(self, forecasts=replace(self.forecasts, table=self.forecasts.table.clear()))

    @property
    def declaration(self) -> Declaration:
        return DECLARATIONS[self.name]

    def taken(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """Those of the options that apply to this score."""
        return {name: value for name, value in options.items() if self.declaration.takes(name, Options.of(options))}

    @property
    def is_fair(self) -> bool:
        return bool(self.options.get("fair"))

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
        value = self.column.no_skill
        return float(value) if not self.caveat and value is not None else None


def choose_measures(hindcast: Hindcast, n_resampled: int, units_differ: bool) -> list[Measure]:
    """The headline scores. The first decides the verdict."""
    has_climate = n_resampled >= _FEWEST_FOR_CLIMATE
    is_long, measures = n_resampled >= ENOUGH_OCCASIONS, []
    if hindcast.probabilities:
        measures = _of_probabilities(hindcast, hindcast.probabilities, has_climate, is_long)
    if (forecasts := hindcast.amounts) and hindcast.corrected:
        is_ensemble, judged = hindcast.has_spread, partial(Measure, forecasts=hindcast.corrected)
        corrected = partial(judged, is_corrected=hindcast.is_corrected)
        skill = [corrected("crpss" if is_ensemble else "mses", is_flattered=not is_long)]
        skill = _with_fair(skill, is_long) if hindcast.is_ensemble else skill
        correlation = [] if hindcast.outcomes else [Measure("pcc", before_calibration(forecasts), {"anomalies": True})]
        if has_climate and (is_ensemble or not hindcast.outcomes):
            # Units do not touch a correlation.
            measures += correlation + skill if units_differ else skill + correlation
        measures += [corrected("crps" if is_ensemble else "mae"), Measure("bias", forecasts)]
        if is_ensemble and has_climate:
            measures.append(judged("spread_skill", options={"anomalies": True}))
    if units_differ:
        spoilt = [each for each in measures if hindcast.are_amounts(each.forecasts) and each.name != "pcc"]
        return [replace(each, caveat=Caveat.OTHER_UNITS) if each in spoilt else each for each in measures]
    return measures


def _with_fair(measures: Sequence[Measure], is_long: bool) -> list[Measure]:
    """Each in both forms. The fair one is judged; a short record is only described, by the forecasts as they were."""
    fair = [replace(each, options={**each.options, "fair": True}) for each in measures]
    return [*fair, *(replace(each, caveat=Caveat.FEW_MEMBERS) for each in measures)] if is_long else [*measures, *fair]


def _of_probabilities(hindcast: Hindcast, forecasts: ForecastTable, has_climate: bool, is_long: bool) -> list[Measure]:
    clim: dict[str, Any] = {} if hindcast.clim is None else {"clim": hindcast.clim}

    def skill_scores(*names: str, **options: Any) -> list[Measure]:
        scores = [Measure(name, forecasts, clim | options) for name in names]
        return _with_fair(scores, is_long) if hindcast.is_counted else scores

    if forecasts.kind == "category":
        areas = [Measure("rocs", forecasts, clim, category) for category in hindcast.categories]
        # Where most years are normal, always saying so would earn hits.
        hits = [] if hindcast.is_local else [Measure("hss", forecasts, clim)]
        # The ranked score finds a weak signal among noisy counts more often.
        names = ("rpss", "mbs") if hindcast.is_counted and is_long else ("mbs", "rpss")
        return [*skill_scores(*names), *areas, *hits]
    if hindcast.outcomes is None:
        return [*skill_scores("bss"), *(Measure(name, forecasts, clim) for name in ("rocs", "brier"))]
    if not has_climate:
        return [Measure("brier", forecasts), Measure("rocs", forecasts, caveat=Caveat.LOCAL_CLIMATE)]
    skill = Measure("mses", hindcast.outcomes, of_outcomes=True)
    return [
        *(skill_scores("bss", clim="local") if hindcast.is_counted and is_long else [skill]),
        replace(skill, name="pcc", forecasts=before_calibration(hindcast.outcomes), options={"anomalies": True}),
        Measure("brier", forecasts),
        Measure("rocs", forecasts, {"clim": "local"}),
    ]


def with_correlation(chosen: Sequence[Measure], measures: Sequence[Measure]) -> list[Measure]:
    """These measures, and the correlation without which some of them cannot be judged."""
    needed = any(measure.name in NEED_CORRELATION for measure in chosen)
    return [*chosen, *(each for each in measures if needed and each.name == "pcc" and each not in chosen)]


def brief_measures(hindcast: Hindcast, measures: Sequence[Measure]) -> list[Measure]:
    """The columns of a table by groups."""
    first, *others = measures
    plain = [each for each in others if each.result == first.result]
    others = [each for each in others if not each.caveat and each not in plain and each.is_fair <= first.is_fair]
    others = others or [each for each in measures[1:] if not each.caveat and each not in plain]
    of_amounts = [each for each in others if each.name in ("crpss", "pcc", "bias")]
    outer = [each for each in others if each.category in hindcast.outer]
    return with_correlation([first, *plain, *(of_amounts or outer or others)[:3]], measures)
