from datetime import date

import numpy as np
import polars as pl
import pytest
from inference_samples import hindcast, literal_resamples, resampled_years
from polars.testing import assert_frame_equal
from scipy import stats

import tableval as tv


def stacked(**systems):
    return pl.concat(df.with_columns(system=pl.lit(name)) for name, df in systems.items())


GOOD, POOR = hindcast(years=30), hindcast(years=30, seed=5, noise=3)


def test_differences_equal_scoring_both_systems_on_the_same_resampled_rows():
    scores, draw = ["rpss", "diss", "pcc", "crps"], {"n_resamples": 19, "level": 0.5}
    result = tv.compare(stacked(new=GOOD, old=POOR), scores, baseline="old", by="station", **draw)
    assert result.columns == [
        "station",
        "system",
        "score",
        "difference",
        "lower",
        "upper",
        "p_value",
        "significant",
        "n",
    ]
    new, old = (literal_resamples(df, resampled_years(df, **draw), scores, ["station"]) for df in (GOOD, POOR))
    for station, system, score, difference, lower, upper, *_, n in result.rows():
        own = [tv.evaluate(df.filter(station=station), score)[score].item() for df in (GOOD, POOR)]
        values = (new.filter(station=station)[score] - old.filter(station=station)[score]).sort()
        assert (system, n, difference) == ("new", 30, pytest.approx(own[0] - own[1]))
        # A quarter of 20 places, moved outward, ends at the fourth value from either end.
        assert (lower, upper) == pytest.approx((min(values[3], difference), max(values[-4], difference)))


def test_the_p_value_of_a_mean_difference_is_the_paired_t_tests():
    differences = stats.norm.ppf(np.arange(0.5, 20) / 20) + 0.45
    zero = pl.DataFrame({"year": range(20), "pred": 0.0, "obs": 0.0})
    df = stacked(a=zero.with_columns(pred=differences), b=zero)
    found = tv.compare(df, "bias", baseline="b", n_resamples=100_000)["p_value"].item()
    assert found == pytest.approx(stats.ttest_1samp(differences, 0).pvalue, rel=0.1)


def test_swapping_the_baseline_turns_the_signs():
    df = stacked(new=GOOD, old=POOR)
    one, other = (tv.compare(df, "mbs", baseline=name, by=[]).row(0, named=True) for name in ("old", "new"))
    assert (one["lower"], one["upper"], one["p_value"]) == (-other["upper"], -other["lower"], other["p_value"])
    assert one["lower"] > 0 and one["significant"] and other["significant"]


def test_a_copy_is_never_told_apart_even_by_rounding():
    percent = GOOD.with_columns(pl.col("below", "normal", "above") * 100 / 3 * 3 / 100, pl.col("pred") + 1e-14)
    result = tv.compare(stacked(a=GOOD, b=percent), ["mbs", "rocs", "crps"], baseline="a", by="station")
    assert result.select("difference", "lower", "upper", "p_value").unique().rows() == [(0, 0, 0, 1)]


def test_each_system_meets_the_baseline_on_their_common_cases():
    gappy = POOR.with_columns(below=pl.when((pl.col("station") > 0) | (pl.col("year") > 1995)).then("below"))
    with pytest.warns(tv.TablevalWarning, match="left out: 5 for 'gappy'.$"):
        result = tv.compare(stacked(base=GOOD, gappy=gappy, whole=POOR), "mbs", baseline="base", by=[])
    common = gappy["below"].is_not_null()
    alone = [stacked(base=GOOD.filter(common), gappy=POOR.filter(common)), stacked(base=GOOD, whole=POOR)]
    assert_frame_equal(result, pl.concat(tv.compare(df, "mbs", baseline="base", by=[]) for df in alone))
    assert result["n"].to_list() == [115, 120]


def test_default_groups_and_another_column_of_systems():
    df = pl.concat([GOOD.with_columns(lead_time=1), POOR.with_columns(lead_time=3)])
    result = tv.compare(df.lazy(), "mbs", between="lead_time", baseline="1")
    assert result.select("station", "lead_time").rows() == [(station, 3) for station in range(4)]


def test_two_infinite_scores_have_no_difference():
    sure = GOOD.with_columns(below=0.0, normal=0.0, above=1.0)
    result = tv.compare(stacked(a=sure, b=sure, c=GOOD), "igs", baseline="a", by=[])
    assert result["difference"].to_list() == [None, -np.inf]


@pytest.mark.parametrize(
    ("df", "options", "words"),
    [
        (stacked(new=GOOD, old=POOR), {}, "baseline= is needed.*'new', 'old'"),
        (stacked(new=GOOD, old=POOR), {"baseline": "Old"}, "Did you mean 'old'"),
        (stacked(old=POOR), {"baseline": "old"}, "nothing to compare"),
        (GOOD, {"baseline": "old"}, "between=.*'system'"),
        (stacked(new=GOOD, old=POOR).with_columns(model="system"), {"baseline": "old"}, "No case.*'model'"),
        (stacked(new=GOOD, old=POOR), {"baseline": np.array(["new", "old"])}, "is not in 'system'"),
        (pl.concat([GOOD.with_columns(system=1.0), POOR.with_columns(system=np.nan)]), {"baseline": 1}, "no value"),
        (stacked(new=GOOD, old=POOR).filter(year=1995), {"baseline": "old"}, "only one"),
    ],
)
def test_refusals(df, options, words):
    with pytest.raises(tv.TablevalError, match=words):
        tv.compare(df, "mbs", **options)


POINTS = GOOD.filter(member=0).drop("member")


