"""For align: the tercile probabilities and categories that the inputs lack."""

from dataclasses import dataclass

import polars as pl

from tableval.core.errors import TablevalError, warn
from tableval.core.events import Step
from tableval.core.language import Text
from tableval.prepare.alignment.variables import Variables
from tableval.prepare.climatology import NoClimatology, Thresholds, show_years
from tableval.prepare.ensembles import Ensemble
from tableval.prepare.keys import KeyedTable
from tableval.prepare.terciles import categorise
from tableval.schema.columns import TERCILES, free_name

_ROUGH_BELOW_YEARS = 10


@dataclass(frozen=True)
class ObservedTercilesDerived(Step):
    years: list[int]  # none where the table has no years

    def wording(self) -> Text:
        if not self.years:
            return Text(
                "Derived the observed tercile categories for each place and time of year over the whole record."
            )
        if len(self.years) < _ROUGH_BELOW_YEARS:
            return Text(
                "Derived the observed tercile categories for each place and time of year over the reference period "
                "{years:span} ({years:years}, too few for more than rough terciles)."
            )
        return Text(
            "Derived the observed tercile categories for each place and time of year over the reference period "
            "{years:span} ({years:years})."
        )


class Terciles:
    """Derives what is absent. A working column follows each row through the join, saying if its record was short."""

    def __init__(self, years: list[int] | None, columns: list[str], notes: list) -> None:
        self.years, self.columns, self.notes = years, columns, notes
        self.short_records: dict[str, str] = {}
        self.wanted = False

    def of_forecast(self, forecast: KeyedTable) -> KeyedTable:
        self.wanted = all(name in forecast.frame for name in TERCILES)
        if self.wanted:
            self.notes.append("Kept the forecast's own tercile probabilities.")
        if any(name in forecast.frame for name in TERCILES) or "pred" not in forecast.frame:
            return forecast
        if "member" not in forecast.keys or forecast.keys["member"].n_unique() < 2:
            self.notes.append("Derived no tercile probabilities, because the forecast has no ensemble members.")
            return forecast
        ensemble = Ensemble.of(forecast.frame, "pred", None)
        try:
            probabilities, thresholds = ensemble.terciles("count", self.years)
        except NoClimatology as error:
            self._give_up("tercile probabilities", error)
            if self.years is not None:
                warn(f"No tercile probabilities could be derived from the forecast's own record. {error}")
            return forecast
        self.wanted = True
        self.notes.append(
            "Derived tercile probabilities by counting members against the forecast's own terciles"
            f"{_show_reference(thresholds)}."
        )
        return self._attach(forecast, "below", [values.gather(ensemble.case) for values in probabilities], thresholds)

    def of_observations(self, observed: KeyedTable, variables: Variables) -> KeyedTable:
        if "terc_cat" in observed.frame:
            self.notes.append("Kept the observations' own tercile categories.")
            if self.years is not None:
                warn(
                    "The observations have their own tercile categories, which years= does not change. "
                    "Drop that column to derive them from the reference period."
                )
            return observed
        if not variables.observed_amounts:
            return observed
        try:
            categories, thresholds = categorise(observed.frame, observed.keys, "obs", self.years)
        except NoClimatology as error:
            if self.years is not None or (self.wanted and not variables.forecast_amounts):
                raise TablevalError(f"The observations cannot be put into terciles. {error}") from None
            self._give_up("observed tercile categories", error)
            return observed
        self.notes.append(ObservedTercilesDerived(thresholds.years))
        return self._attach(observed, "terc_cat", [categories], thresholds)

    def _attach(self, side: KeyedTable, name: str, columns: list[pl.Series], thresholds: Thresholds) -> KeyedTable:
        self.short_records[name] = free_name(f"{name}_short_record", self.columns)
        frame = side.frame.with_columns(*columns, pl.Series(self.short_records[name], thresholds.few))
        return KeyedTable(frame, side.names, side.keys)

    def _give_up(self, what: str, error: NoClimatology) -> None:
        reason = str(error).split(". ")[0]
        self.notes.append(f"Derived no {what}: {reason[0].lower()}{reason[1:]}.")


def _show_reference(thresholds: Thresholds) -> str:
    if not thresholds.years:
        return " over the whole record"
    rough = ", too few for more than rough terciles" if len(thresholds.years) < _ROUGH_BELOW_YEARS else ""
    return f" over the reference period {show_years(thresholds.years)} ({len(thresholds.years)} years{rough})"
