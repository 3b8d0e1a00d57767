"""Synthetic maps whose skill is known, and how often signal_test puts dots on them.

python benchmarks/synthetic_maps.py [--maps 400] [--years 36]
"""

import argparse
import functools
import warnings
from typing import Any

import numpy as np
import polars as pl

import tableval as tv

REACH = 3  # places d cells apart correlate by exp(-d / REACH)
KINDS = {"terciles": None, "amounts": "pred"}  # the f= of each
# The arguments of synthetic_map, and detrend=.
WITHOUT_SKILL: dict[str, tuple[dict[str, Any], bool]] = {
    "normal": ({}, False),
    "skewed": ({"skewed": True}, False),
    "persistence 0.3": ({"persistence": 0.3}, False),
    "30% of cases missing": ({"missing": 0.3}, False),
    "shared trend, detrend=True": ({"trend": 2}, True),
}


@functools.cache
def grid(width: int, height: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each place's column and row, and the matrix that makes independent values into a map."""
    x, y = np.divmod(np.arange(width * height), height)
    return x, y, np.linalg.cholesky(np.exp(-np.hypot(x - x[:, None], y - y[:, None]) / REACH)).T.astype(np.float32)


def synthetic_map(
    rng: np.random.Generator,
    *,
    skilful: float = 0,
    r: float = 0.4,
    years: int = 36,
    members: int = 25,
    shape: tuple[int, int] = (25, 20),
    skewed: bool = False,
    persistence: float = 0,
    trend: float = 0,
    missing: float = 0,
) -> pl.DataFrame:
    """A row for each place and year: tercile probabilities, the ensemble mean `pred`, `obs`, and the truth `skilful`.

    The ensemble follows a signal everywhere. In the western share `skilful` of the places, that signal correlates by
    `r` with the observations and the ensemble is reliable. Elsewhere the observations follow a signal of their own.
    `persistence` is the correlation from one year to the next, on both sides. Both rise by `trend` standard deviations
    over the record. `skewed` turns both into gamma-distributed rain of shape 2. A share `missing` of the cases is lost.
    """
    x, y, mixing = grid(*shape)

    def fields(count: int) -> np.ndarray:
        values = rng.standard_normal((count * years, len(x)), np.float32) @ mixing
        values = values.reshape(count, years, -1)
        for year in range(1, years if persistence else 0):
            values[:, year] = persistence * values[:, year - 1] + (1 - persistence**2) ** 0.5 * values[:, year]
        return values

    has_skill = np.arange(len(x)) < round(skilful * len(x))
    (signal, other, weather), rest = fields(3), (1 - r**2) ** 0.5
    warming = trend * np.linspace(-0.5, 0.5, years)[:, None]
    observed = r * np.where(has_skill, signal, other) + rest * weather + warming
    ensemble = r * signal + rest * fields(members) + warming
    if skewed:
        observed, ensemble = as_rain(observed), as_rain(ensemble)

    low, high = np.quantile(ensemble, [1 / 3, 2 / 3], axis=(0, 1))
    below, above = (ensemble < low).mean(axis=0), (ensemble > high).mean(axis=0)
    low, high = np.quantile(observed, [1 / 3, 2 / 3], axis=0)
    columns = {
        "lon": 25.0 + x,
        "lat": y - 10.0,
        "year": 1981 + np.arange(years)[:, None],
        "below": below,
        "normal": np.maximum(1 - below - above, 0),
        "above": above,
        "terc_cat": (observed > high).astype(np.int8) - (observed < low),
        "pred": ensemble.mean(axis=0),
        "obs": observed,
        "skilful": has_skill,
    }
    table = pl.DataFrame({name: np.broadcast_to(values, observed.shape).T.ravel() for name, values in columns.items()})
    return table.filter(rng.random(table.height) >= missing)


def as_rain(normal: np.ndarray) -> np.ndarray:
    from scipy import stats

    steps = np.linspace(-7, 7, 281)
    return np.interp(normal, steps, stats.gamma.isf(stats.norm.sf(steps), 2, scale=50))


def dot_rates(maps: int, seed: int = 0, detrend: bool = False, **design: Any) -> dict[str, dict[str, float]]:
    """For terciles and amounts: the share of skilful places with a dot (`found`), of maps with any dot (`any`), and
    of maps whose test of the whole field has a p-value of 0.1 or less (`field`)."""
    rng, rows = np.random.default_rng(seed), []
    for _ in range(maps):
        table = synthetic_map(rng, **design)
        for kind, f in KINDS.items():
            places = tv.signal_test(table, f=f, by=["lon", "lat", "skilful"], detrend=detrend)
            dots = places["significant"].fill_null(False)
            field = tv.signal_test(table, f=f, by=[], detrend=detrend)["p_value"].item()
            rows.append((kind, dots.filter(places["skilful"]).mean(), dots.any(), field <= 0.1))
    rates = pl.DataFrame(rows, ["kind", "found", "any", "field"], orient="row").group_by("kind").mean()
    return {row.pop("kind"): row for row in rates.iter_rows(named=True)}


def main() -> None:
    warnings.simplefilter("ignore", tv.TablevalWarning)  # the strong trend is meant
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--maps", type=int, default=400)
    parser.add_argument("--years", type=int, default=36)
    asked = parser.parse_args()

    def show(case: str, measure: str, rates: dict[str, dict[str, float]]) -> None:
        cells = [f"{rates[kind][name]:.0%}" for name in (measure, "field") for kind in KINDS]
        print(f"| {case} | {' | '.join(cells)} |", flush=True)

    print("| Synthetic maps | Terciles | Amounts | Field, terciles | Field, amounts |\n|---|---|---|---|---|")
    show("Skilful places with a dot", "found", dot_rates(asked.maps // 2, skilful=1 / 3, years=asked.years))
    for seed, (case, (design, detrend)) in enumerate(WITHOUT_SKILL.items(), 1):
        show(f"No skill, {case}: any dot", "any", dot_rates(asked.maps, seed, detrend, years=asked.years, **design))


if __name__ == "__main__":
    main()
