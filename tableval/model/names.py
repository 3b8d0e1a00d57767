"""The one list of the names that people give to columns and to the axes of arrays."""

import enum
import re
import unicodedata


class Scope(enum.IntEnum):
    """Where a name is enough to tell a role. Each also holds in the scopes below it."""

    ALWAYS = enum.auto()
    IF_BEST = enum.auto()  # in any table, unless another column has a better name for the role
    IN_FILES = enum.auto()  # to a reader, which can look at the values and renames the column
    AS_AXIS = enum.auto()  # as a coordinate of an array; in a table it could well be a value


_ALWAYS, _IF_BEST, _IN_FILES, _AS_AXIS = Scope

MONTH_FROM_ONE = ("forecastmonth", "fcmonth", "leadtime_month")

# Each role's names in lower case, the surest first.
NAMES: dict[str, dict[str, Scope]] = {
    "lon": {
        "lon": _ALWAYS, "longitude": _ALWAYS, "lons": _AS_AXIS, "long": _IN_FILES, "lng": _IF_BEST,
        "longitud": _IF_BEST, "nav_lon": _AS_AXIS, "x": _ALWAYS,
    },
    "lat": {
        "lat": _ALWAYS, "latitude": _ALWAYS, "lats": _AS_AXIS, "latitud": _IF_BEST, "nav_lat": _AS_AXIS, "y": _ALWAYS,
    },
    "station": {
        "station_id": _IF_BEST, "station": _ALWAYS, "stn_id": _IF_BEST, "wmo_id": _IF_BEST, "station_code": _IF_BEST,
        "stations": _IN_FILES, "stn": _IF_BEST, "site": _AS_AXIS, "id": _IN_FILES, "station_name": _IF_BEST,
        "estacion": _IF_BEST, "estacao": _IF_BEST, "gh_id": _IN_FILES, "eg_gh_id": _IN_FILES,
    },
    "year": {"year": _ALWAYS, "yr": _IF_BEST, "yyyy": _IF_BEST, "years": _IN_FILES, "annee": _IF_BEST, "ano": _IF_BEST},
    "month": {"month": _ALWAYS, "mon": _IF_BEST, "months": _IN_FILES, "mois": _IF_BEST, "mes": _IF_BEST},
    "day": dict.fromkeys(("day", "dd", "jour", "dia"), _IN_FILES),
    "date": {
        "target": _AS_AXIS, "verifying_time": _AS_AXIS, "valid_time": _AS_AXIS, "date": _ALWAYS, "dates": _IN_FILES,
        "fecha": _IF_BEST,
    },
    "time": {"time": _ALWAYS, "t": _AS_AXIS},
    "season": {"season": _ALWAYS, "saison": _IF_BEST},
    "lead_time": dict.fromkeys(MONTH_FROM_ONE, _AS_AXIS) | {
        "lead_time": _ALWAYS, "leadtime": _IF_BEST, "lead": _IF_BEST, "forecast_period": _AS_AXIS, "step": _AS_AXIS,
        "l": _AS_AXIS,
    },
    # The days of a forecast that a value is for, such as "15-21".
    "days": {"days": _IF_BEST},
    "member": {
        "member": _ALWAYS, "members": _AS_AXIS, "realization": _IF_BEST, "realisation": _IF_BEST,
        "ensemble_member": _IF_BEST, "number": _IF_BEST, "ensemble": _AS_AXIS, "ens": _AS_AXIS,
        "ensmem": _AS_AXIS, "m": _AS_AXIS,
    },
    **{role: {role: _ALWAYS} for role in ("country", "region", "system", "model", "nwp", "probability")},
    "below": {"below": _ALWAYS, "below_normal": _IF_BEST},
    "normal": {"normal": _ALWAYS, "near_normal": _IF_BEST},
    "above": {"above": _ALWAYS, "above_normal": _IF_BEST},
    "terc_cat": dict.fromkeys(("terc_cat", "tercile_cat", "tercile_category", "tc_cat", "tc_category"), _ALWAYS),
    "pred": dict.fromkeys(("pred", "prediction", "fc", "forecast"), _ALWAYS),
    **{role: {role: _ALWAYS} for role in ("pred_variance", "pred_dof")},
    "obs": dict.fromkeys(("obs", "observation", "observed"), _ALWAYS),
    "category": dict.fromkeys(("category", "categories", "tercile", "terciles", "cat", "c"), _AS_AXIS),
    "start": dict.fromkeys(
        ("indexing_time", "forecast_reference_time", "initial_time", "init_time", "init", "start_date", "s"), _AS_AXIS
    ),
    # The first and last day of each period, as IRI gives them.
    "first": {"ti": _AS_AXIS},
    "last": {"tf": _AS_AXIS},
}  # fmt: skip

# Whether an event happened, as people write it, folded.
ANSWERS = dict.fromkeys(("1", "yes", "y", "true", "x", "bad", "oui", "vrai", "si", "sim", "verdadero"), 1)
ANSWERS |= dict.fromkeys(("0", "no", "n", "false", "good", "normal", "notbad", "non", "faux", "nao", "falso"), 0)

# The words for terciles in English, French, Spanish and Portuguese, folded: plain ones, and those with other uses too.
_TERCILE_WORDS = {
    "below": (
        "below|bn|blw|bna|deficitaire|deficit|sous|endessous|audessous|bajo|debajo|pordebajo|abaixo",
        "b|lower|low|bottom|first|dry|drier|cold|colder|cool|cooler|inferieure?|inferior|sec|seco",
    ),
    "normal": (
        "nn|near|cerca|proche|perto|dentro|normale?|nrm|norm",
        "n|middle|mid|medium|second|average|avg|neutral|moyen(ne)?|medi[oa]",
    ),
    "above": (
        "above|an|abv|excedentaire|excedent|excess|audessus|sobre|encima|porencima|arriba|acima",
        "a|upper|high|top|third|wet|wetter|warm|warmer|hot|superieure?|superior|humide|humedo|h?umido|lluvioso",
    ),
}
_OF_NORMAL = "(than|to|a|al|de|del|da|do)?(the|la|lo)?(normale?|average|avg|moyenne|promedio|media)"
_PROBABILITY = (
    "p|pr|prob|proba|probs|probability|probabilite|probabilidad|probabilidade|chance|pct|percent|fc|fcst|forecast"
    "|tercile?|third|cat|category"
)
_TERCILE_PATTERNS = {
    role: re.compile(
        f"(?P<before>({_PROBABILITY}){{0,2}})(of|de)?((?P<plain>{plain})|{vague})"
        f"(?P<after>({_OF_NORMAL})?({_PROBABILITY}){{0,2}})"
    )
    for role, (plain, vague) in _TERCILE_WORDS.items()
}


def fold(text: str) -> str:
    """Only the letters and digits, in lower case and without accents."""
    return "".join(letter for letter in unicodedata.normalize("NFKD", text.casefold()) if letter.isalnum())


def tercile_in(text: str) -> tuple[str, bool] | None:
    """The tercile that a column's name or a label stands for, and whether it could hardly mean anything else.

    >>> tercile_in("P(above normal)"), tercile_in("probBN"), tercile_in("upper"), tercile_in("raw_below")
    (('above', True), ('below', True), ('above', False), None)
    """
    for role, pattern in _TERCILE_PATTERNS.items():
        if found := pattern.fullmatch(fold(text)):
            is_marked = bool(found["before"] or found["after"] or "%" in text)
            return role, is_marked or found["plain"] is not None
    return None
