"""For align: how many cases were paired, and how many are left out and why."""

import numpy as np
import polars as pl

from tableval.core.errors import count_of, warn
from tableval.prepare.alignment.terciles import Terciles
from tableval.prepare.climatology import explain_gaps, show_years
from tableval.prepare.keys import case_roles, groups_in_order, place_roles, read_values
from tableval.prepare.keys import KeyedTable
from tableval.prepare.values import read_amounts
from tableval.schema.columns import TERCILES
from tableval.schema.periods import MONTH_NAMES


def explain_unmatched(lost: pl.DataFrame, observed: KeyedTable) -> list[str]:
    """Sentences on the forecasts that found no observation. `lost` has their keys, a row for each case."""
    notes = []
    for role in ("season", "month", "year"):
        if role in lost and role in observed.keys:
            absent = (~lost[role].is_in(observed.keys[role].unique().implode())).fill_null(False)
            if absent.any():
                notes.append(
                    f"Left out {count_of(int(absent.sum()), 'unmatched forecast')} for "
                    f"{_show_periods(lost.filter(absent), role)}, which the observations do not cover."
                )
                lost = lost.filter(~absent)
    if lost.height:
        notes.append(
            f"Left out {count_of(lost.height, 'unmatched forecast')}{_show_places(lost)}, for which the observations "
            "have no row."
        )
    return notes


def explain_pairs(both: pl.DataFrame, forecast_columns: list[str], terciles: Terciles) -> list[str]:
    """Sentences on the cases of the combined table: those that scores can use, and those that they skip."""
    keys = KeyedTable.of(both).keys
    case, first = groups_in_order(keys, case_roles(keys))
    cases = keys[first]

    def filled(*names: str) -> np.ndarray:
        found = np.zeros(len(first), dtype=bool)
        for name in set(names) & set(both.columns):
            found[case[_is_filled(both, name)]] = True
        return found

    has_forecast, has_observation = filled(*forecast_columns), filled("obs", "terc_cat")
    complete = has_forecast & has_observation
    paired = cases.filter(complete)
    if paired.is_empty():
        warn("No case has both a forecast and an observed value. Check the missing values of both tables.")
    period = next((f" for {_show_periods(paired, role)}" for role in ("season", "month") if role in keys), "")
    years = f" in {_show_periods(paired, 'year')}" if "year" in keys else ""
    detail = f"{_show_places(paired)}{period}{years}" if paired.height else ""
    notes = [f"Paired {count_of(paired.height, 'forecast')} with observations{detail}."]
    for missing, what in ((has_forecast & ~has_observation, "observed"), (has_observation & ~has_forecast, "forecast")):
        if missing.any():
            notes.append(
                f"Scores leave out {count_of(int(missing.sum()), 'case')}{_show_places(cases.filter(missing))}, "
                f"where the {what} value is missing."
            )

    gaps = []
    for name, whose in (("terc_cat", "observations have"), ("below", "forecast has")):
        if name not in both or not (lacking := complete & ~filled(name)).any():
            continue
        if name in terciles.short_records:
            few = both[terciles.short_records[name]].to_numpy()[first]
            gaps.append(f"The {whose} no terciles for {explain_gaps(cases, lacking & ~few, lacking & few)}.")
        else:
            notes.append(f"The {whose} an amount but no tercile in {count_of(int(lacking.sum()), 'case')}.")
        # A desert is too dry in both tables, and is counted once.
        complete = complete & ~lacking
    if gaps and terciles.wanted:
        warn(" ".join([*gaps, "Category scores leave those cases out."]))
    if complete.sum() < paired.height and terciles.wanted:
        gaps.append(f"That leaves {count_of(int(complete.sum()), 'case')} for the scores of categories.")
    return notes + gaps


def _is_filled(both: pl.DataFrame, name: str) -> np.ndarray:
    if name == "below" and all(name in both and both.schema[name].is_numeric() for name in TERCILES):
        # Three zeros are no forecast.
        return np.sum([read_amounts(both, name) for name in TERCILES], axis=0) > 0
    return read_values(both, name).is_not_null().to_numpy()


def _show_places(cases: pl.DataFrame) -> str:
    roles = place_roles(cases)
    return f" at {count_of(cases.n_unique(roles), 'place')}" if roles else ""


def _show_periods(cases: pl.DataFrame, role: str) -> str:
    values = cases[role].drop_nulls().unique().sort().to_list()
    if role == "year":
        return show_years(values)
    if len(values) > 6:
        return f"{len(values)} {role}s"
    return ", ".join(MONTH_NAMES[value - 1] if role == "month" else value for value in values)
