"""Maps of what happened: how unusual a year was at each place, and its tercile."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
import plotnine as p9
import polars as pl

from tableval.core.arguments import read_years
from tableval.core.errors import TablevalError, show_list
from tableval.core.frames import Table
from tableval.core.grouping import number_groups
from tableval.core.language import Text, say
from tableval.core.log import warn
from tableval.core.public import public
from tableval.model.categories import Categories
from tableval.model.climatology import Climatology, Timeline
from tableval.model.columns import (
    MODELS,
    Names,
    column,
    find_dimensions,
    find_role,
    require_column,
    require_columns,
    role_of,
)
from tableval.model.keys import read_values
from tableval.model.probabilities import category_indices, comparable_label
from tableval.model.tolerance import noise_among
from tableval.plots.labels import TERCILE_NAMES
from tableval.plots.maps.figure import MAP_ARGUMENTS, Sheet, draw_map
from tableval.plots.maps.rows import MapRows, arrange, table_to_map
from tableval.plots.maps.zones import arrange_zones, zone_layers
from tableval.plots.quantities import numbers
from tableval.plots.scales import NEUTRAL, UNDEFINED, ColourClasses, Lacking, class_labels
from tableval.plots.style import Palette, given_colours, plain_text, shades, tercile_shades
from tableval.prepare.areas.shapes import Shapes
from tableval.prepare.areas.zones import Zones
from tableval.prepare.values import amount_columns, choose_value

_LEVELS = tuple(map(Fraction, ("1/10", "1/5", "1/3", "2/3", "4/5", "9/10")))
_CLASSES = Categories(_LEVELS, columns={}, outcome="class", codes=tuple(range(7)))
_FEWEST_YEARS = 10
_TIED = Text(
    "Some places are hatched, as they have no percentile. "
    "Over all panels: {tied:,} with too many ties for terciles, as in a desert."
)
_SHORT = Text(
    "Some places are hatched, as they have no percentile. Over all panels: {short:,} with fewer than ten years."
)
_TIED_AND_SHORT = Text(
    "Some places are hatched, as they have no percentile. Over all panels: {tied:,} with too many ties for "
    "terciles, as in a desert; {short:,} with fewer than ten years."
)


@public(MAP_ARGUMENTS)
def ver_map(
    observed: Table,
    *,
    o: str | None = None,
    year: int | None = None,
    years: Iterable[int] | None = None,
    by: Names = None,
    palette: Palette = "rainfall",
    boundaries: Shapes | bool = True,
) -> p9.ggplot:
    """Map one year's observations as percentiles of each place's own record for that time of year.

    The colours change at the linear 10th, 20th, 33⅓rd, 66⅔rd, 80th and 90th percentiles of the reference period, and a
    value on one of them goes to the class nearer normal. Places with too few years, or too many ties for terciles to
    exist, are hatched. Those with no value that year are blank.

    Args:
        observed: A table with `lon`, `lat`, `year` and the observed amount, or the path of its file.
        o: The observed amount: by default `obs`, or the only column of amounts.
        year: The year to show, by default the last.
        years: The reference period, such as `range(1991, 2021)`. It needs at least ten years, and the default is all
            years.

    Returns:
        A plotnine `ggplot` with the maps and their key.
    """
    frame = table_to_map(observed, o, by, across="year")
    low, high = shades(palette)
    name = choose_value(frame, o, "obs", "o")
    when = find_role(frame.columns, "year")
    if when is None:
        raise TablevalError(
            f"ver_map needs the column 'year', but the table has {show_list(frame.columns, 30)}. "
            "Give it a row for each place, year and month or season."
        )
    frame = _without_forecast_labels(frame, name, by)
    arranged = arrange(frame, {"value": numbers(frame, name), "year": numbers(frame, when)}, by, "ver_map", "year")
    rows = arranged.rows
    held = [int(held) for held in rows.drop_nulls(["value", "year"])["year"].unique().sort()]
    reference = _reference_years(years, held, when)
    year = held[-1] if year is None else year
    if year not in held:
        raise TablevalError(
            f"year={year!r} has no {name!r}. Choose a year from {held[0]} to {held[-1]} that has.", arguments=["year"]
        )

    rows = _percentile_classes(rows, year, reference)
    colours = [low[4], low[2], low[1], NEUTRAL, high[1], high[2], high[4]]
    labels = [*class_labels([round(100 * share) for share in _LEVELS])[:-1], say(Text("over {value}"), value=90)]
    title = (
        Text("Observed percentile, {year:.0f}")
        if role_of(name) == "obs"
        else Text("Observed {name} percentile, {year:.0f}")
    )
    among = Text("Among each place's values in the {years} years of {first}–{last}.")
    key, lines = ColourClasses(np.arange(0.5, 6).tolist(), colours, labels).shade(rows["class"].to_numpy())
    return draw_map(
        replace(arranged, rows=rows.with_columns(line=lines)),
        [key],
        title=say(title, name=plain_text(name), year=year),
        legend=say(Text("Percentile")),
        notes=[say(among, years=len(reference), first=reference[0], last=reference[-1])],
        boundaries=boundaries,
    )


def _reference_years(years: Iterable[int] | None, held: list[int], name: str) -> list[int]:
    wanted = read_years(years) or held
    reference = [year for year in held if year in wanted]
    if len(reference) < _FEWEST_YEARS:
        raise TablevalError(
            f"ver_map needs a record of at least {_FEWEST_YEARS} years, but has {len(reference)} in {name!r}: "
            f"{show_list(reference) or 'none'}. Give it the whole record, choose the year to show with year=, and "
            "write a reference period as years=range(1991, 2021).",
            arguments=["year", "years"],
        )
    return reference


def _percentile_classes(rows: pl.DataFrame, year: int, reference: list[int]) -> pl.DataFrame:
    """The rows of this year, each with its `class` from 0 to 6; null where the record cannot tell."""
    values = rows["value"].to_numpy()
    values = np.where(np.isfinite(values), values, np.nan)
    series, _ = number_groups(rows.select("place", "panel"), rows.height)
    years = rows["year"].cast(pl.Int64, strict=False).fill_null(-1).to_numpy()
    record = Timeline(series, np.zeros_like(years), years)
    shown = np.flatnonzero((years == year) & rows["value"].is_not_null().to_numpy())
    samples = Climatology(reference, days=0).samples(record, cases=record.take(shown))

    members, noise = values[:, None, None], noise_among(values)
    edges = samples.quantiles(members, _LEVELS, noise, _FEWEST_YEARS)[:, samples.of_case, 0]
    is_long, has_terciles = ~np.isnan(edges[0]), Categories.equal().thresholds(samples, members, noise).exist[:, 0]
    short, tied = np.count_nonzero(~is_long), np.count_nonzero(is_long & ~has_terciles)
    if tied and short:
        warn(_TIED_AND_SHORT, tied=tied, short=short)
    elif tied or short:
        warn(_TIED if tied else _SHORT, tied=tied, short=short)
    classes = np.where(has_terciles, _CLASSES.classify(values[shown], edges), np.nan)
    return rows[shown].with_columns(pl.Series("class", classes, nan_to_null=True))


@public(MAP_ARGUMENTS)
def tercile_plot(
    observed: Table,
    *,
    o: str | None = None,
    categories: Sequence[Any] | None = None,
    by: Names = None,
    palette: Palette = "rainfall",
    boundaries: Shapes | bool = True,
) -> p9.ggplot:
    """Map the observed tercile. Places without one, such as deserts, are hatched; those without an amount are blank.

    Args:
        observed: A table with `lon`, `lat` and the observed tercile, or the path of its file.
        o: The column of terciles, by default `terc_cat`.
        categories: The three labels in that column, lowest first, where they are not -1/0/1 or below/normal/above.

    Returns:
        A plotnine `ggplot` with the maps and their key.

    Examples:
        >>> from tableval import datasets
        >>> plot = tercile_plot(datasets.synthetic_hindcast().filter(year=1997)) + p9.labs(title="Synthetic terciles")
    """
    frame = table_to_map(observed, o, by)
    name = find_role(frame.columns, "terc_cat") if o is None else require_column(frame.columns, o, "o")
    if name is None:
        raise TablevalError(
            f"tercile_plot needs the column 'terc_cat', but the table has {show_list(frame.columns, 30)}. "
            "Add it with add_tercile_cat(), or name it in o=.",
            arguments=["o"],
        )
    frame = _without_forecast_labels(_observed_rows(frame, name), name, by)
    arranged = arrange(frame, {"value": _category_numbers(frame[name], categories)}, by, "tercile_plot")
    return _draw_terciles(arranged, palette, boundaries)


def terciles_in_zones(observed: pl.DataFrame, zones: Zones, palette: Palette) -> p9.ggplot:
    """One season's `terc_cat`, under the outlines and probabilities of one map of zones."""
    outlook = arrange_zones(zones, None)

    def over(sheet: Sheet) -> list[Any]:
        return zone_layers(outlook, tercile_shades(palette), replace(sheet, rows=outlook.rows), is_overlay=True)

    observed = _without_forecast_labels(observed, "terc_cat", None)
    arranged = arrange(observed, {"value": _category_numbers(observed["terc_cat"], None)}, None, "tercile_plot")
    return _draw_terciles(arranged, palette, True, over)


