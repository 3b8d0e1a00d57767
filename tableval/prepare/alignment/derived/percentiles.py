"""The event of a value beyond a percentile of its own side's climate, and its probability."""

import numpy as np

from tableval.core.language import Text
from tableval.core.log import Step
from tableval.model.categories import is_beyond, side_of
from tableval.prepare.climatology import block_thresholds


class EventDefined(Step):
    percentile: float

    def wording(self) -> Text:
        if side_of(self.percentile) < 0:
            return Text("The event is a value below percentile {percentile:g} of each side's own reference years.")
        return Text("The event is a value above percentile {percentile:g} of each side's own reference years.")


class NoEventProbability(Step):
    column: str  # what a trigger can use
    alarm: str

    def wording(self) -> Text:
        if self.column == "probability":
            return Text("Kept the forecast's own 'probability', which triggers use. Check that it is for this event.")
        if self.column == "pred":
            return Text(
                "The forecast has no ensemble record to give the event a probability. Trigger on its amounts, with "
                "f='pred' and alarm={alarm!r}."
            )
        return Text("The forecast's own probabilities are for terciles, not for the event. Trigger on f={column!r}.")


def share_beyond(members: np.ndarray, reference: np.ndarray, noise: float, percentile: float) -> np.ndarray:
    """Both are years by members by places. For one member, such as an observation, the share is 0 or 1."""
    limit = block_thresholds(reference, noise, percentile).lower
    size = (~np.isnan(members)).sum(axis=1)
    beyond = is_beyond(members, limit, side_of(percentile)).sum(axis=1)
    return beyond / np.where((size > 0) & ~np.isnan(limit), size, np.nan)
