"""Which systems meet, on which cases, and whether they meet on equal terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, did_you_mean, show_list, show_row, show_value
from tableval.core.language import Text
from tableval.core.log import Caution, emit, warn
from tableval.engine.climatology import OBSERVED_CLIMATE
from tableval.engine.declaration import Declaration
from tableval.engine.distributions import IS_DISTRIBUTION
from tableval.engine.ensembles import OBSERVED, SIZE, Ensemble
from tableval.engine.layout import Layout
from tableval.engine.pairs import Pairing
from tableval.engine.plan import Forecast, Plan
from tableval.engine.probabilities import MEMBERS
from tableval.engine.running import Request, Tallied
from tableval.engine.summing import sum_by
from tableval.engine.tally import OCCASION, Tally
from tableval.inference.occasions import Occasions
from tableval.model.job import Job
from tableval.scores.scoring import Scoring

# Wide enough for one system's file to hold the observations in single precision.
_ROUNDING = 1e-6

_OBSERVATIONS_DIFFER = Text(
    "The same cases have other observations for {baseline:value} than for {system:value} (first at {first:row}), "
    "so a difference is not the forecasts' alone. Give all systems the same observations, with terciles from the "
    "same years."
)
_OBSERVATIONS_OR_WEIGHTS_DIFFER = Text(
    "The same cases have other observations or weights for {baseline:value} than for {system:value} (first at "
    "{first:row}), so a difference is not the forecasts' alone. Give all systems the same observations, with "
    "terciles from the same years."
)
SIZES_DIFFER = Text(
    "The ensembles differ in size: {size:g} members for {system:value} and {baseline_size:g} for {baseline:value}. "
    "The larger gains in {scores:list} by its size alone. Pass fair=True, with each system's own size, to compare "
    "the models themselves."
)
_ONE_MEMBER = Text(
    "The ensembles differ in size: {size:g} for {system:value} and {baseline_size:g} for {baseline:value}. "
    "The larger gains in {scores:list} by its size alone, and fair=True cannot judge a single member. "
    "To compare the models themselves, use a score of the ensemble mean, such as pcc."
)
_DISTRIBUTION_AND_MEMBERS = Text(
    "Of {system:value} and {baseline:value}, one is a distribution and the other has a limited number of members. "
    "The distribution gains in {scores:list} by that alone. Pass fair=True to compare the models themselves."
)
_DISTRIBUTION_AND_VALUE = Text(
    "Of {system:value} and {baseline:value}, one is a distribution and the other a single value. The distribution "
    "gains in {scores:list} by that alone. To compare the models themselves, use a score of the mean, such as pcc."
)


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


@dataclass(frozen=True)
class Paired:
    """The tables of the rivals, and those of the baseline on the same cases. Both are by the rivals' groups."""

    groups: pl.DataFrame
    rival_tables: list[pl.DataFrame]
    baseline_tables: list[pl.DataFrame]


def find_pairing(job: Job, between: str, baseline: Any) -> Pairing:
    labels = job.distinct([between]).to_series().sort()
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
    rivals = [index for index in range(len(systems)) if index != found[0]]
    return Pairing(between, labels.gather([found[0], *rivals]))


def _is_called(system: Any, name: Any) -> bool:
    """A name may be the value, or its text as a command line gives it and as messages show it."""
    if isinstance(system, float) and str(name) in (show_value(system), f"{system:.7g}"):
        return True
    return str(system) == str(name) or (not hasattr(name, "__len__") and bool(system == name))


def tally_pairs(scoring: Scoring, occasions: Occasions, pairing: Pairing, client: Any = None) -> Paired:
    """The tables of `scoring.requests`, from one pass over the cases. The last `by` column names the systems."""
    plan, layout = scoring.planned.plan, scoring.planned.plan.layout
    if layout.identifiers is None or not layout.dim_check:
        layout = replace(layout, identifiers=layout.keys)
    planned = replace(scoring.planned, plan=replace(plan, layout=layout, pairing=pairing))
    unfair = _unfair_scores(scoring)
    observations = _observations(plan)
    sizes = [(kind, _size_tally(plan.forecasts[kind])) for kind in dict.fromkeys(score.kind for score in unfair)]
    tallied = occasions.tally(planned, [*observations, *sizes, *scoring.requests], client)
    if not tallied.notes.cases:
        shared = [name for name in layout.identifiers or [] if name != pairing.between]
        raise TablevalError(
            f"No case was forecast by both {show_value(pairing.systems[0])} and another system. Cases are paired on "
            f"{show_list(shared)}: drop any of these columns that only describes the system, and check that the "
            "systems share a grid and years."
        )

    paired = _split_sides(tallied, pairing, layout)
    first_scored = len(observations) + len(sizes)
    checked = [_side_by_side(paired, index) for index in range(first_scored)]
    _check_cases(checked[: len(observations)], paired.groups, tallied.notes.unpaired, pairing, layout, occasions)
    _check_sizes(checked[len(observations) :], paired.groups, pairing, [score.name for score in unfair])
    return Paired(paired.groups, paired.rival_tables[first_scored:], paired.baseline_tables[first_scored:])


