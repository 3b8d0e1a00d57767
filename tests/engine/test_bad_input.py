"""Bad input is refused, and doubtful input warned of, in words that say what, where and how to mend it."""

import math

import polars as pl
import pytest
from twins.compare import KIND, SCORES, TABLES, run
from twins.samples import category_sample, ensemble_sample, long_record

import tableval as tv

TERCILES = tv.datasets.wmo_example()
ENSEMBLE = ensemble_sample("tidy").df
EVENT = pl.DataFrame({"year": [2001, 2002, 2003], "probability": [0.2, 0.5, 0.9], "obs": [0, 1, 1]})
PROFITS = {"hit": 1, "miss": -5, "false_alarm": -1, "correct_negative": 2}


def spoilt(df, **values):
    """The table with other values in its first row for 2003."""
    chosen = (pl.col("year") == 2003).cum_sum().eq(1) & (pl.col("year") == 2003)
    return df.with_columns(
        pl.when(chosen).then(pl.lit(value)).otherwise(name).alias(name) for name, value in values.items()
    )


def assert_refused(words, method, /, *arguments, **options):
    with pytest.raises(tv.TablevalError) as refusal:
        method(*arguments, **options)
    assert [word for word in words if word not in str(refusal.value)] == [], refusal.value


def warning_of(method, *arguments, **options):
    with pytest.warns(tv.TablevalWarning) as caught:
        method(*arguments, **options)
    assert [warning.filename for warning in caught] == [__file__]
    return str(caught[0].message)


def test_the_error_is_a_value_error():
    assert issubclass(tv.TablevalError, ValueError)


@pytest.mark.parametrize("name", SCORES + TABLES)
def test_every_method_refuses_repeated_cases_and_empty_tables(name):
    sample = ensemble_sample("tidy") if KIND[name] == "ensemble" else category_sample("tidy")
    assert_refused(
        ["same case", "year=2001", "dim_check=False"], run, name, sample, pl.concat([sample.df, sample.df[0]])
    )
    assert_refused(["empty"], run, name, sample, sample.df.clear())
    assert_refused(["empty"], run, name, sample, sample.df.lazy().filter(pl.col("year") < 0))


@pytest.mark.parametrize(
    ("method", "df", "options", "words"),
    [
        (tv.mbs, TERCILES.rename({"normal": "nromal"}), {}, ["'normal'", "Did you mean 'nromal'", "f="]),
        (tv.mbs, TERCILES.drop("terc_cat"), {}, ["'terc_cat'", "o=", "add_tercile_cat"]),
        (tv.mbs, TERCILES, {"by": "yaer"}, ["by=", "'yaer'", "Did you mean 'year'"]),
        (tv.mbs, TERCILES, {"by": "country"}, ["add_country"]),
        (tv.mbs, TERCILES, {"pool": "yaer"}, ["pool=", "Did you mean 'year'"]),
        (tv.mbs, TERCILES, {"o": "terccat"}, ["o=", "Did you mean 'terc_cat'"]),
        (tv.mbs, TERCILES, {"f": ["belwo", "normal", "above"]}, ["f=", "Did you mean 'below'"]),
        (tv.mbs, TERCILES, {"f": ["above", "normal", "below"]}, ["lowest category first"]),
        (tv.mbs, TERCILES, {"f": "above"}, ["two or more", "brier"]),
        (tv.mbs, TERCILES, {"weights": "wieght"}, ["weights=", "'wieght'"]),
        (tv.mbs, TERCILES, {"weights": "area"}, ["latitude"]),
        (tv.mbs, TERCILES, {"by": "year", "pool": "year"}, ["'year'", "both"]),
        (tv.mbs, TERCILES.with_columns(tc_cat="terc_cat"), {}, ["'terc_cat'", "'tc_cat'", "o="]),
        (tv.mbs, ENSEMBLE, {}, ["tfc_from_efc"]),
        (tv.crps, ENSEMBLE.rename({"pred": "perd"}), {}, ["'pred'", "Did you mean 'perd'", "f="]),
        (tv.crps, ENSEMBLE.drop("obs"), {}, ["'obs'", "o=", "combine"]),
        (tv.crps, ENSEMBLE, {"mem": "membr"}, ["mem=", "Did you mean 'member'"]),
        (tv.crps, ENSEMBLE, {"f": ["pred", "obs"]}, ["unpivot"]),
        (tv.brier, EVENT.drop("probability"), {}, ["'probability'", "f="]),
        (tv.profit_table, TERCILES.drop("year"), {}, ["'year'"]),
        (tv.mbs, {"below": [1]}, {}, ["table", "dict"]),
    ],
)
def test_missing_and_misspelt_columns(method, df, options, words):
    assert_refused(words, method, df, **options)


