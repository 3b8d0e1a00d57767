"""Files of polygons: GeoJSON, GeoPackage, and shapefiles in a folder or a zip archive.

A GeoJSON file, a GeoPackage or a shapefile gives a row for each shape. The columns are its attributes, and `geometry`,
which holds the outline as well-known binary (WKB) in longitude and latitude. You can give this table to `add_region` or
to a map in place of the file, and you can save it as parquet. If the attributes hold probabilities or classes, the file
is an outlook by zones.

What happens in special cases:

- Several layers of polygons, or several shapefiles in one zip archive: It is an error that lists them. Choose one with
  `sheet=`.
- Other data beside a shapefile in a zip archive: Only the shapefile is read, with a warning.
- Projected coordinates: They are converted to degrees. It is an error if the file does not name its projection, as when
  a shapefile has lost its `.prj` file.
- Degrees on another datum than WGS 84: They stay as they are. The difference is usually a few hundred metres at most.
- Heights, and rows that are marked as deleted: They are dropped.
- A row without an outline: Its `geometry` is null, and it is no region.
- An outline that crosses itself: It is repaired when it is used as a region or drawn.
- A shapefile without its `.dbf` file, or a file that is cut short: It is an error. The `.shx` file may be missing.

The encoding of a shapefile's names comes from `encoding=`, or else from its `.cpg` file. Without these it is UTF-8 if
the text is valid as that, or else what the language byte of the `.dbf` file says. If nothing settles it, tableval
guesses, and a warning shows one name as it was read.

A folder of such files gives the shapes of all of them, with null where a file lacks an attribute. In a folder that also
holds other data, the polygons are skipped. Only local files are opened, and links inside them are never followed.
Reading is refused if the memory is less than 8 times the unpacked size of a shapefile or GeoPackage, or 24 times the
size of a GeoJSON file.
"""

import codecs
import json
import re
import shutil
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

import numpy as np

from tableval.core.errors import TablevalError, did_you_mean, show_list
from tableval.core.language import Text
from tableval.core.log import warn
from tableval.geo.features import GEOMETRY, REPROJECT, Feature, from_geojson, from_wkb, in_degrees, to_table
from tableval.io.disk import temporary_folder, writing_temporary_files
from tableval.io.input_files import InputFile
from tableval.io.limits import check_memory, show_bytes
from tableval.io.registry import Format, Opened, all_formats
from tableval.io.selection import Selection
from tableval.io.tabular.decoding import decode, likely_code_page

_GEOPACKAGE = rb"SQLite format 3\x00.{52}GP(KG|1\d)"
_GEOJSON = rb'\s*\{.*("type"\s*:\s*"(Feature|FeatureCollection)"|"(features|coordinates|geometries)"\s*:\s*\[)'

_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_SIGNATURE = b"\x00\x00\x27\x0a"
_HEADER_BYTES = 100
# In words of two bytes. A record that is longer has an outline.
_LONGEST_EMPTY_RECORD = 38

# The peak of reading a layer, as a multiple of its size.
_MEMORY_FACTOR = 8

# The values of a .dbf file's language byte that stand for each code page.
_LANGUAGES = {
    "cp437": "01 09 0b 0d 0f 11 15 18 19 1b", "cp850": "02 0a 0e 10 12 14 16 1a 1d 25 37",
    "cp852": "1f 22 23 40 64 87", "cp857": "6b 88", "cp860": "24", "cp861": "67", "cp863": "1c 6c",
    "cp865": "08 17 66", "cp866": "26 65", "cp737": "6a 86", "cp874": "50 7c", "cp932": "13 7b", "cp936": "4d 7a",
    "cp949": "4e 79", "cp950": "4f 78", "cp1250": "c8", "cp1251": "c9", "cp1252": "03 58 59", "cp1253": "cb",
    "cp1254": "ca", "cp1255": "7d", "cp1256": "7e", "cp1257": "cc", "mac-roman": "04",
}  # fmt: skip
# Whichever page the writer's Windows had. GDAL writes it for Western text.
_ANSI = 0x57


_CODE_PAGE_GUESSED = Text(
    "The names in {file} were read as {encoding}, which gives {example:value}. If that is wrong, read the file "
    "with read_table and encoding= (such as 'cp1256'), or save it as UTF-8."
)

_ONLY_SHAPES_READ = Text(
    "Only the shapefile in {archive} was read, and not {others:list}. Unpack the archive to read those."
)


def holds_polygons(file: InputFile) -> bool:
    is_named = file.path.suffix.casefold() == ".geojson" and bool(file.head.strip())
    return is_named or file.begins_with(_GEOJSON) or file.begins_with(_GEOPACKAGE) or is_shapefile(file)


