"""From any forecast and any observations to the table that the scores take."""

from collections.abc import Callable, Iterable

import polars as pl

from tableval.core.arguments import check_choice, read_years
from tableval.core.errors import count_of, log, show_list, show_row, warn
from tableval.core.frames import Table
from tableval.prepare.alignment.counts import explain_pairs, explain_unmatched
from tableval.prepare.alignment.periods import Periods
from tableval.prepare.alignment.places import Said
from tableval.prepare.alignment.terciles import Terciles
from tableval.prepare.alignment.variables import Variables, name_values
from tableval.prepare.joining import join
from tableval.prepare.keys import load, without
from tableval.prepare.keys import KeyedTable
from tableval.prepare.matching import common_keys
from tableval.prepare.regridding import METHODS, Method, Places, default_method, has_positions, move
from tableval.prepare.seasons import How
from tableval.schema.columns import Names

_HOW_MOVED = {"area": "area-weighted means", "bilinear": "bilinear interpolation", "nearest": "the nearest cell"}


def align(
    forecast: Table,
    observed: Table,
    *,
    years: Iterable[int] | None = None,
    f: Names = None,
    o: str | None = None,
    mem: str | None = None,
    how: How | None = None,
    method: Method | None = None,
) -> pl.DataFrame:
    """Make one table that any score takes, by whichever steps the two inputs need.

    In order: months become the other table's seasons; a grid is brought to stations or to the coarser grid;
    `terc_cat` is derived from the observed record and `below`, `normal`, `above` from an ensemble's own, unless the
    inputs have them; and the tables are combined, with their amounts as `pred` and `obs`. Each step is logged as one
    sentence, at level INFO on the logger `"tableval"`.

    `years` is the reference period of the terciles (default each table's whole record). `f`, `o` and `mem` name the
    forecast, observed and member columns where that is not plain; the result has them under the names above, so the
    scores need no such arguments. `how` is `"sum"` or `"mean"` over months; by default temperatures and rates are
    averaged, and anything else is summed unless only its mean fits the other table. `method` is that of `regrid`.

    >>> forecast = pl.DataFrame({"year": [2003], "season": ["ND"], "below": [0.2], "normal": [0.3], "above": [0.5]})
    >>> observed = pl.DataFrame(
    ...     {"year": [2001, 2001, 2002, 2002, 2003, 2003], "month": [11, 12] * 3, "rain": [5, 10, 20, 15, 40, 30]}
    ... )
    >>> align(forecast, observed).select("year", "above", "obs", "terc_cat").rows()
    [(2003, 0.5, 70.0, 1)]
    """
    return align_part(forecast, observed, None, years=years, f=f, o=o, mem=mem, how=how, method=method)


def align_part(
    forecast: Table,
    observed: Table,
    keep: Callable[[pl.DataFrame], pl.DataFrame] | None,
    *,
    years: Iterable[int] | None,
    f: Names,
    o: str | None,
    mem: str | None,
    how: How | None,
    method: Method | None,
) -> pl.DataFrame:
    """As `align`, for the places that `keep` chooses after regridding, which needs their neighbours too."""
    for argument, value, choices in (("how", how, ("sum", "mean")), ("method", method, METHODS)):
        if value is not None:
            check_choice(argument, value, choices)
    reference = read_years(years)
    # Logged at the end, because the matched cases can still change a sum into a mean.
    notes: list[str] = []
    left, right, variables = name_values(
        load(forecast, "The forecast"), load(observed, "The observed table"), f, o, mem, notes
    )
    periods = Periods(variables, how, notes)
    ours, theirs = periods.match(KeyedTable.of(left), KeyedTable.of(right))
    ours, theirs = _match_places(ours, theirs, variables, method, notes)
    if keep is not None:
        ours, theirs = KeyedTable.of(keep(ours.frame)), KeyedTable.of(keep(theirs.frame))

    terciles = Terciles(reference, [*ours.frame.columns, *theirs.frame.columns], notes)
    if not variables.own_categories:
        ours = terciles.of_forecast(ours)
        theirs = terciles.of_observations(theirs, variables)
    both, unmatched = join(ours, theirs)
    periods.doubt_assumed_period()
    both = _sharpen_positions(periods.review_sum(both), theirs, notes)
    notes += explain_unmatched(unmatched, theirs)
    notes += explain_pairs(both, ["pred", "probability", "below", *variables.own_categories], terciles)
    for note in notes:
        log.info(Said(note) if "egridded" in str(note) else note)
    return without(both, terciles.short_records.values())


