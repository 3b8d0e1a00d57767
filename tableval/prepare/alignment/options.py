"""The arguments of `align` as one checked value.

A new argument is a field here, a parameter of `align` and a flag in `cli/flags.py`. It then reaches every command,
`write_report` and `write_triggers`.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import TypeAlias

from tableval.core.arguments import check_choice, check_number, check_switch
from tableval.io.sources import Input
from tableval.model.categories import Categories, check_percentile
from tableval.model.climatology import Climatology
from tableval.model.columns import Names
from tableval.model.units import Units, require_units
from tableval.prepare.aggregate.adding import How
from tableval.prepare.aggregate.steps import read_accumulated
from tableval.prepare.alignment.climate import ClimateChoices
from tableval.prepare.alignment.periods import AskedPeriods, read_asked_periods
from tableval.prepare.areas.zones import Classes
from tableval.prepare.distributions import check_leave_out
from tableval.prepare.regridding import METHODS, Method

Seasons: TypeAlias = str | Iterable[str] | int | None
Days: TypeAlias = int | str | Iterable[str] | None


@dataclass(eq=False)
class AlignOptions:
    """`align` explains each argument."""

    hindcast: Input | None = None
    years: Iterable[int] | None = None
    f: Names = None
    o: str | None = None
    mem: str | None = None
    classes: Classes | None = None
    how: How | None = None
    method: Method | None = None
    seasons: Seasons = None
    days: Days = None
    units: str | None = None
    forecast_units: str | None = None
    observed_units: str | None = None
    accumulated: bool | None = None
    variance: Input | None = None
    dof: Input | float | None = None
    variance_first_year: int | None = None
    leave_out: int | None = None
    climate_days: int | None = None
    n_categories: int = 3
    min_rain: float | None = 0
    percentile: float | None = None
    persistence: bool = False
    detrend: bool = False
    keep_unobserved: bool = False

    # What they come to.
    periods: AskedPeriods = field(init=False)
    climate: ClimateChoices = field(init=False)
    result_units: Units | None = field(init=False)
    stated_units: dict[str, str] = field(init=False)  # by `pred` and `obs`

    def __post_init__(self) -> None:
        if self.how is not None:
            check_choice("how", self.how, ("sum", "mean"))
        if self.method is not None:
            check_choice("method", self.method, METHODS)
        check_switch("persistence", self.persistence)
        check_switch("detrend", self.detrend)
        check_switch("keep_unobserved", self.keep_unobserved)
        if self.percentile is not None:
            check_percentile(self.percentile)
        if self.leave_out is not None:
            self.leave_out = check_leave_out(self.leave_out, or_zero=True)
        self.accumulated = read_accumulated(self.accumulated)

        self.periods = read_asked_periods(self.seasons, self.days)
        self.climate = ClimateChoices(
            Climatology.of(self.years, self.climate_days),
            Categories.equal(self.n_categories),
            self.percentile,
            self.leave_out,
            None if self.min_rain is None else check_number("min_rain", self.min_rain, 0),
        )
        self.result_units = require_units(self.units, "units")
        stated = {
            "pred": require_units(self.forecast_units, "forecast_units"),
            "obs": require_units(self.observed_units, "observed_units"),
        }
        self.stated_units = {side: units.text for side, units in stated.items() if units}

    @property
    def given(self) -> list[str]:
        """The arguments that differ from their defaults."""
        values = {name: getattr(self, name) for name in ALIGN_ARGUMENTS}
        defaults = {name: getattr(AlignOptions, name) for name in ALIGN_ARGUMENTS}
        return [
            name
            for name, value in values.items()
            if value is not None and (defaults[name] is None or value != defaults[name])
        ]


ALIGN_ARGUMENTS = tuple(option.name for option in fields(AlignOptions) if option.init)
