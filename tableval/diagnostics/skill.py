"""Event scores as skill against each kind of forecast that has none."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import polars as pl

from tableval.core.arguments import check_numbers
from tableval.core.errors import TablevalError
from tableval.core.frames import Table
from tableval.engine.declaration import skill
from tableval.engine.options import Clim, Labels, is_local
from tableval.engine.probabilities import EventForecast, local_frequencies
from tableval.engine.statistics.binning import FREQUENCY
from tableval.engine.tables import events_of, explained_table, plain_table, plan_diagnostic, stack_categories
from tableval.engine.tally import WEIGHT, Tally
from tableval.model.columns import Names

# A score of one case, from the probability that was given to its outcome.
Loss = Callable[[pl.Expr], pl.Expr]


@explained_table
def skill_table(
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
    clim: float | Clim = None,
    climate_days: int | None = None,
    floor: float | None = None,
) -> pl.DataFrame:
    """Give three scores of an event as skill against forecasts that have none.

    Args:
        clim: A constant probability for the event, or one for each category. It adds the reference "clim".
            With `"local"`, that issues the observed frequency of each place and time of year, and is the only reference
            that allows for different climates.

    Returns:
        A row for each score and reference. The `by` columns come first, and `category` if categories are forecast.

        - `score`: "brier", "abs_score" or "log_score".
        - `reference`: "sample" always issues the observed frequency in the group. "random" issues the group's own
            probabilities on occasions drawn at random. "clim" always issues `clim`.
        - `value`: the score of the forecasts.
        - `reference_value`: the score to be expected of the reference.
        - `skill`: 1 - `value` / `reference_value`. It is null where the reference scores 0 or infinity.
        - `n`: the number of cases in the group.

    Examples:
        >>> days = pl.DataFrame({"probability": [0.8, 0.2], "obs": [1, 0]})
        >>> skill_table(days).filter(score="abs_score").select("reference", pl.col("skill").round(6)).rows()
        [('sample', 0.6), ('random', 0.6)]
    """
    planned = plan_diagnostic(locals(), "event")
    events = events_of(planned)
    constants: Sequence[float | None] = (
        [None] * len(events) if clim is None or is_local(clim) else check_numbers("clim", clim, 0, 1)
    )
    if len(constants) != len(events):
        raise TablevalError(
            f"clim= takes a probability for each event or category, {len(events)} here, not {clim!r}.",
            arguments=["clim"],
        )
    losses: dict[str, Loss] = {
        "brier": lambda chance: (1 - chance) ** 2,
        "abs_score": lambda chance: 1 - chance,
        "log_score": lambda chance: 0 - chance.clip(lower_bound=floor or 0).log(),
    }

    local = local_frequencies(planned.plan.forecasts["event"]) if is_local(clim) else [None] * len(events)  # type: ignore[arg-type]

    def step(*tables: pl.DataFrame) -> pl.DataFrame:
        parts = zip(events, tables, constants, strict=True)
        return stack_categories({event.name: _rows(sums, losses, constant) for event, sums, constant in parts})

    tallies = [_tally(event, losses, frequency) for event, frequency in zip(events, local, strict=True)]
    return plain_table(planned, tallies, step)


def _tally(event: EventForecast, losses: dict[str, Loss], local: pl.Expr | None) -> Tally:
    chances = {
        "outcome": event.of_outcome,
        "event": event.p,
        "other": 1 - event.p,
    }
    if local is not None:
        chances["local"] = replace(event, p=local).of_outcome
    terms = {f"{name} {side}": loss(chance) for name, loss in losses.items() for side, chance in chances.items()}
    return Tally({"e": event.e, **terms})


def _rows(sums: pl.DataFrame, losses: dict[str, Loss], constant: float | None) -> pl.DataFrame:
    sums = sums.filter(WEIGHT > 0)
    rows = []
    for name, loss in losses.items():
        value, if_event, if_other = (pl.col(f"{name} {side}") / WEIGHT for side in ("outcome", "event", "other"))
        references = {
            "sample": _expected(loss(FREQUENCY), loss(1 - FREQUENCY)),
            "random": _expected(if_event, if_other),
        }
        if constant is not None:
            references["clim"] = _expected(loss(pl.lit(constant)), loss(pl.lit(1 - constant)))
        elif f"{name} local" in sums.columns:
            references["clim"] = pl.col(f"{name} local") / WEIGHT
        for reference, expected in references.items():
            # Any finite score would look perfect beside an infinite one.
            gain = pl.when(expected.is_finite()).then(skill(value, expected))
            labels = {"score": pl.lit(name), "reference": pl.lit(reference)}
            rows.append(sums.select("g", **labels, value=value, reference_value=expected, skill=gain, n="n"))
    return pl.concat(rows).sort("g", maintain_order=True)


def _expected(if_event: pl.Expr, if_other: pl.Expr) -> pl.Expr:
    """The score of forecasts that are independent of the outcome. One that never happens costs nothing."""
    sides = ((FREQUENCY, if_event), (1 - FREQUENCY, if_other))
    return pl.sum_horizontal(pl.when(share > 0).then(share * loss).otherwise(0.0) for share, loss in sides)
