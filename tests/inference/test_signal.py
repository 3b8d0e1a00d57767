"""signal_test against its twin, against real shuffles, and on synthetic maps with a known truth."""

import itertools

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats
from tile_samples import KINDS, planned
from twins import signal as twin

import tableval as tv
from benchmarks.synthetic_maps import WITHOUT_SKILL, dot_rates, synthetic_map
from tableval.core.log import collecting

MAP = synthetic_map(np.random.default_rng(1), skilful=0.5, years=15, shape=(3, 2), skewed=True, trend=1)
MAP = MAP.with_columns(pl.col("pred", "obs").cast(pl.Float64), wet=pl.col("terc_cat") == 1, w=pl.col("lon") - 24)
GAPPY = MAP.sample(fraction=0.8, seed=0, shuffle=True)
FORECASTS = {
    "categories": ({}, [pl.col("below"), 1 - pl.col("above")], [pl.col("terc_cat") < 0, ~pl.col("wet")]),
    "event": ({"f": "above", "o": "wet"}, ["above"], ["wet"]),
    "threshold": ({"f": "above", "threshold": 90}, ["above"], [pl.col("obs") > 90]),
    "amounts": ({"f": "pred"}, ["pred"], ["obs"]),
}


def matrices(table, kind, detrend=False):
    _, f, o = FORECASTS[kind]
    for series in table.sort("lon", "lat", "year").partition_by("lon", "lat"):
        years = series["year"].to_list() if detrend else None
        yield twin.products(series.select(f).to_numpy(), series.select(o).to_numpy(), years)


def found(result):
    return result.select("z", "p_value").to_numpy()


@pytest.mark.parametrize("detrend", [False, True])
@pytest.mark.parametrize("kind", FORECASTS)
@pytest.mark.filterwarnings("ignore:Forecasts and observations share a strong trend")
def test_it_matches_its_twin(kind, detrend):
    named = FORECASTS[kind][0] | {"detrend": detrend}
    expected = [twin.z_and_p(g, detrend) for g in matrices(GAPPY, kind, detrend)]
    result = tv.signal_test(GAPPY, **named, fdr=0.4)
    assert result.columns == ["lon", "lat", "z", "p_value", "significant", "n"]
    np.testing.assert_allclose(found(result), expected)
    assert result["significant"].to_list() == list(stats.false_discovery_control(result["p_value"]) <= 0.4)
    field = twin.pooled(matrices(MAP, kind, detrend), [1, 1, 2, 2, 3, 3])
    np.testing.assert_allclose(found(tv.signal_test(MAP, by=[], weights="w", **named)), [twin.z_and_p(field, detrend)])


def test_five_categories_match_the_twin():
    rng = np.random.default_rng(0)
    p, seen = rng.dirichlet(np.ones(5), 20), rng.integers(5, size=20)
    table = pl.DataFrame(p, list("abcde")).with_columns(obs=seen)
    expected = twin.z_and_p(twin.products(p.cumsum(axis=1), seen[:, None] <= np.arange(5)))
    np.testing.assert_allclose(found(tv.signal_test(table, f=list("abcde"), categories=range(5))), [expected])


@pytest.mark.parametrize("kind", ["categories", "amounts"])
def test_the_moments_are_those_of_all_orders(kind):
    table = MAP.filter(pl.col("year") < 1988)
    g = twin.pooled(matrices(table, kind), [1] * 6)
    traces = g[np.arange(7), list(itertools.permutations(range(7)))].sum(axis=1)
    z = (np.trace(g) - traces.mean()) / traces.std()
    expected = [(z, stats.pearson3.sf(z, max(stats.skew(traces), 0)))]
    np.testing.assert_allclose(found(tv.signal_test(table, by=[], **FORECASTS[kind][0])), expected)


