"""Does to a table what the user has stated: `only` picks its rows, and `columns` names them.

What is left has one header, with our names in it, and is read like any other table.
"""

import logging
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches
from itertools import islice
from typing import Any, NamedTuple

from rck_alloc._support.notices import warn
from rck_alloc.data.reader.headers import padded
from rck_alloc.data.reader.lines import HEAD_LINES
from rck_alloc.data.reader.numbers import currency_of, decimal_mark, is_number
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.reader.rows import Sheet
from rck_alloc.data.reader.stamps import evident_order, is_date
from rck_alloc.data.reader.vocabulary import names_dates, says_percent, spelling, word
from rck_alloc.errors import InputError

MOST_LISTED = 30
LAST_HEADER_ROW = 5_000  # A statement can have many other sections above the one that is meant.
ASSET_LABEL = "symbol"  # Of all the words for a column of assets, the readers trust this most.
_log = logging.getLogger("rck_alloc")


class Stated(NamedTuple):
    """A table as the user has stated it.

    Attributes:
        rows: Those that are picked, by their line.
        picked_by: The labels of the columns in `only`.
        left_out: The words for which a row was not picked.
        decimal, date_order: As all the rows show them, for the picked ones may be too few to tell.
        titles: The rows above the header.
    """

    name: str
    header: list[str]
    rows: dict[int, list[str]]
    picked_by: list[str]
    left_out: list[str]
    decimal: str | None
    date_order: str | None
    titles: list[list[str]]


class NoRowsError(InputError):
    """`only` picks no row of the table."""


def stated_table(sheets: Iterable[Sheet], options: ReadOptions) -> Stated:
    """Return the first sheet that has the stated columns. Raises InputError if none has."""
    first = None
    for sheet in sheets:
        line = _header_line(sheet, options)
        if line is not None:
            return _applied(sheet, line, options)
        first = first or sheet
    if first is None or not first.rows:
        raise InputError(f"{first.name if first else 'The file'} is empty. Give it some rows.")
    header = first.rows.get(likely_header(first), [])
    lacking = [each for each in _labels_in(options) if not _places(header, each)]
    raise InputError(
        f"{first.name} has no column {lacking[0]!r}. {columns_in_words(header)} Name one of those, "
        "or give its number."
    )


def has_stated_columns(sheets: Iterable[Sheet], options: ReadOptions) -> bool:
    """Return whether a sheet has each column that the options name."""
    return any(_header_line(sheet, options) is not None for sheet in sheets)


def likely_header(sheet: Sheet) -> int:
    """Return the line of the fullest row of words above the data, or 0 if there is none."""
    fullest, most = 0, 0
    for line, row in islice(sheet.rows.items(), HEAD_LINES):
        filled = sum(map(bool, row))
        is_data = _is_data(row)
        if is_data and filled > 2 and not most:
            break
        if filled > most and not is_data:
            fullest, most = line, filled
    return fullest


def columns_in_words(header: list[str]) -> str:
    """Return a sentence that lists a header's columns."""
    if not header:
        return "It has no header, so its columns go by their numbers, from 1."
    labels = [
        repr(label) if label else f"{place} (no name)" for place, label in enumerate(header, 1)
    ]
    return f"Its columns are {listed(labels)}."


def listed(texts: list[str]) -> str:
    """Return the first of these texts, with commas between them."""
    return ", ".join(texts[:MOST_LISTED]) + (", ..." if len(texts) > MOST_LISTED else "")


def _labels_in(options: ReadOptions) -> list[str]:
    """Return the file's labels that the options name. A number stands for no label."""
    named = [*(options.columns or {}).values(), *(options.only or {})]
    return [str(each) for each in named if not str(each).isdecimal()]


def _places(header: list[str], label: str) -> list[int]:
    """Return the columns with this label: as it is written, or else whatever its case and marks."""
    exact = [place for place, own in enumerate(header) if own == label]
    return exact or [place for place, own in enumerate(header) if spelling(own) == spelling(label)]


