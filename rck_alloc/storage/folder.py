"""A folder of tables under one manifest.

Tables go into a new subfolder, and replacing the manifest then switches to them in one step. A
save that stops at any point leaves the earlier one or the new one whole.
"""

import hashlib
import importlib.util
import json
import platform
import re
import runpy
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from rck_alloc._support.csv import column_kinds, from_csv, to_csv
from rck_alloc._support.files import (
    exists,
    make_folder,
    mode_of,
    reading_from,
    set_mode,
    write_atomically,
    writing_to,
)
from rck_alloc._support.json import dumps
from rck_alloc.errors import InputError
from rck_alloc.report.page import PLAN_TITLE, SIGNATURE
from rck_alloc.storage.lock import LOCK, locked

T = TypeVar("T")

REPORT = "report.html"
_TABLES = re.compile(r"tables-[0-9a-f]{8}")
_DRAFT = re.compile(
    r"\.((run|account)\.json|report\.html|journal\.sqlite|backup)\.[0-9a-f]{8}\.tmp(-journal)?"
)
_SYSTEM_FILES = re.compile(r"\.DS_Store|\._.+|Thumbs\.db|desktop\.ini")
_PACKAGES = ("rck-alloc", "numpy", "pandas", "scipy", "numba")


@cache
def _versions() -> dict[str, str]:
    """Return the versions of Python and the main packages, for a manifest."""
    found = {name: version(name) for name in _PACKAGES}
    return {"python": platform.python_version(), **found, "cvxpy": _cvxpy_version()}


def _cvxpy_version() -> str:
    """Return CVXPY's version without importing it, which is slow.

    It is read from the installed files, since cvxpy-base may have overwritten those of cvxpy.
    """
    spec = importlib.util.find_spec("cvxpy")
    if spec and spec.origin:
        file = Path(spec.origin).parent / "version.py"
        if file.is_file():
            return runpy.run_path(str(file))["version"]
    return version("cvxpy")


class DamagedError(InputError):
    """A saved file is missing or altered, so trying again will not help."""


def is_left_over(entry: Path) -> bool:
    """Return whether a file or subfolder is only left by a save, or by the operating system."""
    patterns = (_TABLES, _DRAFT, _SYSTEM_FILES)
    return entry.name == LOCK or any(pattern.fullmatch(entry.name) for pattern in patterns)


def table_folders(folder: Path) -> list[Path]:
    return [entry for entry in folder.iterdir() if _TABLES.fullmatch(entry.name)]


class Writer:
    """Fills one new subfolder with the files of a save.

    Attributes:
        manifest: What the caller wants in the manifest, which is written when the save ends.
    """

    def __init__(self, folder: Path) -> None:
        self.name = f"tables-{uuid.uuid4().hex[:8]}"
        self.path = folder / self.name
        self.manifest: dict[str, Any] = {}
        self._file_mode: int | None = None

    def start(self, manifest: Path) -> None:
        """Make the subfolder, as private as the manifest and the tables that it replaces."""
        earlier = table_folders(manifest.parent)
        make_folder(self.path)
        if mode_of(manifest) is None or not earlier:
            return
        files = [file for each in earlier for file in each.rglob("*") if file.is_file()]
        self._file_mode = _shared_mode([manifest, *files])
        set_mode(self.path, _shared_mode(earlier) | 0o700)

    def file(self, file: str, content: bytes) -> dict[str, Any]:
        """Write a file, and return the manifest's entry for it: its path and its hash."""
        write_atomically(self.path / file, content, self._file_mode)
        return {"file": f"{self.name}/{file}", "sha256": hashlib.sha256(content).hexdigest()}

    def table(self, file: str, frame: pd.DataFrame, *, dated: bool = False) -> dict[str, Any]:
        """Write a table as CSV, and return its entry. With `dated`, its index is saved too."""
        if dated:
            frame = frame.rename_axis("date").reset_index(allow_duplicates=True)
        entry = self.file(file, to_csv(frame).encode())
        return entry | {"columns": list(frame.columns), "kinds": column_kinds(frame)}


def _shared_mode(paths: list[Path]) -> int:
    """Return the permissions that all of these have."""
    mode = 0o7777
    for path in paths:
        mode &= path.stat().st_mode
    return mode


def read_file(folder: Path, entry: dict[str, Any]) -> bytes:
    """Return the content of the file that a manifest's entry names.

    Raises ValueError if it is outside the folder or has changed.
    `Format.read` reports that as damage.
    """
    path = folder / entry["file"]
    if not path.resolve().is_relative_to(folder.resolve()):
        raise ValueError(f"{entry['file']} is outside the folder")
    content = path.read_bytes()
    # Git and editors may change line ends, which does no harm.
    with_crlf = content.replace(b"\r\n", b"\n").replace(b"\n", b"\r\n")
    if all(hashlib.sha256(each).hexdigest() != entry["sha256"] for each in (content, with_crlf)):
        raise ValueError(f"{entry['file']} was changed after it was saved")
    return content


