"""What must hold for every score and table, whatever its formula."""

import math

import numpy as np
import polars as pl
import pytest
from twins.compare import KIND, SCORE_KINDS, SCORES, TABLES, assert_rows, assert_same, run
from twins.samples import TEXTURES, category_sample, ensemble_sample, event_sample

import tableval as tv
from tableval.engine.declaration import DECLARATIONS, result_column

EVERYTHING = SCORES + TABLES
TERCILES = ["below", "normal", "above"]
ENSEMBLE_METHODS = [name for name in EVERYTHING if KIND[name] == "ensemble"]


def untidy(name):
    return ensemble_sample(TEXTURES[-1] + " ragged") if KIND[name] == "ensemble" else category_sample(TEXTURES[-1])


def assert_no_nan(result):
    assert not [values.name for values in result if values.dtype.is_float() and values.is_nan().any()]


@pytest.mark.parametrize("name", EVERYTHING)
def test_row_order_scale_of_weights_and_other_groups_change_nothing(name):
    sample = untidy(name)
    before = sample.df.clone()
    whole = run(name, sample, by="lat")
    assert sample.df.equals(before)
    ordered = sample.df.sort("year", "month", "lat", descending=True)
    assert_same(run(name, sample, ordered.with_columns(pl.col("w") * 1e-170), by="lat"), whole)
    assert_same(run(name, sample, sample.df.filter(lat=40), by="lat"), whole.filter(lat=40))


@pytest.mark.parametrize("name", [name for name in EVERYTHING if name not in ("crpss", "mses", "association_table")])
def test_a_whole_weight_is_that_many_copies_of_the_case(name):
    """Not so for a climatology or a scatter plot, which take each observed year once, whatever its weight."""
    sample = ensemble_sample("tied") if KIND[name] == "ensemble" else category_sample("tied")
    df = sample.df.with_columns(w=(pl.col("year") + pl.col("month") + pl.col("lat").cast(int)) % 3)
    copies = df.with_columns(lead_time=pl.int_ranges("w")).filter(pl.col("w") > 0).explode("lead_time")
    # These depend on how many independent cases there are, which a weight does not say.
    sized = pl.exclude(
        "n", r"^(pod|pofd|far|csi|accuracy|peirce|notch)_(low|upp)er$", "^(hits|misses|false_alarms|correct_negatives)$"
    )
    weighted = run(name, sample, df, by="month", weights="w")
    assert_same(weighted.select(sized), run(name, sample, copies, by="month").select(sized))


@pytest.mark.parametrize("name", ["mb", "rps", "air", "hss", "crps", "mse", "mae", "bias"])
def test_a_mean_score_is_the_mean_of_its_parts(name):
    sample = ensemble_sample("gappy ragged") if KIND[name] == "ensemble" else category_sample("gappy")
    parts, whole = run(name, sample, by="year"), run(name, sample, by=[])
    assert_rows(whole, [{name: (parts[name] * parts["n"]).sum() / parts["n"].sum(), "n": parts["n"].sum()}])


def own_values(name, result):
    return [
        result[column].item()
        for column in result.drop("n").columns
        if result_column(column, result.columns).score.name == name
    ]


@pytest.mark.parametrize("name", [name for name in SCORES if name not in ("hs", "eir", "air", "res", "spread_skill")])
def test_perfect_forecasts_get_the_perfect_score(name):
    if KIND[name] == "ensemble":
        sample = ensemble_sample("weighted ragged")
        df = sample.df.with_columns(pred="obs")
    else:
        sample = category_sample("weighted")
        df = sample.df.with_columns((pl.col("terc_cat") == k - 1).cast(float).alias(p) for k, p in enumerate(TERCILES))
    found = own_values(name, run(name, sample, df, by=[]))
    best = 1 if name in ("mbs", "rpss", "igss", "hss", "diss", "bss", "rocs", "rocss", "src") else 0
    best = 1 if name in ("crpss", "mses", "pcc", "spearman", "cpa", "sd_ratio", "wilson") else best
    assert found == pytest.approx([best] * len(found), abs=1e-12)
    assert DECLARATIONS[name].perfect == best


