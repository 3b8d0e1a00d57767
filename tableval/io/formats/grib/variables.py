"""Sorting a file's fields into variables, and labelling each field of one."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.language import Text
from tableval.core.log import log_step
from tableval.io.formats.grib.headers import Header
from tableval.io.formats.grib.products import ENSEMBLE_MEAN
from tableval.io.formats.grib.values import decode
from tableval.io.selection import match_variables
from tableval.model.calendars import month_count
from tableval.model.periods import Period

# A member that has the number of another type of member gets this much more.
_OF_ANOTHER_TYPE = 1000
_FINAL_VERSION_KEPT = Text(
    "{source} has {variable:value} in several versions (expver) for some times. The lowest was kept."
)


def sort_into_variables(headers: Sequence[Header], wanted: Sequence[str] | None, path: Path) -> dict[str, list[Header]]:
    """Levels and statistics become variables of their own, such as `t_850`, so that no score can mix them."""
    by_parameter = _grouped(headers, lambda header: header.parameter.name)
    names_of, variables = {}, dict[str, list[Header]]()
    for parameter, fields in by_parameter.items():
        found = _grouped(fields, _namer(fields))
        names_of[parameter] = list(found)
        variables |= found
    if wanted is None:
        return variables
    names = match_variables(wanted, list(dict.fromkeys([*variables, *names_of])), path)
    return {found: variables[found] for name in names for found in ([name] if name in variables else names_of[name])}


def _grouped(headers: Sequence[Header], name_of: Callable[[Header], str]) -> dict[str, list[Header]]:
    groups = defaultdict(list)
    for header in headers:
        groups[name_of(header)].append(header)
    return groups


def _namer(fields: Sequence[Header]) -> Callable[[Header], str]:
    level_types = {field.level_type for field in fields}
    levels = {field.level for field in fields}
    # At step 0, a total or a maximum may call itself an instant.
    step_types = {
        (field.product, field.step_type) for field in fields if field.last > field.started and not field.month
    }
    has_several_steps = len(step_types) > len({product for product, _ in step_types})
    also_daily = {not field.product.suffix for field in fields if not field.month}
    # An ensemble's mean is the forecast of the quantity, unless the members are there too.
    has_quantity = any(not field.product.suffix for field in fields)

    def name(field: Header) -> str:
        parts = (
            field.parameter.name,
            len(level_types) > 1 and field.level_type,
            (len(levels) > 1 or field.level_type.startswith("isobaric")) and f"{field.level:g}",
            (has_quantity or field.product != ENSEMBLE_MEAN) and field.product.suffix,
            has_several_steps and field.step_type,
            field.month and (not field.product.suffix) in also_daily and "monthly",
            field.hour is not None and f"{field.hour:02}h",
        )
        return "_".join(part for part in parts if part)

    return name


def member_numbers(headers: Sequence[Header], periods: Sequence[Period]) -> list[int | None]:
    """The file's own, unless the runs that count towards one month repeat them. Then the newest run comes first."""
    stated = _apart_by_type(headers)
    ensembles = [
        (header.system, month_count(period.issued)) if period.months and period.issued else None
        for header, period in zip(headers, periods, strict=True)
    ]
    runs = [(datetime.max - header.started, number or 0) for header, number in zip(headers, stated, strict=True)]
    runs_of = defaultdict(set)
    for ensemble, run in zip(ensembles, runs, strict=True):
        runs_of[ensemble].add(run)
    numbers: dict[object, int] = {}
    for ensemble, members in runs_of.items():
        if ensemble and len({number for _, number in members}) < len(members):
            numbers |= {(ensemble, run): at for at, run in enumerate(sorted(members))}
    return [numbers.get((ensemble, run), number) for ensemble, run, number in zip(ensembles, runs, stated, strict=True)]


def _apart_by_type(headers: Sequence[Header]) -> list[int | None]:
    """A member is its type and its number: two control runs may both have the number 0."""
    types_of = defaultdict(set)
    for header in headers:
        types_of[header.system, header.started, header.member].add(header.member_type)
    numbers: list[int | None] = []
    for header in headers:
        types = sorted(types_of[header.system, header.started, header.member])
        added = _OF_ANOTHER_TYPE * types.index(header.member_type)
        numbers.append(None if header.member is None else header.member + added)
    return numbers


def one_for_each_layer(headers: Sequence[Header], labels: pl.DataFrame, name: str, path: Path) -> dict[tuple, Header]:
    """ERA5's final data (expver 1) goes before its early release (5). Other repeats must have equal values."""
    kept, has_versions = dict[tuple, Header](), False
    with path.open("rb") as file:
        for header, label in sorted(zip(headers, labels.rows(), strict=True), key=lambda pair: pair[0].version):
            if (earlier := kept.setdefault(label, header)) is header:
                continue
            if header.is_analysis and earlier.version != header.version:
                has_versions = True
                continue
            one, other = (decode(file, field.extents, path) for field in (earlier, header))
            if not np.array_equal(one, other, equal_nan=True):
                where = ", ".join(f"{key} {value}" for key, value in zip(labels.columns, label, strict=True))
                raise TablevalError(
                    f"{path} has two different fields of {name!r} for {where}, at the bytes {earlier.extents[0][0]:,} "
                    f"and {header.extents[0][0]:,}. Download one product at a time, or separate them with grib_copy."
                )
    if has_versions:
        log_step(_FINAL_VERSION_KEPT, source=str(path), variable=name)
    return kept
