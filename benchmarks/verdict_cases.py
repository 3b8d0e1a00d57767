"""Synthetic cases with a known truth, and how often the report and the tests draw each conclusion.

Each case makes one hindcast from a random generator, and answers its questions. `intervals.py` prints the table.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from scipy import stats
from scipy.special import ndtr, ndtri

import tableval as tv
from benchmarks.synthetic_maps import as_rain, grid, synthetic_map
from tableval.core.log import collecting
from tableval.engine.pooling import ClimatesPooled
from tableval.inference.pairing import SIZES_DIFFER
from tableval.prepare.trends import without_trend
from tableval.report.all_leads import read_all_leads
from tableval.report.findings import find_all
from tableval.report.judging import BETTER, WORSE
from tableval.report.request import Request
from tableval.report.verdict import Assessment

RESAMPLES = 200
Answers = dict[str, float]


@dataclass
class Weather:
    """Observations that correlate by `r` with a predictable signal. Arrays are years by places."""

    rng: np.random.Generator
    r: float = 0
    years: int = 24
    shape: tuple[int, int] = (8, 5)
    apart: bool = False  # the places are independent; otherwise those d cells apart correlate by exp(-d / 3)
    kind: str = "normal"  # or "skewed" rain, or "counts" of rain days
    trend: float = 0  # in standard deviations over the record, on both sides

    def __post_init__(self) -> None:
        self.signal = self.fields(1)[0]
        self.observed = self.members(1)[0]

    def fields(self, count: int) -> np.ndarray:
        mixing = grid(*self.shape)[2]
        values = self.rng.standard_normal((count, self.years, len(mixing)))
        return values if self.apart else values @ mixing

    def members(self, count: int, claimed: float | None = None) -> np.ndarray:
        """Reliable, unless they claim another correlation than the true one."""
        r = self.r if claimed is None else claimed
        values = r * self.signal + np.sqrt(1 - r**2) * self.fields(count)
        values += self.trend * np.linspace(-0.5, 0.5, self.years)[:, None]
        if self.kind == "counts":
            return np.searchsorted(stats.poisson.cdf(np.arange(30), 3), ndtr(values)).astype(float)
        return as_rain(values) if self.kind == "skewed" else values

    def table(self, **columns: np.ndarray) -> pl.DataFrame:
        labels = {"year": 1991 + np.arange(self.years)[:, None], "station": np.arange(self.observed.shape[1])}
        named = labels | columns | {"obs": self.observed}
        return pl.DataFrame(dict(zip(named, map(np.ravel, np.broadcast_arrays(*named.values())), strict=True)))

    def ensemble(self, count: int, claimed: float | None = None) -> pl.DataFrame:
        return self.table(member=np.arange(count)[:, None, None], pred=self.members(count, claimed))

    def counted(self, count: int, claimed: float | None = None) -> pl.DataFrame:
        """Tercile probabilities with their `ensemble_size`, whose report is quicker than that of the members."""
        return tv.tfc_from_efc(self.ensemble(count, claimed))

    def probabilities(self, known: np.ndarray | None = None, r: float | None = None) -> pl.DataFrame:
        """By default the true ones, for normal weather."""
        r, edge = self.r if r is None else r, ndtri(2 / 3)
        centre, spread = r * (self.signal if known is None else known), np.sqrt(1 - r**2)
        below, above = ndtr((-edge - centre) / spread), ndtr((centre - edge) / spread)
        return self.table(below=below, normal=1 - below - above, above=above)


def assess(table: pl.DataFrame, by: Any = (), resamples: int = RESAMPLES) -> Assessment:
    """The report's own analysis, without its pictures."""
    request = Request(table, None, "report.html", by=list(by), n_resamples=resamples)
    return Assessment(find_all(read_all_leads(request.recipe.run(), request)), {})


def has_lean(found: Assessment) -> bool:
    return bool(found.reliability and (found.reliability.leans_on(1) or found.reliability.leans_on(-1)))


def counted(rng: np.random.Generator, members: int, claimed: float | None = None, **weather: Any) -> Answers:
    found = assess(Weather(rng, **weather).counted(members, claimed))
    return {
        "better": found.judgement == BETTER,
        "worse": found.judgement == WORSE,
        "better, or information": found.judgement == BETTER or found.score["informative"],
        "over-confident": bool(found.reliability and found.reliability.slopes_on(-1)),
        "a lean": has_lean(found),
        "a trend": bool(found.findings.trends),
    }


