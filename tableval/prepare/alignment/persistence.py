"""Persistence as a rival system: the anomaly that was observed just before the start goes on."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from tableval.core.errors import TablevalError, show_list
from tableval.core.language import Text
from tableval.core.log import collecting, log_step, warn
from tableval.model.calendars import DAY, MONTH, as_days, as_months
from tableval.model.climatology import Climatology, Timeline
from tableval.model.columns import DIMENSIONS, DISTRIBUTION, LEADS, MODELS, numbered_columns, role_of
from tableval.model.cube import INCOMPLETE, REPEAT, Cube, Reader, Variable, members_of, read_slots
from tableval.model.keys import KeyedTable, groups_in_order, present
from tableval.model.periods import Period, Periods, as_datetimes, period_columns
from tableval.model.spans import Span, span_column
from tableval.prepare.alignment.pairs import Pairs
from tableval.prepare.alignment.variables import Contents
from tableval.prepare.joining import FORECAST_ROLES

PERSISTENCE = "persistence"
_IS_ADDED = "is_persistence"  # a key of the layers
# More than the number of any row of a table.
_AFTER_ALL_ROWS = 2**48


def with_persistence(
    pairs: Pairs,
    contents: Contents,
    climatology: Climatology,
    in_climate: pl.Series | None,
    pair_with: Callable[[Cube], Pairs],
) -> Pairs:
    """One more system, for every period and lead.

    Only the cases `in_climate` make its means, if that is given. `pair_with` gives any other forecast its observations.
    """
    if contents.amounts.keys() != {"pred", "obs"}:
        raise TablevalError(
            "persistence=True needs amounts on both sides, and not only probabilities or categories. Give the "
            "forecast's amounts or members, or leave it out.",
            arguments=["persistence"],
        )
    forecast, keys = pairs.forecast, pairs.forecast.layers.keys
    case, firsts = groups_in_order(keys, [role for role in present(keys, DIMENSIONS) if role not in MODELS])
    cases = forecast.take(firsts)
    before, earlier_layer = _observed_before(cases, pair_with)
    climatology = climatology.settled(cases.layers.keys)
    paired = forecast.cases()[0][firsts]
    persisted = _Persisted(
        pairs,
        pairs.partner_layer[paired],
        before,
        earlier_layer,
        climatology,
        climatology.timeline(cases.layers.keys, LEADS),
        np.ones(len(firsts), bool) if in_climate is None else in_climate.to_numpy()[paired],
    )
    log_step(
        Text(
            "Added the system 'persistence', which expects the anomaly that was observed in an equally long period "
            "just before the start."
        )
    )
    both = _with_system(forecast, firsts, members_of(case, len(firsts)), persisted)
    return Pairs.of(both, pairs.observed)


def is_persistence(pairs: Pairs) -> np.ndarray:
    """Which cases `with_persistence` added."""
    keys = pairs.cases.keys
    return keys[_IS_ADDED].to_numpy() if _IS_ADDED in keys else np.zeros(keys.height, bool)


@dataclass(frozen=True, eq=False)
class _Persisted:
    """A reader with a layer for each case."""

    pairs: Pairs
    layer: np.ndarray  # the observed layer of each case
    before: Pairs
    earlier_layer: np.ndarray  # the layer of `before` that each case persists
    climatology: Climatology
    timeline: Timeline
    in_climate: np.ndarray

    def __call__(self, cases: np.ndarray, places: np.ndarray) -> np.ndarray:
        """All cases of a series are read with any of them. A tile asks for all of them anyway."""
        asked = self.timeline.take(cases)
        record = np.flatnonzero(np.isin(self.timeline.series, asked.series))
        observed = self.pairs.read_observed("obs", self.layer[record], places)
        earlier = self.before.read_observed("obs", self.earlier_layer[record], places)
        samples = self.climatology.samples(self.timeline.take(record), self.in_climate[record], asked)
        change = samples.means(observed) - samples.means(earlier)
        return earlier[np.searchsorted(record, cases)] + change[samples.of_case]


def _observed_before(cases: Cube, pair_with: Callable[[Cube], Pairs]) -> tuple[Pairs, np.ndarray]:
    """The observations of the periods before the starts, and the layer among them of each case."""
    labels = _periods_before(cases.periods)
    period, firsts = groups_in_order(labels, labels.columns)
    layers = KeyedTable.of(labels[firsts])
    columns = [*cases.places.frame.columns, *labels.columns, "pred"]
    # A forecast for those periods would be given exactly these observations.
    stand_in = Cube(cases.places, layers, {"pred": Variable.constant(np.nan)}, columns)
    try:
        with collecting():
            before = pair_with(stand_in)
    except TablevalError:
        raise TablevalError(
            f"persistence=True needs observations of the period before each start, such as {layers.show(0)}. Give "
            "a record of all days or all months, or leave it out.",
            arguments=["persistence"],
        ) from None
    return before, before.partner_layer[period[cases.periods.of_row]]


def _periods_before(periods: Periods) -> pl.DataFrame:
    """For each distinct period, the labels of the equally long one that ends just before its start."""
    if periods.kind in ("year", "hours", "unknown") or np.isnat(periods.end).any():
        raise TablevalError(
            "persistence=True needs a forecast whose days, months or seasons are known. Give it a month or season "
            "column, or say what it is for with days= or seasons=.",
            arguments=["persistence", "days", "seasons"],
        )
    if not periods.has_starts:
        text = Text(
            "The forecast has no lead that says when it starts, so persistence uses the observations right up to each "
            "period. That favours it over a forecast that was made earlier. Give the forecast a column 'lead_time' "
            "(read_table has assign=)."
        )
        warn(text)
    issued = np.where(np.isnat(periods.issued), periods.start, periods.issued)
    if periods.is_within_months:
        lengths = (periods.end - periods.start) // DAY
        spans = span_column(Span(1, length) for length in lengths.tolist())
        return pl.DataFrame([as_datetimes(as_days(issued) - lengths * DAY).alias("date"), spans])
    counts = (as_months(periods.end) - as_months(periods.start)) // MONTH
    starts = as_datetimes(as_months(issued) - counts * MONTH)
    return period_columns([Period(start, count) for start, count in zip(starts, counts.tolist(), strict=True)])


def _with_system(forecast: Cube, firsts: np.ndarray, slots: np.ndarray, persisted: Reader) -> Cube:
    """The forecast with a copy of each case's first layer, which holds persistence. `slots` are all its layers."""
    count = forecast.layers.height
    both = forecast.take(np.append(forecast.every_layer, firsts))
    is_added = pl.Series(_IS_ADDED, both.every_layer >= count)
    labels = both.layers.frame.with_columns(_system_labels(both.layers, is_added))
    layers = KeyedTable.of(labels).with_keys(both.layers.keys[name] for name in present(both.layers.keys, [REPEAT]))
    layers = layers.with_keys([is_added])
    if INCOMPLETE in both.layers.keys:
        layers = layers.with_keys([both.layers.keys[INCOMPLETE] & ~is_added])

    variables = dict(both.variables)
    for name, variable in forecast.variables.items():
        if name == "pred":
            variables[name] = variable.computed(partial(_joined, variable.read, persisted, count))
        elif role_of(name) in (*FORECAST_ROLES, *DISTRIBUTION) or name in numbered_columns(forecast.variables):
            absent = Variable.constant(np.nan).read
            variables[name] = replace(variable, read=partial(_joined, variable.read, absent, count))
    order = forecast.order and partial(_joined, forecast.order, partial(_last_row, forecast.order, slots), count)
    columns = list(dict.fromkeys([*labels.columns[both.layers.frame.width :], *forecast.columns]))
    layers = replace(layers, periods=forecast.periods.take(np.append(forecast.every_layer, firsts)))
    return replace(both, layers=layers, variables=variables, columns=columns, order=order)


