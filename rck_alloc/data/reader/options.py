"""The options that settle an ambiguous file."""

import codecs
import re
import zoneinfo
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from typing import Any, TypeAlias

from rck_alloc._support.checks import described
from rck_alloc.errors import InputError, unknown

_CHOICES = {
    "kind": ("prices", "returns", "percent"),
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
}
_OTHER_NAMES = {"ticker": "asset", "symbol": "asset", "close": "price", "quantity": "shares"}

Columns: TypeAlias = Mapping[str, str | int]  # by our name: the file's label, or a number from 1
# By column: a word, a list of them, or our word for each of the file's.
Only: TypeAlias = Mapping[str, object]


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file. Once checked, `only` has a dict of words for each column."""

    kind: str = described("prices", "prices, returns (0.01 is 1%) or percent (1 is 1%).")
    column: str | None = described(None, "The column to read. Default: adjusted close, else close.")
    date_order: str | None = described(None, "dmy, mdy or ymd, for dates like 01/02/03.")
    decimal: str | None = described(None, 'The decimal mark, "." or ",".')
    encoding: str | None = described(None, "The text encoding, such as cp1250.")
    sheet: str | None = described(None, "The workbook's sheet. Default: the first with a table.")
    timezone: str | None = described(None, "The market's zone, such as Asia/Tokyo, for UTC times.")
    columns: Columns | None = described(
        None, "A file's columns by our names, as date=Datum,amount=Belopp."
    )
    only: Only | None = described(None, "Read only such rows, as Type=Deposit,Withdrawal.")

    @property
    def is_stated(self) -> bool:
        """Whether the user has said what the table means."""
        return bool(self.columns or self.only)

    @property
    def given(self) -> dict[str, Any]:
        """The options that are not the default."""
        values = vars(self)
        return {f.name: values[f.name] for f in fields(self) if values[f.name] != f.default}

    def __post_init__(self) -> None:
        vars(self).update(columns=_checked_columns(self.columns), only=_checked_only(self.only))
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if value not in choices and (value is not None or name == "kind"):
                raise unknown(name, value, choices)
        try:
            codecs.lookup(self.encoding or "utf-8")
        except (LookupError, TypeError):
            raise InputError(f"Unknown encoding {self.encoding!r}. Try cp1252 or utf-8.") from None
        try:
            zoneinfo.ZoneInfo(self.timezone or "UTC")
        except (LookupError, OSError, TypeError, ValueError):
            raise InputError(f"Unknown timezone {self.timezone!r}. Try Asia/Tokyo.") from None


def _checked_columns(columns: Any) -> dict[str, str | int] | None:
    if columns is None:
        return None
    is_mapping = isinstance(columns, Mapping)
    if not is_mapping or not all(type(each) in (str, int) and each for each in columns.values()):
        raise InputError(
            'columns must map our names to the labels in the file, as {"date": "Datum"}, or to '
            f"the columns' numbers from 1, not {columns!r}."
        )
    return {_OTHER_NAMES.get(name, str(name)): each for name, each in columns.items()} or None


def _checked_only(only: Any) -> dict[str, dict[str, str | None]] | None:
    if only is None:
        return None
    form = 'only must give the words to pick by column, as {"Type": ["Deposit", "Withdrawal"]}'
    if not isinstance(only, Mapping):
        raise InputError(f"{form}, not {only!r}.")
    checked = {}
    for column, words in only.items():
        words = [words] if isinstance(words, str | int | float) else words
        if not isinstance(words, Collection) or not len(words):
            raise InputError(f"{form}, but {column!r} has {words!r}.")
        meanings = words if isinstance(words, Mapping) else dict.fromkeys(words)
        checked[str(column)] = {str(own): ours and str(ours) for own, ours in meanings.items()}
    return checked or None


def option(name: str, *values: str) -> str:
    """Return how to pass an option, in Python and on the command line."""
    python = " or ".join(f'{name}="{value}"' for value in values)
    return f"{python} (--{name.replace('_', '-')} {values[0]})"


def advised_option(error: InputError) -> tuple[str, str] | None:
    """Return the name and first value of the reading option that an error advises, if any."""
    names = "|".join(field.name for field in fields(ReadOptions))
    match = re.search(rf'\b({names})="([^"]+)"', str(error))
    return (match[1], match[2]) if match else None
