import polars as pl
import pytest

import tableval as tv

PAIRS = pl.DataFrame({"year": [2001, 2002, 2003], "pred": [0.1, 0.5, 0.9], "obs": [0.0, 0.4, 2.0]})


@pytest.mark.parametrize("code", [-999, -999.9, 9.96921e36])
@pytest.mark.parametrize(
    ("column", "score", "options"), [("pred", "pcc", {}), ("obs", "pcc", {}), ("obs", "brier", {"threshold": 0.2})]
)
def test_a_code_for_a_missing_value_is_missing_as_in_a_file(code, column, score, options):
    coded = PAIRS.with_columns(PAIRS[column].scatter(1, code).cast(pl.Float32))
    with pytest.warns(tv.TablevalWarning, match=f"'{column}' holds .* missing value"):
        result = tv.evaluate(coded, score, **options)
    assert result.equals(tv.evaluate(coded.filter(pl.col("year") != 2002), score, **options))


def test_a_code_in_a_longer_record_is_no_year_of_it():
    record = pl.DataFrame({"year": [1998, 1999, 2000], "obs": [1.0, -999, 3.0]})
    with pytest.warns(tv.TablevalWarning, match="'obs' holds -999"):
        assert tv.mses(PAIRS, climatology=record).equals(tv.mses(PAIRS, climatology=record[[0, 2]]))
