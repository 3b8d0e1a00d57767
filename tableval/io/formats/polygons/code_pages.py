"""The encoding of a layer's attributes."""

import codecs
import re
from pathlib import Path

from tableval.core.errors import TablevalError
from tableval.core.language import Text
from tableval.core.log import collecting, warn
from tableval.io.input_files import InputFile
from tableval.io.tabular.decoding import EncodingGuessed, decode

# The values of a .dbf file's language byte that stand for each code page.
_LANGUAGES = {
    "cp437": "01 09 0b 0d 0f 11 15 18 19 1b", "cp850": "02 0a 0e 10 12 14 16 1a 1d 25 37",
    "cp852": "1f 22 23 40 64 87", "cp857": "6b 88", "cp860": "24", "cp861": "67", "cp863": "1c 6c",
    "cp865": "08 17 66", "cp866": "26 65", "cp737": "6a 86", "cp874": "50 7c", "cp932": "13 7b", "cp936": "4d 7a",
    "cp949": "4e 79", "cp950": "4f 78", "cp1250": "c8", "cp1251": "c9", "cp1252": "03 58 59", "cp1253": "cb",
    "cp1254": "ca", "cp1255": "7d", "cp1256": "7e", "cp1257": "cc", "mac-roman": "04",
}  # fmt: skip
# Whichever page the writer's Windows had. GDAL writes it for Western text.
_ANSI = 0x57


_CODE_PAGE_GUESSED = Text(
    "The names in {file} were read as {encoding}, which gives {example:value}. If that is wrong, read the file "
    "with read_table and encoding= (such as 'cp1256'), or save it as UTF-8."
)


def as_text(raw: bytes, encoding: str) -> str:
    """A field of fixed width may end in half a character, which is dropped."""
    decoder = codecs.getincrementaldecoder(encoding)()
    text = decoder.decode(raw)
    return text if not text.isascii() else text + decoder.decode(b"", final=True)


def find_code_page(texts: list[bytes], file: InputFile, cpg: bytes, language: int) -> str:
    if given := file.hints.encoding:
        if not _fits(texts, given):
            raise TablevalError(
                f"The names in {file.path.name!r} are not in encoding={given!r}. Try another, such as 'cp1252'.",
                arguments=["encoding"],
            )
        return given
    by_language = [page for page, codes in _LANGUAGES.items() if language in bytes.fromhex(codes)]
    # Programs that write UTF-8 leave any language byte, and other text is hardly ever valid UTF-8.
    fitting = (page for page in (_declared(cpg), "utf-8", *by_language) if _fits(texts, page))
    return next(fitting, None) or guess_code_page(texts, file.path, "cp1252" if language == _ANSI else None)


def guess_code_page(texts: list[bytes], path: Path, expected: str | None = None) -> str:
    unclear = [text for text in dict.fromkeys(texts) if not text.isascii()]
    with collecting() as events:
        decode(b"name\n" + b"\n".join(unclear), path)
    guesses = [event.encoding for event in events if isinstance(event, EncodingGuessed)]
    page = next(page for page in (*guesses, "cp1252", "latin-1") if _fits(unclear, page))
    if unclear and page != expected:
        warn(_CODE_PAGE_GUESSED, file=path.name, encoding=page, example=as_text(unclear[0], page))
    return page


def _declared(cpg: bytes) -> str:
    """Python's name for what a .cpg file says, such as `88596`, `OEM 850` or `ANSI 1252`."""
    page = re.sub(r"(?i)^(ansi|oem|windows|cp)[ _-]*", "", cpg.decode("ascii", "ignore").strip())
    if part := re.fullmatch(r"(?i)(?:iso)?[ _-]*(?:8859[ _-]?|2859)(\d+)", page):
        return f"iso8859-{part[1]}"
    return f"cp{page}" if page.isdigit() else page


def _fits(texts: list[bytes], encoding: str) -> bool:
    try:
        b"name".decode(encoding)  # refuses what is no encoding of text
        for text in texts:
            as_text(text, encoding)
    except (LookupError, ValueError):
        return False
    return True
