"""Tables whose rows need no date: the outcomes of a bet, holdings, a mix, and spans."""

from dataclasses import dataclass, field

from rck_alloc._support.notices import warn
from rck_alloc.data.reader.headers import padded
from rck_alloc.data.reader.numbers import decimal_mark, is_number, is_unit
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.reader.rows import FileOrFrame, Sheet, sheets_in
from rck_alloc.data.reader.stated import stated_table
from rck_alloc.data.reader.table import to_number
from rck_alloc.data.reader.vocabulary import PERCENT, UNITS, word
from rck_alloc.errors import InputError


@dataclass(frozen=True)
class PlainTable:
    name: str
    header: list[str]
    rows: dict[int, list[str]]  # by line number, as wide as the header
    decimal: str | None
    stated: frozenset[str] = frozenset()  # our names for the columns that the user has stated
    _numbers: dict[str, float] = field(default_factory=dict, init=False, repr=False)  # by cell

    def column(self, place: int) -> list[str]:
        return [row[place] for row in self.rows.values()]

    def number(self, line: int, place: int) -> float:
        """Return a cell's number. With a percent sign, it becomes a fraction."""
        cell = self.rows[line][place]
        try:
            if not cell:
                raise InputError("the cell is empty. Fill it in.")
            if cell not in self._numbers:
                self._numbers[cell] = to_number(cell, self.decimal) / (100 if "%" in cell else 1)
            return self._numbers[cell]
        except InputError as error:
            problem = str(error).replace(", or leave the cell empty", "")
            raise InputError(
                f"{self.name}, line {line}, {self.header[place]!r}: {problem}"
            ) from None


def read_rows(source: FileOrFrame, options: ReadOptions, *, hash_labels: bool = False) -> Sheet:
    """Return the filled rows of a table. One that is stated has its header first.

    A line that starts with # is a comment; with `hash_labels`, only if no later cell is a number.
    """
    sheets = sheets_in(source, options)
    if options.is_stated:
        stated = stated_table(sheets, options)
        rows = {min(stated.rows) - 1: stated.header} | stated.rows
        sheet = Sheet(stated.name, rows, stated.decimal)
    else:
        sheet = next(sheets)
    rows = {
        n: row for n, row in sheet.rows.items() if any(row) and not _is_comment(row, hash_labels)
    }
    return sheet._replace(rows=rows)


def _is_comment(row: list[str], hash_labels: bool) -> bool:
    if row[0].startswith("```"):  # The table was copied from a page of Markdown.
        return True
    if not row[0].startswith("#") or (row[0] == "#" and any(row[1:])):
        return False
    return not (hash_labels and any(map(is_number, row[1:])))


def is_note(row: list[str], header: list[str]) -> bool:
    """Return whether a row is a title or a footer: a phrase with no number beside it."""
    return (
        " " in row[0]
        and not any(map(is_number, row))
        and sum(map(bool, row)) < max(len(header) - 2, 2)
    )


def without_footer(
    name: str, header: list[str], rows: dict[int, list[str]]
) -> dict[int, list[str]]:
    """Return the rows without the notes below the last one, and warn of those."""
    lines = list(rows)
    while len(lines) > 1 and is_note(rows[lines[-1]], header):
        lines.pop()
    if len(lines) < len(rows):
        warn([f"{name}: the text below line {lines[-1]} was skipped."])
    return {line: rows[line] for line in lines}


def table_under(
    name: str, header: list[str], rows: dict[int, list[str]], mark: str | None, options: ReadOptions
) -> PlainTable:
    """Return the rows at the header's width. Raises InputError for one that has more cells."""
    header = header[: max(place for place, label in enumerate(header) if label) + 1]
    for line, row in rows.items():
        if any(row[len(header) :]):
            raise InputError(f"{name}, line {line} has more cells than the header. Correct it.")
    body = {line: padded(row, len(header)) for line, row in rows.items()}
    cells = (cell for row in body.values() for cell in row)
    decimal = options.decimal or mark or decimal_mark(cells)
    return PlainTable(name, header, body, decimal, frozenset(options.columns or ()))


def _is_figure(cell: str) -> bool:
    return is_number(cell.removesuffix("R"))  # as in 2.5R, a multiple of the sum risked


def read_plain(source: FileOrFrame, options: ReadOptions) -> PlainTable:
    """Return a file's table. Its header is the last line above the first that has a number.

    If that line only gives units, it is joined to the one above it.
    """
    name, rows, mark = read_rows(source, options, hash_labels=True)
    lines = list(rows)
    first = next((i for i, n in enumerate(lines) if i and any(map(_is_figure, rows[n]))), None)
    if first is None:
        raise InputError(f"{name} needs a header, and at least one row of numbers under it.")
    header = rows[lines[first - 1]]
    above = rows[lines[first - 2]] if first > 1 else []
    if sum(map(bool, above)) >= max(sum(map(bool, header)), min(len(header), 2)):
        units = [is_unit(cell) or word(cell) in UNITS for cell in header]
        if all(units[1:] or units):
            pairs = zip(above, padded(header, len(above)), strict=True)
            header = [f"{a} (%)" if "%" in b or word(b) in PERCENT else a for a, b in pairs]
        elif len(header) > 1 and sum(map(bool, above)) == len(header):
            raise InputError(
                f"{name}: lines {lines[first - 2]} and {lines[first - 1]} both look like the "
                "header. Keep one, and delete a row of units or fill in its numbers."
            )
    body = without_footer(name, header, {line: rows[line] for line in lines[first:]})
    return table_under(name, header, body, mark, options)
