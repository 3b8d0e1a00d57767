import random
import warnings
from datetime import date
from pathlib import Path

import polars as pl
import pytest

from tableval import TablevalError, TablevalWarning
from tableval.io.formats.cpt.fields import looks_like_cpt, read_cpt
from tableval.io.selection import Selection

NAMESPACE = "xmlns:cpt=http://iri.columbia.edu/CPT/v10/\n"
GRID = f"""{NAMESPACE}cpt:nfields=1
cpt:T\t1983-12/1984-02\t1984-12/1985-02
cpt:field=rain, cpt:T=1983-12/1984-02, cpt:nrow=2, cpt:ncol=2, cpt:row=Y, cpt:col=X, cpt:missing=-9.0000000
\t10.5\t350.
5.\t1.5\t-9
4.\t3\t4
cpt:T=1984-12/1985-02
\t10.5\t350.
5.\t5\t6
4.\t7\t8
"""
STATIONS = f"""{NAMESPACE}cpt:field=rain, cpt:nrow=2, cpt:ncol=2, cpt:row=T, cpt:col=station, cpt:missing=-999
\t007\tB2
cpt:Y\t-1.5\t9.5
cpt:X\t36.5\t38.5
cpt:elev\t\t
1981-06\t1.5\t-999
1982-06\t3.5\t4.5
"""
STATION_ROWS = [
    ("007", 36.5, -1.5, 1981, 6, 1.5),
    ("B2", 38.5, 9.5, 1981, 6, None),
    ("007", 36.5, -1.5, 1982, 6, 3.5),
    ("B2", 38.5, 9.5, 1982, 6, 4.5),
]


def read(text, **selection):
    assert looks_like_cpt(text)
    return read_cpt(text, Path("file.tsv"), Selection(**selection)).data


def block(tags, value=1):
    return f"{tags}, cpt:nrow=1, cpt:ncol=1, cpt:row=Y, cpt:col=X\n\t30\n5\t{value}\n"


def categories(values, shares):
    return f"{NAMESPACE}cpt:ncats={len(values)}\n" + "".join(
        block(f"cpt:field=rain, cpt:T=2020-03/05, cpt:C={number}, cpt:clim_prob={share}", value)
        for number, (value, share) in enumerate(zip(values, shares, strict=True), 1)
    )


def test_a_grid_inherits_its_header_and_a_season_belongs_to_its_first_year():
    table = read(GRID)
    assert table.columns == ["lon", "lat", "year", "season", "rain"]
    assert table.rows()[:3] == [(10.5, 5, 1983, "DJF", 1.5), (-10, 5, 1983, "DJF", None), (10.5, 4, 1983, "DJF", 3)]
    assert table.row(-1) == (-10, 4, 1984, "DJF", 8)


@pytest.mark.parametrize(
    "text",
    [
        STATIONS,
        STATIONS.replace("\t", "   "),
        STATIONS.replace("\n\t007", "\n007"),
        STATIONS.replace("\n\t007", "\nSTN\t007"),
        STATIONS.replace("\t", ","),
        STATIONS.replace("\t", ";").replace(".5", ",5"),
        STATIONS.replace("\n", "\t\t\r\n\r\n"),
        STATIONS.replace("\n", "\r"),
        STATIONS.replace("cpt:field", '"cpt:field').replace("=-999", '=-999",,').replace("B2", '"B2"'),
        STATIONS.replace("\t-999", "\t"),
        STATIONS.replace("4.5", "0.45D+01"),
        "\ufeffJune rainfall\n" + STATIONS.rstrip(),
        STATIONS.split("\n", 1)[1],
        STATIONS.split("\n", 2)[2],
        NAMESPACE + STATIONS.split("\n", 2)[2].replace("\t", " "),
        "STN 007 B2\nLAT -1.5 9.5\nLON 36.5 38.5\n1981-06 1.5 -999\n1982-06 3.5 4.5\n",
    ],
)
def test_stations_however_they_are_saved(text):
    assert read(text).rows() == STATION_ROWS


@pytest.mark.parametrize("text", ["", "year,rain\n1981,3\n", "note\nsee cpt:field=x\n", "station,lat,lon\nA,1,2\n"])
def test_other_text_is_not_cpt(text):
    assert not looks_like_cpt(text)


@pytest.mark.parametrize(
    ("written", "period"),
    [
        ("1983-12/1984-02", {"year": 1983, "season": "DJF"}),
        ("1983-12/02", {"year": 1983, "season": "DJF"}),
        ("1983-12-01/1984-02-28", {"year": 1983, "season": "DJF"}),
        ("1980-06-01/09-30", {"year": 1980, "season": "JJAS"}),
        ("1980-06-01/30", {"year": 1980, "month": 6}),
        ("1980-6", {"year": 1980, "month": 6}),
        ("1980", {"year": 1980}),
        ("1999-02-02/07", {"date": date(1999, 2, 2)}),
        ("1999-02-01", {"date": date(1999, 2, 1)}),
        ("1999-12-28/01-03", {"date": date(1999, 12, 28), "days": "1-7"}),
    ],
)
def test_periods(written, period):
    assert read(block(f"cpt:T={written}")).drop("lon", "lat", "value").to_dicts() == [period]


