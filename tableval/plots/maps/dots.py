"""Which rows of a map a test in another table found significant."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list, show_row
from tableval.core.frames import Table
from tableval.core.language import Text, say
from tableval.core.log import warn
from tableval.engine.calendar import comparable_key
from tableval.io.opening import as_frame
from tableval.model.columns import DIMENSIONS, SPACE, find_dimensions, role_of
from tableval.plots.labels import short_title

_SAME_GROUPS = "Make both tables from the same forecasts, with the same by=."
_YES_OR_NO = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}


_VALUES_WITHOUT_TEST = Text(
    "{count:,} value on the map has no row in dots=, so it has no dot although it was not tested.",
    "{count:,} values on the map have no row in dots=, so they have no dot although they were not tested.",
)


def match_dots(
    table: pl.DataFrame,
    dots: Table,
    panels: Sequence[str],
    scores: pl.Series,
    shown: pl.Series,
    has_places: bool = True,
) -> tuple[pl.Series, str]:
    """For each row of the table, whether it gets a dot; and a note on what the dots mean.

    `panels` are the columns that make panels beside the dimensions. Each row shows one of the `scores`, and is
    `shown` if it has a value.
    """
    tests = as_frame(dots)
    significant = _significant(tests)
    pairs = _shared_keys(table, tests, panels, has_places)
    ours, theirs = {}, {}
    for index, (name, other) in enumerate(pairs.items()):
        ours[f"key{index}"], theirs[f"key{index}"] = _alike(table[name], tests[other])
    tested = tests["score"].cast(pl.String).unique().sort().to_list() if "score" in tests.columns else []
    if len(tested) > 1:
        if lacking := sorted(set(scores.cast(pl.String).unique()) - set(tested)):
            raise _misfit(
                f"It tests {show_list(tested)}, but the map shows {show_list(lacking)}. Keep one score in it."
            )
        ours["score"], theirs["score"] = scores.cast(pl.String), tests["score"].cast(pl.String)

    keys = pl.DataFrame(theirs)
    if (repeated := keys.is_duplicated()).any():
        rows = tests.filter(repeated)
        differing = [name for name in _groups(tests) if name not in pairs.values() and rows[name].n_unique() > 1]
        where = show_row({name: rows[name][0] for name in pairs.values()})
        advice = f"Keep one value of {show_list(differing)} in it." if differing else _SAME_GROUPS
        raise _misfit(f"It has several rows for {where}. {advice}")
    keys = keys.with_columns(significant=significant)
    found = pl.DataFrame(ours).join(keys, list(ours), "left", nulls_equal=True, maintain_order="left")["significant"]
    _check_cover(table, list(pairs), found.is_not_null(), shown)
    dotted = found.fill_null(False)
    return dotted, _note(tests, tested, dotted.any())


def _misfit(reason: str) -> TablevalError:
    return TablevalError(f"The table in dots= does not fit the map. {reason}", arguments=["dots"])


def _significant(tests: pl.DataFrame) -> pl.Series:
    """As true and false, however a file has stored them."""
    if "significant" not in tests.columns:
        raise TablevalError(
            "dots= takes a table with the column 'significant', from signal_test, bootstrap or compare. "
            f"Its columns are {show_list(tests.columns, 30)}.",
            arguments=["dots"],
        )
    words = tests["significant"].cast(pl.String).str.to_lowercase().replace("nan", None).fill_null("false")
    if unknown := sorted(set(words.unique()) - set(_YES_OR_NO)):
        raise _misfit(f"Its column 'significant' must hold true or false, but holds {show_list(unknown, 3)}.")
    return words.replace_strict(_YES_OR_NO, return_dtype=pl.Boolean)


def _groups(tests: pl.DataFrame) -> list[str]:
    """The dimensions, and whatever else stands before the results of a test."""
    first = next(at for at, name in enumerate(tests.columns) if name in ("score", "z", "p_value", "significant"))
    before = tests.columns[:first] if tests.columns[first] in ("score", "z") else []
    return list(dict.fromkeys([*find_dimensions(tests.columns), *before]))


def _shared_keys(table: pl.DataFrame, tests: pl.DataFrame, panels: Sequence[str], has_places: bool) -> dict[str, str]:
    """The columns of the table that are matched, each with its counterpart among the tests."""
    pairs = {name: name for name in (*_groups(tests), *panels) if name in table.columns and name in tests.columns}
    pairs.pop("score", None)
    for role in DIMENSIONS:
        ours, theirs = (find_dimensions(side.columns, [role]) for side in (table, tests))
        if len(ours) == len(theirs) == 1:
            pairs[ours[0]] = theirs[0]
    if not has_places:
        if lacking := [name for name in panels if name not in (*pairs, "score") and table[name].n_unique() > 1]:
            raise _misfit(f"It has no row for each {lacking[0]!r}. {_SAME_GROUPS}")
        if not pairs:
            raise _misfit(f"It has none of the columns {show_list(panels)}. {_SAME_GROUPS}")
        return pairs
    roles = set(map(role_of, pairs))
    by_area = not find_dimensions(table.columns, ("lon", "lat"))
    finest = {"region" if find_dimensions(table.columns, ["region"]) else "country"} if by_area else {"lon", "lat"}
    if "station" not in roles and not finest <= roles:
        raise _misfit(f"It has no row for each place: its columns are {show_list(tests.columns, 30)}. {_SAME_GROUPS}")
    splits = [name for name in (*find_dimensions(table.columns), *panels) if role_of(name) not in SPACE]
    if pooled := [name for name in splits if name not in (*pairs, "score") and table[name].n_unique() > 1]:
        raise _misfit(f"The map has a panel for each {pooled[0]!r}, but the tests do not. {_SAME_GROUPS}")
    return pairs


def _alike(ours: pl.Series, theirs: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Two key columns in one form, although a file may have rounded one or changed its type."""
    role = role_of(ours.name)
    kind = pl.Float64 if role in ("lon", "lat") else pl.String
    both = comparable_key(pl.concat([side.alias("key").cast(kind, strict=False) for side in (ours, theirs)]), role)
    return both[: len(ours)], both[len(ours) :]


