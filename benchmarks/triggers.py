"""What triggers deliver, whether their test keeps its size, and how long it takes, on synthetic records.

python -m benchmarks.triggers
"""

import timeit
import warnings
from functools import partial
from statistics import NormalDist

import numpy as np
import polars as pl

import tableval as tv

YEARS, NEW_YEARS, RECORDS = 36, 200, 1000
DRY = NormalDist().inv_cdf(0.2)


def synthetic(districts: int, leads: int, years: int, r: float, seed: int = 0) -> pl.DataFrame:
    """Forecast amounts that correlate with the rain at r. The event is a one-in-five drought."""
    rng = np.random.default_rng(seed)
    rain = rng.normal(size=(districts, 1, years))
    pred = r * rain + np.sqrt(1 - r * r) * rng.normal(size=(districts, leads, years))
    region, lead, year = np.indices(pred.shape).reshape(3, -1)
    event = np.broadcast_to(rain < DRY, pred.shape).ravel()
    return pl.DataFrame({"region": region, "lead_time": lead, "year": year, "pred": pred.ravel(), "event": event})


def pod_and_far(years: pl.DataFrame, action: str) -> str:
    acts, event = years[action], years["event"]
    return f"{(acts & event).sum() / event.sum():.2f} / {(acts & ~event).sum() / acts.sum():.2f}"


def picked_triggers() -> None:
    """What the significant triggers of many records promise, and what they deliver."""
    df = synthetic(RECORDS, 1, YEARS + NEW_YEARS, r=0.4)
    chosen = tv.choose_trigger(df.filter(pl.col("year") < YEARS), alarm="low", n_resamples=10_000)
    picked = chosen.filter("significant")
    future = df.filter(pl.col("year") >= YEARS).join(picked, on="region", how="semi")
    new = pod_and_far(tv.trigger_years(future, alarm="low", trigger=picked), "action")
    left_out = f"{picked['cv_pod'].mean():.2f} / {picked['cv_far'].mean():.2f}"
    expected = f"{picked['expected_pod'].mean():.2f} / {picked['expected_far'].mean():.2f}"
    print(f"r = 0.4, {picked.height} significant triggers: left out {left_out}, expected {expected}, new years {new}")


def trend_alone() -> None:
    """Forecasts and rain fall by two standard deviations over the record, and share nothing else."""
    fall = 2 * (pl.col("year") / (YEARS - 1) - 0.5)
    rain = pl.Series(np.random.default_rng(1).normal(size=RECORDS * YEARS))
    df = synthetic(RECORDS, 1, YEARS, r=0).with_columns(pred=pl.col("pred") - fall, event=rain - fall < DRY)
    for detrend in (False, True):
        passed = tv.choose_trigger(df, alarm="low", detrend=detrend)["p_value"] <= 0.05
        print(f"A trend alone, with detrend={detrend}: p ≤ 0.05 in {passed.mean():.1%}")


def main() -> None:
    warnings.simplefilter("ignore", tv.TablevalWarning)  # a few records have under three events
    print("| r | Stages | Same years | Left out | New years | p ≤ 0.05 | p ≤ 0.1 |\n" + "|---" * 7 + "|")
    for seed, (r, leads) in enumerate([(0, 1), (0.3, 1), (0.6, 1), (0, 2), (0.3, 2), (0.6, 2)]):
        df, rule = (
            synthetic(RECORDS, leads, YEARS + NEW_YEARS, r, seed),
            {"alarm": "low", "across": "lead_time", "at_least": "all"},
        )
        past, future = df.filter(pl.col("year") < YEARS), df.filter(pl.col("year") >= YEARS)
        chosen, years = tv.choose_trigger(past, **rule), tv.trigger_years(past, **rule)
        new = tv.trigger_years(future, trigger=chosen, **rule)
        rates = pod_and_far(years, "action"), pod_and_far(years, "cv_action"), pod_and_far(new, "action")
        found = (f"{(chosen['p_value'] <= level).mean():.1%}" for level in (0.05, 0.1))
        print(f"| {r} | {leads} | {' | '.join([*rates, *found])} |", flush=True)

    picked_triggers()
    trend_alone()
    whole = synthetic(500, 6, 40, 0.4)
    for name, df in {"complete": whole, "with 5% of the cases missing": whole.sample(fraction=0.95, seed=0)}.items():
        seconds = min(timeit.repeat(partial(tv.choose_trigger, df, alarm="low"), number=1, repeat=2))
        print(f"500 districts, 6 leads, 40 years, 1,000 shuffles, {name}: {seconds:.1f} s", flush=True)


if __name__ == "__main__":
    main()