def _header_line(sheet: Sheet, options: ReadOptions) -> int | None:
    labels = _labels_in(options)
    if not labels:
        return likely_header(sheet)
    rows = islice(sheet.rows.items(), LAST_HEADER_ROW)
    found = (line for line, row in rows if all(_places(row, label) for label in labels))
    line = next(found, None)
    likely = likely_header(sheet)  # A title may have the one label too, as "Date,30 June" has.
    if line is not None and line < likely and all(_places(sheet.rows[likely], x) for x in labels):
        return likely
    return line


def _place_of(name: str, header: list[str], column: str | int) -> int:
    places = [] if isinstance(column, int) else _places(header, column)
    if len(places) > 1:
        numbers = " or ".join(str(place + 1) for place in places)
        raise InputError(f"{name} has several columns named {column!r}. Give {numbers} instead.")
    if not places and not 1 <= int(column) <= len(header):
        raise InputError(f"{name} has no column {column}. {columns_in_words(header)}")
    return places[0] if places else int(column) - 1


def _applied(sheet: Sheet, header_line: int, options: ReadOptions) -> Stated:
    name = sheet.name
    written = sheet.rows.get(header_line, [])
    body = _body(sheet, header_line)
    if not body:
        raise NoRowsError(f"{name} has no rows under its header. Add at least one.")
    header = written or [""] * max(map(len, body.values()))
    ours = {_place_of(name, header, each): key for key, each in (options.columns or {}).items()}
    if len(ours) < len(options.columns or {}):
        raise InputError(f"columns gives two names to one column of {name}. Keep one.")
    checked_only: Mapping[str, Any] = options.only or {}
    only = {_place_of(name, header, each): words for each, words in checked_only.items()}

    rows, left_out = _picked(name, header, body, only)
    _refuse_wider_rows(name, header, rows, is_number)
    for place, key in ours.items():
        if not key.islower() and (unit := _unit(header[place])):  # An asset's name takes no unit.
            rows = {line: _with_unit(row, place, unit) for line, row in rows.items()}
    labels = {place: _label(label, ours.get(place)) for place, label in enumerate(header)}
    labels |= {place: f"column {place + 1}" for place in only if not labels[place]}
    kept = [place for place in labels if place in ours or not _is_rival(labels[place], ours)]
    if not written:  # Nothing says what the others are.
        kept = [place for place in kept if labels[place]]
    dated = [place for place, key in ours.items() if key == "date"]
    dates = {row[place] for row in body.values() for place in dated if place < len(row)}
    return Stated(
        name=name,
        header=[labels[place] for place in kept],
        rows={line: _cells(row, kept) for line, row in rows.items()},
        picked_by=[labels[place] for place in only],
        left_out=left_out,
        decimal=sheet.decimal or decimal_mark(cell for row in body.values() for cell in row),
        date_order=evident_order(dates),
        titles=[row for line, row in sheet.rows.items() if line < header_line],
    )


def _body(sheet: Sheet, header_line: int) -> dict[int, list[str]]:
    """Return the rows under a header, up to any other header that an empty line sets apart."""
    header = sheet.rows.get(header_line)
    body: dict[int, list[str]] = {}
    for line, row in sheet.rows.items():
        if line <= header_line or row == header:
            continue
        below = sheet.rows.get(line + 1, [])
        is_set_apart = bool(body) and line - 1 not in sheet.rows and sum(map(bool, row)) > 2
        if is_set_apart and not _is_data(row) and len(below) >= len(row) and _is_data(below):
            warn([f"{sheet.name}: a second table starts at line {line}. Only the first was read."])
            break
        body[line] = row
    return body


def _is_data(row: list[str]) -> bool:
    return any(is_number(cell) or is_date(cell, bare=False) for cell in row)


def _cells(row: list[str], places: list[int]) -> list[str]:
    return [row[place] if place < len(row) else "" for place in places]


