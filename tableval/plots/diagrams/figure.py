"""What all diagrams share: rows sorted into panels, layers that skip what is undefined, and the finished figure."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import plotnine as p9
import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.language import Text, say
from tableval.engine.options import OPTION_ARGUMENTS
from tableval.engine.tables import ALL_CATEGORIES
from tableval.inference.draws import RESAMPLING_ARGUMENTS
from tableval.model.columns import LEADS, SHARED_ARGUMENTS, TERCILES, require_column, role_of
from tableval.plots.canvas import Plot
from tableval.plots.diagrams.tables import DrawnTable, check_curves, rows_to_draw
from tableval.plots.labels import (
    LeadUnit,
    category_number,
    count_lines,
    describe,
    order_groups,
    repeated_lead,
    sentences,
    shorten,
    show_category,
    show_number,
    text_inches,
    titled,
    wrap,
)
from tableval.plots.notes import geom_note
from tableval.plots.style import (
    GUIDE_LINE,
    SERIES_COLOURS,
    SERIES_SHAPES,
    Palette,
    blend,
    category_colours,
    check_panels,
    facets,
    figure_size,
    given_colours,
    panel_grid,
    theme_tableval,
)

COMPUTING_ARGUMENTS = SHARED_ARGUMENTS | OPTION_ARGUMENTS | RESAMPLING_ARGUMENTS
DIAGRAM_ARGUMENTS = COMPUTING_ARGUMENTS | {
    "by": "Each distinct value of these columns has panels of its own. By default, all cases are pooled.",
    "at": "The probabilities from which a warning is issued. By default, each distinct probability.",
    "label_thresholds": "Write along the curve the probability from which a warning is issued.",
    "level": "Add a bootstrap band of this level, such as 0.9 for 90%.",
    "seed": "Fixes the random draw. Another number gives another draw.",
    "palette": 'The colours of the categories, those of `"rainfall"` or of `"temperature"`. Or your own colours: one '
    "for each category, lowest first, or one for each curve of an `overlay`.",
    "overlay": 'Draw several curves in one panel: those of each `"category"`, or of each value of a column of `by`.',
}

WIDE = 0.68  # height over width, where a panel need not be square
PROBABILITY_AXIS: dict[str, Any] = {"breaks": [0, 0.25, 0.5, 0.75, 1], "labels": ["0", "0.25", "0.5", "0.75", "1"]}
BAR = {"xmin": "left", "xmax": "right", "ymin": "floor", "ymax": "top"}
_POOLED_COLOUR = "#3d3d3d"
_FINEST = 500  # steps along an axis that can be told apart
_MOST_MARKERS = 30
_ORDERED_COLOURS = ("#440154", "#3b528b", "#21918c", "#5ec962", "#d8b90b")  # after viridis, with a darker end


@dataclass(frozen=True)
class Diagram:
    """Each group and category is a `panel` of the rows. Under an overlay, several panels share one frame."""

    rows: pl.DataFrame  # the results, with `panel`, and the `series` that gives them their colour
    labels: list[str]  # of the frames
    subtitle: str  # what all panels have in common
    panels_per_group: int = 1  # this many frames in a row belong side by side
    aspect: float = 1.0
    colours: dict[str, str] = field(default_factory=dict)  # by series
    inches: tuple[float, float] | None = None  # a frame's width and height, where its content decides them
    margin: float = 0.0  # further inches for long labels down the side
    key: dict[str, str] = field(default_factory=dict)  # the label of each series that is overlaid

    @classmethod
    def of(
        cls, drawn: DrawnTable, arguments: Mapping[str, Any], aspect: float = 1.0, panel_per_category: bool = True
    ) -> "Diagram":
        """The panels for a diagram's `locals()`."""
        palette, overlay = arguments.get("palette", "rainfall"), arguments.get("overlay")
        given_colours(palette)
        keys, rows, unit = rows_to_draw(drawn, arguments, panel_per_category)
        has_categories = "category" in rows.columns
        rows = rows.with_columns(category=pl.col("category").fill_null("missing") if has_categories else pl.lit(""))
        colours = _category_colours(rows["category"], palette)
        rows = rows.with_columns(pl.col("category").cast(pl.Enum(list(colours)))).with_columns(series="category")
        if overlay == "category" and has_categories:
            check_curves(len(colours), overlay)
            diagram = cls.arrange(keys, rows, None, aspect, unit)
            return diagram._overlaid({name: show_category(name) for name in colours}, colours)
        if overlay is None or (overlay == "category" and overlay not in keys.columns):
            diagram = cls.arrange(keys, rows, "category" if panel_per_category else None, aspect, unit)
            return replace(diagram, colours=colours)

        overlay = require_column(keys.columns, overlay, "overlay")
        lead = [*repeated_lead(keys), *(name for name in keys.columns if role_of(name) == "days")]
        overlaid = lead if overlay in lead else [overlay]
        series, groups = order_groups(keys, overlaid)
        check_curves(len(groups), overlay)
        key = {str(number): shorten(describe(group, unit)) for number, group in enumerate(groups)}
        rows = rows.with_columns(series=series.cast(pl.String).cast(pl.Enum(list(key))))
        diagram = cls.arrange(keys.drop(overlaid), rows, "category", aspect, unit)
        return diagram._overlaid(key, dict(zip(key, _series_colours(overlay, len(key), palette), strict=True)))

    @classmethod
    def arrange(
        cls, keys: pl.DataFrame, rows: pl.DataFrame, last: str | None = None, aspect: float = 1.0, unit: LeadUnit = None
    ) -> "Diagram":
        """A panel for each group of `keys`, and within it for each value of the Enum column `last`."""
        varying = [values.name for values in keys if values.n_unique() > 1]
        names = rows[last].dtype.categories.to_list() if last else [""]  # type: ignore[attr-defined]
        crowd = [*varying, *([last] if last and len(names) > 1 else [])]
        check_panels(keys.n_unique() * len(names) if varying else len(names), crowd)
        group, groups = order_groups(keys if varying else rows, varying)
        within = rows[last].to_physical().cast(pl.Int64) if last else 0
        rows = rows.with_columns(panel=group * len(names) + within).sort("panel", maintain_order=True)
        labels = [titled(describe(values, unit), show_category(name)) for values in groups for name in names]
        common = describe({values.name: values[0] for values in keys if values.name not in varying}, unit)
        return cls(rows, labels, common, len(names) if varying else 1, aspect)

    def _overlaid(self, key: dict[str, str], colours: dict[str, str]) -> "Diagram":
        """Give each series in a frame a panel of its own."""
        panel = pl.col("panel") * len(key) + pl.col("series").to_physical()
        rows = self.rows.with_columns(panel=panel).sort("panel", maintain_order=True)
        return replace(self, rows=rows, colours=colours, key=key)

    @property
    def _frame(self) -> pl.Expr:
        return pl.col("panel") // max(len(self.key), 1)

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
        """A row for each panel, for what stands on all its rows."""
        return self.rows.unique("panel", keep="first", maintain_order=True)

    @property
    def shapes(self) -> dict[str, str]:
        """For the mapping of markers. Their shapes tell overlaid curves apart in a print without colour."""
        return {"shape": "series"} if self.key else {}

    def layer(self, geom: Any, rows: pl.DataFrame, mapping: Mapping[str, str], **look: Any) -> list[Any]:
        """A layer of the rows that define all that is mapped; none if no row does."""
        rows = rows.select(*dict.fromkeys(["panel", *mapping.values()])).drop_nulls()
        if geom in (p9.geom_path, p9.geom_step, p9.geom_ribbon):
            lines = [mapping[name] for name in ("group", "linetype", "color") if name in mapping]
            rows = rows.filter(pl.len().over("panel", *dict.fromkeys(lines)) > 1)
        return [geom(p9.aes(**mapping), self._for_plotnine(rows), **look)] if rows.height else []

    def curve(self, rows: pl.DataFrame, x: str, y: str, markers: bool = True, **look: Any) -> list[Any]:
        """A line in the colour of its series, with markers where they do not crowd."""
        rows = thin(rows, x, y)
        mapping = {"x": x, "y": y, "color": "series"}
        few = rows.filter(markers & (pl.len().over("panel") <= _MOST_MARKERS))
        line = self.layer(p9.geom_path, rows, mapping, **({"size": 1.1 * self.scale} | look))
        return line + self.layer(p9.geom_point, few, mapping | self.shapes, size=2.2 * self.scale, stroke=0)

    def band(self, rows: pl.DataFrame, x: str) -> list[Any]:
        if not {"lower", "upper"} <= set(rows.columns):
            return []
        rows = thin(rows, x, "lower", "upper")
        limits = {"x": x, "ymin": "lower", "ymax": "upper"}
        look = {"alpha": 0.15 if self.key else 0.25, "show_legend": False}
        alone = rows.filter(pl.col(x).n_unique().over("panel") == 1)
        ribbon = self.layer(p9.geom_ribbon, rows, limits | {"fill": "series"}, **look)
        return ribbon + self.layer(p9.geom_linerange, alone, limits | {"color": "series"}, size=4, **look)

    def guide(self, intercept: str | float | pl.Expr, slope: str | float = 0.0, **look: Any) -> list[Any]:
        """A straight line across each frame, from numbers or columns."""
        line = {"at": intercept, "rise": slope}
        rows = self.each_panel.filter(self._frame.is_first_distinct()).with_columns(**line)
        look = {"color": GUIDE_LINE, "size": 0.6} | look
        if slope == 0:
            return self.layer(p9.geom_hline, rows, {"yintercept": "at"}, **look)
        return self.layer(p9.geom_abline, rows, {"intercept": "at", "slope": "rise"}, **look)

    def notes(self, text: Callable[[dict[str, Any]], str], corner: str, rows: pl.DataFrame | None = None) -> list[Any]:
        """A few words in a corner of each panel, made from one of its rows."""
        rows = self.each_panel if rows is None else rows
        rows = rows.with_columns(note=pl.Series([text(row) for row in rows.iter_rows(named=True)], dtype=pl.String))
        return self.layer(geom_note, rows, {"label": "note"}, corner=corner, points=10 * self.scale)

    def with_results(self, name: str, text: Callable[[str], str], corner: str) -> tuple["Diagram", list[Any]]:
        """The result `name` of each overlaid curve: in the key if there is one frame, and otherwise as their notes."""
        results = self.each_panel.select("panel", "series", name, frame=self._frame)
        if len(self.labels) == 1:
            said = {series: text(show_number(value)) for series, value in results.select("series", name).iter_rows()}
            key = {series: titled(label, said.get(series, "")) for series, label in self.key.items()}
            return replace(self, key=key), []
        lines = [titled(self.key[row["series"]], show_number(row[name])) for row in results.iter_rows(named=True)]
        notes = results.with_columns(line=pl.Series(lines)).group_by("frame").agg(pl.col("panel").first(), "line")
        return self, self.notes(lambda row: "\n".join([text("").strip(), *row["line"]]), corner, notes)

    def figure(
        self,
        *parts: Any,
        title: Text | str,
        x: Text | str,
        y: Text | str,
        caption: Text | str = "",
        key: Sequence[str] = (),
        scales: Any = "fixed",
    ) -> p9.ggplot:
        """The plot of these layers and scales. `key` has the labels of a legend, which gets room below the panels."""
        key = key or list(self.key.values())
        texts = {"title": sentences(title), "x": sentences(x), "y": sentences(y)}
        optional = {"subtitle": self.subtitle, "caption": sentences(caption)}
        texts |= {name: text for name, text in optional.items() if text}
        strip_size = 11 if self.panel_width > 2.2 else 9.5
        width = self.size[0]
        height = self._height(texts, strip_size, key, scales != "fixed")

        plot = Plot(self._for_plotnine(self.rows), key)
        plot += p9.labs(**texts, color="", fill="", linetype="", shape="")
        plot += theme_tableval((width, height))
        plot += p9.theme(
            strip_text=p9.element_text(size=strip_size),
            legend_position="bottom",
            legend_title=p9.element_blank(),
            legend_box_spacing=0.008,
            panel_spacing=0.13 / width,
        )
        # A blank layer keeps the frames in which nothing is defined.
        firsts = [frame * max(len(self.key), 1) for frame in range(len(self.labels))]
        plot += self.layer(p9.geom_blank, pl.DataFrame({"panel": firsts}), {})
        plot += self._series_scales()
        for part in parts:
            plot += part
        if self.colours and not plot.scales.get_scales("fill"):
            plot += p9.scale_fill_manual(values=self.colours, guide=None)
        # plotnine warns of a key that has nothing to show, as when all values are undefined.
        keyed = {name for layer in plot.layers if layer.show_legend is not False for name in layer.mapping}
        plot += p9.guides(**dict.fromkeys({"color", "fill", "linetype", "shape"} - keyed, "none"))  # type: ignore[arg-type]
        plot += facets({str(frame): label for frame, label in enumerate(self.labels)}, self.grid[1], scales)
        return plot.finished()

    def _series_scales(self) -> list[Any]:
        if not self.key:
            return [p9.scale_color_manual(values=self.colours, guide=None)] if self.colours else []
        key: dict[str, Any] = {"limits": list(self.key), "labels": list(self.key.values())}
        shapes = dict(zip(self.key, SERIES_SHAPES, strict=False))
        return [p9.scale_color_manual(values=self.colours, **key), p9.scale_shape_manual(values=shapes, **key)]

    def _height(self, texts: Mapping[str, str], strip_size: float, key: Sequence[str], has_free_scales: bool) -> float:
        """The figure's inches, with room for all its lines of text."""
        width, height = self.size
        height += 0.17 * count_lines(texts.get("subtitle", ""), width - 1, 11)
        height += 0.17 * count_lines(texts.get("caption", ""), width - 0.9 - self.margin, 8.6)
        height += 0.22 * wrap(texts["title"], width - 0.3, 14).count("\n")
        height += 0.22 * wrap(texts["x"], width - 0.3, 10.5).count("\n")
        if key:
            height += 0.2 + 0.25 * math.ceil(sum(0.4 + text_inches(label, 10) for label in key) / (width - 0.6))
        strip_lines = max(wrap(label, self.panel_width, strip_size).count("\n") for label in self.labels)
        height += self.grid[0] * (0.17 * strip_lines + 0.2 * has_free_scales)
        return height if any(self.labels) else height - 0.3

    def _for_plotnine(self, rows: pl.DataFrame) -> Any:
        frames = pl.Enum([str(frame) for frame in range(len(self.labels))])
        return rows.with_columns(panel=self._frame.cast(pl.String).cast(frames)).to_pandas()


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


