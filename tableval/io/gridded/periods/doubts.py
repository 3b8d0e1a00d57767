"""What a dataset's times leave open."""

from tableval.core.language import Text
from tableval.core.log import Caution


class TimeTakenAsStart(Caution):
    source: str
    time: str
    lead: str
    text = Text(
        "{source}: {time:value} was taken as the start of each forecast, with {lead:value} counted from it. Rename it "
        "to 'init' to confirm, or to 'target' if it is the period that is forecast."
    )


class LeadTakenAsMonths(Caution):
    source: str
    lead: str
    text = Text(
        "{source}: {lead:value} was taken to count months, with 0 for the starting month. If 1 is the starting month, "
        "rename it to 'forecastMonth'; if it counts days, rename it to 'lead_days'."
    )


class StartWithoutTarget(Caution):
    source: str
    start: str
    column: str
    text = Text(
        "{source} says when each forecast starts ({start:value}), but not what period it is for. The column "
        "{column:value} is that of the start. Add the target with assign={{'season': ...}}, and correct the year if "
        "the season begins in the next one."
    )


class LaggedStarts(Caution):
    source: str
    start: str
    text = Text(
        "{source}: {start:value} has starts after the first of a month. They were counted from the first of the next "
        "month, as the Copernicus store does. To settle it, give the nominal starts as 'indexing_time'."
    )


class BoundsTakenAsStamps(Caution):
    source: str
    time: str
    text = Text(
        "{source}: the bounds of {time:value} look like the dates of each season's first and last month, as CDO writes "
        "them, so the last month was counted in. If it is not part of the season, end the bounds a day earlier."
    )


class StampsMayEndMonths(Caution):
    source: str
    time: str
    text = Text(
        "{source}: {time:value} runs from a 1 February to a 1 January and has no bounds. Some models date a monthly "
        "mean by its end, and then each value was read a month late. If so, keep the bounds in the file, or move the "
        "times a month back."
    )