def _draw_terciles(
    arranged: MapRows, palette: Palette, boundaries: Shapes | bool, over: Callable[[Sheet], list[Any]] | None = None
) -> p9.ggplot:
    low, high = shades(palette)
    given = given_colours(palette)
    colours = [given[0], given[1] if len(given) == 3 else NEUTRAL, given[-1]] if given else [low[2], NEUTRAL, high[3]]
    classes = ColourClasses([0.5, 1.5], colours, [say(name) for name in TERCILE_NAMES])
    key, lines = classes.shade(arranged.rows["value"].to_numpy(), Lacking(Text("No tercile"), UNDEFINED))
    rows = arranged.rows.with_columns(line=lines)
    return draw_map(
        replace(arranged, rows=rows),
        [key],
        title=say(Text("Observed tercile")),
        legend="",
        boundaries=boundaries,
        over=over,
    )


def _without_forecast_labels(frame: pl.DataFrame, name: str, by: Names) -> pl.DataFrame:
    """Observations have no lead and no system. Those stay only if `by` names them, or the values differ along them."""
    named = require_columns(frame.columns, by, "by")
    for label in find_dimensions(frame.columns, ["lead_time", *MODELS]):
        if label in (name, *named):
            continue
        keys = {*find_dimensions(frame.columns), *named} - {label, name}
        distinct = frame.select(map(column, [*keys, name])).unique()
        if keys and distinct.select(map(column, keys)).n_unique() == distinct.height:
            frame = frame.drop(label)
    return frame


