"""What is said of bringing both sides to the same periods."""

from tableval.core.language import Text
from tableval.core.log import Caution, Step
from tableval.prepare.periods.adding import How

DATES_MATCHED = Text("Matched each forecast with the observation of the same date.")


class AddedUp(Step):
    side: Text
    how: How
    seasons: list[str]  # none where shorter steps became months
    step: str

    def wording(self) -> Text:
        if not self.seasons and self.step != "day":
            if self.how == "sum":
                return Text("Summed the {side} over each month, leaving no value where a part of it is missing.")
            return Text("Averaged the {side} over each month, leaving no value where a part of it is missing.")
        if not self.seasons:
            if self.how == "sum":
                return Text("Summed the daily {side} over each month, leaving no value where a day is missing.")
            return Text("Averaged the daily {side} over each month, leaving no value where a day is missing.")
        if self.how == "sum":
            return Text("Summed the monthly {side} over {seasons:periods}, leaving no value where a month is missing.")
        return Text("Averaged the monthly {side} over {seasons:periods}, leaving no value where a month is missing.")


class SetAside(Step):
    columns: list[str]
    daily: bool

    def wording(self) -> Text:
        if self.daily:
            return Text("Set aside the daily {columns:list}, which cannot be added up.")
        return Text("Set aside the monthly {columns:list}, which cannot be added up.")


class YearOfFirstMonth(Step):
    seasons: list[str]
    text = Text("The year of {seasons:periods} was taken as that of its first month.")


class StampsAsMonths(Step):
    side: Text
    column: str
    text = Text("Took each {column!r} of the {side} to stand for its whole month.")


class StampsApart(Caution):
    side: Text
    column: str
    text = Text(
        "Took each {column!r} of the {side} to stand for its whole month. If they are for days or seasons, give them "
        "by month instead."
    )


STAMP_AS_SEASON = Text(
    "The observations have one value a year, stamped {month:periods}, taken as that of "
    "{season:season}. If they are for "
    "that month alone, use observations of the whole season instead."
)


class PeriodAssumed(Caution):
    side: Text
    other: Text
    text = Text(
        "The {side} name no month or season, and were taken to be for that of the {other}. If that is right, give "
        "them a month or season column (read_table has assign=)."
    )


SEASON_AND_MONTH = Text(
    "The {side} have both a season and a month, and were taken to be for the whole of {seasons:periods}. Drop the "
    "column that is not their period."
)
DATES_SPACED_APART = Text(
    "The forecasts are {forecast:g} days apart and the observations {observed:g}, and equal dates were paired. "
    "If they are for periods of different lengths, add up the shorter ones first."
)
SEASONS_NOT_COVERED = Text(
    "The {side} do not cover all the months of {seasons:periods}, which the result therefore lacks."
)