def _match_places(
    forecast: KeyedTable, observed: KeyedTable, variables: Variables, method: Method | None, notes: list[str]
) -> tuple[KeyedTable, KeyedTable]:
    if "station" in forecast.names and "station" in observed.names:
        notes.append("Matched the stations by their ids.")
        return forecast, observed
    if not (has_positions(forecast) and has_positions(observed)):
        return forecast, observed
    ours, theirs = Places.of(forecast, "The forecast"), Places.of(observed, "The observed table")
    our_grid, their_grid = ours.grid, theirs.grid
    if our_grid is None and their_grid is None:
        return forecast, observed
    if our_grid and their_grid and our_grid.coincides_with(their_grid):
        notes.append(f"Both tables are on the same {our_grid}, so neither was regridded.")
        return forecast, observed

    categories = "terc_cat" in observed.frame or not variables.observed_amounts
    if our_grid and (their_grid is None or categories or our_grid.is_finer_than(their_grid)):
        if their_grid and their_grid.is_finer_than(our_grid):
            notes.append("Kept the observations on their finer grid, because their categories cannot be averaged.")
        return _move(forecast, ours, theirs, method, "forecast", notes), observed
    # Interpolated amounts could contradict the category that comes with them.
    return forecast, _move(observed, theirs, ours, "nearest" if categories else method, "observations", notes)


def _sharpen_positions(both: pl.DataFrame, observed: KeyedTable, notes: list[str]) -> pl.DataFrame:
    """Some forecast files round their stations to whole degrees, which can put them at sea or in another country."""
    if "station" not in observed.names or not has_positions(observed):
        return both
    paired = KeyedTable.of(both)
    if not has_positions(paired):
        return both
    ours, theirs = common_keys(paired, observed, ["station"])
    positions = theirs.hstack(observed.keys["lon", "lat"]).drop_nulls().unique("station", keep="first")
    exact = ours.join(positions, on="station", how="left", maintain_order="left")["lon", "lat"]
    if exact["lon"].has_nulls() or exact.n_unique() <= paired.keys.n_unique(["lon", "lat"]):
        return both
    notes.append("Took the stations' positions from the observations, because the forecast rounds them.")
    return both.with_columns(values.alias(paired.names[values.name]) for values in exact)


def _move(side: KeyedTable, origin: Places, target: Places, method: Method | None, what: str, notes: list[str]) -> KeyedTable:
    method = method or default_method(origin, target)
    moved = move(side, origin, target, method)
    is_grid = target.grid is not None
    noun = "cell" if is_grid else "station" if "station" in target.table else "point"
    owner = "observations'" if what == "forecast" else "forecast's"
    notes.append(
        f"Regridded the {what} from a {origin.grid} to the {owner} "
        f"{target.grid if is_grid else count_of(target.table.height, noun)} by {_HOW_MOVED[method]}."
    )
    if moved.dropped:
        notes.append(f"Set aside {show_list(moved.dropped)} of the {what}, which cannot be averaged.")
    if moved.partial:
        notes.append(f"At the edge of the {what}, the means of {count_of(moved.partial, 'cell')} cover only a part.")
    # Forecast places that the observations miss are counted by the join.
    if moved.outside.height and what == "forecast":
        notes.append(
            f"Left out {count_of(moved.outside.height, f'observed {noun}')} beyond the forecast's grid or with no "
            f"position, such as {show_row(moved.outside.row(0, named=True))}."
        )
        if not is_grid:
            warn(notes[-1])
    return KeyedTable.of(moved.frame)
