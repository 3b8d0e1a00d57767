"""Standardised indices, such as SPI-3, which cannot be added up: each month's value already spans several."""

import re
from collections.abc import Mapping, Sequence

from tableval.core.errors import TablevalError, show_list
from tableval.core.language import Text
from tableval.core.log import Step, emit
from tableval.model.cube import Cube, Variable
from tableval.prepare.periods.adding import How

_INDEX = re.compile(r"(?<![a-z])(spe?i|standardi[sz]ed (precipitation|runoff|streamflow)[a-z -]* index)(?![a-z])")
_MONTHS = (r"(\d+)[ _-]?mo", r"(?:spe?i|index|gamma|pearson)[ _(-]*(\d\d?)(?!\d)")


class IndexAtLastMonth(Step):
    months: int
    text = Text("The index spans {months} months already, so each season has the value of its last month.")


def index_months(variable: Variable) -> int | None:
    """How many months an index spans, or 0 if it does not say. None for any other variable."""
    about = variable.attributes
    texts = [
        re.sub(r"[_\s]+", " ", str(about.get(key, "")).casefold()) for key in ("name", "long_name", "standard_name")
    ]
    # "Rainfall for the SPI" is still rainfall.
    if variable.units in ("mm", "m") or not any(map(_INDEX.search, texts)):
        return None
    counts = [found[1] for text in texts for form in _MONTHS if (found := re.search(form, text))]
    counts += re.findall(r"^\d+", str(about.get("scale", about.get("timescale", ""))))
    return int(counts[0]) if counts else 0


def at_last_month(cube: Cube, amounts: Sequence[str], runs: Mapping[str, list[int]], how: How) -> bool:
    """Whether a season's value is that of its last month. It is an error if an index would be summed."""
    spans = {name: index_months(cube.variables[name]) for name in amounts}
    lengths = {len(months) for months in runs.values()}
    if set(spans.values()) == {None} or lengths == {1}:
        return False
    if len(lengths) == 1 and set(spans.values()) == lengths:
        emit(IndexAtLastMonth(*lengths))
        return True
    if how == "mean":
        return False
    indices = [cube.variables[name].attributes["name"] for name, span in spans.items() if span is not None]
    raise TablevalError(
        f"{show_list(indices)} is a standardised index, and cannot be summed over {show_list(runs)}. Use by itself an "
        "index that spans as many months as the season and says so in its name, such as 'spi3' for OND. To average "
        "the months, say how='mean'.",
        arguments=["how"],
    )
