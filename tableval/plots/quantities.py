"""What a map or a heatmap shows: which values of a table, under which title and in which colours."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from tableval.core.errors import TablevalError, did_you_mean, show_list
from tableval.core.language import Text, say
from tableval.engine.declaration import ResultColumn, result_column
from tableval.model.columns import TERCILES, find_dimensions, require_column, role_of
from tableval.plots.labels import capital, category_number, columns_of, known_score, score_title, show_category, titled
from tableval.plots.scales import Scale, amount_scale, score_scale
from tableval.plots.style import Palette, plain_text

_IN_SCORE_UNITS = ("estimate", "difference", "lower", "upper")
_VALUE_TITLES = {
    "below": Text("Probability of below normal"),
    "normal": Text("Probability of near normal"),
    "above": Text("Probability of above normal"),
    "probability": Text("Forecast probability"),
    "pred": Text("Forecast"),
    "obs": Text("Observed", context="an axis of observed values"),
    "obs_cat": Text("Observed category"),
    "p_value": Text("p-value"),
    "n": Text("Number of cases"),
}
_LIMITS = {"lower": Text("{title}: lower limit"), "upper": Text("{title}: upper limit")}


@dataclass(frozen=True)
class Quantity:
    """One column of a table. In a long table, its rows may belong to several scores."""

    table: pl.DataFrame
    column: str

    @classmethod
    def of(cls, table: pl.DataFrame, name: str, by: list[str]) -> "Quantity":
        """`name` is a column, or a score that has rows or that has a column for each category."""
        table = _stack_categories(table, name, by)
        if is_long(table.columns):
            table, name = _choose_score(_in_natural_order(table), name)
        return cls(table, require_column(table.columns, name, "column"))

    @property
    def is_long(self) -> bool:
        return is_long(self.table.columns)

    @property
    def is_score(self) -> bool:
        """Whether the column `score` says what each value is."""
        return self.is_long and self.column in _IN_SCORE_UNITS

    @property
    def is_compared(self) -> bool:
        return self.is_score and "difference" in self.table.columns

    @property
    def is_result(self) -> bool:
        """Whether the values were computed, so that one that is lacking is undefined."""
        return self.is_long or "n" in self.table.columns or self._declared(self.column) is not None

    @property
    def groups(self) -> list[str]:
        """In a long table, whatever stands before `score` is a group or the system, under any name."""
        return self.table.columns[: self.table.columns.index("score")] if self.is_long else []

    @cached_property
    def values(self) -> pl.Series:
        return numbers(self.table, self.column)

    @property
    def scores(self) -> pl.Series:
        """For each row, the score that a test of it would name."""
        return self.table["score"] if self.is_long else self.row_names

    @property
    def row_names(self) -> pl.Series:
        """For each row, what its value is: a score, or just the column."""
        return self.table["score"] if self.is_score else pl.repeat(self.column, self.table.height, eager=True)

    @cached_property
    def names(self) -> list[str]:
        return self.row_names.unique().sort().to_list()

    @property
    def significant(self) -> pl.Series | None:
        is_tested = self.table.schema.get("significant") == pl.Boolean and self.column != "significant"
        return self.table["significant"].fill_null(False) if is_tested else None

    def scale(self, name: str, palette: Palette | None) -> Scale:
        """The colours for one of the `names`."""
        scale = score_scale(self._declared(name), self.is_compared, palette)
        return scale or amount_scale(name, self.values.alias("value").filter(self.row_names == name), palette)

    @property
    def title(self) -> str:
        name = common_name(self.names)
        score = self._declared(self.names[0])
        if name is None:
            title = say(Text("Scores"))
        elif score is None:
            title = _value_title(self.column) or name
        else:
            title = capital(score_title(score) if len(self.names) == 1 else score.said_title())
        if self.is_compared:
            title = say(Text("{title}, minus the baseline's"), title=title)
        if self.is_score and self.column in _LIMITS:
            title = say(_LIMITS[self.column], title=title)
        return plain_text(title)

    @property
    def key_title(self) -> str:
        if self.is_score or self._declared(self.column):
            return say(Text("Difference") if self.column == "difference" else Text("Score"))
        if role_of(self.column) in TERCILES or category_number(self.column) or self.column == "probability":
            return say(Text("Probability"))
        return "" if self.column in _VALUE_TITLES else plain_text(self.column)

    def _declared(self, name: str) -> ResultColumn | None:
        if self.is_score:
            return known_score(name)
        # In a weather file, which has no `n`, `air` is a temperature and not the average interest rate.
        is_weather = name.casefold() == "air" and "n" not in self.table.columns
        return None if is_weather else result_column(name, self.table.columns)


def numbers(table: pl.DataFrame, name: str) -> pl.Series:
    """A column as Float64, with null for NaN."""
    values = table[name].alias("value")  # some Series methods read their own name as a pattern
    if not (values.dtype.is_numeric() or values.dtype in (pl.Boolean, pl.Null)):
        raise TablevalError(f"The column {name!r} holds {values.dtype}, but a map needs numbers. Convert it first.")
    if values.dtype == pl.Float32:
        values = values.cast(pl.String)  # so that 0.3 stays 0.3, on the same side of a class's edge
    return values.cast(pl.Float64).fill_nan(None).alias(name)


def is_long(columns: Sequence[str]) -> bool:
    """Whether a table has a row for each score, as those of `bootstrap` and `compare` have."""
    return "score" in columns and ("estimate" in columns or "difference" in columns)


def split_category(name: str) -> tuple[str, int, str]:
    """A result column such as `rocs_above` as its score, its category's rank (-1 if it has none) and that category."""
    score = known_score(name)
    if score is None or score.category is None:
        return name, -1, ""
    role = role_of(score.category)
    rank = TERCILES.index(role) if role in TERCILES else category_number(score.category) or -1
    return score.score_name, rank, score.category


