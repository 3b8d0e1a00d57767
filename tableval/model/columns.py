"""Which column plays which role."""

import functools
import re
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple, TypeAlias

import polars as pl
import polars.selectors as cs

from tableval.core.arguments import as_list
from tableval.core.errors import TablevalError, did_you_mean, show_list
from tableval.model.names import NAMES, Scope, fold, tercile_in

Names: TypeAlias = str | Sequence[str] | None

SPACE = ("lon", "lat", "station", "country", "region")
REPETITIONS = ("year", "date", "time")
TIME_OF_YEAR = ("month", "season")
MODELS = ("system", "model", "nwp")
LEADS = ("lead_time", "days")
SYSTEMS = (*LEADS, *MODELS)
DIMENSIONS = SPACE + REPETITIONS + TIME_OF_YEAR + SYSTEMS
KEY_ROLES = (*DIMENSIONS, "member")
KEY_ORDER = ("station", "lon", "lat", "year", "month", "season", "date", "lead_time", "days", "member")
TERCILES = ("below", "normal", "above")
OBS_CAT = "obs_cat"  # the observed category from 1 up, where there are not three; `p_1`, `p_2`... go with it
EVENT = "event"  # the outcome, true or false, that `probability` is for
ENSEMBLE_SIZE = "ensemble_size"  # the members that a case's probabilities were counted from
YEARS_LEFT_OUT = "years_left_out"  # marks the forecasts that `calibrate` made
# Inside a job: the cases that alone make the climate, where it has a hindcast; and those that a filter leaves.
IN_HINDCAST, IS_SCORED = "is in the hindcast", "is scored"
PLACES_POOLED = "places_pooled"  # those of its method "ranks"
# Rows that have left such a job keep what `crpss` and `mses` need of the hindcast's observations.
HINDCAST_REFERENCE = ("hindcast_size", "hindcast_years", "hindcast_distance", "hindcast_spread", "hindcast_error")
SYSTEMS_AVERAGED = "systems_averaged"  # marks those that `multi_model` made
# With a variance, `pred` is the centre of a distribution: Student's, or normal without degrees of freedom.
DISTRIBUTION = PRED_VARIANCE, PRED_DOF = "pred_variance", "pred_dof"

# What the arguments that most functions share mean. `@public` adds these to each one's help.
SHARED_ARGUMENTS = {
    "df": "A long table (polars, pandas or Arrow), or the path of a file that `read_table` reads. It is not changed.",
    "f": "The forecast column, or the probability columns from the lowest category up. Needed only where their "
    "names are not the usual ones.",
    "o": "The observed column. Needed only where its name is not a usual one.",
    "mem": "The column that numbers the ensemble members, where its name is not a usual one.",
    "by": "The result has a row for each distinct value of these columns. `[]` pools everything.",
    "pool": "The columns to average over. Without `by`, every other dimension then makes groups.",
    "weights": 'A column with the weight of each case, or `"area"` for the cosine of the latitude.',
    "dim_check": "Two rows for the same case are an error. `False` counts them both.",
}

_UNIT = re.compile(r"\s*[(\[]\s*(%|°.?|deg[\w .]*|dd)\s*[)\]]$|\s*%$", re.IGNORECASE)
_NUMBERED = re.compile(r"p_[1-9]\d*")
_VALUE_ROLES = ("pred", "obs", "probability", "terc_cat", *DISTRIBUTION)


class _Claim(NamedTuple):
    """What a name says of its column. The lower rank wins."""

    role: str
    scope: Scope
    rank: int


_CLAIMS = {
    name: _Claim(role, scope, rank)
    for rank, (role, name, scope) in enumerate((role, *entry) for role in NAMES for entry in NAMES[role].items())
}
_FOLDED_CLAIMS = {fold(name): claim for name, claim in _CLAIMS.items() if claim.scope != Scope.ALWAYS}


def raw_name(name: str) -> str:
    """The column in which `calibrate` keeps what a forecast's column held before."""
    return f"raw_{name}"


def column(name: str) -> pl.Expr:
    """The column of exactly this name; pl.col would read `^a.*$` and `*` as patterns."""
    return cs.by_name(name).as_expr()


def free_name(name: str, taken: Iterable[str]) -> str:
    used = set(taken)
    while name in used:
        name += "_"
    return name


@functools.lru_cache(maxsize=4096)
def _claim(name: str) -> _Claim | None:
    if claim := _CLAIMS.get(name.casefold()):
        return claim
    bare = _UNIT.sub("", name)
    claim = _CLAIMS.get(bare.casefold())
    # A trailing underscore is how `free_name` takes a column out of its role.
    if claim is None and re.fullmatch(r"[\w .-]+", bare) and bare == bare.strip("_"):
        claim = _FOLDED_CLAIMS.get(fold(bare))
    if claim is None or claim.role in _VALUE_ROLES or claim.scope == Scope.AS_AXIS:
        return None
    return claim._replace(scope=max(claim.scope, Scope.IF_BEST))


