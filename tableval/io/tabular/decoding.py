"""Bytes to text, in whatever encoding the file was saved."""

import codecs
import re
import unicodedata
from pathlib import Path

from tableval.core.errors import TablevalError
from tableval.core.language import Text
from tableval.core.log import warn

# UTF-32 comes first because its mark begins as that of UTF-16 does.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ALPHABETS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874"]
_TWO_BYTE_PAGES = ["cp932", "cp949", "gb18030", "big5"]
_SAMPLE_BYTES = 4096
_CONTROL = rb"[\x00-\x08\x0e-\x19]"
_UNDECODED = "[\udc80-\udcff]"
_ENCODING_GUESSED = Text(
    "{file} is not UTF-8 and was read as {encoding}, which gives {example:value} on line {line:,}. "
    "If that is wrong, pass encoding= (such as 'cp1251'), or save the file as CSV UTF-8."
)
_ENCODINGS_MIXED = Text(
    "{file} was read as UTF-8 mixed with {encoding}, which gives {example:value} on line {line:,}. "
    "If that is wrong, pass encoding= (such as 'cp1251'), or save the file as CSV UTF-8."
)


def decode(content: bytes, path: Path, encoding: str | None = None) -> str:
    """The text with `\\n` line ends and composed accents, so that equal names compare equal."""
    known = encoding or _marked_encoding(content)
    try:
        if known:
            text = content.decode(known)
        else:
            _refuse_binary(content, path)
            text = _decode_unmarked(content, path)
    except (LookupError, TypeError) as error:
        raise TablevalError(
            f"encoding={encoding!r} is not known. Try 'utf-8' or 'cp1252'.", arguments=["encoding"]
        ) from error
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(error.encoding, "replace").count("\n") + 1
        raise TablevalError(
            f"{path}, line {line:,}: this is not {known} text, or the file is cut short. "
            "Save it again as UTF-8, or pass the right encoding=.",
            arguments=["encoding"],
        ) from error
    text = text.replace("\ufeff", "")
    if "\r" in text:
        single = text.replace("\r\n", "\n")
        is_done = "\r" not in single
        text = single if is_done else text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text.rstrip("\x1a"))  # DOS ends a file with Ctrl-Z


def plain_ascii(content: bytes) -> bytes | None:
    """What `decode` gives, as bytes, if it has nothing to do but for Windows' line ends."""
    if not content.isascii() or content.endswith(b"\x1a") or re.search(_CONTROL, content[:_SAMPLE_BYTES]):
        return None
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n")
    return None if b"\r" in content else content


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[:_SAMPLE_BYTES:2], content[1:_SAMPLE_BYTES:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros) and 20 * letters.count(0) < len(letters):
            return encoding
    return None


def _refuse_binary(content: bytes, path: Path) -> None:
    sample = content[:_SAMPLE_BYTES]
    if len(re.findall(_CONTROL, sample)) > max(3, len(sample) // 20):
        raise TablevalError(
            f"{path} is in no format that can be read: parquet, CSV, Excel, NetCDF, CPT text or R data. "
            "Export it as one of these from the program that made it."
        )


def _decode_unmarked(content: bytes, path: Path) -> str:
    try:
        return content.decode()
    except UnicodeDecodeError as error:
        first = error.start
    if is_mixed := _is_mostly_utf8(content):
        encoding = "cp1252"
        text = re.sub(_UNDECODED, _as_western, content.decode(errors="surrogateescape"))
    else:
        encoding = _guess_code_page(content)
        text = content.decode(encoding, "replace")
    text = unicodedata.normalize("NFC", text)
    line = content.count(b"\n", 0, first)
    words = re.split("[,;\t\r]", text.split("\n", line + 1)[line])
    example = next((word for word in words if not word.isascii()), "")
    wording = _ENCODINGS_MIXED if is_mixed else _ENCODING_GUESSED
    warn(wording, file=str(path), encoding=encoding, example=example, line=line + 1)
    return text


def likely_code_page(content: bytes) -> str:
    """Of the letters that are not UTF-8."""
    return "cp1252" if _is_mostly_utf8(content) else _guess_code_page(content)


def _is_mostly_utf8(content: bytes) -> bool:
    """As where some letters were pasted in from an older program."""
    escaped = content.decode(errors="surrogateescape")
    return len(re.findall("[^\x00-\x7f]", escaped)) >= 2 * len(re.findall(_UNDECODED, escaped))


def _as_western(escaped: re.Match[str]) -> str:
    return bytes([ord(escaped[0]) & 0xFF]).decode("cp1252", "replace")


def _guess_code_page(content: bytes) -> str:
    runs = re.findall(rb"[\x80-\xff]+", content)
    # Western accents stand alone among plain letters; other scripts come as whole words.
    if sum(map(len, runs)) <= 1.5 * len(runs):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = dict.fromkeys(word for word in re.split(rb'[,;\t\r\n"]', content) if not word.isascii())
    pages = _ALPHABETS if min(map(min, runs)) >= 0xC0 else _ALPHABETS + _TWO_BYTE_PAGES
    best = from_bytes(b" ".join(words), cp_isolation=pages).best()
    return best.encoding if best else "cp1252"
