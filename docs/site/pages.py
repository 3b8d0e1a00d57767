"""The site's pages, for MkDocs. They keep their paths in the repository, so one link works here and on a git host."""

import importlib
import inspect
from collections import defaultdict
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import tableval

ROOT = Path(__file__).resolve().parents[2]
SOURCES = [
    "README.md",
    "CONTRIBUTING.md",
    "benchmarks/README.md",
    "datasets/README.md",
    "docs/*.md",
    "docs/site/*.css",
    "tutorials/*.md",
    "tutorials/practice.py",
    "tutorials/pictures/*",
]
INDEX = "docs/reference.md"
RULES = "docs/reference/readers.md"
# The modules of tableval.io whose docstrings hold the rules for reading.
READERS = {
    "time": "Periods",
    "time.file_names": "Dates in file names",
    "combining": "Several files",
    "archives": "Zip archives",
    "formats.parquet": "Parquet",
    "tabular": "CSV, Excel and R data",
    "tabular.wide": "Wide tables",
    "formats.netcdf": "NetCDF",
    "formats.grib": "GRIB",
    "formats.geotiff": "GeoTIFF",
    "formats.zarr": "Zarr",
    "formats.cpt": "CPT text",
    "formats.polygons": "Polygons",
}
# A package that is not named here gets its own name as the title, and comes last.
TITLES = {
    "scores": "Scores",
    "diagnostics": "Diagnostic tables, warnings and value",
    "inference": "Intervals, tests and triggers",
    "io": "Reading and writing",
    "prepare": "Preparing and calibrating",
    "plots": "Diagrams and maps",
    "report": "Web pages",
    "datasets": "Example data",
    "core": "Errors, warnings and language",
}


def public_objects() -> dict[str, list[object]]:
    """The public functions and classes, by the package that defines them."""
    packages = defaultdict(list, {package: [] for package in TITLES})
    for module in tableval, tableval.datasets:
        for name in module.__all__:
            if callable(public := getattr(module, name)):
                packages[public.__module__.split(".")[1]].append(public)
    return {package: objects for package, objects in packages.items() if objects}


def on_config(config: MkDocsConfig) -> None:
    section = next(entry["Reference"] for entry in config.nav if "Reference" in entry)
    section += [f"docs/reference/{package}.md" for package in public_objects()]
    section.append(RULES)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    of_theme = [file for file in files if file.src_dir != config.docs_dir]
    written = [
        File(path.relative_to(ROOT).as_posix(), str(ROOT), config.site_dir, config.use_directory_urls)
        for pattern in SOURCES
        for path in sorted(ROOT.glob(pattern))
    ]
    generated = [
        File.generated(config, f"docs/reference/{package}.md", content=_reference_page(package, objects))
        for package, objects in public_objects().items()
    ]
    rules = File.generated(config, RULES, content=_rules_page())
    return Files([*of_theme, *written, *generated, rules])


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.src_uri != INDEX:
        return markdown
    markdown += "\nThe [rules of the readers](reference/readers.md) have a page of their own.\n"
    for package, objects in public_objects().items():
        markdown += f"\n## {_title(package)}\n\n| Name | Summary |\n|---|---|\n"
        for public in objects:
            summary = " ".join(inspect.getdoc(public).split("\n\n")[0].split()).replace("|", r"\|")
            markdown += f"| [`{public.__name__}`](reference/{package}.md#{_path(public)}) | {summary} |\n"
    return markdown


def _reference_page(package: str, objects: list[object]) -> str:
    return "\n\n".join([f"# {_title(package)}", *(f"::: {_path(public)}" for public in objects)])


def _rules_page() -> str:
    sections = ["# Rules of the readers"]
    for module, title in READERS.items():
        sections += [f"## {title}", str(inspect.getdoc(importlib.import_module(f"tableval.io.{module}")))]
    return "\n\n".join(sections)


def _title(package: str) -> str:
    return TITLES.get(package, package.capitalize())


def _path(public: object) -> str:
    return f"{public.__module__}.{public.__name__}"
