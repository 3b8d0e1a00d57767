"""The ggplot that every picture is, and what it does once its size and fonts are known, which is when it is drawn."""

import copy
import re
import textwrap
import threading
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import matplotlib as mpl
import plotnine as p9
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.text import Text as Label
from matplotlib.ticker import FuncFormatter
from plotnine._mpl.gridspec import p9GridSpec

from tableval.core.language import Language, speaking
from tableval.plots.fonts import add_fallback_fonts
from tableval.plots.labels import break_lines, text_inches
from tableval.plots.notes import Note
from tableval.plots.style import FONT_SIZE, font_sizes

_NARROW = 4.0  # inches; a journal's column is about 3.35
_NARROW_FONT_SIZE = 8.5
_EDGE = 0.04  # inches that stay empty beside a text
_NUMBER = re.compile(r"[-−+×<>≤≥ ]*\d+\.\d+(e[-+]?\d+)?\s?(%|°\w?)?")
# plotnine changes matplotlib's global settings while it draws. Two threads would restore each other's.
_DRAWING = threading.RLock()


class _Sizes(NamedTuple):
    width: float  # of the figure, in inches
    text: float  # the sizes of fonts
    ticks: float

    @classmethod
    def of(cls, theme: p9.theme) -> "_Sizes":
        return cls(theme.getp("figure_size")[0], _font_size(theme, "text"), _font_size(theme, "axis_text"))


class Plot(p9.ggplot):
    """A ggplot that keeps the language in which it was made, and fits its words to the size at which it is drawn."""

    def __init__(self, data: Any, key: Sequence[str] = (), is_map: bool = False) -> None:
        """`key` has the labels of a legend below the panels."""
        super().__init__(data)
        self._language = Language()
        self._key = key
        self._is_map = is_map
        self._is_for_file = False
        self._is_for_window = False
        self._planned = _Sizes.of(self.theme)

    def finished(self) -> "Plot":
        """Note the sizes that the plot was laid out for. What is added after this comes from the user."""
        self._planned = _Sizes.of(self.theme)
        return self

    def save(self, *args: Any, **options: Any) -> None:
        options.setdefault("verbose", False)  # or plotnine announces the size and the file name in two warnings
        plot = copy.copy(self)
        plot._is_for_file = True
        with _DRAWING:
            p9.ggplot.save(plot, *args, **options)

    def draw(self, *, show: bool = False) -> Figure:
        self._is_for_window = show
        with _DRAWING, speaking(self._language):
            self._fit_theme()
            figure = super().draw()
            with mpl.rc_context(self.theme.rcParams):
                self._spell_labels()
                if not self._is_map:
                    self._scale_panels()
                is_laid_out = self._fit_texts()
        if self._is_for_file and is_laid_out:
            # Or matplotlib would draw it all once more, only to find the same layout.
            with mpl.rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
                figure.set_layout_engine(None)
        if show:
            import matplotlib.pyplot as plt

            plt.figure(FigureClass=lambda **_: figure)  # type: ignore[arg-type]
            plt.show()
        return figure

    def _create_figure(self) -> None:
        """Without pyplot, which would choose a backend for the whole session, or show the figure unfinished."""
        if self._is_for_file or self._is_for_window:
            self.figure = FigureCanvasAgg(Figure()).figure
            self._gridspec = p9GridSpec(1, 1, self.figure)
        else:
            super()._create_figure()

    def _fit_theme(self) -> None:
        sizes, planned = _Sizes.of(self.theme), self._planned
        has_planned_fonts = (sizes.text, sizes.ticks) == (planned.text, planned.ticks)
        if has_planned_fonts and sizes.width < min(_NARROW, planned.width):
            self.theme = self.theme + _narrow_look(self.theme)
        if self._key and self.theme.getp("legend_position") == "bottom":
            self._fit_key(sizes.width)

    def _fit_key(self, width: float) -> None:
        symbol = (self.theme.getp("legend_key_width") + 12) / 72
        entries = [symbol + text_inches(label, _font_size(self.theme, "legend_text")) for label in self._key]
        if sum(entries) <= width - 0.6:
            return
        columns = max(int((width - 0.4) / max(entries)), 1)
        for aesthetic in ("color", "fill", "linetype", "shape"):
            scale = self.scales.get_scales(aesthetic)
            if scale and scale.guide and getattr(self.guides, aesthetic) is None:
                setattr(self.guides, aesthetic, p9.guide_legend(ncol=columns))

    def _spell_labels(self) -> None:
        """plotnine words the ticks and keys itself, with a decimal point and in one font."""
        sign = self._language.decimal_sign
        if sign != ".":
            _rewrite_labels(self.figure, lambda text: text.replace(".", sign) if _NUMBER.fullmatch(text) else text)
        if lacking := add_fallback_fonts(self.figure):
            # matplotlib would warn again for each letter, whenever the figure is saved or shown.
            boxes = dict.fromkeys(map(ord, lacking), "□")
            _rewrite_labels(self.figure, lambda text: text.translate(boxes))

    def _scale_panels(self) -> None:
        """Words in a panel follow the theme's font size. Lines and markers thin out in a smaller figure."""
        sizes = _Sizes.of(self.theme)
        growth = sizes.ticks / self._planned.ticks
        thinning = min(max(sizes.width / self._planned.width, 0.6), 1)
        for axes in self.axs:
            for label in axes.texts:
                least = 0.9 * sizes.ticks if isinstance(label, Note) else 0
                label.set_fontsize(max(growth * float(label.get_fontsize()), least))
            for line in axes.lines:
                line.set_linewidth(thinning * line.get_linewidth())
            for markers in axes.collections:
                if isinstance(markers, PathCollection):
                    markers.set_sizes(thinning**2 * markers.get_sizes())

    def _fit_texts(self) -> bool:
        """Break titles, captions and ticks into lines that fit. Returns whether the layout has settled.

        A new line moves the panels, so this can take a few rounds.
        """
        layout = self.figure.get_layout_engine()
        assert layout is not None
        unbroken: dict[Label, str] = {}
        for _ in range(4):
            layout.execute(self.figure)
            too_long = [(label, room) for label, room in self._rooms() if _length(label) > room]
            crowded = [axes.xaxis for axes in self.axs if not _are_apart(axes.get_xticklabels())]
            if not too_long and not crowded:
                return True
            for label, room in too_long:
                _break_to_fit(label, unbroken.setdefault(label, label.get_text()), room)
            for axis in crowded:
                _part_ticks(axis)
        return False

    def _rooms(self) -> list[tuple[Label, float]]:
        """Each text around the panels, and the pixels that it may take in the direction in which it reads."""
        targets = self.theme.targets
        sheet = self._gridspec.bbox.padded(-_EDGE * self.figure.dpi)
        rooms: list[tuple[Label, float]] = [(strip, 0.96 * self.axs[0].bbox.width) for strip in targets.strip_text_x]
        for name in ("plot_title", "plot_subtitle", "plot_caption", "axis_title_x", "axis_title_y"):
            label = getattr(targets, name)
            if label is None or not label.get_visible():
                continue
            box = label.get_window_extent()
            if name == "axis_title_y":
                rooms.append((label, _room(box.intervaly, sheet.intervaly, 0.5)))
            else:
                rooms.append((label, _room(box.intervalx, sheet.intervalx, self.theme.get_ha(name))))
        return rooms


