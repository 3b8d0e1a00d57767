"""A forecast verified against its hindcast. The data are synthetic."""

import inspect
import io
import pickle
from functools import partial

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from typer.testing import CliRunner

import tableval as tv
from tableval.cli import app
from tableval.cli.flags import READING
from tableval.prepare.alignment.options import ALIGN_ARGUMENTS, AlignOptions

PAST, NOW, CELLS = range(2001, 2016), (2016, 2018), [(36.0, 0.0), (37.0, 0.0), (36.0, 1.0), (37.0, 1.0)]
RNG = np.random.default_rng(8)
# The real-time years are far wetter than the hindcast's, so a climate that held them would show.
SEEN = {year: RNG.gamma(6, 20, (3, 4)) + 30 * (year in NOW) for year in range(1995, 2020)}


def ensemble(years, members):
    """Starts in November, for the three months from December."""
    values = {year: 0.5 * SEEN[year] + RNG.gamma(4, 15, (members, 3, 4)) for year in years}
    rows = [
        (*CELLS[cell], year + (step > 0), (11 + step) % 12 + 1, step + 1, member, value)
        for year in years
        for (member, step, cell), value in np.ndenumerate(values[year])
    ]
    table = pl.DataFrame(rows, ["lon", "lat", "year", "month", "lead_time", "member", "pred"], orient="row")
    return {year: of_year.sum(axis=1) for year, of_year in values.items()}, table


PAST_MEMBERS, HINDCAST = ensemble(PAST, 3)
NOW_MEMBERS, FORECAST = ensemble(NOW, 7)
OBSERVED = pl.DataFrame(
    [
        (*CELLS[cell], year + (step > 0), (11 + step) % 12 + 1, value)
        for year, months in SEEN.items()
        for (step, cell), value in np.ndenumerate(months)
    ],
    ["lon", "lat", "year", "month", "obs"],
    orient="row",
)
TOTALS = {year: months.sum(axis=0) for year, months in SEEN.items()}
CLIMATE = np.array([TOTALS[year] for year in PAST])
WINTER = {"seasons": "DJF", "how": "sum"}


@pytest.fixture(params=[None, "40"], ids=["one tile", "many tiles"])
def job(request, monkeypatch):
    if request.param:
        monkeypatch.setenv("TABLEVAL_PART_ROWS", request.param)
    return tv.align(FORECAST, OBSERVED, hindcast=HINDCAST, lazy=True, **WINTER)


def crps(members, observed):
    return np.abs(members - observed).mean() - np.abs(members[:, None] - members).mean() / 2


def skill_by_loops():
    errors = np.zeros(4)
    for year in NOW:
        for members, seen, past in zip(NOW_MEMBERS[year].T, TOTALS[year], CLIMATE.T, strict=True):
            errors += crps(members, seen), crps(past, seen), (members.mean() - seen) ** 2, (past.mean() - seen) ** 2
    return pytest.approx((1 - errors[0] / errors[1], 1 - errors[2] / errors[3], len(NOW) * len(CELLS)))


def test_both_sides_terciles_are_those_of_the_hindcasts_years(job):
    rows = job.collect()
    assert set(rows["year"]) == set(NOW) and rows.height == len(NOW) * len(CELLS) * 7
    model = np.quantile(np.concatenate(list(PAST_MEMBERS.values())), [1 / 3, 2 / 3], axis=0)
    observed = np.quantile(CLIMATE, [1 / 3, 2 / 3], axis=0)
    for lon, lat, year, below, above, category in rows["lon", "lat", "year", "below", "above", "terc_cat"].rows():
        cell = CELLS.index((lon, lat))
        members, seen = NOW_MEMBERS[year][:, cell], TOTALS[year][cell]
        assert (below, above) == pytest.approx(((members < model[0, cell]).mean(), (members > model[1, cell]).mean()))
        assert category == int(seen > observed[1, cell]) - int(seen < observed[0, cell])


