"""Where a table's rows came from, so that a message can point at one, and how the user says to read them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypeAlias

import polars as pl

from tableval.core.arguments import check_choice
from tableval.core.errors import TablevalError, did_you_mean, show_list, show_value, warn

Decimal: TypeAlias = Literal[".", ","] | None
Wide: TypeAlias = Literal["station", False] | None


@dataclass(frozen=True)
class Hints:
    """What a file does not say about itself."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: Decimal = None
    date_format: str | None = None
    wide: Wide = None

    def __post_init__(self) -> None:
        for argument in ("sheet", "encoding", "date_format"):
            if not isinstance(value := getattr(self, argument), str | None):
                raise TablevalError(f"{argument}= takes text, but got {value!r}.", arguments=[argument])
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        if self.wide is not None and self.wide is not False:
            check_choice("wide", self.wide, ("station",))


@dataclass
class Source:
    name: str
    unit: Literal["line", "row"]
    numbers: pl.Series  # the line or row in the file of each row in the table
    doubts: list[str] = field(default_factory=list)

    def error(self, row: int, message: str) -> TablevalError:
        return TablevalError(f"{self.name}, {self.unit} {self.numbers[row]:,}: {message}")

    def refuse(self, values: pl.Series, name: str, bad: pl.Series, remedy: str) -> None:
        """Raise for the first of a column's values that is bad, if any is."""
        if bad.any():
            row = bad.arg_true()[0]
            raise self.error(row, f"the column {name!r} holds {show_value(values[row])}. {remedy}")

    def doubt(self, values: pl.Series, name: str, odd: pl.Series, consequence: str) -> None:
        if odd.any():
            row = odd.arg_true()[0]
            more = f" (and {odd.sum() - 1:,} more)" if odd.sum() > 1 else ""
            place = f"{self.unit} {self.numbers[row]:,}{more}"
            self.doubts.append(f"The column {name!r} holds {show_value(values[row])} in {place}. {consequence}")

    def warn_once(self) -> None:
        if self.doubts:
            more = [f"There are {len(self.doubts) - 5} more such doubts."] if len(self.doubts) > 5 else []
            warn(f"{self.name}: " + "\n".join(self.doubts[:5] + more))


def choose_sheet(tables: Sequence[str], wanted: str | None, path: Path) -> str:
    """The sheet or R object that the user named, else the first."""
    if not tables:
        raise TablevalError(f"{path} holds no table: no sheet with cells, or no R data frame.")
    if wanted is None:
        if len(tables) > 1:
            warn(f"{path} holds the tables {show_list(tables)}, and only the first was read. Choose one with sheet=.")
        return tables[0]
    for name in sorted(tables, key=lambda name: name != wanted):
        if name.strip().casefold() == wanted.strip().casefold():
            return name
    raise TablevalError(f"{path} has no table {wanted!r}.{did_you_mean(wanted, tables)} It has {show_list(tables)}.")
