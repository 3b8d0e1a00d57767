"""The library's messages name arguments and functions as Python spells them. Here they become flags."""

import re
from collections.abc import Collection

from tableval.cli.flags import FLAGS, spelling

_TEXT = r"""'[^'\n]*'|"[^"\n]*\""""
_VALUE = rf"{_TEXT}|range\(\d+, \d+\)|\[[^\]\n]*\]|\([^)\n]*\)|\{{[^}}\n]*\}}|-?\d+(?:\.\d+)?|\.\.\.|[A-Z]\w+"
# Quoted text comes first, so that what the user wrote stays as it is.
_ARGUMENT = re.compile(rf"(?<![\w=])(?:{_TEXT})|(?<![\w/\\.-])(?P<name>[a-z_]+)=(?P<value>{_VALUE}|(?![\w=]))")
# Rows are shown as `year=2001, days='1-7'`, so with a value these may be columns.
_ALSO_COLUMNS = ("year", "days", "level", "x", "y", "name", "title", "style")
# Every command works in tiles where it can, so advice to make a job is of no use.
_OF_JOBS = re.compile(r"[A-Z][^.\n]*\blazy=True[^.\n]*\.")
_IN_TILES = "Read a part with --bbox or --variables, and write .parquet or .csv, which need less memory than .nc."
_FLAGS_OF_METHODS = {
    **dict.fromkeys(("area", "bilinear", "nearest"), "regrid"),
    **dict.fromkeys(("regression", "variance", "bias", "ranks"), "calibrate"),
}
_FUNCTIONS = {
    "align": "--obs FILE",
    "combine": "--obs FILE",
    "add_tercile_cat": "--obs FILE",
    "tfc_from_efc": "--obs FILE",
    "regrid": "--obs FILE",
    "to_seasons": "--seasons",
    "add_country": "--regions country",
    "add_region": "--regions FILE",
    "area_mean": "--regions FILE --area-mean",
    "calibrate": "--calibrate",
    "bootstrap": "--interval",
    "evaluate": "tableval score",
    "compare": "tableval compare",
    "list_scores": "tableval list",
    "signal_test": "tableval table signal_test",
    "read_table": "tableval convert",
}


def in_flags(message: str, flags: Collection[str], named: Collection[str] = ()) -> str:
    """`flags` are those of the command, and `named` the arguments that the message is known to speak of.

    >>> in_flags("At year=2001, pass how='mean' or fair=True, or leave name= out.", ["how", "fair", "region_name"])
    'At year=2001, pass --how mean or --fair, or leave --region-name out.'
    """

    def respell(found: re.Match[str]) -> str:
        name, value = found["name"], found["value"]
        if name is None or (value and name in _ALSO_COLUMNS and _is_in_a_row(found, named)):
            return found[0]
        flag = _flag_of(name, value)
        return _with_value(flag, value) if flag in flags else found[0]

    text = _ARGUMENT.sub(respell, _OF_JOBS.sub(_IN_TILES, message))
    functions = [f"{name}() is {words}" for name, words in _FUNCTIONS.items() if re.search(rf"\b{name}\(", text)]
    return f"{text}\n(On the command line, {', '.join(functions)}.)" if functions else text


def _is_in_a_row(found: re.Match[str], named: Collection[str]) -> bool:
    before, after = found.string[: found.start()], found.string[found.end() :]
    has_neighbours = re.search(r"=[^=]{0,60},\s?$", before) or re.match(r",\s?\w+=", after)
    is_advice = re.search(r"(?i)\b(give|pass|say|use|add|with|or) $", before)
    return bool(has_neighbours) or not (is_advice or found["name"] in named)


def _flag_of(argument: str, value: str) -> str:
    if argument == "method":
        return _FLAGS_OF_METHODS.get(value.strip("'\""), argument)
    return {"name": "region_name", "observed": "obs"}.get(argument, argument)


def _with_value(name: str, value: str) -> str:
    flag = FLAGS[name]
    if not value or flag.parse is None:
        return spelling(name)
    if value in ("True", "False"):
        words = {"True": "yes", "False": "no" if "yes" in flag.metavar else "none"}
        return f"{spelling(name)} {words[value]}"
    if years := re.fullmatch(r"range\((\d+), (\d+)\)", value):
        return f"{spelling(name)} {years[1]}-{int(years[2]) - 1}"
    if value[0] in "[({":
        value = value[1:-1].replace(", ", ",").replace(": ", "=") or "none"
    value = re.sub(_TEXT, lambda text: text[0][1:-1], value)
    needs_quotes = re.search(r"[^\w.,=/%-]", value) or not re.search(r"\w|\.\.\.", value)
    return f'{spelling(name)} "{value}"' if needs_quotes else f"{spelling(name)} {value}"
