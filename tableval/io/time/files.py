"""What the files of a data set say together, or in their names, about times that they do not hold."""

import re
from dataclasses import replace
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import TypeAlias

import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.language import Text
from tableval.core.log import Caution, Step, log_step
from tableval.io.input_files import InputFile
from tableval.io.time.file_names import DAYS_OF_PART, NamedPeriod, UnclearName, period_in_name
from tableval.model.calendars import month_count
from tableval.model.columns import column, find_role, keys_first, roles_of
from tableval.model.cube import Cube
from tableval.model.months import stand_for_months
from tableval.model.periods import Period, date_column, period_columns
from tableval.model.spans import Span, span_column, span_type

_Opened: TypeAlias = Cube | pl.DataFrame | pl.LazyFrame

_PART_OF_A_MONTH = "tableval_part_of_a_month"
_OF_A_START = re.compile(r"(?<![a-z])(init[a-z]*|issued?|start|ic|lead(time)?|(lt?|ld)(?=\d))(?![a-z])")
_DATED_BY_NAME = Text("The files in {folder} hold no date, so it was taken from their names.")
_WINTER_OF_ONE_YEAR = Text(
    "In {folder}, a name gives one year for a season that runs into the next. It was taken as the year of the "
    "season's first month. Write both years, as in DJF_2020-21, to confirm."
)
_TAKEN_AS_DEKADS = Text(
    "The names in {folder} count 1 to 3 within one month, and were taken as dekads. Put 'dekad' or 'pentad' in "
    "the folder's name to confirm."
)
_LEADS_COUNTED_FROM_NAME = Text(
    "The leads of the files in {folder} were taken to count months from the month in each name, with 0 for that "
    "month itself. Give the files the columns 'year' and 'month' of the target to confirm."
)
_STARTS_FROM_NAMES = Text("The forecasts in {source} overlap, and the date in each file's name was taken as its start.")


def named_period(file: InputFile, columns: list[str]) -> Period | None:
    """The period in the name of a file with these columns. None if it has its own, or if the name has none."""
    roles = set(roles_of(columns).values())
    if roles & {"year", "date", "time"}:
        return None
    path = file.path.absolute()
    try:
        if not (in_name := _found(file)):
            return None
        found, named = in_name
        if "lead_time" not in roles and _OF_A_START.search(named.name.casefold()):
            raise UnclearName("it may be the start of the forecast, and not the period that is forecast")
        period = _part_of_month(found, named) if found.part else found.period
        if "lead_time" in roles and not roles & {"month", "season"} and period.vague:
            raise UnclearName("the file has leads, and a year does not say when they start")
    except UnclearName as fault:
        raise _unclear(file, str(fault)) from None
    file.emit_once(Step(_DATED_BY_NAME, folder=str(path.parent)))
    if found.lacks_second_year:
        file.emit_once(Caution(_WINTER_OF_ONE_YEAR, folder=str(path.parent)))
    if found.part and _count_of_parts(found, named) == "dekads of one month":
        file.emit_once(Caution(_TAKEN_AS_DEKADS, folder=str(path.parent)))
    return period


def is_start(period: Period, columns: list[str]) -> bool:
    """For a forecast with leads, a date is its start. A season is still its target."""
    roles = set(roles_of(columns).values())
    return "lead_time" in roles and not roles & {"month", "season"} and period.months <= 1


def with_period(data: Cube | pl.DataFrame, period: Period, file: InputFile) -> Cube | pl.DataFrame:
    labels = data.layers.frame if isinstance(data, Cube) else data
    if is_start(period, labels.columns):
        added = _targets(labels, period, file)
    else:
        named = period_columns([period])
        for role in ("month", "season"):
            stated = find_role(labels.columns, role)
            if stated and not period.vague and not (role in named and (labels[stated] == named[role][0]).all()):
                raise _unclear(file, f"it does not agree with the file's column {stated!r}")
        added = [pl.lit(key[0], key.dtype).alias(key.name) for key in named if not find_role(labels.columns, key.name)]
    frame = labels.with_columns(added)
    if period.months == 1 and (day := find_role(frame.columns, "day")):
        try:
            frame = frame.with_columns(date=pl.date("year", "month", column(day))).drop("year", "month", day)
        except pl.exceptions.PolarsError:
            raise _unclear(file, f"its month does not have every day of the column {day!r}") from None
    if not isinstance(data, Cube):
        return keys_first(frame)
    if (found := _found(file)) and found[0].part:
        # The first dekads of several months are not those months.
        origin = replace(data.origin, attributes={**data.origin.attributes, _PART_OF_A_MONTH: True})
        data = replace(data, origin=origin)
    return data.relabelled(frame)