def read_polygons(file: InputFile) -> list[Feature]:
    """In longitude and latitude. A file of no other kind is taken for GeoJSON."""
    suffix = file.path.suffix.casefold()
    if file.begins_with(_GEOPACKAGE) or (suffix == ".gpkg" and not file.begins_with(_GEOJSON)):
        return _read_geopackage(file)
    if is_shapefile(file) or suffix in (".shp", ".shx", ".dbf"):
        return read_shapefile(file)
    return _read_geojson(file)


def _read_geojson(file: InputFile) -> list[Feature]:
    # Not through GDAL, which would fetch a coordinate system that the file names by a web address.
    raw, path = file.read_bytes(), file.path
    try:
        try:
            content = json.loads(decode(raw, path, file.hints.encoding) if file.hints.encoding else raw)
        except UnicodeDecodeError:
            json.loads(raw.decode("latin-1"))  # a damaged file is refused before anything is guessed
            words = re.findall(rb'[^"]+', raw)
            content = json.loads(raw.decode(guess_code_page(words, path), "replace"))
    except TablevalError:
        raise
    except (ValueError, RecursionError) as error:
        raise TablevalError(
            f"{path.name!r} could not be read as GeoJSON: {error}\n"
            "Check that it is whole, or save the boundaries again as GeoJSON, a GeoPackage or a shapefile."
        ) from error
    return from_geojson(content, f"The boundaries in {path.name!r}")


def _read_geopackage(file: InputFile) -> list[Feature]:
    import pyogrio

    path, head = file.path, file.head
    check_room(path.stat().st_size, path)
    with temporary_folder() as folder, through_gdal(path, "a GeoPackage"):
        if not file.begins_with(rb"SQLite format 3\x00"):
            raise ValueError("it does not begin as one")
        if path.stat().st_size < int.from_bytes(head[16:18]) * int.from_bytes(head[28:32]):
            raise ValueError("it is cut short")
        # GDAL gives some names a meaning, and writes beside what it opens. So it gets a copy.
        with writing_temporary_files():
            copy = shutil.copyfile(path, folder / "layer.gpkg")
            if (edits := path.with_name(f"{path.name}-wal")).is_file():  # of a GIS that still has the file open
                shutil.copyfile(edits, folder / "layer.gpkg-wal")
        kinds = {name: kind for name, kind in pyogrio.list_layers(copy) if kind}
        areas = [name for name, kind in kinds.items() if not re.search("Point|Line", kind)]
        layer = choose_layer(list(kinds) if file.hints.sheet else areas or list(kinds), file)
        return read_layer(copy, path, layer)


def is_shapefile(file: InputFile) -> bool:
    # The index begins as the shapes do.
    return (file.head.startswith(_SIGNATURE) and file.path.suffix.casefold() != ".shx") or bool(_zipped_layers(file))


def read_shapefile(file: InputFile) -> list[Feature]:
    path = file.path
    parts = _zipped_parts(file) if file.zip_members else _parts_beside(path)
    if missing := [path.stem + suffix for suffix in (".shp", ".dbf") if suffix not in parts]:
        raise TablevalError(f"The shapefile lacks {show_list(missing)}. Keep all its files in one folder.")
    with temporary_folder() as folder, through_gdal(path, "a shapefile"):
        _check_length(parts[".shp"], ".shp")
        parts[".shx"] = parts.get(".shx") or _index(parts[".shp"])
        _check_length(parts[".shx"], ".shx")
        lengths = np.frombuffer(parts[".shx"], ">i4", offset=_HEADER_BYTES)[1::2]
        _check_rows(parts[".dbf"], len(lengths))
        # GDAL gives some names a meaning, so it gets a copy. Latin-1 makes it hand over each byte of text unchanged.
        with writing_temporary_files():
            for suffix, content in (parts | {".cpg": b"ISO-8859-1"}).items():
                (folder / f"layer{suffix}").write_bytes(content)
        features = read_layer(folder / "layer.shp", path)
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


def check_room(size: int, path: Path) -> None:
    remedy = "Simplify the shapes in a GIS, or save only those that you need."
    check_memory(size * _MEMORY_FACTOR, f"{path} holds {show_bytes(size)} of shapes", remedy)


@contextmanager
def through_gdal(path: Path, kind: str) -> Iterator[None]:
    """Turns what a damaged file causes into an error of ours."""
    from pyogrio.errors import DataLayerError, DataSourceError

    try:
        with warnings.catch_warnings():
            # GDAL remarks on rings that we mend, and on heights that we drop.
            warnings.filterwarnings("ignore", module="pyogrio")
            yield
    except TablevalError:
        raise
    except (DataLayerError, DataSourceError, ValueError) as error:
        raise TablevalError(
            f"{path.name!r} could not be read as {kind}: {error}\nCopy or download it again, with all its files."
        ) from error


