"""What all diagrams share: rows sorted into panels, layers that skip what is undefined, and the finished figure."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import plotnine as p9
import polars as pl

from tableval.core.language import Language, Text, say
from tableval.engine.tables import ALL_CATEGORIES
from tableval.plots.diagrams.tables import DrawnTable, rows_to_draw
from tableval.plots.labels import (
    describe,
    order_groups,
    sentences,
    show_category,
    titled,
    wrap,
)
from tableval.plots.style import (
    GUIDE_LINE,
    INK,
    SERIES_COLOURS,
    QuietPlot,
    category_colours,
    check_panels,
    facets,
    figure_size,
    panel_grid,
    theme_tableval,
)
from tableval.schema.columns import TERCILES, role_of

WIDE = 0.68  # height over width, where a panel need not be square
PROBABILITY_AXIS: dict[str, Any] = {"breaks": [0, 0.25, 0.5, 0.75, 1], "labels": ["0", "0.25", "0.5", "0.75", "1"]}
BAR = {"xmin": "left", "xmax": "right", "ymin": "floor", "ymax": "top"}
_POOLED_COLOUR = "#3d3d3d"
_FINEST = 500  # steps along an axis that can be told apart
_MOST_MARKERS = 30
_CORNERS = {"top left": (0.04, 0.96), "bottom right": (0.96, 0.04), "top right": (0.96, 0.96)}


@dataclass(frozen=True)
class Diagram:
    rows: pl.DataFrame  # the results, with `panel` (an index into `labels`) and `category`
    labels: list[str]
    subtitle: str  # what all panels have in common
    panels_per_group: int = 1  # this many panels in a row belong side by side
    aspect: float = 1.0
    colours: dict[str, str] = field(default_factory=dict)  # by category
    inches: tuple[float, float] | None = None  # a panel's width and height, where its content decides them
    margin: float = 0.0  # further inches for long labels down the side

    @classmethod
    def of(
        cls, drawn: DrawnTable, arguments: Mapping[str, Any], aspect: float = 1.0, panel_per_category: bool = True
    ) -> "Diagram":
        """The panels for a diagram's `locals()`."""
        keys, rows = rows_to_draw(drawn, arguments, panel_per_category)
        given = pl.col("category").fill_null("missing") if "category" in rows.columns else pl.lit("")
        rows = rows.with_columns(category=given)
        colours = _category_colours(rows["category"], arguments.get("palette", "rainfall"))
        rows = rows.with_columns(pl.col("category").cast(pl.Enum(list(colours))))
        return cls.arrange(keys, rows, "category" if panel_per_category else None, aspect, colours)

    @classmethod
    def arrange(
        cls, keys: pl.DataFrame, rows: pl.DataFrame, last: str | None, aspect: float, colours: dict[str, str]
    ) -> "Diagram":
        """A panel for each group of `keys`, and within it for each value of the Enum column `last`."""
        varying = [values.name for values in keys if values.n_unique() > 1]
        names = rows[last].dtype.categories.to_list() if last else [""]  # type: ignore[attr-defined]
        crowd = [*varying, *([last] if last and len(names) > 1 else [])]
        check_panels(keys.n_unique() * len(names) if varying else len(names), crowd)
        group, groups = order_groups(keys if varying else rows, varying)
        within = rows[last].to_physical().cast(pl.Int64) if last else 0
        rows = rows.with_columns(panel=group * len(names) + within).sort("panel", maintain_order=True)
        labels = [titled(describe(values), show_category(name)) for values in groups for name in names]
        common = describe({values.name: values[0] for values in keys if values.name not in varying})
        return cls(rows, labels, common, len(names) if varying else 1, aspect, colours)

    @property
    def grid(self) -> tuple[int, int]:
        if len(self.labels) <= 3:
            return 1, len(self.labels)
        groups = len(self.labels) // self.panels_per_group
        abreast = panel_grid(groups, self.aspect / self.panels_per_group)[1]
        if self.panels_per_group * abreast > 12:
            return panel_grid(len(self.labels), self.aspect)
        return math.ceil(groups / abreast), abreast * self.panels_per_group

    @property
    def size(self) -> tuple[float, float]:
        """The figure's, before any caption or legend."""
        down, across = self.grid
        if self.inches is None:
            return figure_size(down, across, self.aspect)
        return across * (self.inches[0] + 0.12) + 0.8 + self.margin, down * (self.inches[1] + 0.35) + 1.2

    @property
    def panel_width(self) -> float:
        """In inches."""
        return (self.size[0] - 0.8 - self.margin) / self.grid[1] - 0.12

    @property
    def scale(self) -> float:
        """How much smaller than usual text and markers should be."""
        return min(max(self.panel_width / 3.2, 0.72), 1.1)

    @property
    def each_panel(self) -> pl.DataFrame:
        """A row per panel, for what stands on all its rows."""
        return self.rows.unique("panel", keep="first", maintain_order=True)

    def layer(self, geom: Any, rows: pl.DataFrame, mapping: Mapping[str, str], **look: Any) -> list[Any]:
        """A layer of the rows that define all that is mapped; none if no row does."""
        rows = rows.select(*dict.fromkeys(["panel", *mapping.values()])).drop_nulls()
        if geom in (p9.geom_path, p9.geom_step, p9.geom_ribbon):
            lines = [mapping[name] for name in ("group", "linetype", "color") if name in mapping]
            rows = rows.filter(pl.len().over("panel", *dict.fromkeys(lines)) > 1)
        return [geom(p9.aes(**mapping), self._for_plotnine(rows), **look)] if rows.height else []

    def curve(self, rows: pl.DataFrame, x: str, y: str, markers: bool = True, **look: Any) -> list[Any]:
        """A line in the category's colour, with markers where they do not crowd."""
        rows, mapping = thin(rows, x, y), {"x": x, "y": y, "color": "category"}
        few = rows.filter(markers & (pl.len().over("panel") <= _MOST_MARKERS))
        line = self.layer(p9.geom_path, rows, mapping, **({"size": 1.1 * self.scale} | look))
        return line + self.layer(p9.geom_point, few, mapping, size=2.2 * self.scale, stroke=0)

    def band(self, rows: pl.DataFrame, x: str) -> list[Any]:
        if not {"lower", "upper"} <= set(rows.columns):
            return []
        rows, limits = thin(rows, x, "lower", "upper"), {"x": x, "ymin": "lower", "ymax": "upper"}
        alone = rows.filter(pl.col(x).n_unique().over("panel") == 1)
        ribbon = self.layer(p9.geom_ribbon, rows, limits | {"fill": "category"}, alpha=0.25, show_legend=False)
        return ribbon + self.layer(p9.geom_linerange, alone, limits | {"color": "category"}, alpha=0.25, size=4)

    def guide(self, intercept: str | float, slope: str | float = 0.0, **look: Any) -> list[Any]:
        """A straight line across each panel, from numbers or columns."""
        line = {"at": intercept, "rise": slope}
        rows = self.each_panel.with_columns(**line)
        look = {"color": GUIDE_LINE, "size": 0.6} | look
        if slope == 0:
            return self.layer(p9.geom_hline, rows, {"yintercept": "at"}, **look)
        return self.layer(p9.geom_abline, rows, {"intercept": "at", "slope": "rise"}, **look)

    def notes(self, text: Callable[[dict[str, Any]], str], corner: str, rows: pl.DataFrame | None = None) -> list[Any]:
        """A few words in a corner of each panel, made from one of its rows."""
        rows = self.each_panel if rows is None else rows
        rows = rows.with_columns(note=pl.Series([text(row) for row in rows.iter_rows(named=True)], dtype=pl.String))
        return self.layer(geom_note, rows, {"label": "note"}, corner=corner, points=10 * self.scale)

    def figure(
        self,
        *parts: Any,
        title: Text | str,
        x: Text | str,
        y: Text | str,
        caption: Text | str = "",
        legend: bool = False,
        scales: Any = "fixed",
    ) -> p9.ggplot:
        """The plot of these layers and scales. `legend` makes room for one below the panels."""
        (down, across), inches = self.grid, self.panel_width
        width, height = self.size
        strip_size = 11 if inches > 2.2 else 9.5
        labels = {str(panel): wrap(label, inches, strip_size) for panel, label in enumerate(self.labels)}
        texts = {
            "subtitle": wrap(self.subtitle, width - 1, 11),
            "caption": wrap(sentences(caption), width - 0.9 - self.margin, 8.6),
        }
        texts = {name: text for name, text in texts.items() if text}
        height += 0.17 * sum(text.count("\n") + 1 for text in texts.values()) + 0.45 * legend
        height += down * (0.17 * max(label.count("\n") for label in labels.values()) + 0.2 * (scales != "fixed"))
        height -= 0.3 * (not any(self.labels))
        # Other languages need more room than English.
        title, x = wrap(sentences(title), width - 0.3, 14), wrap(sentences(x), width - 0.3, 10.5)
        y = wrap(sentences(y), self.size[1] - 0.6, 10.5) if Language().locale else sentences(y)
        height += 0.22 * (title.count("\n") + x.count("\n"))
        plot = QuietPlot(self._for_plotnine(self.rows)) + p9.labs(title=title, x=x, y=y, **texts)
        plot += theme_tableval((width, height)) + p9.theme(
            strip_text=p9.element_text(size=strip_size),
            legend_position="bottom",
            legend_title=p9.element_blank(),
            legend_box_spacing=0.008,
            panel_spacing=0.13 / width,
            plot_margin=0.1 / width,
        )
        # A blank layer keeps the panels in which nothing is defined.
        plot += self.layer(p9.geom_blank, pl.DataFrame({"panel": range(len(self.labels))}), {})
        if self.colours:
            plot += p9.scale_color_manual(values=self.colours, guide=None)
        for part in parts:
            plot += part
        if self.colours and not plot.scales.get_scales("fill"):
            plot += p9.scale_fill_manual(values=self.colours, guide=None)
        # plotnine warns of a key that has nothing to show, as when all values are undefined.
        keyed = {name for layer in plot.layers if layer.show_legend is not False for name in layer.mapping}
        plot += p9.guides(**dict.fromkeys({"color", "fill", "linetype", "shape"} - keyed, "none"))  # type: ignore[arg-type]
        return plot + facets(labels, across, scales)

    def _for_plotnine(self, rows: pl.DataFrame) -> Any:
        panels = pl.Enum([str(panel) for panel in range(len(self.labels))])
        return rows.with_columns(pl.col("panel").cast(pl.String).cast(panels)).to_pandas()


