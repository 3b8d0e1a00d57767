"""Maps are judged by their pixels: the colour at a place is looked up in the legend, as a reader would."""

import math
import warnings

import numpy as np
import polars as pl
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.offsetbox import DrawingArea, HPacker, TextArea
from matplotlib.text import Text
from plotnine import labs
from plotnine.exceptions import PlotnineWarning

from tableval import TablevalError, TablevalWarning, datasets
from tableval.inference import bootstrap, compare
from tableval.plots import plot_map, tercile_plot, tfc_plot, ver_map
from tableval.prepare import add_tercile_cat

INF, NAN = math.inf, math.nan
PLACES = [(lon, lat) for lat in (0, 1) for lon in (36, 37, 38)]


class Picture:
    def __init__(self, plot):
        self.figure = plot.draw()
        FigureCanvasAgg(self.figure).draw()
        self.pixels = np.asarray(self.figure.canvas.buffer_rgba())[::-1, :, :3].astype(int)
        self.texts = [text.get_text() for text in self.figure.findobj(Text) if text.get_text()]
        self.key = []
        for entry in self.figure.findobj(HPacker):
            if [isinstance(c, DrawingArea) for c in entry.get_children()] == [True, False]:
                swatch, label = entry.get_children()
                assert isinstance(label, TextArea)
                colours = [patch.get_facecolor()[:3] for patch in swatch.get_children() if patch is not swatch.patch]
                self.key.append((label.get_text(), tuple(round(255 * c) for c in colours[0]) if colours else None))

    def patch(self, lon, lat, panel=0, radius=6):
        x, y = self.figure.axes[panel].transData.transform((lon, lat)).round().astype(int)
        return self.pixels[y - radius : y + radius + 1, x - radius : x + radius + 1].reshape(-1, 3)

    def colour(self, lon, lat, panel=0, radius=6):
        colours, counts = np.unique(self.patch(lon, lat, panel, radius), axis=0, return_counts=True)
        return tuple(colours[counts.argmax()].tolist())

    def read(self, lon, lat, panel=0, under=None, radius=6):
        """The legend's label for the colour at a place, after the heading that it stands under."""
        heading, colour = "", self.colour(lon, lat, panel, radius)
        for label, swatch in self.key:
            heading = label if swatch is None else heading
            if swatch == colour and under in (None, heading):
                return f"{heading}: {label}" if heading else label
        return "blank" if colour == (255, 255, 255) else colour

    def read_all(self, panel=0, under=None):
        return [self.read(lon, lat, panel, under) for lon, lat in PLACES]

    def lean(self, lon, lat, panel=0):
        """Positive for blue or green, and negative for red or brown."""
        red, _, blue = self.colour(lon, lat, panel)
        return 0 if abs(blue - red) < 10 else np.sign(blue - red)

    def leans(self, panel=0):
        return [self.lean(lon, lat, panel) for lon, lat in PLACES]

    def dotted(self, lon, lat, panel=0):
        return tuple(self.patch(lon, lat, panel, 0)[0]) != self.colour(lon, lat, panel)


def cells(**columns):
    return pl.DataFrame(PLACES, schema=["lon", "lat"], orient="row").with_columns(
        pl.Series(name, values if isinstance(values, list) else [values] * 6, strict=False)
        for name, values in columns.items()
    )


def draw(function, *arguments, **options):
    return Picture(function(*arguments, **{"boundaries": False} | options))


def holds(label, value):
    words = label.split(": ")[-1].replace("−", "-").split()
    if words[0] == "under":
        return value < float(words[1])
    return float(words[0]) <= value < (INF if words[-1] == "more" else float(words[2]))


