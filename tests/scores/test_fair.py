"""Fair scores of counted probabilities, against a count over pairs of members."""

import itertools
import math

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import tableval as tv
from tableval import TablevalError, TablevalWarning

FAIR = ["mb", "mbs", "rps", "rpss", "brier", "bss", "src"]
TERCILES = ["below", "normal", "above"]


def ensemble(places=4, years=12, members=7, missing=0.3, seed=0):
    """Reliable synthetic members, of which any but the first two may be missing."""
    rng = np.random.default_rng(seed)
    place, year, member = np.indices((places, years, members)).reshape(3, -1)
    signal = rng.normal(size=(places, years))
    pred = signal[place, year] + rng.normal(size=len(place))
    pred[(member > 1) & (rng.random(len(place)) < missing)] = np.nan
    obs = (signal + rng.normal(size=signal.shape))[place, year]
    keys = {"lon": 30.0 + place // 2, "lat": 1.0 * (place % 2), "year": 1991 + year, "member": member}
    return pl.DataFrame(keys | {"pred": pred, "obs": obs})


MEMBERS = ensemble()
FORECAST, OBSERVED = MEMBERS.drop("obs"), MEMBERS.filter(member=0).drop("member", "pred")
CASES = tv.add_tercile_cat(tv.tfc_from_efc(MEMBERS))


def in_pairs(p, size, outcome):
    """The mean over pairs of different members of (x - e)(x' - e), which is what Ferro's formula sums up."""
    votes = [1] * round(p * size) + [0] * round((1 - p) * size)
    return np.mean([(one - outcome) * (other - outcome) for one, other in itertools.permutations(votes, 2)])


def test_fair_scores_are_means_over_pairs_of_different_members():
    df = CASES.with_columns(weight=pl.int_range(pl.len()) % 3)
    size, seen, weight = (df[name].to_numpy() for name in ("ensemble_size", "terc_cat", "weight"))

    def mean(p, outcome):
        return np.average(list(map(in_pairs, p, size, 1 * outcome)), weights=weight)

    brier = [mean(df[name], seen == k - 1) for k, name in enumerate(TERCILES)]
    rps, p, e = brier[0] + brier[2], df["above"].to_numpy(), seen == 1
    variance = mean(p, 0 * e) - np.average(p, weights=weight) ** 2
    expected = {
        "mb": sum(brier),
        "mbs": 1 - sum(brier) * 1.5,
        "rps": rps,
        "rpss": 1 - rps / np.average(np.where(seen == 0, 2 / 9, 5 / 9), weights=weight),
        "brier_normal": brier[1],
        "bss_above": 1 - brier[2] / np.average((e - 1 / 3) ** 2, weights=weight),
        "src_above": np.cov(p, e, aweights=weight, bias=True)[0, 1] / variance,
    }
    found = tv.evaluate(df, FAIR, fair=True, by=[], weights="weight").select(*expected).row(0, named=True)
    assert len(set(size)) > 3 and found == pytest.approx(expected)


def test_every_source_of_the_size_gives_the_same():
    expected, keys = tv.evaluate(CASES, FAIR, fair=True, by="lon"), ["lon", "lat", "year"]
    rows = tv.align(FORECAST, OBSERVED)
    assert "ensemble_size" not in rows.columns
    for table in (
        rows,
        rows.sample(fraction=1, shuffle=True, seed=1).lazy(),
        rows.fill_nan(None).drop_nulls("pred").drop("pred"),
        rows.rename({"pred": "rain"}),
        rows.drop_nulls("pred").drop("pred").with_columns(height=pl.when(pl.col("lat") > 0).then(900.0)),
        rows.group_by(keys).agg("pred", pl.col(*TERCILES, "terc_cat").first()),
        tv.align(FORECAST, OBSERVED, lazy=True),
        tv.align(tv.tfc_from_efc(FORECAST), OBSERVED),
        tv.align(tv.tfc_from_efc(FORECAST), OBSERVED, lazy=True),
        tv.align(rows.drop_nulls("pred").drop("pred", "obs", "terc_cat"), OBSERVED, lazy=True),
        tv.combine(tv.tfc_from_efc(FORECAST), tv.add_tercile_cat(OBSERVED)),
        tv.regrid(CASES, OBSERVED, method="nearest"),
    ):
        assert_frame_equal(tv.evaluate(table, FAIR, fair=True, by="lon"), expected)
    renamed = CASES.rename({"ensemble_size": "m"})
    assert_frame_equal(tv.evaluate(renamed, FAIR, fair=True, ensemble_size="m", by="lon"), expected)


def test_fair_goes_to_the_scores_that_take_it():
    job = tv.align(FORECAST, OBSERVED, lazy=True)
    found = tv.evaluate(job, ["rpss", "crpss", "rocs"], fair=True, by=[])
    for alone in tv.rpss(CASES, fair=True, by=[]), tv.crpss(MEMBERS, fair=True, by=[]), tv.rocs(CASES, by=[]):
        assert_frame_equal(found.select(alone.columns), alone)
    assert tv.bootstrap(job, "rpss", fair=True, by=[])["estimate"].item() == pytest.approx(found["rpss"].item())


def test_an_event_by_hand():
    members = pl.DataFrame({"year": 2020, "member": [1, 2, 3, 4, 5], "pred": [5, 30, 40, 90, None], "obs": 42})
    counted = tv.exceedance_probability(members, 20)
    assert tv.brier(counted, threshold=20, fair=True)["brier"].item() == pytest.approx(1 / 16 - 3 / 16 / 3)
    assert tv.brier(counted, threshold=20)["brier"].item() == pytest.approx(1 / 16)


def test_without_fair_the_column_changes_nothing_and_a_number_leaves_the_slope_alone():
    assert_frame_equal(tv.evaluate(CASES, FAIR), tv.evaluate(CASES.drop("ensemble_size"), FAIR))
    found = tv.evaluate(CASES, ["mbs", "src"], ensemble_size=25)
    assert found["mbs"].equals(tv.mbs(CASES, ensemble_size=25, fair=True, by=[])["mbs"])
    assert found["src_above"].equals(tv.src(CASES)["src_above"])
    assert_frame_equal(tv.rpss(CASES.with_columns(ensemble_size=math.inf), fair=True), tv.rpss(CASES))


def test_cases_of_one_member_leave_the_fair_scores_and_their_references():
    early = pl.col("year") < 1994
    df = CASES.with_columns(ensemble_size=pl.when(early).then(1).otherwise("ensemble_size"))
    with pytest.warns(TablevalWarning, match="12 cases have only one member"):
        found = tv.evaluate(df, ["rpss", "bss", "src", "rocs"], fair=True)
    rest = tv.evaluate(df.filter(~early), ["rpss", "bss", "src"], fair=True).drop("n")
    assert_frame_equal(found.select(rest.columns), rest)
    assert found.select("n_rpss", "n").row(0) == (36, 48)


def test_probabilities_that_were_not_counted_are_doubted_but_rounded_ones_are_not():
    fitted = tv.add_tercile_cat(tv.tfc_from_efc(MEMBERS, method="normal"))
    with pytest.warns(TablevalWarning, match="not simply counted"):
        tv.rpss(fitted, fair=True)
    rounded = CASES.with_columns((pl.col(TERCILES) * 100).round())
    assert_frame_equal(tv.rps(rounded, fair=True), tv.rps(CASES, fair=True), abs_tol=0.01)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (CASES.drop("ensemble_size"), {"fair": True}, "needs the number of members.*ensemble_size="),
        (CASES, {"fair": True, "ensemble_size": "members"}, "'members'"),
        (CASES, {"ensemble_size": 25}, "only with fair=True"),
        *[(CASES.with_columns(ensemble_size=bad), {"fair": True}, "missing or below 1") for bad in (0, None, math.nan)],
    ],
)
def test_an_unknown_size_is_refused(table, options, message):
    with pytest.raises(TablevalError, match=message):
        tv.src(table, **options)


def test_a_small_reliable_ensemble_has_a_fair_slope_of_one():
    df = tv.exceedance_probability(ensemble(100, 100, 5, missing=0), 0.5)
    assert tv.src(df, threshold=0.5)["src"].item() < 0.8
    assert tv.src(df, threshold=0.5, fair=True)["src"].item() == pytest.approx(1, abs=0.05)
