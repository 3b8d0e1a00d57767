"""Words inside a panel. They choose their place when they are drawn, so that they cover no curve at any size."""

from typing import Any, ClassVar

import numpy as np
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.colors import to_hex
from matplotlib.patheffects import withStroke
from matplotlib.text import Text as Label
from plotnine.geoms.geom import geom

from tableval.plots.style import FAINT_LINE, GEOM_PARAMS, GUIDE_LINE, INK

_CORNERS = {"top left": (0, 1), "top right": (1, 1), "bottom right": (1, 0), "bottom left": (0, 0)}
_GRID = np.stack(np.meshgrid(np.linspace(0, 1, 13), np.linspace(0, 1, 13)), axis=-1).reshape(-1, 2)
_AROUND = np.array([(1, -1), (1, 0), (0, -1), (-1, 1), (-1, 0), (0, 1), (1, 1), (-1, -1)])
_SHRINKING = (1, 0.9, 0.8)
# What it costs to cover each kind of thing, beside a cost of about 1 for going to the far side of the panel.
_CURVE, _AREA, _GUIDE = 100.0, 0.8, 0.3
_MOST_POINTS = 4000


class Note(Label):
    """A text that goes to the cheapest of its `places`, and shrinks a little if all of them cover a curve."""

    is_optional = False  # whether it is rather left out than laid over a curve

    def __init__(self, text: str, size: float, zorder: float) -> None:
        super().__init__(0, 0, text, size=size, color=INK, ha="left", va="bottom", zorder=zorder)
        self.set(in_layout=False, path_effects=[withStroke(linewidth=2, foreground="white")])
        self._full_size: float | None = None

    def places(self, size: np.ndarray, gap: float) -> tuple[np.ndarray, np.ndarray]:
        """Where the lower left corner of a text of this size could lie, in pixels, and what each place costs."""
        raise NotImplementedError

    def draw(self, renderer: Any) -> None:
        axes: Any = self.axes
        self._full_size = self._full_size or float(self.get_fontsize())
        point = renderer.points_to_pixels(1)
        obstacles = _obstacles(axes, self, renderer)
        for shrinking in _SHRINKING:
            self.set_fontsize(shrinking * self._full_size)
            size = np.array(self.get_window_extent(renderer).size)
            corners, costs = self.places(size, 0.4 * self._full_size * point)
            for points, reach, cost in obstacles:
                costs = costs + cost * _covers(corners - reach * point, corners + size + reach * point, points)
            if costs.min() < _CURVE:
                break
        self.set_transform(axes.transAxes)
        self.set_position(axes.transAxes.inverted().transform(corners[costs.argmin()]))
        if self.is_optional and costs.min() >= _CURVE:
            self.set_visible(False)
        super().draw(renderer)


class _CornerNote(Note):
    def __init__(self, corner: str, *text: Any) -> None:
        super().__init__(*text)
        self.corner = corner
        self.set_multialignment("right" if "right" in corner else "left")

    def places(self, size: np.ndarray, gap: float) -> tuple[np.ndarray, np.ndarray]:
        panel = self.axes.bbox.padded(-1.5 * gap)  # type: ignore[union-attr]
        from_corner = {name: np.abs(_GRID - corner).sum(axis=1) / 2 for name, corner in _CORNERS.items()}
        costs = 0.5 * from_corner[self.corner] + 2 * np.min(list(from_corner.values()), axis=0)
        is_too_large = (size > panel.size).any()
        return panel.min + _GRID * (panel.size - size), costs + _CURVE * is_too_large


class _PointNote(Note):
    is_optional = True

    def __init__(self, point: tuple[float, float], side: int, *text: Any) -> None:
        super().__init__(*text)
        self.point = point
        self.side = side

    def places(self, size: np.ndarray, gap: float) -> tuple[np.ndarray, np.ndarray]:
        axes: Any = self.axes
        directions = _AROUND * (self.side, 1)
        steps = np.concatenate([directions * (size / 2 + reach * gap) for reach in (0.8, 1.6, 2.6)])
        corners = axes.transData.transform(self.point) + steps - size / 2
        is_outside = ((corners < axes.bbox.min) | (corners + size > axes.bbox.max)).any(axis=1)
        return corners, 0.2 * np.arange(len(corners)) + 2 * _CURVE * is_outside


