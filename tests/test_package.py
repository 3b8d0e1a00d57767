import ast
import inspect
import re
import subprocess
import sys
import tomllib
from importlib import import_module
from importlib.metadata import packages_distributions
from importlib.util import resolve_name
from pathlib import Path

import pytest

import tableval as tv

PACKAGES = ["diagnostics", "inference", "io", "plots", "prepare", "report", "scores"]
SOURCE = Path(tv.__file__).parent
# A package imports only from those before it.
LAYERS = [
    "core", "datasets", "model", "geo", "io", "engine", "scores", "diagnostics", "inference",
    "prepare", "plots", "report", "cli",
]  # fmt: skip
PUBLIC = [(module, name) for module in (tv, tv.datasets) for name in module.__all__]


def test_importing_loads_no_heavy_library():
    listing = "import sys, tableval as tv; tv.rpss, tv.align, tv.bootstrap, tv.rank_table; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", listing], capture_output=True, text=True, check=True).stdout.split()
    heavy = {"plotnine", "matplotlib", "pandas", "pyarrow", "scipy", "xarray", "netCDF4", "shapely", "rdata", "typer"}
    assert "polars" in loaded and not heavy & set(loaded)


@pytest.mark.parametrize("package", PACKAGES)
def test_every_public_function_is_at_the_top_with_help_and_types(package):
    module = import_module(f"tableval.{package}")
    for name in module.__all__:
        function = getattr(tv, name)
        assert function is getattr(module, name) and name in dir(tv) and function.__doc__
        parameters = inspect.signature(function).parameters.values()
        assert all(parameter.annotation is not parameter.empty for parameter in parameters)


def test_an_unknown_name_is_an_attribute_error():
    assert not hasattr(tv, "rel_diagram")


def imported_names(text, inside):
    """The dotted names that a module imports anywhere in its text. `inside` is the module's own package."""
    names = []
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), inside)
            names += [f"{module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            names += [argument.value for argument in node.args[:1] if isinstance(argument, ast.Constant)]
    return names


def imported_packages(text, inside):
    # A bare `import tableval`, or a function taken from it, brings in every package.
    parts = [[*name.split("."), "tableval"] for name in imported_names(text, inside)]
    return {second for first, second, *_ in parts if first == "tableval"} - {"_version"}


def test_every_package_has_a_layer():
    assert {path.relative_to(SOURCE).parts[0] for path in SOURCE.glob("*/**/*.py")} == set(LAYERS)


@pytest.mark.parametrize("package", LAYERS)
def test_imports_point_one_way(package):
    allowed = set(LAYERS[: LAYERS.index(package) + 1])
    wrong = {}
    for path in (SOURCE / package).rglob("*.py"):
        inside = ".".join(path.relative_to(SOURCE.parent).parent.parts)
        if upward := imported_packages(path.read_text(encoding="utf-8"), inside) - allowed:
            wrong[path.relative_to(SOURCE).as_posix()] = upward
    assert wrong == {}


@pytest.mark.parametrize(
    ("text", "found"),
    [
        ("def f():\n    from tableval.plots.style import theme", "plots"),
        ("import numpy, tableval.plots.style", "plots"),
        ("from tableval import plots", "plots"),
        ("from ..plots import style", "plots"),
        ("importlib.import_module('tableval.plots')", "plots"),
        ("import tableval as tv", "tableval"),
    ],
)
def test_every_kind_of_import_is_seen(text, found):
    assert imported_packages(text, "tableval.core") == {found}


def test_every_imported_library_is_declared_with_a_lower_bound():
    project = tomllib.loads((SOURCE.parent / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    requirements = " ".join([*project["dependencies"], *extras["all"], *extras["dask"]])
    bounded = " ".join(re.findall(r"(\S+)>=", requirements))
    declared = set(re.findall(r"[\w-]+", bounded.casefold()))  # dask[distributed] declares both

    modules = set()
    for path in SOURCE.rglob("*.py"):
        names = imported_names(path.read_text(encoding="utf-8"), "tableval")
        modules |= {name.partition(".")[0] for name in names}
    libraries = packages_distributions()
    foreign = modules - sys.stdlib_module_names - {"tableval"}
    imported = {libraries.get(module, [module])[0].casefold().replace("_", "-") for module in foreign}
    assert "polars" in imported and imported - declared == set()


def unexplained(function):
    """The arguments that a function's help leaves out or invents, and "Returns" if it is silent on the result."""
    sections = dict(re.findall(r"(?m)^(Args|Returns):\n((?: {4}.*\n)+)", (inspect.getdoc(function) or "") + "\n"))
    explained = set(re.findall(r"(?m)^ {4}\**(\w+): \S", sections.get("Args", "")))
    signature = inspect.signature(function)
    silent = signature.return_annotation not in (None, "None") and "Returns" not in sections
    return sorted(explained ^ set(signature.parameters)) + ["Returns"] * silent


def test_help_explains_every_argument_and_result():
    functions = [public for module, name in PUBLIC if inspect.isfunction(public := getattr(module, name))]
    assert {function.__name__: gaps for function in functions if (gaps := unexplained(function))} == {}


def test_a_gap_in_help_is_found():
    def function(df, pool, **options) -> int:
        """Only mentions pool.

        Args:
            df: A table.
            gone: No longer an argument.
            **options: The rest.
        """

    assert unexplained(function) == ["gone", "pool", "Returns"]
