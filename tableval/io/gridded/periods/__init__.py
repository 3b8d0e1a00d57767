"""The target period of a dataset's values, from its times, their bounds, or its starts and leads."""

from tableval.io.gridded.periods.moments import stated_calendar
from tableval.io.gridded.periods.reader import PeriodReader

__all__ = ["PeriodReader", "stated_calendar"]
