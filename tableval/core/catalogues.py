"""The gettext catalogues: finding the one that the user means, checking it, and noting what it lacks."""

import contextlib
import gettext
import io
import re
import string
import unicodedata
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import Any

from tableval.core.errors import TablevalError, did_you_mean, show_value
from tableval.core.frames import PathLike
from tableval.core.language import ENGLISH, Language, Text, speaking
from tableval.core.log import warn

LANGUAGE_ARGUMENT = {
    "language": 'The language of the page: `"en"`, `"fr"`, `"es"` or `"pt"`, a form such as `"pt_MZ"` or `"French"`, '
    "or the path of your own `.po` or `.mo` catalogue. The translations are model-made."
}
_NAMES = {
    "en": ("english", "anglais", "ingles"),
    "fr": ("french", "francais", "frances"),
    "es": ("spanish", "espanol", "castellano", "espagnol", "espanhol"),
    "pt": ("portuguese", "portugues", "portugais"),
}
_LARGEST_FILE = 10_000_000

Key = tuple[str | None, str]  # the context, and the English


_MESSAGES_NOT_TRANSLATED = Text(
    "The catalogue {catalogue} lacks a message, which stays in English: {example:value}.",
    "The catalogue {catalogue} lacks {count:,} messages, which stay in English, such as {example:value}.",
)


class Catalogue(gettext.NullTranslations):
    """Translations whose fields have been checked. It remembers what it was asked for and did not have."""

    def __init__(self, name: str, read: Any, code: str) -> None:
        super().__init__()
        self.name, self.locale, self._info = name, _locale(code), {"language": code}
        self.lacking: dict[Key, None] = {}
        self._form = gettext.c2py(read.plural_expr)
        self._forms: dict[Key, tuple[str, ...]] = {}
        for message in read:
            english, forms = _as_tuple(message.id), _as_tuple(message.string)
            if message.id and all(forms) and not message.fuzzy:
                if fault := field_fault(english, forms):
                    raise _refusal(name, f"the translation of {show_value(english[0])} {fault}")
                context = message.context.decode() if isinstance(message.context, bytes) else message.context
                self._forms[context, english[0]] = forms

    def _find(self, context: str | None, english: str, otherwise: str, form: int = 0) -> str:
        if form < len(forms := self._forms.get((context, english), ())):
            return forms[form]
        self.lacking[context, english] = None
        return otherwise

    def gettext(self, message: str) -> str:
        return self._find(None, message, message)

    def pgettext(self, context: str, message: str) -> str:
        return self._find(context, message, message)

    def ngettext(self, msgid1: str, msgid2: str, n: int) -> str:
        return self.npgettext(None, msgid1, msgid2, n)

    def npgettext(self, context: str | None, msgid1: str, msgid2: str, n: int) -> str:
        # A form that says "one" in words, with no field for the number, is wrong for none, as French would use it.
        form = self._form(int(n))
        forms = self._forms.get((context, msgid1), ())
        if n != 1 and form < len(forms) and fields_of(forms[form]) < fields_of(forms[-1]):
            form = len(forms) - 1
        return self._find(context, msgid1, msgid1 if n == 1 else msgid2, form)


def load_language(language: PathLike | None) -> Language:
    """The language of a code, a name, or the path of a catalogue."""
    if language is None:
        return ENGLISH
    if not isinstance(language, str | Path):
        raise _unknown(language)
    if Path(language).suffix.casefold() in (".po", ".pot", ".mo"):
        return Language(_own_catalogue(Path(language).expanduser()))
    plain = unicodedata.normalize("NFKD", str(language)).encode("ascii", "ignore").decode().strip().casefold()
    parts = re.fullmatch(r"([a-z]+)(?:[-_]([a-z]{2}|\d{3}))?(?:\.utf-?8)?", plain)
    code = next((code for code, names in _NAMES.items() if parts and parts[1] in (code, *names)), None)
    if code is None or parts is None:
        raise _unknown(language)
    if code == "en":
        return ENGLISH
    read = _parse(f"{code}.po", _shipped(f"{code}.po"))
    return Language(Catalogue(f"{code}.po", read, f"{code}_{parts[2].upper()}" if parts[2] else code))


@contextlib.contextmanager
def in_language(code: PathLike) -> Iterator[None]:
    """Set the language of the pictures that are made in a `with` block. They keep it when they are saved later.

    Args:
        code: `"en"`, `"fr"`, `"es"` or `"pt"`, a form such as `"pt_MZ"` or `"French"`, or the path of your own `.po` or
            `.mo` catalogue. The translations are model-made.

    Returns:
        A context manager. It holds only for the thread that enters it.

    Examples:
        >>> with in_language("fr"):
        ...     plot = tv.roc_curve(tv.datasets.wmo_example())
        >>> plot.labels.title
        'Courbe ROC'
    """
    language = load_language(code)
    with speaking(language):
        yield
    warn_of_untranslated(language)


