"""The tutorials run, and show what they print now."""

import pytest
from PIL import Image

from tutorials.run import FOLDER, PAGES, run


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_tutorial_shows_what_it_prints(page):
    changes = run(page)
    assert not changes, f"Run python tutorials/run.py --write, and check the text against the results.\n{changes}"


def test_every_page_is_run_and_every_picture_shown():
    assert {*PAGES, FOLDER / "README.md"} == set(FOLDER.glob("*.md"))
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [path.name for path in FOLDER.glob("pictures/*") if f"(pictures/{path.name})" not in text] == []


@pytest.fixture
def page(tmp_path):
    return tmp_path / "page.md"


@pytest.mark.parametrize("shown", ["\n```text\n5\n```\n", ""], ids=["stale", "missing"])
def test_a_wrong_result_is_reported_and_only_rewritten_on_request(page, shown):
    code = "```python\nx = 2\n```\n\nThen:\n\n```python\nprint(x + 2)\n```\n"
    page.write_text(code + shown)
    assert "+4\n" in run(page)
    assert page.read_text() == code + shown
    run(page, write=True)
    assert page.read_text() == code + "\n```text\n4\n```\n"
    assert run(page) == ""


def test_a_picture_is_renewed_only_on_request(page):
    page.write_text(
        "```python\nfrom PIL import Image\nImage.new('RGB', (8, 4)).save('a.png')\n```\n![](pictures/a.png)"
    )
    run(page)
    assert list(page.parent.iterdir()) == [page]
    run(page, write=True)
    with Image.open(page.parent / "pictures" / "a.png") as picture:
        assert picture.size == (8, 4)


@pytest.mark.parametrize(
    ("text", "error", "message"),
    [
        ("```python\n1 / 0\n```\n", ZeroDivisionError, "zero"),
        ("```sh\ntableval score absent.csv --scores mbs\n```\n", RuntimeError, "status 2"),
        ("![](pictures/never.png)", FileNotFoundError, "never.png"),
    ],
)
def test_a_broken_page_fails(page, text, error, message):
    page.write_text(text)
    with pytest.raises(error, match=message):
        run(page)