def role_of(name: str, where: Scope = Scope.IF_BEST) -> str | None:
    """The role that a name suggests by itself. Among a table's columns it may be outranked: see `roles_of`."""
    claim = _claim(name)
    return claim.role if claim and claim.scope <= where else None


def roles_of(columns: Iterable[str], where: Scope = Scope.IF_BEST) -> dict[str, str]:
    """The role of each column that has one in this table, in table order.

    >>> roles_of(["station_name", "station", "Année", "number", "id", "rain"])
    {'station': 'station', 'Année': 'year', 'number': 'member'}
    """
    columns = list(columns)
    claims = {name: claim for name in columns if (claim := _claim(name)) and claim.scope <= where}
    claimed = {claim.role for claim in claims.values()}
    # "Day" without a year may be a lead time, "above_normal" alone an outcome, and "number" alone a count of rows.
    unsure = set() if "year" in claimed else {"day"}
    unsure |= set() if claimed >= set(TERCILES) else set(TERCILES)
    # Beside months or years that have no date, `days` counts something, such as the days with rain.
    if claimed.isdisjoint(("date", "time")) and not claimed.isdisjoint(("year", *TIME_OF_YEAR)):
        unsure.add("days")

    def holds(name: str, claim: _Claim) -> bool:
        if claim.scope == Scope.ALWAYS:
            return True
        if claim.role in unsure or (fold(name) == "number" and claimed.isdisjoint(DIMENSIONS)):
            return False
        rivals = {rival: other for rival, other in claims.items() if other.role == claim.role and rival != name}
        if where > Scope.IF_BEST and _UNIT.search(name):  # "Longitude (deg)" is surer than X
            rivals = {rival: other for rival, other in rivals.items() if len(rival) > 1}
        return all(other.scope != Scope.ALWAYS and other.rank > claim.rank for other in rivals.values())

    roles = {name: claim.role for name, claim in claims.items() if holds(name, claim)}
    if where > Scope.ALWAYS and not set(roles.values()) >= set(TERCILES):
        has_amounts = "pred" in claimed and "terc_cat" not in claimed
        roles |= _terciles_by_other_names(tuple(columns), has_amounts)
    return {name: roles[name] for name in columns if name in roles}


@functools.lru_cache(maxsize=256)
def _terciles_by_other_names(columns: tuple[str, ...], has_amounts: bool) -> dict[str, str]:
    """Exactly one column for each tercile, such as BN, NN and AN. Beside amounts, `lower` may be a limit."""
    named = {name: found for name in columns if not name.endswith("_") and (found := tercile_in(name))}
    sure = {name: role for name, (role, is_sure) in named.items() if is_sure}
    # In lower case, a, b and n are counts.
    likely = {name: role for name, (role, _) in named.items() if len(name) > 1 or name.isupper()}
    for terciles in [sure] if has_amounts else [sure, likely]:
        if sorted(terciles.values()) == sorted(TERCILES):
            return terciles
    return {}


def roles_beside_a_value(columns: Sequence[str]) -> dict[str, str]:
    """As `roles_of`, for a table that must hold a value: where it would have none, a name such as `number` is that."""
    roles = roles_of(columns)
    return roles_of(columns, Scope.ALWAYS) if all(roles.get(name) in KEY_ROLES for name in columns) else roles


def is_a_count(member: str, keys: Sequence[pl.Series]) -> bool:
    """Whether a column that could be the member is only a `number` of something, as no case has a second row."""
    if fold(member) != "number":
        return False
    return not keys or pl.DataFrame({str(at): values for at, values in enumerate(keys)}).n_unique() == len(keys[0])


def key_of(name: str) -> str | None:
    """The dimension, day, member or tercile that a name in a file's header suggests."""
    role = role_of(name, Scope.IN_FILES)
    return None if role in _VALUE_ROLES else role


def canonical_names(names: Sequence[str]) -> list[str]:
    """A file's header with one column in each role renamed to it. Values keep their own names."""
    roles = {name: role for name, role in roles_of(names, Scope.IN_FILES).items() if role not in _VALUE_ROLES}
    # Alone, "Normal" is the long-term mean, and "mm" is more likely rain.
    # Terciles by other names keep them, since a program may give those in f=.
    usual = {role for name, role in roles.items() if key_of(name) == role}
    unsure = () if usual >= set(TERCILES) else TERCILES
    if "month" not in roles.values() and {"yyyy", "dd"} <= {name.casefold() for name in names}:
        roles |= {name: "month" for name in names if name.casefold() == "mm"}
    renamed = {}
    for role in set(roles.values()) - {*names, *unsure}:
        if len(found := _without_projected([name for name in roles if roles[name] == role])) == 1:
            renamed[found[0]] = role
    return [renamed.get(name, name) for name in names]


def _without_projected(names: list[str]) -> list[str]:
    """Beside real coordinates, X and Y are a projection's or an index."""
    return [name for name in names if len(name) > 1] or names