def _refuse_wider_rows(
    name: str, header: list[str], rows: Mapping[int, list[str]], matters: Callable[[str], object]
) -> None:
    """Raise InputError for a row whose cells may have slipped, if one of them matters."""
    for line, row in rows.items():
        if any(row[len(header) :]) and any(map(matters, row)):
            raise InputError(f"{name}, line {line} has more cells than the header. Correct it.")


def _unit(label: str) -> str | None:
    return "%" if says_percent(label) else currency_of(label)


def _with_unit(row: list[str], place: int, unit: str) -> list[str]:
    cell = row[place] if place < len(row) else ""
    takes_unit = is_number(cell) and is_number(cell + unit)
    return [*row[:place], cell + unit, *row[place + 1 :]] if takes_unit else row


def _label(label: str, our_name: str | None) -> str:
    """Return a column's label under our name for it, with any unit that its own label gives."""
    if our_name is None:
        return label
    if our_name == "asset":
        return ASSET_LABEL
    unit = _unit(label) if our_name.islower() else None
    return f"{our_name} ({unit})" if unit else our_name


def _is_rival(label: str, ours: Mapping[int, str]) -> bool:
    """Return whether a column that is not stated could be taken for one that is."""
    names = {word(_label("", name)) for name in ours.values()}
    return word(label) in names or ("date" in names and names_dates(label))


def _picked(
    name: str,
    header: list[str],
    rows: dict[int, list[str]],
    only: Mapping[int, Mapping[str, str | None]],
) -> tuple[dict[int, list[str]], list[str]]:
    """Return the rows that `only` picks, with our words in them, and the words of the others."""
    left_out: Counter[str] = Counter()
    for place, words in only.items():
        meaning = _reader_of(words)
        _refuse_wider_rows(name, header, rows, meaning)
        rows = {line: padded(row, max(len(row), len(header))) for line, row in rows.items()}
        cells = dict.fromkeys(row[place] for row in rows.values())
        meanings = {cell: found for cell in cells if (found := meaning(cell)) is not None}
        if not meanings:
            raise NoRowsError(
                f"{name}: no row has {' or '.join(map(repr, words))} under "
                f"{header[place] or place + 1!r}. It has {listed(list(map(repr, cells)))}. Check "
                "only (--only)."
            )
        left_out.update(row[place] for row in rows.values() if row[place] not in meanings)
        rows = {
            line: [*row[:place], meanings[row[place]], *row[place + 1 :]]
            for line, row in rows.items()
            if row[place] in meanings
        }
        idle = set(words) - {each for each in words if spelling(each) in map(spelling, meanings)}
        _warn_of_near_misses(name, sorted(idle), [cell for cell in cells if cell not in meanings])
    if left_out:
        counts = listed([f"{cell!r} ({count:,})" for cell, count in left_out.most_common()])
        _log.info("%s: only picks %s row(s), and leaves out %s.", name, f"{len(rows):,}", counts)
    return rows, list(left_out)


def _reader_of(words: Mapping[str, str | None]) -> Callable[[str], str | None]:
    """Return a function that gives what a cell stands for, or None if it is not picked."""
    patterns = {
        ".*".join(re.escape(spelling(part)) for part in each.split("*")): meant
        for each, meant in words.items()
    }

    def meaning(cell: str) -> str | None:
        matches = (meant for each, meant in patterns.items() if re.fullmatch(each, spelling(cell)))
        return next((cell if meant is None else meant for meant in matches), None)

    return meaning


def _warn_of_near_misses(name: str, words: Iterable[str], left_out: list[str]) -> None:
    """Warn of a word that picks no row although the table has one much like it, as a typo has."""
    spellings = {spelling(cell): cell for cell in left_out[:1000]}
    for each in words:
        for near in get_close_matches(spelling(each), spellings, n=1, cutoff=0.85):
            if not any(map(str.isdigit, each)):
                warn([f"{name}: only has {each!r}, so rows with {spellings[near]!r} are left out."])
