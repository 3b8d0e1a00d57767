import pickle
import sys
from datetime import date, datetime, timedelta

import eccodes
import numpy as np
import polars as pl
import pytest
from grib_samples import GRID, TP, forecast, message, reanalysis, seasonal
from opened_files import open_source
from polars.testing import assert_frame_equal

import tableval as tv
from tableval.io.formats.grib import headers
from tableval.io.formats.grib import values as stored


@pytest.fixture
def save(tmp_path):
    def saved(*messages, name="download"):
        (tmp_path / name).write_bytes(b"".join(messages))
        return tmp_path / name

    return saved


def corner(path, **options):
    """The rows of the first point, whose value is the number that the message was made with."""
    return tv.read_table(path, **options).filter(lon=30, lat=11).drop("lon", "lat")


def test_a_monthly_forecast_is_for_its_verifying_month(save):
    table = corner(save(seasonal(2, 20001101, 200101), seasonal(1, 20001101, 200011)))
    assert table.columns == ["year", "month", "lead_time", "member", "t2m"]
    assert table.rows() == [(2000, 11, 0, 0, 1), (2001, 1, 2, 0, 2)]


@pytest.mark.parametrize("numbers", [(0, 1, 2), (0, 0, 0)])
def test_lagged_runs_are_members_of_their_nominal_start(save, numbers):
    starts = (20010101, 20001225, 20001209)
    path = save(*(seasonal(at, starts[at], 200102, numbers[at], indexed=20010101) for at in (2, 0, 1)))
    assert corner(path).rows() == [(2001, 2, 1, at, at) for at in range(3)]


def test_a_lagged_run_without_an_indexing_date_counts_towards_the_next_month(save):
    assert corner(save(seasonal(1, 20001225, 200101))).rows() == [(2001, 1, 0, 0, 1)]


@pytest.mark.parametrize(
    ("start", "steps", "unit", "expected"),
    [(20000101, (744, 696), 1, (2000, 2, 1)), (20000109, (13, 1), 3, (2001, 2, 13))],
)
def test_a_mean_over_a_calendar_month_in_the_second_edition(save, start, steps, unit, expected):
    keys = {"productDefinitionTemplateNumber": 8, "typeOfStatisticalProcessing": 0}
    keys |= {"indicatorOfUnitOfTimeRange": unit, "indicatorOfUnitForTimeRange": unit}
    path = save(message(1, 2, dataDate=start, **keys, forecastTime=steps[0], lengthOfTimeRange=steps[1]))
    assert corner(path).select("year", "month", "lead_time").rows() == [expected]


def test_monthly_rain_and_temperature_of_era5_share_their_month(save):
    rain = {"paramId": TP, "marsType": "fc", "dataTime": 1800, "timeRangeIndicator": 130, "P2": 12}
    path = save(
        reanalysis(0.002, 20000131, marsStream="moda", **rain),
        reanalysis(280, 20000201, marsStream="moda", timeRangeIndicator=123),
    )
    assert corner(path, units="mm").rows(named=True) == [
        {"year": 2000, "month": 2, "tp": pytest.approx(58), "t2m": 280}
    ]


def test_a_monthly_mean_of_one_hour_is_not_taken_for_the_day(save):
    rain = {"paramId": TP, "marsType": "fc", "dataTime": 1800, "timeRangeIndicator": 130, "P1": 6, "P2": 7}
    path = save(reanalysis(0.002, 20000131, marsStream="mnth", **rain))
    with pytest.raises(tv.TablevalError, match="part of the day"):
        tv.read_table(path, units="mm")


def test_hourly_rain_of_era5_is_dated_by_its_end_and_has_no_lead(save):
    rain = {"paramId": TP, "marsType": "fc", "dataTime": 1800, "stepType": "accum"}
    path = save(*(reanalysis(at, 20000131, **rain, stepRange=f"{at - 1}-{at}") for at in (6, 7)))
    assert corner(path).rows() == [(datetime(2000, 2, 1, 0), 6), (datetime(2000, 2, 1, 1), 7)]
    assert open_source(path).variables["tp"].is_accumulated