@pytest.mark.parametrize(
    ("method", "df", "options", "words"),
    [
        (tv.mbs, spoilt(TERCILES, below=0.5, normal=0.4, above=0.3), {}, ["below=0.5", "sum=1.2"]),
        (tv.mbs, spoilt(TERCILES, below=0.375), {}, ["sum=1.025"]),
        (tv.mbs, spoilt(TERCILES, below=35, normal=40, above=25), {}, ["sum=100", "percent"]),
        (tv.mbs, spoilt(TERCILES, below=-0.1, normal=0.85), {}, ["below=-0.1", "outside 0 to 1"]),
        (tv.mbs, spoilt(TERCILES, below=math.inf), {}, ["below=inf"]),
        (tv.mbs, spoilt(TERCILES, terc_cat=7), {}, ["'terc_cat'", "terc_cat=7", "categories="]),
        (tv.mbs, spoilt(TERCILES, terc_cat=0.5), {}, ["terc_cat=0.5", "categories="]),
        (tv.brier, spoilt(EVENT, probability=1.5), {}, ["'probability'", "probability=1.5"]),
        (tv.brier, spoilt(EVENT, probability=101), {}, ["probability=101", "0 to 100"]),
        (tv.brier, spoilt(EVENT, probability=-0.1), {}, ["probability=-0.1"]),
        (tv.brier, spoilt(EVENT, obs=3.2), {}, ["'obs'", "obs=3.2", "threshold="]),
        (tv.crps, spoilt(ENSEMBLE, obs=99.0), {}, ["'obs'", "99", "member"]),
        (tv.crps, spoilt(ENSEMBLE, pred=math.inf), {}, ["'pred'", "infinite"]),
        (tv.crps, spoilt(ENSEMBLE.filter(member=1), obs=-math.inf), {}, ["'obs'", "infinite"]),
        *[
            (tv.mbs, spoilt(TERCILES.with_columns(w=1.0), w=weight), {"weights": "w"}, ["'w'", "0 or more"])
            for weight in (-1, None, math.nan, math.inf)
        ],
    ],
)
def test_bad_values_are_shown_with_their_row(method, df, options, words):
    assert_refused(["year=2003", *words], method, df, **options)


@pytest.mark.parametrize("coding", [pl.col("terc_cat") + 2, pl.col("terc_cat") + 1, pl.col("terc_cat") > 0])
def test_other_codings_are_not_guessed(coding):
    assert_refused(["categories="], tv.mbs, TERCILES.with_columns(coding))


@pytest.mark.parametrize(
    ("df", "options"),
    [
        (tv.datasets.nino3(), {"f": ["E", "N", "L"], "categories": ["L", "N", "E"]}),
        (
            TERCILES.with_columns(pl.col("terc_cat").replace_strict([-1, 0, 1], ["below", "normal", "above"])),
            {"categories": ["above", "below", "normal"]},
        ),
    ],
)
def test_labels_in_another_order_than_their_columns(df, options):
    assert_refused(["f=", "categories="], tv.rps, df, **options)


def test_members_cannot_group_their_own_ensemble():
    assert_refused(["'pred'", "by="], tv.mse, ENSEMBLE, by="pred")


def test_text_among_numbers():
    assert_refused(["'below'", "'n/a'"], tv.mbs, spoilt(TERCILES.cast({"below": pl.String}), below="n/a"))


def test_no_complete_case():
    assert_refused(["No case", "'terc_cat'"], tv.mbs, TERCILES.with_columns(terc_cat=None))
    assert_refused(["No case", "'pred'"], tv.crpss, ENSEMBLE.with_columns(pred=math.nan))


def test_repeated_cases_are_shown_with_what_tells_them_apart():
    df = pl.concat([TERCILES.with_columns(centre=pl.lit(centre)) for centre in ("ecmwf", "ukmo")])
    assert_refused(["centre='ecmwf'", "centre='ukmo'", "differ in 'centre'", "by="], tv.mbs, df)
    assert tv.mbs(df, by="centre")["n"].to_list() == [8, 8]


def test_members_under_an_unknown_name_are_repeats():
    assert_refused(["'run'", "mem="], tv.crps, ENSEMBLE.rename({"member": "run"}))


def test_by_and_pool_must_identify_each_case_between_them():
    assert_refused(["same case", "'month'"], tv.mbs, category_sample("tidy").df, by="lat", pool="year")


