"""Installed fonts for the letters that a figure's own font lacks, such as Ethiopic, Arabic or Thai."""

import contextlib
import functools
import unicodedata

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text as Label

from tableval.core.language import Text
from tableval.core.log import warn

# Those of matplotlib, Windows and macOS that cover many scripts. They are tried before all others.
_WIDE_FONTS = (
    *("DejaVu Sans", "Segoe UI", "Ebrima", "Nyala", "Nirmala UI", "Leelawadee UI", "Myanmar Text"),
    *("Microsoft YaHei", "Malgun Gothic", "Kefa", "Geeza Pro", "Thonburi", "Arial Unicode MS"),
)
_END_OF_LATIN_1 = "\xff"


_NO_FONT_FOR_LETTERS = Text(
    "No installed font has the letters of some labels ({scripts:list}), so they are drawn as boxes. Install a "
    "font for that script, such as one of the free Noto fonts."
)


def add_fallback_fonts(figure: Figure) -> set[str]:
    """Returns the letters that no font has."""
    labels = figure.findobj(Label)
    lacking = set()
    for label in labels:
        if letters := {letter for letter in label.get_text() if letter > _END_OF_LATIN_1}:
            lacking |= letters - _letters_in(font_manager.findfont(label.get_fontproperties()), letters)
    # Marks of direction and joiners are not drawn.
    lacking = {letter for letter in lacking if unicodedata.category(letter) != "Cf"}
    if not lacking:
        return lacking
    families, lacking = _families_for(lacking)
    if lacking and _add_new_fonts():
        more, lacking = _families_for(lacking)
        families += more
    for label in labels:
        label.set_fontfamily([*label.get_fontfamily(), *families, _WIDE_FONTS[0]])
    if lacking:
        warn(_NO_FONT_FOR_LETTERS, scripts=tuple(sorted(set(map(_script, lacking)))))
    return lacking


def _families_for(letters: set[str]) -> tuple[list[str], set[str]]:
    """The families to use, and the letters that none has."""
    scripts = set(map(_script, letters))
    families = []

    def rank(font: font_manager.FontEntry) -> tuple[bool, bool, bool, bool, int, str]:
        is_for_script = bool(scripts & set(font.name.title().split()))
        is_plain = font.style == "normal" and font.weight in (400, "normal", "regular")
        is_wide = is_for_script or font.name in _WIDE_FONTS
        return not is_plain, not is_for_script, not is_wide, "Sans" not in font.name, len(font.name), font.name

    for font in sorted(font_manager.fontManager.ttflist, key=rank):
        # A font of last resort has a box for every letter.
        is_real = not font.name.replace(" ", "").lstrip(".").startswith("LastResort")
        if is_real and (found := _letters_in(font.fname, letters)):
            families.append(font.name)
            if not (letters := letters - found):
                break
    return families, letters


def _letters_in(path: str, letters: set[str]) -> set[str]:
    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):
        return set()
    return {letter for letter in letters if font.get_char_index(ord(letter))}


@functools.cache
def _add_new_fonts() -> bool:
    """matplotlib lists the fonts once, and never sees one that is installed later."""
    new = set(font_manager.findSystemFonts()) - {font.fname for font in font_manager.fontManager.ttflist}
    for path in sorted(new):
        with contextlib.suppress(OSError, RuntimeError, ValueError):
            font_manager.fontManager.addfont(path)
    return bool(new)


def _script(letter: str) -> str:
    return unicodedata.name(letter, "unknown").split()[0].title()
