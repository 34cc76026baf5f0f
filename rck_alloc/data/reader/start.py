"""Finds where the data starts in delimited text, past titles and the header."""

from typing import NamedTuple

from rck_alloc.data.reader.lines import SEPARATORS, split
from rck_alloc.data.reader.numbers import is_missing, is_number
from rck_alloc.data.reader.stamps import is_date, is_date_under
from rck_alloc.data.reader.vocabulary import DATE_RANK, YEARS, names_dates, word


class Start(NamedTuple):
    separator: str
    row: int  # its place among the lines
    date_column: int
    fit: tuple[bool, ...]  # how well the separator suits the text; greater is better


def find_start(lines: list[str]) -> Start | None:
    """Return the first row of data, by the separator that suits best; or None if none is dated."""
    starts = filter(None, (_start_by(separator, lines) for separator in SEPARATORS))
    return max(starts, key=lambda start: start.fit, default=None)


def separator_across(lines: list[str]) -> str | None:
    """Return the separator if the dates run across the top instead of down; otherwise None."""
    for line in lines[:10]:
        for separator in SEPARATORS[:-1]:
            cells = split(line, separator)[1:5]
            if len(cells) > 2 and all(is_date(c) and not is_number(c) for c in cells):
                return separator
    return None


def _start_by(separator: str, lines: list[str]) -> Start | None:
    """Return the first dated row that no header follows, since a title can hold a date too."""
    header: list[str] = []
    start = None
    dated: list[str] = []
    for index, line in enumerate(lines):
        row = split(line, separator)
        is_comment = line.startswith("#") and not line.startswith("#" + separator)
        if is_comment or not any(row):
            continue
        column = _date_column(row, header)
        if start and column == start.date_column:
            break
        if column is not None:
            fit = len(header) == len(row), len(header) > 1, separator != " "
            start = Start(separator, index, column, fit)
            dated = row
            continue
        after_gap = index > 0 and not any(split(lines[index - 1], separator))
        if not (start and _is_in_same_table(row, dated, start.date_column, header, after_gap)):
            start = None
            header = row
    return start


def _date_column(row: list[str], above: list[str]) -> int | None:
    """Return where a row of data has its date. A bare number is one only if its heading says so."""
    ranks = {place: DATE_RANK.get(word(label)) for place, label in enumerate(above[: len(row)])}
    named = sorted((rank, place) for place, rank in ranks.items() if rank is not None)
    places = [(place, above[place]) for _, place in named] + [(place, "") for place in range(6)]
    places += [(place, label) for place, label in enumerate(above[:6]) if word(label) in YEARS]
    for place, label in places:
        if place >= len(row) or (not label and place > 0 and is_number(row[place])):
            continue
        if is_date_under(label, row[place]) and _is_data(row, place, above):
            return place
    return None


def _is_data(row: list[str], date_column: int, above: list[str]) -> bool:
    """Return whether a row with a date is data, and not a title such as "From,2020-01-01".

    Data has a number, or stands under a header. So a typo cannot turn a row into the header.
    """
    others = row[:date_column] + row[date_column + 1 :]
    if any(is_number(cell) or is_missing(cell) for cell in others):
        return True
    if len(row) < 2 or len(above) < 2 or date_column >= len(above):
        return False
    label = above[date_column]
    fits_header = date_column == 0 and len(above) == len(row) and not is_date(label)
    return names_dates(label) or fits_header


def _is_in_same_table(
    row: list[str], dated: list[str], date_column: int, header: list[str], after_gap: bool
) -> bool:
    """Return whether a row with no date goes on with the table of `dated`, and is no new header."""
    numbers = {place for place, cell in enumerate(row) if is_number(cell)}
    if any(word(cell) in DATE_RANK for cell in row) or len(header) < 2:
        return False
    if len(row) == len(dated) == len(header) and any(is_number(dated[p]) for p in numbers):
        return True
    if date_column >= len(header) or not names_dates(header[date_column]):
        return False
    could_be_header = any(row[1:]) and not numbers
    is_set_apart = after_gap or len(row) != len(dated) or any(map(names_dates, row))
    return not (could_be_header and is_set_apart)
