"""A score is declared once. Grouping, `evaluate`, the bootstrap, the command line, maps and docs all read this."""

import inspect
import math
import re
import textwrap
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias, TypeVar

import polars as pl

from tableval.core.arguments import as_list
from tableval.core.errors import TablevalError, did_you_mean
from tableval.core.language import Text, say
from tableval.core.public import public
from tableval.engine.options import OPTION_ARGUMENTS, Options
from tableval.engine.plan import Forecast, require_certain
from tableval.engine.tally import WEIGHT, Tally, position, ratio
from tableval.model.columns import SHARED_ARGUMENTS, TERCILES, role_of
from tableval.model.kinds import Kind

Direction: TypeAlias = Literal["higher", "lower", "target"]
Columns: TypeAlias = dict[str, pl.Expr]
F = TypeVar("F", bound=Callable[..., pl.DataFrame])

# A column that only a tested score has: what a forecast that knows only the climate is expected to score.
CLIMATE_ALONE = "climate alone"

_POOLS_YEARS = (
    "Without `by` and `pool`, the years are pooled, and there is a row for each place, time of year, lead time and "
    "system."
)
_POOLS_SPACE = (
    "This score needs many cases. Without `by` and `pool`, it pools the years and the places, and there is a row for "
    "each time of year, lead time and system."
)


@dataclass(frozen=True)
class Statistic:
    """Tallies, and the step that makes a row per group `g` of their tables. The step may give its own `n`."""

    tallies: Sequence[Tally]
    step: Callable[..., pl.DataFrame]
    # The result of each tally, where that is `finish` of the concordance of its terms: the bootstrap has a short cut.
    concordances: Sequence[str] = ()
    finish: Callable[[Any], Any] = lambda concordance: concordance


class Means:
    """Collects the per-case terms of an additive score, and stands for their weighted means per group."""

    def __init__(self, tested: bool = False) -> None:
        self.tested = tested
        self.terms: list[pl.Expr] = []
        self.counts: Columns = {}

    def __call__(self, term: pl.Expr | float, where: pl.Expr | None = None) -> pl.Expr:
        if not isinstance(term, pl.Expr):
            return pl.lit(term)
        if where is None:
            return ratio(self._sum(term), WEIGHT)
        return ratio(self._sum(pl.when(where).then(term).otherwise(0.0)), self._sum(where))

    def count(self, where: pl.Expr) -> pl.Expr:
        """The `n` of a score that only some cases define; all cases, where none does."""
        self.counts["defined"] = where
        return pl.when(pl.col("defined") > 0).then("defined").otherwise("n").cast(pl.Int64)

    def against_reference(
        self, name: str, skill_name: str, value: pl.Expr, reference: pl.Expr, attainable: pl.Expr | float
    ) -> Columns:
        """A score, its reference and the skill, over the cases that define both; failing any, the score alone.

        `attainable` is the share of the reference's error that is left to a forecast that knows only the climate.
        """
        both = value.is_not_null() & reference.is_not_null()
        paired, baseline = self(value, both), self(reference, both)
        return {
            name: paired.fill_null(self(value, value.is_not_null())),
            f"clim_{name}": baseline,
            skill_name: skill(paired, baseline),
            "n": self.count(both),
        } | ({CLIMATE_ALONE: skill(self(reference * attainable, both), baseline)} if self.tested else {})

    def _sum(self, term: pl.Expr) -> pl.Expr:
        return pl.col(f"term{position(self.terms, term)}")

    @property
    def tally(self) -> Tally:
        return Tally({f"term{index}": term for index, term in enumerate(self.terms)}, counts=self.counts)


Definition: TypeAlias = Callable[[Any, Options, Means], Columns | Statistic]


@dataclass(frozen=True)
class ResultColumn:
    """A column of a score's result, and how to read its values."""

    name: str
    title: str
    range: tuple[float, float]
    perfect: float
    no_skill: float | None = None
    score_name: str = ""
    category: str | None = None  # "above" in `rocs_above`
    reference: bool = False  # the score of climatology, not of the forecasts
    telling: bool = True  # False where neither a higher nor a lower value is the better one by itself

    def said_title(self) -> str:
        """In the current language. The catalogues take the titles and questions from the declarations."""
        if self.reference:
            return say(
                Text("{title} of climatology"), title=Text(DECLARATIONS[self.score.skill_of or self.score_name].title)
            )
        return say(Text(self.title))

    @property
    def score(self) -> "Declaration":
        return DECLARATIONS[self.score_name]

    @property
    def direction(self) -> Direction:
        return "lower" if self.perfect == self.range[0] else "higher" if self.perfect == self.range[1] else "target"


@dataclass(frozen=True)
class Declaration:
    name: str
    title: str
    kind: Kind
    direction: Direction
    range: tuple[float, float]
    perfect: float
    no_skill: float | None
    description: str  # the question that the score answers
    define: Definition
    arguments: Mapping[str, Any]  # those that the score's own function takes, with their defaults
    columns: Sequence[ResultColumn]  # an event score gives its column once for each category
    skill_of: str | None  # the score that is given beside this one, with its value for climatology
    sums_categories: bool  # the columns of the categories come with their sum
    pools_space: bool
    uncertain_observations: bool
    unit_free: bool
    gains_from_climates: bool  # pooling places or times of year of different climates flatters it
    only_local: bool  # of the values of clim=, it takes "local" alone

    @property
    def question(self) -> Text:
        return Text("".join(self.description.partition("?")[:2]))

    def takes(self, name: str, options: Options) -> bool:
        return name in self.arguments and (name != "clim" or options.is_local or not self.only_local)

    def statistic(self, forecast: Forecast, options: Options, tested: bool = False) -> Statistic:
        if not self.uncertain_observations:
            require_certain(forecast, self.name)
        foreign = {name: default for name, default in vars(Options()).items() if name not in self.arguments}
        means = Means(tested)
        defined = self.define(forecast, replace(options, **foreign), means)
        if isinstance(defined, Statistic):
            return defined
        return Statistic([means.tally], lambda sums: sums.select("g", **defined))

    @property
    def companions(self) -> list[ResultColumn]:
        """The columns that a skill score was computed from: the plain score, and that of climatology."""
        if self.skill_of is None:
            return []
        (plain,) = DECLARATIONS[self.skill_of].columns
        return [plain, replace(plain, name=f"clim_{plain.name}", title=f"{plain.title} of climatology", reference=True)]