def with_trend(rng: np.random.Generator, **weather: Any) -> Answers:
    found = assess(Weather(rng, trend=2, **weather).ensemble(10))
    return {"followed the changes": bool(found.follows_beyond_trend), "a trend": bool(found.findings.trends)}


def biased_amounts(rng: np.random.Generator, **weather: Any) -> Answers:
    """Many independent places make the intervals so narrow that the cost of estimating the bias could show."""
    table = Weather(rng, shape=(20, 10), apart=True, **weather).ensemble(15)
    table = table.with_columns(pred=pl.col("pred") + pl.col("obs").std() * (pl.col("station") % 3 - 1))
    judgement = assess(table).findings.scores_of({})["crpss_fair"]["judgement"]
    return {"better": judgement == BETTER, "worse": judgement == WORSE}


def true_probabilities(rng: np.random.Generator, years: int) -> Answers:
    weather = Weather(rng, r=0.4, years=years, shape=(20, 15), apart=True)
    return {"a lean": has_lean(assess(weather.probabilities()))}


def two_sizes(rng: np.random.Generator) -> Answers:
    weather = Weather(rng, r=0.3, apart=True)
    table = pl.concat(weather.counted(size).with_columns(system=size) for size in (25, 51))
    compare = partial(tv.compare, tv.add_tercile_cat(table), "rpss", baseline=25, by=[], n_resamples=RESAMPLES)
    with collecting() as events:
        compare()
    fair = compare(fair=True).row(0, named=True)
    return {
        "a warning": any(event.text == SIZES_DIFFER for event in events),
        "the larger is better with `fair=True`": fair["significant"] and fair["difference"] > 0,
    }


def dots(rng: np.random.Generator, detrend: bool = False, **design: Any) -> Answers:
    table, answers = synthetic_map(rng, members=25, **design), {}
    for kind, f in (("terciles", None), ("amounts", "pred")):
        places = tv.signal_test(table, f=f, by=["lon", "lat", "skilful"], detrend=detrend)
        dotted = places["significant"].fill_null(False)
        answers[kind] = dotted.filter(places["skilful"]).mean() if places["skilful"].any() else dotted.any()
    return answers


def dots_of_detrended_terciles(rng: np.random.Generator) -> Answers:
    table = without_trend(Weather(rng, years=36, shape=(25, 20), trend=2).ensemble(10))
    return {"terciles": tv.signal_test(table, detrend=True)["significant"].any()}


def knows_the_climate(rng: np.random.Generator, **weather: Any) -> Answers:
    table = Weather(rng, apart=True, **weather).ensemble(51)
    rows = tv.bootstrap(table, ["crpss", "mses"], by=[], n_resamples=RESAMPLES)
    return {f"`{score}`": significant for score, significant in rows.select("score", "significant").rows()}


def equal_systems(rng: np.random.Generator) -> Answers:
    weather = Weather(rng, r=0.5)
    known = np.sqrt(0.5) * (weather.signal + weather.fields(6))
    parts = [weather.probabilities(own, 0.5 * np.sqrt(0.5)).with_columns(system=k) for k, own in enumerate(known)]
    rows = tv.compare(tv.add_tercile_cat(pl.concat(parts)), "rpss", baseline=0, by=[])
    return {"any is `significant`": rows["significant"].any()}


