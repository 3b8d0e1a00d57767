"""What a ggplot puts on the canvas, read back from matplotlib."""

import warnings

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.colors import to_hex
from matplotlib.text import Text
from plotnine import theme


class Drawn:
    """A plot rendered at a low resolution. Any warning on the way is an error."""

    def __init__(self, plot):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            self.figure = (plot + theme(dpi=30)).draw()
            FigureCanvasAgg(self.figure).draw()
        self.panels = self.figure.axes
        self.texts = [text.get_text() for text in self.figure.findobj(Text) if text.get_text()]
        self.strips = [text.get_text() for text in self.figure.findobj(Text) if type(text).__name__ == "StripText"]

    def notes(self, panel=0):
        return [text.get_text() for text in self.panels[panel].texts]

    def ticks(self, axis, panel=0):
        return [label.get_text() for label in getattr(self.panels[panel], f"get_{axis}ticklabels")()]

    def curves(self, panel=0):
        return [line.get_xydata() for line in self.panels[panel].lines]

    def segments(self, panel=0):
        return [line for lines in self._all(LineCollection, panel) for line in lines.get_segments()]

    def points(self, panel=0):
        return np.concatenate([np.empty((0, 2)), *(dots.get_offsets() for dots in self._all(PathCollection, panel))])

    def point_fills(self, panel=0):
        return [to_hex(colour) for dots in self._all(PathCollection, panel) for colour in dots.get_facecolors()]

    def areas(self, panel=0):
        """Each filled shape's path and colour."""
        return [
            (path, to_hex(shapes.get_facecolors()[index % len(shapes.get_facecolors())]))
            for shapes in self._all(PolyCollection, panel)
            for index, path in enumerate(shapes.get_paths())
        ]

    def bars(self, panel=0):
        """The middle and the signed height of each bar, from left to right."""
        boxes = [path.get_extents() for path, _ in self.areas(panel)]
        return np.array(sorted(((box.x0 + box.x1) / 2, box.y0 + box.y1) for box in boxes))

    def has_line(self, slope, intercept, panel=0):
        return any(
            np.allclose(line[:, 1], intercept + slope * line[:, 0]) and np.ptp(line[:, 0]) > 0
            for line in self.segments(panel)
        )

    def _all(self, kind, panel):
        return [found for found in self.panels[panel].collections if isinstance(found, kind)]
