"""Noise in, nothing out: synthetic forecasts with no skill go through every step, into every claim of skill.

Each claim is held to its level. The same forecasts with skill show that the claim can still be made. A new step that
touches forecasts needs one entry in `STEPS`, and a new claim one in `CLAIMS`.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import polars as pl
import pytest
from report.cases import findings_of
from scipy import stats
from weekly_samples import SPANS, Weather

import tableval as tv
from tableval.report.maps import find_fields
from tableval.report.verdict import Assessment

YEARS, MEMBERS = 24, 6
NOISE, SKILL = (0.0, 200), (0.97, 20)  # the correlation, and the number of places
RESAMPLING = {"n_resamples": 300}

pytestmark = pytest.mark.filterwarnings("ignore::tableval.TablevalWarning")


@dataclass(frozen=True)
class World:
    """Skewed rain at independent places, and models that know so much of it. Arrays are places by years."""

    correlation: float
    places: int

    def rain(self, known, seed, *members):
        noise = np.random.default_rng(seed).standard_normal((self.places, YEARS, *members))
        shared = np.random.default_rng(0).standard_normal((self.places, YEARS, *[1] * len(members)))
        return stats.gamma.ppf(stats.norm.cdf(known * shared + np.sqrt(1 - known**2) * noise), 2, scale=50)

    def table(self, **columns):
        place, year, *member = (index.ravel() for index in np.indices(next(iter(columns.values())).shape))
        keys = {"lon": 30 + place % 20 / 2, "lat": place // 20 / 2, "year": 1993 + year, "month": 10}
        keys |= {"member": member[0]} if member else {}
        return pl.DataFrame(keys | {name: values.ravel() for name, values in columns.items()})

    def observed(self, trend=0):
        return self.table(obs=self.rain(self.correlation, 1) + trend * np.arange(YEARS))

    def ensemble(self, seed=2, trend=0):
        """It is too sure of itself, unless the world is as easy to foresee as it believes."""
        return self.table(pred=self.rain(0.95, seed, MEMBERS) + trend * np.arange(YEARS)[:, None])

    def distribution(self, leave_out):
        """A regression on the ensemble mean as CPT cross-validates it, or for 0 one that saw none of these years."""
        x, y = self.rain(0.95, 2, MEMBERS).mean(axis=2), self.rain(self.correlation, 1)
        centre = 100 + max(self.correlation, 0.05) * (x - 100)
        for year in range(YEARS if leave_out else 0):
            others = np.abs(np.arange(YEARS) - year) > leave_out // 2
            x_mean, y_mean = x[:, others].mean(axis=1), y[:, others].mean(axis=1)
            dx = x[:, others] - x_mean[:, None]
            centre[:, year] = y_mean + (dx * y[:, others]).sum(axis=1) / (dx**2).sum(axis=1) * (x[:, year] - x_mean)
        return self.table(pred=centre, pred_variance=np.full(x.shape, 5000 * (1 - self.correlation**2)))

    def districts(self):
        """Each has two cells."""

        def district(first):
            west, south = 29.75 + first % 20 / 2, first // 20 / 2 - 0.25
            outline = [[west, south], [west + 1, south], [west + 1, south + 0.5], [west, south + 0.5], [west, south]]
            shape = {"type": "Polygon", "coordinates": [outline]}
            return {"type": "Feature", "properties": {"name": f"district {first}"}, "geometry": shape}

        return {"type": "FeatureCollection", "features": [district(first) for first in range(0, self.places, 2)]}


# The steps. Each gives a job with terciles, and with the event of one dry year in five.

align = partial(tv.align, percentile=20, lazy=True)


def raw(world):
    return align(world.ensemble(), world.observed())


def distribution(world, leave_out):
    return align(world.distribution(leave_out), world.observed(), leave_out=leave_out)


def two_models(world):
    return align({"a": world.ensemble(2), "b": world.ensemble(3)}, world.observed())


def detrended(world):
    return align(world.ensemble(trend=6), world.observed(trend=6), detrend=True)


def area_means(world):
    return tv.area_mean(raw(world), world.districts())


def with_persistence(world):
    """September knows as much of October as a member does."""
    september = world.table(obs=world.rain(0.95, 4)).with_columns(pl.col("month") - 1)
    forecast = world.ensemble().with_columns(lead_time=0)
    return align(forecast, pl.concat([september, world.observed()]), persistence=True)


STEPS = {
    "raw": raw,
    "bias": lambda world: tv.calibrate(raw(world), "bias"),
    "variance": lambda world: tv.calibrate(raw(world), "variance", leave_out=3),
    "regression": lambda world: tv.calibrate(raw(world), "regression"),
    "ranks": lambda world: tv.calibrate(raw(world), "ranks"),
    "fixed distribution": partial(distribution, leave_out=0),
    "cross-validated distribution": partial(distribution, leave_out=5),
    "multi-model": lambda world: tv.multi_model(two_models(world)),
    "multi-model of regressions": lambda world: tv.multi_model(tv.calibrate(two_models(world), leave_out=3)),
    "detrend": detrended,
    "detrend and ranks": lambda world: tv.calibrate(detrended(world), "ranks"),
    "damped persistence": lambda world: tv.calibrate(with_persistence(world), "ranks"),
    "area means": area_means,
    "area means and regression": lambda world: tv.calibrate(area_means(world)),
}


@cache
def prepared(step, correlation, places):
    with warnings.catch_warnings(action="ignore"):
        table = STEPS[step](World(correlation, places)).collect()
    if "system" in table.columns:
        table = table.filter(pl.col("system").is_in(["multi-model", "persistence"]))
        table = table.drop("system", "member", "lead_time", strict=False)
    return table


# The claims. Each gives its chances to claim skill, and which of them it took.


def places_of(table):
    return [name for name in ("region", "station") if name in table.columns] or ["lon", "lat"]


def at_each_place(test, **options):
    def made(table):
        rows = test(table, by=places_of(table), **options)
        return {
            name: own["p_value"].fill_null(1) <= 0.05
            for (name,), own in rows.group_by("score" if "score" in rows.columns else pl.lit("test"))
        }

    return Claim(made, 0.05)


def over_all_places(table):
    rows = tv.bootstrap(table, ["rpss", "rocs"], by=[], **RESAMPLING)
    p_values = dict(rows["score", "p_value"].rows()) | {"signal": tv.signal_test(table, by=[])["p_value"].item()}
    return {name: [p_value is not None and p_value <= 0.02] for name, p_value in p_values.items()}


def report_of(cases):
    """The findings, and the map of the score that decides."""
    findings = findings_of(cases, by=[], **RESAMPLING)
    return findings, next(find_fields(findings, [findings.primary], {}))


def in_the_report(table):
    findings, field = report_of(table)
    better = findings.headline.filter(judgement="better")["score"]
    return {
        "information": findings.headline["informative"].head(1),
        "dots": field.places["significant"],
        "better than climatology": [findings.primary.key in better],
    }


@dataclass(frozen=True)
class Claim:
    made: Callable  # by name, a Boolean for each chance
    level: float  # the share of its chances that it may take without skill

    def check(self, table, has_skill):
        found = self.made(table)
        assert found
        for name, made in found.items():
            is_beyond_chance = sum(made) > stats.binom.ppf(0.995, len(made), self.level)
            assert is_beyond_chance == has_skill, f"{name} was claimed {sum(made)} times of {len(made)}"


CLAIMS = {
    "signal in terciles": at_each_place(tv.signal_test),
    "signal in the event": at_each_place(tv.signal_test, f="probability", o="event"),
    "signal in amounts": at_each_place(tv.signal_test, f="pred", o="obs"),
    "tercile scores": at_each_place(tv.bootstrap, scores=["rpss", "mbs", "rocs"], **RESAMPLING),
    "event scores": at_each_place(tv.bootstrap, scores=["bss", "rocs"], f="probability", o="event", **RESAMPLING),
    "amount scores": at_each_place(tv.bootstrap, scores=["crpss", "mses"], **RESAMPLING),
    "trigger": at_each_place(tv.choose_trigger, **RESAMPLING),
    # Each has one chance, which it would take with one seed in fifty.
    "all places": Claim(over_all_places, 0),
    # The report holds a rate of false discoveries, so a map of noise has a few dots now and then, and mostly none.
    "report of the event": Claim(in_the_report, 0.002),
    "report of terciles": Claim(lambda table: in_the_report(table.drop("probability", "event")), 0.002),
}


def pairs(of_every_step):
    """To save time, the other claims meet only a few unlike steps."""
    few = ("raw", "regression", "cross-validated distribution", "detrend and ranks")
    return [(step, claim) for step in STEPS for claim in CLAIMS if claim in of_every_step or step in few]


@pytest.mark.parametrize(("step", "claim"), pairs(of_every_step=set(CLAIMS) - {"report of the event"}))
def test_noise_in_nothing_out(step, claim):
    CLAIMS[claim].check(prepared(step, *NOISE), has_skill=False)


@pytest.mark.parametrize(("step", "claim"), pairs(of_every_step=("signal in terciles", "trigger", "all places")))
def test_skill_in_skill_out(step, claim):
    CLAIMS[claim].check(prepared(step, *SKILL), has_skill=True)


@pytest.mark.parametrize(("method", "percentile"), [("regression", None), ("ranks", 20)])
def test_calibrating_changes_no_information_in_the_report(method, percentile):
    def z_of(findings):
        return findings.cases.main.test_signal([])["z"].item()

    world = World(0.4, 30)
    job = tv.align(world.ensemble(), world.observed(), percentile=percentile, lazy=True)
    (findings, field), *calibrated = map(
        report_of, [job, tv.calibrate(job, method), tv.calibrate(job, method).collect()]
    )
    assert 0 < field.places["significant"].sum() < 30
    for other_findings, other_field in calibrated:
        assert other_field.places["significant"].equals(field.places["significant"])
        assert z_of(other_findings) == pytest.approx(z_of(findings))


# Weeks. The weather persists, the spans overlap, and every forecast knows the seasonal cycle.


def weeks(weather, forecast=None, **options):
    forecast = weather.ensemble(sure=max(weather.skill, 0.3)) if forecast is None else forecast
    return tv.align(forecast, weather.observed(), days=list(SPANS), how="mean", lazy=True, **options)


WEEKLY_STEPS = {
    "raw": weeks,
    "quintiles": partial(weeks, n_categories=5),
    "regression": lambda weather: tv.calibrate(weeks(weather), "regression"),
    "ranks": lambda weather: tv.calibrate(weeks(weather), "ranks"),
}


def winters(skill):
    return Weather(0, places=20 if skill else 200, skill=skill, months=(12, 1), weekdays=(3,), cycle=5)


@cache
def prepared_weeks(step, skill):
    with warnings.catch_warnings(action="ignore"):
        return WEEKLY_STEPS[step](winters(skill)).collect()


def signal_over_all_places(table):
    return {"signal": [tv.signal_test(table, by=[])["p_value"].item() <= 0.02]}


def in_the_weekly_report(table):
    findings = findings_of(table, by=[], **RESAMPLING)
    rows = findings.by_lead.rows.filter(pl.col("judgement").is_not_null())
    return {
        "better than climatology": rows["judgement"] == "better",
        "information": rows["informative"],
        "advice to use it": [not Assessment(findings, {}).verdict().advice.startswith("Prefer climatology")],
    }


WEEKLY_CLAIMS = {
    "report": Claim(in_the_weekly_report, 0),
    "signal in categories": CLAIMS["signal in terciles"],
    "signal in amounts": CLAIMS["signal in amounts"],
    "signal over all places": Claim(signal_over_all_places, 0),
    "category scores": at_each_place(tv.bootstrap, scores=["rpss", "rocs"], **RESAMPLING),
    "amount scores": at_each_place(tv.bootstrap, scores=["mses", "pcc"], anomalies=True, **RESAMPLING),
}


@pytest.mark.parametrize("skill", [0, 0.97])
@pytest.mark.parametrize("claim", WEEKLY_CLAIMS)
@pytest.mark.parametrize("step", WEEKLY_STEPS)
def test_weeks(step, claim, skill):
    WEEKLY_CLAIMS[claim].check(prepared_weeks(step, skill), has_skill=skill > 0)


@pytest.mark.parametrize("skill", [0, 0.97])
def test_the_fair_crpss_of_four_years_of_weeks(skill):
    """The reference's cases of one year are alike, so even its fair score is beaten by knowing the climate."""
    weather = Weather(0, places=20 if skill else 100, years=4, skill=skill, months=range(1, 13), weekdays=(3,), cycle=5)
    rows = tv.bootstrap(weeks(weather), "crpss", by=[], fair=True, **RESAMPLING)
    assert rows["estimate"].item() > 0 and rows["significant"].item() == (skill > 0)