def _observed_rows(frame: pl.DataFrame, name: str) -> pl.DataFrame:
    """Without the rows that lack the amount too, such as the sea, so that the deserts stand out."""
    amounts = amount_columns(frame, ["obs"]) or amount_columns(frame, [None])
    if not set(amounts) - {name}:
        return frame
    filled = np.any([read_values(frame, other).is_not_null().to_numpy() for other in (name, *amounts)], axis=0)
    return frame.filter(filled) if filled.any() else frame


def _category_numbers(labels: pl.Series, categories: Sequence[Any] | None) -> pl.Series:
    if categories is not None and not _are_three_labels(categories):
        raise TablevalError(
            f"categories= takes three different labels, lowest first, but got {categories!r}.", arguments=["categories"]
        )
    text = labels.alias("value").cast(pl.String)
    found = [label for label in text.drop_nulls().unique().sort() if comparable_label(label) is not None]
    meaning = category_indices(categories, found)
    if unknown := [label for label in found if comparable_label(label) not in meaning]:
        raise TablevalError(
            f"The column {labels.name!r} holds {show_list(unknown)}, which is not among "
            f"{'-1/0/1 or below/normal/above' if categories is None else show_list(categories)}. "
            "List its three labels, lowest first, in categories=.",
            arguments=["categories"],
        )
    indices = {label: meaning[comparable_label(label)] for label in found}
    return text.replace_strict(indices, default=None, return_dtype=pl.Float64).alias(labels.name)


def _are_three_labels(categories: Sequence[Any]) -> bool:
    return not isinstance(categories, str) and len(categories) == len(set(map(comparable_label, categories))) == 3
