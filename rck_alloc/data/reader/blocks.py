"""Tables that stand side by side, each with a column of dates of its own."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from rck_alloc.data.reader.headers import is_named, padded
from rck_alloc.data.reader.numbers import is_number
from rck_alloc.data.reader.stamps import is_date
from rck_alloc.data.reader.vocabulary import FIELDS, PRICE_RANK, word

_SAYS_DATE = re.compile(r"(?<![a-z])(dates?|datum|fecha|timestamp)(?![a-z])", re.IGNORECASE)
_PLAIN_NUMBER = re.compile(r"-?\d*\.?\d*")


class Block(NamedTuple):
    columns: slice
    title: str | None  # written alone above it


def side_by_side(header: list[list[Any]], firsts: Sequence[str], date_column: int) -> list[Block]:
    """Return the tables that stand side by side, or an empty list if there is only one.

    `firsts` has each column's first cell that is not missing.
    """
    rows = [padded(row, len(firsts)) for row in header]
    labels = rows[-1] if rows else [""] * len(firsts)
    dated = [p for p, cell in enumerate(firsts) if p == date_column or _is_dated(cell, labels[p])]
    if len(dated) < 2:
        return []
    spans = [range(a + 1, b) for a, b in zip(dated, [*dated[1:], len(firsts)], strict=True)]
    values = [[p for p in span if is_number(firsts[p])] for span in spans]
    if not values[0] or any(firsts[p] and p not in values[0] for p in spans[0]):
        return []  # It is a long table, whose second date is one more field.
    names = [{word(labels[p]) for p in places} for places in values]
    prices = names[0] & PRICE_RANK.keys()
    # An ex-date or a closing time is followed by other fields, and not by prices.
    starts = [
        place
        for place, own in zip(dated, names, strict=True)
        if (own & PRICE_RANK.keys() if prices else own - FIELDS)
    ]
    if len(starts) < 2:
        return []
    slices = [slice(a, b) for a, b in zip(starts, [*starts[1:], len(firsts)], strict=True)]
    for row in reversed(rows[:-1]):
        titles = [[cell for cell in row[each] if is_named(cell)] for each in slices]
        if all(len(title) == 1 for title in titles) and len({t[0] for t in titles}) == len(titles):
            return [Block(each, str(t[0])) for each, t in zip(slices, titles, strict=True)]
    return [Block(each, None) for each in slices]


def _is_dated(cell: str, label: Any) -> bool:
    if _SAYS_DATE.search(str(label)):
        return not cell or is_date(cell)
    return not _PLAIN_NUMBER.fullmatch(cell) and not is_number(cell) and is_date(cell)
