"""Run the tutorials, and check or rewrite what they show.

    python tutorials/run.py [--write] [PAGE ...]

A page's `python` blocks run in order as one script, in a temporary folder. So do its `sh` blocks, whose lines call
`tableval` or `python practice.py`. What a block prints, warnings included, stands in the `text` block right after it.
Commands print their tables as into a pipe. A picture that the page shows as `pictures/NAME.png` is the `NAME.png` that
its code saved.
"""

import argparse
import contextlib
import difflib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import polars as pl
from PIL import Image

from tableval import TablevalWarning

FOLDER = Path(__file__).resolve().parent
PAGES = sorted(FOLDER.glob("[0-9]*.md"))

_BLOCK = re.compile(r"^(```(python|sh)\n(.*?)^```\n)(?:\n```text\n.*?^```\n)?", re.MULTILINE | re.DOTALL)
_PICTURE = re.compile(r"\]\(pictures/([^)]+)\)")
_PICTURE_WIDTH = 1100  # pixels
_TABLE_STYLE: dict[str, Any] = {
    "float_precision": 2,
    "tbl_cols": -1,
    "tbl_rows": -1,
    "tbl_width_chars": 120,
    "tbl_formatting": "NOTHING",
    "tbl_hide_column_data_types": True,
    "tbl_hide_dataframe_shape": True,
}


def run(page: Path, write: bool = False) -> str:
    """How the page differs from what its code prints now, as a diff. `write` mends that, and renews the pictures."""
    page = page.resolve()
    text = page.read_text(encoding="utf-8")
    names: dict[str, Any] = {}

    def with_output(block: re.Match[str]) -> str:
        whole, language, code = block.groups()
        # Padded, so that a traceback gives the line in the page.
        padding = "\n" * text.count("\n", 0, block.start(3))
        printed = _run_python(padding + code, page, names) if language == "python" else _run_commands(code)
        shown = "\n".join(line.rstrip() for line in printed.splitlines()).strip("\n")
        return f"{whole}\n```text\n{shown}\n```\n" if shown else whole

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), pl.Config(**_TABLE_STYLE):
        shutil.copy(FOLDER / "practice.py", folder)
        fresh = _BLOCK.sub(with_output, text)
        for name in _PICTURE.findall(text):
            if not Path(name).is_file():
                raise FileNotFoundError(f"{page.name} shows {name}, but its code does not save that.")
            if write:
                _save_small(Path(name), page.parent / "pictures" / name)
    if write:
        page.write_text(fresh, encoding="utf-8", newline="\n")
    return "".join(difflib.unified_diff(text.splitlines(True), fresh.splitlines(True), page.name, "printed now"))


def _run_python(code: str, page: Path, names: dict[str, Any]) -> str:
    def show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        print(f"{category.__name__}: {message}")

    with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # other libraries' warnings come and go with their versions
        warnings.simplefilter("always", TablevalWarning)
        warnings.showwarning = show_warning
        exec(compile(code, page, "exec"), names)
    return printed.getvalue()


def _run_commands(code: str) -> str:
    printed = ""
    for line in code.splitlines():
        program, *arguments = shlex.split(line)
        module = [] if program == "python" else ["-m", program]
        done = subprocess.run(
            [sys.executable, *module, *arguments],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            env=os.environ | {"PYTHONUTF8": "1", "NO_COLOR": "1"},
        )
        if done.returncode:
            raise RuntimeError(f"{line}\nended with status {done.returncode}:\n{done.stdout}")
        printed += done.stdout
    return printed


def _save_small(source: Path, target: Path) -> None:
    target.parent.mkdir(exist_ok=True)
    with Image.open(source) as picture:
        picture.thumbnail((_PICTURE_WIDTH, picture.height), Image.Resampling.LANCZOS)
        picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(target, optimize=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pages", nargs="*", type=Path, default=PAGES, metavar="PAGE", help="by default all")
    parser.add_argument("--write", action="store_true", help="rewrite the printed results and the pictures")
    arguments = parser.parse_args()
    os.environ.setdefault("MPLBACKEND", "Agg")
    changes = "".join(run(page, arguments.write) for page in arguments.pages)
    print(changes, end="")
    return int(bool(changes) and not arguments.write)


if __name__ == "__main__":
    sys.exit(main())
