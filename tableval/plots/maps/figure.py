"""The figure that all maps share: cells, stations or areas, borders, stippling, panels and the key."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import plotnine as p9
import polars as pl
import shapely
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import to_rgb
from matplotlib.patches import PathPatch, Rectangle
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from plotnine.geoms.geom import geom

from tableval.core.language import Text, say
from tableval.core.log import warn
from tableval.geo.boundaries import countries
from tableval.geo.coordinates import degrees_east
from tableval.geo.grids import Axis
from tableval.plots.labels import wrap
from tableval.plots.maps.areas import as_path, extent
from tableval.plots.maps.rows import MapRows
from tableval.plots.scales import UNDEFINED, KeyLine
from tableval.plots.style import QuietPlot, facets, figure_size, panel_grid, theme_tableval
from tableval.prepare.areas.shapes import Shapes, read_features

_KEY_LINE = 15  # points
_DOT_SPACING = 3.0  # points; any closer and the dots hide the colours
_SPECK = 4.0  # points; the colour of a smaller area cannot be seen
_MOST_SPECKS = 30
_WEST_EAST = Text("{degrees:g}°W"), Text("{degrees:g}°E")
_SOUTH_NORTH = Text("{degrees:g}°S"), Text("{degrees:g}°N")
_BOUNDARIES_OUTSIDE_MAP = Text(
    "None of the boundaries lies within the map. Check that they are in longitude and latitude, in that order."
)


@dataclass(frozen=True)
class Sheet:
    """A map once it is laid out, for layers that need to know how much room there is."""

    rows: pl.DataFrame
    view: tuple[float, float, float, float]  # west, south, east and north
    points_per_degree: tuple[float, float]  # across and up


def draw_map(
    arranged: MapRows,
    keys: Sequence[Sequence[KeyLine]],
    *,
    title: str,
    legend: str,
    notes: Sequence[str] = (),
    boundaries: Shapes | bool,
    borders_under_areas: bool = False,
    over: Callable[[Sheet], list[Any]] | None = None,
) -> p9.ggplot:
    """Draw rows that have a `line` in a `key` (the first by default). Those that are `significant` get a dot."""
    rows, steps, outlines = arranged.rows, arranged.steps, arranged.outlines
    if steps:
        rows = rows.with_columns(*_cell_edges(rows["lon"], steps[0]), *_cell_edges(rows["lat"], steps[1]))
    west, south, east, north = view = _view(rows, steps, outlines)
    stretch = 1 / math.cos(math.radians(min(abs(south + north) / 2, 75)))
    aspect = stretch * (north - south) / (east - west)

    panels = sorted(rows["panel"].unique())
    down, across = _layout(len(panels), aspect, arranged.panels_per_group)
    depth = max(map(len, keys))
    key_width = sum(0.5 + 0.08 * max(len(shade.label) for shade in key) for key in keys)
    key_width = max(key_width, 0.2 + 0.09 * max(map(len, legend.split("\n"))))
    width, height = figure_size(down, across, min(max(aspect, 0.1), 4), key_width)
    panel_width = min((width - key_width - 0.9) / across, (height - 1.2) / down / aspect)
    labels = {str(panel): wrap(arranged.labels[panel], panel_width, 11) for panel in panels}
    title, caption = wrap(title, width - 1, 16), wrap(" ".join(notes), width - 1, 9)
    height += 0.17 * (caption.count("\n") + bool(caption)) + 0.2 * down * max(t.count("\n") for t in labels.values())
    height = max(height, depth * _KEY_LINE / 72 + 1.8)

    # One fill scale serves several keys side by side: each is padded to the same number of lines.
    shades = [shade for key in keys for shade in (*key, *[KeyLine("")] * (depth - len(key)))]
    names = [str(index) for index in range(len(shades))]
    index = pl.col("line") + (pl.col("key") * depth if "key" in rows.columns else 0)
    rows = rows.with_columns(shade=index.cast(pl.String).cast(pl.Enum(names)))
    rows = rows.with_columns(pl.col("panel").cast(pl.String).cast(pl.Enum(list(labels))))

    borders = geom_borders(
        data=pl.DataFrame({"once": [0]}).to_pandas(),
        lines=_border_lines(boundaries, view),
        width=0.6 if panel_width > 3 and east - west < 120 else 0.35,
    )
    points_per_degree = 72 * panel_width / (east - west)
    if steps:
        cells = p9.aes(xmin="lon_from", xmax="lon_to", ymin="lat_from", ymax="lat_to", fill="shade", group=1)
        layers: list[Any] = [geom_cells(cells), borders]
        room = points_per_degree * min(steps[0], steps[1] * stretch)
    elif outlines is not None:
        sizes = points_per_degree * np.sqrt(stretch * shapely.area(outlines))
        room = float(np.median(sizes))
        rows = rows.sort(pl.lit(pl.Series(sizes)).gather("outline"), descending=True, maintain_order=True)
        paths = tuple(map(as_path, outlines))
        areas = geom_areas(p9.aes(outline="outline", fill="shade", group=1), paths=paths, width=min(room / 40, 0.6))
        layers = [*([borders, areas] if borders_under_areas else [areas, borders]), *_specks(rows, sizes)]
    else:
        crowding = 72 * panel_width * math.sqrt(aspect * len(panels) / rows.height)
        room = min(max(0.3 * crowding, 4), 11)
        layers = [borders, geom_stations(p9.aes("lon", "lat", fill="shade", group=1), diameter=room)]
    if "significant" in rows.columns:
        layers += _stipple(rows, dict(zip(names, shades, strict=True)), steps, room, 3.5 if outlines is None else 7)
    if over:
        layers += over(Sheet(rows, view, (points_per_degree, points_per_degree * stretch)))

    plot = (
        QuietPlot(rows.to_pandas())
        + layers
        + p9.scale_fill_manual(
            values=[shade.colour or NO_COLOUR for shade in shades],
            limits=names,
            labels=[shade.label for shade in shades],
        )
        + p9.guides(fill=p9.guide_legend(ncol=len(keys), nrow=depth))
        + p9.scale_x_continuous(**_axis(west, east, panel_width / 0.75, _WEST_EAST))
        + p9.scale_y_continuous(**_axis(south, north, panel_width * aspect / 0.6, _SOUTH_NORTH))
        + p9.coord_fixed(stretch, xlim=(west, east), ylim=(south, north), expand=False)
        + p9.labs(title=title, fill=legend)
        + theme_tableval((width, height))
        + p9.theme(
            axis_title=p9.element_blank(),
            panel_grid_major=p9.element_blank(),
            legend_key_width=_KEY_LINE,
            legend_key_height=_KEY_LINE,
            legend_key_spacing_x=8,
            legend_key_spacing_y=0,
        )
    )
    if arranged.subtitle:
        plot += p9.labs(subtitle=wrap(arranged.subtitle, width - 1, 11))
    if caption:
        plot += p9.labs(caption=caption)
    return plot + facets(labels, across)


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


def _view(
    rows: pl.DataFrame, steps: tuple[float, float] | None, outlines: np.ndarray | None
) -> tuple[float, float, float, float]:
    """West, south, east and north."""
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
    return float(west), max(float(south), -90), float(east), min(float(north), 90)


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


def _border_lines(boundaries: Shapes | bool, view: tuple[float, float, float, float]) -> np.ndarray:
    """The outlines within view as one line, with a NaN at each break."""
    if boundaries is False:
        return np.empty((0, 2))
    own = boundaries is not True and boundaries is not None
    shapes = [f.geometry for f in read_features(boundaries)] if own else list(countries().values())  # type: ignore[arg-type]
    parts = shapely.get_parts(shapely.get_parts(shapes))
    outlines = np.where(shapely.get_dimensions(parts) == 2, shapely.boundary(parts), parts)
    if not own:
        outlines = shapely.clip_by_rect(outlines, -179.999, -89.9, 179.999, 90)  # the cut at 180° is no border
    west, south, east, north = view
    pieces = [np.empty((0, 2))]
    for turn in (-360, 0, 360):
        visible = shapely.clip_by_rect(outlines, west - turn, south, east - turn, north)
        points, line = shapely.get_coordinates(shapely.get_parts(visible), return_index=True)
        pieces.append(
            np.insert(points + np.array([turn, 0]), np.flatnonzero(np.diff(line, prepend=-1)), np.nan, axis=0)
        )
    lines = np.concatenate(pieces)
    if own and not len(lines):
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
    dark = [name for name, shade in shades.items() if np.dot(to_rgb(shade.colour or "w"), (0.3, 0.6, 0.1)) < 0.42]
    on_dark = pl.col("shade").cast(pl.String).is_in(pl.Series(dark, dtype=pl.String).implode())
    size = min(max(0.3 * room * every, 1.1), most) / math.sqrt(math.pi)
    return [
        p9.geom_point(p9.aes("lon", "lat"), some.to_pandas(), color=colour, size=size, stroke=0)
        for colour, some in (("white", dots.filter(on_dark)), ("black", dots.filter(~on_dark)))
        if some.height
    ]


NO_COLOUR = "#ffffff00"
_PARAMS = {"stat": "identity", "position": "identity", "na_rm": False}
_HATCH = "/////"


def _paint(fill: str) -> dict[str, Any]:
    return {"facecolor": fill, "edgecolor": "#666666", "hatch": _HATCH if fill == UNDEFINED else None}


class _Filled(geom):
    DEFAULT_AES: ClassVar[dict[str, Any]] = {"fill": NO_COLOUR}  # type: ignore[misc]

    @staticmethod
    def draw_legend(data: Any, da: Any, lyr: Any) -> Any:
        if data["fill"] != NO_COLOUR:
            da.add_artist(Rectangle((0, 0), da.width, da.height, linewidth=0.3, **_paint(data["fill"])))
        return da


class geom_cells(_Filled):
    REQUIRED_AES: ClassVar[set[str]] = {"xmin", "xmax", "ymin", "ymax"}  # type: ignore[misc]
    DEFAULT_PARAMS = _PARAMS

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
    DEFAULT_PARAMS = _PARAMS | {"paths": (), "width": 0.5}

    def draw_panel(self, data: Any, panel_params: Any, coord: Any, ax: Any) -> None:
        for _, run in data.groupby((data["fill"] == UNDEFINED).diff().ne(False).cumsum()):
            look = _paint(run["fill"].iloc[0]) | {"facecolor": list(run["fill"]), "edgecolor": "#555555"}
            areas = PathCollection([self.params["paths"][index] for index in run["outline"]], **look)
            areas.set(linewidth=self.params["width"], zorder=self.params["zorder"], joinstyle="round", in_layout=False)
            ax.add_collection(areas, autolim=False)


class geom_stations(_Filled):
    REQUIRED_AES: ClassVar[set[str]] = {"x", "y"}  # type: ignore[misc]
    DEFAULT_PARAMS = _PARAMS | {"diameter": 8.0}

    def draw_panel(self, data: Any, panel_params: Any, coord: Any, ax: Any) -> None:
        points = coord.transform(data, panel_params)
        look = {"s": self.params["diameter"] ** 2, "linewidth": 0.5, "zorder": self.params["zorder"]}
        undefined = points["fill"] == UNDEFINED
        ax.scatter(points["x"][undefined], points["y"][undefined], **look, **_paint(UNDEFINED))
        # In one call, or one colour would always lie on top where stations crowd.
        points = points[~undefined]
        ax.scatter(points["x"], points["y"], facecolor=list(points["fill"]), edgecolor="#333333", **look)


class geom_borders(geom):
    DEFAULT_PARAMS = _PARAMS | {"lines": np.empty((0, 2)), "width": 0.6}

    def draw_panel(self, data: Any, panel_params: Any, coord: Any, ax: Any) -> None:
        # A pale edge keeps the line visible on dark cells.
        for colour, scale in (("#ffffffa8", 2.6), ("#2b2b2b", 1)):
            lines = LineCollection([self.params["lines"]], colors=colour, linewidths=scale * self.params["width"])
            lines.set(zorder=self.params["zorder"], joinstyle="round")
            ax.add_collection(lines, autolim=False)
