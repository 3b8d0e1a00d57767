"""Starts, targets and leads go by too many names to list, so they are known by the words in a name."""

import re

from tableval.schema.names import MONTH_FROM_ONE, fold

_START = re.compile(
    r"(forecast|fcst|fc|model|hindcast|nominal|year|month|date|time|of)*"
    r"(init(ial(i[sz](ation|ed))?|condition)?|issu(e|ed|ance)|start|ref(erence)?(?=time|date)|indexing"
    r"|(base|run|analysis|release|s|h)(?=time|date)|emission|emision|pub(lished|lication)?|ic$)"
    r"(date|time|year|yr|month|mon|day|at|on|of|the|forecast|hours|\d)*"
)
_TARGET = re.compile(r"(forecast|fcst)?(target|valid(ity)?|verif(ying|ication)?)(date|time|year|month|season|period)*")
_LEAD = re.compile(
    r"(forecast|fcst|fc)?(leads?(time)?|horizon|echeance|steps?)(in)?((month|mon|week|day|hour)s?)?"
    r"|(months?|weeks?|days?)ahead"
    r"|predictiontimedelta|forecastperiod|(forecast|fcst|f)hours?|timesinceforecastreferencetime"
)


def names_start(text: str) -> bool:
    """
    >>> [names_start(text) for text in ("reftime", "Month Forecast Issued", "init_date", "time", "run")]
    [True, True, True, False, False]
    """
    return bool(_START.fullmatch(_words(text)))


def names_target(text: str) -> bool:
    return bool(_TARGET.fullmatch(_words(text)))


def names_lead(text: str) -> bool:
    return counts_from_one(text) or bool(_LEAD.fullmatch(_words(text)))


def counts_from_one(lead: str) -> bool:
    """Whether 1 is the starting month, as in the Copernicus store."""
    return lead.casefold() in MONTH_FROM_ONE


def follows_time(lead: str) -> bool:
    """Whether the lead has its name from a convention in which `time` is the start: ECMWF's or WeatherBench's."""
    return counts_from_one(lead) or lead.casefold() in ("step", "prediction_timedelta")


def unit_in_name(lead: str) -> str:
    return match[0] + "s" if (match := re.search("month|week|day|hour", lead.casefold())) else ""


def _words(text: str) -> str:
    return fold(re.sub(r"\(.*\)", "", text[:80]))