def useless_countries(rng: np.random.Generator) -> Answers:
    weather = Weather(rng, apart=True)
    table = weather.counted(25).with_columns(country=(pl.col("station") // 4).cast(pl.String))
    # With fewer resamples, no p-value could be small enough for one country among ten.
    (countries,) = assess(table, ["country"], resamples=1000).groupings
    judgements = {row["judgement"] for row in countries.rows}
    return {"any is worse": WORSE in judgements, "any is better": BETTER in judgements}


def pooled_climates(rng: np.random.Generator) -> Answers:
    """Its answers are scores, not yes or no."""
    weather = Weather(rng, apart=True)
    climate = 1.2 * rng.standard_normal(weather.observed.shape[1])
    weather.observed += climate
    amounts, events = weather.table(pred=climate + 0.2 * weather.signal), weather.table(probability=ndtr(climate))
    scores = {
        "pcc": (partial(tv.pcc, amounts, by=[]), {"anomalies": True}),
        "rocs": (partial(tv.rocs, events, threshold=0, by=[]), {"clim": "local"}),
        "bss": (partial(tv.bss, events, threshold=0, by=[]), {"clim": "local"}),
    }
    answers = {"a warning": 1.0}
    for name, (score, remedy) in scores.items():
        with collecting() as doubts:
            score()
        answers["a warning"] *= any(isinstance(doubt, ClimatesPooled) for doubt in doubts)
        answers[f"mean `{name}`"] = score(**remedy)[name].item()
    return answers


@dataclass(frozen=True)
class Case:
    description: str
    run: Callable[[np.random.Generator], Answers]
    questions: tuple[str, ...] = ()  # by default all that it answers

    @property
    def is_quick(self) -> bool:
        """It makes no report, so it can be repeated more often."""
        return getattr(self.run, "func", self.run) in (two_sizes, dots, knows_the_climate, equal_systems)

    def rates(self, repeats: int, seed: int = 0) -> Answers:
        rng = np.random.default_rng([seed, *self.description.encode()])
        with collecting():
            answers = [self.run(rng) for _ in range(repeats)]
        return {name: float(np.mean([each[name] for each in answers])) for name in self.questions or answers[0]}


def cases() -> Iterator[Case]:
    variants: dict[str, dict[str, Any]] = {
        "24 years": {},
        "skewed, 12 years": {"kind": "skewed", "years": 12},
        "skewed, 36 years": {"kind": "skewed", "years": 36},
    }
    for name, variant in variants.items():
        yield Case(
            f"no skill, 25 members, {name}",
            partial(counted, members=25, **variant),
            ("worse", "better", "over-confident"),
        )
    skilful = partial(counted, members=10, r=0.3)
    yield Case("r = 0.3, 10 members, independent places", partial(skilful, apart=True), ("better",))
    yield Case("r = 0.3, 10 members", skilful, ("better", "better, or information", "worse"))
    bold = ("over-confident",)
    yield Case("r = 0.4, 25 reliable members", partial(counted, members=25, r=0.4), (*bold, "a trend"))
    yield Case("r = 0.3, 25 members that claim 0.6", partial(counted, members=25, r=0.3, claimed=0.6), bold)
    yield Case("one model with 51 and 25 members", two_sizes)
    yield Case("map with r = 0.4 on a third: skilful places with a dot", partial(dots, skilful=1 / 3))
    for name, design in {"normal": {}, "skewed": {"skewed": True}, "persistence 0.3": {"persistence": 0.3}}.items():
        yield Case(f"map with no skill, {name}: any dot", partial(dots, **design))
    yield Case("map with only a trend, `detrend=True`: any dot", partial(dots, detrend=True, trend=2))
    yield Case("the same, with terciles from `align(detrend=True)`", dots_of_detrended_terciles)
    yield Case("a model that has only the trend", with_trend)
    for name, variant in {"12 years": {"years": 12}, "skewed, 12 years": variants["skewed, 12 years"]}.items():
        yield Case(f"no skill, 51 members, {name}: `significant`", partial(knows_the_climate, **variant))
    for years in (11, 13, 20, 23):
        yield Case(f"true probabilities, {years} years", partial(true_probabilities, years=years))
    yield Case(
        "no skill, counts of rain days", partial(counted, members=25, kind="counts"), ("better", "worse", "a lean")
    )
    for name, variant in {"24 years": {}, "skewed, 12 years": variants["skewed, 12 years"]}.items():
        yield Case(f"biased amounts with no skill, {name}", partial(biased_amounts, **variant))
    yield Case("biased amounts with r = 0.4", partial(biased_amounts, r=0.4), ("better",))
    yield Case("six equal systems", equal_systems)
    yield Case("ten countries with no skill", useless_countries)
    yield Case("a forecast that knows only each place's climate, pooled", pooled_climates)


def print_verdicts(repeats: int, containing: str = "") -> None:
    print("| Synthetic case | Runs | Result |\n|---|---|---|")
    for case in cases():
        if containing in case.description:
            runs = 2 * repeats if case.is_quick else repeats
            rates = case.rates(runs).items()
            shown = (f"{name} {rate:.2f}" if name.startswith("mean") else f"{name} {rate:.0%}" for name, rate in rates)
            print(f"| {case.description} | {runs} | {'; '.join(shown)} |", flush=True)
