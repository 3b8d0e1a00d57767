"""Which systems meet, on which cases, and whether they meet on equal terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from tableval.core.errors import TablevalError, did_you_mean, show_list, show_row, show_value
from tableval.core.language import Text
from tableval.core.log import Caution, emit
from tableval.engine.climatology import OBSERVED_CLIMATE
from tableval.engine.declaration import Declaration
from tableval.engine.distributions import IS_DISTRIBUTION
from tableval.engine.ensembles import OBSERVED, SIZE, Ensemble
from tableval.engine.layout import Layout
from tableval.engine.plan import Forecast, Plan
from tableval.engine.probabilities import MEMBERS
from tableval.engine.running import Request, Tallied
from tableval.engine.tally import OCCASION, Tally
from tableval.inference.occasions import Occasions
from tableval.model.job import Job
from tableval.schema.columns import column
from tableval.scores.scoring import Scoring

# Wide enough for one system's file to hold the observations in single precision.
_ROUNDING = 1e-6


class UnpairedCases(Caution):
    baseline: Any
    system: Any
    count: int
    any_paired: bool
    text = Text(
        "To pair each system with {baseline:value}, the cases that only one of the two forecast were left out: "
        "{count:,} for {system:value}."
    )
    none_paired = Text(
        "To pair each system with {baseline:value}, the cases that only one of the two forecast were left out: "
        "{count:,} for {system:value} (all of them)."
    )

    def wording(self) -> Text:
        return self.text if self.any_paired else self.none_paired


class ObservationsDiffer(Caution):
    baseline: Any
    system: Any
    first: Mapping[str, Any]
    weighted: bool
    text = Text(
        "The same cases have other observations for {baseline:value} than for {system:value} (first at {first:row}), "
        "so a difference is not the forecasts' alone. Give all systems the same observations, with terciles from the "
        "same years."
    )
    or_weights = Text(
        "The same cases have other observations or weights for {baseline:value} than for {system:value} (first at "
        "{first:row}), so a difference is not the forecasts' alone. Give all systems the same observations, with "
        "terciles from the same years."
    )

    def wording(self) -> Text:
        return self.or_weights if self.weighted else self.text


class EnsembleSizesDiffer(Caution):
    baseline: Any
    system: Any
    baseline_size: float
    size: float
    scores: list[str]
    text = Text(
        "The ensembles differ in size: {size:g} members for {system:value} and {baseline_size:g} for {baseline:value}. "
        "The larger gains in {scores:list} by its size alone. Pass fair=True, with each system's own size, to compare "
        "the models themselves."
    )
    one_member = Text(
        "The ensembles differ in size: {size:g} for {system:value} and {baseline_size:g} for {baseline:value}. "
        "The larger gains in {scores:list} by its size alone, and fair=True cannot judge a single member. "
        "To compare the models themselves, use a score of the ensemble mean, such as pcc."
    )
    distribution = Text(
        "Of {system:value} and {baseline:value}, one is a distribution and the other has a limited number of members. "
        "The distribution gains in {scores:list} by that alone. Pass fair=True to compare the models themselves."
    )
    single_value = Text(
        "Of {system:value} and {baseline:value}, one is a distribution and the other a single value. The distribution "
        "gains in {scores:list} by that alone. To compare the models themselves, use a score of the mean, such as pcc."
    )

    def wording(self) -> Text:
        if max(self.size, self.baseline_size) == float("inf"):
            return self.distribution if min(self.size, self.baseline_size) > 1 else self.single_value
        return self.text if min(self.size, self.baseline_size) > 1 else self.one_member


@dataclass(frozen=True)
class Pair:
    systems: pl.Series  # the baseline and its rival, in their column's own type, which Python's values may not hold
    tallied: Tallied
    unequal: dict[str, Any] | None  # where the two have different observations or weights, if anywhere


def find_pairs(source: Job, between: str, baseline: Any) -> list[pl.Series]:
    """The baseline with each of the other systems."""
    labels = source.distinct([between]).to_series().sort()
    if labels.has_nulls() or (labels.dtype.is_float() and labels.is_nan().any()):
        raise TablevalError(f"Some rows have no value in {between!r}. Name their system, or drop them.")
    systems = labels.to_list()
    if len(systems) < 2:
        raise TablevalError(
            f"There is nothing to compare: {between!r} holds only {show_list(systems)}. "
            "Stack the systems' tables, each with its name in that column."
        )
    found = [index for index, system in enumerate(systems) if _is_called(system, baseline)]
    if baseline is None or not found:
        problem = "baseline= is needed." if baseline is None else f"The baseline {baseline!r} is not in {between!r}."
        hint = "" if baseline is None else did_you_mean(str(baseline), map(str, systems))
        raise TablevalError(
            f"{problem}{hint} Choose the system to compare with from {show_list(systems)}.",
            arguments=["baseline"] if baseline is None else [],
        )
    return [labels.gather([found[0], rival]) for rival in range(len(systems)) if rival != found[0]]


def _is_called(system: Any, name: Any) -> bool:
    """A name may be the value, or its text as a command line gives it and as messages show it."""
    if isinstance(system, float) and str(name) in (show_value(system), f"{system:.7g}"):
        return True
    return str(system) == str(name) or (not hasattr(name, "__len__") and bool(system == name))


def tally_pairs(scoring: Scoring, occasions: Occasions, systems: Sequence[pl.Series], client: Any = None) -> list[Pair]:
    """The tables of `scoring.requests` for each pair that shares any case. The last `by` column names the systems."""
    plan, layout = scoring.planned.plan, scoring.planned.plan.layout
    between, scored = layout.by[-1], len(scoring.requests)
    if layout.identifiers is None or not layout.dim_check:
        layout = replace(layout, identifiers=layout.keys)
    planned = replace(scoring.planned, plan=replace(plan, layout=layout, paired_on=between))
    unfair, observations = _unfair_scores(scoring), _observations(plan)
    sizes = [(kind, _size_tally(plan.forecasts[kind])) for kind in dict.fromkeys(score.kind for score in unfair)]
    pairs, doubts = [], []
    for both in systems:
        own = replace(planned, only=column(between).is_in(both.implode()))
        tallied = occasions.tally(own, [*scoring.requests, *observations, *sizes], client)
        seen, counted = tallied.tables[scored:][: len(observations)], tallied.tables[scored + len(observations) :]
        places = [_unequal_terms(table, tallied.groups, both, layout, occasions) for table in seen]
        if differing := next(
            filter(None, (_unequal_sizes(own, tallied.groups, both, layout) for own in counted)), None
        ):
            doubts.append(EnsembleSizesDiffer(both[0], both[1], *differing, [score.name for score in unfair]))
        pairs.append(Pair(both, replace(tallied, tables=tallied.tables[:scored]), next(filter(None, places), None)))
    _check_pairs(pairs, layout)
    for doubt in doubts:
        emit(doubt)
    return [pair for pair in pairs if pair.tallied.notes.cases]


def _observations(plan: Plan) -> list[Request]:
    """Sums that owe nothing to the forecasts, and so should be the same for two systems."""
    requests: list[Request] = []
    for kind, forecast in plan.forecasts.items():
        if isinstance(forecast, Ensemble):
            amount = OBSERVED + OBSERVED_CLIMATE if plan.anomalies else OBSERVED
            seen = [amount.clip(lower_bound=0), amount.clip(upper_bound=0)]
        else:
            seen = [event.e for event in forecast.events]
        requests.append((kind, Tally(counts={f"seen{index}": value for index, value in enumerate(seen)})))
    return requests


def _unfair_scores(scoring: Scoring) -> list[Declaration]:
    """The scores that could allow for the ensemble sizes that the table gives, and do not."""
    options, forecasts = scoring.planned.options, scoring.planned.plan.forecasts

    def is_unfair(score: Declaration) -> bool:
        forecast = forecasts[score.kind]
        if isinstance(forecast, Ensemble):
            return not options.fair
        return forecast.size is not None and not (forecast.size.fair and (options.fair or score.name != "src"))

    return [score for score in scoring.declarations if "fair" in score.arguments and is_unfair(score)]


def _size_tally(forecast: Forecast) -> Tally:
    """What a small ensemble costs is in proportion to one over its size."""
    size = (SIZE if isinstance(forecast, Ensemble) else MEMBERS).cast(pl.Float64)
    if isinstance(forecast, Ensemble) and forecast.variance:
        size = pl.when(IS_DISTRIBUTION).then(float("inf")).otherwise(size)
    known = (size.is_not_nan() & (size >= 1)).fill_null(False)
    return Tally(counts={"known": known, "inverse": pl.when(known).then(1 / size).otherwise(0.0)})


def _unequal_sizes(
    table: pl.DataFrame, groups: pl.DataFrame, systems: pl.Series, layout: Layout
) -> tuple[float, float] | None:
    """The baseline's and the rival's typical size, in the group where they differ most, if they differ in any."""
    *others, between = layout.all_working(layout.by)
    is_baseline = pl.col(between).is_in(systems.head(1).implode())
    first, second = (
        ((pl.col("known") * side).sum() / (pl.col("inverse") * side).sum()).round().fill_nan(None)
        for side in (is_baseline, ~is_baseline)
    )
    rows = table.join(groups, on="g", maintain_order="left").with_columns(whole=0)
    sizes = (
        rows.group_by("whole", *others, maintain_order=True).agg(first=first, second=second).select("first", "second")
    )
    gap = sizes.select((1 / pl.col("first") - 1 / pl.col("second")).abs().fill_null(0)).to_series()
    return sizes.row(gap.arg_max() or 0) if (gap > 0).any() else None


def _unequal_terms(
    table: pl.DataFrame, groups: pl.DataFrame, systems: pl.Series, layout: Layout, occasions: Occasions
) -> dict[str, Any] | None:
    """The first group and occasion in which the two systems' sums differ. Different numbers of cases are refused."""
    *others, between = layout.all_working(layout.by)
    rows = table.join(groups, on="g", maintain_order="left")

    def first_to_differ(names: Sequence[str], tolerance: float) -> dict[str, Any] | None:
        # The rival's sums count against the baseline's.
        sign = pl.when(pl.col(between).is_in(systems.head(1).implode())).then(1).otherwise(-1)
        differs = ((sign * own).sum().abs() > tolerance * own.abs().sum() for own in map(pl.col, names))
        checked = rows.group_by(*others, OCCASION, maintain_order=True).agg(differs=pl.any_horizontal(differs))
        if not (found := checked.filter("differs").drop("differs")).height:
            return None
        return dict(zip([*layout.by[:-1], occasions.label], found.row(0), strict=True))

    if where := first_to_differ(["n"], 0):
        raise TablevalError(
            f"The cases of {show_value(systems[0])} and {show_value(systems[1])} cannot be paired one to one: their "
            f"numbers differ at {show_row(where)}. Name the column that tells cases apart in by= or pool=, "
            "or drop repeated rows.",
            arguments=["by", "pool"],
        )
    return first_to_differ(table.drop("g", OCCASION, "n").columns, _ROUNDING)


def _check_pairs(pairs: Sequence[Pair], layout: Layout) -> None:
    baseline = show_value(pairs[0].systems[0])
    if not any(pair.tallied.notes.cases for pair in pairs):
        shared = [name for name in layout.identifiers or [] if name != layout.by[-1]]
        raise TablevalError(
            f"No case was forecast by both {baseline} and another system. Cases are paired on "
            f"{show_list(shared)}: drop any of these columns that only describes the system, and check that the "
            "systems share a grid and years."
        )
    for pair in pairs:
        notes, (first, rival) = pair.tallied.notes, pair.systems
        if notes.unpaired:
            emit(UnpairedCases(first, rival, notes.unpaired, any_paired=notes.cases > 0))
        if pair.unequal:
            emit(ObservationsDiffer(first, rival, pair.unequal, weighted=layout.weights is not None))