@pytest.mark.parametrize("column", ["mbs", "crps", "rocs_above", "bias", "above", "^a.*$"])
@pytest.mark.parametrize("stations", [False, True])
def test_each_place_has_the_colour_of_its_value(column, stations):
    rng = np.random.default_rng(1)
    table = pl.DataFrame([(x, y) for x in range(30, 37) for y in range(-3, 3)], schema=["lon", "lat"], orient="row")
    values = rng.uniform(-0.6 if column in ("mbs", "bias") else 0, 0.9, table.height)
    table = table.with_columns(pl.Series(column, values)).sample(fraction=0.9, shuffle=True, seed=1)
    picture = draw(plot_map, table.with_row_index("station") if stations else table, column)
    assert all(holds(picture.read(lon, lat), value) for lon, lat, value in table.rows())
    assert len({picture.read(lon, lat) for lon, lat, _ in table.rows()}) >= 5


@pytest.mark.parametrize(
    ("column", "values"),
    [("mbs", [-40, -0.3, 0, 0, 0.3, 0.8]), ("rocs_above", [0.1, 0.4, 0.5, 0.5, 0.6, 0.9])],
)
def test_the_scale_is_centred_on_no_skill(column, values):
    picture = draw(plot_map, cells(**{column: values}), column)
    assert picture.leans() == [-1, -1, 0, 0, 1, 1]
    assert picture.colour(37, 1) != picture.colour(38, 1)


@pytest.mark.parametrize("column", ["air", "air_temperature", "rel_humidity"])
def test_weather_is_not_taken_for_a_score(column):
    texts = draw(plot_map, cells(**{column: [1.5, 2, 3, 4, 5, 6]}), column).texts
    assert texts.count(column) == 2  # the title and the legend
    assert not any("better" in text for text in texts)


def test_a_column_that_starts_like_a_score_is_an_amount_even_among_scores():
    values = [41.5, 52, 63, 74, 85, 96]
    table = cells(rel_humidity=values, amount=values, rpss=0.1, n=30)
    texts, wanted = draw(plot_map, table, "rel_humidity").texts, draw(plot_map, table, "amount").texts
    assert sorted(text.replace("rel_humidity", "amount") for text in texts) == sorted(wanted)
    with pytest.raises(TablevalError, match="'rel', which is not in the table"):
        plot_map(table, "rel")


def test_one_category_of_any_name_is_still_a_score():
    table = cells(score="rocs_E", estimate=[0.1, 0.9] * 3)
    assert draw(plot_map, table, "rocs").leans() == draw(plot_map, cells(rocs_above=[0.1, 0.9] * 3), "rocs").leans()


def test_hits_on_the_least_likely_category_are_not_called_good():
    assert "Lower is better." in draw(plot_map, cells(hs_min=[0.9, 0.1] * 3, n=9), "hs_min").texts


def test_rounding_noise_is_not_shown_as_skill():
    assert draw(plot_map, cells(mbs=[1e-16, -1e-16] * 3), "mbs").leans() == [0] * 6


def test_values_on_a_break_start_its_class():
    for table in (
        cells(mbs=[0.7, 0.1 + 0.7, 0.8, 0, -0.1, 0.69]),
        cells(mbs=[0.7, 0.8, 0.8, 0, -0.1, 0.69]).cast(pl.Float32),
    ):
        assert draw(plot_map, table, "mbs", breaks=[0, 0.7, 0.8]).read_all() == [
            "0.7 to 0.8", "0.8 or more", "0.8 or more", "0 to 0.7", "under 0", "0 to 0.7",
        ]  # fmt: skip


def test_infinite_undefined_and_absent_places_differ():
    picture = draw(plot_map, cells(igss=[-INF, INF, None, NAN, 0.0, 0.0]).head(5), "igss", breaks=[-0.1, 0.1])
    assert picture.read_all() == ["−∞", "+∞", "undefined", "undefined", "−0.1 to 0.1", "blank"]


@pytest.mark.parametrize("column", ["igss", "crps", "other"])
@pytest.mark.parametrize(("value", "label"), [(None, "undefined"), (-INF, "−∞")])
def test_a_map_without_a_finite_value(column, value, label):
    assert draw(plot_map, cells(**{column: value}, n=9), column).read_all() == [label] * 6


