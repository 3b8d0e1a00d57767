"""The files that a folder or a pattern stands for."""

import glob
import os
from collections.abc import Callable, Iterator
from pathlib import Path


def list_files(path: Path, is_store: Callable[[Path], bool]) -> tuple[list[Path], Path]:
    """The files in a folder or of a pattern, and the folder that they were looked for in.

    A store is a folder that holds one data set. It is listed in place of its files.
    """

    def below(entry: Path) -> Iterator[Path]:
        if entry.is_file() or (entry.is_dir() and is_store(entry)):
            yield entry
        elif entry.is_dir():
            for child in entry.iterdir():
                if not (_is_hidden(child.name) or (child.is_symlink() and child.is_dir())):
                    yield from below(child)

    matches, root = _matches(path)
    visible = [match for match in matches if not any(map(_is_hidden, match.relative_to(root).parts))]
    found = {file for match in visible for file in below(match)}
    stores = {file for file in found if file.is_dir()}
    return sorted(file for file in found if stores.isdisjoint(file.parents)), root


def holds_file(path: Path, file: Path) -> bool:
    """Whether an existing file is this one, or lies in this folder or pattern, under whatever name or link."""
    if not file.exists():
        return False
    waiting, seen = _matches(path.absolute())[0], set()
    while waiting:
        entry = waiting.pop()
        try:
            if entry.samefile(file):
                return True
            if entry.is_dir() and (real := os.path.realpath(entry)) not in seen:
                seen.add(real)
                waiting.extend(entry.iterdir())
        except OSError:  # a broken link, or a folder that may not be read
            continue
    return False


def _matches(path: Path) -> tuple[list[Path], Path]:
    # What exists is no pattern, even if its name has brackets.
    if path.exists():
        return [path], path if path.is_dir() else path.parent
    root = next((parent for parent in path.parents if parent.is_dir()), Path(path.anchor))
    return [root / match for match in glob.glob(str(path.relative_to(root)), root_dir=root, recursive=True)], root  # noqa: PTH207


def _is_hidden(name: str) -> bool:
    """Spark and others keep their records in names that begin with _ or a dot."""
    return name[0] in "._"
