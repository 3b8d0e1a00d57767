"""A score by two of its groups, such as target month and lead time, as a grid of coloured cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import plotnine as p9
import polars as pl
from matplotlib.colors import to_rgb

from tableval.core.errors import TablevalError, show_list, show_row
from tableval.core.frames import Table
from tableval.core.language import Language, Text, say
from tableval.core.public import public
from tableval.engine.declaration import result_column
from tableval.io.opening import as_frame
from tableval.plots.diagrams.figure import Diagram
from tableval.plots.labels import known_score, order_groups, shorten, show_column, show_key, show_number
from tableval.plots.maps.dots import match_dots
from tableval.plots.maps.rows import numbers
from tableval.plots.maps.values import checked_breaks, choose_score, stack_categories, title_of
from tableval.plots.scales import amount_scale, score_scale
from tableval.plots.style import INK, Palette, shades
from tableval.schema.columns import TIME_OF_YEAR, Names, find_dimensions, require_column, require_columns, role_of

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
        return cls(positions, [_label(name, group[name]) for group in groups])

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
        y: The column up the side.
        dots: The result of `signal_test`, `bootstrap` or `compare` for the same groups, or the path of its file. Its
            `significant` rows are marked, in place of the table's own.
        by: Further columns that make panels. Dimensions, such as `region` and `system`, always do.
        breaks: The edges between the colours, which otherwise suit the values. Fix them to compare two heatmaps.
        palette: `"rainfall"` or `"temperature"`, for amounts, anomalies and biases.

    Returns:
        A plotnine `ggplot` with the cells and their key.

    Examples:
        >>> scores = pl.DataFrame({"month": [10, 10, 11], "lead_time": [0, 1, 1], "rpss": [0.3, 0.1, -0.05]})
        >>> plot = plot_heatmap(scores, "rpss") + p9.labs(title="Made-up scores")
    """
    frame, edges = as_frame(table), checked_breaks(breaks)
    if palette is not None:
        shades(palette)
    if frame.is_empty():
        raise TablevalError("The table is empty: it has no rows to draw. Check the filter that made it.")
    x, y = _axis_column(frame, x, "x"), _axis_column(frame, y, "y")
    if x == y:
        raise TablevalError(f"x= and y= both name {x!r}. Name two different columns.", arguments=["x", "y"])
    named = [x, y, *require_columns(frame.columns, by, "by")]
    frame = stack_categories(frame, column, named)
    is_long = "score" in frame.columns and any(name in frame.columns for name in ("estimate", "difference"))
    if is_long:
        frame, column = choose_score(frame, column)
        named += frame.columns[: frame.columns.index("score") + 1]
    column = require_column(frame.columns, column, "column")
    if not is_long and "n" in frame.columns and result_column(column, frame.columns):
        before = frame.columns[: frame.columns.index(column)]
        named += [name for name in before if not frame.schema[name].is_float()]
    keys = [name for name in dict.fromkeys([*named, *find_dimensions(frame.columns)]) if name != column]
    panels = [name for name in keys if name not in (x, y) and (name != "score" or frame[name].n_unique() > 1)]
    _refuse_repeats(frame, [x, y, *panels])

    values, is_score = numbers(frame, column), is_long and column in ("estimate", "difference", "lower", "upper")
    scores = frame["score"].cast(pl.String) if is_long else pl.repeat(column, frame.height, eager=True)
    names = scores.unique(maintain_order=True).to_list() if is_score else [column]
    declared = [known_score(name) if is_score else result_column(name, frame.columns) for name in names]
    is_compared = is_score and "difference" in frame.columns
    scales = {score_scale(own, is_compared, palette) or amount_scale(column, values, palette) for own in declared}
    if len(scales) > 1:
        raise TablevalError(
            f"The scores {show_list(names)} need different colours. Name one of them in column=.", arguments=["column"]
        )
    scale = scales.pop()
    key, lines = scale.classes(values.to_numpy(), edges).shade(values.to_numpy())

    is_tested = dots is not None or (frame.schema.get("significant") == pl.Boolean and column != "significant")
    if dots is not None:
        marked = match_dots(frame, dots, [x, y, *panels], scores, values.is_not_null(), has_places=False)[0]
    else:
        marked = frame["significant"].fill_null(False) if is_tested else pl.repeat(False, frame.height, eager=True)
    across, up = _Axis.of(frame, x, "x"), _Axis.of(frame, y, "y")
    colours = {str(line): own.colour or "white" for line, own in enumerate(key)}
    cells = pl.DataFrame(
        {
            "x": across.positions,
            "y": up.positions,
            "line": lines.astype(str),
            "marked": marked,
            "text": _texts(values, marked),
            "is_dark": np.array([np.dot(to_rgb(own), (0.3, 0.59, 0.11)) < 0.5 for own in colours.values()])[lines],
        }
    )
    diagram, has_room = _arrange(pl.DataFrame([frame[name] for name in panels]), cells, across, up)
    notes = [Language().format_field(scale.note, ""), _marks_note(marked.any(), has_room) if is_tested else ""]
    fits = max(len(line) for label in across.labels for line in label.split("\n")) * 0.075 < diagram.panel_width / len(
        across.labels
    )
    plot = diagram.figure(
        *_layers(diagram, has_room),
        p9.scale_fill_manual(values=colours, limits=list(colours), labels=[own.label for own in key]),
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
        title=title_of(names, declared[0], column, is_score, is_compared),
        x=_axis_title(x),
        y=_axis_title(y),
        caption=" ".join(filter(None, notes)),
    )
    width, height = plot.theme.getp("figure_size")
    return plot + p9.theme(figure_size=(min(width + 1.3, 24), min(max(height + 0.4 * (not fits), 3.2), 24)))


