from collections import Counter

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from twins import triggers as twin

import tableval as tv
from tableval.core.log import collecting
from tableval.inference.trigger_search import Shuffles

WORKED = pl.DataFrame(
    {
        "year": range(2001, 2012),
        "probability": [55, 20, 45, 30, 60, 25, 45, 35, 15, 40, 50],
        "event": [1, 0, 0, 0, 1, 0, 1, 1, 0, 0, 0],
    }
)
COUNTS = ["hits", "false_alarms", "misses", "correct_negatives"]
QUIET = pytest.mark.filterwarnings("ignore::tableval.TablevalWarning")


def districts(seed, count=4, leads=3, years=24, r=0.6, steps=8):
    """Synthetic probabilities with ties, and a one-in-four event that the leads share."""
    rng = np.random.default_rng(seed)
    truth = rng.normal(size=(count, 1, years))
    signal = r * truth + np.sqrt(1 - r * r) * rng.normal(size=(count, leads, years))
    region, lead, year = np.indices(signal.shape).reshape(3, -1)
    probability = np.round(steps / (1 + np.exp(-signal.ravel()))) / steps
    event = np.broadcast_to(truth > 0.67, signal.shape).ravel()
    return pl.DataFrame(
        {"region": region, "lead_time": lead, "year": 1990 + year, "probability": probability, "event": event}
    )


def test_the_worked_case():
    table = tv.trigger_table(WORKED, min_return_period=2)
    assert table.select("trigger", "actions", "hits").rows() == [
        (0.6, 1, 1), (0.55, 2, 2), (0.5, 3, 2), (0.45, 5, 3), (0.4, 6, 3),
    ]  # fmt: skip
    assert table["return_period"].to_list() == [12, 6, 4, 2.4, 2]
    shown = ["trigger", "peirce", "cv_hits", "cv_false_alarms"]
    assert tv.choose_trigger(WORKED, min_return_period=2).select(shown).rows() == [(0.55, 0.5, 2, 2)]
    assert tv.choose_trigger(WORKED).select(shown).rows() == [(0.55, 0.5, 1, 0)]


@QUIET
@pytest.mark.parametrize("seed", range(12))
def test_all_agrees_with_a_literal_search(seed):
    leads, at_least = [(1, 1), (2, "all"), (3, 2), (3, 1)][seed % 4]
    period, cost_loss = [(3, None), (2, 0.2), (1, 0.4)][seed % 3]
    df = districts(seed, 3, leads, 20, r=0.4).sample(fraction=0.95, seed=seed, shuffle=True)
    given = {"across": "lead_time", "at_least": at_least, "min_return_period": period, "cost_loss": cost_loss}
    tables = (
        tv.trigger_table(df, **given),
        tv.choose_trigger(df, n_resamples=15, **given),
        tv.trigger_years(df, **given),
    )
    shared = df.filter(pl.len().over("region", "year") == leads).sort("lead_time", "year")
    all_years, needed = shared["year"].unique().sort(), leads if at_least == "all" else at_least
    for (region,), own in shared.group_by("region"):
        table, chosen, years = (rows.filter(region=region) for rows in tables)
        series = [lead["probability"].to_list() for lead in own.partition_by("lead_time")]
        first, options = own.filter(lead_time=0), (needed, period, cost_loss)
        events = first["event"].to_list()

        found = twin.candidates(series, events, *options)
        assert table.select("trigger", *COUNTS).rows() == [(at, *counts) for ats, counts, _ in found for at in ats]
        merits = [None if merit is None else float(merit) for *_, merit in found for _ in series]
        assert table["value" if cost_loss else "peirce"].to_list() == pytest.approx(merits)

        best, without = twin.best(series, events, *options)[0], twin.left_out(series, events, *options)
        assert chosen["trigger"].to_list() == (best or [None] * leads)
        assert years["cv_trigger"].to_list() == [at and at[lead] for lead in range(leads) for at in without]
        for prefix, triggers in (("", [best] * len(events)), ("cv_", without)):
            actions = [twin.acts(series, year, at, needed) for year, at in enumerate(triggers)]
            assert years[f"{prefix}action"].to_list() == actions * leads
            counts = twin.counts(actions, events)
            assert list(chosen.select(prefix + name for name in COUNTS[:3]).row(0)) == counts[:3]
            outcomes = Counter(years.filter(lead_time=0)[f"{prefix}outcome"])
            assert [outcomes[name] for name in ("hit", "false_alarm", "miss", "correct_negative")] == counts

        orders = Shuffles(len(all_years), 15, 0).among(all_years.search_sorted(first["year"]).to_numpy()).T
        claims = len(events) >= 10 and sum(events) >= 3
        assert chosen["p_value"][0] == (twin.p_value(series, events, orders, *options) if claims else None)


