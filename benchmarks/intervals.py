"""Are the intervals, the tests and the report's verdicts true? Simulations on synthetic fields.

    python benchmarks/intervals.py [--only coverage|verdicts] [--trials 1000] [--repeats 50] [--case TEXT]

The table of verdicts comes from verdict_cases.py. The table of coverage is made as follows.

The observation is a signal plus noise, both spatially correlated Gaussian fields that are independent from year to
year. A system knows the signal, blurred by an error of its own, and issues calibrated terciles and ensembles. The
true value of a score is what it comes to over a very long record, worked out here without tableval.
"""

import argparse
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import ndtr, ndtri
from scipy.stats import mannwhitneyu

import tableval as tv

SCORES = ["mbs", "rpss", "rocs", "crpss", "pcc"]
YEARS, MEMBERS = 30, 10
PREDICTABLE = 0.3  # the signal's share of the observed variance
CORRELATION_LENGTH = 3  # gridpoints
TERCILE = ndtri(2 / 3)


@dataclass
class World:
    random: np.random.Generator
    side: int = 6

    def fields(self, *shape: int) -> np.ndarray:
        places = np.indices((self.side, self.side)).reshape(2, -1).T
        distances = np.linalg.norm(places[:, None] - places, axis=2)
        mixing = np.linalg.cholesky(np.exp(-distances / CORRELATION_LENGTH))
        return self.random.standard_normal((*shape, self.side**2)) @ mixing.T

    def hindcasts(self, trials: int, insights: dict[str, float], years: int = YEARS) -> pl.DataFrame:
        """Independent hindcasts, a `region` each. A system's insight is its correlation with the signal."""
        signal = self.fields(trials, years)
        observed = np.sqrt(PREDICTABLE) * signal + np.sqrt(1 - PREDICTABLE) * self.fields(trials, years)
        trial, year, place = np.indices(signal.shape).reshape(3, -1)
        tables = []
        for system, insight in insights.items():
            known = insight * signal + np.sqrt(1 - insight**2) * self.fields(trials, years)
            centre, spread = (np.sqrt(PREDICTABLE) * insight * known).ravel(), np.sqrt(1 - PREDICTABLE * insight**2)
            below, above = ndtr((-TERCILE - centre) / spread), ndtr((centre - TERCILE) / spread)
            cases = pl.DataFrame(
                {"region": trial, "year": year, "station": place, "obs": observed.ravel()}
                | {"below": below, "normal": 1 - below - above, "above": above}
                | {"terc_cat": np.digitize(observed.ravel(), [-TERCILE, TERCILE]) - 1}
            )
            members = centre[:, None] + spread * self.random.standard_normal((len(centre), MEMBERS))
            rows = cases[np.repeat(np.arange(len(centre)), MEMBERS)]
            member = np.tile(np.arange(MEMBERS), len(centre))
            tables.append(rows.with_columns(system=pl.lit(system), member=member, pred=members.ravel()))
        return pl.concat(tables)


def true_scores(insight: float, cases: int, seed: int = 1) -> dict[str, float]:
    table = World(np.random.default_rng(seed), side=1).hindcasts(1, {"long": insight}, years=cases)
    members, first = table["pred"].to_numpy().reshape(-1, MEMBERS), table.gather_every(MEMBERS)
    observed, p = first["obs"].to_numpy(), first.select("below", "normal", "above").to_numpy()
    e = np.eye(3)[first["terc_cat"].to_numpy() + 1]
    pairs = sum(np.abs(members - members[:, [k]]).mean() for k in range(MEMBERS)) / MEMBERS
    crps = np.abs(members - observed[:, None]).mean() - pairs / 2
    # The reference is an ensemble of the other years: standard normal, with the penalty of its finite size.
    reference = (1 + 1 / (YEARS - 1)) / np.sqrt(np.pi)
    truths = {
        "mbs": 1 - ((p - e) ** 2).sum(axis=1).mean() / (2 / 3),
        "rpss": 1 - ((p - e).cumsum(axis=1) ** 2).sum(axis=1).mean() / (4 / 9),
        "crpss": 1 - crps / reference,
        "pcc": np.corrcoef(members.mean(axis=1), observed)[0, 1],
    }
    for k, name in enumerate(["below", "normal", "above"]):
        events, others = p[e[:, k] == 1, k], p[e[:, k] == 0, k]
        truths[f"rocs_{name}"] = mannwhitneyu(events, others).statistic / len(events) / len(others)
    return truths


