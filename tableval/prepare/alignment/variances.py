"""A forecast's error variances and degrees of freedom, from its own columns or from another table."""

import re
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.core.language import Text
from tableval.core.log import log_step
from tableval.io.sources import Source, open_sources
from tableval.model.columns import DISTRIBUTION, MODELS, PRED_DOF, PRED_VARIANCE, find_role
from tableval.model.cube import Cube, Variable, at_partners, batches
from tableval.model.keys import KeyedTable, present
from tableval.model.units import read_units
from tableval.prepare.alignment.variables import only_value, values_of
from tableval.prepare.distributions import require_possible
from tableval.prepare.matching import common_keys, roles_to_match

_ARGUMENTS = {PRED_VARIANCE: "variance", PRED_DOF: "dof"}
_SQUARED = re.compile(r"\s*\(squared\)$")


@dataclass(frozen=True)
class Variances:
    """What `variance=` and `dof=` gave, by the column that each becomes."""

    columns: dict[str, str]
    tables: dict[str, list[Source]]
    dof: float | None
    first_year: int | None

    @classmethod
    def of(cls, forecast: list[Source], variance: Any, dof: Any, first_year: int | None) -> "Variances":
        is_number = isinstance(dof, Real)
        if is_number and (isinstance(dof, bool) or not dof > 0):
            raise TablevalError(f"dof= must be above 0, but is {dof!r}.", arguments=["dof"])
        columns, tables = {}, {}
        for role, given in zip(DISTRIBUTION, (variance, None if is_number else dof), strict=True):
            if isinstance(given, str) and any(given in source.columns for source in forecast):
                columns[role] = given
            elif given is not None:
                tables[role] = _open(given, _ARGUMENTS[role], forecast)
        if first_year is not None and (PRED_VARIANCE not in tables or not isinstance(first_year, int | np.integer)):
            raise TablevalError(
                "variance_first_year= takes a year, and needs a table or file in variance=.",
                arguments=["variance_first_year", "variance"],
            )
        has_column = any(find_role(source.columns, PRED_VARIANCE) for source in forecast)
        if dof is not None and variance is None and not has_column:
            raise TablevalError("dof= needs the forecast's variance in variance=.", arguments=["dof", "variance"])
        return cls(columns, tables, float(dof) if is_number else None, first_year)

    def names_in(self, source: Source) -> dict[str, str]:
        """The forecast's own columns that hold them, and what each becomes."""
        found = {role: self.columns.get(role) or find_role(source.columns, role) for role in DISTRIBUTION}
        return {name: role for role, name in found.items() if name and name in source.columns}

    def added_to(self, cube: Cube, source: Source) -> Cube:
        added = {role: cube.variables[role] for role in DISTRIBUTION if role in cube.variables}
        named = {role: name for name, role in self.names_in(source).items()}
        header = source.degrees_of_freedom.get(named.get(PRED_VARIANCE, ""))
        if "pred" not in cube.variables:
            if self.columns or self.tables:
                raise TablevalError(
                    "variance= needs a forecast of amounts. Name it with f=.", arguments=["variance", "f"]
                )
            return cube
        for role, sources in self.tables.items():
            for other in sources:
                given, name = only_value(values_of(other, "The table of variances"), role, _ARGUMENTS[role])
                if (variables := self._paired(cube, given, role)) is not None:
                    added |= variables
                    if role == PRED_VARIANCE:
                        _check_units(source, cube, other.units.get(name, ""))
                        header = other.degrees_of_freedom.get(name)
        if PRED_VARIANCE not in added:
            return cube
        if header and self.dof is None and PRED_DOF not in added:
            log_step(Text("Took the {dof:g} degrees of freedom that the file of the variances states."), dof=header)
        if dof := self.dof or (None if PRED_DOF in added else header):
            added[PRED_DOF] = Variable.constant(dof)
        cube = replace(cube.with_variables(added), columns=list(dict.fromkeys([*cube.columns, *added])))
        return cube.with_variables({role: _checked(cube, role) for role in added})

    def _paired(self, cube: Cube, given: Cube, role: str) -> dict[str, Variable] | None:
        """The table's values for each cell of the forecast. None if it is for other systems."""
        given = given.without_repeats(f"The table in {_ARGUMENTS[role]}=")
        if self.first_year is not None and role == PRED_VARIANCE:
            given = _relabelled(given, self.first_year)
        expected = np.ones(cube.layers.height, bool)
        if models := present(cube.layers.keys, MODELS):
            if shared := present(given.layers.keys, models):
                ours, theirs = common_keys(cube.layers, given.layers, shared)
                expected = np.isin(cube.every_layer, ours.join(theirs, on=shared, how="semi")["row"].to_numpy())
            elif cube.layers.keys.n_unique(models) > 1:
                raise TablevalError(
                    f"The forecast has several systems, but {_ARGUMENTS[role]}= does not say which it is for. Give it "
                    "a column 'system', or give a dictionary by the systems' names.",
                    arguments=[_ARGUMENTS[role]],
                )
        if not expected.any():
            return None
        layer, place = _partners(cube.layers, given.layers, role), _partners(cube.places, given.places, role)
        if _has_forecast(cube, np.flatnonzero(expected & (layer < 0)), cube.every_place):
            raise _mismatch(cube.layers, given.layers, role)
        if _has_forecast(cube, np.flatnonzero(expected), np.flatnonzero(place < 0)):
            raise _mismatch(cube.places, given.places, role)
        found = {name: given.variables[name] for name in (role, PRED_DOF) if name in given.variables}
        return {
            name: replace(variable, read=at_partners(variable.read, layer, place)) for name, variable in found.items()
        }