def test_the_reference_of_skill_scores_is_the_hindcasts_years(job):
    assert tv.evaluate(job, ["crpss", "mses"], by=[])["crpss", "mses", "n"].rows() == [skill_by_loops()]
    assert_frame_equal(tv.crpss(pickle.loads(pickle.dumps(job))), tv.crpss(job))


def test_rows_keep_that_reference_and_say_what_they_lack(job, tmp_path):
    tv.write_table(job, tmp_path / "pairs.csv")
    for rows in (tv.align(FORECAST, OBSERVED, hindcast=HINDCAST, **WINTER), tmp_path / "pairs.csv"):
        assert tv.evaluate(rows, ["crpss", "mses"], by=[])["crpss", "mses", "n"].rows() == [skill_by_loops()]
        assert_frame_equal(tv.crpss(rows, fair=True, by=[]), tv.crpss(job, fair=True, by=[]))
    for step in (partial(tv.mse, anomalies=True), tv.calibrate):
        with pytest.warns(tv.TablevalWarning) as caught:
            step(job.collect())
        assert "do not hold its other cases" in str(caught[0].message)


def test_anomalies_are_from_the_hindcasts_means(job):
    bias = np.mean([members.mean(axis=0) for members in PAST_MEMBERS.values()], axis=0) - CLIMATE.mean(axis=0)
    errors = [NOW_MEMBERS[year].mean(axis=0) - bias - TOTALS[year] for year in NOW]
    assert tv.mse(job, anomalies=True, by=[])["mse"].item() == pytest.approx(np.mean(np.square(errors)))


def test_a_calibration_is_fitted_on_the_hindcast_alone(job):
    past = np.array([PAST_MEMBERS[year].mean(axis=0) for year in PAST])
    for lon, lat, year, centre, seen in tv.calibrate(job).collect()["lon", "lat", "year", "pred", "obs"].rows():
        cell = CELLS.index((lon, lat))
        line = np.polyfit(past[:, cell], CLIMATE[:, cell], 1)
        assert (centre, seen) == pytest.approx(
            (np.polyval(line, NOW_MEMBERS[year][:, cell].mean()), TOTALS[year][cell])
        )


@pytest.mark.filterwarnings("ignore::tableval.TablevalWarning")
@pytest.mark.parametrize("method", [None, "ranks", "variance"])
@pytest.mark.parametrize("steps", [WINTER, WINTER | {"detrend": True, "percentile": 20}, {}], ids=str)
def test_the_hindcasts_cases_are_as_if_it_were_alone(method, steps):
    """Without seasons, the hindcast's last January is in the year of the forecast's first December."""
    both, alone = (
        tv.align(FORECAST, OBSERVED, hindcast=HINDCAST, lazy=True, **steps),
        tv.align(HINDCAST, OBSERVED, lazy=True, **steps),
    )
    if method:
        both, alone = tv.calibrate(both, method), tv.calibrate(alone, method)
    assert_frame_equal(
        tv.evaluate(both.hindcast, ["rpss", "crpss"]), tv.evaluate(alone, ["rpss", "crpss"]), check_dtypes=False
    )


def test_a_forecast_that_is_not_observed_yet():
    observed = OBSERVED.filter(pl.col("year") * 12 + pl.col("month") < 2016 * 12 + 6)
    with pytest.raises(tv.TablevalError, match=r"do not cover the forecast of 2016, 2018.*keep_unobserved"):
        tv.align(FORECAST, observed, hindcast=HINDCAST, **WINTER)
    waiting = tv.align(FORECAST, observed, hindcast=HINDCAST, keep_unobserved=True, lazy=True, **WINTER)
    verified = tv.align(FORECAST, OBSERVED, hindcast=HINDCAST, lazy=True, **WINTER)
    before, after = (tv.calibrate(job, "ranks").collect()["year", "below", "above"] for job in (waiting, verified))
    assert_frame_equal(before, after)