def _found(file: InputFile) -> tuple[NamedPeriod, Path] | None:
    paths = (path.absolute() for path in (file.path, file.named_after) if path)
    return next(((found, path) for path in paths if (found := period_in_name(path.name, file.hints.date_format))), None)


def _targets(labels: pl.DataFrame, start: Period, file: InputFile) -> list[pl.Expr]:
    lead = labels[str(find_role(labels.columns, "lead_time"))]
    if not start.months or not lead.dtype.is_integer():
        raise _unclear(file, "the file has leads, and nothing says whether they count days or months")
    if lead.min() != 0:
        file.emit_once(Caution(_LEADS_COUNTED_FROM_NAME, folder=str(file.path.absolute().parent)))
    count = column(lead.name).cast(pl.Int32) + month_count(start.start)
    return [(count // 12).alias("year"), (count % 12 + 1).alias("month")]


def _part_of_month(found: NamedPeriod, path: Path) -> Period:
    assert found.part
    kind = _count_of_parts(found, path).partition("s ")[0]
    if kind not in DAYS_OF_PART or (days := (found.part - 1) * DAYS_OF_PART[kind]) > 25:
        raise UnclearName(
            f"the {found.part} may count dekads, pentads or days. Put 'dekad' or 'pentad' in the folder's name to say"
        )
    return found.period._replace(start=found.period.start + timedelta(days), months=0)


def _count_of_parts(found: NamedPeriod, path: Path) -> str:
    """CHIRPS names dekads and pentads alike. A word in the path tells them apart, or else the files beside this."""
    said = [kind for kind in ("dekad", "pentad") if kind in f"{path.parent.name}/{path.name}".casefold()]
    if found.kind or len(said) == 1:
        return found.kind or said[0]
    return _counted_in(path.parent, path.parent.stat().st_mtime_ns, re.sub(r"\d+", "0", path.name))


@lru_cache(maxsize=8)
def _counted_in(folder: Path, changed: int, shape: str) -> str:
    names = [path.name for path in folder.iterdir() if re.sub(r"\d+", "0", path.name) == shape]
    found = [named for name in names if (named := period_in_name(name))]
    most = max((named.part or named.period.start.day for named in found), default=0)
    if most == 3:
        return "dekad" if len({named.period for named in found}) > 1 else "dekads of one month"
    return "day" if most > 6 else "pentad" if most == 6 or (most > 3 and "chirp" in shape.casefold()) else ""


def _unclear(file: InputFile, reason: str) -> TablevalError:
    return TablevalError(
        f"{file.path} holds no date, and its name is unclear: {reason}. Rename it as in rain_1981-01 or OND_2020, say "
        "how the name is written with date_format=, or give the period with assign=.",
        arguments=["date_format", "assign"],
    )


def with_months(cubes: list[Cube]) -> list[Cube]:
    """One time does not show whether it stands for a day or a month, but those of all the files do."""
    dated = [cube.layers.frame for cube in cubes if "date" in cube.layers.frame]
    if not dated or any(layers["date"].n_unique() > 1 or "lead_time" in layers for layers in dated):
        return cubes
    if any(_PART_OF_A_MONTH in cube.origin.attributes for cube in cubes):
        return cubes
    dates = sorted({layers["date"].cast(pl.Datetime)[0] for layers in dated})
    others_are_months = any("month" in cube.layers.frame for cube in cubes)
    if not (len(dates) > 1 or others_are_months) or not stand_for_months(dates):
        return cubes
    return [_as_month(cube) if "date" in cube.layers.frame else cube for cube in cubes]


def _as_month(cube: Cube) -> Cube:
    date = pl.col("date").dt
    layers = cube.layers.frame.with_columns(year=date.year().cast(pl.Int32), month=date.month().cast(pl.Int32))
    return cube.relabelled(layers.drop("date"))


def with_hours(opened: list[_Opened]) -> list[_Opened]:
    """A file with one time of day has plain dates. They get their hour back where there is a file for each hour."""
    cubes = [data for data in opened if isinstance(data, Cube) and "date" in data.layers.frame]
    hours = [next((variable.timing.hour for variable in cube.variables.values()), None) for cube in cubes]
    # Two sources of daily observations may stamp their days at midnight and at noon.
    least = 2 if all("lead_time" in cube.layers.frame for cube in cubes) else 3
    if len(cubes) < len(opened) or len(set(hours)) < least:
        return opened
    moments = [_at_hour(cube.layers.frame["date"], hour) for cube, hour in zip(cubes, hours, strict=True)]
    if date_column(pl.concat(moments)).dtype == pl.Date:
        return opened
    return [cube.relabelled(cube.layers.frame.with_columns(dates)) for cube, dates in zip(cubes, moments, strict=True)]


def _at_hour(dates: pl.Series, hour: timedelta | None) -> pl.Series:
    moments = dates.cast(pl.Datetime("us"))
    return moments + hour if hour and dates.dtype == pl.Date else moments


def with_first_ranges(opened: list[_Opened]) -> list[_Opened]:
    """Alone, GRIB's total of the hours 0-168 may be a running one. Beside that of 168-336, it is the first week."""
    cubes = [data for data in opened if isinstance(data, Cube) and "lead_time" in data.layers.frame]
    for later in cubes:
        if {variable.attributes.get("GRIB_stepType") for variable in later.variables.values()} == {"sum"}:
            return [_as_first_range(data, later) if isinstance(data, Cube) else data for data in opened]
    return opened


def _as_first_range(cube: Cube, later: Cube) -> Cube:
    layers, variables = cube.layers.frame, cube.variables
    are_from_start = all(variable.timing.is_dated_by_end for variable in variables.values())
    if not are_from_start or variables.keys() != later.variables.keys() or "lead_time" not in layers:
        return cube
    days = layers["lead_time"][0]
    if days < 1 or days % 1 or (layers["lead_time"] != days).any():
        return cube
    layers = layers.with_columns(pl.col("date") - timedelta(days), pl.col("lead_time") - days)
    if "days" in later.layers.frame:
        layers = layers.with_columns(span_column([Span(1, int(days))] * layers.height))
    variables = {
        name: replace(variables[name], is_accumulated=False, timing=model.timing, attributes=model.attributes)
        for name, model in later.variables.items()
    }
    return replace(cube.relabelled(layers), variables=variables)


def with_shared_spans(opened: list[_Opened]) -> list[_Opened]:
    """Each file sorts its own spans of days. To be stacked, all need one type that holds those of every file."""
    tables = [data.layers.frame if isinstance(data, Cube) else data for data in opened]
    types = [table.collect_schema().get("days") for table in tables]
    if not all(isinstance(dtype, pl.Enum) for dtype in types):
        return opened
    labels = [label for dtype in types if isinstance(dtype, pl.Enum) for label in dtype.categories]
    days = pl.col("days").cast(pl.String).cast(span_type(labels) or pl.String)
    return [
        data.relabelled(data.layers.frame.with_columns(days)) if isinstance(data, Cube) else data.with_columns(days)
        for data in opened
    ]


def with_named_starts(cubes: list[Cube], source: str) -> list[Cube]:
    """Overlapping ensembles get `lead_time`, if each begins at the date in its name or within a step of it."""
    starts, leads = [], []
    for cube in cubes:
        is_ensemble = "member" in cube.layers.frame and "lead_time" not in cube.layers.frame
        if not is_ensemble or not (start := _start(cube)) or (lead := _leads(cube.layers.frame, start)) is None:
            return cubes
        starts.append(start)
        leads.append(lead)
    firsts = {lead.min() for lead in leads}
    if len(firsts) > 1 or not 0 <= firsts.pop() <= 1 or not _overlap(cubes, starts):  # type: ignore[operator]
        return cubes
    log_step(_STARTS_FROM_NAMES, source=source)
    dtype = pl.Int32 if all((lead % 1 == 0).all() for lead in leads) else pl.Float64
    return [
        cube.relabelled(cube.layers.frame.with_columns(lead_time=lead.cast(dtype)))
        for cube, lead in zip(cubes, leads, strict=True)
    ]


def _start(cube: Cube) -> datetime | None:
    try:
        found = period_in_name(Path(cube.origin.name).name)
    except UnclearName:
        return None
    return None if not found or found.part or found.period.vague or found.period.months > 1 else found.period.start


def _leads(layers: pl.DataFrame, start: datetime) -> pl.Series | None:
    if "date" in layers:
        return (layers["date"].cast(pl.Datetime) - start).dt.total_minutes() / 1440
    if "year" in layers and "month" in layers:
        return layers["year"] * 12 + layers["month"] - 1 - month_count(start)
    return None


def _overlap(cubes: list[Cube], starts: list[datetime]) -> bool:
    """Whether a file reaches beyond the first time of the next. Parts of one long run may share their ends."""
    origin = min(starts)
    spans = set()
    for cube in cubes:
        times = _leads(cube.layers.frame, origin)
        assert times is not None
        spans.add((times.min(), times.max()))
    return any(one[0] < other[0] < one[1] < other[1] for one, other in pairwise(sorted(spans)))  # type: ignore[operator]
