"""The bundled countries: their shapes and their names."""

import re
import unicodedata
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

import polars as pl

from tableval.core.errors import TablevalError, did_you_mean, show_list
from tableval.core.language import Language

GREATER_HORN = (
    "Burundi", "Djibouti", "Eritrea", "Ethiopia", "Kenya", "Rwanda",
    "Somalia", "South Sudan", "Sudan", "Tanzania", "Uganda",
)  # fmt: skip


@cache
def _country_table() -> pl.DataFrame:
    return pl.read_parquet(files("tableval.datasets").joinpath("countries.parquet").read_bytes())


@cache
def countries() -> Mapping[str, Any]:
    """Each country's shapely geometry, by name."""
    import shapely

    table = _country_table()
    return dict(zip(table["name"], shapely.from_wkb(table["wkb"].to_list()), strict=True))


def _plain(name: str) -> str:
    """A name without its case, accents, spaces and punctuation."""
    words = re.sub(r"^the\s+", "", unicodedata.normalize("NFKD", name.strip()).casefold().replace("&", "and"))
    return re.sub(r"[^a-z0-9]", "", re.sub(r"^st\b", "saint", words))


@cache
def _spellings() -> dict[str, set[str]]:
    meanings: dict[str, set[str]] = {}
    for row in _country_table().drop("wkb").iter_rows(named=True):
        for spelling in filter(None, (row["name"], row["alpha2"], row["alpha3"], *row["other_names"])):
            meanings.setdefault(_plain(spelling), set()).add(row["name"])
    return meanings


def local_country_name(name: str, language: Language) -> str:
    """A bundled country's name in this language. Any other name stays as it is."""
    if language.locale is None:
        return name
    codes = _country_table().filter(name=name)["alpha2"]
    return language.territory(codes[0], name) if len(codes) else name


def is_greater_horn(name: str) -> bool:
    return _plain(name) in ("gha", "greaterhorn", "greaterhornofafrica")


def country_name(name: str) -> str:
    """The name that add_country gives to the country that the user means."""
    meanings = sorted(_spellings().get(_plain(name), ()))
    if len(meanings) > 1:
        raise TablevalError(f"The country {name!r} could be any of {show_list(meanings)}. Give one of these names.")
    if not meanings:
        raise TablevalError(
            f"The country {name!r} is not known.{did_you_mean(name, _country_table()['name'])} Give an English name, "
            "an ISO code or 'GHA' for the Greater Horn of Africa, or use add_region() with your own boundaries."
        )
    return meanings[0]
