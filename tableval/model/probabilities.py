"""Probabilities: whether they are percent or fractions, and what their categories are called."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from tableval.core.frames import collect
from tableval.core.language import Text
from tableval.core.log import warn
from tableval.model.columns import TERCILES, column
from tableval.model.names import tercile_in
from tableval.model.tolerance import PROBABILITY_NOISE

SUM_TOLERANCE = 0.02
TERCILE_LABELS = (
    (-1, "below", "b", "bn", "below normal", "lower"),
    (0, "normal", "n", "nn", "near normal", "nearnormal", "middle"),
    (1, "above", "a", "an", "above normal", "upper"),
)
_ROWS_SAMPLED = 1_001


_UNEQUAL_CATEGORIES = Text(
    "{file}: the categories are not equally likely; their clim_prob is {clim:list}. Score them with clim={clim}, "
    "against observed categories with those same limits, which terciles are not."
)


def category_total(typical: float | None) -> int:
    """What the probabilities of a row should sum to, 100 or 1, given what they typically do sum to."""
    return 100 if typical is not None and typical > 10 else 1


def event_total(largest: float | None) -> int:
    """What stands for certainty in a single column of probabilities, 100 or 1, given its largest value."""
    return 100 if largest is not None and largest > 2 else 1


@dataclass(frozen=True)
class RowChecks:
    """What can be wrong with a row of probabilities that share out one total."""

    given: Sequence[pl.Expr]
    total: float

    @property
    def row_sum(self) -> pl.Expr:
        return sum(self.given[1:], self.given[0])

    @property
    def is_issued(self) -> pl.Expr:
        """All zeros is no forecast, and so is -1 throughout, as CPT and ICPAC write it."""
        differs = (pl.any_horizontal(p != nothing for p in self.given) for nothing in (0, -1))
        return pl.all_horizontal(*(p.is_not_nan() for p in self.given), *differs)

    @property
    def is_out_of_range(self) -> pl.Expr:
        return (pl.min_horizontal(self.given) < -PROBABILITY_NOISE * self.total) | self.row_sum.is_infinite()

    @property
    def is_off_total(self) -> pl.Expr:
        return (self.row_sum / self.total - 1).abs() > SUM_TOLERANCE + PROBABILITY_NOISE


def typical_sum(table: pl.DataFrame | pl.LazyFrame, names: Sequence[str]) -> float | None:
    """The median sum of these columns, over the first rows that hold a forecast."""
    numbers = (column(name).cast(pl.Float64, strict=False).fill_nan(None) for name in names)
    sums = table.lazy().select(total=pl.sum_horizontal(numbers, ignore_nulls=False))
    # Nearly always the very first rows will do, and then no more of the file is read.
    for rows in (sums.head(2 * _ROWS_SAMPLED), sums):
        sample = collect(rows.filter(pl.col("total") > 0).head(_ROWS_SAMPLED))
        if sample.height == _ROWS_SAMPLED:
            break
    return sample.median().item()


def could_be_probabilities(typical: float | None) -> bool:
    """Whether columns with this typical sum share out a whole, unlike counts of members or tercile limits."""
    return typical is None or abs(typical / category_total(typical) - 1) < 0.1


def as_fractions(frame: pl.DataFrame, names: Sequence[str]) -> pl.DataFrame:
    """Category columns as a reader gives them. Percent is known by its sum, because files often state wrong units."""
    # CPT and ICPAC write -1 where there is no forecast, and do not always declare it.
    frame = frame.with_columns(pl.when(column(name) != -1).then(column(name)) for name in names)
    typical = typical_sum(frame, names)
    if category_total(typical) == 1 or not could_be_probabilities(typical):
        return frame
    digits = 7 if frame.schema[names[0]] == pl.Float32 else 12
    return frame.with_columns((column(name).cast(pl.Float64) / 100).round(digits) for name in names)


def comparable_label(label: Any) -> Any:
    """A label without its spelling: 1, 1.0 and ' 1' are one label, as are 'Below-normal' and 'below normal'."""
    text = str(int(label) if isinstance(label, bool) else label).strip().casefold()
    try:
        return None if text in ("", "nan") else float(text)
    except ValueError:
        return text.replace("-normal", " normal").replace("_normal", " normal")


def category_indices(categories: Iterable[Any] | None = None, found: Iterable[Any] = ()) -> dict[Any, int]:
    """Each `comparable_label` with its category's place from the lowest, 0.

    Without `categories` they are the terciles, by their usual labels and by any other words that the `found` ones use.
    """
    if categories is not None:
        return {comparable_label(label): index for index, label in enumerate(categories)}
    indices = {comparable_label(label): index for index, labels in enumerate(TERCILE_LABELS) for label in labels}
    named = {comparable_label(label): meant for label in found if (meant := tercile_in(str(label)))}
    # "dry" and "wet" are terciles only beside the third.
    has_all = {role for role, _ in named.values()} == set(TERCILES)
    return {label: TERCILES.index(role) for label, (role, is_sure) in named.items() if is_sure or has_all} | indices


def tercile_order(labels: Iterable[Any]) -> list[int] | None:
    """Where below, normal and above stand among three labels in words, which may go on, as in `lower_third`."""
    texts = [str(comparable_label(label)) for label in labels]
    order = []
    for _, *words in TERCILE_LABELS:
        beginnings = tuple(word for word in map(str, words) if len(word) > 2)
        order.append(next((at for at, text in enumerate(texts) if text in words or text.startswith(beginnings)), -1))
    if sorted(order) != [0, 1, 2]:
        roles = [meant and meant[0] for meant in map(tercile_in, texts)]
        order = [roles.index(role) for role in TERCILES if role in roles]
    return order if sorted(order) == [0, 1, 2] and len(texts) == 3 else None


def category_names(count: int, prefix: str = "") -> list[str]:
    names = TERCILES if count == len(TERCILES) else [f"category_{number + 1}" for number in range(count)]
    return [prefix + name for name in names]


def check_climatology(shares: Sequence[float], file: Path | str) -> None:
    """Caution a file whose categories are not equally likely."""
    if not sum(shares) > 0:
        return
    fractions = [round(share / sum(shares), 6) for share in shares]
    # CPT writes thirds as 0.33, 0.34, 0.33.
    if max(abs(fraction - 1 / len(fractions)) for fraction in fractions) > 0.011:
        warn(_UNEQUAL_CATEGORIES, file=str(file), clim=fractions)