def _system_labels(layers: KeyedTable, is_added: pl.Series) -> list[pl.Series]:
    names = [layers.names[role] for role in present(layers.keys, MODELS)]
    given = [layers.frame[name].cast(pl.String) for name in names]
    given = given or [pl.repeat("forecast", layers.height, eager=True).alias("system")]
    if any(PERSISTENCE in labels for labels in given):
        raise TablevalError(
            f"{show_list(names)} holds a system 'persistence' already. Rename that, or leave persistence= out.",
            arguments=["persistence"],
        )
    return [labels.set(is_added, PERSISTENCE) for labels in given]


def _joined(first: Reader, second: Reader, count: int, layers: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The `count` layers of one reader, and then those of the other."""
    is_first = layers < count
    if is_first.all():
        return first(layers, places)
    added = second(layers[~is_first] - count, places)
    block = np.empty((len(layers), len(places)), added.dtype)
    block[~is_first] = added
    if is_first.any():
        block[is_first] = first(layers[is_first], places)
    return block


def _last_row(order: Reader, slots: np.ndarray, cases: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Persistence has a row wherever any system has one, and its rows come last."""
    rows = read_slots(order, slots[cases], places, -1).max(axis=1).astype(np.int64)
    return np.where(rows >= 0, rows + _AFTER_ALL_ROWS, -1)
