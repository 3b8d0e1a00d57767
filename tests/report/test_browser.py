"""The page in headless Chromium."""

import shutil

import polars as pl
import pytest
from report.cases import STATIONS


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium")):
        pytest.skip("there is no chromium on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=program)
        yield launched
        launched.close()


@pytest.fixture
def phone(browser):
    context = browser.new_context(viewport={"width": 390, "height": 800}, offline=True)
    yield context.new_page()
    context.close()


@pytest.mark.parametrize("name", ["stations", "monsoon"])
def test_one_file_that_fits_a_phone(phone, request, name):
    address, asked, faults = request.getfixturevalue(name).path.as_uri(), [], []
    phone.on("request", lambda sent: asked.append(sent.url))
    for event in ("requestfailed", "pageerror", "console"):
        phone.on(event, lambda fault: faults.append(fault))
    phone.goto(address)
    assert [url for url in asked if not url.startswith("data:")] == [address] and faults == []
    assert phone.evaluate("document.documentElement.scrollWidth") <= 390
    widths = phone.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) >= 7 and min(widths) > 400
    assert phone.evaluate("[...document.querySelectorAll('a[href^=\"#\"]')].every(a => document.querySelector(a.hash))")


def test_labels_with_markup_stay_text(phone, stations):
    phone.goto(stations.path.as_uri())
    assert phone.locator("h1").inner_text().startswith("<i>Synthetic</i> & co")
    assert {name for name in STATIONS if len(name) < 60} <= set(phone.locator("#groups tbody th").all_inner_texts())
    assert phone.locator("b, i, script, img[src=x]").count() == 0


def test_every_table_can_be_saved(phone, stations):
    phone.goto(stations.path.as_uri())
    assert phone.locator(".table a[download]").count() == phone.locator("table").count()
    with phone.expect_download() as saving:
        phone.locator("a[download='scores_by_station.csv']").click()
    saved = pl.read_csv(saving.value.path()).filter(score="rpss")
    assert saving.value.suggested_filename == "scores_by_station.csv"
    assert set(saved["station"]) == {"'=1+1" if name == "=1+1" else name for name in STATIONS}
    assert saved["n"].to_list() == [30] * 6


def test_nothing_is_cut_off_in_print(phone, stations):
    phone.set_viewport_size({"width": 680, "height": 1000})  # A4 within its margins
    phone.emulate_media(media="print")
    phone.goto(stations.path.as_uri())
    assert phone.evaluate("document.documentElement.scrollWidth") <= 680
    assert not phone.locator("nav").is_visible()
