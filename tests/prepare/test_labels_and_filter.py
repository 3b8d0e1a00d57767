"""A job's filter and labels keep the whole climate. The data are synthetic."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import tableval as tv

YEARS, STATIONS, LEADS, MEMBERS = range(1991, 2011), ("a", "b", "c"), (1, 2), 4
WARM = [1991, 1994, 1997, 2002, 2004, 2009]
PHASES = pl.DataFrame({"year": range(1980, 2020)}).with_columns(
    phase=pl.when(pl.col("year").is_in(WARM)).then(pl.lit("El Niño")).otherwise(pl.lit("other"))
)
RNG = np.random.default_rng(2)
TRUTH = RNG.gamma(6, 20, (len(YEARS), len(STATIONS))) + 40 * np.isin(YEARS, WARM)[:, None]
ENSEMBLE = 0.6 * TRUTH[..., None, None] + RNG.gamma(4, 15, (*TRUTH.shape, len(LEADS), MEMBERS))
OBSERVED = pl.DataFrame(
    [(YEARS[y], STATIONS[s], "OND", value) for (y, s), value in np.ndenumerate(TRUTH)],
    ["year", "station", "season", "obs"],
    orient="row",
)
FORECAST = pl.DataFrame(
    [(YEARS[y], STATIONS[s], "OND", LEADS[k], m, value) for (y, s, k, m), value in np.ndenumerate(ENSEMBLE)],
    ["year", "station", "season", "lead_time", "member", "pred"],
    orient="row",
)
WARM_CASES = [(YEARS.index(year), station) for year in WARM for station in range(len(STATIONS))]


@pytest.fixture(params=[None, "60"], ids=["one tile", "many tiles"])
def job(request, monkeypatch):
    if request.param:
        monkeypatch.setenv("TABLEVAL_PART_ROWS", request.param)
    return tv.align(FORECAST, OBSERVED, lazy=True)


def crps(members, observed):
    return np.abs(members - observed).mean() - np.abs(members[:, None] - members).mean() / 2


def test_the_reference_of_skill_scores_is_every_other_year(job):
    errors = np.zeros(4)
    for year, station in WARM_CASES:
        members, seen, others = ENSEMBLE[year, station, 0], TRUTH[year, station], np.delete(TRUTH[:, station], year)
        errors += crps(members, seen), crps(others, seen), (members.mean() - seen) ** 2, (others.mean() - seen) ** 2
    expected = pytest.approx((1 - errors[0] / errors[1], 1 - errors[2] / errors[3], len(WARM_CASES)))
    labelled = job.join(PHASES)
    for chosen in (
        job.filter(pl.col("year").is_in(WARM), lead_time=1),
        job.filter(year=WARM).filter(lead_time="1"),
        labelled.filter(pl.col("phase") != "other", pl.col("lead_time") < 2),
        labelled.filter(phase="el niño", lead_time=1),
    ):
        for cases in (chosen, chosen.collect(), pl.concat(chosen.row_batches())):
            assert tv.evaluate(cases, ["crpss", "mses"], by=[])["crpss", "mses", "n"].rows() == [expected]
    grouped = tv.evaluate(labelled, ["crpss", "mses"], by=["phase", "lead_time"])
    assert grouped.filter(phase="El Niño", lead_time=1)["crpss", "mses", "n"].rows() == [expected]


def test_anomalies_are_from_the_mean_of_all_years(job):
    forecast = ENSEMBLE[:, :, 0].mean(axis=2)
    errors = (forecast - forecast.mean(axis=0)) - (TRUTH - TRUTH.mean(axis=0))
    expected = np.mean([errors[case] ** 2 for case in WARM_CASES])
    assert tv.mse(job.filter(year=WARM, lead_time=1), anomalies=True, by=[])["mse"].item() == pytest.approx(expected)


def test_only_the_chosen_groups_have_rows(job):
    scores = tv.evaluate(job.filter(year=[2000, 2001], station="b"), ["crpss", "rpss"], by=["year", "station"])
    assert scores["year", "station", "n"].rows() == [(2000, "b", 2), (2001, "b", 2)]


@pytest.mark.parametrize("method", [None, "bias", "regression", "ranks"])
def test_terciles_and_fits_are_those_of_the_whole_job_in_either_order(job, method):
    def changed(cases):
        return tv.calibrate(cases, method) if method else cases

    chosen = pl.col("year").is_in(WARM), pl.col("station") != "a", pl.col("lead_time") == 2
    expected = changed(tv.align(FORECAST, OBSERVED)).filter(*chosen)
    for result in (changed(job).filter(*chosen), changed(job.filter(*chosen))):
        rows = result.collect().select(pl.exclude("^hindcast_.*$"))
        assert_frame_equal(rows, expected, check_row_order=False, check_column_order=False)
        assert_frame_equal(tv.rpss(result, by=[]), tv.rpss(expected, by=[]))


def test_a_condition_sees_the_whole_job_and_not_one_tile(job):
    last = job.filter(pl.col("lead_time") == pl.col("lead_time").max(), pl.col("station") == pl.col("station").min())
    assert last.collect().select("station", "lead_time").unique().rows() == [("a", 2)]
    either = job.filter((pl.col("station") == "a") | (pl.col("year") == 2000))
    assert tv.crpss(either, by=[])["n"].item() == (len(YEARS) + 2) * len(LEADS)


def test_a_multi_model_is_the_mean_of_the_systems_that_are_left():
    systems = {name: FORECAST.with_columns(pl.col("pred") + shift) for name, shift in (("a", 0), ("b", 10), ("c", 80))}
    job = tv.multi_model(tv.align(systems, OBSERVED, lazy=True).filter(system=["a", "b"]))
    biases = dict(tv.bias(job, by="system")["system", "bias"].rows())
    assert biases == pytest.approx({"a": biases["a"], "b": biases["a"] + 10, "multi-model": biases["a"] + 5})


def test_labels_serve_as_weights_and_may_be_spelt_otherwise(job, tmp_path):
    (tmp_path / "people.csv").write_text("Station,people\nA,1\nB,0\nC,0\nC,0\n")
    weighted = tv.mae(job.join(tmp_path / "people.csv"), weights="people", by=[])
    assert weighted["mae"].item() == pytest.approx(np.abs(ENSEMBLE[:, 0].mean(axis=2) - TRUTH[:, :1]).mean())


def test_dated_cases_are_labelled_and_selected_by_their_year():
    def dated(table):
        return table.with_columns(date=pl.date("year", 10, 1)).drop("year", "season")

    job = tv.align(dated(FORECAST), dated(OBSERVED), lazy=True)
    expected = tv.crpss(tv.align(FORECAST, OBSERVED, lazy=True).filter(year=WARM), by=[])
    assert_frame_equal(tv.crpss(job.filter(year=WARM), by=[]), expected)
    assert_frame_equal(tv.crpss(job.join(PHASES).filter(phase="El Niño"), by=[]), expected)


def test_labels_that_match_nothing_warn(job):
    with pytest.warns(tv.TablevalWarning, match="'station' 'bb'"):
        job.join(pl.DataFrame({"station": ["a", "bb"], "height": [5, 900]}))
    with pytest.warns(tv.TablevalWarning, match="'phase' 'La Niña'"):
        job.join(pl.DataFrame({"year": [1997, 1950], "phase": ["El Niño", "La Niña"]}))
    with pytest.warns(tv.TablevalWarning, match="No row of the labels matches"):
        job.join(PHASES.with_columns(pl.col("year") - 1900))
    with pytest.warns(tv.TablevalWarning, match="No case has the 'phase' 'Nino'.*'El Niño', 'other'"):
        nothing = job.join(PHASES).filter(phase="Nino")
    with pytest.raises(tv.TablevalError, match="No case is left"):
        tv.rpss(nothing)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda job: job.filter(pl.col("obs") > 100), "not by 'obs'"),
        (lambda job: job.filter(member=0), "not by 'member'"),
        (lambda job: job.filter(yaer=2000), "Did you mean 'year'"),
        (lambda job: job.filter(2000), "takes conditions"),
        (lambda job: job.filter(pl.col("year") + 1), "cannot be applied"),
        (lambda job: job.join(PHASES.drop("year")), "share no dimension"),
        (lambda job: job.join(PHASES.drop("phase")), "Add a column"),
        (lambda job: job.join(PHASES.rename({"phase": "obs"})), "Rename it"),
        (lambda job: job.join(pl.DataFrame({"year": [2000, 2000], "phase": ["a", "b"]})), "several rows"),
    ],
)
def test_what_is_refused(step, message):
    with pytest.raises(tv.TablevalError, match=message):
        step(tv.align(FORECAST, OBSERVED, lazy=True))


def test_a_job_is_not_changed_by_its_use_and_can_be_pickled_and_shared_by_threads(job):
    chosen = tv.calibrate(job.join(PHASES), "ranks").filter(phase="El Niño")
    expected = tv.rpss(chosen)
    assert_frame_equal(tv.rpss(pickle.loads(pickle.dumps(chosen))), expected)
    with ThreadPoolExecutor(3) as threads:
        for result in threads.map(tv.rpss, [chosen] * 3):
            assert_frame_equal(result, expected)
    assert "phase" not in job.columns and job.collect().height == FORECAST.height


def test_a_job_shows_what_it_holds():
    forecast = {"<b>SEAS5": FORECAST}
    job = tv.calibrate(tv.align(forecast, OBSERVED, years=(1991, 2005), observed_units="mm", lazy=True), "bias")
    shown = " ".join(repr(job.join(PHASES).filter(pl.col("year") > 2007)).split())
    for part in (
        "calibrated by 'bias'",
        "places 3 by station systems <b>SEAS5 years 2008-2010 periods OND leads 1, 2 members 4 units mm",
        "reference years 1991-2005 labels phase",
        "Matched the stations by their ids.",
    ):
        assert part in shown
    assert "&lt;b&gt;SEAS5" in job._repr_html_() and "<b>" not in job._repr_html_()


@pytest.mark.parametrize("step", ["area_mean", "regrid", "align", "align a dataset"])
def test_the_reference_in_rows_does_not_outlive_their_observations(step):
    def placed(table):
        return table.with_columns(lon=pl.col("station").replace_strict(STATIONS, [30.0, 31.0, 32.0]), lat=1.0)

    def gridded(table):
        return pl.concat([placed(table).with_columns(lat=lat) for lat in (0.0, 1.0)]).drop("station")

    job = tv.align(gridded(FORECAST), gridded(OBSERVED), lazy=True).filter(year=[2008, 2009, 2010])
    rows = job.collect().drop("below", "normal", "above", "terc_cat")
    outline = {"type": "Polygon", "coordinates": [[[30, 0], [32, 0], [32, 1], [30, 1], [30, 0]]]}
    steps = {
        "area_mean": lambda: tv.area_mean(rows, outline),
        "regrid": lambda: tv.regrid(rows, pl.DataFrame({"station": ["x"], "lon": [30.5], "lat": [0.5]})),
        "align": lambda: tv.align(rows.drop("obs"), gridded(OBSERVED)),
        "align a dataset": lambda: tv.align(tv.to_xarray(rows.drop("obs")), gridded(OBSERVED)),
    }
    with pytest.warns(tv.TablevalWarning, match="hold only for the observations"):
        assert "hindcast_error" not in steps[step]().columns
