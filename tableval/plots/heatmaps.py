"""A score by two of its groups, such as target month and lead time, as a grid of coloured cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import plotnine as p9
import polars as pl

from tableval.core.errors import TablevalError, show_list, show_row
from tableval.core.frames import Table
from tableval.core.language import Text, say
from tableval.core.public import public
from tableval.engine.declaration import result_column
from tableval.io.opening import as_frame
from tableval.model.columns import TIME_OF_YEAR, Names, find_dimensions, require_column, require_columns, role_of
from tableval.plots.diagrams.figure import Diagram
from tableval.plots.labels import (
    LeadUnit,
    axis_title,
    lead_unit,
    order_groups,
    repeated_lead,
    show_number,
    span_column,
    tick_label,
)
from tableval.plots.maps.dots import match_dots
from tableval.plots.quantities import Quantity
from tableval.plots.scales import Scale, checked_breaks
from tableval.plots.style import INK, Palette, given_colours, is_dark

_MOST_STEPS = 100
_CELL, _SMALL_CELL = (0.48, 0.34), (0.24, 0.2)  # inches
_WIDEST = 15.0  # inches of cells that may hold values
_STAR = "*"


@dataclass(frozen=True)
class _Axis:
    positions: pl.Series
    labels: list[str]

    @classmethod
    def of(cls, frame: pl.DataFrame, name: str, argument: str) -> "_Axis":
        positions, groups = order_groups(frame, [name])
        if len(groups) > _MOST_STEPS:
            raise TablevalError(
                f"{name!r} has {len(groups):,} values, and a heatmap has room for {_MOST_STEPS}. "
                f"Filter the table, or name another column in {argument}=.",
                arguments=[argument],
            )
        return cls(positions, [tick_label(name, group[name], 24) for group in groups])

    @property
    def scale(self) -> dict[str, Any]:
        return {"breaks": list(range(len(self.labels))), "labels": self.labels, "expand": (0, 0)}


@public()
def plot_heatmap(
    table: Table,
    column: str,
    x: str = "month",
    y: str = "lead_time",
    *,
    dots: Table | None = None,
    by: Names = None,
    breaks: Sequence[float] | None = None,
    palette: Palette | None = None,
) -> p9.ggplot:
    """Show a column of a table as coloured cells, by default for each target month and lead time.

    The colours are those of `plot_map`: a score is blue where it beats no skill and red where it does not. Values are
    printed where they fit, with a star if they are significant. Where they do not fit, a dot takes the star's place.

    Args:
        table: A table of scores or of any other values, with a row for each cell; or the path of its file.
        column: The column to show. In a table from `bootstrap` or `compare` it may be the name of a score. A name such
            as `"rocs"` gives a panel for each category.
        x: The column along the bottom. If the table has seasons and no months, `"month"` stands for the seasons.
        y: The column up the side. If the table has `days`, `"lead_time"` stands for those.
        dots: The result of `signal_test`, `bootstrap` or `compare` for the same groups, or the path of its file. Its
            `significant` rows are marked, in place of the table's own.
        by: Further columns that make panels. Dimensions, such as `region` and `system`, always do.
        breaks: The edges between the colours, which otherwise suit the values. Fix them to compare two heatmaps.
        palette: `"rainfall"` or `"temperature"`, for amounts, anomalies and biases. Or your own colours, from
            the lowest value to the highest.

    Returns:
        A plotnine `ggplot` with the cells and their key.

    Examples:
        >>> scores = pl.DataFrame({"month": [10, 10, 11], "lead_time": [0, 1, 1], "rpss": [0.3, 0.1, -0.05]})
        >>> plot = plot_heatmap(scores, "rpss") + p9.labs(title="Made-up scores")
    """
    frame = as_frame(table)
    edges = checked_breaks(breaks)
    given_colours(palette)
    if frame.is_empty():
        raise TablevalError("The table is empty: it has no rows to draw. Check the filter that made it.")
    unit = lead_unit(frame)
    frame = frame.drop(repeated_lead(frame))
    x, y = _axis_column(frame, x, "x"), _axis_column(frame, y, "y")
    if x == y:
        raise TablevalError(f"x= and y= both name {x!r}. Name two different columns.", arguments=["x", "y"])
    named = [x, y, *require_columns(frame.columns, by, "by")]
    quantity = Quantity.of(frame, column, named)
    frame, values = quantity.table, quantity.values
    panels = [name for name in _key_columns(quantity, named) if name not in (x, y)]
    _refuse_repeats(frame, [x, y, *panels])

    scale = _one_scale(quantity, palette)
    key, lines = scale.classes(values.to_numpy(), edges).shade(values.to_numpy())

    significant = quantity.significant
    if dots is not None:
        significant, _ = match_dots(
            frame, dots, [x, y, *panels], quantity.scores, values.is_not_null(), has_places=False
        )
    marked = pl.repeat(False, frame.height, eager=True) if significant is None else significant
    across, up = _Axis.of(frame, x, "x"), _Axis.of(frame, y, "y")
    colours = {str(index): line.colour or "white" for index, line in enumerate(key)}
    cells = pl.DataFrame(
        {
            "x": across.positions,
            "y": up.positions,
            "line": lines.astype(str),
            "marked": marked,
            "text": _texts(values, marked),
            "is_dark": np.array([is_dark(colour) for colour in colours.values()])[lines],
        }
    )
    diagram, has_room = _arrange(pl.DataFrame([frame[name] for name in panels]), cells, across, up, unit)
    notes = [scale.note, _marks_note(marked.any(), has_room) if significant is not None else ""]
    longest = max(len(line) for label in across.labels for line in label.split("\n"))
    fits = 0.075 * longest < diagram.panel_width / len(across.labels)
    plot = diagram.figure(
        *_layers(diagram, has_room),
        p9.scale_fill_manual(values=colours, limits=list(colours), labels=[line.label for line in key]),
        p9.scale_x_continuous(**across.scale),
        (p9.scale_y_continuous if frame.schema[y].is_numeric() else p9.scale_y_reverse)(**up.scale),
        p9.theme(
            axis_text=p9.element_text(size=10 if has_room else 8, color=INK),
            axis_text_x=p9.element_text(rotation=0 if fits else 90),
            axis_ticks=p9.element_blank(),
            panel_grid_major=p9.element_blank(),
            legend_position="right",
            legend_text=p9.element_text(size=9),
            legend_key_size=11,
        ),
        title=quantity.title,
        x=axis_title(x, unit),
        y=axis_title(y, unit),
        caption=" ".join(filter(None, notes)),
    )
    width, height = plot.theme.getp("figure_size")
    height = max(height + 0.4 * (not fits), 3.2)
    return plot + p9.theme(figure_size=(min(width + 1.3, 24), min(height, 24)))


def _axis_column(frame: pl.DataFrame, name: str, argument: str) -> str:
    """Seasons stand in for the months that a table lacks, and spans of days for its leads."""
    if name not in frame.columns and isinstance(name, str) and (role := role_of(name)):
        stand_ins: dict[str, Sequence[str | None]] = {
            "month": find_dimensions(frame.columns, TIME_OF_YEAR),
            "lead_time": [span_column(frame)],
        }
        for found in (*find_dimensions(frame.columns, [role]), *stand_ins.get(role, ())):
            if found:
                return found
    return require_column(frame.columns, name, argument)


def _key_columns(quantity: Quantity, named: list[str]) -> list[str]:
    """All that tell one cell from another."""
    table, column = quantity.table, quantity.column
    keys = [*named, *quantity.groups]
    if quantity.is_long and table["score"].n_unique() > 1:
        keys.append("score")
    elif not quantity.is_long and "n" in table.columns and result_column(column, table.columns):
        before = table.columns[: table.columns.index(column)]
        keys += [name for name in before if not table.schema[name].is_float()]
    return [name for name in dict.fromkeys([*keys, *find_dimensions(table.columns)]) if name != column]


def _one_scale(quantity: Quantity, palette: Palette | None) -> Scale:
    scales = {quantity.scale(name, palette) for name in quantity.names}
    if len(scales) > 1:
        raise TablevalError(
            f"The scores {show_list(quantity.names)} need different colours. Name one of them in column=.",
            arguments=["column"],
        )
    return scales.pop()


def _refuse_repeats(frame: pl.DataFrame, keys: Sequence[str]) -> None:
    labels = pl.DataFrame([frame[name] for name in keys])
    if (repeated := labels.filter(labels.is_duplicated())).height:
        raise TablevalError(
            f"A cell shows one value, but several rows have {show_row(repeated.row(0, named=True))}. Score the "
            f"forecasts with by={list(keys)!r} first, or name the column that tells these rows apart in by=.",
            arguments=["by"],
        )


def _texts(values: pl.Series, marked: pl.Series) -> list[str]:
    """All cells have the same decimals: fewer where the values are large."""
    size = values.filter(values.is_finite()).abs().median() or 1
    decimals = min(max(1 - math.floor(math.log10(size)), 0), 2 if size >= 0.005 else 6)  # type: ignore[arg-type,operator]
    return [
        "–" if v is None else show_number(v, decimals) + _STAR * star for v, star in zip(values, marked, strict=True)
    ]


def _arrange(
    panels: pl.DataFrame, cells: pl.DataFrame, across: _Axis, up: _Axis, unit: LeadUnit
) -> tuple[Diagram, bool]:
    """The panels, and whether their cells have room for values."""
    columns, rows = len(across.labels), len(up.labels)
    cell = max(_CELL[0], 0.075 * max(map(len, cells["text"])))
    diagram = Diagram.arrange(panels, cells, aspect=rows * _CELL[1] / (columns * cell), unit=unit)
    down, abreast = diagram.grid
    has_room = abreast * columns * cell <= _WIDEST and down * rows * _CELL[1] <= _WIDEST
    width, height = (cell, _CELL[1]) if has_room else _SMALL_CELL
    inches = max(columns * width, 3.6 / abreast), max(rows * height, 1.4 / down)
    return replace(diagram, inches=inches, margin=max(0.08 * max(map(len, up.labels)) - 0.2, 0)), has_room


def _layers(diagram: Diagram, has_room: bool) -> list[Any]:
    cell = {"x": "x", "y": "y"}
    layers = diagram.layer(p9.geom_tile, diagram.rows, cell | {"fill": "line"}, width=1, height=1, color="white")
    for on_dark, colour in ((False, INK), (True, "white")):
        rows = diagram.rows.filter(is_dark=on_dark)
        if has_room:
            layers += diagram.layer(p9.geom_text, rows, cell | {"label": "text"}, color=colour, size=9.5)
        else:
            layers += diagram.layer(p9.geom_point, rows.filter("marked"), cell, color=colour, size=1.3, stroke=0)
    return layers


def _marks_note(has_any: bool, has_room: bool) -> str:
    if not has_any:
        return say(Text("No cell is significant."))
    return say(Text("Star: significant.") if has_room else Text("Dot: significant."))