def test_units_and_systems_may_be_stated_differently():
    forecast = FORECAST.with_columns(pl.col("pred") / 1000, pred_units=pl.lit("m"), system=pl.lit("new"))
    job = tv.align(forecast, OBSERVED, hindcast=HINDCAST.with_columns(pred_units=pl.lit("mm")), lazy=True, **WINTER)
    assert tv.evaluate(job, ["crpss", "mses"], by="system")["crpss", "mses", "n"].rows() == [skill_by_loops()]


@pytest.mark.parametrize(
    ("hindcast", "message"),
    [
        (pl.concat([HINDCAST, ensemble([2018], 3)[1]]), "both have 2018"),
        (HINDCAST.with_columns(pl.col("lead_time") + 1), "starts in November, but its hindcast starts in October"),
        (HINDCAST.with_columns(pl.col("lon", "lat") * 2), "1 degree grid at longitudes 36 to 37.* 2 degree grid"),
        (HINDCAST.with_columns(pl.col("lon") + 10), "longitudes 36 to 37.*longitudes 46 to 47"),
        (HINDCAST.filter(member=0).drop("member"), "differ in 'member'"),
        ({"a": HINDCAST, "b": HINDCAST}, "the systems 'a', 'b'"),
    ],
)
def test_a_hindcast_that_does_not_fit_says_what_differs(hindcast, message):
    with pytest.raises(tv.TablevalError, match=message):
        tv.align(FORECAST, OBSERVED, hindcast=hindcast, **WINTER)


def test_a_lone_ensemble_is_told_of_hindcast():
    lone = ensemble([2018], 7)[1]
    with pytest.warns(tv.TablevalWarning, match="hindcast="):
        tv.align(lone, OBSERVED, **WINTER)
    with pytest.raises(tv.TablevalError, match="hindcast="):
        tv.align(lone, OBSERVED.filter(pl.col("year") < 2015), **WINTER)


@pytest.fixture
def printed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, table in {"now": FORECAST, "past": HINDCAST, "seen": OBSERVED}.items():
        table.write_parquet(f"{name}.parquet")

    def run(line):
        words = f"{line} --obs seen.parquet --seasons DJF --how sum".split()
        result = CliRunner().invoke(app, words, catch_exceptions=False)
        assert result.exit_code == 0, result.stderr
        return pl.read_csv(io.BytesIO(result.stdout_bytes)) if result.stdout else None

    return run


def test_on_the_command_line(printed):
    scores = printed("score now.parquet --hindcast past.parquet -s crpss,mses --by none")
    assert scores["crpss", "mses", "n"].rows() == [skill_by_loops()]


@pytest.mark.parametrize("has_members", [True, False])
def test_each_compared_system_has_its_own_hindcast(printed, has_members):
    """The second system has a bias, which only its own hindcast can take out."""
    for name, table in {"wet": FORECAST, "wet_past": HINDCAST}.items():
        means = table.group_by(pl.exclude("member", "pred")).agg(pl.col("pred").mean())
        (table if has_members else means).with_columns(pl.col("pred") + 50).write_parquet(f"{name}.parquet")
    line = "compare now.parquet wet.parquet --hindcast past.parquet --hindcast wet_past.parquet --baseline now -s mse"
    result = printed(f"{line} --calibrate bias --by none --n-resamples 200")
    assert result["difference", "n"].rows() == [pytest.approx((0, len(NOW) * len(CELLS)), abs=1e-6)]


def test_every_argument_of_align_is_an_option_and_a_flag():
    parameters = dict(list(inspect.signature(tv.align).parameters.items())[2:-1])
    assert {name: given.default for name, given in parameters.items()} == {
        name: getattr(AlignOptions, name) for name in ALIGN_ARGUMENTS
    }
    assert set(ALIGN_ARGUMENTS) - set(READING) == {"method"}  # which is --regrid
