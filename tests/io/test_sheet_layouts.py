"""Columns for days and members, and periods written as one label, in each format that holds a sheet."""

import calendar
import csv
from datetime import date

import polars as pl
import pytest
import xlsxwriter

import tableval as tv
from tableval.io.time.tables import with_targets


@pytest.fixture(params=["csv", "xlsx", "parquet"])
def save(request, tmp_path):
    def save(header, *rows):
        path = tmp_path / f"sheet{len(list(tmp_path.iterdir()))}.{request.param}"
        if request.param == "parquet":
            pl.DataFrame(rows, list(map(str, header)), orient="row").write_parquet(path)
        elif request.param == "csv":
            with path.open("w", newline="", encoding="utf-8") as file:
                csv.writer(file).writerows([header, *rows])
        else:
            with xlsxwriter.Workbook(path) as book:
                sheet = book.add_worksheet()
                for number, row in enumerate([header, *rows]):
                    sheet.write_row(number, 0, row)
        return path

    return save


def days(year, month, width=31):
    return [month + day / 4 if day <= calendar.monthrange(year, month)[1] else None for day in range(1, width + 1)]


def daily(*months):
    return [(date(*own, day), value) for own in months for day, value in enumerate(days(*own), 1) if value]


@pytest.mark.parametrize("heading", [int, "{:02}".format, "Val{:02}".format, "D{}".format, "day_{}".format])
def test_a_column_for_each_day(save, heading):
    months = [(2023, 2), (2024, 2), (2024, 4), (2024, 5)]
    path = save(["Year", "Month", *map(heading, range(1, 32))], *([*own, *days(*own)] for own in months))
    assert tv.read_table(path).rows() == daily(*months)


def test_days_beside_a_month_in_one_label(save):
    path = save(["Period", *range(1, 31)], ["2024-04", *days(2024, 4, 30)], ["2024-06", *days(2024, 6, 30)])
    assert tv.read_table(path).rows() == daily((2024, 4), (2024, 6))


def test_a_value_on_a_day_that_does_not_exist(save):
    with pytest.raises(tv.TablevalError, match=r"2024-4-31.*no such day"):
        tv.read_table(save(["year", "month", *range(1, 32)], [2024, 4, *days(2024, 5)]))


@pytest.mark.parametrize(
    ("keys", "numbers", "dimension"),
    [
        ({"year": 2001}, range(3), "member"),
        ({"year": 2001}, range(12), "member"),
        ({"year": 2001, "month": 1}, range(31), "member"),
        ({"year": 2001, "month": 1, "obs": 5}, range(1, 32), "member"),
        ({"year": 2001, "obs": 5}, range(1, 13), "member"),
        ({"station": "Gao", "year": 2001, "season": "JAS"}, range(1, 13), "member"),
        ({"station": "Gao", "year": 2001}, range(1, 13), "month"),
    ],
)
def test_the_other_columns_tell_what_numbers_stand_for(save, keys, numbers, dimension):
    values = [number + 0.5 for number in numbers]
    table = tv.read_table(save([*keys, *numbers], [*keys.values(), *values]))
    assert table[dimension].to_list() == list(numbers)
    assert table["pred" if dimension == "member" else "value"].to_list() == values


@pytest.mark.parametrize(
    ("keys", "numbers"),
    [
        ({"year": 2001, "month": 1}, range(1, 4)),
        ({"year": 2001, "month": 1}, range(1, 26)),
        ({"year": 2001, "month": 1}, range(1, 29)),
        ({"year": 2001, "month": 1, "lead_time": 1}, range(1, 32)),
        ({"year": 2001}, range(1, 37)),
        ({"year": 2001, "issue_month": 5}, range(6)),
        ({"year": 2001, "month": 1}, range(2, 32)),
        ({"date": "2001-01-01"}, range(24)),
    ],
)
def test_numbers_that_nothing_explains_are_not_guessed(save, keys, numbers):
    path = save([*keys, *numbers], [*keys.values(), *(number + 0.5 for number in numbers)])
    with pytest.warns(tv.TablevalWarning, match="wide='member'"):
        assert tv.read_table(path).height == 1
    assert tv.read_table(path, wide="member")["member"].to_list() == list(numbers)
    assert tv.read_table(path, wide=False).height == 1


def test_dekads_are_neither_days_nor_stations(save):
    assert tv.read_table(save(["year", "month", "D1", "D2", "D3"], [2001, 1, 1, 2, 3])).height == 1


@pytest.mark.parametrize("name", ["period", "Mois de pluie", "month", "date", "time", "year", "target_month"])
def test_months_under_any_name(save, name):
    table = tv.read_table(path := save([name, "rain"], ["2011-12", 1], ["2012-01", 2]))
    kept = {name: ["2011-12", "2012-01"]} if path.suffix == ".parquet" and name not in ("year", "month") else {}
    assert table.to_dict(as_series=False) == kept | {"year": [2011, 2012], "month": [12, 1], "rain": [1, 2]}