def _axis_column(frame: pl.DataFrame, name: str, argument: str) -> str:
    if name not in frame.columns and (role := role_of(name) if isinstance(name, str) else None):
        for roles in ([role], TIME_OF_YEAR if role == "month" else []):
            if roles and (found := find_dimensions(frame.columns, roles)):
                return found[0]
    return require_column(frame.columns, name, argument)


def _refuse_repeats(frame: pl.DataFrame, keys: Sequence[str]) -> None:
    labels = pl.DataFrame([frame[name] for name in keys])
    if (repeated := labels.filter(labels.is_duplicated())).height:
        raise TablevalError(
            f"A cell shows one value, but several rows have {show_row(repeated.row(0, named=True))}. Score the "
            f"forecasts with by={list(keys)!r} first, or name the column that tells these rows apart in by=.",
            arguments=["by"],
        )


def _label(name: str, value: Any) -> str:
    is_month = role_of(name) == "month" and value in range(1, 13)
    return Language().month(int(value), short=True) if is_month else shorten(show_key(name, value), 24)


def _axis_title(name: str) -> str:
    titles = {"month": Text("Target month"), "season": Text("Target season"), "lead_time": Text("Lead time")}
    return say(titles[role]) if (role := role_of(name)) in titles else show_column(name)


def _texts(values: pl.Series, marked: pl.Series) -> list[str]:
    """All cells have the same decimals: fewer where the values are large."""
    size = values.filter(values.is_finite()).abs().median() or 1
    decimals = min(max(1 - math.floor(math.log10(size)), 0), 2 if size >= 0.005 else 6)  # type: ignore[arg-type,operator]
    return [
        "–" if v is None else show_number(v, decimals) + _STAR * star for v, star in zip(values, marked, strict=True)
    ]


def _arrange(panels: pl.DataFrame, cells: pl.DataFrame, across: _Axis, up: _Axis) -> tuple[Diagram, bool]:
    """The panels, and whether their cells have room for values."""
    columns, rows = len(across.labels), len(up.labels)
    cell = max(_CELL[0], 0.075 * max(map(len, cells["text"])))
    diagram = Diagram.arrange(panels, cells, None, rows * _CELL[1] / (columns * cell), {})
    down, abreast = diagram.grid
    has_room = abreast * columns * cell <= _WIDEST and down * rows * _CELL[1] <= _WIDEST
    width, height = (cell, _CELL[1]) if has_room else _SMALL_CELL
    inches = max(columns * width, 3.6 / abreast), max(rows * height, 1.4 / down)
    return replace(diagram, inches=inches, margin=max(0.08 * max(map(len, up.labels)) - 0.2, 0)), has_room


def _layers(diagram: Diagram, has_room: bool) -> list[Any]:
    cell = {"x": "x", "y": "y"}
    layers = diagram.layer(p9.geom_tile, diagram.rows, cell | {"fill": "line"}, width=1, height=1, color="white")
    for is_dark, colour in ((False, INK), (True, "white")):
        rows = diagram.rows.filter(is_dark=is_dark)
        if has_room:
            layers += diagram.layer(p9.geom_text, rows, cell | {"label": "text"}, color=colour, size=9.5)
        else:
            layers += diagram.layer(p9.geom_point, rows.filter("marked"), cell, color=colour, size=1.3, stroke=0)
    return layers


def _marks_note(has_any: bool, has_room: bool) -> str:
    if not has_any:
        return say(Text("No cell is significant."))
    return say(Text("Star: significant.") if has_room else Text("Dot: significant."))