@pytest.mark.parametrize("clim", [[1 / 3] * 3, [0.16, 0.3, 0.54]])
def test_climatological_forecasts_have_no_skill(clim):
    df = category_sample("weighted").df.with_columns(**dict(zip(TERCILES, clim, strict=True)))
    no_skill = dict.fromkeys(["mbs", "rpss", "igss", "eir", "air", "bss", "rocss", "res"], 0) | {
        "rocs": 0.5,
        "diss": 0.5,
    }
    result = tv.evaluate(df, list(no_skill), by=[], weights="w", clim=clim)
    for name, expected in no_skill.items():
        found = own_values(name, result)
        assert found == pytest.approx([expected] * len(found), abs=1e-12), name
        assert DECLARATIONS[name].no_skill in (expected, None)


@pytest.mark.parametrize("fair", [False, True])
def test_the_other_years_as_an_ensemble_have_no_skill(fair):
    observed = ensemble_sample("point").df.drop("pred")
    others = observed.rename({"year": "member", "obs": "pred"})
    df = observed.join(others, on=["lon", "lat", "month"]).filter(pl.col("year") != pl.col("member"))
    found = tv.evaluate(df, ["crpss", "mses"], by="year", fair=fair).select("crpss", "mses").to_numpy()
    assert found == pytest.approx(np.zeros((12, 2)), abs=1e-12)


@pytest.mark.parametrize("name", SCORES)
def test_scores_stay_in_their_declared_range(name):
    low, high = DECLARATIONS[name].range
    result = run(name, untidy(name), by=["year", "month"])
    values = pl.concat(
        [
            result[column]
            for column in result.drop("n", "year", "month").columns
            if result_column(column, result.columns).score.name == name
        ]
    ).drop_nulls()
    assert values.is_between(low, high).all()


def degenerate_groups(kind):
    """One case; no variation in the forecast, the outcome or both; certainty that fails; no weight; nothing at all."""
    if kind == "ensemble":
        cases = {
            "one case": [([1.0, 2.0], 3.0, 1)],
            "one member": [([1.0], 2.0, 1), ([3.0], 1.0, 1)],
            "desert": [([0.0, 0.0], 0.0, 1)] * 3,
            "constant": [([0.1] * 3, 0.1, 0.3), ([0.1] * 3, 0.1, 0.7), ([0.1] * 2, 0.1, 0.1)],
            "weightless": [([1.0, 2.0], 3.0, 0), ([4.0, 2.0], 1.0, 0)],
            "missing": [([math.nan], 1.0, 1), ([1.0], math.nan, 1)],
        }
        rows = [
            (group, year, member, x, y, float(w))
            for group, listed in cases.items()
            for year, (members, y, w) in enumerate(listed)
            for member, x in enumerate(members)
        ]
        return pl.DataFrame(rows, schema=["station", "year", "member", "pred", "obs", "w"], orient="row")
    cases = {
        "one case": [(0.2, 0.3, 0.5, 1, 1.0)],
        "one outcome": [(0.2, 0.3, 0.5, 0, 0.1), (0.5, 0.4, 0.1, 0, 0.7), (0.1, 0.8, 0.1, 0, 0.3)],
        "one probability": [(0.1, 0.2, 0.7, seen, 0.3) for seen in (-1, 0, 1)],
        "sure and wrong": [(1.0, 0.0, 0.0, 1, 1.0), (0.0, 0.0, 1.0, -1, 1.0)],
        "weightless": [(0.2, 0.3, 0.5, 1, 0.0), (0.5, 0.3, 0.2, -1, 0.0)],
        "missing": [(math.nan, 0.5, 0.5, 1, 1.0), (0.2, 0.3, 0.5, None, 1.0)],
    }
    rows = [(group, year, *case) for group, listed in cases.items() for year, case in enumerate(listed)]
    return pl.DataFrame(rows, schema=["station", "year", *TERCILES, "terc_cat", "w"], orient="row")