def test_a_month_or_two_years(save):
    assert tv.read_table(save(["month", "rain"], ["2011-12", 1])).rows() == [(2011, 12, 1)]
    assert tv.read_table(save(["year", "rain"], ["2011-12", 1])).rows() == [(2011, 1)]
    spans = tv.read_table(save(["when", "rain"], ["2011-12", 1], ["2012-13", 2]))
    assert spans.drop("when", strict=False).rows() == [(2011, 1), (2012, 2)]
    with pytest.warns(tv.TablevalWarning, match="a month or two years"):
        assert tv.read_table(save(["when", "rain"], ["2011-12", 1])).rows() == [("2011-12", 1)]


@pytest.mark.parametrize("label", ["2023-24", "2023/24", "2023-2024", "2023–24"])
def test_each_period_is_in_its_own_part_of_two_years(save, label):
    seasons = {"JFM": 2024, "OND": 2023, "DJF": 2023, "MAM": 2024}
    table = tv.read_table(save(["year", "season", "rain"], *([label, season, 1] for season in seasons)))
    assert table["year"].to_list() == list(seasons.values())
    table = tv.read_table(save(["year", "month", "rain"], *([label, month % 12 + 1, 1] for month in range(3, 15))))
    assert table["year"].to_list() == [2023] * 9 + [2024] * 3


def test_two_years_that_do_not_settle_a_season(save):
    with pytest.warns(tv.TablevalWarning, match="from July on"):
        assert tv.read_table(save(["year", "season", "rain"], ["1999/00", "AMJ", 1]))["year"].to_list() == [2000]
    mixed = save(["year", "season", "rain"], ["1999", "JJA", 1], ["1999/00", "DJF", 1])
    assert tv.read_table(mixed)["year"].to_list() == [1999, 1999]
    assert tv.read_table(save(["year", "rain"], ["1991-2020", 1])).rows() == [("1991-2020", 1)]


@pytest.mark.parametrize(
    ("assign", "year"), [({"season": "JFM"}, 2024), ({"season": "DJF"}, 2023), ({"month": 2}, 2024)]
)
def test_an_assigned_period_chooses_its_year(save, assign, year):
    assert tv.read_table(save(["year", "rain"], ["2023/24", 1]), assign=assign)["year"].to_list() == [year]


def test_an_issue_month_is_not_the_target(save):
    table = tv.read_table(save(["issued", "period", "rain"], ["2022-01", "2022-03", 1]))
    assert table.select("year", "month").rows() == [(2022, 3)]


def test_a_time_beside_a_copernicus_lead_is_the_start(save):
    path = save(["time", "forecastMonth", "rain"], ["2022-01", 3, 1], ["2022-02", 3, 2])
    table = with_targets(tv.read_table(path))
    assert table.select("year", "month").rows() == [(2022, 3), (2022, 4)]


def test_months_under_a_vague_name_beside_a_lead(save):
    with pytest.warns(tv.TablevalWarning, match="not those in which they were issued"):
        assert tv.read_table(save(["period", "lead", "rain"], ["2022-01", 2, 1]))["month"].to_list() == [1]


def test_periods_as_headings(tmp_path):
    (path := tmp_path / "t.csv").write_text("station,2011-12,2012-01\nGao,1,2\n")
    assert tv.read_table(path).rows() == [("Gao", 2011, 12, 1), ("Gao", 2012, 1, 2)]
    path.write_text("station,season,2011-12,2012-13\nGao,JFM,1,2\n")
    assert tv.read_table(path).select("year", "value").rows() == [(2012, 1), (2013, 2)]


@pytest.mark.parametrize("padded", [0, 1])
def test_ids_that_are_padded_on_one_side(save, padded):
    cases = [(station, year) for station in (9021, 637410) for year in range(2001, 2012)]
    ids = [[f"{station:06}" if side == padded else station for station, _ in cases] for side in (0, 1)]
    forecasts, observed = (
        save(
            ["station", "year", "season", name],
            *([own, y, "OND", s % 7 + y] for own, (s, y) in zip(ids[side], cases, strict=True)),
        )
        for side, name in enumerate(["pred", "obs"])
    )
    pairs = tv.align(forecasts, observed)
    assert pairs.height == len(cases)
    assert (pairs["pred"] == pairs["obs"]).all()


