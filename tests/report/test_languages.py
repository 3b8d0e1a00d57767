import base64
import copy
import io
import json
import re
from datetime import date
from pathlib import Path

import polars as pl
import pytest
from babel.messages.mofile import write_mo
from babel.messages.pofile import read_po
from report.cases import outlooks
from typer.testing import CliRunner

import tableval as tv
from tableval.cli import app
from tableval.core.catalogues import field_fault, load_language
from tableval.core.language import Text, say, speaking
from tableval.geo.boundaries import local_country_name
from tableval.report.locales import messages

HEADER = 'msgid ""\nmsgstr ""\n"Language: sw\\n"\n"Content-Type: text/plain; charset=utf-8\\n"\n\n'


def catalogue(folder, entries, header=HEADER, encoding="utf-8"):
    (folder / "sw.po").write_bytes((header + entries).encode(encoding))
    return folder / "sw.po"


@pytest.fixture(scope="module", params=["fr", "es", "pt"])
def shipped(request):
    with Path(messages.__file__).with_name(f"{request.param}.po").open("rb") as file:
        return read_po(file, abort_invalid=True)


@pytest.mark.parametrize("in_report", [False, True], ids=["events, pictures and scores", "the pages"])
def test_no_message_lacks_a_translation(shipped, in_report):
    lacking = messages.untranslated(messages.updated(shipped))
    lacking = [each.id for each in lacking if all(at.startswith("report/") for at, _ in each.locations) == in_report]
    assert not lacking, "See: python scripts/translations.py missing"


def test_no_translation_is_obsolete(shipped):
    known = {(each.context, each.id[0] if each.pluralizable else each.id) for each in shipped if each.id}
    assert not known - set(messages.find_messages()), "Run: python scripts/translations.py update"


def test_fields_and_plural_forms_match(shipped):
    assert "model-made" in shipped.header_comment
    for each in (each for each in shipped if each.id and any(each.string)):
        english, forms = (tuple(own) if each.pluralizable else (own,) for own in (each.id, each.string))
        assert len(forms) == len(english) and field_fault(english, forms) is None, english


def test_messages_are_found_in_python_and_in_templates():
    call = 'Text("a " "year", "{n} years", count="n", context="span")'
    expected = [Text("a year", "{n} years", "n", "span")]
    assert list(messages.texts_in_python(f"x = [{call}, Text(name)]")) == expected
    assert list(messages.texts_in_template("{% if x %}{{ say(" + call + ", n=2) }}{% endif %}")) == expected


@pytest.mark.parametrize(
    ("language", "expected"),
    [
        ("en", "12,345 -0.125 25% 2020 DJF, August 2021-03-05 1.5, 2.5"),
        ("French", "12_345 −0,125 25_% 2020 DJF, août 5 mars 2021 1,5; 2,5"),
        ("ESPAÑOL", "12_345 −0,125 25_% 2020 DEF, agosto 5 de marzo de 2021 1,5; 2,5"),
        ("es-MX", "12,345 −0.125 25_% 2020 DEF, agosto 5 de marzo de 2021 1.5, 2.5"),
        ("pt_MZ", "12_345 −0,125 25% 2020 DJF, agosto 5 de março de 2021 1,5; 2,5"),
    ],
)
def test_numbers_seasons_and_dates(language, expected):
    text = Text("{n:,} {x:.4g} {share:.0%} {year} {when:periods} {day} {values:list}")
    with speaking(load_language(language)):
        said = say(
            text, n=12345, x=-0.125, share=0.25, year=2020, when=["DJF", 8], day=date(2021, 3, 5), values=[1.5, 2.5]
        )
    assert said.replace("\u00a0", "_") == expected
    assert say(Text("{x}"), x=0.5) == "0.5"


def test_plurals_lists_and_countries():
    french, spanish = load_language("fr"), load_language("es")
    assert [french.format("{:places}", n) for n in (0, 1, 2)] == ["0 lieu", "1 lieu", "2 lieux"]
    assert [spanish.format("{:places}", n) for n in (0, 1, 2)] == ["0 lugares", "1 lugar", "2 lugares"]
    assert french.say(Text("one year", "{count:,} years"), count=0) != "une année"
    assert french.values([None, *range(14)]).startswith("manquant, 0, 1")
    assert french.values(range(15)).endswith("11 et 3 autres")
    assert [local_country_name(name, french) for name in ("Chad", "Zone 1")] == ["Tchad", "Zone 1"]


def test_a_picture_keeps_the_language_in_which_it_was_made():
    with speaking(load_language("fr")):
        plot = tv.rel_diag(outlooks(places=3))
    figure = copy.deepcopy(plot).draw()
    figure.canvas.draw()
    assert [tick.get_text() for tick in figure.axes[-1].get_xticklabels()] == ["0", "0,25", "0,5", "0,75", "1"]
    assert (plot.labels.x, tv.rel_diag(outlooks(places=3)).labels.x) == ("Probabilité prévue", "Forecast probability")