def read_table(folder: Path, entry: dict[str, Any], *, dated: bool = False) -> pd.DataFrame:
    """Return the table that `Writer.table` saved. `dated` must be as it was then."""
    frame = from_csv(read_file(folder, entry), entry["kinds"])
    if dated:
        return frame.set_index(0).rename_axis("Date").set_axis(entry["columns"][1:], axis=1)
    return frame.set_axis(entry["columns"], axis=1)


@dataclass(frozen=True)
class Format:
    """One version of one kind of folder, and the reading and writing of its manifest.

    Attributes:
        noun: "run" or "account". It names the manifest, and the folder in messages.
        version: The `format_version` that is written, and the only one that is read.
        remedy: The sentence that says what to do about a damaged folder.
    """

    noun: str
    version: int
    remedy: str

    @property
    def manifest_name(self) -> str:
        return f"{self.noun}.json"

    def manifest(self, folder: Path) -> dict[str, Any] | None:
        """Return the manifest, or None if there is none or the file is not one of ours.

        Raises InputError if it cannot be read, since it may well be there and whole.
        """
        path = folder / self.manifest_name
        with reading_from(path):
            try:
                manifest = json.loads(path.read_bytes())
            except (FileNotFoundError, NotADirectoryError, ValueError, RecursionError):
                return None
        is_ours = isinstance(manifest, dict) and manifest.get("application") == "rck-alloc"
        return manifest if is_ours else None

    def required_manifest(self, folder: Path) -> dict[str, Any]:
        """Return the manifest. Raises InputError if there is none that this version can use."""
        manifest = self.manifest(folder)
        if manifest is not None:
            self.check_version(folder, manifest)
            return manifest
        if exists(folder / self.manifest_name):
            raise self._damaged(folder, f"{self.manifest_name} is not as rck-alloc saves it")
        raise InputError(
            f"{folder} is not a saved {self.noun}: it has no {self.manifest_name}. Check the "
            "folder's name."
        )

    def check_version(self, folder: Path, manifest: dict[str, Any]) -> None:
        """Raise InputError unless the manifest has this format's version."""
        if manifest.get("format_version") != self.version:
            raise InputError(
                f"The {self.noun} in {folder} was saved in format "
                f"{manifest.get('format_version')}, and this version of rck-alloc knows format "
                f"{self.version}. Upgrade rck-alloc to open it."
            )

    def write_manifest(self, folder: Path, content: dict[str, Any]) -> None:
        """Replace the manifest in one step."""
        head = {"application": "rck-alloc", "format_version": self.version, "versions": _versions()}
        write_atomically(folder / self.manifest_name, dumps(head | content))

    @contextmanager
    def writing(self, folder: Path) -> Iterator[Writer]:
        """Lock the folder and yield a writer, whose `manifest` takes effect when the block ends."""
        path = folder / self.manifest_name
        writer = Writer(folder)
        with locked(folder):
            try:
                with writing_to(folder):
                    writer.start(path)
                yield writer
                self.write_manifest(folder, writer.manifest)
            except BaseException:
                self._discard_if_unused(writer)
                raise
            # The new manifest is on the disk and names no other tables. What cannot be deleted
            # now goes at the next save.
            with suppress(OSError):
                for tables in table_folders(folder):
                    if tables.name != writer.name:
                        shutil.rmtree(tables, ignore_errors=True)

    def _discard_if_unused(self, writer: Writer) -> None:
        """Delete a failed save's tables, unless the manifest names them or cannot be read."""
        with suppress(InputError, OSError):
            manifest_text = json.dumps(self.manifest(writer.path.parent))
            if f'"{writer.name}/' not in manifest_text:
                shutil.rmtree(writer.path, ignore_errors=True)

    def read(self, folder: Path, parse: Callable[[Path, dict[str, Any]], T]) -> T:
        """Return `parse(folder, manifest)`. It takes no lock, so a read-only folder opens too."""
        manifest = self.required_manifest(folder)
        while True:
            with reading_from(folder):
                try:
                    return parse(folder, manifest)
                except (FileNotFoundError, ValueError, KeyError, TypeError) as error:
                    damage = self._damaged(folder, str(error))
            # A save may have replaced the tables while they were being read.
            latest = self.required_manifest(folder)
            if latest == manifest:
                raise damage
            manifest = latest

    def _damaged(self, folder: Path, cause: str) -> DamagedError:
        return DamagedError(f"The {self.noun} in {folder} is damaged: {cause}. {self.remedy}")


def is_our_report(path: Path) -> bool:
    """Return whether this is a report that rck-alloc wrote, and so may replace."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return SIGNATURE.encode() in file.read(500)


def is_plan_page(path: Path) -> bool:
    """Return whether this is the page of a plan."""
    if not is_our_report(path):
        return False
    with path.open("rb") as file:
        return f"<title>{PLAN_TITLE}".encode() in file.read(1000)
