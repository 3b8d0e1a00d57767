"""Where a table's rows came from, so that a message can point at one, and how the user says to read them."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypeAlias

import polars as pl

from tableval.core.arguments import check_choice
from tableval.core.errors import TablevalError, did_you_mean, show_list, show_value
from tableval.core.language import Language, Message, Text
from tableval.core.log import Caution, emit, warn

Decimal: TypeAlias = Literal[".", ","] | None
Wide: TypeAlias = Literal["station", "member", "day", "month", False] | None

_CAUTIONS_SHOWN = 5
_PLACES = {
    "line": (Text("line {number:,}"), Text("line {number:,} (and {more:,} more)")),
    "row": (Text("row {number:,}"), Text("row {number:,} (and {more:,} more)")),
}
_MORE_CAUTIONS = Text("There is {count} more such doubt.", "There are {count} more such doubts.")


@dataclass(frozen=True)
class ReadingOptions:
    """What a file does not say about itself."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: Decimal = None
    date_format: str | None = None
    wide: Wide = None
    assigned_period: int | str | None = None  # a month or season, which tells which year of 2023/24 is meant

    def __post_init__(self) -> None:
        for argument in ("sheet", "encoding", "date_format"):
            if not isinstance(value := getattr(self, argument), str | None):
                raise TablevalError(f"{argument}= takes text, but got {value!r}.", arguments=[argument])
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        if self.wide is not None and self.wide is not False:
            check_choice("wide", self.wide, ("station", "member", "day", "month"))


@dataclass(eq=False, repr=False)
class Place(Message):
    """A line of a text file or a row of a sheet, and how many more are like it."""

    unit: Literal["line", "row"]
    number: int
    more: int = 0

    def wording(self) -> Text:
        return _PLACES[self.unit][self.more > 0]


class TableCautions(Caution):
    """All that is doubtful in one table, as one warning."""

    file: str
    cautions: tuple[Caution, ...]

    def topics(self) -> frozenset[Hashable]:
        return frozenset(topic for caution in self.cautions[:_CAUTIONS_SHOWN] for topic in caution.topics())

    def words(self, language: Language) -> str:
        lines = [caution.words(language) for caution in self.cautions[:_CAUTIONS_SHOWN]]
        if more := len(self.cautions) - len(lines):
            lines.append(language.say(_MORE_CAUTIONS, count=more))
        return f"{self.file}: " + "\n".join(lines)


_FIRST_TABLE_READ = Text("{file} holds the tables {tables:list}, and only the first was read. Choose one with sheet=.")


@dataclass
class RowOrigins:
    name: str
    unit: Literal["line", "row"]
    numbers: pl.Series  # the line or row in the file of each row in the table
    cautions: list[Caution] = field(default_factory=list)

    def place(self, row: int, more: int = 0) -> Place:
        return Place(self.unit, self.numbers[row], more)

    def error(self, row: int, message: str, arguments: Iterable[str] = ()) -> TablevalError:
        return TablevalError(f"{self.name}, {self.place(row)}: {message}", arguments=arguments)

    def refuse(self, values: pl.Series, name: str, bad: pl.Series, remedy: str, arguments: Iterable[str] = ()) -> None:
        """Raise for the first of a column's values that is bad, if any is."""
        if bad.any():
            row = bad.arg_true()[0]
            raise self.error(row, f"the column {name!r} holds {show_value(values[row])}. {remedy}", arguments)

    def caution(self, values: pl.Series, name: str, odd: pl.Series, text: Text, kind: type[Caution] = Caution) -> None:
        """Note the first of a column's values that is odd, if any is. The text gets `place`, `column` and `value`."""
        if odd.any():
            rows = odd.arg_true()
            place = self.place(rows[0], len(rows) - 1)
            self.cautions.append(kind(text, place=place, column=name, value=values[rows[0]]))

    def emit_cautions(self) -> None:
        if self.cautions:
            emit(TableCautions(self.name, tuple(self.cautions)))


def choose_sheet(tables: Sequence[str], wanted: str | None, path: Path) -> str:
    """The sheet or R object that the user named, else the first."""
    if not tables:
        raise TablevalError(f"{path} holds no table: no sheet with cells, or no R data frame.")
    if wanted is None:
        if len(tables) > 1:
            warn(_FIRST_TABLE_READ, file=str(path), tables=list(tables))
        return tables[0]
    for name in sorted(tables, key=lambda name: name != wanted):
        if name.strip().casefold() == wanted.strip().casefold():
            return name
    raise TablevalError(f"{path} has no table {wanted!r}.{did_you_mean(wanted, tables)} It has {show_list(tables)}.")