@pytest.mark.parametrize("language", ["de", "Frensh", "", "../fr", 3])
def test_an_unknown_language_is_refused(tmp_path, language):
    with pytest.raises(tv.TablevalError, match=r"no translation for language=.*'fr', 'es' or 'pt'"):
        tv.write_report(outlooks(), path=tmp_path / "page.html", language=language)


@pytest.mark.parametrize(
    ("entries", "header", "reason"),
    [
        ('msgid "slope {slope}"\nmsgstr "{slope.real}"', HEADER, "has {slope.real}, which the English has not"),
        ('msgid "slope {slope}"\nmsgstr "{slope:>99}"', HEADER, "has {slope:>99}"),
        ('msgid "slope {slope}"\nmsgstr "mteremko"', HEADER, "lacks {slope}"),
        ('msgid "slope {slope}"\nmsgstr "{slope"', HEADER, "a brace without its partner"),
        ('msgid "May"\nmsgstr "Mei', HEADER, "line 7"),
        ('msgid "May"\nmsgstr "Mei"', "", "does not name the language"),
        ("", HEADER.strip() + '\n"Plural-Forms: nplurals=2; plural=what;\\n"', "Plural-Forms"),
    ],
)
def test_a_broken_catalogue_is_refused(tmp_path, entries, header, reason):
    with pytest.raises(tv.TablevalError, match=f"catalogue sw.po: .*{re.escape(reason)}"):
        load_language(catalogue(tmp_path, entries, header))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_catalogue_as_notepad_saves_it_and_compiled(tmp_path, encoding):
    entries = 'msgid "May"\r\nmsgstr "Méi"\r\n\r\nmsgctxt "a value"\r\nmsgid "missing"\r\nmsgstr "hakuna"\r\n'
    with (tmp_path / "sw.mo").open("wb") as compiled:
        write_mo(compiled, read_po(io.StringIO(HEADER + entries)))
    for language in map(load_language, (catalogue(tmp_path, entries, encoding=encoding), tmp_path / "sw.mo")):
        assert (language.month(5), language.value(None), language.month(6)) == ("Méi", "hakuna", "June")


def test_a_services_own_catalogue(tmp_path, sketch):
    path = catalogue(tmp_path, 'msgid "Save as CSV"\nmsgstr "<b>Hifadhi</b>"\n')
    assert CliRunner().invoke(app, ["catalogue", str(path)]).exit_code == 0
    assert 'msgid "Reliability diagram"\nmsgstr ""' in path.read_text(encoding="utf-8")
    page = sketch(outlooks(places=3), language=path)
    assert '<html lang="sw"' in page.source and "&lt;b&gt;Hifadhi" in page.source and "<b>Hifadhi" not in page.source
    assert len(page.warnings) == 1 and re.search(r"sw.po lacks \d+ messages", page.warnings[0])


def test_a_title_with_decimal_commas_is_parted_by_semicolons(sketch):
    place = pl.col("station").rank("dense") - 1
    table = outlooks(places=4).with_columns(lon=-40.5 + place % 2, lat=20.5 + place // 2).drop("station")
    assert "40,5°O–39,5°O; 20,5°N–21,5°N; " in sketch(table, language="es").source


def test_the_downloads_are_the_same_in_every_language(sketch):
    def downloads(language):
        found = re.findall(
            r'href="data:text/csv[^"]*base64,(.*?)"', sketch(outlooks(places=3), language=language).source
        )
        # The table of settings holds sentences.
        return [table for table in map(base64.b64decode, found) if b"setting,value" not in table]

    assert downloads("fr") == downloads("en") != []


def test_triggers_from_the_command_line_and_with_a_map(tmp_path):
    square = [[[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]]
    rings = {name: [[[x + east, y] for x, y in square[0]]] for east, name in enumerate(["s0", "s1", "without data"])}
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": {"type": "Polygon", "coordinates": ring}}
        for name, ring in rings.items()
    ]
    (tmp_path / "zones.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    table = outlooks(places=2).select("year", region="station", probability="below", event=pl.col("terc_cat") == -1)
    table.write_csv(tmp_path / "pairs.csv")
    files = [tmp_path / "pairs.csv", "-o", tmp_path / "page.html"]
    result = CliRunner().invoke(app, ["triggers", *map(str, files), "--language", "fr", "--n-resamples", "200"])
    assert result.exit_code == 0, result.output
    assert '<html lang="fr"' in (tmp_path / "page.html").read_text(encoding="utf-8")
    page = tv.write_triggers(table, files[-1], regions=tmp_path / "zones.geojson", language="es", n_resamples=200)
    assert '<html lang="es"' in (source := page.read_text(encoding="utf-8")) and "<img " in source
