"""A folder of tables under one manifest.

Tables go into a new subfolder, and replacing the manifest then switches to them in one step. A
save that stops at any point leaves the earlier one whole.
"""

import hashlib
import importlib.util
import json
import platform
import re
import runpy
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from rck_alloc._support.csv import column_kinds, from_csv, to_csv
from rck_alloc._support.files import write_atomically
from rck_alloc._support.json import dumps
from rck_alloc.errors import InputError

REPORT = "report.html"
_TABLES = re.compile(r"tables-[0-9a-f]{8}")
_DRAFT = re.compile(r"\.((run|account)\.json|report\.html)\.[0-9a-f]{8}\.tmp")
_SYSTEMS = re.compile(r"\.DS_Store|\._.+|Thumbs\.db|desktop\.ini")
_PACKAGES = ("rck-alloc", "numpy", "pandas", "scipy", "numba")


@cache
def _versions() -> dict[str, str]:
    found = {name: version(name) for name in _PACKAGES}
    return {"python": platform.python_version(), **found, "cvxpy": _cvxpy_version()}


def _cvxpy_version() -> str:
    """From the files that run, which cvxpy-base may have laid over cvxpy's. An import is slow."""
    spec = importlib.util.find_spec("cvxpy")
    file = Path((spec and spec.origin) or "").parent / "version.py"
    return runpy.run_path(str(file))["version"] if file.is_file() else version("cvxpy")


def is_left_over(entry: Path) -> bool:
    """Whether an interrupted save, or the system, may have put it there."""
    name = entry.name
    return bool(_TABLES.fullmatch(name) or _DRAFT.fullmatch(name)) or bool(_SYSTEMS.fullmatch(name))


class Writer:
    """Fills one new subfolder, and gives the manifest's entry for each file."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.name = folder, f"tables-{uuid.uuid4().hex[:8]}"
        self.manifest: dict[str, Any] = {}

    def file(self, file: str, content: bytes) -> dict[str, Any]:
        write_atomically(self.folder / self.name / file, content)
        return {"file": f"{self.name}/{file}", "sha256": hashlib.sha256(content).hexdigest()}

    def table(self, file: str, frame: pd.DataFrame, *, dated: bool = False) -> dict[str, Any]:
        if dated:
            frame = frame.rename_axis("date").reset_index(allow_duplicates=True)
        entry = self.file(file, to_csv(frame).encode())
        return entry | {"columns": list(frame.columns), "kinds": column_kinds(frame)}


def read_file(folder: Path, entry: dict[str, Any]) -> bytes:
    path = folder / entry["file"]
    if not path.resolve().is_relative_to(folder.resolve()):
        raise ValueError(f"{entry['file']} is outside the folder")
    content = path.read_bytes()
    # Git and editors may change line ends, which does no harm.
    spellings = (content, content.replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"))
    if all(hashlib.sha256(each).hexdigest() != entry["sha256"] for each in spellings):
        raise ValueError(f"{entry['file']} was changed after it was saved")
    return content


def read_table(folder: Path, entry: dict[str, Any], *, dated: bool = False) -> pd.DataFrame:
    frame = from_csv(read_file(folder, entry), entry["kinds"])
    if dated:
        return frame.set_index(0).rename_axis("Date").set_axis(entry["columns"][1:], axis=1)
    return frame.set_axis(entry["columns"], axis=1)


@dataclass(frozen=True)
class Format:
    noun: str
    version: int
    remedy: str  # for a damaged one

    @property
    def manifest_name(self) -> str:
        return f"{self.noun}.json"

    def manifest(self, folder: Path) -> dict[str, Any] | None:
        try:
            manifest = json.loads((folder / self.manifest_name).read_bytes())
        except (OSError, ValueError):
            return None
        ours = isinstance(manifest, dict) and manifest.get("application") == "rck-alloc"
        return manifest if ours else None

    def check_version(self, folder: Path, manifest: dict[str, Any]) -> None:
        if manifest.get("format_version") != self.version:
            raise InputError(
                f"{folder} has format {manifest.get('format_version')}, and this version knows "
                f"format {self.version}. Upgrade rck-alloc."
            )

    @contextmanager
    def writing(self, folder: Path) -> Iterator[Writer]:
        """The writer's `manifest` takes effect when the block ends."""
        writer = Writer(folder)
        try:
            yield writer
            head = {"application": "rck-alloc", "format_version": self.version}
            content = dumps(head | {"versions": _versions()} | writer.manifest)
            write_atomically(folder / self.manifest_name, content)
        finally:
            # Whichever manifest now stands, drop the tables that it does not use.
            standing = json.dumps(self.manifest(folder))
            for entry in folder.iterdir() if folder.is_dir() else ():
                if _TABLES.fullmatch(entry.name) and f'"{entry.name}/' not in standing:
                    shutil.rmtree(entry, ignore_errors=True)

    @contextmanager
    def reading(self, folder: Path) -> Iterator[dict[str, Any]]:
        manifest = self.manifest(folder)
        if manifest is None:
            raise InputError(
                f"{folder} is not a saved {self.noun}: it has no readable {self.manifest_name}."
            )
        self.check_version(folder, manifest)
        try:
            yield manifest
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"The {self.noun} in {folder} is damaged: {error}. {self.remedy}"
            ) from None
