"""The one way from the user's inputs to the job that is scored.

The command line, the report and the triggers each fill in a `Recipe`. Its steps are, in order: open, align, average
over areas, add regions, calibrate, add a multi-model, add labels and select. An argument of `align` is a field of
`AlignOptions`, and needs no word here.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any

import polars as pl

from tableval.core.arguments import as_list, check_choice, check_switch
from tableval.core.errors import TablevalError, show_list
from tableval.core.frames import Table, collect
from tableval.core.language import Text
from tableval.core.log import log_step
from tableval.io.opening import open_job
from tableval.io.selection import Selection
from tableval.io.sources import Input, Source, open_sources
from tableval.io.tables import is_paths, require_rows, scan_table
from tableval.model.columns import PRED_VARIANCE, Names, find_role
from tableval.model.job import Job
from tableval.model.kinds import kind_of
from tableval.prepare.aligned_job import selected, with_labels
from tableval.prepare.alignment.aligning import plan_job
from tableval.prepare.alignment.alignment import zones_of
from tableval.prepare.alignment.options import ALIGN_ARGUMENTS, AlignOptions
from tableval.prepare.areas.averaging import Areas, refuse_categories
from tableval.prepare.areas.means import means_of, means_of_job
from tableval.prepare.areas.regions import add_region, with_country, with_region
from tableval.prepare.areas.shapes import Regions, Shapes, read_regions
from tableval.prepare.calibration.calibrating import METHODS, Method, calibrate
from tableval.prepare.calibration.multi_models import multi_model

AREA = "area"  # holds the regions that were asked for, where `region` holds an outlook's zones

# Read around a box, so that its edge is regridded like any other place. More than a seasonal model's cell.
_MARGIN_DEGREES = 3
# Arguments of `read_table` that serve the forecast alone.
_HINTS = ("assign", "sheet", "encoding", "decimal", "date_format", "wide")
_FOR_FITS_TOO = ("leave_out", "climate_days")
_NAMING = ("f", "o", "mem")
_ALIGNING = tuple(name for name in ALIGN_ARGUMENTS if name not in _NAMING)
_STEPS = ("regions", "region_name", "area_mean", "calibrate", "keep_raw", "multi_model", "labels", "select")
_READING = ("bbox", "variables", "obs_variables")
# The arguments that a recipe uses up. It also looks at the columns' names and at the groups, which later steps need.
RECIPE_ARGUMENTS = (*_READING, *_HINTS, *_ALIGNING, *_STEPS)


@dataclass(frozen=True)
class Prepared:
    """A job, and those of its columns that still have to be named. Aligning and calibrating give the usual names."""

    job: Job
    f: Names = None
    o: Names = None
    mem: str | None = None
    observed: Source | None = None  # the whole observed record, if it was given apart and is verified as it stands

    @property
    def naming(self) -> dict[str, Names]:
        """The arguments `f`, `o` and `mem` for the next step."""
        return {"f": self.f, "o": self.o, "mem": self.mem}


@dataclass(frozen=True, eq=False)
class Recipe:
    forecast: Input
    observed: Input | None = None
    f: Names = None
    o: Names = None
    mem: str | None = None

    bbox: Sequence[float] | None = None
    variables: Names = None
    obs_variables: Names = None
    hints: Mapping[str, Any] = field(default_factory=dict)  # for `read_table`, which checks them
    aligning: AlignOptions = field(default_factory=AlignOptions)
    regions: Shapes | None = None
    region_name: str | None = None
    area_mean: bool = False
    calibrate: Method | None = None
    keep_raw: bool = False
    multi_model: bool = False
    labels: Table | Sequence[Table] | None = None
    select: Mapping[str, Any] | pl.Expr | Sequence[pl.Expr] | None = None

    # What the job is for.
    by: Names = None
    pool: Names = None
    threshold: float | None = None
    categories: Any = None
    drops_outside: bool = False  # where the results are by region, places in no region are left out
    keeps_zones: bool = False  # an outlook's zones stay in `region`, and the regions go into AREA

    @classmethod
    def of(cls, forecast: Input, observed: Input | None, arguments: Mapping[str, Any]) -> "Recipe":
        """From the arguments that it knows, by their names in Python. It is checked, and nothing is read yet.

        With `leaves_out_dry`, `min_rain` is 10 where the units say rain, unless it is given.
        """
        given = {name: value for name, value in arguments.items() if value is not None}
        if given.get("leaves_out_dry"):
            given.setdefault("min_rain", None)
        plain = {option.name for option in fields(cls)} - {"forecast", "observed", "hints", "aligning"}
        recipe = cls(
            forecast,
            observed,
            hints={name: given[name] for name in _HINTS if name in given},
            aligning=AlignOptions(**{name: given[name] for name in _ALIGNING if name in given}),
            **{name: value for name, value in given.items() if name in plain},
        )
        recipe._check()
        return recipe

    def run(self) -> Prepared:
        return self.finished(self.paired())

    def paired(self) -> Prepared:
        """The steps up to the regions."""
        prepared = self._opened() if self.observed is None else self._aligned(self.observed)
        return prepared if self.area_mean else replace(prepared, job=self._with_areas(prepared.job))

    def finished(self, prepared: Prepared) -> Prepared:
        """The steps from calibration on. They may follow for several systems that were paired one by one."""
        if self.calibrate or self.multi_model:
            prepared = self._changed(prepared)
        job = prepared.job
        tables = self.labels if isinstance(self.labels, list | tuple) else [self.labels]
        for table in tables:
            if table is not None:
                job = with_labels(job, table)
        if isinstance(self.select, Mapping):
            job = selected(job, [], self.select)
        elif self.select is not None:
            job = selected(job, [self.select] if isinstance(self.select, pl.Expr) else self.select, {})
        return replace(prepared, job=job)

    def open_forecast(self, forecast: Input, is_hindcast: bool = False) -> list[Source]:
        """What is assigned to a forecast, such as its year, does not hold for its hindcast."""
        hints = {name: value for name, value in self.hints.items() if not (is_hindcast and name == "assign")}
        return open_sources(forecast, variables=self.variables, bbox=self._reading_box, **hints)

    @cached_property
    def shapes(self) -> Regions | None:
        """The regions, read once. None stands for the bundled countries too."""
        if self.regions is None or self.area_role == "country":
            return None
        return read_regions(self.regions, self.region_name, "region_name")

    @property
    def area_role(self) -> str | None:
        return area_role(self.regions)

    @property
    def groups(self) -> list[str]:
        return [str(name).casefold() for names in (self.by, self.pool) if names is not None for name in as_list(names)]

    def _check(self) -> None:
        for name in ("area_mean", "keep_raw", "multi_model"):
            check_switch(name, getattr(self, name))
        if self.calibrate is not None:
            check_choice("calibrate", self.calibrate, METHODS)
        aligning = [name for name in self.aligning.given if not (self.calibrate and name in _FOR_FITS_TOO)]
        if self.observed is None:
            idle = [*aligning, "obs_variables"] if self.obs_variables else aligning
            _refuse(idle, "without observed=. Name the observations")
        elif not _has_files(self.observed) and self.obs_variables:
            _refuse(["obs_variables"], "on a table in memory. Give the file")
        if self.observed is not None and not _has_files(self.forecast):
            _refuse([*self.hints, *(["variables"] if self.variables else [])], "on a table in memory. Give the file")
        if self.area_role != "region" and self.region_name is not None:
            _refuse(["region_name"], "without a file in regions=. Give one")
        if self.area_mean and self.regions is None and "country" not in self.groups:
            raise TablevalError(
                "area_mean= needs areas. Give regions= a file of polygons, or 'country' for the bundled borders.",
                arguments=["area_mean", "regions"],
            )
        if self.area_mean and self.aligning.method:
            raise TablevalError(
                f"method={self.aligning.method!r} has no effect with area_mean=True. Leave it out.",
                arguments=["method", "area_mean"],
            )
        if self.keep_raw and not self.calibrate:
            _refuse(["keep_raw"], "without calibrate=. Name a method")
        if self.keep_raw and self.multi_model:
            raise TablevalError(
                "multi_model= would average raw and calibrated forecasts together. Leave keep_raw= out.",
                arguments=["multi_model", "keep_raw"],
            )

    def _opened(self) -> Prepared:
        """A table that is paired already, or a job."""
        reading = {"bbox": self.bbox, "variables": self.variables, **self.hints}
        reading = {name: value for name, value in reading.items() if value is not None}
        given: Any = self.forecast
        if not is_paths(given):
            _refuse(reading, "on a table in memory. Give the file")
        if not self.area_mean:
            job = open_job(scan_table(given, **reading) if reading else given)
        elif isinstance(given, Job) and not given.is_table:
            job = means_of_job(given, self._areas)
        else:
            sources = self.open_forecast(given)
            self._require_amounts(sources[0].columns)
            job = open_job(means_of(sources, self._areas, self.f, self.o))
        return Prepared(job, self.f, self.o, self.mem)

    def _require_amounts(self, columns: Sequence[str]) -> None:
        """The arguments can show that columns of any name are probabilities or categories."""
        f = [] if self.f is None else as_list(self.f)
        has_members = self.mem is not None or find_role(columns, "member") is not None
        kind = kind_of(columns, f, members=has_members, threshold=self.threshold is not None) if f else "ensemble"
        if self.categories is not None or kind != "ensemble":
            refuse_categories(f or as_list(self.o or "terc_cat"))

    def _aligned(self, observed: Input) -> Prepared:
        if len(observed_names := as_list(self.o)) != 1:
            raise TablevalError(f"Here o= takes one column, but got {show_list(observed_names)}.", arguments=["o"])
        areas = self._areas if self.area_mean else None
        forecast, record = self.open_forecast(self.forecast), self._open_observed(observed)
        options = replace(self.aligning, f=self.f, o=observed_names[0], mem=self.mem)
        if options.hindcast is not None:
            options = replace(options, hindcast=self.open_forecast(options.hindcast, is_hindcast=True))
        has_variance = any(find_role(source.columns, PRED_VARIANCE) for source in forecast)
        if self.calibrate and options.variance is None and not has_variance:
            options = replace(options, leave_out=None)  # it is for the calibration alone

        job: Job = plan_job(forecast, record, options, areas)
        if self.bbox is not None and not self.area_mean:
            job = job.with_places(self._inside_box)
        named = [] if self.f is None else as_list(self.f)
        is_kept = {name.casefold() for name in named} <= {name.casefold() for name in job.columns}
        is_as_given = not (options.detrend or self.area_mean or self.bbox is not None)
        return Prepared(job, self.f if is_kept else None, observed=record[0] if is_as_given else None)

    def _open_observed(self, observed: Input) -> list[Source]:
        try:
            return open_sources(observed, variables=self.obs_variables, bbox=self._reading_box)
        except TablevalError as error:
            if not set(error.arguments) & set(_HINTS):
                raise
            advice = "That serves the forecast alone: run 'tableval convert' on the observations first."
            raise TablevalError(f"{error}\n{advice}", arguments=error.arguments) from error

    @property
    def _box(self) -> Selection:
        return Selection.of(None, self.bbox, None)

    @property
    def _reading_box(self) -> Sequence[float] | None:
        return self._box.widened(_MARGIN_DEGREES).bbox

    def _inside_box(self, places: pl.DataFrame) -> pl.DataFrame:
        return require_rows(collect(self._box.keep_rows(places.lazy(), "the table")), self._box, "the paired files")

    @cached_property
    def _areas(self) -> Areas:
        """With a box, those whose middle lies in it."""
        areas, box = Areas.of("country" if self.shapes is None else self.shapes, None), self._box
        if box.bbox is None:
            return areas
        middles = {name: shape.representative_point() for name, shape in areas.shapes.items()}
        inside = [name for name, point in middles.items() if box.covers("lon", point.x) and box.covers("lat", point.y)]
        if not inside:
            raise TablevalError(f"No {areas.role} has its middle within bbox=. Widen the box.", arguments=["bbox"])
        return Areas(areas.role, {name: areas.shapes[name] for name in inside})

    def _with_areas(self, job: Job) -> Job:
        if "country" in (self.area_role, *self.groups) and not find_role(job.columns, "country"):
            job = job.with_places(partial(with_country, drops_outside=self._drops_outside("country")))
            log_step(Text("Placed each position in a country by Natural Earth's 1:50m boundaries."))
        has_areas = find_role(job.columns, "region") or find_role(job.columns, "country")
        is_by_area = has_areas and not find_role(job.columns, "lon")
        if self.shapes is None or is_by_area:
            return job
        if self.keeps_zones and zones_of(job):
            return job.with_places(partial(_beside_zones, self.shapes))
        return job.with_places(partial(with_region, self.shapes, drops_outside=self._drops_outside("region")))

    def _drops_outside(self, role: str) -> bool:
        return self.drops_outside and role == self.area_role and (self.by is None or role in self.groups)

    def _changed(self, prepared: Prepared) -> Prepared:
        """Both steps give the usual names to the forecast and the observation, if each is one column."""
        names = {argument: as_list(name)[0] for argument, name in prepared.naming.items() if len(as_list(name)) == 1}
        f, o = (None if argument in names else prepared.naming[argument] for argument in ("f", "o"))
        job, leave_out, days = prepared.job, self.aligning.leave_out, self.aligning.climate_days
        if self.calibrate:
            # 0 describes a distribution that was not cross-validated, and says nothing of this fit.
            if leave_out is None or (leave_out == 0 and PRED_VARIANCE in job.columns):
                leave_out = 1
            job = calibrate(job, self.calibrate, leave_out, climate_days=days, keep_raw=self.keep_raw, **names)
            names = {}
        if self.multi_model:
            job = multi_model(job, **names)
        return replace(prepared, job=job, f=f, o=o, mem=None)


def area_role(regions: Shapes | None) -> str | None:
    """The column that these `regions` give."""
    if regions is None:
        return None
    return "country" if isinstance(regions, str) and regions.casefold() == "country" else "region"


def _has_files(given: Any) -> bool:
    """Whether it is a path, or a dictionary of systems with a path among them."""
    return any(map(is_paths, given.values() if isinstance(given, dict) else [given]))


def _refuse(idle: Collection[str], reason: str) -> None:
    if idle:
        names = ", ".join(f"{name}=" for name in idle)
        raise TablevalError(f"{names} has no effect {reason}, or leave it out.", arguments=idle)


def _beside_zones(shapes: Shapes, places: pl.DataFrame) -> pl.DataFrame:
    """As `add_region`, which would replace the zones."""
    return places.with_columns(add_region(places.drop("region", strict=False), shapes)["region"].alias(AREA))
