"""Every message of the package, found in its source, and catalogues that list them."""

import ast
import functools
import io
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jinja2
from babel.messages.catalog import Catalog
from babel.messages.pofile import write_po

from tableval.core.catalogues import Key
from tableval.core.language import Text
from tableval.engine.declaration import DECLARATIONS

_PACKAGE = Path(__file__).parents[2]
_NEVER_ON_A_PAGE = ("cli/", "core/catalogues.py")
_HEADER = """\
# Messages of tableval's reports. Write each translation after msgstr, and save the file as UTF-8.
# Copy every field in braces exactly; you may move it. What you leave empty stays in English."""


@functools.cache
def find_messages() -> dict[Key, tuple[Text, list[str]]]:
    """Each message, with the files that have it."""
    found: dict[Key, tuple[Text, list[str]]] = {}
    for text, file in itertools.chain(_in_source(), _in_declarations()):
        first, files = found.setdefault((text.context, text.english), (text, []))
        if first.plural != text.plural:
            raise ValueError(f"{text.english!r} has different plurals in {files[0]} and {file}. Give one a context.")
        if file not in files:
            files.append(file)
    return found


def _in_source() -> Iterator[tuple[Text, str]]:
    for path in sorted([*_PACKAGE.rglob("*.py"), *_PACKAGE.rglob("*.html")], key=Path.as_posix):
        file = path.relative_to(_PACKAGE).as_posix()
        if not file.startswith(_NEVER_ON_A_PAGE) and "Text(" in (source := path.read_text(encoding="utf-8")):
            texts = texts_in_python(source) if path.suffix == ".py" else texts_in_template(source)
            yield from ((text, file) for text in texts)


def texts_in_python(source: str) -> Iterator[Text]:
    calls = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call)]
    for call in sorted(calls, key=lambda call: (call.lineno, call.col_offset)):
        if getattr(call.func, "id", None) == "Text":
            yield from _literal(call.args, {str(word.arg): word.value for word in call.keywords}, ast.Constant)


def texts_in_template(source: str) -> Iterator[Text]:
    for call in jinja2.Environment().parse(source).find_all(jinja2.nodes.Call):
        if getattr(call.node, "name", None) == "Text":
            yield from _literal(call.args, {word.key: word.value for word in call.kwargs}, jinja2.nodes.Const)


def _literal(arguments: list[Any], keywords: dict[str, Any], constant: Any) -> Iterator[Text]:
    if all(isinstance(node, constant) for node in (*arguments, *keywords.values())):
        yield Text(*(node.value for node in arguments), **{name: node.value for name, node in keywords.items()})


def _in_declarations() -> Iterator[tuple[Text, str]]:
    for score in DECLARATIONS.values():
        for text in (Text(score.title), score.question, *(Text(column.title) for column in score.columns)):
            yield text, "scores/"


def updated(old: Any) -> Catalog:
    """A Babel catalogue's header and translations, with today's messages and no others."""
    # Babel gives a new catalogue a header of placeholders.
    new = Catalog(header_comment=_HEADER if "ORGANIZATION" in old.header_comment else old.header_comment, fuzzy=False)
    new.mime_headers = [(name, value) for name, value in old.mime_headers if name != "Content-Type"]
    new.project, new.version = "tableval", "reports"
    for (context, english), (text, files) in find_messages().items():
        had = old.get(english, context)
        is_kept = had is not None and had.pluralizable == (text.plural is not None)
        message = new.add(
            english if text.plural is None else (english, text.plural),
            had.string if is_kept else "",
            locations=[(file, None) for file in files],  # type: ignore[misc]
            user_comments=had.user_comments if is_kept else (),
            context=context,
        )
        # Babel takes "50% of" for a field of the % operator.
        message.flags = {"fuzzy"} if is_kept and had.fuzzy else set()
    return new


def untranslated(catalogue: Any) -> list[Any]:
    def is_whole(message: Any) -> bool:
        forms = message.string if message.pluralizable else [message.string]
        return len(forms) == (catalogue.num_plurals if message.pluralizable else 1) and all(forms) and not message.fuzzy

    return [message for message in catalogue if message.id and not is_whole(message)]


def as_po(catalogue: Catalog) -> bytes:
    written = io.BytesIO()
    write_po(written, catalogue, width=0, include_lineno=False)
    # Without Babel's placeholders for dates and people, an unchanged catalogue is written as it was.
    idle = (b'"POT-Cr', b'"PO-Rev', b'"Generated-By', b'"Report-Msgid', b'"Last-Translator: FULL', b'"Language-Team')
    lines = [line for line in written.getvalue().splitlines() if not line.startswith(idle)]
    return b"\n".join(lines).rstrip() + b"\n"
