"""Refusing at once what memory cannot hold."""

import ctypes
import os
import sys
from pathlib import Path

from tableval.core.errors import TablevalError
from tableval.core.frames import PathLike

# A value in a long table comes with about five keys, and reading needs room to work.
_BYTES_PER_VALUE = 64
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")
_SELECT_A_PART = (
    "Read a part of it with variables=, bbox=(west, south, east, north) or years=. Parts that are written into one "
    "folder as parquet can be scored together, however large."
)


def check_size(value_count: int, path: PathLike, detail: str = "", *, remedy: str = _SELECT_A_PART) -> None:
    """Raise if a table of this many values cannot be built. `detail` says what they are, such as their dimensions."""
    most = most_values()
    if value_count > most:
        gigabytes = value_count * _BYTES_PER_VALUE // 10**9
        raise TablevalError(
            f"{path} holds {value_count:,} values{f' ({detail})' if detail else ''}"
            f"{f', about {gigabytes:,} GB as a table' if gigabytes else ''}; "
            f"this computer's memory has room for {most:,}. {remedy}"
        )


def most_values() -> int:
    setting = os.environ.get("TABLEVAL_MAX_VALUES")
    if setting is None:
        return _memory_bytes() // _BYTES_PER_VALUE
    if not setting.isdecimal():
        raise TablevalError(f"TABLEVAL_MAX_VALUES must be a whole number of values, but is {setting!r}.")
    return int(setting)


def _memory_bytes() -> int:
    if sys.platform == "win32":
        kilobytes = ctypes.c_ulonglong()
        # Some virtual machines do not say; assume a modest laptop.
        known = ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes))
        return kilobytes.value * 1024 if known else 8 * 2**30
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    try:
        return min(installed, int(_CONTAINER_LIMIT.read_text()))
    except (OSError, ValueError):
        return installed
