"""The parts of the page, and the page itself within its limit of size."""

import base64
import io
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import jinja2
import plotnine as p9
import polars as pl
from PIL import Image, ImageOps

from tableval.core.language import Language, Text
from tableval.core.log import Caution, Step
from tableval.core.progress import track
from tableval.io.formats.delimited import csv_text

MOST_BYTES = 4_800_000
MOST_ROWS = 60
_MOST_PIXELS = 1500
_NUMBERS_THAT_NAME = ("code", "system", "baseline", "value")


@dataclass(frozen=True)
class Cell:
    text: str
    detail: str = ""  # in small print below
    judgement: str | None = None


@dataclass
class Download:
    name: str
    table: pl.DataFrame
    data: str = ""  # in base 64; empty if there is no room for it
    is_too_large: bool = False  # known beforehand, so the table was not completed


@dataclass(frozen=True)
class Table:
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    download: Download
    note: str = ""
    labels: int = 1  # so many columns at the left are names
    summary: str = ""  # if there is one, it stands for the rows, which are folded away


@dataclass
class Figure:
    caption: str
    draw: Callable[[], p9.ggplot]
    reading: str = ""
    download: Download | None = None
    wide: bool = False
    is_broad: bool = False  # on a phone it keeps a size that can be read, and scrolls sideways
    data: str = ""
    size: tuple[int, int] = (0, 0)


@dataclass(frozen=True)
class Section:
    id: str
    title: str
    text: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    saved: list[tuple[str, Download]] = field(default_factory=list)  # tables that are only to be saved, each described


@dataclass
class Verdict:
    """What the first screen says of one system."""

    system: str
    judgement: str | None
    headline: str
    advice: str  # of a single season, its score
    points: dict[str, str]  # the sentences of each topic
    figures: list[Figure] = field(default_factory=list)


def points_of(topics: Iterable[tuple[Text, str]]) -> dict[str, str]:
    """Those topics on which there is something to say."""
    return {Language().say(topic): text for topic, text in topics if text}


def without_repeats(messages: Iterable[Step | Caution]) -> list[Caution]:
    """The cautions. A report scores the same data several times, whole and in parts, but gives each of them once."""

    def subject(caution: Caution) -> tuple[type, dict[str, Any]]:
        """All but its counts and means."""
        return type(caution), {
            name: value
            for name, value in vars(caution).items()
            if name in _NUMBERS_THAT_NAME or isinstance(value, bool) or not isinstance(value, Real)
        }

    cautions = [message for message in messages if isinstance(message, Caution)]
    subjects = list(map(subject, cautions))
    return [caution for index, caution in enumerate(cautions) if subjects[index] not in subjects[:index]]


def download(name: str, table: pl.DataFrame) -> Download:
    stem = re.sub(r"\W+", "_", name.casefold()).strip("_")[:80]
    return Download(f"{stem}.csv", table.drop("resamples", strict=False))


def could_fit(table: pl.DataFrame) -> bool:
    """Whether a page with nothing else has room for its CSV."""
    return len(_encoded(csv_text(table).encode())) <= MOST_BYTES


def render(
    sections: Sequence[Section],
    language: Language,
    template: str = "report.html",
    figures: Sequence[Figure] = (),
    saved: Download | None = None,
    **content: Any,
) -> bytes:
    """The page. Should it be too large, the largest downloads and pictures give way, and it says so.

    `figures` and `saved` stand outside the sections, where the template puts them.
    """
    content |= {"figures": figures, "saved": saved}
    figures = [*figures, *(figure for section in sections for figure in section.figures)]
    for figure in track(figures, len(figures), "Drawing"):
        _paint(figure)
    parts: list[Table | Figure] = [*(table for section in sections for table in section.tables), *figures]
    downloads = [part.download for part in parts if part.download] + ([saved] if saved else [])
    downloads += [table for section in sections for _, table in section.saved]
    downloads = [each for each in downloads if not each.is_too_large]
    for each in downloads:
        # The mark at the start tells Excel that this is UTF-8.
        each.data = _encoded(csv_text(each.table).encode("utf-8-sig"))

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("tableval.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(say=language.say, Text=Text, language_code=language.code)
    layout = environment.get_template(template)
    assets: list[Download | Figure] = [*downloads, *figures]
    assets.sort(key=lambda asset: len(asset.data))
    while True:
        page = layout.render(sections=sections, **content).encode(errors="replace")
        if len(page) <= MOST_BYTES or not assets:
            return page
        assets.pop().data = ""


def _paint(figure: Figure) -> None:
    # The page has the title, as text.
    plot, drawn, small = figure.draw() + p9.theme(plot_title=p9.element_blank()), io.BytesIO(), io.BytesIO()
    inches = max(plot.theme.getp("figure_size"))
    plot.save(drawn, format="png", dpi=min(150, _MOST_PIXELS / inches), verbose=False)
    with Image.open(drawn) as whole:
        image = whole.convert("RGB")
        image = ImageOps.expand(image.crop(ImageOps.invert(image).getbbox()), 6, "white")
        # A third of the size, and a chart has few colours to lose.
        image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(small, "png")
        figure.data, figure.size = _encoded(small.getvalue()), image.size


def _encoded(content: bytes) -> str:
    return base64.b64encode(content).decode()
