"""Several files as one data set: a file for each start, year, member, variable or system.

A folder is read with its subfolders, and must hold data of one format. Scripts, pictures, notes, and names that begin
with `_` or `.` are skipped. If a folder has parquet files, only those are read. `align` reads only the coordinates of
gridded files at first. Each tile then reads the files that hold it, and closes them again. A file that has changed in
between is an error.

- An overlap with equal values counts once. Values may differ by the rounding of single precision, or of packing into
  whole numbers. A missing value gives way to the other file's value.
- An overlap with different values is an error that names both files. It comes when those values are read.
- Different grids, or different areas in NetCDF, are an error unless the files are of different systems. The order of
  the latitudes does not matter, and stations may differ.
- Different units are an error, unless you pass `units=`, or give the files to `align` as different systems.
- Different names for a variable, or different dimensions, are an error.

Files belong to different systems if they have a `system` column or coordinate that says so. They also do if all of them
name their centre (`origin`, `centre`, `GRIB_centre`) or their system (`system`, `GRIB_system`, `model`, `source_id`,
`model_id`) in an attribute, and these differ. Otherwise give `align` a dictionary of names, or read each system with
`assign={"system": "ukmo"}`. In the same way, a single `number` or `realization` in each file becomes `member`.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from tableval.core.frames import collect
from tableval.core.language import Text
from tableval.core.log import log_step
from tableval.geo.features import GEOMETRY, has_geometry
from tableval.geo.grids import Grid
from tableval.io import mismatches
from tableval.io.gridded.stacking import match_places, stack_cubes
from tableval.io.gridded.storage import as_rows
from tableval.io.registry import Source
from tableval.io.time.files import with_first_ranges, with_hours, with_months, with_named_starts, with_shared_spans
from tableval.model.columns import KEY_ROLES, MODELS, column, find_dimensions, role_of
from tableval.model.cube import Cube
from tableval.model.units import are_same_units

_FILE, _REPEAT = " file", " repeat"


_FILES_COMBINED = Text("Read {files} files as one data set from {source}.")
_SYSTEMS_NAMED = Text("The files' attributes say that they are from the systems {systems:list}.")


def combine(files: Sequence[Source], name: str, any_units: bool = False) -> list[Source]:
    """As few sources as can be. Systems stay apart if they differ in their grid, their labels or their units.

    With `any_units`, so do the files of one system that differ in their units, for the caller to convert.
    """
    if (count := sum(file.file_count for file in files)) > 1:
        log_step(_FILES_COMBINED, files=count, source=name)
    if len(files) == 1:
        return list(files)
    opened = with_hours([file.data for file in files])
    opened = with_shared_spans(with_first_ranges(opened))
    files = [replace(file, data=data) for file, data in zip(files, opened, strict=True)]
    cubes = [file.data for file in files if isinstance(file.data, Cube)]
    if len(cubes) == len(files):
        cubes = with_named_starts(with_months(_told_apart(cubes)), name)
        files = [replace(file, data=cube) for file, cube in zip(files, cubes, strict=True)]
    if len(cubes) < len(files) or not all(map(_can_stack, cubes, [cubes[0]] * len(cubes))):
        files = [replace(file, data=_rows(file)) for file in files]

    groups: list[list[Source]] = []
    first_of_system: dict[tuple[object, ...], Source] = {}
    for file in files:
        for system in _systems(file):
            first = first_of_system.setdefault(system, file)
            if fault := _mismatch(first, file) or (None if any_units else units_mismatch(first, file)):
                raise fault
        fitting = (group for group in groups if not (_mismatch(group[0], file) or units_mismatch(group[0], file)))
        if group := next(fitting, None):
            group.append(file)
        else:
            groups.append([file])
    return [_as_one(group, name) for group in groups]


def stack_tables(files: Sequence[Source]) -> pl.DataFrame:
    """The rows of all. A case that several files hold is kept once."""
    tables = [_rows(file) for file in files]
    if all(has_geometry(table.schema) for table in tables):
        # Each shape is a case of its own, whatever its attributes.
        return pl.concat(tables, how="diagonal_relaxed").select(pl.exclude(GEOMETRY), GEOMETRY)
    for file, table in zip(files, tables, strict=True):
        _check_columns(files[0], tables[0], file, table)
    keys = find_dimensions(tables[0].columns, KEY_ROLES)
    if not keys:
        return pl.concat(tables, how="diagonal_relaxed")
    # Rows that one file repeats, such as members without a number, stay apart.
    repeat = pl.int_range(pl.len()).over(map(column, keys)).alias(_REPEAT)
    numbered = [table.with_columns(repeat, pl.lit(number).alias(_FILE)) for number, table in enumerate(tables)]
    whole = pl.concat(numbered, how="diagonal_relaxed")
    case = [column(name) for name in (*keys, _REPEAT)]
    is_shared = whole.select(pl.len().over(case) > 1).to_series()
    if is_shared.any():
        values = [name for name in whole.columns if name not in (*keys, _REPEAT, _FILE)]
        for name in values:
            _check_overlap(whole.filter(is_shared & whole[name].is_not_null()), case, name, keys, files)
        merged = whole.group_by(case, maintain_order=True).agg(column(name).drop_nulls().first() for name in values)
        whole = merged.select(column(name) for name in whole.columns if name != _FILE)
    return whole.drop(_REPEAT, _FILE, strict=False)


def units_mismatch(one: Source, other: Source) -> Exception | None:
    for name in one.units.keys() & other.units.keys():
        if all(units := (one.units[name], other.units[name])) and not are_same_units(*units):
            return mismatches.different_units(one.name, other.name, name, units)
    return None


def _as_one(files: list[Source], name: str) -> Source:
    if len(files) == 1:
        return files[0]
    units = {variable: text for file in files for variable, text in file.units.items() if text}
    cubes = [file.data for file in files if isinstance(file.data, Cube)]
    stated = files[0].degrees_of_freedom.items()
    dof = {key: count for key, count in stated if all(file.degrees_of_freedom.get(key) == count for file in files)}
    data = stack_cubes(cubes, name) if cubes else stack_tables(files)
    return replace(files[0], data=data, units=units, degrees_of_freedom=dof)


def _rows(file: Source) -> pl.DataFrame:
    table = as_rows(file.data)
    return table if isinstance(table, pl.DataFrame) else collect(table)


def _can_stack(cube: Cube, first: Cube) -> bool:
    """Stations, unlike grids, may differ from file to file. And only numbers are read as blocks."""
    has_numbers = all(variable.dtype.is_numeric() for variable in cube.variables.values())
    is_grid = "station" not in cube.places.frame and (cube.places.height > 1 or first.places.height > 1)
    return has_numbers and (is_grid or match_places(first.places.frame, cube.places.frame) is not None)


def _told_apart(cubes: list[Cube]) -> list[Cube]:
    """What each file says of itself as a whole becomes a label, where the files differ in it."""
    for role in ("member", "system"):
        stated = [getattr(cube.origin, role) for cube in cubes]
        distinct = set(stated) - {None}
        lacking = [label for label, cube in zip(stated, cubes, strict=True) if role not in cube.layers.frame]
        is_partial = 0 < len(lacking) < len(cubes)
        if None in lacking or not (is_partial or len(distinct) > 1):
            continue
        if role == "system" and not is_partial:
            log_step(_SYSTEMS_NAMED, systems=sorted(map(str, distinct)))
        cubes = [_labelled(cube, role, label) for cube, label in zip(cubes, stated, strict=True)]
    return cubes


def _labelled(cube: Cube, role: str, label: str | int | None) -> Cube:
    layers = cube.layers.frame
    # Two centres may give their systems the same number.
    if label is None or (role in layers and (role == "member" or layers[role].n_unique() > 1)):
        return cube
    return cube.relabelled(layers.with_columns(pl.lit(label).alias(role)))


def _labels(file: Source) -> pl.DataFrame:
    return file.data.layers.frame if isinstance(file.data, Cube) else _rows(file)


def _systems(file: Source) -> list[tuple[object, ...]]:
    labels = _labels(file)
    names = find_dimensions(labels.columns, MODELS)
    return labels.select(map(column, names)).unique().rows() if names else [()]


def _keys(file: Source) -> list[str]:
    data = file.data
    if isinstance(data, Cube):
        return [*data.places.frame.columns, *data.layers.frame.columns]
    return find_dimensions(data.collect_schema().names(), KEY_ROLES)


def _mismatch(one: Source, other: Source) -> Exception | None:
    if set(_keys(one)) != set(_keys(other)):
        return mismatches.different_keys(one.name, other.name, (_keys(one), _keys(other)))
    if isinstance(one.data, Cube) and isinstance(other.data, Cube):
        places = [one.data.places.frame, other.data.places.frame]
        is_same = match_places(*places) is not None
    elif {"lon", "lat"} <= set(_keys(one)) and "station" not in _keys(one):
        places = [_rows(file).select("lon", "lat").drop_nulls().unique() for file in (one, other)]
        ours, theirs = (Grid.of(*side.cast(pl.Float64, strict=False).to_numpy().T) for side in places)
        is_same = not (ours and theirs) or ours.coincides_with(theirs)
    else:
        return None
    return None if is_same else mismatches.different_grids(one.name, other.name, places)


def _check_columns(first: Source, ours: pl.DataFrame, file: Source, theirs: pl.DataFrame) -> None:
    """A column under two names, or of two kinds, would otherwise be half empty or turn into text."""
    keys = [find_dimensions(table.columns, KEY_ROLES) for table in (ours, theirs)]
    if set(keys[0]) != set(keys[1]):
        raise mismatches.different_keys(first.name, file.name, keys)
    if only := [name for name in ours.columns if name not in theirs]:
        raise mismatches.different_variables(first.name, file.name, only[0], theirs.columns)
    if only := [name for name in theirs.columns if name not in ours]:
        raise mismatches.different_variables(file.name, first.name, only[0], ours.columns)
    for one in ours:
        other = theirs[one.name]
        is_name = role_of(one.name) in (*MODELS, "member", "station")
        if one.count() and other.count() and one.dtype.is_numeric() != other.dtype.is_numeric() and not is_name:
            numbers, text = (first, file) if one.dtype.is_numeric() else (file, first)
            raise mismatches.different_types(numbers.name, text.name, one.name)


def _check_overlap(
    shared: pl.DataFrame, case: list[pl.Expr], name: str, keys: list[str], files: Sequence[Source]
) -> None:
    earlier = shared.select(column(name).first().over(case), pl.col(_FILE).first().over(case))
    if shared[name].dtype.is_float():
        is_equal = np.isclose(earlier[name], shared[name], rtol=mismatches.SAME_VALUE, atol=0, equal_nan=True)
    else:
        is_equal = (earlier[name] == shared[name]).to_numpy()
    if not is_equal.all():
        row = int(is_equal.argmin())
        one, other = (files[table[_FILE][row]].name for table in (earlier, shared))
        where = {key: shared[key][row] for key in keys}
        raise mismatches.different_values(one, other, name, (earlier[name][row], shared[name][row]), where)
