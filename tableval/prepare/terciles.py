"""The categories of a table's amounts, and what is said where a place has none."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from tableval.core.frames import Table
from tableval.core.language import Language, Message, Text
from tableval.core.log import Caution, emit, warn
from tableval.core.public import public
from tableval.io.sources import load
from tableval.model.categories import CATEGORY_ARGUMENTS, Categories, Thresholds
from tableval.model.climatology import CLIMATE_ARGUMENTS, FEWEST_YEARS, Climatology, warn_if_scattered
from tableval.model.columns import REPETITIONS, SHARED_ARGUMENTS, SYSTEMS, TERCILES, role_of
from tableval.model.cube import members_of
from tableval.model.keys import (
    case_roles,
    groups_in_order,
    name_dimensions,
    place_roles,
    present,
    read_keys,
    refuse_repeats,
    without,
)
from tableval.model.tolerance import noise_among
from tableval.prepare.table_cube import table_cube
from tableval.prepare.values import as_column, choose_value, one_per_group, read_amounts
from tableval.prepare.zero_runs import check_zero_runs


@dataclass(eq=False, repr=False)
class Gap(Message):
    """Cases that have an amount and no terciles, for one reason. `column` holds those amounts."""

    column: str
    too_dry: bool  # otherwise there are too few years
    cases: int
    places: int
    example: dict[str, Any]
    categories: int = len(TERCILES)

    def words(self, language: Language) -> str:
        example = ", ".join(f"{role} {language.value(value)}" for role, value in self.example.items())
        return language.say(
            self.wording(), **vars(self) | {"example": example}, fewest=max(FEWEST_YEARS, self.categories)
        )

    def wording(self) -> Text:
        if self.categories != len(TERCILES) and self.too_dry:
            return Text(
                "{column!r} cannot be put into {categories} categories for {cases:cases} at {places:places}, where it "
                "is too dry (ties leave a category empty)."
            )
        if self.categories != len(TERCILES):
            return Text(
                "{column!r} cannot be put into {categories} categories for {cases:cases} at {places:places}, where "
                "there are fewer than {fewest} reference years."
            )
        if self.too_dry and self.example:
            return Text(
                "{column!r} has no terciles for {cases:cases} at {places:places} (such as {example}), where it is too "
                "dry for them (ties leave a category empty)."
            )
        if self.too_dry:
            return Text(
                "{column!r} has no terciles for {cases:cases}, because it is too dry for them (ties leave a category "
                "empty)."
            )
        if self.example:
            return Text(
                "{column!r} has no terciles for {cases:cases} at {places:places} (such as {example}), where there are "
                "fewer than {fewest} reference years."
            )
        return Text(
            "{column!r} has no terciles for {cases:cases}, because there are fewer than {fewest} reference years."
        )


class NoTerciles(Caution):
    gaps: list[Gap]

    def words(self, language: Language) -> str:
        consequence = language.say(Text("Category scores leave those cases out."))
        return " ".join([*(gap.words(language) for gap in self.gaps), consequence])


PERCENTILE_LACKING = Text(
    "There is no event or no probability for {cases:cases} at {places:places}: it is too dry there for any value "
    "to lie beyond the percentile, or the reference years are too few. Those cases are left out."
)


@public(SHARED_ARGUMENTS, CLIMATE_ARGUMENTS, CATEGORY_ARGUMENTS)
def add_tercile_cat(
    df: Table,
    column: str | None = None,
    *,
    years: Iterable[int] | None = None,
    leave_one_out: bool = False,
    climate_days: int | None = None,
    n_categories: int = 3,
) -> pl.DataFrame:
    """Add `terc_cat`: -1, 0 or 1 as `column` is below, within or above normal for its place and time of year.

    The thresholds are the linear 1/3 and 2/3 quantiles. A value on a threshold is normal. Where ties leave a category
    empty, or there are fewer than three years, the category is null and a warning counts such places. An observation
    that is repeated for each member or system counts once.

    Args:
        column: The amounts. By default they are the observations, or the table's only variable.

    Returns:
        The table with the column `terc_cat` or `obs_cat`, which replaces any that it had.

    Examples:
    >>> rain = pl.DataFrame({"year": [2001, 2002, 2003, 2004, 2005], "rain": [30, 10, 50, 20, 40]})
    >>> add_tercile_cat(rain, "rain")["terc_cat"].to_list()
    [0, -1, 1, -1, 1]
    """
    categories, climatology = Categories.equal(n_categories), Climatology.of(years, climate_days, leave_one_out)
    frame = load(df)
    name = choose_value(frame, column, "obs", "column")
    keys = read_keys(frame, name_dimensions(frame, [name]))
    values = read_amounts(frame, name)
    systems, repeats = _find_repeats(frame, keys, name, values)
    if "station" in keys and (values == 0).any():
        check_zero_runs(table_cube(frame, [name]), name)

    case = first = np.arange(keys.height)
    if "member" in keys and present(keys, REPETITIONS):
        case, first = groups_in_order(keys, case_roles(keys))
    members = by_case(np.where(repeats, np.nan, values), case, len(first))
    if repeats.any():
        members = np.fmax.reduce(members, axis=1, keepdims=True)
    thresholds = find_thresholds(keys[first], members, categories, climatology, systems)

    codes = categories.classify(values, thresholds.limits[:, case, 0])
    lacking = np.unique(case[np.isnan(codes) & ~np.isnan(values)])
    warn_of_gaps(name, categories, keys[first[lacking]], thresholds.few[lacking, 0])
    replaced = [other for other in frame.columns if (role_of(other) or other) == categories.outcome]
    return without(frame, replaced).with_columns(as_column(categories.outcome, codes).cast(pl.Int32))


def by_case(values: np.ndarray, case: np.ndarray, count: int) -> np.ndarray:
    """The values of a table's rows as cases by members by one place, with NaN where a case has fewer members."""
    return np.append(values, np.nan)[members_of(case, count), None]


