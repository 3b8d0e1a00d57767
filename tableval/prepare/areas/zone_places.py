"""An outlook by zones as a forecast at the observed places."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list, show_row
from tableval.core.language import Text
from tableval.core.log import Step, emit, log_step, warn
from tableval.model.columns import REPETITIONS, TERCILES, TIME_OF_YEAR, free_name
from tableval.model.coordinates import wrap_longitudes
from tableval.model.cube import Cube, Variable, order_by_layer
from tableval.model.keys import KeyedTable, first_equal
from tableval.prepare.areas.regions import points_in
from tableval.prepare.areas.zones import Zones, number_maps
from tableval.prepare.regridding import Places

_ON_THE_BORDER = 1e-6  # degrees, to which files round their corners
_GIVE_A_PERIOD = (
    "Give it as in read_table(file, assign={'year': 2022, 'season': 'MAM'}), or --assign year=2022,season=MAM. "
    "In a folder, name each file for its period, as in outlook_MAM_2022.geojson."
)
_ZONES_PLACED = Text(
    "Gave {places:places} the probabilities of their zones, from {count:,} map.",
    "Gave {places:places} the probabilities of their zones, from {count:,} maps.",
)


class PlacesInNoZone(Step):
    count: int
    example: dict[str, Any]
    text = Text(
        "Left out {count:,} observed place that lies in no zone: {example:row}.",
        "Left out {count:,} observed places that lie in no zone, such as {example:row}.",
    )


class PlacesSometimesInNoZone(Step):
    cases: int
    places: int
    text = Text("Left out {cases:cases} at {places:places}, which only the zones of other maps cover.")


class ZonesWithoutForecast(Step):
    count: int
    names: list[str]
    cases: int
    text = Text(
        "Left out {count:,} zone that has no forecast, with its {cases:cases}: {names:list}.",
        "Left out {count:,} zones that have no forecast, with their {cases:cases}: {names:list}.",
    )


_ZONES_WITHOUT_PLACE = Text(
    "{count:,} zone holds no observed place, and is not verified: {names:list}.",
    "{count:,} zones hold no observed place, and are not verified: {names:list}.",
)
_MAPS_WITHOUT_FORECAST = Text(
    "No zone has a forecast on {count:,} map: {example:row}. If its file calls the column by another name, add "
    "that name to f=.",
    "No zone has a forecast on {count:,} maps, such as {example:row}. If their files call the column by other "
    "names, add those to f=.",
)
_BLANK_ZONE_OVERLAPS = Text(
    "The zone {blank!r}, which has no forecast, overlaps {zone!r}, and the places in both got that zone's "
    "forecast. If it is a mask, cut it out of the other zones."
)
_OBSERVED_REGION_RENAMED = Text(
    "The observations' {name!r} is now called {new_name!r}, because 'region' holds the zones."
)


def without_region(observed: Cube) -> Cube:
    """The observations' own regions make way for the zones."""
    places = observed.places
    name = places.names.get("region") or next(
        (given for given in observed.variables if given.casefold() == "region"), None
    )
    if name is None:
        return observed
    new = free_name(f"{name}_observed", observed.columns)
    log_step(_OBSERVED_REGION_RENAMED, name=name, new_name=new)
    names = {role: given for role, given in places.names.items() if role != "region"}
    places = KeyedTable(places.frame.rename({name: new}, strict=False), names, places.keys.drop("region", strict=False))
    variables = {new if given == name else given: variable for given, variable in observed.variables.items()}
    columns = [new if given == name else given for given in observed.columns]
    return replace(observed, places=places, variables=variables, columns=columns)


def place_zones(zones: Zones, observed: Cube, alone: bool) -> Cube:
    """A layer for each map. Beside other systems it keeps all places, so that its grid stays that of the others."""
    maps, first = number_maps(periods := zones.periods, zones.table.height)
    layers = KeyedTable.of(periods[first] if periods.width else periods, len(first))
    _require_periods(layers, observed)
    origin = Places.of(observed.places, "For an outlook by zones, the observed table")
    owner = np.empty((len(first), observed.places.height), np.min_scalar_type(-len(maps) - 1))
    used = np.zeros(len(maps), bool)
    for number in range(len(first)):
        owner[number], held = _locate(zones, np.flatnonzero(maps == number), origin, layers.labels(number))
        used[held] = True
    is_issued = np.append(~np.isnan(zones.probabilities[:, 0]), False)  # the last is what -1 reads
    covered = is_issued[owner]
    if not covered.any():
        raise _nothing_covered(zones, origin, bool(is_issued.any()), bool((owner >= 0).any()))
    _say_what_was_placed(zones, owner, covered, used, observed.places)
    if blank := sorted(set(maps) - set(maps[is_issued[:-1]])):
        warn(_MAPS_WITHOUT_FORECAST, count=len(blank), example=layers.labels(blank[0]))

    kept = np.flatnonzero(covered.any(axis=0)) if alone else observed.every_place
    owner, places = np.where(covered, owner, -1)[:, kept], observed.places.take(kept)
    variables = {
        name: Variable(partial(_read, owner, np.append(shares, np.nan)), pl.Float64())
        for name, shares in zip(TERCILES, zones.probabilities.T, strict=True)
    }
    names = zones.table["region"]
    label = first_equal(names)
    latest = owner.max(axis=0)
    if alone and all(((of_map < 0) | (label[of_map] == label[latest])).all() for of_map in owner):
        region = names.gather(latest)
        places = KeyedTable(places.frame.hstack([region]), places.names | {"region": "region"}, places.keys)
        places = places.with_keys([region])
    else:
        variables["region"] = Variable(partial(_read, owner, np.append(label, np.nan)), pl.String(), names)
    columns = list(dict.fromkeys([*places.frame.columns, "region", *periods.columns, *TERCILES]))
    return Cube(places, layers, variables, columns, None if (owner >= 0).all() else partial(_order, owner))


