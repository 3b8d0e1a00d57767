"""Refusing at once what memory cannot hold."""

import ctypes
import os
import re
import sys
from collections.abc import Iterable
from pathlib import Path

from tableval.core.errors import TablevalError
from tableval.core.frames import PathLike

# A value in a long table comes with about five keys, and reading needs room to work.
_BYTES_PER_VALUE = 64
# Beyond this size, real data do not shrink by more than this factor.
_ALWAYS_UNPACKED = 10**9
_MOST_SHRINKING = 200
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def check_size(value_count: int, path: PathLike, detail: str = "") -> None:
    """Raise if a long table of this many values cannot be built. `detail` may give their dimensions."""
    check_memory(
        value_count * _BYTES_PER_VALUE,
        f"{path} holds {value_count:,} values" + (f" ({detail})" if detail else ""),
        "Read a part of it with variables=, bbox=(west, south, east, north) or years=.",
        arguments=["variables", "bbox", "years"],
    )


def check_unpacked_size(path: PathLike, packed: int, unpacked: int) -> None:
    limit = min(memory_bytes(), max(_ALWAYS_UNPACKED, packed * _MOST_SHRINKING))
    if unpacked > limit:
        raise TablevalError(
            f"{path} unpacks to {show_bytes(unpacked)} or more, and the limit for it is {show_bytes(limit)}. If you "
            "trust it, unpack it yourself, and give the path of its content."
        )


def most_values() -> int:
    return memory_bytes() // _BYTES_PER_VALUE


def check_memory(needed: int, what: str, remedy: str, arguments: Iterable[str] = ()) -> None:
    if needed > (available := memory_bytes()):
        raise TablevalError(
            f"{what}. Reading that takes about {show_bytes(needed)}, more than the {show_bytes(available)} of memory "
            f"here. {remedy} Parts that are written into one folder as parquet can be scored together, however large.",
            arguments=arguments,
        )


def show_bytes(count: int) -> str:
    for unit, size in (("GB", 10**9), ("MB", 10**6), ("kB", 10**3)):
        if count >= 2 * size:
            return f"{count // size:,} {unit}"
    return f"{count:,} bytes"


def memory_bytes() -> int:
    if (setting := os.environ.get("TABLEVAL_MEMORY_GB")) is not None:
        if not re.fullmatch(r"\d{1,9}(\.\d+)?", setting):
            raise TablevalError(f"TABLEVAL_MEMORY_GB must be a number of gigabytes, but is {setting!r}.")
        return int(float(setting) * 10**9)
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
