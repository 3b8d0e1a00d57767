"""What the observed categories really are, which is seldom exact thirds."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from tableval.diagnostics import tendency_table
from tableval.inference.draws import ENOUGH_OCCASIONS
from tableval.model.climatology import FEWEST_YEARS
from tableval.report.cases.hindcast import ForecastTable, Hindcast, Row, years_of
from tableval.report.cases.yearly import yearly_values
from tableval.schema.columns import column, find_role

# Below this share of years on a limit, knowing the ties is worth less than about 0.005 of a skill score.
_MANY_TIES = 0.05
_ENOUGH_SERIES = 5
_NOTICEABLE_SKILL = 0.01
_SHIFT_BY_CHANCE = 0.01


@dataclass(frozen=True)
class ConstantOdds:
    """The same odds every year, equal to the categories' `frequencies`, would have had this skill score."""

    frequencies: dict[str, float]
    skill: float


def has_tied_terciles(hindcast: Hindcast) -> bool:
    """Whether so many observations lie on a tercile, and so count as normal, that equal odds are not the climate."""
    forecasts = hindcast.main
    if not hindcast.has_terciles or not hindcast.is_yearly or len(years_of(forecasts.table)) < ENOUGH_OCCASIONS:
        return False
    amount = hindcast.amounts.named["o"] if hindcast.amounts else find_role(forecasts.table.columns, "obs")
    if amount and amount not in forecasts.scored.o and forecasts.table.schema[amount].is_numeric():
        return _share_on_a_limit(hindcast, amount) > _MANY_TIES
    # Without amounts, ties show as outer categories that are too rare on the whole and too frequent nowhere.
    years = pl.len()
    below, above = ((pl.col("observed").round() == category).sum() for category in (0, 2))
    most = ((years - 1) / 3).ceil()
    series = (
        yearly_values(hindcast, forecasts)
        .group_by("g")
        .agg(fits=(below <= most) & (above <= most), lacking=(2 * most - below - above) / years)
    )
    fits, lacking = series.select(pl.col("fits", "lacking").mean()).row(0)
    return series.height >= _ENOUGH_SERIES and fits > 0.9 and lacking > _MANY_TIES


def _share_on_a_limit(hindcast: Hindcast, amount: str) -> float:
    """The share of the observations that repeat another on a tercile of their series."""
    forecasts, value = hindcast.main, pl.col("value")
    assert hindcast.occasions is not None
    series = {"key": pl.struct(map(column, hindcast.series)).hash() if hindcast.series else pl.lit(0)}
    cases = (
        forecasts.table.lazy()
        .filter(*forecasts.filled())
        .select(**series, occasion=column(hindcast.occasions.column), value=column(amount).cast(pl.Float64))
        .filter(value.is_not_nan())
        .unique()
    )
    repeats = [(value == value.quantile(share, "linear")).sum().clip(1) - 1 for share in (1 / 3, 2 / 3)]
    counts = cases.group_by(list(series)).agg(tied=repeats[0] + repeats[1], years=pl.len())
    return counts.select((pl.col("tied").sum() / pl.col("years").sum()).fill_nan(0)).collect().item()


def outer_frequency(years: list[int], reference: list[int]) -> float:
    """How often an outer tercile is expected in these years, if the climate is steady and there are no ties.

    >>> round(outer_frequency([*range(11)], [*range(11)]), 3), round(outer_frequency([11], [*range(11)]), 3)
    (0.364, 0.361)
    """
    size = len(reference)
    within, beyond = math.ceil((size - 1) / 3) / size, (size + 2) / (3 * (size + 1))
    share = len(set(years) & set(reference)) / len(years)
    return share * within + (1 - share) * beyond


def with_allowed_leans(hindcast: Hindcast, leans: pl.DataFrame) -> pl.DataFrame:
    """Add the leans, `allowed_from` to `allowed_to`, that the reference years alone can give a true forecast."""
    if hindcast.has_ties:
        gap = (pl.col("observed_frequency") - 1 / 3).abs()
        return leans.with_columns(allowed_from=-gap, allowed_to=gap)
    table = hindcast.main.table.filter(*hindcast.main.filled())
    gaps = []
    for row in leans.iter_rows(named=True):
        years = years_of(hindcast.of_system(table, row)) if hindcast.has_terciles else []
        outer = 1 / 3 - outer_frequency(years, hindcast.reference_years or years) if years else 0.0
        gaps.append(outer if row["category"] in hindcast.outer else -2 * outer)
    gap = pl.lit(pl.Series(gaps, dtype=pl.Float64))
    return leans.with_columns(allowed_from=gap.clip(upper_bound=0), allowed_to=gap.clip(lower_bound=0))


def find_constant_odds(hindcast: Hindcast, score: str, group: Row) -> ConstantOdds | None:
    """Only where the verified years are not the reference years, and their climate differs enough to matter."""
    if not hindcast.categories or not hindcast.is_yearly or hindcast.is_local:
        return None
    forecasts = hindcast.main.only(group)
    years, reference = years_of(forecasts.table.filter(*forecasts.filled())), hindcast.reference_years
    if len(years) < FEWEST_YEARS:
        return None
    usual = np.array(forecasts.scored.climatology(hindcast.clim))
    is_later = reference is not None and years[-1] > max(reference)
    if not is_later and not (len(years) >= ENOUGH_OCCASIONS and _has_shifted(hindcast, forecasts, usual)):
        return None
    frequencies = dict(tendency_table(**forecasts.arguments()).select("category", "observed_frequency").rows())
    seen = np.array([frequencies[name] for name in hindcast.categories])
    if score == "rpss":
        seen, usual = seen.cumsum(), usual.cumsum()
    gain = ((seen - usual) ** 2).sum()
    skill = float(gain / (gain + (seen * (1 - seen)).sum()))
    return ConstantOdds(frequencies, skill) if skill >= _NOTICEABLE_SKILL else None


def _has_shifted(hindcast: Hindcast, forecasts: ForecastTable, usual: np.ndarray) -> bool:
    """Student's test of each year's mean category against that of the climatology."""
    from scipy.special import stdtr

    mean = (pl.col("observed") * pl.col("weight")).sum() / pl.col("weight").sum()
    shifts = yearly_values(hindcast, forecasts).group_by("year").agg(mean)["observed"].to_numpy()
    shifts = shifts - usual @ np.arange(len(usual))
    error = max(shifts.std(ddof=1) / math.sqrt(len(shifts)), 1e-9)
    return bool(2 * stdtr(len(shifts) - 1, -abs(shifts.mean()) / error) < _SHIFT_BY_CHANCE)
