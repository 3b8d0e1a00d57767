"""For align: both tables by the same periods."""

import re
from dataclasses import dataclass

import polars as pl

from tableval.core.errors import TablevalError, show_list, warn
from tableval.prepare.alignment.variables import Variables
from tableval.prepare.keys import without
from tableval.prepare.keys import KeyedTable
from tableval.prepare.matching import check_seasons
from tableval.prepare.seasons import (
    NOT_ADDITIVE,
    How,
    days_to_months,
    has_month_stamps,
    incomplete_seasons,
    is_daily,
    months_to_seasons,
    read_seasons,
    stamps_to_months,
    time_step,
)
from tableval.schema.columns import TIME_OF_YEAR, role_of
from tableval.schema.periods import MONTH_NAMES, season_months

_TEMPERATURE = re.compile(r"temp|^(t|2t|t2m?|tas|tasm(ax|in)|tm(ax|in|ean|p|p2m)|tavg|tref|t[xn]|sst|air)$", re.I)
_RATE = re.compile(r"rate|per_?day|mm[/_]d", re.I)
_WORDS = {"pred": "forecasts", "obs": "observations"}


@dataclass
class Periods:
    """Brings the tables to the longer of their two periods, and remembers a sum that was only a guess."""

    variables: Variables
    how: How | None
    notes: list[str]
    _guess: tuple[str, int] | None = None
    _assumed: str | None = None

    def match(self, forecast: KeyedTable, observed: KeyedTable) -> tuple[KeyedTable, KeyedTable]:
        ours, theirs = time_step(forecast.keys), time_step(observed.keys)
        if ours == theirs == "date" and not _stamped_apart(forecast, observed):
            _check_spacing(forecast, observed)
            self.notes.append("Matched each forecast with the observation of the same date.")
            return forecast, observed
        daily = is_daily(forecast.keys), is_daily(observed.keys)
        if ours == "date" and (theirs != "year" or "year" not in forecast.names):
            forecast = self._to_months(forecast, "pred", theirs)
        if theirs == "date":
            observed = self._to_months(observed, "obs", ours)
        if ours == "season" and theirs in ("month", "date"):
            observed = self._to_seasons(observed, "obs", forecast, daily[1])
        elif theirs == "season" and ours in ("month", "date"):
            forecast = self._to_seasons(forecast, "pred", observed, daily[0])
        elif "year" in (ours, theirs) and ours != theirs:
            vague, other = ("forecasts", "observations") if ours == "year" else ("observations", "forecasts")
            self._assumed = f"The {vague} name no month or season, and were taken to be for that of the {other}."
            self.notes.append(self._assumed)
        check_seasons(forecast, observed)
        for role in TIME_OF_YEAR:
            if role in forecast.names and role in observed.names:
                wanted = observed.keys[role].is_in(forecast.keys[role].unique().implode())
                observed = observed if wanted.all() else KeyedTable.of(observed.frame.filter(wanted))
        return forecast, observed

    def doubt_assumed_period(self) -> None:
        """For after the join, which refuses the assumption if the other table has several periods."""
        if self._assumed:
            warn(f"{self._assumed} If that is right, give them a month or season column (read_table has assign=).")

    def review_sum(self, both: pl.DataFrame) -> pl.DataFrame:
        """Check a guessed sum against the other table, on the cases that the two have in common."""
        if self._guess is None or not (self.variables.forecast_amounts and self.variables.observed_amounts):
            return both
        name, note = self._guess
        seasons = KeyedTable.of(both).keys["season"]
        lengths = {season: len(season_months(season) or [0]) for season in seasons.unique()}
        months = seasons.replace_strict(lengths, return_dtype=pl.Float64)
        other = both["obs" if name == "pred" else "pred"].cast(pl.Float64).fill_nan(None)
        pairs = pl.DataFrame({"sum": both[name], "mean": both[name] / months, "other": other}).drop_nulls()
        total, mean, given = pairs.mean().row(0)
        # Anomalies average to nothing, which says nothing of their units.
        if pairs.is_empty() or min(mean, given) <= 0 or (pairs["sum"] < 0).sum() > pairs.height / 10:
            return both
        # Far under the mean too, it is the units that differ, and the scores that this spoils will say so.
        if given**2 >= total * mean or total == mean or given < mean / 2:
            return both
        figures = (
            f"The monthly {_WORDS[name]} average {mean:.4g} and their seasonal sums {total:.4g}, against {given:.4g} "
            "in the other table"
        )
        if not 0.8 <= given / mean <= 1.25:
            warn(f"{figures}. They were summed; say how='mean' if the season's value is a mean, or else how='sum'.")
            return both
        warn(f"{figures}, so they were averaged and not summed. Say how='mean' to confirm, or how='sum'.")
        self.notes[note] = self.notes[note].replace("Summed", "Averaged", 1)
        return both.with_columns((both[name] / months).alias(name))

    def _how(self, name: str) -> How | None:
        own = self.variables.forecast if name == "pred" else self.variables.observed
        either = (self.variables.forecast, self.variables.observed)
        is_level = _RATE.search(own or "") or any(_TEMPERATURE.search(other or "") for other in either)
        return self.how or ("mean" if is_level else None)

    def _note(self, side: KeyedTable, name: str, step: str, periods: str, part: str) -> None:
        dropped = [column for column in side.frame.columns if role_of(column) in NOT_ADDITIVE]
        self.notes.append(
            f"{'Averaged' if self._how(name) == 'mean' else 'Summed'} the {step} {_WORDS[name]} over {periods}, "
            f"leaving no value where a {part} is missing."
        )
        if dropped:
            self.notes.append(f"Set aside the {step} {show_list(dropped)}, which cannot be added up.")

    def _require_amounts(self, name: str, step: str, periods: str) -> None:
        if not (self.variables.forecast_amounts if name == "pred" else self.variables.observed_amounts):
            raise TablevalError(
                f"The {_WORDS[name]} are {step} categories or probabilities, which cannot be added up over {periods}. "
                f"Give {step} amounts (and name them with {'f' if name == 'pred' else 'o'}=), or use tables that are "
                "for the same periods."
            )

    def _to_months(self, side: KeyedTable, name: str, other_step: str) -> KeyedTable:
        if not has_month_stamps(side.keys):
            self._require_amounts(name, "daily", "months")
            monthly = days_to_months(side.frame, [name], self._how(name) or "sum")
            self._note(side, name, "daily", "each month", "day")
            return KeyedTable.of(monthly)
        note = f"Took each {side.names['date']!r} of the {_WORDS[name]} to stand for its whole month."
        dates = side.keys["date"].drop_nulls().unique().sort()
        if other_step == "month" and (dates.dt.year() * 12 + dates.dt.month()).diff().min() != 1:
            warn(f"{note} If they are for days or seasons, give them by month instead.")
        self.notes.append(note)
        return KeyedTable.of(stamps_to_months(side.frame, side.names, side.keys))

    def _to_seasons(self, monthly: KeyedTable, name: str, seasonal: KeyedTable, from_days: bool) -> KeyedTable:
        runs = read_seasons(seasonal.keys["season"].drop_nulls().unique().sort().to_list())
        months = monthly.keys["month"].drop_nulls().unique().sort().to_list()
        if "month" in seasonal.names:
            warn(
                f"The {_WORDS['obs' if name == 'pred' else 'pred']} have both a season and a month, and were taken "
                f"to be for the whole of {show_list(runs)}. Drop the column that is not their period."
            )
        if name == "obs" and len(months) == 1 and not from_days:
            holding = [season for season, run in runs.items() if months[0] in run]
            if len(holding) == 1:
                return self._restamp(monthly, months[0], holding[0], runs[holding[0]])
        covered = {season: run for season, run in runs.items() if set(run) <= set(months)}
        if not covered:
            raise TablevalError(
                f"The {_WORDS[name]} have the months {show_list(MONTH_NAMES[month - 1] for month in months)}, which "
                f"do not make up the other table's season {show_list(runs)}. Use data for every month of the season, "
                "or replace the month column with a season column if the values are seasonal already."
            )
        self._require_amounts(name, "monthly", show_list(covered))
        frame = months_to_seasons(monthly.frame, covered, [name], self._how(name) or "sum", from_days)
        if len(incomplete_seasons(frame, covered, [name])) == len(covered):
            raise TablevalError(
                f"No year of the {_WORDS[name]} has a value for every month of {show_list(covered)}; they begin "
                f"{monthly.show(0)}. Check for missing values, and that any lead_time counts months."
            )
        if self._how(name) is None and not from_days:
            self._guess = name, len(self.notes)
        self._note(monthly, name, "monthly", ", ".join(covered), "month")
        if crossing := [season for season, run in covered.items() if run[-1] < run[0]]:
            self.notes.append(f"The year of {', '.join(crossing)} was taken as that of its first month.")
        return KeyedTable.of(frame)

    def _restamp(self, observed: KeyedTable, month: int, season: str, run: list[int]) -> KeyedTable:
        note = f"The observations have one value a year, stamped {MONTH_NAMES[month - 1]}, taken as that of {season}."
        self.notes.append(note)
        if len(run) > 1:
            warn(f"{note} If they are for that month alone, use observations of the whole season instead.")
        stamps = [observed.names[role] for role in ("year", "month", "season", "date") if role in observed.names]
        added = [pl.repeat(season, observed.frame.height, eager=True).alias("season")]
        if "year" in observed.names:
            added.insert(0, observed.keys["year"] - int(month < run[0]))
        return KeyedTable.of(pl.DataFrame([*without(observed.frame, stamps), *added]))


def _stamped_apart(forecast: KeyedTable, observed: KeyedTable) -> bool:
    """Whether both tables are monthly, but stamp their months on different days."""
    if not (has_month_stamps(forecast.keys) and has_month_stamps(observed.keys)):
        return False
    dates = pl.concat([side.keys["date"].drop_nulls().unique() for side in (forecast, observed)]).unique()
    return dates.dt.truncate("1mo").n_unique() < len(dates)


def _check_spacing(forecast: KeyedTable, observed: KeyedTable) -> None:
    if not all(side.keys["date"].dtype == pl.Datetime for side in (forecast, observed)):
        return
    ours, theirs = (
        side.keys.select(pl.col("date").unique().sort().diff().dt.total_hours().min() / 24).item()
        for side in (forecast, observed)
    )
    # A yearly forecast beside weekly or monthly observations is the usual hindcast, and no sign of trouble.
    if ours and theirs and max(ours, theirs) > 1.5 * min(ours, theirs) and (ours < 360 or theirs <= 1):
        warn(
            f"The forecasts are {ours:g} days apart and the observations {theirs:g}, and equal dates were paired. "
            "If they are for periods of different lengths, add up the shorter ones first."
        )
