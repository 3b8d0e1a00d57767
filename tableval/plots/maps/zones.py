"""An outlook by zones as a forum publishes it: outlines, with the three probabilities stacked in each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import plotnine as p9
import polars as pl
import shapely
from matplotlib.collections import PathCollection
from matplotlib.patches import PathPatch, Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Affine2D, ScaledTranslation
from plotnine.geoms.geom import geom

from tableval.core.language import Language, Text, say
from tableval.core.log import warn
from tableval.geo.features import polygons_of
from tableval.model.columns import TERCILES, Names
from tableval.plots.labels import shorten
from tableval.plots.maps.areas import as_path, hearts, side_by_side
from tableval.plots.maps.figure import Sheet
from tableval.plots.maps.rows import MapRows, in_panels
from tableval.plots.style import GEOM_PARAMS, plain_text
from tableval.prepare.areas.zones import Zones

_INK = "#1a1a1a"
# In font sizes: a box of the stack, and the width of a letter of the name above it.
_BOX_WIDTH, _BOX_HEIGHT, _LETTER = 2.0, 1.3, 0.56
_FONT_SIZES = 6.0, 11.0  # points
_LONGEST_NAME = 18
_LEAST_LEAN = 0.005
_TURNS = np.exp(2j * np.pi * np.arange(24) / 24)
_AROUND = np.concatenate([reach * _TURNS for reach in (0.9, 1.3, 1.8, 2.5, 3.3)])  # in heights of a stack


_NO_ROOM_FOR_PROBABILITIES = Text(
    "The map has no room for the probabilities of {count:,} zone. Draw fewer seasons or a smaller area.",
    "The map has no room for the probabilities of {count:,} zones. Draw fewer seasons or a smaller area.",
)


def arrange_zones(zones: Zones, by: Names) -> MapRows:
    """A row for each zone. The polygons of one map that share their name and probabilities are one zone."""
    table = zones.table
    rows = table.with_row_index(" row").group_by(pl.exclude(" row"), maintain_order=True).agg(" row")
    outlines = side_by_side([shapely.union_all(zones.shapes[parts]) for parts in rows[" row"].to_list()])
    lon, lat = hearts(outlines).T
    places = pl.DataFrame({"outline": np.arange(len(lon)), "lon": lon, "lat": lat, "name": rows["region"]})
    arranged = in_panels(rows.drop(" row"), places, {name: rows[name] for name in TERCILES}, by, ["region"])
    return replace(arranged, outlines=outlines)


def _leans(rows: pl.DataFrame) -> np.ndarray:
    """Where near normal is the likeliest: -1 or 1, if below or above is likelier than its opposite. Otherwise 0."""
    below, normal, above = rows.select(TERCILES).to_numpy().T
    leans = (normal > np.maximum(below, above) + _LEAST_LEAN) & (np.abs(above - below) > _LEAST_LEAN)
    return np.where(leans, np.sign(above - below), 0).astype(int)


def zone_notes(rows: pl.DataFrame) -> list[str]:
    notes = [Text("The boxes give the probabilities in percent: above normal at the top, then near and below normal.")]
    if _leans(rows).any():
        notes.append(Text("Where near normal is the most likely, stripes have the colour of the next tercile."))
    return [say(note) for note in notes]


def zone_layers(
    arranged: MapRows, colours: Sequence[Sequence[str]], sheet: Sheet, is_overlay: bool = False
) -> list[Any]:
    """`colours` are the shades of below, near and above normal, each from light to dark.

    An overlay lies on a map of something else, and has no stripes.
    """
    assert arranged.outlines is not None
    rows = sheet.rows
    scale = np.array(sheet.points_per_degree)
    corner = np.array(sheet.view[:2])
    size = (np.array(sheet.view[2:]) - sheet.view[:2]) * scale
    on_paper = shapely.transform(arranged.outlines, lambda degrees: (degrees - corner) * scale)
    crowd = rows["panel"].value_counts()["count"].to_numpy().max()
    font = float(np.clip(np.sqrt(size.prod() / max(crowd, 9)) / 11, *_FONT_SIZES))
    stacks: dict[int, list[_Stack]] = {}
    for _, panel in rows.group_by("panel"):
        for outline, anchor, centre, name in _place_stacks(panel, on_paper, size, font):
            shares = panel.filter(outline=outline).select(TERCILES).row(0)
            stack = _Stack(corner + anchor / scale, corner + centre / scale, name, shares, tuple(map(_percent, shares)))
            stacks.setdefault(outline, []).append(stack)
    if lacking := rows.filter(pl.col("below").is_not_null() & ~pl.col("outline").is_in(list(stacks))).height:
        warn(_NO_ROOM_FOR_PROBABILITIES, count=lacking)
    # The two directions need no colour vision.
    stripes = {-1: {"edgecolor": colours[0][3], "hatch": "\\" * 3}, 1: {"edgecolor": colours[2][2], "hatch": "//"}}
    look = {
        "paths": tuple(map(as_path, arranged.outlines)),
        "stripes": {
            outline: stripes[lean]
            for outline, lean in zip(rows["outline"], _leans(rows), strict=True)
            if lean and not is_overlay
        },
        # A thick line would hide the colour of an island.
        "widths": np.clip(np.sqrt(shapely.area(on_paper)) / 20, 0.2, font / 7),
        "tints": tuple(shades[0] for shades in colours),
    }
    source = {"data": rows.select("outline").to_pandas(), "inherit_aes": False} if is_overlay else {}
    return [geom_zones(p9.aes(outline="outline", group=1), **source, stacks=stacks, font=font, **look)]


def _percent(share: float) -> str:
    """A third is 33, but 37.5 keeps its half."""
    halves = round(200 * share, 6)
    return Language().digits(f"{halves / 2 if halves % 1 == 0 else round(100 * share):g}")


@dataclass(frozen=True)
class _Stack:
    anchor: np.ndarray  # a point in the zone, in degrees
    centre: np.ndarray  # the same, unless the stack stands beside the zone
    name: str
    shares: tuple[float, ...]
    labels: tuple[str, ...]


def _place_stacks(
    rows: pl.DataFrame, outlines: np.ndarray, size: np.ndarray, font: float
) -> list[tuple[int, np.ndarray, np.ndarray, str]]:
    """In points: a stack for each zone, in it or beside it, and one more in each further part that has room."""
    issued = rows.filter(pl.col("below").is_not_null())
    if issued.is_empty():
        return []
    parts, owner = polygons_of(outlines[issued["outline"].to_numpy()])
    areas = shapely.area(parts)
    height = 3 * _BOX_HEIGHT * font
    is_main = np.zeros(len(parts), bool)
    is_main[list({owner[part]: part for part in np.argsort(areas)}.values())] = True
    wanted = is_main | (areas > height**2 / 2)
    parts, owner, is_main = parts[wanted], owner[wanted], is_main[wanted]
    anchors = hearts(parts)
    room = shapely.distance(shapely.points(anchors), shapely.boundary(parts))
    fits = room > 0.42 * height
    land = shapely.union_all(shapely.make_valid(shapely.simplify(outlines[rows["outline"].to_numpy()], 1)))
    sheet = shapely.box(0, 0, *size)
    placed = []
    taken: list[Any] = []
    # A stack must not hide a zone that is too small to hold its own.
    specks = shapely.buffer(shapely.points(anchors[is_main & ~fits]), 0.9 * font).tolist()
    for part in np.lexsort((room, ~fits, ~is_main)):
        name = shorten(issued["name"][int(owner[part])], _LONGEST_NAME)
        centres = anchors[part] + height * np.column_stack([np.append(0, _AROUND.real), np.append(0, _AROUND.imag)])
        half = font * (max(_BOX_WIDTH, _LETTER * len(name)) / 2 + 0.15)
        x, y = centres.T
        boxes = shapely.box(x - half, y - height / 2 - 1, x + half, y + height / 2 + 1.2 * font)
        free = shapely.within(boxes, sheet) & ~shapely.intersects(boxes, shapely.union_all([*taken, *specks]))
        free[0] &= fits[part]
        if not free.any() or not (is_main[part] or free[0]):
            continue
        # Open sea is better than another zone, which the stack would seem to describe.
        covered = shapely.area(shapely.intersection(boxes, land)) / shapely.area(boxes)
        leaders = shapely.linestrings(np.stack([np.broadcast_to(anchors[part], centres.shape), centres], axis=1))
        crossing = shapely.intersects(leaders, shapely.union_all(taken))
        cost = np.append(-1, np.abs(_AROUND) + 3 * covered[1:] + 3 * crossing[1:])
        best = int(np.where(free, cost, np.inf).argmin())
        taken += [boxes[best], *([leaders[best]] if best else [])]
        placed.append((issued["outline"][int(owner[part])], anchors[part], centres[best], name))
    return placed


class geom_zones(geom):
    """What lies over the zones' colours and the countries' borders: stripes, outlines and stacks."""

    REQUIRED_AES: ClassVar[set[str]] = {"outline"}  # type: ignore[misc]
    DEFAULT_PARAMS = GEOM_PARAMS | dict.fromkeys(("paths", "stripes", "widths", "tints", "stacks", "font"))

    def draw_panel(self, data: Any, panel_params: Any, coord: Any, ax: Any) -> None:
        params, order = self.params, self.params["zorder"]
        for outline in data["outline"]:
            if stripes := params["stripes"].get(outline):
                patch = PathPatch(params["paths"][outline], fill=False, linewidth=0, **stripes)
                patch.set(zorder=1.5, in_layout=False)
                ax.add_artist(patch)
        widths = params["widths"][data["outline"].to_numpy()]
        lines = PathCollection([params["paths"][outline] for outline in data["outline"]], facecolor="none")
        lines.set(edgecolor=_INK, linewidth=widths, joinstyle="round", zorder=order, in_layout=False)
        ax.add_collection(lines, autolim=False)
        for stack in (stack for outline in data["outline"] for stack in params["stacks"].get(outline, ())):
            self._draw_stack(stack, ax)

    def _draw_stack(self, stack: _Stack, ax: Any) -> None:
        font, order = self.params["font"], self.params["zorder"]
        if (stack.anchor != stack.centre).any():
            line = np.transpose([stack.anchor, stack.centre])
            ax.plot(
                *line, color=_INK, lw=0.8, marker="o", ms=2.5, markevery=[0], zorder=order, scalex=False, scaley=False
            )
        lon, lat = stack.centre
        at = Affine2D().scale(font / 72) + ax.figure.dpi_scale_trans + ScaledTranslation(lon, lat, ax.transData)
        look = {"transform": at, "zorder": order + 0.5, "in_layout": False}
        words = {"ha": "center", "color": _INK, **look, "zorder": order + 0.6}
        for level, (share, label, tint) in enumerate(
            zip(stack.shares, stack.labels, self.params["tints"], strict=True)
        ):
            corner = (-_BOX_WIDTH / 2, (level - 1.5) * _BOX_HEIGHT)
            is_favoured = share > 1 / 3 + 2 * _LEAST_LEAN
            paint = {"facecolor": tint if is_favoured else "white", "edgecolor": _INK, "linewidth": font / 14}
            ax.add_artist(Rectangle(corner, _BOX_WIDTH, _BOX_HEIGHT, **paint, **look))
            weight = "bold" if is_favoured and share == max(stack.shares) else "normal"
            size = font if len(label) < 4 else 0.75 * font
            ax.text(0, (level - 1) * _BOX_HEIGHT, label, va="center_baseline", size=size, weight=weight, **words)
        halo = [withStroke(linewidth=font / 4, foreground="white")]
        ax.text(0, 1.5 * _BOX_HEIGHT + 0.3, plain_text(stack.name), size=0.9 * font, path_effects=halo, **words)