def test_a_masked_sea_is_blank_and_a_desert_is_hatched():
    record = pl.concat(cells(year=year, rf=[None, 0.0, *[float(year)] * 4]) for year in range(12))
    with pytest.warns(TablevalWarning, match="too dry"):
        last = add_tercile_cat(record).filter(year=11)
    assert draw(tercile_plot, last).read_all()[:3] == ["blank", "No tercile", "Above normal"]
    with pytest.warns(TablevalWarning, match="too many ties"):
        assert draw(ver_map, record).read_all()[:3] == ["blank", "undefined", "over 90"]
    amounts = draw(plot_map, last, "rf")
    assert (amounts.read(36, 0), amounts.colour(36, 0)) == ("missing", (255, 255, 255))


def test_a_single_place_and_a_constant():
    assert draw(plot_map, cells(crps=2.5).head(1), "crps").read(36, 0) == "2.5"


def test_wet_is_green_and_warm_is_red():
    table = cells(below=[10, 10, 33, 33, 70, 70], above=[0.1, 0.1, 1 / 3, 1 / 3, 0.7, 0.7])
    assert draw(plot_map, table, "below").leans() == [1, 1, 0, 0, -1, -1]
    assert draw(plot_map, table, "above").leans() == [-1, -1, 0, 0, 1, 1]
    assert draw(plot_map, table, "above", palette="temperature").leans() == [1, 1, 0, 0, -1, -1]


