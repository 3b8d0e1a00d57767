"""A shapefile: several files of one name, in a folder or in a zip archive."""

import struct
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

import numpy as np

from tableval.core.errors import TablevalError, show_list
from tableval.geo.features import Feature
from tableval.io.formats.polygons.code_pages import as_text, find_code_page
from tableval.io.formats.polygons.layers import check_room, choose_layer, read_layer, through_gdal
from tableval.io.input_files import InputFile

_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_SIGNATURE = b"\x00\x00\x27\x0a"
_HEADER_BYTES = 100
# In words of two bytes. A record that is longer has an outline.
_LONGEST_EMPTY_RECORD = 38


def is_shapefile(file: InputFile) -> bool:
    # The index begins as the shapes do.
    return (file.head.startswith(_SIGNATURE) and file.path.suffix.casefold() != ".shx") or bool(_zipped_layers(file))


def read_shapefile(file: InputFile) -> list[Feature]:
    path = file.path
    parts = _zipped_parts(file) if file.zip_members else _parts_beside(path)
    if missing := [path.stem + suffix for suffix in (".shp", ".dbf") if suffix not in parts]:
        raise TablevalError(f"The shapefile lacks {show_list(missing)}. Keep all its files in one folder.")
    with TemporaryDirectory() as folder, through_gdal(path, "a shapefile"):
        _check_length(parts[".shp"], ".shp")
        parts[".shx"] = parts.get(".shx") or _index(parts[".shp"])
        _check_length(parts[".shx"], ".shx")
        lengths = np.frombuffer(parts[".shx"], ">i4", offset=_HEADER_BYTES)[1::2]
        _check_rows(parts[".dbf"], len(lengths))
        # GDAL gives some names a meaning, so it gets a copy. Latin-1 makes it hand over each byte of text unchanged.
        for suffix, content in (parts | {".cpg": b"ISO-8859-1"}).items():
            Path(folder, f"layer{suffix}").write_bytes(content)
        features = read_layer(Path(folder, "layer.shp"), path)
        if sum(feature.geometry is None for feature in features) > (lengths <= _LONGEST_EMPTY_RECORD).sum():
            raise ValueError("some of its shapes are damaged")
    return _decoded(features, file, parts)


def _zipped_layers(file: InputFile) -> dict[str, str]:
    """Each .shp file of an archive, by its name without the suffix."""
    members = (name for name in file.zip_members or () if not PurePosixPath(name).name.startswith("._"))
    return {name[:-4]: name for name in members if name.lower().endswith(".shp")}


def _zipped_parts(file: InputFile) -> dict[str, bytes]:
    layer = choose_layer(list(_zipped_layers(file)), file)
    try:
        with zipfile.ZipFile(file.path) as archive:
            named = {member.filename.casefold(): member for member in archive.infolist()}
            members = {suffix: named[name] for suffix in _PARTS if (name := layer.casefold() + suffix) in named}
            check_room(sum(member.file_size for member in members.values()), file.path)
            # Asking for the stated size keeps a member that understates it from filling the memory.
            return {suffix: archive.open(member).read(member.file_size + 1) for suffix, member in members.items()}
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise TablevalError(
            f"{file.path.name!r} could not be unpacked: {error}\nDownload it again, or unzip it and name the .shp file."
        ) from error


def _parts_beside(path: Path) -> dict[str, bytes]:
    alike = (other for other in path.parent.iterdir() if other.stem.casefold() == path.stem.casefold())
    # The very same name comes last, and wins.
    ranked = sorted(alike, key=lambda other: other.stem == path.stem)
    found = {other.suffix.lower(): other for other in ranked if other.suffix.lower() in _PARTS and other.is_file()}
    if path.suffix.lower() not in _PARTS:
        found[".shp"] = path
    check_room(sum(part.stat().st_size for part in found.values()), path)
    return {suffix: part.read_bytes() for suffix, part in found.items()}


def _check_length(content: bytes, suffix: str) -> None:
    if not content.startswith(_SIGNATURE):
        raise ValueError(f"its {suffix} file does not begin as one")
    if len(content) < max(2 * int.from_bytes(content[24:28]), _HEADER_BYTES):
        raise ValueError(f"its {suffix} file is cut short")


def _check_rows(dbf: bytes, shapes: int) -> None:
    rows, header, width = struct.unpack("<IHH", dbf[4:12].ljust(8, b"\0"))
    if len(dbf) < max(header + rows * width, 32):
        raise ValueError("its .dbf file is cut short")
    if rows != shapes:
        raise ValueError(f"it has {shapes:,} shapes, but {rows:,} rows of attributes")


def _index(shp: bytes) -> bytes:
    """The .shx file, which only lists where each record begins and how long it is."""
    entries, start, end = bytearray(), _HEADER_BYTES, 2 * int.from_bytes(shp[24:28])
    while start + 8 <= end:
        length = shp[start + 4 : start + 8]
        entries += (start // 2).to_bytes(4) + length
        start += 8 + 2 * int.from_bytes(length)
    return shp[:24] + ((_HEADER_BYTES + len(entries)) // 2).to_bytes(4) + shp[28:_HEADER_BYTES] + entries


def _decoded(features: list[Feature], file: InputFile, parts: dict[str, bytes]) -> list[Feature]:
    texts = (text for feature in features for pair in feature.attributes.items() for text in pair)
    raw = {text: text.encode("latin-1") for text in texts if isinstance(text, str)}
    page = find_code_page(list(raw.values()), file, parts.get(".cpg", b""), language=parts[".dbf"][29])
    meant = {text: as_text(content, page) for text, content in raw.items()}
    return [
        Feature({meant[name]: meant.get(value, value) for name, value in feature.attributes.items()}, feature.geometry)
        for feature in features
    ]
