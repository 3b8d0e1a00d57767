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
from tableval.io.formats.grib.values import decode
from tableval.io.selection import match_variables
from tableval.model.calendars import month_count
from tableval.model.periods import Period

# The types of data that are the quantity itself, and no statistic of an ensemble, such as its mean or its spread.
_PLAIN = ("", "an", "fc", "af", "cf", "pf", "cp", "fcmean", "missing")
_FINAL_VERSION_KEPT = Text(
    "{source} has {variable:value} in several versions (expver) for some times. The lowest was kept."
)


def sort_into_variables(headers: Sequence[Header], wanted: Sequence[str] | None, path: Path) -> dict[str, list[Header]]:
    """Levels and statistics become variables of their own, such as `t_850`, so that no score can mix them."""
    by_parameter = _grouped(headers, lambda own: own.parameter.name)
    names_of, variables = {}, dict[str, list[Header]]()
    for parameter, fields in by_parameter.items():
        found = _grouped(fields, _namer(fields))
        names_of[parameter] = list(found)
        variables |= found
    if wanted is None:
        return variables
    names = match_variables(wanted, list(dict.fromkeys([*variables, *names_of])), path)
    return {own: variables[own] for name in names for own in ([name] if name in variables else names_of[name])}


def _grouped(headers: Sequence[Header], name_of: Callable[[Header], str]) -> dict[str, list[Header]]:
    groups = defaultdict(list)
    for header in headers:
        groups[name_of(header)].append(header)
    return groups


def _namer(fields: Sequence[Header]) -> Callable[[Header], str]:
    level_types, levels = ({getattr(own, key) for own in fields} for key in ("level_type", "level"))
    # At step 0, a total or a maximum may call itself an instant.
    step_types = {own.step_type for own in fields if own.last > own.started and not own.month}
    also_daily = {own.data_type in _PLAIN for own in fields if not own.month}

    def name(own: Header) -> str:
        parts = (
            own.parameter.name,
            len(level_types) > 1 and own.level_type,
            (len(levels) > 1 or own.level_type.startswith("isobaric")) and f"{own.level:g}",
            own.data_type not in _PLAIN and own.data_type,
            len(step_types) > 1 and own.step_type,
            own.month and (own.data_type in _PLAIN) in also_daily and "monthly",
            own.hour is not None and f"{own.hour:02}h",
        )
        return "_".join(part for part in parts if part)

    return name


def member_numbers(headers: Sequence[Header], periods: Sequence[Period]) -> list[int | None]:
    """The file's own, unless the runs that count towards one month repeat them. Then the newest run comes first."""
    ensembles = [
        (own.system, month_count(period.issued)) if period.months and period.issued else None
        for own, period in zip(headers, periods, strict=True)
    ]
    runs = [(datetime.max - own.started, own.member or 0) for own in headers]
    runs_of, numbers = defaultdict(set), dict[object, int]()
    for ensemble, run in zip(ensembles, runs, strict=True):
        runs_of[ensemble].add(run)
    for ensemble, members in runs_of.items():
        if ensemble and len({number for _, number in members}) < len(members):
            numbers |= {(ensemble, run): at for at, run in enumerate(sorted(members))}
    return [numbers.get(key, own.member) for key, own in zip(zip(ensembles, runs, strict=True), headers, strict=True)]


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
            one, other = (decode(file, own.extents, path) for own in (earlier, header))
            if not np.array_equal(one, other, equal_nan=True):
                where = ", ".join(f"{key} {value}" for key, value in zip(labels.columns, label, strict=True))
                raise TablevalError(
                    f"{path} has two different fields of {name!r} for {where}, at the bytes {earlier.extents[0][0]:,} "
                    f"and {header.extents[0][0]:,}. Download one product at a time, or separate them with grib_copy."
                )
    if has_versions:
        log_step(_FINAL_VERSION_KEPT, source=str(path), variable=name)
    return kept