@pytest.mark.parametrize(
    ("method", "df", "options"),
    [
        *[(tv.mbs, TERCILES, {"clim": clim}) for clim in ([0.5, 0.5], [0.5, 0.4, 0.3], [0, 0.5, 0.5], "sample", 0.3)],
        *[(tv.bss, EVENT, {"clim": clim}) for clim in (1.5, [0.2, 0.8], "sampel")],
        *[(tv.mbs, TERCILES, {"categories": labels}) for labels in ([-1, 0], [0, 0, 1])],
        *[(tv.rel, TERCILES, {"bins": bins}) for bins in (10, 0, [0.6, 0.3], [30, 60], [], "isotnic", None)],
        *[(tv.mb, TERCILES, {"ensemble_size": size}) for size in (0, 2.5, "25")],
        *[(tv.wilson, ENSEMBLE, {"window": window}) for window in (None, -1)],
        (tv.wilson, ENSEMBLE, {"family": "beta", "window": 1}),
        (tv.wilson, ENSEMBLE, {"anomalies": True, "family": "gamma", "window": 1}),
        (tv.rel, TERCILES, {"rule": "log"}),
        (tv.rocs, TERCILES, {"method": "normal"}),
        (tv.igs, TERCILES, {"floor": 2}),
        (tv.brier, EVENT, {"threshold": math.nan}),
        (tv.brier, TERCILES, {"threshold": 1, "f": ["below", "normal", "above"]}),
        (tv.contingency_table, EVENT, {"at": 50}),
        (tv.contingency_table, EVENT, {"level": 90}),
        (tv.skill_table, TERCILES, {"clim": 0.3}),
        (tv.value_table, EVENT, {"cost_loss": 1.5}),
        (tv.value_table, EVENT, {"users": (1, 2, 3)}),
        (tv.cost_table, EVENT, PROFITS | {"hit": None}),
        (tv.multicategory_reliability_table, TERCILES, {"quantiles": [50]}),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_a_bad_option_is_named(method, df, options):
    assert_refused([f"{next(iter(options))}="], method, df, **options)


def test_evaluate_refuses_what_it_cannot_do():
    assert_refused(["'rpps'", "Did you mean"], tv.evaluate, TERCILES, ["mbs", "rpps"])
    assert_refused(["list_scores"], tv.evaluate, TERCILES, [])
    assert_refused(["fair=", "igs"], tv.evaluate, TERCILES, ["igs"], fair=True)


@pytest.mark.parametrize("name", ["hs", "diss", "eir", "rocs", "reliability_table"])
def test_most_methods_need_certain_observations(name):
    assert_refused(["o=", "probabilities"], run, name, category_sample("tidy", uncertain=True))


@pytest.mark.parametrize(
    ("record", "words"),
    [
        (long_record().drop("month"), ["'month'"]),
        (long_record().drop("year"), ["'year'"]),
        (long_record().with_columns(pl.col("lon") + 0.25), ["regrid"]),
        (pl.concat([long_record(), long_record().with_columns(pl.col("obs") + 1)]), ["several observations"]),
    ],
)
def test_a_climatology_that_does_not_fit(record, words):
    assert_refused(["climatology=", *words], tv.crpss, ENSEMBLE, climatology=record)


def test_a_climatology_that_lacks_some_places_warns():
    assert "24 cases" in warning_of(tv.crpss, ENSEMBLE, climatology=long_record().filter(pl.col("lat") != 40))


@pytest.mark.parametrize("forecast", [pl.col("pred") / 30, pl.col("pred") * 30, pl.col("pred") + 273.15])
def test_different_units_warn_on_the_scores_that_they_spoil(forecast):
    df = ENSEMBLE.with_columns(forecast)
    assert "units" in warning_of(tv.evaluate, df, ["crps", "mse", "pcc"])
    assert tv.pcc(df)["pcc"].to_list() == pytest.approx(tv.pcc(ENSEMBLE)["pcc"].to_list())


def test_anomalies_of_a_single_year_warn():
    assert "anomalies" in warning_of(tv.mse, ENSEMBLE.filter(year=2003), anomalies=True)


def test_amounts_taken_for_percent_warn():
    assert "exceedance_probability" in warning_of(tv.brier, ENSEMBLE.filter(member=1), threshold=5)


def test_costs_given_as_profits_warn():
    costs = {name: -profit for name, profit in PROFITS.items()}
    assert "negative" in warning_of(tv.cost_table, EVENT, **costs)