class geom_note(p9.geoms.geom.geom):
    """Text in a corner, wherever the axes end."""

    REQUIRED_AES = {"label"}  # noqa: RUF012
    DEFAULT_PARAMS = {"stat": "identity", "position": "identity", "na_rm": False, "corner": "", "points": 10}  # noqa: RUF012

    def draw_panel(self, data: Any, panel_params: Any, coord: Any, ax: Any) -> None:
        corner = self.params["corner"]
        box = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1.5}
        look = {"size": self.params["points"], "color": INK, "bbox": box, "zorder": self.params["zorder"]}
        look["va"], look["ha"] = corner.split()
        ax.text(*_CORNERS[corner], data["label"].iloc[0], transform=ax.transAxes, **look)


def unit_square() -> list[Any]:
    """Both axes from 0 to 1."""
    return [
        p9.scale_x_continuous(**PROBABILITY_AXIS, expand=(0.025, 0)),
        p9.scale_y_continuous(**PROBABILITY_AXIS, expand=(0.025, 0)),
        p9.coord_fixed(xlim=(0, 1), ylim=(0, 1)),
    ]


def thin(rows: pl.DataFrame, *names: str) -> pl.DataFrame:
    """The rows that define these columns, without those that would be drawn on top of their neighbours."""
    rows = rows.drop_nulls(list(names))
    spans = {name: (pl.col(name).max() - pl.col(name).min()).over("panel") for name in names}
    spot = pl.struct("panel", *((pl.col(name) / span * _FINEST).round() for name, span in spans.items()))
    return rows.filter((pl.len().over("panel") <= _FINEST) | spot.is_first_distinct() | spot.is_last_distinct())