@pytest.mark.parametrize("name", EVERYTHING)
def test_degenerate_groups_give_no_nan_and_leave_the_others_alone(name):
    sample, odd = untidy(name), degenerate_groups(KIND[name])
    sound = sample.df.filter(lat=40, month=10).with_columns(station=pl.lit("nice")).select(odd.columns)
    result = run(name, sample, pl.concat([odd, sound]), by="station")
    assert_no_nan(result)
    assert "missing" not in result["station"]
    assert_same(result.filter(station="nice"), run(name, sample, sound, by="station"))
    if name in SCORES:
        assert set(result.filter(station="weightless").drop("station", "n").row(0)) == {None}


@pytest.mark.parametrize("name", EVERYTHING)
def test_a_table_without_any_weight_gives_no_number(name):
    result = run(name, untidy(name), degenerate_groups(KIND[name]).filter(station="weightless"))
    measures = result.select(pl.selectors.float() - pl.selectors.matches("^(expected|forecast|observed)$"))
    assert measures.null_count().row(0) == (result.height,) * measures.width


def test_undefined_scores_are_null():
    names = ["rocs", "src", "diss", "bss"]
    result = tv.evaluate(degenerate_groups("event"), names, by="station", weights="w", clim="sample")
    undefined = {name: set(result.filter(pl.col(name).is_null())["station"]) for name in result.columns}
    one_sided = {"one case", "one outcome", "weightless"}
    assert undefined["rocs_above"] == undefined["diss"] == undefined["bss_above"] == one_sided
    assert undefined["src_above"] == {"one case", "one probability", "weightless"}


@pytest.mark.parametrize("kind", ["probability", "event", "ensemble"])
def test_evaluate_equals_the_single_functions(kind):
    sample, names, options = {
        "probability": (untidy("mb"), SCORE_KINDS["category"] + SCORE_KINDS["event"], {}),
        "event": (event_sample(TEXTURES[-1]), SCORE_KINDS["event"], {}),
        "ensemble": (untidy("crps"), SCORE_KINDS["ensemble"], {"window": 1.5}),
    }[kind]
    together = tv.evaluate(sample.df, names, by="lat", **sample.columns, **options)
    for name in names:
        assert_rows(together, run(name, sample, by="lat").drop("n").to_dicts())


def test_evaluate_mixes_terciles_with_ensembles_and_shares_out_options():
    df = tv.datasets.synthetic_hindcast().filter(pl.col("lat").abs() < 1)
    options = {
        "rpss": {"ensemble_size": 10},
        "igs": {"floor": 0.2},
        "crpss": {"fair": True, "anomalies": True},
        "pcc": {"anomalies": True},
    }
    together = tv.evaluate(df, list(options), by="month", ensemble_size=10, floor=0.2, fair=True, anomalies=True)
    for name, own in options.items():
        assert_rows(together, getattr(tv, name)(df, by="month", **own).to_dicts())


@pytest.mark.parametrize("texture", ["tidy", "tied"])
@pytest.mark.parametrize("name", ENSEMBLE_METHODS)
def test_equal_sized_ensembles_score_the_same_beside_a_ragged_one(name, texture):
    sample = ensemble_sample(texture)
    df = sample.df.with_columns(pl.col("pred", "obs") / 10 + 0.1)
    ragged = df.filter((pl.col("month") == 10) | (pl.col("member") <= pl.col("year") % 5 + 1))
    assert_same(
        run(name, sample, ragged, by="month").filter(month=10), run(name, sample, df.filter(month=10), by="month")
    )


@pytest.mark.parametrize("texture", ["weighted", "weighted ragged"])
def test_ensemble_scores_stay_accurate_far_from_zero(texture):
    df, options = ensemble_sample(texture).df, {"by": "month", "weights": "w", "window": 1}
    far = df.with_columns(pl.col("pred", "obs") + 1e8)
    names = SCORE_KINDS["ensemble"]
    assert_same(tv.evaluate(far, names, **options), tv.evaluate(df, names, **options), tolerance=1e-6)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_do_not_change_ratios(scale):
    df, names = ensemble_sample("ragged").df, ["crpss", "mses", "pcc", "spearman", "cpa", "sd_ratio", "spread_skill"]
    scaled = df.with_columns(pl.col("pred", "obs") * scale)
    assert_same(tv.evaluate(scaled, names).select(names), tv.evaluate(df, names).select(names))