def _read(owner: np.ndarray, values: np.ndarray, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
    return values[owner[np.ix_(layers, places)]]


def _order(owner: np.ndarray, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
    return order_by_layer(owner[np.ix_(layers, places)] >= 0, layers, places, owner.shape[1])


def _require_periods(layers: KeyedTable, observed: Cube) -> None:
    if set(REPETITIONS) & set(observed.names) and not set(REPETITIONS) & set(layers.names):
        raise TablevalError(f"The outlook does not say which year it is for. {_GIVE_A_PERIOD}", arguments=["assign"])
    for role in ("year", *TIME_OF_YEAR):
        if role in layers.names and layers.keys[role].has_nulls():
            raise TablevalError(
                f"Some zones have no {layers.names[role]!r}. Fill it in for each. {_GIVE_A_PERIOD}",
                arguments=["assign"],
            )


def _locate(zones: Zones, rows: np.ndarray, places: Places, period: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """For the `rows` of one map: the zone of each place, or -1, and the zones that hold any place.

    A zone with a forecast goes first, then one that has the place inside, then the first by name.
    """
    import shapely

    names, probabilities = zones.table["region"].to_list(), zones.probabilities
    rows = np.array(sorted(rows, key=names.__getitem__))
    lon, lat = places.table["lon", "lat"].to_numpy().T
    rank, place = points_in({str(row): zones.shapes[row] for row in rows}, lon, lat, False)
    zone, shared = rows[rank], np.bincount(place, minlength=len(lon))[place] > 1
    on_border = np.zeros(len(place), bool)
    for row in np.unique(zone[shared]):
        shapely.prepare(border := shapely.boundary(zones.shapes[row]))
        links = np.flatnonzero(shared & (zone == row))
        for turn in (-360, 0, 360):
            points = shapely.points(wrap_longitudes(lon[place[links]]) + turn, lat[place[links]])
            on_border[links] |= shapely.dwithin(border, points, _ON_THE_BORDER)
    is_blank = np.isnan(probabilities[zone, 0])
    last_first = np.lexsort((rank, on_border, is_blank))[::-1]
    owner = np.full(len(lon), -1)
    owner[place[last_first]] = zone[last_first]

    beneath = ~on_border & (owner[place] != zone)
    differs = ~np.isclose(probabilities[zone], probabilities[owner[place]], rtol=0, atol=1e-6).all(axis=1)
    if (clashing := np.flatnonzero(beneath & ~is_blank & differs)).size:
        at = int(place[clashing[0]])
        one, other = (
            f"{names[row]!r} ({'/'.join(f'{100 * share:.4g}' for share in probabilities[row])})"
            for row in (owner[at], zone[clashing[0]])
        )
        where = show_row(places.table.row(at, named=True) | period)
        raise TablevalError(
            f"The zones {one} and {other} overlap and disagree, as at {where}. "
            "Cut one out of the other in a GIS. If they are different outlooks, give each its own period or system."
        )
    if (masking := np.flatnonzero(beneath & is_blank & ~np.isnan(probabilities[owner[place], 0]))).size:
        warn(_BLANK_ZONE_OVERLAPS, blank=names[zone[masking[0]]], zone=names[owner[place[masking[0]]]])
    return owner, np.unique(zone)


def _say_what_was_placed(
    zones: Zones, owner: np.ndarray, covered: np.ndarray, used: np.ndarray, places: KeyedTable
) -> None:
    log_step(_ZONES_PLACED, count=len(owner), places=int(covered.any(axis=0).sum()))
    absences = (owner < 0).sum(axis=0)
    if (never := absences == len(owner)).any():
        emit(PlacesInNoZone(int(never.sum()), places.labels(int(never.argmax()))))
    if (sometimes := absences[~never]).any():
        emit(PlacesSometimesInNoZone(int(sometimes.sum()), int(np.count_nonzero(sometimes))))
    names, is_blank = zones.table["region"], np.isnan(zones.probabilities[:, 0])
    if is_blank.any():
        listed = names.filter(is_blank).unique(maintain_order=True).to_list()
        emit(ZonesWithoutForecast(int(is_blank.sum()), listed, int(((owner >= 0) & ~covered).sum())))
    # The polygons of one name on one map are one zone.
    zone = pl.DataFrame({"map": number_maps(zones.periods, len(names))[0], "name": names, "used": used})
    empty = zone.filter(~is_blank).group_by("map", "name", maintain_order=True).agg(pl.col("used").any()).remove("used")
    if empty.height:
        log_step(_ZONES_WITHOUT_PLACE, count=empty.height, names=empty["name"].unique(maintain_order=True).to_list())


def _nothing_covered(zones: Zones, places: Places, any_issued: bool, any_inside: bool) -> TablevalError:
    import shapely

    if not any_issued or any_inside:
        return TablevalError(
            f"No observed place lies in a zone that has a forecast. The zones without one are "
            f"{show_list(zones.table.filter(pl.col('below').is_null())['region'])}. Check f= and classes=.",
            arguments=["f", "classes"],
        )
    west, south, east, north = shapely.total_bounds(zones.shapes)
    return TablevalError(
        f"No observed place lies in any zone. The zones cover longitudes {west:.4g} to {east:.4g} and latitudes "
        f"{south:.4g} to {north:.4g}, and the observations {places.extent()}. Check that longitude and latitude are "
        "not swapped, and that south and west are negative."
    )