def test_shuffles_of_some_years_are_even_and_follow_the_shared_ones():
    shuffles, years = Shuffles(6, 12_000, 0), np.array([0, 2, 5])
    own, shared = shuffles.among(years), shuffles.among(np.arange(6))[years]
    orders = Counter(map(tuple, own.T))
    assert len(orders) == 6 and all(sorted(order) == [0, 1, 2] and abs(n - 2000) < 150 for order, n in orders.items())
    assert (years[own] == shared)[np.isin(shared, years)].all()


def test_measures_are_those_of_the_contingency_table():
    table = tv.trigger_table(WORKED, min_return_period=1).sort("trigger")
    same = tv.contingency_table(WORKED, o="event", at=table["trigger"].to_list()).sort("threshold")
    assert_frame_equal(*(own.select(*COUNTS, "pod", "far", "peirce") for own in (table, same)))


def test_noise_order_scale_and_files_change_nothing(tmp_path):
    df = districts(2, steps=10)
    wanted, noisy = tv.choose_trigger(df), pl.col("probability") * (1 - 1e-15 * (pl.col("year") % 3))
    df.write_csv(tmp_path / "cases.csv")
    for same in (
        df.reverse().lazy(),
        df.with_columns(pl.col("probability") * 100),
        df.with_columns(noisy),
        df.with_columns(pl.col("probability").cast(pl.Float32)),
        tmp_path / "cases.csv",
    ):
        assert_frame_equal(tv.choose_trigger(same), wanted, check_dtypes=False)
    amounts = df.select("region", "lead_time", "year", "event", pred=300 - 200 * noisy)
    members = pl.concat(amounts.with_columns(pl.col("pred") + step, member=step) for step in (-7, 0, 7))
    for same in (amounts, members):
        found = tv.choose_trigger(same, alarm="low")
        assert_frame_equal(found, wanted.with_columns(trigger=300 - 200 * pl.col("trigger")))


def test_a_threshold_makes_the_event_on_the_alarming_side():
    df = WORKED.select("year", pred=100 - pl.col("probability"), obs=200 - 50 * pl.col("event"))
    assert tv.trigger_years(df, alarm="low", threshold=200)["event"].to_list() == WORKED["event"].to_list()
    assert tv.trigger_years(df, threshold=150)["event"].to_list() == (1 - WORKED["event"]).to_list()


def test_a_useless_forecast_gives_the_null_trigger():
    for useless in (100 - 80 * pl.col("event"), pl.lit(30)):
        row = tv.choose_trigger(WORKED.with_columns(probability=useless))
        shown = row.select(
            "trigger", "actions", "return_period", "misses", "peirce", "cv_far", "p_value", "significant"
        )
        assert shown.rows() == [(None, 0, None, 4, 0, None, 1, False)]


def test_a_fixed_trigger(tmp_path):
    for trigger in (0.45, 45):
        assert tv.trigger_years(WORKED, trigger=trigger)["action"].equals(WORKED["probability"] >= 45)
    df, stages = districts(2, leads=2), {"across": "lead_time", "at_least": "all"}
    years = tv.trigger_years(df, trigger={1: 50, "0": 75}, **stages)
    ready, set_ = (df.filter(lead_time=lead)["probability"] for lead in (1, 0))
    assert years.filter(lead_time=0)["action"].equals((ready >= 0.5) & (set_ >= 0.75))
    tv.choose_trigger(df, **stages).reverse().write_csv(tmp_path / "chosen.csv")
    again = tv.trigger_years(df, trigger=tmp_path / "chosen.csv", **stages)
    assert_frame_equal(again, tv.trigger_years(df, **stages).select(again.columns))


def test_short_records_give_one_warning_and_no_claim():
    df = pl.concat(
        own.with_columns(region=pl.lit(name))
        for name, own in {
            "a": WORKED,
            "b": WORKED.head(9),
            "c": WORKED.with_columns(pl.col("event") * 0),
            "d": WORKED[0],
        }.items()
    )
    with collecting() as events:
        chosen = tv.choose_trigger(df)
    assert len(events) == 1 and "too short in 3 of 4 groups" in str(events[0])
    assert chosen["p_value"].is_null().to_list() == chosen["significant"].is_null().to_list() == [False] + [True] * 3


def test_other_doubts():
    with collecting() as events:
        tv.trigger_table(districts(2)[1:], across="lead_time")
        tv.trigger_table(WORKED.with_columns(pred=1.0), alarm="low")
    said = " ".join(map(str, events))
    assert "every 'lead_time' of its group" in said and "one has not: 1990." in said
    assert "when 'probability' is low" in said and "give f='pred'" in said