def find_thresholds(
    keys: pl.DataFrame,
    members: np.ndarray,
    categories: Categories,
    climatology: Climatology,
    systems: Sequence[str] = SYSTEMS,
) -> Thresholds:
    """The thresholds of a table's cases. `keys` has a row for each, and `members` comes from `by_case`."""
    climatology = climatology.settled(keys)
    timeline = climatology.timeline(keys, systems)
    counted = climatology.in_reference(timeline) & ~np.isnan(members).all(axis=(1, 2))
    climatology.require_years(timeline, counted)
    used, asked = timeline.years_of(counted), climatology.years
    if asked is not None and 2 * len(used) < len(asked):
        text = Text(
            "Only {used:count} of the {asked:count} reference years {asked:span} have values, so the categories come "
            "from {used:span}. Give a longer record, or change years=."
        )
        warn(text, used=used, asked=asked)
    else:
        warn_if_scattered(used)
    return categories.thresholds(climatology.samples(timeline, counted), members, noise_among(members.ravel()))


def warn_of_gaps(column: str, categories: Categories, cases: pl.DataFrame, few: np.ndarray) -> None:
    """`cases` has the keys of those that have no terciles, and `few` says which of them have too few years."""
    gaps, roles = [], place_roles(cases)
    for too_dry, lacking in ((True, cases.filter(~few)), (False, cases.filter(few))):
        if lacking.height:
            places = lacking.n_unique(roles) if roles else 1
            example = {role: lacking[role][0] for role in roles}
            gaps.append(Gap(column, too_dry, lacking.height, places, example, len(categories.codes)))
    if gaps:
        emit(NoTerciles(gaps))


def _find_repeats(
    frame: pl.DataFrame, keys: pl.DataFrame, name: str, values: np.ndarray
) -> tuple[list[str], np.ndarray]:
    """The system columns that have a climatology of their own, and the rows that only repeat another's value."""
    systems, members = present(keys, SYSTEMS), present(keys, ["member"])
    repeats = np.zeros(len(values), dtype=bool)
    if not present(keys, REPETITIONS):
        return systems, repeats
    refuse_repeats(frame, keys, case_roles(keys) + members)
    if not (systems or members) or role_of(name) == "pred":
        return systems, repeats
    filled = np.flatnonzero(~np.isnan(values))
    for separate in ([], systems):
        roles = [role for role in case_roles(keys) if role not in systems] + separate
        group, first = groups_in_order(keys, roles)
        if (len(first) < keys.height or role_of(name) == "obs") and not len(
            one_per_group(frame, name, group, len(first))[1]
        ):
            repeats[filled] = True
            repeats[filled[np.unique(group[filled], return_index=True)[1]]] = False
            return separate, repeats
    return systems, repeats
