import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import tableval as tv

RNG = np.random.default_rng(0)
PLACE, YEAR, MEMBER = np.indices((3, 20, 3)).reshape(3, -1)
# Whole numbers, so that there are ties, and so that SciPy can be given exact sums.
OBS = RNG.poisson([[2], [5], [9]], (3, 20))
PRED = RNG.poisson(OBS[..., None] + 1, (3, 20, 3))
WEIGHTS = RNG.integers(0, 4, (3, 20))
DF = pl.DataFrame(
    {"station": PLACE, "year": 1991 + YEAR, "member": MEMBER, "pred": PRED.ravel() / 10, "obs": OBS[PLACE, YEAR] / 10}
)


def test_ties_get_scipys_average_ranks_despite_rounding_noise():
    expected = [stats.spearmanr(*pair).statistic for pair in zip(PRED.sum(axis=2), OBS, strict=True)]
    assert tv.spearman(DF)["spearman"].to_list() == pytest.approx(expected)


def test_a_whole_weight_repeats_its_case():
    with pytest.warns(tv.TablevalWarning, match="different climates"):
        found = tv.spearman(DF.with_columns(weight=WEIGHTS[PLACE, YEAR]), weights="weight", by=[])["spearman"].item()
    repeated = (np.repeat(side.ravel(), WEIGHTS.ravel()) for side in (PRED.sum(axis=2), OBS))
    assert found == pytest.approx(stats.spearmanr(*repeated).statistic)


def test_anomalies_are_ranked_together():
    anomalies = ((20 * side - side.sum(axis=1, keepdims=True)).ravel() for side in (PRED.sum(axis=2), OBS))
    found = tv.spearman(DF, anomalies=True, by=[])["spearman"].item()
    assert found == pytest.approx(stats.spearmanr(*anomalies).statistic)


def test_tiles_and_the_bootstrap_give_the_same():
    job = tv.align(DF.drop("obs"), DF.filter(member=0).drop("member", "pred"), lazy=True)
    assert_frame_equal(tv.spearman(job), tv.spearman(DF), check_dtypes=False)
    found = tv.bootstrap(job, "spearman", n_resamples=99)
    assert found["estimate"].to_list() == pytest.approx(tv.spearman(DF)["spearman"].to_list())
    assert (found["lower"] < found["estimate"]).all() and (found["estimate"] < found["upper"]).all()
