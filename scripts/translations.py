"""Keep the French, Spanish and Portuguese catalogues up to date with the source.

    python scripts/translations.py update          add new messages, and drop those that are gone
    python scripts/translations.py missing [DIR]   list what any of them lacks, under tableval/DIR if given
    python scripts/translations.py add FILE        take translations from FILE

`missing` prints each message after its key. FILE has a paragraph for each: the key on one line, then the French, the
Spanish and the Portuguese on a line each. `-` keeps what a language has, ` || ` separates the singular from the plural,
and `\\n` is a new line. French gets its no-break spaces before `: ; ? ! %` and inside « ».
"""

import hashlib
import re
import sys
from pathlib import Path

from tableval.core.catalogues import catalogue_to_edit, field_fault
from tableval.report.locales import messages
from tableval.report.locales.messages import as_po, untranslated, updated

PATHS = {code: Path(messages.__file__).with_name(f"{code}.po") for code in ("fr", "es", "pt")}


def key_of(message):
    return hashlib.sha256(repr((message.context, english_of(message)[0])).encode()).hexdigest()[:8]


def english_of(message):
    return tuple(message.id) if message.pluralizable else (message.id,)


def list_missing(catalogues, folder=""):
    lacking, last = {key_of(each): each for own in catalogues.values() for each in untranslated(own)}, None
    for key, message in lacking.items():
        if (file := message.locations[0][0]).startswith(folder):
            if file != last:
                print(f"# {(last := file)}")
            context = f"  [{message.context}]" if message.context else ""
            print(key, " || ".join(english_of(message)).replace("\n", "\\n") + context)


def add(catalogues, text):
    """The faults of the paragraphs that were not taken."""
    by_key = {code: {key_of(each): each for each in own if each.id} for code, own in catalogues.items()}
    for paragraph in re.split(r"\n\s*\n", text.strip()):
        first, *lines = paragraph.splitlines()
        key = first.split()[0]
        if len(lines) != len(catalogues) or key not in by_key["fr"]:
            yield f"{key}: no message has this key, or it does not have {len(catalogues)} lines"
            continue
        for code, line in zip(catalogues, lines, strict=True):
            if line == "-":
                continue
            line = re.sub(r" (?=[:;?!%»])|(?<=«) ", "\u00a0", line) if code == "fr" else line.replace(" %", "\u00a0%")
            message, forms = by_key[code][key], tuple(line.replace("\\n", "\n").split(" || "))
            english = english_of(message)
            if fault := "has too many or too few forms" if len(forms) != len(english) else field_fault(english, forms):
                yield f"{key}: {code} {fault}"
            else:
                message.string, message.flags = forms if message.pluralizable else forms[0], set()


def main(action="", *arguments):
    if action not in ("update", "missing", "add"):
        return __doc__
    catalogues = {code: updated(catalogue_to_edit(path)) for code, path in PATHS.items()}
    if action == "missing":
        return list_missing(catalogues, *arguments)
    faults = list(add(catalogues, Path(arguments[0]).read_text(encoding="utf-8"))) if action == "add" else []
    for code, catalogue in catalogues.items():
        PATHS[code].write_bytes(as_po(catalogue))
        print(f"{code}: {len(untranslated(catalogue))} of {len(catalogue)} messages lack a translation")
    return "\n".join(faults) or None


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
