"""From `by`, `pool` and the recognised columns: what a group is, and what a case is."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from tableval.core.errors import TablevalError, show_list
from tableval.engine.options import Options
from tableval.io.time.names import names_start
from tableval.model.columns import (
    MODELS,
    REPETITIONS,
    find_dimensions,
    find_role,
    require_column,
    require_columns,
    role_of,
    roles_of,
)
from tableval.model.names import Scope

_PERIOD = ("year", "month", "date", "time")


@dataclass(frozen=True)
class Layout:
    """The user's columns by role. Inside the engine each goes by its `working` name, so that none can collide."""

    columns: list[str]
    by: list[str]
    keys: list[str]  # all that is known of a case, starting with `by`
    identifiers: list[str] | None  # the keys that no two cases may share; None where rows are simply cases
    member: str | None
    weights: str | None  # the latitude, for area weights
    area: bool
    dim_check: bool
    unnamed_systems: list[str]  # the keys that name systems and are pooled, though pool= does not say so
    moving: str | None = None  # a `region` that changes with time: it may group cases, but is no part of a place
    marks: Sequence[str] = ()  # IS_SCORED and IN_HINDCAST, where the cases have them

    def working(self, name: str) -> str:
        return f"c{self.columns.index(name)}"

    def all_working(self, names: Sequence[str]) -> list[str]:
        return [self.working(name) for name in names]

    def keys_in(self, roles: Collection[str | None]) -> list[str]:
        """The keys in these roles; the role None stands for keys that only the user named."""
        known = roles_of(self.keys)
        return [name for name in self.keys if known.get(name) in roles and name != self.moving]


def resolve_layout(
    columns: list[str],
    options: Options,
    values: Sequence[str],
    pooled_roles: Sequence[str],
    also: Sequence[str] = (),
    moving: str | None = None,
) -> Layout:
    """`values` are the forecast and observed columns, and `also` is what else identifies a case."""
    area = options.weights == "area" and "area" not in columns
    weights = _weight_column(columns, options.weights, area)
    free = [name for name in columns if name not in values and (area or name != weights)]
    # A `number` or `realization` in pool= tells cases apart.
    pooled = [name for name in require_columns(columns, options.pool, "pool") if name.casefold() != "member"]
    unpooled = [name for name in free if name not in pooled]
    member = find_role(unpooled, "member") if options.mem is None else require_column(columns, options.mem, "mem")
    dimensions = [name for name in find_dimensions(free) if name not in (member, moving)]

    pool = _distinct([name for name in require_columns(columns, options.pool, "pool") if name != member])
    if options.by is not None:
        by = _distinct(require_columns(columns, options.by, "by"))
    elif options.pool is not None:
        # A region that moves would split a place's years, so it groups only where the places are pooled.
        points = find_dimensions(free, ("station", "lon", "lat"))
        kept = {*dimensions, *([moving] if set(points) <= set(pool) else [])}
        if any(map(names_start, pool)) and not find_dimensions(pool, _PERIOD):
            kept -= set(find_dimensions(free, _PERIOD))  # the start gives these
        by = [name for name in free if name in kept and name not in pool]
    else:
        by = [name for name in dimensions if role_of(name) not in (*REPETITIONS, *pooled_roles) and name not in also]
    if both := [name for name in by if name in pool]:
        raise TablevalError(
            f"{show_list(both)} is in both by= and pool=. A column either groups or is averaged over.",
            arguments=["by", "pool"],
        )

    keys = _distinct([*by, *dimensions, *pool, *also])
    if options.by is not None and options.pool is not None and (pool or dimensions):
        identifiers: list[str] | None = [*by, *pool]
    else:
        identifiers = keys if dimensions or pool or member else None
    # A lesser name, such as `yyyy`, may stand beside parts of the date that nothing recognises.
    is_known = bool(pool or member) or any(role_of(name, Scope.ALWAYS) for name in dimensions)
    dim_check = options.dim_check and is_known
    systems = [name for name, role in roles_of(keys).items() if role in MODELS and name not in (*by, *pool)]
    return Layout(
        columns, by, keys, identifiers, None if member in by else member, weights, area, dim_check, systems, moving
    )


def _weight_column(columns: list[str], weights: str | None, area: bool) -> str | None:
    if not area:
        return None if weights is None else require_column(columns, weights, "weights")
    if latitude := find_role(columns, "lat"):
        return latitude
    raise TablevalError(
        "weights='area' needs a latitude column, 'lat'. Add one, or name a column of weights.", arguments=["weights"]
    )


def _distinct(names: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(names))