def _font_size(theme: p9.theme, element: str) -> float:
    return theme.getp((element, "size")) or FONT_SIZE


def _narrow_look(theme: p9.theme) -> p9.theme:
    shrinking = _NARROW_FONT_SIZE / FONT_SIZE
    look: dict[str, Any] = {name: shrinking * theme.getp(name) for name in ("legend_key_width", "legend_key_height")}
    # plotnine would bring back a blank text that is given a size.
    look |= {name: p9.element_blank() for name in theme.T if theme.T.is_blank(name)}
    return font_sizes(_NARROW_FONT_SIZE) + p9.theme(plot_margin=0.02, **look)


def _rewrite_ticks(axis: Axis, rewrite: Callable[[str], str]) -> None:
    plain = axis.get_major_formatter()
    axis.set_major_formatter(FuncFormatter(lambda at, index: rewrite(plain(at, index))))


def _rewrite_labels(figure: Figure, rewrite: Callable[[str], str]) -> None:
    for axes in figure.axes:
        _rewrite_ticks(axes.xaxis, rewrite)
        _rewrite_ticks(axes.yaxis, rewrite)
    for label in figure.findobj(Label):
        label.set_text(rewrite(label.get_text()))


def _part_ticks(axis: Axis) -> None:
    """For labels that run into each other: put their words on separate lines, and if that fails, leave some out."""
    _rewrite_ticks(
        axis, lambda text: "\n".join(textwrap.wrap(text, 10, break_long_words=False, break_on_hyphens=False))
    )
    labels = axis.get_ticklabels()
    every = next(step for step in range(1, len(labels) + 1) if _are_apart(labels[::step]))
    for index, label in enumerate(labels):
        label.set_visible(index % every == 0)


def _are_apart(labels: Sequence[Label]) -> bool:
    upright = [label for label in labels if label.get_text() and not label.get_rotation() % 90]
    spans = [label.get_window_extent().intervalx for label in upright]
    return all(left[1] <= right[0] for left, right in pairwise(spans))


def _room(text: Sequence[float], sheet: Sequence[float], alignment: float) -> float:
    """How long a text can be, if it keeps the point that it is aligned at: 0 is its start and 1 its end."""
    anchor = text[0] + alignment * (text[1] - text[0])
    sides = [(anchor - sheet[0], alignment), (sheet[1] - anchor, 1 - alignment)]
    return min(distance / share for distance, share in sides if share > 0)


def _length(label: Label) -> float:
    box = label.get_window_extent()
    return box.height if label.get_rotation() == 90 else box.width


def _break_to_fit(label: Label, text: str, room: float) -> None:
    longest = max(map(len, label.get_text().split("\n")))
    letters = int(longest * room / _length(label)) + 3
    while _length(label) > room and letters >= 10:
        label.set_text(break_lines(text, letters))
        letters -= 1 + letters // 40
