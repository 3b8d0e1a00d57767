"""How a mapped quantity is coloured: a score by what its declaration says is good, anything else by its values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from tableval.core.language import Text, say
from tableval.engine.declaration import ResultColumn
from tableval.plots.labels import sentences
from tableval.plots.maps import legends as keys
from tableval.plots.maps.legends import ColourClasses, show_exactly
from tableval.plots.style import Palette, shades
from tableval.schema.columns import TERCILES, role_of
from tableval.schema.probabilities import event_total

_PROBABILITY_EDGES = (10, 20, 30, 40, 50, 60, 70)
_P_VALUE_EDGES = (0.01, 0.05, 0.1, 0.2, 0.5)


@dataclass(frozen=True)
class Scale:
    """How a quantity is coloured. Its classes reach `least` to `most` from the centre, as the values need."""

    low: Sequence[str] = ()
    high: Sequence[str] = keys.AMOUNT
    centre: float | None = None
    least: float = 0.0
    most: float = math.inf
    edges: Sequence[float] | None = None
    note: str = ""

    def classes(self, values: np.ndarray, breaks: Sequence[float] | None) -> ColourClasses:
        edges = breaks or self.edges
        if self.centre is None:
            return keys.sequential(values, self.high, edges)
        edges = edges or keys.edges_around(values, self.centre, self.least, self.most)
        return keys.diverging(edges, self.centre, self.low, self.high)


def score_scale(score: ResultColumn | None, compared: bool, palette: Palette | None) -> Scale | None:
    if score is None or not score.telling:
        return Scale(keys.UNDER, keys.OVER, 0.0) if compared else None
    # The distance from no skill to perfect. Capping the scale there keeps a few dreadful places from flattening it.
    span = abs(score.perfect - score.no_skill) if score.no_skill is not None else math.inf
    least, most = (0.2 * span, span) if 0 < span < math.inf else (0.0, math.inf)
    if score.direction == "target":
        low, high = shades(palette) if palette else (keys.UNDER, keys.OVER)
        if compared:
            return Scale(low, high, 0.0, note=say(Text("Either sign may be the better one.")))
        note = say(Text("The ideal is {best:g}."), best=score.perfect)
        if score.no_skill is None:
            return Scale(low, high, score.perfect, most=score.perfect - score.range[0], note=note)
        return Scale(
            low,
            high,
            score.no_skill,
            note=sentences(say(Text("No skill is {none}."), none=show_exactly(score.no_skill)), note),
        )
    low, high = (keys.WORSE, keys.BETTER) if score.direction == "higher" else (keys.BETTER, keys.WORSE)
    if compared:
        return Scale(
            low, high, 0.0, least / 10, most, note=say(Text("Blue is better than the baseline, red is worse."))
        )
    if score.no_skill is None:
        return Scale(note=say(Text("Higher is better.") if score.direction == "higher" else Text("Lower is better.")))
    note = say(
        Text("Blue is better than no skill ({none}), red is worse."), none=show_exactly(round(score.no_skill, 4))
    )
    return Scale(low, high, score.no_skill, least, most, note=note)


def amount_scale(name: str, values: pl.Series, palette: Palette | None) -> Scale:
    low, high = shades(palette or "rainfall")
    if name == "p_value":
        return Scale(high=keys.AMOUNT[::-1], edges=_P_VALUE_EDGES)
    role, found = role_of(name), values.drop_nulls().to_numpy()
    if role in TERCILES and found.size and 0 <= found.min() <= found.max() <= 100:
        total = event_total(found.max())
        sides = {"below": (high, low), "normal": (keys.OVER, keys.UNDER), "above": (low, high)}[role]
        edges = tuple(edge * total / 100 for edge in _PROBABILITY_EDGES)
        return Scale(*sides, total / 3, edges=edges, note=say(Text("Climatology gives each tercile one third.")))
    finite = found[np.isfinite(found)]
    if finite.size and finite.min() < 0 < finite.max():
        return Scale(low, high, 0.0) if palette else Scale(keys.UNDER, keys.OVER, 0.0)
    if palette and finite.size and finite.min() < 0:
        return Scale(high=(*low[::-1], keys.NEUTRAL))
    return Scale(high=(keys.NEUTRAL, *high)) if palette else Scale()