def _check_cover(table: pl.DataFrame, keys: list[str], matched: pl.Series, shown: pl.Series) -> None:
    untested = shown & ~matched
    if not untested.any():
        return
    splits = {f"key{at}": table[name] for at, name in enumerate(keys) if role_of(name) not in SPACE}
    flags = pl.DataFrame({**splits, "all": np.zeros(table.height), "matched": matched})
    in_bare_panel = untested & ~flags.select(pl.col("matched").any().over("all", *splits)).to_series()
    if in_bare_panel.any():
        example = show_row({name: table[name].filter(in_bare_panel)[0] for name in keys})
        raise _misfit(f"It has no row for {example}, nor for any other place of that panel. {_SAME_GROUPS}")
    warn(_VALUES_WITHOUT_TEST, count=int(untested.sum()))


def _note(tests: pl.DataFrame, tested: Sequence[str], any_dot: bool) -> str:
    if "z" in tests.columns and not tested:
        some = Text("Dots: the forecasts carry information here.")
        none = Text("No dots: the test finds no place where the forecasts carry information.")
    elif "difference" in tests.columns:
        some = Text("Dots: {score} differs from the baseline's here.")
        none = Text("No dots: the test finds no place where {score} differs from the baseline's.")
    elif "estimate" in tests.columns:
        some = Text("Dots: {score} is better than no skill here.")
        none = Text("No dots: the test finds no place where {score} is better than no skill.")
    else:
        return plain_note(any_dot)
    return say(some if any_dot else none, score=short_title(tested[0]) if len(tested) == 1 else Text("the score"))


def plain_note(any_dot: bool) -> str:
    """For a test that does not say what it tested."""
    return say(Text("Dots: statistically significant.") if any_dot else Text("No place is significant."))