@pytest.mark.parametrize("kind", ["categories", "event", "amounts"])
def test_p_values_are_near_those_of_real_shuffles(kind):
    rng = np.random.default_rng(2)
    table = synthetic_map(rng, skilful=1, shape=(4, 3), skewed=True).with_columns(wet=pl.col("terc_cat") == 1)
    orders = rng.permuted(np.tile(np.arange(36), (20_000, 1)), axis=1)
    each = list(matrices(table, kind))
    shuffled = [
        (g[np.arange(36), orders].sum(axis=1) >= np.trace(g)).mean() for g in [*each, twin.pooled(each, [1] * 12)]
    ]
    given = [p for by in (None, []) for p in tv.signal_test(table, by=by, **FORECASTS[kind][0])["p_value"]]
    np.testing.assert_allclose(given, shuffled, rtol=0.15, atol=0.003)


@pytest.mark.parametrize("gaps", ["scattered", "late starts", "separate periods"])
@pytest.mark.parametrize("shared", [0, 0.9])
def test_missing_years_keep_the_size_of_the_test(gaps, shared):
    rng, shape = np.random.default_rng(3), (1500, 8, 30)
    trial, station, year = np.indices(shape)
    pred, obs = (shared * rng.normal(size=(1500, 1, 30)) + 0.4 * rng.normal(size=shape) for _ in range(2))
    kept = {"scattered": rng.random(shape) < 0.5, "late starts": year >= 3 * station}.get(gaps, year % 2 == station % 2)
    columns = {"trial": trial, "station": station, "year": year, "pred": pred, "obs": obs}
    result = tv.signal_test(pl.DataFrame({name: values[kept] for name, values in columns.items()}), by="trial")
    assert 0.9 < result["z"].std() < 1.06
    assert (result["p_value"] <= 0.1).mean() < 0.12


def test_a_trend_takes_a_degree_of_freedom():
    rng = np.random.default_rng(4)
    station, year = np.indices((5000, 6)).reshape(2, -1)
    pred, obs = year + rng.normal(size=(2, len(year)))
    table = pl.DataFrame({"station": station, "year": year, "pred": pred, "obs": obs})
    assert tv.signal_test(table, detrend=True)["z"].std() == pytest.approx(1, abs=0.03)


def test_a_trend_that_bends_probabilities_is_told():
    mild, steep = (synthetic_map(np.random.default_rng(6), trend=trend, shape=(10, 10)) for trend in (1, 2))
    with collecting() as events:
        tv.signal_test(mild, detrend=True)
        tv.signal_test(steep, f="pred", detrend=True)
    assert not events
    with pytest.warns(tv.TablevalWarning, match="share a strong trend"):
        tv.signal_test(steep, detrend=True)


def test_copies_of_a_place_count_once_and_climates_earn_nothing():
    one = GAPPY.filter(lon=25, lat=-10)
    copies = pl.concat(one.with_columns(pl.col("lon", "pred", "obs") + 30 * k) for k in range(4))
    np.testing.assert_allclose(found(tv.signal_test(copies, f="pred", by=[])), found(tv.signal_test(one, f="pred")))


def test_series_that_tell_nothing_are_null_and_leave_their_group_alone():
    place = MAP.filter(lon=25, lat=-10)
    idle = [
        place.with_columns(lon=40.0, pred=0.1),
        place.with_columns(lon=41.0, obs=0.0),
        place.with_columns(lon=42.0).head(3),
        place.with_columns(lon=43.0, pred=0.1 * pl.col("year")),
    ]
    table = pl.concat([MAP, *idle])
    result = tv.signal_test(table, f="pred", detrend=True).tail(4)
    assert result.drop("lon", "lat").rows() == [(None, None, None, n) for n in (15, 15, 3, 15)]
    whole, without = (tv.signal_test(own, f="pred", by=[], detrend=True) for own in (table, MAP))
    np.testing.assert_allclose(found(whole), found(without))


