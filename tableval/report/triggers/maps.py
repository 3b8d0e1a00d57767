"""The map of where a trigger is worth having."""

from dataclasses import replace

import plotnine as p9
import polars as pl

from tableval.core.language import Language
from tableval.plots.maps.areas import find_areas
from tableval.plots.maps.figure import draw_map
from tableval.plots.maps.rows import arrange
from tableval.plots.scales import NO_VALUE, KeyLine
from tableval.prepare.areas.shapes import Shapes
from tableval.report.triggers.findings import Worth
from tableval.report.triggers.wording import VERDICTS


def worth_map(places: pl.DataFrame, regions: Shapes | None, region_name: str | None, language: Language) -> p9.ggplot:
    """`places` has a row for each place, with its `worth`."""
    areas = find_areas(places, regions, region_name)
    places = areas.rows_of(places) if areas else places
    values = {"value": places["worth"].cast(pl.Float64)}
    arranged = areas.arrange(places, values, []) if areas else arrange(places, values, [], "plot_map")
    shown = sorted({Worth.SHOWN, *map(int, arranged.rows["value"].drop_nulls().drop_nans())})
    key = [KeyLine(language.say(VERDICTS[Worth(own)][0]), VERDICTS[Worth(own)][2]) for own in shown]
    lines = pl.col("value").replace_strict([float(own) for own in shown], list(range(len(key))), default=len(key))
    rows = arranged.rows.with_columns(key=0, line=lines)
    key += [NO_VALUE.line()] * (rows["line"] == len(key)).any()
    plot = draw_map(
        replace(arranged, rows=rows),
        [key],
        title="",
        legend="",
        notes=[],
        boundaries=True,
        borders_under_areas=regions is not None,
    )
    # The key must still be legible on a phone.
    return plot + p9.theme(
        figure_size=(6, 5), legend_position="bottom", legend_direction="vertical", legend_text=p9.element_text(size=13)
    )
