"""Which kind of forecast a table holds: probabilities of categories, the probability of an event, or amounts."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import polars as pl

from tableval.model.columns import OBS_CAT, TERCILES, find_numbered, find_role, role_of, roles_of

Kind: TypeAlias = Literal["category", "event", "ensemble"]

PROBABILITY_ROLES = ("probability", *TERCILES)


def kind_of(
    columns: Sequence[str],
    f: Sequence[str] = (),
    *,
    members: bool = False,
    threshold: bool = False,
    categories: bool = False,
    yes_no: bool = False,
) -> Kind:
    """The kind of the forecast columns `f`; if none is named, of the table's probabilities, or else of its `pred`.

    The flags say whether there are ensemble `members`, whether `threshold=` or `categories=` was given, and whether
    the outcome is `yes_no`. A caller that knows that it wants probabilities takes "ensemble" as "event".

    >>> kind_of(["below", "normal", "above"]), kind_of(["pred", "obs"]), kind_of(["pred", "obs"], yes_no=True)
    ('category', 'ensemble', 'event')
    """
    if len(f) > 1:
        return "category"
    has_probability = find_role(columns, "probability") is not None
    if f and OBS_CAT in columns and f[0] in (find_numbered(columns) or ()):
        return "event"
    if role_of(f[0]) in PROBABILITY_ROLES if f else has_probability:
        return "event"
    has_terciles = bool({*TERCILES, "terc_cat"} & set(roles_of(columns).values()))
    has_numbered = OBS_CAT in columns and find_numbered(columns) is not None
    if not f and not threshold and (categories or has_terciles or has_numbered):
        return "category"
    # Against an event, a single number is its probability, whatever its name.
    return "event" if (threshold or yes_no) and not members else "ensemble"


def names_probabilities(columns: Sequence[str], f: Sequence[str], o: Sequence[str]) -> bool:
    """Where a table has both probabilities and amounts, whether f= and o= speak of the probabilities."""
    if f:
        return len(o) > 1 or kind_of(columns, f) != "ensemble"
    return len(o) > 1 or not _has_outcome(columns) or _has_outcome(o)


def _has_outcome(columns: Sequence[str]) -> bool:
    return OBS_CAT in columns or find_role(columns, "terc_cat") is not None


def holds_only(values: pl.Series, codes: Sequence[float]) -> bool:
    """Whether every number is one of these, such as 0 and 1 for an event, or -1, 0 and 1 for terciles."""
    return values.cast(pl.Float64, strict=False).fill_nan(None).is_in([float(code) for code in codes]).all()


def holds_categories(values: pl.Series, against_probabilities: bool, count: int = len(TERCILES)) -> bool:
    """Whether observations are codes of up to `count` categories, which must not be added up or interpolated."""
    if not values.dtype.is_numeric():
        return True
    count = max(count, len(TERCILES))
    codes = set(values.drop_nulls().drop_nans().unique().head(count + 1).to_list())
    # A few amounts could be small whole numbers by chance.
    many = values.count() > 3 * len(codes)
    if not against_probabilities:
        return many and codes == {0, 1}
    if len(codes) > count:
        return False
    return (codes <= {-1, 0, 1} and codes != {0}) or (many and len(codes) > 1 and codes <= set(range(count + 1)))
