"""The manual's links lead somewhere, its examples are valid, and its generated page is current."""

import re
import shlex
from pathlib import Path
from urllib.parse import unquote, urlsplit

import polars as pl
import pytest
import typer

from docs import make_scores
from tableval.cli import app
from tableval.cli.flags import FLAGS, spelling
from tableval.engine.declaration import DECLARATIONS

ROOT = Path(__file__).parent.parent
PAGES = [
    page
    for pattern in ("README.md", "CONTRIBUTING.md", "benchmarks/README.md", "docs/**/*.md", "tutorials/**/*.md")
    for page in sorted(ROOT.glob(pattern))
]


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text(encoding="utf-8"))


def anchors(page):
    """As GitHub makes them of headings."""
    headings = re.findall(r"(?m)^#+ (.+)", prose(page))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    text = re.sub(r"`[^`\n]*`", "", prose(page))
    broken = []
    for link in re.findall(r"""(?m)(?:\]\(|^\[[^\]]+\]: |\b(?:src|href)=["'])([^\s)"']+)""", text):
        parts = urlsplit(link)
        if parts.scheme:
            continue
        target = page.parent / unquote(parts.path) if parts.path else page
        if not target.exists() or (parts.fragment and target.suffix == ".md" and parts.fragment not in anchors(target)):
            broken.append(link)
    return broken


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_relative_links_resolve(page):
    assert broken_links(page) == []


def test_a_broken_link_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# `by` and pool\n[a](page.md#by-and-pool) [b](https://example.org) `[c](code)` [d](#gone) ![e](gone.png)\n"
        '<img src="gone.svg">\n[f]: gone.md\n'
    )
    assert broken_links(page) == ["#gone", "gone.png", "gone.svg", "gone.md"]


def test_the_page_of_the_command_line_has_every_command_and_flag():
    text = prose(ROOT / "docs" / "command-line.md")
    assert set(re.findall(r"(?m)^\| `([a-z]+)[ `]", text)) == {command.name for command in app.registered_commands}
    assert {spelling(name) for name in FLAGS} - set(re.findall(r"--[a-z-]+", text)) == set()


def test_every_page_is_in_the_navigation():
    navigation = (ROOT / "mkdocs.yml").read_text(encoding="utf-8")
    assert [page.name for page in PAGES if f" {page.relative_to(ROOT).as_posix()}" not in navigation] == []


def test_the_page_of_scores_is_current():
    text = make_scores.PAGE.read_text(encoding="utf-8")
    assert text == make_scores.render(), "Run python docs/make_scores.py."
    assert sorted(re.findall(r"(?m)^\| `(\w+)`", text)) == sorted(DECLARATIONS)


def code(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"))


def test_the_commands_in_the_manual_take_their_flags():
    commands = typer.main.get_command(app).commands
    lines = [line for page in PAGES for block in code(page, "sh") for line in block.splitlines()]
    calls = [shlex.split(line, comments=True) for line in lines if line.startswith("tableval ")]
    assert calls
    for _, name, *words in calls:
        known = {flag for parameter in commands[name].params for flag in parameter.opts}
        assert {word for word in words if word.startswith("-")} <= known, (name, *words)


def test_the_first_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(code(ROOT / "README.md", "python")[0], {})
    assert pl.read_parquet("scores.parquet").select("month", "country").n_unique() == 2 * 11
    assert (tmp_path / "reliability.png").is_file()
