import polars as pl
import pytest

import tableval as tv

PAIRS = pl.DataFrame({"year": [2001, 2002, 2003], "pred": [0.1, 0.5, 0.9], "obs": [0.0, 0.4, 2.0]})


@pytest.mark.parametrize("code", [-999, -999.9, 9.96921e36])
@pytest.mark.parametrize(
    ("column", "score", "options"), [("pred", "pcc", {}), ("obs", "pcc", {}), ("obs", "brier", {"threshold": 0.2})]
)
def test_a_code_for_a_missing_value_is_not_scored_in_silence(code, column, score, options):
    coded = PAIRS.with_columns(PAIRS[column].scatter(1, code).cast(pl.Float32))
    with pytest.warns(tv.TablevalWarning, match=f"'{column}' holds .* missing value"):
        tv.evaluate(coded, score, **options)
