"""What calibrating did, and where it could not."""

from tableval.core.language import Text
from tableval.core.log import Caution, Step


class Calibrated(Step):
    method: str
    cases: int
    leave_out: int

    def wording(self) -> Text:
        if self.leave_out == 1:
            return Text("Calibrated {cases:cases} by the method {method!r}, each without its own year.")
        return Text(
            "Calibrated {cases:cases} by the method {method!r}, each without the {leave_out:years} centred on it."
        )


class TooFewYearsToFit(Caution):
    cases: int
    fewest: int
    text = Text(
        "There is no calibrated forecast for {cases:cases}, because fewer than {fewest} other years have both a "
        "forecast and an observation at that place and time of year. Give a longer hindcast."
    )


class NoSpreadToScale(Caution):
    cases: int
    text = Text(
        "There is no calibrated forecast for {cases:cases}, because the members never vary in the other years, so "
        "they have no spread to scale. The method 'regression' gives the climatology there."
    )


class TooDryToCalibrate(Step):
    cases: int
    text = Text(
        "The calibrated forecast has no tercile probabilities for {cases:cases}, where the other years are too dry for "
        "terciles (ties leave a category empty)."
    )


class TercilesOfOtherYears(Caution):
    text = Text(
        "The observed categories in 'terc_cat' lean to one side of the terciles of the hindcast's years, for which the "
        "calibrated probabilities are made. Tercile scores count that against the forecast. Make the categories from "
        "the hindcast's years, with years= in align."
    )


class EventCalibrated(Step):
    percentile: float
    text = Text(
        "Made the event's probability from the calibrated forecast, at percentile {percentile:g} of the observations "
        "in each fit."
    )
