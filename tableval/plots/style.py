"""What all plots share: the theme, the categories' colours, plain text, and how panels are laid out."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias

import plotnine as p9
from matplotlib.colors import LinearSegmentedColormap, to_hex
from matplotlib.figure import Figure
from matplotlib.text import Text as Label
from matplotlib.ticker import FuncFormatter

from tableval.core.arguments import check_choice
from tableval.core.errors import TablevalError, show_list
from tableval.core.language import Language
from tableval.plots.fonts import add_fallback_fonts

Palette: TypeAlias = Literal["rainfall", "temperature"]

MOST_PANELS = 60
_LARGEST_FIGURE = 24.0  # inches; plotnine refuses to save more than 25
INK = "#222222"
GUIDE_LINE = "#8c8c8c"
# Okabe and Ito's set, for series that have no order, such as systems.
SERIES_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000", "#f0e442")
BETTER, WORSE = "#0072b2", "#d55e00"
# After ColorBrewer's BrBG and RdBu, as (the low side, the high side), each from light to dark. They are not
# matplotlib's maps of those names, whose palest shades could be taken for the neutral class.
SHADES: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "rainfall": (
        ("#f0dca6", "#dfc27d", "#cc9640", "#ad6a17", "#7f4508"),
        ("#b7e4dc", "#80cdc1", "#45a9a4", "#14858a", "#015c66"),
    ),
    "temperature": (
        ("#c4dfee", "#92c5de", "#4393c3", "#2166ac", "#134b87"),
        ("#fbcdb4", "#f4a582", "#e27a5e", "#cf4a3d", "#b2182b"),
    ),
}
_MIDDLE_CATEGORY = "#7b6fd0"


class QuietPlot(p9.ggplot):
    """A ggplot that does not announce its size and file name in two warnings whenever it is saved."""

    def save(self, *args: Any, **options: Any) -> None:
        options.setdefault("verbose", False)
        super().save(*args, **options)


class _Theme(p9.theme_bw):
    def __init__(self, base_size: int) -> None:
        super().__init__(base_size=base_size)
        self.language = Language()  # the plot may be drawn later

    def apply(self) -> None:
        super().apply()
        if self.language.decimal_sign != ".":
            _set_decimal_sign(self.plot.figure, self.language.decimal_sign)  # type: ignore[attr-defined]
        # Only now does the figure have all its labels, each with its font.
        add_fallback_fonts(self.plot.figure)  # type: ignore[attr-defined]


def _set_decimal_sign(figure: Figure, sign: str) -> None:
    """In the ticks of axes and legends, which plotnine words itself. A label with words in it is left alone."""

    def signed(text: str) -> str:
        return text.replace(".", sign) if re.fullmatch(r"[-−+×<>≤≥ ]*\d+\.\d+(e[-+]?\d+)?\s?(%|°\w?)?", text) else text

    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        plain = axis.get_major_formatter()
        axis.set_major_formatter(FuncFormatter(lambda at, index, plain=plain: signed(plain(at, index))))
    for label in figure.findobj(Label):
        label.set_text(signed(label.get_text()))


def shades(palette: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The colours for below and for above normal, each from light to dark."""
    check_choice("palette", palette, SHADES)
    return SHADES[palette]


def blend(colours: Sequence[str], count: int) -> list[str]:
    """So many colours, evenly spaced from the first of these to the last; the middle one if only one is wanted."""
    ramp = LinearSegmentedColormap.from_list("", colours, N=count if count > 1 else 3)
    return [to_hex(ramp(step)) for step in (range(count) if count != 1 else [1])]


def category_colours(count: int, palette: str = "rainfall") -> list[str]:
    """A colour for the lines or bars of each ordered category, lowest first: brown for dry and green for wet."""
    low, high = shades(palette)
    side = count // 2
    middle = [_MIDDLE_CATEGORY if palette == "rainfall" else GUIDE_LINE] * (count % 2)
    if side == 1:
        return [low[2], *middle, high[3]]
    return [*blend(low[1:], side)[::-1], *middle, *blend(high[1:], side)]