def test_final_era5_goes_before_its_early_release(save):
    fields = ((5, 20000101, "0005"), (1, 20000101, "0001"), (7, 20000102, "0005"))
    path = save(*(reanalysis(value, day, expver=version) for value, day, version in fields))
    assert corner(path).rows() == [(date(2000, 1, 1), 1), (date(2000, 1, 2), 7)]


@pytest.mark.parametrize(
    ("kind", "steps", "days"),
    [
        ("instant", (24, 48), (1, 2)),
        ("avg", ("0-24", "24-48"), (0, 1)),
        ("accum", ("0-24", "24-48"), (0, 1)),
        ("accum", ("0-24", "0-48"), (1, 2)),
        ("accum", ("0-744", "0-768"), (31, 32)),
    ],
)
@pytest.mark.parametrize("edition", [1, 2])
def test_daily_steps(save, edition, kind, steps, days):
    table = corner(save(*(forecast(1, own, edition, kind) for own in steps)))
    assert table.select("date", "lead_time").rows() == [(date(2000, 1, 1) + timedelta(day), day) for day in days]


def test_rain_that_the_first_edition_gives_only_a_last_step_is_a_running_total(save):
    array = open_source(
        save(*(message(1, paramId=TP, marsType="fc", timeRangeIndicator=10, step=own) for own in (24, 960)))
    )
    assert array.layers.frame.rows() == [(date(2000, 1, 2), 1), (date(2000, 2, 10), 40)]
    assert array.variables["tp"].is_accumulated


def test_steps_that_begin_again_are_refused(save):
    with pytest.raises(tv.TablevalError, match="overlap"):
        tv.read_table(save(*(forecast(1, own, kind="accum") for own in ("0-3", "0-6", "6-9", "6-12"))))


def test_daily_totals_of_lagged_runs_make_the_right_month(save):
    lagged = {"localDefinitionNumber": 12, "indexingDate": 20000201, "marsType": "fc", "paramId": TP}
    fields = [
        message(
            np.full(6, day * rate / 1000), dataDate=start, **lagged, number=rate, timeRangeIndicator=10, step=24 * day
        )
        for start, rate in ((20000201, 1), (20000125, 2), (20000117, 3))
        for day in range(1, 47)
    ]
    places = pl.DataFrame({"lon": [30.0, 31, 32] * 2, "lat": [11.0] * 3 + [10.0] * 3})
    observed = places.with_columns(year=2000, month=2, obs=3.0)
    with pytest.warns(tv.TablevalWarning, match="members of one ensemble"):
        pairs = tv.align(save(*fields), observed, observed_units="mm")
    assert sorted(pairs.filter(lon=30, lat=11, lead_time=0)["pred"]) == pytest.approx([29, 58, 87], rel=1e-5)


@pytest.mark.parametrize(
    ("edition", "keys"),
    [
        (1, {"localDefinitionNumber": 30, "marsStream": "enfh", "referenceDate": 20240101}),
        (2, {"productDefinitionTemplateNumber": 60, "YearOfModelVersion": 2024}),
    ],
)
def test_a_reforecast_is_dated_in_its_own_year(save, edition, keys):
    assert corner(save(forecast(1, 48, edition, **keys))).select("date", "lead_time").rows() == [(date(2000, 1, 3), 2)]


def test_levels_and_statistics_are_variables(save):
    upper = {"paramId": 130, "typeOfLevel": "isobaricInhPa"}
    levels = [seasonal(level, 20000101, 200001, **upper, level=level) for level in (850, 500)]
    path = save(*levels, seasonal(1, 20000101, 200001), message(9, marsType="es"))
    assert corner(path).drop("year", "month", "lead_time", "member").rows(named=True) == [
        {"t_850": 850, "t_500": 500, "t2m": 1}
    ]
    assert corner(path, variables="t").columns[-2:] == ["t_850", "t_500"]
    assert corner(path, variables="t2m_es")["t2m_es"].to_list() == [9]
    with pytest.raises(tv.TablevalError, match="cannot share the rows"):
        tv.read_table(path, variables=["t2m", "t2m_es"])


