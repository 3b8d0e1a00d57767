"""Whether forecasts differ when outcomes do: the curves of warning thresholds, and the discrimination diagram."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import plotnine as p9
import polars as pl

from tableval.core.arguments import check_choice
from tableval.core.frames import Table
from tableval.core.language import Text, say
from tableval.core.public import public
from tableval.engine.options import Bins, Labels, RocMethod
from tableval.model.columns import Names
from tableval.plots.diagrams.figure import (
    BAR,
    DIAGRAM_ARGUMENTS,
    PROBABILITY_AXIS,
    WIDE,
    Diagram,
    band_caption,
    bin_bars,
    show_count,
    thin,
    unit_square,
)
from tableval.plots.diagrams.tables import CONTINGENCY, DISCRIMINATION, ROC, ROL
from tableval.plots.labels import said, sentences, show_number, wrap
from tableval.plots.notes import geom_point_note
from tableval.plots.style import FAINT_LINE, GUIDE_LINE, INK, SERIES_COLOURS, Palette

_LABELLED = Text("Labels: the probability from which a warning is issued.")


@public(DIAGRAM_ARGUMENTS)
def roc_curve(
    df: Table,
    *,
    f: Names = None,
    o: Names = None,
    mem: str | None = None,
    by: Names = None,
    pool: Names = None,
    weights: str | None = None,
    dim_check: bool = True,
    categories: Labels = None,
    threshold: float | None = None,
    at: Sequence[float] | None = None,
    method: RocMethod = "empirical",
    label_thresholds: bool = False,
    overlay: str | None = None,
    level: float | None = None,
    resample: str | None = None,
    block: int = 1,
    n_resamples: int = 1000,
    seed: int = 0,
    palette: Palette = "rainfall",
) -> p9.ggplot:
    """The relative operating characteristic, with its area: 0.5 is no skill and 1 is perfect.

    Args:
        df: Forecasts with their observations, or the result of `roc_table`.

    Returns:
        A plotnine `ggplot` with a panel for each group and category.
    """
    diagram = Diagram.of(ROC, locals())
    x, y = "false_alarm_rate", "hit_rate"
    fitted = "binormal_area" in diagram.rows.columns
    # Chosen thresholds may leave out never warning and always warning, where every curve starts and ends.
    defined = diagram.each_panel.drop_nulls([x, y]).select("panel", "series")
    ends = [defined.with_columns(**{x: end, y: end}) for end in (0.0, 1.0)]
    rows = pl.concat([diagram.rows, *ends], how="diagonal").unique(["panel", x, y], keep="first").sort("panel", x, y)

    def note(row: dict[str, Any]) -> str:
        lines = [_show_area(show_number(row["area"]))]
        lines += [say(Text("binormal {area}"), area=show_number(row["binormal_area"]))] if fitted else []
        return "\n".join([*lines, show_count(row)])

    if diagram.key:
        diagram, notes = diagram.with_results("area", _show_area, "bottom right")
    else:
        notes = diagram.notes(note, "bottom right")
    return diagram.figure(
        diagram.guide(0, 1),
        diagram.band(rows, x),
        diagram.curve(rows, x, y),
        _binormal_curve(diagram) if fitted else None,
        _threshold_labels(diagram, diagram.rows, x, y) if label_thresholds else None,
        notes,
        unit_square(),
        title=Text("ROC curve"),
        x=Text("False alarm rate"),
        y=Text("Hit rate"),
        caption=sentences(
            Text("Diagonal: no skill (area 0.5)."),
            Text("Dashed: binormal fit.") if fitted else None,
            _LABELLED if label_thresholds else None,
            band_caption(rows, level),
        ),
    )


@public(DIAGRAM_ARGUMENTS)
def rol_curve(
    df: Table,
    *,
    f: Names = None,
    o: Names = None,
    mem: str | None = None,
    by: Names = None,
    pool: Names = None,
    weights: str | None = None,
    dim_check: bool = True,
    categories: Labels = None,
    threshold: float | None = None,
    at: Sequence[float] | None = None,
    label_thresholds: bool = True,
    palette: Palette = "rainfall",
) -> p9.ggplot:
    """Relative operating levels: how often the event follows a warning, against how often it comes without one.

    Skilful forecasts lie above the diagonal (Mason and Graham 1999).

    Args:
        df: Forecasts with their observations, or the result of `rol_table`.

    Returns:
        A plotnine `ggplot` with a panel for each group and category.
    """
    diagram = Diagram.of(ROL, locals())
    x, y = "miss_ratio", "correct_alarm_ratio"
    return diagram.figure(
        diagram.guide(0, 1),
        diagram.curve(diagram.rows.sort("panel", "threshold"), x, y),
        diagram.layer(p9.geom_point, diagram.each_panel, {"x": "base_rate", "y": "base_rate"}, shape="+", size=4),
        _threshold_labels(diagram, diagram.rows, x, y) if label_thresholds else None,
        diagram.notes(show_count, "bottom right"),
        unit_square(),
        title=Text("Relative operating levels"),
        x=Text("Miss ratio: event without a warning"),
        y=Text("Correct alarm ratio: event after a warning"),
        caption=sentences(Text("Diagonal: no skill. Cross: base rate."), _LABELLED if label_thresholds else None),
    )


@public(DIAGRAM_ARGUMENTS)
def performance_diag(
    df: Table,
    *,
    f: Names = None,
    o: Names = None,
    mem: str | None = None,
    by: Names = None,
    pool: Names = None,
    weights: str | None = None,
    dim_check: bool = True,
    categories: Labels = None,
    threshold: float | None = None,
    at: float | Sequence[float] | None = None,
    label_thresholds: bool = True,
    palette: Palette = "rainfall",
) -> p9.ggplot:
    """Detection, false alarms, frequency bias and the critical success index in one picture (Roebber 2009).

    Perfect warnings lie at the top right.

    Args:
        df: Forecasts with their observations, or the result of `contingency_table`.

    Returns:
        A plotnine `ggplot` with a panel for each group and category.
    """
    diagram = Diagram.of(CONTINGENCY, locals())
    rows = diagram.rows.with_columns(success_ratio=1 - pl.col("far")).sort("panel", "threshold")
    return diagram.figure(
        _performance_guides(diagram),
        diagram.curve(rows, "success_ratio", "pod"),
        _threshold_labels(diagram, rows, "success_ratio", "pod", side=-1) if label_thresholds else None,
        unit_square(),
        p9.theme(panel_grid_major=p9.element_blank()),
        title=Text("Performance diagram"),
        x=Text("Success ratio (1 − false alarm ratio)"),
        y=Text("Probability of detection"),
        caption=sentences(
            Text("Grey curves: critical success index. Dashed: frequency bias."),
            _LABELLED if label_thresholds else None,
        ),
    )


def _show_area(area: str) -> str:
    return say(Text("area {area}"), area=area)


def _binormal_curve(diagram: Diagram) -> list[Any]:
    from scipy.special import ndtr

    rows = diagram.each_panel.drop_nulls("binormal_area").join(
        pl.DataFrame({"deviate": np.linspace(-6, 6, 121)}), how="cross", maintain_order="left_right"
    )
    fit = rows["binormal_intercept"] + rows["binormal_slope"] * rows["deviate"]
    rows = rows.with_columns(x=ndtr(rows["deviate"].to_numpy()), y=ndtr(fit.to_numpy()))
    return diagram.layer(
        p9.geom_path, rows, {"x": "x", "y": "y", "group": "series"}, color=INK, linetype="dashed", size=0.6
    )


def _threshold_labels(diagram: Diagram, rows: pl.DataFrame, x: str, y: str, side: int = 1) -> list[Any]:
    """Beside as many points as there is room for, by choice on their right `side` (1) or their left (-1)."""
    rows = rows.filter(pl.col("threshold").is_finite())
    rows = thin(rows.sort("panel", "threshold", descending=[False, True]), x, y)
    room = 0.4 * diagram.scale / diagram.panel_width * max(len(diagram.key), 1)
    kept = []
    taken: dict[int, list[list[float]]] = {}
    for index, (panel, *point) in enumerate(rows.select("panel", x, y).iter_rows()):
        if all(math.dist(point, other) > room for other in taken.setdefault(panel, [])):
            taken[panel].append(point)
            kept.append(index)
    rows = rows[kept].with_columns(label=pl.col("threshold").round_sig_figs(2).cast(pl.String).str.strip_suffix(".0"))
    place = {"x": x, "y": y}
    return [
        *diagram.layer(p9.geom_point, rows, place, color=INK, size=1.8 * diagram.scale, stroke=0),
        *diagram.layer(geom_point_note, rows, place | {"label": "label"}, side=side, points=8.5 * diagram.scale),
    ]


def _performance_guides(diagram: Diagram) -> list[Any]:
    """Lines of equal critical success index and of equal frequency bias, which are the same for any forecasts."""
    panels = diagram.each_panel.select("panel")
    indices = pl.DataFrame({"csi": [0.2, 0.4, 0.6, 0.8]})
    csi, x = pl.col("csi"), pl.col("x")
    contours = indices.join(pl.DataFrame({"step": np.linspace(0, 1, 40)}), how="cross", maintain_order="left_right")
    contours = contours.with_columns(x=csi ** pl.col("step")).with_columns(y=1 / (1 / csi + 1 - 1 / x))
    rays = pl.DataFrame({"slope": [0.5, 1.0, 2.0], "intercept": 0.0})
    reach = 0.86 / pl.max_horizontal(1, "slope")
    names = [
        indices.select(x=0.97, y=csi + 0.035, label=csi.cast(pl.String)),
        rays.select(
            x=reach, y=reach * pl.col("slope"), label="×" + pl.col("slope").cast(pl.String).str.strip_suffix(".0")
        ),
    ]

    def everywhere(rows: pl.DataFrame) -> pl.DataFrame:
        return panels.join(rows, how="cross", maintain_order="left_right")

    line, text = {"intercept": "intercept", "slope": "slope"}, {"x": "x", "y": "y", "label": "label"}
    return [
        *diagram.layer(p9.geom_path, everywhere(contours), {"x": "x", "y": "y", "group": "csi"}, color=FAINT_LINE),
        *diagram.layer(p9.geom_abline, everywhere(rays), line, color=FAINT_LINE, linetype="dashed"),
        *diagram.layer(p9.geom_text, everywhere(pl.concat(names)), text, color=GUIDE_LINE, size=8 * diagram.scale),
    ]


_OUTCOMES = {"0": Text("did not happen"), "1": Text("happened")}
_OBSERVED = pl.col("observed").cast(pl.Float64)
_OUTCOME = _OBSERVED.cast(pl.Int8).cast(pl.String).cast(pl.Enum(list(_OUTCOMES)))


@public(DIAGRAM_ARGUMENTS)
def discrimination_diag(
    df: Table,
    *,
    f: Names = None,
    o: Names = None,
    mem: str | None = None,
    by: Names = None,
    pool: Names = None,
    weights: str | None = None,
    dim_check: bool = True,
    categories: Labels = None,
    threshold: float | None = None,
    bins: Bins = 0.1,
    style: Literal["histogram", "box"] = "histogram",
) -> p9.ggplot:
    """The probabilities given when the event happened, and when it did not. The further apart, the better.

    Args:
        df: Forecasts with their observations, or the result of `discrimination_table`.
        style: `"histogram"`, or `"box"` for notched boxes.

    Returns:
        A plotnine `ggplot` with a panel for each group and category.
    """
    check_choice("style", style, ("histogram", "box"))
    diagram = Diagram.of(DISCRIMINATION, locals(), WIDE)
    rows = diagram.rows.with_columns(outcome=_OUTCOME)
    outcomes = rows.unique(["panel", "outcome"], keep="first", maintain_order=True)
    shared = [
        p9.scale_fill_manual(values=SERIES_COLOURS[1::-1], limits=list(_OUTCOMES), labels=said(_OUTCOMES)),
        p9.scale_x_continuous(**PROBABILITY_AXIS, expand=(0.025, 0)),
        p9.coord_cartesian(xlim=(0, 1)),
    ]
    if style == "box":
        layers, y = _boxes(diagram, outcomes), Text("The event")
        caption = Text(
            "Box: quartiles and median. Line: range. Point: mean. Notches apart: the medians differ, "
            "if the cases are independent."
        )
    else:
        layers, y = _histograms(diagram, rows, outcomes), Text("Share of that outcome's cases")
        caption = Text(
            "Triangles: mean probabilities. The further the blue lies to the right of the orange, the better."
        )
    return diagram.figure(
        shared,
        layers,
        title=Text("Discrimination diagram"),
        x=Text("Forecast probability"),
        y=y,
        caption=caption,
        key=list(said(_OUTCOMES).values()) if style == "histogram" else (),
    )


def _histograms(diagram: Diagram, rows: pl.DataFrame, outcomes: pl.DataFrame) -> list[Any]:
    """Each outcome takes half of each bin."""
    left, half = pl.col("left"), (pl.col("right") - pl.col("left")) / 2
    bars = pl.concat(bin_bars(rows.filter(observed == _OBSERVED), "frequency") for observed in (0, 1))
    bars = bars.with_columns(left=left + half * _OBSERVED, right=left + half * (_OBSERVED + 1))
    means = outcomes.with_columns(above=1.08 * pl.lit(rows["frequency"]).max())
    mean = {"x": "mean", "y": "above", "fill": "outcome"}
    return [
        *diagram.layer(p9.geom_rect, bars, BAR | {"fill": "outcome"}),
        *diagram.layer(p9.geom_point, means, mean, shape="v", size=3.5 * diagram.scale, stroke=0, show_legend=False),
        p9.scale_y_continuous(expand=(0, 0, 0.06, 0)),
    ]


def _boxes(diagram: Diagram, outcomes: pl.DataFrame) -> list[Any]:
    outcomes = outcomes.with_columns(y=_OBSERVED, low=_OBSERVED - 0.15, high=_OBSERVED + 0.15)
    # With few cases a notch may reach past its quartile, and folds the box back, as is the custom.
    side = [
        ("lower_quartile", 0.3),
        ("notch_lower", 0.3),
        ("median", 0.15),
        ("notch_upper", 0.3),
        ("upper_quartile", 0.3),
    ]
    corners = [*side, *((name, -offset) for name, offset in reversed(side))]
    outline = pl.concat(outcomes.with_columns(x=name, y=_OBSERVED + offset) for name, offset in corners)
    look = {"color": INK, "size": 0.5}
    return [
        *diagram.layer(p9.geom_segment, outcomes, {"x": "minimum", "xend": "maximum", "y": "y", "yend": "y"}, **look),
        *diagram.layer(p9.geom_polygon, outline, {"x": "x", "y": "y", "fill": "outcome"}, show_legend=False, **look),
        *diagram.layer(
            p9.geom_segment, outcomes, {"x": "median", "xend": "median", "y": "low", "yend": "high"}, size=1
        ),
        *diagram.layer(p9.geom_point, outcomes, {"x": "mean", "y": "y"}, fill="white", size=2.2 * diagram.scale),
        p9.scale_y_continuous(
            breaks=[0, 1], labels=[wrap(say(text), 0, 9) for text in _OUTCOMES.values()], limits=(-0.45, 1.45)
        ),
    ]
