"""Groups in their natural order, their labels, and text that fits its room."""

import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from tableval.plots.style import plain_text
from tableval.schema.columns import TIME_OF_YEAR, role_of
from tableval.schema.periods import MONTH_NAMES, month_number, season_months


def order_groups(table: pl.DataFrame, names: Sequence[str]) -> tuple[pl.Series, list[dict[str, Any]]]:
    """Each row's group, and each group's values: months in calendar order, and `lead 2` before `lead 10`."""
    ranks = pl.DataFrame({"none": pl.zeros(table.height, pl.UInt32, eager=True)})
    ranks = ranks.with_columns(_ranks(table[name]).alias(f"key{index}") for index, name in enumerate(names))
    groups = ranks.select(group=pl.struct(pl.all()).rank("dense").cast(pl.Int64) - 1)["group"]
    firsts = groups.arg_unique()
    firsts = firsts.gather(groups.gather(firsts).arg_sort())
    return groups, [{name: table[name][row] for name in names} for row in firsts]


def _ranks(values: pl.Series) -> pl.Series:
    periods, values = role_of(values.name) in TIME_OF_YEAR, values.alias("key")
    if values.dtype not in (pl.String, pl.Categorical):
        return values.rank("dense").fill_null(len(values) + 1)

    def position(text: str) -> tuple[Any, ...]:
        months = (season_months(text) or [month_number(text) or 13]) if periods else [13]
        parts = re.split(r"(\d+)", text.casefold())
        return months[0], len(months), [int(part) if index % 2 else part for index, part in enumerate(parts)], text

    texts = values.cast(pl.String)
    ordered = pl.Enum(sorted(texts.drop_nulls().unique(), key=position))
    return texts.cast(ordered).to_physical().cast(pl.Int64).fill_null(len(values))


def describe(values: Mapping[str, Any]) -> str:
    """A label such as `November 2020, lead_time 1`."""
    period: dict[str, str] = {}
    others = []
    for name, value in values.items():
        role = role_of(name)
        if role == "month" and value in range(1, 13):
            period[role] = MONTH_NAMES[int(value) - 1]
        elif role in ("month", "season", "year") and value is not None and (role == "year" or isinstance(value, str)):
            period[role] = plain_text(value)
        elif isinstance(value, str) or (role in ("date", "time") and hasattr(value, "year")):
            others.append(plain_text(value).removesuffix(" 00:00:00"))
        else:
            others.append(f"{plain_text(name)} {plain_text(value)}")
    months = season_months(period.get("season", ""))
    if months and months[-1] < months[0] and "month" not in period and period.get("year", "").isdigit():
        period["year"] += f"/{(int(period['year']) + 1) % 100:02}"
    when = " ".join(period[role] for role in ("season", "month", "year") if role in period)
    return ", ".join(filter(None, [when, *others]))


def wrap(text: str, inches: float, size: float) -> str:
    """Text broken into lines that fit so many inches at this font size."""
    width = max(int(inches * 72 / (0.56 * size)), 12)
    return "\n".join(textwrap.fill(line, width, max_lines=8, placeholder="…") for line in text.split("\n"))


def shorten(text: str, most: int = 36) -> str:
    return text if len(text) <= most else text[: most - 1].rstrip("\\") + "…"


def show_number(value: float | None, decimals: int = 2) -> str:
    """A number for a label, with a true minus sign.

    >>> [show_number(value) for value in (0.5, -0.001, -1234.5, float("inf"), None)]
    ['0.50', '0.00', '−1,234', '∞', 'undefined']
    """
    if value is None:
        return "undefined"
    text = f"{value:z,.{decimals if abs(value) < 100 else 0}f}" if abs(value) < 1e9 else f"{value:.2g}"
    return text.replace("inf", "∞").replace("-", "−")
