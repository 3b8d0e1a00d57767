"""What all plots share: the theme, the categories' colours, plain text, and how panels are laid out."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import plotnine as p9
from matplotlib.colors import LinearSegmentedColormap, is_color_like, to_hex, to_rgb

from tableval.core.arguments import as_list
from tableval.core.errors import TablevalError, did_you_mean, show_list
from tableval.core.language import Language

# "rainfall", "temperature", or colours from the lowest category or value to the highest.
Palette: TypeAlias = str | Sequence[str]

FONT_SIZE = 12
GEOM_PARAMS: dict[str, Any] = {"stat": "identity", "position": "identity", "na_rm": False}
MOST_PANELS = 60
_LARGEST_FIGURE = 24.0  # inches; plotnine refuses to save more than 25
INK = "#222222"
GUIDE_LINE = "#8c8c8c"
FAINT_LINE = "#c4c4c4"
# Okabe and Ito's set, for series that have no order, such as systems.
SERIES_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000", "#f0e442")
SERIES_SHAPES = ("o", "s", "D", "^", "v", "p", "h", "8", "P", "X", "<", ">")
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
_MIDDLE_SHADES = {
    "rainfall": ("#cfcdfa", "#aaa5f5", "#8479e8", "#6350cf", "#452aa6"),
    "temperature": ("#d4d4d4", "#ababab", "#808080", "#555555", "#2b2b2b"),
}
_MIDDLE_CATEGORY = "#7b6fd0"


def given_colours(palette: Palette | None) -> list[str]:
    """The user's own colours, from a list or from one text with commas. A palette that has a name gives none."""
    if palette is None or (isinstance(palette, str) and palette in SHADES):
        return []
    colours = [name.strip() for name in palette.split(",")] if isinstance(palette, str) else as_list(palette)
    wrong = [colour for colour in colours if not is_color_like(colour)]
    if wrong or not colours:
        problem = f"{wrong[0]!r} is not known.{did_you_mean(str(wrong[0]), SHADES)}" if wrong else "it is empty."
        raise TablevalError(
            f"palette= takes 'rainfall', 'temperature', or colours such as 'brown' and '#1b9e77', but {problem}",
            arguments=["palette"],
        )
    return [to_hex(colour) for colour in colours]


def shades(palette: Palette) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The colours for below and for above normal, each from light to dark."""
    colours = given_colours(palette)
    if not colours:
        return SHADES[str(palette)]
    if colours[0] == colours[-1]:
        raise TablevalError(
            "palette= needs different colours for the low and the high side here, such as 'brown' and 'teal'.",
            arguments=["palette"],
        )
    return tints(colours[0]), tints(colours[-1])


def tercile_shades(palette: Palette) -> tuple[tuple[str, ...], ...]:
    """The colours for below, near and above normal, each from light to dark."""
    low, high = shades(palette)
    colours = given_colours(palette)
    if len(colours) > 2:
        return low, tints(blend(colours, 1)[0]), high
    return low, _MIDDLE_SHADES["temperature" if palette == "temperature" else "rainfall"], high


def tints(colour: str) -> tuple[str, ...]:
    """Five steps from a pale form of this colour to the colour itself."""
    return tuple(blend(["white", colour], 7)[2:])


def blend(colours: Sequence[str], count: int) -> list[str]:
    """So many colours, evenly spaced from the first of these to the last; the middle one if only one is wanted."""
    if len(colours) == 1:
        return [colours[0]] * count
    ramp = LinearSegmentedColormap.from_list("", colours, N=count if count > 1 else 3)
    return [to_hex(ramp(step)) for step in (range(count) if count != 1 else [1])]


def is_dark(colour: str) -> bool:
    """Whether a mark on this colour should be white."""
    red, green, blue = to_rgb(colour)
    return 0.3 * red + 0.59 * green + 0.11 * blue < 0.47


def category_colours(count: int, palette: Palette = "rainfall") -> list[str]:
    """A colour for the lines or bars of each ordered category, lowest first: brown for dry and green for wet."""
    if colours := given_colours(palette):
        return colours if len(colours) == count else blend(colours, count)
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


def font_sizes(size: float) -> p9.theme:
    """The size of each kind of text, for this size of the axes' titles."""
    shares = {"plot_title": 14, "plot_subtitle": 11, "plot_caption": 9, "axis_text": 9, "strip_text": 11}
    shares |= {"legend_title": 11, "legend_text": 10}
    sizes: dict[str, Any] = {name: p9.element_text(size=size * share / 12) for name, share in shares.items()}
    return p9.theme(text=p9.element_text(size=size)) + p9.theme(**sizes)


def theme_tableval(size: tuple[float, float]) -> p9.theme:
    """The look of every plot, at this figure size in inches."""
    theme: p9.theme = p9.theme_bw(base_size=FONT_SIZE)
    theme += font_sizes(FONT_SIZE)
    theme += p9.theme(text=p9.element_text(color=INK))
    theme += p9.theme(
        figure_size=(min(size[0], _LARGEST_FIGURE), min(size[1], _LARGEST_FIGURE)),
        dpi=150,
        plot_margin=0.1 / size[0],
        plot_title=p9.element_text(weight="bold", ha="left"),
        plot_subtitle=p9.element_text(ha="left"),
        plot_caption=p9.element_text(ha="left", color="#555555"),
        axis_text=p9.element_text(color="#555555"),
        strip_background=p9.element_rect(fill="#f0f0f0", color=GUIDE_LINE, size=0.5),
        panel_border=p9.element_rect(color=GUIDE_LINE, size=0.5),
        panel_grid_major=p9.element_line(color="#ebebeb", size=0.4),
        panel_grid_minor=p9.element_blank(),
        legend_key=p9.element_blank(),
    )
    return theme
