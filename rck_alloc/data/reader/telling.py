"""Shows how to say what a table means, once it has been refused as not understood."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any, NamedTuple

from rck_alloc._support.shell import quoted
from rck_alloc.data.reader.headers import padded
from rck_alloc.data.reader.numbers import is_missing, is_number
from rck_alloc.data.reader.options import ReadOptions
from rck_alloc.data.reader.rows import sheets_in
from rck_alloc.data.reader.source import TableFile
from rck_alloc.data.reader.stamps import is_date
from rck_alloc.data.reader.stated import columns_in_words, likely_header, listed
from rck_alloc.data.reader.table import UnclearError
from rck_alloc.data.reader.vocabulary import (
    ACCOUNTS,
    BALANCES,
    DATE_RANK,
    SYMBOL_RANK,
    TYPES,
    tokens,
    word,
)
from rck_alloc.errors import InputError, unknown

COLUMN = "COLUMN"  # These two stand in for what only the user can know.
WORD = "WORD"
_WORDY = ("asset", "event", "outcome", "won")  # The other columns hold dates or numbers.
_ROWS_SEEN = 5_000
_FEW_WORDS = 12  # A column with more holds descriptions or names, and no types.


class Kind(NamedTuple):
    """One kind of table, as `columns` can state it.

    Attributes:
        needs: Our names for the columns that it must have.
        others: Our names for those that it may have.
        has_assets: It may have a column for each asset, so any other name is an asset's.
        labels: Words for the column of its numbers.
        is_wanted: If it is given, only the rows whose words it knows belong in the table.
        void_words: Those that mark a row as one that never took effect.
    """

    needs: tuple[str, ...]
    others: tuple[str, ...] = ()
    has_assets: bool = False
    labels: frozenset[str] = frozenset()
    is_wanted: Callable[[str], bool] | None = None
    void_words: frozenset[str] = frozenset()


@contextmanager
def told_how(kind: Kind, file: TableFile) -> Iterator[None]:
    """Check the names in the file's `columns`, and add the way on to any `UnclearError`."""
    check_names(kind, file.options)
    try:
        yield
    except UnclearError as error:
        error.args = (f"{error} {_advice(kind, file)}".rstrip(),)
        raise


def check_names(kind: Kind, options: ReadOptions) -> None:
    """Raise InputError for a name in `columns` that this kind of table has no use for."""
    known = [*kind.needs, *kind.others]
    for name in options.columns or ():
        is_a_typo = name.islower() and get_close_matches(name, known, cutoff=0.8)
        if name not in known and (is_a_typo or not kind.has_assets):
            raise unknown("name in columns:", name, known)


def _advice(kind: Kind, file: TableFile) -> str:
    """Return the file's columns, the words of its types, and the options to paste."""
    try:
        sheet = next(sheets_in(file, file.options))
    except (InputError, StopIteration):  # It is a folder, or several files.
        return ""
    line = likely_header(sheet)
    header = sheet.rows.get(line, [])
    rows = [row for n, row in sheet.rows.items() if n > line and row != header][:_ROWS_SEEN]
    rows = [row for row in rows if any(map(is_number, row))] or rows
    if not rows:
        return ""
    width = len(header) or max(map(len, rows))
    columns = _Columns(padded(header, width), [padded(row, width) for row in rows])
    sentences = [columns_in_words(header)]
    only = dict(file.options.only or {})
    left_out: list[str] = []
    place = columns.of_types(kind.is_wanted)
    if place is not None:
        words = columns.distinct(place)
        sentences.append(f"Under {columns.name(place)!r} it has {listed(list(map(repr, words)))}.")
        if kind.is_wanted and str(columns.name(place)) not in only:
            wanted = list(filter(kind.is_wanted, words))
            only[str(columns.name(place))] = dict.fromkeys(wanted or [WORD])
            left_out = [each for each in words if wanted and each not in wanted]
            columns = columns.with_rows(place, wanted or words)
    for place in range(width):
        words = columns.distinct(place)
        valid = [each for each in words if each.casefold() not in kind.void_words]
        if valid and valid != words:
            only.setdefault(str(columns.name(place)), dict.fromkeys(valid))
    proposed = {name: columns.likely(name, kind) for name in kind.needs}
    proposed |= file.options.columns or {}
    sentences.append(_to_paste(file, proposed, only))
    if left_out:
        sentences.append(
            f"It leaves out {listed(list(map(repr, left_out)))}: add any of those that belongs."
        )
    if COLUMN in proposed.values() and kind.others:
        sentences.append(f"If no one column fits, the other names are {', '.join(kind.others)}.")
    return " ".join(sentences)


