"""A map's key: the classes into which values fall, with their labels and colours."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from matplotlib.ticker import MaxNLocator

from tableval.core.language import Language, Text, say
from tableval.plots.style import SHADES, blend

NEUTRAL = "#ecece6"
UNDEFINED = "#b4b4b4"  # and hatched, so that it needs no colour vision
BLANK = "#ffffff"
_INFINITE = ("#000000", "#ff3df0")
_RELATIVE_ROUNDING = 1e-9

BETTER, WORSE = SHADES["temperature"]
# After ColorBrewer's PuOr and YlGnBu, from light to dark.
UNDER = ("#d0d0e6", "#b2abd2", "#8073ac", "#542788")
OVER = ("#fedba8", "#fdb863", "#e08214", "#b35806")
AMOUNT = ("#ffffcc", "#c7e9b4", "#7fcdbb", "#41b6c4", "#1d91c0", "#225ea8", "#253494")


@dataclass(frozen=True)
class KeyLine:
    """A line of the key. Without a colour it is a heading."""

    label: str
    colour: str | None = None


@dataclass(frozen=True)
class Lacking:
    """How a key shows that there is no value."""

    text: Text
    colour: str

    def line(self) -> KeyLine:
        return KeyLine(say(self.text), self.colour)


NOT_DEFINED = Lacking(Text("undefined"), UNDEFINED)
# Files mask the sea and all beyond their region, and hatching that would drown the map.
MISSING = Lacking(Text("missing", context="a value"), BLANK)
# A blank area among coloured ones would pass for one of middling value.
NO_VALUE = Lacking(Text("no value"), UNDEFINED)


@dataclass(frozen=True)
class ColourClasses:
    """Colours for the values below, between and above these rising edges. A class includes its lower edge."""

    edges: Sequence[float]
    colours: Sequence[str]
    labels: Sequence[str] = ()

    def shade(self, values: np.ndarray, lacking: Lacking = NOT_DEFINED) -> tuple[list[KeyLine], np.ndarray]:
        """The key, highest class first, and each value's line in it."""
        edges = np.asarray(self.edges, dtype=float)
        narrowest = np.diff(edges).min() if len(edges) > 1 else np.abs(edges).sum()
        lines = len(edges) - np.searchsorted(edges - _RELATIVE_ROUNDING * narrowest, values, side="right")
        labels = self.labels or class_labels(self.edges)
        key = [KeyLine(label, colour) for label, colour in zip(labels, self.colours, strict=True)][::-1]
        infinite = iter(_INFINITE)
        for label, found in (("−∞", values == -np.inf), ("+∞", values == np.inf), ("", np.isnan(values))):
            if found.any():
                lines[found] = len(key)
                key.append(KeyLine(label, next(infinite)) if label else lacking.line())
        return key, lines


def show_exactly(value: float) -> str:
    return Language().digits(f"{value + 0.0:.10g}").replace("-", "−")


def class_labels(edges: Sequence[float]) -> list[str]:
    shown = [show_exactly(edge) for edge in edges]
    between = [say(Text("{lower} to {upper}"), lower=low, upper=high) for low, high in pairwise(shown)]
    return [say(Text("under {value}"), value=shown[0]), *between, say(Text("{value} or more"), value=shown[-1])]


def diverging(edges: Sequence[float], centre: float, low: Sequence[str], high: Sequence[str]) -> ColourClasses:
    """The class around the centre is neutral, and colours darken at the same pace on both sides of it."""
    under, over = sum(edge <= centre for edge in edges), sum(edge >= centre for edge in edges)
    depth = max(under, over)
    middle = [] if centre in edges else [NEUTRAL]
    return ColourClasses(edges, [*blend(low, depth)[:under][::-1], *middle, *blend(high, depth)[:over]])


def edges_around(values: np.ndarray, centre: float, least: float = 0.0, most: float = math.inf) -> list[float]:
    """Ten round edges, even about the centre, that span nearly all the values; but `least` to `most` from it."""
    distances = np.abs(values[np.isfinite(values)] - centre)
    reach = (np.quantile(distances, 0.98) or distances.max()) if distances.size else 0.0
    reach = min(max(reach, least), most) or 1.0
    power = 10.0 ** math.floor(math.log10(reach / 5.5))
    step = next(size * power for size in (1, 2, 4, 10) if 5.5 * size * power >= reach)
    return [float(f"{centre + step * (index + 0.5):.10g}") for index in range(-5, 5)]


def sequential(values: np.ndarray, colours: Sequence[str], edges: Sequence[float] | None = None) -> ColourClasses:
    if edges is not None:
        return ColourClasses(edges, blend(colours, len(edges) + 1))
    finite = values[np.isfinite(values)]
    distinct = np.unique(finite) if finite.size else np.zeros(1)
    if np.ptp(distinct) <= _RELATIVE_ROUNDING * np.abs(distinct).max():
        return ColourClasses(
            [],
            blend(colours, 1),
            [show_exactly(distinct[0]) if finite.size else say(Text("finite", context="a value"))],
        )
    if len(distinct) <= 8 and (distinct == distinct.round()).all():
        return ColourClasses(distinct[1:].tolist(), blend(colours, len(distinct)), [show_exactly(v) for v in distinct])
    low, high = np.quantile(finite, [0.02, 0.98])
    if high - low <= _RELATIVE_ROUNDING * abs(high):
        low, high = distinct[0], distinct[-1]
    ticks = MaxNLocator(9, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    # Twelve digits undo the locator's rounding error.
    return sequential(values, colours, [float(f"{tick:.12g}") for tick in ticks[1:-1]])
