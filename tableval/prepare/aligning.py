"""From any forecast and any observations to the table that the scores take."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from tableval.core.columns import TERCILES, Names
from tableval.core.errors import check_choice, log, show_list, show_row, warn
from tableval.core.frames import Table
from tableval.prepare.align_periods import Periods
from tableval.prepare.align_values import Variables, name_values
from tableval.prepare.climatology import NoClimatology, Thresholds, count_of, explain_gaps, read_years, show_years
from tableval.prepare.ensembles import Ensemble
from tableval.prepare.joining import free_name, join
from tableval.prepare.keys import case_roles, load, number_groups, place_roles, read_values, without
from tableval.prepare.matching import Side
from tableval.prepare.regridding import METHODS, Method, Places, default_method, has_positions, move
from tableval.prepare.seasons import How
from tableval.prepare.terciles import categorise

_HOW_MOVED = {"area": "area-weighted means", "bilinear": "bilinear interpolation", "nearest": "the nearest cell"}
_ROUGH_BELOW_YEARS = 10


def align(
    forecast: Table,
    observed: Table,
    *,
    years: Iterable[int] | None = None,
    f: Names = None,
    o: str | None = None,
    mem: str | None = None,
    how: How | None = None,
    method: Method | None = None,
) -> pl.DataFrame:
    """Make one table that any score takes, by whichever steps the two inputs need.

    In order: months become the other table's seasons; a grid is brought to stations or to the coarser grid;
    `terc_cat` is derived from the observed record and `below`, `normal`, `above` from an ensemble's own, unless the
    inputs have them; and the tables are combined, with their amounts as `pred` and `obs`. Each step is logged as one
    sentence, at level INFO on the logger `"tableval"`.

    `years` is the reference period of the terciles (default each table's whole record). `f`, `o` and `mem` name the
    forecast, observed and member columns where that is not plain. `how` is `"sum"` or `"mean"` over months; by
    default temperatures and rates are averaged, and anything else is summed unless only its mean fits the other
    table. `method` is that of `regrid`.

    >>> forecast = pl.DataFrame({"year": [2003], "season": ["ND"], "below": [0.2], "normal": [0.3], "above": [0.5]})
    >>> observed = pl.DataFrame(
    ...     {"year": [2001, 2001, 2002, 2002, 2003, 2003], "month": [11, 12] * 3, "rain": [5, 10, 20, 15, 40, 30]}
    ... )
    >>> align(forecast, observed).select("year", "above", "obs", "terc_cat").rows()
    [(2003, 0.5, 70.0, 1)]
    """
    for argument, value, choices in (("how", how, ("sum", "mean")), ("method", method, METHODS)):
        if value is not None:
            check_choice(argument, value, choices)
    reference = read_years(years)
    # Logged at the end, because the matched cases can still change a sum into a mean.
    notes: list[str] = []
    left, right, variables = name_values(
        load(forecast, "The forecast"), load(observed, "The observed table"), f, o, mem, notes
    )
    periods = Periods(variables, how, notes)
    ours, theirs = periods.match(Side.of(left), Side.of(right))
    ours, theirs = _match_places(ours, theirs, variables, method, notes)

    terciles = _Terciles(reference, [*ours.frame.columns, *theirs.frame.columns], notes)
    if not variables.own_categories:
        ours = terciles.of_forecast(ours)
        theirs = terciles.of_observations(theirs, variables)
    both, unmatched = join(ours, theirs)
    both = periods.review_sum(both)
    _count_cases(both, unmatched, terciles, notes)
    for note in notes:
        log.info(note)
    return without(both, terciles.short_records.values())


def _match_places(
    forecast: Side, observed: Side, variables: Variables, method: Method | None, notes: list[str]
) -> tuple[Side, Side]:
    if "station" in forecast.names and "station" in observed.names:
        notes.append("Paired the stations by their ids.")
        return forecast, observed
    if not (has_positions(forecast) and has_positions(observed)):
        return forecast, observed
    ours, theirs = Places.of(forecast, "The forecast"), Places.of(observed, "The observed table")
    our_grid, their_grid = (
        places.grid if places.grid and not places.grid.is_line else None for places in (ours, theirs)
    )
    if our_grid is None and their_grid is None:
        return forecast, observed
    if our_grid and their_grid and our_grid.coincides_with(their_grid):
        notes.append(f"Both tables are on the same {our_grid}.")
        return forecast, observed

    categories = "terc_cat" in observed.frame or not variables.observed_amounts
    if our_grid and (their_grid is None or categories or our_grid.is_finer_than(their_grid)):
        if their_grid and their_grid.is_finer_than(our_grid):
            notes.append("Kept the observations on their finer grid, because their categories cannot be averaged.")
        return _move(forecast, ours, theirs, method, "forecast", notes), observed
    # Interpolated amounts could contradict the category that comes with them.
    return forecast, _move(observed, theirs, ours, "nearest" if categories else method, "observations", notes)


def _move(side: Side, origin: Places, target: Places, method: Method | None, what: str, notes: list[str]) -> Side:
    method = method or default_method(origin, target)
    moved = move(side, origin, target, method)
    is_grid = target.grid is not None and not target.grid.is_line
    noun = "cell" if is_grid else "station" if "station" in target.table else "point"
    owner = "observations'" if what == "forecast" else "forecast's"
    notes.append(
        f"Brought the {what} from a {origin.grid} to the {owner} "
        f"{target.grid if is_grid else count_of(target.table.height, noun)} by {_HOW_MOVED[method]}."
    )
    if moved.dropped:
        notes.append(f"Set aside {show_list(moved.dropped)} of the {what}, which cannot be averaged.")
    # Forecast places that the observations miss are counted by the join.
    if moved.outside.height and what == "forecast":
        notes.append(
            f"Left out {count_of(moved.outside.height, f'observed {noun}')} beyond the forecast's grid or with no "
            f"position, such as {show_row(moved.outside.row(0, named=True))}."
        )
        if not is_grid:
            warn(notes[-1])
    return Side.of(moved.frame)


class _Terciles:
    """Derives what is absent. A working column follows each row through the join, saying if its record was short."""

    def __init__(self, years: list[int] | None, columns: list[str], notes: list[str]) -> None:
        self.years, self.columns, self.notes = years, columns, notes
        self.short_records: dict[str, str] = {}
        self.wanted = False

    def of_forecast(self, forecast: Side) -> Side:
        self.wanted = all(name in forecast.frame for name in TERCILES)
        if self.wanted:
            self.notes.append("Kept the forecast's own tercile probabilities.")
        if any(name in forecast.frame for name in TERCILES) or "pred" not in forecast.frame:
            return forecast
        if "member" not in forecast.keys or forecast.keys["member"].n_unique() < 2:
            self.notes.append("Derived no tercile probabilities, because the forecast is not an ensemble.")
            return forecast
        ensemble = Ensemble.of(forecast.frame, "pred", None)
        try:
            probabilities, thresholds = ensemble.terciles("count", self.years)
        except NoClimatology as error:
            self._give_up("tercile probabilities", error, loudly=self.years is not None)
            return forecast
        self.wanted = True
        self.notes.append(
            "Derived tercile probabilities by counting members against the forecast's own terciles"
            f"{_show_reference(thresholds)}."
        )
        return self._attach(forecast, "below", [values.gather(ensemble.case) for values in probabilities], thresholds)

    def of_observations(self, observed: Side, variables: Variables) -> Side:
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
            essential = self.wanted and not variables.forecast_amounts
            self._give_up("observed tercile categories", error, loudly=essential or self.years is not None)
            return observed
        self.notes.append(
            f"Derived the observed tercile categories for each place and time of year{_show_reference(thresholds)}."
        )
        return self._attach(observed, "terc_cat", [categories], thresholds)

    def _attach(self, side: Side, name: str, columns: list[pl.Series], thresholds: Thresholds) -> Side:
        self.short_records[name] = free_name(f"{name}_short_record", self.columns)
        frame = side.frame.with_columns(*columns, pl.Series(self.short_records[name], thresholds.few))
        return Side(frame, side.names, side.keys)

    def _give_up(self, what: str, error: NoClimatology, loudly: bool) -> None:
        reason = str(error).split(". ")[0]
        self.notes.append(f"Derived no {what}: {reason[0].lower()}{reason[1:]}.")
        if loudly:
            warn(f"No {what} could be derived. {error}")


def _show_reference(thresholds: Thresholds) -> str:
    if not thresholds.years:
        return " over the whole record"
    rough = ", too few for more than rough terciles" if len(thresholds.years) < _ROUGH_BELOW_YEARS else ""
    return f" over the reference period {show_years(thresholds.years)} ({len(thresholds.years)} years{rough})"


def _count_cases(both: pl.DataFrame, unmatched: int, terciles: _Terciles, notes: list[str]) -> None:
    keys = Side.of(both).keys
    case, first = number_groups(keys, case_roles(keys))
    cases = keys[first]

    def filled(*names: str) -> np.ndarray:
        found = np.full(len(first), not any(name in both for name in names))
        for name in set(names) & set(both.columns):
            found[case[read_values(both, name).is_not_null().to_numpy()]] = True
        return found

    has_forecast, has_observation = filled("pred", "probability", "below"), filled("obs", "terc_cat")
    complete = has_forecast & has_observation
    paired = cases.filter(complete)
    where = f" at {count_of(paired.n_unique(place_roles(keys)), 'place')}" if place_roles(keys) else ""
    when = f" in {show_years(paired['year'].drop_nulls().unique().sort().to_list())}" if "year" in keys else ""
    notes.append(f"Paired {count_of(paired.height, 'forecast')} with observations{where}{when}.")
    if paired.is_empty():
        warn("No case has both a forecast and an observed value. Check the missing values of both tables.")
    if unmatched:
        notes.append(f"Left out {count_of(unmatched, 'forecast')} for places or periods that the observations lack.")
    for missing, what in ((has_forecast & ~has_observation, "observed"), (has_observation & ~has_forecast, "forecast")):
        if missing.any():
            notes.append(f"The {what} value is missing in {count_of(int(missing.sum()), 'case')}, which scores skip.")

    gaps = []
    for name, working in terciles.short_records.items():
        lacking, few = complete & ~filled(name), both[working].to_numpy()[first]
        if lacking.any():
            whose = "observations have" if name == "terc_cat" else "forecast has"
            gaps.append(f"The {whose} no terciles for {explain_gaps(cases, lacking & ~few, lacking & few)}.")
    notes.extend(gaps)
    if gaps and terciles.wanted:
        warn(" ".join([*gaps, "Category scores leave those cases out."]))
