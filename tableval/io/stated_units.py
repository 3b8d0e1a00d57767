"""The units that a file's values are really in, and the values in other units."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.core.language import Text
from tableval.core.log import log_step
from tableval.io.gridded.storage import as_rows
from tableval.io.registry import Source
from tableval.model.cube import SURVEY_VALUES, Cube
from tableval.model.keys import name_dimensions, read_keys
from tableval.model.periods import PERIOD_ROLES, resolve_periods
from tableval.model.quantities import DIFFERENCES, checked_for_shift, units_in_full, value_kind
from tableval.model.units import Units, are_convertible, conversion, read_units

# ECMWF's names of the depths of water that add up over time. Snow depth, for one, does not.
ACCUMULATED = ("tp", "cp", "lsp", "sf", "csf", "lsf", "e", "pev", "es", "ro", "sro", "ssro", "smlt")
_MEAN_OF_DAYS = Text("{source}: {variable:value} says m, but is ECMWF's monthly mean of daily totals, in m a day.")
_VARIABLE_CONVERTED = Text("Converted {variable:value} from {origin} to {target}.")


def with_true_units(source: Source) -> Source:
    cube = source.data
    if not isinstance(cube, Cube):
        return source
    variables = dict(cube.variables)
    for name, variable in cube.variables.items():
        if _is_mean_of_days(cube, name, variable.units):
            log_step(_MEAN_OF_DAYS, source=cube.origin.name, variable=name)
            variables[name] = replace(variable, units="m/day")
        elif _is_unmarked_total_of_hours(cube, name):
            variables[name] = replace(variable, is_accumulated=True)
    units = {name: units_in_full(variable) for name, variable in variables.items()}
    return replace(source, data=replace(cube, variables=variables), units=units)


def converted_rows(source: Source, target: Units) -> pl.DataFrame:
    """Every variable that can be is in the target's units. The others stay as they are."""
    source = with_true_units(source)
    origins = {
        name: units
        for name, text in source.units.items()
        if (units := read_units(text)) and are_convertible(units, target) and not _is_wind(source, name, target)
    }
    if not origins:
        raise _nothing_to_convert(source.name, source.units, target)
    table = as_rows(source.data).lazy().collect()
    names = {role: name for role, name in name_dimensions(table, origins).items() if role in PERIOD_ROLES}
    keys = read_keys(table, names)
    for name, stated in origins.items():
        if stated == target:
            continue
        if not isinstance(source.data, Cube) and value_kind(name) in DIFFERENCES:
            origin = replace(stated, is_difference=True)
        else:
            origin = checked_for_shift(stated, table[name].drop_nulls().head(SURVEY_VALUES).to_numpy(), name)
        timing = source.data.variables[name].timing if isinstance(source.data, Cube) else None
        lengths = resolve_periods(keys, timing).lengths() if origin.per != target.per else None
        if (found := conversion(origin, target, lengths)) is None:
            raise TablevalError(
                f"{source.name}: {name!r} cannot be converted from {origin.text} to {target.text}, because nothing "
                "shows how long its periods are. Say so, as in assign={'season': 'OND'}, or leave units= out.",
                arguments=["assign", "units"],
            )
        values = table[name].cast(pl.Float64) * pl.Series(np.atleast_1d(found[0])) + found[1]
        table = table.with_columns(values.alias(name))
        log_step(_VARIABLE_CONVERTED, variable=name, origin=origin.text, target=target.text)
    return table


def _is_mean_of_days(cube: Cube, name: str, units: str | None) -> bool:
    """ERA5's monthly means. Totals that the user has added up from its hours keep the step type `accum`."""
    attributes = cube.variables[name].attributes
    if read_units(units) != read_units("m"):
        return False
    history = str(cube.origin.attributes.get("history", ""))
    if "sum" in str(attributes.get("cell_methods", "")) or re.search(r"(mon|seas|year|tim\w*)sum|muldpm", history):
        return False
    step = attributes.get("GRIB_stepType")
    is_accumulated = str(attributes.get("GRIB_shortName", name)).casefold() in ACCUMULATED
    if step is not None:
        return step == "avgad" or (is_accumulated and str(step).startswith("avg"))
    about_file = " ".join(map(str, cube.origin.attributes.values()))
    names_ecmwf = re.search("grib_to_netcdf|era5|ecmwf|european centre", about_file, re.I)
    is_from_ecmwf = names_ecmwf or attributes.get("long_name") == "Total precipitation"
    is_monthly_record = "month" in cube.layers.frame and "lead_time" not in cube.layers.frame
    return bool(is_accumulated and is_from_ecmwf and is_monthly_record)


def _is_unmarked_total_of_hours(cube: Cube, name: str) -> bool:
    """The older Copernicus store wrote no step type for a reanalysis."""
    is_record = cube.layers.frame.schema.get("date") == pl.Datetime and {"member", "lead_time"}.isdisjoint(cube.columns)
    is_unmarked = name in ACCUMULATED and "GRIB_stepType" not in cube.variables[name].attributes
    return is_record and is_unmarked and "grib_to_netcdf" in str(cube.origin.attributes.get("history"))


def _is_wind(source: Source, name: str, target: Units) -> bool:
    """Its m/s are also those of a rate of rain."""
    if not isinstance(source.data, Cube) or target.quantity != "water" or target == read_units("m/s"):
        return False
    attributes = source.data.variables[name].attributes
    return "wind" in f"{name} {attributes.get('long_name')} {attributes.get('standard_name')}".casefold()


def _nothing_to_convert(name: str, units: Mapping[str, str], target: Units) -> TablevalError:
    stated = [f"{variable} in {text}" for variable, text in units.items() if text]
    return TablevalError(
        f"Nothing in {name} can be converted to {target.text}: "
        + (f"it has {show_list(stated)}." if stated else "it states no units.")
        + " Leave units= out. To align it, say what it is in with forecast_units= or observed_units=.",
        arguments=["units", "forecast_units", "observed_units"],
    )