def test_a_table_without_known_dimensions_pairs_on_what_is_resampled():
    one = pl.DataFrame({"trial": range(20), "pred": np.arange(20.0), "obs": 10.0, "source": "a"})
    other = one.head(15).with_columns(pred=2 * pl.col("pred"), source=pl.lit("b"))
    with pytest.warns(tv.TablevalWarning, match="5 for 'b'"):
        result = tv.compare(pl.concat([one, other]), "bias", between="source", baseline="a", resample="trial")
    assert result.select("difference", "n").row(0) == (7, 15)


def test_without_the_check_for_repeats_cases_still_pair_on_all_dimensions():
    df = stacked(a=POINTS, b=POINTS.filter(pl.col("station") > 0))
    with pytest.warns(tv.TablevalWarning, match="30 for 'b'"):
        result = tv.compare(df, "mbs", baseline="a", by=[], pool="year", dim_check=False)
    assert result.select("difference", "n").row(0) == (0, 90)


def test_repeats_pair_only_in_equal_numbers():
    sites = POINTS.rename({"station": "site"})
    assert tv.compare(stacked(a=sites, b=sites), "mbs", baseline="a", dim_check=False)["n"].item() == 120
    with pytest.raises(tv.TablevalError, match=r"one to one.*year=1991"):
        tv.compare(stacked(a=sites, b=sites.filter(pl.col("site") > 0)), "mbs", baseline="a", dim_check=False)


@pytest.mark.parametrize(("name", "score"), [("obs", "mse"), ("terc_cat", "rocs"), ("weight", "mbs")])
def test_other_observations_or_weights_for_the_same_case_are_doubted(name, score):
    own = pl.col(name)
    changed = GOOD.with_columns(
        pl.when(year=2000, station=2).then((own != 1).cast(pl.Int64)).otherwise(own).alias(name)
    )
    with pytest.warns(tv.TablevalWarning, match=r"than for 'c' \(first at station=2, year=2000\), so"):
        tv.compare(stacked(a=GOOD, b=GOOD, c=changed), score, baseline="a", by="station", weights="weight")


@pytest.mark.parametrize("anomalies", [False, True])
def test_observations_in_single_precision_are_the_same_observations(anomalies):
    kelvin = GOOD.with_columns(pl.col("pred", "obs") + 273.15)
    single = kelvin.with_columns(pl.col("obs").cast(pl.Float32).cast(pl.Float64))
    result = tv.compare(stacked(a=kelvin, b=single), "mse", baseline="a", anomalies=anomalies)
    assert result["difference"].abs().max() < 1e-4


def test_a_system_without_amounts_is_compared_on_its_probabilities():
    df = stacked(a=GOOD, b=POOR.with_columns(pred=pl.lit(None, pl.Float64)), c=POOR)
    with pytest.warns(tv.TablevalWarning, match="120 for 'b'"):
        result = tv.compare(df, ["mbs", "crps"], baseline="a", by=[])
    assert result.select("system", "score").rows() == [("b", "mbs"), ("c", "mbs"), ("c", "crps")]
    assert result["difference"][0] == pytest.approx(tv.mbs(POOR, by=[])["mbs"][0] - tv.mbs(GOOD, by=[])["mbs"][0])


@pytest.mark.parametrize(
    ("names", "baseline"),
    [
        (pl.Series([0.3, 0.1], dtype=pl.Float32), 0.3),
        (pl.Series([1.0, 2.0]), "1"),
        (pl.Series([True, False]), True),
        (pl.Series([date(2020, 2, 1), date(2020, 1, 1)]), "2020-02-01"),
        (pl.Series([1, 10**15 + 1]).cast(pl.Datetime("ns")), "1970-01-01 00:00:00"),
        (pl.Series(["z", "a"], dtype=pl.Enum(["z", "unused", "a"])), "z"),
    ],
)
def test_systems_may_be_named_by_any_type(names, baseline):
    df = stacked(a=POINTS, b=POINTS.with_columns(pl.col("pred") + 1))
    df = df.with_columns(system=names.gather((df["system"] == "b").cast(pl.UInt32)))
    result = tv.compare(df, "bias", baseline=baseline, by=[])
    assert result["system"].equals(names.tail(1)) and result["difference"].item() == pytest.approx(1)


@pytest.mark.filterwarnings("ignore:To pair each system")
@pytest.mark.parametrize("by", [[], ["station"]])
def test_many_systems_at_once_give_what_each_pair_gives_alone(by, monkeypatch):
    """Each rival leaves the baseline other cases, and so another climate."""
    year, station = pl.col("year"), pl.col("station")
    lacking = {"b": year == 1993, "base": (year == 1999) & (station == 1), "c": False, "d": year == 1993, "e": False}
    lacking |= {"f": (station == 2) | ((year == 2001) & (station == 0))}
    systems = pl.concat(
        hindcast(seed=seed).filter(~pl.lit(False).or_(gap)).with_columns(system=pl.lit(name))
        for seed, (name, gap) in enumerate(lacking.items())
    )
    arguments = {"scores": ["rpss", "rocs", "crpss", "pcc"], "baseline": "base", "by": by, "anomalies": True}
    monkeypatch.setenv("TABLEVAL_PART_ROWS", str(systems.height // 3))
    together = tv.compare(systems.lazy(), **arguments, n_resamples=50).drop("significant")
    for rival in "bcdef":
        pair = systems.filter(pl.col("system").is_in(["base", rival]))
        pair = pair.filter(pl.col("system").n_unique().over("station", "year") == 2)
        alone = tv.compare(pair.sort("year"), **arguments, n_resamples=50).drop("significant")
        same_draws = ["lower", "upper", "p_value"] if pair["year"].n_unique() == 15 else []
        columns = [*by, "score", "difference", "n", *same_draws]
        assert_frame_equal(together.filter(system=rival).select(columns), alone.select(columns))