def _split_sides(tallied: Tallied, pairing: Pairing, layout: Layout) -> Paired:
    """The groups get the position of their `rival` among the systems."""
    half = tallied.groups.height // 2
    groups = tallied.groups.head(half)
    system = pairing.system_of(groups[layout.working(pairing.between)])
    groups = (
        groups.with_columns(rival=system).filter(system > 0).with_columns(g=pl.int_range(pl.len(), dtype=pl.UInt32))
    )
    renumbered = pl.Series(np.tile(np.cumsum(system > 0) - (system > 0), 2), dtype=pl.UInt32)
    rival_tables, baseline_tables = [], []
    for table in tallied.tables:
        boundary = table["g"].search_sorted(half)
        table = table.with_columns(g=renumbered.gather(table["g"]))
        rival_tables.append(table[:boundary])
        baseline_tables.append(table[boundary:])
    return Paired(groups, rival_tables, baseline_tables)


def _side_by_side(paired: Paired, index: int) -> pl.DataFrame:
    """For each group and occasion: the rival's sums, and the baseline's with the suffix `_baseline`."""
    rival, baseline, keys = paired.rival_tables[index], paired.baseline_tables[index], ["g", OCCASION]
    if rival.select(keys).equals(baseline.select(keys)):
        return rival.hstack(baseline.select(pl.exclude(keys).name.suffix("_baseline")))
    joined = rival.join(baseline, keys, "full", suffix="_baseline", coalesce=True)
    return joined.with_columns(pl.exclude(keys).fill_null(0)).sort(keys)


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


def _check_cases(
    tables: Sequence[pl.DataFrame],
    groups: pl.DataFrame,
    unpaired: Mapping[int, int],
    pairing: Pairing,
    layout: Layout,
    occasions: Occasions,
) -> None:
    """Refuse different numbers of cases, and warn of cases that were dropped or that have other observations."""
    baseline = pairing.systems[0]

    def first_to_differ(table: pl.DataFrame, names: Sequence[str], tolerance: float) -> dict[int, dict[str, Any]]:
        """For each rival whose sums differ from the baseline's: the first group and occasion."""
        sides = [(pl.col(name), pl.col(f"{name}_baseline")) for name in names]
        differs = pl.any_horizontal((a - b).abs() > tolerance * (a.abs() + b.abs()) for a, b in sides)
        found = table.filter(differs).select("g", OCCASION).join(groups, "g", maintain_order="left")
        firsts = found.unique("rival", keep="first", maintain_order=True)
        rows = firsts.select("rival", *layout.all_working(layout.by[:-1]), OCCASION).rows()
        return {rival: dict(zip([*layout.by[:-1], occasions.label], where, strict=True)) for rival, *where in rows}

    unequal: dict[int, dict[str, Any]] = {}
    for table in tables:
        for rival, where in first_to_differ(table, ["n"], 0).items():
            raise TablevalError(
                f"The cases of {show_value(baseline)} and {show_value(pairing.systems[rival])} cannot be paired one to "
                f"one: their numbers differ at {show_row(where)}. Name the column that tells cases apart in by= or "
                "pool=, or drop repeated rows.",
                arguments=["by", "pool"],
            )
        sums = [name for name in table.columns if f"{name}_baseline" in table.columns]
        unequal = first_to_differ(table, sums, _ROUNDING) | unequal

    with_cases = {rival for table in tables for rival in groups["rival"].gather(table["g"].unique()).unique()}
    for rival in range(1, len(pairing.systems)):
        system = pairing.systems[rival]
        if unpaired[rival]:
            emit(UnpairedCases(baseline, system, unpaired[rival], any_paired=rival in with_cases))
        if rival in unequal:
            text = _OBSERVATIONS_DIFFER if layout.weights is None else _OBSERVATIONS_OR_WEIGHTS_DIFFER
            warn(text, baseline=baseline, system=system, first=unequal[rival])


def _check_sizes(tables: Sequence[pl.DataFrame], groups: pl.DataFrame, pairing: Pairing, scores: list[str]) -> None:
    """Warn of each rival whose typical size is not the baseline's, naming the group where they differ most."""

    def typical(side: str) -> pl.Expr:
        return (pl.col(f"known{side}") / pl.col(f"inverse{side}")).round().fill_nan(None)

    gap = (1 / pl.col("size") - 1 / pl.col("baseline_size")).abs()
    differing: dict[int, list[float]] = {}
    for table in tables:
        sizes = sum_by(table.drop(OCCASION)).select("g", size=typical(""), baseline_size=typical("_baseline"))
        sizes = sizes.filter(gap > 0).join(groups.select("g", "rival"), "g", maintain_order="left")
        widest = sizes.sort(gap, descending=True, maintain_order=True).unique("rival", keep="first")
        differing = {rival: both for rival, *both in widest.select("rival", "size", "baseline_size").rows()} | differing

    for rival, (size, baseline_size) in sorted(differing.items()):
        has_one_member = min(size, baseline_size) <= 1
        if max(size, baseline_size) == float("inf"):
            text = _DISTRIBUTION_AND_VALUE if has_one_member else _DISTRIBUTION_AND_MEMBERS
        else:
            text = _ONE_MEMBER if has_one_member else SIZES_DIFFER
        baseline, system = pairing.systems[0], pairing.systems[rival]
        warn(text, baseline=baseline, system=system, size=size, baseline_size=baseline_size, scores=scores)
