import polars as pl
import pytest

import tableval as tv
from tableval.engine.declaration import DECLARATIONS, result_column

AMOUNTS = pl.DataFrame(
    {"year": [1, 1, 2, 2, 3, 3], "member": [1, 2] * 3, "pred": [1.0, 2, 4, 3, 6, 8], "obs": [2.0, 2, 3, 3, 5, 5]}
)
EVENT = pl.DataFrame({"probability": [0.2, 0.7, 0.6], "obs": [0, 1, 0]})
PHASES = pl.DataFrame(
    {"La Niña": [0.2, 0.7, 0.6], "el_nino": [0.8, 0.3, 0.4], "obs": ["el_nino", "La Niña", "el_nino"]}
)


def results(name):
    score, kind = getattr(tv, name), DECLARATIONS[name].kind
    if kind == "ensemble":
        return [score(AMOUNTS, **({"window": 1} if name == "wilson" else {}))]
    found = [score(tv.datasets.wmo_example()), score(PHASES, categories=["La Niña", "el_nino"])]
    return [*found, score(EVENT)] if kind == "event" else found


@pytest.mark.parametrize("name", DECLARATIONS)
def test_every_column_that_a_score_returns_is_declared_and_within_its_range(name):
    for result in results(name):
        for values in result.drop("n"):
            column = result_column(values.name, result.columns)
            assert column.name == values.name
            assert column.score.name in (name, DECLARATIONS[name].skill_of)
            assert values.drop_nulls().is_between(*column.range).all()
    declared = {column.name for column in (*DECLARATIONS[name].columns, *DECLARATIONS[name].companions)}
    assert declared == set(results(name)[-1].drop("n").columns)


@pytest.mark.parametrize("name", ["rel_humidity", "bias_corrected", "res_km", "clim_bias", "hs", "mse_above", "n"])
def test_a_name_that_only_starts_like_a_score_is_none(name):
    assert result_column(name) is None
    assert result_column(name, [name, "rel_pressure", "res_degrees", "bias_raw", "mse_below", "rpss"]) is None


def test_each_column_has_its_own_direction():
    directions = {name: result_column(name).direction for name in ("hs_max", "hs_min", "clim_rps", "src_above")}
    assert directions == {"hs_max": "higher", "hs_min": "lower", "clim_rps": "lower", "src_above": "target"}
    assert result_column("clim_rps").reference and not result_column("rps").reference
