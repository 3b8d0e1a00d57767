"""How maps and heatmaps colour their values: the classes of a key, and the scale that suits a score or an amount."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl
from matplotlib.ticker import MaxNLocator

from tableval.core.errors import TablevalError
from tableval.core.language import Language, Text, say
from tableval.engine.declaration import ResultColumn
from tableval.model.columns import TERCILES, role_of
from tableval.model.probabilities import event_total
from tableval.plots.labels import sentences
from tableval.plots.style import SHADES, Palette, blend, given_colours, shades

NEUTRAL = "#ecece6"
UNDEFINED = "#b4b4b4"  # and hatched, so that it needs no colour vision
BLANK = "#ffffff"
NO_SKILL = "#c2c2c2"
DRY = "#fbfaf7"
# The colours that also have a pattern, with the pattern's own colour.
HATCHES = {UNDEFINED: ("/////", "#666666"), NO_SKILL: ("\\" * 3, "#e9e9e9"), DRY: ("...", "#a8a8a8")}
_INFINITE = ("#000000", "#ff3df0")
_RELATIVE_ROUNDING = 1e-9

_BLUES, _REDS = SHADES["temperature"]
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


def checked_breaks(breaks: Sequence[float] | None) -> list[float] | None:
    if breaks is None:
        return None
    try:
        edges = [] if isinstance(breaks, str) else [float(edge) for edge in breaks]
    except (TypeError, ValueError):
        edges = []
    if not 1 <= len(edges) <= 20 or not all(a < b for a, b in pairwise([-math.inf, *edges, math.inf])):
        raise TablevalError(
            f"breaks= takes 1 to 20 rising, finite numbers, such as [-0.1, 0, 0.1], but got {breaks!r}.",
            arguments=["breaks"],
        )
    return edges


def show_exactly(value: float) -> str:
    return Language().digits(f"{value + 0.0:.10g}").replace("-", "−")


def class_labels(edges: Sequence[float]) -> list[str]:
    shown = [show_exactly(edge) for edge in edges]
    between = [say(Text("{lower} to {upper}"), lower=low, upper=high) for low, high in pairwise(shown)]
    return [say(Text("under {value}"), value=shown[0]), *between, say(Text("{value} or more"), value=shown[-1])]


def diverging(edges: Sequence[float], centre: float, low: Sequence[str], high: Sequence[str]) -> ColourClasses:
    """The class around the centre is neutral, and colours darken at the same pace on both sides of it."""
    under = sum(edge <= centre for edge in edges)
    over = sum(edge >= centre for edge in edges)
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
        label = show_exactly(distinct[0]) if finite.size else say(Text("finite", context="a value"))
        return ColourClasses([], blend(colours, 1), [label])
    if len(distinct) <= 8 and (distinct == distinct.round()).all():
        return ColourClasses(distinct[1:].tolist(), blend(colours, len(distinct)), [show_exactly(v) for v in distinct])
    low, high = np.quantile(finite, [0.02, 0.98])
    if high - low <= _RELATIVE_ROUNDING * abs(high):
        low, high = distinct[0], distinct[-1]
    ticks = MaxNLocator(9, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    # Twelve digits undo the locator's rounding error.
    return sequential(values, colours, [float(f"{tick:.12g}") for tick in ticks[1:-1]])


_PROBABILITY_EDGES = (10, 20, 30, 40, 50, 60, 70)
_AGAINST_BASELINE = Text("Blue is better than the baseline, red is worse.")
_AGAINST_NO_SKILL = Text("Blue is better than no skill ({none}), red is worse.")
_P_VALUE_EDGES = (0.01, 0.05, 0.1, 0.2, 0.5)


@dataclass(frozen=True)
class Scale:
    """How a quantity is coloured. Its classes reach `least` to `most` from the centre, as the values need."""

    low: Sequence[str] = ()
    high: Sequence[str] = AMOUNT
    centre: float | None = None
    least: float = 0.0
    most: float = math.inf
    edges: Sequence[float] | None = None
    note: str = ""

    def classes(self, values: np.ndarray, breaks: Sequence[float] | None) -> ColourClasses:
        edges = breaks or self.edges
        if self.centre is None:
            return sequential(values, self.high, edges)
        edges = edges or edges_around(values, self.centre, self.least, self.most)
        return diverging(edges, self.centre, self.low, self.high)


def score_scale(score: ResultColumn | None, compared: bool, palette: Palette | None) -> Scale | None:
    """None for a result that says nothing of how good the forecasts are."""
    sides = shades(palette) if palette else (UNDER, OVER)
    if score is None or not score.telling:
        return Scale(UNDER, OVER, 0.0) if compared else None
    if score.direction == "target":
        return _target_scale(score, compared, *sides)
    if score.no_skill is None and not compared:
        note = Text("Higher is better.") if score.direction == "higher" else Text("Lower is better.")
        return Scale(high=tuple(given_colours(palette)) or AMOUNT, note=say(note))

    # The distance from no skill to perfect. Capping the scale there keeps a few dreadful places from flattening it.
    span = abs(score.perfect - score.no_skill) if score.no_skill is not None else math.inf
    least, most = (0.2 * span, span) if 0 < span < math.inf else (0.0, math.inf)
    if given_colours(palette):
        note = Text("Higher is better.") if score.direction == "higher" else Text("Lower is better.")
    else:
        sides = (_REDS, _BLUES) if score.direction == "higher" else (_BLUES, _REDS)
        note = _AGAINST_BASELINE if compared else _AGAINST_NO_SKILL
    if compared or score.no_skill is None:
        return Scale(*sides, 0.0, least / 10, most, note=say(note))
    return Scale(*sides, score.no_skill, least, most, note=say(note, none=show_exactly(round(score.no_skill, 4))))


def _target_scale(score: ResultColumn, compared: bool, low: Sequence[str], high: Sequence[str]) -> Scale:
    """For a score whose ideal lies in the middle of its range."""
    if compared:
        return Scale(low, high, 0.0, note=say(Text("Either sign may be the better one.")))
    ideal = say(Text("The ideal is {best:g}."), best=score.perfect)
    if score.no_skill is None:
        return Scale(low, high, score.perfect, most=score.perfect - score.range[0], note=ideal)
    no_skill = say(Text("No skill is {none}."), none=show_exactly(score.no_skill))
    return Scale(low, high, score.no_skill, note=sentences(no_skill, ideal))


def amount_scale(name: str, values: pl.Series, palette: Palette | None) -> Scale:
    low, high = shades(palette or "rainfall")
    colours = tuple(given_colours(palette))
    if name == "p_value":
        return Scale(high=colours or AMOUNT[::-1], edges=_P_VALUE_EDGES)
    role = role_of(name)
    found = values.drop_nulls().to_numpy()
    if role in TERCILES and found.size and 0 <= found.min() <= found.max() <= 100:
        total = event_total(found.max())
        sides = {"below": (high, low), "normal": (OVER, UNDER), "above": (low, high)}[role]
        edges = tuple(edge * total / 100 for edge in _PROBABILITY_EDGES)
        return Scale(*sides, total / 3, edges=edges, note=say(Text("Climatology gives each tercile one third.")))
    finite = found[np.isfinite(found)]
    if finite.size and finite.min() < 0 < finite.max():
        return Scale(low, high, 0.0) if palette else Scale(UNDER, OVER, 0.0)
    if colours:
        return Scale(high=colours)
    if palette and finite.size and finite.min() < 0:
        return Scale(high=(*low[::-1], NEUTRAL))
    return Scale(high=(NEUTRAL, *high)) if palette else Scale()
