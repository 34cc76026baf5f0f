"""Splits delimited text into lines and cells."""

import csv
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rck_alloc.data.reader.numbers import clean

SEPARATORS = ("\t", ";", "|", ",", " ")  # On a tie the earlier wins: 1,5;2,5 has two cells.
HEAD_LINES = 200
_LINE = re.compile(rb'(?:[^"\n]+|"[^"\n]*\n?[^"\n]{0,80}"|")*+\n?')
_QUOTED = re.compile(rb'(?<![^,;|\t\n])"(?:[^"]|""){0,500}+"(?![^,;|\t\n])')  # a whole cell


class Line(NamedTuple):
    offset: int  # in bytes, from the start of the text
    number: int
    text: str


def split(line: str, separator: str) -> list[str]:
    """Return a line's cells, cleaned."""
    if separator == " ":
        line = line.strip(" ")
    try:
        row = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        row = line.split(separator)
    return [cell and clean(cell) for cell in row]


def lines_of(text: bytes, number: int = 1) -> Iterator[Line]:
    """Yield the lines, from this `number` on. A line break within quotes stays in its line."""
    for match in _LINE.finditer(text):
        if not match[0]:
            return
        yield Line(match.start(), number, match[0].decode().rstrip("\n").replace("\n", " "))
        number += match[0].count(b"\n")


def with_whole_rows(text: bytes) -> bytes:
    """Return the text with no line break inside a quoted cell. Empty lines keep the count."""
    if b'"' not in text:
        return text
    codes = np.frombuffer(text, np.uint8)
    quotes_before = np.searchsorted(np.flatnonzero(codes == 34), np.flatnonzero(codes == 10))
    if not (quotes_before % 2).any():
        return text
    marked = _QUOTED.sub(lambda cell: cell[0].replace(b"\n", b"\0"), text)
    lines = (line.replace(b"\0", b" ") + b"\n" * line.count(0) for line in marked.split(b"\n"))
    return b"\n".join(lines)


def to_text(rows: list[list[str]]) -> bytes:
    """Return the rows as text, with tabs between the cells."""
    out = io.StringIO()
    csv.writer(out, delimiter="\t", lineterminator="\n").writerows(rows)
    return out.getvalue().encode()