@pytest.mark.parametrize(
    ("tags", "lead"),
    [
        ("cpt:T=1981-01/03, cpt:S=1980-11-01T00:00", 2),
        ("cpt:T=1981-01/03, cpt:S=1980-01-01T00:00", 12),
        ("cpt:T=1981-01/03, cpt:L=1.5 months", 0),
        ("cpt:T=1981-01-08/14, cpt:S=1981-01-01T00:00", 7),
    ],
)
def test_lead_time(tags, lead):
    assert read(block(tags))["lead_time"].to_list() == [lead]


def test_one_start_stands_for_every_year():
    assert read(STATIONS.replace("cpt:nrow", "cpt:S=1981-05-01, cpt:nrow"))["lead_time"].to_list() == [1] * 4
    assert read(GRID.replace("cpt:nrow", "cpt:S=1983-10-01, cpt:nrow"))["lead_time"].to_list() == [2] * 8


@pytest.mark.parametrize("values", [(50, 30, 20), (0.5, 0.3, 0.2)])
def test_probabilities_become_fractions(values):
    table = read(categories(values, (0.33, 0.34, 0.33)))
    assert table.select("below", "normal", "above").rows() == [(0.5, 0.3, 0.2)]


def test_unequal_categories_warn():
    with pytest.warns(TablevalWarning, match=r"clim=\[0.16, 0.3, 0.54\]"):
        read(categories((50, 30, 20), (0.16, 0.30, 0.54)))


def test_two_categories_are_not_terciles():
    assert read(categories((60, 40), (0.5, 0.5))).select("category_1", "category_2").rows() == [(0.6, 0.4)]


def test_fields_members_and_levels():
    text = "".join(
        block(f"cpt:field={name}, cpt:T=2000-01{more}", value)
        for name, more, value in [
            ("rain", ", cpt:M=1", 1),
            ("rain", ", cpt:M=2", 2),
            ("wind", ", cpt:z=850 mb", 3),
            ("wind", ", cpt:z=200 mb", 4),
        ]
    )
    assert read(text).select("member", "rain", "wind_850mb", "wind_200mb").rows() == [(1, 1, 3, 4), (2, 2, 3, 4)]
    assert read(text, variables=("RAIN",)).columns[-1] == "rain"
    with pytest.raises(TablevalError, match="Did you mean 'rain'"):
        read(text, variables=("rian",))


def test_unlike_fields_are_read_one_at_a_time():
    text = STATIONS + block("cpt:field=sst, cpt:T=1981-05")
    with pytest.raises(TablevalError, match="variables="):
        read(text)
    assert read(text, variables=("rain",)).rows() == STATION_ROWS


def test_a_repeated_meridian_counts_once():
    assert read("cpt:T=2000-01, cpt:row=Y, cpt:col=X\n\t0\t180\t360\n5\t1\t2\t1\n")["lon"].to_list() == [0, 180]


def test_an_undeclared_fill_is_missing_with_a_warning():
    with pytest.warns(TablevalWarning, match="holds -999, which was read as missing"):
        assert read(STATIONS.replace("missing=-999", "missing=-1")).rows() == STATION_ROWS


