"""Other people's answers on other people's data: SeaVal's example, Tampere, Niamey and European temperature."""

import polars as pl
import pytest

import tableval as tv

SEAVAL_BINS = [0.30, 0.35001]
TAMPERE = {"f": "p", "o": "obs", "threshold": 0.2}


@pytest.fixture(scope="module")
def seaval(reference_data):
    folder = reference_data / "seaval"
    return tv.combine(*(pl.read_parquet(folder / f"{name}_monthly.parquet") for name in ("ecmwf", "chirps")))


@pytest.fixture(scope="module")
def by_gridpoint(reference_data):
    return pl.read_parquet(reference_data / "seaval/expected_by_gridpoint.parquet").sort("lon", "lat", "month")


@pytest.fixture(scope="module")
def tampere(reference_data):
    days = pl.read_csv(reference_data / "pairs/pop.csv", null_values="NA", infer_schema_length=None)
    return days.with_columns(p=pl.col("p24_cat1") + pl.col("p24_cat2"))


@pytest.fixture(scope="module")
def temperature(reference_data):
    return pl.read_csv(reference_data / "pairs/eurotempforecast_long.csv")


def differing_rows(found, expected):
    return (~(((found - expected).abs() <= 1e-9).fill_null(False) | found.eq_missing(expected))).sum()


def test_seaval_example_has_its_rows_and_cases(seaval):
    assert seaval.height == 37_224
    assert tv.evaluate(seaval, ["mbs", "crps"], by=[])["n"].item() == 12_408


@pytest.mark.parametrize("name", ["mb", "mbs", "rps", "rpss", "igs", "igss", "eir", "crps", "crpss", "mse", "mses"])
def test_every_gridpoint_matches_seaval(seaval, by_gridpoint, name):
    result = getattr(tv, name)(seaval)
    assert result.height == 4_136
    assert result["n"].unique().to_list() == [3]
    for values in result.drop("n"):
        assert differing_rows(values, by_gridpoint[values.name]) == 0, values.name


def test_fair_crps_matches_seaval(seaval, by_gridpoint):
    assert differing_rows(tv.crps(seaval, fair=True)["crps"], by_gridpoint["crps_fair"]) == 0


@pytest.mark.parametrize("name", ["pcc", "cpa"])
def test_association_differs_from_seaval_only_where_means_tie(seaval, by_gridpoint, name):
    means = seaval.group_by("lon", "lat", "month", "year").agg(pl.col("pred").mean().round(9))
    tied = means.group_by("lon", "lat", "month").agg(tied=pl.col("pred").n_unique() < 3).sort("lon", "lat", "month")
    found, expected = getattr(tv, name)(seaval)[name], by_gridpoint[name]
    assert differing_rows(found, expected) <= 5
    assert differing_rows(found.filter(~tied["tied"]), expected.filter(~tied["tied"])) == 0


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("mbs", {}, {"mbs": [-0.0431961315, 0.1568680851]}),
        ("rpss", {}, {"rpss": [0.0052117125, 0.1375013817]}),
        ("rocs", {}, {"rocs_below": [0.5640187957, 0.6682595717]}),
        ("rocs", {}, {"rocs_normal": [0.4674159217, 0.6798576039]}),
        ("rocs", {}, {"rocs_above": [0.6423121124, 0.7688371080]}),
        ("src", {}, {"src_below": [0.1531484379, 0.4726266279]}),
        ("src", {}, {"src_normal": [-0.1882589341, 0.8548558949]}),
        ("src", {}, {"src_above": [0.8167755921, 1.3341694917]}),
        ("res", {"bins": SEAVAL_BINS}, {"res": [0.0121420030, 0.0563365353]}),
        ("res", {"bins": SEAVAL_BINS, "rule": "ignorance"}, {"res": [0.0398183018, 0.1850659353]}),
        ("rel", {"bins": SEAVAL_BINS}, {"rel_above": [0.0074871426, 0.0096610114]}),
        ("hss", {}, {"hss": [0.0674564797, 0.3127014829]}),
        ("diss", {}, {"diss": [0.6200802047, 0.6709042739]}),
    ],
)
def test_seaval_by_month(seaval, name, options, expected):
    result = getattr(tv, name)(seaval, by="month", **options)
    assert result.select("month", "n").rows() == [(11, 6204), (12, 6204)]
    for column, values in expected.items():
        assert result[column].to_list() == pytest.approx(values, abs=1e-10)