def test_other_layouts_give_the_same():
    expected = found(tv.signal_test(MAP, f="pred", by="lon"))
    plain = MAP.select("lon", "lat", "year", "pred", "obs")
    members = pl.concat(plain.with_columns(pl.col("pred") + k * pl.col("year"), member=k) for k in (-1, 1))
    dated = plain.select("lon", "pred", "obs", date=pl.date("year", pl.col("lat").cast(int) + 11, 1))
    layouts = [
        (MAP, {"o": "obs"}),
        (members, {}),
        (dated, {}),
        (pl.concat([plain, plain.head(20)]), {"dim_check": False}),
        (plain.rename({"lat": "site_code"}), {"pool": ["site_code", "year"]}),
        (plain.rename({"year": "winter"}).cast({"winter": str}), {"pool": ["lat", "winter"]}),
        (pl.concat([plain.with_columns(w=1), plain.with_columns(pl.col("year") + 50, w=0)]), {"weights": "w"}),
    ]
    for table, named in layouts:
        np.testing.assert_allclose(found(tv.signal_test(table, by="lon", **named)), expected)


def test_the_days_of_one_year_are_not_shuffled():
    days = MAP.select("pred", "obs", date=pl.date(2020, 1, 1) + pl.duration(days=pl.int_range(pl.len())))
    with pytest.warns(tv.TablevalWarning, match="leaves out 90 cases"):
        assert tv.signal_test(days).row(0) == (None, None, None, 90)


def test_rows_are_the_occasions_of_a_table_without_dimensions():
    table = pl.DataFrame(np.random.default_rng(5).normal(size=(50_000, 2)), ["pred", "obs"])
    assert tv.signal_test(table)["z"].item() == pytest.approx(np.corrcoef(table.to_numpy().T)[0, 1] * 49_999**0.5)


@pytest.mark.parametrize("by", [None, [], "lat"])
def test_parts_of_a_file_give_the_same(by, tmp_path, monkeypatch):
    GAPPY.write_parquet(tmp_path / "cases.parquet")
    expected = tv.signal_test(GAPPY, by=by, weights="w")
    monkeypatch.setenv("TABLEVAL_PART_ROWS", "16")
    assert_frame_equal(tv.signal_test(tmp_path / "cases.parquet", by=by, weights="w"), expected)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("named", [{}, {"by": "month", "f": "pred"}, {"pool": ["year", "month", "lead_time"]}])
@pytest.mark.filterwarnings("ignore:The forecasts of several systems")
def test_tiles_give_the_same(kind, named, monkeypatch):
    job = planned(kind)
    expected = tv.signal_test(job.collect(), **named)
    monkeypatch.setenv("TABLEVAL_PART_ROWS", "40")
    assert_frame_equal(tv.signal_test(job, **named), expected)


@pytest.mark.parametrize(
    ("table", "named", "message"),
    [
        (MAP, {"by": "year"}, "no years to compare"),
        (MAP, {"detrend": "yes"}, "True or False"),
        (MAP, {"fdr": 10}, "fdr="),
        (MAP.with_columns(member=0), {"f": "pred", "threshold": 5}, "exceedance_probability"),
        (MAP.filter(year=1981).drop("year"), {"by": []}, "no column 'year'"),
        (MAP.select("pred", "obs"), {"detrend": True}, "no column 'year'"),
        (MAP.with_columns(year=pl.format("{}/x", "year")), {"detrend": True}, "years that are numbers"),
        (MAP.with_columns(pl.col("year").replace(1981, None)), {}, "has no year"),
        (MAP.with_columns(obs=None), {"f": "pred"}, "No case has both"),
    ],
)
def test_bad_input_is_refused(table, named, message):
    with pytest.raises(tv.TablevalError, match=message):
        tv.signal_test(table, **named)


def test_dots_find_the_skilful_places():
    rates = dot_rates(12, skilful=1 / 3)
    assert rates["terciles"]["found"] >= 0.3 and rates["amounts"]["found"] >= 0.5


@pytest.mark.parametrize("case", WITHOUT_SKILL)
@pytest.mark.filterwarnings("ignore:Forecasts and observations share a strong trend")
def test_maps_without_skill_seldom_get_a_dot(case):
    design, detrend = WITHOUT_SKILL[case]
    # Of 30 maps, more than 7 happen less than once in a hundred at a true rate of 10%.
    assert all(rates["any"] <= 7 / 30 for rates in dot_rates(30, 0, detrend, shape=(10, 10), **design).values())