def test_a_map_is_saved_without_a_word(tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("error", PlotnineWarning)
        (plot_map(cells(mbs=0.1), "mbs") + labs(title="Mine")).save(tmp_path / "map.png", dpi=20)
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def test_numbered_panels_are_in_the_order_of_their_numbers():
    table = pl.concat(cells(mbs=0.1).with_columns(system=pl.lit(name)) for name in ("v10", "v2"))
    assert [text for text in Picture(plot_map(table, "mbs")).texts if text in ("v2", "v10")] == ["v2", "v10"]


def test_panels_are_in_calendar_order_and_named():
    table = pl.concat(cells(season=s, mbs=v, year=2000) for s, v in [("OND", 0.5), ("DJF", 0.0), ("MAM", -0.5)])
    picture = draw(plot_map, table, "mbs")
    assert [text for text in picture.texts if text in ("MAM", "OND", "DJF")] == ["MAM", "OND", "DJF"]
    assert [picture.lean(36, 0, panel) for panel in range(3)] == [-1, 1, 0]
    assert "DJF 2000/01" in draw(plot_map, table.filter(season="DJF"), "mbs").texts


def test_any_text_group_of_a_score_makes_panels_and_stays_text():
    table = pl.concat(cells(price=price, mbs=value, n=9) for price, value in [("$5 to $10", 0.5), (r"$\bad$", -0.5)])
    picture = draw(plot_map, table, "mbs")
    assert {r"\$5 to \$10", r"\$\bad\$"} <= set(picture.texts)
    assert [picture.lean(36, 0, panel) for panel in range(2)] == [1, -1]
    assert r"\$a^\$" in draw(plot_map, cells(**{"$a^$": 1.0}), "$a^$").texts


@pytest.mark.parametrize("name", ["^a.*$", "*", "panel", "value", "line"])
def test_a_column_may_have_any_name(name):
    table = pl.concat(cells(**{name: group}, mbs=value, n=9) for group, value in [("a", 0.5), ("b", -0.5)])
    assert draw(plot_map, table, "mbs").lean(36, 0, panel=1) == -1
    assert draw(tercile_plot, cells(**{name: 1.0}), o=name).read(36, 0) == "Above normal"
    assert draw(tercile_plot, cells(**{name: None}), o=name).read(36, 0) == "No tercile"


def long_table(value, **extra):
    scores = {
        "crps": [-30.0, -20, 0, 0, 20, 30] if value == "difference" else [1.5, 2, 3, 10, 20, 30],
        "mbs": [-0.5, -0.3, 0, 0, 0.3, 0.5],
        "rocs_above": [0.1, 0.3, 0.5, 0.5, 0.7, 0.9],
    }
    significant = [True, False, None, False, False, True]
    tables = (cells(**extra, score=name, **{value: v}, significant=significant, n=30) for name, v in scores.items())
    return pl.concat(tables, how="vertical_relaxed")


def test_bootstrap_table_gives_each_score_its_own_key():
    table = long_table("estimate")
    picture = draw(plot_map, table, "estimate")
    for panel, (score, part) in enumerate(table.group_by("score", maintain_order=True)):
        heading = score[0].upper().replace("_ABOVE", ", above normal")
        assert all(map(holds, picture.read_all(panel, under=heading), part["estimate"]))
    assert picture.leans(1) == picture.leans(2) == [-1, -1, 0, 0, 1, 1]


@pytest.mark.parametrize("name", ["mbs", "rocs"])
@pytest.mark.parametrize("extra", [{}, {"station": list("abcdef")}])
def test_a_score_is_picked_by_name_and_stippled(name, extra):
    picture = draw(plot_map, long_table("estimate", **extra), name)
    assert len(picture.figure.axes) == 1
    assert picture.leans() == [-1, -1, 0, 0, 1, 1]
    assert [picture.dotted(lon, lat) for lon, lat in PLACES] == [True, False, False, False, False, True]


@pytest.mark.parametrize("long", [False, True])
def test_the_categories_of_a_score_get_panels_in_their_order_and_one_key(long):
    table = cells(rocs_above=0.9, rocs_below=0.1, rocs_normal=0.5, n=30)
    if long:
        table = table.unpivot(index=["lon", "lat", "n"], variable_name="score", value_name="estimate")
    picture = draw(plot_map, table, "rocs")
    assert [picture.lean(36, 0, panel) for panel in range(3)] == [-1, 0, 1]
    assert len(picture.key) == len(set(picture.key))
    assert "Scores" not in picture.texts


def test_p_values_are_classed_at_the_usual_levels():
    picture = draw(plot_map, cells(p_value=[0.001, 0.03, 0.07, 0.15, 0.3, 1]), "p_value")
    assert picture.read_all()[:3] == ["under 0.01", "0.01 to 0.05", "0.05 to 0.1"]


@pytest.mark.parametrize("compared", [False, True])
def test_the_results_of_inference_are_stippled_where_they_are_significant(compared):
    outcomes = pl.DataFrame({"year": range(30), "obs": [0, 1] * 15})
    known = pl.when(pl.col("lon") == 36).then(0.05 + 0.9 * pl.col("obs")).otherwise(0.5)
    table = cells().join(outcomes, how="cross").with_columns(probability=known, system=pl.lit("new"))
    options = {"by": ["lon", "lat"], "seed": 1}
    if compared:
        table = pl.concat([table, table.with_columns(probability=0.5, system=pl.lit("old"))])
        picture = draw(plot_map, compare(table, "brier", baseline="old", **options), "brier")
    else:
        picture = draw(plot_map, bootstrap(table, "rocs", **options), "rocs")
    assert picture.leans() == [picture.dotted(*place) for place in PLACES] == [1, 0, 0] * 2


def test_dots_on_a_fine_grid_do_not_overstate_significance():
    lon, lat = (axis.ravel() / 10 for axis in np.mgrid[:400, :400])
    table = pl.DataFrame({"lon": lon, "lat": lat, "mbs": 0.0})

    def dots(significant):
        figure = plot_map(table.with_columns(significant=significant), "mbs", boundaries=False).draw()
        return len(figure.axes[0].collections[-1].get_offsets())

    assert dots(np.random.default_rng(0).random(len(lon)) < 0.1) / dots(True) == pytest.approx(0.1, abs=0.02)


def test_compare_table_is_blue_where_the_system_is_better():
    table = pl.concat(long_table("difference", centre=centre) for centre in (1, 2))
    assert draw(plot_map, table, "crps").leans(1) == [1, 1, 0, 0, -1, -1]
    assert draw(plot_map, table, "mbs").leans(1) == [-1, -1, 0, 0, 1, 1]
    assert draw(plot_map, table, "rocs_above").leans(1) == [1] * 6
    assert len(draw(plot_map, table, "difference").figure.axes) == 6


@pytest.mark.parametrize(
    ("lons", "drawn"), [([358, 359, 0, 1], [-2, -1, 0, 1]), ([178, 179, -180, -179], [178, 179, 180, 181])]
)
def test_a_region_across_a_seam_is_in_one_piece(lons, drawn):
    table = pl.DataFrame({"lon": lons * 2, "lat": [0] * 4 + [1] * 4, "value": [1, 2, 3, 4] * 2})
    picture = draw(plot_map, table, "value")
    assert [picture.read(lon, 0) for lon in drawn] == ["1", "2", "3", "4"]
    assert np.ptp(picture.figure.axes[0].get_xlim()) < 5


def test_a_degree_of_longitude_is_half_as_long_at_sixty_north():
    picture = draw(plot_map, cells(mbs=0.1).with_columns(pl.col("lat") + 59.5), "mbs")
    width, height = np.diff(picture.figure.axes[0].transData.transform([(36, 59.5), (37, 60.5)]), axis=0)[0]
    assert width / height == pytest.approx(0.5, rel=0.01)


def test_borders_are_the_bundled_ones_or_the_users():
    table = cells(mbs=0.0).with_columns(pl.col("lon") - 8, pl.col("lat") + 21.25)
    own = {"type": "LineString", "coordinates": [[29.25, 20], [29.25, 24]]}

    def inked(picture):  # Egypt meets Sudan along 22°N
        return [bool(picture.patch(lon, lat).min() < 130) for lon, lat in [(28.5, 22), (29.25, 21.5)]]

    assert inked(Picture(plot_map(table, "mbs"))) == [True, False]
    assert inked(draw(plot_map, table, "mbs", boundaries=own)) == [False, True]
    assert inked(draw(plot_map, table, "mbs")) == [False, False]
    with pytest.warns(TablevalWarning, match="None of the boundaries"):
        plot_map(cells(mbs=0.0), "mbs", boundaries=own)


def test_the_most_panels_can_be_saved(tmp_path):
    table = pl.concat(cells(mbs=0.1, year=year, month=month) for year in range(5) for month in range(1, 13))
    plot_map(table, "mbs", boundaries=False).save(tmp_path / "map.png", dpi=20, verbose=False)
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def test_places_that_cannot_be_seen_warn():
    with pytest.warns(TablevalWarning, match="6 stations share 2 positions"):
        plot_map(cells(mbs=0.1, station=list("abcdef"), lon=36), "mbs")
    with pytest.warns(TablevalWarning, match="1 row has no 'lon' or 'lat'"):
        plot_map(cells(mbs=0.1, lat=[None, 0, 0, 1, 1, 1]), "mbs")


@pytest.mark.parametrize(
    ("table", "arguments", "message"),
    [
        (cells(mbs=0.1), {"column": "msb"}, "Did you mean 'mbs'"),
        (long_table("estimate"), {"column": "rpss"}, "neither a column nor a score"),
        (pl.concat(cells(score=f"crps_{i}", estimate=0.1) for i in range(7)), {"column": "estimate"}, "room for 6"),
        (cells(mbs=0.1).drop("lon"), {"column": "mbs"}, "needs the columns 'lon' and 'lat'"),
        (cells(mbs=0.1).clear(), {"column": "mbs"}, "no position"),
        (cells(mbs="high"), {"column": "mbs"}, "needs numbers"),
        (cells(mbs=0.1), {"column": "mbs", "breaks": [1, 0]}, "rising"),
        (cells(mbs=0.1), {"column": "mbs", "palette": "rain"}, "Did you mean 'rainfall'"),
        (pl.concat(cells(mbs=0.1, year=y) for y in range(61)), {"column": "mbs"}, "61 panels.*'year'.*Filter"),
        (pl.concat(cells(pred=m, member=m) for m in (1, 2)), {"column": "pred"}, "Average over the members"),
        (pl.concat(cells(pred=v, run=v) for v in (1, 2)), {"column": "pred"}, "differ in 'pred', 'run'.*by="),
    ],
)
def test_plot_map_refuses(table, arguments, message):
    with pytest.raises(TablevalError, match=message):
        plot_map(table, **arguments)


@pytest.mark.parametrize("scale", [1, 0.01])
def test_tfc_plot_shows_the_most_likely_tercile(scale):
    table = cells(below=[50, 25, 10, 33, 40, 0], normal=[30, 39, 20, 33, 20, 0], above=[20, 36, 70, 33, 40, 0])
    table = table.with_columns((pl.col("below", "normal", "above") * scale).cast(pl.Float32))
    picture = draw(tfc_plot, pl.concat(table.with_columns(member=m) for m in (1, 2)))
    assert picture.read_all() == [
        "Below normal: 50 to 60%", "Near climatology", "Above normal: 70% or more",
        "Near climatology", "None favoured", "No forecast",
    ]  # fmt: skip
    assert (picture.lean(36, 0), picture.lean(38, 0)) == (-1, 1)
    warm = draw(tfc_plot, table.rename({"below": "cold"}), f=["cold", "normal", "above"], palette="temperature")
    assert (warm.lean(36, 0), warm.lean(38, 0)) == (1, -1)


@pytest.mark.parametrize("stations", [False, True])
def test_tfc_plot_shows_why_a_place_is_masked(stations):
    table = cells(below=0.6, normal=0.3, above=0.1, mask=["dry", None, "no skill", "no data", "", None])
    table = table.with_row_index("station") if stations else table
    picture = draw(tfc_plot, table)
    shown = "Below normal: 60 to 70%"
    assert [picture.read(lon, lat, radius=4) for lon, lat in PLACES] == [
        "Dry season or desert", shown, "No skill in the hindcast", "No data", shown, shown,
    ]  # fmt: skip


def test_a_mask_of_another_kind_is_left_alone_and_a_misspelt_one_refused():
    table = cells(below=0.6, normal=0.3, above=0.1)
    assert set(draw(tfc_plot, table.with_columns(mask=1)).read_all()) == {"Below normal: 60 to 70%"}
    with pytest.raises(TablevalError, match="'noskill'"):
        tfc_plot(table.with_columns(mask=pl.Series(["dry", "noskill"] * 3)))


@pytest.mark.parametrize("significant", [False, True])
def test_the_caption_stays_text_and_says_when_nothing_is_significant(significant):
    table = cells(below=0.6, normal=0.3, above=0.1, mask=None, significant=[significant] + [False] * 5)
    caption = tfc_plot(table, caption="$5 to $10").labels.caption
    assert caption.startswith(r"\$5 to \$10") and ("luck" in caption) != significant


def test_tfc_plot_shades_countries():
    odds = {"below": [0.55, 0.1], "normal": 0.25, "above": [0.2, 0.65], "mask": [None, "no skill"]}
    picture = draw(tfc_plot, pl.DataFrame({"country": ["Kenya", "Ethiopia"], **odds}))
    assert (picture.read(38, 0), picture.read(39, 9)) == ("Below normal: 50 to 60%", "No skill in the hindcast")


def test_a_map_takes_the_users_colours():
    table = cells(
        below=[0.8, 0.1, 0.1] * 2, normal=[0.1, 0.8, 0.1] * 2, above=[0.1, 0.1, 0.8] * 2, terc_cat=[-1, 0, 1] * 2
    )
    for function in (tfc_plot, tercile_plot):
        picture = draw(function, table, palette=["#ff0000", "#00ff00", "#0000ff"])
        assert [picture.colour(lon, 0) for lon in (36, 37, 38)] == [(255, 0, 0), (0, 255, 0), (0, 0, 255)]
    scores = draw(plot_map, cells(mbs=[-0.9, 0, 0.9] * 2), "mbs", palette="blue,red")
    assert scores.leans()[:3] == [1, 0, -1] and not any("Blue" in text for text in scores.texts)


def test_a_map_leaves_out_the_blank_cells_around_its_values():
    grid = pl.DataFrame([(x, y) for x in range(40) for y in range(40)], schema=["lon", "lat"], orient="row")
    inside = pl.col("lon").is_between(10, 14) & pl.col("lat").is_between(20, 24)
    (axes,) = draw(plot_map, grid.with_columns(rain=pl.when(inside).then("lon")), "rain").figure.axes
    assert [*axes.get_xlim(), *axes.get_ylim()] == pytest.approx([9.5, 14.5, 19.5, 24.5], abs=0.2)


def test_tfc_plot_refuses_bad_probabilities():
    with pytest.raises(TablevalError, match=r"1\.2"):
        tfc_plot(cells(below=0.5, normal=0.4, above=0.3))
    with pytest.raises(TablevalError, match="three probability columns"):
        tfc_plot(cells(pred=1.0))


@pytest.mark.parametrize(
    ("labels", "options"),
    [
        ([-1, 0, 1, None], {}),
        ([-1.0, -0.0, 1.0, NAN], {}),
        (["BN", "normal", "A", None], {}),
        ([1, 2, 3, None], {"categories": [1, 2, 3]}),
    ],
)
def test_tercile_plot(labels, options):
    picture = draw(tercile_plot, cells(terc_cat=labels + labels[:2]), **options)
    assert picture.read_all()[:4] == ["Below normal", "Near normal", "Above normal", "No tercile"]
    assert picture.leans()[:3] == [-1, 0, 1]


def test_tercile_plot_refuses_another_coding():
    with pytest.raises(TablevalError, match="categories="):
        tercile_plot(cells(terc_cat=[1, 2, 3] * 2))
    with pytest.raises(TablevalError, match="add_tercile_cat"):
        tercile_plot(cells(obs=1.0))


def percentile_twin(value, record):
    edges = np.quantile(record, [0.1, 0.2, 1 / 3, 2 / 3, 0.8, 0.9]).round(9)
    if len({int(each > edges[3]) - int(each < edges[2]) for each in record}) < 3:
        return "undefined"
    labels = ["under 10", "10 to 20", "20 to 33", "33 to 67", "67 to 80", "80 to 90", "over 90"]
    return labels[3 - (value < edges[:3]).sum() + (value > edges[3:]).sum()]


@pytest.mark.parametrize(("year", "years"), [(None, None), (2015, range(1991, 2002)), (1995, list(range(1991, 2002)))])
def test_ver_map_matches_its_twin(year, years):
    table = datasets.synthetic_hindcast()
    with pytest.warns(TablevalWarning, match="too many ties"):
        picture = draw(ver_map, table.sample(fraction=1, shuffle=True, seed=0), year=year, years=years)
    records = table.filter(member=1).sort("year").group_by("lon", "lat", "month").agg("obs")
    for lon, lat, month, record in records.rows():
        expected = percentile_twin(record[(year or 2020) - 1991], record[:11] if years else record)
        assert picture.read(lon, lat, month - 10) == expected


def test_ver_map_hatches_a_short_record_and_refuses_when_all_are():
    table = pl.concat(cells(year=2000 + i, prec=[float(i) if i > 5 else None] + [float(i)] * 5) for i in range(12))
    with pytest.warns(TablevalWarning, match="1 with fewer than ten years"):
        assert draw(ver_map, table).read_all() == ["undefined"] + ["over 90"] * 5
    with pytest.raises(TablevalError, match="at least 10 years, but has 2"):
        ver_map(table, years=[2000, 2011])
    with pytest.raises(TablevalError, match="year=1999 has no 'prec'"):
        ver_map(table, year=1999)
    with pytest.raises(TablevalError, match=r"several variables.*o="):
        ver_map(table.with_columns(temperature=1.0))


def test_real_skill_scores(reference_data):
    table = pl.read_parquet(reference_data / "seaval" / "expected_by_gridpoint.parquet").filter(month=11)
    picture = draw(plot_map, table, "igss")
    assert table["igss"].is_infinite().any()
    for lon, lat, value in table.select("lon", "lat", "igss").rows():
        label = picture.read(lon, lat, radius=2)
        assert label == "−∞" if value == -INF else holds(label, value)
