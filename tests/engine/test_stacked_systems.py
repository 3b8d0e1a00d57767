"""Systems come from different files, so one may be unlike the others."""

import polars as pl
import pytest
from inference_samples import hindcast

import tableval as tv
from tableval.core.log import collecting
from tableval.engine.checks import UnitsDiffer

DF = hindcast()


def with_rival(rival, df=DF):
    return pl.concat([df.with_columns(system=pl.lit("a")), rival.with_columns(system=pl.lit("b"))])


def test_one_system_in_other_units_is_named():
    with pytest.warns(tv.TablevalWarning, match="forecasts of system='b' average .* different units") as caught:
        tv.mse(with_rival(DF.with_columns(pl.col("pred") / 30)))
    assert len(caught) == 1


@pytest.mark.parametrize("part_rows", ["50", "1000000"])
def test_each_system_in_other_units_gets_a_doubt_of_its_own(part_rows, monkeypatch):
    monkeypatch.setenv("TABLEVAL_PART_ROWS", part_rows)
    factors = {"SEAS4": 1, "SEAS5": 30, "SEAS6": 30}
    df = pl.concat(DF.with_columns(pl.col("pred") / by, system=pl.lit(name)) for name, by in factors.items())
    with collecting() as events:
        tv.mse(df.lazy())
        tv.crps(df.lazy(), pool=["year", "station", "system"])
    means = pytest.approx(DF["pred"].mean() / 30, rel=1e-3), pytest.approx(DF["obs"].mean(), rel=1e-3)
    assert events == [UnitsDiffer({"system": name}, *means) for name in ("SEAS5", "SEAS6")]


def test_one_system_in_fractions_beside_one_in_percent_is_named():
    events = DF.select("year", "station", "member", probability="above", obs=pl.col("terc_cat") == 1)
    with pytest.warns(tv.TablevalWarning, match="never above 1 for system='a'"):
        tv.brier(with_rival(events.with_columns(pl.col("probability") * 100), events))


def test_unpaired_cases_are_counted_once_for_all_scores():
    with pytest.warns(tv.TablevalWarning, match="left out: 4 for 'b'"):
        tv.compare(with_rival(DF.filter(pl.col("year") != 1995)), ["mbs", "crps"], baseline="a")


def test_a_column_without_a_name_can_group():
    assert tv.mbs(DF.rename({"station": ""}), by="").rows() == tv.mbs(DF, by="station").rows()
