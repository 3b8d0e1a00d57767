"""What --regions, --region-name and --area-mean do to a command's input and to its groups."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import polars as pl

from tableval.cli.flag_values import FlagValues, spell
from tableval.cli.flags import REGIONS
from tableval.core.errors import TablevalError
from tableval.core.language import Text
from tableval.core.log import Step, collecting, emit, warn
from tableval.io.opening import open_job
from tableval.io.selection import Selection
from tableval.io.sources import Source
from tableval.model.job import Job
from tableval.prepare import add_country, add_region
from tableval.prepare.areas.averaging import Areas, AveragedSource, refuse_categories
from tableval.prepare.areas.means import means_of
from tableval.prepare.areas.regions import GridpointsOutside, PlacesOutside
from tableval.prepare.areas.shapes import read_regions
from tableval.schema.columns import REPETITIONS, SPACE, find_dimensions, find_role, require_columns, role_of
from tableval.schema.kinds import kind_of

Cases = pl.DataFrame | pl.LazyFrame | Job


_REGIONS_UNUSED = Text(
    "--by does not name 'region', so --regions changes nothing. Add region to --by, or leave --by out."
)


class OutsideLeftOut(Step):
    role: str
    count: int
    total: int

    def wording(self) -> Text:
        if self.role == "country":
            return Text("Left out {count:,} of {total:,} places, which lie in no country.")
        return Text("Left out {count:,} of {total:,} places, which lie in no region.")


def with_regions_read(flags: FlagValues) -> FlagValues:
    """Checked, and with the regions in place of their file, so that it is read once."""
    if "regions" in flags and flags["regions"] != "country":
        regions = read_regions(flags["regions"], flags.get("region_name"), "region_name")
        return flags.without("region_name").updated(regions=regions)
    if "region_name" in flags:
        raise TablevalError("--region-name has no effect without a file in --regions. Give one, or leave it out.")
    if "area_mean" in flags and "regions" not in flags and "country" not in _named(flags):
        raise TablevalError("--area-mean needs areas. Give --regions FILE, or --by country for the bundled borders.")
    return flags


def averaged_sides(sides: Sequence[list[Source]], flags: FlagValues) -> Sequence[list[Source]]:
    if "area_mean" not in flags:
        return sides
    if idle := flags.only("regrid"):
        raise TablevalError(f"{spell(idle)} has no effect with --area-mean, which averages each side on its own grid.")
    areas = _areas(flags)
    return [[AveragedSource.of(source, areas) for source in side] for side in sides]


def averaged_table(sources: list[Source], flags: FlagValues) -> pl.DataFrame:
    """Flags can show that columns of any name are probabilities or categories."""
    columns, f = sources[0].columns, flags.get("f", ())
    has_members = "mem" in flags or find_role(columns, "member") is not None
    if "categories" in flags or (
        f and kind_of(columns, f, members=has_members, threshold="threshold" in flags) != "ensemble"
    ):
        refuse_categories(f or flags.get("o", ["terc_cat"]))
    return means_of(sources, _areas(flags), flags.get("f"), flags.get("o"))


def with_areas(cases: Cases, flags: FlagValues, left: FlagValues) -> tuple[Cases, FlagValues]:
    """The cases with the areas that the flags ask for, and the flags that are `left` with the groups that follow."""
    left, role = left.without(*REGIONS), area_role(flags)
    if "area_mean" in flags:
        return cases, left
    is_grouped = "by" not in flags or role in _named(flags)
    if "country" in (role, *_named(flags)) and not find_role(open_job(cases).columns, "country"):
        cases = _inside(cases, add_country, "country") if role == "country" and is_grouped else add_country(cases)
    if role is None:
        return cases, left
    if role == "region":
        add = partial(add_region, shapes=flags["regions"])
        cases = _inside(cases, add, role) if is_grouped else add(cases)
    columns = open_job(cases).columns
    if "by" in flags:
        if role == "region" and role not in _named(flags):
            warn(_REGIONS_UNUSED)
        return cases, left
    own, dimensions = find_dimensions(columns, [role]), find_dimensions(columns)
    places = [name for name in dimensions if role_of(name) in SPACE and name not in own]
    if "pool" in flags:
        return cases, left.updated(pool=list(dict.fromkeys([*require_columns(columns, left["pool"], "pool"), *places])))
    return cases, left.updated(by=[*own, *(name for name in dimensions if role_of(name) not in (*SPACE, *REPETITIONS))])


def _inside(cases: Any, add: Callable[[Any], Any], role: str) -> Any:
    """The places that lie in an area, each with the name that `add` gives it."""
    if isinstance(cases, Job):
        return cases.with_places(partial(_inside, add=add, role=role))
    with collecting() as events:
        named = add(cases)
    for event in events:
        if isinstance(event, PlacesOutside | GridpointsOutside):
            event = OutsideLeftOut(role, event.count, event.total)
        emit(event)
    return named.drop_nulls(role)


def by_area_alone(flags: FlagValues) -> FlagValues:
    """For the tables and diagrams that pool everything unless they are told otherwise."""
    role = area_role(flags)
    return flags.updated(by=[role]) if role and not flags.only("by", "pool") else flags


def area_role(flags: FlagValues) -> str | None:
    return None if "regions" not in flags else "country" if flags["regions"] == "country" else "region"


def _named(flags: FlagValues) -> list[str]:
    return [name.casefold() for name in (*flags.get("by", ()), *flags.get("pool", ()))]


def _areas(flags: FlagValues) -> Areas:
    """With --bbox, those whose middle lies in the box."""
    areas, box = Areas.of(flags.get("regions", "country"), None), Selection.of(None, flags.get("bbox"), None)
    if box.bbox is None:
        return areas
    middles = {name: shape.representative_point() for name, shape in areas.shapes.items()}
    inside = [name for name, point in middles.items() if box.covers("lon", point.x) and box.covers("lat", point.y)]
    if not inside:
        raise TablevalError(f"No {areas.role} has its middle within --bbox. Widen the box, or leave it out.")
    return Areas(areas.role, {name: areas.shapes[name] for name in inside})
