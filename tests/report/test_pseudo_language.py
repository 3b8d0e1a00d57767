"""In a made-up language with no Latin letters, any Latin word is one that did not go through the catalogue."""

import html
import re
import warnings

import plotnine
import polars as pl
import pytest
from babel.messages.catalog import Catalog
from matplotlib.text import Text as Label
from PIL import Image
from report.cases import ensembles, outlooks

import tableval as tv
from tableval.core.catalogues import load_language
from tableval.core.language import speaking
from tableval.engine.declaration import DECLARATIONS
from tableval.report.locales.messages import as_po, updated

# Code, and the names of columns, scores and arguments, are not translated.
SCORES = "|".join([*DECLARATIONS, *map(str.upper, DECLARATIONS)])  # pictures write them in capitals
CODE = rf"'\w+'|\w+=|\w+_\w+|{re.escape(tv.__version__)}|\b([0-9a-f]{{8,}}|{SCORES})\b"


@pytest.fixture(scope="module")
def pseudo(tmp_path_factory):
    def disguised(english):
        english = re.sub(r"(?<=\d)\.(?=\d)", ",", english)
        return re.sub(
            r"({[^{}]*})|[A-Za-z]", lambda found: found[1] or "ж", english.replace("{{", "").replace("}}", "")
        )

    # Bulgarian, so that Babel's months and countries have no Latin letters either.
    catalogue = updated(Catalog(locale="bg"))
    for message in (message for message in catalogue if message.id):
        message.string = tuple(map(disguised, message.id)) if message.pluralizable else disguised(message.id)
    path = tmp_path_factory.mktemp("pseudo") / "bg.po"
    path.write_bytes(as_po(catalogue))
    return path


def labels_of(plot):
    return [label.get_text() for label in plot.draw().findobj(Label) if label.get_visible()]


@pytest.fixture
def drawn(monkeypatch):
    """The texts of each picture that is saved."""
    texts = []

    def save(plot, file, **options):
        texts.extend(labels_of(plot))
        Image.new("RGB", (2, 2)).save(file, "png")

    for kind in (plotnine.ggplot, *plotnine.ggplot.__subclasses__()):
        monkeypatch.setattr(kind, "save", save)
    return texts


def words_of(page):
    source = re.sub(r"(?s)<(style|pre|code)\b.*?</\1>", "", page.read_text(encoding="utf-8"))
    spoken = re.findall(r'\b(?:alt|title)="([^"]*)"', source)
    return [html.unescape(text).strip() for text in (*re.split(r"<[^>]*>", source), *spoken)]


def untranslated(texts):
    """Those with a Latin letter or a decimal point."""
    return sorted({text for text in texts if re.search(r"[A-Za-z]|\d\.\d", re.sub(CODE, "", text))})


def on_a_grid(table):
    place = pl.col("station").rank("dense") - 1
    return table.with_columns(lon=33.5 + place % 3, lat=-1.5 + place // 3).drop("station")


def two_systems():
    tables = [
        outlooks(places=6, signal=own).with_columns(system=pl.lit(name)) for name, own in (("ю", 0.7), ("я", 0.7))
    ]
    return [on_a_grid(pl.concat(tables)).with_columns(season=pl.lit("DJF"))]


def hindcast():
    table = on_a_grid(ensembles(years=15, places=6, members=5))
    table = pl.concat(table.with_columns(month=month, lead_time=lead) for month in (10, 11) for lead in (1, 2))
    return [table.drop("obs"), table.select("year", "month", "lon", "lat", "obs").unique(maintain_order=True)]


def heatmaps():
    """Of period by lead, for two systems in two regions."""
    parts = (
        outlooks(years=12, places=4, signal=0.8 - 0.3 * lead, seed=seed + month).with_columns(
            system=pl.lit(name), month=month, lead_time=lead
        )
        for name, seed in (("ю", 0), ("я", 20))
        for month in (1, 2, 3)
        for lead in (0, 1, 2)
    )
    return [on_a_grid(pl.concat(parts)).with_columns(region=pl.when(lon=33.5).then(pl.lit("э")).otherwise(pl.lit("ы")))]


def one_season():
    return [on_a_grid(outlooks(years=1, places=9)).with_columns(season=pl.lit("OND"))]


def events():
    table = on_a_grid(outlooks(places=6))
    return table.select("year", "lon", "lat", probability="below", event=pl.col("terc_cat") == -1)


@pytest.mark.parametrize("tables", [two_systems, hindcast, heatmaps, one_season, lambda: [events()]])
def test_every_word_of_a_report(tables, pseudo, drawn, tmp_path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", tv.TablevalWarning)
        page = tv.write_report(*tables(), path=tmp_path / "page.html", language=pseudo, n_resamples=200)
    assert not [str(each.message) for each in caught if "catalogue" in str(each.message)]
    assert any("ж" in text for text in drawn) and not any("lead_time" in text for text in drawn)
    assert not (left := untranslated([*words_of(page), *drawn])), "\n".join(left)


def test_every_word_of_the_triggers(pseudo, drawn, tmp_path):
    names = pl.col("lon").replace_strict({33.5: "Kenya", 34.5: "Uganda", 35.5: "Tanzania"})
    table = events().filter(lat=-1.5).with_columns(country=names, season=pl.lit("OND")).drop("lon", "lat")
    page = tv.write_triggers(table, tmp_path / "page.html", language=pseudo, n_resamples=200)
    assert not (left := untranslated([*words_of(page), *drawn])), "\n".join(left)


@pytest.mark.parametrize(
    "name",
    ["attributes_diag", "sharpness_diag", "discrimination_diag", "value_curve", "performance_diag", "rol_curve"],
)
def test_every_word_of_the_other_diagrams(name, pseudo):
    with speaking(load_language(pseudo)):
        assert untranslated(labels_of(getattr(tv, name)(events()))) == []


def test_english_is_noticed():
    assert {"Hit rate", "0.25"} <= set(untranslated(labels_of(tv.roc_curve(events()))))