def test_systems_and_starts_in_one_file_or_in_many(save, tmp_path):
    fields = [
        seasonal(own + year, year * 10000 + 101, year * 100 + 1, system=own) for own in (5, 51) for year in (2000, 2001)
    ]
    for at, field in enumerate(fields):
        save(field, name=f"part{at}")
    pattern, folder = tv.read_table(tmp_path / "part*"), tv.read_table(tmp_path)
    whole = save(*fields)
    assert corner(whole).select("system", "t2m").sort("t2m").rows()[1:3] == [
        ("ecmf 5", 2006),
        ("ecmf 51", 2051),
    ]
    for table in (pattern, folder):
        assert_frame_equal(table, tv.read_table(whole), check_row_order=False, check_column_order=False)


@pytest.mark.parametrize("keys", [{}, {"indexed": 20000101}, {"decimalScaleFactor": 2}])
def test_members_are_read_alike_with_and_without_their_siblings(save, monkeypatch, keys):
    random, numbers = np.random.default_rng(0), (1, 2, 0, 300)
    fields = [
        seasonal(random.normal(0, 10.0**size, 6), 20000101, month, number, **keys)
        for number, size in zip(numbers, (0, -8, 9, 2), strict=True)
        for month in (200001, 200002)
    ]
    opened, real = [], headers.opened
    monkeypatch.setattr(headers, "opened", lambda *given: opened.append(1) or real(*given))
    together = headers.read_headers(path := save(*fields))
    assert len(opened) == 2
    monkeypatch.setattr(headers._Siblings, "find", lambda *_: None)
    assert together == headers.read_headers(path)


def test_a_repeated_field_must_be_equal(save):
    assert corner(save(message(1), message(1))).height == 1
    with pytest.raises(tv.TablevalError, match="two different fields"):
        tv.read_table(save(message(1), message(2)))


@pytest.mark.parametrize("edition", [1, 2])
@pytest.mark.parametrize("bits", [1, 7, 12, 16, 24, 28 if sys.platform == "win32" else 31])  # there, ecCodes errs
def test_values_are_those_of_eccodes(save, edition, bits):
    values = np.random.default_rng(bits).normal(0, 50, 6)
    content = message(values, edition, bitsPerValue=bits, decimalScaleFactor=bits % 3)
    expected = eccodes.codes_get_values(eccodes.codes_new_from_message(content))
    array = pickle.loads(pickle.dumps(open_source(save(b"TTAA00 ECMF\r\r\n", content, bytes(50)))))
    for places in ([0, 1, 2, 3, 4, 5], [5, 1], [3]):
        np.testing.assert_allclose(array.read("t2m", places=np.array(places))[0], expected[places], rtol=2e-7)


@pytest.mark.parametrize(("edition", "packing"), [(1, "grid_simple"), (2, "grid_simple"), (2, "grid_ccsds")])
def test_a_bitmap_is_missing_and_is_decoded_once(save, monkeypatch, edition, packing):
    calls, decode = [], stored.decode
    monkeypatch.setattr(stored, "decode", lambda *given: calls.append(1) or decode(*given))
    array = open_source(save(message([1, np.nan, 3, 9999, 5, 6], edition, packingType=packing)), bbox=(31, 0, 32, 20))
    assert not calls
    np.testing.assert_array_equal(
        [array.read("t2m", places=np.array([at]))[0, 0] for at in range(4)], [np.nan, 3, 5, 6]
    )
    assert len(calls) == 1
    with pytest.warns(tv.TablevalWarning, match="9999"):  # which ecCodes itself would write for missing
        assert tv.read_table(array.origin.name)["t2m"][3] == 9999


def test_a_message_of_several_fields_that_share_a_bitmap(save):
    first, second = (forecast([at, np.nan, 3, 4, 5, 6], 24 * at) for at in (1, 2))
    sections = _sections(second)
    body = first[16:-4] + sections[4] + sections[5] + b"\0\0\0\x06\x06\xfe" + sections[7] + b"7777"
    joined = save(first[:8], (len(body) + 16).to_bytes(8), body)
    assert_frame_equal(tv.read_table(joined), tv.read_table(save(first, second, name="apart")))


def _sections(content):
    at, sections = 16, {}
    while at < len(content) - 4:
        end = at + int.from_bytes(content[at : at + 4])
        sections[content[at + 4]], at = content[at:end], end
    return sections


