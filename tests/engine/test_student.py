import numpy as np
import pytest
from scipy import stats

from tableval.engine.statistics.student import share_below

Z = np.append(np.linspace(-9, 9, 181), [np.nan, np.inf, -np.inf])


@pytest.mark.parametrize("dof", [0.5, 1, 2, 3, 4, 7.5, 21, 34, 99, 100, 101])
def test_the_share_is_scipys_even_in_the_tails(dof):
    np.testing.assert_allclose(share_below(Z, dof), stats.t.cdf(Z, dof), rtol=1e-10)
    np.testing.assert_allclose(share_below(np.float64(-1), dof), stats.t.cdf(-1, dof), rtol=1e-10)


def test_each_value_has_its_own_degrees_of_freedom():
    expected = [stats.t.cdf(Z, 21), stats.t.cdf(Z, 8), stats.norm.cdf(Z), stats.norm.cdf(Z)]
    np.testing.assert_allclose(share_below(Z, np.array([[21], [8], [np.nan], [np.inf]])), expected, rtol=1e-10)
