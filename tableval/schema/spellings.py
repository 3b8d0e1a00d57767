"""The names that people give to columns and months."""

import re
import unicodedata
from collections.abc import Sequence

from tableval.schema.columns import KEY_ROLES, TERCILES, role_of
from tableval.schema.periods import MONTH_NAMES, month_number, season_label, season_months

# Beside the names that the engine knows. The first that a table has takes the role.
_OTHER_NAMES = {
    "station": (
        "stationid", "stnid", "wmoid", "stationcode", "stations", "stn", "id", "stationname", "estacion", "estacao",
    ),
    "lon": ("long", "lng", "longitud"),
    "lat": ("latitud",),
    "year": ("yr", "yyyy", "years", "annee", "ano"),
    "month": ("mon", "months", "mois", "mes"),
    "day": ("day", "dd", "jour", "dia"),
    "date": ("dates", "fecha"),
    "season": ("saison",),
    "lead_time": ("leadtime", "lead"),
    "below": ("belownormal",),
    "normal": ("nearnormal",),
    "above": ("abovenormal",),
}  # fmt: skip
_ALL_OTHER_NAMES = {name: role for role, names in _OTHER_NAMES.items() for name in names}
# French, Spanish and Portuguese, without accents.
_OTHER_MONTHS = (
    "janvier enero janeiro", "fevrier febrero fevereiro", "mars marzo marco", "avril abril", "mai mayo maio",
    "juin junio junho", "juillet julio julho", "aout agosto", "septembre septiembre setembro",
    "octobre octubre outubro", "novembre noviembre novembro", "decembre diciembre dezembro",
)  # fmt: skip
_UNIT = re.compile(r"\s*[(\[]\s*(%|°.?|deg[\w .]*|dd)\s*[)\]]$|\s*%$", re.IGNORECASE)


def fold(text: str) -> str:
    """Only the letters and digits, in lower case and without accents."""
    return "".join(letter for letter in unicodedata.normalize("NFKD", text.casefold()) if letter.isalnum())


def key_of(name: str) -> str | None:
    """The dimension, member or tercile that a column's name suggests."""
    bare = _UNIT.sub("", name)
    role = role_of(bare)
    if role is None and re.fullmatch(r"[\w .-]+", bare):
        role = _ALL_OTHER_NAMES.get(fold(bare))
    return role if role in (*KEY_ROLES, *TERCILES, "day") else None


def canonical_names(names: Sequence[str]) -> list[str]:
    """The names with one column in each role renamed to it. Values keep their own."""
    renamed = list(names)
    for role in dict.fromkeys(filter(None, map(key_of, names))):
        if role not in names:
            claims = sorted((_rank(name, role), index) for index, name in enumerate(names) if key_of(name) == role)
            if len(claims) == 1 or claims[0][0] < claims[1][0]:
                renamed[claims[0][1]] = role
    # Alone, "mm" is more likely rain.
    folded = [name.casefold() for name in names]
    if "mm" in folded and "month" not in renamed and {"yyyy", "dd"} <= set(folded):
        renamed[folded.index("mm")] = "month"
    # "Day" without a year may be a lead time, and "Normal" alone is the long-term mean.
    unsure = set() if "year" in renamed else {"day"}
    if not set(TERCILES) <= set(renamed):
        unsure |= set(TERCILES)
    return [old if new in unsure else new for old, new in zip(names, renamed, strict=True)]


def _rank(name: str, role: str) -> int:
    bare = _UNIT.sub("", name)
    if role_of(bare):
        return -2 if len(bare) > 1 else -1
    return _OTHER_NAMES[role].index(fold(bare))


def read_month(text: str) -> int | None:
    """The month of a name, or of its first three or more letters."""
    word = fold(text)
    if len(word) < 3:
        return None
    others = [month for month, names in enumerate(_OTHER_MONTHS, 1) if f" {word}" in f" {names}"]
    return month_number(word) or (others[0] if len(others) == 1 else None)


def read_season(text: str) -> str | None:
    """A season as initials, or a single month as its first three letters."""
    text = unicodedata.normalize("NFKC", text).strip(". ")
    words = [word for word in re.split(r"[\s\-–—/,_.]+", text) if word.casefold() not in ("to", "a", "à")]
    months = [month for word in words if (month := read_month(word))]
    if len(months) == len(words):
        text = "-".join(MONTH_NAMES[month - 1] for month in months)
    elif all(len(word) == 1 for word in words):
        text = re.sub(r"\W", "", text) if len(text) > 3 else text
    return season_label(run) if (run := season_months(text)) else None