def axis_role(name: str) -> str | None:
    """The role of an array's coordinate: a dimension, `member`, `category`, `start`, `first` or `last`.

    A date is a `time`.
    """
    role = role_of(name, Scope.AS_AXIS)
    return None if role in (*_VALUE_ROLES, *TERCILES, "day", "days") else "time" if role == "date" else role


def axis_rank(name: str, role: str) -> float:
    """Of several coordinates in a role the lowest rank wins. An unknown name beats only the role's last, such as x."""
    claim = _claim(name)
    return claim.rank if claim and axis_role(name) == role else _CLAIMS[list(NAMES[role])[-1]].rank - 0.5


def find_role(columns: Iterable[str], role: str) -> str | None:
    """The one column that is recognised in this role, if there is any."""
    found = _without_projected(find_dimensions(columns, [role]))
    if len(found) > 1:
        raise TablevalError(
            f"The columns {show_list(found)} could each be {role!r}. Drop or rename all but one, "
            "or name the one that you mean (f=, o=).",
            arguments=["f", "o"],
        )
    return found[0] if found else None


def find_terciles(columns: Sequence[str]) -> list[str] | None:
    found = [name for role in TERCILES if (name := find_role(columns, role))]
    return found if len(found) == len(TERCILES) else None


def numbered_categories(count: int) -> list[str]:
    return [f"p_{number}" for number in range(1, count + 1)]


def find_numbered(columns: Collection[str]) -> list[str] | None:
    """The probabilities `p_1`, `p_2` and so on, if the table has two or more and none is skipped."""
    names = numbered_categories(sum(bool(_NUMBERED.fullmatch(name)) for name in columns))
    return names if len(names) > 1 and set(names) <= set(columns) else None


def find_categories(columns: Sequence[str]) -> list[str] | None:
    """The probabilities of the terciles, or else of any other number of categories, from the lowest up."""
    return find_terciles(columns) or find_numbered(columns)


def numbered_columns(columns: Collection[str]) -> list[str]:
    """What `n_categories=` makes, as far as the table has it."""
    return [*(find_numbered(columns) or []), *([OBS_CAT] if OBS_CAT in columns else [])]


def find_distribution(columns: Sequence[str], centre: str) -> tuple[str | None, str | None]:
    """The columns of the variance and the degrees of freedom, unless they belong to another forecast than `centre`."""
    rivals = [name for name in find_dimensions(columns, ["pred"]) if name != centre]
    is_theirs = centre.casefold() == "pred" or (not rivals and role_of(centre) in (None, "pred"))
    variance = find_role(columns, PRED_VARIANCE) if is_theirs else None
    return variance, variance and find_role(columns, PRED_DOF)


def find_dimensions(columns: Iterable[str], roles: Sequence[str] = DIMENSIONS) -> list[str]:
    """The columns recognised in any of these roles, in table order."""
    return [name for name, role in roles_of(columns).items() if role in roles]


def require_column(columns: Sequence[str], name: str, argument: str) -> str:
    """The column that the user means by `name`: itself, or else the only one in another case or of its role."""
    if not isinstance(name, str):
        raise TablevalError(f"{argument}= takes column names, but got {type(name).__name__}.", arguments=[argument])
    if name in columns:
        return name
    alike = [other for other in columns if other.casefold() == name.casefold()]
    if not alike and name.casefold() in KEY_ROLES:
        alike = find_dimensions(columns, [name.casefold()])
    if len(alike) == 1:
        return alike[0]
    hint = " Add it with add_country()." if name == "country" else did_you_mean(name, columns)
    raise TablevalError(
        f"{argument}= names the column {name!r}, which is not in the table.{hint} "
        f"Its columns are {show_list(columns, 30)}.",
        arguments=[argument],
    )


def require_columns(columns: Sequence[str], names: Names, argument: str) -> list[str]:
    if names is None:
        return []
    return [require_column(columns, name, argument) for name in as_list(names)]


def missing_column(columns: Sequence[str], usual: str, what: str, argument: str, hint: str = "") -> TablevalError:
    return TablevalError(
        f"The table has no column {usual!r} for the {what}.{did_you_mean(usual, columns)} "
        f"Name it with {argument}=.{hint} Its columns are {show_list(columns, 30)}.",
        arguments=[argument],
    )


def check_tercile_order(f: Sequence[str]) -> None:
    """Of three probability columns, any that is named for a tercile must stand in that tercile's place."""
    roles = {name: role_of(name) for name in f} | _terciles_by_other_names(tuple(f), True)
    if any(roles[name] in set(TERCILES) - {role} for name, role in zip(f, TERCILES, strict=True)):
        raise TablevalError(
            f"f= must list the lowest category first (below, normal, above), but is {show_list(f)}.", arguments=["f"]
        )


def keys_first(frame: pl.DataFrame) -> pl.DataFrame:
    keys = [name for name in KEY_ORDER if name in frame.columns]
    return pl.DataFrame([frame[name] for name in (*keys, *(name for name in frame.columns if name not in keys))])
