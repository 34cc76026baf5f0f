"""What a table can be given as: a frame, a dict, or a file with the options to read it by."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TypeAlias, TypeGuard, TypeVar

from rck_alloc._support.arrays import Labelled
from rck_alloc._support.notices import warn
from rck_alloc.data.reader.files import SUFFIXES
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.errors import InputError, unknown

T = TypeVar("T")
Dated: TypeAlias = Labelled | str | os.PathLike[str] | Mapping[str, object]


@dataclass(frozen=True)
class TableFile(os.PathLike[str]):
    """A path with its options.

    If they are `shared` with a command's other files, they may not all be meant for this one.
    """

    path: str
    options: ReadOptions = ReadOptions()  # noqa: RUF009
    shared: bool = False

    def __fspath__(self) -> str:
        return self.path

    def __str__(self) -> str:
        return self.path


def is_file(value: object) -> TypeGuard[str | os.PathLike[str]]:
    """Return whether it names a table's file, and not an asset or an allocator."""
    has_suffix = isinstance(value, str) and Path(value).suffix.lower() in SUFFIXES
    return has_suffix or isinstance(value, os.PathLike)


def as_file(value: object) -> TableFile | None:
    """Return a path, or a mapping like {"file": "a.csv", "decimal": ","}, as a file; else None."""
    if isinstance(value, TableFile):
        return value
    if is_file(value):
        return TableFile(os.fspath(value))
    if not isinstance(value, Mapping) or not isinstance(value.get("file"), str | os.PathLike):
        return None
    known = [field.name for field in fields(ReadOptions)]
    options = {key: each for key, each in value.items() if key != "file"}
    for key in options:
        if key not in known:
            raise unknown(f"option for {value['file']}:", key, known)
    return TableFile(os.fspath(value["file"]), ReadOptions(**options))


def read_file(file: TableFile, read: Callable[[TableFile], T]) -> T:
    """Return `read(file)`. If shared options do not fit it, it is read without, with a warning."""
    try:
        return read(file)
    except InputError as error:
        own = ReadOptions(columns=file.options.columns, only=file.options.only)
        if not file.shared or file.options == own:
            raise
        try:
            table = read(TableFile(file.path, own))
        except InputError:
            raise error from None
        warn([f"{file} was read without the options for the other files. With them: {error}"])
        return table