class geom_note(geom):
    """A few words in a `corner` of the panel, or elsewhere if a curve runs there."""

    REQUIRED_AES: ClassVar[set[str]] = {"label"}  # type: ignore[misc]
    DEFAULT_PARAMS = GEOM_PARAMS | {"corner": "", "points": 10}

    def draw_panel(self, data: Any, panel_params: Any, coord: Any, ax: Any) -> None:
        params = self.params
        ax.add_artist(_CornerNote(params["corner"], data["label"].iloc[0], params["points"], params["zorder"]))


class geom_point_note(geom):
    """A label beside each point: if there is room, below it and on its right `side` (1) or its left (-1)."""

    REQUIRED_AES: ClassVar[set[str]] = {"x", "y", "label"}  # type: ignore[misc]
    DEFAULT_PARAMS = GEOM_PARAMS | {"side": 1, "points": 10}

    def draw_panel(self, data: Any, panel_params: Any, coord: Any, ax: Any) -> None:
        params = self.params
        for x, y, label in zip(data["x"], data["y"], data["label"], strict=True):
            ax.add_artist(_PointNote((x, y), params["side"], label, params["points"], params["zorder"]))


def _obstacles(axes: Any, note: Note, renderer: Any) -> list[tuple[np.ndarray, float, float]]:
    """What a panel shows: pixels along it, the distance in points to keep from them, and the cost of covering any."""
    curves = [line.get_xydata() for line in axes.lines if to_hex(line.get_color()) != FAINT_LINE]
    guides: list[np.ndarray] = []
    areas: list[Any] = []
    obstacles = []
    for shapes in axes.collections:
        if isinstance(shapes, PathCollection) and len(shapes.get_sizes()):
            centres = axes.transData.transform(np.asarray(shapes.get_offsets()))
            obstacles.append((centres, np.sqrt(shapes.get_sizes().max()) / 2 + 0.5, _CURVE))
        elif isinstance(shapes, LineCollection):
            is_guide = to_hex(shapes.get_edgecolor()[0]) in (GUIDE_LINE, FAINT_LINE)  # type: ignore[arg-type]
            (guides if is_guide else curves).extend(shapes.get_segments())
        elif isinstance(shapes, PolyCollection):
            areas += [path.vertices for path in shapes.get_paths()]
    # Notes that are drawn later make way for this one.
    earlier = axes.texts[: list(axes.texts).index(note)]
    boxes = [label.get_window_extent(renderer) for label in earlier if label.get_text() and label.get_visible()]
    crosses = [axes.transData.inverted().transform(box.corners()[[0, 1, 3, 2, 0, 3]]) for box in boxes]
    step = renderer.points_to_pixels(1.5)
    for lines, cost in ((curves + crosses, _CURVE), (areas, _AREA), (guides, _GUIDE)):
        if lines:
            obstacles.append((np.concatenate([_along(axes, line, step) for line in lines]), 2.0, cost))
    return obstacles


def _along(axes: Any, line: np.ndarray, step: float) -> np.ndarray:
    """Pixels at even steps along a line in the data's units."""
    pixels = axes.transData.transform(np.asarray(line, dtype=float).reshape(-1, 2))
    pixels = pixels[np.isfinite(pixels).all(axis=1)]
    if len(pixels) < 2:
        return pixels
    travelled = np.append(0, np.hypot(*np.diff(pixels, axis=0).T).cumsum())
    stops = np.linspace(0, travelled[-1], min(int(travelled[-1] / step) + 2, _MOST_POINTS))
    return np.column_stack([np.interp(stops, travelled, values) for values in pixels.T])


def _covers(lows: np.ndarray, highs: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For each box: 0 if it holds none of the points, and otherwise from 1 to 2, by the share that it holds."""
    x, y = points.T
    across = (lows[:, :1] <= x) & (x <= highs[:, :1])
    counts = (across & (lows[:, 1:] <= y) & (y <= highs[:, 1:])).sum(axis=1)
    return (counts > 0) + counts / max(len(points), 1)
