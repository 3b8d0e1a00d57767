import subprocess
import sys

import pytest

from tableval import TablevalError
from tableval.cli.console import check_output


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "f" / "deep").mkdir(parents=True)
    for name in ("f/deep/a.csv", "f/map.png", "kept.csv", "other.csv"):
        (tmp_path / name).write_text("year,obs\n2000,1\n")
    return tmp_path


@pytest.mark.parametrize("given", ["f", "f/", "f/*", "f/**/*.csv", "*/deep", "f/deep/../deep/a.csv"])
def test_a_file_of_a_folder_or_pattern_is_an_input(folder, given):
    with pytest.raises(TablevalError, match="also an input"):
        check_output(folder / "f/deep/a.csv", [".csv"], [None, given])
    for harmless in ("other.csv", "f/new.csv"):
        check_output(folder / harmless, [".csv"], [given])


@pytest.mark.skipif(sys.platform == "win32", reason="links need special rights")
@pytest.mark.parametrize("output", ["soft.csv", "hard.csv", "kept.csv", "alias/deep/a.csv"])
def test_links_do_not_hide_an_input(folder, output):
    (folder / "soft.csv").symlink_to("f/deep/a.csv")
    (folder / "hard.csv").hardlink_to("f/deep/a.csv")
    (folder / "f/link.csv").symlink_to("../kept.csv")
    (folder / "alias").symlink_to("f")
    (folder / "f/loop").symlink_to(".")
    with pytest.raises(TablevalError, match="also an input"):
        check_output(folder / output, [".csv"], ["f"])


@pytest.mark.parametrize("line", ["align other.csv --obs f -o f/deep/a.csv", "plot rel_diag f -o f/map.png"])
def test_commands_refuse(folder, line):
    done = subprocess.run([sys.executable, "-m", "tableval", *line.split()], capture_output=True, text=True)
    assert done.returncode and "also an input" in " ".join(done.stderr.split())