def test_a_code_that_is_kept_is_warned_of_once(save):
    rows = [["Gao", year, 1, year % 7, 9999 if year == 2003 else year % 5] for year in range(1991, 2011)]
    path = save(["station", "year", "month", "pred", "obs"], *rows)
    forecasts = pl.DataFrame([row[:4] for row in rows], ["station", "year", "month", "pred"], orient="row")
    with pytest.warns(tv.TablevalWarning) as caught:
        tv.align(forecasts, path)
        for table in (path, forecasts.with_columns(obs=pl.Series([row[4] for row in rows]))):
            tv.pcc(table)
    assert sum("holds 9999" in str(warning.message) for warning in caught) == 3


def test_ethiopian_days_to_a_month(reference_data):
    path = reference_data / "tables" / "emi_Aug_2022_RF.csv"
    plain = pl.read_csv(path, infer_schema_length=None)
    totals = plain.select(station="Gh id", pred=pl.sum_horizontal("^Val.*$", ignore_nulls=False)).drop_nulls()
    pairs = tv.align(totals.with_columns(year=2022, month=8), path)
    assert pairs.height == totals.height
    assert pairs["obs"].to_list() == pytest.approx(pairs["pred"].to_list())
    assert tv.to_seasons(path, "Aug")["value"].count() == totals.height


def test_ethiopian_station_days(reference_data):
    table = tv.read_table(reference_data / "tables" / "emi_Aug_2022_RF.csv")
    assert (table.height, table["value"].count()) == (4836, 3623)
    assert table.filter(station="ARABOM11")["value"].sum() == pytest.approx(135.3)


def test_members_of_irons(reference_data):
    table = tv.read_table(reference_data / "tables" / "irons_19810101_Rain.csv")
    assert table.columns == ["date", "member", "pred"]
    assert (table.height, table["member"].max()) == (5375, 24)


@pytest.mark.parametrize(
    "name", ["tables/sadc_chirps_monthly_1981_2020_LSO.csv", "zones/pr_chirps_SADC_198101-202208.csv"]
)
def test_southern_african_months(reference_data, name):
    table, plain = tv.read_table(reference_data / name), pl.read_csv(reference_data / name, infer_schema_length=None)
    assert table.height == 12 * plain.height
    assert table.filter(month=3)["value"].to_list() == plain["Mar"].replace(-999, None).to_list()


@pytest.mark.parametrize(
    ("header", "label"),
    [
        (["time"], lambda year, quarter: [f"{year}Q{quarter}"]),
        (["date"], lambda year, quarter: [f"{year}-Q{quarter}"]),
        (["quarter"], lambda year, quarter: [f"{year} q{quarter}"]),
        (["year", "quarter"], lambda year, quarter: [year, quarter]),
        (["year", "Quarter"], lambda year, quarter: [year, f"Q{quarter}"]),
    ],
)
def test_quarters_are_seasons(save, header, label):
    years = range(2001, 2007)
    path = save(
        [*header, "rain"], *([*label(year, at), year - 2000.5 + 10 * at] for year in years for at in (1, 2, 3, 4))
    )
    assert tv.read_table(path)["year", "season"].rows()[:4] == [(2001, name) for name in ("JFM", "AMJ", "JAS", "OND")]
    forecast = pl.DataFrame({"year": years, "season": "OND", "pred": [40.0, 42, 41, 45, 44, 43]})
    assert tv.align(forecast, path)["obs"].to_list() == [40.5, 41.5, 42.5, 43.5, 44.5, 45.5]


def test_numbered_terciles_need_their_order():
    observed = pl.DataFrame({"year": range(2001, 2007), "season": "OND", "rain": [40.0, 42, 41, 45, 44, 43]})
    forecast = observed.drop("rain").with_columns(tercile_1=0.5, tercile_2=0.3, tercile_3=0.2)
    with pytest.raises(tv.TablevalError, match="all three with f=, the lowest first"):
        tv.align(forecast, observed)
    assert tv.align(forecast, observed, f=["tercile_3", "tercile_2", "tercile_1"])["below"][0] == 0.2


@pytest.mark.filterwarnings("ignore::tableval.TablevalWarning")
def test_advice_on_a_column_for_each_week_works():
    days = pl.date_range(date(2001, 3, 1), date(2001, 3, 31), eager=True)
    observed = pl.DataFrame({"date": days, "rain": [float(day.day) for day in days]})
    with pytest.raises(tv.TablevalError, match=r"a row for each week.*'Week 1'.*'lead_time'.*'init'"):
        tv.align(pl.DataFrame({"init": days[:1], "week1": 30.0, "week2": 70.0}), observed)
    advised = pl.DataFrame({"init": days[0], "lead_time": ["Week 1", "Week 2"], "rain": [30.0, 70.0]})
    assert tv.align(advised, observed, how="sum")["obs"].to_list() == [sum(range(1, 8)), sum(range(8, 15))]
