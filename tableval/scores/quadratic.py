"""Squared errors of probabilities: the Brier score and its relatives for several categories."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import polars as pl

from tableval.core.arguments import check_choice, check_numbers
from tableval.core.errors import TablevalError
from tableval.core.frames import Table
from tableval.engine.declaration import Columns, Means, score, skill
from tableval.engine.options import Clim, EventClim, Labels, Options, Size
from tableval.engine.probabilities import GIVEN, CategoryForecast, Probabilities, local_frequencies
from tableval.model.columns import Names
from tableval.scores.fairness import is_fair, sampling_variance, without_single_members
from tableval.scores.scoring import run


def _squared_error(p: pl.Expr, e: pl.Expr, options: Options) -> pl.Expr:
    error = (p - e) ** 2
    return error - sampling_variance(p, options) if is_fair(options) else error


def _accumulated(values: Sequence[pl.Expr] | Sequence[float]) -> list:
    return list(itertools.accumulate(values[:-1]))


def _mean_errors(forecast: CategoryForecast, options: Options, mean: Means, arrange: Callable[..., list]) -> pl.Expr:
    errors = [_squared_error(p, e, options) for p, e in zip(arrange(forecast.p), arrange(forecast.e), strict=True)]
    return mean(sum(errors[1:], errors[0]))


def _reference_errors(
    forecast: CategoryForecast, options: Options, mean: Means, arrange: Callable[..., list]
) -> pl.Expr:
    clim = arrange(forecast.reference(options.clim))

    def error(outcome: Sequence) -> Any:
        return sum((c - e) ** 2 for c, e in zip(clim, arrange(outcome), strict=True))

    if not forecast.certain or options.is_local:
        return mean(error(forecast.e))
    return mean(forecast.constant_of_observed([error(outcome) for outcome in np.eye(len(forecast.f)).tolist()]))


def _mb(forecast: CategoryForecast, options: Options, mean: Means) -> Columns:
    if not forecast.certain or is_fair(options):
        return {"mb": _mean_errors(forecast, options, mean, list)}
    # Multiplied out, which is quicker and shares the observed category's probability with other scores.
    squares = [p * p for p in forecast.p]
    return {"mb": (1 + mean(sum(squares[1:], squares[0]) - 2 * GIVEN)).clip(lower_bound=0)}


def _mbs(forecast: CategoryForecast, options: Options, mean: Means) -> Columns:
    return {"mbs": skill(_mb(forecast, options, mean)["mb"], _reference_errors(forecast, options, mean, list))}


def _rps_divisor(forecast: CategoryForecast, options: Options) -> int:
    return len(forecast.f) - 1 if options.normalize else 1


def _rps(forecast: CategoryForecast, options: Options, mean: Means) -> Columns:
    return {"rps": _mean_errors(forecast, options, mean, _accumulated) / _rps_divisor(forecast, options)}


def _rpss(forecast: CategoryForecast, options: Options, mean: Means) -> Columns:
    value = _rps(forecast, options, mean)["rps"]
    reference = _reference_errors(forecast, options, mean, _accumulated) / _rps_divisor(forecast, options)
    return {"rps": value, "clim_rps": reference, "rpss": skill(value, reference)}


def _brier(forecast: Probabilities, options: Options, mean: Means) -> Columns:
    return {event.suffixed("brier"): mean(_squared_error(event.p, event.e, options)) for event in forecast.events}


def _bss(forecast: Probabilities, options: Options, mean: Means) -> Columns:
    scores = zip(
        forecast.events,
        _brier(forecast, options, mean).values(),
        _reference_briers(forecast, options, mean),
        strict=True,
    )
    return {event.suffixed("bss"): skill(value, reference) for event, value, reference in scores}


def _reference_briers(forecast: Probabilities, options: Options, mean: Means) -> list[pl.Expr]:
    if options.is_local:
        pairs = zip(forecast.events, local_frequencies(forecast), strict=True)
        return [mean((frequency - event.e) ** 2) for event, frequency in pairs]
    rates = [mean(event.e) for event in forecast.events]
    clim: Sequence[Any]
    if isinstance(options.clim, str) or (options.clim is None and not isinstance(forecast, CategoryForecast)):
        check_choice("clim", options.clim or "sample", ["sample", "local"])
        clim = rates
    elif isinstance(forecast, CategoryForecast):
        clim = forecast.climatology(options.clim)
    elif len(clim := check_numbers("clim", options.clim, 0, 1)) > 1:
        raise TablevalError("clim= for a single event is one probability, or 'sample' or 'local'.", arguments=["clim"])
    return [(rate - clim[k]) ** 2 + rate * (1 - rate) for k, rate in enumerate(rates)]


def _abs_score(forecast: Probabilities, options: Options, mean: Means) -> Columns:
    return {event.suffixed("abs_score"): mean((event.p - event.e).abs()) for event in forecast.events}


@score(
    without_single_members(_mb),
    "category",
    "Multicategory Brier score",
    "How far were the probabilities from what happened?",
    range=(0, 2),
    perfect=0,
    uncertain_observations=True,
)
def mb(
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
    ensemble_size: Size = None,
    fair: bool = False,
) -> pl.DataFrame:
    """Multicategory Brier score: how far the probabilities were from what happened.

    For each case it is the sum over the categories of (p - e)², where p is the probability, and e is 1 for the observed
    category and 0 for the others (Brier 1950). Climatological terciles get 2/3.

    Examples:
        >>> round(mb(tv.datasets.wmo_example())["mb"].item(), 6)
        0.572083
    """
    return run("mb", locals())


@score(
    without_single_members(_mbs),
    "category",
    "Multicategory Brier skill score",
    "Were the probabilities better than climatology? The one to start with.",
    range=(-math.inf, 1),
    perfect=1,
    no_skill=0,
    uncertain_observations=True,
)
def mbs(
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
    clim: Clim = None,
    climate_days: int | None = None,
    ensemble_size: Size = None,
    fair: bool = False,
) -> pl.DataFrame:
    """Multicategory Brier skill score: 1 - `mb` / (`mb` of the climatological probabilities).

    Above 0, the forecasts were better than climatology. For terciles, this is the score to start with.

    Examples:
        >>> round(mbs(tv.datasets.wmo_example())["mbs"].item(), 6)
        0.141875
    """
    return run("mbs", locals())


@score(
    without_single_members(_rps),
    "category",
    "Ranked probability score",
    "How far off were the probabilities, counting a far miss as worse than a near one?",
    range=(0, math.inf),
    perfect=0,
    uncertain_observations=True,
)
def rps(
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
    normalize: bool = False,
    ensemble_size: Size = None,
    fair: bool = False,
) -> pl.DataFrame:
    """Ranked probability score, in which a far miss costs more than a near one.

    The probabilities and the outcome are both added up from the lowest category. The score of a case is the sum of
    their squared differences (Epstein 1969). For K categories it can reach K - 1.

    Examples:
        >>> round(rps(tv.datasets.wmo_example())["rps"].item(), 6)
        0.370694
    """
    return run("rps", locals())


@score(
    without_single_members(_rpss),
    "category",
    "Ranked probability skill score",
    "Was the forecast better than climatology, minding the order of the categories?",
    range=(-math.inf, 1),
    perfect=1,
    no_skill=0,
    uncertain_observations=True,
    skill_of="rps",
)
def rpss(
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
    clim: Clim = None,
    climate_days: int | None = None,
    normalize: bool = False,
    ensemble_size: Size = None,
    fair: bool = False,
) -> pl.DataFrame:
    """Ranked probability skill score: 1 - `rps` / `clim_rps`.

    The reference always issues the climatological probabilities. Both scores are averaged over the group before they
    are divided.

    Examples:
        >>> round(rpss(tv.datasets.wmo_example())["rpss"].item(), 6)
        0.215
    """
    return run("rpss", locals())


@score(
    without_single_members(_brier),
    "event",
    "Brier score",
    "How far was the probability of the event from what happened?",
    range=(0, 1),
    perfect=0,
)
def brier(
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
    ensemble_size: Size = None,
    fair: bool = False,
) -> pl.DataFrame:
    """Brier score: how far the probability of an event was from what happened.

    It is the mean of (p - e)², where p is the probability, and e is 1 if the event happened and 0 if not (Brier 1950).
    A rare event gets a good score without any skill, so look at `bss` too.

    Examples:
        >>> days = pl.DataFrame({"p": [0.8, 0.4], "rain": [12.0, 0.0]})
        >>> brier(days, f="p", o="rain", threshold=0.2)["brier"].round(6).item()
        0.1
    """
    return run("brier", locals())


@score(
    without_single_members(_bss),
    "event",
    "Brier skill score",
    "Was the probability of the event better than its climatological one?",
    range=(-math.inf, 1),
    perfect=1,
    no_skill=0,
)
def bss(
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
    clim: EventClim = None,
    climate_days: int | None = None,
    ensemble_size: Size = None,
    fair: bool = False,
) -> pl.DataFrame:
    """Brier skill score: 1 - `brier` / (`brier` of a constant probability).

    Args:
        clim: The constant: one probability for a single event, one for each category, or `"sample"` for the observed
            frequency in the group. By default it is 1/K for K categories, and `"sample"` for a single event.
            `"local"` takes the observed frequency of each place and time of year, for pooling different climates.
    """
    return run("bss", locals())


@score(
    _abs_score,
    "event",
    "Mean absolute score",
    "How far was the probability from the outcome? It rewards overconfidence.",
    range=(0, 1),
    perfect=0,
)
def abs_score(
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
) -> pl.DataFrame:
    """Mean absolute score: the mean of |p - e|.

    Here p is the probability, and e is 1 if the event happened and 0 if not. The score is not proper: overconfidence
    improves it, so do not choose a system by it.
    """
    return run("abs_score", locals())