@pytest.mark.parametrize("order", range(16))
def test_every_order_of_scanning(save, order):
    west, north, columns, zigzag = (order >> at & 1 for at in range(4))
    lons, lats = [359, 0, 1][:: -1 if west else 1], [11, 10][:: -1 if north else 1]
    lines = (
        [[(lon, lat) for lat in lats] for lon in lons] if columns else [[(lon, lat) for lon in lons] for lat in lats]
    )
    points = [point for at, line in enumerate(lines) for point in line[:: -1 if zigzag and at % 2 else 1]]
    keys = {"iScansNegatively": west, "jScansPositively": north, "jPointsAreConsecutive": columns}
    for end, at in (("First", 0), ("Last", -1)):
        keys |= {f"longitudeOf{end}GridPointInDegrees": lons[at], f"latitudeOf{end}GridPointInDegrees": lats[at]}
    table = tv.read_table(
        save(message([lon * 100 + lat for lon, lat in points], 2, **keys, alternativeRowScanning=zigzag))
    )
    assert sorted(set(table["lon"])) == [-1, 0, 1]
    assert table["t2m"].to_list() == (table["lon"] % 360 * 100 + table["lat"]).to_list()


@pytest.mark.parametrize("sample", ["regular_gg_sfc_grib1", "reduced_gg_pl_32_grib2"])
def test_gaussian_latitudes(save, sample):
    size = eccodes.codes_get(eccodes.codes_grib_new_from_samples(sample), "numberOfDataPoints")
    table = tv.read_table(save(message(np.arange(size), sample=sample)))
    latitudes = table["lat"].unique().sort()
    roots = np.polynomial.legendre.leggauss(len(latitudes))[0]
    np.testing.assert_allclose(latitudes, np.degrees(np.arcsin(roots)), atol=1e-3)
    assert table.height == size and table["lat"].is_sorted(descending=True)


def test_a_rotated_grid_gives_true_points(save):
    grid = GRID | {"latitudeOfFirstGridPointInDegrees": 1, "latitudeOfLastGridPointInDegrees": 0}
    grid |= {"longitudeOfFirstGridPointInDegrees": 0, "longitudeOfLastGridPointInDegrees": 2}
    pole = {"latitudeOfSouthernPoleInDegrees": -40, "longitudeOfSouthernPoleInDegrees": 10}
    table = tv.read_table(save(message(sample="rotated_ll_sfc_grib2", **grid, **pole)))
    assert table.filter(t2m=3).select("lon", "lat").row(0) == pytest.approx((10, 50), abs=1e-4)


def test_spherical_harmonics_are_refused(save):
    with pytest.raises(tv.TablevalError, match="regular grid"):
        tv.read_table(save(eccodes.codes_get_message(eccodes.codes_grib_new_from_samples("sh_sfc_grib2"))))


def test_a_message_of_over_eight_megabytes(save):
    grid = {"Ni": 2100, "Nj": 1401, "latitudeOfLastGridPointInDegrees": -3, "longitudeOfLastGridPointInDegrees": 50.99}
    grid |= {"iDirectionIncrementInDegrees": 0.01, "jDirectionIncrementInDegrees": 0.01}
    content = message(np.arange(2100 * 1401), **grid)
    assert len(content) > 2**23
    assert tv.read_table(save(content), bbox=(50.99, -3, 51, -3))["t2m"].to_list() == [2100 * 1401 - 1]


@pytest.mark.parametrize("edition", [1, 2])
def test_a_file_cut_anywhere_inside_a_message_is_refused(save, edition):
    first, second = message(1, edition), message(2, edition, dataDate=20000102)
    damaged = [first + second[:length] for length in range(1, len(second))]
    for content in (*damaged, first[:-9] + second, first + b"X" + second[1:] + first):
        with pytest.raises(tv.TablevalError, match="cut short or damaged"):
            tv.read_table(save(content))


@pytest.mark.parametrize("bits", range(25, 33))
def test_wide_values_beside_gaps_are_right_or_refused(save, bits):
    values = np.append(np.random.default_rng(bits).normal(0, 50, 5), 9999)
    path = save(message(values, 2, bitsPerValue=bits, bitmapPresent=1))
    if sys.platform == "win32" and bits in (27, 29, 30, 31):
        with pytest.raises(tv.TablevalError, match="wrongly on Windows"):
            tv.read_table(path)
    else:
        assert sorted(tv.read_table(path)["t2m"].drop_nulls()) == pytest.approx(sorted(values[:5]), abs=1e-4)