def coverage(world: World, trials: int, truths: dict[str, float], seed: int, **options) -> pl.DataFrame:
    """For each trial and score, whether the 90% interval holds the truth: pooled, and at one gridpoint."""
    hindcasts = world.hindcasts(trials, {"only": 0.9})
    truth = pl.col("score").replace_strict(truths)
    return pl.concat(
        tv.bootstrap(table, SCORES, by="region", seed=seed, **options).select(
            "score", question=pl.lit(question), yes=truth.is_between("lower", "upper")
        )
        for question, table in (("covered, pooled", hindcasts), ("covered, one point", hindcasts.filter(station=0)))
    )


def comparisons(world: World, trials: int, seed: int, **options) -> pl.DataFrame:
    """For each trial and score, whether an equal system is told apart at p <= 0.1, and a better one found."""
    hindcasts = world.hindcasts(trials, {"baseline": 0.5, "equal": 0.5, "better": 1.0})
    pooled, point = (
        tv.compare(table, SCORES, baseline="baseline", by="region", seed=seed, **options)
        for table in (hindcasts, hindcasts.filter(station=0))
    )
    apart = pl.col("p_value") <= 0.1
    questions = {
        "equal told apart, pooled": (pooled.filter(system="equal"), apart),
        "equal told apart, one point": (point.filter(system="equal"), apart),
        "better found, pooled": (pooled.filter(system="better"), apart & (pl.col("difference") > 0)),
    }
    return pl.concat(rows.select("score", question=pl.lit(name), yes=yes) for name, (rows, yes) in questions.items())


def false_maps(world: World, seed: int) -> pl.DataFrame:
    """For each score, whether a map of two equal systems has any gridpoint marked significant."""
    hindcast = world.hindcasts(1, {"baseline": 0.5, "equal": 0.5})
    rows = tv.compare(hindcast, SCORES, baseline="baseline", by="station", seed=seed)
    marked = rows.group_by("score", maintain_order=True).agg(yes=pl.col("significant").any())
    return marked.select("score", question=pl.lit("equal, any point marked"), yes="yes")


def shares(answers: list[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(answers).pivot("score", index="question", values="yes", aggregate_function="mean")


def print_coverage(trials: int) -> None:
    batch = 50
    world, truths, answers = World(np.random.default_rng(2)), true_scores(0.9, cases=2_000_000), []
    for seed in range(max(trials // batch, 1)):
        answers += [coverage(world, batch, truths, seed), comparisons(world, batch, seed)]
    answers += [false_maps(world, seed) for seed in range(trials // 4)]
    print("True scores:", ", ".join(f"{name} {value:.3f}" for name, value in truths.items()))
    with pl.Config(tbl_formatting="MARKDOWN", tbl_cols=-1, tbl_width_chars=200, fmt_str_lengths=40, float_precision=3):
        print(shares(answers))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=["coverage", "verdicts"])
    parser.add_argument("--trials", type=int, default=1000, help="hindcasts for the table of coverage")
    parser.add_argument("--repeats", type=int, default=50, help="hindcasts for each case in the table of verdicts")
    parser.add_argument("--case", default="", help="only the cases whose description holds this text")
    asked = parser.parse_args()
    if asked.only != "coverage":
        sys.path.insert(0, str(Path(__file__).parent.parent))
        from benchmarks.verdict_cases import print_verdicts

        print_verdicts(asked.repeats, asked.case)
    if asked.only != "verdicts":
        print_coverage(asked.trials)


if __name__ == "__main__":
    main()