def _category_colours(categories: pl.Series, palette: Palette) -> dict[str, str]:
    """The categories from lowest to highest, then all of them pooled."""
    names = categories.unique(maintain_order=True).to_list()
    pooled = [name for name in names if name.rstrip("_") == ALL_CATEGORIES][-1:]
    names = [name for name in names if name not in pooled]
    given = given_colours(palette)
    # The table may have been sorted or filtered.
    are_terciles = all(role_of(name) in TERCILES for name in names)
    if are_terciles:
        names.sort(key=lambda name: TERCILES.index(str(role_of(name))))
    elif all(map(category_number, names)):
        names.sort(key=lambda name: category_number(name) or 0)

    if len(given) in (len(names), len(names) + len(pooled)):
        colours = given
    elif are_terciles:
        terciles = dict(zip(TERCILES, category_colours(len(TERCILES), palette), strict=True))
        colours = [terciles[str(role_of(name))] for name in names]
    elif len(names) == 1:
        colours = (given or list(SERIES_COLOURS))[:1]
    else:
        colours = category_colours(len(names), palette)
    return dict(zip([*names, *pooled], [*colours, _POOLED_COLOUR], strict=False))


def _series_colours(overlay: str, count: int, palette: Palette) -> Sequence[str]:
    given = given_colours(palette)
    if 0 < len(given) < count:
        raise TablevalError(
            f"palette= has {len(given)} of the {count} colours that overlay={overlay!r} needs. "
            "Give one for each curve.",
            arguments=["palette", "overlay"],
        )
    if given:
        return given[:count]
    # The last of the usual colours is too pale for a line.
    is_ordered = role_of(overlay) in LEADS or count >= len(SERIES_COLOURS)
    return blend(_ORDERED_COLOURS[: max(count, 3)], count) if is_ordered else SERIES_COLOURS[:count]
