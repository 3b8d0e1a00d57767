"""The years of a trigger: which it caught, which it missed, and when it acted in vain."""

from typing import Any

import plotnine as p9
import polars as pl
from mizani.breaks import breaks_extended

from tableval.core.errors import TablevalError, show_list
from tableval.core.frames import Table
from tableval.core.language import Text, say
from tableval.core.public import public
from tableval.engine.cases import as_numbers
from tableval.inference.trigger_history import Alarm, AtLeast
from tableval.inference.triggers import (
    CORRECT_NEGATIVE,
    FALSE_ALARM,
    HIT,
    MISS,
    OUTCOMES,
    TRIGGER_ARGUMENTS,
    Fixed,
    trigger_years,
)
from tableval.io.opening import as_frame, open_job
from tableval.model.columns import Names
from tableval.model.job import Job
from tableval.plots.diagrams.figure import DIAGRAM_ARGUMENTS, Diagram
from tableval.plots.diagrams.tables import check_distinct, given_arguments, keep_groups, lead_unit_of, refuse_settled
from tableval.plots.labels import wrap
from tableval.plots.style import BETTER, GUIDE_LINE, INK, SERIES_COLOURS, WORSE, plain_text

OUTCOME_WORDS = {
    HIT: Text("caught"),
    MISS: Text("missed"),
    FALSE_ALARM: Text("acted in vain"),
    CORRECT_NEGATIVE: Text("rightly did not act"),
}
_COLOURS = {HIT: BETTER, MISS: WORSE, FALSE_ALARM: SERIES_COLOURS[1], CORRECT_NEGATIVE: GUIDE_LINE}
_SHAPES = {HIT: "o", MISS: "X", FALSE_ALARM: "^", CORRECT_NEGATIVE: "."}
_NEEDED = ("year", "forecast", "trigger", "outcome")
_RESULTS = (*_NEEDED, "reached", "action", "event", "cv_trigger", "cv_action", "cv_outcome")
_MAKER = trigger_years.__name__

_LEFT_OUT = Text("Left-out years: caught {hits} of {events}, in vain {false_alarms}.")
_SHOWN = Text("As shown: caught {hits} of {events}, in vain {false_alarms}.")
_NEVER = Text("No trigger: it never acts.")
_LINE = Text("The dashed line is the trigger.")
_FLATTERED = Text(
    "It was chosen on these same years, which flatters it. Expect the result of the left-out years, in which each year "
    "gets the trigger that is chosen without it."
)
_TOGETHER = Text("Several panels make one decision, so a year can cross one line without an action.")


@public(DIAGRAM_ARGUMENTS, TRIGGER_ARGUMENTS)
def trigger_diag(
    df: Table,
    *,
    f: Names = None,
    o: Names = None,
    mem: str | None = None,
    by: Names = None,
    pool: Names = None,
    weights: str | None = None,
    dim_check: bool = True,
    threshold: float | None = None,
    alarm: Alarm = "high",
    min_return_period: float = 3,
    cost_loss: float | None = None,
    across: Names = None,
    at_least: AtLeast = 1,
    trigger: Fixed = None,
) -> p9.ggplot:
    """Each year's forecast against the trigger: caught, missed, acted in vain, or rightly did not act.

    Args:
        df: Forecasts with their outcomes, or the result of `trigger_years`.

    Returns:
        A plotnine `ggplot` with a panel for each group, and with `across` for each of its values.
    """
    given = given_arguments(trigger_years, locals())
    job = open_job(df)
    if {"forecast", "trigger", "outcome"} <= set(job.columns):
        refuse_settled(given, pl.DataFrame(), _MAKER)
        return _draw_years(as_frame(job), job, by)
    return _draw_years(trigger_years(job, **given), job)


