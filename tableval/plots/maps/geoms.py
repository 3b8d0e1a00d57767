"""Layers that draw a panel in a few calls to matplotlib. plotnine's own take seconds over a fine grid or a coast."""

from typing import Any, ClassVar

import numpy as np
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.patches import PathPatch, Rectangle
from matplotlib.path import Path
from plotnine.geoms.geom import geom

from tableval.plots.maps.legends import UNDEFINED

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
