"""Pooling different climates, or systems: the warnings, their remedies, and `clim="local"`. All data are synthetic."""

import itertools

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.special import ndtr
from tile_samples import planned

import tableval as tv
from tableval.core.log import collecting
from tableval.engine.pooling import ClimatesPooled

EVENT = {"f": "prob", "o": "event"}


def climates(spread=1.5, r=0.0, places=30, years=24, seed=0, reach=0.01):
    """Places whose means differ by `spread`. The forecasts know those means, and a signal that correlates by r."""
    random = np.random.default_rng(seed)
    station, year = np.indices((places, years)).reshape(2, -1)
    shared = np.linalg.cholesky(np.exp(-abs(np.arange(places) - np.arange(places)[:, None]) / reach))
    pred = spread * np.linspace(-1.7, 1.7, places)[station] + r * random.normal(size=len(year))
    obs = pred + np.sqrt(1 - r * r) * (shared @ random.normal(size=(places, years))).ravel()
    below, above = ndtr(-0.43 - pred), ndtr(pred - 0.43)
    table = {"station": station, "year": 1991 + year, "pred": pred + 20, "obs": obs + 20, "below": below}
    table |= {"normal": 1 - below - above, "above": above, "terc_cat": (obs > 0.43).astype(int) - (obs < -0.43)}
    return pl.DataFrame(table | {"prob": ndtr(pred).round(2), "event": (obs > 0).astype(int)})


def doubts(function, *arguments, **options):
    with collecting() as events:
        function(*arguments, **options)
    return [event for event in events if isinstance(event, ClimatesPooled) or "several systems" in str(event)]


REMEDIES = {
    "anomalies=True": "pcc spearman cpa sd_ratio association_table crps_decomposition",
    'clim="local"': "rocs rocss bss mbs rpss igss eir air profit_table skill_table",
    "by=": "src res diss hs hss roc_table rol_table reliability_table discrimination_table value_table "
    "contingency_table brier_decomposition rps_decomposition summary_measures calibration_model",
}
MENDED = {"anomalies=True": {"anomalies": True}, 'clim="local"': {"clim": "local"}, "by=": {"by": "station"}}


@pytest.mark.parametrize(("remedy", "name"), [(own, name) for own, names in REMEDIES.items() for name in names.split()])
def test_what_gains_warns_once_and_its_remedy_works(remedy, name):
    with pytest.warns(tv.TablevalWarning, match=remedy) as told:
        getattr(tv, name)(climates(), by=[])
    assert len(told) == 1
    assert getattr(tv, name)(climates(), **{"by": []} | MENDED[remedy]).height


@pytest.mark.parametrize("name", ["crpss", "mses", "crps", "rps", "brier", "rank_table", "tendency_table"])
def test_what_cannot_gain_is_quiet(name):
    assert not doubts(getattr(tv, name), climates(), by=[])


def test_knowing_only_the_climate_scores_nothing_with_the_remedies():
    table = climates(places=100, years=36)
    assert tv.pcc(table, by=[], anomalies=True)["pcc"].item() is None
    local = tv.evaluate(table, ["rocs", "bss"], clim="local", **EVENT)
    assert local["rocs"].item() == 0.5
    assert local["bss"].item() == pytest.approx(-1 / 35, abs=0.015)
    known = table.with_columns(prob=pl.col("event").mean().over("station"))
    assert tv.bss(known, by=[], clim="local", **EVENT)["bss"].item() == pytest.approx(0, abs=1e-12)
    assert tv.bootstrap(table, ["rocs", "bss"], clim="local", **EVENT)["significant"].to_list() == [False, False]
    assert tv.bootstrap(climates(r=0.5), ["rocs", "bss"], clim="local", **EVENT)["significant"].all()


def test_local_scores_equal_their_literal_definitions():
    table = climates(r=0.5, places=6, years=10).with_columns(w=np.random.default_rng(1).random(60))
    rows = table.rows(named=True)
    pairs = [
        (a, b) for a, b in itertools.product(rows, rows) if a["station"] == b["station"] and a["event"] > b["event"]
    ]
    area = np.average(
        [(np.sign(a["prob"] - b["prob"]) + 1) / 2 for a, b in pairs], weights=[a["w"] * b["w"] for a, b in pairs]
    )
    assert tv.rocs(table.reverse(), clim="local", weights="w", **EVENT)["rocs"].item() == pytest.approx(area)

    p, w = table.select("below", "normal", "above").to_numpy(), table["w"].to_numpy()
    e, station = np.eye(3)[table["terc_cat"] + 1], table["station"].to_numpy()
    c = np.array([np.average(e[station == own], axis=0, weights=w[station == own]) for own in station])
    losses = {
        "mbs": lambda q: ((q - e) ** 2).sum(1),
        "rpss": lambda q: ((q - e).cumsum(1) ** 2).sum(1),
        "igss": lambda q: -np.log2((q * e).sum(1)),
        "bss_above": lambda q: (q - e)[:, 2] ** 2,
    }
    expected = {name: 1 - w @ loss(p) / (w @ loss(c)) for name, loss in losses.items()}
    expected["air"] = np.average((p * e).sum(1) / (c * e).sum(1), weights=w) - 1
    found = tv.evaluate(table, ["mbs", "rpss", "igss", "bss", "air"], by=[], clim="local", weights="w")
    assert found.select(list(expected)).row(0, named=True) == pytest.approx(expected)
    skills = tv.skill_table(table, clim="local", weights="w").filter(category="above", score="brier", reference="clim")
    assert skills["skill"].item() == pytest.approx(expected["bss_above"])


