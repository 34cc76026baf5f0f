"""Which header rows name the assets, and which the fields."""

from typing import Any

from rck_alloc.data.reader.numbers import is_unit
from rck_alloc.data.reader.vendors import TICKERS
from rck_alloc.data.reader.vocabulary import FIELDS, SYMBOL_RANK, word

Row = list[Any]


def is_named(label: Any) -> bool:
    """Return whether a label is not empty, nor what pandas writes for an empty one."""
    return label != "" and not str(label).startswith("Unnamed: ")


def padded(row: Row, width: int) -> Row:
    """Return the row at this width: filled up with empty cells, or cut."""
    return [*row, *[""] * width][:width]


def naming_rows(header: list[Row], date_column: int, places: list[int]) -> list[Row]:
    """Return the rows with a name over any of `places`, without a last one that has units."""
    rows = [row for row in header if any(is_named(row[place]) for place in places)]
    while len(rows) > 1 and (
        word(rows[-1][date_column]) in ("currency", "unit", "units")
        or all(is_unit(str(rows[-1][place])) for place in places)
    ):
        rows.pop()
    return rows


def assets_and_fields(
    rows: list[Row], date_column: int, places: list[int]
) -> dict[int, tuple[Any, Any]] | None:
    """Return each column's asset and field, if one row gives each, as yfinance and Bloomberg do."""

    def has_fields(row: Row) -> bool:
        return 2 * sum(word(label) in FIELDS for label in _spread(row, places)) > len(places)

    def has_assets(row: Row) -> bool:
        lead = word(row[date_column])
        labels = _spread(row, places)
        introduced = lead in SYMBOL_RANK or lead in ("", "date", "dates")  # not "Period"
        introduced |= sum(is_named(row[place]) for place in places) > 1
        all_fields = all(word(label) in FIELDS and label not in TICKERS for label in labels)
        return introduced and all(map(is_named, labels)) and not all_fields

    for fields in filter(has_fields, reversed(rows)):
        for assets in filter(has_assets, reversed(rows)):
            if assets is not fields and (assets is rows[-1] or fields is rows[-1]):
                pairs = zip(_spread(assets, places), _spread(fields, places), strict=True)
                return dict(zip(places, pairs, strict=True))
    return None


def _spread(row: Row, places: list[int]) -> Row:
    """Return the labels at these places, with that of a merged cell over each of its columns."""
    labels = [row[place] for place in places]
    for index in range(1, len(labels)):
        if not is_named(labels[index]):
            labels[index] = labels[index - 1]
    return labels
