"""The figure that all maps share: cells, stations or areas, borders, stippling, panels and the key."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import plotnine as p9
import polars as pl
import shapely
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.patches import PathPatch, Rectangle
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from plotnine.geoms.geom import geom

from tableval.core.language import Text, say
from tableval.core.log import warn
from tableval.geo.boundaries import countries
from tableval.geo.grids import Axis
from tableval.model.coordinates import degrees_east
from tableval.plots.canvas import Plot
from tableval.plots.labels import count_lines, text_inches
from tableval.plots.maps.areas import as_path, extent
from tableval.plots.maps.rows import MapRows
from tableval.plots.scales import BLANK, HATCHES, KeyLine
from tableval.plots.style import GEOM_PARAMS, facets, figure_size, is_dark, panel_grid, theme_tableval
from tableval.prepare.areas.shapes import Shapes, read_features

MAP_ARGUMENTS = {
    "by": "Further columns that make panels. Each month, year, system and so on has a panel in any case.",
    "palette": '`"rainfall"` goes from brown (dry) to green (wet), and `"temperature"` from blue to red. Or '
    "give your own colours, from the lowest category or value to the highest.",
    "regions": "The shapes of a table by `region`, as for `add_region`. Over cells or stations they are the borders.",
    "region_name": "The attribute that names each region. By default, the one that has most of the table's names.",
    "boundaries": "Shapes, as for `add_region`, to draw in place of the bundled borders, or `False` for none. Borders "
    "imply no position on the status of any territory.",
}

NO_COLOUR = "#ffffff00"
_KEY_LINE = 15  # points
_DOT_SPACING = 3.0  # points; any closer and the dots hide the colours
_SPECK = 4.0  # points; the colour of a smaller area cannot be seen
_MOST_SPECKS = 30
_WEST_EAST = Text("{degrees:g}°W"), Text("{degrees:g}°E")
_SOUTH_NORTH = Text("{degrees:g}°S"), Text("{degrees:g}°N")
_BOUNDARIES_OUTSIDE_MAP = Text(
    "None of the boundaries lies within the map. Check that they are in longitude and latitude, in that order."
)


class View(NamedTuple):
    """The degrees that a map shows."""

    west: float
    south: float
    east: float
    north: float

    @property
    def stretch(self) -> float:
        """How much longer a degree of latitude is drawn than one of longitude."""
        return 1 / math.cos(math.radians(min(abs(self.south + self.north) / 2, 75)))

    @property
    def aspect(self) -> float:
        return self.stretch * (self.north - self.south) / (self.east - self.west)


@dataclass(frozen=True)
class Sheet:
    """A map once it is laid out, for layers that need to know how much room there is."""

    rows: pl.DataFrame
    view: View
    panel_width: float  # inches

    @property
    def points_per_degree(self) -> tuple[float, float]:
        """Across and up."""
        across = 72 * self.panel_width / (self.view.east - self.view.west)
        return across, across * self.view.stretch


def draw_map(
    arranged: MapRows,
    keys: Sequence[Sequence[KeyLine]],
    *,
    title: str,
    legend: str,
    notes: Sequence[str] = (),
    boundaries: Shapes | bool,
    regions: Shapes | None = None,
    over: Callable[[Sheet], list[Any]] | None = None,
) -> p9.ggplot:
    """Draw rows that have a `line` in a `key` (the first by default). Those that are `significant` get a dot.

    `regions` are the user's shapes: the areas that are shaded, or else the borders over cells or stations.
    """
    # One fill scale serves several keys side by side: each is padded to the same number of lines.
    depth = max(map(len, keys))
    padded = [line for key in keys for line in (*key, *[KeyLine("")] * (depth - len(key)))]
    shades = {str(index): line for index, line in enumerate(padded)}
    labels = {str(panel): arranged.labels[panel] for panel in sorted(arranged.rows["panel"].unique())}
    index = pl.col("line") + (pl.col("key") * depth if "key" in arranged.rows.columns else 0)
    rows = arranged.rows.with_columns(
        shade=index.cast(pl.String).cast(pl.Enum(list(shades))),
        panel=pl.col("panel").cast(pl.String).cast(pl.Enum(list(labels))),
    )
    if steps := arranged.steps:
        rows = rows.with_columns(*_cell_edges(rows["lon"], steps[0]), *_cell_edges(rows["lat"], steps[1]))
    view = _view(_coloured(rows, shades) if steps else rows, steps, arranged.outlines)

    down, across = _layout(len(labels), view.aspect, arranged.panels_per_group)
    key_width = sum(0.5 + max(text_inches(line.label, 10.3) for line in key) for key in keys)
    key_width = max(key_width, 0.2 + text_inches(legend, 11.5))
    width, height = figure_size(down, across, min(max(view.aspect, 0.1), 4), key_width)
    panel_width = min((width - key_width - 0.9) / across, (height - 1.2) / down / view.aspect)
    caption = " ".join(notes)
    height += 0.17 * count_lines(caption, width - 1, 9)
    height += 0.2 * down * max(count_lines(label or " ", panel_width, 11) - 1 for label in labels.values())
    height = max(height, depth * _KEY_LINE / 72 + 1.2)

    has_areas = arranged.outlines is not None
    # The bundled borders are coarser than anyone's districts, and would cut through those at the edge.
    has_districts = regions is not None and boundaries is True
    if regions is not None and has_districts and not has_areas:
        boundaries = regions
    borders = geom_borders(
        data=pl.DataFrame({"once": [0]}).to_pandas(),
        lines=_border_lines(boundaries, view),
        width=0.6 if panel_width > 3 and view.east - view.west < 120 else 0.35,
    )
    sheet = Sheet(rows, view, panel_width)
    if steps:
        layers, room = _cell_layers(sheet, steps, borders)
    elif arranged.outlines is not None:
        size = pl.lit(pl.Series(shapely.area(arranged.outlines))).gather("outline")
        rows = rows.sort(size, descending=True, maintain_order=True)
        layers, room = _area_layers(sheet, arranged.outlines, borders, borders_on_top=not has_districts)
    else:
        layers, room = _station_layers(sheet, borders)
    if "significant" in rows.columns:
        layers += _stipple(rows, shades, steps, room, 7 if has_areas else 3.5)

    plot = Plot(rows.to_pandas(), is_map=True)
    plot += [*layers, *(over(sheet) if over else []), *_key(shades, depth), *_axes(sheet), *facets(labels, across)]
    texts = {name: text for name, text in (("subtitle", arranged.subtitle), ("caption", caption)) if text}
    plot += p9.labs(title=title, fill=legend, x="", y="", **texts)
    plot += theme_tableval((width, height))
    plot += p9.theme(
        axis_title=p9.element_blank(),
        panel_grid_major=p9.element_blank(),
        legend_key_width=_KEY_LINE,
        legend_key_height=_KEY_LINE,
        legend_key_spacing_x=8,
        legend_key_spacing_y=0,
    )
    return plot.finished()


def _coloured(rows: pl.DataFrame, shades: Mapping[str, KeyLine]) -> pl.DataFrame:
    """Without the blank cells, so that a country in a large file fills its map."""
    blank = [name for name, line in shades.items() if line.colour == BLANK]
    coloured = rows.filter(~pl.col("shade").cast(pl.String).is_in(pl.Series(blank, dtype=pl.String).implode()))
    return coloured if coloured.height else rows


def _key(shades: Mapping[str, KeyLine], depth: int) -> list[Any]:
    colours = [line.colour or NO_COLOUR for line in shades.values()]
    labels = [line.label for line in shades.values()]
    return [
        p9.scale_fill_manual(values=colours, limits=list(shades), labels=labels),
        p9.guides(fill=p9.guide_legend(ncol=len(shades) // depth, nrow=depth)),
    ]


def _axes(sheet: Sheet) -> list[Any]:
    west, south, east, north = sheet.view
    return [
        p9.scale_x_continuous(**_axis(west, east, sheet.panel_width / 0.75, _WEST_EAST)),
        p9.scale_y_continuous(**_axis(south, north, sheet.panel_width * sheet.view.aspect / 0.6, _SOUTH_NORTH)),
        p9.coord_fixed(sheet.view.stretch, xlim=(west, east), ylim=(south, north), expand=False),
    ]


def _cell_layers(sheet: Sheet, steps: tuple[float, float], borders: geom) -> tuple[list[Any], float]:
    """The layers, and how many points across a place is. So too for areas and for stations."""
    cells = p9.aes(xmin="lon_from", xmax="lon_to", ymin="lat_from", ymax="lat_to", fill="shade", group=1)
    return [geom_cells(cells), borders], float(np.multiply(sheet.points_per_degree, steps).min())


def _area_layers(sheet: Sheet, outlines: np.ndarray, borders: geom, borders_on_top: bool) -> tuple[list[Any], float]:
    sizes = np.sqrt(math.prod(sheet.points_per_degree) * shapely.area(outlines))
    room = float(np.median(sizes))
    paths = tuple(map(as_path, outlines))
    areas = geom_areas(p9.aes(outline="outline", fill="shade", group=1), paths=paths, width=min(room / 40, 0.6))
    layers = [areas, borders] if borders_on_top else [borders, areas]
    return [*layers, *_specks(sheet.rows, sizes)], room


def _station_layers(sheet: Sheet, borders: geom) -> tuple[list[Any], float]:
    in_panel = sheet.rows.height / sheet.rows["panel"].n_unique()
    spacing = 72 * sheet.panel_width * math.sqrt(sheet.view.aspect / in_panel)
    room = min(max(0.3 * spacing, 4), 11)
    return [borders, geom_stations(p9.aes("lon", "lat", fill="shade", group=1), diameter=room)], room


def _specks(rows: pl.DataFrame, sizes: np.ndarray) -> list[Any]:
    """Circles for the areas that are too small to see, such as islands, unless they would crowd the map."""
    small = np.flatnonzero(sizes < _SPECK)
    if not 0 < len(small) <= _MOST_SPECKS:
        return []
    specks = rows.filter(pl.col("outline").is_in(small.tolist())).to_pandas()
    return [geom_stations(p9.aes("lon", "lat", fill="shade", group=1), specks, diameter=2 * _SPECK)]


def _layout(count: int, aspect: float, panels_per_group: int) -> tuple[int, int]:
    _, across = panel_grid(count, aspect)
    aligned = math.ceil(across / panels_per_group) * panels_per_group
    if aligned <= 2 * across and count % aligned == 0:
        across = aligned
    return math.ceil(count / across), across


def _cell_edges(centres: pl.Series, step: float) -> list[pl.Series]:
    """Neighbours meet halfway, even where the spacing is uneven."""
    distinct, index = np.unique(centres.to_numpy(), return_inverse=True)
    edges = Axis.through(distinct, step, is_longitude=True).edges
    cell = (np.searchsorted(edges, distinct) - 1)[index]
    return [pl.Series(f"{centres.name}_from", edges[cell]), pl.Series(f"{centres.name}_to", edges[cell + 1])]


def _view(rows: pl.DataFrame, steps: tuple[float, float] | None, outlines: np.ndarray | None) -> View:
    points = rows.select("lon", "lat").to_numpy() if outlines is None else extent(outlines)
    low, high = points.min(axis=0), points.max(axis=0)
    span = (high - low).max()
    if steps:
        margin = np.array(steps) / 2 + (0.02 * span if span < 340 else 0)
    elif outlines is not None:
        margin = np.maximum(0.03 * span if span < 340 else 0, (0.3 * span - (high - low)) / 2)
    else:
        # A few stations, or a line of them, need land around them to be recognised.
        margin = np.maximum(0.1 * span, (max(0.6 * span, 3) - (high - low)) / 2)
    (west, south), (east, north) = low - margin, high + margin
    return View(float(west), max(float(south), -90), float(east), min(float(north), 90))


def _axis(low: float, high: float, room: float, sides: tuple[Text, Text]) -> dict[str, Any]:
    steps = [1, 1.5, 3, 6, 10] if high - low > 90 else [1, 2, 5, 10]
    ticks = MaxNLocator(min(max(round(room), 2), 7), steps=steps, min_n_ticks=1).tick_values(low, high)
    # A label at the very edge would run into the next panel's.
    inset = 0.04 * (high - low)
    breaks = [tick for tick in ticks if low + inset <= tick <= high - inset]
    wrapped = [round(degrees_east(tick), 6) for tick in breaks]
    labels = [
        f"{abs(tick):g}°" if tick in (0, -180) else say(sides[int(tick > 0)], degrees=abs(tick)) for tick in wrapped
    ]
    # Cells centred on a pole reach past it; coord_fixed does the cropping.
    return {"breaks": breaks, "labels": labels, "limits": (low - 360, high + 360)}


def _border_lines(boundaries: Shapes | bool, view: View) -> np.ndarray:
    """The outlines within view as one line, with a NaN at each break."""
    if boundaries is False:
        return np.empty((0, 2))
    is_given = boundaries is not True and boundaries is not None
    shapes = [f.geometry for f in read_features(boundaries)] if is_given else list(countries().values())  # type: ignore[arg-type]
    parts = shapely.get_parts(shapely.get_parts(shapes))
    outlines = np.where(shapely.get_dimensions(parts) == 2, shapely.boundary(parts), parts)
    if not is_given:
        outlines = shapely.clip_by_rect(outlines, -179.999, -89.9, 179.999, 90)  # the cut at 180° is no border
    west, south, east, north = view
    pieces = [np.empty((0, 2))]
    for turn in (-360, 0, 360):
        visible = shapely.clip_by_rect(outlines, west - turn, south, east - turn, north)
        points, line = shapely.get_coordinates(shapely.get_parts(visible), return_index=True)
        starts = np.flatnonzero(np.diff(line, prepend=-1))
        pieces.append(np.insert(points + np.array([turn, 0]), starts, np.nan, axis=0))
    lines = np.concatenate(pieces)
    if is_given and not len(lines):
        warn(_BOUNDARIES_OUTSIDE_MAP)
    return lines


def _stipple(
    rows: pl.DataFrame, shades: Mapping[str, KeyLine], steps: tuple[float, float] | None, room: float, most: float
) -> list[Any]:
    """Dots on the significant places, each of which is `room` points across. No dot is wider than `most`."""
    dots = rows.filter("significant")
    every = math.ceil(_DOT_SPACING / room) if steps else 1
    if steps and every > 1:
        # An even sample of the cells, so that the dots cover the same share of the map as significance does.
        for name, step in zip(("lon", "lat"), steps, strict=True):
            dots = dots.filter(((pl.col(name) - rows[name].min()) / step).round() % every == every // 2)
    dark = [name for name, shade in shades.items() if is_dark(shade.colour or BLANK)]
    on_dark = pl.col("shade").cast(pl.String).is_in(pl.Series(dark, dtype=pl.String).implode())
    size = min(max(0.3 * room * every, 1.1), most) / math.sqrt(math.pi)
    return [
        p9.geom_point(p9.aes("lon", "lat"), some.to_pandas(), color=colour, size=size, stroke=0)
        for colour, some in (("white", dots.filter(on_dark)), ("black", dots.filter(~on_dark)))
        if some.height
    ]


def _paint(fill: str) -> dict[str, Any]:
    hatch, colour = HATCHES.get(fill, (None, "#666666"))
    return {"facecolor": fill, "edgecolor": colour, "hatch": hatch}


class _Filled(geom):
    DEFAULT_AES: ClassVar[dict[str, Any]] = {"fill": NO_COLOUR}  # type: ignore[misc]

    @staticmethod
    def draw_legend(data: Any, da: Any, lyr: Any) -> Any:
        if data["fill"] != NO_COLOUR:
            da.add_artist(Rectangle((0, 0), da.width, da.height, linewidth=0, **_paint(data["fill"])))
            inner = da.width - 0.6, da.height - 0.6  # an outline on the very edge would be cut off
            da.add_artist(Rectangle((0.3, 0.3), *inner, linewidth=0.3, fill=False, edgecolor="#666666"))
        return da


class geom_cells(_Filled):
    REQUIRED_AES: ClassVar[set[str]] = {"xmin", "xmax", "ymin", "ymax"}  # type: ignore[misc]
    DEFAULT_PARAMS = GEOM_PARAMS

    def draw_panel(self, data: Any, panel_params: Any, coord: Any, ax: Any) -> None:
        for fill, cells in coord.transform(data, panel_params).groupby("fill", observed=True):
            corners = cells[["xmin", "ymin", "xmax", "ymin", "xmax", "ymax", "xmin", "ymax"]].to_numpy()
            path = Path.make_compound_path_from_polys(corners.reshape(-1, 4, 2))
            # Smoothing would leave pale seams between colours.
            patch = PathPatch(path, linewidth=0, antialiased=False, snap=False, **_paint(fill))
            patch.set(zorder=self.params["zorder"], rasterized=len(data) > 20_000, in_layout=False)
            ax.add_artist(patch)


class geom_areas(_Filled):
    """`outline` is a position among the `paths`. Where areas overlap, the later row lies on top."""

    REQUIRED_AES: ClassVar[set[str]] = {"outline"}  # type: ignore[misc]
    DEFAULT_PARAMS = GEOM_PARAMS | {"paths": (), "width": 0.5}

    def draw_panel(self, data: Any, panel_params: Any, coord: Any, ax: Any) -> None:
        pattern = data["fill"].where(data["fill"].isin(HATCHES), "")
        look = {"zorder": self.params["zorder"], "joinstyle": "round", "in_layout": False}
        for _, run in data.groupby(pattern.ne(pattern.shift()).cumsum()):
            paths = [self.params["paths"][index] for index in run["outline"]]
            fills = _paint(run["fill"].iloc[0]) | {"facecolor": list(run["fill"]), "linewidth": 0}
            edges = {"facecolor": "none", "edgecolor": "#555555", "linewidth": self.params["width"]}
            for paint in (fills, edges):
                ax.add_collection(PathCollection(paths, **paint, **look), autolim=False)


class geom_stations(_Filled):
    REQUIRED_AES: ClassVar[set[str]] = {"x", "y"}  # type: ignore[misc]
    DEFAULT_PARAMS = GEOM_PARAMS | {"diameter": 8.0}

    def draw_panel(self, data: Any, panel_params: Any, coord: Any, ax: Any) -> None:
        points = coord.transform(data, panel_params)
        look = {"s": self.params["diameter"] ** 2, "linewidth": 0.5, "zorder": self.params["zorder"]}
        is_hatched = points["fill"].isin(HATCHES)
        for fill, hatched in points[is_hatched].groupby("fill", observed=True):
            ax.scatter(hatched["x"], hatched["y"], **look, **_paint(fill))
            ax.scatter(hatched["x"], hatched["y"], facecolor="none", edgecolor="#666666", **look)
        # In one call, or one colour would always lie on top where stations crowd.
        points = points[~is_hatched]
        ax.scatter(points["x"], points["y"], facecolor=list(points["fill"]), edgecolor="#333333", **look)


class geom_borders(geom):
    DEFAULT_PARAMS = GEOM_PARAMS | {"lines": np.empty((0, 2)), "width": 0.6}

    def draw_panel(self, data: Any, panel_params: Any, coord: Any, ax: Any) -> None:
        # A pale edge keeps the line visible on dark cells.
        for colour, scale in (("#ffffffa8", 2.6), ("#2b2b2b", 1)):
            lines = LineCollection([self.params["lines"]], colors=colour, linewidths=scale * self.params["width"])
            lines.set(zorder=self.params["zorder"], joinstyle="round")
            ax.add_collection(lines, autolim=False)