def bin_bars(rows: pl.DataFrame, height: str) -> pl.DataFrame:
    """The corners of a bar over each bin. A bin of a single probability is widened until it can be seen."""
    lower, upper = pl.col("bin_lower"), pl.col("bin_upper")
    gap = lower.unique().sort().diff().min().over("panel").fill_null(1).clip(0.005, 0.03)
    half = pl.when(upper > lower).then(0.46 * (upper - lower)).otherwise(0.46 * gap).clip(lower_bound=0.002)
    middle = (lower + upper) / 2
    return thin(rows.with_columns(left=middle - half, right=middle + half, floor=0.0, top=height), "left", "top")


def show_count(row: Mapping[str, Any]) -> str:
    return "" if row["n"] is None else say(Text("n = {n:,.0f}"), n=row["n"])


def band_caption(rows: pl.DataFrame, level: float | None) -> str:
    if "lower" not in rows.columns:
        return ""
    if not level:
        return say(Text("Band: bootstrap interval."))
    return say(Text("Band: {level:g}% bootstrap interval."), level=100 * level)


def _category_colours(categories: pl.Series, palette: str) -> dict[str, str]:
    """The categories from lowest to highest, then all of them pooled."""
    names = categories.unique(maintain_order=True).to_list()
    pooled = [name for name in names if name.rstrip("_") == ALL_CATEGORIES][-1:]
    names = [name for name in names if name not in pooled]
    terciles = dict(zip(TERCILES, category_colours(len(TERCILES), palette), strict=True))
    if all(role_of(name) in TERCILES for name in names):
        # Also right for a table that was sorted or filtered.
        colours = {name: colour for role, colour in terciles.items() for name in names if role_of(name) == role}
    elif len(names) == 1:
        colours = {names[0]: SERIES_COLOURS[0]}
    else:
        colours = dict(zip(names, category_colours(len(names), palette), strict=True))
    return colours | dict.fromkeys(pooled, _POOLED_COLOUR)
