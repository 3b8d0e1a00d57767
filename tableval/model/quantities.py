"""What a variable's values are, by what its file says of them, and the values that such a quantity cannot have."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tableval.core.language import Text
from tableval.core.log import warn
from tableval.model.cube import SURVEY_VALUES, Reader, ValueKind, Variable, batches
from tableval.model.units import Units, read_units

# These are searched for in a variable's names, written as words in lower case.
_ANOMALY = re.compile(
    r"anom(?!aly (corrected|initiali|correlation))|departure|\b(difference|diff|depression)\b|change over time"
    r"|deviation from|temperature range|diurnal range|\b(ssta|t2m?a|2ta|tasa|dtr)\b"
)
_SPREAD = re.compile(r"\b(spread|std|stdev|stddev|standard (deviation|error)|uncertainty)\b")
_PROBABILITY = re.compile(r"probabil|\b(probs?|proba|chance)\b")
_RAIN = re.compile(r"precip(?!itable)|\brain|lluvia|chuva|pluie|\b(pr|prcp|prec|prate|tp|tprate|rr|rfe|pcp|ppt)\b")
_NOT_ONLY_RAIN = re.compile(r"evap|minus|deficit|balance|change|trend|bias|error|index")
_NO_UNITS = ("", "1", "%", "percent", "percentage", "fraction", "0-1", "(0 - 1)", "probability", "unitless", "none")
# ECMWF's types of data, which cfgrib passes on to NetCDF.
KINDS_OF_GRIB_DATA: dict[str, ValueKind] = {
    "es": "spread", "fcstdev": "spread", "taes": "spread", "cs": "spread", "ep": "probability", "fp": "probability",
}  # fmt: skip

DIFFERENCES = ("anomaly", "spread")
_COLDEST_KELVIN = 100
_TOO_COLD = Text(
    "{variable:value} says that it is in K, but its values are far too low for that. They were taken as anomalies, "
    "which a change of units does not shift. Correct the units in the file, as to 'K anomaly' or 'degC'."
)
# A file has a few codes. More different values than this are measurements, and of something else than they say.
_MOST_CODES = 5
# In °C, hPa and mm: the greatest value that is impossible, and the least that shows the others to be possible.
_LIMITS = {"temperature": (-272.6, -170.0), "pressure": (0.0, 1.0), "water": (-0.99, -0.99)}
_IMPOSSIBLE = Text(
    "{source}: {variable:value} holds {code:.6g} {units}, which is impossible and was read as missing. Declare it as "
    "the missing value, or leave such values empty, to confirm."
)


def value_kind(name: str, attributes: Mapping[str, Any] | None = None) -> ValueKind:
    """By the attributes of CF (3.1.2 and appendices C and E) and of cfgrib, and failing those by the names.

    >>> value_kind("t2m"), value_kind("t2m_anom"), value_kind("tas", {"cell_methods": "member: standard_deviation"})
    ('amount', 'anomaly', 'spread')
    """
    attributes = attributes or {}
    units = str(attributes.get("units", "")).strip()
    metadata = str(attributes.get("units_metadata", ""))
    words = _words(name, attributes)
    if kind := KINDS_OF_GRIB_DATA.get(str(attributes.get("GRIB_dataType"))):
        return kind
    if _PROBABILITY.search(words) and units.casefold() in _NO_UNITS:
        return "probability"
    if "on_scale" in metadata:
        return "amount"
    methods = str(attributes.get("cell_methods", ""))
    if re.search(r":\s*(standard_deviation|variance)\b", methods) or _SPREAD.search(words):
        return "spread"
    is_stated = "difference" in metadata or re.search(r":\s*range\b", methods)
    has_its_units = (found := read_units(units)) and found.is_difference
    return "anomaly" if is_stated or has_its_units or _ANOMALY.search(words) else "amount"


def _words(name: str, attributes: Mapping[str, Any]) -> str:
    names = [name, *(str(attributes.get(key, "")) for key in ("standard_name", "long_name", "GRIB_name", "statistic"))]
    return " ; ".join(re.sub(r"[\W_]+", " ", text.casefold()) for text in names)


def units_in_full(variable: Variable) -> str:
    """Its units, with what a table must keep of its kind for them to be converted."""
    units = read_units(variable.units)
    is_unsaid = units and units.quantity == "temperature" and not units.is_difference
    return f"{variable.units} anomaly" if is_unsaid and variable.kind in DIFFERENCES else variable.units or ""


def checked_for_shift(units: Units, sample: np.ndarray, name: str) -> Units:
    """As differences, if these values cannot be temperatures in the kelvin that they are said to be in."""
    if units.is_difference or units != read_units("K"):
        return units
    # Values that are all above zero may be in °C, which only a look at the other side of a pair can show.
    if not (sample < 0).any() or (sample > _COLDEST_KELVIN).any():
        return units
    warn(_TOO_COLD, variable=name)
    return replace(units, is_difference=True)


def without_impossible(variable: Variable, shape: tuple[int, int], source: str) -> Variable:
    """With NaN for a value such as 0 K or -1 mm of rain, which stands for a gap. `shape` is its layers and places."""
    units = read_units(variable.units)
    if variable.kind != "amount" or variable.labels is not None or units is None or units.quantity not in _LIMITS:
        return variable
    impossible, least_usual = ((limit - units.offset) / units.scale for limit in _LIMITS[units.quantity])
    if units.quantity == "water":
        words = _words(variable.name, variable.attributes)
        if not _RAIN.search(words) or _NOT_ONLY_RAIN.search(words):
            return variable
    read = _Possible(variable.read, shape, impossible, least_usual, source, variable.name, units.text)
    return replace(variable, read=read)


@dataclass(frozen=True, eq=False)
class _Possible:
    """A reader. It decides on the whole variable, so that every tile is read alike."""

    read: Reader
    shape: tuple[int, int]
    impossible: float  # this and anything less
    least_usual: float
    source: str
    name: str
    units: str

    def __call__(self, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
        values = self.read(layers, places)
        if not np.fmin.reduce(values, None, initial=np.inf) <= self.impossible or not self._codes:
            return values
        for code in self._codes:
            warn(_IMPOSSIBLE, source=self.source, variable=self.name, code=code, units=self.units)
        return np.where(values <= self.impossible, np.nan, values)

    @cached_property
    def _codes(self) -> list[float]:
        """There are none if the values may be anomalies that do not say so, or in other units than they say."""
        every_layer, every_place = (np.arange(size) for size in self.shape)
        codes: set[float] = set()
        has_usual = False
        for layers in batches(every_layer, len(every_place), SURVEY_VALUES):
            values = self.read(layers, every_place)
            low = values[values <= self.least_usual]
            codes.update(np.unique(low)[: _MOST_CODES + 1].tolist())
            if len(codes) > _MOST_CODES or (low > self.impossible).any():
                return []
            has_usual = has_usual or bool((values > self.least_usual).any())
        # With no room between the impossible and the usual, only their round numbers tell codes from a few anomalies.
        is_round = all(abs(code - round(code, 2)) <= 1e-6 * abs(code) for code in codes)
        return sorted(codes) if has_usual and (is_round or self.impossible < self.least_usual) else []