def _open(given: Any, argument: str, forecast: list[Source]) -> list[Source]:
    try:
        return open_sources(given)
    except TablevalError as error:
        raise TablevalError(
            f"{argument}= takes a table, a file, or one of the forecast's columns "
            f"({show_list(forecast[0].columns, 30)}). {error}",
            arguments=[argument],
        ) from error


def _relabelled(cube: Cube, first_year: int) -> Cube:
    if "year" not in cube.names:
        raise TablevalError("The variances have no years for variance_first_year=.", arguments=["variance_first_year"])
    stated = cube.layers.keys["year"]
    years = stated + (first_year - int(stated.drop_nulls().to_numpy().min()))
    before, after = (side.drop_nulls().unique().sort().to_list() for side in (stated, years))
    log_step(
        Text("Took the variances that are labelled {stated:span} as those of {years:span}."), stated=before, years=after
    )
    return cube.with_layers(cube.layers.frame.with_columns(years.alias(cube.names["year"])))


def _partners(ours: KeyedTable, theirs: KeyedTable, role: str) -> np.ndarray:
    """For each of our layers or places, theirs, or -1. A dimension that they lack has one value for all."""
    roles = roles_to_match(ours.names, theirs.names)
    left, right = (keys.with_columns(every=0) for keys in common_keys(ours, theirs, roles))
    if right.n_unique([*roles, "every"]) < right.height:
        raise _mismatch(ours, theirs, role)
    right = right.rename({"row": "partner"})
    found = left.join(right, on=[*roles, "every"], how="left", nulls_equal=True, maintain_order="left")
    return found["partner"].cast(pl.Int64).fill_null(-1).to_numpy()


def _has_forecast(cube: Cube, layers: np.ndarray, places: np.ndarray) -> bool:
    runs = batches(layers, len(places)) if len(layers) and len(places) else ()
    return any(not np.isnan(cube.variables["pred"].read(run, places)).all() for run in runs)


def _mismatch(ours: KeyedTable, theirs: KeyedTable, role: str) -> TablevalError:
    means, given = ("; ".join(f"{name}: {side.span(name)}" for name in side.names) or "none" for side in (ours, theirs))
    remedy = (
        "Give the file from the same run as the means, or cut the forecast to the same area with read_table(bbox=) "
        "or 'tableval convert'."
    )
    if "year" in ours.names and "year" in theirs.names:
        wanted, stated = (side.keys["year"].drop_nulls().unique().sort() for side in (ours, theirs))
        remedy = "Give the file from the same run as the means."
        if role == PRED_VARIANCE and wanted[0] != stated[0] and (wanted - wanted[0]).equals(stated - stated[0]):
            remedy = (
                f"CPT can label variances with the wrong years. If its {stated[0]} is the forecast's {wanted[0]}, "
                f"pass variance_first_year={wanted[0]}."
            )
    return TablevalError(
        f"The table in {_ARGUMENTS[role]}= does not have one value for each forecast.\n  The forecast has {means}\n"
        f"  That table has {given}\n{remedy}",
        arguments=[_ARGUMENTS[role], "variance_first_year", "bbox"],
    )


def _check_units(source: Source, cube: Cube, stated: str) -> None:
    """Only CPT's way of writing a square is read."""
    ours = read_units(source.units.get(cube.variables["pred"].name or ""))
    if _SQUARED.search(stated) and ours and (theirs := read_units(_SQUARED.sub("", stated))) and theirs != ours:
        raise TablevalError(
            f"The variances are in {stated!r}, but the forecast is in {ours.text!r}. Give the file from the same run.",
            arguments=["variance"],
        )


def _checked(cube: Cube, role: str) -> Variable:
    cube.require_amounts(role)
    return replace(cube.variables[role], labels=None).computed(partial(_read_possible, cube, role))


def _read_possible(cube: Cube, role: str, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
    values = cube.variables[role].read(layers, places)
    require_possible(role, values, lambda i, j: cube.places.labels(places[j]) | cube.layers.labels(layers[i]))
    return values
