"""Every flag, declared once under the name of the argument that it stands for, and the values that the user gave.

A new flag is one line in its section. Every command that takes that section then hands it to its function.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from tableval.cli import parsing
from tableval.core.errors import TablevalError


@dataclass(frozen=True)
class Flag:
    parse: Callable[[str], Any] | None  # None for a switch
    metavar: str
    help: str
    spellings: tuple[str, ...] = ()  # besides the argument's own name
    listing: bool = False  # given twice, its lists are joined
    turns_off: bool = False  # a switch for what is on by default
    repeats: bool = False  # its value is the list of all that were given
    section: str = ""  # its heading in the help


def _names(help: str, *spellings: str) -> Flag:
    return Flag(parsing.names, "NAMES", help, spellings, listing=True)


def _number(help: str, *spellings: str) -> Flag:
    return Flag(parsing.number, "NUMBER", help, spellings)


def _numbers(help: str) -> Flag:
    return Flag(parsing.numbers, "NUMBERS", help, listing=True)


def _count(help: str) -> Flag:
    return Flag(parsing.whole_number, "N", help)


def _switch(help: str, turns_off: bool = False) -> Flag:
    return Flag(None, "", help, turns_off=turns_off)


def _section(heading: str, /, **flags: Flag) -> dict[str, Flag]:
    return {name: replace(flag, section=heading) for name, flag in flags.items()}


_COMPUTING = _section(
    "What to compute",
    scores=_names("The scores, such as mbs,rocs. 'tableval list' shows them all.", "-s"),
    by=Flag(
        parsing.groups, "NAMES", "A result for each value of these columns. 'none' pools everything.", listing=True
    ),
    pool=_names("The columns to average over. The other dimensions form the groups."),
    weights=Flag(str, "NAME", "A column of weights, or 'area' for the cosine of latitude."),
    baseline=Flag(str, "NAME", "The system that the others are compared with."),
    between=Flag(str, "NAME", "The column that names the systems (default system)."),
    scheduler=Flag(str, "ADDRESS", "Spread the work over the Dask cluster at this address."),
)
_FILES = _section(
    "Reading",
    obs=Flag(str, "FILE", "The observations: files, a folder or a pattern. They are aligned with FILE.", repeats=True),
    hindcast=Flag(str, "FILE", "Past forecasts of the same system. They give the climate and the fits.", repeats=True),
    years=Flag(parsing.years, "YEARS", "The terciles' reference period, such as 1991-2020.", listing=True),
    climate_days=_count("A date's climate reaches so many days either way (default 7 for spans and few years)."),
    n_categories=_count("Make so many equally likely categories in place of terciles, such as 5."),
    min_rain=_number("Leave out places and times of year with less rain than this, in mm a month."),
    f=_names("The forecast column, or the probability columns from the lowest category up.", "-f"),
    o=_names("The observed column."),
    mem=Flag(str, "NAME", "The column of ensemble members."),
    classes=Flag(parsing.classes, "CODES", "What the zones' codes mean: 2=35/40/25,3=25/40/35.", listing=True),
    categories=_names("The observed labels, lowest first, such as L,N,E."),
    threshold=_number("The event is an observation above this amount."),
    dim_check=_switch("Allow two rows for the same case.", turns_off=True),
    assign=Flag(parsing.assignments, "PAIRS", "Add what FILE does not say: year=2022, or season=MAM.", (), True),
    variables=_names("Read only these variables of FILE."),
    obs_variables=_names("Read only these variables of the observations."),
    bbox=Flag(parsing.numbers, "W,S,E,N", "Read only this box: west, south, east and north, in degrees."),
    seasons=Flag(parsing.seasons, "SEASONS", "Make seasons: OND,DJF, or 3 for every three months.", listing=True),
    days=Flag(parsing.names, "DAYS", "Make spans of days: 7 for every week, or 1-7,15-28.", listing=True),
    how=Flag(str, "WORD", "How months make a season, 'sum' or 'mean', if unclear."),
    variance=Flag(str, "FILE|NAME", "The forecast's error variance: a file, or a column of FILE."),
    dof=Flag(parsing.number_or_name, "N|FILE|NAME", "Its degrees of freedom, if no CPT header gives them."),
    variance_first_year=_count("The true first year of variances that are labelled with other years."),
    leave_out=_count("Years left out of each fit, by --calibrate or behind --variance: 1, 3, 5..., or 0."),
    percentile=_number("The event is a value below this percentile, or above it from 50 up."),
    persistence=_switch("Add the system 'persistence': the anomaly before the start goes on."),
    detrend=_switch("Take each side's own linear trend out first, or test without the trend."),
    keep_unobserved=_switch("Keep forecasts that have no observation yet, such as this year's."),
    regrid=Flag(str, "WORD", "Change grids by 'area', 'bilinear' or 'nearest'."),
)
CALIBRATING = _section(
    "Calibration",
    calibrate=Flag(str, "METHOD", "Correct with other years: 'regression', 'ranks', 'variance' or 'bias'."),
    keep_raw=_switch("Keep the uncorrected forecasts too, as the system 'raw'."),
    multi_model=_switch("Add the mean of all systems, as the system 'multi-model'."),
)
SELECTING = _section(
    "Choosing cases",
    labels=Flag(str, "FILE", "A table of your own labels, such as a phase for each year, for --by.", repeats=True),
    select=Flag(parsing.selection, "PAIRS", "Score only these cases: year=2016, or lead_time=1,2.", listing=True),
)
HINTS = _section(
    "Where a file could be read in two ways",
    sheet=Flag(str, "NAME", "A workbook's sheet, an R file's data frame, or a layer of polygons."),
    encoding=Flag(str, "NAME", "The code page of a text file, such as cp1251."),
    decimal=Flag(str, "MARK", "The decimal mark, '.' or ','."),
    date_format=Flag(str, "FORMAT", "How dates are written, such as %d/%m/%Y."),
    wide=Flag(parsing.or_none, "WORD", "What each column is: station, member, day or month; 'none' to leave them."),
)
UNITS = _section(
    "Units",
    units=Flag(str, "UNITS", "The units of the amounts in the result, such as mm or degC."),
    forecast_units=Flag(str, "UNITS", "What FILE is in, where it does not say or says wrong."),
    observed_units=Flag(str, "UNITS", "What the observations are in, where they do not say or say wrong."),
    accumulated=Flag(parsing.yes_or_no, "yes|no", "Whether FILE holds totals since the forecast's start."),
)
REGIONS = _section(
    "Regions",
    regions=Flag(str, "FILE", "A file of polygons, or 'country'. Results are by these, unless --by says otherwise."),
    region_name=Flag(str, "NAME", "The attribute that names each region."),
    area_mean=_switch("Average the amounts over each region, or with --by country over each country, first."),
)
UNCERTAINTY = _section(
    "Uncertainty",
    level=_number("Add bootstrap intervals of this level, such as 0.9.", "--interval"),
    resample=Flag(str, "NAME", "The column whose values are resampled (default year)."),
    block=_count("Keep runs of so many years together."),
    n_resamples=_count("How many resamples or shuffles (default 1000)."),
    fdr=_number("The false discovery rate over the groups (default 0.1)."),
    seed=_count("Another number gives another draw (default 0)."),
)
VARIANTS = _section(
    "Variants of scores and tables",
    clim=Flag(
        parsing.clim,
        "NUMBERS",
        "The climatological probabilities, or 'local' for each place's own; for bss also 'sample'.",
    ),
    bins=Flag(parsing.bins, "BINS", "A width, inner edges with commas, 'distinct' or 'isotonic'."),
    normalize=_switch("Divide rps by the number of categories less one."),
    floor=_number("The least probability that logarithmic scores count."),
    ensemble_size=Flag(parsing.count_or_name, "N|NAME", "For fair scores: the number of members, or its column."),
    rule=Flag(str, "WORD", "For rel and res: 'brier' or 'ignorance'."),
    method=Flag(str, "WORD", "The ROC curve, 'empirical' or 'binormal'; or an outlook's calibration."),
    anomalies=_switch("Remove each side's own climatological mean first."),
    fair=_switch("Do not punish an ensemble for having few members."),
    climatology=Flag(str, "FILE", "A longer observed record as the reference of crpss and mses."),
    window=_number("For wilson: how near the observation counts as right."),
    family=Flag(str, "WORD", "For wilson: fit a 'normal' or a 'gamma'."),
)
TABLE_OPTIONS = _section(
    "Options of tables and diagrams",
    at=_numbers("The probabilities at which a warning is issued."),
    quantiles=_numbers("The quantiles of the multicategory reliability diagram."),
    cost_loss=_numbers("The users' cost/loss ratios."),
    users=Flag(parsing.numbers, "P,Q", "A beta distribution of users' cost/loss ratios."),
    hit=_number("The profit of a warning before the event."),
    miss=_number("The profit of an event without a warning."),
    false_alarm=_number("The profit of a warning without the event."),
    correct_negative=_number("The profit of neither."),
)
TRIGGERS = _section(
    "Triggers",
    alarm=Flag(str, "WORD", "Act on 'high' forecasts (the default), or on 'low' ones such as amounts of rain."),
    min_return_period=_number("Act at most once in so many years, on average (default 3)."),
    across=_names("The lead times or districts that decide together, such as lead_time."),
    at_least=Flag(parsing.count_or_name, "N|all", "So many of --across must reach their triggers (default 1)."),
    trigger=Flag(parsing.trigger, "TRIGGER", "Verify a fixed trigger: 0.4, pairs such as 2=0.3,1=0.4, or a file."),
)
BAD_YEARS = _section(
    "Triggers",
    bad_years=Flag(str, "FILE", "A list of bad years as the outcome, for all districts or for each."),
    worst=_count("Where that list has ranks, how many of the worst years are bad."),
    each_year=_switch("Give a row for each year, with what the trigger would have done."),
)
PICTURES = _section(
    "Pictures and pages",
    title=Flag(str, "TEXT", "The title."),
    language=Flag(str, "WORD", "The language: en; fr, es or pt (model-made); or your own .po file."),
    palette=Flag(str, "WORD", "'rainfall', 'temperature', or colours from lowest to highest: brown,grey,teal."),
    overlay=Flag(str, "NAME", "Draw a curve for each 'category', or each value of this column, in one panel."),
    caption=Flag(str, "TEXT", "Words below the map of tfc_plot."),
    column=Flag(str, "NAME", "The column that plot_map or plot_heatmap shows."),
    x=Flag(str, "NAME", "The column along the bottom of plot_heatmap (default month)."),
    y=Flag(str, "NAME", "The column up the side of plot_heatmap (default lead_time)."),
    dots=Flag(str, "FILE", "Dot what this file of tests calls significant; 'signal_test' runs that test."),
    along=Flag(str, "NAME", "The column along the axis of plot_scores."),
    year=_count("The year that a map of terciles or percentiles shows."),
    breaks=_numbers("The edges between a map's colours."),
    boundaries=Flag(parsing.or_none, "FILE", "A file of polygons to draw as borders, or 'none'."),
    label_thresholds=_switch("Write the thresholds along the ROC curve."),
    accumulative=_switch("Show each step's profit, not the accumulated one.", turns_off=True),
    style=Flag(str, "WORD", "For discrimination_diag: 'histogram' or 'box'."),
)
FLAGS = (
    _COMPUTING
    | _FILES
    | CALIBRATING
    | SELECTING
    | UNITS
    | HINTS
    | REGIONS
    | UNCERTAINTY
    | VARIANTS
    | TABLE_OPTIONS
    | TRIGGERS
    | BAD_YEARS
    | PICTURES
)

READING = _FILES | CALIBRATING | SELECTING | UNITS | HINTS | REGIONS
GROUPING = ("by", "pool", "weights")


def spelling(name: str) -> str:
    return ("--no-" if FLAGS[name].turns_off else "--") + name.replace("_", "-")


class FlagValues(Mapping[str, Any]):
    """Each step selects the flags that it needs, and hands on the others. The last step refuses any that it cannot use.

    >>> flags = FlagValues.parse({"by": ["month", "year"], "level": ["0.9"], "seed": None})
    >>> dict(flags.only("by", "seed")), dict(flags.without("by"))
    ({'by': ['month', 'year']}, {'level': 0.9})
    """

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = dict(values)

    @classmethod
    def parse(cls, texts: Mapping[str, list[str] | bool | None]) -> "FlagValues":
        return cls({name: _parse(name, text) for name, text in texts.items() if text})

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def only(self, *names: str) -> "FlagValues":
        return FlagValues({name: self[name] for name in names if name in self})

    def without(self, *names: str) -> "FlagValues":
        return self.only(*(name for name in self if name not in names))

    def updated(self, **values: Any) -> "FlagValues":
        return FlagValues({**self, **values})

    def require(self, name: str, example: str) -> Any:
        if name not in self:
            raise TablevalError(f"{spelling(name)} is needed, for example {spelling(name)} {example}.")
        return self[name]


def spell(names: Iterable[str]) -> str:
    return ", ".join(map(spelling, names))


def _parse(name: str, texts: list[str] | bool) -> Any:
    flag = FLAGS[name]
    if isinstance(texts, bool) or flag.parse is None:
        return not flag.turns_off
    if flag.repeats:
        return [flag.parse(text) for text in texts]
    if len(texts) > 1 and not flag.listing:
        raise TablevalError(f"{spelling(name)} was given {len(texts)} times. Give it once.")
    try:
        return flag.parse(text := ",".join(texts))
    except ValueError as error:
        raise TablevalError(f"{spelling(name)} takes {error}, but got {text!r}.") from None
