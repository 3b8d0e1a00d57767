import polars as pl
import pytest

import tableval as tv
from tableval.model.columns import find_terciles
from tableval.model.probabilities import tercile_order

NAMES = [
    "BN,NN,AN",
    "B,N,A",
    "pB,pN,pA",
    "prob_below,prob_normal,prob_above",
    "P(below normal),P(near normal),P(above normal)",
    "Below average (%),Average (%),Above average (%)",
    "lower,middle,upper",
    "lower_tercile,middle_tercile,upper_tercile",
    "dry,normal,wet",
    "Déficitaire,Normale,Excédentaire",
    "Inférieure à la normale,Proche de la normale,Supérieure à la normale",
    "Bajo lo normal,Normal,Sobre lo normal",
    "abaixo,normal,acima",
]


@pytest.mark.parametrize("names", NAMES)
def test_terciles_by_other_names_in_any_order(names, tmp_path):
    """50/30/20 has an rps of 0.29 if below is observed, and of 0.89 if above is."""
    below, normal, above = names.split(",")
    forecast = pl.DataFrame({"year": [2001, 2002, 2003], above: 20, below: 50, normal: 30})
    observed = pl.DataFrame({"year": [2001, 2002, 2003], "terc_cat": [-1, 0, 1]})
    forecast.write_csv(tmp_path / "forecast.csv")
    (table := forecast.join(observed, on="year")).write_csv(tmp_path / "table.csv")
    for source in (table, tmp_path / "table.csv", tv.align(tmp_path / "forecast.csv", observed)):
        assert tv.rps(source, by="year")["rps"].to_list() == pytest.approx([0.29, 0.29, 0.89])
    assert tv.rps(tmp_path / "table.csv", f=[below, normal, above], by="year")["rps"][2] == pytest.approx(0.89)
    assert tercile_order([above, below, normal]) == [1, 2, 0]


@pytest.mark.parametrize("labels", NAMES)
def test_observed_terciles_by_other_names(labels):
    table = pl.DataFrame({"year": [1, 2, 3], "below": 0.5, "normal": 0.3, "above": 0.2, "obs": labels.split(",")})
    assert tv.rps(table, by="year")["rps"].to_list() == pytest.approx([0.29, 0.29, 0.89])


@pytest.mark.parametrize(
    "names",
    ["a,b,c,d,n", "pred,obs,lower,middle,upper", "below,above,n", "p_below,prob_below,NN,AN", "raw_below,NN,AN"],
)
def test_other_columns_are_no_terciles(names):
    assert find_terciles(names.split(",")) is None


def test_they_must_be_named_lowest_first():
    table = pl.DataFrame({"year": [2001], "BN": 0.5, "NN": 0.3, "AN": 0.2, "terc_cat": 1})
    with pytest.raises(tv.TablevalError, match="lowest category first"):
        tv.rps(table, f=["AN", "NN", "BN"])