def plain_text(value: Any) -> str:
    r"""A user's value as text that matplotlib shows as it stands, and does not read as a formula.

    >>> print(plain_text("$5 to $10"), plain_text(None), plain_text(0.1 + 0.2))
    \$5 to \$10 missing 0.3
    """
    if value is None:
        return Language().value(None)
    return (Language().digits(f"{value:.7g}") if isinstance(value, float) else str(value)).replace("$", r"\$")


def check_panels(count: int, columns: Sequence[str], hint: str = "") -> None:
    """Refuse a figure that nobody could read. `columns` are those that make the panels."""
    if count > MOST_PANELS:
        raise TablevalError(
            f"This would draw {count:,} panels, one for each {show_list(columns)}, and at most {MOST_PANELS} can be "
            f"read. {hint or 'Filter the table first, or name fewer columns in by=.'}",
            arguments=["by"],
        )


def panel_grid(count: int, aspect: float = 1.0) -> tuple[int, int]:
    """The rows and columns in which panels of this height over width come out largest on a slide.

    >>> [panel_grid(count) for count in (1, 2, 3, 4, 12)]
    [(1, 1), (1, 2), (1, 3), (2, 2), (3, 4)]
    """

    def merit(columns: int) -> tuple[float, int]:
        rows = math.ceil(count / columns)
        return round(min(16 / columns, 9 / (rows * aspect)), 6), -rows * columns

    columns = max(range(1, max(count, 1) + 1), key=merit) if count > 1 else 1
    return max(math.ceil(count / columns), 1), columns


def facets(labels: Mapping[str, str], across: int, scales: Any = "fixed") -> list[Any]:
    """A titled panel for each value of the column `panel`; no strip at all where none has a label."""
    if not any(labels.values()):
        return []
    return [p9.facet_wrap("panel", ncol=across, scales=scales, labeller=lambda panel: labels[panel])]  # type: ignore[arg-type]


def figure_size(rows: int, columns: int, aspect: float = 1.0, legend: float = 0.0) -> tuple[float, float]:
    """Inches for panels of this height over width, with their axes, a title and a legend so many inches wide."""
    width = min(5.0 / aspect, 8.0, 11.0 / columns, 6.6 / (rows * aspect))
    # Many panels make a larger figure, not unreadable panels.
    width = max(width, 1.9 / math.sqrt(aspect))
    width = min(width, (_LARGEST_FIGURE - 0.8 - legend) / columns - 0.12)
    return round(columns * (width + 0.12) + 0.8 + legend, 2), round(rows * (width * aspect + 0.35) + 1.2, 2)


def theme_tableval(size: tuple[float, float]) -> p9.theme:
    """The look of every plot, at this figure size in inches."""
    return _Theme(base_size=12) + p9.theme(
        figure_size=(min(size[0], _LARGEST_FIGURE), min(size[1], _LARGEST_FIGURE)),
        dpi=150,
        text=p9.element_text(color=INK),
        plot_title=p9.element_text(size=14, weight="bold", ha="left"),
        plot_subtitle=p9.element_text(size=11, ha="left"),
        plot_caption=p9.element_text(size=9, ha="left", color="#555555"),
        axis_text=p9.element_text(size=9, color="#555555"),
        strip_text=p9.element_text(size=11),
        strip_background=p9.element_rect(fill="#f0f0f0", color=GUIDE_LINE, size=0.5),
        panel_border=p9.element_rect(color=GUIDE_LINE, size=0.5),
        panel_grid_major=p9.element_line(color="#ebebeb", size=0.4),
        panel_grid_minor=p9.element_blank(),
        legend_key=p9.element_blank(),
        legend_title=p9.element_text(size=11),
        legend_text=p9.element_text(size=10),
    )