def _draw_years(years: pl.DataFrame, job: Job, by: Names = None) -> p9.ggplot:
    """The picture of a result of `trigger_years`."""
    keys, rows = _split(years)
    unit = lead_unit_of(job, keys)
    diagram = Diagram.arrange(keep_groups(keys, by, _MAKER), rows, aspect=0.55, unit=unit)
    rows = diagram.rows
    names = [plain_text(year) for year in rows["year"].unique().sort()]
    counted = not rows["year"].dtype.is_numeric()
    rows = rows.with_columns(at=pl.col("year").rank("dense") - 1 if counted else pl.col("year"))
    panels = rows.partition_by("panel")
    notes = pl.Series([wrap(_note(panel), diagram.panel_width, 10 * diagram.scale) for panel in panels])

    def breaks(limits: tuple[float, float]) -> list[int]:
        ticks = breaks_extended(max(int(diagram.panel_width * 1.2), 3))(limits)
        return [int(at) for at in ticks if at % 1 == 0 and (not counted or 0 <= at < len(names))]

    key: dict[str, Any] = {"limits": OUTCOMES, "labels": [say(OUTCOME_WORDS[name]) for name in OUTCOMES]}
    points = {"x": "at", "y": "forecast", "color": "outcome", "shape": "outcome"}
    captions = [_LINE, *[_FLATTERED] * ("cv_outcome" in rows.columns)] if rows["trigger"].count() else []
    room = 0.1 + 0.25 * max(note.count("\n") + 1 for note in notes) / max(0.55 * diagram.panel_width - 0.4, 0.6)
    return diagram.figure(
        diagram.guide("trigger", color=INK, linetype="dashed"),
        diagram.layer(p9.geom_point, rows, points, size=4 * diagram.scale, stroke=0.2),
        diagram.notes(lambda row: row["words"], "top left", diagram.each_panel.with_columns(words=notes)),
        p9.scale_color_manual(values=_COLOURS, **key),
        p9.scale_shape_manual(values=_SHAPES, **key),
        p9.scale_x_continuous(
            breaks=breaks, labels=lambda ticks: [names[int(at)] if counted else f"{at:.0f}" for at in ticks]
        ),
        p9.scale_y_continuous(breaks=_breaks_for(rows["forecast"]), expand=(0.06, 0, room, 0)),
        title=say(Text("What the trigger would have done")),
        x=say(Text("Year")),
        y=say(Text("Forecast")),
        caption=" ".join(map(say, [*captions, *[_TOGETHER] * ("reached" in rows.columns)])),
        key=key["labels"],
    )


def _breaks_for(forecasts: pl.Series) -> Any:
    """The room for the notes gets no ticks, which could show probabilities above 1."""
    return lambda limits: [at for at in breaks_extended(6)(limits) if at <= 1 or (forecasts > 1).any()]


def _note(panel: pl.DataFrame) -> str:
    def counted(text: Text, outcomes: pl.Series) -> str:
        hits, misses, false_alarms = (outcomes.to_list().count(name) for name in (HIT, MISS, FALSE_ALARM))
        return say(text, hits=hits, events=hits + misses, false_alarms=false_alarms)

    left_out = [counted(_LEFT_OUT, panel["cv_outcome"])] if "cv_outcome" in panel else []
    never = not panel["trigger"].count() and not panel["outcome"].is_in([HIT, FALSE_ALARM]).any()
    return "\n".join([*left_out, say(_NEVER) if never else counted(_SHOWN, panel["outcome"])])


def _split(years: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The columns that make groups, and the results in the types that a CSV may lose."""
    # A result whose name a `by` column took has a `_` more, and stands later.
    found = {name.rstrip("_"): name for name in years.columns if name.rstrip("_") in _RESULTS}
    if missing := [name for name in _NEEDED if name not in found]:
        raise TablevalError(
            f"This looks like the result of {_MAKER}(), but lacks {show_list(missing)}. Pass it with all its columns."
        )
    rows = pl.DataFrame([years[name].alias(usual) for usual, name in found.items()])
    rows = rows.with_columns(as_numbers(rows[name], name).fill_nan(None) for name in ("forecast", "trigger"))
    if unknown := set(rows["outcome"]) - set(OUTCOMES):
        raise TablevalError(
            f"The column 'outcome' holds {show_list(sorted(unknown, key=str))}, but {_MAKER}() writes "
            f"{show_list(OUTCOMES)}. Pass the table as it was returned."
        )
    keys = pl.DataFrame([values for values in years if values.name not in found.values()])
    check_distinct(keys, rows, ["year"], _MAKER)
    return keys, rows