@pytest.mark.parametrize(("years", "level"), [(12, 0.1), (4, 0.14)])
def test_equal_weekly_systems_are_not_told_apart(years, level):
    """The 90% intervals from two-month blocks cover the truth as little as 86% of the time."""
    weather = replace(winters(0), years=years, months=(11, 12, 1, 2))
    job = weeks(weather, {"a": weather.ensemble(), "b": replace(weather, seed=1).ensemble()})

    def told_apart(job):
        rows = tv.compare(job, ["rpss", "crps"], baseline="a", by="station", **RESAMPLING)
        return {name: of_score["p_value"] <= 0.1 for (name,), of_score in rows.group_by("score")}

    Claim(told_apart, level).check(job, has_skill=False)


@pytest.mark.parametrize("skill", [0, 0.97])
def test_only_skill_beats_persistence(skill):
    rows = tv.compare(weeks(winters(skill), persistence=True), "pcc", baseline="persistence", by="days", anomalies=True)
    assert rows["significant"].all() and ((rows["difference"] > 0) == (skill > 0)).all()


@pytest.mark.parametrize(("correlation", "places"), [NOISE, SKILL])
def test_an_outlook_leans_only_with_skill(correlation, places):
    world, is_new = World(correlation, places), pl.col("year") == 1993 + YEARS - 1
    ensemble = world.ensemble()
    table = tv.outlook(ensemble.filter(is_new), world.observed().filter(~is_new), hindcast=ensemble.filter(~is_new))
    leaning = table.select(pl.max_horizontal("below", "above") >= 0.4).to_series().mean()
    assert table["significant"].count() == places
    if correlation:
        assert table["significant"].mean() > 0.9 and table["overall_rpss"][0] > 0.3 and leaning > 0.4
    else:
        assert table["significant"].sum() <= stats.binom.ppf(0.995, places, CLAIMS["report of terciles"].level)
        assert abs(table["overall_rpss"][0]) < 0.02 and leaning <= 0.05