def test_seaval_tendency(seaval):
    table = tv.tendency_table(seaval)
    assert table["mean_probability"].to_list() == pytest.approx([0.313943, 0.362824, 0.323233], abs=5e-7)
    assert table["observed_frequency"].to_list() == pytest.approx([0.168681, 0.435928, 0.395390], abs=5e-7)


def test_profit_in_nairobi(seaval):
    table = tv.profit_table(seaval.filter(lon=37, lat=-1.5).reverse())
    expected = [0.08, -0.0928, -0.782272, -0.712599, -0.551655, -0.569588]
    assert table["accumulated"].to_list() == pytest.approx(expected, abs=5e-7)


def test_tampere_brier_score_and_its_parts(tampere):
    parts = tv.brier_decomposition(tampere, bins="distinct", **TAMPERE)
    assert parts.select("brier", "reliability", "resolution", "uncertainty", "n").row(0) == pytest.approx(
        (0.144, 0.025, 0.060, 0.179, 346), abs=5e-4
    )
    assert tv.bss(tampere, **TAMPERE)["bss"].item() == pytest.approx(0.194, abs=5e-4)
    bins = tv.reliability_table(tampere, bins="distinct", **TAMPERE)
    assert bins.height == 11
    assert (bins["n"] * bins["observed_frequency"]).sum() == pytest.approx(81)


def test_tampere_roc_area(tampere):
    assert tv.rocs(tampere, **TAMPERE)["rocs"].item() == pytest.approx(0.8567202, abs=5e-8)
    assert tv.rocs(tampere, method="binormal", **TAMPERE)["rocs"].item() == pytest.approx(0.853486, abs=5e-7)


def test_tampere_decisions(tampere):
    values = tv.value_table(tampere, cost_loss=[0.1, 0.3, 0.5], **TAMPERE)
    assert values["value"].to_list() == pytest.approx([0.305660, 0.449735, 0.123457], abs=5e-7)
    assert values["potential_value"].to_list() == pytest.approx([0.339623, 0.479718, 0.271605], abs=5e-7)
    costs = tv.cost_table(tampere, hit=-200, miss=-500, false_alarm=-150, correct_negative=50, **TAMPERE)
    assert costs.filter("best").select("threshold", "expected_profit").rows() == [
        (0.7, pytest.approx(-52.4566, abs=5e-5))
    ]


def test_niamey_isotonic_decomposition(reference_data):
    days = pl.read_csv(reference_data / "pairs/precip_Niamey_2016.csv", try_parse_dates=True)
    parts = tv.brier_decomposition(days, f="EMOS", bins="isotonic")
    assert parts.select("brier", "uncertainty").row(0) == pytest.approx((0.232, 0.244), abs=5e-4)
    assert parts.select("reliability", "resolution").row(0) == pytest.approx((0.0183, 0.0305), abs=5e-5)


def test_european_temperature(temperature):
    parts = tv.crps_decomposition(temperature).select("crps", "reliability", "potential").row(0)
    assert parts == pytest.approx((0.1380707796, 0.0030651765, 0.1350056031), abs=1e-10)
    assert tv.crps(temperature)["crps"].item() == pytest.approx(0.1380707796, abs=1e-10)
    assert tv.crps(temperature, fair=True)["crps"].item() == pytest.approx(0.132889, abs=5e-7)
    assert tv.pcc(temperature)["pcc"].item() == pytest.approx(0.757096, abs=5e-7)
