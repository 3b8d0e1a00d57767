"""A score is declared once. Grouping, `evaluate`, the bootstrap, the command line, maps and docs all read this."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias, TypeVar

import polars as pl

from tableval.core.arguments import as_list
from tableval.core.errors import TablevalError, did_you_mean
from tableval.engine.options import Options
from tableval.engine.plan import Forecast, Kind, require_certain
from tableval.engine.tally import WEIGHT, Tally, position, ratio

Direction: TypeAlias = Literal["higher", "lower", "target"]
Columns: TypeAlias = dict[str, pl.Expr]
F = TypeVar("F", bound=Callable[..., pl.DataFrame])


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

    def __init__(self) -> None:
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

    def against_reference(self, name: str, skill_name: str, own: pl.Expr, reference: pl.Expr) -> Columns:
        """A score, its reference and the skill, over the cases that define both; failing any, the score alone."""
        both = own.is_not_null() & reference.is_not_null()
        paired, baseline = self(own, both), self(reference, both)
        return {
            name: paired.fill_null(self(own, own.is_not_null())),
            f"clim_{name}": baseline,
            skill_name: skill(paired, baseline),
            "n": self.count(both),
        }

    def _sum(self, term: pl.Expr) -> pl.Expr:
        return pl.col(f"term{position(self.terms, term)}")

    @property
    def tally(self) -> Tally:
        return Tally({f"term{index}": term for index, term in enumerate(self.terms)}, counts=self.counts)


Definition: TypeAlias = Callable[[Any, Options, Means], Columns | Statistic]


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
    pools_space: bool
    uncertain_observations: bool
    unit_free: bool

    def statistic(self, forecast: Forecast, options: Options) -> Statistic:
        if not self.uncertain_observations:
            require_certain(forecast, self.name)
        foreign = {name: default for name, default in vars(Options()).items() if name not in self.arguments}
        means = Means()
        defined = self.define(forecast, replace(options, **foreign), means)
        if isinstance(defined, Statistic):
            return defined
        return Statistic([means.tally], lambda sums: sums.select("g", **defined))

    def owns(self, column: str) -> bool:
        """Whether a result column is this score, rather than something that it was computed from."""
        return column == self.name or column.startswith(f"{self.name}_")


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
    pools_space: bool = False,
    uncertain_observations: bool = False,
    unit_free: bool = False,
) -> Callable[[F], F]:
    """Declare the decorated function as a score. Its name and arguments are the score's."""
    direction: Direction = "lower" if perfect == range[0] else "higher" if perfect == range[1] else "target"

    def declare(function: F) -> F:
        arguments = {name: parameter.default for name, parameter in inspect.signature(function).parameters.items()}
        DECLARATIONS[function.__name__] = Declaration(
            function.__name__, title, kind, direction, range, perfect, no_skill, description, define, arguments,
            pools_space, uncertain_observations, unit_free,
        )  # fmt: skip
        return function

    return declare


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


def declaration_of(column: str) -> Declaration | None:
    """The score behind a result column such as `rocs_above` or `clim_crps`."""
    owners = [declaration for declaration in DECLARATIONS.values() if declaration.owns(column.removeprefix("clim_"))]
    return max(owners, key=lambda declaration: len(declaration.name), default=None)


def skill(score: pl.Expr, reference: pl.Expr) -> pl.Expr:
    return 1 - ratio(score, reference)