def choose_layer(names: list[str], file: InputFile) -> str:
    wanted = file.hints.sheet
    if not names:
        raise TablevalError(f"{file.path.name!r} holds no shapes. Check that the right layer was saved.")
    found = [name for name in names if wanted in (None, name)]
    found = found or [name for name in names if str(wanted).casefold() in (name.casefold(), Path(name).name.casefold())]
    if len(found) == 1:
        return found[0]
    problem = f"no single layer {wanted!r}.{did_you_mean(str(wanted), names)}" if wanted else "several layers."
    raise TablevalError(
        f"{file.path.name!r} has {problem} Read one of {show_list(names)} with read_table(path, sheet=...). "
        "That table can be given wherever shapes are taken.",
        arguments=["sheet"],
    )


def read_layer(copy: Path, original: Path, layer: str | None = None) -> list[Feature]:
    from pyogrio.errors import CRSError
    from pyogrio.raw import read

    source = f"The boundaries in {original.name!r}"
    try:
        about, _, outlines, fields = read(copy, layer=layer, force_2d=True)
    except CRSError as error:
        raise TablevalError(f"{source} are projected in a way that cannot be read ({error}). {REPROJECT}") from error
    columns = {name: _values(*typed) for name, *typed in zip(about["fields"], fields, about["dtypes"], strict=True)}
    geometries = in_degrees(from_wkb(outlines, source), about["crs"], source)
    return [
        Feature({name: values[row] for name, values in columns.items()}, geometry)
        for row, geometry in enumerate(geometries)
    ]


def _values(field: np.ndarray, declared: str) -> list[object]:
    if field.dtype.kind != "f":
        return list(field.tolist())
    # pyogrio turns whole numbers and truth values into floats where some are missing.
    kind = int if "int" in declared else bool if declared == "bool" else float
    return [None if np.isnan(value) else kind(value) for value in field]


def as_text(raw: bytes, encoding: str) -> str:
    """A field of fixed width may end in half a character, which is dropped."""
    decoder = codecs.getincrementaldecoder(encoding)()
    text = decoder.decode(raw)
    return text if not text.isascii() else text + decoder.decode(b"", final=True)


def find_code_page(texts: list[bytes], file: InputFile, cpg: bytes, language: int) -> str:
    if given := file.hints.encoding:
        if not _fits(texts, given):
            raise TablevalError(
                f"The names in {file.path.name!r} are not in encoding={given!r}. Try another, such as 'cp1252'.",
                arguments=["encoding"],
            )
        return given
    by_language = [page for page, codes in _LANGUAGES.items() if language in bytes.fromhex(codes)]
    # Programs that write UTF-8 leave any language byte, and other text is hardly ever valid UTF-8.
    fitting = (page for page in (_declared(cpg), "utf-8", *by_language) if _fits(texts, page))
    return next(fitting, None) or guess_code_page(texts, file.path, "cp1252" if language == _ANSI else None)


def guess_code_page(texts: list[bytes], path: Path, expected: str | None = None) -> str:
    unclear = [text for text in dict.fromkeys(texts) if not text.isascii()]
    likely = likely_code_page(b"\n".join(unclear))
    page = next(page for page in (likely, "cp1252", "latin-1") if _fits(unclear, page))
    if unclear and page != expected:
        warn(_CODE_PAGE_GUESSED, file=path.name, encoding=page, example=as_text(unclear[0], page))
    return page


def _declared(cpg: bytes) -> str:
    """Python's name for what a .cpg file says, such as `88596`, `OEM 850` or `ANSI 1252`."""
    page = re.sub(r"(?i)^(ansi|oem|windows|cp)[ _-]*", "", cpg.decode("ascii", "ignore").strip())
    if part := re.fullmatch(r"(?i)(?:iso)?[ _-]*(?:8859[ _-]?|2859)(\d+)", page):
        return f"iso8859-{part[1]}"
    return f"cp{page}" if page.isdigit() else page


def _fits(texts: list[bytes], encoding: str) -> bool:
    try:
        b"name".decode(encoding)  # refuses what is no encoding of text
        for text in texts:
            as_text(text, encoding)
    except (LookupError, ValueError):
        return False
    return True


def _open(file: InputFile, selection: Selection) -> Opened:
    table = to_table(read_polygons(file))
    suffixes = {suffix for format_ in all_formats() if format_ is not FORMAT for suffix in format_.suffixes}
    members = [PurePosixPath(name) for name in file.zip_members or ()]
    others = [member.name for member in members if member.suffix.casefold() in suffixes and member.name[0] != "."]
    if others:
        warn(_ONLY_SHAPES_READ, archive=str(file.path), others=others)
    return selection.keep_columns(table).with_columns(table[GEOMETRY])


FORMAT = Format(
    name="polygons",
    suffixes=(".geojson", ".shp", ".gpkg"),
    recognise=holds_polygons,
    open=_open,
    lies_beside_data=True,
)
