"""A file or a frame as rows of text, before anything is known of their meaning."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, TypeAlias

import pandas as pd

from rck_alloc.data.reader.binary import PARQUET, frame_rows, parquet_frame, sheet_rows
from rck_alloc.data.reader.files import as_utf8, contents, list_files
from rck_alloc.data.reader.lines import HEAD_LINES, SEPARATORS, lines_of, split, with_whole_rows
from rck_alloc.data.reader.numbers import is_number
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.reader.sheets import XLS, XLSX
from rck_alloc.errors import InputError

FileOrFrame: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"
_MARKS = SEPARATORS[:-1]  # A space parts the cells only of a table with dates.


class Sheet(NamedTuple):
    """The rows that are not empty, by their line. `decimal` is their mark, if that is plain."""

    name: str
    rows: dict[int, list[str]]
    decimal: str | None


def sheets_in(source: FileOrFrame, options: ReadOptions) -> Iterator[Sheet]:
    """Yield the rows of a frame, of a file, or of each sheet of a workbook."""
    if isinstance(source, pd.DataFrame):
        return iter([_numbered("the table", *frame_rows(source, options))])
    if Path(source).is_dir():
        raise InputError(f"{source} is a folder. Give one file.")
    name, raw = next(contents(list_files(source, [])[0]), (str(source), b""))
    return sheets_of_file(name, raw, options)


def sheets_of_file(
    name: str, raw: bytes, options: ReadOptions, *, with_currencies: bool = False
) -> Iterator[Sheet]:
    """Yield the same for a file's content. `with_currencies` is as for `sheet_rows`."""
    if raw.startswith((XLSX, XLS)):
        for _, _, (rows, mark) in sheet_rows(name, raw, options, with_currencies=with_currencies):
            yield _numbered(name, rows, mark)
    elif raw.startswith(PARQUET):
        yield _numbered(name, *frame_rows(parquet_frame(name, raw), options))
    else:
        text = re.sub(rb"\Asep=.", b"", as_utf8(name, raw, options.encoding)[0])
        lines = {
            line.number: line.text for line in lines_of(with_whole_rows(text)) if line.text.strip()
        }
        separator = _separator(list(lines.values()))
        rows_by_line = {number: split(line, separator) for number, line in lines.items()}
        mark = "." if separator == "," and b'"' not in text else None
        yield Sheet(name, {line: row for line, row in rows_by_line.items() if any(row)}, mark)


def _numbered(name: str, rows: list[list[str]], mark: str | None) -> Sheet:
    return Sheet(name, {line: row for line, row in enumerate(rows, 1) if any(row)}, mark)


def _separator(lines: list[str]) -> str:
    """Return the separator of the lines with a digit, since titles and footers have commas too.

    One that parts no line of words is only a mark within the cells.
    """
    data = [line for line in lines[-HEAD_LINES:] if re.search(r"\d", line)]
    shares = {mark: sum(len(split(line, mark)) > 1 for line in data) for mark in _MARKS}
    likely = [mark for mark, count in shares.items() if count and 2 * count >= max(shares.values())]
    if len(likely) > 1:
        headers = [line for line in lines[:HEAD_LINES] if not _has_number(line)]
        likely.sort(key=lambda mark: not any(len(split(line, mark)) > 1 for line in headers))
    return likely[0] if likely else ","


def _has_number(line: str) -> bool:
    return any(is_number(cell) for mark in _MARKS for cell in split(line, mark))