def common_name(names: Sequence[str]) -> str | None:
    """The one result column, or the one score whose categories these are."""
    if len(names) == 1:
        return names[0]
    scores = {split_category(name)[0] for name in names}
    return scores.pop() if len(scores) == 1 else None


def _in_natural_order(frame: pl.DataFrame) -> pl.DataFrame:
    scores = frame["score"].cast(pl.String).fill_null("missing")
    return frame.with_columns(scores.cast(pl.Enum(sorted(scores.unique(), key=split_category))))


def _stack_categories(frame: pl.DataFrame, name: str, by: list[str]) -> pl.DataFrame:
    """For a score that has only a column for each category, the long table that `bootstrap` would give."""
    if not isinstance(name, str) or {name.casefold(), "score", "estimate"} & set(map(str.casefold, frame.columns)):
        return frame
    parts = columns_of(name, [other for other in frame.columns if result_column(other, frame.columns)])
    if not parts:
        return frame
    groups = frame[list(dict.fromkeys([*find_dimensions(frame.columns), *(by or text_groups(frame, parts[0]))]))]
    return pl.concat(groups.with_columns(score=pl.lit(part), estimate=numbers(frame, part)) for part in parts)


def _choose_score(frame: pl.DataFrame, name: str) -> tuple[pl.DataFrame, str]:
    """The rows and the column that `name` means in a long table of scores."""
    if not isinstance(name, str) or name.casefold() in map(str.casefold, frame.columns):
        return frame, name
    scores = frame["score"].cast(pl.String)
    value = "difference" if "difference" in frame.columns else "estimate"
    known = scores.drop_nulls().unique().sort().to_list()
    if chosen := columns_of(name, known):
        return frame.filter(scores.is_in(chosen)), value
    raise TablevalError(
        f"{name!r} is neither a column nor a score of this table.{did_you_mean(name, [*known, *frame.columns])} "
        f"Give {value!r}, or one of the scores {show_list(known)}."
    )


def text_groups(frame: pl.DataFrame, column: str) -> list[str]:
    """In a table of scores, the text columns of its by= that vary at a place, and so must make panels."""
    if "n" not in frame.columns or result_column(column, frame.columns) is None:
        return []
    dimensions = find_dimensions(frame.columns)
    distinct = frame[dimensions].n_unique() if dimensions else 0
    return [
        name
        for name in frame.columns[: frame.columns.index(column)]
        if name not in dimensions
        and not frame.schema[name].is_float()
        and frame[[*dimensions, name]].n_unique() > distinct
    ]


def _value_title(column: str) -> str | None:
    """In words, for the usual columns that are not scores."""
    if category_number(column):
        return titled(say(Text("Probability")), show_category(column))
    role = role_of(column)
    text = _VALUE_TITLES.get(role if role in TERCILES else column)
    return say(text) if text else None