@pytest.mark.parametrize(
    ("df", "arguments", "words"),
    [
        (districts(2), {"by": "lead_time"}, "'region'.*by=.*area_mean"),
        (pl.concat([WORKED, WORKED]), {}, "by=.*area_mean"),
        (districts(2), {"across": "region"}, "share one outcome"),
        (districts(2), {"across": "lead_time", "at_least": 4}, "only 3"),
        (districts(2), {"across": "lead_time", "by": "lead_time"}, "both by= and across="),
        (districts(2), {"across": "lead_time", "trigger": {0: 0.5}}, "no trigger for"),
        (districts(2), {"trigger": pl.DataFrame({"trigger": [0.3, 0.4]})}, "several triggers"),
        (WORKED, {"at_least": 2}, "across="),
        (WORKED, {"by": "year"}, "many years"),
        (WORKED, {"cost_loss": 1}, "between 0 and 1"),
        (WORKED, {"trigger": 250}, "percentage"),
        (WORKED, {"trigger": 0.5, "cost_loss": 0.2}, "has fixed it"),
        (WORKED, {"alarm": "dry"}, "not known"),
        (WORKED.rename({"probability": "pred"}), {}, "alarm="),
        (WORKED.rename({"probability": "pred"}), {"f": "pred", "o": "year"}, "neither 0 nor 1|no column"),
        (WORKED.with_columns(event=None), {}, "No case"),
    ],
)
def test_bad_input(df, arguments, words):
    with pytest.raises(tv.TablevalError, match=f"(?s){words}"):
        tv.trigger_years(df, **arguments)


@QUIET
def test_left_out_years_predict_new_ones():
    df = districts(5, count=500, leads=1, years=236, r=0.3, steps=50)
    chosen = tv.choose_trigger(df.filter(pl.col("year") < 2026), n_resamples=1)
    new = Counter(tv.trigger_years(df.filter(pl.col("year") >= 2026), trigger=chosen)["outcome"])
    pod, far = new["hit"] / (new["hit"] + new["miss"]), new["false_alarm"] / (new["hit"] + new["false_alarm"])
    sums = chosen.sum().row(0, named=True)
    assert sums["cv_hits"] / (sums["cv_hits"] + sums["cv_misses"]) == pytest.approx(pod, abs=0.05)
    assert sums["cv_false_alarms"] / (sums["cv_hits"] + sums["cv_false_alarms"]) == pytest.approx(far, abs=0.05)
    assert sums["hits"] / (sums["hits"] + sums["misses"]) > pod + 0.08


@QUIET
def test_the_test_keeps_its_size_and_finds_skill():
    luck, skill = (
        tv.choose_trigger(districts(6, 400, 1, 36, r, 50).sample(fraction=0.95, seed=1), n_resamples=300)
        for r in (0, 0.8)
    )
    assert 0.02 < (luck["p_value"] <= 0.1).mean() <= 0.12 and not luck["significant"].any()
    assert skill["significant"].mean() > 0.8


ANSWERED = pl.DataFrame({"year": range(2001, 2013), "pred": np.arange(12) / 12, "event": [0, 0, 1] * 4})


@pytest.mark.parametrize("words", [("no", "yes"), (" Non", "OUI "), ("FALSE", "True"), ("0", "sí")])
@pytest.mark.parametrize("f", ["pred", "probability"])
def test_outcomes_may_be_words(words, f):
    table = ANSWERED.rename({"pred": f})
    written = table.with_columns(pl.col("event").replace_strict([0, 1], words))
    assert tv.trigger_years(written, f=f).equals(tv.trigger_years(table, f=f))
    with pytest.raises(tv.TablevalError, match="maybe"):
        tv.trigger_years(written.with_columns(pl.col("event").replace(words[1], "maybe")), f=f)


@pytest.mark.parametrize("f", ["pred", "probability"])
def test_weights_only_leave_years_out_and_repeats_stay_an_error(f):
    table = ANSWERED.rename({"pred": f}).with_columns(weight=3.0 * (pl.col("year") > 2001))
    assert tv.trigger_table(table, f=f, weights="weight").equals(tv.trigger_table(table[1:], f=f))
    with pytest.raises(tv.TablevalError, match="weights differ"):
        tv.trigger_table(table.with_columns(weight="year"), f=f, weights="weight")
    with pytest.raises(tv.TablevalError, match="one case a year"):
        tv.trigger_table(pl.concat([table, table]), f=f, dim_check=False)
