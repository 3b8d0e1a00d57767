import numpy as np
import pytest

from tableval.prepare.climatology import left_out_thresholds


@pytest.mark.parametrize("leave_out", [1, 3, 5])
@pytest.mark.parametrize("limited", [False, True])
def test_thresholds_are_the_quantiles_of_the_years_that_remain(leave_out, limited):
    rng = np.random.default_rng(leave_out)
    years = rng.permutation(np.delete(np.arange(1990, 2012), [4, 9, 10]))
    observed = rng.normal(280, 2, (len(years), 8)).round(1)
    observed[rng.random(observed.shape) < 0.15] = np.nan
    observed[3:, 0] = observed[:, 1] = np.nan
    reference = years < (2008 if limited else 3000)
    found = left_out_thresholds(observed, years, leave_out, reference=reference if limited else None)
    for (row, place), own in np.ndenumerate(observed):
        kept = observed[reference & (np.isnan(own) | (abs(years - years[row]) > leave_out // 2)), place]
        kept = kept[~np.isnan(kept)]
        expected = np.quantile(kept, [1 / 3, 2 / 3]) if len(kept) >= 3 else [np.nan] * 2
        np.testing.assert_allclose([found.lower[row, place], found.upper[row, place]], expected)
        assert found.few[row, place] == (len(kept) < 3)