DECLARATIONS: dict[str, Declaration] = {}


def score(
    define: Definition,
    kind: Kind,
    title: str,
    description: str,
    *,
    range: tuple[float, float],
    perfect: float,
    no_skill: float | None = None,
    columns: Sequence[ResultColumn] = (),
    skill_of: str | None = None,
    sums_categories: bool = False,
    pools_space: bool = False,
    uncertain_observations: bool = False,
    unit_free: bool = False,
    gains_from_climates: bool | None = None,
    only_local: bool = False,
) -> Callable[[F], F]:
    """Declare the decorated function as a score. Its name and arguments are the score's.

    Its result is one column of the same name, unless `columns` lists others. Its docstring gains the shared arguments
    and a `Returns:` section. A score with a value for no skill `gains_from_climates`, unless it says otherwise.
    """

    def declare(function: F) -> F:
        name = function.__name__
        arguments = {name: parameter.default for name, parameter in inspect.signature(function).parameters.items()}
        whole = ResultColumn(name, title, range, perfect, no_skill)
        results = tuple(replace(column, score_name=name) for column in columns or [whole])
        DECLARATIONS[name] = Declaration(
            name, title, kind, whole.direction, range, perfect, no_skill, description, define, arguments, results,
            skill_of, sums_categories, pools_space, uncertain_observations, unit_free,
            no_skill is not None if gains_from_climates is None else gains_from_climates, only_local,
        )  # fmt: skip
        return _documented(function, DECLARATIONS[name])

    return declare


def _documented(function: F, score: Declaration) -> F:
    if function.__doc__ is None:  # python -OO
        return function
    lines = [f"- `{column.name}`: {_reading(column)}" for column in score.columns]
    if score.kind == "event":
        total = f" `{score.name}` itself is then their sum." if score.sums_categories else ""
        lines.append(
            f"- `{score.name}_below` and so on: the same for each category, if categories are forecast.{total}"
        )
    if score.skill_of:
        lines.append(
            f"- `{score.skill_of}`, `clim_{score.skill_of}`: the score of the forecasts, and of the reference."
        )
    lines = ["A row for each group, with its `by` columns and those below. An undefined value is null.", "", *lines]
    returns = "Returns:\n" + textwrap.indent(
        "\n".join([*lines, "- `n`: the number of cases that were scored."]), "    "
    )
    text, *examples = re.split(r"\n\n(?=Examples:)", inspect.cleandoc(function.__doc__))
    function.__doc__ = "\n\n".join([text, returns, *examples])
    by = _POOLS_SPACE if score.pools_space else _POOLS_YEARS
    return public(SHARED_ARGUMENTS, OPTION_ARGUMENTS, {"by": f"{SHARED_ARGUMENTS['by']} {by}"})(function)


def _reading(column: ResultColumn) -> str:
    best = f"{column.perfect:g} is perfect" if math.isfinite(column.perfect) else "Higher is better"
    no_skill = "" if column.no_skill is None else f", and {column.no_skill:g} is no skill"
    low, high = (f"{end:g}".replace("inf", "infinity") for end in column.range)
    return f"{column.title}, from {low} to {high}. {best}{no_skill}."


def result_column(name: str, columns: Collection[str] = ()) -> ResultColumn | None:
    """What a column holds, if a score returns it. `columns` are all the names that stand beside it.

    A category may have any name. Unless it is a tercile, its column counts only beside that of another category.

    >>> result_column("hs_min").direction, result_column("rocs_above").no_skill, result_column("rel_humidity")
    ('lower', 0.5, None)
    >>> result_column("rocs_L", ["rocs_L", "rocs_N", "rocs_E", "n"]).category
    'L'
    """
    folded, beside = name.casefold(), {other.casefold() for other in (name, *columns)}
    for declaration in DECLARATIONS.values():
        for column in (*declaration.columns, *declaration.companions):
            if column.name == folded:
                return column
        if declaration.kind == "event" and folded.startswith(stem := f"{declaration.name}_"):
            category, siblings = name[len(stem) :], sum(other.startswith(stem) for other in beside)
            complete = siblings > 1 and (declaration.name in beside or not declaration.sums_categories)
            if complete or role_of(category) in TERCILES:
                return replace(declaration.columns[0], name=name, category=category)
    return None


def find_declarations(scores: str | Sequence[str]) -> list[Declaration]:
    names = as_list(scores)
    if not names:
        raise TablevalError("No score was asked for. Name one or more, such as 'mbs'; list_scores() shows them all.")
    for name in names:
        if not isinstance(name, str) or name.casefold() not in DECLARATIONS:
            raise TablevalError(
                f"There is no score {name!r}.{did_you_mean(str(name), DECLARATIONS)} "
                f"The scores are {', '.join(DECLARATIONS)}."
            )
    return [DECLARATIONS[name] for name in dict.fromkeys(name.casefold() for name in names)]


def skill(score: pl.Expr, reference: pl.Expr) -> pl.Expr:
    return 1 - ratio(score, reference)
