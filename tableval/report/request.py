"""What was asked for, and how to ask for it again."""

import os
import shlex
import subprocess
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

from tableval.core.arguments import as_list
from tableval.core.errors import TablevalError, did_you_mean
from tableval.core.frames import PathLike
from tableval.engine.options import EventClim, Labels
from tableval.io.opening import is_xarray
from tableval.io.sources import Input
from tableval.model.columns import Names
from tableval.plots.style import Palette
from tableval.prepare.areas.shapes import Shapes
from tableval.prepare.calibration.calibrating import Method
from tableval.prepare.recipe import RECIPE_ARGUMENTS, Recipe

_TABLES = ("regions", "variance", "dof", "hindcast", "labels")


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of `write_report`."""

    forecast: Input
    observed: Input | None
    path: PathLike
    by: Names = None
    years: list[int] | None = None
    f: Names = None
    o: Names = None
    mem: str | None = None
    categories: Labels = None
    threshold: float | None = None
    clim: EventClim = None
    weights: str | None = None
    baseline: Any = None
    title: str | None = None
    palette: Palette | None = None
    resample: str = "year"
    level: float = 0.9
    n_resamples: int = 1000
    seed: int | None = 0
    language: PathLike | None = None
    regions: Shapes | None = None
    region_name: str | None = None
    area_mean: bool = False
    calibrate: Method | None = None
    aligning: Mapping[str, Any] = field(default_factory=dict)  # the other arguments of a `Recipe`

    @cached_property
    def recipe(self) -> Recipe:
        known = [*RECIPE_ARGUMENTS, *(argument.name for argument in fields(self))]
        if unknown := [name for name in self.aligning if name not in known]:
            hint = did_you_mean(unknown[0], known)
            raise TablevalError(f"Neither write_report nor align has an argument {unknown[0]!r}.{hint}")
        arguments = {argument.name: getattr(self, argument.name) for argument in fields(self)[3:-1]}
        if self.observed is None:
            del arguments["years"]  # the report makes any terciles itself
        return Recipe.of(
            self.forecast, self.observed, {**arguments, **self.aligning, "keeps_zones": True, "leaves_out_dry": True}
        )

    @property
    def resampling(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("resample", "level", "n_resamples", "seed")}

    @property
    def inputs(self) -> dict[str, Input]:
        if self.observed is None:
            return {"combined": self.forecast}
        return {"forecast": self.forecast, "observed": self.observed}

    def command(self) -> str:
        """The shell command where the inputs are files; otherwise the Python call."""
        chosen = {
            argument.name: value
            for argument in fields(self)[3:-1]
            if (value := getattr(self, argument.name)) is not None and repr(value) != repr(argument.default)
        } | dict(self.aligning)
        chosen = {name: str(value) if is_file(value) else value for name, value in chosen.items()}
        in_memory = [name for name in _TABLES if name in chosen and not isinstance(chosen[name], str | int | float)]
        in_memory += ["select"] if not isinstance(chosen.get("select", {}), Mapping) else []
        if self.years and self.years == list(range(self.years[0], self.years[-1] + 1)):
            chosen["years"] = range(self.years[0], self.years[-1] + 1)
        if all(map(is_file, self.inputs.values())) and not in_memory:
            flags = ({} if self.observed is None else {"obs": str(self.observed)}) | chosen
            words = ["tableval", "report", str(self.forecast)]
            words += [word for name, value in flags.items() for word in _flag_words(name, value)]
            words += ["-o", str(self.path)]
            return shell_line(words)
        tables = [repr(str(table)) if is_file(table) else name for name, table in self.inputs.items()]
        keywords = [
            f"{name}={name if name in in_memory else repr(value)}"
            for name, value in {"path": str(self.path), **chosen}.items()
        ]
        return f"tableval.write_report({', '.join([*tables, *keywords])})"


def shell_line(words: list[str]) -> str:
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _flag_words(name: str, value: Any) -> list[str]:
    flag = "--regrid" if name == "method" else f"--{name.replace('_', '-')}"
    if name == "accumulated":
        return [flag, "yes" if value else "no"]
    if name in ("select", "assign"):
        return [flag, ",".join(f"{column}={_flag(as_list(values))}" for column, values in value.items())]
    return [flag] * value if isinstance(value, bool) else [flag, _flag(value)]


def _flag(value: Any) -> str:
    if isinstance(value, Mapping):
        return ",".join(f"{code}={'/'.join(map(str, odds))}" for code, odds in value.items())
    if isinstance(value, range):
        return f"{value[0]}-{value[-1]}"
    if isinstance(value, Iterable) and not isinstance(value, str):
        return ",".join(map(str, value)) or "none"
    return str(value)


def files_of(table: Any) -> list[str]:
    """The paths that an input was given as, if any."""
    if isinstance(table, Mapping) and not is_xarray(table):
        return [path for part in table.values() for path in files_of(part)]
    return [str(part) for part in (table if isinstance(table, list | tuple) else [table]) if is_file(part)]


def is_file(table: Input | None) -> bool:
    return isinstance(table, str | os.PathLike)
