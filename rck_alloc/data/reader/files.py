"""Finds the files, unpacks them and decodes their text, within the size limits."""

import bz2
import codecs
import glob
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, Any

from rck_alloc.data.reader.options import option
from rck_alloc.errors import InputError

MAX_BYTES = 2 * 2**30  # of one file, once unpacked
MAX_WORKBOOK_BYTES = 512 * 2**20
MAX_CELLS = 250_000_000
MAX_SPARSE_CELLS = 60_000_000  # of a table by date and asset that is nine tenths empty
# Tables of numbers pack to a third or a tenth. Far beyond that, a file is refused unread.
MAX_EXPANSION = 200
ALWAYS_FINE = 64 * 2**20  # So many bytes may come out of a file of any size.

_TABLES = (".csv", ".tsv", ".txt", ".tab", ".xlsx", ".xlsm", ".xls", ".parquet", ".pq")
_PACKED = (".gz", ".bz2", ".xz", ".zip")
SUFFIXES = _TABLES + _PACKED
_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


def stem(name: str) -> str:
    """Return a file's name without the endings of its formats: BRK.B.csv.gz is BRK.B."""
    path = Path(Path(name).name)
    while path.suffix.lower() in SUFFIXES:
        path = Path(path.stem)
    return path.name


def _is_hidden(name: str) -> bool:
    return any(part.startswith((".", "~$", "__MACOSX")) for part in Path(name).parts)


def list_files(paths: Paths, notices: list[str]) -> list[Path]:
    """Return the files that the paths, folders and patterns stand for, and note any others."""
    is_in_memory = hasattr(paths, "read") or hasattr(paths, "columns")
    if is_in_memory or not isinstance(paths, Iterable | os.PathLike):
        raise InputError(
            f"Give the path of a file or folder, or a list of them, not a {type(paths).__name__}. "
            "A table in memory goes straight to backtest."
        )
    found: list[Path] = []
    for each in [paths] if isinstance(paths, str | os.PathLike) else paths:
        path = Path(each).expanduser()
        if path.is_dir():
            inside = sorted(entry for entry in path.iterdir() if not _is_hidden(entry.name))
            tables = [p for p in inside if p.is_file() and p.suffix.lower() in SUFFIXES]
            if others := [entry.name for entry in inside if entry not in tables]:
                notices.append(f"{path}: not read, as they are not tables: {', '.join(others)}.")
            found += tables
        elif path.exists():
            found.append(path)
        elif matches := sorted(glob.glob(str(path))):  # no shell expands *.csv on Windows
            found += list_files(matches, notices)
        else:
            raise InputError(f"There is no file or folder {path}. Check the path.")
    if not found:
        raise InputError(f"No price file in {paths}. Files should end in {', '.join(_TABLES)}.")
    return found


def too_large(name: str, what: str) -> InputError:
    return InputError(f"{name} is too large: {what}. Split it, or keep fewer assets or dates.")


def check_cells(name: str, cells: int, most: int | None = None) -> None:
    """Raise InputError for more cells than `most`, which is MAX_CELLS by default."""
    most = most or MAX_CELLS
    if cells > most:
        raise too_large(name, f"it has more cells than the limit of {most:,}")


def check_spread(name: str, dates: int, assets: int, values: int) -> None:
    """Raise InputError if so many values would take too much room by date and asset."""
    if dates * assets > max(MAX_SPARSE_CELLS, 10 * values):
        raise too_large(
            name,
            f"its {values:,} values spread over {dates:,} dates by {assets:,} assets, and the "
            f"limit for so empty a table is {MAX_SPARSE_CELLS:,} cells",
        )
    check_cells(name, dates * assets)


def _unpacked_too_large(name: str, most: int) -> InputError:
    return too_large(
        name,
        f"it unpacks to more than {most / 2**20:,.0f} MiB (the limit is {MAX_BYTES // 2**30} GiB, "
        f"or {MAX_EXPANSION} times the packed size)",
    )


def _read_within(stream: IO[bytes], name: str, most: int) -> bytes:
    chunks = []
    size = 0
    while chunk := stream.read(2**24):
        chunks.append(chunk)
        size += len(chunk)
        if size > most:
            raise _unpacked_too_large(name, most)
    return b"".join(chunks)


def contents(path: Path) -> Iterator[tuple[str, bytes]]:
    """Yield the name and the unpacked bytes of the file, or of each file in a zip archive."""
    name = path.name
    try:
        if path.stat().st_size > MAX_BYTES:
            raise too_large(name, f"the limit is {MAX_BYTES // 2**30} GiB")
        with path.open("rb") as file:
            raw = _read_within(file, name, MAX_BYTES)
        most = min(max(MAX_EXPANSION * len(raw), ALWAYS_FINE), MAX_BYTES)
        for magic, opener in _OPENERS.items():
            if raw.startswith(magic):
                raw = _read_within(opener(io.BytesIO(raw)), name, most)
        if raw.startswith(b"PK\x03\x04"):
            yield from _members(name, raw, most)
        else:
            yield name, raw
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as e:
        raise InputError(f"Cannot read {path}: {e}. Check that it is whole and readable.") from None


def _members(name: str, raw: bytes, most: int) -> Iterator[tuple[str, bytes]]:
    """Yield each file in a zip archive. A workbook is such an archive too, and stays whole."""
    archive = zipfile.ZipFile(io.BytesIO(raw))
    # A member is never read beyond the size that it declares.
    size = sum(member.file_size for member in archive.infolist())
    if size > most:
        raise _unpacked_too_large(name, most)
    if "[Content_Types].xml" in archive.namelist() or "mimetype" in archive.namelist():
        if size > MAX_WORKBOOK_BYTES:
            raise too_large(name, f"a workbook may unpack to {MAX_WORKBOOK_BYTES >> 20} MiB")
        yield name, raw
        return
    for member in sorted(archive.namelist()):
        if not member.endswith("/") and not _is_hidden(member):
            yield f"{name}/{member}", archive.read(member)


def _evident_encoding(head: bytes) -> str | None:
    """Return the encoding that a byte-order mark shows, or the many zeros of UTF-16."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head.count(0) > len(head) // 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def as_utf8(name: str, raw: bytes, encoding: str | None) -> tuple[bytes, bool]:
    """Return the text in UTF-8 with plain line ends, and whether its encoding was guessed."""
    encoding = encoding or _evident_encoding(raw[:4096])
    guessed = False
    if encoding or not raw.isascii():
        try:
            raw = raw.decode(encoding or "utf-8").encode()
        except UnicodeError as error:
            if encoding:
                raise InputError(
                    f"{name} is not {encoding} text ({error}). Give another encoding."
                ) from None
            raw = raw.decode("cp1252", errors="replace").encode()
            guessed = True
        raw = raw.replace(codecs.BOM_UTF8, b"")
    raw = raw.rstrip(b"\x00\x1a")
    if b"\x00" in raw[:4096]:
        raise InputError(
            f"{name} is not a CSV, Excel or Parquet file. Save it as one of those or, if it is "
            f"text, pass its encoding, such as {option('encoding', 'utf-16')}."
        )
    if b"\r" in raw:
        raw = raw.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return raw, guessed
