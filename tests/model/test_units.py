import polars as pl
import pytest

from tableval.model.periods import resolve_periods
from tableval.model.units import conversion, read_units

FEBRUARY_2004 = pl.DataFrame({"year": [2004], "month": [2]})
SECONDS = 29 * 86_400
# What a value of 1 comes to, and its spellings.
IN_MM = {
    1: "mm|MM|millimeters|kg m-2|kg/m2|kg m**-2|kg/m^2|mm/month|mm month-1|mm/mon|mm per month|mm/season",
    10: "cm",
    25.4: "inches|in",
    1000: "m|meters|m of water equivalent",
    29: "mm/day|mm day-1|mm d-1|mm/d|mm day^-1|mm.day-1|mm per day|kg m-2 day-1|kg/m2/day|millimeters/day",
    29 * 24: "mm/hr|mm h-1",
    29_000: "m/day|m d**-1",
    SECONDS: "kg m-2 s-1|kg m**-2 s**-1|kg/m2/s|Kg/m^2/s|kg m⁻² s⁻¹|kg.m-2.s-1|mm/s|mm s-1|kg s-1 m-2|kg/(m2 s)",
    1000 * SECONDS: "m/s|m s-1|m s**-1|m of water equivalent s**-1",
}
IN_CELSIUS = {
    1: "C|degC|deg C|°C|ºC|℃|degrees_C|degree_Celsius|degrees Celsius|Celsius|Celsius_scale|degreesC",
    -272.15: "K|kelvin|degK|Kelvin_scale|degrees_K|degree_Kelvin",
    -155 / 9: "F|degF|°F|degree_Fahrenheit",
}


@pytest.mark.parametrize(("target", "table"), [("mm", IN_MM), ("degC", IN_CELSIUS)])
def test_spellings(target, table):
    expected = {text: value for value, texts in table.items() for text in texts.split("|")}
    assert [text for text in expected if not read_units(text)] == []
    found = {
        text: conversion(read_units(text), read_units(target), resolve_periods(FEBRUARY_2004).lengths())
        for text in expected
    }
    assert {text: factor.item() + offset for text, (factor, offset) in found.items()} == pytest.approx(expected)


@pytest.mark.parametrize("text", ["", "1", "%", "unitless", "mm/month (squared)", "K2", "m2 s-2", "W m-2", "K/day"])
def test_other_units_are_not_taken_for_these(text):
    assert read_units(text) is None
