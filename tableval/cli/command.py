"""What all commands share: their flags, and how a failure ends."""

import functools
import inspect
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import takewhile
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from tableval.cli.advice import in_flags
from tableval.cli.console import discard_output, note, reporting
from tableval.cli.flags import FLAGS, FlagValues, spell, spelling
from tableval.core.errors import TablevalError, did_you_mean

BAD_INPUT = 2
_CALLED = {"--obs": "observations", "--hindcast": "hindcast"}


class _PlainSwitches:
    """A switch takes no value, so its help shows none. Typer would print a Python type there."""

    def get_params(self, ctx: Any) -> list[Any]:
        parameters: list[Any] = super().get_params(ctx)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return parameters


class Command(_PlainSwitches, TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        parameters = self.get_params(ctx)
        options = [parameter for parameter in parameters if parameter.param_type_name == "option"]
        with_value = {name for option in options if not option.is_flag for name in option.opts}
        if "--obs" in with_value:
            try:
                args = _mark_observations(args, with_value, len(parameters) - len(options), self.name == "compare")
            except TablevalError as error:
                ctx.fail(str(error))
        return super().parse_args(ctx, args)


class Group(_PlainSwitches, TyperGroup):
    pass


def command(*flags: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these flags. Its last parameter, `flags`, gets the values of those that the user gave."""

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(function)
        def run(**arguments: Any) -> None:
            texts = {name: arguments.pop(name) for name in flags}
            try:
                with reporting(flags):
                    function(**arguments, flags=FlagValues.parse(texts))
            except BrokenPipeError:
                # The reader, such as `head`, has what it wanted.
                discard_output()
            except (TablevalError, OSError, MemoryError) as error:
                note(f"Error: {_explain(error, flags)}", "red")
                raise typer.Exit(BAD_INPUT) from None

        declared = list(inspect.signature(function).parameters.values())[:-1]
        parameters = [*declared, *(_parameter(name) for name in FLAGS if name in flags)]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def call(function: Callable[..., Any], *arguments: Any, flags: FlagValues) -> Any:
    check_flags(function, flags)
    return function(*arguments, **flags)


def check_flags(function: Callable[..., Any], flags: FlagValues) -> None:
    """A flag that would have no effect is refused, and so is the lack of one that is needed."""
    parameters = inspect.signature(function).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    if not takes_any and (spare := flags.without(*parameters)):
        raise TablevalError(f"{function.__name__} does not take {spell(spare)}. Leave that out.")
    keywords = [parameter for parameter in parameters.values() if parameter.kind is parameter.KEYWORD_ONLY]
    required = [parameter.name for parameter in keywords if parameter.default is parameter.empty]
    if missing := [name for name in required if name not in flags]:
        raise TablevalError(f"{function.__name__} needs {spell(missing)}.")


def choose(name: str, choices: Mapping[str, Callable[..., Any]], what: str) -> Callable[..., Any]:
    if (key := name.casefold().replace("-", "_")) not in choices:
        raise TablevalError(
            f"There is no {what} {name!r}.{did_you_mean(key, choices)} Choose from {', '.join(choices)}."
        )
    return choices[key]


def _parameter(name: str) -> inspect.Parameter:
    flag, spelt = FLAGS[name], spelling(name)
    if flag.parse is None:
        option = typer.Option(spelt, help=flag.help, rich_help_panel=flag.section, show_default=False)
        annotation: Any = Annotated[bool | None, option]
    else:
        option = typer.Option(
            spelt, *flag.spellings, metavar=flag.metavar, help=flag.help, rich_help_panel=flag.section
        )
        annotation = Annotated[list[str] | None, option]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _explain(error: Exception, flags: Collection[str]) -> str:
    if isinstance(error, MemoryError):
        return "There is not enough memory. Read a part with --bbox or --variables, or convert to parquet first."
    named = error.arguments if isinstance(error, TablevalError) else ()
    return in_flags(str(error), flags, named)


def _mark_observations(words: Sequence[str], with_value: Collection[str], arguments: int, systems: bool) -> list[str]:
    """Repeat `--obs` or `--hindcast` for each further file. The command has so many `arguments`; FILE is the last.

    The shell turns `--obs era5/*.nc` into several words, of which only the first would reach the flag.

    Where each FILE is one of several `systems`, it may stand anywhere. A further file of observations is then known by
    its name, which differs from the first one's only in its numbers.

    >>> _mark_observations(["f.nc", "--obs", "a.nc", "b.nc", "-s", "mae"], {"--obs", "-s"}, 1, False)
    ['f.nc', '--obs', 'a.nc', '--obs', 'b.nc', '-s', 'mae']
    """
    marked, rest, given = [], list(words), 0
    while rest and rest[0] != "--":
        marked.append(word := rest.pop(0))
        given += not word.startswith("-")
        if word in with_value and rest:
            marked.append(rest.pop(0))
        if (flag := word.partition("=")[0]) not in _CALLED:
            continue
        following = list(takewhile(lambda other: not other.startswith("-"), rest))
        if systems:
            following = _named_like(marked[-1].removeprefix(f"{flag}="), following)
        if given >= arguments:
            marked += [part for file in following for part in (flag, file)]
            rest = rest[len(following) :]
        elif not systems and len(following) > arguments - given:
            raise TablevalError(f"It is not clear which files are the {_CALLED[flag]}. Write FILE before {flag}.")
    return marked + rest


def _named_like(first: str, paths: list[str]) -> list[str]:
    return list(takewhile(lambda path: _without_numbers(path) == _without_numbers(first), paths))


def _without_numbers(path: str) -> str:
    return re.sub(r"\d+", "0", path)