def _to_paste(file: TableFile, columns: dict[str, Any], only: dict[str, Any]) -> str:
    default = vars(ReadOptions())
    options = {name: value for name, value in vars(file.options).items() if value != default[name]}
    options["columns"] = columns
    flags = ["--columns", ",".join(f"{name}={column}" for name, column in columns.items())]
    if only:
        options["only"] = {
            column: words if any(words.values()) else list(words) for column, words in only.items()
        }
    for column, words in only.items():
        cells = [each.replace(",", "*").replace("=", "*") for each in words]
        typed = [f"{a}={b}" if b else a for a, b in zip(cells, words.values(), strict=True)]
        flags += ["--only", f"{column}={','.join(typed)}"]
    python = json.dumps({"file": file.path} | options, ensure_ascii=False)
    blanks = [COLUMN] * (COLUMN in columns.values())
    blanks += [WORD] * any(WORD in words for words in only.values())
    check = f"Fill in {' and '.join(blanks)} first." if blanks else "Check that it is right."
    return f"You can say what it means, with {python} ({' '.join(map(quoted, flags))}). {check}"


class _Columns(NamedTuple):
    """A table that was not understood, with rows as wide as its header."""

    header: list[str]
    rows: list[list[str]]

    def name(self, place: int) -> str | int:
        """Return how to name a column: by its label if that is its own, or else by its number."""
        label = self.header[place]
        is_plain = label and self.header.count(label) == 1 and "=" not in label
        return label if is_plain else place + 1

    def distinct(self, place: int) -> list[str]:
        return list(dict.fromkeys(row[place] for row in self.rows if not is_missing(row[place])))

    def with_rows(self, place: int, words: list[str]) -> "_Columns":
        return self._replace(rows=[row for row in self.rows if row[place] in words])

    def _holding(self, test: Callable[[str], bool]) -> list[int]:
        """Return the columns of which most filled cells pass the test."""
        cells = {place: self.distinct(place)[:50] for place in range(len(self.header))}
        return [place for place, own in cells.items() if 2 * sum(map(test, own)) > len(own)]

    def _of_dates(self) -> list[int]:
        return self._holding(lambda cell: is_date(cell, bare=False) and "." not in cell[-3:-2])

    def _of_words(self) -> list[int]:
        has_letters = self._holding(lambda cell: not is_number(cell) and bool(tokens(cell)))
        return [place for place in has_letters if place not in self._of_dates()]

    def of_types(self, is_wanted: Callable[[str], bool] | None) -> int | None:
        """Return the column that most likely says what each row is."""

        def rank(place: int) -> tuple[bool, ...]:
            label = tokens(self.header[place])
            words = self.distinct(place)
            is_type = bool(label & TYPES) and not label & ACCOUNTS
            has_wanted = bool(is_wanted and any(map(is_wanted, words)))
            return has_wanted, is_type, 1 < len(words) <= _FEW_WORDS and len(words) < len(self.rows)

        best = max(self._of_words(), key=rank, default=None)
        return best if best is not None and (is_wanted or any(rank(best))) else None

    def likely(self, name: str, kind: Kind) -> str | int:
        """Return the column that has this role, or COLUMN if several could."""
        if self.header.count(name) == 1 and name != "date":
            return name
        if name in ("date", "start"):
            places = self._of_dates()
            places = sorted(places, key=lambda p: DATE_RANK.get(word(self.header[p]), 99))[:1]
        elif name not in _WORDY:
            places = self._of_values(kind.labels or frozenset([name]))
        else:
            places = self._of_words()
            ranked = [p for p in places if word(self.header[p]) in SYMBOL_RANK]
            places = sorted(ranked, key=lambda p: SYMBOL_RANK[word(self.header[p])])[:1] or places
        return self.name(places[0]) if len(places) == 1 else COLUMN

    def _of_values(self, labels: frozenset[str]) -> list[int]:
        places = []
        for place in sorted(set(self._holding(is_number)) - set(self._of_dates())):
            label = self.header[place] or self.header[place - 1]  # It may stand over two columns.
            if not tokens(label) & BALANCES:
                places.append(place)
        return [place for place in places if tokens(self.header[place]) & labels] or places
