"""The arguments that scores and tables share, checked once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, TypeAlias

from tableval.core.arguments import check_choice, check_count, check_number, check_switch
from tableval.core.frames import Table
from tableval.model.climatology import CLIMATE_ARGUMENTS, check_climate_days
from tableval.model.columns import Names

Labels: TypeAlias = Sequence[Any] | None
LocalClim: TypeAlias = Literal["local"] | None
Clim: TypeAlias = Sequence[float] | Literal["local"] | None
EventClim: TypeAlias = float | Sequence[float] | Literal["sample", "local"] | None
Size: TypeAlias = int | str | None
Bins: TypeAlias = float | Sequence[float] | Literal["distinct", "isotonic"]
Rule: TypeAlias = Literal["brier", "ignorance"]
RocMethod: TypeAlias = Literal["empirical", "binormal"]
Family: TypeAlias = Literal["normal", "gamma"]


@dataclass(frozen=True)
class Options:
    # Which columns, and how they are grouped.
    f: Names = None
    o: Names = None
    mem: str | None = None
    by: Names = None
    pool: Names = None
    weights: str | None = None
    dim_check: bool = True
    # How forecasts and observations are read.
    categories: Labels = None
    threshold: float | None = None
    anomalies: bool = False
    climatology: Table | None = None
    climate_days: int | None = None
    # Variants of single scores.
    clim: EventClim = None
    normalize: bool = False
    floor: float | None = None
    ensemble_size: Size = None
    fair: bool = False
    bins: Bins = 0.05
    rule: Rule = "brier"
    method: RocMethod = "empirical"
    window: float | None = None
    family: Family = "normal"

    def __post_init__(self) -> None:
        check_choice("rule", self.rule, ("brier", "ignorance"))
        check_choice("method", self.method, ("empirical", "binormal"))
        check_choice("family", self.family, ("normal", "gamma"))
        for name in ("dim_check", "anomalies", "normalize", "fair"):
            check_switch(name, getattr(self, name))
        check_climate_days(self.climate_days)
        if self.threshold is not None:
            check_number("threshold", self.threshold)
        if self.floor is not None:
            check_number("floor", self.floor, 0, 1)
        if not isinstance(self.ensemble_size, str | None):
            check_count("ensemble_size", self.ensemble_size)
        if self.window is not None:
            check_number("window", self.window, 0)

    @property
    def reads_sizes(self) -> bool:
        """Whether a fair score of probabilities takes each case's ensemble size from the table."""
        return isinstance(self.ensemble_size, str) or (self.fair and self.ensemble_size is None)

    @property
    def is_local(self) -> bool:
        return is_local(self.clim)

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Options":
        """The options among a public function's arguments."""
        return cls(**{field.name: arguments[field.name] for field in fields(cls) if field.name in arguments})


def is_local(clim: EventClim) -> bool:
    return isinstance(clim, str) and clim == "local"


OPTION_ARGUMENTS = {
    "categories": "The labels of the observed categories, from the lowest up, in the order of `f`. Needed unless they "
    "are terciles, written as -1/0/1 or below/normal/above.",
    "threshold": "Makes one event of the observed amounts: the amount is above this value. `f` is then the "
    "probability of that event.",
    "anomalies": "First subtract each side's own mean, for each place and time of year, from the forecasts and the "
    "observations. This removes a model's bias. It needs many years, because the mean includes the case itself.",
    "climatology": "A longer record of observations for the same places and times of year, to make the reference "
    "from. Each case's own year is still left out.",
    "climate_days": CLIMATE_ARGUMENTS["climate_days"],
    "clim": "The climatological probability of each category, from the lowest up. By default all are equally likely. "
    '`"local"` takes the observed frequencies of each place and time of year, for pooling different climates.',
    "normalize": "Divide the ranked probability score by K - 1, for K categories, so that it lies between 0 and 1.",
    "floor": "Raise any smaller probability to this value, such as 0.01. Without it, one outcome that was given the "
    "probability 0 makes a logarithmic score infinite.",
    "ensemble_size": "The number of members from which the probabilities were counted, or the column that holds it. "
    "Brier-type and ranked probability scores are then fair, even without `fair=True`.",
    "fair": "Do not punish an ensemble for being small (Ferro 2014). Cases with one member are then left out. "
    "For probabilities, each case's size comes from `ensemble_size`, else from a column of that name, else from its "
    "members that have a value.",
    "bins": 'How the probabilities are put into bins: a width, a list of inner edges, `"distinct"` for a bin for each '
    'probability that was issued, or `"isotonic"` to join neighbours until the observed frequencies rise.',
    "rule": '`"brier"` measures squared differences. `"ignorance"` measures their logarithmic counterpart, in bits.',
    "method": '`"empirical"` uses the ROC curve of the forecasts as they are. `"binormal"` fits a smooth curve, which '
    "suits forecasts with few different probabilities (Mason 1982).",
    "window": "How far from the observation a value may lie and still count as right, in the observation's units.",
    "family": 'The distribution that is fitted to the members: `"normal"`, or `"gamma"` for amounts such as rainfall.',
}
