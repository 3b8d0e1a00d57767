"""From the inputs of `write_report` to paired cases, by the steps that were asked for."""

import inspect

import polars as pl

from tableval.core.arguments import as_list, check_choice
from tableval.core.errors import TablevalError, did_you_mean
from tableval.engine.options import Options
from tableval.io.opening import as_frame, open_job
from tableval.io.sources import Source, open_sources
from tableval.model.job import Job
from tableval.prepare import add_country, add_region, align, area_mean, calibrate
from tableval.prepare.areas.averaging import Areas, AveragedSource
from tableval.prepare.areas.means import means_of
from tableval.prepare.calibration.calibrating import METHODS
from tableval.report.cases.zones import add_areas, zones_of
from tableval.report.request import Request
from tableval.schema.columns import find_role, require_columns

Cases = pl.DataFrame | Job


def check_steps(request: Request) -> None:
    """Before any file is read."""
    known = [name for name in inspect.signature(align).parameters if name != "lazy"]
    for name in request.aligning:
        if name not in known:
            hint = did_you_mean(name, [*known, *vars(request)])
            raise TablevalError(f"Neither write_report nor align has an argument {name!r}.{hint}")
    if request.observed is None and (idle := list(request.aligning)):
        raise TablevalError(
            f"{'=, '.join(idle)}= has no effect without the observations as a second input. Give it to align instead.",
            arguments=idle,
        )
    if request.area_mean not in (True, False):
        raise TablevalError(f"area_mean= must be True or False, but is {request.area_mean!r}.", arguments=["area_mean"])
    if request.regions is None and (idle := [name for name in ("region_name", "area_mean") if getattr(request, name)]):
        raise TablevalError(
            f"{idle[0]}= has no effect without regions=. Give a file of polygons.", arguments=[*idle, "regions"]
        )
    if request.calibrate is not None:
        check_choice("calibrate", request.calibrate, METHODS)


def prepare_cases(request: Request) -> tuple[Cases, Options, Source | None]:
    """The cases, their columns that still have to be named, and the observed record if it was given apart."""
    named, observed = Options(f=request.f, o=request.o, mem=request.mem), None
    cases: Cases
    if request.observed is not None:
        sides = [open_sources(request.forecast), open_sources(request.observed)]
        if request.area_mean and request.regions is not None:
            areas = Areas.of(request.regions, request.region_name)
            sides = [[AveragedSource.of(source, areas) for source in side] for side in sides]
        (cases, named), observed = _aligned(sides[0], sides[1], request), sides[1][0]
    else:
        cases = request.forecast if isinstance(request.forecast, Job) else as_frame(request.forecast)
        if request.area_mean and request.regions is not None and isinstance(cases, Job):
            cases = area_mean(cases, request.regions, name=request.region_name)
        elif request.area_mean and request.regions is not None:
            cases = means_of(open_sources(cases), Areas.of(request.regions, request.region_name), request.f, request.o)
    if request.regions is not None and not _is_by_area(cases):
        is_country = isinstance(request.regions, str) and request.regions == "country"
        if is_country:
            cases = add_country(cases)
        elif isinstance(cases, Job) and zones_of(cases):
            cases = add_areas(cases, request.regions, request.region_name)
        else:
            cases = add_region(cases, request.regions, name=request.region_name)
    if request.calibrate is not None:
        names = {name: own[0] for name in ("f", "o", "mem") if len(own := as_list(getattr(named, name))) == 1}
        cases, named = calibrate(cases, request.calibrate, **names), Options()
    return cases, named, None if request.aligning.get("detrend") else observed


def _is_by_area(cases: Cases) -> bool:
    columns = open_job(cases).columns
    return not find_role(columns, "lon") and any(find_role(columns, role) for role in ("region", "country"))


def _aligned(forecast: list[Source], observed: list[Source], request: Request) -> tuple[Job, Options]:
    """The job, and what still has to be named now that `align` has given the usual names."""
    steps = {"years": request.years, "f": request.f, "o": request.observed_column, "mem": request.mem}
    job = align(forecast, observed, lazy=True, **steps, **request.aligning)
    f = require_columns(forecast[0].columns, request.f, "f")
    if len(f) > 1:
        return job, Options(f=f if set(f) <= set(job.columns) else None)
    return job, Options(f="pred" if f and "pred" in job.columns else None)