def test_the_short_cut_for_local_pairs_equals_ranking_each_resample(monkeypatch):
    table = climates(r=0.5).with_columns(region=pl.col("station") % 2)
    quick = tv.bootstrap(table, "rocs", clim="local", by="region", n_resamples=100)
    monkeypatch.setattr("tableval.inference.resampled._OCCASIONS_IN_PAIRS", 0)
    ranked = tv.bootstrap(table, "rocs", clim="local", by="region", n_resamples=100)
    assert np.allclose(quick.select("lower", "upper"), ranked.select("lower", "upper"))


def test_systems_are_compared_locally():
    skilful = climates(r=0.5)
    both = pl.concat(
        [
            skilful.with_columns(system=pl.lit("a")),
            skilful.with_columns(pl.col("prob").mean().over("station"), system=pl.lit("b")),
        ]
    )
    found = tv.compare(both, "rocs", baseline="b", clim="local", **EVENT)
    assert found["difference"].item() == pytest.approx(tv.rocs(skilful, clim="local", **EVENT)["rocs"].item() - 0.5)


@pytest.mark.parametrize("column", ["station", "year"])
def test_a_table_in_parts_warns_and_scores_alike(column, tmp_path, monkeypatch):
    table = climates(r=0.5, places=8, years=12)
    expected = tv.evaluate(table, ["rocs", "rpss"], clim="local")
    for index, part in enumerate(table.partition_by(column)):
        part.write_parquet(tmp_path / f"{index}.parquet")
    monkeypatch.setenv("TABLEVAL_PART_ROWS", "15")
    assert np.allclose(tv.evaluate(tmp_path, ["rocs", "rpss"], clim="local"), expected)
    (doubt,) = doubts(tv.evaluate, tmp_path, ["rocs", "pcc", "diss"])
    assert doubt.remedies == (("anomalies", ("pcc",)), ("local", ("rocs",)), ("by", ("diss",)))


def test_a_lazy_job_is_scored_locally():
    job, options = planned("systems"), {"scores": ["rocs", "rpss"], "by": "system", "clim": "local"}
    assert_frame_equal(tv.evaluate(job, **options), tv.evaluate(job.collect(), **options))


def test_diagrams_warn_once():
    for draw in (tv.roc_curve, tv.rel_diag):
        with pytest.warns(tv.TablevalWarning, match="different climates") as told:
            draw(climates(places=6))
        assert len(told) == 1


def test_local_refusals_and_single_years():
    with pytest.raises(tv.TablevalError, match="does not apply"):
        tv.rocs(climates(), clim=0.3)
    with pytest.raises(tv.TablevalError, match="binormal"):
        tv.rocs(climates(), clim="local", method="binormal")
    with pytest.warns(tv.TablevalWarning, match="30 cases are the only year"):
        tv.rocs(climates(years=1), clim="local")


@pytest.mark.parametrize(("places", "years"), [(2, 24), (40, 1), (200, 3), (40, 12), (40, 36), (600, 24)])
def test_one_climate_is_quiet_though_neighbours_share_their_weather(places, years):
    for seed in range(10):
        table = climates(0, places=places, years=years, seed=seed, reach=3)
        assert not doubts(tv.evaluate, table, ["pcc", "rpss"], by=[])


def test_climates_are_found_in_a_sample_in_months_in_dates_and_in_single_years():
    assert doubts(tv.pcc, climates(0.6, places=1000), by=[])
    months = climates(places=12).with_columns(month=pl.col("station") + 1).drop("station")
    assert doubts(tv.pcc, months, by=[]) and not doubts(tv.pcc, months)
    assert doubts(tv.pcc, months.with_columns(date=pl.date("year", "month", 1)).drop("year", "month"))
    assert doubts(tv.pcc, climates(), by="year")
    assert doubts(tv.pcc, climates().rename({"station": "farm"}), pool=["farm", "year"])


def test_systems_warn_unless_they_are_named_and_leads_do_not():
    table = climates(0).with_columns(month=1)
    two = table.join(pl.DataFrame({"system": ["a", "b"], "model": ["x", "y"]}), how="cross")
    for by in ([], "month"):
        (doubt,) = doubts(tv.rps, two, by=by)
        assert not doubts(tv.rps, two, by=by, pool=list(doubt.pooled))
    assert doubts(tv.reliability_table, two)
    assert not doubts(tv.rps, two) and not doubts(tv.rps, two, by="system")
    assert not doubts(tv.rps, two.filter(system="a"), by=[])
    assert not doubts(tv.rocs, table.join(pl.DataFrame({"lead_time": [1, 2]}), how="cross"), by=[])
