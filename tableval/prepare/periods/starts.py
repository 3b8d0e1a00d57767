"""When the forecast of each daily or hourly value was started."""

import polars as pl

from tableval.core.errors import TablevalError
from tableval.core.language import Text
from tableval.core.log import warn
from tableval.model.cube import Cube
from tableval.model.keys import present, without
from tableval.schema.columns import MODELS

# No forecast of days is made for more months ahead, so a larger lead counts days or hours.
_MOST_MONTHS = 24


_LAGGED_STARTS_POOLED = Text(
    "Several forecasts start in one month. They were taken as members of one ensemble, which starts on the first "
    "of the next month or on that day itself. To score them apart, keep one start of each month."
)


def lead_minutes(keys: pl.DataFrame) -> int | None:
    """The length of one unit of the lead, a day or an hour: the one with which the dates go back to few starts."""
    if "lead_time" not in keys or not keys["lead_time"].dtype.is_numeric() or keys["lead_time"].has_nulls():
        return None
    pairs = keys.select("date", "lead_time").unique()
    starts = {minutes: find_starts(pairs, minutes).n_unique() for minutes in (1440, 60)}
    minutes = min(starts, key=starts.__getitem__)
    could_be_months = pairs.select(((lead := pl.col("lead_time")) % 1 == 0).all() & (lead.max() <= _MOST_MONTHS)).item()
    return None if starts[minutes] * (8 if could_be_months else 2) > pairs.height else minutes


def find_starts(keys: pl.DataFrame, minutes: int) -> pl.Series:
    ahead = pl.duration(minutes=(pl.col("lead_time").cast(pl.Float64) * minutes).round().cast(pl.Int64))
    return keys.select(start=pl.col("date") - ahead).to_series()


def with_leads_in_months(parts: pl.DataFrame, minutes: int) -> pl.DataFrame:
    """`parts` have the `year` and `month` that they count towards. The months that a run only touches are left out."""
    start, systems = pl.col("start"), present(parts, MODELS)
    parts = parts.with_columns(find_starts(parts, minutes)).with_columns(issued=_month_count(start))
    if parts.select((start.n_unique().over(*systems, "issued") > 1).any()).item():
        parts = _pool_lagged(parts, systems)
    month, run = pl.col("year") * 12 + pl.col("month") - 1, [*systems, *present(parts, ["member"]), "start"]
    is_whole = pl.col("covers").sum().over(*run, "year", "month") >= pl.col("needed")
    inside = (month > month.min().over(run)) & (month < month.max().over(run))
    parts = parts.filter(is_whole | inside, month >= pl.col("issued"))
    if parts.is_empty():
        raise TablevalError(
            "No forecast covers a whole month, so no months or seasons can be made of its days. Verify it against "
            "daily observations, or give all its steps."
        )
    return parts.with_columns(lead_time=(month - pl.col("issued")).cast(pl.Int32))


def without_idle_lead(observed: Cube) -> Cube:
    """A lead that tells no two observations apart would only keep them from the forecasts of other leads."""
    layers = observed.layers
    if "lead_time" not in layers.names or not (others := [role for role in layers.names if role != "lead_time"]):
        return observed
    if layers.keys.n_unique(others) < layers.keys.n_unique(list(layers.names)):
        return observed
    return observed.with_layers(without(layers.frame, [layers.names["lead_time"]]))


def _month_count(moment: pl.Expr) -> pl.Expr:
    return moment.dt.year() * 12 + moment.dt.month().cast(pl.Int32) - 1


def _pool_lagged(parts: pl.DataFrame, systems: list[str]) -> pl.DataFrame:
    """As the Copernicus store does for its lagged systems."""
    if "member" not in parts:
        raise TablevalError(
            "Several forecasts start in one month, so each month would have several values. Keep one start of each "
            "month, or add a member column to pool them as one ensemble."
        )
    warn(_LAGGED_STARTS_POOLED)
    parts = parts.with_columns(issued=pl.col("issued") + (pl.col("start").dt.day() > 1))
    number = pl.struct("start", "member").rank("dense").over(*systems, "issued")
    return parts.with_columns(member=number.cast(pl.Int32) - 1, renumbered=True)