def catalogue_to_edit(path: Path) -> Any:
    """The file as Babel reads it. A new one is named after its language, and starts from ours if we have that."""
    from babel import localedata
    from babel.messages.catalog import Catalog

    if path.exists():
        return _read(path)
    code = path.stem.replace("-", "_")
    if path.suffix.casefold() == ".pot":
        return Catalog()
    if not re.fullmatch(r"[a-z]{2,3}(_[A-Za-z0-9]{2,4})*", code):
        raise _refusal(path.name, "name a new one after its language's code, such as sw.po or pt_MZ.po")
    if (base := code.split("_")[0]) == "en" or base not in _NAMES:
        return Catalog(locale=code)
    ours = _parse(path.name, _shipped(f"{base}.po"))
    if localedata.exists(code):
        ours.locale = code
    return ours


def _shipped(name: str) -> bytes:
    return files("tableval").joinpath("report", "locales", name).read_bytes()


def warn_of_untranslated(language: Language) -> None:
    """Once, when a page is finished."""
    if isinstance(catalogue := language.translations, Catalogue) and catalogue.lacking:
        warn(
            _MESSAGES_NOT_TRANSLATED,
            catalogue=catalogue.name,
            count=len(catalogue.lacking),
            example=next(iter(catalogue.lacking))[1],
        )


def fields_of(message: str) -> set[str]:
    """Each field as it is written, with its format."""
    return {
        "{" + name + (f"!{conversion}" if conversion else "") + (f":{spec}" if spec else "") + "}"
        for _, name, spec, conversion in string.Formatter().parse(message)
        if name is not None
    }


def field_fault(english: tuple[str, ...], forms: tuple[str, ...]) -> str | None:
    """How a translation's fields differ from the English. With no others, it can reach no more than English."""
    try:
        given, used = [fields_of(form) for form in english], [fields_of(form) for form in forms]
    except ValueError:
        return "has a brace without its partner"
    if extra := set.union(*used) - set.union(*given):
        return f"has {', '.join(sorted(extra))}, which the English has not. Copy each field in braces exactly"
    if lost := (set.intersection(*given) - set.intersection(*used)) | (given[-1] - used[-1]):
        return f"lacks {', '.join(sorted(lost))}. Copy each field in braces exactly"
    return None


def _as_tuple(forms: Any) -> tuple[str, ...]:
    return tuple(forms) if isinstance(forms, list | tuple) else (forms or "",)


def _read(path: Path) -> Any:
    try:
        if path.stat().st_size > _LARGEST_FILE:
            raise _refusal(path.name, f"it is larger than {_LARGEST_FILE // 10**6} MB")
        return _parse(path.name, path.read_bytes())
    except OSError as error:
        raise _refusal(str(path), str(error.strerror).lower()) from None


def _own_catalogue(path: Path) -> Catalogue:
    read = _read(path)
    if not re.fullmatch(r"[A-Za-z]{2,3}(_\w{2,8})*", code := read.locale_identifier or "", re.ASCII):
        raise _refusal(path.name, 'its header does not name the language. Give it a line such as "Language: sw\\n"')
    try:
        return Catalogue(path.name, read, code)
    except TablevalError:
        raise
    except ValueError:
        raise _refusal(path.name, "the rule in its header's Plural-Forms cannot be read") from None


def _parse(name: str, content: bytes) -> Any:
    from babel.messages.mofile import read_mo
    from babel.messages.pofile import PoFileError, read_po

    try:
        if name.casefold().endswith(".mo"):
            return read_mo(io.BytesIO(content))
        return read_po(_lines(content), abort_invalid=True)
    except PoFileError as error:
        raise _refusal(name, f"line {error.lineno + 1} is not as a .po file has it") from None
    except UnicodeError:
        raise _refusal(name, "it is not in the encoding that its header names. Save it as UTF-8") from None
    except Exception as error:  # Babel has no error of its own for a damaged file
        raise _refusal(name, f"it is not a gettext catalogue ({error})") from None


def _lines(content: bytes) -> Iterator[Any]:
    """Notepad's marks of encoding overrule the header. Babel would cut a letter off a line that lacks a quote."""
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    is_marked = encoding == "utf-16" or content.startswith(b"\xef\xbb\xbf")
    for number, line in enumerate((content.decode(encoding).encode() if is_marked else content).splitlines(), 1):
        if line.strip() and not re.fullmatch(rb'\s*(#.*|(msg[\w\[\]]+\s*)?".*")\s*', line):
            raise ValueError(f"line {number} is neither a comment nor a text in double quotes")
        yield line.decode() if is_marked else line


def _locale(code: str) -> Any:
    """Babel's numbers, dates and countries for this language, or its nearest. English ones if it knows none."""
    from babel import Locale, localedata

    # Plain "pt" is Brazil's, and our Portuguese is that of Africa and Europe.
    nearest = ("pt_PT" if code == "pt" else code, code.split("_")[0], "en_001")
    return Locale.parse(next(each for each in nearest if localedata.exists(each)))


def _refusal(name: str, reason: str) -> TablevalError:
    return TablevalError(f"Cannot use the catalogue {name}: {reason}.", arguments=["language"])


def _unknown(language: object) -> TablevalError:
    near = did_you_mean(str(language), [names[0].title() for names in _NAMES.values()])
    return TablevalError(
        f"There is no translation for language={show_value(language)}.{near} Give 'en', 'fr', 'es' or 'pt', or the "
        "path of your own .po file. `tableval catalogue sw.po` writes one for you to fill in.",
        arguments=["language"],
    )
