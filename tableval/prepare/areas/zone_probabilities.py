"""Each zone's three probabilities, from its own columns or from the class that its code stands for."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list, show_row, show_value
from tableval.core.language import Text
from tableval.core.log import log_step
from tableval.schema.columns import TERCILES, Names, check_tercile_order, find_terciles, require_columns
from tableval.schema.names import fold
from tableval.schema.probabilities import SUM_TOLERANCE, TERCILE_LABELS, category_total, comparable_label

Classes: TypeAlias = Mapping[Any, Sequence[float] | None]

CLASSES_ARGUMENT = {
    "classes": "For an outlook by zones whose column `f` holds codes: the probabilities of below, normal and above "
    "that each code stands for, such as `{2: (35, 40, 25), 3: (25, 40, 35)}`. `None` marks a class without a forecast."
}
_EXAMPLE = "as in classes={2: (35, 40, 25), 3: (25, 40, 35)}, or --classes 2=35/40/25,3=25/40/35"
_AFFIX = re.compile(r"^(probability|prob|pct|p)(?=.)|(?<=.)(probability|prob|percent|pct)$")
_SHAPEFILE_NAME = 9  # what is left of a name of ten characters without its underscore


def read_probabilities(attributes: pl.DataFrame, f: Names, classes: Classes | None) -> tuple[np.ndarray, list[str]]:
    """A row of fractions for each zone, NaN where it has no forecast; and the columns that they came from."""
    named = require_columns(attributes.columns, f, "f")
    if classes is None:
        columns = _probability_columns(attributes, named)
        used = [name for names in columns for name in names]
        given = zip(*(_merged(attributes, names) for names in columns), strict=True)
        text = Text("Took each zone's probabilities of below, normal and above from {columns:list}.")
        rows = [_fractions(shares) for shares in given]
        if None in rows:
            raise TablevalError(
                f"A zone's probabilities {show_list(used)} must be three numbers that sum to 100 or to 1, but one has "
                f"{show_row(attributes.row(rows.index(None), named=True))}. Mend it, or leave all three empty."
            )
    else:
        meanings = _read_classes(classes)
        used = named or _code_columns(attributes, meanings)
        codes = _merged(attributes, used)
        if unknown := {_code(code): code for code in codes if _code(code) not in (None, *meanings)}:
            raise TablevalError(
                f"classes= lacks the code {show_list(unknown.values())}, which the zones have in {show_list(used)}. "
                f"It has {show_list(classes)}. Add the probabilities of each code, or None if it means no forecast.",
                arguments=["classes"],
            )
        text = Text("Took each zone's class from {columns:list}, and its probabilities from classes=.")
        rows = [meanings.get(_code(code), [np.nan] * 3) for code in codes]
    log_step(text, columns=used)
    return np.array(rows, float).reshape(-1, len(TERCILES)), used


def _code(value: Any) -> Any:
    return None if value is None else comparable_label(value)


def _merged(attributes: pl.DataFrame, names: Sequence[str]) -> list[Any]:
    """The files of a folder may each call the same column by another name, and then a row fills only its own."""
    merged = []
    for row in zip(*(attributes[name] for name in names), strict=True):
        filled = {name: value for name, value in zip(names, row, strict=True) if _code(value) is not None}
        if len({*map(_code, filled.values())}) > 1:
            raise TablevalError(
                f"A zone has both {show_row(filled)}, so its forecast is not clear. Name in f= either one column of "
                "codes, with classes=, or three columns of probabilities, without it.",
                arguments=["f", "classes"],
            )
        merged.append(next(iter(filled.values()), None))
    return merged


def _fractions(given: Sequence[Any]) -> list[float] | None:
    """None if they are no probabilities. Each zone has its own scale, as the files of a history may differ in it."""
    try:
        numbers = [np.nan if cell is None else float(str(cell).strip().rstrip("%").replace(",", ".")) for cell in given]
    except ValueError:
        return None
    if len(numbers) != len(TERCILES):
        return None
    if np.isnan(numbers).all() or (len(set(numbers)) == 1 and numbers[0] <= 0):
        return [np.nan] * 3
    total = category_total(sum(numbers))
    is_whole = abs(sum(numbers) / total - 1) <= SUM_TOLERANCE + 1e-6
    return [number / total for number in numbers] if is_whole and min(numbers) >= 0 else None


def _read_classes(classes: Classes) -> dict[Any, list[float]]:
    if not isinstance(classes, Mapping) or not classes:
        raise TablevalError(f"classes= takes codes and their probabilities, {_EXAMPLE}.", arguments=["classes"])
    meanings: dict[Any, list[float]] = {}
    for code, given in classes.items():
        is_listed = isinstance(given, list | tuple | np.ndarray | pl.Series)
        fractions = [np.nan] * 3 if given is None else _fractions(given) if is_listed else None
        if fractions is None:
            raise TablevalError(
                f"classes= gives the code {show_value(code)} {given!r}, but it takes the three probabilities of "
                f"below, normal and above, which sum to 100 or to 1, {_EXAMPLE}.",
                arguments=["classes"],
            )
        if _code(code) in meanings:
            raise TablevalError(f"classes= has the code {show_value(code)} twice. Keep one.", arguments=["classes"])
        meanings[_code(code)] = fractions
    return meanings


def _code_columns(attributes: pl.DataFrame, meanings: Mapping[Any, Any]) -> list[str]:
    """The only attribute, or those that hold nothing but the codes, as long as they leave no doubt."""
    codes = {values.name: {*map(_code, values)} - {None} for values in attributes}
    fitting = [name for name, held in codes.items() if held and held <= meanings.keys()]
    if len(codes) == 1:
        return list(codes)
    filled = np.sum([attributes[name].is_not_null().to_numpy() for name in fitting], axis=0)
    if fitting and (filled == 1).all():
        return fitting
    raise TablevalError(
        f"It is not clear which column holds the zones' classes. Name it with f=. {_held(attributes)}", arguments=["f"]
    )


def _probability_columns(attributes: pl.DataFrame, named: list[str]) -> list[list[str]]:
    if len(named) == len(set(named)) == len(TERCILES):
        check_tercile_order(named)
        return [[name] for name in named]
    if named:
        codes = attributes[named[0]].drop_nulls().unique(maintain_order=True)
        raise TablevalError(
            f"f= names {show_list(named)}, which holds {show_list(codes)}. If these are codes, say what each stands "
            f"for, {_EXAMPLE}. Otherwise name three columns of probabilities, lowest first.",
            arguments=["classes", "f"],
        )
    found = [[name for name in attributes.columns if _is_called(name, labels[1:])] for labels in TERCILE_LABELS]
    if not all(found) and (terciles := find_terciles(attributes.columns)):
        return [[name] for name in terciles]
    if not all(found):
        raise TablevalError(
            "The zones have no columns 'below', 'normal' and 'above'. Name their three probabilities with f=, lowest "
            f"first. Or name their column of codes with f=, and say what each stands for, {_EXAMPLE}. "
            f"{_held(attributes)}",
            arguments=["f", "classes"],
        )
    return found


def _is_called(name: str, labels: Sequence[Any]) -> bool:
    """As in `BN`, `prob_below` or, cut short by a shapefile, `below_norm`."""
    spellings = {fold(label)[:length] for label in labels for length in (None, _SHAPEFILE_NAME, _SHAPEFILE_NAME + 1)}
    return fold(name) in spellings or _AFFIX.sub("", fold(name)) in spellings


def _held(attributes: pl.DataFrame) -> str:
    examples = [
        f"{values.name!r} ({show_list(values.drop_nulls().unique(maintain_order=True), 4)})" for values in attributes
    ]
    return f"They have {', '.join(examples[:20]) or 'no attributes'}."