def test_only_the_selection_counts_against_the_limit(monkeypatch):
    monkeypatch.setenv("TABLEVAL_MEMORY_GB", "0.0000002")  # room for three values
    with pytest.raises(TablevalError, match="bbox="):
        read(GRID)
    assert read(GRID, years=frozenset({1984}), bbox=(-20, 0, 0, 10))["rain"].to_list() == [6, 8]
    assert read(STATIONS, years=frozenset({1982}), bbox=(38, 0, 39, 10)).rows() == STATION_ROWS[3:]
    with pytest.raises(TablevalError, match="1983 to 1984"):
        read(GRID, years=frozenset({2000}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GRID.replace("4.\t3\t4", "4.\t3"), "line 7: expected a label and 2 values, but found 1"),
        (GRID.replace("4.\t3\t4", "4.\t3\t4\t5"), "line 7: .* found 3"),
        (GRID.replace("4.\t3\t4\n", ""), "line 6: .* declares 2 rows, but has 1"),
        (GRID.replace("\t7", "\t****"), r"line 11: '\*\*\*\*' is not a number"),
        (GRID.replace("\t7", "\t1,234"), "line 11: the comma in '1,234'"),
        (STATIONS.replace("\t1.5", "\t1,500").replace("3.5\t4.5", "3\t4"), "line 7: the comma in '1,500'"),
        (GRID + block("cpt:field=sst, cpt:T=1983-12/1984-02"), "line 14: .* without the period 1984-12"),
        (GRID.replace("cpt:T=1984-12/1985-02", "cpt:T=1984-13"), "line 8: '1984-13' is not a period"),
        (GRID.split("cpt:T=1984")[0], "line 7: the file ends without the period 1984-12/1985-02"),
        (GRID.replace("nfields=1", "nfields=2"), "line 11: the file ends without all of its 2 fields"),
        (GRID.replace("nrow=2", "nrow=two"), "line 4: cpt:nrow is 'two'"),
        (GRID.replace("nrow=2", "nrow=9000000").replace("ncol=2", "ncol=9000000"), "81,000,000,000,000 values"),
        (GRID.replace("\n5.", "\n95."), "line 6: 95 is not a latitude"),
        (STATIONS.replace("B2", "007"), "second time for station='007'"),
        (STATIONS.replace("\t007\tB2", "\t007"), "line 3: expected 2 column labels"),
        (categories((50, 30, 20), (1, 1, 1)).rsplit("cpt:field", 1)[0], "line 8: .* without category 3"),
        ("cpt:T=2000\n1 2 3 4\n5 1.2500 2.2500 3.2500 4.2", "line 3: the last value"),
        (STATIONS.replace("cpt:elev", "height"), "line 6: .* has 3. Remove 'height"),
        (NAMESPACE, "line 1: no rows"),
    ],
)
def test_faults_give_the_line(text, message):
    with pytest.raises(TablevalError, match=message):
        read(text)


def damage(text, rng):
    at, lines = rng.randrange(len(text) + 1), text.split("\n")
    one, other = rng.randrange(len(lines)), rng.randrange(len(lines))
    junk = [*'\t\n ,;"/-=09.\0é', "cpt:", "cpt:C=2", "cpt:M=1", "cpt:S=0001", "cpt:L=1 month", "nan", "1e999", "9" * 30]
    return rng.choice(
        [
            text[:at],
            text[:at] + text[at + rng.randrange(1, 12) :],
            text[:at] + rng.choice(junk) + text[at + rng.randrange(2) :],
            "\n".join(lines[:one] + lines[one + 1 :]),
            "\n".join([*lines[:one], lines[other], *lines[one:]]),
        ]
    )


def damaged_outcome(seed):
    rng = random.Random(seed)
    text = rng.choice([GRID, STATIONS, categories((50, 30, 20), (1, 1, 1)), GRID + STATIONS.replace("rain", "sst")])
    for _ in range(rng.randint(1, 3)):
        text = damage(text, rng)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TablevalWarning)
        try:
            return type(read_cpt(text, Path("file.tsv"), Selection()).data)
        except TablevalError:
            return TablevalError


def test_damaged_text_ends_in_a_table_or_our_error():
    assert {damaged_outcome(seed) for seed in range(1000)} == {pl.DataFrame, TablevalError}


@pytest.mark.parametrize(
    ("name", "rows", "period", "value"),
    [
        ("GHCN_Jun_cptv10.tsv", 36 * 59, 6, "prcp"),
        ("SEASONAL_CANCM4I_PRCP_HCST_JUN-SEP_None_2021-05.tsv", 42 * 990, "JJAS", "prec"),
        ("SEASONAL_CPCCMAPURD_PRCP_OBS_JUN-SEP_None_2021-05.tsv", 42 * 990, "JJAS", "prate"),
        ("forecast_probabilities_station.txt", 16 * 59, 6, "above"),
        ("hindcast_probabilities.txt", 40_590, "JJAS", "above"),
        ("predictand_cca_timeseries.txt", 41 * 3, "JJAS", "Y_CCA_scores"),
        ("prob_rfcsts.tsv", 42 * 990, "JJA", "above"),
    ],
)
def test_real_files(reference_data, name, rows, period, value):
    table = read((reference_data / "cpt" / name).read_text())
    assert (table.height, table.columns[-1]) == (rows, value)
    assert table["season" if isinstance(period, str) else "month"].unique().to_list() == [period]
    if value == "above":
        assert ((table["below"] + table["normal"] + table["above"] - 1).abs() < 1e-4).all()


def test_real_stations(reference_data):
    assert read((reference_data / "cpt/GHCN_Jun_cptv10.tsv").read_text())["prcp"].null_count() == 76
    forecast = read((reference_data / "cpt/forecast_probabilities_station.txt").read_text())
    assert (forecast["station"].n_unique(), forecast.n_unique(["lon", "lat"])) == (59, 20)
