"""The command line spells an error's `arguments` as flags, so an error must list the flags that it mentions."""

import ast
import re
from pathlib import Path

import pytest

import tableval
from tableval.cli.flags import FLAGS

PACKAGE = Path(tableval.__file__).parent


def texts_in(*nodes):
    parts = (part for node in nodes for part in ast.walk(node))
    return [part.value for part in parts if isinstance(part, ast.Constant) and isinstance(part.value, str)]


def unlisted(source):
    """The line and name of each flag that a literal message mentions and `arguments=` lacks."""
    for call in ast.walk(ast.parse(source)):
        if isinstance(call, ast.Call) and ast.unparse(call.func) == "TablevalError":
            mentioned = {name for text in texts_in(*call.args) for name in re.findall(r"(?<![\w-])(\w+)=(?!=)", text)}
            listed = texts_in(*(keyword.value for keyword in call.keywords if keyword.arg == "arguments"))
            yield from ((call.lineno, name) for name in sorted(mentioned & set(FLAGS) - set(listed)))
            if not call.keywords and any(re.match(r"=[ .,]", text) for text in texts_in(*call.args)):
                yield call.lineno, "{name}"  # a field, whose value is known only when it is raised


def test_errors_list_the_flags_that_they_mention():
    faults = [
        f"{path.relative_to(PACKAGE)}:{line} {name}="
        for path in sorted(PACKAGE.rglob("*.py"))
        for line, name in unlisted(path.read_text(encoding="utf-8"))
    ]
    assert not faults, "Add these to the error's arguments=:\n" + "\n".join(faults)


@pytest.mark.parametrize(
    ("source", "names"),
    [
        ('raise TablevalError("Name it in by=.")', ["by"]),
        ('raise TablevalError(f"Give {x} to f= or o=.", arguments=["f"])', ["o"]),
        ('raise TablevalError("Name it in by=.", arguments=["by"])', []),
        ('raise TablevalError(f"{option}= must be a number.")', ["{name}"]),
        ('raise TablevalError("Neither nearby= nor client= is a flag.")', []),
    ],
)
def test_the_search_finds_what_is_unlisted(source, names):
    assert [name for _, name in unlisted(source)] == names
