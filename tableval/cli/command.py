"""What all commands share: their flags, and how a failure ends."""

import functools
import inspect
import os
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any

import typer

from tableval.cli.console import note, reporting
from tableval.cli.flags import FLAGS, SECTIONS, spelling
from tableval.core.errors import TablevalError, did_you_mean

BAD_INPUT = 2
Given = dict[str, Any]


def command(*flags: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these flags. Its last parameter, `given`, gets the values of those that the user gave."""

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(function)
        def run(**arguments: Any) -> None:
            texts = {name: arguments.pop(name) for name in flags}
            try:
                with reporting():
                    given = {name: _parse(name, text) for name, text in texts.items() if text not in (None, False, [])}
                    function(**arguments, given=given)
            except BrokenPipeError:
                # The reader, such as `head`, has what it wanted.
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            except (TablevalError, OSError, MemoryError) as error:
                note(f"Error: {_explain(error, flags)}", "red")
                raise typer.Exit(BAD_INPUT) from None

        own = list(inspect.signature(function).parameters.values())[:-1]
        parameters = [*own, *(_parameter(name) for name in FLAGS if name in flags)]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def call(function: Callable[..., Any], *arguments: Any, given: Given) -> Any:
    check_flags(function, given)
    return function(*arguments, **given)


def check_flags(function: Callable[..., Any], given: Iterable[str]) -> None:
    """A flag that would have no effect is refused, and so is the lack of one that is needed."""
    parameters = inspect.signature(function).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    if spare := [spelling(name) for name in given if name not in parameters and not takes_any]:
        raise TablevalError(f"{function.__name__} does not take {', '.join(spare)}. Leave that out.")
    required = (name for name, own in parameters.items() if own.kind is own.KEYWORD_ONLY and own.default is own.empty)
    if missing := [spelling(name) for name in required if name not in given]:
        raise TablevalError(f"{function.__name__} needs {', '.join(missing)}.")


def choose(name: str, choices: Mapping[str, Callable[..., Any]], what: str) -> Callable[..., Any]:
    if (key := name.casefold().replace("-", "_")) not in choices:
        raise TablevalError(
            f"There is no {what} {name!r}.{did_you_mean(key, choices)} Choose from {', '.join(choices)}."
        )
    return choices[key]


def require(given: Given, name: str, example: str) -> Any:
    """Take out a flag that the command cannot do without."""
    if name not in given:
        raise TablevalError(f"{spelling(name)} is needed, for example {spelling(name)} {example}.")
    return given.pop(name)


def _parameter(name: str) -> inspect.Parameter:
    flag, own = FLAGS[name], spelling(name)
    section = next(title for title, flags in SECTIONS.items() if name in flags)
    if flag.parse is None:
        option = typer.Option(own, help=flag.help, rich_help_panel=section, show_default=False)
        annotation: Any = Annotated[bool | None, option]
    else:
        option = typer.Option(own, *flag.spellings, metavar=flag.metavar, help=flag.help, rich_help_panel=section)
        annotation = Annotated[list[str] | None, option]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _parse(name: str, texts: list[str] | bool) -> Any:
    flag = FLAGS[name]
    if isinstance(texts, bool) or flag.parse is None:
        return not flag.turns_off
    if len(texts) > 1 and not flag.listing:
        raise TablevalError(f"{spelling(name)} was given {len(texts)} times. Give it once.")
    try:
        return flag.parse(text := ",".join(texts))
    except ValueError as error:
        raise TablevalError(f"{spelling(name)} takes {error}, but got {text!r}.") from None


def _explain(error: Exception, flags: Iterable[str]) -> str:
    if isinstance(error, MemoryError):
        return "There is not enough memory. Read a part with --bbox or --variables, or convert to parquet first."
    # Messages name arguments as Python spells them. In a row that a message shows, a value follows the sign.
    named = [name for name in flags if re.search(rf"(?<![\w-]){name}=(?![\w'.-]\w|\d)", str(error))]
    translated = ", ".join(f"{name}= is {spelling(name)}" for name in named)
    return f"{error}\n(On the command line, {translated}.)" if named else str(error)
